"""Judge deconvolutions of a sample by the photons that were held out of it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from scipy import fft

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur
from p4ip_lib.methods.deconvolve.inverse import inverted_guess
from p4ip_lib.methods.deconvolve.problem import Deconvolution
from p4ip_lib.methods.options import Boundary
from p4ip_lib.methods.recipe import AdmmRun, InvertedGuess
from p4ip_lib.operators import Blur
from p4ip_lib.photons.counts import Counts, Noise
from p4ip_lib.photons.thinning import KEEP_TO_CHOOSE, thin
from p4ip_lib.threads import parallel_map

_VARIANCE_WINDOW_PX = 3
_DARK_FLOOR = 0.3  # of the mean variance, so that empty regions do not decide instead
# A run has overfitted once it is this much longer than its best stop, as a factor and in steps.
_PAST_BEST, _PAST_BEST_STEPS = 1.5, 3
# A residual beyond the noise by this share is a misfit of the PSF, unless it is still falling:
# what is merely slow to converge falls below the second share of itself in a run's last half.
_LEAST_MISFIT, _STILL_FALLING = 0.2, 0.4


@dataclass(frozen=True)
class Probe:
    """What a run of Richardson–Lucy shows."""

    stop: float
    """The number of plain iterations that best predicts the held-out photons."""
    misfit: float
    """The residual's variance over the noise's, if no scene explains the counts; otherwise 1."""


@dataclass(frozen=True)
class Verdict:
    """Where the held-out photons lie between two runs' predictions."""

    lean: float
    """1 if the new run is right wherever they differ, −1 if the old one is, and 0 for a tie."""
    error: float
    """The standard error of that."""


class Trial:
    """Crops of one shape, each split into photons to restore and photons to judge by.

    Errors count in units of the local noise, or a few bright spots would decide for all.
    """

    def __init__(
        self, crops: Sequence[Counts], noise: Noise, psf: Floats, boundary: Boundary
    ) -> None:
        rng = np.random.default_rng(0)
        splits = [thin(crop, noise, KEEP_TO_CHOOSE, rng) for crop in crops]
        self.noise, self.psf, self.depth = noise, psf, len(crops[0].values)
        self._boundary = boundary
        self.mean = max(float(np.mean([crop.values.mean() for crop in crops])), 0)
        self.problems = [Deconvolution(split.kept, split.noise, psf, boundary) for split in splits]
        self._held_out = [KEEP_TO_CHOOSE * split.held_out for split in splits]
        variances = [
            blur(problem.counts.shifted(problem.noise), _VARIANCE_WINDOW_PX).clip(0)
            for problem in self.problems
        ]
        self._scales = [(v + _DARK_FLOOR * v.mean() + 1e-6) ** -0.5 for v in variances]
        self._noise_energy = sum(
            _energy(scale * (problem.counts.exposure * v) ** 0.5)
            for problem, scale, v in zip(self.problems, self._scales, variances, strict=True)
        )
        self._probes = self._follow()
        self._probed: list[Probe] = []

    def _follow(self) -> Iterator[Probe]:
        """Follow an accelerated Richardson–Lucy, step by step, until it overfits."""
        least, stop, excess = np.inf, 1.0, []
        for states in zip(*(problem.richardson_lucy() for problem in self.problems), strict=True):
            iterations, error, unfitted = states[0][0], 0.0, 0.0
            for i, (problem, scale) in enumerate(zip(self.problems, self._scales, strict=True)):
                mean = problem.counts.exposure * states[i][1]
                error += _energy(scale * (mean - self._held_out[i]))
                unfitted += _energy(scale * (mean - problem.counts.values))
            excess.append(unfitted / (self._noise_energy or np.inf) - 1)
            if error < least:
                least, stop = error, iterations
            lasting = excess[-1] > max(_LEAST_MISFIT, _STILL_FALLING * excess[len(excess) // 2])
            yield Probe(stop, 1 + excess[-1] if lasting else 1.0)
            if iterations > _PAST_BEST * stop + _PAST_BEST_STEPS:
                return

    def probe(self, steps: int) -> Probe:
        """What the run shows after at most `steps`. A longer one carries on from there."""
        self._probed += islice(self._probes, max(steps - len(self._probed), 0))
        return self._probed[:steps][-1]

    def residuals(self, run: AdmmRun, volume: bool) -> list[Floats]:
        """How far each crop's restoration, blurred again, is from its held-out photons."""
        dimmed = replace(run, background=KEEP_TO_CHOOSE * run.background)

        def residual(index: int) -> Floats:
            problem = self.problems[index]
            if run.grain_px:
                problem = Deconvolution(
                    problem.counts, problem.noise, self.psf, self._boundary, run.grain_px
                )
            return self._residual(index, problem, problem.solve(dimmed, volume))

        return parallel_map(residual, range(len(self.problems)))

    def guess_residuals(self, choices: InvertedGuess, background: float) -> list[Floats]:
        """As `residuals`, for the inverted guess alone."""

        def residual(index: int) -> Floats:
            problem = self.problems[index]
            scene = inverted_guess(problem, choices, KEEP_TO_CHOOSE * background)
            return self._residual(index, problem, scene)

        return parallel_map(residual, range(len(self.problems)))

    def _residual(self, index: int, problem: Deconvolution, scene: Floats) -> Floats:
        mean = problem.counts.exposure * problem.blur.forward(problem.with_flux(scene))
        return np.asarray(self._scales[index] * (mean - self._held_out[index]))

    def sharpening(self, floor: float) -> Floats:
        """Return |H|² / (|H|² + `floor`)², by which errors in H x weigh as errors in x do.

        Frequencies that H passes more weakly than `floor` count for little: the data cannot tell.
        """
        point = np.zeros_like(self._held_out[0])
        point[0, 0, 0] = 1
        power = np.abs(fft.rfftn(Blur(self.psf, point.shape, "periodic").forward(point))) ** 2
        return np.asarray(power / (power + floor) ** 2)

    def compare(self, new: list[Floats], old: list[Floats], weights: Floats) -> Verdict:
        """Judge two runs by their residuals' energy, weighted by frequency."""
        gain = variance = distance = 0.0
        for a, b in zip(new, old, strict=True):
            change = fft.irfftn(fft.rfftn(b - a) * weights, a.shape)
            terms = change * (a + b)
            gain += float(terms.sum(dtype=np.float64))
            variance += _energy(terms)
            distance += float((change * (b - a)).sum(dtype=np.float64))
        if not (variance and distance > 0):
            return Verdict(0.0, np.inf)
        return Verdict(
            gain / distance, (variance * self.noise.passband_inflation) ** 0.5 / distance
        )


def _energy(array: Floats) -> float:
    return float(np.square(array, dtype=np.float64).sum())
