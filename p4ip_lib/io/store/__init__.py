"""Our OME-Zarr stores: written whole, block by block, and opened for lazy slicing."""

import shutil
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

from p4ip_lib import __version__
from p4ip_lib.errors import InputError
from p4ip_lib.io.header import HEADER, Header
from p4ip_lib.io.image import Producer
from p4ip_lib.io.store.levels import Level, create_levels
from p4ip_lib.io.store.metadata import read_attributes, write_metadata
from p4ip_lib.io.store.writing import BlockWriter, Content

FORMAT_VERSION = 1

ZarrVersion = Literal["0.4", "0.5"]


@dataclass(frozen=True)
class Store:
    """An open store. Each level is an `arrays.Stack`; the first has the full resolution."""

    path: Path
    header: Header
    levels: tuple[Level, ...]
    provenance: dict[str, Any]

    @property
    def stack(self) -> Level:
        return self.levels[0]


def open_store(path: Path) -> Store:
    """Open a store that `write_store` made."""
    attributes = read_attributes(path)
    ours = attributes.get("p4ip", {})
    if ours.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{path} is missing, or is not a store that this version of p4ip can read. "
            "Delete it to have it made again, or upgrade p4ip."
        )
    levels = (path / level["path"] for level in attributes["multiscales"][0]["datasets"])
    header = HEADER.validate_python(ours["header"])
    return Store(path, header, tuple(map(Level, levels)), ours["provenance"])


def write_store(
    path: Path,
    header: Header,
    produce: Producer,
    *,
    provenance: Mapping[str, Any] | None = None,
    name: str | None = None,
    version: ZarrVersion = "0.4",
    threads: int = 1,
) -> Store:
    """Write a store of the header's shape and type, with its pyramid, where there is none yet.

    `produce` is called from up to `threads` threads at a time, on which the bytes do not depend.
    """
    content = Content(header, produce, sharded=version == "0.5")
    name = name or path.name.removesuffix(".ome.zarr")
    complete_store(path, content, lambda: provenance or {}, name, threads)
    return open_store(path)


def complete_store(
    path: Path,
    content: Content,
    provenance: Callable[[], Mapping[str, Any]],
    name: str,
    threads: int = 1,
) -> None:
    """Write the blocks that are not yet at `path`, and the metadata that make it a store."""
    writer = BlockWriter(path, content, threads)
    writer.write_rest()
    ours = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "header": asdict(content.header),
        "provenance": dict(provenance()),
    }
    paths = [
        each.path for each in create_levels(writer.folder, content.header, sharded=content.sharded)
    ]
    write_metadata(path, name, content.header, paths, [r.window() for r in writer.ranges], ours)
    shutil.rmtree(writer.folder.scratch)
