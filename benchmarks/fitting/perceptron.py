"""Fit the perceptrons of `p4ip_lib.restoration.perceptron`."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from scipy import optimize

from p4ip_lib import restoration
from p4ip_lib.arrays import Floats
from p4ip_lib.restoration.perceptron import perceptron


def fitted_weights(
    traits: Floats,
    cost: Callable[[Floats], tuple[float, Floats]],
    units: int,
    decay: float,
    steps: int,
) -> Floats:
    """Minimise `cost`, which takes all the answers and also returns its slope along each."""
    shape = (units + 1, len(traits) + 2)

    def total(flat: Floats) -> tuple[float, Floats]:
        weights = flat.reshape(shape).astype(np.float32)
        answers, hidden = perceptron(weights, traits)
        value, by_answer = cost(answers)
        by_answer = by_answer.astype(np.float32)
        by_sums = np.vstack([weights[:-1, -1:] * (1 - hidden**2) * by_answer, by_answer])
        slopes = np.c_[by_sums.sum(axis=1), by_sums @ traits.T, np.r_[hidden @ by_answer, 0]]
        return float(value + decay * flat @ flat), slopes.ravel() + 2 * decay * flat

    start = np.random.default_rng(0).normal(0, 0.3, shape).ravel()
    best = optimize.minimize(total, start, jac=True, method="L-BFGS-B", options={"maxiter": steps})
    return np.asarray(best.x.reshape(shape), np.float32)


def store(name: str, weights: Floats, traits: Sequence[str]) -> None:
    """Replace the weights in the checkout."""
    path = Path(restoration.__file__).parent / "fitted" / f"{name}.tsv"
    np.savetxt(path, weights, "%.3f", "\t", header="\t".join(["bias", *traits, "answer"]))
