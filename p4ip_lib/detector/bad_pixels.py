"""Find hot and dead pixels in a stack, without taking a real one-pixel spot for one.

Suspects are found first, with no model, so that they can be kept out of the calibration. Judging
them takes the model: light fluctuates, so a real spot varies as much as its brightness demands.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from p4ip_lib.arrays import Floats, Stack, spread
from p4ip_lib.detector.model import Detector
from p4ip_lib.detector.neighbours import moments, ring
from p4ip_lib.detector.repair import LARGEST_SENSOR
from p4ip_lib.detector.sample import exact_floats

Pixels = tuple[tuple[int, int], ...]

FEWEST_FRAMES = 3  # two give no variance worth testing
_MOST_FRAMES = 16
_PIXELS = 1 << 24
_STRIP_ROWS = 512
# More suspects than this are the specimen's texture.
_LARGEST_SHARE = 0.02
# Standard errors from its neighbours at which a pixel is looked at, is a suspect, is dead, is hot.
# Chance gives the last once in a thousand million, and a sensor has a few million pixels.
_GLANCE, _SUSPECT, _DEAD, _HOT = 3.5, 4, 5, 6
# A dead pixel sees under a fifth of its neighbours' light: optics draw no hole so sharp.
_DEAD_SHADE = 5
# Nor a spot this many times as bright as the pixels beside it.
_LONE_CONTRAST = 10
# A saturated pixel is stuck if its neighbours differ by less than this part of its level.
_STUCK_CONTRAST = 20


@dataclass(frozen=True)
class Suspects:
    """Pixels that stand apart from their neighbours, on average over `frames` frames."""

    places: NDArray[np.intp]
    """Row and column of each."""
    frames: int
    level: Floats
    variance: Floats
    low: Floats
    """The third darkest neighbour's level. Two may be bad as well, as in a bad column."""
    high: Floats

    def judge(self, detector: Detector) -> tuple[Pixels, int]:
        """Return the hot and dead pixels, and how many more look hot but fluctuate like light."""
        level, low, high = self.level, self.low, self.high
        step = detector.gain if detector.kind == "counts" else 0.0

        def error(at: Floats) -> Floats:
            return np.sqrt((detector.variance(at) + detector.gain**2 / self.frames) / self.frames)

        hot = level - high > _HOT * error(high)
        # A real spot that saturates holds still too, but it also lights up its neighbours.
        if detector.saturation is not None:
            hot &= (level < detector.saturation) | (high - low < level / _STUCK_CONTRAST)
        calm = (self.variance + step**2 / 12) / np.maximum(detector.variance(level), 1e-30)
        still = calm < _lowest_by_chance(self.frames - 1)
        unlit = level - detector.offset < (low - detector.offset) / _DEAD_SHADE
        unlit &= self.variance < detector.variance(low)
        dead = unlit & (low - level > _DEAD * np.maximum(error(low), detector.read_noise))
        lone = (
            hot & ~still & (level - high > _LONE_CONTRAST * (high - detector.offset + error(high)))
        )
        return as_pixels(self.places[(hot & still) | dead]), int(lone.sum())


def find_suspects(stack: Stack, channel: int, offset_map: Floats | None) -> Suspects | None:
    """Compare a few whole planes. `None` if they are too few, or if nothing stands out."""
    times, _, depth, height, width = stack.shape
    area = height * width
    if times * depth < FEWEST_FRAMES or area > LARGEST_SENSOR or min(height, width) < 3:
        return None
    chosen = spread(times * depth, int(np.clip(_PIXELS // area, 6, _MOST_FRAMES)))
    planes = [divmod(each, depth) for each in chosen]
    tops = range(0, max(height - 2, 1), _STRIP_ROWS)
    strips = [
        _search(stack, channel, planes, slice(top, bottom), offset_map)
        for top, bottom in zip(tops, [*tops[1:], height], strict=True)
    ]
    found = np.concatenate(strips, axis=1)
    if not 0 < found.shape[1] <= max(_LARGEST_SHARE * area, 2):
        return None
    return Suspects(found[:2].T.astype(np.intp), len(planes), *found[2:])


def _search(
    stack: Stack,
    channel: int,
    planes: Sequence[tuple[int, int]],
    strip: slice,
    offset_map: Floats | None,
) -> Floats:
    """Return the row, column, level, variance, low and high of each suspect in a strip."""
    mean, variance = moments(exact_floats(stack[t, channel, z, strip]) for t, z in planes)
    varying = variance[variance > 0]
    if offset_map is not None:
        mean -= offset_map[strip] - np.median(offset_map[strip])
    neighbours = ring(mean)
    # Identical planes are copies, in which every pixel would seem stuck.
    typical = np.median(varying[:: varying.size // 4096 + 1]) if varying.size else np.inf
    error = np.sqrt((_average(ring(variance)) + typical / 4) / len(planes))
    rows, cols = np.nonzero(np.abs(mean - _average(neighbours)) > _GLANCE * error)
    level = mean[rows, cols]
    _, _, low, _, _, high, _, _ = np.sort([each[rows, cols] for each in neighbours], axis=0)
    margin = np.maximum(_SUSPECT * error[rows, cols], 2 * (high - low))
    apart = (level - high > margin) | (low - level > margin)
    found = np.array([rows + strip.start, cols, level, variance[rows, cols], low, high], np.float64)
    return found[:, apart]


def as_pixels(places: NDArray[np.intp]) -> Pixels:
    return tuple((row, col) for row, col in places.tolist())


def _average(planes: list[Floats]) -> Floats:
    return sum(planes[1:], planes[0]) / len(planes)


def _lowest_by_chance(freedom: int, chance: float = 1e-3) -> float:
    """Return a variance ratio that noise falls below less often than `chance`.

    It solves (x/2)ᵃ / Γ(a + 1) = chance with a = freedom/2, which bounds the χ² distribution.
    """
    a = freedom / 2
    return math.exp((math.log(chance) + math.lgamma(a + 1)) / a) / a
