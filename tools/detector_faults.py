"""What real detectors do to a movie, for the benchmark and the tests.

Each fault takes a generator, photon rates (T, Y, X) and a strength, which is one for a typical
case. It returns the stored values and their mean without the fault.
"""

from collections.abc import Callable
from functools import wraps

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal, stats

from p4ip_lib.arrays import Floats

Recording = tuple[Floats, Floats]
Fault = Callable[[Generator, Floats, float], Recording]

OFFSET, GAIN, READ_NOISE = 100.0, 2.0, 2.0


def plain(rng: Generator, rates: Floats, strength: float = 1.0) -> Recording:
    """A sound camera."""
    values = rng.normal(OFFSET + GAIN * rng.poisson(rates), READ_NOISE)
    return np.rint(values), OFFSET + GAIN * rates


def on_camera(spoil: Callable[[Generator, Floats, Floats, float], Floats]) -> Fault:
    """Make a fault from a function of a sound camera's noise and light, which returns new noise."""

    @wraps(spoil)
    def fault(rng: Generator, rates: Floats, strength: float) -> Recording:
        stored, mean = plain(rng, rates)
        return np.rint(mean + spoil(rng, stored - mean, mean - OFFSET, strength)), mean

    return fault


def smooth_noise(rng: Generator, shape: tuple[int, ...], sigmas: tuple[float, ...]) -> Floats:
    field = ndimage.gaussian_filter(rng.standard_normal(shape), sigmas)
    return np.asarray(field / field.std())


@on_camera
def row_noise(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    return noise + 3 * strength * rng.standard_normal(noise[..., :1].shape)


@on_camera
def fixed_columns(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    return noise + 2 * strength * rng.standard_normal(noise.shape[-1])


@on_camera
def ripple(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """A wave of 23.7 pixels that runs on from each line into the next."""
    ticks = np.arange(noise[0].size).reshape(noise.shape[1:])
    turns = np.add.outer(rng.random(len(noise)), ticks / 23.7)
    return np.asarray(noise + 4 * strength * np.cos(2 * np.pi * turns))


@on_camera
def shared_noise(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    return np.asarray(3 * strength * ndimage.gaussian_filter(noise, 0.8, axes=(1, 2)))


@on_camera
def pixel_offsets(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    return noise + 2 * strength * rng.standard_normal(noise.shape[1:])


@on_camera
def noisy_pixels(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    noisy = rng.random(noise.shape[1:]) < 0.03
    return np.asarray(noise + 10 * strength * noisy * rng.standard_normal(noise.shape))


@on_camera
def spikes(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    return np.asarray(noise + 150 * (rng.random(noise.shape) < 0.003 * strength))


@on_camera
def cosmic_rays(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """About one track of five pixels in each frame."""
    starts = rng.random(noise.shape) < strength / noise[0].size
    return np.asarray(noise + 300 * ndimage.binary_dilation(starts, np.eye(5, dtype=bool)[None]))


@on_camera
def empty_lines(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    return np.where(rng.random(noise[..., :1].shape) < 0.02 * strength, -OFFSET - light, noise)


def zero_mask(rng: Generator, rates: Floats, strength: float) -> Recording:
    """A PMT with a negative offset, so that zero is an ordinary value, behind a round mask."""
    mean = 40 * rates - 200
    stored = np.rint(rng.normal(40 * rng.poisson(rates) - 200, 10))
    ys, xs = (np.linspace(-1, 1, n) for n in rates.shape[1:])
    field = np.hypot.outer(ys, xs) < 1 - 0.06 * strength
    return stored * field, mean * field


def sparse_pulses(rng: Generator, rates: Floats, strength: float) -> Recording:
    """A 14-bit PMT at a sixteenth of a photon a pixel, whose pulses are exponential in height."""
    rates, height, top = rates / (16 * strength * rates.mean()), 9000, 2**14 - 1
    photons = np.arange(1, 16)
    clipped = photons * height * stats.gamma.cdf(top / height, photons + 1)
    clipped += top * stats.gamma.sf(top / height, photons)
    ladder = np.linspace(0, rates.max(), 64)
    mean = np.interp(rates, ladder, stats.poisson.pmf(photons, ladder[:, None]) @ clipped)
    return np.rint(np.minimum(rng.gamma(rng.poisson(rates), height), top)), mean


def two_way_scan(rng: Generator, rates: Floats, strength: float) -> Recording:
    """Every other line is displaced. That is where the light was, so it must stay so."""
    odd = np.arange(rates.shape[1])[:, None] % 2 == 1
    mean = np.where(odd, np.roll(rates, round(4 * strength), -1), rates)
    return rng.poisson(mean).astype(float), mean


@on_camera
def blotches(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    return noise + 2 * strength * smooth_noise(rng, noise.shape, (0, 3, 3))


@on_camera
def streaks(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    return noise + 3 * strength * smooth_noise(rng, noise.shape, (0, 0, 10))


@on_camera
def baseline_flicker(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    return noise + 2 * strength * rng.standard_normal((len(noise), 1, 1))


@on_camera
def wandering_ripple(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    pace = 0.3 + 0.02 * smooth_noise(rng, (noise.size // 64 + 1,), (30,)).repeat(64)[: noise.size]
    return np.asarray(noise + 4 * strength * np.sin(pace.cumsum()).reshape(noise.shape))


@on_camera
def row_gains(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    return noise + (light + noise) * 0.3 * strength * rng.standard_normal(noise[..., :1].shape)


@on_camera
def running_average(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    kept = strength / (1 + strength)
    return np.asarray(signal.lfilter([np.sqrt(1 - kept**2)], [1, -kept], noise, axis=0))


@on_camera
def heavy_tails(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    return noise + 3 * strength * rng.standard_t(2.5, noise.shape)


MODELLED: tuple[Fault, ...] = (
    *(plain, row_noise, ripple, shared_noise, zero_mask, sparse_pulses, two_way_scan),
    *(fixed_columns, pixel_offsets, noisy_pixels, spikes, cosmic_rays, empty_lines),
)
UNMODELLED: tuple[Fault, ...] = (
    *(blotches, streaks, baseline_flicker, wandering_ripple, row_gains, running_average),
    heavy_tails,
)
