"""Compare models of the photon transfer curve: the noise's variance at each brightness.

    counts       variance = step · (mean − offset)                 nothing is free
    dead time    the same, times (1 − loss · mean / brightest)²    the loss
    analogue     variance = gain · (mean − root)                   the gain and the root

The model that makes the measured variances likeliest wins, after paying for what it was free to
choose. The costs and the texture come from `python -m benchmarks.quality.calibration DATA`.
"""

from dataclasses import dataclass

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.detector.model import Confidence, GivenValues
from p4ip_lib.detector.sample import OFF_GRID, Levels

_SIGN_BIT = 32768.0
"""The offset of signed counts that were saved as unsigned 16-bit values, as ImageJ does."""
_COSTS = {"odd offset": 2.0, "dead time": 3.0, "analogue": 7.0, "mimicry": 25.0}
"""In units of log likelihood."""
_LEAST_ERROR = 0.02
"""No variance is trusted beyond this fraction, since a little of the specimen is always in it."""
_GRAIN = 1.5e-3
"""Detail of single pixels in a sharp scene, as a variance relative to its squared brightness."""
_NEARLY_COUNTS, _STEEPEST_GRAIN = 1.15, 1.85
"""Times the variance of counts: what a trace of the specimen explains, and the most grain."""
_SURE_SKEW = 6.0
"""Standard errors by which the third moment of counts must differ from read noise's, zero."""
_SPOT_SIGMAS, _LEAST_PLAIN = 4.0, 0.95
"""What makes a pixel a spot, and the least share of a window that must be none."""
_FEWEST_WINDOWS, _ENOUGH_WINDOWS = 16, 48
_SLACK = 0.15
"""Of the mean: what the skirts of spots may add to each moment."""
_CONFIDENCES: dict[Confidence, float] = {"high": 0.04, "medium": 0.12}
"""The most standard error of the gain, as a fraction of it."""


@dataclass(frozen=True)
class Curve:
    """Variance against mean, a point for each band, in stored units."""

    means: Floats
    variances: Floats
    errors: Floats
    """Each variance's standard error, as a fraction of it."""
    texture: Floats
    """The specimen's power over the noise's, at a third of a cycle a pixel."""
    grain: Floats
    """The same at half a cycle, where optics leave nothing. In analogue data it is noise."""


@dataclass(frozen=True)
class Line:
    """variance = gain · (mean − root). An image shows just root = offset − read_noise²/gain."""

    gain: float
    root: float
    gain_error: float
    """The gain's standard error, as a fraction of it."""


@dataclass(frozen=True)
class Counter:
    """stored = offset + gain · counts."""

    gain: float
    offset: float
    confidence: Confidence
    lost_share: float = 0.0
    """The share of photons that dead time seems to take from the brightest areas."""
    plain_dark: bool = False
    """Whether the darkest areas prove it. Any excess of variance elsewhere is the specimen's."""


