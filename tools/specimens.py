"""Generated scenes with a known truth, on which defaults are fitted.

`specimen` is a fluorescence micrograph, `pattern` a drawing, and `leaves` has the statistics of
a photograph. All have mean one.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from imagecodecs import png_decode
from numpy.random import Generator
from scipy import ndimage, spatial

from p4ip_lib.arrays import Floats


def specimen(seed: int, side: int = 256) -> Floats:
    """One of six kinds of specimen, in turn, through optics of a random width."""
    rng = np.random.default_rng(seed)
    scene = _KINDS[seed % len(_KINDS)](rng, side)
    scene = scene * np.exp(rng.uniform(0.1, 0.4) * texture(rng, side, rng.uniform(1.0, 1.6)))
    haze = ndimage.gaussian_filter(scene, rng.uniform(4, 12))
    sharp = ndimage.gaussian_filter(scene, np.exp(rng.uniform(np.log(0.6), np.log(2.2))))
    image = sharp + rng.uniform(0, 0.5) * haze + rng.uniform(0.005, 0.15) * scene.mean()
    return np.asarray(image / image.mean(), np.float32)


def pattern(seed: int, side: int = 256) -> Floats:
    """Flat, shaded and striped shapes that overlap: structure that repeats."""
    rng = np.random.default_rng(seed)
    rows, columns = np.mgrid[:side, :side] / side
    image = np.full((side, side), rng.uniform(0.05, 0.5))
    for radius in np.sort(rng.uniform(0.1, 0.7, rng.integers(2, 7)))[::-1]:
        angle, (y, x) = rng.uniform(0, np.pi), rng.uniform(0.1, 0.9, 2)
        along = (rows - y) * np.cos(angle) + (columns - x) * np.sin(angle)
        across = (columns - x) * np.cos(angle) - (rows - y) * np.sin(angle)
        inside = np.linalg.norm([along, across], rng.choice([2, np.inf]), axis=0) < radius
        wave = np.sin(
            2 * np.pi * side / rng.uniform(8, 40) * (along + rng.normal(0, 0.2) * across**2)
        )
        fills = (wave, np.tanh(5 * wave), along / radius, np.zeros_like(wave))
        image[inside] = (rng.uniform(0.2, 1) * (1 + 0.85 * fills[rng.integers(4)]))[inside]
    image = ndimage.gaussian_filter(image, 0.5)
    return np.asarray(image / image.mean(), np.float32)


def leaves(seed: int, side: int = 256) -> Floats:
    """Shaded and grainy shapes of every size, each hiding those before it."""
    rng = np.random.default_rng(seed)
    pixels = np.mgrid[:side, :side].astype(np.float32)
    pixels += rng.uniform(0, 5) * np.stack([texture(rng, side, 2) for _ in "yx"])
    grains = [texture(rng, side, slope) for slope in (0.5, 1.2, 2)]
    image = 0.5 * np.exp(0.2 * grains[2])
    for radius in np.sort(side / 2 * rng.uniform(0.15, 1, rng.integers(5, 90)) ** 2.5)[::-1]:
        angle = rng.choice([0, rng.uniform(0, np.pi)], p=[0.3, 0.7])
        y, x = pixels - rng.uniform(0, side, (2, 1, 1))
        along = (y * np.cos(angle) + x * np.sin(angle)) / radius
        across = (x * np.cos(angle) - y * np.sin(angle)) / radius
        stretch = np.exp(rng.normal(0, 0.8))
        a, b = np.abs(along) / stretch, np.abs(across) * stretch
        inside = (np.hypot(a, b) if rng.random() < 0.6 else np.maximum(a, b)) < 1
        shade = (
            rng.normal(0, 0.2) * along / stretch + rng.exponential(0.08) * grains[rng.integers(3)]
        )
        image[inside] = rng.uniform(0.03, 1) * np.exp(shade[inside])
    image = ndimage.gaussian_filter(image, rng.uniform(0.45, 1.1))
    return np.asarray(image / image.mean(), np.float32)


def series(seed: int, frames: int = 16, side: int = 128) -> Floats:
    """A specimen that, in turn, bleaches, carries moving vesicles, drifts, or is sectioned in Z."""
    rng = np.random.default_rng(seed)
    scene, steps = specimen(seed, side), np.arange(frames)
    if seed % 4 == 0:
        stack = scene * np.exp(-0.01 * steps + rng.normal(0, 0.02, frames))[:, None, None]
    elif seed % 4 == 1:
        walks = rng.uniform(0, side, (30, 2)) + np.cumsum(rng.normal(0, 1.2, (frames, 30, 2)), 0)
        spots = np.zeros((frames, side, side))
        spots[steps[:, None], *np.moveaxis(walks.astype(int) % side, -1, 0)] = rng.lognormal(
            4, 0.5, 30
        )
        stack = scene + ndimage.gaussian_filter(spots, (0, 1.5, 1.5))
    elif seed % 4 == 2:
        stack = np.stack(
            [ndimage.shift(scene, (0.25 * t, 0.15 * t), mode="reflect") for t in steps]
        )
    else:
        layers = np.stack([specimen(seed + 6 * layer, side) for layer in range(frames // 3)])
        depths = np.arange(len(layers))[:, None, None] * 3 + 1.5 * texture(rng, side, 2.5) + 1
        stack = np.stack(
            [(layers * np.exp(-0.5 * ((z - depths) / 1.5) ** 2)).sum(0) for z in steps]
        )
    stack = np.maximum(stack, 0)
    return np.asarray(stack / stack.mean(), np.float32)


def photographs(data: Path) -> list[Floats]:
    """The images of `set12/` at 256 × 256, scaled to mean one."""
    images = []
    for path in sorted((data / "set12").glob("*.png")):
        image = np.asarray(png_decode(path.read_bytes()), np.float32)
        factor = len(image) // 256
        image = image.reshape(256, factor, 256, factor).mean(axis=(1, 3))
        images.append(image / image.mean())
    return images


def texture(rng: Generator, side: int, slope: float, finest_px: float = 0.0) -> Floats:
    """A random field of unit variance whose amplitude falls as frequency ** -slope."""
    frequency = np.hypot(*np.meshgrid(np.fft.rfftfreq(side), np.fft.fftfreq(side)))
    gain = (frequency + 0.01) ** -slope * np.exp(-2 * (np.pi * finest_px * frequency) ** 2)
    field = np.fft.irfft2(np.fft.rfft2(rng.standard_normal((side, side))) * gain, (side, side))
    return np.asarray((field - field.mean()) / field.std())


def between(rng: Generator, low: float, high: float) -> float:
    """Evenly in the logarithm."""
    return float(low * (high / low) ** rng.random())


def _spots(rng: Generator, where: Floats, count: int, sigma_px: float) -> Floats:
    """Spots of varied brightness and peak about one, as likely as `where` is large."""
    spots = np.zeros(where.size)
    np.add.at(
        spots,
        rng.choice(where.size, count, p=where.ravel() / where.sum()),
        rng.lognormal(0, 0.7, count),
    )
    return np.asarray(
        ndimage.gaussian_filter(spots.reshape(where.shape), sigma_px) * 2 * np.pi * sigma_px**2
    )


def _curves(rng: Generator, side: int, count: int, length: int, bend: float) -> Floats:
    """Thin wandering lines."""
    image = np.zeros((2 * side, 2 * side))
    for _ in range(count):
        heading = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, bend, 4 * length))
        steps = 0.5 * np.cumsum([np.sin(heading), np.cos(heading)], axis=1)
        path = (
            steps - steps.mean(axis=1, keepdims=True) + rng.uniform(0, 2 * side, (2, 1))
        ).astype(int)
        path = path[:, ((path >= 0) & (path < 2 * side)).all(axis=0)]
        np.add.at(image, tuple(path), rng.lognormal(0, 0.5))
    return np.asarray(image.reshape(side, 2, side, 2).mean(axis=(1, 3)))


def _cells(rng: Generator, side: int) -> Floats:
    """Spread cells with nuclei and vesicles."""
    field = texture(rng, side, 2.2, 4) - rng.uniform(-0.3, 0.8)
    body = (field > 0) * (0.4 + np.maximum(field, 0))
    nuclei = field > np.quantile(field, 0.93)
    vesicles = _spots(rng, body + 1e-3, int(rng.integers(20, 200)), rng.uniform(0.8, 2))
    return np.asarray(
        body * np.where(nuclei, rng.choice([0.3, 2.0]), 1) + rng.uniform(0.5, 3) * vesicles
    )


def _filaments(rng: Generator, side: int) -> Floats:
    """A cytoskeleton, labelled unevenly."""
    lines = _curves(rng, side, int(rng.integers(10, 90)), side, rng.uniform(0.005, 0.03))
    return np.asarray(
        lines * np.exp(0.5 * texture(rng, side, 0.3, 1) + 0.5 * texture(rng, side, 2))
    )


def _puncta(rng: Generator, side: int) -> Floats:
    """Clusters strung along neurites."""
    tubes = ndimage.gaussian_filter(
        _curves(rng, side, int(rng.integers(3, 10)), side, 0.015), rng.uniform(2, 6)
    )
    tubes = np.minimum(tubes / np.quantile(tubes, 0.9), 1.5) ** 2
    return np.asarray(
        rng.uniform(0.1, 0.6) * tubes + _spots(rng, tubes + 0.01, int(rng.integers(150, 1500)), 0.9)
    )


def _tissue(rng: Generator, side: int) -> Floats:
    """Packed cells with bright walls."""
    centres = rng.uniform(0, side, (int(rng.integers(15, 120)), 2))
    pixels = np.mgrid[:side, :side] + 3 * np.stack([texture(rng, side, 2, 4) for _ in "yx"])
    distance, nearest = spatial.KDTree(centres).query(np.moveaxis(pixels, 0, -1), 2)
    walls = np.exp(-(((distance[..., 1] - distance[..., 0]) / rng.uniform(1.5, 4)) ** 2))
    return np.asarray(
        rng.uniform(0.5, 4) * walls + rng.lognormal(-0.7, 0.7, len(centres))[nearest[..., 0]]
    )


def _round_cells(rng: Generator, side: int) -> Floats:
    """Cells in suspension, with a grainy cytoplasm around a dim nucleus."""
    rows, columns = np.mgrid[:side, :side]
    image, radius = np.zeros((side, side)), rng.uniform(5, 18)
    for _ in range(int(rng.uniform(0.1, 0.5) * side**2 / (3 * radius**2)) + 1):
        (y, x), size = rng.uniform(0, side, 2), radius * rng.uniform(0.7, 1.3)
        inside = np.hypot(rows - y, (columns - x) * rng.uniform(0.8, 1.25)) < size
        nucleus = np.hypot(rows - y - rng.normal(0, size / 5), columns - x) < 0.6 * size
        image[inside] = (rng.lognormal(0, 0.5) * (1 - 0.6 * nucleus))[inside]
    return np.asarray(image * np.exp(rng.uniform(0.1, 0.5) * texture(rng, side, 0.3, 1.2)))


def _organelles(rng: Generator, side: int) -> Floats:
    """Short thick tubules over a faint cytoplasm."""
    body = ndimage.gaussian_filter(1.0 * (texture(rng, side, 2.2, 5) > -0.3), 1.5)
    tubules = ndimage.gaussian_filter(_curves(rng, side, int(rng.integers(60, 300)), 25, 0.08), 1.2)
    return np.asarray(body * (rng.uniform(0.05, 0.5) + 4 * tubules))


_KINDS: tuple[Callable[[Generator, int], Floats], ...] = (
    _cells,
    _filaments,
    _puncta,
    _tissue,
    _round_cells,
    _organelles,
)
