"""What every method is given, and what it must answer."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from p4ip_lib.arrays import Box, Floats
from p4ip_lib.methods.options import Options
from p4ip_lib.methods.recipe import Recipe
from p4ip_lib.photons.counts import Counts, Noise
from p4ip_lib.photons.rates import bright_level
from p4ip_lib.priors import PRIORS
from p4ip_lib.psf.extent import MAX_REACH, stack_margins
from p4ip_lib.solver.admm import Progress
from p4ip_lib.tiling import halo_for

Layers = dict[str, Floats]
"""Images of one region, by name, with axes T, Z, Y, X."""
SCENE = "scene"
"""The layer that every method gives: photons per input pixel."""
IMAGE = "image"
"""The layer that a deconvolution adds: what the scene, with its margins, sends through the PSF."""
Cite = Callable[[str], str]
"""Takes a reference, and gives the mark by which a sentence cites it."""

HALO_PX = 32
"""The least context that the priors need around a tile's core, in blocks."""
_BINNED_BELOW_PHOTONS = 0.25  # from `python -m benchmarks.fitting.denoise DATA binning`
_PAPERS_BINNING = 3
_ROND = (
    "Rond A, Giryes R, Elad M (2016). Poisson inverse problems by the plug-and-play scheme. "
    "J Vis Commun Image Represent 41:96–108. doi:10.1016/j.jvcir.2016.09.009"
)


@dataclass(frozen=True)
class Sample:
    """A few T, Z, Y, X crops of one channel, from which its recipe is chosen."""

    crops: Sequence[Counts]
    noise: Noise = field(default_factory=Noise)
    psf: Floats | None = None
    guides: Mapping[int, Sequence[Counts]] = field(default_factory=dict)
    """The same crops of the channels that might guide this one, by their index."""
    shifts: Sequence[Floats] | None = None
    """For the windows of a movie, each crop's `Block.shifts`."""


@dataclass(frozen=True)
class Block:
    """A tile of one channel with its halo, already binned."""

    counts: Counts
    noise: Noise = field(default_factory=Noise)
    psf: Floats | None = None
    guide: Counts | None = None
    """The same block of the recipe's guiding channel."""
    wanted: Box = ()
    """The frames and planes to return, by default all. The others only lend their photons."""
    history: list[Progress] | None = None
    """If given, the progress of one ADMM run is appended to it."""
    shifts: Floats | None = None
    """How far the scene has moved in each frame, in input pixels along Z, Y and X."""


@dataclass(frozen=True)
class Cost:
    """What restoring takes, for planning: `python -m benchmarks.workflow.stages` measures it."""

    ns_per_pixel: float
    halo: tuple[int, ...]
    """The widest that any recipe and PSF can call for."""
    bytes_per_voxel: int = 120
    """At the peak, for each voxel of a tile with that halo."""


class Method(ABC):
    """One way to restore. Nothing outside `methods` knows one from another."""

    has_efforts: ClassVar[bool] = False
    takes_guides: ClassVar[bool] = False
    is_published: ClassVar[bool] = False
    """If so, its result is left as the method gives it."""

    @abstractmethod
    def tune(self, sample: Sample, options: Options, binning: int) -> Recipe:
        """Choose whatever `options` leave open, from a sample that is binned by `binning`."""

    @abstractmethod
    def restore(self, block: Block, recipe: Recipe) -> Layers:
        """Restore the wanted part of a block, on its own grid."""

    @abstractmethod
    def ns_per_pixel(self, options: Options) -> float:
        """The time of one run without a PSF, with the method's own priors."""

    @abstractmethod
    def describe(self, recipe: Recipe, task: str, cite: Cite) -> Iterator[str]:
        """Clauses for a paper's methods section, on the `task`: denoising or deconvolution."""

    def follows(self, recipe: Recipe) -> bool:
        """Whether a stored recipe that names this method holds what the method needs."""
        return True

    def binning(self, sample: Sample, options: Options) -> int:
        """The factor to denoise with, given an unbinned sample."""
        return _PAPERS_BINNING if bright_level(sample.crops) < _BINNED_BELOW_PHOTONS else 1

    def halo(self, recipe: Recipe, psf: Floats | None, core: Sequence[int]) -> tuple[int, ...]:
        """The context that a tile's `core` needs on each side, along T, Z, Y and X."""
        return (0, 0, HALO_PX, HALO_PX) if psf is None else (0, *halo_for(stack_margins([psf])))

    def cost(self, options: Options, core: Sequence[int], *, deconvolve: bool) -> Cost:
        """What planning should expect of tiles with this `core`."""
        slow = [PRIORS[p.name].ns_per_pixel for p in options.priors or () if p.name in PRIORS]
        rate = max([self.ns_per_pixel(options), *slow]) * options.average
        if deconvolve:
            return Cost(4 * rate, (0, *halo_for(MAX_REACH)), 240)
        return Cost(rate, (0, 0, HALO_PX, HALO_PX))


def cite_p4ip(recipe: Recipe, cite: Cite) -> str:
    scheme = f"the plug-and-play scheme for Poisson inverse problems (P⁴IP) {cite(_ROND)}"
    return scheme + cite_priors(recipe, cite)


def cite_priors(recipe: Recipe, cite: Cite) -> str:
    names = dict.fromkeys(prior.name for run in recipe.runs for prior in run.priors)
    priors = [f"{PRIORS[n].label} {cite(PRIORS[n].citation)}" if n in PRIORS else n for n in names]
    role = "the denoiser" if len(priors) == 1 else "denoisers"
    return f", with {listed(priors)} as {role}" if priors else ""


def listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
