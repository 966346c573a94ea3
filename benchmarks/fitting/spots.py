"""Fit the weights that give each spot its share of a refit.

python -m benchmarks.fitting.spots DATA

Added spots and generated puncta are to keep their light, at the least cost in error to generated
micrographs and `set12/`. None of these scenes is among those that score the result.
"""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Literal
from unittest.mock import patch

import numpy as np
from numpy.random import Generator
from scipy import special

import p4ip_lib as p4ip
from benchmarks.fitting.perceptron import fitted_weights, store
from p4ip_lib.arrays import Floats, whole
from p4ip_lib.methods.options import Options
from p4ip_lib.methods.recipe import Recipe
from p4ip_lib.photons.counts import Counts, Noise
from p4ip_lib.restoration import chain
from p4ip_lib.restoration.channel import Channel
from p4ip_lib.restoration.evidence import peaks, shares, spots
from p4ip_lib.restoration.evidence.fit import Fit
from p4ip_lib.restoration.evidence.patches import dot
from p4ip_lib.restoration.evidence.slabs import Search
from p4ip_lib.restoration.perceptron import perceptron
from p4ip_lib.tiling import Grid
from tools.specimens import photographs, specimen
from tools.spots import excess, found_puncta, lattice, spots_at, uneven
from tools.training.micrographs import micrograph, synapses

_WANTED = {8: (0.86, 1.0), 15: (0.98, 6.0), 0: (0.965, 16.0), 1: (1.0, 22.0)}
"""By strength, the share to keep and the weight of falling short. Puncta have strength 0, and
the brightest twentieth of a scene has 1."""
_MOST, _MOST_WEIGHT = 1.0, 6.0
_DECIBEL_WEIGHT, _DECAY = 9.0, 1e-3
_UNITS, _STEPS = 10, 400
_FINDERS = 5
"""Puncta are found in this many draws, so that each scene's figure is less noisy."""
_HOPELESS = 0.08
"""A shortfall beyond this counts only linearly: such spots are too faint to be proven."""
_WIDTHS_PX = (0.8, 1.2, 1.7, 2.4, 3.4, 4.8)
_CHANNELS = [Channel(p4ip.Detector())]


@dataclass(frozen=True)
class Case:
    """A restoration without `keep_light`, and a figure that is linear in changes to it."""

    kind: Literal["spots", "puncta", "brightest", "error"]
    label: str
    counts: Floats
    estimate: Floats
    figure: float
    """The share of light kept, or the squared error."""
    slope: Floats
    """What each pixel adds to that share, or the gradient of that error."""
    strength: int = 0


def _tuned(counts: np.ndarray) -> Recipe:
    (tuning,) = chain.tune(counts[None, None, None], _CHANNELS, Options(), score=False)
    return replace(tuning.recipe, keep_light=False)


def _restored(counts: np.ndarray, recipe: Recipe) -> Floats:
    stack = counts[None, None, None]
    grid = Grid.plan(stack.shape, deconvolve=False, spans_time=False)
    work = chain.Restoration(stack, _CHANNELS, [recipe], grid)
    return np.asarray(chain.restore_box(work, 0, whole(grid.shape))[0, 0])


def _added(rng: Generator, label: str, background: Floats, sign: int = 1) -> Iterator[Case]:
    counts = rng.poisson(background)
    plain = _restored(counts, recipe := _tuned(counts))
    for strength, usual in product((8, 15), _WIDTHS_PX):
        width = usual * rng.uniform(0.87, 1.15)
        known = spots_at(background, lattice(rng, 384, 48), np.full(2, width), strength)
        depth = known.rate / background
        if sign < 0 and np.median(depth[known.apertures]) > 0.6:
            continue
        added = rng.poisson(known.rate) if sign > 0 else -rng.binomial(counts, depth.clip(0, 1))
        estimate = _restored(counts + added, recipe)
        slope = known.apertures / added[known.apertures].sum()
        kept = float((slope * (estimate - plain)).sum())
        yield Case("spots", label, counts + added, estimate, kept, slope, strength)
        if usual < 3 and sign > 0:  # Narrow spots change the recipe, if the sample holds them.
            retuned = _restored(counts + added, _tuned(counts + added))
            share = float((slope * (retuned - plain)).sum())
            yield Case("spots", f"tuned, {label}", counts + added, retuned, share, slope, strength)
        if label.startswith("flat"):  # as pooling or deconvolution can
            left = np.float32(rng.choice([0, 0.5]))
            faded = plain + left * (estimate - plain)
            yield Case(
                "spots", f"faded, {label}", counts + added, faded, left * kept, slope, strength
            )


def brightest(counts: Floats, estimate: Floats, scene: Floats) -> Case:
    """The light of the brightest twentieth of `scene`."""
    inside = scene > np.quantile(scene, 0.95)
    slope = inside / counts[inside].sum()
    return Case("brightest", "", counts, estimate, float((slope * estimate).sum()), slope, 1)


