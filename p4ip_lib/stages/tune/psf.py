"""Each channel's PSF, on the image's own voxels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import sqrt

from p4ip_lib.arrays import Floats
from p4ip_lib.errors import InputError
from p4ip_lib.io.dataset import Stamp, stamp
from p4ip_lib.io.header import ChannelInfo, Header, Place, shown_channels
from p4ip_lib.psf.extent import MAX_REACH, cropped, fitted, stack_margins
from p4ip_lib.psf.models import Microscope, gaussian_psf, microscope_psf
from p4ip_lib.settings.sections import PsfSettings

# The highest aperture that is sold for each immersion medium.
_MEDIA = ((0.96, "air", 1.0), (1.28, "water", 1.333), (2.0, "oil", 1.518))
_NARROWEST = 0.8  # the share of the light in one voxel, above which there is little blur to undo
_MODELS = ("widefield", "confocal")
_INFRARED_NM = 690  # where pulsed lasers begin, which excite bluer light by two photons at once


@dataclass(frozen=True)
class ChannelPsf:
    """A (Y, X) or (Z, Y, X) array that sums to one, its source, and what to bear in mind."""

    array: Floats
    description: str
    notices: tuple[str, ...] = ()


def channel_psfs(settings: Sequence[PsfSettings], header: Header) -> list[ChannelPsf | None]:
    """`None` for a channel that is only denoised."""
    wanted = deconvolved(settings, header)
    return [
        _channel_psf(given, header, channel) if wanted[channel] else None
        for channel, given in enumerate(settings)
    ]


def psf_margins(settings: Sequence[PsfSettings], header: Header) -> tuple[int, ...]:
    """The widest of the channels' PSFs. Datasets with the same optics share the work."""
    _, channels, planes, *across = header.shape
    shape = (1, channels, min(planes, MAX_REACH[0] + 1), *(min(length, 2) for length in across))
    optics = replace(header, shape=shape, title="", time_step_s=None, notices=(), place=Place())
    stamps = tuple(stamp(each.file.parent, each.file.name) for each in settings if each.file)
    return _margins(tuple(settings), replace(optics, origin_um=(None, None, None)), stamps)


@lru_cache(maxsize=1024)
def _margins(
    settings: tuple[PsfSettings, ...], header: Header, _: tuple[Stamp, ...]
) -> tuple[int, ...]:
    return stack_margins(psf.array for psf in channel_psfs(settings, header) if psf)


def deconvolved(settings: Sequence[PsfSettings], header: Header) -> list[bool]:
    """Whether each channel gets a PSF.

    A channel with no wavelength among others that have one is as a rule transmitted light, which
    no model of fluorescence describes.
    """
    some = any(channel.emission_nm for channel in header.channels)
    return [
        given.kind != "none"
        and not (some and given.kind in _MODELS and not (given.emission_nm or light.emission_nm))
        for given, light in zip(settings, shown_channels(header), strict=True)
    ]


def only_denoised(settings: Sequence[PsfSettings], header: Header) -> list[str]:
    """A notice for each channel that is not deconvolved, though the settings ask for it."""
    channels = zip(settings, deconvolved(settings, header), shown_channels(header), strict=True)
    return [
        f"Channel {number} ({channel.name}) is only denoised: like transmitted light, it has no "
        f"emission wavelength. If it is fluorescence, set channels.{number}.psf.emission_nm."
        for number, (given, wanted, channel) in enumerate(channels, 1)
        if given.kind != "none" and not wanted
    ]


def check_psf(given: PsfSettings, header: Header, channel: int) -> None:
    """Refuse what can be refused of a channel's PSF without reading or computing it."""
    stack = _depth(header) > 1
    if given.kind == "gaussian":
        _gaussian(given)
    elif given.kind in _MODELS:
        _microscope(given, header, channel, stack, [])
    else:
        from p4ip_lib.stages.tune.psf_file import check_psf_file

        check_psf_file(given, header, stack)


def _depth(header: Header) -> int:
    return 1 if "Z" in header.unknown_axes else header.shape[2]


def _channel_psf(given: PsfSettings, header: Header, channel: int) -> ChannelPsf:
    notices: list[str] = []
    depth = _depth(header)
    if given.kind == "gaussian":
        psf, description = _gaussian(given)
    elif given.kind in _MODELS:
        psf, description = _modelled(given, header, channel, depth > 1, notices)
    else:
        from p4ip_lib.stages.tune.psf_file import measured_psf

        psf, description = measured_psf(given, header, channel, depth > 1, notices)

    if depth == 1 and header.unknown_axes:
        notices.append(
            "Each plane was deconvolved alone. If they form a Z stack, say so with ingest.axes."
        )
    elif depth == 1 and psf.ndim == 3:
        notices.append("The image has one plane, so only the PSF's focal plane was used.")
    elif depth > 1 and psf.ndim == 2:
        notices.append("The PSF has one plane, so blur along Z was not removed.")
    if depth == 1:
        psf = fitted(psf, (1, *header.shape[-2:]))
    elif psf.ndim == 3 and (share := _share_within(psf, depth)) < 0.9:
        notices.append(
            f"A stack this deep records about {share:.0%} of the PSF's light. The rest is returned "
            "to its source, so the result's sum can exceed the input's."
        )
    if psf.max() > _NARROWEST:
        notices.append("The PSF is narrower than a voxel, so deconvolution changes little.")
    return ChannelPsf(psf, description, tuple(notices))


