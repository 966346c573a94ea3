"""A perceptron with one hidden layer, for rules that are fitted on generated scenes."""

from functools import cache
from importlib.resources import files

import numpy as np

from p4ip_lib.arrays import Floats


def perceptron(weights: Floats, traits: Floats) -> tuple[Floats, Floats]:
    """The answer for each column of `traits`, and the hidden units behind it.

    `weights` has a row for each unit and a last one for the answer. Its columns are a bias, one
    for each trait, and the answer's weight for that unit.
    """
    # Not a matrix product, whose last bits would depend on the threads.
    sums = np.einsum("ut,tp->up", weights[:, 1:-1], traits)
    sums += weights[:, :1]
    hidden = np.tanh(sums[:-1], out=sums[:-1])
    return sums[-1] + np.einsum("u,up->p", weights[:-1, -1], hidden), hidden


@cache
def stored_weights(name: str) -> Floats:
    """Made by `python -m benchmarks.fitting.NAME`. The table's header names the traits."""
    with files(__package__).joinpath("fitted", f"{name}.tsv").open() as file:
        return np.loadtxt(file, np.float32)
