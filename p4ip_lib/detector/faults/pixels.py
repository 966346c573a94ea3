"""Pixels with an offset or a noise of their own, as in an sCMOS camera, found from a movie."""

from collections.abc import Iterator

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.detector.faults.shot_noise import bends, fine_power, shot_noise_of
from p4ip_lib.detector.model import Detector
from p4ip_lib.detector.neighbours import local_mean, moments
from p4ip_lib.filters import blur

FEWEST_FRAMES = 8
_LEAST_OFFSET_SHARE = 0.15
"""Of the variance that noise leaves in the frames' mean."""
_WHITE_RATIO, _SPECIMEN_RATIO = 4.0, 12.0
"""Offsets have the same power at every scale. A specimen has far more at two pixels than at one."""
_MEDIAN_SQUARE = 0.455
"""Of a normal deviate."""
_FINE_CYCLES = 0.25
_BANDS_PX = (0.8, 1.6, 3.2, 6.4)
_NOISY_RATIO = 3.0
"""Times the neighbours' variance."""
_FEWEST_NOISY = 10
_NOISY_SIGMAS = 1.5
"""Standard errors from which a pixel's variance is believed, once some are known to be noisy."""


def find_pixel_offsets(frames: Floats) -> float:
    """Return the standard deviation of the pixels' own offsets in consecutive frames, or zero."""
    still = frames.mean(axis=0)
    changes = (frames - still) / np.float32(np.sqrt(len(frames) - 1))

    def excess(step: int) -> tuple[float, float]:
        mean, rest = still[::step, ::step], changes[:, ::step, ::step]
        powers = fine_power(mean), fine_power(rest[:4])
        noise = float(powers[1].mean())
        # The median holds no sharp spot, and the mean no bias from noise that is not normal.
        typical = float(np.median(powers[0])) / _MEDIAN_SQUARE
        return min(float(powers[0].mean()), typical) - noise, noise

    (fine, noise), (coarser, _) = excess(1), excess(2)
    least = noise * max(_LEAST_OFFSET_SHARE, 16 / np.sqrt(still.size))
    if not (fine > least > 0 and coarser < _WHITE_RATIO * fine):
        return 0.0
    # Noise that carries over from frame to frame also stays in their mean, but not to the end.
    first, *_, last = (bends(part.mean(axis=0)) for part in np.array_split(frames, 4))
    if np.mean(first * last) < fine / 2:
        return 0.0
    fine -= max(coarser - fine, 0) / (_SPECIMEN_RATIO - 1)
    cycles = np.hypot.outer(np.fft.fftfreq(len(still)), np.fft.rfftfreq(still.shape[1]))
    detail = np.fft.irfft2(np.fft.rfft2(still) * (cycles > _FINE_CYCLES), still.shape)
    shot = shot_noise_of(detail, frames, frames - still)
    return fine**0.5 if shot.is_added or shot.is_multiplied else 0.0


def pixel_offsets(frames: Floats, spread: float) -> Floats:
    """Estimate each pixel's offset. At each scale it gets its share of the local power."""
    finer, point = frames.mean(axis=0), np.pad(np.ones((1, 1), np.float32), 32)
    still, unit, offsets = finer, point, np.zeros_like(finer)
    for sigma in _BANDS_PX:
        coarser, spot = blur(still, sigma), blur(point, sigma)
        band, expected = finer - coarser, spread**2 * float(np.square(unit - spot).sum())
        offsets += band * (expected / np.maximum(blur(np.square(band), 3 * sigma), expected))
        finer, unit = coarser, spot
    return np.asarray(offsets - offsets.mean())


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
