"""Split measured photons into two independent images of the same scene."""

from dataclasses import dataclass, replace

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur
from p4ip_lib.photons.counts import Counts, Noise

# The share of photons that is kept. Holding more out makes a comparison less noisy, and keeping
# more makes the thinned image more like the one that will be restored.
KEEP_TO_CHOOSE = 0.8  # between a few coarse settings, which a fifth less light does not reorder
KEEP_TO_PROBE = 0.85  # how an estimate follows its own noise, which needs a small change
KEEP_TO_SCORE = 0.9  # for the error that is reported, which should be that of the result
_LONE_PULSE = (0.99, 1.21)  # the photons that a lit pixel holds on average, up to 0.4 a pixel


@dataclass(frozen=True)
class Split:
    """Two independent views of one scene, each with the exposure that was given."""

    kept: Counts
    """Has mean `keep * scene`. Restore it with `noise`, then divide by `keep`."""
    held_out: Floats
    """Scaled to the mean of the whole counts."""
    noise: Noise
    keep: float


def thin(counts: Counts, noise: Noise, keep: float, rng: np.random.Generator) -> Split:
    """Keep each photon with probability `keep`.

    Analogue data hold no single photons. They are recorrupted instead (Pang et al., CVPR 2021):
    both shares get opposite draws of noise like the detector's, which leaves them uncorrelated.
    That noise is normal, and far from sparse pulses' own, so those are kept or held out whole.
    """
    values = counts.values
    if is_discrete(counts, noise):
        kept = np.zeros_like(values)
        lit = values > 0
        kept[lit] = rng.binomial(values[lit].astype(np.int64), keep)
    elif _are_counted_pulses(values, noise):
        kept, lit = np.zeros_like(values), values > 0
        pulses = np.maximum(np.rint(values[lit]), 1)
        kept[lit] = values[lit] * rng.binomial(pulses.astype(np.int64), keep) / pulses
    else:
        variance = keep * (1 - keep) * np.maximum(blur(counts.shifted(noise), 1.0), 0)
        variance *= counts.exposure > 0
        kept = keep * values + np.sqrt(variance) * unit_noise(values.shape, noise, rng)
    fewer = replace(noise, read_variance=keep * noise.read_variance)
    return Split(Counts(kept, counts.exposure), (values - kept) / (1 - keep), fewer, keep)


def is_discrete(counts: Counts, noise: Noise) -> bool:
    """Whether the values are whole, independent photons."""
    values = counts.values
    return noise == Noise() and bool(values.min() >= 0 and (values == np.rint(values)).all())


def _are_counted_pulses(values: Floats, noise: Noise) -> bool:
    """Whether dim values are whole photons, but for a small allowance for those that coincide."""
    if noise.read_variance or noise.correlation_y or noise.correlation_x or values.min() < 0:
        return False
    lit = values[values > 0]
    dim = lit[lit < 1.5]
    lone = np.count_nonzero((dim > _LONE_PULSE[0]) & (dim < _LONE_PULSE[1]))
    return bool(lone > max(0.9 * dim.size, 0.05 * lit.size))


def unit_noise(shape: tuple[int, ...], noise: Noise, rng: np.random.Generator) -> Floats:
    """Gaussian noise of variance one, correlated between neighbours as the detector's is."""
    field: Floats = rng.standard_normal(shape, np.float32)
    for axis, correlation in ((-2, noise.correlation_y), (-1, noise.correlation_x)):
        if correlation:
            gain = np.sqrt(power(correlation, np.fft.rfftfreq(shape[axis])))
            spectrum = np.fft.rfft(field, axis=axis) * gain.reshape(-1, *[1] * (-1 - axis))
            field = np.fft.irfft(spectrum, shape[axis], axis).astype(np.float32)
    return field


def power(correlation: tuple[float, ...], cycles_per_px: Floats) -> Floats:
    """The power spectrum, along one axis, of unit noise with this correlation by lag."""
    waves = np.cos(2 * np.pi * np.outer(cycles_per_px, np.arange(1, len(correlation) + 1)))
    return np.asarray(np.maximum(1 + 2 * waves @ np.array(correlation), 0.01))
