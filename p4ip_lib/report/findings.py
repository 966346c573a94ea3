"""Decide what a reader must be warned of, and what is merely worth knowing."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from p4ip_lib.detector.evidence import MISFIT, describe
from p4ip_lib.report import lifetime
from p4ip_lib.report.content import ChannelContent, Content
from p4ip_lib.report.light import misfit_text

# Noise alone gives a structure of one at most, and peaks of about five.
_MOST_STRUCTURE = 1.3
_HIGHEST_PEAK = 10.0
_LEAST_PATCH_SHARE = 1e-4
_LEAST_SATURATED_SHARE = 5e-3
_FLUX_TOLERANCE = 0.02
# Deconvolution returns light to where it came from, which may be outside the frame.
_FLUX_TOLERANCE_WITH_PSF = 0.5
_MOST_ALIKE, _MOST_NAMED = 3, 6  # like findings that are spelt out, and channels that are named
ROUTINE = ("offset", "stored_as")
"""The calibration's notices that call for no action, and are shown beside its plot."""
_NOISE = "Noise does not fit"
_DETECTOR_WARNINGS = {
    "processed": "Not raw data",
    "empty": "Empty image",
    "misfit": _NOISE,
    "dead_time": "Dead time",
    "saturation": "Saturation",
}


@dataclass(frozen=True)
class Finding:
    """A warning has a title of a few words; a note has none."""

    title: str
    text: str


def findings(content: Content) -> list[Finding]:
    """Return the warnings and then the notes, each said once for all channels that share it."""
    alike: dict[tuple[str, str], list[tuple[str, Finding]]] = {}
    for channel in content.channels:
        for finding in (*_of_detector(channel), *_of_result(channel), *_of_tiles(channel, content)):
            wording = re.sub(r"[-+]?\d[\d.,]*(e[-+]\d+)?", "", finding.text)
            alike.setdefault((finding.title, wording), []).append((channel.name, finding))
    found = [Finding("Unused setting", text) for text in content.setting_notices]
    found += [Finding("Unlike its group", content.group_misfit)] * bool(content.group_misfit)
    found += [Finding("", text) for text in content.header.notices]
    found += [Finding("", text) for text in lifetime.notes(content)]
    for said in alike.values():
        found += _joined(said, len(content.channels))
    return sorted(found, key=lambda finding: not finding.title)


def _joined(said: list[tuple[str, Finding]], channels: int) -> Iterator[Finding]:
    """Findings that differ only in their figures, each with its channel's name."""
    names: dict[Finding, list[str]] = {}
    for name, finding in said:
        names.setdefault(finding, []).append(name)
    if len(names) > _MOST_ALIKE:
        name, first = said[0]
        others = f" Likewise in {len(said) - 1} more channels, each with its own figures."
        yield replace(first, text=f"{name}: {first.text}{others}")
        return
    for finding, which in names.items():
        listed = ", ".join(which[:_MOST_NAMED])
        listed += f" and {len(which) - _MOST_NAMED} more" * (len(which) > _MOST_NAMED)
        yield (
            finding
            if len(which) == channels
            else replace(finding, text=f"{listed}: {finding.text}")
        )


def _of_detector(channel: ChannelContent) -> Iterator[Finding]:
    calibration = channel.calibration
    only_specks = (
        calibration.patch_share < _LEAST_PATCH_SHARE
        and calibration.saturated_share < _LEAST_SATURATED_SHARE
    )
    for topic, text in describe(calibration).items():
        if topic not in ROUTINE:
            slight = topic == "saturation" and only_specks
            yield Finding("" if slight else _DETECTOR_WARNINGS.get(topic, ""), text)
    if net := channel.tuning.recipe.safety_net:
        yield Finding(_NOISE, net.notice)
    yield from (Finding("", text) for text in channel.psf_notices)


def _of_result(channel: ChannelContent) -> Iterator[Finding]:
    fit = channel.views and channel.views.fit
    if fit and _has_structure(channel):
        cause = "the PSF may not match the optics" if channel.psf is not None else "detail was lost"
        yield Finding(
            "Structure in the residual",
            f"What was removed is not just noise, so {cause}. Check fine features against the "
            "raw image before measuring them.",
        )
    elif fit and fit.variance_ratio > MISFIT and "misfit" not in describe(channel.calibration):
        yield Finding(
            _NOISE,
            f"The data scatter around the result with {fit.variance_ratio:.2g} times the variance "
            "that the detector explains. Either the calibration is off, or the finest detail "
            "was lost.",
        )
    scores = channel.tuning.scores
    if scores and scores.best_blur > 0:
        most_gained = scores.best_blur - scores.restored + 2 * scores.gain_uncertainty
        if most_gained <= 0.01 * scores.best_blur:
            yield Finding(
                "No gain over a blur",
                "On held-out photons, the result is no closer to the truth than a Gaussian blur "
                f"with σ = {scores.best_blur_sigma_px:.2g} pixels.",
            )
    if (ratio := channel.flux_ratio) is not None and not keeps_flux(channel):
        yield Finding(
            "Intensity changed",
            f"The result holds {ratio:.1%} of the measured light. Measure total intensities in "
            "the raw image.",
        )


def _of_tiles(channel: ChannelContent, content: Content) -> Iterator[Finding]:
    if channel.misfits:
        text = misfit_text(channel.misfits, content.header, deconvolved=channel.psf is not None)
        yield Finding("Unexplained light", text)


def residual_verdict(channel: ChannelContent) -> str | None:
    """Say in a few words what is wrong with the residual, if anything is."""
    fit = channel.views and channel.views.fit
    if channel.misfits or _has_structure(channel):
        return "Holds structure"
    return "More than noise" if fit and fit.variance_ratio > MISFIT else None


def _has_structure(channel: ChannelContent) -> bool:
    """Tell whether the residual is smoother or more peaked than its own pixel noise explains."""
    fit = channel.views and channel.views.fit
    if not fit:
        return False
    # Noise that is merely stronger than expected raises every figure alike.
    excess = max(fit.variance_ratio, 1)
    chance = 1 + 4 * math.sqrt(30 / fit.pixels)
    widespread = (
        fit.structure > _MOST_STRUCTURE * chance and fit.structure > _MOST_STRUCTURE * excess
    )
    return widespread or fit.peak > _HIGHEST_PEAK * math.sqrt(excess)


def keeps_flux(channel: ChannelContent) -> bool:
    """Tell whether the light that went in came out, to within the noise of its own total."""
    tolerance = _FLUX_TOLERANCE if channel.psf is None else _FLUX_TOLERANCE_WITH_PSF
    photons = max(channel.photons_in, 0)
    noise = math.sqrt(photons + channel.calibration.detector.read_variance * channel.valid_pixels)
    return abs(channel.photons_out - channel.photons_in) <= tolerance * photons + 3 * noise
