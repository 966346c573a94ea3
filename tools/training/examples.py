"""Noisy crops of generated scenes, on which the first-guess network is trained."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur, halve
from tools.specimens import leaves, pattern, specimen, texture
from tools.training.micrographs import micrograph

SIDE_PX = 64
FIRST_SEED = 1000  # lower seeds are left for checking
_SIGMAS_PX = np.geomspace(0.3, 16, 24)
_IMPULSE = np.pad([[1.0]], 70)
_NOISE_GAINS = np.array([np.square(blur(_IMPULSE, sigma)).sum() for sigma in _SIGMAS_PX])


@dataclass(frozen=True)
class Scene:
    """An image of mean one, and the mean squared change that each blur makes to it."""

    image: Floats
    biases: Floats


def scenes(count: int) -> list[Scene]:
    """Mostly micrographs, sampled both more finely and more coarsely than usual."""
    rng = np.random.default_rng(0)
    made: list[Scene] = []
    for seed in range(FIRST_SEED, FIRST_SEED + count):
        kind = (micrograph, specimen, leaves, pattern)[rng.choice(4, p=[0.5, 0.28, 0.17, 0.05])]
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


def example(rng: Generator, pool: list[Scene]) -> tuple[Floats, Floats, float, float]:
    """A crop's truth and counts; its whole image's photon level and best blur."""
    scene = pool[rng.integers(len(pool))]

    def crop() -> Floats:
        top, left = rng.integers(0, len(scene.image) - SIDE_PX + 1, 2)
        part = np.rot90(scene.image[top:, left:][:SIDE_PX, :SIDE_PX], int(rng.integers(4)))
        return np.asarray(part.T if rng.random() < 0.5 else part)

    truth = max((crop() for _ in range(rng.integers(1, 3))), key=lambda part: float(part.std()))
    contrast = rng.random() if rng.random() < 0.25 else 1.0
    level = float(np.exp(rng.uniform(*np.log((0.03, 8) if rng.random() < 0.75 else (5, 600)))))
    truth = (level * (contrast * truth + 1 - contrast)).astype(np.float32)
    # Read noise has its variance added to the signal, as the solver does.
    shift = rng.random() ** 2 * max(1, 0.5 * level) if rng.random() < 0.15 else 0.0
    counts = rng.poisson(truth) + (rng.normal(shift, shift**0.5, truth.shape) if shift else 0)
    errors = (level * contrast) ** 2 * scene.biases + (level + shift) * _NOISE_GAINS
    # Now and then the hint is far off, as it is for structure that the sample missed.
    hint = _SIGMAS_PX[errors.argmin()] * np.exp(rng.normal(0, 0.07 if rng.random() < 0.93 else 0.8))
    return truth + np.float32(shift), counts.astype(np.float32), level, float(hint)
