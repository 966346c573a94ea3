"""Keep tuning from trusting a noise model that the photons contradict."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from p4ip_lib.arrays import Floats, spread
from p4ip_lib.methods.safety_net import SafetyNet
from p4ip_lib.photons.counts import Counts, Noise

_DOUBT = 0.3
"""The relative error of the variance that is then assumed, as for shared noise."""
_LEAST_LACK, _LACK_SIGMAS = 0.03, 3.0
_VOXELS = 2**19


def doubted(noise: Noise) -> Noise:
    """Return the same model, with a variance that may be far off."""
    return replace(noise, variance_error=max(noise.variance_error, _DOUBT))


def trusted_shifts(shifts: Floats, net: SafetyNet | None) -> Floats:
    """Noise that is new in each frame passes for motion, and its filter hides any real motion."""
    return np.zeros_like(shifts) if net and "slices" in net.symptoms else shifts


def is_too_quiet(crops: Sequence[Counts], noise: Noise) -> bool:
    """Whether a model that is taken to be exact states more noise than there surely is.

    Detail only adds to the differences within 2 × 2 pixels. A counter that cannot tell one photon
    from two leaves less there, and tuning would take the missing noise off each pixel as well.
    """
    if noise.variance_error or noise.inflation != 1:
        return False
    planes = [crop[at] for crop in crops for at in np.ndindex(crop.values.shape[:2])]
    lack = squares = stated = 0.0
    for index in spread(len(planes), max(_VOXELS // planes[0].values.size, 1)):
        rows, columns = (length // 2 * 2 for length in planes[index].values.shape)
        a, b, c, d = (planes[index][y:rows:2, x:columns:2] for y, x in np.ndindex(2, 2))
        light = a.values + b.values + c.values + d.values + np.float32(4 * noise.read_variance)
        whole = a.exposure + b.exposure + c.exposure + d.exposure == 4
        missing = whole * (light - np.square(a.values - b.values - c.values + d.values))
        lack += float(missing.sum(dtype=np.float64))
        squares += float(np.square(missing, dtype=np.float64).sum())
        stated += float((whole * light).sum(dtype=np.float64))
    return bool(lack > max(_LEAST_LACK * stated, _LACK_SIGMAS * squares**0.5))
