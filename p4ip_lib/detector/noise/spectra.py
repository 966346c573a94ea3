"""Measure the power spectrum of small windows at each brightness, avoiding the specimen.

Windows are sorted into bands by their means, and the flattest of each band are kept (as in
Ponomarenko et al., 2007). Where there are frames, the spectrum is of the difference of two, in
which a still specimen cancels. A taper keeps a window's edges from swamping its faint frequencies.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from p4ip_lib.arrays import Floats, spread
from p4ip_lib.detector.neighbours import local_mean

WIDTH = 16
CYCLES = np.arange(WIDTH // 2 + 1)
"""Power is measured at these frequencies along each axis, in cycles a window."""
RADIUS = np.hypot.outer(CYCLES, CYCLES)
WAVES_EACH = np.where(CYCLES % (WIDTH // 2), 2, 1)
"""A frequency has a sine and a cosine, but for the first and the last."""
_PLACES = np.arange(WIDTH) - (WIDTH - 1) / 2
TAPER = np.cos(np.pi * _PLACES / WIDTH) ** 2 / np.sqrt(3 / 8 * WIDTH)
_PHASES = 2 * np.pi * np.outer(CYCLES, _PLACES) / WIDTH
_WAVES = TAPER * np.concatenate([np.cos(_PHASES), np.sin(_PHASES)])

_BANDS, _MOST_IN_BAND, _FEWEST_IN_BAND, _MOST_WINDOWS = 20, 96, 6, 3072
_MOST_DIM = 256
_FEW_PIXELS = 1 << 17
"""In so few, the windows overlap more, to make up for what the taper hides."""
_PRECISION = 1e-12
"""Of the values: the noise that is allowed to an image with none, such as a ramp."""
_MOST_MISSING = 0.03
"""The share of a window that may be filled in, which takes as much from its noise."""
_FLAT = 3.0
"""Times the structure of a band's flattest windows: noise alone seldom has more."""


@dataclass(frozen=True)
class Spectra:
    """A row for each band of brightness, darkest first."""

    means: Floats
    power: Floats
    """(bands, 9, 9). White noise has its variance at every frequency."""
    windows: Floats
    """How many independent ones were averaged."""
    dark_skews: Floats
    """The third central moment in each flat window of the darkest band."""
    dim: Floats
    """Some windows from the darker half of all, (windows, Y, X)."""
    window_means: Floats
    mean_share: float
    """The variance of a window's mean, over the noise's power at low frequencies."""
    paired: bool
    """Whether the noise is the difference of two frames."""

    def true_means(self, low_power: Floats) -> Floats:
        """Return each band's brightness, without the noise that sorted its windows into it.

        This is Tweedie's formula, for a density of the means that is smoothed by half their error.
        Single frames restore worse with it (`benchmarks.quality.detector_faults`), and are left.
        """
        if not self.paired:
            return self.means
        apart = self.window_means - self.means[:, None]
        near = np.exp(-2 * apart**2 / (self.mean_share * low_power[:, None]))
        shifts = 4 * (near * apart).sum(axis=1) / (near.sum(axis=1) + 1)
        return np.asarray(np.maximum.accumulate(self.means + shifts))


def measure_spectra(planes: Sequence[Floats]) -> Spectra | None:
    """Measure frames, or pairs of frames, (frames, Y, X). `None` if they are too small or even."""
    stride = WIDTH // (2 if sum(each[0].size for each in planes) > _FEW_PIXELS else 4)
    windows = cut_windows(planes, WIDTH, stride, _MOST_WINDOWS)
    if len(windows) < _FEWEST_IN_BAND:
        return None
    # Weighted as the noise is, the mean follows the variance however unevenly a window is lit.
    means = np.einsum("nfyx,yx->n", windows, np.outer(TAPER, TAPER) ** 2) / windows.shape[1]
    bands: list[tuple[float, Floats, float]] = []
    for members in _by_brightness(means):
        chosen = members[spread(members.size, _MOST_IN_BAND)]
        power = _periodograms(noise_of(windows[chosen]))
        flat = _flattest(power)
        if not bands:
            dark = windows[chosen[np.unique(flat)]].astype(np.float64)
            dark -= dark.mean(axis=(2, 3), keepdims=True)
        spectrum = power[flat, np.arange(4)].mean(axis=0).sum(axis=0) / _WHITE
        independent = min(members.size / chosen.size * (2 * stride / WIDTH) ** 2, 1)
        bands.append((means[chosen[flat]].mean(), spectrum, independent * len(flat)))
    levels, spectra, counts = map(np.array, zip(*bands, strict=True))
    spectra += (_PRECISION * np.abs(windows[0]).max().astype(float)) ** 2
    darker = np.flatnonzero(means <= np.median(means))
    dim = windows[darker[spread(darker.size, _MOST_DIM)], 0]
    skews, share = (dark * dark * dark).mean(axis=(1, 2, 3)), np.sum(TAPER**4) ** 2 / len(dark[0])
    return Spectra(levels, spectra, counts, skews, dim, means, float(share), windows.shape[1] == 2)


