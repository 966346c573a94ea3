"""Noisy crops of generated scenes, on which the first-guess network is trained."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur, halve
from p4ip_lib.methods.denoise.hints import hint_terms, traits_of
from tools.specimens import between, leaves, pattern, specimen, texture
from tools.training.micrographs import anatomy, micrograph

FIRST_SEED = 1000  # lower seeds are left for checking
_SIGMAS_PX = np.geomspace(0.3, 16, 24)
_LATEST = 600
_IMPULSE = np.pad([[1.0]], 70)
_KINDS = {anatomy: 0.4, micrograph: 0.29, specimen: 0.16, leaves: 0.11, pattern: 0.04}
_NOISE_GAINS = np.array([np.square(blur(_IMPULSE, sigma)).sum() for sigma in _SIGMAS_PX])


@dataclass(frozen=True)
class Scene:
    """An image of mean one, and the mean squared change that each blur makes to it."""

    image: Floats
    biases: Floats


class Example(NamedTuple):
    """An image or a crop of it, and what is true of the whole image."""

    truth: Floats
    counts: Floats
    level: float
    """Photons a pixel."""
    hint: Floats
    blur_error: float
    """The mean squared error of the best blur."""


def scenes(count: int) -> list[Scene]:
    """Mostly micrographs, sampled both more finely and more coarsely than usual."""
    rng = np.random.default_rng(0)
    made: list[Scene] = []
    for seed in range(FIRST_SEED, FIRST_SEED + count):
        kind = list(_KINDS)[rng.choice(len(_KINDS), p=list(_KINDS.values()))]
        whole = kind(seed)
        if kind is specimen and rng.random() < 0.4:  # uneven labelling, down to the pixel
            grain = texture(rng, len(whole), rng.uniform(0, 0.8), rng.uniform(0.5, 1.8))
            whole = whole * np.exp(rng.uniform(0.03, 0.5) * grain)
        for image in (whole, halve(whole) if rng.random() < 0.3 else _magnified(rng, whole)):
            other = made[rng.integers(len(made))].image if made else image
            if rng.random() < 0.25 and other.shape == image.shape:
                image = image + other if rng.random() < 0.6 else image * blur(other, 1.0) ** 0.5
            if rng.random() < 0.12:  # oversampled: a PSF of many pixels
                image = blur(image, rng.uniform(1, 3))
            image = np.maximum(image, 0, dtype=np.float32)
            image /= image.mean()
            biases = [np.square(blur(image, sigma) - image).mean() for sigma in _SIGMAS_PX]
            made.append(Scene(image, np.array(biases)))
    return made


def _magnified(rng: Generator, image: Floats) -> Floats:
    """The middle of `image`, enlarged a little differently along each axis."""
    steps = np.exp(-rng.uniform(0.1, 1.1) + rng.normal(0, 0.08, 2))
    offset = len(image) / 2 * (1 - steps)
    return np.asarray(ndimage.affine_transform(image, steps, offset, order=2, mode="reflect"))


def batches(
    rng: Generator, pool: list[Scene], sizes: Iterable[tuple[int, int]]
) -> Iterator[list[Example]]:
    """For each count and side, that many crops of the latest whole images. Each batch adds one."""
    latest = deque((_example(rng, pool) for _ in range(_LATEST)), _LATEST)
    for count, side in sizes:
        latest.append(_example(rng, pool))
        yield [_cropped(rng, latest[at], side) for at in rng.integers(_LATEST, size=count)]


def _cropped(rng: Generator, whole: Example, side: int) -> Example:
    """Turned at random. Half of the crops are the more varied of two."""
    corners = rng.integers(0, len(whole.truth) - side + 1, (rng.integers(1, 3), 2))
    boxes = [np.s_[top : top + side, left : left + side] for top, left in corners]
    box, turns = max(boxes, key=lambda box: float(whole.truth[box].std())), int(rng.integers(8))
    parts = (np.rot90(each[box], turns) for each in (whole.truth, whole.counts))
    truth, counts = (part.T if turns > 3 else part for part in parts)
    return whole._replace(truth=truth, counts=counts)


def _example(rng: Generator, pool: list[Scene]) -> Example:
    scene = pool[rng.integers(len(pool))]
    level = between(rng, *((0.03, 8) if rng.random() < 0.72 else (4, 400)))
    # A few are dark on bright, as in a negative stain.
    contrast = -1 / max(float(scene.image.max()) - 1, 0.3) if rng.random() < 0.06 else 1.0
    truth = np.maximum(level * (1 + contrast * (scene.image - 1)), 0)
    # Haze is light from out of focus. Read noise has its variance added, as the solver does.
    haze = level * between(rng, 0.1, 10) if rng.random() < 0.25 else 0.0
    shift = between(rng, 0.05, 8) * max(1, level) if rng.random() < 0.2 else 0.0
    counts = _recorded(rng, truth + np.float32(haze))
    if shift:
        counts += shift + shift**0.5 * rng.standard_normal(truth.shape, np.float32)
    truth += np.float32(haze + shift)
    if rng.random() < 0.12:  # shared noise is never made quite white
        left, sigma = np.float32(rng.uniform(0.3, 1.2)), rng.uniform(0.4, 0.7)
        truth, counts = (_refiltered(each, sigma, left) for each in (truth, counts))
    errors = (level * contrast) ** 2 * scene.biases + (level + haze + shift) * _NOISE_GAINS
    blur_px = _SIGMAS_PX[errors.argmin()] * np.exp(rng.normal(0, 0.07))
    traits = [each + rng.normal(0, 0.15) for each in traits_of([counts], blur_px)]
    # Now and then the hint is far off, as it is for structure that the sample missed.
    if rng.random() < 0.07:
        blur_px, traits = blur_px * np.exp(rng.normal(0, 0.8)), [rng.normal() for _ in traits]
    elif rng.random() < 0.08:
        traits = []
    return Example(truth, counts, level + haze, hint_terms(blur_px, traits), float(errors.min()))


def _recorded(rng: Generator, rates: Floats) -> Floats:
    """Whole photons, or a PMT's pulses of random height, in units whose variance is their mean."""
    if rng.random() < 0.75:
        return rng.poisson(rates).astype(np.float32)
    excess = 1 + between(rng, 0.05, 1)
    photons = rng.poisson(excess * rates)
    return rng.gamma(photons / (excess - 1), (excess - 1) / excess).astype(np.float32)


def _refiltered(image: Floats, sigma_px: float, left: np.float32) -> Floats:
    """Keep the share `left` of the very finest detail, and all of the rest."""
    detail = image - blur(image, sigma_px)
    return np.asarray(image - (1 - left) * (detail - blur(detail, sigma_px)))
