"""The folder into which Zarr writes."""

import asyncio
import os
from pathlib import Path

from zarr.abc.buffer import Buffer
from zarr.storage import LocalStore

UNFINISHED = ".unfinished"
"""A folder inside a store that is still being written. It goes, with whatever a kill left in it."""


class OwnFolder(LocalStore):
    """A store in which each file has one writer. It needs no hard links, as exFAT has none."""

    def __init__(self, root: Path) -> None:
        super().__init__(root)
        self.scratch = root / UNFINISHED
        self.scratch.mkdir(parents=True, exist_ok=True)
        self.written: list[str] | None = None
        """If it is a list, the name of each file is added to it."""

    def put(self, key: str, content: bytes | memoryview) -> None:
        """Write a file, which has its name only once it is whole."""
        partial, path = self.scratch / os.urandom(8).hex(), self.root / key
        partial.write_bytes(content)
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.replace(path)
        if self.written is not None:
            self.written.append(key)

    async def set(self, key: str, value: Buffer) -> None:
        await asyncio.to_thread(self.put, key, memoryview(value.as_buffer_like()))

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        if not await self.exists(key):
            await self.set(key, value)
