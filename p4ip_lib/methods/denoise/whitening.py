"""Filter a plane so that noise which neighbours share becomes white, and undo that."""

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur
from p4ip_lib.photons.counts import Noise
from p4ip_lib.photons.thinning import power

_LEAST_POWER = 0.15
"""No frequency is taken to be quieter than this along an axis, since that is an estimate."""
_CELLS = 32
"""Along each axis of the spectrum. They are averaged with those around them."""
_RINGS = 11
"""Each is two cells wide. What lies beyond them, the denoisers drop whatever its strength."""
_RISE, _RISE_SIGMAS = 0.05, 2.0


def whitened(rate: Floats, exposure: Floats | float, noise: Noise) -> tuple[Floats, Floats | None]:
    """Return the plane, with its mean kept, and the gain of each cosine if any has changed.

    `exposure` is what a pixel of the result is worth.
    """
    if not (noise.correlation_y or noise.correlation_x):
        return rate, None
    from scipy import fft

    by_y, by_x = (
        np.maximum(power(correlation, np.arange(length) / (2 * length)), _LEAST_POWER)
        for correlation, length in zip(
            (noise.correlation_y, noise.correlation_x), rate.shape, strict=True
        )
    )
    cosines = fft.dctn(rate, norm="ortho")
    gain = np.sqrt(np.outer(by_y[0] / by_y, by_x[0] / by_x), dtype=np.float32)
    variance = float((rate / exposure).mean(dtype=np.float64))
    if min(rate.shape) >= _CELLS and variance > 0:
        excess = _excess(np.square(cosines * gain) / np.float32(variance))
        gain = np.maximum(gain / np.sqrt(excess), np.minimum(gain, 1))
    return fft.idctn(cosines * gain, norm="ortho"), gain


def coloured(white: Floats, gain: Floats | None) -> Floats:
    """Undo `whitened`."""
    if gain is None:
        return white
    from scipy import fft

    return np.asarray(fft.idctn(fft.dctn(white) / gain))


def _excess(spectrum: Floats) -> Floats:
    """By how much whitening has overshot, given its power in units of the stated noise.

    A specimen's power falls with frequency. So from the first ring that a later one exceeds, all
    is noise. Denoisers would keep it as detail, were it stronger than they are told.
    """
    spectrum[0, 0] = 0
    rows, columns = (np.arange(length) * _CELLS // length for length in spectrum.shape)
    cells = (rows[:, None] * _CELLS + columns).ravel()
    means = np.bincount(cells, spectrum.ravel()) / np.bincount(cells)
    levels = np.maximum(blur(means.reshape(_CELLS, _CELLS), 1.0), 1)
    rings = np.hypot(*np.indices(levels.shape) + 0.5) // 2
    typical = np.array([np.median(levels[rings == ring]) for ring in range(_RINGS)])
    chance = np.sqrt(2 * _CELLS**2 / (4 * np.pi * spectrum.size))
    limits = typical * (1 + _RISE + _RISE_SIGMAS * chance)
    exceeded = (ring for ring in range(1, _RINGS) if typical[ring:].max() > limits[ring])
    excess = np.where(rings >= next(exceeded, np.inf), levels, 1)
    return np.asarray(excess[np.ix_(rows, columns)])
