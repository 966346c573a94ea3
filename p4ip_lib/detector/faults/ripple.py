"""Periodic pick-up: a wave of one frequency across the whole frame, in a phase of its own.

It is a single point in a frame's spectrum. So is a grating, but that is light, and has shot noise.
"""

import numpy as np
from numpy.typing import NDArray

from p4ip_lib.arrays import Floats
from p4ip_lib.detector.faults.offsets import is_artefact
from p4ip_lib.filters import blur

Frequency = tuple[float, float]
"""Cycles a pixel along Y and along X."""
Waves = NDArray[np.complexfloating]

_MOST_TRIED = 8
_SCENE_PX = 4.0
_MOST_LEAN = 0.08
"""The share by which pick-up may be higher on the specimen, and lower beside it."""
_FEWEST_CYCLES = 3.0
"""Across the frame. Anything slower is shading."""
_PEAK_POWER = 28.0
"""Times the power around it, without its three highest values, among which a slow wave's mirror
image lies. Noise reaches this at one frequency in ten million."""
_LEAST_SHARE = 5e-4
"""Of the squared difference between neighbours. A fainter wave does no harm."""
_AROUND = np.r_[-10:-2, 3:11]
"""The frequencies, in cycles a frame from a peak, that show what lies beneath it."""
_CANDIDATES = 80


def find_ripples(runs: Floats) -> tuple[tuple[float, float, float], ...]:
    """Return each frequency and amplitude in runs of one or two frames, (runs, frames, Y, X).

    A wave must be as high in the dark as in the bright. One whose phase jumps between frames, as
    hardly any specimen's does, is presumed to be pick-up.
    """
    planes = runs.reshape(-1, *runs.shape[2:])
    found, tried = [], [(0.0, 0.0)]
    while len(tried) <= _MOST_TRIED:
        # The specimen cancels between frames, and hides no wave there.
        peak = _highest_peak(planes[1::2] - planes[::2], tried) if runs.shape[1] > 1 else None
        if not (peak := peak or _highest_peak(planes, tried)):
            break
        tried.append(peak)
        heights = _amplitudes(planes, peak)
        wave = sum(down * along for down, along in _factors(heights, peak, planes.shape))
        assert isinstance(wave, np.ndarray)
        if np.square(wave).mean() < _LEAST_SHARE * np.square(np.diff(planes[0])).mean():
            break
        pairs = heights.reshape(runs.shape[:2])
        jumps = np.abs(pairs[:, -1] - pairs[:, 0]).mean() > 0.5 * np.abs(pairs).mean()
        if _is_even(wave, planes) and is_artefact(wave, planes, jumps):
            found.append((*peak, float(np.sqrt(np.mean(np.abs(heights) ** 2)))))
            planes = planes - wave
    return tuple(found)


def ripple_factors(frames: Floats, frequency: Frequency) -> list[tuple[Floats, Floats]]:
    """Estimate the wave in consecutive frames, as a sum of products of a column and a row.

    The specimen's own power at that frequency is read from the frequencies beside it, and stays.
    """
    (fy, fx), heights = frequency, _amplitudes(frames, frequency)
    still = frames.mean(axis=0, keepdims=True)
    beside = [_amplitudes(still, (fy, fx + n / frames.shape[2])) for n in (-3, -2, 2, 3)]
    share = min(np.mean(np.abs(beside) ** 2) / (abs(heights.mean()) ** 2 + 1e-300), 1)
    return _factors(heights - share * heights.mean(), frequency, frames.shape)


def _is_even(wave: Floats, planes: Floats) -> bool:
    """Tell whether a wave is as high in the darker half of the scene as in the brighter one."""
    rest = planes - wave
    scene = blur(rest.mean(axis=0), _SCENE_PX)
    pulls = (
        (rest - scene) * np.where(scene > np.median(scene), wave, -wave) / np.square(wave).mean()
    )
    error = pulls.std() / np.sqrt(pulls.size)
    return bool(abs(pulls.mean()) < _MOST_LEAN + 2 * error < 4 * _MOST_LEAN)


def _waves(frequency: Frequency, shape: tuple[int, ...]) -> list[Waves]:
    return [
        np.exp(2j * np.pi * f * np.arange(n)) for f, n in zip(frequency, shape[1:], strict=True)
    ]


def _amplitudes(planes: Floats, frequency: Frequency) -> Waves:
    """Return the wave's complex amplitude in each plane."""
    down, along = _waves(frequency, planes.shape)
    # Unlike a matrix product, this sums in one order however many threads there are.
    rows = np.array([np.einsum("yx,x->y", plane - plane.mean(), along.conj()) for plane in planes])
    # A wave that alternates from pixel to pixel is its own mirror image.
    halves = 2 if np.any(np.multiply(frequency, 2) % 1) else 1
    return np.asarray(halves * (rows * down.conj()).mean(axis=1) / along.size)


def _factors(
    heights: Waves, frequency: Frequency, shape: tuple[int, ...]
) -> list[tuple[Floats, Floats]]:
    down, along = _waves(frequency, shape)
    down = np.outer(heights, down)[..., None]
    return [(down.real, along.real), (down.imag, -along.imag)]


def _highest_peak(planes: Floats, tried: list[Frequency]) -> Frequency | None:
    """Return the strongest frequency that stands above those around it, if there is a new one."""
    from scipy import fft, ndimage

    sides = np.array(planes.shape[1:])
    window = np.outer(*(np.hanning(n + 1)[:-1] for n in sides)).astype(np.float32)
    power = np.sum(
        [np.abs(fft.fft2((each - each.mean()) * window)) ** 2 for each in planes], axis=0
    )
    power += np.float32(1e-9 * power.max() + 1e-30)
    logs = np.log(power)
    heights = logs - ndimage.uniform_filter(logs, 9, mode="wrap")
    places = np.argpartition(heights, -_CANDIDATES, axis=None)[-_CANDIDATES:]
    peaks = np.transpose(np.unravel_index(places, power.shape))

    def beside(steps: NDArray[np.intp], direction: tuple[int, int]) -> Floats:
        return np.asarray(power[*((peaks[:, None] + np.outer(steps, direction)) % sides).T])

    # A ridge is no peak: it comes from an edge, from a fibre or from the offsets of rows.
    lines = [beside(_AROUND, direction) for direction in ((0, 1), (1, 0), (1, 1), (1, -1))]
    clear = power.flat[places] > _PEAK_POWER * np.sort(lines, axis=1)[:, :-3].mean(axis=1).max(
        axis=0
    )
    for old in (*tried, *np.negative(tried)):
        clear &= (abs((peaks / sides - old + 0.5) % 1 - 0.5) * sides >= _FEWEST_CYCLES).any(axis=1)
    if not clear.any():
        return None
    best = np.argmax(power.flat[places] * clear)
    # Under this window, three amplitudes give a wave's frequency exactly.
    low, top, high = np.sqrt([beside(np.arange(-1, 2), d)[:, best] for d in ((1, 0), (0, 1))]).T
    exact = ((peaks[best] + 2 * (high - low) / (low + 2 * top + high)) / sides + 0.5) % 1 - 0.5
    mirror = np.round(2 * exact) / 2
    fy, fx = (mirror if (abs(exact - mirror) * sides < 0.4).all() else exact).tolist()
    return fy, fx
