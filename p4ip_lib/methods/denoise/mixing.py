"""Mix a plane's candidates, with weights that predict photons which they have not seen."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur
from p4ip_lib.methods.denoise.plane import Plane

# How far each weight is expected to lie from zero, which is a Gaussian prior on it:
# `python -m benchmarks.fitting.denoise DATA tuning`.
_CANDIDATE_SPREAD = 0.45
_ABSURD_WEIGHT = 4.0
"""Only data that defy the noise model ask for this much; they get the default mix."""
_ESTIMATED_NOISE_SHRINK = 0.35
"""Spreads shrink by this where the noise model is an estimate, whose errors tuning would fit."""
_SMOOTHING = {"smooth_1px": (1.0, 1.0), "smooth_3px": (3.0, 0.5), "smooth_10px": (10.0, 0.2)}
"""Each one's σ, and the change, in units of the photon noise, beyond which it backs off."""
_SMOOTHING_SPREAD = 0.12  # corrections are expected to be smaller than a change of candidate
_LEFTOVERS = {"leftover_0px": 0.0, "leftover_1px": 1.0, "leftover_3px": 3.0}
_LEFTOVER_SPREAD = 0.02  # smaller still, since the residual is nearly all noise
CORRECTIONS = (*_SMOOTHING, *_LEFTOVERS)


def mixed(
    plane: Plane,
    found: Mapping[str, Floats],
    mix: Mapping[str, float],
    weights: Mapping[str, float],
) -> Floats:
    """Move from the default `mix` of the candidates along each direction, by its weight."""
    default = _default_mix(found, mix)
    result = default.copy()
    for name, _, direction in _directions(plane, found, default, weights):
        result += np.float32(weights.get(name, 0)) * direction
    return result


@dataclass(frozen=True)
class Evidence:
    """The normal equations `gram · weights = wanted` for the least error, and their noise."""

    names: tuple[str, ...]
    spreads: Floats
    gram: Floats
    wanted: Floats
    variance: Floats
    """Of each entry of `wanted`."""
    noise_bias: Floats
    """The part of `wanted` that rests on the noise being as strong as the detector says."""

    @classmethod
    def summed(cls, parts: Sequence["Evidence"]) -> "Evidence":
        """The evidence of several independent images, for the same directions."""
        sums = (
            np.sum([getattr(each, name) for each in parts], axis=0)
            for name in ("gram", "wanted", "variance", "noise_bias")
        )
        return cls(parts[0].names, parts[0].spreads, *sums)

    def of(self, names: Sequence[str]) -> "Evidence":
        """The evidence for some of the directions."""
        at = [self.names.index(name) for name in names]
        vectors = (each[at] for each in (self.wanted, self.variance, self.noise_bias))
        return Evidence(tuple(names), self.spreads[at], self.gram[np.ix_(at, at)], *vectors)

    def gain(self, weights: Mapping[str, float], variance_error: float = 0.0) -> float:
        """How much `weights` lower the squared error, beyond chance and the noise's own error."""
        vector = np.array([weights.get(name, 0.0) for name in self.names])
        chance = 2 * (self.variance / np.maximum(np.diag(self.gram), 1e-30)).sum()
        chance += 2 * variance_error * abs(vector @ self.noise_bias)
        return float(vector @ (2 * self.wanted - self.gram @ vector) - chance)


def weigh(
    whole: tuple[Plane, Mapping[str, Floats]],
    thinned: Sequence[tuple[Plane, Mapping[str, Floats]]],
    mix: Mapping[str, float],
    corrections: Collection[str],
    keep: float,
) -> Evidence:
    """Estimate how each direction d lines up with the unknown scene, without bias.

    This is Stein's unbiased risk estimate (SURE), with the divergence probed at random as by
    Ramani, Blu and Unser (2008):

        d(y) · scene ≈ d(y) · y − (d(y′) − d(y)) · (y′ − y) · keep / (1 − keep)

    y′ is the thinned plane, scaled back to the mean of y. The last term is the part of d(y) · y
    that d owes to having seen y's noise; it is exact for a linear d.
    """
    plane, found = whole
    default = _default_mix(found, mix)
    names, spreads, rows = zip(*_directions(plane, found, default, corrections), strict=True)
    valid = (plane.counts.exposure > 0).ravel()
    directions = np.reshape(rows, (len(rows), -1)) * valid
    wanted = (directions @ (plane.rate - default).ravel()).astype(np.float64)
    variance = np.square(directions) @ (np.abs(default) / plane.exposure).ravel()
    noise_bias = np.zeros_like(wanted)
    for fewer, theirs in thinned:
        others = _directions(fewer, theirs, _default_mix(theirs, mix), corrections)
        moved = np.array([d.ravel() for *_, d in others])
        moved = (moved / keep - directions) * valid
        probe = (fewer.rate / keep - plane.rate).ravel() * (keep / (1 - keep) / len(thinned))
        noise_bias += moved @ probe
        variance += np.square(moved) @ np.square(probe)
    gram = (directions @ directions.T).astype(np.float64)
    return Evidence(
        names, np.array(spreads), gram, wanted - noise_bias, variance.astype(np.float64), noise_bias
    )


def fit(evidence: Sequence[Evidence], variance_error: float = 0.0) -> dict[str, float]:
    """The most probable weights: near zero where photons are few, free where they are many.

    `variance_error` is the relative error of the noise's variance, which no photons average out.
    """
    if not evidence:
        return {}
    total = Evidence.summed(evidence)
    gram, wanted, variance, noise_bias = total.gram, total.wanted, total.variance, total.noise_bias
    scale = np.sqrt(variance / np.maximum(np.diag(gram), 1e-30))
    noise = gram * np.outer(scale, scale) + variance_error**2 * np.outer(noise_bias, noise_bias)
    shrink = _ESTIMATED_NOISE_SHRINK if variance_error else 1
    prior = (evidence[0].spreads[:, None] * shrink) ** 2 * gram
    spread = gram @ prior + noise
    weights = prior @ np.linalg.solve(spread + np.diag(1e-6 * np.diag(spread) + 1e-30), wanted)
    if not np.abs(weights).max() < _ABSURD_WEIGHT * shrink:
        return {}
    return {name: round(float(w), 3) for name, w in zip(evidence[0].names, weights, strict=True)}


def _default_mix(found: Mapping[str, Floats], mix: Mapping[str, float]) -> Floats:
    shares = {name: share for name, share in mix.items() if name in found}
    first, *rest = (found[n] * (share / sum(shares.values())) for n, share in shares.items())
    return sum(rest, first)


def _directions(
    plane: Plane, found: Mapping[str, Floats], default: Floats, corrections: Collection[str]
) -> Iterator[tuple[str, float, Floats]]:
    """Each way to change `default`: its name, the spread of its weight, and the change."""
    for name, candidate in found.items() if len(found) > 1 else ():
        yield name, _CANDIDATE_SPREAD, candidate - default
    precision = plane.exposure / (np.abs(default) + 1e-3)
    for name, (sigma, limit) in _SMOOTHING.items():
        if name in corrections:
            # Smoothing that was tuned on flat crops must spare structure that they did not show.
            change = blur(default, sigma) - default
            excess = np.square(change) * precision * limit**-2
            yield name, _SMOOTHING_SPREAD, change / (1 + np.square(excess))
    leftover = plane.rate - default
    for name, sigma in _LEFTOVERS.items():
        if name in corrections:
            yield name, _LEFTOVER_SPREAD, blur(leftover, sigma)
