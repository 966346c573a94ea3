"""Offsets that the electronics add to each row, column or pixel.

An offset is *shared* by all parts of its row, or by all frames of its pixel, and is independent of
the next one, so its spectrum is flat. A specimen can be both, but then it carries shot noise.
Columns are the rows of the transposed planes.
"""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur
from p4ip_lib.photons.counts import Noise
from p4ip_lib.photons.shot_noise import NoisePicture
from p4ip_lib.priors.multiscale import MultiScale, Search

Spread = tuple[float, float]
"""Standard deviations of the offsets that change with every frame, and of those that stay."""

_SURE_SIGMAS = 3.0
_SCENE_PX = 2.0
_KEPT_SHARE, _KEPT_MEAN = 0.8, 0.4377
"""The smallest 80% of squared normal deviates have this mean."""
_CHANCE = 14.0
"""Over the root of the number of values, the log of a ratio of two such means that chance seldom
reaches: three and a half standard errors."""
_LEAST_IN_ROWS, _LEAST_IN_PIXELS = 1.7, 1.15
"""Offsets that raise the variance of a row's or a pixel's mean by less than this do no harm."""
_WHITE_RATIO = 4.0
"""Offsets have the same power at every scale. A specimen has far more at two pixels than at one."""
_LEAST_SHOWN = 0.36
"""Of the offsets' variance: what their estimate must hold, and what most rows must show."""
_MOST_TAIL = 1.6
"""The mean square over the typical one, which is one for normal deviates."""
_SEGMENT_PX, _MOST_SEGMENTS = 16, 32
_FINE_CYCLES = 0.15
_NEAR_FREQUENCIES = (5, 15)
"""Powers are averaged over this many frequencies along time and down the rows."""
_PEAK_POWER, _BAND_POWER = 16.0, 4.0
"""Times the power of the offsets, at one frequency and over five: more is the specimen's."""
_LARGEST_SIGMAS = 4.5
_SCALES = 3
_QUIETEST = 0.1
"""Of the mean noise. An area with none, such as a mask, is no perfect picture of the scene."""


def is_artefact(
    pattern: Floats, planes: Floats, presumed: bool, noise: Floats | None = None
) -> bool:
    """Tell whether a `pattern` in (planes, Y, X) is no light, by its shot noise.

    It must surely have less than light has, or more, as an uneven gain does. If it is `presumed`
    to be a fault, because hardly any specimen has its form, it need only not show any.
    `noise` is the planes without their fine detail; by default, without the pattern.
    """
    rest = planes - pattern
    scene = blur(rest.mean(axis=0), _SCENE_PX)
    detail = rest.mean(axis=0) - scene
    # Noise that is left in the scene dilutes its slope, so that light would seem to have too much.
    real = max(1 - detail.var() / (4 * np.pi * _SCENE_PX**2) / (scene.var() + 1e-30), 1e-3)
    gain = np.ptp(planes)  # too high to sway the regression, which must find it in the scene
    noise, pattern, scene, detail = (
        np.broadcast_to(each / gain, planes.shape)[:, None].astype(np.float32)
        for each in (rest if noise is None else noise, pattern, scene - scene.mean(), detail)
    )
    shot = NoisePicture.of(noise, np.ones_like(noise), Noise()).regressed(pattern, scene, detail)
    # Less than none means that the specimen's own detail has got into the noise's power.
    added = shot.lead(0.9) < -_SURE_SIGMAS < shot.lead(-0.3) and shot.lead(0.65) < -2
    multiplied = min(shot.lead(1.4 / real), shot.scene_sigmas) > _SURE_SIGMAS
    return added or multiplied or (presumed and shot.lead(0) < _SURE_SIGMAS)


def find_row_offsets(runs: Floats) -> Spread | None:
    """Measure the rows' offsets in runs of one or two frames, (runs, frames, Y, X)."""
    means, frames = _segment_means(runs), runs.reshape(-1, *runs.shape[2:])
    # Planes that are not frames of a movie are cleaned one at a time.
    changing, fixed, groups = _row_variance(means[:, 0]), 0.0, runs
    if runs.shape[1] > 1:
        changing, groups = _row_variance(means[:, 1] - means[:, 0]) / 2, frames[None]
        fixed = _row_variance(means.mean(axis=(0, 1))[None]) - changing / len(frames)
        fixed = fixed if fixed > changing / len(frames) else 0.0
    if not (changing or fixed):
        return None
    spread = (changing**0.5, fixed**0.5)
    offsets = np.concatenate([row_offsets(group, spread) for group in groups])
    bends = np.diff(np.median(means, axis=3), 2) / 6**0.5
    # What the filter leaves has a period, and what lasts in only a few rows is a line or an edge.
    lasting = fixed if runs.shape[1] > 1 else changing
    if (
        offsets.var() < _LEAST_SHOWN * (changing + fixed)
        or _typical_square(bends) < _LEAST_SHOWN * lasting
    ):
        return None
    # Bright light hides its shot noise. But its stripes have edges, which random offsets lack.
    random = bool(np.square(bends).mean() < _MOST_TAIL * _typical_square(bends))
    return spread if is_artefact(offsets[..., None], frames, random) else None


