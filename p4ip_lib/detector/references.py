"""Turn dark frames, flat frames and per-pixel maps into a detector's values."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from p4ip_lib.arrays import Floats
from p4ip_lib.detector.model import MAPS, GivenValues
from p4ip_lib.detector.neighbours import local_mean, moments
from p4ip_lib.errors import InputError

# With fewer frames, a pixel's measured read noise says more about chance than about the pixel.
_FRAMES_FOR_NOISE_MAP = 20
_SIGMA_PER_MAD = 1.48
# In standard deviations between pixels. Dark levels have long tails, which the offset map holds.
_HOT_IN_THE_DARK, _ODD_IN_THE_FLAT = 12, 6
_LEAST_ODD_RESPONSE = 0.5  # a pixel that is off by less can be corrected by its gain
_STRAY_SHARE = 0.8  # of a dark frame's variance that stray photons must explain, in a counter
_LIT_BEYOND_NOISE = 3  # a flat must be this many read noises above the dark
_LEAST_REAL_SHARE = (
    0.15  # of a map's variance: one that is less real would add as much as it removes
)


@dataclass(frozen=True, eq=False)
class References:
    """What is known once the frames are measured, and the pixels that they show to be bad."""

    known: GivenValues
    bad: NDArray[np.bool_] | None = None

    def with_bad(self, known: GivenValues, bad: NDArray[np.bool_]) -> "References":
        return References(known, bad if self.bad is None else bad | self.bad)


def use_maps(known: GivenValues, shape_yx: tuple[int, int]) -> References:
    """Check the maps, and take their typical values as the detector's unless those were given."""
    references = References(known)
    for name in MAPS:
        if (given := getattr(known, name)) is None:
            continue
        planes = _frames(given, name, shape_yx)
        if len(planes) > 1:
            raise InputError(f"The detector's {name} has {len(planes)} planes; it must have one.")
        plane = planes[0].astype(np.float32)
        lowest = {"gain_map": np.finfo(np.float32).tiny, "read_noise_map": 0}.get(name, -np.inf)
        usable = np.isfinite(plane) & (plane >= lowest)
        if usable.mean() < 0.5:
            raise InputError(f"Most of the detector's {name} is missing, zero or negative.")
        typical = float(np.median(plane[usable]))
        value = name.removesuffix("_map")
        changes: dict[str, Any] = {name: np.where(usable, plane, np.float32(typical))}
        if getattr(known, value) is None:
            changes[value] = typical
        known = replace(known, **changes)
        references = references.with_bad(known, ~usable)
    return references


def use_dark(references: References, shape_yx: tuple[int, int]) -> References:
    """Take the offset, the read noise, their maps and the hot pixels from the dark frames."""
    known = references.known
    if known.dark is None:
        return references
    frames = _frames(known.dark, "dark", shape_yx)
    mean, variance = moments(frame.astype(np.float64) for frame in frames)
    typical = float(np.median(mean))
    spread = max(_SIGMA_PER_MAD * float(np.median(np.abs(mean - typical))), _least_step(frames) / 2)
    bad = ~(np.abs(mean - typical) <= _HOT_IN_THE_DARK * spread)
    offset = float(mean[~bad].mean())
    noise = float(mean[~bad].var() if len(frames) == 1 else variance[~bad].mean())
    changes: dict[str, Any] = {}
    # A counter's dark frames hold stray photons, which are light as far as the noise goes.
    floor = float(np.quantile(frames[0], 0.01, method="lower"))
    if np.mean(frames[0] == floor) > 0.5 and offset - floor >= _STRAY_SHARE * noise / _least_step(
        frames
    ):
        changes = {"offset": floor, "read_noise": 0.0}
    else:
        changes = {"offset": offset, "read_noise": noise**0.5}
        if len(frames) > 1:
            changes["offset_map"] = _shrunk(
                np.where(bad, offset, mean), offset, noise / len(frames)
            )
            if len(frames) >= _FRAMES_FOR_NOISE_MAP:
                error = 2 * noise**2 / (len(frames) - 1)
                variances = _shrunk(np.where(bad, noise, variance), noise, error)
                changes["read_noise_map"] = None if variances is None else np.sqrt(variances)
    return references.with_bad(_fill(known, changes), bad)


def use_flat(references: References, shape_yx: tuple[int, int], offset: float) -> References:
    """Take the gain, its map and the dead pixels from evenly lit frames.

    Only differences between neighbouring pixels go into the map. Smooth shading is the light's.
    """
    known = references.known
    if known.flat is None:
        return references
    frames = _frames(known.flat, "flat", shape_yx)
    dark = offset if known.offset_map is None else known.offset_map
    lamp = np.array([np.nanmean(frame - np.float64(dark)) for frame in frames])
    if not lamp.min() > _LIT_BEYOND_NOISE * (known.read_noise or 0):
        raise InputError("The flat frames are no brighter than the dark. Take them with light on.")
    # Scaling each frame to the same mean keeps a flickering lamp out of the variance.
    scaled = zip(frames, lamp.mean() / lamp, strict=True)
    signal, variance = moments((frame - np.float64(dark)) * scale for frame, scale in scaled)
    response = signal / np.maximum(local_mean(signal), 1e-6 * lamp.mean())
    scatter = _SIGMA_PER_MAD * np.nanmedian(np.abs(response - 1))
    bad = ~(np.abs(response - 1) <= max(_LEAST_ODD_RESPONSE, _ODD_IN_THE_FLAT * scatter))
    if len(frames) == 1:
        return references.with_bad(known, bad)
    noise = float(variance[~bad].mean())
    gain = (noise - (known.read_noise or 0) ** 2) / float(signal[~bad].mean())
    if not gain > 0:
        raise InputError("The flat frames hold no photon noise. Use raw frames, below saturation.")
    response = np.where(bad, 1, signal / _smooth(np.where(bad, np.nan, signal)))
    relative = _shrunk(response, 1.0, noise / len(frames) / float(signal[~bad].mean()) ** 2)
    gain_map = None if relative is None else relative * np.float32(known.gain or gain)
    return references.with_bad(_fill(known, {"gain": gain, "gain_map": gain_map}), bad)


def _fill(known: GivenValues, measured: dict[str, Any]) -> GivenValues:
    """Add what was measured, but never over a value or a map that the user gave."""
    return replace(known, **{k: v for k, v in measured.items() if getattr(known, k) is None})


def _frames(given: NDArray[Any], name: str, shape_yx: tuple[int, int]) -> NDArray[Any]:
    array = np.asarray(given)
    if array.shape[-2:] != shape_yx or not array.size:
        raise InputError(
            f"The detector's {name} has the shape {array.shape}, but the image is {shape_yx[0]} × "
            f"{shape_yx[1]} pixels. Take it with the same camera region and binning."
        )
    return array.reshape(-1, *shape_yx)


def _shrunk(measured: Floats, typical: float, error_variance: float) -> Floats | None:
    """Keep of a map's pattern the share that is real; `None` if it is all error of measurement."""
    real = 1 - error_variance / max(float(measured.var()), 1e-300)
    return (
        (typical + real * (measured - typical)).astype(np.float32)
        if real > _LEAST_REAL_SHARE
        else None
    )


def _smooth(plane: Floats) -> Floats:
    for _ in range(6):
        plane = local_mean(plane)
    return np.maximum(plane, 1e-12)


def _least_step(frames: NDArray[Any]) -> float:
    gaps = np.diff(np.unique(frames[0]).astype(np.float64))
    return float(np.nanmin(gaps)) if gaps.size else 1.0
