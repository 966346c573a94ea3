"""Turn planes into pictures. Those of data are lossless, so that a page invents nothing."""

import base64
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

# Without these two, saving would import the plug-in of every format.
from PIL import Image, PngImagePlugin, WebPImagePlugin

from p4ip_lib.arrays import Floats
from p4ip_lib.report.content import ChannelContent

RESIDUAL_RANGE = 5
"""The standard deviations at which the residual's colours are full."""
_RESIDUAL_COLORS = ((5, 48, 97), (67, 147, 195), (247, 247, 247), (214, 96, 77), (103, 0, 31))
_THUMBNAIL_PX = 144
_THUMBNAIL_CHANNELS = 4


@dataclass(frozen=True)
class ScaleBar:
    label: str
    percent: float
    """Its share of the picture's width."""


def display_range(raws: Sequence[Floats], results: Sequence[Floats]) -> tuple[float, float]:
    """Return one black and one white for a channel's raw and restored pictures."""
    raw, restored = _some(raws), _some(results)
    low, high = np.percentile(restored, [0.5, 99.8])
    # Some room above the result keeps the raw image's noise from being clipped away.
    high = np.clip(np.percentile(raw, 99), high, low + 1.4 * (high - low))
    if low < 0.2 * high or high - low < 0.05 * high:
        low = 0.0
    high = high if high > low else max(restored.max(), low + 1e-3)
    return float(low), float(high)


def own_range(values: Floats) -> tuple[float, float]:
    """Return the black and white that suit these values alone."""
    some = _some([values])
    low, high = np.percentile(some, [0.5, 99.8])
    return float(low), float(high if high > low else max(some.max(), low + 1e-3))


def grey(plane: Floats, low: float, high: float) -> str:
    """Return a plane as the address of an inline PNG."""
    return _inline(Image.fromarray(_levels(plane, low, high, 255)))


def colour(levels: Floats) -> str:
    """Return (Y, X, 3) levels from 0 to 255 as the address of an inline PNG."""
    return _inline(Image.fromarray(np.rint(levels).astype(np.uint8)))


def residual(smoothed: Floats) -> str:
    """Return a residual in blue where the result is too bright, and red where it is too dim."""
    steps = 32
    picture = Image.fromarray(_levels(smoothed, -RESIDUAL_RANGE, RESIDUAL_RANGE, steps))
    stops = np.linspace(0, steps, len(_RESIDUAL_COLORS))
    ramps = [np.interp(range(steps + 1), stops, part) for part in np.transpose(_RESIDUAL_COLORS)]
    picture.putpalette(np.transpose(ramps).astype(np.uint8).tobytes())
    return _inline(picture)


def psf_sections(psf: Floats) -> dict[str, Floats]:
    """Return the sections through the PSF's origin, on a square-root scale to show its skirts."""
    shown = np.sqrt(np.maximum(psf, 0) / psf.max())
    reach = np.abs(np.argwhere(shown > 0.04) - np.array(psf.shape) // 2).max(axis=0)
    reach[-2:] = reach[-2:].max()
    origin = [n // 2 for n in psf.shape]
    *depth, rows, columns = (
        slice(max(at - far - 2, 0), at + far + 3) for at, far in zip(origin, reach, strict=True)
    )
    if not depth:
        return {"XY": shown[rows, columns]}
    return {"XY": shown[origin[0], rows, columns], "XZ": shown[depth[0], origin[1], columns]}


def thumbnail(channels: Sequence[ChannelContent]) -> bytes:
    """Return the restored channels, merged in their colours, as a small WebP."""
    shown = [(each.views, each.color) for each in channels if each.views]
    shown = shown[:: math.ceil(len(shown) / _THUMBNAIL_CHANNELS)]
    light: Floats = np.zeros(3)
    for views, color in shown:
        pair = views.planes[min(shown[0][0].richest, len(views.planes) - 1)].whole
        levels = _levels(pair.restored, *display_range([pair.raw], [pair.restored]), 255)
        light = light + levels[..., None] * np.array(list(bytes.fromhex(color))) / 255
    picture = Image.fromarray(np.minimum(light, 255).astype(np.uint8))
    picture.thumbnail((_THUMBNAIL_PX, _THUMBNAIL_PX))
    file = io.BytesIO()
    picture.save(file, WebPImagePlugin.WebPImageFile.format, quality=80, method=0)
    return file.getvalue()


def scale_bar(width_px: int, pixel_size_um: float | None) -> ScaleBar:
    """Return a bar of a round length, up to a quarter of the width; in pixels if need be."""
    width = width_px * (pixel_size_um or 1)
    room = width / 4 if pixel_size_um else max(width / 4, 1)
    decade = 10.0 ** math.floor(math.log10(room))
    length = max((n * decade for n in (2, 5) if n * decade <= room), default=decade)
    label = length_text(length) if pixel_size_um else f"{length:g} px"
    return ScaleBar(label, round(100 * length / width, 3))


def length_text(length_um: float) -> str:
    if length_um < 1:
        return f"{1000 * length_um:.4g} nm"
    return f"{length_um:.4g} µm" if length_um < 1000 else f"{length_um / 1000:.4g} mm"


def _some(planes: Sequence[Floats]) -> Floats:
    values = np.concatenate([plane.ravel()[:: plane.size // 30_000 | 1] for plane in planes])
    values = values[np.isfinite(values)]
    return values if values.size else np.zeros(1)


def _levels(plane: Floats, low: float, high: float, top: int) -> np.ndarray:
    scaled = np.nan_to_num((plane - low) * (top / (high - low)))
    return np.asarray(np.rint(np.clip(scaled, 0, top)), np.uint8)


def _inline(picture: Image.Image) -> str:
    file = io.BytesIO()
    picture.save(file, PngImagePlugin.PngImageFile.format, compress_level=1)
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