def _share_within(psf: Floats, depth: int) -> float:
    """The share of a point's light that a stack of `depth` planes around it records."""
    light = cropped(psf, (depth - 1, *psf.shape[1:])).sum(axis=(1, 2))
    return float(cropped(light, (depth // 2,)).sum() / (light.sum() or 1))


def _gaussian(given: PsfSettings) -> tuple[Floats, str]:
    assert given.sigma_px is not None
    axial = f" and {given.sigma_z_px:g} planes" if given.sigma_z_px else ""
    description = f"Gaussian with σ of {given.sigma_px:g} pixels{axial}"
    return gaussian_psf(given.sigma_px, given.sigma_z_px), description


def _modelled(
    given: PsfSettings, header: Header, channel: int, stack: bool, notices: list[str]
) -> tuple[Floats, str]:
    scope, pixel_um = _microscope(given, header, channel, stack, notices)
    description = (
        f"{given.kind.capitalize()} model for NA {scope.numerical_aperture:g}, refractive index "
        f"{scope.refractive_index:g} and emission at {scope.emission_nm:.0f} nm"
    )
    if scope.pinhole_au:
        description += f", with a pinhole of {scope.pinhole_au:.3g} AU"
    if scope.excitation_nm:
        description += f" and excitation at {scope.excitation_nm:.0f} nm"
    step, planes = header.pixel_size_um[0] if stack else None, header.shape[2] - 1
    return microscope_psf(scope, pixel_um, step, planes), description


def _microscope(
    given: PsfSettings, header: Header, channel: int, stack: bool, notices: list[str]
) -> tuple[Microscope, tuple[float, float]]:
    """The optics and the pixel's sides: from the settings, or else from the file."""
    light, (z_um, y_um, x_um) = header.channels[channel], header.pixel_size_um
    aperture = given.numerical_aperture or header.numerical_aperture
    emission = given.emission_nm or light.emission_nm
    y_um, x_um = y_um or x_um, x_um or y_um
    needed = {"psf.numerical_aperture": aperture, "psf.emission_nm": emission}
    needed |= {"ingest.pixel_size_um": x_um} | ({"ingest.z_step_um": z_um} if stack else {})
    if not (aperture and emission and y_um and x_um and (z_um or not stack)):
        missing = ", ".join(key for key, value in needed.items() if not value)
        raise InputError(
            f"The {given.kind} PSF model needs values that the file does not hold. Set {missing}."
        )
    index = given.refractive_index or header.refractive_index
    if not index:
        medium, index = next(((m, n) for top, m, n in _MEDIA if aperture < top), _MEDIA[-1][1:])
        notices.append(
            f"The immersion medium was taken to be {medium}, going by the numerical aperture. "
            "If it is not, set psf.refractive_index."
        )
    if header.modality not in (None, given.kind):
        notices.append(
            f"The file says that it is from a {header.modality} microscope, "
            f"but psf.model is {given.kind}."
        )
    excitation = pinhole = None
    if given.kind == "confocal":
        excitation = given.excitation_nm or _excitation_nm(light, emission, notices)
        pinhole = given.pinhole_au or _pinhole_au(light, notices)
    microscope = Microscope(aperture, index, emission, excitation, pinhole)
    microscope.check_pixels((y_um, x_um))
    return microscope, (y_um, x_um)


def _excitation_nm(light: ChannelInfo, emission_nm: float, notices: list[str]) -> float | None:
    if not light.excitation_nm:
        notices.append("The emission wavelength stands in for psf.excitation_nm, which is unset.")
    elif light.excitation_nm > max(emission_nm, _INFRARED_NM):
        notices.append(
            f"The laser at {light.excitation_nm:.0f} nm excites by two photons. Its focus is "
            "modelled as that of one photon with a wavelength shorter by √2."
        )
        return light.excitation_nm / sqrt(2)
    return light.excitation_nm


def _pinhole_au(light: ChannelInfo, notices: list[str]) -> float:
    if light.detector == "Airyscan":
        cause = ", since an Airyscan detector is smaller than the pinhole that its file states"
    elif light.pinhole_au:
        return light.pinhole_au
    elif light.pinhole_um:
        cause = f", since the file gives its {light.pinhole_um:.3g} µm but not their magnification"
    else:
        cause = ""
    notices.append(f"The pinhole was taken to be 1 Airy unit{cause}. If not, set psf.pinhole_au.")
    return 1.0
