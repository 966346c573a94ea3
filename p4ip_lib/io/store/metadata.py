"""The metadata that make a folder of Zarr arrays an OME-Zarr image."""

import json
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from p4ip_lib.io.header import Header, shown_channels
from p4ip_lib.io.image import Pixels

_SHOWN_AT_FIRST = 6
_SAMPLE_SIZE = 2**16
_SHOWN_PERCENT = (0.1, 99.9)


def write_metadata(
    store: Path,
    name: str,
    header: Header,
    paths: Sequence[str],
    windows: Sequence[dict[str, float]],
    ours: dict[str, Any],
) -> None:
    """Describe the levels at `paths` as OME-Zarr: 0.5 in a group of Zarr 3, and otherwise 0.4."""
    group = zarr.open_group(store, mode="r+")
    multiscale = {"name": name, **_multiscale(header, paths)}
    omero = {"name": name, **_omero(header, windows)}
    ome: dict[str, Any] = {"ome": {"version": "0.5", "multiscales": [multiscale], "omero": omero}}
    if group.metadata.zarr_format == 2:
        ome = {
            "multiscales": [{"version": "0.4", **multiscale}],
            "omero": {"version": "0.4", **omero},
        }
    group.update_attributes(_finite({**ome, "p4ip": ours}))
    # Zarr warns that consolidated metadata, which xarray asks for, are not in the specification.
    with warnings.catch_warnings(action="ignore"):
        zarr.consolidate_metadata(store)


def read_attributes(group: Path) -> dict[str, Any]:
    """A Zarr group's attributes in either format, with those under `ome` brought to the top."""
    attributes: dict[str, Any] = {}
    if (group / "zarr.json").exists():
        attributes = json.loads((group / "zarr.json").read_bytes()).get("attributes", {})
    elif (group / ".zattrs").exists():
        attributes = json.loads((group / ".zattrs").read_bytes())
    return {**attributes, **attributes.get("ome", {})}


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity, and viewers in a browser refuse a store that holds one."""
    return json.loads(json.dumps(value), parse_constant=lambda _: None)


def _multiscale(header: Header, paths: Sequence[str]) -> dict[str, Any]:
    steps = (header.time_step_s, None, *header.pixel_size_um)
    # Without a step, a position in µm has no place on an axis, unless that is one pixel long.
    sized = zip(header.origin_um, header.pixel_size_um, header.shape[2:], strict=True)
    origins = [None, None, *(start if step or n == 1 else None for start, step, n in sized)]
    kinds = ("time", "channel", "space", "space", "space")
    axes = [
        {"name": name, "type": kind}
        | ({"unit": "second" if kind == "time" else "micrometer"} if step or origin else {})
        for name, kind, step, origin in zip("tczyx", kinds, steps, origins, strict=True)
    ]
    datasets = []
    for number, path in enumerate(paths):
        # An axis stops being halved once a single pixel covers it.
        factors = [1, 1, 1] + [2 ** min(number, (n - 1).bit_length()) for n in header.shape[3:]]
        pairs = [(step or 1.0, factor) for step, factor in zip(steps, factors, strict=True)]
        # Coordinates are those of pixel centres, so a coarser pixel starts further in.
        starts = [(at or 0) + s * (n - 1) / 2 for at, (s, n) in zip(origins, pairs, strict=True)]
        transformations = [
            {"type": "scale", "scale": [step * factor for step, factor in pairs]},
            {"type": "translation", "translation": starts},
        ]
        datasets.append({"path": path, "coordinateTransformations": transformations})
    about = {"description": "Each level is the mean of 2 x 2 pixels of the one before."}
    return {"axes": axes, "datasets": datasets, "type": "mean", "metadata": about}


def _omero(header: Header, windows: Sequence[dict[str, float]]) -> dict[str, Any]:
    channels = [
        {
            "label": channel.name,
            "color": channel.color,
            "window": window,
            "active": number < _SHOWN_AT_FIRST,
            "coefficient": 1.0,
            "family": "linear",
            "inverted": False,
        }
        for number, (channel, window) in enumerate(
            zip(shown_channels(header), windows, strict=True)
        )
    ]
    start = {"defaultT": 0, "defaultZ": header.shape[2] // 2, "model": "color"}
    return {"channels": channels, "rdefs": start}


@dataclass
class DisplayRange:
    """The exact extremes of a channel of `size` pixels, and an even sample of its values."""

    size: int
    _extremes: list[float] = field(default_factory=list)
    _samples: list[float] = field(default_factory=list)

    def add(self, block: Pixels) -> None:
        values = block.ravel()
        extremes = [float(values.min()), float(values.max())]
        if not np.isfinite(extremes).all():
            values = values[np.isfinite(values)]
            extremes = [float(values.min()), float(values.max())] if values.size else []
        # An odd step does not keep to the same columns of a plane whose width is a power of two.
        step = self.size // _SAMPLE_SIZE | 1
        self.merge(extremes, values[min(step, values.size) // 2 :: step].tolist())

    def seen(self) -> tuple[list[float], list[float]]:
        """What another process can `merge`."""
        return self._extremes, self._samples

    def merge(self, extremes: Sequence[float], samples: Sequence[float]) -> None:
        if both := [*self._extremes, *extremes]:
            self._extremes = [min(both), max(both)]
        self._samples += samples

    def window(self) -> dict[str, float]:
        """OMERO's window: never empty, since viewers divide by its width."""
        low, high = min(self._extremes, default=0.0), max(self._extremes, default=0.0)
        high = high if high > low else low + 1
        sample = np.sort(np.array(self._samples, np.float64))
        start, end = low, high
        if sample.size:
            start, end = (float(sample[round(p / 100 * (sample.size - 1))]) for p in _SHOWN_PERCENT)
        if end <= start:
            start, end = low, high
        return {"min": low, "max": high, "start": start, "end": end}
