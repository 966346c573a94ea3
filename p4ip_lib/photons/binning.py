"""Sum photons in square blocks, and interpolate the restored blocks back."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from p4ip_lib.arrays import Box, Floats
from p4ip_lib.photons.counts import Counts, Noise


def block_sums(image: NDArray[Any], factor: int) -> NDArray[np.float64]:
    """Sum blocks of the last two axes without overflow. The last blocks may be smaller."""
    sums = image
    for _ in range(2):
        total = sums[..., ::factor, :].astype(np.float64)
        for offset in range(1, factor):
            rows = sums[..., offset::factor, :]
            total[..., : rows.shape[-2], :] += rows
        sums = total.swapaxes(-1, -2)
    return np.ascontiguousarray(sums)


def pair_sums(planes: Floats) -> Floats:
    """`block_sums` by two, in the planes' own precision, which is several times faster."""
    if any(odd := [length % 2 for length in planes.shape[-2:]]):
        planes = np.pad(planes, [(0, 0)] * (planes.ndim - 2) + [(0, n) for n in odd])
    rows = planes[..., ::2, :] + planes[..., 1::2, :]
    return rows[..., ::2] + rows[..., 1::2]


def pair_means(plane: Floats) -> Floats:
    """The mean of each 2 × 2 pixels. An odd last row or column stands alone."""
    spare = [(0, length % 2) for length in plane.shape]
    return pair_sums(np.pad(plane, spare, "edge") if np.any(spare) else plane) / 4


def bin_counts(counts: Counts, factor: int, noise: Noise | None = None) -> Counts:
    """Bin the photons and their exposure, so that ragged and masked blocks stay exact.

    Pixels that share their `noise` are worth less together. The blocks have `noise.binned(factor)`.
    """
    if factor == 1:
        return counts
    worth = noise.binned(factor).inflation / noise.inflation if noise else 1.0
    values, exposure = (worth * block_sums(a, factor) for a in (counts.values, counts.exposure))
    return Counts(values.astype(np.float32), exposure.astype(np.float32))


def binned_shape(shape: tuple[int, ...], factor: int) -> tuple[int, ...]:
    """The shape of an image after binning."""
    return (*shape[:-2], *(-(-length // factor) for length in shape[-2:]))


def blocks_behind(box: Box, shape: tuple[int, ...], factor: int) -> Box:
    """The blocks from which the input pixels in `box` are interpolated."""
    if factor == 1:
        return box
    plane = zip(box[-2:], binned_shape(shape, factor)[-2:], strict=True)
    return (
        *box[:-2],
        *(
            slice(max(0, p.start // factor - 1), min(n, (p.stop - 1) // factor + 2))
            for p, n in plane
        ),
    )


def upsample(blocks: Floats, box: Box, shape: tuple[int, ...], factor: int) -> Floats:
    """Interpolate `blocks_behind(box)` linearly between block centres, to the pixels of `box`."""
    if factor == 1:
        return blocks
    behind = blocks_behind(box, shape, factor)
    for axis in (-1, -2):
        starts = np.arange(behind[axis].start, behind[axis].stop) * factor
        centres = (starts + np.minimum(starts + factor, shape[axis]) - 1) / 2
        pixels = np.arange(box[axis].start, box[axis].stop)
        below = np.clip(np.searchsorted(centres, pixels, "right") - 1, 0, len(centres) - 1)
        above = np.minimum(below + 1, len(centres) - 1)
        share = (pixels - centres[below]) / np.maximum(centres[above] - centres[below], 0.5)
        weight = np.clip(share, 0, 1).astype(np.float32).reshape(-1, *[1] * (-1 - axis))
        low, high = blocks.take(below, axis), blocks.take(above, axis)
        blocks = low + weight * (high - low)
    return blocks
