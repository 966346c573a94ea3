"""How far a local sum of photons lies beyond chance."""

import math
from dataclasses import dataclass

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.photons.binning import pair_sums
from p4ip_lib.photons.counts import Noise

FALSE_PEAKS_PER_PX = 1e-8
"""How often noise alone may pass the test at one scale. All scales stay under one in 10⁷."""
_SKEWS, _TAIL_POWERS = (1.0, 1.5), (1.23, 1.99)
"""A pixel's skew as a multiple of Poisson's, and the power that fits a windowed sum's far tail.
They run from a photon counter to a PMT with exponential pulses, whose sums follow a gamma law."""
_BLOCK_LEVELS, _UNMEASURED_LEVELS = 5, 2
"""The variance is measured in blocks of 1, 2, 4, 8 and 16 pixels. Larger ones are too few."""
_MOST_SQUARE = 9.0
"""A block counts as at most this many typical ones, so a few events leave the mean alone."""
_QUIET_SHARE, _QUIET_SQUARE = 0.3, 0.148
"""This share of normal deviates have a square below that."""
_QUANTILE_VALUES = 2**14
_QUIET_MARGIN = 1.3
"""Such a quantile is less sure than a mean, so it overrules one only by this factor."""
_NORMAL_PHOTONS = 20
"""From this variance on, counts are near enough to normal for a quantile."""
_LEAST_EXCESS = 0.9
"""An estimated gain may be too high. The skew allows for that, down to this `excess`."""
_POISSON_EXCESS = 1.25
"""Noise that is stronger than this is not that of photons alone."""
_OUTLIER_SIGMAS = 10.0
"""A pixel further out than this tells of the scene, and not of the noise."""
_LEAST_PHOTONS = 0.02
"""No window is expected to be darker, so that one stray photon proves nothing."""


@dataclass(frozen=True)
class Chance:
    """The law of the noise in some planes: the detector's, or wider where the residual says so.

    So a wrong gain, stripes or a PMT's tall pulses raise the bar, and are not taken for light.
    """

    noise: Noise
    tail_power: float
    """The Tweedie power of a windowed sum: 1 is Poisson's law, and 2 the gamma law."""
    excess: tuple[float, ...]
    """The residual's variance over that of independent counts, in blocks of 1, 2, 4... pixels."""

    @classmethod
    def measure(cls, residual: Floats, expected: Floats, noise: Noise) -> "Chance":
        """Measure on a stack of planes. `expected` is the variance that the detector explains."""
        weight = 1 / (expected + 1)
        residual = residual * (residual * residual * weight < _OUTLIER_SIGMAS**2)
        squares = residual * residual * weight
        excess = [_total(squares) / (_total(expected * weight) + 1)]
        skew = _total(squares * residual * weight) / (_total(expected * weight * weight) + 1)
        scale = max(excess[0], _LEAST_EXCESS if noise.variance_error else 1)
        power = np.interp(skew / scale**2, _SKEWS, _TAIL_POWERS)
        excess[0] = min(excess[0], _widespread(squares, expected))
        for _ in range(1, _BLOCK_LEVELS):
            residual, expected = pair_sums(residual), pair_sums(expected)
            weight = 1 / (expected + 1)
            blocks = _total(expected * weight) + 1
            squares, mean = residual * residual * weight, max(excess[-1], 1.0)
            for _ in range(2):
                mean = _total(np.minimum(squares, _MOST_SQUARE * max(mean, 1))) / blocks
            mean = min(mean, _widespread(squares, expected))
            excess.append(mean / (1 + 2 * math.sqrt(2 / blocks)))  # less two standard errors
        for _ in range(_UNMEASURED_LEVELS):  # Stripes would go on growing like this.
            excess.append(excess[-1] + 2 * max(excess[-1] - max(excess[-2], 1), 0))
        return cls(noise, float(power), tuple(excess))

    def inflation(self, sigma_px: float) -> float:
        """The variance of a sum under a Gaussian window, over that of independent counts."""
        stated = 1 + self.noise.variance_error
        for correlation in (self.noise.correlation_y, self.noise.correlation_x):
            lags = enumerate(correlation, 1)
            stated *= max(1 + 2 * sum(c * math.exp(-((k / 2 / sigma_px) ** 2)) for k, c in lags), 1)
        # A denoiser takes up some of the noise at the window's own scale, so finer ones count too.
        sides, excess = 2 ** np.arange(len(self.excess)), np.maximum.accumulate(self.excess)
        return max(stated, float(np.interp(2 * math.sqrt(math.pi) * sigma_px, sides, excess)))

    def sigmas(self, seen: Floats, expected: Floats, exposure: Floats | float) -> Floats:
        """The normal deviate that is as unlikely as the rate `seen` where `expected` is true.

        `exposure` is what the window is worth, in pixels: the rate's variance is its mean over it.
        The deviate is the signed root of the deviance. Too few photons are judged by Poisson's
        law, or by the normal law where read noise or unexplained noise gives a longer tail.
        """
        shift = self.noise.read_variance
        mean = np.maximum((expected + shift) * exposure, _LEAST_PHOTONS).astype(np.float64)
        surplus = (seen - expected) * exposure / mean
        ratio, p = np.maximum(1 + surplus, 1e-9), self.tail_power
        more = ((ratio ** (2 - p) - 1) / (2 - p) - surplus) / (1 - p)
        is_normal = shift or max(self.excess) > _POISSON_EXCESS
        fewer = surplus**2 / 2 if is_normal else ratio * np.log(ratio) - ratio + 1
        deviance = 2 * mean * np.where(surplus > 0, more, fewer)
        return np.asarray(np.sign(surplus) * np.sqrt(np.maximum(deviance, 0)))


def threshold(false_peaks_per_px: float, sigma_px: float) -> float:
    """The deviate that peaks of noise, smoothed by `sigma_px`, exceed at this density.

    The density above z is z · exp(−z²/2) / ((2π)^1.5 · 2σ²), the Euler characteristic's.
    """
    scaled = max(1 / (false_peaks_per_px * (2 * math.pi) ** 1.5 * 2 * sigma_px**2), math.e)
    z = 4.0
    for _ in range(4):
        z = math.sqrt(2 * math.log(scaled * z))
    return z


def _widespread(squares: Floats, expected: Floats) -> float:
    """A bound on the variance, from the quiet part of the planes.

    Noise is everywhere. A misfit around one bright object must not hide the spots far from it.
    """
    lit = squares[expected > _NORMAL_PHOTONS]
    if 2 * lit.size <= squares.size:
        return math.inf
    return (
        _QUIET_MARGIN
        * float(np.quantile(lit[:: -(-lit.size // _QUANTILE_VALUES)], _QUIET_SHARE))
        / _QUIET_SQUARE
    )


def _total(values: Floats) -> float:
    return float(values.sum())
