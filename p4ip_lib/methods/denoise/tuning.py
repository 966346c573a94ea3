"""Choose the recipe by thinning the sample's photons: how far to borrow, and how to mix."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from math import ceil, prod

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur
from p4ip_lib.methods.base import Sample
from p4ip_lib.methods.denoise.candidates import (
    BRIGHT_BLUR_PX,
    BRIGHT_PHOTONS,
    BRIGHT_SCHEDULE,
    PRESETS,
    candidates,
)
from p4ip_lib.methods.denoise.guessing import guide_image
from p4ip_lib.methods.denoise.hints import blur_of, hints_of
from p4ip_lib.methods.denoise.mixing import Evidence, fit, weigh
from p4ip_lib.methods.denoise.plane import Plane
from p4ip_lib.methods.denoise.pooling import pool
from p4ip_lib.methods.options import Options, PriorChoice
from p4ip_lib.methods.recipe import AdmmRun, Blend, Pooling, Recipe
from p4ip_lib.photons.counts import Counts, Noise
from p4ip_lib.photons.held_out import best_blur
from p4ip_lib.photons.rates import bright_level
from p4ip_lib.photons.thinning import KEEP_TO_CHOOSE, KEEP_TO_PROBE, thin
from p4ip_lib.threads import parallel_map

# How many pixels the weights are fitted on: about what the sample holds.
_FITTED_PIXELS = {"fast": 2**17, "standard": 2**18, "thorough": 2**19}
# Each pools about 1.6 times as many photons as the one before.
_SIGMAS_PLANES = (0.0, 0.45, 0.7, 1.1, 1.7, 2.8, 5.0, 10.0)
_FILTERED_INFLATION = 2.0
"""Noise that is shared so widely is never known well enough at each frequency to judge a blend."""
_LENIENT = 20.0  # a tolerance at which only flashes part two planes, for scenes that change slowly
_PLANES_A_SIGMA = 3.5  # √(4π): Gaussian weights pool this many planes for each of their σ
_DETAIL_PX = (2.0, 6.0)  # channels are compared between these blurs: above noise, below outlines
_LEAST_LIKENESS = 0.5  # the correlation at which a guide explains a quarter of that detail
_LEAST_GUIDE_LIGHT = (
    0.8  # of this channel's photons: a dimmer guide would add more noise than it tells
)


def choose_recipe(sample: Sample, options: Options, binning: int) -> Recipe:
    """Choose how far to borrow, and how to mix."""
    samples, noise, others = sample.crops, sample.noise, sample.guides
    preset = PRESETS[options.effort]
    pooling = choose_pooling(samples, noise, options.borrow)
    guide = choose_guide(samples, others) if others else None
    pedestal = _pedestal(samples, noise)
    pooled = parallel_map(lambda sample: pool(sample, noise, pooling), samples)
    guides = (
        None if guide is None or not others else [pool(s, Noise(), pooling) for s in others[guide]]
    )
    blur_px, traits = hints_of(_planes(pooled, noise, pooling))
    mix, runs = starting_point(pooled, blur_px, options)
    choices = Blend(options.effort, mix, {}, blur_px, pooling, pedestal=pedestal, traits=traits)
    if guides is not None:
        choices = replace(
            choices, guide=guide, guide_blur_px=blur_of(_planes(guides, Noise(), pooling))
        )
    places = _places(pooled, _FITTED_PIXELS[options.effort], pooling)
    pixels = sum(pooled[crop].values[0, 0].size for crop, _ in places)
    splits = min(max(_FITTED_PIXELS[options.effort] // max(pixels, 1), 1), preset.splits)

    def examine(place: tuple[int, tuple[int, ...]]) -> Evidence:
        crop, at = place
        theirs = None if guides is None else guide_image(guides[crop][at], choices.guide_blur_px)
        draws = [np.random.default_rng([split, crop, *at]) for split in range(splits)]
        return evidence(pooled[crop][at], noise, choices, runs, theirs, draws)

    judged = places if noise.inflation < _FILTERED_INFLATION else []
    weights = fit(parallel_map(examine, judged), noise.variance_error)
    used = {"T": pooling.sigma_frames > 0, "Z": pooling.sigma_planes > 0, "C": guide is not None}
    return Recipe(
        options.method,
        binning,
        runs,
        borrow="".join(axis for axis in used if used[axis]),
        blend=replace(choices, weights=weights),
    )


def evidence(
    counts: Counts,
    noise: Noise,
    choices: Blend,
    runs: Sequence[AdmmRun],
    guide: Floats | None,
    draws: Sequence[np.random.Generator],
) -> Evidence:
    """Restore one plane whole, and thinned by each of `draws`, to see which blend suits it."""
    planes = [Plane.of(counts, noise, choices.pedestal)]
    for draw in draws:
        split = thin(counts, noise, KEEP_TO_PROBE, draw)
        planes.append(Plane.of(split.kept, split.noise, KEEP_TO_PROBE * choices.pedestal))
    whole, *thinned = parallel_map(
        lambda plane: (plane, candidates(plane, choices, runs, guide)), planes
    )
    return weigh(whole, thinned, choices.mix, PRESETS[choices.effort].corrections, KEEP_TO_PROBE)


def starting_point(
    samples: Sequence[Counts], blur_px: float, options: Options
) -> tuple[dict[str, float], tuple[AdmmRun, ...]]:
    """The mix and the ADMM runs for this effort and photon level, with what the user set."""
    preset = PRESETS[options.effort]
    bright = blur_px < BRIGHT_BLUR_PX and bright_level(samples) >= BRIGHT_PHOTONS
    mix = preset.bright_mix if bright else preset.dim_mix
    if "admm" not in mix:
        if not (options.of_schedule or options.priors or options.average > 1):
            return mix, ()
        mix = {name: share / 2 for name, share in mix.items()} | {"admm": 0.5}
    schedule = options.schedule(BRIGHT_SCHEDULE if bright else preset.dim_schedule)
    priors = options.priors or (PriorChoice("bm3d"),)
    schedules = schedule.perturbed(options.average)
    return mix, tuple(AdmmRun(each, priors) for each in schedules)


def _planes(samples: Sequence[Counts], noise: Noise, pooling: Pooling) -> list[Plane]:
    """Those from which the network's hints are measured."""
    places = _places(samples, _FITTED_PIXELS["standard"], pooling)
    return [Plane.of(samples[crop][at], noise, 0.0) for crop, at in places]


