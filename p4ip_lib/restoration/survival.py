"""Add known spots to a dataset's own counts, restore again, and see how much of them arrives.

Poisson counts add, so the crops with spots are what the microscope would have recorded.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle, product

import numpy as np

from p4ip_lib.arrays import Box, Floats, extent, whole
from p4ip_lib.methods import method_for
from p4ip_lib.methods.base import SCENE, Block
from p4ip_lib.operators import Blur
from p4ip_lib.photons.binning import bin_counts, upsample
from p4ip_lib.photons.counts import Counts, Noise
from p4ip_lib.psf.extent import fitted
from p4ip_lib.restoration.block import restore_block
from p4ip_lib.restoration.chain import Restoration
from p4ip_lib.restoration.safety_net.doubt import trusted_shifts
from p4ip_lib.restoration.safety_net.fallback import fallen_back
from p4ip_lib.restoration.safety_net.filtering import filtered
from p4ip_lib.restoration.sampling import choose_crops
from p4ip_lib.tiling import Grid

WIDTHS_PX = (1.2, 2.5)
"""The σ of the added spots, before any PSF."""
STRENGTHS = (4.0, 7.0, 11.0, 17.0, 26.0)
"""A spot's photons within its aperture, over the standard deviation of the background's there."""
TRUSTED_SHARE = 0.8
"""A measurement is called trustworthy from the strength at which this share of the light stays."""

_APERTURE_LEVEL = math.exp(-(1.6**2) / 2)
"""The aperture holds the pixels that get this share of the brightest: a disc of 1.6 σ."""
_DEPTH_PLANES = 1.2
"""The σ along Z of a spot in a volume."""
_CELL = (3, 8, 24, 24)
"""Each spot has a cell of its own, this large along T, Z, Y and X."""
_CROPS = {
    (False, False): (1, 1, 192),
    (True, False): (24, 1, 108),
    (False, True): (1, 24, 108),
    (True, True): (9, 8, 108),
}
"""The frames, planes and side of a crop, by whether it has several frames and several planes."""
_SURVEY_PIXELS = 2**20
_WANTED_SPOTS, _LEAST_SPOTS = 6, 3
"""Of each width and strength. Six give a share to about 0.1."""
_MOST_ROUNDS, _MOST_ROUNDS_WITH_3D_PSF = 6, 1
_LEAST_VARIANCE = 1.0
"""Photons², in an aperture. On a black background, a spot's strength is its photons."""
_LEAST_EXPOSURE = 0.9
"""A cell with less of its pixels measured gets no spot."""

_Kind = tuple[float, float]
_KINDS = list(product(WIDTHS_PX, STRENGTHS))


@dataclass(frozen=True)
class Kept:
    """What arrived of the spots of one width and strength."""

    width_px: float
    strength: float
    photons: float
    """The median number that such a spot has in its aperture."""
    share: float
    spots: int


@dataclass(frozen=True)
class Survival:
    """The light that a channel's restoration keeps of lone spots; in a movie, of flashes."""

    flashes: bool
    points: tuple[Kept, ...]

    def of_width(self, width_px: float) -> list[Kept]:
        """From the faintest to the brightest."""
        return [point for point in self.points if point.width_px == width_px]

    @property
    def trusted_strength(self) -> float:
        """From here on every width keeps `TRUSTED_SHARE`; infinite if the brightest does not."""
        return max(_crossing(self.of_width(width)) for width in WIDTHS_PX)

    def photons(self, width_px: float, strength: float) -> float:
        """The number that a typical spot of this kind has in its aperture."""
        return strength * float(
            np.median([p.photons / p.strength for p in self.of_width(width_px)])
        )


def _crossing(points: Sequence[Kept]) -> float:
    failed = [index for index, point in enumerate(points) if point.share < TRUSTED_SHARE]
    if not failed:
        return points[0].strength
    if failed[-1] == len(points) - 1:
        return math.inf
    shares, strengths = zip(*((p.share, p.strength) for p in points[failed[-1] :][:2]), strict=True)
    return float(np.interp(TRUSTED_SHARE, shares, strengths))


def measure_survival(work: Restoration, index: int) -> Survival | None:
    """Test channel `index` with its own recipe. `None` if it is too small to hold the spots."""
    channel, read, shape = work.channels[index], work.reader(index, 1), work.grid.shape
    frames, planes = work.grid.core[:2]
    *most, side = _CROPS[frames > 1, planes > 1]
    size = (min(frames, most[0]), min(planes, most[1]), side, side)
    grid = Grid(shape, size, (0,) * 4)
    box = choose_crops(read, grid, channel.noise, side, 1, _SURVEY_PIXELS)[0].box
    in_depth = channel.psf is not None and channel.psf.ndim == 3 and planes > 1
    rounds = _MOST_ROUNDS_WITH_3D_PSF if in_depth else _MOST_ROUNDS
    rng, kinds = np.random.default_rng(index), cycle(_KINDS)
    if rounds * len(list(_cells(extent(box), rng))) < _LEAST_SPOTS * len(_KINDS):
        return None
    counts, restore = read(box), partial(_restore, work, index, box)
    plain = restore(counts)
    arrived: dict[_Kind, list[tuple[float, ...]]] = {kind: [] for kind in _KINDS}
    for _ in range(rounds):
        if min(map(len, arrived.values())) >= _WANTED_SPOTS:
            break
        spotted, spots = _with_spots(counts, channel.noise, channel.psf, kinds, rng)
        change = restore(spotted) - plain
        for spot in spots:
            light = change[spot.cell][spot.aperture].sum(dtype=np.float64)
            arrived[spot.kind].append((float(light), spot.light, spot.photons))
    if min(map(len, arrived.values())) < _LEAST_SPOTS:
        return None
    points = []
    for (width, strength), rows in arrived.items():
        lights, added, photons = np.transpose(rows)
        share = float(lights.sum() / max(added.sum(), 1e-9))
        points.append(Kept(width, strength, float(np.median(photons)), share, len(rows)))
    return Survival(frames > 1, tuple(points))


