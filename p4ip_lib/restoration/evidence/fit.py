"""A block's counts beside an estimate that is being mended, as seen through its slabs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.photons.binning import pair_sums
from p4ip_lib.photons.counts import Counts, Noise
from p4ip_lib.restoration.evidence.chance import Chance
from p4ip_lib.restoration.evidence.patches import Patches
from p4ip_lib.restoration.evidence.slabs import Search, Slab, all_slabs

_BATCH_PIXELS = 2**17
"""Small slabs are stacked up to this size. It gives the noise's skew to 2% at one photon each."""
_BAND_ROWS = 16
"""As high as the largest block in which the noise is measured."""
_LONG_SLAB = 24
"""A slab of this many planes is summed once, and not again for the patches of each width."""
_GATHER_COST = 4
"""Picking out a pixel takes as long as running over this many."""


@dataclass(frozen=True)
class Sums:
    """A stack of slabs, each as one plane."""

    residual: Floats
    """Counted less expected photons."""
    expected: Floats
    exposure: Floats

    @classmethod
    def of(cls, values: Floats, expected: Floats, exposure: Floats) -> "Sums":
        """From the counted photons, whose array becomes the residual's."""
        return cls(np.subtract(values, expected, out=values), expected, exposure)

    def variance(self, noise: Noise) -> Floats:
        """Of each pixel of the residual, as far as the detector explains it."""
        if not noise.read_variance:
            return np.maximum(self.expected, 0)
        return np.maximum(self.expected + np.float32(noise.read_variance) * self.exposure, 0)


@dataclass(frozen=True)
class Series:
    """All of a block's slabs of one length, and the law of their noise."""

    slabs: list[Slab]
    chance: Chance


