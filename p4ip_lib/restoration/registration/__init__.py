"""Find the shifts of a movie of any length and size, in bounded memory.

A shift is how far the scene lies from its mean position, in pixels along Z, Y and X.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from math import prod

import numpy as np

from p4ip_lib.arrays import Box, Floats, Stack
from p4ip_lib.detector import Detector
from p4ip_lib.filters import blur, halve
from p4ip_lib.photons.counts import Counts
from p4ip_lib.restoration.channel import Channel, read_counts
from p4ip_lib.restoration.registration.matching import match
from p4ip_lib.threads import parallel_map
from p4ip_lib.tiling import LEAST_MOVIE_FRAMES

Reader = Callable[[Box], Counts]
"""Gives one channel's photons in a box of T, Z, Y and X."""

_LEAST_SIDE_PX = 32
_SIDES_PX = (128, 256, 512)
_REGION_VOXELS = (256**2, 512**2)
"""A smaller region has too short a reach, and a larger one takes too long."""
_ENOUGH_PHOTONS = 30_000
"""A region grows until a frame has this many photons: an error of a twentieth of a pixel."""
_MOST_PLANES = 32
_MOST_CHANNELS = 3
_SURVEY_FRAMES = 8
_SURVEY_SIDE_PX = 2048
_SURVEY_CELL_PX = 32
_WINDOW_FRAMES = (32, 256)
_WINDOW_VOXELS = 2**23
"""Halved voxels that a window may hold, over all its channels."""
_SHARED_FRAMES = 16
_LEAST_SHIFT_PX = 0.3
"""Motion that never exceeds this blurs nothing, and resampling would do more harm."""


def register(stack: Stack, detectors: Sequence[Detector]) -> Floats:
    """Each frame's shift along Z, Y and X. The channels share it.

    A movie that does not move, or whose photons cannot tell, gets zeros.
    """
    return join_windows(match_windows(stack, detectors), stack.shape[0])


