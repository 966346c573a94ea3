"""Sharp outliers strewn over the image: bit errors, switching pixels, cosmic rays.

Optics spread every point of light to both sides along each axis, and a PMT's tall pulses gather
where the specimen is bright. Spikes do neither. In a movie or a stack, the scene is first taken
off, as the planes around each one show it.
"""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from p4ip_lib.arrays import Floats
from p4ip_lib.detector.model import Detector
from p4ip_lib.detector.neighbours import filled
from p4ip_lib.filters import blur

Places = tuple[NDArray[np.intp], ...]

FEWEST_FRAMES = 3
REACH_PX, REACH_PLANES = 4, 2
_SPIKE_SIGMAS, _LEAST_SIGMAS = 5.0, 3.0
"""To show that there are spikes, and the least to be replaced as one once they are common."""
_CLEAR_SIGMAS = 7.0
"""The tail of noise that is stronger than the model says piles up below this."""
_SPILL = 0.14
"""The least share of its height that a point of light has on its flanks: a PSF of σ = 0.5 px."""
_FEWEST_ALIKE, _LIKE_HEIGHTS = 20, 0.25
"""Between the quartiles, over the median. A PMT's pulses differ by more."""
_SHARE = 0.97
"""Of all outliers, where there are spikes. The others are points of light."""
_EVIDENCE, _MOST_EACH = 12.0, 4.5
"""In log likelihood, to show that there are spikes, and the most that one pixel can add."""
_LONGEST_TRACK_PX = 32
_RING = np.array([[-1, 1, 0, 0, -1, -1, 1, 1], [0, 0, -1, 1, -1, 1, -1, 1]])
_MIDDLE_SIGMAS = 1.5
"""The middle four of eight normal deviates seldom span more."""
_STEPS = np.hstack([[[0], [0]], _RING, 2 * _RING])
_GLARING_RATIO = 10.0
_ROUGH_ROWS = 96
_LEAST_HARM = 0.03
"""The spikes' squared heights, as a share of the noise's."""
_MOST_ON_FLOOR = 0.25
"""With more of its pixels at the lowest value, an analogue detector shows single photons."""
_MOST_RANK = 0.55
_MOST_CLUSTERING = 2.5
"""Variance over mean of their number in each sixteenth of the plane; one by chance."""
_SCENE_PX = 3.0
_LEAST_CONTRAST = 2.0
"""Times the variance that noise leaves in the smoothed scene."""


@dataclass(frozen=True)
class _Outliers:
    """Pixels of (planes, Y, X) that lie far from what was `expected` there."""

    places: Places
    expected: Floats
    heights: Floats
    spills: Floats
    """The share of each one's height that its flanks have, along the axis where it is sharper."""
    noise: Floats
    """The standard deviation around it, as a share of its height."""

    def __getitem__(self, chosen: NDArray[np.bool_]) -> "_Outliers":
        places, *rest = vars(self).values()
        return _Outliers(tuple(each[chosen] for each in places), *(each[chosen] for each in rest))

    def replaced_in(self, planes: Floats) -> Floats:
        cleaned = planes.copy()
        cleaned[self.places] = self.expected
        return cleaned


def series_axis(shape: tuple[int, ...]) -> int | None:
    """Return the axis of a T, C, Z, Y, X stack along which planes can be compared, if any."""
    return next((axis for axis in (0, 2) if shape[axis] >= FEWEST_FRAMES), None)


def without_spikes(planes: Floats, detector: Detector, movie: bool) -> Floats:
    """Replace each spike of (planes, Y, X). In a `movie`, they are consecutive frames."""
    # The commoner spikes are, the lower a pixel need stand to be likelier a spike than noise.
    sigmas = np.sqrt(-2 * np.log(detector.spike_share)).clip(_LEAST_SIGMAS, _SPIKE_SIGMAS)
    own, count = np.arange(len(planes)), min(len(planes) - 1, 2 * REACH_PLANES) * movie
    first = (own - REACH_PLANES).clip(0, len(planes) - 1 - count)
    others = [planes[first + n + (first + n >= own)] for n in range(count)]
    for _ in range(2):  # one spike can hide the next
        found = _outliers(planes, others, detector, sigmas)
        planes = found[found.spills < _SPILL + found.noise * (1 + 2 * movie)].replaced_in(planes)
    return planes


