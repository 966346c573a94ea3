"""Measured photons, with what the likelihood needs to know about them."""

from dataclasses import dataclass, replace

import numpy as np

from p4ip_lib.arrays import Floats

_LEAST_INFLATION = 0.1
"""Along one axis. Estimated negative correlations could otherwise cancel all noise."""


@dataclass(frozen=True)
class Noise:
    """How one channel's noise departs from that of ideal photon counts."""

    read_variance: float = 0.0
    """Variance of the Gaussian read noise of one input pixel, in photons squared."""
    correlation_y: tuple[float, ...] = ()
    """Correlation of the noise between pixels 1, 2, ... rows apart."""
    correlation_x: tuple[float, ...] = ()
    """Correlation of the noise between pixels 1, 2, ... columns apart."""
    variance_error: float = 0.0
    """The relative standard error of the variance, where the detector was only estimated."""

    @property
    def inflation(self) -> float:
        """How many times the correlation raises the variance of a sum over many pixels."""
        rows, columns = (1 + 2 * sum(lags) for lags in (self.correlation_y, self.correlation_x))
        return max(rows, _LEAST_INFLATION) * max(columns, _LEAST_INFLATION)

    def binned(self, factor: int) -> "Noise":
        """The noise of sums over blocks, which share less of it than pixels do."""
        by_y, by_x = (_between_blocks(c, factor) for c in (self.correlation_y, self.correlation_x))
        return replace(self, correlation_y=by_y, correlation_x=by_x)

    @property
    def passband_inflation(self) -> float:
        """`inflation` at the low frequencies that a PSF passes, never taken to be below one."""
        return max((1 + 2 * sum(self.correlation_y)) * (1 + 2 * sum(self.correlation_x)), 1.0)


@dataclass(frozen=True)
class Counts:
    """Photons with mean `exposure * scene`. Read noise makes them fractional, or negative."""

    values: Floats
    """Zero wherever `exposure` is."""
    exposure: Floats
    """How many valid input pixels each value sums: 1 unbinned, 0 where it is masked."""

    @classmethod
    def of(cls, photons: Floats) -> "Counts":
        """Wrap unbinned photons, in which NaN marks a missing pixel."""
        valid = ~np.isnan(photons)
        values = photons if valid.all() else np.where(valid, photons, 0)
        return cls(values.astype(np.float32), valid.astype(np.float32))

    def __getitem__(self, index: int | slice | tuple[int | slice, ...]) -> "Counts":
        return Counts(self.values[index], self.exposure[index])

    def shifted(self, noise: Noise) -> Floats:
        """Add the read variance, so that the variance equals the mean, as for Poisson counts."""
        return self.values + np.float32(noise.read_variance) * self.exposure


def anscombe(photons: Floats, read_variance: float = 0.0) -> Floats:
    """The generalised Anscombe transform, 2√(y + 3/8 + read variance), whose noise has σ = 1."""
    return np.asarray(2 * np.sqrt(np.maximum(photons + (3 / 8 + read_variance), 0)))


def _between_blocks(correlation: tuple[float, ...], factor: int) -> tuple[float, ...]:
    if factor == 1 or not correlation:
        return correlation
    pairs = np.convolve(np.ones(factor), np.ones(factor))
    shared = np.convolve([*correlation[::-1], 1, *correlation], pairs)
    lags = shared[shared.size // 2 :: factor]
    return tuple((lags[1:] / lags[0]).tolist())
