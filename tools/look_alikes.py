"""Sound scenes that look like faults, and the sound detectors that record them, drawn at random.

The safety net's verdict is fitted to leave them alone.
"""

from functools import cache

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from p4ip_lib.arrays import Floats
from tools.movies import neurons, shaken, vesicles
from tools.random_faults import field
from tools.specimens import between, leaves, pattern, specimen

_STILLS, _STILL_PX = 180, 384


@cache
def _whole_still(number: int) -> Floats:
    return (*[specimen] * 5, leaves, pattern)[number % 7](50_000 + number, _STILL_PX)


def _still(rng: Generator, side: int) -> Floats:
    """Part of a specimen, perhaps through pixels that are too large for it."""
    image = _whole_still(int(rng.integers(_STILLS)))
    step = min(int(rng.choice([1, 2, 3, 4], p=[0.6, 0.2, 0.1, 0.1])), _STILL_PX // side)
    y, x = rng.integers(_STILL_PX - step * side + 1, size=2)
    image = np.rot90(image[y::step, x::step][:side, :side], rng.integers(4))
    return np.asarray(image / image.mean())


def _stripes(rng: Generator, frames: int, side: int) -> Floats:
    """A grating, rings or a bar code, between zero and two. It may move."""
    y, x = np.indices((side, side))
    angle = rng.choice([0, np.pi / 2, rng.uniform(0, np.pi), rng.normal(0, 0.05)])
    across = y * np.cos(angle) + x * np.sin(angle)
    if rng.random() < 0.15:
        across = np.hypot(y - rng.uniform(0, side), x - rng.uniform(0, side))
    if rng.random() < 0.15:
        across = across + 3 * ndimage.zoom(rng.normal(size=(4, 4)), side / 4)
    moves = rng.choice([0, 0.3, 3], p=[0.75, 0.1, 0.15]) * rng.normal(size=(frames, 1, 1)).cumsum(0)
    wave = np.sin(2 * np.pi / between(rng, 2.3, 24) * across + moves + rng.uniform(0, 7))
    profile = rng.choice(["sine", "square", "code"], p=[0.65, 0.2, 0.15])
    if profile == "square":
        wave = np.sign(wave)
    elif profile == "code":
        wave = rng.uniform(-1, 1, 4 * side)[np.floor(across + moves).astype(int)]
    return np.asarray(1 + rng.uniform(0.2, 1) * wave)


def _points(rng: Generator, frames: int, side: int) -> Floats:
    """Spots or short bars of mean one, which stay, blink, or pass through the focus."""
    lasting = frames == 1 or rng.random() < 0.3
    shape = (1 if lasting else frames, side, side)
    share = max(between(rng, 1e-4, 2e-2), 3 / np.prod(shape))
    points = (rng.random(shape) < share) * rng.lognormal(0, rng.uniform(0, 0.8), shape)
    if not lasting and rng.random() < 0.3:
        points = (rng.random(shape[1:]) < 10 * share) * (rng.random(shape) < 0.2) * 1.0
    if rng.random() < 0.15:
        points = ndimage.maximum_filter1d(points, rng.integers(4, 40), rng.integers(1, 3))
    width = between(rng, 0.3, 2.5)
    points = ndimage.gaussian_filter(points, (rng.choice([0, 0, 0.6, 1.2]), width, width))
    return np.asarray(points / (points.mean() + 1e-30))


def _changing(rng: Generator, frames: int, side: int) -> Floats:
    """A specimen of mean one that lives, moves, is sectioned, or is another in every frame."""
    way = rng.random()
    if way < 0.35:
        height, decay = between(rng, 0.5, 4), between(rng, 1, 16)
        return neurons(rng, frames + 8, side, 1, height, decay).rates[8:]
    if frames == 1 or way < 0.6:
        return np.stack([_still(rng, side)] * frames)
    if way < 0.68:
        return vesicles(rng, frames, side)
    if way < 0.76:
        walk = rng.normal(0, between(rng, 0.2, 2), (frames, 2)).cumsum(axis=0)
        return shaken(np.stack([_still(rng, side)] * frames), walk)
    layers = np.stack([_still(rng, side) for _ in range(frames)])
    return np.asarray(ndimage.gaussian_filter(layers, (rng.choice([0, 0.5, 1, 2]), 0, 0)))


def scene(rng: Generator, frames: int, side: int, oddness: float) -> Floats:
    """Light of mean one, (T, Y, X). `oddness`, up to one, is how likely it looks like a fault."""
    light = _changing(rng, frames, side).astype(float)
    odd = rng.random(6) < oddness * np.array([0.4, 0.4, 0.2, 0.2, 0.08, 0.06])
    if odd[0]:
        base = rng.choice([0, 0.2, 1, 30], p=[0.3, 0.35, 0.2, 0.15])
        light = (light + base) / (1 + base) * _stripes(rng, frames, side)
    if odd[1]:
        base = rng.choice([light, np.ones_like(light)], p=[0.7, 0.3])
        light = base + between(rng, 0.03, 10) * _points(rng, frames, side)
    if odd[2] and frames > 1:
        light = shaken(light, rng.normal(0, between(rng, 0.3, 3), (frames, 2)))
    if odd[3]:
        light = light * np.exp(rng.normal(0, between(rng, 0.02, 0.4), (frames, 1, 1)))
    if odd[4]:  # speckle, shadows, or a lamp that flickers during the scan
        grains = ndimage.gaussian_filter(field(rng, light.shape), (0, 0.7, 0.7))
        light = light * np.exp(rng.uniform(0.1, 0.5) * grains / max(grains.std(), 0.3))
    if odd[5]:  # a two-way scan
        light[:, 1::2] = np.roll(light[:, 1::2], rng.integers(1, 9), -1)
    light = light + rng.choice([0, 0.1, 2], p=[0.6, 0.3, 0.1]) * light.mean()
    return np.asarray(light / light.mean(), np.float32)


def with_few_spots(rng: Generator, light: Floats) -> Floats:
    """Add up to ten bright spots, which flash or go out now and then."""
    count, spots = round(between(rng, 1, 10)), np.zeros(light.shape)
    y, x = rng.integers(light.shape[-1], size=(2, count))
    spots[:, y, x] = rng.random((len(light), count)) < rng.choice([0.06, 0.5, 0.94])
    spots = ndimage.gaussian_filter(spots, between(rng, 0.7, 3), axes=(1, 2))
    base = light if rng.random() < 0.5 else light.mean()
    return np.asarray(base + spots * light.mean() * between(rng, 3, 300) / (spots.max() + 1e-9))


def recorded(rng: Generator, rates: Floats) -> tuple[Floats, Floats]:
    """Photons as a counter, a camera or a multiplier measures them, and their mean."""
    photons, way = 1.0 * rng.poisson(rates), rng.random()
    if way < 0.2:
        return photons, rates
    if way < 0.4:
        evenness = between(rng, 1, 10)
        photons = rng.gamma(evenness * photons, 1 / evenness)
    photons += between(rng, 0.15, 2.5) * rng.standard_normal(rates.shape, np.float32)
    both, way = np.stack([photons, rates]), rng.random()
    if way < 0.1:
        both = ndimage.gaussian_filter(both, between(rng, 0.35, 1.2), axes=(2, 3))
    elif way < 0.15:
        both = _lagging(both, rng.uniform(0.1, 0.6))
    elif way < 0.21:
        both = np.minimum(both, np.quantile(photons[0], rng.uniform(0.97, 0.9995)))
    elif way < 0.27:
        both = np.maximum(both, 0)
    elif way < 0.35:
        both = both * rng.normal(1, between(rng, 0.003, 0.02), rates.shape[1:])
    return both[0], both[1]


def _lagging(values: Floats, kept: float) -> Floats:
    """What a slow amplifier makes of each line."""
    return np.asarray(signal.lfilter([1 - kept], [1, -kept], values))
