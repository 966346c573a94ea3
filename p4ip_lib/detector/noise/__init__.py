"""Estimate gain, offset, read noise and shared noise from a sample, keeping what is known.

`spectra` measures, and the models are compared by their likelihood: those of the noise's spectrum
in `colour`, and those of its growth with brightness in `transfer`.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.detector.evidence import MISFIT, Calibration
from p4ip_lib.detector.model import Detector, GivenValues
from p4ip_lib.detector.noise import colour
from p4ip_lib.detector.noise.blotches import with_blotches
from p4ip_lib.detector.noise.spectra import WIDTH, Spectra, measure_spectra
from p4ip_lib.detector.noise.transfer import Counter, Curve, confidence_at, find_counter, fit_line
from p4ip_lib.detector.sample import Levels

_BONUS = (30.0, 250.0)
"""In log likelihood, for white noise whose variance is that of counts: no filter arranges that.
It grows with the photons, since a bright specimen can outshine its noise at most frequencies."""
_CLEAR_TEXTURE = 0.3
"""Counts whose noise stands so clear of the specimen need no other model tried."""
_GRAIN_CORRELATION, _MOST_GRAIN = 0.2, 0.25
"""The most that a specimen's grain adds to white noise: as a correlation, and as a share."""
_MOST_PHOTONS = 1e7
_SMOOTHEST, _TENFOLD_DOUBT = 0.91, 0.01
"""The correlation between neighbours after a Gaussian of 1.5 pixels. Smoother noise may be the
specimen, which would be erased: for each such step beyond, a tenth as much of it is believed."""


def estimate(planes: Sequence[Floats], levels: Levels, known: GivenValues) -> Calibration:
    """Read frames or pairs of frames, (frames, Y, X), as counts or as an analogue detector's."""
    spectra, step = measure_spectra(planes), levels.step() or 0.0
    fit = colour.fit_noise(spectra, colour.WHITE, step) if spectra else None
    counter = find_counter(
        levels, fit.curve if fit else None, spectra.dim if spectra else None, known
    )
    if not (spectra and fit):
        found = _as_counts(counter, known) if counter else _at_face_value(levels, known)
        return replace(found, estimated=known.missing)
    to_beat = fit.score + _bonus(counter, fit.curve, levels, known)
    if known.switches.find_shared_noise and min(planes[0].shape[1:]) >= WIDTH and to_beat < np.inf:
        fits = (colour.fit_noise(spectra, family, step) for family in colour.SHARED)
        best = max(fits, key=lambda each: each.score)
        if best.score > to_beat and (counter is None or best.correlation > _GRAIN_CORRELATION):
            fit, counter = best, None
    if counter:
        found, curve = _as_counts(counter, known), fit.curve
    else:
        curve, shared = _believed(fit, spectra, planes, levels)
        found = _as_analogue(spectra, curve, levels, known)
        detector = replace(found.detector, correlation_y=shared[0], correlation_x=shared[1])
        if detector.correlation > colour.SMOOTHED or _is_noiseless(curve, detector, step):
            detector = replace(detector, kind="processed", confidence="low")
        found = replace(found, detector=detector)
    shown = np.ones(curve.means.size, bool)
    if counter and (counter.plain_dark or known.kind == "counts"):
        # If sure counts fit in the dark, a band with more variance has no window without a spot.
        fitting = curve.variances < MISFIT * found.detector.variance(curve.means)
        shown = fitting if fitting[0] else shown
    means, variances = (tuple(each[shown].tolist()) for each in (curve.means, curve.variances))
    return replace(found, means=means, variances=variances, estimated=known.missing)


def _bonus(counter: Counter | None, curve: Curve, levels: Levels, known: GivenValues) -> float:
    """Return what a reading as counts adds to the log likelihood of white noise."""
    if counter is None:
        return 0.0
    clear = counter.confidence == "high" and np.median(curve.texture) < _CLEAR_TEXTURE
    if clear or counter.plain_dark or known.kind == "counts" or known.dead_time:
        return np.inf
    photons = (np.median(curve.means) - counter.offset) / counter.gain * levels.whole
    return 0.0 if counter.lost_share else float(np.clip(photons / 5, *_BONUS))


