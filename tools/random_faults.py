"""Faults drawn at random, with no named cause, on which the safety net's verdict is fitted.

A *field* has a random texture along each of T, Y and X, and is dense or sparse. A fault couples it
to a recording in some way: it is added, or multiplies, hides, displaces or disturbs the pixels.
"""

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from p4ip_lib.arrays import Floats
from tools.specimens import between

_TEXTURES = ("white", "constant", "smooth", "held", "trailing", "ringing", "wave")
_IN_TIME = (0.66, 0.2, 0.05, 0.02, 0.03, 0.01, 0.03)
_IN_SPACE = (0.28, 0.17, 0.25, 0.1, 0.07, 0.05, 0.08)


def _along(rng: Generator, values: Floats, axis: int, texture: str, size: float) -> Floats:
    """Give white `values` a texture along one axis, whose grain is about `size`."""
    steps, turn = np.arange(values.shape[axis]), rng.uniform(0.1, np.pi)
    if texture == "constant":
        return values.take(0 * steps, axis)
    if texture == "held":
        return values.take(steps // round(2 * size + 1), axis)
    if texture == "smooth":
        return np.asarray(ndimage.gaussian_filter1d(values, size, axis))
    if texture == "trailing":
        return np.asarray(signal.lfilter([1], [1, -np.exp(-0.5 / size)], values, axis))
    if texture == "ringing":
        kept = np.exp(-0.3 / size)
        return np.asarray(signal.lfilter([1], [1, -2 * kept * np.cos(turn), kept**2], values, axis))
    if texture == "wave":
        phases = min(1.2 * turn, np.pi) ** 2 / np.pi * steps.reshape(-1, *[1] * (2 - axis))
        return values.take([0], axis) * np.cos(phases) + values.take([-1], axis) * np.sin(phases)
    return values


def field(rng: Generator, shape: tuple[int, ...], *, sparse: bool = False) -> Floats:
    """A pattern of unit power over T, Y and X. A `sparse` one is mostly zero."""
    textures = [rng.choice(_TEXTURES, p=p) for p in (_IN_TIME, _IN_SPACE, _IN_SPACE)]
    sizes = [between(rng, 0.6, 3 if sparse and at < 2 else 8) for at in range(3)]
    if rng.random() < 0.2:
        textures[2], sizes[2] = textures[1], sizes[1]
    values = rng.standard_normal(shape, np.float32)
    if sparse:
        share = max(between(rng, 2e-4, 5e-3), 2 / values[0].size)
        share *= 15 ** sum(each in ("constant", "held", "wave") for each in textures[1:])
        values = (rng.random(shape, np.float32) < min(share, 0.1)) * np.exp(0.4 * values)
    for axis, (texture, size) in enumerate(zip(textures, sizes, strict=True)):
        values = _along(rng, values, axis, texture, size)
    if rng.random() < 0.15:
        rows, columns = np.indices(shape[1:])
        values = values[:, rows, (columns + np.int_(rng.uniform(-2, 2) * rows)) % shape[2]]
    if not sparse and rng.random() < 0.15:
        values = np.sign(values)
    return np.asarray(values / np.sqrt(np.square(values).mean() + 1e-30), np.float32)


def spoilt(rng: Generator, photons: Floats, rates: Floats) -> Floats:
    """Return a sound recording of `rates`, in `photons`, with a fault."""
    noise, shape = photons - rates, photons.shape
    spread, way = float(noise.std()), rng.random()
    if way < 0.36:
        return photons + between(rng, 0.25, 3) * spread * field(rng, shape)
    if way < 0.52:
        height = between(rng, 0.3, 4) * rng.choice([1, -1], p=[0.9, 0.1])
        return photons + height * spread * field(rng, shape, sparse=True)
    if way < 0.74:
        depth = min(between(rng, 0.3, 2.5) * spread / float(rates.mean()), 0.6)
        return photons * np.maximum(1 + depth * field(rng, shape), 0)
    if way < 0.81:
        strength = np.abs(field(rng, shape, sparse=rng.random() < 0.6))
        return photons + between(rng, 0.5, 3) * spread * strength * rng.normal(size=shape)
    if way < 0.86:
        lost = field(rng, shape) > rng.uniform(1, 2.5)
        return np.where(lost, rng.choice([0, 1, 3]) * rates.mean(), photons)
    axis = int(rng.integers(len(rates) == 1, 3))
    if way < 0.92:
        steps = np.arange(shape[axis]).reshape(-1, *[1] * (2 - axis))
        taken = np.rint(steps + between(rng, 0.5, 5) * field(rng, shape)).astype(int)
        return np.take_along_axis(photons, np.clip(taken, 0, shape[axis] - 1), axis)
    texture = rng.choice(["smooth", "held", "trailing", "ringing"])
    echo = _along(rng, noise, axis, texture, between(rng, 0.6, 5))
    return rates + rng.integers(2) * noise + between(rng, 0.6, 2) * spread * echo / echo.std()
