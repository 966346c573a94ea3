"""Faults that p4ip has no model of, for the safety net. They are called as `detector_faults` are.

The net's verdict is fitted on `DEVELOPED_ON`, beside random faults. `KEPT_ASIDE` is only scored.
"""

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage, signal

from p4ip_lib.arrays import Floats
from tools.detector_faults import GAIN, UNMODELLED, Fault, Recording, on_camera, smooth_noise


def _some_frames(rng: Generator, frames: int, count: int) -> Floats:
    """One for `count` frames at random, as (T, 1, 1)."""
    return 1.0 * (rng.permutation(frames) < count)[:, None, None]


@on_camera
def soft_rays(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """About six cosmic rays in 128 × 128 pixels, whose charge has spread."""
    hits = rng.random(noise.shape) < 6 / 128**2
    return np.asarray(noise + 1000 * strength * ndimage.gaussian_filter(1.0 * hits, (0, 1.3, 1.3)))


@on_camera
def noisy_frames(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    return noise + 20 * strength * _some_frames(rng, len(noise), 2) * rng.normal(size=noise.shape)


@on_camera
def pixel_gains(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    return noise + (light + noise) * 0.2 * strength * rng.standard_normal(noise.shape[1:])


def binary_counts(rng: Generator, rates: Floats, strength: float) -> Recording:
    """A counter that tells only whether any photon came, at a sixteenth of one a pixel."""
    mean = 1 - np.exp(-rates * strength / (16 * rates.mean()))
    return 1.0 * (rng.random(mean.shape) < mean), mean


@on_camera
def column_streaks(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    return noise + 4 * strength * smooth_noise(rng, noise.shape, (0, 5, 0))


@on_camera
def block_offsets(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """Each 8 × 8 block of each frame has an offset of its own."""
    _, rows, columns = noise.shape
    offsets = rng.standard_normal(noise.shape).repeat(8, 1)[:, :rows].repeat(8, 2)[..., :columns]
    return noise + 2 * strength * offsets


@on_camera
def repeated_frames(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """Every second frame is a copy of the one before."""
    shown = np.arange(len(noise)) // 2 * 2
    return (light + noise)[shown] - light


@on_camera
def afterpulses(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """The noise comes again, five pixels further along the line."""
    return noise + 0.7 * strength * np.roll(noise, 5, -1)


@on_camera
def salt_and_pepper(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    hit = rng.random(noise.shape) < 0.02 * strength
    return np.where(hit, rng.choice([-40, 40], noise.shape) - light, noise)


@on_camera
def chirp(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """Pick-up whose frequency sweeps along each line."""
    x = np.arange(noise.shape[-1])
    turns = rng.random(noise[..., :1].shape) + 0.04 * x + 0.06 * x**2 / len(x)
    return np.asarray(noise + 5 * strength * np.sin(2 * np.pi * turns))


@on_camera
def interlace_gains(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    odd = (-1.0) ** np.arange(noise.shape[1])[:, None]
    return np.asarray(noise + (light + noise) * 0.2 * strength * odd)


@on_camera
def banding(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """Offsets that a few neighbouring rows share."""
    return noise + 3 * strength * smooth_noise(rng, noise[..., :1].shape, (0, 1.5, 0))


@on_camera
def gain_flicker(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    return noise + (light + noise) * 0.15 * strength * rng.standard_normal((len(noise), 1, 1))


@on_camera
def line_jitter(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """Each line starts a little early or late."""
    lags = np.rint(rng.normal(0, 2 * strength, noise[..., :1].shape)).astype(int)
    taken = np.clip(np.arange(noise.shape[-1]) + lags, 0, noise.shape[-1] - 1)
    return np.take_along_axis(light + noise, taken, -1) - light


@on_camera
def line_bursts(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """Bright dashes of twelve pixels."""
    starts = rng.random(noise.shape) < 0.001
    return np.asarray(noise + 30 * strength * ndimage.maximum_filter1d(starts, 12))


@on_camera
def coarse_steps(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    step = 5 * GAIN * strength
    return np.asarray(step * np.rint((light + noise) / step) - light)


@on_camera
def ringing(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """An amplifier that swings with a period of seven pixels."""
    swing = signal.lfilter([1], [1, -1.8 * np.cos(2 * np.pi / 7), 0.81], noise)
    return np.asarray(noise + 0.4 * strength * swing)


@on_camera
def compression(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """The cosines of 8 × 8 blocks are rounded, as in a JPEG file."""
    frames, rows, columns = noise.shape
    blocks = (light + noise).reshape(frames, rows // 8, 8, columns // 8, 8)
    steps = 3 * strength * (1 + np.add.outer(np.arange(8), np.arange(8)) / 2)[:, None]
    cosines = steps * np.rint(fft.dctn(blocks, axes=(2, 4), norm="ortho") / steps)
    return np.asarray(fft.idctn(cosines, axes=(2, 4), norm="ortho").reshape(noise.shape) - light)


@on_camera
def dark_frames(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """The light of one frame in sixteen is lost."""
    lost = _some_frames(rng, len(noise), int(len(noise) * strength / 16))
    return np.where(lost, rng.normal(0, 2, noise.shape) - light, noise)


@on_camera
def repeated_lines(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    rows = np.arange(noise.shape[1])[:, None]
    fresh = rng.random(noise[..., :1].shape) > 0.3 * strength
    shown = np.maximum.accumulate(rows * fresh, axis=1)
    return np.take_along_axis(light + noise, shown, 1) - light


@on_camera
def column_gains(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    return noise + (light + noise) * 0.2 * strength * rng.standard_normal(noise.shape[-1])


@on_camera
def telegraph_pixels(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """One pixel in fifty jumps between two levels, and stays a few frames at each."""
    state = (rng.random(noise.shape) < 0.2).cumsum(axis=0) + rng.integers(2, size=noise.shape[1:])
    jumpy = rng.random(noise.shape[1:]) < 0.02
    return np.asarray(noise + 15 * strength * jumpy * (-1.0) ** state)


@on_camera
def noisy_band(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """One of eight amplifiers is noisy."""
    band = np.arange(noise.shape[-1]) * 8 // noise.shape[-1] == 3
    return np.asarray(noise + 12 * strength * band * rng.standard_normal(noise.shape))


@on_camera
def herringbone(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """A slanted wave whose direction and period change from frame to frame."""
    cycles = rng.uniform(-0.25, 0.25, (2, len(noise), 1, 1))
    turns = (cycles * np.indices(noise.shape[1:])[:, None]).sum(axis=0)
    return np.asarray(noise + 3 * strength * np.sin(2 * np.pi * turns))


@on_camera
def flipped_bits(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    hit = rng.random(noise.shape) < 0.02 * strength
    sizes = 2.0 ** rng.integers(2, 7, noise.shape) * rng.choice([-1, 1], noise.shape)
    return np.asarray(noise + hit * sizes)


@on_camera
def pink_noise(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """Noise whose power falls as one over the frequency, in the order of reading."""
    spectrum = fft.rfft(rng.standard_normal(noise.size))
    drift = fft.irfft(spectrum / np.sqrt(np.arange(len(spectrum)) + 10), noise.size)
    return np.asarray(noise + 4 * strength * (drift / drift.std()).reshape(noise.shape))


@on_camera
def amplifier_offsets(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """Each of four amplifiers reads a band of columns, with a new offset in every frame."""
    bands = np.arange(noise.shape[-1]) * 4 // noise.shape[-1]
    return noise + 2 * strength * rng.standard_normal((len(noise), 1, 4))[..., bands]


@on_camera
def hum_bars(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """The gain swings with the mains, which a rolling shutter turns into bars."""
    turns = rng.random((len(noise), 1, 1)) + np.arange(noise.shape[1])[:, None] / 17
    return np.asarray(noise + (light + noise) * 0.25 * strength * np.sin(2 * np.pi * turns))


@on_camera
def fixed_lattice(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """Offsets that repeat every four pixels, both ways."""
    ys, xs = np.indices(noise.shape[1:]) % 4
    return np.asarray(noise + 2 * strength * rng.standard_normal((4, 4))[ys, xs])


@on_camera
def image_lag(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """Some of each frame's charge stays behind, and is read with the next."""
    frames, left = light + noise, 0.5 * strength / (1 + strength)
    return frames + left * (np.concatenate([frames[:1], frames[:-1]]) - frames) - light


@on_camera
def noisy_rows(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    noisy = rng.random(noise[..., :1].shape) < 0.06
    return np.asarray(noise + 12 * strength * noisy * rng.standard_normal(noise.shape))


@on_camera
def slanted_streaks(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    streaks = ndimage.convolve(rng.standard_normal(noise.shape), np.eye(15)[None] / 15**0.5)
    return np.asarray(noise + 3 * strength * streaks)


@on_camera
def speckle(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """The gain varies in grains of a few pixels, which are new in every frame."""
    return noise + (light + noise) * 0.2 * strength * smooth_noise(rng, noise.shape, (0, 1.5, 1.5))


@on_camera
def clipped_floor(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """The black level is set too high."""
    return np.maximum(light + noise, 2 * strength) - light


@on_camera
def drifting_pixels(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """Each pixel's offset wanders over several frames."""
    return noise + 2 * strength * smooth_noise(rng, noise.shape, (3, 0, 0))


@on_camera
def sharpening(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """The camera applies an unsharp mask."""
    frames = light + noise
    return np.asarray(noise + strength * (frames - ndimage.gaussian_filter(frames, (0, 1, 1))))


@on_camera
def lost_packets(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """Blocks of 8 × 32 pixels never arrive, and hold the black level."""
    _, rows, columns = noise.shape
    lost = rng.random(noise.shape) < 0.02 * strength
    return np.where(lost.repeat(8, 1)[:, :rows].repeat(32, 2)[..., :columns], -light, noise)


@on_camera
def torn_frames(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """In one frame of five, the lines below some row are displaced."""
    frames, rows, _ = noise.shape
    below = np.arange(rows)[:, None] > rng.integers(rows, size=(frames, 1, 1))
    torn = below & (rng.random((frames, 1, 1)) < 0.2)
    return np.where(torn, np.roll(light + noise, round(6 * strength), -1) - light, noise)


@on_camera
def worms(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """Electrons leave crooked tracks, about two in 128 × 128 pixels."""
    count, tracks = noise.size // 8192, np.zeros(noise.shape)
    headings = rng.uniform(0, 7, count) + rng.normal(0, 0.4, (20, count)).cumsum(axis=0)
    t, y, x = (rng.integers(n, size=count) for n in noise.shape)
    y, x = y + np.sin(headings).cumsum(axis=0), x + np.cos(headings).cumsum(axis=0)
    tracks[t, y.astype(int) % noise.shape[1], x.astype(int) % noise.shape[2]] = 60 * strength
    return np.asarray(noise + ndimage.gaussian_filter(tracks, (0, 0.6, 0.6)))


@on_camera
def trailing_charge(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """Spurious charge in the gain register, which trails off along the line."""
    charge = (rng.random(noise.shape) < 0.004) * rng.exponential(25 * strength, noise.shape)
    return np.asarray(noise + signal.lfilter([1], [1, -0.7], charge))


@on_camera
def blinking_clusters(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """Damaged patches of 3 × 3 pixels switch on and off."""
    on = (rng.random(noise.shape[1:]) < 0.001) & (rng.random(noise.shape) < 0.3)
    return np.asarray(noise + 20 * strength * ndimage.maximum_filter(on, (1, 3, 3)))


@on_camera
def undershoot(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """An amplifier's baseline sags after light, and recovers over twenty pixels."""
    sag = signal.lfilter([0.05], [1, -0.95], light + noise - light.mean())
    return np.asarray(noise - 0.3 * strength * sag)


@on_camera
def moving_fringes(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """Rings of pick-up that creep outwards."""
    t, y, x = np.indices(noise.shape)
    return np.asarray(noise + 3 * strength * np.sin(np.hypot(y + 20, x - 30) / 1.5 - 0.9 * t))


@on_camera
def stuck_bit(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """One bit of the converter is always set. The mean that this adds is taken off again."""
    values = np.rint(100 + light + noise).astype(int)
    added = (values | 2 ** round(2 + np.log2(strength))) - values
    return np.asarray(noise + added - added.mean())


@on_camera
def flashing_columns(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """Now and then, a column is bright from some row on."""
    starts = rng.random(noise.shape) < 0.03 / noise.shape[1]
    return np.asarray(noise + 15 * strength * (starts.cumsum(axis=1) > 0))


@on_camera
def tilting_baseline(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """Each line's baseline has a slope of its own."""
    slopes = rng.standard_normal(noise[..., :1].shape)
    return noise + 4 * strength * slopes * np.linspace(-1, 1, noise.shape[-1])


@on_camera
def baseline_jumps(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """The baseline hops between two levels, and stays some 300 pixels at each."""
    state = (rng.random(noise.size) < 1 / 300).cumsum().reshape(noise.shape)
    return np.asarray(noise + 3 * strength * (-1.0) ** state)


@on_camera
def mosaic_noise(rng: Generator, noise: Floats, light: Floats, strength: float) -> Floats:
    """Each square of 2 × 2 pixels shares an amplifier, and its noise."""
    _, rows, columns = noise.shape
    shared = rng.standard_normal(noise.shape).repeat(2, 1)[:, :rows].repeat(2, 2)[..., :columns]
    return noise + 4 * strength * shared


DEVELOPED_ON: tuple[Fault, ...] = (
    *UNMODELLED,
    *(soft_rays, noisy_frames, pixel_gains, binary_counts, column_streaks, block_offsets),
    *(repeated_frames, afterpulses, salt_and_pepper, chirp, interlace_gains, banding),
    *(gain_flicker, line_jitter, line_bursts, coarse_steps),
    *(ringing, compression, dark_frames, repeated_lines, column_gains, telegraph_pixels),
    *(noisy_band, herringbone, flipped_bits, pink_noise, slanted_streaks),
    *(amplifier_offsets, hum_bars, fixed_lattice, image_lag, noisy_rows),
    *(speckle, clipped_floor, drifting_pixels, sharpening),
)
KEPT_ASIDE: tuple[Fault, ...] = (
    *(lost_packets, torn_frames, worms, trailing_charge, blinking_clusters, undershoot),
    *(moving_fringes, stuck_bit, flashing_columns, tilting_baseline, baseline_jumps, mosaic_noise),
)