def with_spikes(runs: Floats, detector: Detector, movie: bool) -> Detector:
    """Look in runs of one or two frames, (runs, frames, Y, X). With no spike, return `detector`."""
    planes = runs.reshape(-1, *runs.shape[2:])
    others = runs[:, ::-1].reshape(planes.shape)
    rough = _beneath_spikes(filled(planes[0, :_ROUGH_ROWS]), detector)
    found = _outliers(planes, [others, others] * movie, rough, _SPIKE_SIGMAS)
    if movie:  # of the two frames, the one with the spike is the further from its surroundings
        around = _around(planes, found.places)
        ground = np.median(around[9:], axis=0)
        found = found[abs(around[0] - ground) > abs(others[found.places] - ground)]
    found = found[found.noise < 1 / _CLEAR_SIGMAS]
    # The log likelihood of no spill over light's, and of a mixture of the two over light alone.
    odds = np.minimum(
        _SPILL * (_SPILL / 2 - abs(found.spills)) / np.square(found.noise * (1 + movie)), _MOST_EACH
    )
    if np.log1p(_SHARE * np.expm1(odds)).sum() < _EVIDENCE:
        return detector
    found = found[odds > 0]
    cleaned = found.replaced_in(planes)
    spiky = (
        (
            np.mean(cleaned > np.nanmin(cleaned)) > 1 - _MOST_ON_FLOOR
            or detector.confidence == "high"
        )
        and np.square(found.heights).sum() > _LEAST_HARM * np.nansum(rough.variance(cleaned))
        and _are_strewn(found.places, cleaned)
    )
    return replace(rough, spike_share=found.heights.size / planes.size) if spiky else detector


def count_glaring(planes: Floats, detector: Detector) -> int:
    """Count the lone pixels that outshine their neighbours many times over."""
    noise = _SPIKE_SIGMAS * (detector.gain + detector.read_noise)
    at = np.unravel_index(
        np.flatnonzero(planes > detector.offset + _GLARING_RATIO * noise), planes.shape
    )
    around = np.abs(np.median(_around(planes, at)[1:5], axis=0) - detector.offset)
    return int(np.count_nonzero(planes[at] - detector.offset > _GLARING_RATIO * (around + noise)))


def _beneath_spikes(plane: Floats, detector: Detector) -> Detector:
    """Return a rough detector if there are spikes of one height, which may pass for noise."""
    steps = np.abs(np.diff(plane))
    noise, level = float(np.median(steps)), float(np.median(plane))
    tall = steps[steps > _GLARING_RATIO * noise]
    if detector.kind != "analogue" or not noise or tall.size < _FEWEST_ALIKE:
        return detector
    low, typical, high = np.quantile(tall, [0.25, 0.5, 0.75])
    rough = replace(detector, gain=noise / 4, offset=level - 4 * noise, read_noise=0.0)
    return rough if high - low < _LIKE_HEIGHTS * typical else detector


