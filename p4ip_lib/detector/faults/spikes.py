"""Sharp outliers strewn over the image: bit errors, switching pixels, cosmic rays.

Optics spread every point of light over its neighbours, and a PMT's tall pulses gather where the
specimen is bright. Spikes do neither. In a movie or a stack, a spike stands out from the planes
before and after it, and may be a thin track. In a single plane, it has only its neighbours.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from p4ip_lib.arrays import Floats
from p4ip_lib.detector.model import Detector
from p4ip_lib.detector.neighbours import filled, ring
from p4ip_lib.filters import blur

Places = tuple[NDArray[np.intp], ...]

FEWEST_FRAMES = 3
_SPIKE_SIGMAS, _LEAST_SIGMAS = 5.0, 3.0
"""To show that there are spikes, and the least to be replaced as one once they are common."""
REACH_PX = 5
_PAIR_NOISE = 2**0.5
"""Of the difference between two pixels, over that of one."""
_LONE_RATIO = 1.5
"""A lone pixel stands this many times as far from its neighbours as they do from each other."""
_TRACK_PX, _TRACK_RATIO, _MOST_TRACKS = (3, 32), 2.0, 3e-3
"""In one plane: a track's length, its height over a spike's least, and its share of the pixels."""
_GLARING_RATIO = 10.0
_LIKE_HEIGHTS = 0.25
"""Between the quartiles, over the median. A PMT's pulses differ by more."""
_CLEAR_RATIO = 1.2
"""Of the threshold. The tail of noise that is stronger than the model says piles up below this."""
_FEWEST_IN_MOVIE, _FEWEST_IN_PLANE = 3, 10
_LEAST_HARM = 0.01
"""The spikes' squared heights, as a share of the noise's."""
_MOST_ON_FLOOR = 0.25
"""With more of its pixels at the lowest value, an analogue detector shows single photons."""
_MOST_SPILL, _SHARP_SPILL = 0.04, 0.2
"""The share of its height that reaches a spike's lowest neighbour: on average, and for each one.
A PSF of σ = 0.6 px has twice that average."""
_MOST_FLANK = 0.4
"""Of its height, two pixels to either side of a track."""
_LOWEST_OF_FOUR = 1.03
"""Standard deviations by which noise lowers the least of four neighbours."""
_MOST_RANK = 0.55
_MOST_CLUSTERING = 2.5
"""Variance over mean of their number in each sixteenth of the plane; one by chance."""
_AXES, _DIAGONALS = ((0, 2), (4, 2), (2, 0), (2, 4)), ((0, 0), (0, 4), (4, 0), (4, 4))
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
    """The share of each one's height that its lowest neighbour has, apart from noise."""

    def __getitem__(self, chosen: NDArray[np.bool_]) -> "_Outliers":
        rest = (self.expected, self.heights, self.spills)
        return _Outliers(tuple(each[chosen] for each in self.places), *(a[chosen] for a in rest))


def series_axis(shape: tuple[int, ...]) -> int | None:
    """Return the axis of a T, C, Z, Y, X stack along which planes can be compared, if any."""
    return next((axis for axis in (0, 2) if shape[axis] >= FEWEST_FRAMES), None)


def without_spikes(planes: Floats, detector: Detector, movie: bool) -> Floats:
    """Replace each spike of (planes, Y, X). In a `movie`, they are consecutive planes."""
    if movie:
        last = len(planes) - 1
        before, after = np.r_[2, :last], np.r_[1 : last + 1, last - 2]
        found = _brief(planes, planes[before], planes[after], detector)
        return _replaced(planes, found[found.spills < _SHARP_SPILL])
    # The commoner spikes are, the lower a pixel need stand to be likelier a spike than noise.
    sigmas = np.sqrt(-2 * np.log(detector.spike_share)).clip(_LEAST_SIGMAS, _SPIKE_SIGMAS)
    found = _thin(planes, detector)
    planes = _replaced(planes, found[found.spills < _SHARP_SPILL / 2])
    found = _lone(planes, detector, sigmas)
    return _replaced(planes, found[found.spills < _SHARP_SPILL + _LOWEST_OF_FOUR / sigmas])


def track_share(planes: Floats, detector: Detector) -> float:
    """Return the share of (planes, Y, X) in short tracks with edges that optics cannot draw."""
    found = _thin(planes, detector)
    if found.heights.size < _TRACK_PX[0]:
        return 0.0
    from scipy import ndimage

    marks = np.zeros(planes.shape, bool)
    marks[found.places] = True
    labels = ndimage.label(marks, np.pad(np.ones((1, 3, 3)), ((1, 1), (0, 0), (0, 0))))[0]
    longest = np.bincount(labels[found.places]).max()
    sharp = np.average(found.spills, weights=np.square(found.heights)) < _MOST_SPILL
    share = found.heights.size / planes.size
    short = _TRACK_PX[0] <= longest <= _TRACK_PX[1]
    return share if sharp and short and share < _MOST_TRACKS else 0.0


