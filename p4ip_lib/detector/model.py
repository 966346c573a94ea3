"""One channel's detector, what a user gives of it, and the conversion of its values to photons."""

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from p4ip_lib.arrays import Floats
from p4ip_lib.detector.neighbours import local_mean, saturated_patches
from p4ip_lib.detector_switches import Switches
from p4ip_lib.errors import InputError

Kind = Literal["counts", "analogue", "processed"]
Confidence = Literal["given", "high", "medium", "low"]

MAPS = ("gain_map", "offset_map", "read_noise_map")
_MOST_DEAD_SHARE = 0.9  # beyond it, the correction would multiply counts more than tenfold


@dataclass(frozen=True)
class Detector:
    """stored = offset + gain · Poisson(photons) + Normal(0, read_noise²)."""

    gain: float = 1.0
    """Stored units per photon."""
    offset: float = 0.0
    """The mean stored value in the dark."""
    read_noise: float = 0.0
    """Standard deviation in the dark, in stored units."""
    _: KW_ONLY
    saturation: float | None = None
    """The stored value at which the detector clips."""
    blank: float | None = None
    """The stored value of padding, which no light made."""
    dead_time: float = 0.0
    """A photon counter's dead time, as a fraction of the time spent on one pixel."""
    bad_pixels: tuple[tuple[int, int], ...] = field(default=(), repr=False)
    """Row and column of each hot or dead pixel."""
    gain_map: Floats | None = field(default=None, repr=False, compare=False)
    """Each pixel's own gain, (Y, X). Results come back with the even `gain` and `offset`."""
    offset_map: Floats | None = field(default=None, repr=False, compare=False)
    read_noise_map: Floats | None = field(default=None, repr=False, compare=False)
    correlation_y: tuple[float, ...] = ()
    """Correlation of the noise between pixels 1, 2, ... rows apart."""
    correlation_x: tuple[float, ...] = ()
    written_zeros: Literal["all", "runs"] | None = None
    """Which zeros software wrote. Areas of them come back as zero, and thin gaps are filled in."""
    spike_share: float = 0.0
    """The share of pixels that are spikes. If there are any, all lone outliers are replaced."""
    ripples: tuple[tuple[float, float, float], ...] = ()
    """Each periodic pick-up's cycles a pixel along Y and X, and its amplitude in stored units."""
    row_offsets: tuple[float, float] | None = None
    """The standard deviations of the rows' offsets that change with each frame, and that stay."""
    column_offsets: tuple[float, float] | None = None
    pixel_offsets: float = 0.0
    """The standard deviation of the offsets that single pixels keep."""
    excess_variance_map: Floats | None = field(default=None, repr=False, compare=False)
    """How much more each pixel varies than its neighbours, (Y, X), in stored units squared."""
    pulse_height: float = 0.0
    """The mean height of a lone photon's pulse, if pulses are counted; in stored units."""
    safety_net: bool = False
    """Whether tuning looks for noise that this model leaves out, and has it filtered away."""
    kind: Kind = "analogue"
    """A detector that is given without read noise or maps counts photons."""
    confidence: Confidence = "given"
    notices: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_values(self.gain, self.offset, self.read_noise, self.dead_time)
        for name in ("gain", "offset", "read_noise", "dead_time"):
            object.__setattr__(self, name, float(getattr(self, name)))
        plain = self.read_noise == 0 and all(getattr(self, name) is None for name in MAPS)
        if plain and self.confidence == "given":
            object.__setattr__(self, "kind", "counts")

    @property
    def read_variance(self) -> float:
        """The read noise's variance in photons squared."""
        return (self.read_noise / self.gain) ** 2

    @property
    def correlation(self) -> float:
        """The noise's correlation between next neighbours, along the axis where it is greater."""
        return max(self.correlation_y[:1] + self.correlation_x[:1], default=0.0)

    def variance(self, stored: Floats) -> Floats:
        """Return the noise's variance where the mean is `stored`, in stored units squared."""
        signal = np.maximum(stored - self.offset, 0)
        live = np.maximum(1 - self.dead_time * signal / self.gain, 0)
        return np.asarray(self.gain * signal * live**2 + self.read_noise**2)

    def to_photons(self, stored: NDArray[Any], origin_yx: tuple[int, int] = (0, 0)) -> Floats:
        """Convert a block (..., Y, X) whose first pixel is at `origin_yx` in its plane.

        Missing, bad and saturated pixels become NaN. Negative values stay: they are read noise.
        """
        refuse_infinities(stored)
        offset = self.offset if self.offset_map is None else cut(self.offset_map, stored, origin_yx)
        gain = self.gain if self.gain_map is None else cut(self.gain_map, stored, origin_yx)
        photons = self._undo_dead_time((stored.astype(np.float64) - offset) / gain)
        if self.saturation is not None:
            photons[self.saturated(stored)] = np.nan
        if self.blank is not None:
            photons[stored == self.blank] = np.nan
        photons[(..., *self.bad_within(stored.shape, origin_yx))] = np.nan
        return photons.astype(np.float32)

    def to_stored(self, photons: Floats, origin_yx: tuple[int, int] = (0, 0)) -> Floats:
        """Convert photons to the input's units, which are the same anywhere in the plane."""
        return (photons.astype(np.float64) * self.gain + self.offset).astype(np.float32)

    def keep_saturated(
        self, photons: Floats, stored: NDArray[Any], origin_yx: tuple[int, int] = (0, 0)
    ) -> Floats:
        """Put back into restored `photons` what masked pixels did tell.

        A saturated patch was at least as bright as the clipping level, and padding stays padding.
        """
        if self.saturation is not None:
            level = self._undo_dead_time(np.array([self.saturation - self.offset]) / self.gain)
            clipped = self.saturated(stored)
            clipped[(..., *self.bad_within(stored.shape, origin_yx))] = False
            photons = np.where(clipped, np.maximum(photons, level.astype(np.float32)), photons)
        if self.blank is not None:
            padding = stored == self.blank
            padding[(..., *self.bad_within(stored.shape, origin_yx))] = False
            photons = np.where(padding, np.float32((self.blank - self.offset) / self.gain), photons)
        return photons

    def weights(self, photons: Floats, origin_yx: tuple[int, int] = (0, 0)) -> Floats | None:
        """Return what each pixel is worth beside a typical one, or `None` if all are alike.

        With w = (m + read_variance) / (the pixel's own variance), w · photons behaves as a count
        at exposure w. It is below one at a noisy sCMOS pixel and where dead time was corrected.
        """
        if self.read_noise_map is None and not self.dead_time:
            return None
        mean = np.maximum(local_mean(photons), 0)
        own: Floats | float = self.read_variance
        if self.read_noise_map is not None:
            own = np.square(cut(self.read_noise_map, photons, origin_yx) / self.gain)
        typical = mean + self.read_variance + 1e-3
        return (typical / (mean * (1 + mean * self.dead_time) + own + 1e-3)).astype(np.float32)

    def saturated(self, stored: NDArray[Any]) -> NDArray[np.bool_]:
        """Mark the saturated patches of a block."""
        if self.saturation is None:
            return np.zeros(stored.shape, bool)
        noise = math.sqrt(self.variance(np.array(self.saturation)))
        return saturated_patches(stored, self.saturation, noise)

    def bad_within(
        self, shape: tuple[int, ...], origin_yx: tuple[int, int]
    ) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Return the rows and columns of the bad pixels in a block."""
        local = np.array(self.bad_pixels, np.intp).reshape(-1, 2) - origin_yx
        inside = local[((local >= 0) & (local < shape[-2:])).all(axis=1)]
        return inside[:, 0], inside[:, 1]

    def _undo_dead_time(self, counted: Floats) -> Floats:
        """Invert counted = n / (1 + n τ), the law of a counter that ignores photons while dead."""
        if not self.dead_time:
            return counted
        return np.asarray(counted / (1 - np.minimum(counted * self.dead_time, _MOST_DEAD_SHARE)))


def cut(plane: Floats, block: NDArray[Any], origin_yx: tuple[int, int]) -> Floats:
    """Return the part of a per-pixel map that lies under `block`."""
    (top, left), (height, width) = origin_yx, block.shape[-2:]
    part = np.asarray(plane)[top : top + height, left : left + width]
    if part.shape != (height, width):
        raise InputError(
            f"The detector's map of {plane.shape[0]} × {plane.shape[1]} pixels does not cover the "
            "image. Use maps taken with the same camera region and binning."
        )
    return part


def refuse_infinities(stored: NDArray[Any]) -> None:
    if stored.dtype.kind == "f" and np.isinf(stored).any():
        raise InputError(
            "The image holds infinite values (inf), which no detector records. Use the raw "
            "acquisition, or replace them with NaN to mark those pixels as missing."
        )


def check_values(
    gain: float | None, offset: float | None, read_noise: float | None, dead_time: float | None
) -> None:
    """Refuse what no detector could be."""
    values = {"gain": gain, "offset": offset, "read_noise": read_noise, "dead_time": dead_time}
    for name, value in values.items():
        if value is not None and (np.ndim(value) or not math.isfinite(value)):
            raise InputError(f"The detector's {name} must be one finite number.")
    if gain is not None and gain <= 0:
        raise InputError(f"The detector's gain must be above zero, but is {gain:g}.")
    if read_noise is not None and read_noise < 0:
        raise InputError(f"The detector's read_noise cannot be negative, but is {read_noise:g}.")
    if dead_time is not None and not 0 <= dead_time < 1:
        raise InputError("The detector's dead time must be shorter than the time spent on a pixel.")


LEAST_CORRELATION = 0.12
"""Less than this is allowed for, but is not worth a notice."""


@dataclass(frozen=True, eq=False)
class GivenValues:
    """Values are in stored units; frames are (frames, Y, X) or (Y, X); maps are (Y, X)."""

    kind: Literal["auto", "counts", "analogue"] = "auto"
    gain: float | None = None
    offset: float | None = None
    read_noise: float | None = None
    saturation: float | None = None
    dead_time: float | None = None
    """As a fraction of the time spent on one pixel."""
    dark: NDArray[Any] | None = None
    flat: NDArray[Any] | None = None
    gain_map: NDArray[Any] | None = None
    offset_map: NDArray[Any] | None = None
    read_noise_map: NDArray[Any] | None = None
    switches: Switches = field(default_factory=Switches)

    def __post_init__(self) -> None:
        check_values(self.gain, self.offset, self.read_noise, self.dead_time)
        if self.kind not in ("auto", "counts", "analogue"):
            raise InputError(f"The detector's kind is auto, counts or analogue, not {self.kind!r}.")

    @classmethod
    def of(cls, **known: Any) -> "GivenValues":
        """Take values and switches alike by keyword."""
        switches = {name: bool(known.pop(name)) for name in Switches.model_fields if name in known}
        return cls(**known, switches=Switches(**switches))

    @property
    def missing(self) -> tuple[str, ...]:
        """Which of gain, offset and read_noise are left to be estimated."""
        return tuple(n for n in ("gain", "offset", "read_noise") if getattr(self, n) is None)


def unmasked_photons(detector: Detector, stored: NDArray[Any]) -> Floats:
    """Unlike `to_photons`, this hides no pixel, so that pictures show the raw data as they are."""
    return ((stored.astype(np.float64) - detector.offset) / detector.gain).astype(np.float32)
