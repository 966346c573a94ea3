"""Find values that have nothing to do with their neighbours.

A linear filter can only spread such a value out, and a restoration would keep it as a spot.
"""

from dataclasses import dataclass

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur

_JUMP_SIGMAS = 3.2
"""Past all but one of four neighbours along an axis. Normal noise seldom gets there."""
_LONE_SIGMAS = 2.7
"""Past all but one of the eight pixels around."""
_SMOOTH_PX = 2.0
_LEAST_VARIANCE = 1.0
"""Photons squared. In dimmer light, one or two photons stand out by themselves."""
_BULK, _BULK_SIGMAS = 0.8, 1.28
"""This share of normal noise lies within so many standard deviations."""
_LEAST_SCALE = 0.27
"""Of the model's spread. Any less means that most pixels are alike, and show no spread at all."""
_SCALE_SAMPLES, _FEWEST_LIT = 8192, 100
_REGION_PX, _BANDS = 4.0, 6
_NOISY_RATIO = 2.0
"""Chance seldom doubles the variance in a region of that σ."""


@dataclass(frozen=True)
class Outliers:
    """An image's pixels against what their neighbours suggest."""

    excess: Floats
    """How far each outlier lies above that. Zero at other pixels."""
    usual: Floats
    spread: Floats
    """The standard deviation of an ordinary pixel about `usual`."""


def jumps(image: Floats, axis: int, read_variance: float) -> Outliers:
    """Find the values that lie far from the two before and the two after them along `axis`."""
    wide = np.pad(np.moveaxis(image, axis, 0), [(2, 2), (0, 0), (0, 0)], "reflect")
    around = [np.moveaxis(wide[at : at + len(wide) - 4], 0, axis) for at in (0, 1, 3, 4)]
    return _beyond(image, around, _JUMP_SIGMAS, read_variance)


def lone_pixels(image: Floats, read_variance: float) -> Outliers:
    """Find the pixels that lie far from those around them in their plane."""
    wide, (rows, columns) = np.pad(image, [(0, 0), (1, 1), (1, 1)], "reflect"), image.shape[1:]
    places = [at for at in np.ndindex(3, 3) if at != (1, 1)]
    around = [wide[:, y : y + rows, x : x + columns] for y, x in places]
    return _beyond(image, around, _LONE_SIGMAS, read_variance)


def _second(images: list[Floats], further: np.ufunc, nearer: np.ufunc) -> Floats:
    """The second highest or lowest, pixel by pixel."""
    first, second = further(images[0], images[1]), nearer(images[0], images[1])
    for image in images[2:]:
        further(second, nearer(first, image), out=second)
        further(first, image, out=first)
    return np.asarray(second)


def _beyond(image: Floats, around: list[Floats], sigmas: float, read_variance: float) -> Outliers:
    """The spread rises with the light as the model says, and is scaled as lit pixels show."""
    low, high = _second(around, np.minimum, np.maximum), _second(around, np.maximum, np.minimum)
    usual = (low + high) / 2
    light = np.maximum(blur(usual, _SMOOTH_PX), usual)
    spread = np.sqrt(np.maximum(light + np.float32(read_variance), _LEAST_VARIANCE))
    excess = image - usual
    some = slice(None, None, image.size // _SCALE_SAMPLES | 1)
    lit = spread.ravel()[some] > _LEAST_VARIANCE**0.5
    scores = (np.abs(excess.ravel()[some]) / spread.ravel()[some])[lit]
    if scores.size >= _FEWEST_LIT:
        scale = np.float32(max(np.quantile(scores, _BULK) / _BULK_SIGMAS, _LEAST_SCALE))
        spread = np.maximum(scale * spread, np.float32(_LEAST_VARIANCE**0.5))
    excess *= np.abs(excess) - (high - low) / 2 > sigmas * spread
    return Outliers(excess, usual, spread)


def worth(image: Floats, read_variance: float) -> Floats:
    """Return each pixel's weight: below one where a frame or a region is far noisier than most."""
    weights, light = np.empty_like(image), blur(image, _REGION_PX)
    for plane, power in zip(image, weights, strict=True):
        fine = np.diff(np.diff(np.pad(plane, 1, "reflect"), 2, 0), 2, 1)
        power[:] = blur(np.square(fine), _REGION_PX)
    some = slice(None, None, image.size // _SCALE_SAMPLES | 1)
    # The model may be wrong, so the usual power at each brightness is measured too.
    bands = np.array_split(np.argsort(light.ravel()[some]), _BANDS)
    levels, usual = ([np.median(a.ravel()[some][at]) for at in bands] for a in (light, weights))
    top = max(levels[-1] + read_variance, _LEAST_VARIANCE)
    for level, power in zip(light, weights, strict=True):
        brighter = np.maximum((level + read_variance) / top, 1)
        ratio = power / (np.interp(level, levels, usual) * brighter + 1e-30)
        # At a noisy region's edge, the window sees only half of its power.
        power[:] = 1 / np.maximum(1 + 2 * (ratio - _NOISY_RATIO), 1)
    return weights