def cases(data: Path) -> Iterator[Case]:
    """Added spots of each width, whole scenes, and puncta."""
    rng = np.random.default_rng(1)
    for level in (0.05, 0.3, 1, 5, 40):
        yield from _added(rng, f"uneven {level}", uneven(rng, level, 384))
    for level in (0.3, 5, 200):
        yield from _added(rng, f"flat {level}", np.full((384, 384), float(level)))
    yield from _added(rng, "cells 3", 0.9 + 2.1 * specimen(6, 384))
    yield from _added(rng, "puncta 10", 5 + 5 * specimen(2, 384))
    yield from _added(rng, "uneven 500", uneven(rng, 500, 384))
    yield from _added(rng, "holes 30", uneven(rng, 30, 384), -1)
    scenes = [*map(micrograph, range(16)), *map(specimen, range(6)), *photographs(data)[:2]]
    for scene, level in [*product(scenes, (0.1, 0.5, 2)), *product(scenes[::2], (10, 100))]:
        counts = rng.poisson(level * scene)
        estimate = _restored(counts, _tuned(counts))
        error = estimate - level * scene
        yield Case("error", str(level), counts, estimate, float(np.sum(error**2)), 2 * error)
        if level in (0.5, 2):
            yield brightest(counts, estimate, scene)
    for seed in range(24):
        rate = (0.25, 0.5, 1.0)[seed % 3] * synapses(seed)
        counts, *finders = rng.poisson(rate, (1 + _FINDERS, *rate.shape))
        estimate = _restored(counts, _tuned(counts))
        slope = excess(np.sum([found_puncta(finder) for finder in finders], axis=0))
        slope /= (slope * counts).sum()
        yield Case("puncta", "", counts, estimate, float((slope * estimate).sum()), slope)


def observed(case: Case, *, alone: bool) -> Floats:
    """A column for each real peak: its traits, and its full refit's effect and squared size."""
    fit = Fit(Counts.of(1.0 * case.counts[None, None]), case.estimate[None, None], Noise())
    (series,), seen = fit.series(Search()), []

    def recorded(traits: Floats) -> Floats:
        seen.append(traits)
        return np.ones(traits.shape[1])

    with patch.object(peaks, "refit_shares", recorded):
        found = peaks.lasting_peaks(fit, series)
    rows, belief = spots.believed(found, case.counts.size, alone=alone, puncta=True)
    belief *= found.share[rows]
    effects = np.zeros((2, len(rows)))
    for scale in np.unique(found.scale[rows]):
        alike, done = found.scale[rows] == scale, np.zeros_like(case.estimate)
        patches, refits = spots.full_refits(fit, series.slabs[0], done, found[rows[alike]], 0)
        effects[:, alike] = dot(refits, patches.of(case.slope)), dot(refits, refits)
    return np.vstack([seen[0][:, rows], effects * [belief, belief**2]]).astype(np.float32)


def fitted(trials: Sequence[tuple[Case, bool]]) -> tuple[Floats, Floats]:
    """The best weights, and each trial's share of light or cost in dB with them."""
    tables = [observed(case, alone=alone) for case, alone in trials]
    traits, (linear, square) = np.split(np.hstack(tables), [len(shares.TRAITS)])
    trial = np.repeat(np.arange(len(tables)), [table.shape[1] for table in tables])
    is_error = np.array([case.kind == "error" for case, _ in trials])
    plain = np.array([case.figure for case, _ in trials])
    errors = np.where(is_error, plain, 1)
    wanted, weight = np.transpose([_WANTED[case.strength] for case, _ in trials]) * ~is_error
    per_decibel = _DECIBEL_WEIGHT * is_error / is_error.sum()

    def figures(share: Floats) -> Floats:
        first, second = (
            np.bincount(trial, a, len(trials)) for a in (share * linear, share**2 * square)
        )
        decibels = 10 * np.log10(np.maximum(1 + (first + second) / errors, 0.1))
        return np.where(is_error, decibels, plain + first)

    def cost(odds: Floats) -> tuple[float, Floats]:
        share = special.expit(odds)
        found = figures(share)
        short, over = np.maximum(wanted - found, 0), np.maximum(found - _MOST, 0) * ~is_error
        total = weight @ special.huber(_HOPELESS, short) + _MOST_WEIGHT * over @ over
        total += per_decibel @ found
        by_trial = 2 * _MOST_WEIGHT * over - weight * np.minimum(short, _HOPELESS)
        by_trial += per_decibel * 10 / np.log(10) / errors / 10 ** (found / 10)
        by_share = by_trial[trial] * (linear + 2 * share * square * is_error[trial])
        return float(total), by_share * share * (1 - share)

    weights = fitted_weights(traits, cost, _UNITS, _DECAY, _STEPS)
    return weights, figures(special.expit(perceptron(weights, traits)[0]))


def fit_and_report(known: Sequence[Case]) -> None:
    """Store the weights, and print what they give."""
    trials = [(c, alone) for c in known for alone in (False, True)[: 1 + (c.kind == "spots")]]
    weights, figures = fitted(trials)
    store("spots", weights, shares.TRAITS)
    rows: dict[str, list[float]] = {}
    for (case, alone), figure in zip(trials, figures, strict=True):
        label = f"{case.kind} {case.label}" + f", {case.strength} σ" * (case.kind == "spots")
        rows.setdefault(label + ", alone" * alone, []).append(figure)
    for label, row in rows.items():
        print(f"{label:32}", np.round(row, 2) if "σ" in label else np.mean(row).round(3))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    fit_and_report(list(cases(parser.parse_args().data)))


if __name__ == "__main__":
    main()
