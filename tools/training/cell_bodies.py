"""Generated fields of cell bodies, on which the network `cells` is trained."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur
from p4ip_lib.methods.denoise.hints import hint_terms
from p4ip_lib.methods.denoise.movie.still import RADIUS_BY_HINT
from tools.specimens import between, specimen, texture
from tools.training.examples import FIRST_SEED, Example

FIELD_PX = 160
RADII_PX = (2.6, 12.0)
_FIELDS = 3000
_NEURITES = (1, 2, 5)
"""The kinds of `specimen` that are made of lines."""


@dataclass(frozen=True)
class Field:
    """An image of mean one, and the typical radius of its cells."""

    image: Floats
    radius_px: float


def field(seed: int) -> Field:
    """Cells of about one size, in and out of focus, before uneven tissue."""
    rng = np.random.default_rng([seed, 3])
    radius = between(rng, *RADII_PX)
    cells = _cells(rng, radius, between(rng, 0.04, 0.5))
    if rng.random() < 0.35:
        cells += rng.random() * blur(_cells(rng, radius, between(rng, 0.04, 0.5)), radius / 2)
    if rng.random() < 0.3:
        lines = specimen(6 * int(rng.integers(2**20, 2**27)) + rng.choice(_NEURITES), FIELD_PX)
        cells += rng.uniform(0.1, 1) * lines / np.quantile(lines, 0.99)
    uneven = texture(rng, FIELD_PX, rng.uniform(0, 1.5), radius * between(rng, 0.15, 0.8))
    tissue = between(rng, 0.15, 1.5) * np.exp(rng.uniform(0.05, 0.55) * uneven)
    if rng.random() < 0.2:  # the shadows of vessels
        tissue *= 1 - 0.8 * np.exp(-np.square(texture(rng, FIELD_PX, 2, 3 * radius) / 0.15))
    image = blur(cells + tissue, between(rng, 0.3, 0.3 * radius))
    if rng.random() < 0.3:
        image *= np.exp(rng.uniform(0, 0.5) * texture(rng, FIELD_PX, 2, 15))
    return Field(image / image.mean(), radius)


def _cells(rng: Generator, radius_px: float, coverage: float) -> Floats:
    """Stretched and dented discs, whose nuclei are dim, bright, or do not show."""
    image = np.zeros((FIELD_PX, FIELD_PX), np.float32)
    sizes, brightness = rng.uniform(0.05, 0.22), rng.uniform(0.15, 0.7)
    irregular, grain = 0.25 * rng.random() ** 1.5, 0.35 * rng.random() ** 2
    nucleus = rng.uniform(0.4, 0.72)
    contrast = rng.choice([rng.uniform(0.1, 0.7), 1, rng.uniform(1.3, 3)], p=[0.65, 0.25, 0.1])
    dents = (
        irregular
        * radius_px
        / 2
        * np.array([texture(rng, FIELD_PX, 0, radius_px / 2) for _ in "yx"])
    )
    pixels, hiding = np.indices(image.shape) + dents, rng.random() < 0.3
    for _ in range(int(coverage * FIELD_PX**2 / (np.pi * radius_px**2)) + 1):
        centre, size = rng.uniform(0, FIELD_PX, 2), radius_px * rng.lognormal(0, sizes)
        near = tuple(slice(max(int(at - 2 * size - 2), 0), int(at + 2 * size + 3)) for at in centre)
        y, x = (pixels[:, *near] - centre[:, None, None]) / size
        place = (y + 1j * x) * np.exp(2j * np.pi * rng.random())
        stretch = rng.lognormal(0, irregular)
        place = place.real * stretch + 1j * place.imag / stretch
        from_nucleus = np.abs(place - rng.normal(0, irregular))
        inside = np.clip((1 - np.abs(place)) * size + 0.5, 0, 1)
        core = np.clip((nucleus * rng.lognormal(0, sizes / 2) - from_nucleus) * size + 0.5, 0, 1)
        if hiding:
            image[near] *= 1 - inside
        own = contrast * rng.lognormal(0, irregular)
        image[near] += rng.lognormal(0, brightness) * inside * (1 + (own - 1) * core)
    return np.asarray(
        image * np.exp(grain * texture(rng, FIELD_PX, 0.3, radius_px / 5)), np.float32
    )


def batches(rng: Generator, sizes: Iterable[tuple[int, int]]) -> Iterator[list[Example]]:
    """A batch for each of `sizes`: so many crops of that side."""
    pool = [field(FIRST_SEED + i) for i in range(_FIELDS)]
    for count, side in sizes:
        yield [_example(rng, pool, side) for _ in range(count)]


def _example(rng: Generator, pool: list[Field], side: int) -> Example:
    chosen = pool[rng.integers(len(pool))]
    top, left = rng.integers(0, FIELD_PX - side + 1, 2)
    crop = np.rot90(chosen.image[top:, left:][:side, :side], int(rng.integers(4)))
    level = between(rng, 0.2, 40 if rng.random() < 0.4 else 4)
    truth = np.float32(level) * (crop.T if rng.random() < 0.5 else crop)
    counts = rng.poisson(truth).astype(np.float32)
    if rng.random() < 0.25:  # Read noise has its variance added to the signal, as the solver does.
        shift = level * rng.random()
        counts += shift + shift**0.5 * rng.standard_normal(truth.shape, np.float32)
        truth += shift
    blur_error = min(np.square(blur(counts, sigma) - truth).mean() for sigma in (0.7, 1.4, 2.8))
    hint = hint_terms(chosen.radius_px / RADIUS_BY_HINT * rng.lognormal(0, 0.07))
    return Example(truth, counts, level, hint, float(blur_error))
