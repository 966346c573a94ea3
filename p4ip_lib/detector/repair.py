"""Read stored values as a sound detector would have recorded them.

Everything after the calibration reads through `repaired`, so no method needs to know of a fault.
A pixel's value does not depend on the box that it is read in.
"""

from collections import OrderedDict
from dataclasses import dataclass, field
from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import NDArray

from p4ip_lib.arrays import Box, Floats, Stack
from p4ip_lib.detector.faults import masks, pixels, pulses, spikes
from p4ip_lib.detector.faults.ripple import Ripple, Waves, ripple_amplitudes, ripple_image
from p4ip_lib.detector.faults.stripes import row_offsets
from p4ip_lib.detector.model import Detector
from p4ip_lib.detector.neighbours import filled
from p4ip_lib.detector.sample import exact_floats

LARGEST_SENSOR = 1 << 24
"""Pixels. A larger plane is stitched from many exposures, so its rows are not the sensor's."""
SMALLEST_SIDE_PX = 32
_GROUP_PIXELS = 1 << 25
_GROUP_FRAMES = (2, 32)
"""Patterns are estimated in groups of consecutive frames, whose still scene cancels."""
_CACHED_BYTES = 1 << 27


def repaired(stack: Stack, detector: Detector) -> Stack:
    """Return `stack` without the faults of `detector`; itself if there are none."""
    return Repaired(stack, detector) if _reach_px(detector) or _has_patterns(detector) else stack


def padding(raw: Stack, channel: int, detector: Detector, box: Box) -> NDArray[np.bool_]:
    """Mark the areas of written zeros in a box, which must come back as zero."""
    wide, inner = _with_margin(box, raw.shape, masks.REACH_PX)
    return masks.solid(_written(np.asarray(raw[wide[0], channel, *wide[1:]]), detector))[inner]


@dataclass
class _Patterns:
    """What the electronics added to one group of frames."""

    ripples: list[tuple[Ripple, Waves]] = field(default_factory=list)
    parts: list[Floats] = field(default_factory=list)
    """Each broadcasts to (frames, Y, X)."""

    def under(self, frame: int, rows: slice, columns: slice, shape: tuple[int, ...]) -> Floats:
        ys, xs = np.arange(shape[1])[rows], np.arange(shape[2])[columns]
        total = np.zeros((ys.size, xs.size), np.float32)
        for ripple, amplitudes in self.ripples:
            total += ripple_image(amplitudes[frame, rows], ripple, ys, xs)
        for part in self.parts:
            total += np.broadcast_to(part, shape)[frame, rows, columns]
        return total

    @property
    def size(self) -> int:
        return sum(part.nbytes for part in (*self.parts, *(each for _, each in self.ripples)))


