"""Questions about a pixel that its neighbours answer."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur

_FILLING_PX = (16, 4, 1)
_PATCH_NEIGHBOURS = 4  # of eight: clipped with so many, a pixel is in a patch or on its rim
_BEYOND_NOISE = 4  # standard deviations above its neighbours, which noise alone seldom reaches


def ring(planes: NDArray[Any]) -> list[NDArray[Any]]:
    """Return eight views of (..., Y, X), each holding one neighbour of every pixel."""
    height, width = planes.shape[-2:]
    padded = np.pad(planes, [(0, 0)] * (planes.ndim - 2) + [(1, 1), (1, 1)], mode="reflect")
    shifts = [(y, x) for y in range(3) for x in range(3) if (y, x) != (1, 1)]
    return [padded[..., y : y + height, x : x + width] for y, x in shifts]


def local_mean(planes: Floats) -> Floats:
    """Average each pixel's neighbours, leaving out the pixel itself and any NaN."""
    known = ~np.isnan(planes)
    total = sum(ring(np.where(known, planes, 0)))
    return np.asarray(total / np.maximum(sum(ring(known.astype(np.float32))), 1))


def saturated_patches(stored: NDArray[Any], level: float, noise: float) -> NDArray[np.bool_]:
    """Mark the pixels at `level` that the light put there, and not merely the noise.

    Where noise carried a lone pixel up to the level, the level is as good a measurement as any of
    its neighbours', and holding the result up to it would leave a bright speck.
    """
    clipped = np.asarray(stored >= level)
    if not clipped.any():
        return clipped
    company = sum(ring(clipped.astype(np.uint8)))
    around = local_mean(stored.astype(np.float32))
    return np.asarray(
        clipped & ((company >= _PATCH_NEIGHBOURS) | (level - around > _BEYOND_NOISE * noise))
    )


def without_lone_clipping(stored: NDArray[Any], level: float | None) -> NDArray[Any]:
    """Give as missing each pixel at `level` that is in no patch of such pixels."""
    if level is None:
        return stored
    return np.where((stored >= level) & ~saturated_patches(stored, level, np.inf), np.nan, stored)


def moments(planes: Iterator[Floats]) -> tuple[Floats, Floats]:
    """Return each pixel's mean and variance over the planes, holding one at a time."""
    first, count = next(planes), 1
    total, squares = np.zeros_like(first), np.zeros_like(first)
    for plane in planes:
        change = plane - first
        total += change
        squares += change * change
        count += 1
    squares -= total * total / count
    return first + total / count, np.maximum(squares, 0) / max(count - 1, 1)


def filled(planes: Floats) -> Floats:
    """Replace each NaN by the mean of the nearest pixels that have a value."""
    missing = np.isnan(planes)
    if not missing.any():
        return planes
    values, known = np.where(missing, 0, planes), (~missing).astype(np.float32)
    guess = np.full(planes.shape, values.sum(dtype=np.float64) / max(known.sum(), 1), np.float32)
    for sigma in _FILLING_PX:
        guess += blur(known * (values - guess), sigma) / (blur(known, sigma) + np.float32(0.01))
    return np.where(missing, guess, planes)
