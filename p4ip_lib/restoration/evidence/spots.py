"""Refit the height of each spot or hole that the counts prove."""

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.restoration.evidence.bumps import WIDTHS_PX
from p4ip_lib.restoration.evidence.chance import FALSE_PEAKS_PER_PX, threshold
from p4ip_lib.restoration.evidence.fit import Fit, Series
from p4ip_lib.restoration.evidence.patches import Indices, Patches, dot, under
from p4ip_lib.restoration.evidence.peaks import Peaks, ramp
from p4ip_lib.restoration.evidence.slabs import Slab

# The constants without an argument of their own were set on generated spots and specimens.
_RAMP_SIGMAS = (-0.1, 0.2)
"""Around its threshold, a spot's refit grows from nothing to all. So results change smoothly."""
_USUAL_SHORTFALL, _MOST_SHORTFALL = 1.2, 4.0
"""In deviates: what picking out peaks gives even where the estimate is right, and the most that
one spot counts for in a crowd."""
_FALSE_SHARE = 0.1
"""How many peaks of noise are let through for each proven spot that the estimate had lost."""
_CROWD = (2.0, 5.0)
"""The number of spots from which they are a crowd. One or two may be the denoiser's own."""
_CROWD_RAMPS_SIGMAS = ((-1.0, 0.0), (-0.3, 0.3))
"""A crowd is counted around the bar of a lone spot, and once more around the bar that it sets."""
_LEAST_SIGMAS, _LEAST_LOSS = 0.3, 0.02
"""A spot that lacks less than this deviate, or this share of its own, is whole already."""
_LOST_SIGMAS = (3.0, 5.0)
"""A lasting spot that lacks this much gets its whole refit, whatever it looks like."""
_HALO_WIDTHS = 2.25
"""A denoiser spreads a spot's light over a halo this much wider, and the refit takes it back."""
_PATCH_HALOS = 2.0
"""The radius of a refit, in σ of that halo."""
_STEADY = (0.35, 0.6)
"""A spot's height in the dimmest third of the frames or planes, over its mean: from a passing
spot, which must not be spread over all of them, to a steady one."""


def refit_spots(fit: Fit, series: Series, peaks: Peaks, *, alone: bool, tolerance: float) -> None:
    """Change the estimate, for those of the `peaks` in `series` that are real.

    A spot that lacks less than the share `tolerance` of the estimate there is left as it is.
    With a tolerance, so are puncta that are not proven.
    """
    pixels = len(series.slabs) * fit.estimate[0, 0].size
    lasting = not series.slabs[0].neighbours
    rows, belief = believed(peaks, pixels, alone=alone, puncta=not tolerance)
    shares = belief * np.maximum(peaks.share, ramp(peaks.shortfall, _LOST_SIGMAS) * lasting)[rows]
    matters = shares * peaks.shortfall[rows] > _LEAST_SIGMAS
    matters &= peaks.shortfall[rows] > _LEAST_LOSS * peaks.counted[rows]
    peaks, shares = peaks[rows[matters]], shares[matters]
    for index in np.unique(peaks.slab):
        slab, own = series.slabs[index], peaks.slab == index
        shares[own] *= _steadiness(fit, slab, peaks[own])
        change = np.zeros(fit.estimate.shape[2:], np.float32)
        for scale in np.unique(peaks.scale[own]):
            alike = own & (peaks.scale == scale)
            patches, refits = full_refits(fit, slab, change, peaks[alike], tolerance)
            refits *= shares[alike].astype(np.float32)[:, None, None]
            np.add.at(change.reshape(-1), patches.index.ravel(), refits.ravel())
        fit.add(slab, change)


