"""Check a result on held-out frames, and mix it with a plain blur as far as that does better.

Once the net has found that what is new in each frame is noise, a frame is a fair test of what was
made of its neighbours without it, whatever that noise is like. Planes serve as frames do.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from p4ip_lib.arrays import Box, Floats
from p4ip_lib.filters import blur
from p4ip_lib.methods.safety_net import Fallback, SafetyNet
from p4ip_lib.photons.counts import Counts
from p4ip_lib.restoration.safety_net.images import evened, stacks_of
from p4ip_lib.restoration.safety_net.spectrum import cosines_of
from p4ip_lib.threads import parallel_map

Slices = NDArray[np.intp]

_HELD_EVERY, _FEWEST_SLICES = 4, 4
_SIGMAS_PX = (0.4, 0.5, 0.6, 0.7, 0.85, 1.0, 1.2, 1.4, 1.7, 2.0, 2.8, 4.0)
_SIGMAS_SLICES = (1.0, 1.4, 2.0, 2.8, 4.0, 5.6, 8.0, 11.0, 16.0, 32.0, 64.0)
_CAUTION_SIGMAS, _DOUBT_SIGMAS = 2.0, 1.0
"""Standard errors that are added to the noise, and to the blur's share."""
_LEAST_SHARE, _MOST_SHARE = 0.15, 0.85
"""The two err in different ways, so a little of even a poor result improves on the blur."""
_LEAST_EXPOSURE = 1e-4


def choose_fallback(
    crops: Sequence[Counts], net: SafetyNet, restore: Callable[[int, Slices], Floats]
) -> Fallback | None:
    """Return the mix that best predicts held-out slices of T, Z, Y, X `crops`, as recorded.

    `restore` is given a crop's number and the slices to keep of it, and restores those alone.
    """
    axis = net.axis
    places = np.arange(crops[0].values.shape[axis])
    if len(places) < _FEWEST_SLICES:
        return None
    held, kept = (places[(places % _HELD_EVERY == 2) == wanted] for wanted in (True, False))
    after = np.searchsorted(kept, held)
    beside, targets = np.r_[after - 1, after], np.r_[held, held]

    whole = Fallback(1.0, *_best_widths([s for c in crops for s in stacks_of(c, net.depth)]))
    # The slices that are kept lie further apart.
    narrower = replace(whole, sigma_slices=whole.sigma_slices * len(kept) / len(places))

    def products(number: int) -> Floats:
        """For each held-out slice: the step to the blur times the result's error, and squared."""
        crop = crops[number]
        target, result = taken(crop, targets, axis), restore(number, kept)
        step = (_blurred(taken(crop, kept, axis), narrower, axis, 1) - result).take(beside, axis)
        error = target.values - target.exposure * result.take(beside, axis)
        both = np.stack([step * error, step * step * target.exposure])
        return np.asarray(both.sum((2 - axis, 3, 4), float).reshape(2, 2, -1).sum(axis=1))

    towards, squares = np.sum(parallel_map(products, range(len(crops))), axis=0)
    square = squares.sum() + 1e-30
    best = towards.sum() / square
    # Where the slices disagree, the blur gets the benefit of the doubt.
    doubt = np.linalg.norm(towards - best * squares) / square
    share = round(float(np.clip(best + _DOUBT_SIGMAS * doubt, 0, _MOST_SHARE)), 2)
    return replace(whole, share=share) if share >= _LEAST_SHARE else None


def _best_widths(stacks: Sequence[Counts]) -> tuple[float, float]:
    """The σ in pixels and in slices of the best blur, if the fastest changes are all noise.

    With a blur's gain h at each frequency, its error is Σ (1 − h)² power + (2h − 1) noise.
    """
    power = reduce(np.add, (np.square(cosines_of(evened(stack))) for stack in stacks))
    depth, rows, columns = power.shape
    errors = {}
    for px in _SIGMAS_PX:
        gain = np.outer(_gain(rows, px), _gain(columns, px))
        once, twice = (np.einsum("dyx,yx->d", power, g, dtype=float) for g in (gain, gain * gain))
        # Noise with few degrees of freedom may well be stronger than the fastest changes show.
        fastest = once[depth // 2 :]
        own = fastest.mean() + _CAUTION_SIGMAS * fastest.std() / len(fastest) ** 0.5
        for slices in _SIGMAS_SLICES:
            along = _gain(depth, slices)
            errors[px, slices] = (along * (along * twice - 2 * once + 2 * own)).sum()
    return min(errors, key=errors.__getitem__)


def _gain(length: int, sigma: float) -> Floats:
    """Of a sampled Gaussian, for each cosine along an axis."""
    turns = np.add.outer([-2, 0, 2], np.arange(length) / length)
    gain = np.exp(-0.5 * np.square(np.pi * sigma * turns)).sum(axis=0)
    return np.asarray(gain / gain[0], np.float32)


def fallen_back(
    scene: Floats, recorded: Counts, net: SafetyNet, binning: int, part: Box = ()
) -> Floats:
    """Mix the `scene` of a `part` of a block with the blur of its counts, as `net` says."""
    assert net.fallback
    step = _blurred(recorded, net.fallback, net.axis, binning)[part]
    step -= scene
    # Deep in a hole, a blur has nothing to go by.
    step *= np.float32(net.fallback.share) * (recorded.exposure[part] > 0)
    return np.asarray(scene + step)


def taken(counts: Counts, slices: Slices, axis: int) -> Counts:
    """Only these `slices` along `axis`."""
    return Counts(counts.values.take(slices, axis), counts.exposure.take(slices, axis))


def _blurred(counts: Counts, widths: Fallback, axis: int, binning: int) -> Floats:
    """Photons per unit of exposure. The time does not grow with the width along `axis`."""
    from scipy import fft

    gain = _gain(counts.values.shape[axis], widths.sigma_slices).reshape(-1, *[1] * (3 - axis))

    def smoothed(values: Floats) -> Floats:
        cosines = fft.dct(blur(values, widths.sigma_px / binning), axis=axis, overwrite_x=True)
        cosines *= gain
        return np.asarray(fft.idct(cosines, axis=axis, overwrite_x=True))

    rate = smoothed(counts.values)
    rate /= np.maximum(smoothed(counts.exposure), _LEAST_EXPOSURE)
    return rate
