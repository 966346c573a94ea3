"""How a store is cut into levels, chunks and blocks. Planning needs this, and does not need Zarr.

A *block* is what is written at a time: whole chunks, or one shard. Each is halved into the next
levels while it is in memory. Coarser levels still are made from blocks of the last of those.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, product
from math import ceil, prod

from p4ip_lib.arrays import Box

CHUNK_SIDE = 512
BLOCK_SIDE = 2048
LEVELS_A_BLOCK = 2
"""How often a block can be halved and still consist of whole chunks."""

_COARSEST_SIDE = 128
_SMALLEST_CHUNK = 256 * 256

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Layout:
    """Of a T, C, Z, Y, X `shape`. Levels go by their numbers; 0 has the full resolution."""

    shape: Shape

    @cached_property
    def shapes(self) -> list[Shape]:
        """Of each level. Y and X are halved until the plane is a thumbnail."""
        shapes = [self.shape]
        while max(shapes[-1][3:]) > _COARSEST_SIDE:
            shapes.append((*self.shape[:3], *(ceil(side / 2) for side in shapes[-1][3:])))
        return shapes

    @property
    def sources(self) -> list[int]:
        """The levels that are gone through block by block, in order."""
        return sorted(set(map(self.source_of, range(len(self.shapes)))))

    def source_of(self, level: int) -> int:
        """The level from whose blocks this one is made."""
        source = 0
        while level > source + LEVELS_A_BLOCK and max(self.shapes[source][3:]) > BLOCK_SIDE:
            source += LEVELS_A_BLOCK
        return source

    def chunk(self, level: int) -> Shape:
        """Small planes share one."""
        times, _, depth, *plane = self.shape
        planes = ceil(_SMALLEST_CHUNK / prod(min(side, CHUNK_SIDE) for side in plane))
        frames, slices = _share((times, depth), planes)
        return (frames, 1, slices, *(min(side, CHUNK_SIDE) for side in self.shapes[level][3:]))

    def shard(self, level: int) -> Shape:
        """What one block gives, since Zarr would write a larger shard anew for each block."""
        source = self.source_of(level)
        frames, slices = self._block_depth(source, self.chunk(level))
        side = BLOCK_SIDE >> (level - source)
        pairs = zip(self.shapes[level][3:], self.chunk(level)[3:], strict=True)
        return (frames, 1, slices, *(c * ceil(min(n, max(side, c)) / c) for n, c in pairs))

    def block_count(self, source: int) -> int:
        return self.shape[1] * prod(map(len, self._cuts(source)))

    def blocks(self, source: int, numbers: range | None = None) -> Iterator[tuple[int, Box]]:
        """Channels and boxes that cover a level, in the order of most files; or some of them."""
        times, planes, rows, columns = self._cuts(source)
        places = product(times, planes, range(self.shape[1]), rows, columns)
        chosen = places if numbers is None else islice(places, numbers.start, numbers.stop)
        return ((channel, (t, z, y, x)) for t, z, channel, y, x in chosen)

    def _cuts(self, source: int) -> list[list[slice]]:
        times, _, *volume = self.shapes[source]
        sides = (*self._block_depth(source, self.chunk(source)), BLOCK_SIDE, BLOCK_SIDE)
        return [
            [slice(start, min(start + side, length)) for start in range(0, length, side)]
            for side, length in zip(sides, (times, *volume), strict=True)
        ]

    def _block_depth(self, source: int, chunk: Shape) -> tuple[int, int]:
        """The frames and planes of a block."""
        times, _, depth, height, width = self.shapes[source]
        frames, _, slices, _, _ = chunk
        plane = min(height, BLOCK_SIDE) * min(width, BLOCK_SIDE)
        counts = (ceil(times / frames), ceil(depth / slices))
        t, z = _share(counts, BLOCK_SIDE**2 // (plane * frames * slices))
        return t * frames, z * slices


def _share(lengths: Shape, total: int) -> Shape:
    """Extents within `lengths` whose product is at most `total`, the last axis served first."""
    extents: list[int] = []
    for length in reversed(lengths):
        extents.insert(0, max(1, min(length, total // prod(extents))))
    return tuple(extents)