def cut_windows(planes: Sequence[Floats], width: int, stride: int, most: int) -> Floats:
    """Return evenly spread windows that hold noise, with no NaN: (windows, frames, Y, X)."""
    parts = []
    for frames in planes:
        if min(frames.shape[1:]) < width:  # a strip's lines are folded into windows
            lines = frames if frames.shape[2] >= frames.shape[1] else frames.swapaxes(1, 2)
            lines = lines.reshape(len(frames), -1)[:, : lines[0].size // width**2 * width**2]
            views = lines.reshape(len(frames), 1, lines.shape[1] // width**2, width, width)
        else:
            views = sliding_window_view(frames, (width, width), (1, 2))[:, ::stride, ::stride]
        count = views.shape[1] * views.shape[2]
        # The golden ratio spreads them along both axes, whatever the length of a row.
        order = np.arange(min(count, -(-most // len(planes))))
        chosen = order if order.size == count else (order * 0.6180339887 % 1 * count).astype(int)
        parts.append(views.transpose(1, 2, 0, 3, 4)[np.divmod(chosen, max(views.shape[2], 1))])
    windows = np.concatenate(parts)
    missing = np.isnan(windows).mean(axis=(1, 2, 3))
    mended = (missing > 0) & (missing < _MOST_MISSING)
    windows[mended] = np.where(
        np.isnan(windows[mended]), local_mean(windows[mended]), windows[mended]
    )
    # The taper would distort the spectrum of lone photons at the edge of an empty window.
    centres = noise_of(windows[..., width // 4 : -width // 4, width // 4 : -width // 4])
    varied = (centres != centres[:, :1, :1]).any(axis=(1, 2))
    return np.asarray(windows[varied & (missing < _MOST_MISSING)])


def noise_of(windows: Floats) -> Floats:
    """Reduce (windows, frames, ...) to the one frame, or to a difference with the same noise."""
    return windows[:, 0] if windows.shape[1] == 1 else (windows[:, 1] - windows[:, 0]) / 2**0.5


def _by_brightness(means: Floats) -> list[NDArray[np.intp]]:
    """Return the indices in each band: even on a square-root scale, and none too small."""
    order = np.argsort(means, kind="stable")
    low, high = means[order[[0, -_FEWEST_IN_BAND]]]
    edges = low + (high - low) * np.linspace(0, 1, _BANDS + 1)[1:] ** 2
    fewest, cuts = np.clip(means.size // 64, _FEWEST_IN_BAND, 2 * _FEWEST_IN_BAND), [0]
    for cut in np.searchsorted(means[order], edges, side="right"):
        if min(cut - cuts[-1], means.size - cut) >= fewest:
            cuts.append(int(cut))
    return np.split(order, cuts[1:])


def _flattest(power: Floats) -> NDArray[np.intp]:
    """Choose windows for each of the four symmetries, (windows, 4).

    Noise is independent between the symmetries, and a specimen is not. Choosing the windows for
    each by the other three thus avoids the specimen, without favouring quiet noise.
    """
    middle = power[..., (RADIUS > 1.2) & (RADIUS < 5.5)]
    typical = np.median(middle.sum(axis=1), axis=0)
    own = (middle / np.maximum(typical, 1e-12 * typical.max() + 1e-300)).sum(axis=2)
    structure = np.maximum(own.sum(axis=1, keepdims=True) - own, own / 2)
    ranked = np.sort(structure, axis=0).mean(axis=1)
    keep = max(int((ranked <= _FLAT * ranked[ranked.size // 16]).sum()), 3)
    return np.argsort(structure, axis=0, kind="stable")[:keep]


def _periodograms(windows: Floats) -> Floats:
    """Return the power (windows, 4, 9, 9), split by being even or odd along each axis."""
    # A level and a slope are the specimen's, and would leak into every frequency.
    tilt = _PLACES / np.linalg.norm(TAPER * _PLACES)
    terms = np.array(np.broadcast_arrays(1.0, tilt[:, None], tilt)).reshape(3, -1)
    pixels = windows.reshape(len(windows), -1)
    rest = pixels - pixels @ (terms * np.outer(TAPER, TAPER).ravel() ** 2).T @ terms
    waves = _WAVES @ rest.reshape(windows.shape) @ _WAVES.T
    by_symmetry = waves.reshape(-1, 2, CYCLES.size, 2, CYCLES.size).swapaxes(2, 3)
    return np.asarray(np.square(by_symmetry).reshape(-1, 4, *RADIUS.shape))


_WHITE = _periodograms(np.eye(WIDTH**2).reshape(-1, WIDTH, WIDTH)).sum(axis=(0, 1)) + 1e-30
"""What is left of white noise at each frequency."""
