"""What each effort spends on a movie."""

from dataclasses import dataclass

from p4ip_lib.methods.options import Effort
from p4ip_lib.priors.low_rank import Passes


@dataclass(frozen=True)
class MoviePreset:
    """The work behind one effort."""

    ns_per_pixel: float
    """Between that of low rank alone and that with every correction."""
    passes: Passes
    frame_effort: Effort
    """The effort of the restoration frame by frame, where that earns its time."""
    by_frame_needs_db: float
    """It is only tried if the cheap corrections gain this much, which shows that low rank fails."""
    by_frame_earns_db: float
    """What it must gain beyond them. It takes longer than all the rest together."""
    weighed_voxels: int
    """How much of the sample judges the weights."""
    cell_views: int
    """The network that knows cell bodies is averaged over this many rotations and reflections."""


MOVIE_PRESETS: dict[Effort, MoviePreset] = {
    "fast": MoviePreset(200, Passes(1, 1), "fast", 2.5, 1.0, 2**18, 4),
    "standard": MoviePreset(500, Passes(2, 2), "fast", 0.0, 0.1, 2**19, 8),
    "thorough": MoviePreset(7000, Passes(4, 3), "thorough", 0.0, 0.0, 2**19, 8),
}
