"""Pixels with a noise of their own, as in an sCMOS camera, found from a movie."""

from collections.abc import Iterator

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.detector.model import Detector
from p4ip_lib.detector.neighbours import local_mean, moments

FEWEST_FRAMES = 8
_NOISY_RATIO = 3.0
"""Times the neighbours' variance."""
_FEWEST_NOISY = 10
_NOISY_SIGMAS = 1.5
"""Standard errors from which a pixel's variance is believed, once some are known to be noisy."""


def have_own_noise(frames: Floats, detector: Detector) -> bool:
    """Tell whether the pixels that are noisiest in the first frames are so in the last ones too."""
    halves = np.array_split(frames, 2)
    first, second = (_beyond_neighbours(*moments(iter(half)), detector) for half in halves)
    noisiest = (first[0] > _NOISY_RATIO * first[1]) & (first[1] > 0) & (second[1] > 0)
    again = second[0] > _NOISY_RATIO * second[1]
    chance, both = noisiest.sum() * again.mean(), int((noisiest & again).sum())
    return bool(both > max(_FEWEST_NOISY, 2 * chance + 4 * np.sqrt(chance)))


def excess_variance(frames: Iterator[Floats], count: int, detector: Detector) -> Floats:
    """Return the variance that each pixel has beyond its neighbours', and beyond chance."""
    variance, usual = _beyond_neighbours(*moments(frames), detector)
    # The cube root of a variance is nearly normal (Wilson and Hilferty, 1931).
    chance = usual * (1 + _NOISY_SIGMAS * np.sqrt(2 / 9 / (count - 1))) ** 3
    return np.where(variance > chance, variance - usual, 0).astype(np.float32)


def _beyond_neighbours(mean: Floats, variance: Floats, detector: Detector) -> tuple[Floats, Floats]:
    """Return each pixel's variance, and what its neighbours and its own light would explain."""
    return variance, local_mean(variance) + detector.gain * np.maximum(mean - local_mean(mean), 0)


def calm_noisy_pixels(planes: Floats, excess: Floats, detector: Detector) -> Floats:
    """Draw each noisy pixel towards its neighbours, leaving it the weight that its noise earns."""
    around = local_mean(planes)
    usual = detector.variance(around)
    return np.asarray(
        planes - (planes - around) * (excess / (excess + usual + 1e-30)), planes.dtype
    )
