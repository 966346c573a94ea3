"""Choose a movie's recipe: held-out photons say what low rank needs beside it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.methods.base import Sample
from p4ip_lib.methods.denoise.mixing import Evidence, fit
from p4ip_lib.methods.denoise.movie.canvas import Canvas
from p4ip_lib.methods.denoise.movie.corrections import NARROW_BANDS
from p4ip_lib.methods.denoise.movie.lighting import survey
from p4ip_lib.methods.denoise.movie.model import Model, summed_frames
from p4ip_lib.methods.denoise.movie.presets import MOVIE_PRESETS
from p4ip_lib.methods.denoise.movie.restoring import BY_FRAME, directions, model_of
from p4ip_lib.methods.denoise.movie.still import choose_still
from p4ip_lib.methods.denoise.tuning import choose_recipe
from p4ip_lib.methods.options import Options
from p4ip_lib.methods.recipe import Movie, Recipe
from p4ip_lib.photons.counts import Counts, Noise
from p4ip_lib.photons.thinning import KEEP_TO_PROBE, thin
from p4ip_lib.threads import parallel_map

_POOLED_FRAMES = 16
"""The restoration frame by frame is tuned on runs of this length."""
_CORRECTION_SPREAD = 0.6
_BY_FRAME_SPREAD = 1.5
_CORRECTIONS_EARN_DB = 0.3
"""Corrections that gain less are left out: they take time, and lower faint transients."""
_LEAST_DOUBT = 0.15
"""Where the movie changes, real detectors were this far from the variance that fits on average."""

_Choice = tuple[dict[str, float], float]
"""Weights, and what they gain over low rank alone, in dB."""


def choose_movie_recipe(sample: Sample, options: Options, binning: int) -> Recipe:
    """Tune on crops that are a window long."""
    preset, noise = MOVIE_PRESETS[options.effort], sample.noise
    pairs = zip(sample.crops, sample.shifts or (), strict=True)
    canvases = [Canvas.under(crop.values.shape, shifts, binning) for crop, shifts in pairs]
    crops = list(map(Canvas.place, canvases, sample.crops))
    others = {i: list(map(Canvas.place, canvases, theirs)) for i, theirs in sample.guides.items()}
    sums = [
        summed_frames(crop, canvas.fractions, survey(crop, noise)[0])
        for crop, canvas in zip(crops, canvases, strict=True)
    ]
    movie = choose_still(sums, noise, options, binning)
    length = max(preset.weighed_voxels // sum(crop.values[0].size for crop in crops), 4)
    runs = _staggered(crops, length)
    trials = parallel_map(
        lambda i: _Trial(crops[i], canvases[i].fractions, noise, movie, runs[i], i),
        range(len(crops)),
    )

    def by_frame(frames: int) -> Recipe:
        runs = _staggered(crops, frames)
        short = {i: [c[run] for c, run in zip(o, runs, strict=True)] for i, o in others.items()}
        own = [crop[run] for crop, run in zip(crops, runs, strict=True)]
        cheaper = options.model_copy(update={"effort": preset.frame_effort})
        return choose_recipe(Sample(own, noise, guides=short), cheaper, binning)

    def weighed(rival: Recipe | None) -> list[_Choice]:
        guides = None if rival is None or rival.guide is None else others[rival.guide]
        found = parallel_map(
            lambda i: trials[i].evidence(rival, guides[i] if guides else None), range(len(crops))
        )
        return _choices(
            Evidence.summed(found), sum(t.kept_noise for t in trials), noise.variance_error
        )

    choices = weighed(None) if preset.by_frame_needs_db else []
    if choices and choices[-1][1] < preset.by_frame_needs_db:
        recipe = by_frame(1)
    else:
        recipe = by_frame(_POOLED_FRAMES)
        choices = weighed(recipe)
    prices = np.cumsum([0, _CORRECTIONS_EARN_DB, preset.by_frame_earns_db])[: len(choices)]
    weights = choices[int(np.argmax([gain_db for _, gain_db in choices] - prices))][0]
    borrow = "T" + recipe.borrow.lstrip("T")
    return replace(recipe, borrow=borrow, movie=replace(movie, weights=weights))


def _staggered(crops: Sequence[Counts], length: int) -> list[slice]:
    """A run of frames in each crop, at different times."""
    frames = len(crops[0].values)
    starts = ((2 * i + 1) * max(frames - length, 0) // (2 * len(crops)) for i in range(len(crops)))
    return [slice(start, min(start + length, frames)) for start in starts]


class _Trial:
    """One crop, modelled from all its photons and from most of them, and judged in some frames."""

    def __init__(
        self,
        counts: Counts,
        fractions: Floats,
        noise: Noise,
        movie: Movie,
        frames: slice,
        seed: int,
    ) -> None:
        split = thin(counts, noise, KEEP_TO_PROBE, np.random.default_rng(seed))
        self._frames, self._noise = frames, noise
        self._views = [
            (photons, its, model_of(photons, fractions, its, movie))
            for photons, its in ((counts, noise), (split.kept, split.noise))
        ]
        whole, fewer = (model.scene[frames] for *_, model in self._views)
        self._valid, exposure = (
            counts.exposure[frames] > 0,
            np.maximum(counts.exposure[frames], 1e-6),
        )
        rate = counts.values[frames] / exposure
        self._leftover = (rate - fewer / KEEP_TO_PROBE).ravel()
        self._probe = (rate - split.held_out[frames] / exposure).ravel()
        self._variance = (
            (np.abs(whole) + noise.read_variance) * noise.inflation / exposure
        ).ravel()
        self.kept_noise = float((fewer / KEEP_TO_PROBE - whole).ravel() @ self._probe)
        """The covariance of the model with the noise. For a good estimate, that is its error."""

    def evidence(self, rival: Recipe | None, guide: Counts | None) -> Evidence:
        """The normal equations for the least error of the thinned crop.

        With y the counts and y − p the held-out ones, a direction d′ of the thinned model x′ wants

            d′ · (y − p − x′) + d · p

        The direction d of the whole counts has not seen p. Its term has mean zero, and cancels most
        of the noise. Judging the whole model instead, as single images do, would be biased: a faint
        component comes and goes with the dose, and the error is only a hundredth of the noise.
        """
        whole, thinned = (self._directions(*view, rival, guide) for view in self._views)
        names = tuple(thinned)
        rows = np.empty((len(names), self._probe.size), np.float32)
        noise_bias, variance = np.empty((2, len(names)))
        for index, name in enumerate(names):
            rows[index] = (thinned.pop(name) * self._valid).ravel() / KEEP_TO_PROBE
            echo = (rows[index] - whole.pop(name).ravel()) * self._probe
            noise_bias[index] = echo.sum(dtype=np.float64)
            variance[index] = np.square(rows[index]) @ self._variance + echo @ echo
        spreads = [_BY_FRAME_SPREAD if name == BY_FRAME else _CORRECTION_SPREAD for name in names]
        gram, wanted = (rows @ rows.T).astype(np.float64), rows @ self._leftover - noise_bias
        return Evidence(names, np.array(spreads), gram, wanted, variance, noise_bias)

    def _directions(
        self, counts: Counts, noise: Noise, model: Model, rival: Recipe | None, guide: Counts | None
    ) -> dict[str, Floats]:
        found: dict[str, Floats] = defaultdict(lambda: np.empty(self._valid.shape, np.float32))
        for (t, z), name, direction in directions(counts, noise, model, self._frames, rival, guide):
            found[name][t - self._frames.start, z] = direction
        return found


def _choices(evidence: Evidence, error: float, variance_error: float) -> list[_Choice]:
    """Low rank alone, with corrections, and with all directions. `error` is about the best one's.

    Where the detector is an estimate, a gain must hold although the noise is somewhat different.
    Bands that pass single pixels are then left out, since their weights rest wholly on the noise.
    """
    doubt = variance_error and max(variance_error, _LEAST_DOUBT)
    names = [name for name in evidence.names if not (doubt and name.startswith(NARROW_BANDS))]
    parts = [evidence.of([name for name in names if name != BY_FRAME])]
    if BY_FRAME in names:
        parts.append(evidence.of(names))
    weights = [fit([part], doubt) for part in parts]
    gains = np.array([0, *(part.gain(w, doubt) for part, w in zip(parts, weights, strict=True))])
    errors = max(error, 1e-20) + (gains.max() - gains)
    return list(zip([{}, *weights], (10 * np.log10(errors[0] / errors)).tolist(), strict=True))
