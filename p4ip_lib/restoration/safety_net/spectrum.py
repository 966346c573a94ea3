"""Split an image's power, frequency by frequency, into scene and noise, with no model of either.

A specimen is continuous: its power falls towards the highest frequencies along every axis. Noise
that is new in each frame, row or column does not, and leaves a level *floor* there. What stands
far above the other directions at one spatial frequency is a *wave*.

Arrays have the axes depth, Y and X, where depth is time or Z, and hold orthonormal cosines.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur, dct_matrix
from p4ip_lib.methods.safety_net import Symptom
from p4ip_lib.photons.counts import Noise
from p4ip_lib.photons.thinning import power

_FLOOR_EDGES = (0.4, 0.6, 0.8)
"""Where the three bands of a floor begin, as shares of the highest frequency."""
_GROWTH_DEPTH, _GROWTH_ACROSS, _GROWTH_RINGS = 1.5, 1.2, 1.18
"""Frequencies are pooled in bins that widen by these factors, so patterns along an axis show."""
_MODEL_SLACK = 0.15
"""The share by which the noise may exceed an estimated model's before it counts as more."""
_CHANCE_SIGMAS = 2.0
_WAVE_WINDOWS = (0.8, 2.5)
"""The σ, in frequencies, over which power is averaged to find a wave: a sharp and a broad one."""
_WAVE_SIGMAS = 4.5
_STEADYING, _ODD_SIGMAS = 1.5, 3.5
"""The σ, in frequencies, that steadies a floor, and what stands too high to take part in that."""
_RING_SAMPLES, _LEAST_SHARPENED_BINS = 400, 4
"""So many squares tell a ring's power to 7%. Fewer bins along depth have none that is fast."""
_LONGEST_MATRIX = 128
_ALONG_AXIS_CYCLES, _SLOWEST_CYCLES, _FINE_CYCLES, _FINEST_CYCLES = 0.02, 0.03, 0.15, 0.35
"""Cycles a pixel that part the kinds of wave. Any blur would keep what is below the slowest."""


@dataclass(frozen=True)
class Floor:
    """The power beyond the model's noise that is level along one axis, which has length one."""

    excess: Floats
    sigmas: Floats
    """How far it is beyond chance."""
    fall: Floats
    """How much more the first band holds than the last."""