def student(misses: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Return each miss's log likelihood, and its weight in a fit, by Student's t of 4 degrees."""
    widened = 4 * np.square(errors) + np.square(misses)
    return 4 * np.log(errors) - 2.5 * np.log(widened), 5 / widened


def confidence_at(gain_error: float) -> Confidence:
    return next((name for name, most in _CONFIDENCES.items() if gain_error < most), "low")


def fit_line(
    curve: Curve, gain: float | None = None, through: tuple[float, float] | None = None
) -> Line:
    """Fit the curve, keeping a known `gain` or a known point (mean, variance) if there is one."""
    means, variances, errors = curve.means, curve.variances, np.hypot(curve.errors, _LEAST_ERROR)
    # Noise that does not grow with brightness is described as read noise over many photons.
    least_gain = float(np.sqrt(variances.min())) / 100
    weights = (errors * variances) ** -2
    for _ in range(20):
        x0, y0 = through or (weights @ means / weights.sum(), weights @ variances / weights.sum())
        leverage = max(float(weights @ (means - x0) ** 2), 1e-300)
        slope = gain or max(weights @ ((means - x0) * (variances - y0)) / leverage, least_gain)
        expected = np.maximum(y0 + slope * (means - x0), variances / 4)
        misses = np.log(variances / expected) / errors
        # A specimen only ever adds variance, so points above the line lose weight faster.
        weights = (errors * expected) ** -2 / (1 + np.square(misses / np.where(misses > 0, 2, 4)))
    scatter = max(float(np.quantile(np.abs(misses), 0.75)), 1)
    error = 0.0 if gain else min(scatter / np.sqrt(leverage) / slope, 1e3)
    return Line(float(slope), float(x0 - y0 / slope), float(error))


def find_counter(
    levels: Levels, curve: Curve | None, dim: Floats | None, known: GivenValues
) -> Counter | None:
    """Return the likeliest reading as counts, unless an analogue detector is likelier."""
    if not levels.values.size:
        return None
    step, insisted = levels.step(), known.kind == "counts" or bool(known.dead_time)
    gain = known.gain or step or 1.0
    on_grid = step and abs(step / gain - 1) < 1e-3 and levels.largest < 1e9 * gain
    if known.kind == "analogue" or not (insisted or (on_grid and not known.read_noise)):
        return None
    offsets = _offsets(levels, gain) if known.offset is None else {known.offset: 0.0}
    face_value = next(iter(offsets), float(levels.values[0]))
    if curve is None or levels.informative < 100:
        return Counter(gain, face_value, "low")
    line = fit_line(curve)
    analogue = _score(curve, line.gain, line.root)[0] - _COSTS["analogue"]
    analogue -= _COSTS["mimicry"] * _is_mimicked(line, curve, gain, face_value)
    readings: list[tuple[float, Counter | None]] = [(analogue, None)]
    counted = []
    for offset, cost in offsets.items():
        score, plain = _score(curve, gain, offset)
        sure: Confidence = "high" if plain >= 0.6 else "medium" if plain >= 0.3 else "low"
        if dim is not None and _is_poisson((dim.astype(np.float64) - offset) / gain):
            counted.append(Counter(gain, offset, "high", plain_dark=True))
        readings.append((score - cost, Counter(gain, offset, sure)))
        # Without dim areas, which lose nothing, dead time looks like any gain below one.
        darkest, brightest = curve.means[[0, -1]] - offset
        if brightest > 3 * darkest and curve.variances[-1] < 0.9 * gain * brightest:
            for loss in np.linspace(0.06, 0.78, 19).tolist():
                score = _score(curve, gain, offset, loss)[0] - _COSTS["dead time"]
                readings.append((score - cost, Counter(gain, offset, "medium", loss)))
    best = max(readings, key=lambda each: each[0])[1]
    if counted and not (best and best.lost_share):
        return counted[0]
    return best or (Counter(gain, face_value, "given") if insisted else None)


def _is_poisson(windows: Floats) -> bool:
    """Tell whether windows without their spots are white, with variance and skew like the mean.

    Only counts are. A field of sharp, bright spots needs this: its brighter bands look like noise.
    """
    middles = np.median(windows, axis=(1, 2), keepdims=True)
    plain = windows < middles + _SPOT_SIGMAS * (np.sqrt(np.abs(middles)) + 1)
    # Spots have skirts, so windows with any are used only if there are too few without.
    shares = plain.mean(axis=(1, 2), keepdims=True)
    least = np.sort(shares, axis=None)[-_ENOUGH_WINDOWS:][0]
    if len(windows) < _FEWEST_WINDOWS or least < _LEAST_PLAIN:
        return False
    means = np.mean(windows, axis=(1, 2), where=plain, keepdims=True)
    chosen = shares.ravel() >= least
    rest, mean = ((windows - means) * plain)[chosen], means[chosen].mean()
    skews = (rest * rest * rest).mean(axis=(1, 2))
    error = skews.std() / np.sqrt(skews.size / 2)  # the windows overlap
    shared = max((each[:, 1:] * each[:, :-1]).mean() for each in (rest, rest.swapaxes(1, 2)))
    return bool(
        _SURE_SKEW * error < mean
        and abs(skews.mean() - mean) < 2 * error + _SLACK * mean
        and -_SLACK / 2 < np.square(rest).mean() / mean - 1 < _SLACK
        and shared < _SLACK * mean
    )


def _is_mimicked(line: Line, curve: Curve, gain: float, offset: float) -> bool:
    """Tell whether counts of a grainy specimen could give this line: a little above their own."""
    darkest, brightest = np.maximum(curve.means[[0, -1]] - offset, 0)
    steepest = min(_NEARLY_COUNTS + _GRAIN * brightest / gain, _STEEPEST_GRAIN)
    above = _NEARLY_COUNTS * line.gain * (offset + brightest - line.root) > gain * brightest
    sloped = line.gain_error < 0.5  # an evenly lit image has no slope to judge
    return bool(
        sloped and above and line.gain < steepest * gain and line.root < offset + darkest / 2
    )


def _offsets(levels: Levels, gain: float) -> dict[float, float]:
    """Return the values that could mean no photon, the likeliest first, each with its cost."""
    lowest = levels.quantile(2e-4)  # a dead pixel or two may lie far below the rest
    if lowest - levels.values[0] < 16 * gain:
        lowest = float(levels.values[0])
    commonest, offsets = levels.values[levels.pixels.argmax()], {}
    for offset in (_SIGN_BIT, 0.0):
        steps = (commonest - offset) / gain
        near = offset <= lowest and (offset == 0 or lowest < offset + 1000 * gain)
        if near and abs(steps - round(steps)) < OFF_GRID:
            offsets[offset] = 0.0
    if levels.pixels[levels.values == lowest].sum() >= max(2e-4 * levels.pixels.sum(), 10):
        offsets.setdefault(lowest, _COSTS["odd offset"])
    return offsets


def _score(curve: Curve, gain: float, root: float, loss: float = 0.0) -> tuple[float, float]:
    """Return the curve's log likelihood, and the share of its bands that hold no texture."""
    photons = np.maximum((curve.means - root) / gain, 1e-3)
    misses = np.log(curve.variances / gain**2 / photons / (1 - loss * photons / photons[-1]) ** 2)
    # With a few photons a window, chance coincidences add to the error.
    below = np.sqrt(curve.errors**2 + (2 * _LEAST_ERROR) ** 2 * (1 + 1 / photons))
    # Texture only adds, seen in the spectrum or not. Each model takes the share that suits it best.
    texture = 3 * curve.texture + _GRAIN * photons
    above = below + np.outer([0, 0.3, 1], np.minimum(0.05 + np.log1p(texture), 1))
    errors = np.where(misses > 0, above, below)
    scores = student(misses, errors)[0] + np.log(errors / (above + below))
    plain = np.mean(abs(misses) < np.log(_NEARLY_COUNTS + 2 * below))
    # Bands share the specimen's texture, so more than eight add no evidence.
    return float(scores.mean(axis=1).max() * min(photons.size, 8)), float(plain)
