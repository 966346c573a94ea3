"""Choose a deconvolution's parameters on held-out photons.

`python -m benchmarks.fitting.deconvolve DATA` compares the choice with every rung of the ladder,
and with a lower and a higher penalty.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, partial

from p4ip_lib.arrays import Floats
from p4ip_lib.methods.deconvolve.inverse import hints
from p4ip_lib.methods.deconvolve.trial import Probe, Trial
from p4ip_lib.methods.options import Effort, Options, PriorChoice
from p4ip_lib.methods.recipe import AdmmRun, InvertedGuess
from p4ip_lib.photons.counts import Noise
from p4ip_lib.solver.admm import Schedule

# Accelerated steps, worth 140, 360 and 1,350 plain ones. No real PSF is known well enough for more.
PROBE_STEPS = {"fast": 30, "standard": 50, "thorough": 100}
# λ times the best number of Richardson–Lucy iterations. Both say how weak a frequency is still
# worth recovering.
PENALTY_BY_STOP = 4.5
# Factors on λ and on the default β, from the weakest prior to the strongest.
LADDER = ((1, 0.03), (1, 0.1), (1, 0.3), (1, 1), (0.4, 3), (1, 3))
DEFAULT_RUNG = 3
# The default β at λ = 0, and its rise with λ, which keeps the prior's σ² = β/λ above one half.
_BETA, _BETA_BY_PENALTY = 0.4, 0.5
_PLANE_BETA = 1.3  # a prior that sees one plane has less to go on, so it is made stronger
_ITERATIONS = {"fast": 4, "standard": 8, "thorough": 12}
_SLOW_PENALTY = 0.3  # below it, a run needs more iterations: these, by the PSF's number of axes
# With a 3-D PSF each iteration goes further, by heavy-ball steps.
_SLOW_ITERATIONS = {
    2: {"fast": 8, "standard": 16, "thorough": 24},
    3: {"fast": 6, "standard": 12, "thorough": 20},
}
_START_BLUR_PX = 0.8  # just enough to lift empty pixels off zero
# Standard errors of gain that justify a step along the ladder, and one that could do harm.
_SOME_EVIDENCE, _STRONG_EVIDENCE = 0.5, 2.0
_SHARED_INFLATION = 2.0  # noise counts as shared once that doubles its power at low frequencies
_LEAST_FLOOR = 1e-3  # of the mean: a lower floor changes too little to be worth a run
# The run for sparse volumes, in which the dark between the objects does most of a prior's work.
_GRAIN_PX = 0.4  # a point anywhere in a voxel has a σ of 0.29, and shared with the next one 0.41
_SPARSE_BETA, _SPARSE_ITERATIONS, _MOST_SPARSE_PENALTY = 0.075, 8, 0.15
_PAST_STOP = 4  # grains let a run go this many times as far as Richardson–Lucy's best stop
_LONGEST_PROBE_STEPS = 130  # worth 2,200 plain ones: bright spots in the dark take that long
_LATE_STOP = 60  # before it the counts are too few to try the sparse run without further reason
# The photons cannot see all that the sparse run recovers, so it need not win on them. In generated
# volumes they lean to −0.8 or below where it does harm, and hardly below −0.5 where it helps.
_SPARSE_LEAN = -0.6
# The inverted guess usually gets this share of a dim plane, and half of it at this λ. The longest
# runs recover more of what the PSF removes outright, which held-out photons cannot see.
_DIM_SHARE = {"fast": 0.95, "standard": 0.95, "thorough": 0.7}
_HALF_SHARE_PENALTY = 1.0
_SHARE_SPREAD = 0.2  # how far from that its best share lies
_LEAST_SHARE = 0.15  # less gains under 0.1 dB
_GUESS_PENALTY, _MOST_GUESS_PENALTY = 0.15, 0.5  # of λ: the guess holds far less noise than counts
_VIEWS = {"fast": 2, "standard": 4, "thorough": 8}


@dataclass(frozen=True)
class Candidate:
    """One of the runs that tuning chooses among."""

    penalty: float
    rung: int
    volume: bool
    """Whether the prior sees along Z."""
    background: float = 0.0
    sparse_stop: float = 0.0
    """If this is the run for sparse volumes, Richardson–Lucy's best stop."""

    def run(self, noise: Noise, options: Options, psf_axes: int) -> AdmmRun:
        """Fill in what the user has left open."""
        priors = options.priors or (PriorChoice("bm3d"),)
        run = AdmmRun(
            options.schedule(self._schedule(noise, options, psf_axes)),
            priors,
            _START_BLUR_PX,
            2 if self.volume else 3,
            self.background,
        )
        if not self.sparse_stop:
            return run
        # k heavy-ball steps go as far as k² / 2 plain ones.
        steps = round((2 * _PAST_STOP * self.sparse_stop) ** 0.5)
        return replace(run, grain_px=_GRAIN_PX, lead_steps=steps)

    def _schedule(self, noise: Noise, options: Options, psf_axes: int) -> Schedule:
        if self.sparse_stop:
            penalty = min(self.penalty, _MOST_SPARSE_PENALTY)
            return Schedule(
                _SPARSE_BETA * noise.passband_inflation, penalty, 1.0, _SPARSE_ITERATIONS
            )
        slow = self.penalty < _SLOW_PENALTY
        iterations = (_SLOW_ITERATIONS[psf_axes] if slow else _ITERATIONS)[options.effort]
        penalty = options.lambda0 or self.penalty * LADDER[self.rung][0]
        beta = (
            (_BETA + _BETA_BY_PENALTY * penalty) * LADDER[self.rung][1] * noise.passband_inflation
        )
        beta *= 1 if self.volume else _PLANE_BETA
        return Schedule(beta, self.penalty * LADDER[self.rung][0], 1.0, iterations)


