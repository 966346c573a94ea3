"""A bounded, evenly spread part of one channel, and what its histogram tells."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from p4ip_lib.arrays import Floats, Stack, spread
from p4ip_lib.detector.model import refuse_infinities

_PIXELS = 1 << 22
_MOST_PLANES = 32
_WHOLE_PLANE_PIXELS = 6_000_000
_WINDOW = 512
_WINDOWS_A_SIDE = 4
_MOVIE_FRAMES, _MOVIE_PX = 16, 192
# Of a larger pair of frames, one is histogram enough.
_HISTOGRAM_PIXELS = 1 << 22
_CHUNK = 1 << 16
OFF_GRID = 0.05
"""Of a step: more than float32 rounds a value by, while only a tenth of others lie within."""
_LIKE_GAPS = 0.01  # gaps this close, as a share, are the same step
_MOST_ASTRAY = 0.1  # the share of pixels that may lie off the grid
_FEWEST_VALUES = 8  # fewer tell neither a step nor a ceiling
# Pixels at the top value that make a pile, if it is the top of a bit depth and if not.
_PILE_AT_FULL_SCALE, _PILE = 3, 10
_BLANK_GAP = 16  # steps between zero and the next value, which no histogram skips by chance


@dataclass(frozen=True)
class FrameCrop:
    """One window of one frame, or of two consecutive ones. NaN marks a pixel to ignore."""

    values: Floats
    origin_yx: tuple[int, int]


def read_sample(stack: Stack, channel: int) -> list[FrameCrop]:
    """Return about four million pixels, or the whole channel if it is smaller."""
    times, _, depth, height, width = stack.shape
    frames = min(times, 2)
    windows = _windows(height, width)
    area = sum((rows.stop - rows.start) * (cols.stop - cols.start) for rows, cols in windows)
    runs = times // frames
    wanted = min(max(_PIXELS // (frames * area), 1), _MOST_PLANES)
    crops = []
    for position in spread(runs * depth, wanted):
        run, z = divmod(position, depth)
        for rows, cols in windows:
            stored = stack[run * frames : (run + 1) * frames, channel, z, rows, cols]
            crops.append(FrameCrop(exact_floats(stored), (rows.start, cols.start)))
    return crops


def read_movie(stack: Stack, channel: int) -> Floats:
    """Return consecutive frames from the middle of the channel, (frames, Y, X)."""
    times, _, depth, height, width = stack.shape
    lengths = ((times, _MOVIE_FRAMES), (height, _MOVIE_PX), (width, _MOVIE_PX))
    frames, rows, cols = (slice(max(n - m, 0) // 2, (n + min(m, n)) // 2) for n, m in lengths)
    return exact_floats(stack[frames, channel, depth // 2, rows, cols])


def planes_for_noise(crops: Sequence[FrameCrop]) -> list[Floats]:
    """Return the pairs of frames if there are any, and otherwise single ones: (frames, Y, X)."""
    # Repeated frames, such as those that fill gaps in a series, say nothing about noise.
    pairs = [crop.values for crop in crops if len(crop.values) == 2]
    moving = [each for each in pairs if (each[0] < each[1]).any() or (each[0] > each[1]).any()]
    return moving or [crop.values[:1] for crop in crops]


def exact_floats(stored: object) -> Floats:
    """Copy into the narrowest floating type that holds every value."""
    array = np.asarray(stored)
    refuse_infinities(array)
    return array.astype(np.result_type(array.dtype, np.float32).newbyteorder("="))


def _windows(height: int, width: int) -> list[tuple[slice, slice]]:
    if height * width <= _WHOLE_PLANE_PIXELS:
        return [(slice(0, height), slice(0, width))]
    return list(product(_spans(height), _spans(width)))


def _spans(length: int) -> list[slice]:
    starts = [_WINDOW * part for part in spread(max(length // _WINDOW, 1), _WINDOWS_A_SIDE)]
    return [slice(start, min(start + _WINDOW, length)) for start in starts]


@dataclass(frozen=True)
class Levels:
    """The distinct values of a sample in ascending order, and how many pixels hold each."""

    values: Floats
    pixels: NDArray[np.intp]

    @classmethod
    def of(cls, crops: Sequence[FrameCrop]) -> "Levels":
        frames = 1 if crops[0].values.size > _HISTOGRAM_PIXELS else 2
        parts = [crop.values[:frames].ravel() for crop in crops]
        pooled = parts[0] if len(parts) == 1 else np.concatenate(parts)
        values, pixels = _count_whole(pooled) or np.unique(pooled, return_counts=True)
        known = ~np.isnan(values)
        return cls(values[known].astype(np.float64), pixels[known])

    @property
    def whole(self) -> bool:
        return bool(np.all(self.values == np.rint(self.values)))

    @property
    def informative(self) -> int:
        """How many pixels differ from the commonest value."""
        return int(self.pixels.sum() - self.pixels.max(initial=0))

    @property
    def largest(self) -> float:
        """The greatest magnitude."""
        return float(np.abs(self.values).max(initial=0))

    def quantile(self, share: float) -> float:
        return float(
            self.values[np.searchsorted(np.cumsum(self.pixels), share * self.pixels.sum())]
        )

    def highest_offset(self) -> float:
        """Return the most that an offset can be: the mean, or a floor that most values sit on."""
        mean = float(np.average(self.values, weights=self.pixels))
        return float(self.values[0]) if 2 * self.pixels[0] > self.pixels.sum() else mean

    def step(self) -> float | None:
        """Return the spacing of the grid that the values lie on, if there is one.

        A few values may lie off it, as hot pixels and the clipping level do.
        """
        gaps = np.diff(self.values)
        if self.whole and self.informative < _FEWEST_VALUES:
            return 1.0
        if not gaps.size:
            return None
        support = np.minimum(self.pixels[1:], self.pixels[:-1])
        order = np.argsort(gaps, kind="stable")
        typical = gaps[order[np.searchsorted(np.cumsum(support[order]), support.sum() / 4)]]
        # Averaging the like gaps undoes the rounding of values that were scaled as floats.
        step = float(gaps[np.abs(gaps / typical - 1) < _LIKE_GAPS].mean())
        step = float(typical) if self.whole else step
        steps = (self.values - self.values[self.pixels.argmax()]) / step
        astray = np.abs(steps - np.rint(steps)) > OFF_GRID
        astray[-1] &= self.values.size < _FEWEST_VALUES
        if self.pixels[astray].sum() <= _MOST_ASTRAY * self.informative:
            return step
        return 1.0 if self.whole else None

    def ceiling(self) -> float | None:
        """Return the highest value if pixels pile up there, as they do when a detector clips."""
        if self.values.size < _FEWEST_VALUES:
            return None
        top = float(self.values[-1])
        full_scale = top >= 255 and (top + 1).is_integer() and int(top + 1).bit_count() == 1
        piled = self.pixels[-1] >= (_PILE_AT_FULL_SCALE if full_scale else _PILE)
        return top if piled and self.pixels[-1] > 2 * self.pixels[-5:-1].max() else None

    def blank(self) -> float | None:
        """Return zero if it stands far below all else: the padding of an aligned image."""
        if self.values.size < 3 or self.values[0] != 0 or self.pixels[0] < 3:
            return None
        # Arithmetic on floats leaves near twins of one value.
        above = np.unique(np.round(self.values[1:1000] / self.values[1], 5))[:5]
        apart = above.size > 1 and max(_BLANK_GAP * np.diff(above).min(), 2 * np.ptp(above)) < 1
        return 0.0 if apart else None


def _count_whole(values: Floats) -> tuple[Floats, NDArray[np.intp]] | None:
    """Count whole numbers of a 16-bit range without sorting them. `None` for anything else."""
    low, high = float(values.min()), float(values.max())
    if not (high - low < 1 << 16 and abs(low) < 1 << 23 and low.is_integer()):
        return None
    pixels = np.zeros(int(high - low) + 1, np.intp)
    for start in range(0, values.size, _CHUNK):
        chunk = values[start : start + _CHUNK]
        whole = chunk.astype(np.int32)
        if (whole.astype(chunk.dtype) != chunk).any():
            return None
        pixels += np.bincount(whole - np.int32(low), minlength=pixels.size)
    return np.flatnonzero(pixels) + low, pixels[pixels > 0]