def find_pixel_offsets(frames: Floats) -> float:
    """Return the standard deviation of the pixels' own offsets in consecutive frames, or zero."""
    quarters = np.stack([part.mean(axis=0) for part in np.array_split(frames, 4)])
    halves = (quarters[::2] + quarters[1::2]) / 2
    fine, coarser, lasting = (
        _shared_variance(np.diff(np.diff(each, 2, axis=1), 2, axis=2) / 6, least)
        for each, least in (
            (halves, _LEAST_IN_PIXELS),
            (halves[:, ::2, ::2], 1),
            (quarters[::3], 1),
        )
    )
    # Noise that carries over from frame to frame does not last from the first to the last.
    if not coarser / _WHITE_RATIO < fine < 2 * lasting:
        return 0.0
    still = frames.mean(axis=0)
    cycles = np.hypot.outer(np.fft.fftfreq(len(still)), np.fft.rfftfreq(still.shape[1]))
    detail = np.fft.irfft2(np.fft.rfft2(still) * (cycles > 2 * _FINE_CYCLES), still.shape)
    limit = 2 * _typical_square(detail) ** 0.5  # anything sharper is the specimen's
    found = is_artefact(detail.clip(-limit, limit), frames, False, frames - still)
    return fine**0.5 if found else 0.0


def row_offsets(frames: Floats, spread: Spread) -> Floats:
    """Estimate each row's offset in consecutive frames, (frames, Y), by a Wiener filter.

    A row is cut into segments. How they differ shows how much of their mean may be the specimen.
    """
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


def pixel_offsets(frames: Floats, spread: float) -> Floats:
    """Estimate each pixel's offset: its share of what a denoiser takes from the frames' mean.

    The pixels' shot noise is a second picture of the scene, which has no offsets. It is averaged
    with the mean first, where it is precise enough to help.
    """
    still = (frames.mean(axis=0) - frames[0].mean()).astype(np.float32)
    noise = sum(np.square(b - a) for a, b in pairwise(frames)) / np.float32(2 * len(frames) - 2)
    level, usual = blur(still, 2 * _SCENE_PX), blur(noise, 2 * _SCENE_PX)
    gain = max(float(np.mean((level - level.mean()) * usual) / (level.var() + 1e-30)), 1e-30)
    variance = spread**2 + float(usual.mean()) / len(frames)
    # The variance of a mean of squared differences that share their frames.
    around = np.maximum(blur(noise, _SCENE_PX), _QUIETEST * usual.mean())
    doubt = 3 / (len(frames) - 1) * np.square(around, dtype=np.float64)
    weight = variance * gain**2 / (variance * gain**2 + doubt + 1e-300)
    joined = still + weight * ((noise - usual) / gain - (still - level))
    joined, sigma = joined.astype(np.float32), np.sqrt(variance * (1 - weight.mean()))
    offsets = still - MultiScale(joined, _SCALES, Search())(joined, float(sigma))
    return np.asarray((offsets - offsets.mean()) * (spread**2 / variance))


def _segment_means(planes: Floats) -> Floats:
    width = planes.shape[-1]
    edges = np.linspace(0, width, np.clip(width // _SEGMENT_PX, 4, _MOST_SEGMENTS) + 1).astype(int)
    return np.asarray(np.add.reduceat(planes, edges[:-1], -1, np.float64) / np.diff(edges))


def _row_variance(means: Floats) -> float:
    """Return the variance that a row's segments share, from their means, (planes, Y, segments).

    It must show at the ends as in the middle, unlike an object, and at most frequencies, unlike a
    grating.
    """
    bends = np.diff(means, 2, axis=1)
    window, cycles = np.hanning(bends.shape[1]), np.fft.rfftfreq(bends.shape[1])
    fine = cycles > _FINE_CYCLES
    response = np.square(2 * np.sin(np.pi * cycles[fine])) * np.sqrt(np.square(window).sum() / 2)
    waves = np.fft.rfft(bends.swapaxes(1, 2) * window)[..., fine] / response
    waves = np.concatenate([waves.real, waves.imag])
    apart = np.square(waves - np.median(waves, axis=1, keepdims=True)).mean(axis=(0, 2))
    trust = 1 / np.maximum(apart, 0.3 * np.median(apart) + 1e-30)
    place = (np.arange(trust.size) + 0.5) / trust.size
    return min(
        _shared_variance(
            [np.average(waves[:, p], 1, trust[p]) for p in (half, ~half)], _LEAST_IN_ROWS
        )
        for half in (place < 0.5, abs(place - 0.5) < 0.25)
    )


def _shared_variance(views: Iterable[Floats], least: float) -> float:
    """Return what most values of two views have in common, or zero if chance explains it."""
    one, other = views
    together, opposed = _typical_square(one + other) / 4, _typical_square(one - other) / 4
    sure = together > max(least, np.exp(_CHANCE / np.sqrt(one.size))) * opposed
    return (together - opposed) * bool(sure)


def _typical_square(values: Floats) -> float:
    squares = np.sort(np.square(values), axis=None)
    return float(squares[: int(_KEPT_SHARE * squares.size)].mean()) / _KEPT_MEAN
