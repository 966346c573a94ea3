"""Every choice that one channel's restoration needs, as plain data that a config can hold."""

from dataclasses import dataclass, field

from p4ip_lib.methods.options import Boundary, Effort, MethodName, PriorChoice, spans_time
from p4ip_lib.methods.safety_net import SafetyNet
from p4ip_lib.photons.held_out import Scores
from p4ip_lib.solver.admm import Progress, Schedule


@dataclass(frozen=True)
class AdmmRun:
    """One ADMM run."""

    schedule: Schedule
    priors: tuple[PriorChoice, ...]
    start_blur_px: float = 0.0
    """Deconvolution starts from the counts blurred by this σ."""
    levels: int = 1
    """How many scales the prior works at; in a recipe with a blend, the effort says."""
    background: float = 0.0
    """Photons a pixel that a deconvolved scene does not go below."""
    grain_px: float = 0.0
    """A deconvolved scene is made of grains with this σ, and holds nothing finer."""
    lead_steps: int = 0
    """Deconvolution first takes this many steps of the likelihood alone."""


@dataclass(frozen=True)
class InvertedGuess:
    """What `auto` mixes into a deconvolved plane: the network's guess, with the blur undone."""

    share: float
    penalty: float
    """The λ that holds the inverse to the guess."""
    blur_px: float = 2.0
    """As in `Blend`."""
    views: int = 1
    """The guess is averaged over this many rotations and reflections."""
    traits: tuple[float, ...] = ()
    """As in `Blend`."""


@dataclass(frozen=True)
class Pooling:
    """How far `auto` borrows photons along T and Z: the σ of Gaussian weights; 0 is not at all."""

    sigma_frames: float = 0.0
    sigma_planes: float = 0.0
    tolerance: float = 5.0
    """The mean squared standard score, 1 by chance, at which two planes begin to part ways."""


@dataclass(frozen=True)
class Blend:
    """What `auto` adds to its ADMM runs when it denoises."""

    effort: Effort = "standard"
    mix: dict[str, float] = field(default_factory=lambda: {"guess": 1.0})
    """The candidate restorations that are made, and their shares before tuning."""
    weights: dict[str, float] = field(default_factory=dict)
    """How far tuning moved from the mix, towards each candidate and along each correction."""
    blur_px: float = 2.0
    """The σ of the best Gaussian blur, which tells the first guess how fine the structure is."""
    pooling: Pooling = Pooling()
    guide: int | None = None
    """The channel, counted from 0, that tells this one where detail may lie."""
    guide_blur_px: float = 2.0
    """`blur_px` of that channel."""
    pedestal: float = 0.0
    """Photons added while restoring, where the dark is noisier than the detector says."""
    traits: tuple[float, ...] = ()
    """What kind of detail the first guess is to expect; none if that is unknown."""


@dataclass(frozen=True)
class Movie:
    """How `auto` denoises a movie: a still image and changes of low rank, over a long window."""

    still: Blend = field(default_factory=Blend)
    """How the sum of a window's frames is restored."""
    still_runs: tuple[AdmmRun, ...] = ()
    weights: dict[str, float] = field(default_factory=dict)
    """How far tuning moved from low rank: along each correction, and towards `by_frame`."""
    cell_share: float = 0.0
    """The share of the still image that comes from the network that knows cell bodies."""
    cell_radius_px: float = 4.4
    """The radius that it expects them to have."""


@dataclass(frozen=True)
class Recipe:
    """What tuning chose. The same recipe gives every tile and image the same treatment."""

    method: MethodName
    binning: int
    runs: tuple[AdmmRun, ...]
    boundary: Boundary = "open"
    borrow: str = ""
    """The axes, of T, Z and C, along which planes are restored together."""
    blend: Blend | None = None
    """Without one, the result is the mean of the runs."""
    movie: Movie | None = None
    """Without one, a movie is restored frame by frame, as `blend` says."""
    keep_light: bool = False
    """Whether spots and events that the counts prove get back the light that they lost."""
    safety_net: SafetyNet | None = None
    """What is filtered out first, where the noise defies the detector's model."""
    inverted_guess: InvertedGuess | None = None
    """Without one, a deconvolution is the mean of the runs."""

    @property
    def spans_time(self) -> bool:
        """Whether a movie is restored in long windows."""
        return bool(self.movie) or any(spans_time(run.priors) for run in self.runs)

    @property
    def guide(self) -> int | None:
        """The other channel that a restoration reads, if any."""
        return self.blend.guide if self.blend else None


@dataclass(frozen=True)
class Tuning:
    """A channel's recipe, and the evidence for it."""

    recipe: Recipe
    scores: Scores | None
    """`None` where the sample holds too few photons to tell."""
    convergence: tuple[Progress, ...] = ()