def believed(peaks: Peaks, pixels: int, *, alone: bool, puncta: bool) -> tuple[Indices, Floats]:
    """The rows of the real peaks, one for each place, and from 0 to 1 how real each is.

    Crowded `puncta` have no clear surroundings to be proven against. They count as real if the
    estimate itself shows them.
    """
    bar = np.array([threshold(FALSE_PEAKS_PER_PX, width) for width in WIDTHS_PX])[peaks.scale]
    for ends in () if alone else _CROWD_RAMPS_SIGMAS:
        bar = _bar_in_crowd(peaks, ramp(peaks.counted - bar, ends), pixels)
    belief = ramp(peaks.counted - bar, _RAMP_SIGMAS)
    if puncta and not alone:
        belief = np.maximum(belief, peaks.shown * ramp(peaks.shown.sum(keepdims=True), _CROWD))
    rows = np.flatnonzero(belief)
    rows = rows[peaks[rows].best((belief * peaks.merit)[rows])]
    return rows, belief[rows]


def _bar_in_crowd(peaks: Peaks, proven: Floats, pixels: int) -> Floats:
    """The deviate that each peak must reach, beside those of its kind that are `proven`.

    Alone, it must be beyond chance in ten million pixels. Among proven spots that the estimate
    has lost, a fainter peak is most likely one more: the false discovery rate then sets the bar.
    """
    lost = proven * (np.clip(peaks.shortfall, 0, _MOST_SHORTFALL) - _USUAL_SHORTFALL) / 2
    bar = np.empty(len(lost))
    for alike in (peaks.sign > 0, peaks.sign < 0):
        by_width = np.bincount(peaks.scale[alike], lost[alike], len(WIDTHS_PX))
        number = np.convolve(by_width, [0.25, 0.5, 0.25], "same")
        allowed = FALSE_PEAKS_PER_PX + _FALSE_SHARE * np.maximum(number - _CROWD[0], 0) / pixels
        bars = [threshold(*pair) for pair in zip(allowed, WIDTHS_PX, strict=True)]
        bar[alike] = np.array(bars)[peaks.scale[alike]]
    return bar


def full_refits(
    fit: Fit, slab: Slab, done: Floats, peaks: Peaks, tolerance: float
) -> tuple[Patches, Floats]:
    """What fits one slab's peaks of one width to the residual that the change `done` leaves."""
    width = WIDTHS_PX[peaks.scale[0]]
    patches = Patches(fit.estimate.shape, peaks.y, peaks.x, _PATCH_HALOS * _HALO_WIDTHS * width)
    sums = fit.patch_sums(slab, patches)
    atom, halo = patches.gaussian(width), patches.gaussian(_HALO_WIDTHS * width)
    # A spot that was erased has left no halo, and must not get a moat.
    spread = np.clip(2 * peaks.restored / np.maximum(peaks.counted, 1e-6), 0, 1)
    spread *= atom.sum(axis=(1, 2)) / halo.sum(axis=(1, 2))
    atom -= halo * spread.astype(np.float32)[:, None, None]
    exposed = atom * sums.exposure
    norm = np.maximum(dot(atom, exposed), 1e-6)
    lacking = dot(atom, sums.residual) - dot(exposed, patches.of(done))
    height = np.maximum(peaks.sign * lacking / norm, 0)
    if tolerance:
        rate = dot(atom * atom, sums.expected) / norm
        height *= ramp(height / np.maximum(rate, 1e-9), (tolerance / 2, tolerance))
    atom *= (peaks.sign * height).astype(np.float32)[:, None, None]
    return patches, atom


def _steadiness(fit: Fit, slab: Slab, peaks: Peaks) -> Floats:
    """From 0 to 1, how far each peak's photons come from all along the slab."""
    steady = np.ones(len(peaks.y))
    for thirds in slab.thirds():
        for scale in np.unique(peaks.scale):
            rows, width = peaks.scale == scale, WIDTHS_PX[scale]
            patches = Patches(fit.estimate.shape, peaks.y[rows], peaks.x[rows], 4 * width)
            windows, heights = [patches.gaussian(w) for w in (width, _HALO_WIDTHS * width)], []
            for sums in (fit.patch_sums(third, patches) for third in thirds):
                seen = sums.expected + sums.residual
                core, halo = (under(window, sums.exposure, seen)[1] for window in windows)
                heights.append(peaks.sign[rows] * (core - halo))
            least = np.min(heights, axis=0) / np.maximum(np.mean(heights, axis=0), 1e-9)
            steady[rows] *= ramp(least, _STEADY)
    return steady
