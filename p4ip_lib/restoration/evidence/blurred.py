"""Weigh a deconvolved scene against its counts, through the PSF."""

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur
from p4ip_lib.operators import Blur
from p4ip_lib.photons.counts import Counts
from p4ip_lib.psf.extent import cropped, fitted, reach

PSF_TOLERANCE = 0.05
"""No PSF matches its optics exactly, and bright data would show even a harmless difference."""
_HAZE_PX = 8.0
"""Misfit that is smoother than this may be light from outside the imaged volume."""
_CORE_LEVEL = 0.01
"""The PSF's core reaches down to this share of its peak."""
_DEEPEST_SPOT = 4
"""As a multiple of the PSF's depth, both at half their height."""
_STEP_WINDOW_PX = 6.0
_LONGEST_STEP = 50.0
"""Detail that the PSF passes more weakly than this is not made up for."""


def is_compact(weights: Floats, psf: Floats) -> bool:
    """Whether a sum with these `weights` along Z is shallow enough for a spot seen through `psf`.

    A wrong PSF leaves a misfit that is alike in all planes. Mending that would paint a column.
    """
    if psf.ndim < 3:
        return True
    depths = [np.count_nonzero(a > a.max() / 2) for a in (weights, psf.max(axis=(1, 2)))]
    return bool(depths[0] <= _DEEPEST_SPOT * depths[1])


def with_haze(counts: Counts, predicted: Floats) -> Floats:
    """Add to `predicted` photons the smooth part of what they miss."""
    misfit = blur(counts.values - counts.exposure * predicted, _HAZE_PX)
    return np.asarray(predicted + misfit / np.maximum(blur(counts.exposure, _HAZE_PX), 1e-3))


def source_of(change: Floats, psf: Floats) -> Floats:
    """The change to a (Z, Y, X) scene that shows as the compact `change` to its image.

    It is one step of steepest descent, as long as suits each neighbourhood. More steps would turn
    the noise of a spot's height into rings.
    """
    psf = fitted(psf, change.shape)
    core = cropped(psf, reach(psf, _CORE_LEVEL))
    optics = Blur(core, change.shape, "open")
    direction = optics.adjoint(change)
    wanted, reached = (
        blur(np.square(a).sum(axis=0) if psf.ndim == 3 else np.square(a), _STEP_WINDOW_PX)
        for a in (direction[optics.frame], optics.forward(direction))
    )
    step = wanted / (reached + wanted / _LONGEST_STEP + np.float32(1e-30))
    return np.asarray(direction[optics.frame] * step * np.float32(psf.sum() / core.sum()))