def _replaced(planes: Floats, found: _Outliers) -> Floats:
    cleaned = planes.copy()
    cleaned[found.places] = found.expected
    return cleaned


def beneath_spikes(plane: Floats, detector: Detector) -> Detector:
    """Return a rough detector if spikes of one height are so dense that they passed for noise."""
    noise = float(np.median(np.abs(np.diff(plane)))) if plane.shape[1] > 2 else 0.0
    if not 0 < (2 * noise) ** 2 < detector.variance(plane.mean(dtype=np.float64)):
        return detector
    heights = plane[:, 1:-1] - np.maximum(plane[:, 2:], plane[:, :-2])
    tall = heights[heights > _GLARING_RATIO * noise]
    if tall.size < _FEWEST_IN_PLANE:
        return detector
    low, typical, high = np.quantile(tall, [0.25, 0.5, 0.75])
    offset = float(np.median(plane)) - 4 * noise
    rough = replace(detector, gain=noise / 4, offset=offset, read_noise=0.0)
    return rough if high - low < _LIKE_HEIGHTS * typical else detector


def spike_share(runs: Floats, detector: Detector, movie: bool) -> float:
    """Return the share of spikes in runs of one or two frames, (runs, frames, Y, X), or zero."""
    planes = runs.reshape(-1, *runs.shape[2:])
    if movie:
        others = runs[:, ::-1].reshape(planes.shape)
        found = _brief(planes, others, others, detector, _PAIR_NOISE)
        # Of a pair of frames, the one with the spike is the further from the pixel's neighbours.
        around = np.median(_two_away(planes, found.places), axis=0)
        found = found[np.abs(planes[found.places] - around) > np.abs(found.expected - around)]
    else:
        found = _lone(planes, detector)
    energy = np.square(found.heights, dtype=np.float64)
    fewest = _FEWEST_IN_MOVIE if movie else _FEWEST_IN_PLANE
    if energy.size < fewest:
        return 0.0
    cleaned = _replaced(planes, found)
    if np.mean(cleaned == cleaned.min()) > _MOST_ON_FLOOR and detector.confidence != "high":
        return 0.0
    # The model may be wrong, so they must also stand clear of the scatter that there is.
    least = _least_height(found.heights > 0, found.expected, detector)
    scatter = np.abs(np.diff(cleaned, append=cleaned[..., -2:-1]))
    nearby = np.average(np.nan_to_num(scatter[found.places]), weights=np.sqrt(energy))
    usual = _SPIKE_SIGMAS * max(np.nanmedian(scatter[:, ::4]), nearby)
    clear = np.abs(found.heights) > np.maximum(_CLEAR_RATIO * least, usual)
    spiky = (
        clear.sum() >= fewest
        and np.average(clear, weights=energy) > 0.5
        and energy.sum() > _LEAST_HARM * np.nansum(detector.variance(cleaned))
        and np.average(found.spills, weights=energy) < _MOST_SPILL
    )
    return energy.size / planes.size if spiky and _are_strewn(found.places, cleaned) else 0.0


def count_glaring(planes: Floats, detector: Detector) -> int:
    """Count the lone pixels that outshine their neighbours many times over."""
    noise = _SPIKE_SIGMAS * (detector.gain + detector.read_noise)
    light = planes[:, 1:-1, 1:-1]
    at = np.unravel_index(
        np.flatnonzero(light > detector.offset + _GLARING_RATIO * noise), light.shape
    )
    beside = [planes[at[0], at[1] + y, at[2] + x] for y, x in ((0, 1), (1, 0), (1, 2), (2, 1))]
    around = np.abs(np.median(beside, axis=0) - detector.offset)
    return int(np.count_nonzero(light[at] - detector.offset > _GLARING_RATIO * (around + noise)))


def _brief(
    planes: Floats, before: Floats, after: Floats, detector: Detector, noise: float = 1.0
) -> _Outliers:
    """Find the pixels that lie far above, or far below, both of two other frames."""
    nearest = np.clip(planes, np.fmin(before, after), np.fmax(before, after))
    least = _least_height(np.False_, np.minimum(planes, nearest), detector)
    places = np.nonzero(np.abs(planes - nearest) > least)
    gaps = planes[places] - nearest[places]
    far = np.abs(gaps) > noise * _least_height(gaps > 0, nearest[places], detector)
    places = tuple(each[far] for each in places)
    expected = np.fmin(before, after) / 2 + np.fmax(before, after) / 2
    changes = ring(planes - expected)
    beside = np.array([changes[side][places] for side in (1, 3, 4, 6)])
    found = _outliers(planes, places, expected[places], beside, detector, _PAIR_NOISE)
    # An edge that moves changes a thin line of pixels too, but has its like on one side.
    sides = _two_away(planes, places)
    flanks = np.fmax.reduce(((sides - found.expected) / found.heights).reshape(2, 2, -1), axis=1)
    return replace(found, spills=np.where(flanks.min(axis=0) > _MOST_FLANK, 1, found.spills))


