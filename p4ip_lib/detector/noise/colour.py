"""Split measured spectra into noise and specimen, under each model of the noise's *colour*.

    power[band, frequency] = colour[frequency] · (noise[band] + specimen[band] · fall[frequency])

Raw noise is white: the specimen sinks into a level floor. A filter, resampling or demosaicing makes
neighbouring pixels share their noise, which then has one colour at every brightness. A specimen's
spectrum is only roughly round and smooth, so a frequency counts for less the more it holds of it.

The costs and spreads come from `python -m benchmarks.quality.calibration DATA`.
"""

from dataclasses import dataclass

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.detector.noise.spectra import CYCLES, RADIUS, TAPER, WAVES_EACH, WIDTH, Spectra
from p4ip_lib.detector.noise.transfer import Curve, student

_USED = RADIUS > 1.5
"""Lower frequencies went with each window's level and slope."""
_RADII = RADIUS[_USED]
_ALIKE = 4
"""So many frequencies vary together, because of the taper."""
_NOISE_ERROR, _SPECIMEN_ERROR = 0.04, 0.5
"""How far each departs from its model, as a fraction of its power."""
_PEAK_SCORE = -5.5
"""The log likelihood of a peak in a specimen's spectrum, such as a grating's, at any height."""
_LEAKAGE = 1e-6
"""Of a band's strongest frequency: what the taper spreads over all the others."""
_FALL = -np.array([np.log(_RADII / 2), (_RADII**2 - 4) / 16])
"""The logarithm of a specimen's spectrum is a sum of these: a power law, and the optics' blur."""
_USUAL_FALL, _FALL_SPREADS, _LEAST_FALL = (3.0, 1.0), (0.7, 2.0), (2.0, 0.0)
_LEVEL_SPREAD = 5.0
"""Of the logarithms of a band's noise and specimen: next to nothing is known of them."""
_LEAST_INFLATION = {False: 1.06, True: 1.25}
"""Of the noise at low frequencies, by a smear and by a filter. Less is no matter, or a grating."""
_FLOOR_COSTS = (0.3, 6.0)
"""For each time that the specimen outshines white noise, in the band where it does so least."""
_PRODUCT_COST = 60.0
"""Of a round colour that is nearly a product of two, as a specimen's grain often is."""
_LAST_LAG, _FADED, SMOOTHED = 7, 0.15, 0.85
"""A correlation must fade by the last lag, unless it is a smoothed image's from the first."""
_ANGLES = 2 * np.pi * CYCLES / WIDTH
_COSINES = np.cos(np.outer(np.arange(_LAST_LAG + 1), _ANGLES))


@dataclass(frozen=True)
class Family:
    """Colours that are one at zero frequency, plus a weighted sum of `terms`, (terms, 9, 9)."""

    terms: Floats
    spreads: Floats
    """The standard deviation to be expected of each weight."""
    cost: float
    """In units of log likelihood."""
    logarithmic: bool = True

    @property
    def is_filter(self) -> bool:
        """Whether it can take away most of the finest noise."""
        return len(self.terms) > 1

    def colour(self, weights: Floats) -> Floats:
        total = np.einsum("t,tuv->uv", weights, self.terms)
        return np.asarray(np.exp(total) if self.logarithmic else np.maximum(1 + total, 1e-3))

    def nearest(self, colour: Floats) -> Floats:
        wanted = np.log(colour) if self.logarithmic else colour - 1
        return np.asarray(np.linalg.lstsq(self.terms[:, _USED].T, wanted[_USED])[0])


_ALONG_X = np.array([-(_ANGLES**2), *(_COSINES[1:] - 1)])[:, None].repeat(CYCLES.size, axis=1)
_SPREADS = np.maximum(np.arange(_LAST_LAG + 1), 1) ** -2.0
_LAGS = np.array([(a, b) for a in range(1, 5) for b in range(a + 1) if np.hypot(a, b) < 4.5])
_NEAR = np.array([np.outer(_COSINES[a], _COSINES[b]) - 1 for a, b in _LAGS])

