"""Known spots and flashes, and the measures of what a restoration makes of them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from p4ip_lib.arrays import Floats

APERTURE_WIDTHS = 1.6
"""A spot's light is measured within this many of its σ."""
_RADIUS = np.hypot(*np.mgrid[-8:9, -8:9])
_DISC, _ANNULUS = 1.0 * (_RADIUS <= 3), 1.0 * ((_RADIUS > 5) & (_RADIUS <= 8))
_ANNULUS *= _DISC.sum() / _ANNULUS.sum()

Restore = Callable[[np.ndarray], Floats]


@dataclass(frozen=True)
class Spots:
    """The rate that some spots add to a scene, and their apertures."""

    rate: Floats
    apertures: np.ndarray

    def kept(self, rng: Generator, restore: Restore, counts: np.ndarray, plain: Floats) -> float:
        """Add their photons to `counts`, whose restoration is `plain`: the share that arrives."""
        added = rng.poisson(self.rate)
        change = restore(counts + added) - plain
        return float(change[self.apertures].sum() / added[self.apertures].sum())


def uneven(rng: Generator, level: float, side: int) -> Floats:
    """A background that rises and falls around `level`, over some twenty pixels."""
    field = ndimage.gaussian_filter(rng.normal(size=(side, side)), 6)
    return np.asarray(level * np.exp(field / (2 * field.std())))


def spots_at(background: Floats, centres: Floats, widths: Floats, strength: float) -> Spots:
    """Gaussian spots, each `strength` standard deviations above the background in its aperture."""
    rate, apertures = np.zeros(background.shape), np.zeros(background.shape, bool)
    for centre in centres:
        near = tuple(
            slice(max(int(at - 6 * w), 0), min(int(at + 6 * w) + 2, n))
            for n, at, w in zip(background.shape, centre, widths, strict=True)
        )
        axes = zip(np.ogrid[near], centre, widths, strict=True)
        squares = sum((((axis - at) / w) ** 2 for axis, at, w in axes), np.zeros(()))
        shape, inside = np.exp(-squares / 2), squares <= APERTURE_WIDTHS**2
        photons = strength * np.sqrt(background[near][inside].sum())
        rate[near] += shape * photons / shape[inside].sum()
        apertures[near] |= inside
    return Spots(rate, apertures)


def lattice(rng: Generator, side: int, spacing: int) -> Floats:
    """Rows and columns of points, each near the middle of its own square."""
    corners = spacing * np.array(list(np.ndindex(side // spacing, side // spacing)))
    return np.asarray(corners + rng.uniform(3 / 8, 5 / 8, corners.shape) * spacing)


def sparks(rng: Generator, background: Floats, width_px: float, strength: float) -> Spots:
    """A spot in every fourth frame of a movie, which lasts for that frame alone."""
    frames = np.arange(2, len(background) - 1, 4)
    places = rng.uniform(12, np.array(background.shape[1:]) - 12, (len(frames), 2))
    widths = np.array([0.1, width_px, width_px])
    return spots_at(background, np.column_stack([frames, places]), widths, strength)


def excess(image: np.ndarray) -> Floats:
    """The light within 3 pixels of each pixel, above that of a ring from 5 to 8."""
    return np.asarray(ndimage.correlate(1.0 * image, _DISC - _ANNULUS))


def found_puncta(counts: np.ndarray) -> np.ndarray:
    """Mark the peaks whose `excess` is 5 to 12 standard deviations of their background."""
    blurred = ndimage.gaussian_filter(1.0 * counts, 1.5)
    sigmas = excess(counts) / np.sqrt(np.maximum(ndimage.correlate(1.0 * counts, _ANNULUS), 1))
    return np.asarray(
        (blurred == ndimage.maximum_filter(blurred, 9)) & (sigmas > 5) & (sigmas < 12)
    )


def detected(rng: Generator, rate: Floats, detector: str) -> np.ndarray:
    """What a photon `counter`, an analogue `pmt` or a `camera` stores, 10 units to a photon."""
    photons = rng.poisson(rate)
    if detector == "counter":
        return np.asarray(10 * photons)
    if detector == "pmt":  # Its pulse heights vary by half their mean.
        return np.asarray(np.round(rng.gamma(4 * photons, 10 / 4)))
    return np.asarray(np.round(100 + 10 * photons + rng.normal(0, 13, rate.shape)))


def calibration(error: Floats, stated: Floats) -> tuple[float, Floats]:
    """The share of `error` within 1.96 `stated`, and their RMS ratio in each fifth by `stated`."""
    error, stated = np.ravel(error), np.ravel(stated)
    fifths = np.array_split(np.argsort(stated), 5)
    ratios = [np.linalg.norm(error[part]) / np.linalg.norm(stated[part]) for part in fifths]
    return float(np.mean(np.abs(error) < 1.96 * stated)), np.array(ratios)
