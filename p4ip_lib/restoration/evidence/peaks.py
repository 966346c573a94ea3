"""Weigh the evidence for each spot or hole that lasts, against its surroundings."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from p4ip_lib.arrays import Floats
from p4ip_lib.restoration.evidence.bumps import WIDTHS_PX, Bumps, find_bumps
from p4ip_lib.restoration.evidence.chance import Chance
from p4ip_lib.restoration.evidence.fit import Fit, Series, batches
from p4ip_lib.restoration.evidence.patches import Indices
from p4ip_lib.restoration.evidence.shares import refit_shares
from p4ip_lib.threads import parallel_map

_HILLTOP = 1.3
"""What rises from the far ring to the near one is taken to rise this much up to the centre."""
_HALO_SIGMAS = 0.5
"""Of the window's noise. So much of that rise is the spot's own light, as a denoiser spreads it."""
_LEAST_SIGMAS = 2.5
"""No peak that stands lower is ever refitted."""
_LEAST_ROUNDNESS = 0.3
"""A ridge has 0, and a round spot 1."""
_SHOWN_SIGMAS = (1.5, 3.0)
_SHOWN_WIDTHS_PX = (1.0, 3.0)
"""A peak of such a width that stands this high in the estimate is a punctum that it shows."""
_HEIGHT_MERIT = 0.35
"""Of the widths that fit one spot, the best matches what the estimate lacks, plus this much of
the whole spot. What it lacks would alone favour the narrowest, which is mostly noise."""
_HELD_SHARES, _MOST_REFITS = (0.1, 0.5), (1.1, 1.5)
"""How much of a spot the estimate holds, and the most refit that it can then get. A Gaussian
matches an erased spot, but only some two thirds of what a lumpy punctum lacks in its aperture."""
_SAME_PLACE_WIDTHS = 1.5


@dataclass(frozen=True)
class Peaks:
    """A table with a row for each peak. Deviates are positive along the peak's own sign."""

    slab: Indices
    y: Floats
    x: Floats
    scale: Indices
    """An index into `WIDTHS_PX`."""
    sign: Floats
    """1 for a spot, and -1 for a hole."""
    counted: Floats
    """The deviate of the counts over what would be there without the peak."""
    restored: Floats
    """The same for the estimate."""
    shortfall: Floats
    """The deviate of the counts over the estimate."""
    merit: Floats
    """How well its width fits, beside other peaks at its place."""
    share: Floats
    """How much of its refit the peak gets, if it is real. The rest would be noise."""
    shown: Floats
    """From 0 to 1, how surely the estimate itself shows a punctum here."""

    def __getitem__(self, rows: NDArray[np.bool_] | Indices) -> "Peaks":
        return Peaks(*(getattr(self, column.name)[rows] for column in fields(self)))

    @classmethod
    def none(cls) -> "Peaks":
        """A table without rows."""
        whole, real = np.zeros(0, np.intp), np.zeros(0)
        return cls(whole, real, real, whole, *[real] * 7)

    @classmethod
    def joined(cls, tables: Sequence["Peaks"]) -> "Peaks":
        """One table of all the rows."""
        return cls(*(np.concatenate([getattr(t, c.name) for t in tables]) for c in fields(cls)))

    def best(self, merit: Floats) -> NDArray[np.bool_]:
        """Mark the peaks that no other at their place outdoes in `merit`."""
        order = np.lexsort((self.y, self.slab))
        reach = _SAME_PLACE_WIDTHS * np.array(WIDTHS_PX)[self.scale[order]] + 0.5
        y, x = (self.y + 1e6 * self.slab.astype(np.float64))[order], self.x[order]
        # Each peak is paired with those in the next rows, as far as it reaches.
        count = np.searchsorted(y, y + reach) - np.arange(1, len(y) + 1)
        a = np.repeat(np.arange(len(y)), count)
        b = a + 1 + np.arange(len(a)) - np.repeat(np.cumsum(count) - count, count)
        close = (y[a] - y[b]) ** 2 + (x[a] - x[b]) ** 2 < np.minimum(reach[a], reach[b]) ** 2
        a, b = order[a[close]], order[b[close]]
        kept = np.ones(len(order), bool)
        kept[np.where(merit[a] < merit[b], a, b)] = False
        return kept