class Repaired:
    """A T, C, Z, Y, X stack of which only the detector's own channel may be read.

    Written zeros become NaN.
    """

    def __init__(self, raw: Stack, detector: Detector) -> None:
        self.raw, self._detector = raw, detector
        self._cache: OrderedDict[tuple[int, int, int], _Patterns] = OrderedDict()
        self._estimating = Lock()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.raw.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(self.raw.dtype, np.float32)

    def __getitem__(self, index: Any, /) -> Any:
        whole: list[Any] = [*index, *[slice(None)] * (5 - len(index))]
        frames, channel, *rest = whole
        parts, lengths = (frames, *rest), (self.shape[0], *self.shape[2:])
        box = tuple(
            slice(*part.indices(n)[:2]) if isinstance(part, slice) else slice(part, part + 1)
            for part, n in zip(parts, lengths, strict=True)
        )
        wide, inner = _with_margin(box, self.shape, _reach_px(self._detector))
        # Spikes are told by comparing planes along one of the box's first two axes.
        series = spikes.series_axis(self.shape) if self._detector.spike_share else None
        along = 1 if series else 0
        if series is not None:  # the first and the last plane are compared with the two beside them
            own = box[along]
            start, stop = max(own.start - 2, 0), min(own.stop + 2, lengths[along])
            wide = (*wide[:along], slice(start, stop), *wide[along + 1 :])
            inner = (
                *inner[:along],
                slice(own.start - start, own.stop - start),
                *inner[along + 1 :],
            )
        block = exact_floats(self.raw[wide[0], channel, *wide[1:]])
        for t, z in np.ndindex(block.shape[:2]):
            self._even(block[t, z], channel, wide[0].start + t, wide[1].start + z, wide[2:])
        for planes in block.swapaxes(along, 1):
            planes[:] = _without_outliers(planes, self._detector, series)
        return block[inner][tuple(slice(None) if isinstance(p, slice) else 0 for p in parts)]

    def _even(self, frame: Floats, channel: int, t: int, z: int, window: Box) -> None:
        """Take the written zeros and the sensor's patterns out of part of one plane."""
        detector, excess = self._detector, self._detector.excess_variance_map
        frame[_written(frame, detector)] = np.nan
        even = frame
        if _has_patterns(detector) and fits_sensor(self.shape):
            even = even - self._pattern(channel, t, z, window)
        if excess is not None and excess.shape == self.shape[-2:]:
            even = pixels.calm_noisy_pixels(even, np.asarray(excess[window]), detector)
        # A saturated pixel must still be known by its value.
        np.copyto(frame, even, where=frame < (detector.saturation or np.inf))

    def _pattern(self, channel: int, t: int, z: int, window: Box) -> Floats:
        times, _, _, height, width = self.shape
        most = int(np.clip(_GROUP_PIXELS // (height * width), *_GROUP_FRAMES))
        groups = -(-times // most)
        group = ((t + 1) * groups - 1) // times
        start, stop = (each * times // groups for each in (group, group + 1))
        with self._estimating:
            key = (channel, z, group)
            if key not in self._cache:
                frames = exact_floats(self.raw[start:stop, channel, z, 0:height, 0:width])
                self._cache[key] = _estimate(frames, self._detector)
            self._cache.move_to_end(key)
            patterns = self._cache[key]
            if len(self._cache) * patterns.size > _CACHED_BYTES:
                self._cache.popitem(last=False)
        return patterns.under(t - start, window[0], window[1], (stop - start, height, width))


def fits_sensor(shape: tuple[int, ...]) -> bool:
    """Tell whether planes of this shape are large enough to show a pattern, and not stitched."""
    return min(shape[-2:]) >= SMALLEST_SIDE_PX and shape[-2] * shape[-1] <= LARGEST_SENSOR


def _estimate(frames: Floats, detector: Detector) -> _Patterns:
    """Estimate one pattern after another, taking each out of `frames`."""
    for frame in frames:
        frame[_written(frame, detector)] = np.nan
        # Stripes change from frame to frame, so here spikes are told by their neighbours.
        if detector.spike_share:
            frame[:] = spikes.without_spikes(frame[None], detector, movie=False)[0]
        frame[:] = filled(frame)
    found, ys, xs = _Patterns(), np.arange(frames.shape[1]), np.arange(frames.shape[2])
    for ripple in detector.ripples:
        amplitudes = ripple_amplitudes(frames, ripple)
        found.ripples.append((ripple, amplitudes))
        for frame, each in zip(frames, amplitudes, strict=True):
            frame -= ripple_image(each, ripple, ys, xs)
    if detector.row_offsets:
        found.parts.append(row_offsets(frames, detector.row_offsets)[:, :, None])
        frames -= found.parts[-1]
    if detector.column_offsets:
        found.parts.append(row_offsets(frames.swapaxes(1, 2), detector.column_offsets)[:, None])
        frames -= found.parts[-1]
    if detector.pixel_offsets:
        found.parts.append(pixels.pixel_offsets(frames, detector.pixel_offsets))
    return found


def _without_outliers(planes: Floats, detector: Detector, series: int | None) -> Floats:
    if detector.spike_share and series is not None:
        planes = spikes.without_spikes(planes, detector, movie=True)
    if detector.spike_share and series != 0:  # only time shows a lone pixel to be the specimen's
        planes = spikes.without_spikes(planes, detector, movie=False)
    if detector.pulse_height:
        baseline = np.float32(detector.offset)
        planes = baseline + pulses.even_pulses(planes - baseline, detector.pulse_height)
    return planes


def _written(planes: NDArray[Any], detector: Detector) -> NDArray[np.bool_]:
    if detector.written_zeros == "runs":
        return masks.zero_runs(planes)
    return np.asarray((planes == 0) & (detector.written_zeros == "all"))


def _has_patterns(detector: Detector) -> bool:
    stripes = detector.row_offsets or detector.column_offsets
    return bool(detector.ripples or stripes or detector.pixel_offsets)


def _reach_px(detector: Detector) -> int:
    """How far from a pixel the repairs look, one after the other."""
    return (
        masks.REACH_PX * (detector.written_zeros != "none")
        + (detector.excess_variance_map is not None)
        + spikes.REACH_PX * bool(detector.spike_share)
        + pulses.REACH_PX * bool(detector.pulse_height)
    )


def _with_margin(box: Box, shape: tuple[int, ...], margin: int) -> tuple[Box, Box]:
    """Return `box` widened within its planes, and where it lies in the wider one."""
    sides = zip(box[2:], shape[-2:], strict=True)
    wide = [slice(max(part.start - margin, 0), min(part.stop + margin, n)) for part, n in sides]
    pairs = zip(box[2:], wide, strict=True)
    inner = [slice(part.start - around.start, part.stop - around.start) for part, around in pairs]
    return (*box[:2], *wide), (slice(None), slice(None), *inner)