def _outliers(planes: Floats, others: list[Floats], detector: Detector, sigmas: float) -> _Outliers:
    """Find the pixels that stand out from their surroundings, and from `others`."""
    # A plane at a time, so that this search of every pixel stays in the processor's cache.
    marks = [
        _stand_out(*each, detector=detector, sigmas=sigmas)
        for each in zip(planes, *others, strict=True)
    ]
    places = np.unravel_index(np.flatnonzero(marks), planes.shape)
    values, *scenes = (_around(each, places) for each in (planes, *others))
    expected = np.median([np.median(values[1:9], axis=0), *(each[0] for each in scenes)], axis=0)
    changes = values - np.median(scenes, axis=0) if others else values
    far = np.sort(changes[9:], axis=0)
    changes = changes - (far[3] + far[4]) / 2
    # The model may be wrong, so they must also stand clear of the scatter that there is.
    noise = np.fmax(
        np.sqrt(detector.variance(expected) + detector.gain**2), (far[5] - far[2]) / _MIDDLE_SIGMAS
    )
    # Photon counts have a longer tail upwards than their variance says.
    least = sigmas * noise + detector.gain * sigmas**2 / _SPIKE_SIGMAS * (changes[0] > 0)
    tall = np.minimum(abs(changes[0]), abs(values[0] - expected)) > least
    heights = np.where(tall, changes[0], 1)
    sides, noise = changes[1:5].reshape(2, 2, -1) / heights, noise / abs(heights)
    # A specimen's edge is sharp on one side. Where the scene is taken off, one side is enough.
    spills = 2 * (sides.min(axis=1) + noise) if others else sides.mean(axis=1)
    return _Outliers(places, expected, heights, spills.min(axis=0), noise)[tall]


def _stand_out(
    plane: Floats, *others: Floats, detector: Detector, sigmas: float
) -> NDArray[np.bool_]:
    """Mark the pixels that differ from another plane, or else from both flanks along an axis."""
    if others:
        gaps = reduce(np.fmax, (abs(plane - each) for each in others[::3]))
    else:
        wide, sigmas = np.pad(plane, 1, "reflect"), sigmas - 1
        pairs = ((wide[:-2, 1:-1], wide[2:, 1:-1]), (wide[1:-1, :-2], wide[1:-1, 2:]))
        gaps = np.fmax(*(np.fmax(plane - np.fmax(a, b), np.fmin(a, b) - plane) for a, b in pairs))
    level = np.fmin(plane, others[0]) if others else plane - gaps
    return np.asarray(gaps > sigmas * np.sqrt(detector.variance(level) + detector.gain**2))


def _around(planes: Floats, places: Places) -> Floats:
    """Return the value at each place, at the eight beside it, and at eight twice as far away.

    A missing value is given as the median of those around the place.
    """
    rows, columns = (
        n - 1 - abs(n - 1 - abs(at + steps[:, None]))  # mirrored at the borders
        for at, steps, n in zip(places[1:], _STEPS, planes.shape[1:], strict=True)
    )
    values = planes[places[0], rows.clip(0), columns.clip(0)]
    missing = np.isnan(values)
    middle = np.count_nonzero(~missing[1:], axis=0, keepdims=True) // 2
    return np.where(missing, np.take_along_axis(np.sort(values[1:], axis=0), middle, 0), values)


def _are_strewn(places: Places, cleaned: Floats) -> bool:
    """Tell whether the spikes are short, and take no notice of a scene that shows without them."""
    from scipy import ndimage

    count, height, width = cleaned.shape
    scene = blur(filled(cleaned).mean(axis=0), _SCENE_PX)
    noise = float(np.nanmean(np.square(np.diff(cleaned)))) / 2 / (4 * np.pi * _SCENE_PX**2 * count)
    marks = np.zeros(cleaned.shape, bool)
    coarse = (places[0], places[1] // 2, places[2] // 2)  # this joins the pieces of a line
    marks[coarse] = True
    tracks = ndimage.label(marks, np.pad(np.ones((1, 3, 3)), ((1, 1), (0, 0), (0, 0))))[0]
    _, first, lengths = np.unique(tracks[coarse], return_index=True, return_counts=True)
    rows, columns = places[1][first], places[2][first]
    # The rank of the brightness under a spike is one half on average, unless it is light.
    ranks = np.searchsorted(np.sort(scene, axis=None), scene[rows, columns]) / scene.size
    cells = np.bincount(rows * 4 // height * 4 + columns * 4 // width, minlength=16)
    return bool(
        scene.var() > _LEAST_CONTRAST * noise
        and lengths.max() <= _LONGEST_TRACK_PX
        and ranks.mean() < _MOST_RANK + 2 / np.sqrt(12 * ranks.size)
        and cells.var() < _MOST_CLUSTERING * cells.mean() + np.square(cells.mean() / 3)
    )
