"""Find every place and width at which the counts rise or dip like a spot, quickly and roughly."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import lru_cache

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur, halve
from p4ip_lib.restoration.evidence.patches import Indices

WIDTHS_PX = (0.7, 1.1, 1.65, 2.5, 3.7, 5.6)
"""The σ of the spots that are sought. One between two of them loses 2% of its deviate."""
_HALVINGS = (0, 0, 1, 1, 2, 2)
"""Each width is sought on a grid that is halved this often."""
_WIDER = 2.25
"""A bump is what a blur of its own width shows, and one this much wider does not."""
_BAND_NOISE = 0.733
"""The noise of that difference, over the noise of the first blur."""
_LEAST_SIGMAS = 3.0
"""The rough deviate below which no bump is looked at."""
_OWN_BANDS = 1.2
"""A spot stands some 1.5 times that difference over its background. Less errs on the safe side."""
_DARKEST = 0.01
"""Photons a pixel."""
_RING_WIDTHS = (2.5, 4.5)
"""The radii at which a bump's surroundings are read."""
_RING = np.array([(math.sin(k * math.pi / 8), math.cos(k * math.pi / 8)) for k in range(16)])


@dataclass(frozen=True)
class Bumps:
    """A table with a row for each bump. Levels are photons per unit of exposure."""

    slab: Indices
    y: Floats
    x: Floats
    scale: Indices
    """An index into `WIDTHS_PX`."""
    sign: Floats
    """1 for a spot, and -1 for a hole."""
    seen: Floats
    expected: Floats
    """The counts and the estimate under a window of that width, on the nearest pixel."""
    top: Floats
    """What `seen` would be on the bump's very centre."""
    worth: Floats
    """The exposure that the window is worth."""
    near: Floats
    far: Floats
    """The estimate's means on the two rings."""
    roughness: Floats
    """The estimate's standard deviation along the far ring."""
    crest: Floats
    """Its mean at the two opposite points of the near ring that are most like the bump."""


def find_bumps(rates: Floats, estimate: Floats, exposure: Floats, read_variance: float) -> Bumps:
    """The bumps in a stack of `rates` that the `estimate` falls short of."""
    tables = list(_of_each_width(rates, estimate, exposure, read_variance))
    return Bumps(*(np.concatenate([getattr(t, c.name) for t in tables]) for c in fields(Bumps)))


def _of_each_width(
    rates: Floats, estimate: Floats, exposure: Floats, read_variance: float
) -> Iterator[Bumps]:
    most = max(float(exposure.max()), 1e-6)
    # A rate's variance over its mean. Masked pixels hold the estimate, and count as the best.
    spread: Floats | None = None
    if exposure.min() < most:
        spread = 1 / np.where(exposure > 0, exposure, most)
    step = 1
    for scale, halvings in enumerate(_HALVINGS):
        if step < 2**halvings:
            step, rates, estimate = 2 * step, halve(rates), halve(estimate)
            spread = None if spread is None else halve(spread)
        width, worth = WIDTHS_PX[scale] / step, 4 * math.pi * WIDTHS_PX[scale] ** 2 * most
        seen, band = blur(rates, width), blur(rates, _WIDER * width)
        np.subtract(seen, band, out=band)
        at = _extremes(band, _standing_out(band, seen, worth, read_variance))
        seen, sign, expected = seen.take(at), np.sign(band.take(at)), blur(estimate, width).take(at)
        rows = np.flatnonzero(sign * (seen - expected) > 0)
        at, seen, sign, expected = at[rows], seen[rows], sign[rows], expected[rows]
        slab, y, x = np.unravel_index(at, band.shape)
        noisier = _mirrored(band.shape[1], width)[y] * _mirrored(band.shape[2], width)[x]
        if spread is not None:
            noisier *= np.maximum(most * blur(spread, width / math.sqrt(2)).take(at), 1)
        near, far = _rings(estimate, slab, y, x, width)
        (down, by_y), (across, by_x) = _vertex(band, at, y, 1), _vertex(band, at, x, 2)
        yield Bumps(
            slab,
            (y + down + 0.5) * step - 0.5,
            (x + across + 0.5) * step - 0.5,
            np.full(len(at), scale),
            sign,
            seen,
            expected,
            seen + sign * (by_y + by_x),
            worth / noisier,
            near.mean(axis=0),
            far.mean(axis=0),
            far.std(axis=0),
            sign * (sign * (near[:8] + near[8:])).max(axis=0) / 2,
        )


def _standing_out(band: Floats, seen: Floats, worth: float, read_variance: float) -> Indices:
    """Where the `band` is beyond `_LEAST_SIGMAS` of the noise of its background."""
    least = (_LEAST_SIGMAS * _BAND_NOISE) ** 2 / worth
    # band² > least · (seen − _OWN_BANDS · band + read_variance), in place for speed
    surplus = band + np.float32(least * _OWN_BANDS)
    surplus *= band
    surplus *= np.float32(1 / least)
    surplus -= np.float32(read_variance)
    at = np.flatnonzero(surplus > seen)
    return at[np.square(band.take(at)) > least * _DARKEST]


def _rings(planes: Floats, slab: Indices, y: Indices, x: Indices, width: float) -> Floats:
    """Sixteen pixels on each ring around each point. Those eight apart are opposite.

    Mirrored at the frame, a ridge that leaves it is not like a spot.
    """
    steps = np.rint(np.multiply.outer(_RING_WIDTHS, _RING) * width).astype(np.intp)
    margin = int(steps.max())
    padded = np.pad(planes, [(0, 0), (margin, margin), (margin, margin)], "reflect")
    centres = np.ravel_multi_index((slab, y + margin, x + margin), padded.shape)
    return np.asarray(padded.take((steps @ (padded.shape[2], 1))[..., None] + centres))


@lru_cache(maxsize=64)
def _mirrored(length: int, width: float) -> Floats:
    """How much noisier a blur is along an axis: near its ends, it sees pixels twice."""
    twice = np.exp(-np.square((np.arange(length) + 0.5) / width))
    return np.asarray(np.maximum(1 + twice + twice[::-1], 2 * math.sqrt(math.pi) * width / length))


def _extremes(planes: Floats, at: Indices) -> Indices:
    """Those of the pixels `at` that are further from zero than their four neighbours."""
    values = planes.take(at)
    for stride, length in ((1, planes.shape[2]), (planes.shape[2], planes.shape[1])):
        place = at // stride % length
        before, after = (
            values * (values - planes.take(at + step, mode="clip")) for step in (-stride, stride)
        )
        tops = np.flatnonzero(
            ((before > 0) | (place == 0)) & ((after >= 0) | (place == length - 1))
        )
        at, values = at[tops], values[tops]
    return at


def _vertex(planes: Floats, at: Indices, place: Indices, axis: int) -> tuple[Floats, Floats]:
    """Where along `axis` a parabola through each extreme and its neighbours tops, and by what."""
    stride = planes.shape[2] if axis == 1 else 1
    top, inside = planes.take(at), (place > 0) & (place < planes.shape[axis] - 1)
    before, after = (np.abs(planes.take(at + step * inside) - top) for step in (-stride, stride))
    offset = 0.5 * (before - after) / (before + after + 1e-30)
    return offset, 0.25 * (before - after) * offset
