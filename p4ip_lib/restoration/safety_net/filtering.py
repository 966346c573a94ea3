"""Take out of a block the noise that the safety net found, and leave the noise of the model."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur
from p4ip_lib.methods.safety_net import FLOOR_AXES, LEAST_SIDE_PX, SafetyNet
from p4ip_lib.photons.counts import Counts, Noise
from p4ip_lib.photons.flux import FLUX_WINDOW_PX
from p4ip_lib.photons.outliers import Outliers, jumps, lone_pixels, worth
from p4ip_lib.restoration.safety_net.dropouts import dark_frames, fill
from p4ip_lib.restoration.safety_net.images import evened, modelled_variance, stacks_of
from p4ip_lib.restoration.safety_net.spectrum import Spectrum, binned_power, cosines_of, wave_zones
from p4ip_lib.threads import parallel_map

_PART_VOXELS = 2**20
"""Outliers are sought in parts of about this size, since that takes many copies."""
_CAUTION = 1.4
"""Times each floor. Too low a floor lets noise through, which costs more than too high a one."""
_EXPONENT = 0.6
"""The restoration smooths what is left once more, so the filter stops short of Wiener's."""
_SCENE_SLACK = 2.0
_TALLEST_PULSE_SIGMAS = 10.0
_UNUSUAL_STEPS, _FEWEST_USUAL = 5.0, 8
"""Times the median step from one slice to the next, which takes so many slices to measure."""


def filtered(counts: Counts, noise: Noise, net: SafetyNet | None) -> Counts:
    """Return T, Z, Y, X `counts` without the noise that `net` names."""
    if net is None or min(counts.values.shape[2:]) < LEAST_SIDE_PX:
        return counts
    result = Counts(counts.values.copy(), counts.exposure.copy())
    lit = [stack for stack in stacks_of(result, net.depth) if stack.values.any()]
    parallel_map(partial(_filter, noise=noise, net=net), lit)
    return result


def _filter(counts: Counts, noise: Noise, net: SafetyNet) -> None:
    """In place: replace outliers, then subtract the Wiener estimate of the unmodelled noise."""
    if {"rows", "columns"} <= set(net.symptoms) or {"slices", "pixels"} <= set(net.symptoms):
        _weigh(counts, noise)
    image, depth = evened(counts), len(counts.values)
    before = None if image is counts.values else image.copy()
    axes = [FLOOR_AXES[each] for each in net.symptoms if each in FLOOR_AXES]
    axes = [axis for axis in axes if image.shape[axis] > 1]
    if "dark_frames" in net.symptoms:
        fill(image, dark_frames(image, modelled_variance(counts, noise)))
    if "pixels" in net.symptoms:
        for part, found in _outliers(
            image, 0, partial(lone_pixels, read_variance=noise.read_variance)
        ):
            # They may be a PMT's tallest pulses, which are light: the region keeps its sum.
            light = np.where(found.excess < _TALLEST_PULSE_SIGMAS * found.spread, found.excess, 0)
            part -= found.excess - blur(light, FLUX_WINDOW_PX)
    for axis in (axis for axis in axes if image.shape[axis] > 2):
        find = partial(jumps, axis=axis, read_variance=noise.read_variance)
        for part, found in _outliers(image, 0 if axis else 1, find):
            part -= found.excess if axis else _beyond_the_usual(part, found.excess)
    if net.has_spectrum:
        cosines, variance = cosines_of(image), modelled_variance(counts, noise)
        spectrum = Spectrum.of(binned_power(cosines), depth, variance, noise, 1)
        if "sharpening" in net.symptoms:
            image -= spectrum.filtered(cosines, 1 - 1 / spectrum.sharpening())
        else:
            image -= spectrum.filtered(cosines, _unmodelled_share(spectrum, axes, net))
    if before is not None:
        image -= before
        image *= counts.exposure
        image *= np.float32(np.count_nonzero(counts.exposure) / counts.exposure.sum(dtype=float))
        counts.values[:] += image


def _beyond_the_usual(stack: Floats, excess: Floats) -> Floats:
    """A jump is no outlier in a place that always varies so much, as an uneven gain makes it."""
    if len(stack) < _FEWEST_USUAL:
        return excess
    usual = blur(np.median(np.abs(np.diff(stack, axis=0)), axis=0), 1.0)
    return np.asarray(excess * (np.abs(excess) > _UNUSUAL_STEPS * usual))


def _weigh(counts: Counts, noise: Noise) -> None:
    """In place: let noisy frames and regions count for less."""
    weights = worth(evened(counts), noise.read_variance)
    counts.values[:] *= weights
    counts.exposure[:] *= weights


def _unmodelled_share(spectrum: Spectrum, axes: Sequence[int], net: SafetyNet) -> Floats:
    floors = (_CAUTION * spectrum.floor(axis).excess for axis in axes)
    unmodelled = reduce(np.maximum, floors, np.zeros_like(spectrum.model))
    scene, zones = spectrum.scene(spectrum.model + unmodelled), wave_zones(*unmodelled.shape[1:])
    named = np.zeros(scene.shape, bool)
    for zone in (zones[each] for each in net.symptoms if each in zones):
        named[0] |= zone
        # Only the still picture can hold real stripes that were judged apart.
        named[1:] = reduce(np.logical_or, zones.values())
    if named.any():  # Waves in all directions would pass for the scene, but that falls along depth.
        scene = np.minimum(scene, _SCENE_SLACK * np.minimum.accumulate(scene))
    expected = spectrum.model + unmodelled + scene
    waves = spectrum.waves(expected)
    unmodelled = unmodelled + waves * named
    kept = np.maximum(1 - unmodelled / (expected + waves), 0)
    return np.asarray(1 - kept**_EXPONENT, np.float32)


def _outliers(
    image: Floats, axis: int, find: Callable[[Floats], Outliers]
) -> Iterator[tuple[Floats, Outliers]]:
    """Each part of `image`, cut along `axis`, with its outliers."""
    count = min(-(-image.size // _PART_VOXELS), image.shape[axis])
    return ((part, find(part)) for part in np.array_split(image, count, axis))
