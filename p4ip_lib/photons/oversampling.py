"""Bin a plane whose pixels are much finer than anything that it shows.

The priors look at patches of a few pixels. Where the smallest structure is wider than those, they
do better on blocks. The thresholds were set on enlarged `tools.specimens`.
"""

from collections.abc import Sequence

import numpy as np

from p4ip_lib.filters import blur
from p4ip_lib.photons.binning import bin_counts
from p4ip_lib.photons.counts import Counts, Noise, anscombe
from p4ip_lib.photons.held_out import best_blur_px, blurred
from p4ip_lib.photons.rates import bright_level

_LEAST_PHOTONS = 2.0
"""In dimmer light the best blur is wide for want of photons, whatever the scene."""
_BLUR_PER_BLOCK = 2.0
"""The best blur is to stay this many blocks wide."""
_MOST_BINNING = 4
_EMPTY_PX = 20.0
"""A wider best blur finds no scene at all, and so says nothing of how fine one would be."""
_SCENE_SHARE = 0.1
_SPOT_WIDTHS_PX = (0.5, 1.0, 2.0)
_POINT = np.pad(np.ones((1, 1), np.float32), 8)
_SPOT_SIGMAS = 5.0
"""Chance reaches this at one place in three million."""


def oversampling(crops: Sequence[Counts], noise: Noise) -> int:
    """Return the factor that these single planes can be binned by at no loss."""
    planes = [crop[0, 0] for crop in crops if crop.exposure.all()]
    shifted = [Counts(plane.shifted(noise), plane.exposure) for plane in planes]
    if bright_level(shifted) < _LEAST_PHOTONS * noise.inflation:
        return 1
    # Shared noise is nearly white between pairs of pixels.
    step = 1 if noise.inflation == 1 else 2
    blocks = [bin_counts(plane, step) for plane in shifted]
    rates = [(each.values / each.exposure, each.exposure / noise.inflation) for each in blocks]
    sigma_px = step * best_blur_px(rates)
    factor = min(int(sigma_px / _BLUR_PER_BLOCK), _MOST_BINNING)
    if factor < 2 or sigma_px > _EMPTY_PX or any(_has_spots(p, noise, sigma_px) for p in shifted):
        return 1
    return factor if any(_has_scene(plane, noise, sigma_px) for plane in shifted) else 1


def _has_scene(shifted: Counts, noise: Noise, sigma_px: float) -> bool:
    """Tell whether much of the plane varies. One faint spot also narrows the best blur."""
    worth = 4 * np.pi * sigma_px**2 * float(shifted.exposure.mean()) / max(noise.inflation, 1)
    scores = anscombe(blurred(shifted, sigma_px) * worth)
    return bool(np.quantile(np.abs(scores - np.median(scores)), 1 - _SCENE_SHARE) > _SPOT_SIGMAS)


def _has_spots(shifted: Counts, noise: Noise, sigma_px: float) -> bool:
    """Tell whether anything small stands out. However few, spots must keep their width."""
    around = blurred(shifted, sigma_px)
    for width in _SPOT_WIDTHS_PX:
        # The window holds the photons of this many pixels, except at the edge, which is mirrored.
        worth = shifted.exposure / max(noise.inflation, 1) / np.square(blur(_POINT, width)).sum()
        scores = anscombe(blurred(shifted, width) * worth) - anscombe(around * worth)
        edge = int(2 * width)
        if scores[edge:-edge, edge:-edge].max(initial=0) > _SPOT_SIGMAS:
            return True
    return False