@dataclass(frozen=True)
class Spectrum:
    """Mean squared cosines. Along depth, each entry stands for a bin of frequencies."""

    power: Floats
    model: Floats
    """(1, Y, X): that of the noise, as the detector's model has it."""
    depth_edges: NDArray[np.intp]
    samples: float
    """How many independent images the power is worth."""

    @classmethod
    def of(
        cls, power_by_depth: Floats, depth: int, variance: float, noise: Noise, samples: float
    ) -> "Spectrum":
        """From what `binned_power` gave for images `depth` deep, with this noise `variance`."""
        by_y, by_x = (
            power(correlation, _cycles(length))
            for correlation, length in zip(
                (noise.correlation_y, noise.correlation_x), power_by_depth.shape[1:], strict=True
            )
        )
        model = (variance * np.outer(by_y, by_x)).astype(np.float32)[None]
        return cls(power_by_depth, model, _depth_edges(depth), samples)

    @cached_property
    def widths(self) -> Floats:
        """(depth, 1, 1): how many frequencies each bin holds."""
        return np.diff(self.depth_edges).astype(np.float32)[:, None, None]

    def total(self, spectrum: Floats) -> float:
        """Return the variance that a `spectrum` amounts to."""
        return float((spectrum * self.widths).mean(dtype=np.float64) / self.widths.mean())

    def floor(self, axis: int) -> Floor:
        """Measure the floor along `axis`, for each frequency along the others."""
        length = int(self.depth_edges[-1]) if axis == 0 else self.power.shape[axis]
        starts = _band_starts(length)
        counts = self.samples * np.diff([*starts, length]).astype(np.float32)
        counts = np.expand_dims(counts, [other for other in range(3) if other != axis])
        if axis == 0:
            first = np.searchsorted(self.depth_edges, starts)
            bands = np.add.reduceat(self.power * self.widths, first) * self.samples / counts
            model = self.model
        else:
            bands, model = (
                np.add.reduceat(each, starts, axis) * self.samples / counts
                for each in (self.power, self.model)
            )
            counts = counts * self.widths
        for other in {1, 2} - {axis}:
            (bands, widths), (model, _) = _pooled(bands, other), _pooled(model, other)
            counts = counts * widths
        if axis == 0:
            bands = _steadied(bands, counts)
        excess = bands - (1 + _MODEL_SLACK) * model
        whole = counts.sum(axis, keepdims=True)
        mean, level = ((each * counts).sum(axis, keepdims=True) / whole for each in (excess, bands))
        # A peak in one band is no floor, and neither is a specimen's last trace in the first.
        chance = np.maximum(bands, model) * np.sqrt(2 / counts)
        floor = np.minimum(mean, (excess + _CHANCE_SIGMAS * chance).min(axis, keepdims=True))
        sigmas = floor / ((np.maximum(level - mean, 1e-6 * level) + 1e-30) * np.sqrt(2 / whole))
        fall = excess.take([0], axis) - excess.take([-1], axis)
        return Floor(np.where(sigmas > _CHANCE_SIGMAS, floor, 0), sigmas, fall)

    def sharpening(self) -> Floats:
        """Return the factor by which a filter has raised each spatial frequency, as (1, Y, X).

        The fastest changes are noise, which is white until it is filtered. Light only adds to the
        low frequencies, so the factor is if anything too small.
        """
        rings, count = _rings(*self.power.shape[1:])
        sizes = np.bincount(rings, minlength=count)
        logs = np.bincount(rings, np.log(self.power[-2:].mean(axis=0).ravel() + 1e-30), count)
        sure = np.flatnonzero(sizes * self.samples * self.widths[-2:].sum() >= _RING_SAMPLES)
        if len(self.power) < _LEAST_SHARPENED_BINS or not sure.size:
            return np.ones_like(self.model)
        rising = np.minimum.accumulate((logs[sure] / sizes[sure])[::-1])[::-1]
        factors = np.exp(np.interp(np.arange(count), sure, rising - rising[0]) / 2)
        return blur(factors[rings].reshape(self.model.shape), _STEADYING)

    def scene(self, noise: Floats) -> Floats:
        """Return the scene's power, taken to be alike in all directions, above this `noise`.

        Each ring of frequencies is read where the noise is least, and not where a wave is.
        """
        rings, count = _rings(*self.power.shape[1:])
        sizes = np.maximum(np.bincount(rings, minlength=count), 1)
        noise, scene = np.broadcast_to(noise, self.power.shape), np.empty_like(self.power)
        for at, own in enumerate(self.power):
            floor, around = noise[at].ravel(), self._around[0][at].ravel()
            beyond = own.ravel() - floor
            level = np.exp(np.bincount(rings, np.log(around + 1e-30), count) / sizes)[rings]
            # A ring of a few strong frequencies would otherwise pass for waves, or for chance.
            least = level - _CHANCE_SIGMAS * (np.bincount(rings, floor, count) / sizes)[rings]
            for _ in range(3):
                expected = np.where(around > 3 * (level + floor), around, level + floor)
                weights = np.square(floor.mean() / expected, dtype=np.float64)
                weight = np.bincount(rings, weights, count) + 1e-100
                level = np.maximum(np.bincount(rings, weights * beyond, count) / weight, 0)
                chance = (
                    2 * float(floor.mean()) ** 2 / (weight * self.samples * self.widths[at, 0, 0])
                )
                level = (level**3 / (level**2 + chance + 1e-300))[rings]
            scene[at] = np.maximum(level, least).reshape(own.shape)
        return scene

    def waves(self, expected: Floats) -> Floats:
        """Return the power that stands out from the `expected`."""
        stands_out = np.zeros(self.power.shape, bool)
        for sigma, around in zip(_WAVE_WINDOWS, self._around, strict=True):
            # The cube root of a mean of squares is nearly normal (Wilson and Hilferty).
            spread = np.sqrt(2 / (9 * 4 * np.pi * sigma**2 * self.samples * self.widths))
            limit = (1 + _MODEL_SLACK) * (1 + _WAVE_SIGMAS * spread) ** 3
            stands_out |= around > limit * blur(expected, sigma)
        return np.maximum(self._around[0] - expected, 0) * stands_out

    def filtered(self, cosines: Floats, gain: Floats) -> Floats:
        """Multiply `cosines` by a `gain` on this spectrum's bins, in place, and transform back."""
        gains = np.broadcast_to(gain, self.power.shape)
        for start, stop, each in zip(self.depth_edges, self.depth_edges[1:], gains, strict=False):
            cosines[start:stop] *= each
        return _transformed(cosines, inverse=True)

    @cached_property
    def _around(self) -> list[Floats]:
        return [blur(self.power, sigma) for sigma in _WAVE_WINDOWS]


