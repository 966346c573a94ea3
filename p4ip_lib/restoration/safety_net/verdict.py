"""Decide which suspects are faults, by a rule that `benchmarks.fitting.safety_net` has fitted.

Erasing a specimen is worse than keeping noise, so what is in doubt counts as light.
"""

from functools import reduce

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.methods.safety_net import Symptom
from p4ip_lib.restoration.perceptron import perceptron, stored_weights
from p4ip_lib.restoration.safety_net.suspects import Survey, Suspect
from p4ip_lib.restoration.safety_net.traits import traits_of
from p4ip_lib.threads import parallel_map

SURE_ODDS = 0.5
"""The logarithm of what filtering must be expected to gain, over what it is expected to lose."""
_LEAST_VOXELS = 200
"""A pattern that is gathered in fewer is a few specks, which may well be real."""
_FEWEST_SLICES = 8
_COVERED, _LEAST_LEFT = 1.4, 0.2
"""A symptom covers so many times its power. Another counts if this share of its cost is left."""


def faults_of(survey: Survey, smoothed: bool) -> list[Symptom]:
    """The symptoms that are surely no part of the specimen."""

    def is_fault(suspect: Suspect) -> bool:
        if not suspect.is_plausible or _is_a_few_specks(suspect.pattern):
            return False
        traits = np.array([list(traits_of(suspect, smoothed).values())], np.float32).T
        return bool(perceptron(stored_weights("safety_net"), traits)[0][0] > SURE_ODDS)

    suspects = [Suspect(survey, *each) for each in survey.suspects.items()]
    verdicts = parallel_map(is_fault, suspects)
    found = [each.symptom for each, guilty in zip(suspects, verdicts, strict=True) if guilty]
    deep = "slices" in survey.suspects and len(survey.images[0]) >= _FEWEST_SLICES
    return _by_slices(survey, found) if found and deep else found


def _is_a_few_specks(pattern: Floats) -> bool:
    squares = np.square(pattern, dtype=np.float64)
    return bool(squares.sum() ** 2 < _LEAST_VOXELS * np.square(squares).sum())


def _by_slices(survey: Survey, found: list[Symptom]) -> list[Symptom]:
    """One fault may show several symptoms. Noise that is new in each slice is best told by that."""

    def adds_to(symptom: Symptom, others: list[Symptom]) -> bool:
        excess: Floats = survey.suspects[symptom]
        covered = _COVERED * reduce(np.maximum, (survey.suspects[each] for each in others))
        return survey.cost(np.maximum(excess - covered, 0)) > _LEAST_LEFT * survey.cost(excess)

    if adds_to("slices", found):
        return found
    return ["slices", *(each for each in found if adds_to(each, ["slices"]))]
