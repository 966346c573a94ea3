"""Deconvolve a plane by undoing the blur on the network's guess, which holds next to no noise.

A posterior mean commutes with a linear map, so that of the scene is the inverse of that of its
image. The network is near the latter where photons are few, and ADMM is at its weakest there.
"""

from collections.abc import Sequence

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur
from p4ip_lib.methods.deconvolve.problem import Deconvolution
from p4ip_lib.methods.denoise.guessing import guess
from p4ip_lib.methods.denoise.hints import hints_of
from p4ip_lib.methods.denoise.plane import Plane
from p4ip_lib.methods.recipe import InvertedGuess
from p4ip_lib.operators.blur import into_margins

_HOLE_PX = 3.0
"""The guess has no share where a quarter of the pixels within this σ are missing."""


def inverted_guess(problem: Deconvolution, choices: InvertedGuess, background: float) -> Floats:
    """The scene, with its margins. Each plane is guessed alone."""
    image = np.zeros_like(problem.counts.values)
    for z, plane in _planes(problem).items():
        white = guess(plane, choices.blur_px, choices.views, choices.traits)
        image[z] = plane.coloured(white) - np.float32(plane.shift)
    return problem.invert(image, choices.penalty, background)


def with_inverted_guess(
    problem: Deconvolution, scene: Floats, choices: InvertedGuess, background: float
) -> Floats:
    """Mix it into `scene`, except near holes: the guess takes a saturated one to be dim."""
    share: Floats | np.float32 = np.float32(choices.share)
    if not problem.counts.exposure.all():
        seen = blur(problem.counts.exposure > 0, _HOLE_PX)
        share = share * into_margins(np.clip(4 * seen - 3, 0, 1), problem.blur)
    return np.asarray(scene + share * (inverted_guess(problem, choices, background) - scene))


def hints(problems: Sequence[Deconvolution]) -> tuple[float, tuple[float, ...]]:
    """The best blur and the traits of their planes, which the network is told."""
    return hints_of([plane for problem in problems for plane in _planes(problem).values()])


def _planes(problem: Deconvolution) -> dict[int, Plane]:
    lit = np.flatnonzero(problem.counts.values.any(axis=(1, 2)))
    return {z: Plane.of(problem.counts[z], problem.noise, 0.0) for z in lit.tolist()}
