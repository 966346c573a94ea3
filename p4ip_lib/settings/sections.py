"""The sections of the config: every key's type, default and description."""

import warnings
from pathlib import Path
from typing import Literal

from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    field_validator,
)

from p4ip_lib.detector_switches import Switches
from p4ip_lib.io.options import ReadOptions
from p4ip_lib.io.patterns import compiled
from p4ip_lib.methods.options import Checked, Register, SharedOptions
from p4ip_lib.methods.recipe import Recipe
from p4ip_lib.tiling import DEFAULT_TILE_SIZE


class IngestSettings(Checked):
    """How files are read. A value given here replaces the file's own metadata."""

    settle_seconds: NonNegativeFloat = 0
    """A file changed less than this long ago is `waiting`, and left for the next run."""
    keep_raw: bool = True
    """Keep the lossless copy in `raw/` once a dataset is restored."""
    axes: str | None = None
    """The stored array's axes in its own order, such as `TYX`: of T, C, Z, Y and X, and also S
    (colour samples), E (spectral), H (lifetime bins) and P (positions)."""
    series_axis: Literal["T", "Z", "C"] | None = None
    """Join files that differ only in their last number into one dataset, along this axis."""
    pattern: str | None = None
    """Join files by name, as in `img_t{T}_z{Z}_c{C}.tif`. `{P}` and `*` tell datasets apart."""
    include: tuple[str, ...] = ()
    """Restore only what one of these patterns matches. They are written as in `overrides`."""
    exclude: tuple[str, ...] = ()
    """Skip what one of these patterns matches."""
    hdf5_path: str | None = None
    """The image's path inside an HDF5 file that holds several."""
    lifetime_gate_ns: tuple[NonNegativeFloat, NonNegativeFloat] | None = None
    """`[start, stop]`: count only the photons that arrive between these times."""
    pixel_size_um: PositiveFloat | None = None
    """The side of a pixel."""
    z_step_um: PositiveFloat | None = None
    """The distance between planes."""
    time_step_s: PositiveFloat | None = None
    """The time between frames."""

    def read_options(self) -> ReadOptions:
        """The keys that decide how a file is read."""
        return ReadOptions(**{key: getattr(self, key) for key in vars(ReadOptions())})

    @field_validator("axes")
    @classmethod
    def _name_each_axis_once(cls, axes: str | None) -> str | None:
        if axes is None:
            return None
        axes = axes.upper()
        if len(set(axes)) < len(axes) or not set("YX") <= set(axes) <= set("TCZYXSEHP"):
            raise ValueError("should be Y, X and any of T, C, Z, S, E, H and P, each once")
        return axes

    @field_validator("pattern")
    @classmethod
    def _name_an_axis(cls, pattern: str | None) -> str | None:
        if pattern is not None:
            compiled(pattern)
        return pattern

    @field_validator("lifetime_gate_ns")
    @classmethod
    def _hold_a_bin(cls, gate: tuple[float, float] | None) -> tuple[float, float] | None:
        if gate is not None and gate[0] >= gate[1]:
            raise ValueError("should stop after it starts")
        return gate


class _DetectorValues(Checked):
    """A class of their own, so that they are listed before the switches."""

    kind: Literal["auto", "counts", "analogue"] = "auto"
    """`counts` for a photon counter, `analogue` for a camera or an analogue PMT."""
    gain: PositiveFloat | None = None
    """Stored units per photon."""
    offset: float | None = None
    """The stored value in the dark."""
    read_noise: NonNegativeFloat | None = None
    """The standard deviation in the dark, in stored units."""
    saturation: float | None = None
    """The stored value at which the detector clips."""
    dead_time_ns: NonNegativeFloat | None = None
    """A photon counter's dead time, to correct for it. Needs `dwell_time_us`."""
    dwell_time_us: PositiveFloat | None = None
    """The time spent on one pixel, summed over accumulations."""


class DetectorSettings(Switches, _DetectorValues):
    """How stored values relate to photons. Whatever is left unset is estimated from the image."""

    dark: Path | None = None
    """A stack of frames taken without light."""
    flat: Path | None = None
    """A stack of frames of an evenly lit field."""
    gain_map: Path | None = None
    """An image of each pixel's gain."""
    offset_map: Path | None = None
    """An image of each pixel's offset."""
    read_noise_map: Path | None = None
    """An image of each pixel's read noise."""


PsfKind = Literal["none", "file", "beads", "gaussian", "widefield", "confocal"]


