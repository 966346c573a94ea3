"""Changes that are too faint for low rank, which must find a footprint before it finds a trace.

Here the still image gives the footprints: what stands out in it may brighten and fade.

    change[t] = footprints · activity[t],    with the activity smooth in space

At each place the activity is a Gauss–Markov process in time, of unknown strength and duration. The
estimate is its posterior mean, under a prior on those two that is fitted to the whole field by EM.
"""

import numpy as np
import scipy  # it loads each part when first used, and planning uses none

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur, double
from p4ip_lib.photons.binning import pair_sums

_STARVED_PHOTONS = 0.3
"""A pixel and frame. With more, low rank leaves less than 0.05 dB to gain."""
_SHARED_PX = 4.0
"""The σ over which pixels share their activity: about a cell."""
_SURROUND_PX, _SURROUND_SHARE = 10.0, 0.7
"""A footprint is what the still image has beyond this share of a blur this wide."""
_VARIANCES = (0.02, 0.08, 0.3, 1.2)
_DURATIONS_FRAMES = (3.0, 8.0, 24.0)
_EM_STEPS = 10
"""They start from even odds of any activity. Many more would fit the noise."""


def is_starved(still: Floats, deviation: Floats, inflation: float) -> bool:
    """Whether a frame shows the pattern of `still` no better than a few photons would."""
    level = float(np.square(still - still.mean()).mean() / np.square(deviation).mean())
    return level < _STARVED_PHOTONS * inflation


def add_activity(
    changes: Floats, leftover: Floats, still: Floats, deviation: Floats, inflation: float
) -> None:
    """Add to the (T, Y, X) `changes` the activity in what they leave over.

    Both are in units of each pixel's noise, whose `deviation` is in the units of `still`.
    `inflation` is that of `Noise`.
    """
    footprints = np.maximum(still - _SURROUND_SHARE * blur(still, _SURROUND_PX), 0) / deviation
    sigma, squares = _SHARED_PX / 2, pair_sums(np.square(footprints))
    # The square of a Gaussian window is a narrower one.
    spread = np.sqrt(blur(squares, sigma / 2**0.5) / (4 * np.pi * sigma**2) + 1e-12)
    response = blur(squares, sigma) / spread + 1e-6
    scores = np.array([blur(pair_sums(footprints * frame), sigma) for frame in leftover])
    scores /= spread
    spectrum = scipy.fft.dct(scores, axis=0, norm="ortho", overwrite_x=True)
    _shrink(spectrum, np.square(response), inflation)
    spectrum /= response
    activity = scipy.fft.idct(spectrum, axis=0, norm="ortho", overwrite_x=True)
    for change, coarse in zip(changes, activity, strict=True):
        change += footprints * double(coarse, still.shape)


def _shrink(spectrum: Floats, seen: Floats, inflation: float) -> None:
    """Filter cosines along time, in place. An activity of one would have the power `seen`."""
    frames = len(spectrum)
    edges = np.unique(np.geomspace(1, max(frames // 2, 2), 9).round().astype(int))
    bands = list(map(slice, edges, edges[1:]))
    # Nothing faster is sought, so it shows the noise.
    noise = np.maximum(blur(np.square(spectrum[edges[-1] :]).mean(axis=0), 4.0), inflation)
    energies = np.array([np.square(spectrum[band]).sum(axis=0) for band in bands]) / noise
    sizes = np.diff(edges).astype(np.float32)[:, None, None]
    kinds = [np.zeros_like(sizes)] + [
        variance
        * np.reshape([_markov(frames, duration)[band].mean() for band in bands], (-1, 1, 1))
        for variance in _VARIANCES
        for duration in _DURATIONS_FRAMES
    ]

    def total(kind: Floats) -> Floats:
        return np.asarray(1 + kind * (seen / noise))

    costs = np.array([(energies / v + sizes * np.log(v)).sum(axis=0) for v in map(total, kinds)])
    likelihoods = np.exp(np.maximum((costs.min(axis=0) - costs) / 2, -30))
    prior = np.full((len(kinds), 1, 1), 1, np.float32)
    prior[0] = len(kinds) - 1
    for _ in range(_EM_STEPS):
        posterior = prior * likelihoods
        posterior /= posterior.sum(axis=0)
        prior = posterior.mean(axis=(1, 2), keepdims=True) + np.float32(1e-6)
    gains = 1 - np.sum([p / total(kind) for p, kind in zip(posterior, kinds, strict=True)], axis=0)
    spectrum[0] = spectrum[edges[-1] :] = 0
    for band, gain in zip(bands, gains, strict=True):
        spectrum[band] *= gain


def _markov(frames: int, duration: float) -> Floats:
    """The power of each cosine in a process of variance one, whose memory fades exponentially."""
    kept, angles = np.exp(-1 / duration), np.pi * np.arange(frames) / frames
    return np.asarray((1 - kept**2) / (1 + kept**2 - 2 * kept * np.cos(angles)), np.float32)