def choose_run(
    trial: Trial, probe_for: Callable[[int], Probe], darkest: float, options: Options
) -> tuple[AdmmRun, bool, InvertedGuess | None]:
    """Return the run, whether its prior sees along Z, and what is mixed with it.

    λ follows from where Richardson–Lucy should stop, as `probe_for` finds in so many steps. β
    starts at a default, and moves along the ladder only while the `trial`'s held-out photons
    clearly favour that: they say little of what H removes.

    On spots and fibres in the dark, any run that is smooth enough for the dark ends too soon for
    the objects. So if a weaker prior helps, or the stop is late, a volume gets the sparse run
    if the photons rule out that the default one is simply right.

    Where the PSF does not fit the data, held-out photons would reward ripples that make up for it.
    Then the run is gentler, β stays, and the scene is kept above the `darkest` light recorded, so
    that no moat forms around bright objects.
    """
    probe = probe_for(PROBE_STEPS[options.effort])
    penalty = options.lambda0 or PENALTY_BY_STOP / probe.stop * probe.misfit**0.5
    best = Candidate(penalty, DEFAULT_RUNG, trial.depth > 1 and "Z" in options.borrow)
    weights = trial.sharpening(penalty / 4)
    # Shared noise is split less exactly, and what both parts keep of it favours a weak prior.
    shared = trial.noise.passband_inflation > _SHARED_INFLATION
    usual_evidence = _STRONG_EVIDENCE if shared else _SOME_EVIDENCE

    def run_of(candidate: Candidate) -> AdmmRun:
        return candidate.run(trial.noise, options, trial.psf.ndim)

    @cache
    def residuals(candidate: Candidate) -> list[Floats]:
        return trial.residuals(run_of(candidate), candidate.volume)

    def walk(
        best: Candidate, *ways: Iterable[Candidate], standard_errors: float = usual_evidence
    ) -> Candidate:
        """Follow the first way that leads downhill, as far as it does."""
        start = best
        for way in ways:
            for candidate in way:
                verdict = trial.compare(residuals(candidate), residuals(best), weights)
                if verdict.lean <= standard_errors * verdict.error:
                    break
                best = candidate
            if best != start:
                break
        return best

    def sparse_if_likely(best: Candidate) -> Candidate:
        default = replace(best, rung=DEFAULT_RUNG)
        sparse = replace(default, sparse_stop=probe_for(_LONGEST_PROBE_STEPS).stop)
        finer = trial.sharpening(PENALTY_BY_STOP / sparse.sparse_stop / 16)
        verdict = trial.compare(residuals(sparse), residuals(default), finer)
        needed = max(_SPARSE_LEAN, _STRONG_EVIDENCE * verdict.error - 1)
        return sparse if verdict.lean > needed else best

    if best.volume and trial.psf.ndim == 2:  # Nothing says yet that the planes are related.
        best = walk(replace(best, volume=False), [best], standard_errors=_STRONG_EVIDENCE)
    if probe.misfit > 1:
        return run_of(replace(best, background=darkest)), best.volume, None
    if options.beta is None and options.effort != "fast":
        rungs = [replace(best, rung=rung) for rung in range(len(LADDER))]
        best = walk(best, rungs[DEFAULT_RUNG - 1 :: -1], rungs[DEFAULT_RUNG + 1 :])
        may_be_sparse = best.rung < DEFAULT_RUNG or probe.stop > _LATE_STOP
        if may_be_sparse and trial.psf.ndim == 3 and options.lambda0 is None:
            best = sparse_if_likely(best)
    if options.lambda0 is None and options.effort == "thorough" and not best.sparse_stop:
        best = walk(best, *([replace(best, penalty=penalty * factor)] for factor in (0.5, 2)))
    if darkest > _LEAST_FLOOR * trial.mean and options.effort != "fast":
        # A floor would clip real dark detail, so it comes last and needs strong evidence.
        best = walk(best, [replace(best, background=darkest)], standard_errors=_STRONG_EVIDENCE)
    if best.volume or trial.psf.ndim == 3 or options.of_schedule or options.priors:
        return run_of(best), best.volume, None
    guess = _choose_guess(trial, best, partial(residuals, best), weights, options.effort)
    return run_of(best), False, guess


def _choose_guess(
    trial: Trial,
    rival: Candidate,
    its_residuals: Callable[[], list[Floats]],
    weights: Floats,
    effort: Effort,
) -> InvertedGuess | None:
    """The share moves from the usual one as far as the held-out photons are sure of another."""
    usual = _DIM_SHARE[effort] * rival.penalty / (rival.penalty + _HALF_SHARE_PENALTY)
    if usual < _LEAST_SHARE:
        return None
    penalty = round(min(_GUESS_PENALTY * rival.penalty, _MOST_GUESS_PENALTY), 4)
    blur_px, traits = hints(trial.problems)
    guess = InvertedGuess(1.0, penalty, blur_px, _VIEWS[effort], traits)
    verdict = trial.compare(
        trial.guess_residuals(guess, rival.background), its_residuals(), weights
    )
    trust = _SHARE_SPREAD**2 / (_SHARE_SPREAD**2 + (verdict.error / 2) ** 2)
    share = min(usual + trust * ((1 + verdict.lean) / 2 - usual), 1.0)
    return replace(guess, share=round(share, 3)) if share > _LEAST_SHARE else None
