"""Look for each fault. A search returns the detector with what it has found."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from p4ip_lib.arrays import Floats, Stack, spread
from p4ip_lib.detector.faults import masks, offsets, pixels, spikes
from p4ip_lib.detector.faults.ripple import find_ripples
from p4ip_lib.detector.model import Detector, GivenValues
from p4ip_lib.detector.neighbours import filled
from p4ip_lib.detector.repair import fits_sensor
from p4ip_lib.detector.sample import FrameCrop, exact_floats, read_movie, read_sample

FAULTS = (
    *("written_zeros", "spike_share", "ripples", "row_offsets", "column_offsets"),
    *("pixel_offsets", "excess_variance_map"),
)
"""The fields of a `Detector` that the searches set."""

_SEARCHED_PIXELS = 1 << 18
_SEARCHED_PX = 512
_SEARCHED_PAIRS = 8
_CHANCE_WAVE = 7.0
"""Times the offsets' σ over the root of their number. One wave in 200,000 is higher."""
_NOISE_MAP_PIXELS = 1 << 24
_NOISE_MAP_FRAMES = (12, 64)


@dataclass(frozen=True)
class ChannelSample:
    """The bounded parts of a channel that calibration looks at, each read when it is first used."""

    stack: Stack
    channel: int

    @cached_property
    def crops(self) -> Sequence[FrameCrop]:
        return read_sample(self.stack, self.channel)

    @cached_property
    def runs(self) -> Floats:
        """Some of the crops, all from one place in the plane: (runs, frames, Y, X), with no NaN."""
        origin = self.crops[len(self.crops) // 2].origin_yx
        alike = [crop.values for crop in self.crops if crop.origin_yx == origin]
        alike = [each[:, *_searched(each.shape[1:])] for each in alike]
        chosen = spread(len(alike), max(_SEARCHED_PIXELS // alike[0].size, 1))
        return filled(np.stack([alike[index] for index in chosen]))

    @cached_property
    def all_runs(self) -> Floats:
        """Every crop of the commonest size, NaN and all, for faults that are rare."""
        shape = self.crops[0].values.shape
        alike = [crop.values for crop in self.crops if crop.values.shape == shape]
        return alike[0][None] if len(alike) == 1 else np.stack(alike)

    @cached_property
    def plane_pairs(self) -> Floats:
        """Like `all_runs`, with neighbouring planes of a stack for frames."""
        _, _, depth, *sides = self.stack.shape
        pairs = (slice(2 * z, 2 * z + 2) for z in spread(depth // 2, _SEARCHED_PAIRS))
        return exact_floats([self.stack[0, self.channel, z, *_searched(sides)] for z in pairs])

    @cached_property
    def movie(self) -> Floats:
        return filled(read_movie(self.stack, self.channel))


def _searched(sides: Sequence[int]) -> list[slice]:
    """The middle of a plane."""
    return [slice(max(n - _SEARCHED_PX, 0) // 2, (n + min(n, _SEARCHED_PX)) // 2) for n in sides]


def _masks(sample: ChannelSample, detector: Detector, known: GivenValues) -> Detector:
    if detector.blank is not None:
        return replace(detector, written_zeros="all")
    found = masks.has_written_zeros(sample.all_runs, _is_counter(detector, known))
    return replace(detector, written_zeros="runs") if found else detector


def _spikes(sample: ChannelSample, detector: Detector, known: GivenValues) -> Detector:
    axis = spikes.series_axis(sample.stack.shape)
    # With no later frame, a lone count may be a real point of light.
    if min(sample.stack.shape[-2:]) < 8 or (detector.kind == "counts" and axis != 0):
        return detector
    runs = sample.runs if axis is None else sample.plane_pairs if axis else sample.all_runs
    return spikes.with_spikes(runs, detector, movie=axis is not None)


def _ripples(sample: ChannelSample, detector: Detector, known: GivenValues) -> Detector:
    if not _has_electronics(sample, detector, known):
        return detector
    found = find_ripples(sample.runs)
    if found and max(sample.stack.shape[-2:]) > _SEARCHED_PX:  # whole frames fix the frequency
        found = find_ripples(filled(sample.all_runs[:1]))
    height, width = sample.runs.shape[2:]
    # The offsets of rows draw level waves by chance, and those of columns upright ones.
    by_rows, by_columns = (
        _CHANCE_WAVE * np.hypot(*each or (0, 0)) / np.sqrt(lines)
        for each, lines in ((detector.row_offsets, height), (detector.column_offsets, width))
    )
    real = (
        (fy, fx, size)
        for fy, fx, size in found
        if size > max(by_rows * (abs(fx) * width < 1), by_columns * (abs(fy) * height < 1))
    )
    return replace(detector, ripples=tuple(real))


def _stripes(sample: ChannelSample, detector: Detector, known: GivenValues) -> Detector:
    if not _has_electronics(sample, detector, known):
        return detector
    views = (sample.runs, sample.runs.swapaxes(2, 3))
    found = [offsets.find_row_offsets(runs) for runs in views]
    if known.offset_map is not None:  # it holds the offsets that stay
        found = [(each[0], 0.0) if each and each[0] else None for each in found]
    return replace(detector, row_offsets=found[0], column_offsets=found[1])


def _uneven_pixels(sample: ChannelSample, detector: Detector, known: GivenValues) -> Detector:
    times, _, depth, height, width = sample.stack.shape
    if times < pixels.FEWEST_FRAMES or not _has_electronics(sample, detector, known):
        return detector
    if known.read_noise_map is None and pixels.have_own_noise(sample.movie, detector):
        wanted = int(np.clip(_NOISE_MAP_PIXELS // (height * width), *_NOISE_MAP_FRAMES))
        chosen = spread(times, wanted)
        frames = (filled(exact_floats(sample.stack[t, sample.channel, depth // 2])) for t in chosen)
        excess = pixels.excess_variance(frames, len(chosen), detector)
        detector = replace(detector, excess_variance_map=excess)
    if known.offset_map is None and known.gain_map is None:
        found = offsets.find_pixel_offsets(sample.movie)
        detector = replace(detector, pixel_offsets=found)
    return detector


SEARCHES: dict[str, Callable[[ChannelSample, Detector, GivenValues], Detector]] = {
    "find_masks": _masks,
    "find_stripes": _stripes,
    "find_ripple": _ripples,
    "find_spikes": _spikes,
    "find_uneven_pixels": _uneven_pixels,
}
"""By their switches."""


def _has_electronics(sample: ChannelSample, detector: Detector, known: GivenValues) -> bool:
    """Tell whether a pattern could have been added. Whole photons leave no room for one."""
    return not _is_counter(detector, known) and fits_sensor(sample.stack.shape)


def _is_counter(detector: Detector, known: GivenValues) -> bool:
    return detector.kind == "counts" and known.kind != "analogue"