def _two_away(planes: Floats, places: Places, steps: tuple[tuple[int, int], ...] = _AXES) -> Floats:
    """Return the values two pixels from each place: by default above, below, left and right."""
    wide, (plane, row, column) = np.pad(planes, ((0, 0), (2, 2), (2, 2)), "reflect"), places
    return np.array([wide[plane, row + a, column + b] for a, b in steps])


def _lone(planes: Floats, detector: Detector, sigmas: float = _SPIKE_SIGMAS) -> _Outliers:
    """Find the pixels that lie far from their neighbours. A line is no spike."""
    neighbours = ring(planes)
    nearest = np.clip(planes, *(f(neighbours[1], neighbours[6]) for f in (np.fmin, np.fmax)))
    least = _least_height(np.False_, np.minimum(planes, nearest), detector, sigmas) / np.sqrt(2)
    places = np.nonzero(np.abs(planes - nearest) > least)
    around = np.sort([each[places] for each in neighbours], axis=0)
    median = (around[3] + around[4]) / 2
    heights = planes[places] - median
    lone = np.abs(heights) > _least_height(heights > 0, median, detector, sigmas)
    lone &= np.abs(heights) > _LONE_RATIO * (around[6] - around[1])
    places = tuple(each[lone] for each in places)
    corners = np.median([neighbours[corner][places] for corner in (0, 2, 5, 7)], axis=0)
    beside = np.array([neighbours[side][places] for side in (1, 3, 4, 6)]) - corners
    return _outliers(planes, places, median[lone], beside, detector, 1.0)


def _thin(planes: Floats, detector: Detector) -> _Outliers:
    """Find the pixels far above most of their neighbours, and how they fall off to both sides."""
    neighbours = ring(planes)
    flanks = np.fmin(np.fmax(neighbours[1], neighbours[6]), np.fmax(neighbours[3], neighbours[4]))
    places = np.nonzero(planes - flanks > _least_height(np.True_, flanks, detector))
    median = np.median(_two_away(planes, places, _AXES + _DIAGONALS), axis=0)
    heights, noise = planes[places] - median, np.sqrt(detector.variance(median))
    spills = (flanks[places] - median - noise / 2) / np.maximum(heights, 1e-30)
    tall = heights > _TRACK_RATIO * _least_height(np.True_, median, detector)
    return _Outliers(places, median, heights, spills)[tall]


def _outliers(
    planes: Floats,
    places: Places,
    expected: Floats,
    beside: Floats,
    detector: Detector,
    noise: float,
) -> _Outliers:
    """`beside` is how far each one's four neighbours stand out, with `noise` times a pixel's."""
    heights = planes[places] - expected
    lowest = np.fmin.reduce(beside * np.sign(heights), axis=0)
    lowest += _LOWEST_OF_FOUR * noise * np.sqrt(detector.variance(expected))
    return _Outliers(places, expected, heights, np.nan_to_num(lowest / np.abs(heights)))


def _least_height(
    upwards: NDArray[np.bool_] | np.bool_,
    level: Floats,
    detector: Detector,
    sigmas: float = _SPIKE_SIGMAS,
) -> Floats:
    """Photon counts have a longer tail upwards than their variance says."""
    tail = detector.gain * sigmas**2 / _SPIKE_SIGMAS
    return np.asarray(sigmas * np.sqrt(detector.variance(level)) + tail * upwards)


def _are_strewn(places: Places, cleaned: Floats) -> bool:
    """Tell whether there is a scene without the spikes, and they take no notice of it."""
    count, height, width = cleaned.shape
    scene = blur(filled(cleaned).mean(axis=0), _SCENE_PX)
    noise = float(np.nanmean(np.square(np.diff(cleaned)))) / 2 / (4 * np.pi * _SCENE_PX**2 * count)
    # The pixels of one track count once.
    hits = np.ravel_multi_index((places[0], places[1] // 8, places[2] // 8), cleaned.shape)
    first = np.unique(hits, return_index=True)[1]
    rows, columns = places[1][first], places[2][first]
    # The rank of the brightness under a spike is one half on average, unless it is light.
    ranks = np.searchsorted(np.sort(scene, axis=None), scene[rows, columns]) / scene.size
    cells = np.bincount(rows * 4 // height * 4 + columns * 4 // width, minlength=16)
    return bool(
        scene.var() > _LEAST_CONTRAST * noise
        and np.count_nonzero(cells) >= _FEWEST_IN_MOVIE
        and ranks.mean() < _MOST_RANK + 2 / np.sqrt(12 * ranks.size)
        and cells.var() < _MOST_CLUSTERING * cells.mean() + np.square(cells.mean() / 3)
    )
