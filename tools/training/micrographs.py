"""Generated micrographs with what `specimen` lacks: grain, crowds, depth and a wide range."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur
from tools.specimens import between, specimen, texture
from tools.training.anatomy import KINDS, SIDE_PX


def micrograph(seed: int) -> Floats:
    """One of five kinds, on a background of its own. The mean is one."""
    rng = np.random.default_rng([seed, 1])
    kind = _KINDS[rng.choice(len(_KINDS), p=[0.32, 0.2, 0.2, 0.16, 0.12])]
    image = np.maximum(kind(rng), 0)
    image = image / image.mean() + between(rng, 0.003, 0.4)
    return np.asarray(image / image.mean(), np.float32)


def anatomy(seed: int) -> Floats:
    """One of the ordered scenes of `anatomy`, through optics. The mean is one."""
    rng = np.random.default_rng([seed, 3])
    scene = np.maximum(KINDS[seed % len(KINDS)](rng), 0)
    scene *= np.exp(rng.uniform(0.05, 0.4) * texture(rng, SIDE_PX, rng.uniform(1.2, 2)))
    sigma = between(rng, 0.5, 2.2)
    image = _imaged(rng, scene, sigma) if rng.random() < 0.7 else blur(scene, sigma)
    image = image / image.mean() + between(rng, 0.003, 0.6)
    return np.asarray(image / image.mean(), np.float32)


def synapses(seed: int) -> Floats:
    """Puncta that are crowded and not quite round, for checking alone. The mean is one."""
    rng = np.random.default_rng([seed, 2])
    body, sigma = _structure(rng).astype(np.float64), (1.2, 1.7, 2.2, 2.7)[seed % 4]
    puncta = _blobs(rng, body**1.5, int(between(rng, 80, 300) / sigma), sigma, 0.9)
    puncta *= np.exp(0.25 * texture(rng, SIDE_PX, 0.3, 0.8))
    diffuse = between(rng, 0.15, 1.5) * body + between(rng, 0.1, 0.6)
    image = _imaged(rng, puncta / puncta.mean() + diffuse, 0.5)
    return np.asarray(image / image.mean())


def _structure(rng: Generator) -> Floats:
    return specimen(int(rng.integers(2**20, 2**30)), SIDE_PX)


def _imaged(rng: Generator, scene: Floats, sigma_px: float) -> Floats:
    """Through a PSF with a core, a skirt as in STED, and haze from out of focus."""
    skirt = rng.uniform(0, 1.2) * blur(scene, sigma_px * rng.uniform(2, 4))
    return np.asarray(
        blur(scene, sigma_px) + skirt + rng.uniform(0, 0.6) * blur(scene, rng.uniform(6, 20))
    )


def _labelled(rng: Generator) -> Floats:
    """A structure that shows only through the clusters of dye that sit on it."""
    density = _structure(rng) ** rng.uniform(0.8, 1.8)
    density *= between(rng, 0.03, 3) / density.mean()
    clusters = rng.gamma(rng.poisson(density) * between(rng, 0.7, 5))
    even = rng.uniform(0, 1) ** 2 * density * clusters.mean() / density.mean()
    return _imaged(rng, clusters + even, between(rng, 0.6, 2.2))


def _cloudy(rng: Generator) -> Floats:
    """Brightness that varies at every scale, inside outlines, as in cytoplasm and chromatin."""
    grain = texture(rng, SIDE_PX, rng.uniform(0.6, 1.5))
    grain *= rng.uniform(0.2, 0.9) * np.exp(rng.uniform(0, 0.3) * texture(rng, SIDE_PX, 2))
    outline = texture(rng, SIDE_PX, rng.uniform(1.6, 2.6), rng.uniform(1, 6))
    inside = 1 / (1 + np.exp(-between(rng, 2, 25) * (outline - rng.uniform(-1, 1))))
    body = inside + between(rng, 0.01, 0.5) if rng.random() < 0.6 else _structure(rng)
    return _imaged(rng, body * np.exp(np.minimum(grain, 4)), between(rng, 0.55, 2))


def _blobs(rng: Generator, where: Floats, count: int, sigma_px: float, spread: float) -> Floats:
    """Puncta that are stretched and bent, as likely as `where` is large."""
    reach = int(np.ceil(7 * sigma_px))
    image = np.zeros((SIDE_PX + 2 * reach,) * 2)
    rows, columns = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    irregular = rng.uniform(0, 0.5)
    for at in rng.choice(where.size, count, p=where.ravel() / where.sum(dtype=np.float64)):
        (top, left), angle = divmod(int(at), SIDE_PX), rng.uniform(0, np.pi)
        y, x = rows - rng.uniform(-0.5, 0.5), columns - rng.uniform(-0.5, 0.5)
        long, short = sigma_px * np.exp(np.abs(rng.normal(0, (irregular, irregular / 2))))
        along = (y * np.cos(angle) + x * np.sin(angle)) / long
        across = (x * np.cos(angle) - y * np.sin(angle)) / short
        across += rng.normal(0, irregular / 2) * along**2
        blob = rng.lognormal(0, spread) * np.exp(-(along**2 + across**2) / 2)
        image[top : top + len(blob), left : left + len(blob)] += blob
    return image[reach:-reach, reach:-reach]


def _crowded(rng: Generator) -> Floats:
    """Irregular puncta that touch, along a structure which shows faintly."""
    body, sigma = _structure(rng).astype(np.float64), between(rng, 0.7, 2.4)
    count = int(between(rng, 150, 2500) / sigma)
    puncta = _blobs(rng, body ** rng.uniform(0.5, 2), count, sigma, rng.uniform(0.4, 1.1))
    puncta *= np.exp(rng.uniform(0, 0.3) * texture(rng, SIDE_PX, 0.3, 0.8))
    return _imaged(rng, puncta / puncta.mean() + between(rng, 0.1, 3) * body, 0.5)


def _thick(rng: Generator) -> Floats:
    """A specimen that goes in and out of focus, before another that is far from it."""
    near, depth = _structure(rng), texture(rng, SIDE_PX, 2.2, 6)
    near = near * np.exp(rng.uniform(0.1, 0.5) * texture(rng, SIDE_PX, rng.uniform(0.3, 1), 0.7))
    layers = (
        blur(near * np.exp(-2 * (np.abs(depth) - away) ** 2), sigma)
        for away, sigma in ((0, 0.4), (1, 1.5), (2, 3.5))
    )
    return np.asarray(sum(layers) + rng.uniform(0, 1) * blur(_structure(rng), rng.uniform(3, 8)))


def _sparse(rng: Generator) -> Floats:
    """Spots far apart, from faint ones to beads, on a smooth or a structured background."""
    background = np.exp(rng.uniform(0, 0.6) * texture(rng, SIDE_PX, 2, rng.uniform(3, 12)))
    if rng.random() < 0.4:
        background = _structure(rng)
    sigma, count = between(rng, 0.7, 4), int(between(rng, 8, 120))
    spots = _blobs(rng, np.ones_like(background, np.float64), count, sigma, rng.uniform(0.3, 1.3))
    return np.asarray(background + between(rng, 2, 60) / sigma * spots)


_KINDS: tuple[Callable[[Generator], Floats], ...] = (_labelled, _cloudy, _crowded, _thick, _sparse)
