"""How much of its refit a real peak gets.

A refit gives a spot its light, but adds only noise to a specimen's grain or to a knot on a fibre.
A perceptron tells them apart by `TRAITS`. It has no say in which peaks are real.
"""

from functools import cache
from importlib.resources import files

import numpy as np

from p4ip_lib.arrays import Floats

TRAITS = (
    "counted",
    "restored",
    "shortfall",
    "roundness",
    "contrast",
    "width",
    "hole",
    "photons",
    "hilltop",
    "roughness",
)
"""The rows that `peaks` describes each peak by. Each lies within about two of zero."""
HIDDEN_UNITS = 10


def refit_shares(traits: Floats) -> Floats:
    """From 0 to 1, for each column of `traits`."""
    return perceptron(_weights(), traits)[0]


def perceptron(weights: Floats, traits: Floats) -> tuple[Floats, Floats]:
    """The shares, and the hidden units.

    `weights` has a row for each unit and a last one for the answer. Its columns are a bias, one
    for each trait, and the answer's weight for that unit.
    """
    # Not a matrix product, whose last bits would depend on the threads.
    sums = weights[:, :1] + np.einsum("ut,tp->up", weights[:, 1:-1], traits)
    hidden = np.tanh(sums[:-1])
    odds = sums[-1] + np.einsum("u,up->p", weights[:-1, -1], hidden)
    return (1 + np.tanh(odds / 2)) / 2, hidden


@cache
def _weights() -> Floats:
    """Made by `python -m benchmarks.fitting.spots`."""
    with files(__package__).joinpath("shares.tsv").open() as file:
        return np.loadtxt(file, np.float32)