def _restore(work: Restoration, index: int, box: Box, counts: Counts) -> Floats:
    channel, recipe, shape = work.channels[index], work.recipes[index], counts.values.shape
    method = method_for(recipe.method, deconvolve=channel.psf is not None)
    binned: Callable[[Counts], Counts] = partial(
        bin_counts, factor=recipe.binning, noise=channel.noise
    )
    net, recorded = recipe.safety_net, counts
    counts = filtered(recorded, channel.noise, net)
    guide = None if recipe.guide is None else binned(work.reader(recipe.guide, 1)(box))
    shifts = None if work.shifts is None else trusted_shifts(work.shifts[box[0]], net)
    block = Block(
        binned(counts), channel.noise.binned(recipe.binning), channel.psf, guide, shifts=shifts
    )
    layers, _ = restore_block(method, block, replace(recipe, boundary="open"), alone=True)
    if net and net.fallback:
        layers[SCENE] = fallen_back(layers[SCENE], binned(recorded), net, recipe.binning)
    return upsample(layers[SCENE], whole(shape), shape, recipe.binning)


@dataclass(frozen=True)
class _Spot:
    kind: _Kind
    cell: tuple[int | slice, ...]
    aperture: np.ndarray
    light: float
    """What a perfect restoration would show in the aperture, of the photons that were drawn."""
    photons: float
    """Those expected in the aperture."""


def _cells(shape: tuple[int, ...], rng: np.random.Generator) -> Iterator[Box]:
    """Each frame's and plane's cells lie elsewhere, or its spots would form a pattern to learn."""
    depth = [min(most, length) for most, length in zip(_CELL[:2], shape, strict=False)]
    side = _CELL[-1]
    for first in product(*(range(0, n - d + 1, d) for n, d in zip(shape, depth, strict=False))):
        starts = (range(rng.integers(n % side + 1), n - side + 1, side) for n in shape[2:])
        for corner in product(*starts):
            spans = zip((*first, *corner), (*depth, side, side), strict=True)
            yield tuple(slice(at, at + length) for at, length in spans)


def _with_spots(
    counts: Counts,
    noise: Noise,
    psf: Floats | None,
    kinds: Iterator[_Kind],
    rng: np.random.Generator,
) -> tuple[Counts, list[_Spot]]:
    """Put a spot of the next kind into the middle frame of each cell."""
    cells = list(_cells(counts.values.shape, rng))
    optics = None
    if psf is not None and cells:
        optics = Blur(fitted(psf, counts.values.shape), extent(cells[0])[1:])
    values, variance, spots = counts.values.copy(), counts.shifted(noise) * noise.inflation, []
    for order in rng.permutation(len(cells)):
        frames, *volume = cells[order]
        cell = ((frames.start + frames.stop) // 2, *volume)
        if (exposure := counts.exposure[cell]).mean() < _LEAST_EXPOSURE:
            continue
        width, strength = kind = next(kinds)
        source = image = _gaussian(exposure.shape, width, rng)
        if optics is not None:
            scene = np.zeros(optics.scene_shape, np.float32)
            scene[optics.frame] = source
            image = np.maximum(optics.forward(scene), 0)
        aperture = image > _APERTURE_LEVEL * image.max()
        photons = strength * math.sqrt(max(variance[cell][aperture].sum(), _LEAST_VARIANCE))
        drawn = rng.poisson(image * exposure * (photons / image[aperture].sum()))
        values[cell] += drawn
        light = drawn[aperture].sum() * source[aperture].sum() / (image * exposure)[aperture].sum()
        spots.append(_Spot(kind, cell, aperture, float(light), photons))
    return Counts(values, counts.exposure), spots


def _gaussian(shape: tuple[int, ...], width_px: float, rng: np.random.Generator) -> Floats:
    """A spot near the middle of a (Z, Y, X) cell."""
    spot: Floats = np.ones((), np.float32)
    for length, sigma in zip(shape, (_DEPTH_PLANES, width_px, width_px), strict=True):
        distance = np.arange(length) - (length - 1) / 2 + rng.uniform(-0.5, 0.5)
        spot = np.multiply.outer(spot, np.exp(-0.5 * (distance / sigma) ** 2))
    return spot
