"""Method `auto` without a PSF: pool, guess, run square-root P⁴IP, mix, and keep the flux.

A movie is first explained by low rank: see `movie`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import prod

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.methods.base import (
    HALO_PX,
    SCENE,
    Block,
    Cite,
    Cost,
    Layers,
    Method,
    Sample,
    cite_p4ip,
    listed,
)
from p4ip_lib.methods.denoise.candidates import PRESETS
from p4ip_lib.methods.denoise.frames import restore_frames
from p4ip_lib.methods.denoise.guessing import needs_wide_context
from p4ip_lib.methods.denoise.movie.presets import MOVIE_PRESETS
from p4ip_lib.methods.denoise.movie.restoring import BY_FRAME, restore_movie
from p4ip_lib.methods.denoise.movie.weighing import choose_movie_recipe
from p4ip_lib.methods.denoise.pooling import reach
from p4ip_lib.methods.denoise.tuning import choose_recipe
from p4ip_lib.methods.options import Options
from p4ip_lib.methods.recipe import Blend, Recipe
from p4ip_lib.photons.oversampling import oversampling
from p4ip_lib.photons.rates import bright_level
from p4ip_lib.priors import PRIORS
from p4ip_lib.tiling import FEATHER_FRAMES, LEAST_MOVIE_FRAMES

# Photons that a block should hold where the image is bright, counting those it can borrow:
# `python -m benchmarks.fitting.denoise DATA binning`.
_LEAST_PHOTONS = 0.06
_MOST_BINNING = 4
_LARGE_TILE_PX = 384  # a smaller tile has more border to a pixel, so each border must show less
_HALOS_PX, _WIDE_HALOS_PX = (16, 64), (96, 160)
"""Of a large tile and of a small one. Twice the first would gain 0.01 dB at the seams."""
_HALO_PLANES = 4
"""At most this many frames or planes outside a tile lend it photons, which bounds its memory."""
_MOVIE_HALO = (FEATHER_FRAMES, 1, 16, 16)
"""Half of those pixels fade into the next tile's, and the rest complete their blocks."""
_MOVIE_BYTES_PER_VOXEL = 32
_RUN_BYTES = 200e6
"""What the few frames that are being corrected take beside that, at most 160 for each voxel."""


class Denoise(Method):
    has_efforts = takes_guides = True

    def binning(self, sample: Sample, options: Options) -> int:
        """Bin only where even the bright parts are starved, or a plane is oversampled."""
        frames, planes = sample.crops[0].values.shape[:2]
        lenders = (frames if "T" in options.borrow else 1) * (
            planes if "Z" in options.borrow else 1
        )
        needed = np.ceil(np.sqrt(_LEAST_PHOTONS / max(bright_level(sample.crops) * lenders, 1e-9)))
        spare = oversampling(sample.crops, sample.noise) if frames * planes == 1 else 1
        return int(min(max(needed, spare), _MOST_BINNING))

    def tune(self, sample: Sample, options: Options, binning: int) -> Recipe:
        if sample.shifts is not None:
            return choose_movie_recipe(sample, options, binning)
        return choose_recipe(sample, options, binning)

    def restore(self, block: Block, recipe: Recipe) -> Layers:
        if recipe.movie and len(block.counts.values) >= LEAST_MOVIE_FRAMES:
            return {SCENE: restore_movie(block, recipe, recipe.movie)[block.wanted]}
        return {SCENE: restore_frames(block, recipe)}

    def follows(self, recipe: Recipe) -> bool:
        return recipe.blend is not None

    def halo(self, recipe: Recipe, psf: Floats | None, core: Sequence[int]) -> tuple[int, ...]:
        if recipe.movie and core[0] >= LEAST_MOVIE_FRAMES:
            return _MOVIE_HALO
        choices = recipe.blend or Blend()
        reaches = map(reach, (choices.pooling.sigma_frames, choices.pooling.sigma_planes))
        return _halo(list(reaches), needs_wide_context(choices.blur_px), core)

    def cost(self, options: Options, core: Sequence[int], *, deconvolve: bool) -> Cost:
        if options.spans_time and core[0] >= LEAST_MOVIE_FRAMES:
            rate = MOVIE_PRESETS[options.effort].ns_per_pixel
            held = _MOVIE_BYTES_PER_VOXEL + min(int(_RUN_BYTES / prod(core)), 160)
            return Cost(rate, (*_MOVIE_HALO[:2], HALO_PX, HALO_PX), held)
        widest = _halo([_HALO_PLANES] * 2, True, core)
        return replace(super().cost(options, core, deconvolve=deconvolve), halo=widest)

    def ns_per_pixel(self, options: Options) -> float:
        return PRESETS[options.effort].ns_per_pixel

    def describe(self, recipe: Recipe, task: str, cite: Cite) -> Iterator[str]:
        if recipe.movie:
            yield (
                "the movie was modelled as a still image plus changes of locally low rank "
                f"{cite(PRIORS['low-rank'].citation)}"
            )
            if recipe.movie.cell_share:
                yield (
                    "the still image drew on a convolutional network that expects cell bodies "
                    "(trained on generated scenes only)"
                )
            if BY_FRAME in recipe.movie.weights:
                yield "that model was mixed with a restoration of each frame and its neighbours"
            else:
                task = f"{task} of the still image"
                recipe = replace(recipe, blend=recipe.movie.still, runs=recipe.movie.still_runs)
        estimates = ["a small convolutional network (trained on generated scenes only)"]
        if not recipe.blend or recipe.blend.mix.keys() - {"guess"} or recipe.guide is not None:
            estimates.append(f"BM3D filtering {cite(PRIORS['bm3d'].citation)}")
        if recipe.blend and "patterns" in recipe.blend.mix:
            estimates.append("a model of the image's own recurring patches")
        if recipe.runs:
            estimates.append(f"a square-root form of {cite_p4ip(recipe, cite)}")
        how = "blended the estimates" if estimates[1:] else "took the estimate"
        yield f"{task} {how} of {listed(estimates)}"
        yield "that was tuned on held-out photons, and corrected to keep the local photon flux"


def _halo(reaches: Sequence[int], wide: bool, core: Sequence[int]) -> tuple[int, ...]:
    most = _HALO_PLANES if min(core[:2]) == 1 else 1
    large, small = _WIDE_HALOS_PX if wide else _HALOS_PX
    width = large if core[-1] >= _LARGE_TILE_PX else small
    return (*(min(planes, most) for planes in reaches), width, width)
