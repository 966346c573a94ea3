"""What the stages have done for one dataset, kept from run to run.

A stage's *key* is a digest of everything that its result depends on. Its record is written
last, as `<stage>-<key>.json`, so a record that exists is complete, and one listing of the
folder tells what is current. Arrays lie beside it, in the folder `<stage>-<key>`, and
`<stage>-<key>.parts` names some of its product's files, by which to notice that it was damaged.
"""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from p4ip_lib.state.atomic import read_json, remove, sync_folders, write_json
from p4ip_lib.state.paths import OutputPaths, identifier

Record = dict[str, Any]

_PARTS_CHECKED = 8
"""Of a product's chunks, beside its metadata. Every run looks for them, for every dataset."""


@dataclass(frozen=True)
class Ledger:
    """One dataset's records, as seen with the `keys` of the present source and settings."""

    paths: OutputPaths
    dataset: str
    keys: Mapping[str, str]

    @cached_property
    def folder(self) -> Path:
        return self.paths.ledgers / identifier(self.dataset)

    @property
    def failure(self) -> Path:
        """A failure that the same source and settings would only repeat."""
        return self.folder / "failure.json"

    def arrays(self, stage: str) -> Path:
        return self.folder / f"{stage}-{self.keys[stage]}"

    def tile(self, stage: str, tile: int, channel: int, layer: str = "") -> Path:
        """Where a tile is saved. Without a `layer`, the file that marks the tile as done."""
        name = ".".join(filter(None, [str(tile), str(channel), layer, "npy"]))
        # A thousand tiles a folder, since shared file systems are slow on long listings.
        return self.arrays(stage) / str(tile // 1000) / name

    def read(self, stage: str) -> Record:
        record = read_json(self.arrays(stage).with_suffix(".json"))
        if record is None:
            raise FileNotFoundError(f"the record of {stage} is missing from {self.folder}")
        return dict(record)

    def write(self, stage: str, record: Record, product: Path | None = None) -> None:
        if product and product.is_dir():
            write_json(self.arrays(stage).with_suffix(".parts"), _some_parts(product))
        write_json(self.arrays(stage).with_suffix(".json"), record)
        sync_folders(self.folder)

    def intact(self, stage: str, product: Path) -> bool:
        """Whether a stage's product is still there, and none of its listed parts has gone."""
        parts = read_json(self.arrays(stage).with_suffix(".parts"))
        if parts is None:  # a single file, or a product of 0.1.0
            parts = ["0"] * product.name.endswith(".ome.zarr")
        return os.path.exists(product) and all(os.path.exists(f"{product}/{p}") for p in parts)

    def recorded(self) -> dict[str, str]:
        """The key of each stage that has a record, current or not."""
        return recorded_keys(self.folder)

    def holding(self) -> set[str]:
        """The stages whose record has the present key."""
        return {stage for stage, key in self.recorded().items() if key == self.keys.get(stage)}

    def forget(self, stage: str, *, keep_current: bool = False) -> None:
        """Delete a stage's records and then its arrays."""
        kept = f"{stage}-{self.keys[stage]}" if keep_current else None
        paths = [path for path in self.folder.glob(f"{stage}-*") if path.stem != kept]
        for path in sorted(paths, key=lambda path: path.suffix != ".json"):
            remove(path)
            if path.suffix == ".json":  # it must not come back to vouch for another product
                sync_folders(self.folder)


def _some_parts(folder: Path) -> list[str]:
    """A folder's top level, and files from all over it."""
    spread = {os.path.relpath(path, folder) for path in _spread(folder, _PARTS_CHECKED)}
    return sorted(spread.union(os.listdir(folder)))


def _spread(folder: str | Path, count: int) -> Iterator[str]:
    """Files of at most `count` folders at each depth. A walk could meet millions."""
    at, folders, files = next(os.walk(folder))
    folders, files = _evenly(folders, count), _evenly(files, count)
    yield from (os.path.join(at, name) for name in files)
    for name in folders:
        yield from _spread(os.path.join(at, name), count // len(folders))


def _evenly(names: list[str], count: int) -> list[str]:
    ordered, steps = sorted(names, reverse=True), max(count - 1, 1)
    return list({ordered[n * (len(names) - 1) // steps] for n in range(count) if names})


def recorded_keys(folder: Path) -> dict[str, str]:
    """The key of each stage that has a record in a ledger's folder."""
    try:
        names = os.listdir(folder)
    except FileNotFoundError:
        return {}
    parts = (name.removesuffix(".json").partition("-") for name in names if name.endswith(".json"))
    return {stage: key for stage, _, key in parts if key}