def match_windows(
    stack: Stack, detectors: Sequence[Detector], choose: Callable[[int], range] = range
) -> dict[int, Floats]:
    """The shifts within overlapping windows of frames, by each window's first frame.

    `choose` is told how many windows there are, and names those to be matched.
    """
    frames, _, *volume = stack.shape
    shape = (frames, *volume)
    channels = [partial(read_counts, stack, i, Channel(each)) for i, each in enumerate(detectors)]
    if frames < LEAST_MOVIE_FRAMES or min(shape[2:]) < _LEAST_SIDE_PX:
        return {}
    chosen, region = _survey(channels, shape)
    voxels = len(chosen) * prod(part.stop - part.start for part in region) // 4
    windows = _windows(frames, int(np.clip(_WINDOW_VOXELS // voxels, *_WINDOW_FRAMES)))
    windows = [windows[number] for number in choose(len(windows))]
    found = parallel_map(lambda window: _window_shifts(chosen, window, region), windows)
    return {window.start: own for window, own in zip(windows, found, strict=True)}


def join_windows(found: Mapping[int, Floats], frames: int) -> Floats:
    """Each window has its own template. The frames that two share say how those lie."""
    shifts = np.zeros((frames, 3), np.float32)
    for start, own in sorted(found.items()):
        window, shared = shifts[start : start + len(own)], _SHARED_FRAMES if start else 0
        offset = np.median(window[:shared] - own[:shared], axis=0) if shared else 0
        window[shared // 2 :] = own[shared // 2 :] + offset
    return np.asarray(np.round(shifts - shifts.mean(axis=0), 3) + 0, np.float32)  # without −0


def _windows(frames: int, most: int) -> list[slice]:
    count = max(-(-(frames - _SHARED_FRAMES) // (most - _SHARED_FRAMES)), 1)
    starts = [index * (frames - _SHARED_FRAMES) // count for index in range(count + 1)]
    return [slice(starts[index], starts[index + 1] + _SHARED_FRAMES) for index in range(count)]


def _window_shifts(channels: Sequence[Reader], window: slice, region: Box) -> Floats:
    """Frames are matched at half their size, where nearly all that few photons show still is."""
    depth = max(2**20 // prod(part.stop - part.start for part in region), 1)
    parts = [
        slice(at, min(at + depth, window.stop)) for at in range(window.start, window.stop, depth)
    ]
    halved = [
        np.concatenate([4 * halve(_filled(read((part, *region)))) for part in parts])
        for read in channels
    ]
    shifts = match(halved) * np.array([1, 2, 2], np.float32)
    return shifts if np.abs(shifts).max() >= _LEAST_SHIFT_PX else np.zeros_like(shifts)


def _filled(counts: Counts) -> Floats:
    """Photons a pixel, without the edges of a mask, which would hold the frames in place."""
    if counts.exposure.min() == counts.exposure.max():
        return counts.values
    mean = float(counts.values.sum()) / float(counts.exposure.sum())
    around = (blur(counts.values, 6.0) + 1e-3 * mean) / (blur(counts.exposure, 6.0) + 1e-3)
    return np.asarray(counts.values + (1 - counts.exposure) * around)


def _survey(channels: Sequence[Reader], shape: tuple[int, ...]) -> tuple[list[Reader], Box]:
    """The channels with the most detail, and the smallest region of it that has enough photons."""
    frames, planes, *plane = shape
    depth, field = _middle(planes, _MOST_PLANES), [_middle(n, _SURVEY_SIDE_PX) for n in plane]
    places = zip(
        np.linspace(0, frames - 1, _SURVEY_FRAMES).astype(int).tolist(),
        np.linspace(depth.start, depth.stop - 1, _SURVEY_FRAMES).astype(int).tolist(),
        strict=True,
    )
    boxes = [(slice(t, t + 1), slice(z, z + 1), *field) for t, z in places]
    maps = np.array([np.mean([_rated(read(box)) for box in boxes], axis=0) for read in channels])
    best = np.sort(np.argsort(-maps[:, 0].sum(axis=(1, 2)), kind="stable")[:_MOST_CHANNELS])
    detail, photons = maps[best].sum(axis=0)
    for side in _SIDES_PX:
        cells = [min(side // _SURVEY_CELL_PX, n) for n in detail.shape]
        sums = np.lib.stride_tricks.sliding_window_view(detail, cells).sum(axis=(2, 3))
        corner = np.unravel_index(sums.argmax(), sums.shape)
        held = photons[tuple(slice(at, at + n) for at, n in zip(corner, cells, strict=True))].sum()
        deep = depth.stop - depth.start
        if side**2 * deep >= _REGION_VOXELS[0 if held * deep >= _ENOUGH_PHOTONS else 1]:
            break
    starts = [
        part.start + int(at) * _SURVEY_CELL_PX for part, at in zip(field, corner, strict=True)
    ]
    spans = [slice(at, min(at + side, n)) for at, n in zip(starts, plane, strict=True)]
    return [channels[index] for index in best], (depth, *spans)


def _rated(counts: Counts) -> Floats:
    """For each cell of a plane, its detail beyond the noise, and its photons."""
    photons = _filled(counts)[0, 0]
    fine, wide = blur(photons, 2.0), blur(photons, 6.0)
    noise_share = 0.014  # of a pixel's variance, in the difference of those blurs
    detail = (np.square(fine - wide) - noise_share * wide) / (np.abs(wide) + 0.05)
    rows, columns = (n // _SURVEY_CELL_PX for n in photons.shape)
    both = np.array([detail, photons])[:, : rows * _SURVEY_CELL_PX, : columns * _SURVEY_CELL_PX]
    return np.asarray(both.reshape(2, rows, _SURVEY_CELL_PX, columns, -1).sum(axis=(2, 4)))


def _middle(length: int, most: int) -> slice:
    start = max(length - most, 0) // 2
    return slice(start, min(start + most, length))
