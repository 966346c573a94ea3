"""How much of its refit a real peak gets.

A refit gives a spot its light, but adds only noise to a specimen's grain or to a knot on a fibre.
A perceptron tells them apart by `TRAITS`. It has no say in which peaks are real.
"""

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.restoration.perceptron import perceptron, stored_weights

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
    "brightness",
)
"""The rows that `peaks` describes each peak by. Each lies within about two of zero."""


def refit_shares(traits: Floats) -> Floats:
    """From 0 to 1, for each column of `traits`."""
    odds, _ = perceptron(stored_weights("spots"), traits)
    return np.asarray((1 + np.tanh(odds / 2)) / 2)