def _believed(
    fit: colour.NoiseFit, spectra: Spectra, planes: Sequence[Floats], levels: Levels
) -> tuple[Curve, tuple[tuple[float, ...], ...]]:
    """Return an analogue detector's noise, and its correlation along Y and X."""
    by_y, by_x, curve = fit.correlation_y, fit.correlation_x, fit.curve
    doubt = 10 ** np.clip((fit.correlation - _SMOOTHEST) / _TENFOLD_DOUBT, 0, 4)
    lifted = curve.variances * (1 + np.minimum(curve.grain, _MOST_GRAIN))
    curve = replace(curve, variances=lifted / doubt)
    if fit.family is not colour.ROUND:
        return curve, (by_y, by_x)
    fine = _as_analogue(spectra, curve, levels, GivenValues()).detector
    wide = with_blotches(replace(fine, correlation_y=by_y, correlation_x=by_x), planes)
    missed = wide.variance(curve.means) - fine.variance(curve.means)
    variances = np.maximum(curve.variances + missed, curve.variances / 2)
    return replace(curve, variances=variances), (wide.correlation_y, wide.correlation_x)


def _as_counts(counter: Counter, known: GivenValues) -> Calibration:
    noise, given = known.read_noise or 0.0, known.gain is not None and known.offset is not None
    detector = Detector(
        counter.gain,
        counter.offset,
        noise,
        kind="analogue" if noise else "counts",
        confidence="given" if given else counter.confidence,
    )
    return Calibration(detector, lost_share=counter.lost_share)


def _as_analogue(spectra: Spectra, curve: Curve, levels: Levels, known: GivenValues) -> Calibration:
    offset, noise = known.offset, known.read_noise
    line = fit_line(
        curve, known.gain, None if offset is None or noise is None else (offset, noise**2)
    )
    error = line.gain_error
    if offset is None:
        offset = line.root + (noise or 0) ** 2 / line.gain
        if noise is None:
            # Photon noise is skewed and read noise is not: the third moment is gain² · light. So
            # the darkest band bounds the offset from below. The rest is counted as light.
            light = spectra.dark_skews / line.gain**2
            doubt = 2 * light.std() / np.sqrt(light.size) + error * abs(light.mean())
            bound = curve.means[0] - light.mean() - 2 * doubt if light.size >= 16 else 0.0
            offset = max(offset, min(max(bound, 0), curve.means[0]))
        # No offset lies above the mean, nor far above the darkest pixels.
        darkest = levels.quantile(1e-3 if error < 0.2 else 0)
        if offset > darkest + 6 * line.gain + 5 * (line.gain * (offset - line.root)) ** 0.5:
            offset = darkest
        if offset > (highest := levels.highest_offset()):
            line, offset = replace(line, root=min(line.root, highest)), highest
    if line.root > offset:
        line = fit_line(curve, known.gain, (offset, (noise or 0) ** 2))
        error = max(error, line.gain_error) if known.offset is None else line.gain_error
    if noise is None:
        noise = max(line.gain * (offset - line.root), 0) ** 0.5
    gain = known.gain or max(line.gain, levels.largest / _MOST_PHOTONS)
    confidence = confidence_at(error) if known.missing else "given"
    return Calibration(Detector(gain, offset, noise, confidence=confidence), gain_error=error)


def _at_face_value(levels: Levels, known: GivenValues) -> Calibration:
    """For an image that is too small or too even to measure."""
    offset = levels.values.min(initial=0) if known.offset is None else known.offset
    gain = known.gain or max(1.0, levels.largest / _MOST_PHOTONS)
    noise = known.read_noise or 0.0
    return Calibration(
        Detector(gain, offset, noise, confidence="low" if known.missing else "given")
    )


def _is_noiseless(curve: Curve, detector: Detector, step: float) -> bool:
    """Tell whether only rounding is left, or less noise than any detector's full well allows."""
    typical, contrast = float(np.median(curve.variances)), float(np.ptp(curve.means))
    only_rounding = typical < step**2 / 5 and contrast > 8 * step
    return (
        only_rounding
        or contrast**2 > 1e7 * typical
        or (not step and contrast > 5e4 * detector.gain)
    )
