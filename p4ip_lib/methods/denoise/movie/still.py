"""The still image of a movie: restored as any image is, and by a network that knows cell bodies.

In a starved movie, most of the error lies in the still image, and at a photon a pixel no general
prior does much better than a blur. Many such movies show cells of about one size. So held-out
photons say whether a network that expects those does better, and at which radius.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.methods.base import Block, Sample
from p4ip_lib.methods.denoise.frames import restore_frames
from p4ip_lib.methods.denoise.guessing import guess_views, restore_outliers
from p4ip_lib.methods.denoise.mixing import Evidence, weigh
from p4ip_lib.methods.denoise.movie.presets import MOVIE_PRESETS
from p4ip_lib.methods.denoise.network import first_guess
from p4ip_lib.methods.denoise.plane import Plane
from p4ip_lib.methods.denoise.pooling import pool
from p4ip_lib.methods.denoise.tuning import choose_recipe
from p4ip_lib.methods.options import Options
from p4ip_lib.methods.recipe import Blend, Movie, Recipe
from p4ip_lib.photons.counts import Counts, Noise
from p4ip_lib.photons.thinning import KEEP_TO_PROBE, thin
from p4ip_lib.solver.admm import Progress
from p4ip_lib.threads import parallel_map

RADIUS_BY_HINT = 3.0
"""The network is told the cells' radius in place of the best blur, divided by this."""
_LEAST_BLUR_PX = 0.65
"""A still image whose best blur is narrower is bright, and holds little of a movie's error."""
_RADII_PX = (2.8, 3.5, 4.4, 5.5, 7.0, 9.0, 11.5)
_NAMES = tuple(map(str, _RADII_PX))
_TEMPERATURE = 4.0
"""Of the weights on the radii, in variances of a pixel's noise."""
_LEAST_SHARE = 0.5
"""With less, the network is the worse of the two, and could draw cells where there are none."""
_PROBED_PIXELS, _MOST_SPLITS = 2**16, 4
"""A small still image is thinned several times, which halves the noise in the evidence."""
_GENERAL = "general"


def restore_still(
    summed: Counts, noise: Noise, movie: Movie, history: list[Progress] | None = None
) -> Floats:
    """Restore the (1, Z, Y, X) sum of a movie's frames."""
    recipe = Recipe("auto", 1, movie.still_runs, blend=movie.still)
    still = restore_frames(Block(summed, noise, history=history), recipe)
    if movie.cell_share:
        views = MOVIE_PRESETS[movie.still.effort].cell_views
        (cells,) = _cell_bodies(summed, noise, movie.still, [movie.cell_radius_px], views)
        still += np.float32(movie.cell_share) * (cells - still)
    return still


def choose_still(sums: Sequence[Counts], noise: Noise, options: Options, binning: int) -> Movie:
    """How to restore still images like these."""
    general = choose_recipe(Sample(sums, noise), options, binning)
    movie = Movie(general.blend or Blend(), general.runs)
    if movie.still.blur_px < _LEAST_BLUR_PX or not any(each.values.any() for each in sums):
        return movie
    splits = min(max(_PROBED_PIXELS // sum(each.values.size for each in sums), 1), _MOST_SPLITS)
    found = parallel_map(lambda i: _evidence(sums[i], noise, movie, splits, i), range(len(sums)))
    evidence = Evidence.summed([each for planes in found for each in planes])

    share, error, radius_px = _likeliest(evidence.of(_NAMES))
    if share - error < _LEAST_SHARE:
        return movie
    return replace(movie, cell_share=round(share, 3), cell_radius_px=round(radius_px, 2))


def _likeliest(evidence: Evidence) -> tuple[float, float, float]:
    """The share, its standard error and the radius, with exponential weights on each one's gain.

    Neighbouring radii differ by less than the photons can tell, so the single best one is erratic.
    """
    sizes = np.diag(evidence.gram) + 1e-30
    shares = np.clip(evidence.wanted / sizes, 0, 1)
    gains = shares * (2 * evidence.wanted - shares * sizes)
    variance = evidence.variance.sum() / sizes.sum() + 1e-30
    weights = np.exp((gains - gains.max()) / (_TEMPERATURE * variance))
    errors = np.sqrt(evidence.variance) / sizes
    share, error, log_radius = np.average([shares, errors, np.log(_RADII_PX)], 1, weights)
    return float(share), float(error), float(np.exp(log_radius))


def _cell_bodies(
    summed: Counts, noise: Noise, choices: Blend, radii_px: Sequence[float], views: int
) -> Floats:
    """The network's still image for each radius."""
    pooled = pool(summed, noise, choices.pooling)[0]
    stills = np.zeros((len(radii_px), *summed.values.shape), np.float32)
    for z in np.flatnonzero(pooled.values.any(axis=(1, 2))).tolist():
        plane = Plane.of(pooled[z], noise, choices.pedestal)
        for still, radius_px in zip(stills, radii_px, strict=True):
            hint = radius_px / RADIUS_BY_HINT
            white = guess_views(
                partial(first_guess, size="cells"), views, plane.white, plane.exposure, hint
            )
            scene = restore_outliers(plane.coloured(white), plane.rate, plane.exposure)
            still[0, z] = scene - np.float32(plane.shift)
    return stills


def _evidence(summed: Counts, noise: Noise, movie: Movie, count: int, seed: int) -> list[Evidence]:
    """For each plane that was seen, how the network's change to it lines up with the scene."""
    rng = np.random.default_rng(seed)
    splits = [thin(summed, noise, KEEP_TO_PROBE, rng) for _ in range(count)]
    lit = np.flatnonzero(summed.exposure[0].any(axis=(1, 2))).tolist()

    def candidates(counts: Counts, its: Noise) -> list[tuple[Plane, dict[str, Floats]]]:
        cells = _cell_bodies(counts, its, movie.still, _RADII_PX, 2)
        stills = dict(zip(_NAMES, cells, strict=True))
        stills[_GENERAL] = restore_still(counts, its, movie)
        planes = {z: Plane.of(counts[0, z], its, 0.0) for z in lit}
        return [
            (plane, {name: still[0, z] + plane.shift for name, still in stills.items()})
            for z, plane in planes.items()
        ]

    thinned = (candidates(split.kept, split.noise) for split in splits)
    planes = zip(candidates(summed, noise), *thinned, strict=True)
    return [weigh(whole, fewer, {_GENERAL: 1}, (), KEEP_TO_PROBE) for whole, *fewer in planes]