def ramp(values: Floats, ends: tuple[float, float]) -> Floats:
    """Zero up to the first of `ends`, and one from the second on."""
    return np.asarray(np.clip((values - ends[0]) / (ends[1] - ends[0]), 0, 1))


def lasting_peaks(fit: Fit, series: Series) -> Peaks:
    """The peaks of slabs that have no neighbours, which the estimate holds too little of."""

    def survey(batch: slice) -> Peaks:
        rates, estimate, exposure = fit.rates(series.slabs[batch])
        found = find_bumps(rates, estimate, exposure, fit.noise.read_variance)
        typical = _typical_levels(estimate, fit.noise.read_variance)[found.slab]
        peaks = _weighed(found, typical, series.chance)
        return replace(peaks, slab=peaks.slab + batch.start)

    return Peaks.joined(parallel_map(survey, batches(len(series.slabs), fit.estimate[0, 0].size)))


def _typical_levels(planes: Floats, read_variance: float) -> Floats:
    """The variance of a pixel where each plane's typical photon lies."""
    levels = np.maximum(planes[:, ::3, ::3] + read_variance, 1e-6, dtype=np.float64)
    return np.asarray(np.square(levels).sum(axis=(1, 2)) / levels.sum(axis=(1, 2)))


def _weighed(bumps: Bumps, typical: Floats, chance: Chance) -> Peaks:
    sign, read = bumps.sign, chance.noise.read_variance
    worth = bumps.worth / np.array([chance.inflation(w) for w in WIDTHS_PX])[bumps.scale]
    level = np.maximum(bumps.near + read, 0)
    rise = _HILLTOP * sign * (bumps.near - bumps.far)
    halo = _HALO_SIGMAS * np.sqrt((level + np.abs(bumps.seen + read)) / 2 / worth)
    around = np.maximum(bumps.far + sign * (rise - np.clip(rise, 0, halo)), -read)
    height = np.maximum(sign * (bumps.seen - bumps.near), 1e-9)
    roundness = sign * (bumps.seen - bumps.crest) / height
    counted, restored, shortfall = sign * chance.sigmas(
        np.stack([bumps.top, bumps.expected, bumps.seen]),
        np.stack([around, around, bumps.expected]),
        worth,
    )
    lacking = sign * (bumps.seen - bumps.expected + _HEIGHT_MERIT * (bumps.top - around))
    width = np.array(WIDTHS_PX)[bumps.scale]
    is_punctum = (sign > 0) & (_SHOWN_WIDTHS_PX[0] < width) & (width < _SHOWN_WIDTHS_PX[1])
    brightest = np.maximum(level + height * (sign > 0), 1e-9)
    traits = [
        np.log(np.clip(counted, 1, 40) / 6),
        np.arcsinh(np.clip(restored, -3, 40) / 3) - 1,
        np.arcsinh(np.clip(shortfall, 0, 12)) - 1.4,
        3 * np.clip(roundness, 0, 1) - 2.4,
        2 * np.minimum(height / brightest, 1) - 1,
        np.log(width / WIDTHS_PX[2]),
        sign < 0,
        np.log(np.clip(brightest * worth, 1, 1e4) / 50) / 2,
        2 * np.clip(sign * (bumps.near - bumps.far) / height, -1, 1),
        np.arcsinh(np.minimum(2 * bumps.roughness * np.sqrt(worth / brightest), 20)) - 1,
        np.clip(np.log(brightest / typical), -3, 3) / 1.5,
    ]
    rows = np.flatnonzero((roundness > _LEAST_ROUNDNESS) & (counted > _LEAST_SIGMAS))
    most = np.interp(restored[rows] / counted[rows], _HELD_SHARES, _MOST_REFITS)
    return Peaks(
        bumps.slab[rows],
        bumps.y[rows],
        bumps.x[rows],
        bumps.scale[rows],
        sign[rows],
        counted[rows],
        restored[rows],
        shortfall[rows],
        (lacking * np.sqrt(worth))[rows],
        refit_shares(np.array(traits, np.float32)[:, rows]) * most,
        (ramp(restored, _SHOWN_SIGMAS) * is_punctum)[rows],
    )
