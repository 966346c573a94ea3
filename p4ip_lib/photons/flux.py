"""Give a restoration back the photons that were counted.

`rescale_flux` multiplies, locally. `add_flux` first adds, so that dim parts are mended too.
`backproject_flux` adds through a blur. `flux_ratio` is one factor for a whole plane.
"""

from functools import partial

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur
from p4ip_lib.operators import Operator
from p4ip_lib.photons.counts import Counts

FLUX_WINDOW_PX = 16  # σ: wide enough to hold the photons of a dim background
_SPOT_PX = 3
_DARK = 0.1  # photons a pixel, below which all pixels are trusted alike
_TINY = 1e-20


def rescale_flux(scene: Floats, counts: Counts, sigma_px: float) -> Floats:
    """Share each pixel's surplus photons among its neighbours, in proportion to `scene` there.

        x ← x · (1 + G((y − e·x) / G(e·x)))        G: a Gaussian window,  e: the exposure

    Every plane's Σ e·x then equals its Σ y. Nothing crosses from a bright region into a dark
    one, as it would if the surplus were simply blurred and added.
    """
    # Where the prior left nothing at all, the photons still need somewhere to go.
    floor = np.float32(1e-6 * max(float(counts.values.mean()), 0) + 1e-20)
    scene = np.maximum(scene, floor)
    expected = counts.exposure * scene
    surplus = counts.values - expected
    surplus /= np.maximum(blur(expected, sigma_px), floor)
    scene *= np.maximum(1 + blur(surplus, sigma_px), 0)
    # A factor below zero was cut off, which leaves a little too much.
    counted, total = (
        a.sum(axis=(-2, -1), keepdims=True, dtype=np.float64)
        for a in (counts.values, counts.exposure * scene)
    )
    scale = np.divide(np.maximum(counted, 0), total, out=np.ones_like(total), where=total > 0)
    scene *= scale.astype(np.float32)
    return scene


def add_flux(scene: Floats, counts: Counts, sigma_px: float = FLUX_WINDOW_PX) -> Floats:
    """Make `scene` account for every photon in `counts`, near where it was counted.

    A few ADMM iterations leave dim regions too dark, by much the same amount throughout. So the
    smoothed residual is added first, and only what is then left over is rescaled.
    """
    window = partial(blur, sigma=sigma_px)
    # A bright spot's residual says nothing about its background, and must not spread over it.
    trust = 1 / (_DARK + blur(counts.exposure * np.maximum(scene, 0), _SPOT_PX))
    surplus = window(trust * (counts.values - counts.exposure * scene))
    exposure = window(trust * counts.exposure)
    scene = scene + surplus / np.maximum(exposure, 1e-6 * float(exposure.max()) + _TINY)
    return rescale_flux(np.maximum(scene, 0), counts, sigma_px)


def backproject_flux(
    scene: Floats, w: Floats, counts: Counts, h: Operator, window_px: float, damping: float
) -> Floats:
    """Share the surplus photons among the scene's pixels behind them, in proportion to `w`.

    x + w · Hᵀ(e · G(G(y − e · H x) / (G(e · H w) + damping))) / Hᵀe
    """
    exposure = counts.exposure
    lost = counts.values - exposure * h.forward(scene)
    room = blur(exposure * np.maximum(h.forward(w), 0), window_px) + damping
    share = h.adjoint(exposure * blur(blur(lost, window_px) / room, window_px))
    return np.asarray(scene + w * share / np.maximum(h.adjoint(exposure), 1e-3))


def flux_ratio(scene: Floats, counts: Counts, shift: float) -> float:
    """The factor that gives `scene`, which is raised by `shift`, the total of `counts`."""
    expected = float((counts.exposure * scene).sum(dtype=np.float64))
    counted = counts.values.sum(dtype=np.float64) + shift * counts.exposure.sum(dtype=np.float64)
    return max(float(counted), 0) / expected if expected > 0 else 1.0
