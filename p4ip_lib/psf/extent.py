"""How far a PSF reaches, and how it is cut to a size that an image can use."""

from collections.abc import Iterable, Sequence
from math import ceil

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.operators.blur import normalised_psf

MAX_REACH = (48, 64, 64)
"""Voxels from the origin, along Z, Y and X, to which the workflow's PSFs are held, so that a
tile with its halo fits in memory."""
_CORE_LEVEL = 1e-3  # of the peak: the bright core ends there
_STRAY_SHARE = 0.03  # of the light, which may reach from one margin into the other


def reach(psf: Floats, level: float = 0.0) -> tuple[int, ...]:
    """Voxels from the origin, along each axis, to the last that exceeds `level` × the peak."""
    bright = np.nonzero(psf > level * psf.max())
    return tuple(int(np.abs(at - n // 2).max()) for at, n in zip(bright, psf.shape, strict=True))


def cropped(psf: Floats, limits: Sequence[int]) -> Floats:
    """Keep what lies within `limits` of the origin, which stays at shape // 2. Not rescaled."""
    spans = zip(psf.shape, limits, strict=True)
    return psf[tuple(slice(max(n // 2 - limit, 0), n // 2 + limit + 1) for n, limit in spans)]


def trimmed(psf: Floats, loss: float = 1e-3) -> Floats:
    """Drop the margins that hold under `loss` of the light along each axis; scale to sum to one."""
    limits = []
    for axis, n in enumerate(psf.shape):
        light = np.moveaxis(psf, axis, 0).reshape(n, -1).sum(axis=1, dtype=np.float64)
        within = np.bincount(np.abs(np.arange(n) - n // 2), light).cumsum()
        limits.append(int(np.searchsorted(within, (1 - loss) * within[-1])))
    return normalised_psf(cropped(psf, limits))


def faded(psf: Floats) -> Floats:
    """Fade the outer half to zero along Y and X. A cut edge would come back as stripes."""
    rows, columns = (
        np.sin(np.pi * np.minimum(1 - np.abs(np.arange(n) - n // 2) / (n // 2 + 1), 0.5)) ** 2
        for n in psf.shape[-2:]
    )
    return np.asarray(psf * np.outer(rows, columns))


def fitted(psf: Floats, shape: Sequence[int]) -> Floats:
    """Return the part of `psf` that matters to a whole image of `shape` (…, Z, Y, X).

    A single plane is taken for a thin specimen in focus. A single row or column is taken for a
    section through a specimen that goes on unchanged to both sides. Planes of the PSF that
    are further from its origin than the stack is deep link none of its voxels, and are dropped.
    """
    if psf.ndim == 3 and shape[-3] == 1:
        focus = len(psf) // 2
        psf = psf[focus if psf[focus].max() >= psf.max() / 2 else psf.max(axis=(1, 2)).argmax()]
    elif psf.ndim == 3:
        kept = cropped(psf, (shape[-3] - 1, *psf.shape[1:]))
        psf = kept if kept.max() >= psf.max() / 2 else psf
    flat = tuple(axis for axis in (-2, -1) if shape[axis] == 1)
    return normalised_psf(psf.sum(axis=flat, keepdims=True))


def margins(psf: Floats) -> tuple[int, ...]:
    """How far an open scene goes on past each side of the frame.

    The two margins of an axis meet round the back of the FFT's grid. Together they span the PSF,
    so no light wraps from the frame into the frame. Each alone spans the PSF's bright core and,
    along Y and X, nearly all of its light, so that one side's margin does not light the other.
    """
    lateral = (0,) * (psf.ndim - 2) + reach(trimmed(psf, _STRAY_SHARE))[-2:]
    spans = zip(reach(psf), reach(psf, _CORE_LEVEL), lateral, strict=True)
    return tuple(max(ceil(total / 2), core, light) for total, core, light in spans)


def stack_margins(psfs: Iterable[Floats]) -> tuple[int, ...]:
    """The widest `margins` of several PSFs along Z, Y and X, by which tiles are planned."""
    each = [(0, *margins(trimmed(psf)))[-3:] for psf in psfs]
    return tuple(max(widths) for widths in zip((0, 0, 0), *each, strict=True))
