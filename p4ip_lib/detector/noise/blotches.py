"""Find the second, wider layer of shared noise that a colour camera's demosaicing leaves.

Demosaicing takes fine detail from all pixels, and colour from a wide neighbourhood. The colour's
noise forms blotches at the very scale of the specimen, so only the flattest areas show it. There,
the spectrum is fitted as fine noise + blotches + specimen: the blotches level off towards zero
frequency, where a specimen grows ever steeper.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.detector.model import Detector
from p4ip_lib.detector.noise.spectra import cut_windows, noise_of

_SIDE = 32
_FEWEST_WINDOWS, _MOST_WINDOWS = 100, 1024
_FLATTEST_SHARE = 0.15
_RINGS = np.array([0.02, 0.04, 0.06, 0.08, 0.1, 0.125, 0.15, 0.18, 0.21])
"""In cycles a pixel. Further out, the fine noise is no longer level."""
_CYCLES = np.hypot(*np.indices((_SIDE, _SIDE))) / (2 * _SIDE)
_RING = np.digitize(_CYCLES, _RINGS)
_EVEN = np.indices((_SIDE, _SIDE)).sum(axis=0) % 2 == 0
_SHOWING_RINGS = 4
"""The innermost rings, in which a specimen can outshine the noise."""
_WIDTHS_PX = (1.6, 2.0, 2.5)
"""The σ of the blotches' autocorrelation."""
_SPECIMEN_EXPONENT = -2.5
_LEAST_RISE, _MOST_RISE = 0.35, 6.0
"""Blotches, over the fine noise at zero frequency. Less is no matter, and more is the specimen."""
_LAGS = 8


def with_blotches(detector: Detector, planes: Sequence[Floats]) -> Detector:
    """Add the blotches in frames or pairs of frames, (frames, Y, X), to the shared noise."""
    means, power = _spectra(planes)
    if len(means) < _FEWEST_WINDOWS or not _rise(means, power, detector)[0]:
        return detector
    detector = _with_own_slope(detector, means, power)
    rise, width = _rise(means, power, detector, confirmed=True)
    lags = np.arange(1, _LAGS + 1)
    wide = np.exp(-0.5 * np.square(lags / width))
    fine = [
        np.pad(c, (0, _LAGS - len(c))) for c in (detector.correlation_y, detector.correlation_x)
    ]

    def mixed(share: float) -> list[Floats]:
        return [each + share * (wide - each) for each in fine]

    def inflation(share: float) -> float:
        return float(np.prod([1 + 2 * each.sum() for each in mixed(share)]))

    # The correlation stays a product of two. It is widened until it has the power at zero.
    stronger = 1 + rise * inflation(0) / inflation(1)
    shares = np.linspace(0, 1, 21)
    share = np.interp(inflation(0) * (1 + rise) / stronger, [inflation(s) for s in shares], shares)
    by_y, by_x = (tuple(each.round(3).tolist()) for each in mixed(float(share)))
    return replace(
        detector,
        gain=detector.gain * stronger,
        read_noise=detector.read_noise * stronger**0.5,
        correlation_y=by_y,
        correlation_x=by_x,
    )


def _spectra(planes: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Return the means and the squared cosine coefficients of evenly spread windows."""
    from scipy import fft

    windows = cut_windows(planes, _SIDE, _SIDE // 2, _MOST_WINDOWS).astype(np.float64)
    cosines = fft.dctn(noise_of(windows), axes=(1, 2), norm="ortho")
    return windows.mean(axis=(1, 2, 3)), np.square(cosines)


def _with_own_slope(detector: Detector, means: Floats, power: Floats) -> Detector:
    """Let the noise grow with brightness as the blotches do, which hold the channel's photons."""
    levels = power[:, (_RING > _SHOWING_RINGS) & (len(_RINGS) - 1 > _RING)].mean(axis=1)
    bands = np.array_split(np.argsort(means, kind="stable"), 8)
    xs, ys = (np.array([np.median(each[band]) for band in bands]) for each in (means, levels))
    dark, least, slope = float(xs[0]), float(ys[0]), float(np.polyfit(xs, ys, 1)[0])
    variance = float(detector.variance(np.array(dark)))
    light = max(dark - detector.offset, 1e-30)
    gain = float(
        np.clip(slope * variance / least, detector.gain, max(variance / light, detector.gain))
    )
    return replace(detector, gain=gain, read_noise=max(variance - gain * light, 0) ** 0.5)


def _rise(
    means: Floats, power: Floats, detector: Detector, confirmed: bool = False
) -> tuple[float, float]:
    """Return the blotches' power at zero frequency over the model's, and their width.

    The specimen's term also takes some of the blotches, so it only decides whether there are any.
    """
    from scipy.optimize import nnls

    inflation = (1 + 2 * sum(detector.correlation_y)) * (1 + 2 * sum(detector.correlation_x))
    power = power / (inflation * detector.variance(means) + 1e-30)[:, None, None]
    # Choosing the windows for half of the cosines by the other half favours no quiet noise.
    flattest = np.zeros((_SIDE, _SIDE))
    for half in (_EVEN, ~_EVEN):
        structure = power[:, ~half & (_RING > 0) & (_RING <= _SHOWING_RINGS + 1)].mean(axis=1)
        flat = np.argsort(structure, kind="stable")[: int(_FLATTEST_SHARE * len(power))]
        flattest[half] = power[flat].mean(axis=0)[half]
    cycles, rings = (
        np.array([each[ring == _RING].mean() for ring in range(1, len(_RINGS))])
        for each in (_CYCLES, flattest)
    )
    fits = []
    for width in _WIDTHS_PX:
        terms = [np.ones_like(cycles), np.exp(-2 * np.square(np.pi * width * cycles))]
        terms += [] if confirmed else [cycles**_SPECIMEN_EXPONENT]
        sizes, misfit = nnls(np.transpose(terms / rings), np.ones_like(rings))
        fits.append((misfit, float(sizes[:2].sum() - 1), width))
    _, rise, width = min(fits)
    believed = confirmed or _LEAST_RISE < rise < _MOST_RISE
    return float(np.clip(rise, 0, _MOST_RISE)) * believed, width
