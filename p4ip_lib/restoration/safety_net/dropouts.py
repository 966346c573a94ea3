"""Find the frames of a movie in which the whole field went dark, as when a shutter sticks.

A specimen can blink, but not everywhere at once.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur

_WINDOW_FRAMES = 7
"""A frame is compared with the median of so many, so up to three in a row may be dark."""
_MOST_LEFT, _LOSS_SIGMAS = 0.2, 6.0
"""Of the picture. A flickering lamp leaves more."""
_SMOOTH_PX = 2.0
_LEAST_FIELD = 0.08
"""The share of the pixels over which the picture must spread. One spot may well go out."""


def dark_frames(movie: Floats, variance: float) -> NDArray[np.bool_]:
    """Mark the frames of (T, Y, X) that lack the picture and the light of those around them."""
    if len(movie) < _WINDOW_FRAMES:
        return np.zeros(len(movie), bool)
    picture = blur(movie.mean(axis=0), _SMOOTH_PX)
    light = float(picture.mean() - picture.min())
    picture -= picture.mean()
    picture /= np.float32(np.linalg.norm(picture) + 1e-30)
    if picture.size * _LEAST_FIELD * np.square(np.square(picture)).sum() > 1:
        return np.zeros(len(movie), bool)
    shown, means = np.einsum("tyx,yx->t", movie, picture), movie.mean(axis=(1, 2))
    usual = _running_median(shown)
    return np.asarray(
        (shown < _MOST_LEFT * usual)
        & (usual - shown > _LOSS_SIGMAS * variance**0.5)
        & (means < _running_median(means) - (1 - _MOST_LEFT) * light)
    )


def fill(movie: Floats, dark: NDArray[np.bool_]) -> None:
    """In place: replace each `dark` frame by the mean of the nearest lit ones."""
    lit = np.flatnonzero(~dark)
    for frame in np.flatnonzero(dark):
        after = int(np.searchsorted(lit, frame))
        movie[frame] = movie[lit[max(after - 1, 0) : after + 1]].mean(axis=0)


def _running_median(series: Floats) -> Floats:
    medians = np.median(sliding_window_view(series, _WINDOW_FRAMES), axis=1)
    return np.pad(medians, _WINDOW_FRAMES // 2, "edge")