def batches(count: int, pixels_each: int) -> list[slice]:
    """Cut a list of planes into stacks that are worth the overhead of a call."""
    size = -(-_BATCH_PIXELS // pixels_each)
    return [slice(start, start + size) for start in range(0, count, size)]


class Fit:
    """T, Z, Y, X `counts`, and a copy of their `estimate` that `add` changes."""

    def __init__(self, counts: Counts, estimate: Floats, noise: Noise) -> None:
        self.counts, self.estimate, self.noise = (
            counts,
            np.array(estimate, np.float32, order="C"),
            noise,
        )
        self.changed: set[tuple[int, int]] = set()
        self._long_totals: dict[bytes, list[Floats]] = {}
        frames, planes, height, width = estimate.shape
        # Photons, expected photons and exposure in blocks of 2 × 2, for the tests of every pixel.
        self._coarse = np.empty((frames, planes, 3, -(-height // 2), -(-width // 2)), np.float32)
        for at in np.ndindex(frames, planes):
            exposure = counts.exposure[at]
            for k, plane in enumerate((counts.values[at], exposure * estimate[at], exposure)):
                self._coarse[at][k] = pair_sums(plane)

    def series(self, search: Search) -> list[Series]:
        """The slabs. Those of steady spots come first, or their noise would pass for events."""
        size = -(-_BATCH_PIXELS // self.estimate[0, 0].size)
        ordered = sorted(
            all_slabs(self.estimate.shape, search),
            key=lambda slab: [-1 if sigma == np.inf else sigma for sigma in slab.length],
        )
        found = []
        for _, group in groupby(ordered, lambda slab: slab.length):
            slabs = list(group)
            step = max(len(slabs) // size, 1)
            sample = self.sums(slabs[step // 2 :: step], self._sampled_rows())
            chance = Chance.measure(sample.residual, sample.variance(self.noise), self.noise)
            found.append(Series(slabs, chance))
        return found

    def _sampled_rows(self) -> Callable[[Floats], Floats] | None:
        """Picks bands of rows from a plane that is larger than a batch."""
        height, width = self.estimate.shape[2:]
        bands, wanted = height // _BAND_ROWS, -(-_BATCH_PIXELS // (_BAND_ROWS * width))
        if bands <= wanted:
            return None
        first = (np.arange(wanted) + 0.5) * bands // wanted * _BAND_ROWS
        rows = np.add.outer(first.astype(np.intp), np.arange(_BAND_ROWS)).ravel()
        return lambda plane: plane[rows]

    def sums(self, slabs: Sequence[Slab], pick: Callable[[Floats], Floats] | None = None) -> Sums:
        """The whole planes of `slabs`, or the part of each that `pick` gives."""
        values, expected, exposure = zip(*(self._totals(slab, pick) for slab in slabs), strict=True)
        return Sums.of(_stacked(values), _stacked(expected), _stacked(exposure))

    def rates(self, slabs: Sequence[Slab]) -> tuple[Floats, Floats, Floats]:
        """The counted and the estimated rate in `slabs`, and their exposure.

        Where nothing was counted, both are the estimate.
        """
        estimate = _stacked([slab.mean(self.estimate) for slab in slabs])
        values, exposure = (
            _stacked([slab.total(a) for slab in slabs])
            for a in (self.counts.values, self.counts.exposure)
        )
        if exposure.min() == exposure.max() > 0:
            return values / exposure, estimate, exposure
        residual = self.sums(slabs).residual
        return estimate + residual / np.maximum(exposure, 1e-6), estimate, exposure

    def patch_sums(self, slab: Slab, patches: Patches) -> Sums:
        """The `patches` of one slab."""
        if len(slab.members) >= _LONG_SLAB:
            key = slab.frames.tobytes() + slab.planes.tobytes()
            if key not in self._long_totals:
                self._long_totals[key] = self._totals(slab, None)
            return Sums.of(*map(patches.of, self._long_totals[key]))
        if _GATHER_COST * patches.index.size < self.estimate[0, 0].size:
            return Sums.of(*self._totals(slab, patches.of))
        return Sums.of(*map(patches.of, self._totals(slab, None)))

    def _totals(self, slab: Slab, pick: Callable[[Floats], Floats] | None) -> list[Floats]:
        totals: list[Floats] = []
        for t, z, weight in slab.members:
            planes = [a[t, z] for a in (self.counts.values, self.estimate, self.counts.exposure)]
            values, rate, exposure = map(pick, planes) if pick else planes
            exposure = weight * exposure
            terms = [weight * values, rate * exposure, exposure]
            totals = [np.add(a, b, out=a) for a, b in zip(totals, terms, strict=False)] or terms
        return totals

    def coarse_sums(self, slabs: Sequence[Slab]) -> Sums:
        """The `slabs` in blocks of 2 × 2."""
        parts = (self._coarse[:, :, k] for k in range(3))
        return Sums.of(*(_stacked([slab.total(part) for slab in slabs]) for part in parts))

    def coarse_changes(self, slabs: Sequence[Slab], own: Sums) -> Sums:
        """Their `own` coarse sums, but with each slab expected to equal its neighbours."""
        usual = own.expected.copy()
        for index, slab in enumerate(slabs):
            theirs, seen = slab.beside(self._coarse[:, :, 1:])
            np.divide(theirs * own.exposure[index], seen, out=usual[index], where=seen > 0)
        return Sums.of(own.residual + own.expected, usual, own.exposure)

    def add(self, slab: Slab, change: Floats) -> None:
        """Raise the estimate's mean in `slab` by `change`, in the shape of the slab's weights."""
        self._long_totals.clear()
        even = np.pad(change, [(0, length % 2) for length in change.shape], "edge")
        coarse = pair_sums(even) / 4
        for t, z, weight in slab.members:
            self.estimate[t, z] += weight * change
            self._coarse[t, z, 1] += weight * coarse * self._coarse[t, z, 2]
            self.changed.add((t, z))


def _stacked(planes: Sequence[Floats]) -> Floats:
    return planes[0][None] if len(planes) == 1 else np.stack(planes)
