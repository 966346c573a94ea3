"""The levels of a store as Zarr arrays: reading one, creating them, and halving."""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numcodecs import Blosc
from zarr.abc.store import Store
from zarr.codecs import BloscCodec
from zarr.storage import MemoryStore, StorePath

from p4ip_lib.io.header import Header
from p4ip_lib.io.image import Pixels
from p4ip_lib.io.store_layout import Layout

_REMEDY = "delete its store to have it made again"
_LEVEL = 5
"""Of LZ4, after shuffling the bits: small counts leave most bits of a value zero."""


class Level:
    """One array of a store, sliced like NumPy's from any number of threads.

    Every chunk is written, so one that is missing or cut short is an error. Zarr would read it as
    zeros, or past its end.
    """

    def __init__(self, path: Path, array: "zarr.Array[Any] | None" = None) -> None:
        self.path = path
        self.array = zarr.open_array(path, mode="r") if array is None else array
        self.shape: tuple[int, ...] = self.array.shape
        self.dtype: np.dtype[Any] = self.array.dtype

    def __getitem__(self, index: Any, /) -> Any:
        """Takes whole numbers and ascending slices."""
        parts = index if isinstance(index, tuple) else (index,)
        parts += (slice(None),) * (len(self.shape) - len(parts))
        sides, touched = self.array.shards or self.array.chunks, []
        for part, length, side in zip(parts, self.shape, sides, strict=True):
            picked = range(length)[part]
            span = picked if isinstance(picked, range) else [picked]
            touched.append({at // side for at in span})
        for place in product(*touched):
            with (self.path / self.array.metadata.encode_chunk_key(place)).open("rb") as file:
                # Blosc trusts the length in its own header. A shard's index has a checksum.
                promised = int.from_bytes(file.read(16)[12:], "little")
                if not promised or not (self.array.shards or promised == file.seek(0, 2)):
                    raise OSError(f"{file.name} is damaged; {_REMEDY}")
        try:
            return self.array[index]
        except (RuntimeError, ValueError) as error:
            raise OSError(f"{self.path}/ is damaged; {_REMEDY}") from error


def level_path(number: int, *, sharded: bool) -> str:
    return f"{number}/image" if number and sharded else str(number)


def create_levels(store: Store, header: Header, *, sharded: bool) -> list["zarr.Array[Any]"]:
    """Write the metadata of a group and of its arrays."""
    layout = Layout(header.shape)
    root = zarr.create_group(store, zarr_format=3 if sharded else 2)
    levels: list[zarr.Array[Any]] = []
    for number, shape in enumerate(layout.shapes):
        common: dict[str, Any] = {"shape": shape, "chunks": layout.chunk(number)}
        common["dtype"] = np.dtype(header.dtype)
        # xarray opens the arrays of a group together and refuses one dimension with two lengths.
        # So coarser levels name their own, or in OME-Zarr 0.5, which fixes them, have a group.
        if sharded:
            level = root.create_array(
                level_path(number, sharded=True),
                shards=layout.shard(number),
                compressors=BloscCodec(cname="lz4", clevel=_LEVEL, shuffle="bitshuffle"),
                dimension_names=list("tczyx"),
                **common,
            )
        else:
            level = root.create_array(
                level_path(number, sharded=False),
                compressors=Blosc("lz4", _LEVEL, Blosc.BITSHUFFLE),
                fill_value=None,  # xarray would turn every pixel of this value into NaN
                chunk_key_encoding={"name": "v2", "separator": "/"},
                attributes={"_ARRAY_DIMENSIONS": [*"tcz", *(f"{a}{number or ''}" for a in "yx")]},
                **common,
            )
        levels.append(level)
    return levels


def plan_levels(store: Store, header: Header, *, sharded: bool) -> list["zarr.Array[Any]"]:
    """Arrays that write every chunk into `store`, and no metadata: so no two writers collide."""
    every_chunk: Any = {"write_empty_chunks": True}
    return [
        zarr.Array(zarr.AsyncArray(level.metadata, StorePath(store, level.path), every_chunk))
        for level in create_levels(MemoryStore(), header, sharded=sharded)
    ]


def halve(values: Pixels) -> Pixels:
    """The mean of each 2 x 2 pixels, in the same type. An odd last row or column stands alone."""
    if values.shape[-2] % 2 or values.shape[-1] % 2:
        odd = [(0, length % 2) for length in values.shape[-2:]]
        values = np.pad(values, [(0, 0)] * (values.ndim - 2) + odd, mode="edge")
    with np.errstate(invalid="ignore", over="ignore"):
        wide = np.result_type(values.dtype, np.float32)
        rows = np.add(values[..., ::2, :], values[..., 1::2, :], dtype=wide)
        mean: Pixels = rows[..., ::2] + rows[..., 1::2]
        mean *= 0.25
        return (mean if values.dtype.kind == "f" else np.rint(mean)).astype(
            values.dtype, copy=False
        )
