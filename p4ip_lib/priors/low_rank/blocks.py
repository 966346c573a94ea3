"""Cut a movie into overlapping blocks, explain each by low rank, and join them again."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import dct_matrix
from p4ip_lib.priors.low_rank.components import FREQUENCIES, explain

_SIDE_PX = 16
"""About a cell's width. Blocks of 24 or 32 lose up to 1 dB on bright or moving scenes."""
_STEP_PX = _SIDE_PX // 2
_OFFSETS_PX = (4, 8, 2, 6)
"""How far before the frame each lattice of blocks begins. A second one gains 0.15 dB."""
_BATCH_VOXELS = 2**21
"""Rows of blocks are explained together up to this size: fewer calls, in little memory."""

CYCLES_PER_PX = np.arange(FREQUENCIES, dtype=np.float32) / (2 * _SIDE_PX)
"""The spatial frequencies in which change is sought."""
_TAPER = np.hanning(_SIDE_PX + 2)[1:-1].astype(np.float32)


class Passes(NamedTuple):
    """How much work goes into an estimate."""

    lattices: int
    """It is averaged over this many placements of the blocks, up to four."""
    rounds: int
    """Traces and footprints are fitted to each other this often. A second round gains 0.2 dB."""


_USUAL_PASSES = Passes(1, 2)


def changes(
    white: Floats,
    passes: Passes = _USUAL_PASSES,
    colour: Floats | None = None,
    loudest: float = 1.0,
    photons: Floats | float = np.inf,
) -> Floats:
    """The signal in a (T, Y, X) movie that has lost its still image and has noise of variance one.

    Args:
        white: The movie.
        passes: How much work to do.
        colour: If neighbours share their noise, its power at `CYCLES_PER_PX` along Y by along X.
        loudest: Each block measures its own noise, up to this many times the stated variance.
        photons: For Poisson noise, each pixel's variance in counts. Few photons make false spikes.
    """
    total = np.zeros(white.shape, np.float32)
    deviations = None if colour is None else np.sqrt(colour, dtype=np.float32).ravel()
    levels = np.broadcast_to(photons, white.shape[1:])
    for offset in _OFFSETS_PX[: passes.lattices]:
        _add_lattice(white, levels, offset, deviations, loudest, passes, total)
    return total


class _Axis:
    """The blocks along one axis. One that the border cuts short has shorter cosines."""

    def __init__(self, length: int, offset: int) -> None:
        starts = range(-offset, max(length - _STEP_PX, 1 - offset), _STEP_PX)
        self.spans = [slice(max(at, 0), min(at + _SIDE_PX, length)) for at in starts]
        self.parts = [
            slice(s.start - at, s.stop - at) for s, at in zip(self.spans, starts, strict=True)
        ]
        self.forward = np.zeros((len(starts), FREQUENCIES, _SIDE_PX), np.float32)
        coverage = np.zeros(length, np.float32)
        for matrix, span, part in zip(self.forward, self.spans, self.parts, strict=True):
            cosines = dct_matrix(span.stop - span.start)[:FREQUENCIES]
            matrix[: len(cosines), part] = cosines
            coverage[span] += _TAPER[part]
        self.inverse = self.forward * _TAPER
        for matrix, span, part in zip(self.inverse, self.spans, self.parts, strict=True):
            matrix[:, part] /= coverage[span]


def _add_lattice(
    white: Floats,
    photons: Floats,
    offset: int,
    deviations: Floats | None,
    loudest: float,
    passes: Passes,
    total: Floats,
) -> None:
    """Transform along Y and then X, explain, and undo both under a taper."""
    frames, height, width = white.shape
    down, across = _Axis(height, offset), _Axis(width, offset)
    count, inside = len(across.spans), slice(offset, offset + width)
    strip = np.zeros((frames, FREQUENCIES, (count + 1) * _STEP_PX), np.float32)
    windows = sliding_window_view(strip.reshape(-1, strip.shape[2]), _SIDE_PX, axis=1)
    windows = windows[:, ::_STEP_PX].swapaxes(0, 1)
    pieces = np.zeros((2, frames * FREQUENCIES, strip.shape[2]), np.float32)
    abutting = [
        sliding_window_view(piece, _SIDE_PX, axis=1, writeable=True)[
            :, parity * _STEP_PX :: _SIDE_PX
        ].swapaxes(0, 1)
        for parity, piece in enumerate(pieces)
    ]
    rows_at_once = min(max(_BATCH_VOXELS // strip.size, 1), len(down.spans))
    buffer = np.empty((rows_at_once, count, frames * FREQUENCIES, FREQUENCIES), np.float32)
    for first in range(0, len(down.spans), rows_at_once):
        batch = range(first, min(first + rows_at_once, len(down.spans)))
        rows = buffer[: len(batch)]
        for row, at in zip(rows, batch, strict=True):
            cosines = down.forward[at, :, down.parts[at]]
            np.matmul(cosines, white[:, down.spans[at]], out=strip[:, :, inside])
            np.matmul(windows, across.forward.mT, out=row)
        blocks = rows.reshape(-1, frames, FREQUENCIES**2)
        lines = np.array([photons[down.spans[at]].mean(axis=0) for at in batch])
        levels = np.transpose([lines[:, span].mean(axis=1) for span in across.spans]).ravel()
        if deviations is None:
            blocks = explain(blocks, levels, passes.rounds, loudest)
        else:
            blocks = explain(blocks / deviations, levels, passes.rounds, loudest) * deviations
        for row, at in zip(blocks.reshape(rows.shape), batch, strict=True):
            # Each block abuts the next but one, so two products cover a row.
            for parity, target in enumerate(abutting):
                np.matmul(row[parity::2], across.inverse[parity::2], out=target)
            line = np.add(*pieces).reshape(strip.shape)[:, :, inside]
            total[:, down.spans[at]] += (
                down.inverse[at, :, down.parts[at]] / passes.lattices
            ).T @ line
