"""Keep the light that the photons prove, and say where a result still contradicts them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.photons.counts import Counts, Noise
from p4ip_lib.restoration.evidence.blurred import PSF_TOLERANCE, is_compact, source_of, with_haze
from p4ip_lib.restoration.evidence.chance import FALSE_PEAKS_PER_PX
from p4ip_lib.restoration.evidence.events import mend_changes, mend_misfits
from p4ip_lib.restoration.evidence.fit import Fit, Series
from p4ip_lib.restoration.evidence.peaks import lasting_peaks
from p4ip_lib.restoration.evidence.scan import Outliers, scan
from p4ip_lib.restoration.evidence.slabs import Search
from p4ip_lib.restoration.evidence.sparks import passing_peaks
from p4ip_lib.restoration.evidence.spots import refit_spots

_HINTS_PER_PX = 4e-6
"""A quick scan of a stack hints at events. Noise passes it this often, at about 4σ."""


@dataclass(frozen=True)
class Misfit:
    """A place where the counts differ from the estimate beyond chance."""

    frame: int
    plane: int
    y: int
    x: int
    width_px: float
    """The σ of the window in which it shows."""
    sigmas: float
    """Its deviate: positive where the estimate lacks light, negative where it has too much."""

    @property
    def place(self) -> tuple[int, int, int, int]:
        return self.frame, self.plane, self.y, self.x


def keep_light(
    counts: Counts, estimate: Floats, noise: Noise, search: Search
) -> tuple[Floats, list[Misfit]]:
    """Give the `estimate` of a T, Z, Y, X block back the light that denoising took from it.

    Least squared error shrinks whatever is small and rare. So each spot or hole that stands out
    beyond chance gets the height that fits its counts, and so does any other patch of residual
    that chance cannot explain. Returns the new estimate, and the misfits that it still has.
    """
    fit = Fit(counts, estimate, noise)
    lengths = fit.series(search)
    for series in lengths:
        _refit(fit, series, search, deconvolved=False)
    left = [m for series in lengths for m in _worst(series, mend_misfits(fit, series))]
    for at in fit.changed:
        fit.estimate[at] = _balanced(counts[at], estimate[at], fit.estimate[at], noise)
    return fit.estimate, left


def keep_deconvolved_light(
    counts: Counts, scene: Floats, image: Floats, psf: Floats, noise: Noise, search: Search
) -> tuple[Floats, list[Misfit]]:
    """As `keep_light`, for a `scene` whose `image` through `psf` should explain the counts.

    Only spots and holes are mended. A misfit of another shape is more often the PSF's fault, and
    mending it would dig a moat.
    """
    image = with_haze(counts, image)
    fit = Fit(counts, image, noise)
    lengths = fit.series(search)
    for series in lengths:
        if is_compact(series.slabs[0].planes, psf):
            _refit(fit, series, search, deconvolved=True)
    left = _misfits(fit, lengths, PSF_TOLERANCE)
    result = scene.copy()
    for t in sorted({t for t, _ in fit.changed}):
        mended = scene[t] + source_of(fit.estimate[t] - image[t], psf)
        dark = scene[t].min()  # A floor that tuning has set, or that the scene had anyway.
        result[t] = np.maximum(mended, dark)
        # The scene already held the counted total. All pixels pay, so that the spots hardly do.
        wanted, total = (each.sum(dtype=np.float64) for each in (scene[t], result[t]))
        if min(wanted, total) > 0:
            result[t] *= np.float32(wanted / total)
    return result, left


def _refit(fit: Fit, series: Series, search: Search, *, deconvolved: bool) -> None:
    refit = partial(
        refit_spots, fit, series, alone=search.alone, tolerance=PSF_TOLERANCE * deconvolved
    )
    if not series.slabs[0].neighbours:
        refit(lasting_peaks(fit, series))
        return
    hints = scan(fit, series, _HINTS_PER_PX, beside=True)
    refit(passing_peaks(fit, series, hints))
    if not deconvolved:
        mend_changes(fit, series, hints)


def find_misfits(
    counts: Counts, estimate: Floats, noise: Noise, *, deconvolved: bool
) -> list[Misfit]:
    """Test the residual as `keep_light` does, and change nothing."""
    fit = Fit(counts, with_haze(counts, estimate) if deconvolved else estimate, noise)
    return _misfits(fit, fit.series(Search("TZ")), PSF_TOLERANCE * deconvolved)


def _misfits(fit: Fit, lengths: list[Series], tolerance: float) -> list[Misfit]:
    return [
        misfit
        for series in lengths
        for misfit in _worst(series, scan(fit, series, FALSE_PEAKS_PER_PX, tolerance=tolerance))
    ]


def _worst(series: Series, outliers: list[list[Outliers]]) -> Iterator[Misfit]:
    for slab, tables in zip(series.slabs, outliers, strict=True):
        for found in tables:
            row = np.abs(found.sigmas).argmax()
            place = (*slab.centre, int(found.y[row]), int(found.x[row]))
            yield Misfit(*place, found.width_px, float(found.sigmas[row]))


def _balanced(counts: Counts, before: Floats, after: Floats, noise: Noise) -> Floats:
    """Let a plane's total follow its changes only as far as that brings it to the counted one."""
    dark = np.minimum(before.min(), np.float32(0 - noise.read_variance))
    after = np.maximum(after - dark, 0)
    old, new = ((counts.exposure * a).sum(dtype=np.float64) for a in (before - dark, after))
    counted = (counts.values - dark * counts.exposure).sum(dtype=np.float64)
    wanted = np.clip(counted, min(old, new), max(old, new))
    return np.asarray(after * np.float32(wanted / new) + dark if new > 0 else before)
