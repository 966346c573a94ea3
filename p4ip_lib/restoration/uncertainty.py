"""A standard error for each pixel, from one more restoration with fewer photons."""

import math
from collections.abc import Callable
from typing import Literal, get_args

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur, double
from p4ip_lib.methods.safety_net import SafetyNet
from p4ip_lib.photons.binning import pair_means
from p4ip_lib.photons.counts import Counts, Noise
from p4ip_lib.photons.thinning import KEEP_TO_CHOOSE, thin
from p4ip_lib.restoration.perceptron import perceptron, stored_weights

Kind = Literal["plane", "stack", "movie", "deconvolved"]

_KEEP = KEEP_TO_CHOOSE
"""The share of the photons that the second restoration sees."""
_UNSEEN_SHARE = 0.5
"""The error deep in a masked or saturated patch, as a share of the value that it was given."""
_FILTERED_SHARE = 0.28
"""The error that the safety net leaves, as a share of the noise that it took out. It lies between
0.2 and 0.5 for generated faults of many kinds and strengths."""
_FILTERED_PX = 12.0
_DARKEST = 1e-4
"""Photons a pixel. Nothing is known to be darker."""
REFIT_SHARE = 0.5
"""A refitted spot has the noise of its own photons: about this share of its change, squared."""
TRAITS = (
    "level",
    "passed_near",
    "passed_far",
    "fine_near",
    "fine_far",
    "coarse_near",
    "coarse_far",
    "broad",
    "contrast_near",
    "contrast_far",
    "detail_px",
    *get_args(Kind)[1:],
)
"""The rows of `traits`. Each lies within about two of zero."""


def jitter(
    counts: Counts,
    noise: Noise,
    restore: Callable[[Counts, Noise], Floats],
    estimate: Floats,
    rng: np.random.Generator,
) -> Floats:
    """One draw of the noise that `restore` lets through into its `estimate` of `counts`.

    Dropping photons at random disturbs the counts as a new acquisition would, but less.
    """
    split = thin(counts, noise, _KEEP, rng)
    change = restore(split.kept, split.noise) / np.float32(_KEEP) - estimate
    return np.asarray(change * np.float32((_KEEP / (1 - _KEEP)) ** 0.5))


def traits(result: Floats, draw: Floats, level: Floats, kind: Kind, detail_px: float) -> Floats:
    """What tells of the error in each 2 × 2 block of a plane whose raw variance is `level`.

    The `draw` shows the noise that came through. What was smoothed away shows in no draw, but it
    grows with the detail that is left, and with a place's contrast to its surroundings.
    """
    fine = np.square(result - blur(result, detail_px))
    result, passed, fine, level = (pair_means(a) for a in (result, draw * draw, fine, level))
    fine /= level
    coarse = np.square(result - blur(result, 1.5 * detail_px)) / level
    near, far = blur(level, 2.0), blur(level, 8.0)
    shares = [blur(passed, 2.0) / near, blur(passed / level, 8.0)]
    broad = np.square(result - blur(result, 4.0 * detail_px)) / level
    details = [blur(fine, 0.5), blur(fine, 3.0), blur(coarse, 1.0), blur(coarse, 8.0)]
    details.append(blur(broad, 4.0))
    constants = [math.log(min(detail_px, 4)), *(kind == each for each in get_args(Kind)[1:])]
    return np.stack(
        [
            np.log(np.clip(level, 0.01, 300)) / 2,
            *(np.log(np.clip(share, 3e-4, 30)) + 3.5 for share in shares),
            *(np.log(np.clip(detail, 1e-5, 30)) / 2 + 2.5 for detail in details),
            *(np.log(np.clip(level / around, 0.03, 30)) for around in (near, far)),
            *(np.full_like(level, constant) for constant in constants),
        ]
    )


def plane_variance(level: Floats, refit: Floats, described: Floats) -> Floats:
    """Of each pixel's error, from the `traits` of its block and the `refit` of spots."""
    logs, _ = perceptron(stored_weights("error_maps"), described.reshape(len(described), -1))
    share = np.exp(double(logs.reshape(described.shape[1:]), level.shape))
    return np.asarray(share * level + REFIT_SHARE * blur(refit * refit, 1.0))


def standard_error(
    counts: Counts,
    noise: Noise,
    result: Floats,
    plain: Floats,
    draw: Floats,
    kind: Kind,
    detail_px: float,
) -> Floats:
    """The error of each pixel of a T, Z, Y, X `result`, noise and smoothing together.

    `plain` is the result before its light was kept, and `draw` is its `jitter`. `detail_px` is the
    σ below which detail is mostly lost.
    """
    error = np.empty(result.shape, np.float32)
    for at in np.ndindex(result.shape[:2]):
        scene, exposure = result[at], counts.exposure[at]
        raw = np.maximum(scene + np.float32(noise.read_variance), 0) / max(exposure.max(), 1)
        level = blur(raw, 1.0) + np.float32(_DARKEST)
        described = traits(scene, draw[at], level, kind, detail_px)
        variance = plane_variance(level, scene - plain[at], described)
        if not exposure.all():
            unseen = np.square(blur((exposure == 0).astype(np.float32), 1.5))
            variance += np.square(_UNSEEN_SHARE * unseen * scene)
        error[at] = np.sqrt(variance)
    return error


def with_filtering(error: Floats, recorded: Counts, filtered: Counts, net: SafetyNet) -> Floats:
    """Add to `error` what the safety net cost: noise that looked like light, and the reverse."""
    if set(net.symptoms) <= {"pixels"}:  # Their neighbours stand in for them well.
        return error
    removed = np.zeros_like(error)
    for at in np.ndindex(error.shape[:2]):
        seen = (recorded.exposure[at] > 0) & (filtered.exposure[at] > 0)
        before, after = (c.values[at][seen] / c.exposure[at][seen] for c in (recorded, filtered))
        removed[at][seen] = np.square(before - after)
        removed[at] = blur(removed[at], _FILTERED_PX)
    # The filter mixes frames and planes, so half of each one's error goes to the others.
    removed += removed.mean(axis=(0, 1))
    return np.asarray(np.sqrt(np.square(error) + np.float32(_FILTERED_SHARE**2 / 2) * removed))
