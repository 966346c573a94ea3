"""The first guess at a plane: the network, in several orientations and at several scales."""

from collections.abc import Callable
from functools import partial

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur, double
from p4ip_lib.methods.denoise.network import Size, first_guess
from p4ip_lib.methods.denoise.plane import Plane
from p4ip_lib.photons.binning import pair_means
from p4ip_lib.photons.counts import Counts, Noise, anscombe

_Network = Callable[[Floats, Floats | float, float], Floats]
"""Takes a rate, its exposure and its best blur."""

_VIEWS = [
    (rows, columns, axes)
    for rows, columns in ((1, 1), (-1, -1), (1, -1), (-1, 1))
    for axes in ((0, 1), (1, 0))
]
_SMOOTH_PX = 1.5
"""A scene whose best blur is this wide is also guessed at half the size, to see further."""
_WIDEST_PX = 5.9
"""Holds it to two halvings, which is as far as a tile's halo reaches."""
_POOLED_HINT_PX = 2.5
"""Told that pooled planes are smoother still, the network would blur a flash in one of them."""
_FAINT = 0.0018
"""The energy, as a share of a pixel's noise, of detail that the finer scale only imagines."""
_ENERGY_PX = 8.0  # the σ over which that energy is averaged: a patch
_FAINT_DROPPED = 0.85
"""The share of such detail that is dropped; the rest may be real."""
_CERTAIN_SIGMAS = (5.0, 7.0)
"""Counts come back from the first, which chance gives once in two million, to the second."""


def guess(
    plane: Plane,
    blur_px: float,
    views: int = 1,
    traits: tuple[float, ...] = (),
    size: Size = "small",
) -> Floats:
    """Guess at a plane whose best blur is `blur_px` wide, averaging over up to eight `views`."""
    # Traits belong to the true best blur. With a narrower one, noise would pass for their detail.
    if blur_px > (_POOLED_HINT_PX if np.ndim(plane.exposure) else _WIDEST_PX):
        traits = ()
    network = partial(first_guess, traits=traits, size=size)
    estimate = _guess_scales(plane.white, plane.exposure, min(blur_px, _WIDEST_PX), network, views)
    return restore_outliers(estimate, plane.white, plane.exposure)


def needs_wide_context(blur_px: float) -> bool:
    """Whether the guess halves the plane twice, and so needs much more context."""
    return blur_px >= 2 * _SMOOTH_PX


def _guess_scales(
    rate: Floats, exposure: Floats | float, blur_px: float, network: _Network, views: int
) -> Floats:
    hint_px = min(blur_px, _POOLED_HINT_PX) if np.ndim(exposure) else blur_px
    fine = guess_views(network, views, rate, exposure, hint_px)
    if blur_px < _SMOOTH_PX or min(rate.shape) < 32:
        return fine
    summed = 4 * (pair_means(np.asarray(exposure)) if np.ndim(exposure) else exposure)
    halved = _guess_scales(pair_means(rate), summed, blur_px / 2, network, max(views // 2, 1))
    coarse = double(halved, rate.shape)
    detail = fine - coarse
    energy = (
        blur(np.square(detail), _ENERGY_PX)
        * exposure
        / (_FAINT * np.abs(blur(fine, _ENERGY_PX)) + 1e-9)
    )
    return np.asarray(np.maximum(fine - detail * (_FAINT_DROPPED / (1 + np.square(energy))), 0))


def guess_views(
    network: _Network, views: int, rate: Floats, exposure: Floats | float, blur_px: float
) -> Floats:
    """Average the network's guesses over up to eight rotations and reflections."""
    total = network(rate, exposure, blur_px)
    for rows, columns, axes in _VIEWS[1:views]:
        flip = (slice(None, None, rows), slice(None, None, columns))
        turned = exposure[flip].transpose(axes) if isinstance(exposure, np.ndarray) else exposure
        total += network(rate[flip].transpose(axes), turned, blur_px).transpose(axes)[flip]
    return total if views == 1 else total / views


def restore_outliers(estimate: Floats, rate: Floats, exposure: Floats | float) -> Floats:
    """Return to the counts, in place, at pixels that differ from `estimate` far beyond chance.

    This saves what no prior expects, such as a bright spot of a single pixel.
    """
    low, high = _CERTAIN_SIGMAS
    misfit = rate - estimate
    suspects = np.flatnonzero(np.square(misfit) * exposure > low**2 / 4 * (rate + estimate) + low)
    if suspects.size:
        seen = np.broadcast_to(exposure, rate.shape).flat[suspects]
        counted, expected = (anscombe(a.flat[suspects] * seen) for a in (rate, estimate))
        # Where read noise is counted as photons, the root overstates how rare a low value is.
        sigmas = np.abs(counted - expected) * np.minimum(
            (counted + expected) / (2 * expected + 1e-9), 1
        )
        share = np.clip((sigmas - low) / (high - low), 0, 1)
        estimate.flat[suspects] += share * misfit.flat[suspects]
    return estimate


def guide_image(counts: Counts, blur_px: float) -> Floats:
    """What another channel's plane shows."""
    if not counts.values.any():
        return np.zeros_like(counts.values)
    return guess(Plane.of(counts, Noise(), 0.0), blur_px)