class PsfSettings(Checked):
    """Deconvolution, which happens only when `model`, `file` or `sigma_px` is given."""

    model: PsfKind | None = None
    """Where the PSF comes from. Unset, it follows from `file` or `sigma_px`."""
    file: Path | None = None
    """The PSF, or a stack of beads for `model: beads`. Its channels serve the image's in order."""
    sigma_px: PositiveFloat | None = None
    """The lateral σ of a Gaussian PSF, in pixels."""
    sigma_z_px: PositiveFloat | None = None
    """Its axial σ, in planes. Unset, each plane is deconvolved alone."""
    emission_nm: float | None = Field(default=None, ge=100, le=3000)
    """The emission wavelength. Like the four keys below, it replaces the image's metadata."""
    excitation_nm: float | None = Field(default=None, ge=100, le=3000)
    """The excitation wavelength, for `confocal`."""
    numerical_aperture: float | None = Field(default=None, gt=0, le=2)
    """The objective's numerical aperture."""
    refractive_index: float | None = Field(default=None, ge=1, le=2.5)
    """The refractive index of the immersion medium."""
    pinhole_au: PositiveFloat | None = None
    """The pinhole's diameter in Airy units, for `confocal`. Unset, it is 1."""
    pixel_size_um: PositiveFloat | None = None
    """The side of a pixel in `file`. Unset, it is that file's own, or else the image's."""
    z_step_um: PositiveFloat | None = None
    """The distance between planes in `file`, likewise."""

    @property
    def kind(self) -> PsfKind:
        """`model`, or what the other keys imply."""
        return self.model or ("file" if self.file else "gaussian" if self.sigma_px else "none")


class BinningSettings(Checked):
    """Summing photons in blocks before restoring. The result is always on the input's grid."""

    factor: Literal["auto"] | PositiveInt = "auto"
    """The side of a block in pixels; 1 is no binning."""


class BorrowSettings(Checked):
    time: bool = True
    """Let `auto` borrow strength from neighbouring frames."""
    z: bool = True
    """Let `auto` borrow strength from neighbouring planes."""
    channels: bool = True
    """Let `auto` borrow strength from other channels."""


# Every abstract class has a method `register`, which nothing calls on settings.
warnings.filterwarnings("ignore", 'Field name "register" in "RestoreSettings" shadows')


class RestoreSettings(SharedOptions):
    """The method. Whatever is left unset is chosen from the data."""

    borrow: BorrowSettings = BorrowSettings()
    register: Register = "auto"
    """`auto` follows a movie's motion where that helps, and writes its shifts to `motion/`."""
    iterations: int | None = Field(default=None, ge=1, le=10_000)
    """The number of ADMM iterations."""
    average: int = Field(default=1, ge=1, le=100)
    """How many runs with perturbed parameters are averaged."""
    recipes: tuple[Recipe, ...] | None = Field(default=None, min_length=1)
    """One recipe a channel, from a file in `tuned/`. Tuning is then skipped."""

    @field_validator("register", mode="before")
    @classmethod
    def _take_a_switch(cls, typed: object) -> object:
        """YAML reads a bare `off` as false."""
        return {"false": "off", "true": "auto", "on": "auto"}.get(str(typed).lower(), typed)

    @field_validator("recipes")
    @classmethod
    def _be_runnable(cls, recipes: tuple[Recipe, ...] | None) -> tuple[Recipe, ...] | None:
        for recipe in recipes or ():
            if recipe.binning < 1:
                raise ValueError("should each have a binning of at least 1")
            guess = recipe.inverted_guess
            if guess and not (guess.penalty > 0 and 1 <= guess.views <= 8):
                raise ValueError("should give inverted_guess a positive penalty and 1 to 8 views")
            hinted = (recipe.blend, recipe.movie and recipe.movie.still, guess)
            if any(each and len(each.traits) not in (0, 4) for each in hinted):
                raise ValueError("should have four traits, or none")
            for run in recipe.runs:
                if min(run.schedule.lambda0, run.schedule.lambda_step) <= 0:
                    raise ValueError("should each have a positive lambda0 and lambda_step")
                if min(run.schedule.beta, run.schedule.iterations) < 0:
                    raise ValueError("should have no negative beta or iterations")
        return recipes


class TilesSettings(Checked):
    """How a dataset is cut into parallel jobs."""

    size: int = Field(default=DEFAULT_TILE_SIZE, ge=16, le=16_384)
    """The side of a tile's core, in input pixels. A job's memory grows with its square."""
    per_job: Literal["auto"] | PositiveInt = "auto"
    """How many tiles one job restores."""


class ExportSettings(Checked):
    """How results are written."""

    units: Literal["input", "photons"] = "input"
    """Results are in the input's units, or in photons."""
    zarr_version: Literal["0.4", "0.5"] = "0.4"
    """OME-Zarr 0.4 opens in more viewers; 0.5 has shards, and so makes far fewer files."""
    ome_tiff: bool = False
    """Also write each result as an OME-TIFF, for Fiji."""
    imagej_tiff: bool = False
    """Also write each result as an ImageJ hyperstack."""
    tiff_dtype: Literal["float32", "uint16"] = "float32"
    """The type of either TIFF. `uint16` values are scaled to fit, and the file gives the scale."""
    stabilised: bool = False
    """Also write each registered movie held still, to `stabilised/`."""
    error_map: bool = False
    """Also write a standard error for each pixel, to `error/`. It nearly doubles the time."""


class NotifySettings(Checked):
    """Telling staff of trouble."""

    command: str | tuple[str, ...] | None = None
    """Run when datasets fail, with the failures on standard input: a line for `sh`, or a list."""
