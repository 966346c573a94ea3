"""Counts as the safety net sees them: images with the axes depth, Y and X, and no holes."""

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.photons.counts import Counts, Noise
from p4ip_lib.photons.rates import filled_rate

_FILLING_PX = (48, 12, 3)
_TRACE = 0.003  # of a valid pixel's exposure: what a window sees from three σ inside a hole


def stacks_of(counts: Counts, depth: str) -> list[Counts]:
    """Return views of T, Z, Y, X `counts` that run along `depth`; without one, single planes."""
    frames, planes = counts.values.shape[:2]
    if depth == "T":
        return [counts[:, z] for z in range(planes)]
    if depth == "Z":
        return [counts[t] for t in range(frames)]
    return [counts[t, z : z + 1] for t, z in np.ndindex(frames, planes)]


def evened(counts: Counts) -> Floats:
    """Return the photons at one exposure throughout, so that a hole's edge is no detail."""
    exposure, most = counts.exposure, float(counts.exposure.max())
    if exposure.min() == most:
        return counts.values
    total = float(exposure.sum(dtype=np.float64))
    mean = float(counts.values.sum(dtype=np.float64)) / total
    typical, image = np.float32(total / np.count_nonzero(exposure)), counts.values.copy()
    for at, plane in enumerate(image):
        around = filled_rate(counts[at], mean, _FILLING_PX, _TRACE * most)
        plane += (typical - exposure[at]) * around
    return image


def modelled_variance(counts: Counts, noise: Noise) -> float:
    """Return the mean variance of a pixel, as the detector's model has it."""
    light, exposure = (float(a.mean(dtype=np.float64)) for a in (counts.values, counts.exposure))
    return max(light + noise.read_variance * exposure, 1e-6)
