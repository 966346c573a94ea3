"""Generated cells and tissues whose parts have an order: aligned fibres, nuclei and networks.

Each is drawn as sharp as the pixels allow, before any optics.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur
from tools.specimens import between, texture

SIDE_PX = 256
_PIXELS = np.mgrid[:SIDE_PX, :SIDE_PX].astype(np.float32)
_STEP_PX = 0.7


def _outline(rng: Generator) -> Floats:
    """One inside spread cells, which cover from a third of the field to all of it."""
    field = texture(rng, SIDE_PX, rng.uniform(1.8, 2.8), rng.uniform(2, 12))
    return np.asarray(0.5 + 0.5 * np.tanh(between(rng, 3, 40) * (field + rng.uniform(-0.4, 2))))


def _headings(rng: Generator) -> Floats:
    """The direction of fibres at each pixel: a fan around some point, bent a little or much."""
    centre = SIDE_PX / 2 + rng.normal(0, between(rng, 80, 1500), (2, 1, 1))
    fan = np.arctan2(*(_PIXELS - centre)) + np.pi / 2 * (rng.random() < 0.2)
    return np.asarray(fan + between(rng, 0.03, 0.7) * texture(rng, SIDE_PX, 2.5, 12))


def _threads(
    rng: Generator, headings: Floats, count: int, length_px: float, scatter: float, bend: float
) -> Floats:
    """Lines of uneven length and brightness that follow `headings`, give or take `scatter`."""
    steps = int(length_px / _STEP_PX)
    at, path = rng.uniform(0, SIDE_PX, (2, count)), []
    turn = rng.normal(0, scatter, count) + np.pi * rng.integers(2, size=count)
    for _ in range(steps):
        heading = turn + headings[*np.clip(at, 0, SIDE_PX - 1).astype(int)]
        at = at + _STEP_PX * np.stack([np.sin(heading), np.cos(heading)])
        turn += rng.normal(0, bend, count)
        path.append(at)
    along = np.minimum(np.arange(steps)[:, None] / (steps * rng.uniform(0.3, 1, count)), 1)
    light = rng.lognormal(0, rng.uniform(0.3, 0.9), count)
    light = light * np.abs(np.sin(np.pi * along)) ** rng.uniform(0.15, 1.2)
    points = np.moveaxis(path, 1, 0).reshape(2, -1).T
    fine, _ = np.histogramdd(points, 2 * SIDE_PX, [(0, SIDE_PX)] * 2, weights=light.ravel())
    return blur(fine, 0.7).reshape(SIDE_PX, 2, SIDE_PX, 2).mean(axis=(1, 3)) + 1e-9


def _ovals(rng: Generator, count: int, radius_px: float) -> Floats:
    """The distance from the middle of the nearest of some dented ovals, in its radii."""
    pixels = _PIXELS + rng.uniform(0, 0.12) * radius_px * texture(rng, SIDE_PX, 2, radius_px / 4)
    nearest = np.full((SIDE_PX, SIDE_PX), 9.0)
    for _ in range(count):
        (y, x), angle = pixels - rng.uniform(0, SIDE_PX, (2, 1, 1)), rng.uniform(0, np.pi)
        long, short = radius_px * np.exp(rng.normal(0, 0.2) + rng.normal(0, 0.15, 2))
        along, across = y * np.cos(angle) + x * np.sin(angle), x * np.cos(angle) - y * np.sin(angle)
        own = np.sqrt((along / long) ** 2 + (across / short) ** 2)
        if nearest.flat[own.argmin()] > 1.6:
            nearest = np.minimum(nearest, own)
    return nearest


def _inside(rng: Generator, distance: Floats) -> Floats:
    return np.asarray(0.5 + 0.5 * np.tanh(between(rng, 4, 40) * (1 - distance)))


def _grain(rng: Generator, most: float) -> Floats:
    field = texture(rng, SIDE_PX, rng.uniform(0.2, 1.2), rng.uniform(0, 1.2))
    return np.asarray(np.exp(between(rng, most / 6, most) * field))


def _fibres(rng: Generator) -> Floats:
    """Sheets of aligned fibres of several thicknesses, as in actin, collagen or nerve."""
    image = np.zeros((SIDE_PX, SIDE_PX))
    for _ in range(rng.integers(1, 4)):
        headings, body, scatter = _headings(rng), _outline(rng), between(rng, 0.02, 0.35)
        length, bend = between(rng, 50, 300), between(rng, 0.001, 0.02)
        count, sheet = between(rng, 6e3, 1.5e5) / length, between(rng, 0.1, 3)
        for sigma, share in ((0.3, 1), (between(rng, 0.7, 1.6), 0.25), (between(rng, 2, 5), 0.05)):
            layer = blur(
                _threads(rng, headings, int(share * count) + 1, length, scatter, bend), sigma
            )
            sheet = sheet + rng.uniform(0.1, 1) * layer / layer.mean()
        rim = rng.exponential(2) * np.mean(sheet) * body * (1 - body)
        image += rng.lognormal(0, 0.4) * (body * sheet + rim)
    holes = _inside(rng, _ovals(rng, int(rng.exponential(4)), between(rng, 3, 14)))
    return np.asarray(image * _grain(rng, 0.6) * (1 - rng.uniform(0.4, 1) * holes))


def _nuclei(rng: Generator) -> Floats:
    """With grainy chromatin, a rim, and bodies that are darker or brighter than it."""
    radius = between(rng, 7, 70)
    distance = _ovals(rng, min(int(between(rng, 3e3, 2e4) / radius**2) + 2, 90), radius)
    shade = np.abs(1 - np.minimum(distance, 1) ** 2) ** rng.uniform(0, 0.5)
    shade += rng.exponential(0.2) * np.exp(-np.square((distance - 0.95) * radius / 2.5))
    for contrast in (-rng.uniform(0, 0.7), rng.exponential(0.6)):
        field = texture(rng, SIDE_PX, 0, radius * between(rng, 0.04, 0.16))
        shade *= 1 + contrast * (0.5 + 0.5 * np.tanh(rng.uniform(1, 4) * (field - 1.8)))
    cytoplasm = between(rng, 0.005, 0.3) * _outline(rng)
    return np.asarray((_inside(rng, distance) * shade + cytoplasm) * _grain(rng, 0.7))


def _mitochondria(rng: Generator) -> Floats:
    """Beaded tubules that crowd towards the middle of a cell, and leave its nucleus free."""
    length, body = between(rng, 8, 70), _outline(rng)
    count, scatter = int(between(rng, 4e3, 5e4) / length), between(rng, 0.2, 2)
    tubes = _threads(rng, _headings(rng), count, length, scatter, between(rng, 0.04, 0.25))
    tubes = blur(tubes * _grain(rng, 1), between(rng, 0.5, 2))
    tubes = np.tanh(tubes / np.quantile(tubes, 0.98) * between(rng, 0.3, 2.5))
    distance = _ovals(rng, int(rng.integers(0, 4)), between(rng, 20, 55))
    crowd = np.exp(rng.uniform(0.2, 0.9) * texture(rng, SIDE_PX, 2, 5)) * (0.3 + 2 / (1 + distance))
    free = 1 - rng.uniform(0.6, 1) * _inside(rng, distance)
    return np.asarray(body * free * (crowd * tubes + between(rng, 0.01, 0.3) * _grain(rng, 0.6)))


def _mesh(rng: Generator) -> Floats:
    """Walls or tubules that join, with sheets between some, as in the reticulum or in tissue."""
    size = between(rng, 5, 40)
    seeds = rng.random((SIDE_PX, SIDE_PX)) < 1 / size**2
    seeds[0, 0] = True
    _, nearest = ndimage.distance_transform_edt(~seeds, return_indices=True)
    fills = rng.lognormal(0, rng.uniform(0.1, 0.8), seeds.shape)[*nearest]
    walls = blur(1.0 * (ndimage.morphological_gradient(fills, 2) > 0), between(rng, 0.5, 1.5))
    walls *= np.exp(rng.uniform(0.2, 0.8) * texture(rng, SIDE_PX, 1, size / 5))
    fills = blur(fills, 0.7)
    image = (
        walls + between(rng, 0.02, 1) * fills
        if rng.random() < 0.75
        else fills * (1 - walls / walls.max())
    )
    moved = _PIXELS + size * rng.uniform(0, 0.2) * np.stack(
        [texture(rng, SIDE_PX, 2, size / 3) for _ in "yx"]
    )
    warped = ndimage.map_coordinates(image, moved, order=1, mode="reflect")
    return np.asarray(warped * _outline(rng) * _grain(rng, 0.6))


def _neuropil(rng: Generator) -> Floats:
    """A felt of processes, with cell bodies and vessels that are darker or brighter than it."""
    length = between(rng, 6, 80)
    felt = _threads(rng, _headings(rng), int(between(rng, 1e4, 2e5) / length), length, 2, 0.06)
    felt = (felt / felt.mean() + between(rng, 0.2, 4)) * _grain(rng, 0.9)
    vessels = blur(_threads(rng, _headings(rng), 5, 200, 2, 0.03), between(rng, 1.5, 5))
    felt *= 1 - rng.uniform(0, 1) * np.tanh(4 * vessels / vessels.max()) ** 4
    distance = _ovals(rng, int(rng.integers(3, 40)), between(rng, 4, 18))
    bodies = felt.mean() * np.exp(rng.normal(0, 1) + 0.7 * texture(rng, SIDE_PX, 1, 10))
    bodies *= (1 - rng.uniform(0, 0.8) * _inside(rng, 1.4 * distance)) * _grain(rng, 0.4)
    return np.asarray(felt + _inside(rng, distance) * (bodies - felt))


KINDS: tuple[Callable[[Generator], Floats], ...] = (
    *(_fibres, _fibres, _fibres),
    *(_nuclei, _mitochondria, _mitochondria, _mesh, _neuropil),
)