@lru_cache(maxsize=4)
def wave_zones(rows: int, columns: int) -> dict[Symptom, NDArray[np.bool_]]:
    """The frequencies of each kind of wave. They are judged apart, as a specimen has waves too."""
    y, x = np.meshgrid(_cycles(rows), _cycles(columns), indexing="ij")
    finest, radius = np.maximum(y, x) > _FINEST_CYCLES, np.hypot(y, x)
    banded = ~finest & (np.minimum(y, x) < _ALONG_AXIS_CYCLES)
    oblique = ~finest & ~banded & (radius > _SLOWEST_CYCLES)
    return {
        "row_bands": banded & (y > _ALONG_AXIS_CYCLES),
        "column_bands": banded & (x > _ALONG_AXIS_CYCLES),
        "coarse_waves": oblique & (radius < _FINE_CYCLES),
        "fine_waves": oblique & (radius >= _FINE_CYCLES),
        "alternation": finest,
    }


def cosines_of(image: Floats) -> Floats:
    """Return the cosines of what `image` has beside its mean."""
    cosines = _transformed(image, inverse=False)
    cosines[0, 0, 0] = 0
    return cosines


def binned_power(cosines: Floats) -> Floats:
    """Return the mean square in each bin along depth."""
    edges = _depth_edges(len(cosines))
    parts = (cosines[start:stop] for start, stop in pairwise(edges))
    return np.stack([np.einsum("dyx,dyx->yx", part, part) / len(part) for part in parts])


def _transformed(image: Floats, *, inverse: bool) -> Floats:
    """For small pieces, matrices are faster, and spare a sound detector SciPy's import."""
    if max(image.shape) > _LONGEST_MATRIX:
        from scipy import fft

        return np.asarray(
            (fft.idctn if inverse else fft.dctn)(image, norm="ortho", overwrite_x=inverse)
        )
    deep, down, across = (_matrix(n).T if inverse else _matrix(n) for n in image.shape)
    planes = down @ (image.reshape(-1, len(across)) @ across.T).reshape(image.shape)
    return (deep @ planes.reshape(len(deep), -1)).reshape(image.shape) if len(deep) > 1 else planes


@lru_cache(maxsize=8)
def _matrix(length: int) -> Floats:
    return dct_matrix(length).astype(np.float32)


def _cycles(length: int) -> Floats:
    return np.arange(length) / (2 * length)


def _band_starts(length: int) -> list[int]:
    return sorted({min(max(round(edge * length), 1), length - 1) for edge in _FLOOR_EDGES})


def _edges(length: int, growth: float, least: int = 1) -> NDArray[np.intp]:
    edges = [0]
    while edges[-1] < length:
        edges.append(max(edges[-1] + least, int(edges[-1] * growth)))
    return np.array([*edges[:-1], length])


def _depth_edges(depth: int) -> NDArray[np.intp]:
    if depth == 1:
        return np.arange(2)
    starts = _band_starts(depth)
    return np.array([*_edges(starts[0], _GROWTH_DEPTH), *starts[1:], depth])


def _pooled(spectrum: Floats, axis: int) -> tuple[Floats, Floats]:
    """Replace each entry by the mean of its bin along `axis`; and give that bin's width."""
    edges = _edges(spectrum.shape[axis], _GROWTH_ACROSS)
    counts = np.diff(edges)
    widths = counts.astype(np.float32).reshape(-1, *[1] * (2 - axis))
    means = np.add.reduceat(spectrum, edges[:-1], axis) / widths
    return means.repeat(counts, axis), widths.repeat(counts, 0)


def _steadied(bands: Floats, counts: Floats) -> Floats:
    """Raise what lies below the frequencies around it only by chance.

    Too low a floor lets noise through, which costs far more than too high a one.
    """
    whole = counts.sum(axis=0)
    own, chance = (bands * counts).sum(axis=0) / whole, np.sqrt(2 / whole)
    usual = blur(own, _STEADYING)
    ordinary = np.asarray(own < usual * (1 + _ODD_SIGMAS * chance), np.float32)
    usual = blur(own * ordinary, _STEADYING) / np.maximum(blur(ordinary, _STEADYING), 1e-6)
    return np.asarray(bands + np.clip(usual - own, 0, _ODD_SIGMAS * chance * own))


@lru_cache(maxsize=4)
def _rings(rows: int, columns: int) -> tuple[NDArray[np.intp], int]:
    """Number each spatial frequency by its distance from zero."""
    side = min(rows, columns)
    edges = _edges(2 * side, _GROWTH_RINGS, 2)
    radii = 2 * side * np.hypot.outer(_cycles(rows), _cycles(columns))
    return np.digitize(radii.ravel(), edges) - 1, len(edges)
