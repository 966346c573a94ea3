"""Files that have their name only once they are complete, and would survive a power cut."""

import contextlib
import errno
import json
import os
import shutil
from collections.abc import Collection, Iterable, Iterator
from hashlib import sha256
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

_SYNCS_AT_ONCE = 16
"""A file system commits syncs that wait together in one write to its journal."""


def partial_beside(path: Path, seed: str = "") -> Path:
    """A hidden name in the same folder: a new one, or the one for this `seed` and path."""
    code = sha256(os.fsencode(f"{seed}{path}")).digest()[:6] if seed else os.urandom(6)
    return path.with_name(f".{code.hex()}.partial")


def remove_partials(folder: Path) -> None:
    """Delete what a killed process left under names from `partial_beside`."""
    for path in folder.glob(f".{'[0-9a-f]' * 12}.partial"):
        remove(path)


@contextlib.contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    """Open a hidden sibling, which replaces `path` if the block ends well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = partial_beside(path)
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8, leaving a file that already holds it untouched."""
    content = text.encode(errors="backslashreplace")
    with contextlib.suppress(OSError):
        if path.read_bytes() == content:
            return
    with writing(path) as file:
        file.write(content)


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(value))


def read_json(path: Path, default: Any = None) -> Any:
    """The file's value, or `default` if it is missing or damaged."""
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return default


def remove(path: Path) -> None:
    """Delete a file or folder, if it exists. No half-deleted folder keeps its name."""
    doomed = path.with_name(f".{path.name}.deleted")
    shutil.rmtree(doomed, ignore_errors=True)
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path.rename(doomed), ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def move(source: Path, target: Path, synced: Collection[str] = ()) -> None:
    """Put a file or folder in the place of `target`. On return, it is on the disk.

    `synced` names folders in `source` whose subfolders are known to be there already.
    """
    target.parent.mkdir(parents=True, exist_ok=True)
    sync_files(_tree(source, {os.path.join(source, name) for name in synced}))
    remove(target)
    try:
        source.rename(target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        copy = partial_beside(target)
        (shutil.copytree if source.is_dir() else shutil.copy2)(source, copy)
        move(copy, target)
        remove(source)
    sync_folders(target.parent)


def sync_folders(folder: Path) -> None:
    """Put the names in `folder` on the disk, and those of the folders that lead to it."""
    for each in (folder, *folder.parents):
        _sync(each)


def sync_files(files: Iterable[str | Path]) -> None:
    """Put the content of these files, or the names in these folders, on the disk."""
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(_SYNCS_AT_ONCE) as pool:
        paths = iter(files)
        while some := list(islice(paths, 256 * _SYNCS_AT_ONCE)):
            shares = (some[n::_SYNCS_AT_ONCE] for n in range(min(len(some), _SYNCS_AT_ONCE)))
            list(pool.map(lambda share: list(map(_sync, share)), shares))


def _tree(root: Path, shallow: Collection[str]) -> Iterator[str | Path]:
    for at, folders, files in os.walk(root):
        if at in shallow:
            folders.clear()
        yield from (os.path.join(at, name) for name in files + folders)
    yield root


def _sync(path: str | Path) -> None:
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except (PermissionError, FileNotFoundError):  # another's folder, or a link that leads nowhere
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EROFS):  # nothing to sync there
            raise
    finally:
        os.close(descriptor)