WHITE = Family(_ALONG_X[:0], _SPREADS[:0], 0.0)
SMEARED = Family(_ALONG_X[1:2], _SPREADS[1:2], 5.0)
"""A PMT's amplifier carries a little of each pixel into the next."""
SEPARABLE = Family(np.concatenate([_ALONG_X, _ALONG_X.swapaxes(1, 2)]), np.tile(_SPREADS, 2), 18.0)
"""Most filters and interpolations act on the rows, and then on the columns."""
ROUND = Family(_NEAR + _NEAR.swapaxes(1, 2), 0.3 / (_LAGS**2).sum(axis=1), 40.0, logarithmic=False)
"""Small filters that do not, as in demosaicing. Fine grain in a specimen comes close to them."""
SHARED = (SMEARED, SEPARABLE, ROUND)


@dataclass(frozen=True)
class NoiseFit:
    """The noise under one family of colours."""

    family: Family
    score: float
    """The log likelihood, less the family's cost."""
    curve: Curve
    correlation_y: tuple[float, ...]
    correlation_x: tuple[float, ...]

    @property
    def correlation(self) -> float:
        return max(self.correlation_y[:1] + self.correlation_x[:1], default=0.0)


class _Model:
    """Its values are the logarithms of each band's noise and specimen, the fall, and the colour."""

    def __init__(self, spectra: Spectra, family: Family, step: float) -> None:
        power, bands = spectra.power[:, _USED], len(spectra.means)
        self.family, self.cuts = family, [bands, 2 * bands, 2 * bands + 2]
        # Rounding comes after any filter, and is white.
        finest = spectra.power[:, 6:, 6:].mean(axis=(1, 2))
        self.rounding = np.minimum(step**2 / 12, finest) * family.is_filter
        leakage = _LEAKAGE * power.max(axis=1) + 1e-300
        self.floor = (self.rounding + leakage)[:, None]
        self.freedom = np.outer(spectra.windows, np.outer(WAVES_EACH, WAVES_EACH)[_USED])
        self.measured = np.log(power + leakage[:, None]) + 1 / np.maximum(self.freedom, 1)
        # At first, the band that falls least is taken to hold only noise at middle frequencies.
        logs = np.log(np.maximum(power - self.rounding[:, None], self.floor / 10))
        inner, near, far = (abs(_RADII - radius) < 0.7 for radius in (2, 3, 5))
        falls = logs[:, near].mean(axis=1) - logs[:, far].mean(axis=1) + spectra.windows**-0.5
        width = np.clip(falls.min() / (5**2 - 3**2), 0, 0.4) * family.is_filter
        tint = family.nearest(np.exp(-width * RADIUS**2))
        logs -= np.log(family.colour(tint)[_USED])
        noise = logs[:, far].mean(axis=1) if family.is_filter else np.quantile(logs, 0.2, axis=1)
        coarse = logs[:, inner].mean(axis=1)
        self.start = np.r_[np.minimum(noise, coarse), coarse - 1.5, _USUAL_FALL, tint]
        self.usual = np.r_[self.start[: self.cuts[2]], 0 * tint]
        self.spreads = np.r_[np.full(2 * bands, _LEVEL_SPREAD), _FALL_SPREADS, family.spreads]
        self.least = np.full(self.start.size, -np.inf)
        self.least[self.cuts[1] : self.cuts[2]] = _LEAST_FALL
        # Each band follows two values of its own, and all the common ones.
        common = range(self.cuts[1], self.start.size)
        self.places = np.array([[band, bands + band, *common] for band in range(bands)])

    def parts(self, values: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        a, b, c = self.cuts
        return values[:a], values[a:b], values[b:c], values[c:]

    def compare(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the log of measured over modelled power, and noise's and specimen's share."""
        levels, heights, fall, tint = self.parts(values)
        colour = self.family.colour(tint)[_USED]
        noise = np.exp(levels)[:, None] * colour
        specimen = np.exp(heights[:, None] + fall @ _FALL) * colour
        total = noise + specimen + self.floor
        return self.measured - np.log(total), noise / total, specimen / total

    def score(self, values: Floats, misses: Floats, errors: Floats) -> tuple[float, Floats]:
        """Return the log posterior, and each frequency's weight in a fit."""
        scores, weights = student(misses, errors)
        either = np.logaddexp(scores, np.where(misses > 0, _PEAK_SCORE, -np.inf))
        scores, weights = either, weights * np.exp(scores - either)
        prior = np.square((values - self.usual) / self.spreads).sum() / 2
        return float(scores.sum() / _ALIKE - prior), weights / _ALIKE

    def equations(
        self, values: Floats, weights: Floats, misses: Floats, noise: Floats, specimen: Floats
    ) -> tuple[Floats, Floats]:
        """Return the values' precision, and the pull on each: the normal equations of a step."""
        terms, size = self.family.terms, values.size
        if not self.family.logarithmic:
            terms = terms / self.family.colour(values[self.cuts[2] :])
        common = (specimen[..., None] * _FALL.T, (noise + specimen)[..., None] * terms[:, _USED].T)
        slopes = np.dstack([noise, specimen, *common])
        weighted = (slopes * weights[..., None]).swapaxes(1, 2)
        pairs = size * self.places[:, :, None] + self.places[:, None]
        precision = np.bincount(pairs.ravel(), (weighted @ slopes).ravel()).reshape(size, size)
        pull = np.bincount(self.places.ravel(), (weighted @ misses[..., None]).ravel())
        return precision + np.diag(self.spreads**-2), pull + (self.usual - values) / self.spreads**2

    def maximise(self) -> tuple[Floats, float, Floats]:
        """Return the likeliest values, their score and their precision (Levenberg-Marquardt)."""
        values = self.start
        misses, noise, specimen = self.compare(values)
        for _ in range(20):
            errors = np.sqrt(2 / self.freedom + _NOISE_ERROR**2 + (_SPECIMEN_ERROR * specimen) ** 2)
            score, weights = self.score(values, misses, errors)
            precision, pull = self.equations(values, weights, misses, noise, specimen)
            for damping in (0.3, 5, 100, 2000, 40000):
                change = np.linalg.solve(precision + damping * np.eye(values.size), pull)
                tried = np.maximum(values + change, self.least)
                misses, noise, specimen = self.compare(tried)
                if (gained := self.score(tried, misses, errors)[0] - score) > 0:
                    values = tried
                    break
            if gained < 0.1:
                break
        return values, score, precision


def fit_noise(spectra: Spectra, family: Family, step: float) -> NoiseFit:
    """Fit one family to the spectra of stored values that are `step` apart."""
    model = _Model(spectra, family, step)
    values, score, precision = model.maximise()
    levels, heights, fall, tint = model.parts(values)
    colour = family.colour(tint)
    # A round colour lies between the product of its sums and that of its sections.
    by_y, by_x = (_by_lag(np.sqrt(each @ WAVES_EACH * each[:, 0])) for each in (colour, colour.T))
    inflation = max((1 + 2 * sum(by_y)) * (1 + 2 * sum(by_x)), 0.1)
    variances = np.exp(levels) * (WAVES_EACH @ colour @ WAVES_EACH) / WIDTH**2
    variances += model.rounding / inflation  # right at low frequencies, which matter most
    own = slice(model.cuts[1])
    errors = np.linalg.inv(precision[own, own]).diagonal()[: levels.size] ** 0.5
    texture, grain = (np.exp(heights - levels + fall @ _FALL[:, r == _RADII][:, 0]) for r in (5, 8))
    if not family.is_filter:
        # A floor far below all else is no evidence of white noise, least of all if it is rounding.
        only_rounding = variances.min() < step**2 / 6
        score -= min(texture.min() * (_FLOOR_COSTS[1] if only_rounding else _FLOOR_COSTS[0]), 150)
    if family is ROUND and 0.65 < colour[4, 4] / colour[4, 0] / colour[0, 4] < 1.1:
        score -= _PRODUCT_COST
    # What stays alike all along a window is a streak, or a stripe in the specimen.
    endless = any(len(each) == _LAST_LAG and each[0] < SMOOTHED for each in (by_y, by_x))
    if family is not WHITE and (inflation < _LEAST_INFLATION[family.is_filter] or endless):
        score = -np.inf
    means = spectra.true_means(variances * inflation) if family.is_filter else spectra.means
    curve = Curve(means, variances, errors, texture, grain * (not family.is_filter))
    return NoiseFit(family, score - family.cost, curve, by_y, by_x)


def _by_lag(profile: Floats) -> tuple[float, ...]:
    """Return the correlation behind a window's spectrum, up to where it has faded."""
    overlap = np.correlate(TAPER, TAPER, "full")[WIDTH - 1 : WIDTH + _LAST_LAG]
    covariance = _COSINES @ (profile * WAVES_EACH) / overlap
    correlation = np.clip(covariance[1:] / covariance[0], -0.99, 0.99)
    lags = correlation[: np.append(correlation < _FADED, True).argmax() + 1]
    return tuple(lags[: lags.size - (abs(lags[-1]) < 0.02)].round(3).tolist())
