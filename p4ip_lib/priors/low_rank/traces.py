"""Remove white noise of variance one from time courses, without rounding off their onsets."""

import numpy as np
import scipy  # it loads each part when first used, and planning uses none

from p4ip_lib.arrays import Floats

_HAAR_LEVELS = 5
"""Means over 2⁵ frames hold 3% of the noise, and are left alone."""
_OUTLIER = 6.0
"""The square, in noise variances, from which a coefficient starts out among the large ones."""
_EM_STEPS = 2
_PAST = 0.7
"""The share that earlier frames have in a frame's value. At 0.5 a faint transient starts to rise
a frame early by more than a tenth of its height; 0.7 prevents that, and costs 0.1 dB."""
_SPECTRUM_BINS = 5
"""Neighbouring frequencies over which a trace's power is averaged."""
_SMOOTH_POWER = 2.0
"""Power, in units of the noise's, below which a frequency is dropped: twice its scatter above 1."""

_Estimate = tuple[Floats, Floats]
"""Denoised rows, and how much of its own noise each row keeps: the mean of ∂estimate/∂input."""


def denoise_traces(traces: Floats) -> _Estimate:
    """Denoise each row, and say what share of its noise it keeps.

    Three estimates suit steps, single-frame spikes and smooth change. Each row gets the mixture
    with the least error by Stein's unbiased risk estimate.
    """
    return _mixed(traces, _mixed(traces, _steps(traces), _spikes(traces)), _waves(traces))


def _mixed(traces: Floats, first: _Estimate, second: _Estimate) -> _Estimate:
    change, freedom = second[0] - first[0], second[1] - first[1]
    gain = np.vecdot(change, traces - first[0]) - traces.shape[1] * freedom
    share = np.clip(gain / (np.vecdot(change, change) + 1e-9), 0, 1)
    return first[0] + share[:, None] * change, first[1] + share * freedom


def _spikes(traces: Floats) -> _Estimate:
    baseline = np.median(traces, axis=1, keepdims=True)
    shrunk, kept = _shrink(traces - baseline, 1.0)
    return shrunk + baseline, kept


def _steps(traces: Floats) -> _Estimate:
    """Shrink the details of the undecimated Haar transform."""
    frames = traces.shape[1]
    levels = min(max(frames.bit_length() - 2, 0), _HAAR_LEVELS)
    margin = 2**levels // 2
    means = np.pad(traces, [(0, 0), (margin, margin)], "symmetric")
    details, kept = [], np.full(len(traces), 0.5**levels, np.float32)
    for level in range(levels):
        late, early, variance = means[:, 2**level :], means[:, : -(2**level)], 0.5 ** (level + 1)
        detail, share = _shrink(0.5 * (late - early), variance)
        details.append(detail)
        kept += variance * share
        means = 0.5 * (late + early)
    for level in reversed(range(levels)):
        step, detail = 2**level, details[level]
        finer = np.zeros((len(means), means.shape[1] + step), np.float32)
        late, early = means + detail, means - detail
        finer[:, step:] = late
        finer[:, :-step] = early
        finer[:, step:-step] += _PAST * (late[:, :-step] - early[:, step:])
        means = finer
    return means[:, margin : margin + frames], kept


def _waves(traces: Floats) -> _Estimate:
    """A Wiener filter with the trace's own spectrum."""
    spectrum = scipy.fft.dct(traces, norm="ortho")
    energy = np.square(spectrum)
    power = np.maximum(scipy.ndimage.uniform_filter1d(energy, _SPECTRUM_BINS), _SMOOTH_POWER)
    gain = 1 - np.square(_SMOOTH_POWER / power)
    slope = gain + (gain > 0) * (1 - gain) * energy * (4 / _SPECTRUM_BINS) / power
    return scipy.fft.idct(spectrum * gain, norm="ortho"), slope.mean(axis=1)


def _shrink(values: Floats, variance: float) -> _Estimate:
    """The posterior mean, where each row is a mixture of two Gaussians that EM fits to it."""
    count = values.shape[1]
    energy = np.square(values) / np.float32(variance)
    total = energy.sum(axis=1, keepdims=True)
    large = (energy > _OUTLIER).astype(np.float32)
    for _ in range(_EM_STEPS):
        members, theirs = large.sum(axis=1, keepdims=True), np.vecdot(large, energy)[:, None]
        share = np.clip(members / count, 0.5 / count, 0.5)
        narrow = np.maximum((total - theirs) / np.maximum(count - members, 1), 1)
        # One imagined member of three deviations keeps a row without large values defined.
        wide = np.maximum((theirs + 9) / (members + 1), 3 * narrow)
        gap = 1 / narrow - 1 / wide
        large = np.exp(np.maximum(energy * (-0.5 * gap), -30))
        large *= (1 - share) / share * np.sqrt(wide / narrow)
        large = 1 / (1 + large)
    gain = (1 - 1 / narrow) + gap * large
    switching = np.vecdot(large * (1 - large), energy) * np.square(gap[:, 0]) / count
    return values * gain, gain.mean(axis=1) + switching
