"""Fit the perceptron behind the error maps: `python -m benchmarks.fitting.error_maps DATA`.

The scenes are generated, or from `set12/`. None is among those that score the maps.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy import ndimage

import p4ip_lib as p4ip
from benchmarks.fitting.perceptron import fitted_weights, store
from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur, double
from p4ip_lib.psf.models import gaussian_psf
from p4ip_lib.restoration import uncertainty
from p4ip_lib.restoration.perceptron import perceptron
from tools.movies import neurons, vesicles
from tools.specimens import photographs, series, specimen, texture
from tools.spots import calibration
from tools.training.micrographs import micrograph

_PIXELS = {"plane": 900, "deconvolved": 900, "stack": 3000, "movie": 3000}  # of each scene
_UNITS, _DECAY, _STEPS = 8, 1e-4, 250
_FREEDOM = 20  # of Student's law, since a few pixels are far off
_WITHIN = 0.953  # the share of all pixels that is to lie within 1.96 errors


def scenes(data: Path, kind: str) -> Iterator[tuple[Floats, float, dict[str, Any]]]:
    """Each truth, the σ of its PSF, and the arguments for `restore`."""
    rng = np.random.default_rng(5)
    if kind in ("stack", "movie"):
        frames, axes = (12, "ZYX") if kind == "stack" else (80, "TYX")
        for index, level in enumerate((0.3, 5, 1, 10)):
            yield level * series(index, frames, 64), 0, {"axes": axes}
            yield neurons(rng, frames, 48, level, height=1 / (1 + index)).rates, 0, {"axes": axes}
        yield vesicles(rng, frames, 48), 0, {"axes": axes}
        return
    planes = [specimen(200 + index, 192) for index in range(12)]
    planes += [blur(micrograph(300 + index), 0.5)[32:224, 32:224] for index in range(16)]
    for plane in planes[6:20]:  # Real specimens have a grain, and are nowhere black.
        grainy = (plane + 0.15 * plane.mean()) * np.exp(0.3 * texture(rng, 192, 0.7))
        plane[:] = ndimage.gaussian_filter(grainy, 0.7)
    planes += [ndimage.gaussian_filter(p, 0.7)[32:224, 32:224] for p in photographs(data)]
    for index, plane in enumerate(planes[:: 2 if kind == "deconvolved" else 1]):
        sigma = (1.2, 2.0, 3.0)[index % 3] if kind == "deconvolved" else 0
        for usual in (0.5, 20) if sigma else (0.15, 0.4, 2, 20):
            level = usual * rng.uniform(0.7, 1.4)
            yield level * plane / plane.mean(), sigma, {"psf": gaussian_psf(sigma)} if sigma else {}


def observed(truth: Floats, sigma: float, options: dict[str, Any], seed: int) -> Floats:
    """A column for each pixel: its traits, raw variance, variance from refits, and true error."""
    rng, planes = np.random.default_rng(seed), []
    counts = rng.poisson(ndimage.gaussian_filter(truth, sigma, axes=(-2, -1)))

    def recorded(level: Floats, refit: Floats, described: Floats) -> Floats:
        refitted = uncertainty.REFIT_SHARE * blur(refit * refit, 1.0)
        planes.append(np.stack([*double(described, level.shape), level, refitted]))
        return level

    options |= {"effort": "standard" if seed % 4 else "fast", "binning": 1, "threads": 1}
    with patch.object(uncertainty, "plane_variance", recorded):
        restored, _ = p4ip.restore(counts, detector=p4ip.Detector(), return_error=True, **options)
    return np.vstack([np.stack(planes, 1).reshape(-1, truth.size), (restored - truth).ravel()])


def samples(data: Path) -> dict[str, list[Floats]]:
    """For each kind, some pixels of each scene."""
    rng = np.random.default_rng(0)
    return {
        kind: [
            rng.choice(observed(*case, seed), pixels, axis=1).astype(np.float32)
            for seed, case in enumerate(scenes(data, kind))
        ]
        for kind, pixels in _PIXELS.items()
    }


def stated(weights: Floats, table: Floats) -> Floats:
    return np.asarray(np.sqrt(np.exp(perceptron(weights, table[:-3])[0]) * table[-3] + table[-2]))


def fitted(tables: dict[str, list[Floats]]) -> Floats:
    """The most likely weights, with each kind scaled to the wanted coverage."""
    everything = np.hstack([table for kind in tables.values() for table in kind])
    level, refitted, errors = everything[-3:]

    def cost(logs: Floats) -> tuple[float, Floats]:
        modelled = level * np.exp(np.clip(logs, -20, 20))
        variance = modelled + refitted
        squares = errors**2 / variance
        value = np.log(variance) + (_FREEDOM + 1) * np.log1p(squares / _FREEDOM)
        slope = (1 - (_FREEDOM + 1) * squares / (_FREEDOM + squares)) * modelled / variance
        return float(value.mean(dtype=np.float64)), slope / len(slope)

    weights = fitted_weights(everything[:-3], cost, _UNITS, _DECAY, _STEPS)
    for kind, parts in tables.items():  # Planes come first, and set the bias of all.
        table = np.hstack(parts)
        column = 0 if kind == "plane" else 1 + uncertainty.TRAITS.index(kind)
        scale = np.quantile(np.abs(table[-1]) / stated(weights, table), _WITHIN) / 1.96
        weights[-1, column] += 2 * np.log(scale)
    return weights


def fit_and_report(tables: dict[str, list[Floats]]) -> None:
    """Store the weights, and print what they give."""
    weights = fitted(tables)
    store("error_maps", weights, uncertainty.TRAITS)
    for kind, parts in tables.items():
        within, fifths = zip(*(calibration(t[-1], stated(weights, t)) for t in parts), strict=True)
        print(f"{kind}: least, median and most")
        print(f"  within 1.96: {np.quantile(within, [0, 0.5, 1]).round(3)}")
        print(f"  true over stated error in a fifth: {np.quantile(fifths, [0, 0.5, 1]).round(2)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    fit_and_report(samples(parser.parse_args().data))


if __name__ == "__main__":
    main()
