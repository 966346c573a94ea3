"""Method `auto` with a PSF: the square-root form, in 2-D or 3-D."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.methods.base import IMAGE, SCENE, Block, Cite, Cost, Layers, Method, Sample, cite_p4ip
from p4ip_lib.methods.deconvolve.clipped import fill_bright_patches
from p4ip_lib.methods.deconvolve.inverse import with_inverted_guess
from p4ip_lib.methods.deconvolve.problem import Deconvolution, darkest
from p4ip_lib.methods.deconvolve.trial import Trial
from p4ip_lib.methods.deconvolve.tuning import choose_run
from p4ip_lib.methods.options import Boundary, Options
from p4ip_lib.methods.recipe import Recipe
from p4ip_lib.photons.counts import Counts
from p4ip_lib.psf.extent import fitted, trimmed

# How many voxels tuning restores, several times over.
_SAMPLE_VOXELS = {"fast": 2**17, "standard": 2**18, "thorough": 2**20}
_NARROWEST_SAMPLE_PX = 64  # any less would be mostly border
# `Method.cost` takes four times these for each voxel of a tile with its halo and margins.
_NS_PER_PIXEL = {"fast": 250, "standard": 400, "thorough": 650}
_BYTES_PER_VOXEL = 100  # about 65 are used, but a channel that is only denoised shares the tiles
_DROPPED_LIGHT = 1e-4  # the share of the PSF that is trimmed off, to keep the margins small


class Deconvolve(Method):
    has_efforts = True

    def tune(self, sample: Sample, options: Options, binning: int) -> Recipe:
        """Choose the strength and the length of the run on held-out photons."""
        frames = [crop[t] for crop in sample.crops for t in range(len(crop.values))]
        voxels = _SAMPLE_VOXELS[options.effort]
        probed = trial = _trial(sample, frames, voxels, options.boundary)
        if probed.psf.ndim == 3 and options.effort != "fast" and frames[0].values.size > voxels:
            # Margins multiply the cost of each run, and choosing among runs needs fewer photons.
            trial = _trial(sample, frames, voxels // 2, options.boundary)
        run, volume, guess = choose_run(trial, probed.probe, min(map(darkest, frames)), options)
        runs = (replace(run, schedule=each) for each in run.schedule.perturbed(options.average))
        borrow = "Z" if volume else ""
        return Recipe(
            options.method, binning, tuple(runs), options.boundary, borrow, inverted_guess=guess
        )

    def restore(self, block: Block, recipe: Recipe) -> Layers:
        """Each frame is a problem of its own."""
        counts, history, volume = block.counts, block.history, "Z" in recipe.borrow
        psf = _usable(block.psf, counts.values.shape, recipe.boundary)
        grain_px = recipe.runs[0].grain_px
        restored, image = np.zeros_like(counts.values), np.zeros_like(counts.values)
        for t in range(len(restored)):
            if counts.values[t].any():
                problem = Deconvolution(counts[t], block.noise, psf, recipe.boundary, grain_px)
                scene = problem.solve(recipe.runs[0], volume, history)
                for run in recipe.runs[1:]:
                    scene += problem.solve(run, volume)
                scene /= len(recipe.runs)
                if guess := recipe.inverted_guess:
                    scene = with_inverted_guess(problem, scene, guess, recipe.runs[0].background)
                scene = problem.with_flux(scene)
                restored[t], image[t] = problem.in_frame(scene), problem.blur.forward(scene)
                fill_bright_patches(restored[t], counts.exposure[t])
                history = None
        return {SCENE: restored[block.wanted], IMAGE: image[block.wanted]}

    def follows(self, recipe: Recipe) -> bool:
        return recipe.blend is None

    def ns_per_pixel(self, options: Options) -> float:
        return _NS_PER_PIXEL[options.effort]

    def cost(self, options: Options, core: Sequence[int], *, deconvolve: bool) -> Cost:
        cost = super().cost(options, core, deconvolve=deconvolve)
        return replace(cost, bytes_per_voxel=_BYTES_PER_VOXEL)

    def describe(self, recipe: Recipe, task: str, cite: Cite) -> Iterator[str]:
        yield f"{task} used a square-root form of {cite_p4ip(recipe, cite)}"
        if recipe.inverted_guess:
            yield (
                "that was mixed with a regularised inverse of the estimate of a small "
                "convolutional network (trained on generated scenes only)"
            )


def _trial(sample: Sample, frames: list[Counts], voxels: int, boundary: Boundary) -> Trial:
    crops = _brightest(frames, voxels)
    shape = crops[0].values.shape
    # Only a whole image wraps around.
    whole = len(sample.crops) == 1 and shape == frames[0].values.shape
    boundary = boundary if whole else "open"
    return Trial(crops, sample.noise, _usable(sample.psf, shape, boundary), boundary)


def _usable(psf: Floats | None, shape: tuple[int, ...], boundary: Boundary) -> Floats:
    psf = np.ones((1, 1), np.float32) if psf is None else psf
    if boundary == "periodic" and (psf.ndim == 2 or shape[-3] > 1):
        return psf
    return trimmed(fitted(psf, shape), _DROPPED_LIGHT)


def _brightest(frames: list[Counts], voxels: int) -> list[Counts]:
    """The (Z, Y, X) frames with the most photons, or the brightest part of one: about `voxels`."""
    frames = sorted(frames, key=lambda frame: -float(frame.values.sum(dtype=np.float64)))
    best = frames[0]
    if best.values.size <= voxels:
        return frames[: voxels // best.values.size]
    side = max(int((voxels / len(best.values)) ** 0.5), _NARROWEST_SAMPLE_PX)
    light, window = best.values.sum(axis=0, dtype=np.float64), []
    for axis in (0, 1):
        along = np.cumsum(np.append(0, light.sum(axis=1 - axis)))
        length = min(side, len(along) - 1)
        start = int((along[length:] - along[:-length]).argmax())
        window.append(slice(start, start + length))
        light = light[tuple(window)]
    return [best[(slice(None), *window)]]
