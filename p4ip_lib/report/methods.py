"""A methods paragraph for one dataset, with the works that it cites."""

from collections.abc import Iterator

from p4ip_lib import __version__
from p4ip_lib.methods import method_for
from p4ip_lib.methods.base import Cite, listed
from p4ip_lib.report import lifetime
from p4ip_lib.report.content import ChannelContent, Content

_COLOM = (
    "Colom M, Buades A (2013). Analysis and extension of the Ponomarenko et al. method, "
    "estimating a noise curve from a single image. Image Process On Line 3:173–197. "
    "doi:10.5201/ipol.2013.45"
)
_MOLDER = (
    "Mölder F, Jablonski KP, Letcher B, et al. (2021). Sustainable data analysis with Snakemake. "
    "F1000Research 10:33. doi:10.12688/f1000research.29032.2"
)
_AXES = {"T": "time", "Z": "depth", "C": "channels"}


def methods(content: Content) -> tuple[str, list[str]]:
    """Return the paragraph, and its references in the order of their numbers."""
    cited: list[str] = []

    def cite(work: str) -> str:
        if work not in cited:
            cited.append(work)
        return f"[{cited.index(work) + 1}]"

    version = content.provenance.get("version", __version__)
    sentences = [f"Images were restored with p4ip {version}, run by Snakemake {cite(_MOLDER)}."]
    said: dict[str, list[str]] = {}
    for describe in (_noise, _calibration, _restoration, lifetime.sentences):
        for channel in content.channels:
            for sentence in describe(channel, cite):
                said.setdefault(sentence, []).append(channel.name)
    for sentence, names in said.items():
        if len(names) < len(content.channels):
            sentences.append(f"For {listed(names)}, {sentence}.")
        else:
            sentences.append(f"{sentence[0].upper()}{sentence[1:]}.")
    units = "photons" if content.provenance.get("units") == "photons" else "the input's units"
    sentences.append(f"Results were stored as 32-bit floats in {units}, without rescaling.")
    return " ".join(sentences), cited


def _noise(channel: ChannelContent, cite: Cite) -> Iterator[str]:
    detector = channel.calibration.detector
    if detector.kind == "counts":
        plain = (detector.gain, detector.offset) == (1, 0)
        stored = "" if plain else f", stored as {detector.offset:g} + {detector.gain:g} × count"
        yield f"pixel values were treated as photon counts{stored}"
    else:
        yield (
            f"noise was modelled as Poisson–Gaussian (gain {detector.gain:.3g}, offset "
            f"{detector.offset:.5g}, read noise {detector.read_noise:.3g}, in stored units)"
        )


def _calibration(channel: ChannelContent, cite: Cite) -> Iterator[str]:
    calibration, detector = channel.calibration, channel.calibration.detector
    names = [name.replace("_", " ") for name in calibration.estimated]
    if names and detector.kind != "counts":
        verb = "was" if len(names) == 1 else "were"
        yield f"the {listed(names)} {verb} estimated from the images {cite(_COLOM)}"
    if detector.dead_time:
        yield "counts were corrected for a non-paralysable dead time"
    masked = {
        "saturated areas": calibration.patch_share,
        "hot or dead pixels": detector.bad_pixels,
    }
    if names := [name for name, present in masked.items() if present]:
        yield f"{listed(names)} were left out of the likelihood"


def _restoration(channel: ChannelContent, cite: Cite) -> Iterator[str]:
    recipe = channel.tuning.recipe
    task = "denoising" if channel.psf is None else "deconvolution"
    if recipe.safety_net:
        yield from recipe.safety_net.remedies
    if recipe.binning > 1:
        side = recipe.binning
        yield f"photons were summed in {side} × {side} blocks, and the result was interpolated back"
    method = method_for(recipe.method, deconvolve=channel.psf is not None)
    yield from method.describe(recipe, task, cite)
    if channel.psf is not None:
        about = channel.psf_description
        about = about if about.startswith("Gaussian") else about[:1].lower() + about[1:]
        yield f"the point spread function ({about}) was scaled to sum to one"
    if axes := [_AXES[axis] for axis in recipe.borrow]:
        yield f"information was shared across {listed(axes)}"
    if recipe.keep_light:
        yield "spots and events that stood out beyond chance were refitted to the measured photons"
    if recipe.safety_net and recipe.safety_net.fallback:
        yield recipe.safety_net.mixing
