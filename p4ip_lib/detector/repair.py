"""Read stored values as a sound detector would have recorded them.

Everything after the calibration reads through `repaired`, so no method needs to know of a fault.
A pixel's value does not depend on the box that it is read in.
"""

from collections import OrderedDict
from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import NDArray

from p4ip_lib.arrays import Box, Floats, Stack
from p4ip_lib.detector.faults import masks, offsets, pixels, spikes
from p4ip_lib.detector.faults.ripple import ripple_factors
from p4ip_lib.detector.model import Detector
from p4ip_lib.detector.neighbours import filled
from p4ip_lib.detector.pulses import PULSE_REACH_PX, even_pulses
from p4ip_lib.detector.sample import exact_floats

LARGEST_SENSOR = 1 << 24
"""Pixels. A larger plane is stitched from many exposures, so its rows are not the sensor's."""
SMALLEST_SIDE_PX = 32
_GROUP_PIXELS = 1 << 25
_GROUP_FRAMES = (2, 32)
"""Patterns are estimated in groups of consecutive frames, whose still scene cancels."""
_CACHED_BYTES = 1 << 27

_Pattern = list[tuple[Floats, Floats]]
"""What the electronics added to a group of frames: a sum of products that broadcast to them."""


def repaired(stack: Stack, detector: Detector) -> Stack:
    """Return `stack` without the faults of `detector`; itself if there are none."""
    return Repaired(stack, detector) if _reach_px(detector) or _has_patterns(detector) else stack


def padding(raw: Stack, channel: int, detector: Detector, box: Box) -> NDArray[np.bool_]:
    """Mark the areas of written zeros in a box, which must come back as zero."""
    wide, inner = _with_margin(box, raw.shape, masks.REACH_PX)
    return masks.solid(_written(np.asarray(raw[wide[0], channel, *wide[1:]]), detector))[inner]


class Repaired:
    """A T, C, Z, Y, X stack of which only the detector's own channel may be read.

    Written zeros become NaN.
    """

    def __init__(self, raw: Stack, detector: Detector) -> None:
        self.raw, self._detector = raw, detector
        self._cache: OrderedDict[tuple[int, int, int], _Pattern] = OrderedDict()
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
        wide, inner = map(list, _with_margin(box, self.shape, _reach_px(self._detector)))
        series = spikes.series_axis(self.shape) if self._detector.spike_share else None
        along, movie = 1 if series else 0, series is not None
        if movie:  # spikes are told by the nearest planes, which at the ends lie all to one side
            own, reach, length = box[along], spikes.REACH_PLANES, lengths[along]
            start = min(own.start, length - 1 - reach) - reach
            wide[along] = slice(max(start, 0), min(max(own.stop, reach + 1) + reach, length))
            inner[along] = slice(own.start - wide[along].start, own.stop - wide[along].start)
        block = exact_floats(self.raw[wide[0], channel, *wide[1:]])
        for t, z in np.ndindex(block.shape[:2]):
            self._even(block[t, z], channel, wide[0].start + t, wide[1].start + z, (*wide[2:],))
        for planes in block.swapaxes(along, 1):
            planes[:] = _without_outliers(planes, self._detector, movie)
        return block[*inner][tuple(slice(None) if isinstance(p, slice) else 0 for p in parts)]

    def _even(self, frame: Floats, channel: int, t: int, z: int, window: Box) -> None:
        """Take the written zeros and the sensor's patterns out of part of one plane."""
        detector, excess = self._detector, self._detector.excess_variance_map
        frame[_written(frame, detector)] = np.nan
        even = frame
        if _has_patterns(detector) and fits_sensor(self.shape):
            even = even - self._pattern(channel, t, z, window)
        if excess is not None and excess.shape == self.shape[-2:]:
            even = pixels.calm_noisy_pixels(even, np.asarray(excess[window]), detector)
        # A saturated pixel must still be known by its value, and no other may come to pass for one.
        top = np.inf if detector.saturation is None else detector.saturation
        np.copyto(frame, even, where=(frame < top) & (even < top))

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
            pattern = self._cache[key]
            if len(self._cache) * sum(a.nbytes + b.nbytes for a, b in pattern) > _CACHED_BYTES:
                self._cache.popitem(last=False)
        return _evaluated(pattern, (stop - start, height, width), (t - start, *window))


def fits_sensor(shape: tuple[int, ...]) -> bool:
    """Tell whether planes of this shape are large enough to show a pattern, and not stitched."""
    return min(shape[-2:]) >= SMALLEST_SIDE_PX and shape[-2] * shape[-1] <= LARGEST_SENSOR


def _estimate(frames: Floats, detector: Detector) -> _Pattern:
    """Estimate one part of the pattern after another, taking each out of `frames`."""
    for frame in frames:
        frame[_written(frame, detector)] = np.nan
        # Stripes change from frame to frame, so here spikes are told by their neighbours.
        if detector.spike_share:
            frame[:] = spikes.without_spikes(frame[None], detector, movie=False)[0]
        frame[:] = filled(frame)
    pattern: _Pattern = []

    def take_out(*part: tuple[Floats, Floats]) -> None:
        pattern.extend(part)
        for index, frame in enumerate(frames):
            frame -= _evaluated(list(part), frames.shape, index)

    for fy, fx, _ in detector.ripples:
        take_out(*ripple_factors(frames, (fy, fx)))
    if detector.row_offsets:
        take_out((offsets.row_offsets(frames, detector.row_offsets)[:, :, None], np.ones(1)))
    if detector.column_offsets:
        columns = offsets.row_offsets(frames.swapaxes(1, 2), detector.column_offsets)
        take_out((columns[:, None], np.ones(1)))
    if detector.pixel_offsets:
        take_out((offsets.pixel_offsets(frames, detector.pixel_offsets), np.ones(1)))
    return pattern


def _evaluated(pattern: _Pattern, shape: tuple[int, ...], index: Any) -> Floats:
    factors = (np.broadcast_to(each, shape)[index] for term in pattern for each in term)
    return np.asarray(sum(a * b for a, b in zip(factors, factors, strict=True)), np.float32)


def _without_outliers(planes: Floats, detector: Detector, movie: bool) -> Floats:
    if detector.spike_share:
        planes = spikes.without_spikes(planes, detector, movie)
    if detector.pulse_height:
        baseline = np.float32(detector.offset)
        planes = baseline + even_pulses(planes - baseline, detector.pulse_height)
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
        masks.REACH_PX * bool(detector.written_zeros)
        + (detector.excess_variance_map is not None)
        + spikes.REACH_PX * bool(detector.spike_share)
        + PULSE_REACH_PX * bool(detector.pulse_height)
    )


def _with_margin(box: Box, shape: tuple[int, ...], margin: int) -> tuple[Box, Box]:
    """Return `box` widened within its planes, and where it lies in the wider one."""
    sides = zip(box[2:], shape[-2:], strict=True)
    wide = [slice(max(part.start - margin, 0), min(part.stop + margin, n)) for part, n in sides]
    pairs = zip(box[2:], wide, strict=True)
    inner = [slice(part.start - around.start, part.stop - around.start) for part, around in pairs]
    return (*box[:2], *wide), (slice(None), slice(None), *inner)
