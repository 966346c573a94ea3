"""Copying one dataset from its source into an OME-Zarr store, value for value."""

import hashlib
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from p4ip_lib.errors import InputError
from p4ip_lib.io.dataset import Dataset, Stamp, files_in
from p4ip_lib.io.reading import _check_unchanged, reading
from p4ip_lib.io.store import Store, ZarrVersion, complete_store, open_store
from p4ip_lib.io.store.writing import Content

_DIGITS = 64


def ingest(
    folder: Path,
    dataset: Dataset,
    path: Path,
    *,
    version: ZarrVersion = "0.4",
    checksums: Path | None = None,
) -> Store:
    """Write a `ready` dataset, whose source is relative to `folder`, as the store `path`.

    `checksums` is a scratch folder through which the jobs of one file share its checksum.
    Blocks that parts have already written at `path` are kept.
    """
    if dataset.header is None:
        raise InputError(f"{dataset.source}: {dataset.reason}")

    def provenance() -> dict[str, Any]:
        try:
            digest = checksum(folder, dataset.files, checksums)
        finally:
            _check_unchanged(folder, dataset)
        return {
            "source": dataset.source,
            "source_sha256": digest,
            "source_files": len(dataset.files),
            "part": dataset.part,
            "ingest": asdict(dataset.options),
        }

    with reading(folder, dataset) as read:
        content = Content(dataset.header, read, sharded=version == "0.5")
        complete_store(path, content, provenance, dataset.name)
    return open_store(path)


def checksum(folder: Path, files: Sequence[Stamp], shared: Path | None = None) -> str:
    """A single file's SHA-256; for several, the SHA-256 of theirs, a line each, sorted by path.

    A file of a hundred positions would be read a hundred times, were the answer not left in the
    folder `shared`.
    """
    note = shared and shared / _of_text(repr((os.fspath(folder), files)))
    if note and note.exists() and len(known := note.read_text()) == _DIGITS:
        return known
    digests = []
    for path in (folder / file.path for file in sorted(files)):
        for name in files_in(path) if path.is_dir() else [path]:
            with open(name, "rb") as file:
                digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    digest = digests[0] if len(digests) == 1 else _of_text("".join(f"{d}\n" for d in digests))
    if note:
        with suppress(OSError):
            note.parent.mkdir(parents=True, exist_ok=True)
            note.write_text(digest)
    return digest


def _of_text(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
