"""Look for each fault in turn. A search sees the data without the faults found before it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from p4ip_lib.arrays import Floats, Stack, spread
from p4ip_lib.detector.faults import pixels, spikes
from p4ip_lib.detector.faults.masks import has_written_zeros
from p4ip_lib.detector.faults.ripple import find_ripples
from p4ip_lib.detector.faults.stripes import find_stripes
from p4ip_lib.detector.model import Detector, GivenValues
from p4ip_lib.detector.neighbours import filled
from p4ip_lib.detector.repair import fits_sensor
from p4ip_lib.detector.sample import FrameCrop, exact_floats, read_movie, read_sample

Faults = dict[str, Any]
"""Fields of a `Detector`."""

_SEARCHED_PIXELS = 1 << 18
_SEARCHED_PX = 512
_SEARCHED_PAIRS = 8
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
        rows, columns = _searched(sides)
        pairs = (slice(2 * z, 2 * z + 2) for z in spread(depth // 2, _SEARCHED_PAIRS))
        return np.stack(
            [exact_floats(self.stack[0, self.channel, z, rows, columns]) for z in pairs]
        )

    @cached_property
    def movie(self) -> Floats:
        return filled(read_movie(self.stack, self.channel))


def _searched(sides: Sequence[int]) -> list[slice]:
    """The middle of a plane."""
    return [slice(max(n - _SEARCHED_PX, 0) // 2, (n + min(n, _SEARCHED_PX)) // 2) for n in sides]


def _masks(sample: ChannelSample, detector: Detector, known: GivenValues) -> Faults:
    if not known.switches.find_masks:
        return {}
    if detector.blank is not None:
        return {"written_zeros": "all"}
    return (
        {"written_zeros": "runs"}
        if has_written_zeros(sample.all_runs, _is_counter(detector, known))
        else {}
    )


def _spikes(sample: ChannelSample, detector: Detector, known: GivenValues) -> Faults:
    if not known.switches.find_spikes or min(sample.stack.shape[-2:]) < 8:
        return {}
    axis = spikes.series_axis(sample.stack.shape)
    if axis == 0:
        return {"spike_share": spikes.spike_share(sample.all_runs, detector, movie=True)}
    if detector.kind == "counts":  # with no later frame, a lone count may be a real point of light
        return {}
    share = spikes.spike_share(sample.runs, detector, movie=False)
    if not share and axis and detector.confidence != "low":
        share = spikes.spike_share(sample.plane_pairs, detector, movie=True)
    elif not share and detector.kind == "analogue":
        share = spikes.track_share(np.concatenate(sample.runs), detector)
    return {"spike_share": share}


def _ripples(sample: ChannelSample, detector: Detector, known: GivenValues) -> Faults:
    if not (known.switches.find_ripple and _has_electronics(sample, detector, known)):
        return {}
    found = find_ripples(sample.runs)
    if found and max(sample.stack.shape[-2:]) > _SEARCHED_PX:  # whole frames fix the frequency
        found = find_ripples(filled(sample.all_runs[:1]))
    return {"ripples": found}


def _stripes(sample: ChannelSample, detector: Detector, known: GivenValues) -> Faults:
    if not (known.switches.find_stripes and _has_electronics(sample, detector, known)):
        return {}
    views = {"row_offsets": sample.runs, "column_offsets": sample.runs.swapaxes(2, 3)}
    found = {name: find_stripes(runs) for name, runs in views.items()}
    if known.offset_map is None:
        return found
    return {name: each and each[0] and (each[0], 0.0) for name, each in found.items()}


def _stripes_beneath_spikes(
    sample: ChannelSample, detector: Detector, known: GivenValues
) -> Faults:
    """Strong stripes would pass for spikes, so they are sought first. But spikes can hide them."""
    hidden = detector.spike_share and not (detector.row_offsets or detector.column_offsets)
    return _stripes(sample, detector, known) if hidden else {}


def _uneven_pixels(sample: ChannelSample, detector: Detector, known: GivenValues) -> Faults:
    times, _, depth, height, width = sample.stack.shape
    if not (known.switches.find_uneven_pixels and _has_electronics(sample, detector, known)):
        return {}
    if times < pixels.FEWEST_FRAMES:
        return {}
    found: Faults = {}
    if known.offset_map is None and known.gain_map is None:
        found["pixel_offsets"] = pixels.find_pixel_offsets(sample.movie)
    if known.read_noise_map is None and pixels.have_own_noise(sample.movie, detector):
        wanted = int(np.clip(_NOISE_MAP_PIXELS // (height * width), *_NOISE_MAP_FRAMES))
        chosen = spread(times, wanted)
        frames = (filled(exact_floats(sample.stack[t, sample.channel, depth // 2])) for t in chosen)
        found["excess_variance_map"] = pixels.excess_variance(frames, len(chosen), detector)
    return found


SEARCHES: tuple[Callable[[ChannelSample, Detector, GivenValues], Faults], ...] = (
    _masks,
    _ripples,
    _stripes,
    _spikes,
    _stripes_beneath_spikes,
    _uneven_pixels,
)


def _has_electronics(sample: ChannelSample, detector: Detector, known: GivenValues) -> bool:
    """Tell whether a pattern could have been added. Whole photons leave no room for one."""
    return not _is_counter(detector, known) and fits_sensor(sample.stack.shape)


def _is_counter(detector: Detector, known: GivenValues) -> bool:
    return detector.kind == "counts" and known.kind != "analogue"