def _pedestal(samples: Sequence[Counts], noise: Noise) -> float:
    """The variance in the dark beyond the read noise. Values below zero show half of its spread."""
    below = np.concatenate(
        [s.values[s.values < 0] / s.exposure[s.values < 0] ** 0.5 for s in samples]
    )
    variance = float(np.square(below).mean(dtype=np.float64)) if below.size else 0.0
    return round(max(variance - noise.read_variance, 0.0), 4)


def _places(
    samples: Sequence[Counts], pixels: int, pooling: Pooling
) -> list[tuple[int, tuple[int, ...]]]:
    """Evenly spaced planes that hold photons, about `pixels` in all, and each crop's brightest.

    Pooled planes share their photons, so only those far enough apart count as fresh evidence.
    """
    shared = prod(
        max(_PLANES_A_SIGMA * sigma, 1) for sigma in (pooling.sigma_frames, pooling.sigma_planes)
    )
    places = []
    for crop, sample in enumerate(samples):
        lit = [at for at in np.ndindex(sample.values.shape[:2]) if sample.values[at].any()]
        if lit:
            affordable = max(pixels // (len(samples) * sample.values[0, 0].size), 1)
            count = min(affordable, ceil(len(lit) / shared))
            chosen = [lit[int((i + 0.5) * len(lit) / count)] for i in range(count)]
            peaks = [float(sample.values[at].max()) for at in lit]
            if (brightest := lit[int(np.argmax(peaks))]) not in chosen:
                chosen[0] = brightest
            places += [(crop, at) for at in chosen]
    return places


def choose_pooling(samples: Sequence[Counts], noise: Noise, borrow: str) -> Pooling:
    """Widen the pooling along each axis for as long as it predicts held-out photons better."""
    frames, planes = samples[0].values.shape[:2]
    axes = [
        name
        for name, letter, length in (("sigma_frames", "T", frames), ("sigma_planes", "Z", planes))
        if letter in borrow and length > 1
    ]
    if not axes:
        return Pooling()
    splits = parallel_map(
        lambda i: thin(samples[i], noise, KEEP_TO_CHOOSE, np.random.default_rng(i)),
        range(len(samples)),
    )
    sigma_px = 2.0

    @cache
    def error(pooling: Pooling) -> float:
        nonlocal sigma_px
        pooled = parallel_map(lambda split: pool(split.kept, split.noise, pooling), splits)
        sigma_px, least = best_blur(splits, pooled, sigma_px)
        return least

    best = Pooling()
    for name in axes:
        for sigma in _SIGMAS_PLANES[1:]:
            wider = replace(best, **{name: sigma})
            if error(best) <= error(wider):
                break
            best = wider
    return min(best, replace(best, tolerance=_LENIENT), key=error) if best != Pooling() else best


def choose_guide(samples: Sequence[Counts], others: Mapping[int, Sequence[Counts]]) -> int | None:
    """The channel whose detail is most like this one's, if it also has the photons to lead."""

    def detail(crops: Sequence[Counts]) -> np.ndarray:
        sums = [crop.values.sum(axis=(0, 1)) for crop in crops]
        return np.concatenate(
            [(blur(s, _DETAIL_PX[0]) - blur(s, _DETAIL_PX[1])).ravel() for s in sums]
        ).astype(float)

    def photons(crops: Sequence[Counts]) -> float:
        return sum(float(crop.values.sum(dtype=np.float64)) for crop in crops)

    own, likeness = detail(samples), {}
    for index, crops in others.items():
        if photons(crops) > _LEAST_GUIDE_LIGHT * photons(samples):
            theirs = detail(crops)
            likeness[index] = abs(own @ theirs) / max(
                np.sqrt((own @ own) * (theirs @ theirs)), 1e-30
            )
    best = max(likeness, key=likeness.__getitem__, default=None)
    return best if best is not None and likeness[best] > _LEAST_LIKENESS else None
