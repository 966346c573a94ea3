"""BM3D on a pyramid, for noise as strong as the signal: a form for each family of methods."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, cycle, repeat

import numpy as np
from numpy.typing import NDArray

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import HALVED_NOISE, blur, dct_matrix, double, halve
from p4ip_lib.priors import plane_by_plane
from p4ip_lib.priors.bm3d import match, shrink
from p4ip_lib.priors.protocol import Prior
from p4ip_lib.threads import parallel_map

_SMALLEST_HALVED_PX = 24
_HANDOVER_PX = 0.8
"""A coarser scale is trusted only for what survives this blur on its grid."""
_match = partial(match, radius=16, group=32)
_SLAB = 4
_SLAB_DCT = dct_matrix(_SLAB).astype(np.float32)
_LATTICES = [
    corner
    for z, y, x in ((0, 0, 0), (1, 1, 3), (0, 2, 0), (1, 3, 3))
    for corner in ((z, y, x), (z ^ 2, y ^ 2, x ^ 2))
]
"""Where the cubes start along Z, Y and X. Each of a pair lies half a cube from the other."""


@dataclass(frozen=True)
class Search:
    """How hard similar patches are sought; see `bm3d.match`."""

    radius: int = 12
    group: int = 16
    step: int = 4


class MultiScale:
    """The form for denoising, whose matches are found once, on `pilot`, and used many times."""

    def __init__(self, pilot: Floats, levels: int, search: Search) -> None:
        self._levels = levels
        self._matches = [
            match(plane, radius=search.radius, group=search.group, step=search.step)
            for plane in pyramid(pilot, levels)
        ]

    def __call__(self, image: Floats, sigma: float, /) -> Floats:
        """Both stages of BM3D at every scale."""
        results = []
        for plane, matches in zip(pyramid(image, self._levels), self._matches, strict=True):
            results.append(shrink(plane, matches, sigma, pilot=shrink(plane, matches, sigma)))
            sigma *= HALVED_NOISE
        return merge(results)

    def wiener(self, image: Floats, pilot: Floats, variance: Floats) -> Floats:
        """The Wiener stage alone, for noise whose `variance` changes across the image."""
        scales = zip(*(pyramid(a, self._levels) for a in (image, pilot, variance)), strict=True)
        results = []
        for level, (plane, estimate, spread) in enumerate(scales):
            sigma = np.sqrt(np.maximum(blur(spread, 2.0), 1e-12)) * HALVED_NOISE**level
            results.append(shrink(plane, self._matches[level], sigma, pilot=estimate))
        return merge(results)


def pyramid(image: Floats, levels: int) -> list[Floats]:
    """The image and its halvings: `levels` in all, or fewer if they become too small."""
    planes = [image]
    while len(planes) < levels and min(planes[-1].shape[-2:]) >= _SMALLEST_HALVED_PX:
        planes.append(halve(planes[-1]))
    return planes


def merge(planes: Sequence[Floats]) -> Floats:
    """Join a denoised pyramid."""
    coarse = planes[-1]
    for fine in reversed(planes[:-1]):
        coarse = fine + double(blur(coarse - halve(fine), _HANDOVER_PX), fine.shape)
    return coarse


def wide_bm3d(levels: int) -> Prior | None:
    """The form for the published iteration: large groups, a wide search, and `levels` scales."""
    return plane_by_plane(partial(_wide, levels=levels)) if levels > 1 else None


def _wide(image: Floats, sigma: float, levels: int) -> Floats:
    planes = enumerate(pyramid(image, levels))
    return merge([_both_stages(plane, sigma * HALVED_NOISE**level) for level, plane in planes])


def _both_stages(image: Floats, sigma: float) -> Floats:
    basic = shrink(image, _match(image), sigma)
    return shrink(image, _match(basic), sigma, pilot=basic)


class PilotWiener:
    """The form for deconvolution, which asks `pilot()` for the present estimate at each call.

    What ADMM hands to a prior there holds blurred noise, far stronger at low frequencies than σ
    says, so thresholding it makes the iteration swing. Wiener gains taken from the estimate itself
    change smoothly. They amount to a logarithmic penalty on each coefficient.

    With `volume`, patches are cubes of four voxels, in slabs of four planes. Their lattice moves at
    each call, so that it leaves no trace. In the first `rough_calls`, whose errors later ones
    mend, the reference cubes do not overlap.
    """

    def __init__(
        self, pilot: Callable[[], Floats], levels: int, *, volume: bool, rough_calls: int = 0
    ) -> None:
        self._pilot, self._levels, self._volume = pilot, levels, volume
        self._lattices = cycle(_LATTICES)
        self._steps = chain(repeat(_SLAB, rough_calls), repeat(_SLAB // 2))

    def __call__(self, image: Floats, sigma: float, /) -> Floats:
        """Denoise a (Y, X) or (Z, Y, X) array."""
        planes, pilot = (a.reshape(-1, *a.shape[-2:]) for a in (image, self._pilot()))
        result, count = np.empty_like(planes), len(planes)
        (cut, *corner), step = next(self._lattices), next(self._steps)

        def filter_slab(top: int) -> None:
            slab = np.pad(np.arange(count), _SLAB, "symmetric")[top + _SLAB :][:_SLAB]
            noisy, clue = (_along_z(_SLAB_DCT, _padded(a, slab, corner)) for a in (planes, pilot))
            clean = _along_z(_SLAB_DCT.T, self._filter(noisy, clue, sigma, step))
            kept = clean[max(-top, 0) : count - top, corner[0] :, corner[1] :]
            result[max(top, 0) : top + _SLAB] = kept

        def filter_plane(z: int) -> None:
            result[z] = self._filter(planes[z, None], pilot[z, None], sigma, step)

        if self._volume and count > 1:
            parallel_map(filter_slab, range(-cut, count, _SLAB))
        else:
            parallel_map(filter_plane, range(count))
        return result.reshape(image.shape)

    def _filter(self, noisy: Floats, pilot: Floats, sigma: float, step: int) -> Floats:
        scales = [_wiener(noisy, pilot, sigma, step)]
        while len(scales) < self._levels and min(noisy.shape[-2:]) >= _SMALLEST_HALVED_PX:
            noisy, pilot, sigma = halve(noisy), halve(pilot), sigma * HALVED_NOISE
            scales.append(_wiener(noisy, pilot, sigma, step))
        return merge(scales)


def _padded(planes: Floats, chosen: NDArray[np.int_], corner: Sequence[int]) -> Floats:
    """The `chosen` planes, with `corner` rows and columns mirrored in before their first."""
    (top, left), (_, height, width) = corner, planes.shape
    slab = np.empty((len(chosen), top + height, left + width), np.float32)
    for target, z in zip(slab, chosen, strict=True):
        target[top:, left:] = planes[z]
    for row in range(top):
        slab[:, top - 1 - row, left:] = slab[:, top + min(row, height - 1), left:]
    for column in range(left):
        slab[..., left - 1 - column] = slab[..., left + min(column, width - 1)]
    return slab


def _along_z(matrix: Floats, slab: Floats) -> Floats:
    return np.asarray(np.einsum("ij,jyx->iyx", matrix, slab))


def _wiener(noisy: Floats, pilot: Floats, sigma: float, cube_step: int) -> Floats:
    """Filter a plane and its differences along Z, if any, which share its matches."""
    if len(noisy) == 1:
        return shrink(noisy, _match(pilot[0]), sigma, pilot=pilot)
    matches = match(pilot[0], patch=_SLAB, step=cube_step, radius=16, group=16)
    clean = np.empty_like(noisy)
    clean[0] = shrink(noisy[0], matches, sigma, pilot=pilot[0])
    clean[1:] = shrink(noisy[1:], matches, sigma, pilot=pilot[1:], keep_mean=False)
    return clean
