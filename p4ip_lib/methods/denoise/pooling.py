"""Borrow photons from neighbouring frames or planes, wherever they show the same scene."""

from math import ceil, exp, pi

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur
from p4ip_lib.methods.recipe import Pooling
from p4ip_lib.photons.binning import pair_sums
from p4ip_lib.photons.counts import Counts, Noise

_MOST_PLANES = 12  # on each side, which bounds the time
_REACH_SIGMAS = 2.2  # a plane further off would weigh under a tenth
_SCALES = 3  # planes are compared in blocks of 2, 4 and 8 pixels
_WINDOW = 0.8
"""The σ, in blocks of each scale, over which two planes' photons are compared."""
_PIXELS_AT_ONCE = 2**16
"""Small planes are taken several at a time: as many as stay in the cache."""

_Summary = list[tuple[Floats, Floats]]


def reach(sigma_planes: float) -> int:
    """How many planes on each side `pool` draws on."""
    return min(ceil(_REACH_SIGMAS * sigma_planes), _MOST_PLANES)


def pool(counts: Counts, noise: Noise, pooling: Pooling) -> Counts:
    """Average along T and Z with Gaussian weights, cut wherever two planes differ beyond chance.

    With weights w the result has exposure (Σ w·e)² / Σ w²·e, so its variance still equals its
    mean. A flash or a moving object keeps its own photons, and lends none.
    """
    for axis, sigma in enumerate((pooling.sigma_frames, pooling.sigma_planes)):
        if sigma > 0 and counts.values.shape[axis] > 1:
            pooled = Counts(np.empty_like(counts.values), np.empty_like(counts.values))
            for other in range(counts.values.shape[1 - axis]):
                line = (other,) if axis else (slice(None), other)
                _pool_line(counts[line], noise, sigma, pooling.tolerance, pooled[line])
            counts = pooled
    return counts


def _pool_line(
    counts: Counts, noise: Noise, sigma_planes: float, tolerance: float, out: Counts
) -> None:
    values, exposure = counts.values, counts.exposure
    count, depth = len(values), max(_PIXELS_AT_ONCE // values[0].size, 1)
    runs = [slice(start, min(start + depth, count)) for start in range(0, count, depth)]
    parts = (_summarise(counts[run], noise) for run in runs)
    scales = [np.concatenate(scale, axis=1) for scale in zip(*parts, strict=True)]
    total, weighed, squared = out.values, out.exposure, exposure.copy()
    total[:], weighed[:] = values, exposure
    for run in runs:
        for lag in range(1, min(reach(sigma_planes), count - 1 - run.start) + 1):
            first = slice(run.start, min(run.stop, count - lag))
            second = slice(first.start + lag, first.stop + lag)
            weight = _agreement([(each[:, first], each[:, second]) for each in scales], tolerance)
            weight *= exp(-0.5 * (lag / sigma_planes) ** 2)
            weight = _spread(weight, values.shape[1:])
            for taker, lender in ((first, second), (second, first)):
                total[taker] += weight * values[lender]
                lent = weight * exposure[lender]
                weighed[taker] += lent
                lent *= weight
                squared[taker] += lent
        scale = weighed[run] / np.maximum(squared[run], 1e-12)
        total[run] *= scale
        weighed[run] *= scale


def _summarise(planes: Counts, noise: Noise) -> _Summary:
    """At each scale, the local photon rate and the exposure behind it."""
    values, exposure = planes.shifted(noise), planes.exposure
    scales: _Summary = []
    for _ in range(_SCALES):
        values, exposure = pair_sums(values), pair_sums(exposure)
        seen = np.maximum(blur(exposure, _WINDOW), 1e-6)
        rate = np.maximum(blur(values, _WINDOW), 0) / seen
        scales.append((rate, seen * (4 * pi * _WINDOW**2 / noise.inflation)))
    return scales


def _agreement(pairs: _Summary, tolerance: float) -> Floats:
    """One where planes differ only by chance, falling to zero; on a grid of half the size.

    `pairs` holds, at each scale, the summaries of some planes and of as many others.
    """
    evidence = None
    for (a, a_seen), (b, b_seen) in reversed(pairs):
        score = np.square(a - b) * (a_seen * b_seen) / (a * a_seen + b * b_seen + 1)
        excess = np.maximum(blur(score, 1.0) - tolerance, 0)
        evidence = excess if evidence is None else excess + _spread(evidence, excess.shape)
    assert evidence is not None
    return blur(np.exp(np.maximum(evidence / -tolerance, -12)), 0.8)


def _spread(plane: Floats, shape: tuple[int, ...]) -> Floats:
    """Repeat each value over the block that `pair_sums` summed."""
    wide = np.empty((*plane.shape[:-1], 2 * plane.shape[-1]), np.float32)
    wide[..., ::2] = wide[..., 1::2] = plane
    return wide.repeat(2, axis=-2)[..., : shape[-2], : shape[-1]]
