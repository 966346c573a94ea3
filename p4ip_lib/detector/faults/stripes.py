"""Offsets that a whole row shares. Columns are the rows of the transposed planes.

A row is cut into segments. What all of them have in common is the offset, and how they differ
shows how much of that may be the specimen instead. Offsets are independent from row to row, so
their spectrum is flat; the stripes of a specimen have a period, and shot noise.
"""

from collections.abc import Callable

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.detector.faults.shot_noise import shot_noise_of

Spread = tuple[float, float]
"""Standard deviations of the offsets that change with every frame, and of those that stay."""

_SEGMENT_PX = 16
_MOST_SEGMENTS = 32
_KEPT_SHARE, _KEPT_MEAN = 0.8, 0.4377
"""The smallest 80% of squared normal deviates have this mean."""
_LOG_RATIO_ERROR = 3.5
"""Over the root of the number of rows, the standard error of the log of two such means' ratio."""
_SURE_SIGMAS = 3.5
_MOST_TAIL = 1.6
"""The mean square over that of the smallest 80%, scaled to one for normal deviates."""
_FINE_CYCLES = 0.15
_LEAST_RATIO = 1.7
"""Offsets that raise the variance of a row's mean by less than this factor do no harm."""
_NEAR_FREQUENCIES = (5, 15)
"""Powers are averaged over this many frequencies along time and down the rows."""
_PEAK_POWER, _BAND_POWER = 16.0, 4.0
"""Times the power of the offsets, at one frequency and over five: more is the specimen's."""
_LARGEST_SIGMAS = 4.5
_LEAST_REMOVED = 0.6


def find_stripes(runs: Floats) -> Spread | None:
    """Measure the rows' offsets in runs of one or two frames, (runs, frames, Y, X)."""
    means = _segment_means(runs)
    planes = means.reshape(-1, *means.shape[2:])
    if runs.shape[1] > 1:
        changes = np.diff(means, axis=1)[:, 0] / 2**0.5
        changing = _common_variance(changes, lambda values: float(np.square(values).mean()))
        fixed = _common_variance(planes.mean(axis=0)[None]) - changing / len(planes)
        fixed = fixed if fixed > changing / len(planes) else 0.0
    else:
        # Planes that are not frames of a movie are cleaned one at a time.
        changing, fixed = _common_variance(planes), 0.0
    if not (changing or fixed):
        return None
    spread, frames = (changing**0.5, fixed**0.5), runs.reshape(-1, *runs.shape[2:])
    groups = [frames] if runs.shape[1] > 1 else runs
    offsets = np.concatenate([row_offsets(group, spread) for group in groups])
    # Where the filter leaves most of the pattern, it has a period, which offsets have not.
    if offsets.std() < _LEAST_REMOVED * np.hypot(*spread):
        return None
    noise = shot_noise_of(offsets[..., None], frames)
    if noise.is_added:
        return spread
    # Bright light hides its shot noise. But its stripes have edges, which random offsets lack.
    bends = np.diff(np.median(planes, axis=2), 2, axis=1)
    random = np.square(bends).mean() < _MOST_TAIL * _typical_square(bends)
    return spread if random and (noise.is_multiplied or not noise.has_more_than(0)) else None


def row_offsets(frames: Floats, spread: Spread) -> Floats:
    """Estimate each row's offset in consecutive frames, (frames, Y), by a Wiener filter."""
    from scipy import fft, ndimage

    def averaged(power: Floats, widths: tuple[int, int]) -> Floats:
        """The still scene, at the first frequency in time, is unlike what changes."""
        parts = (power[:1], power[1:])
        return np.concatenate([ndimage.uniform_filter(p, widths, axes=(0, 1)) for p in parts])

    spectra = fft.dctn(_segment_means(frames), axes=(0, 1), norm="ortho")
    expected = np.full((len(frames), 1), spread[0] ** 2)
    expected[0] += len(frames) * spread[1] ** 2
    apart = averaged(np.square(spectra - np.median(spectra, 2, keepdims=True)), _NEAR_FREQUENCIES)
    # Segments that hold little of the specimen count the most.
    trust = 1 / np.maximum(apart, 0.3 * np.median(apart, 2, keepdims=True) + 1e-6 * expected.max())
    common, doubt = (spectra * trust).sum(axis=2) / trust.sum(axis=2), 1 / trust.sum(axis=2)
    usual, power = expected + doubt, np.square(common)
    band = averaged(power, (1, 5))
    usual = np.where(band > _BAND_POWER * usual, band, usual)
    shares = expected / np.where(power > _PEAK_POWER * usual, power, usual)
    shares[0, 0] = 0  # the sum stays
    limit = _LARGEST_SIGMAS * np.hypot(*spread)
    offsets = fft.idctn(common * shares, norm="ortho")
    # A line that is far brighter than the others and stays is the specimen's.
    still = offsets.mean(axis=0)
    offsets += np.clip(still, -limit, limit) - still
    return np.asarray(offsets - offsets.mean(), np.float32)


def _segment_means(planes: Floats) -> Floats:
    width = planes.shape[-1]
    edges = np.linspace(0, width, np.clip(width // _SEGMENT_PX, 4, _MOST_SEGMENTS) + 1).astype(int)
    return np.asarray(np.add.reduceat(planes, edges[:-1], -1, np.float64) / np.diff(edges))


def _typical_square(values: Floats) -> float:
    squares = np.sort(np.square(values), axis=None)
    return float(squares[: int(_KEPT_SHARE * squares.size)].mean()) / _KEPT_MEAN


def _common_variance(means: Floats, square: Callable[[Floats], float] = _typical_square) -> float:
    """Return the variance that all parts of a row share, or zero if chance explains it.

    It must show at the ends as in the middle, which an object does not. By its typical `square`,
    it must also show in most rows, unlike an edge, and at most frequencies, unlike a grating.
    """
    bends = np.diff(means, 2, axis=1) / 6**0.5
    apart = np.square(bends - np.median(bends, axis=2, keepdims=True)).mean(axis=(0, 1))
    trust = 1 / np.maximum(apart, 0.3 * np.median(apart) + 1e-30)
    place = (np.arange(trust.size) + 0.5) / trust.size
    least = max(_LEAST_RATIO, np.exp(_SURE_SIGMAS * _LOG_RATIO_ERROR / np.sqrt(bends[..., 0].size)))
    found = []
    for half in (place < 0.5, abs(place - 0.5) < 0.25):
        one, other = (np.average(bends[..., part], 2, trust[part]) for part in (half, ~half))
        rows = np.stack([one + other, one - other]) / 2
        for view in (rows, _fine_waves(rows)):
            together, opposed = (square(each) for each in view)
            if not together > least * opposed:
                return 0.0
            found.append(together - opposed)
    return min(found[:2])


def _fine_waves(bends: Floats) -> Floats:
    """Transform second differences, so that white noise has its variance at every frequency."""
    window, cycles = np.hanning(bends.shape[-1]), np.fft.rfftfreq(bends.shape[-1])
    fine = cycles > _FINE_CYCLES
    response = np.square(2 * np.sin(np.pi * cycles[fine])) * np.sqrt(np.square(window).sum() / 12)
    waves = np.fft.rfft(bends * window)[..., fine] / response
    return np.concatenate([waves.real, waves.imag], axis=-1)
