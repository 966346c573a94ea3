"""Writing a store's pixels block by block: in one process, or in parts by many at a time."""

import json
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from math import prod
from pathlib import Path, PurePath
from typing import Any, TypeVar

import numpy as np
import zarr
from numpy.typing import NDArray

from p4ip_lib.arrays import Box, extent
from p4ip_lib.io.header import Header
from p4ip_lib.io.image import Pixels, Producer
from p4ip_lib.io.store.folder import UNFINISHED, OwnFolder
from p4ip_lib.io.store.levels import Level, halve, level_path, plan_levels
from p4ip_lib.io.store.metadata import DisplayRange
from p4ip_lib.io.store_layout import Layout

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Content:
    """What a store is to hold."""

    header: Header
    produce: Producer
    """Is asked once for every part of the dataset, in boxes of at most 2048² values."""
    sharded: bool
    tally: NDArray[np.float64] | None = None
    """Sums that `produce` adds to. In the end it also holds those of the parts."""


class BlockWriter:
    """Fills the levels of the store at `path`. The bytes do not depend on who wrote which block."""

    def __init__(self, path: Path, content: Content, threads: int = 1) -> None:
        self._content, self._threads = content, threads
        shape = content.header.shape
        self._layout, self.folder = Layout(shape), OwnFolder(path)
        self._levels = plan_levels(self.folder, content.header, sharded=content.sharded)
        self.ranges = [DisplayRange(prod(shape) // shape[1]) for _ in range(shape[1])]

    def write_part(self, source: int, numbers: range) -> list[Path]:
        """Write some blocks of one level, once the level before is whole.

        Return the new files, and the folders that lead to them.
        """
        written: list[str] = []
        self.folder.written = written
        self._write(source, self._layout.blocks(source, numbers))
        tally = self._content.tally
        note = {
            "source": source,
            "numbers": [numbers.start, numbers.stop],
            "ranges": [each.seen() for each in self.ranges],
            "tally": None if tally is None else tally.tolist(),
        }
        self.folder.put(f"{UNFINISHED}/{source}-{numbers.start}.json", json.dumps(note).encode())
        folders = {str(folder) for name in written for folder in PurePath(name).parents}
        return [self.folder.root / name for name in (*written, *folders)]

    def write_rest(self) -> None:
        """Write every block that no part has."""
        notes = _notes(self.folder.root)
        for note in notes:
            for own, theirs in zip(self.ranges, note["ranges"], strict=True):
                own.merge(*theirs)
            if (tally := self._content.tally) is not None:
                tally += note["tally"]
        for source, flags in _wanted(self._layout, notes).items():
            if flags.any():
                pairs = zip(self._layout.blocks(source), flags, strict=True)
                self._write(source, (block for block, is_wanted in pairs if is_wanted))

    def _write(self, source: int, blocks: Iterable[tuple[int, Box]]) -> None:
        levels = self._levels
        made = [n for n in range(len(levels)) if self._layout.source_of(n) == source]
        produce = self._reader(levels[source]) if source else self._content.produce

        def write(job: tuple[int, Box]) -> tuple[int, Pixels]:
            channel, box = job
            values = block = np.asarray(produce(channel, box), levels[0].dtype)
            if block.shape != extent(box):
                raise ValueError(f"a block of shape {block.shape} was given for the box {box}")
            for number in made:
                values = halve(values) if number else values
                y, x = (part.start >> (number - source) for part in box[2:])
                window = slice(y, y + values.shape[2]), slice(x, x + values.shape[3])
                levels[number][box[0], channel : channel + 1, box[1], *window] = values[:, None]
            return channel, block

        for channel, values in _in_order(write, blocks, self._threads):
            if not source:
                self.ranges[channel].add(values)

    def _reader(self, array: "zarr.Array[Any]") -> Producer:
        level = Level(self.folder.root / array.path, array)
        return lambda channel, box: np.asarray(level[box[0], channel, *box[1:]])


def levels_left_by_parts(path: Path, shape: tuple[int, ...], *, sharded: bool) -> list[str]:
    """The folders of those levels of an unfinished store to which no block remains to be added."""
    layout = Layout(shape)
    wanted = _wanted(layout, _notes(path))
    whole = (n for n in range(len(layout.shapes)) if not wanted[layout.source_of(n)].any())
    return [level_path(number, sharded=sharded) for number in whole]


def _notes(path: Path) -> list[dict[str, Any]]:
    return [json.loads(note.read_bytes()) for note in sorted((path / UNFINISHED).glob("*.json"))]


def _wanted(layout: Layout, notes: Iterable[dict[str, Any]]) -> dict[int, NDArray[np.bool_]]:
    """For each level that has blocks, which of them no part has written."""
    wanted = {source: np.ones(layout.block_count(source), bool) for source in layout.sources}
    for note in notes:
        wanted[note["source"]][slice(*note["numbers"])] = False
    return wanted


def _in_order(
    work: Callable[[_Job], _Result], jobs: Iterable[_Job], threads: int
) -> Iterator[_Result]:
    """`map` on threads, which unlike an executor's own never runs far ahead of its reader."""
    if threads == 1:
        yield from map(work, jobs)
        return
    from concurrent.futures import Future, ThreadPoolExecutor

    with ThreadPoolExecutor(threads) as pool:
        running: deque[Future[_Result]] = deque()
        for job in jobs:
            running.append(pool.submit(work, job))
            if len(running) >= threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
