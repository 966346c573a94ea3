"""Restore each plane by itself, after pooling it with its neighbours."""

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.methods.base import (
    Block,
)
from p4ip_lib.methods.denoise.candidates import candidates
from p4ip_lib.methods.denoise.guessing import guide_image, needs_wide_context, restore_outliers
from p4ip_lib.methods.denoise.mixing import mixed
from p4ip_lib.methods.denoise.plane import Plane
from p4ip_lib.methods.denoise.pooling import pool
from p4ip_lib.methods.recipe import Blend, Recipe
from p4ip_lib.photons.counts import Noise
from p4ip_lib.photons.flux import FLUX_WINDOW_PX, add_flux, flux_ratio
from p4ip_lib.threads import parallel_map


def restore_frames(block: Block, recipe: Recipe) -> Floats:
    """Pool, make the candidates, mix them, and keep the flux."""
    choices, noise, wanted = recipe.blend or Blend(), block.noise, block.wanted
    own, pooled = block.counts[wanted], pool(block.counts, noise, choices.pooling)[wanted]
    guide = block.guide and pool(block.guide, Noise(), choices.pooling)[wanted]
    # A narrow window would put noise back into a smooth scene.
    window_px = FLUX_WINDOW_PX * (2 if needs_wide_context(choices.blur_px) else 1)
    restored = np.zeros(own.values.shape, np.float32)

    def restore_plane(at: tuple[int, ...]) -> None:
        if not pooled.values[at].any():
            return
        plane = Plane.of(pooled[at], noise, choices.pedestal)
        theirs = None if guide is None else guide_image(guide[at], choices.guide_blur_px)
        history = None if any(at) else block.history
        found = candidates(plane, choices, recipe.runs, theirs, history)
        scene = mixed(plane, found, choices.mix, choices.weights)
        scene = restore_outliers(scene, plane.rate, plane.exposure)
        scene = add_flux(scene, plane.counts, window_px)
        if choices.pooling.sigma_frames or choices.pooling.sigma_planes:
            scene *= flux_ratio(scene, own[at], plane.shift)  # flicker and bleaching stay
        restored[at] = scene - np.float32(plane.shift)

    parallel_map(restore_plane, np.ndindex(restored.shape[:2]))
    return restored
