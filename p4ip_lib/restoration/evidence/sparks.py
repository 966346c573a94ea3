"""Weigh the evidence for spots that come and go, against the planes before and after them."""

import numpy as np

from p4ip_lib.restoration.evidence.bumps import WIDTHS_PX
from p4ip_lib.restoration.evidence.chance import Chance
from p4ip_lib.restoration.evidence.fit import Fit, Series
from p4ip_lib.restoration.evidence.patches import Patches, under
from p4ip_lib.restoration.evidence.peaks import Peaks, ramp
from p4ip_lib.restoration.evidence.scan import Outliers
from p4ip_lib.restoration.evidence.slabs import Slab

_WIDEST_PX = 4.0
"""The σ from which a passing spot is left to `events`."""
_WIDTH_RATIO = 2.2
"""A hint is tried at the widths within this factor of its own."""
_CENTRING_STEPS = 2
_RING_WIDTHS = 2.5
_DROP = (0.35, 0.55)
"""How far the highest line through that ring falls off: not at all on a ridge, by 0.8 on a spot."""
_FULL_REFIT = 1.05
"""A Gaussian is not quite the shape of what a spot lacks, so its fit falls a little short."""
_WHOLE_SIGMAS = (10.0, 20.0)
"""A spot that stands this high in the estimate has its light; a refit would only add noise."""
_LEAST_LACKING_IN_DEPTH, _LEAST_LACKING_IN_TIME = 1.0, 2.0
"""The deviate of the residual below which the estimate holds a spot already. A spot that moves
is new in every frame, and would get every frame's noise."""


def passing_peaks(fit: Fit, series: Series, hints: list[list[Outliers]]) -> Peaks:
    """The place, the width and the deviates of the peak behind each of `scan`'s `hints`."""
    in_time = any(not series.slabs[0].frames[t] for t, _ in series.slabs[0].neighbours)
    peaks, least = [Peaks.none()], _LEAST_LACKING_IN_TIME if in_time else _LEAST_LACKING_IN_DEPTH
    for index, tables in enumerate(hints):
        lacking = [found.where(found.lacking > least) for found in tables]
        fitted = [
            _peaks(fit, series.slabs[index], index, series.chance, found)
            for found in lacking
            if found.width_px < _WIDEST_PX and found.y.size
        ]
        if fitted:
            joined = Peaks.joined(fitted)  # Several hints may have led to one peak.
            peaks.append(joined[joined.best(joined.merit)])
    return Peaks.joined(peaks)


def _peaks(fit: Fit, slab: Slab, index: int, chance: Chance, found: Outliers) -> Peaks:
    patches = Patches(fit.estimate.shape, found.y, found.x, 4 * found.width_px)
    sums, sign = fit.patch_sums(slab, patches), np.sign(found.sigmas)
    before = np.mean([patches.of(fit.estimate[at]) for at in slab.neighbours], axis=0)
    before *= sums.exposure
    change = sums.expected + sums.residual - before
    light = change * sign.astype(np.float32)[:, None, None]
    shift = np.zeros((2, len(sign)), np.float32)
    for _ in range(_CENTRING_STEPS):
        centre = patches.centroid(patches.gaussian(found.width_px, shift) * light)
        shift = np.clip(centre, -found.width_px, found.width_px)
    scales = [
        k
        for k, w in enumerate(WIDTHS_PX)
        if max(w / found.width_px, found.width_px / w) < _WIDTH_RATIO and w < _WIDEST_PX
    ]
    # One width more tells a spot from a part of something wider.
    widths = [*(WIDTHS_PX[k] for k in scales), 1.5 * WIDTHS_PX[scales[-1]]]
    worth, usual, rate, excess = np.stack(
        [
            under(patches.gaussian(w, shift), sums.exposure, before, sums.expected, change)
            for w in widths
        ],
        1,
    )
    worth /= np.array([[chance.inflation(w)] for w in widths])
    seen = usual + excess
    counted, restored, shortfall = sign * chance.sigmas(
        np.stack([seen, rate, seen]), np.stack([usual, usual, rate]), worth
    )
    best = counted.argmax(axis=0), np.arange(len(sign))
    width = np.array(widths)[best[0]]
    grid, seen = (
        patches.around(a, width, _RING_WIDTHS * width, shift) for a in (light, sums.exposure)
    )
    grid = (grid / np.maximum(seen, 1e-9)).reshape(-1, 9)
    drop = 1 - (grid + grid[:, ::-1])[:, :4].max(axis=1) / np.maximum(2 * grid[:, 4], 1e-9)
    return Peaks(
        np.full(len(sign), index),
        found.y + shift[0],
        found.x + shift[1],
        best[0] + scales[0],
        sign,
        counted[best],
        restored[best],
        shortfall[best],
        counted[best],
        _FULL_REFIT * ramp(drop, _DROP) * (1 - ramp(restored[best], _WHOLE_SIGMAS)),
        np.zeros(len(sign)),
    )[best[0] < len(scales)]
