"""Restore a block of a movie as its recipe says."""

from collections.abc import Iterator

import numpy as np

from p4ip_lib.arrays import Box, Floats, whole
from p4ip_lib.filters import blur
from p4ip_lib.methods.base import Block
from p4ip_lib.methods.denoise.frames import restore_frames
from p4ip_lib.methods.denoise.guessing import restore_outliers
from p4ip_lib.methods.denoise.movie.canvas import Canvas
from p4ip_lib.methods.denoise.movie.corrections import Leftover
from p4ip_lib.methods.denoise.movie.model import Model, fit_model, noise_ceiling
from p4ip_lib.methods.denoise.movie.presets import MOVIE_PRESETS
from p4ip_lib.methods.denoise.movie.still import restore_still
from p4ip_lib.methods.denoise.pooling import reach
from p4ip_lib.methods.recipe import Blend, Movie, Recipe
from p4ip_lib.photons.counts import Counts, Noise
from p4ip_lib.solver.admm import Progress

BY_FRAME = "by_frame"
"""The weight of the result that is restored frame by frame, from pooled neighbours."""
_RUN_VOXELS = 2**21
"""Frames are corrected in runs of this size, which bounds the memory that it takes."""
_MISFIT_WINDOW_PX = 3.0
_MISFIT_LIMIT = 1.7
"""A mean squared standard score in that window, which is 1 ± 0.13 by chance."""
_MISFIT_PHOTONS = 0.5
"""Added to a pixel's variance, since a few photons are far from Gaussian."""
_LOUDEST_PIXEL = 16.0
"""No pixel adds more than this squared score, so that a hot one opens nothing around it."""


def restore_movie(block: Block, recipe: Recipe, movie: Movie) -> Floats:
    """Restore every frame of a block. Each stays where it was."""
    own, noise = block.counts, block.noise
    canvas = Canvas.under(own.values.shape, block.shifts, recipe.binning)
    counts, rival = canvas.place(own), recipe if BY_FRAME in movie.weights else None
    guide = canvas.place(block.guide) if rival and block.guide else None
    model = model_of(counts, canvas.fractions, noise, movie, block.history)

    def restore_run(frames: slice) -> Floats:
        scenes = model.scene[frames]
        if movie.weights:
            scenes = scenes.copy()
            for (t, z), name, direction in directions(counts, noise, model, frames, rival, guide):
                scenes[t - frames.start, z] += np.float32(movie.weights.get(name, 0)) * direction
        run = np.empty_like(own.values[frames])
        for t, scene in enumerate(scenes, frames.start):
            for z, plane in enumerate(scene[canvas.places[t]]):
                run[t - frames.start, z] = _finished(plane, own[t, z], noise)
        return run

    # The result takes the model's memory, one run behind: the next still reads its last frames.
    restored = model.scene[whole(own.values.shape)]
    previous, *others = _runs(canvas.shape)
    waiting = restore_run(previous)
    for frames in others:
        following = restore_run(frames)
        restored[previous] = waiting
        previous, waiting = frames, following
    restored[previous] = waiting
    return restored


def model_of(
    counts: Counts,
    fractions: Floats,
    noise: Noise,
    movie: Movie,
    history: list[Progress] | None = None,
) -> Model:
    """Fit the low-rank model."""
    passes = MOVIE_PRESETS[movie.still.effort].passes
    return fit_model(
        counts, fractions, noise, lambda sum_: restore_still(sum_, noise, movie, history), passes
    )


def directions(
    counts: Counts,
    noise: Noise,
    model: Model,
    frames: slice,
    by_frame: Recipe | None,
    guide: Counts | None = None,
) -> Iterator[tuple[tuple[int, int], str, Floats]]:
    """Each way to change the model in `frames`: the frame and plane, its name, and the change."""
    if by_frame:
        lenders = reach((by_frame.blend or Blend()).pooling.sigma_frames)
        first = max(frames.start - lenders, 0)
        around = slice(first, frames.stop + lenders)
        wanted: Box = (slice(frames.start - first, frames.stop - first),)
        theirs = guide and guide[around]
        rival = restore_frames(Block(counts[around], noise, None, theirs, wanted), by_frame)
        rival -= model.scene[frames]
    for z in range(counts.values.shape[1]):
        leftover = Leftover(counts, model, noise, frames, z)
        for t in range(frames.start, frames.stop):
            for name, direction in leftover.directions(t):
                yield (t, z), name, direction
            if by_frame:
                yield (t, z), BY_FRAME, rival[t - frames.start, z]


def _runs(shape: tuple[int, ...]) -> list[slice]:
    length = max(_RUN_VOXELS // int(np.prod(shape[1:])), 16)
    return [slice(at, min(at + length, shape[0])) for at in range(0, shape[0], length)]


def _finished(scene: Floats, counts: Counts, noise: Noise) -> Floats:
    """Return to the counts where they contradict `scene`, and give it their total."""
    shift, exposure = np.float32(noise.read_variance), counts.exposure
    photons = counts.shifted(noise) if shift else counts.values
    scene = np.maximum(scene + shift if shift else scene, 0)
    loudest = np.float32(noise_ceiling(noise) * max(noise.inflation, 1))
    variance = exposure * scene
    surplus = photons - variance
    variance += _MISFIT_PHOTONS
    scores = np.square(surplus)
    scores /= variance
    misfit = blur(np.minimum(scores, _LOUDEST_PIXEL * loudest, out=scores), _MISFIT_WINDOW_PX)
    limit = _MISFIT_LIMIT * loudest
    if misfit.max() > limit:
        off = (misfit > limit) & (exposure > 0)
        scene[off] += (1 - np.square(limit / misfit[off])) * surplus[off] / exposure[off]
    at = np.divmod(np.flatnonzero(scores == _LOUDEST_PIXEL * loudest), scene.shape[1])
    scene[at] = restore_outliers(scene[at], photons[at] / exposure[at], exposure[at] / loudest)
    total = float(np.vdot(exposure, scene))
    if total > 0:
        scene *= np.float32(max(float(photons.sum()), 0) / total)
    return np.asarray(scene - shift) if shift else scene
