"""How one channel's T, Z, Y, X volume is cut into tiles, and how overlapping tiles are joined."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from itertools import product
from math import isqrt, prod

import numpy as np

from p4ip_lib.arrays import Box, Floats, clip, extent, grow, overlap, within

DEFAULT_TILE_SIZE = 512
MOST_SOLVED_VOXELS = 40_000_000
"""In a deconvolved tile with its halo and margins: a little over 2 GB."""
_FEW_SOLVED_VOXELS = 2**23  # smaller tiles would save no memory worth having
_TOLERATED_WORK = 1.25  # times the least, for the sake of smaller tiles and more of them
_STACK_STEPS = (4, 32)  # tiles that start on multiples of these share one lattice of patches
_PATCHES = (4, 16, 16)  # of the priors along Z, Y and X, at their coarser scale
_LEAST_HALO = (4, 32, 32)  # as far as the priors search
_FEATHER_PX = 8
_FEATHER_PLANES = 2
LEAST_MOVIE_FRAMES = 8
"""A shorter series is neither registered nor cut into windows: it is pooled as planes are."""
FEATHER_FRAMES = 8
_WINDOW_FRAMES = 320
"""Low rank finds a cell that fires a few times in a window. Longer ones would need narrow tiles."""
_VOLUME_WINDOW = (128, 4)
_MOVIE_VOXELS = 2**24
"""In a tile with its halo. Restoring holds four to six arrays of that size."""
_MOVIE_HALO_PX = 48  # of both sides together
_MOVIE_STEP_PX = 32  # tiles that start on multiples of this share one lattice of blocks


@dataclass(frozen=True)
class Grid:
    """Tiles whose cores partition `shape`. Every length is in input pixels, along T, Z, Y, X."""

    shape: tuple[int, ...]
    core: tuple[int, ...]
    feather: tuple[int, ...]
    """How far past its core a tile's result is kept, to fade into its neighbour's."""

    @classmethod
    def plan(
        cls,
        shape: Sequence[int],
        size: int = DEFAULT_TILE_SIZE,
        *,
        deconvolve: bool = False,
        spans_time: bool = False,
    ) -> "Grid":
        """Plan from a dataset's T, C, Z, Y, X shape alone. A tile holds every channel.

        If the method `spans_time`, a movie is cut into long windows that fade into each other.
        A stack to `deconvolve` is cut into slabs, until `for_margins` fits the tiles to its PSFs.
        """
        frames, _, planes, height, width = shape
        if spans_time and not deconvolve and frames >= LEAST_MOVIE_FRAMES:
            return cls._of_movie(frames, planes, height, width, size)
        if deconvolve:
            depth = (1, 48)
        elif frames > 1 and planes > 1:
            depth = (8, 4)
        else:
            depth = (16, 16)
        fade = min(_FEATHER_PX, size // 2)
        return cls(
            (frames, planes, height, width),
            (_even(frames, depth[0]), _even(planes, depth[1]), size, size),
            (0, _FEATHER_PLANES if deconvolve else 0, fade, fade),
        )

    @classmethod
    def _of_movie(cls, frames: int, planes: int, height: int, width: int, size: int) -> "Grid":
        most = (_WINDOW_FRAMES, 1) if planes == 1 else _VOLUME_WINDOW
        depth = (_even(frames, most[0]), _even(planes, most[1]))
        held = min(depth[0] + 2 * FEATHER_FRAMES, frames) * min(depth[1] + 2, planes)
        widest = isqrt(_MOVIE_VOXELS // held)
        if min(size + _MOVIE_HALO_PX, max(height, width)) > widest:
            widest = (widest - _MOVIE_HALO_PX) // _MOVIE_STEP_PX
            size = _even(-(-max(height, width) // _MOVIE_STEP_PX), widest) * _MOVIE_STEP_PX
        fade = min(_FEATHER_PX, size // 2)
        shape = (frames, planes, height, width)
        return cls(shape, (*depth, size, size), (FEATHER_FRAMES, 0, fade, fade))

    def for_margins(self, margins: Sequence[int] | None) -> "Grid":
        """Fit a stack's tiles to PSFs with these `margins` along Z, Y and X. None grows wider."""
        if margins is None or self.shape[1] == 1:
            return self
        core = _stack_core(self.shape[1:], self.core[-1], tuple(margins))
        return replace(self, core=(self.core[0], *core))

    @property
    def is_movie(self) -> bool:
        """Whether the tiles are long windows in time."""
        return self.feather[0] > 0

    @property
    def tiles(self) -> tuple[int, ...]:
        """The number of tiles along each axis."""
        return tuple(-(-length // core) for length, core in zip(self.shape, self.core, strict=True))

    def __len__(self) -> int:
        return prod(self.tiles)

    def core_box(self, index: int) -> Box:
        """The pixels that tile `index` answers for. X varies fastest."""
        box = []
        for length, core, count in reversed(
            list(zip(self.shape, self.core, self.tiles, strict=True))
        ):
            index, place = divmod(index, count)
            box.append(slice(place * core, min(length, (place + 1) * core)))
        return tuple(reversed(box))

    def kept_box(self, index: int) -> Box:
        """The core and its feathered rim."""
        return clip(grow(self.core_box(index), self.feather), self.shape)

    def touching(self, box: Box) -> list[int]:
        """The tiles whose kept pixels reach into `box`, in ascending order."""
        reach = clip(grow(box, self.feather), self.shape)
        spans = [
            range(part.start // core, (part.stop - 1) // core + 1)
            for part, core in zip(reach, self.core, strict=True)
        ]
        _, planes, rows, columns = self.tiles
        return [((t * planes + z) * rows + y) * columns + x for t, z, y, x in product(*spans)]


def halo_for(margins: Sequence[int]) -> tuple[int, ...]:
    """What a deconvolved tile must see on each side, along Z, Y and X.

    Its borders are open, so it need not see all the light that reaches it: the margins in whole
    patches are enough, and one more, so that priors treat a voxel alike in every tile.
    """
    spans = zip(margins, _PATCHES, _LEAST_HALO, strict=True)
    return tuple(max(side * (-(-width // side) + 1), least) for width, side, least in spans)


def solved_voxels(
    shape: Sequence[int], core: Sequence[int], margins: Sequence[int]
) -> tuple[int, int]:
    """In the largest tile of a (Z, Y, X) volume and in all, with their halos and margins.

    A halo ends with the image, but the margins go on past it.
    """
    largest = total = 1
    for length, side, halo, margin in zip(shape, core, halo_for(margins), margins, strict=True):
        tiles, added = -(-length // side), 2 * margin * (length > 1)
        block = min(side + halo * min(tiles - 1, 2), length)
        largest *= block + added
        total *= min(length + 2 * halo * (tiles - 1), tiles * block) + tiles * added
    return largest, total


@lru_cache(maxsize=256)
def _stack_core(shape: tuple[int, ...], size: int, margins: tuple[int, ...]) -> tuple[int, ...]:
    """The smallest tiles that do little more work than the best ones that fit in memory."""
    depths = _equal_parts(shape[0], _STACK_STEPS[0], shape[0])
    sides = {side for length in shape[1:] for side in _equal_parts(length, _STACK_STEPS[1], size)}
    cores = [(depth, side, side) for depth in depths for side in sides]
    costs = {core: solved_voxels(shape, core, margins) for core in cores}
    # The very widest PSFs get more memory, or their tiles would be little but halo.
    least = [2 * halo for halo in halo_for(margins)]
    budget = max(MOST_SOLVED_VOXELS, solved_voxels(shape, least, margins)[0])
    fitting = {core: cost for core, cost in costs.items() if cost[0] <= budget}
    tolerated = _TOLERATED_WORK * min(total for _, total in fitting.values())
    return min(
        (max(largest, _FEW_SOLVED_VOXELS), total, core)
        for core, (largest, total) in fitting.items()
        if total <= tolerated
    )[-1]


def _equal_parts(length: int, step: int, most: int) -> set[int]:
    """The multiples of `step` that cut `length` most evenly into any number of parts, to `most`."""
    steps = -(-length // step)
    return {min(step * _even(steps, each), most) for each in range(1, min(steps, most) + 1)}


def _even(length: int, most: int) -> int:
    """The depth that cuts `length` into equal parts of at most `most`."""
    return -(-length // -(-length // most))


def join_tiles(piece: Callable[[int, Box], Floats], grid: Grid, box: Box) -> Floats:
    """Return the image in `box`, given `piece(tile, part)`: that tile's result in `part`.

    A pixel's value does not depend on the box that it was asked for in.
    """
    image = np.zeros(extent(box), np.float32)
    for index in grid.touching(box):
        part = overlap(box, grid.kept_box(index))
        values, target = piece(index, part), image[within(part, box)]
        along_time, *across = (
            _fade(span, core, feather, length).reshape(-1, *[1] * (len(box) - 1 - axis))
            for axis, (span, core, feather, length) in enumerate(
                zip(part, grid.core_box(index), grid.feather, grid.shape, strict=True)
            )
        )
        fading = [weight for weight in across if weight.min() < 1]
        # Frame by frame, so that no copy of a long window is made.
        for frame, share, total in zip(values, along_time, target, strict=True):
            total += reduce(np.multiply, fading, frame * share if share < 1 else frame)
    return image


def _fade(part: slice, core: slice, feather: int, length: int) -> Floats:
    """A linear ramp across each inner edge of the core."""
    centres = np.arange(part.start, part.stop) + 0.5

    def past(edge: int) -> Floats:
        if feather == 0 or edge in (0, length):
            return (centres > edge).astype(np.float64)
        return np.clip((centres - edge) / (2 * feather) + 0.5, 0, 1)

    return (past(core.start) - past(core.stop)).astype(np.float32)
