"""Several restorations of one plane, and which of them each effort pays for.

`python -m benchmarks.fitting.denoise DATA candidates` scores each part.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur
from p4ip_lib.methods.anscombe import invert
from p4ip_lib.methods.denoise import nonlocal_pca
from p4ip_lib.methods.denoise.guessing import guess, needs_wide_context
from p4ip_lib.methods.denoise.mixing import CORRECTIONS
from p4ip_lib.methods.denoise.network import Size
from p4ip_lib.methods.denoise.plane import Plane
from p4ip_lib.methods.options import Effort
from p4ip_lib.methods.recipe import AdmmRun, Blend
from p4ip_lib.photons.counts import anscombe
from p4ip_lib.priors import make_prior
from p4ip_lib.priors.bm3d import bm3d
from p4ip_lib.priors.multiscale import MultiScale, Search
from p4ip_lib.solver.admm import Progress, Schedule, admm
from p4ip_lib.solver.square_root import RootStep

BRIGHT_PHOTONS = 7.0
BRIGHT_BLUR_PX = 0.95
"""With this many photons in its bright parts, and a best blur this narrow, an image is *bright*:
its noise is as good as Gaussian, and weaker than its fine detail."""

BRIGHT_SCHEDULE = Schedule(beta=0.35, lambda0=2.0, lambda_step=1.0, iterations=1)
_CAUTION = 1.5
"""A pilot shares the data's noise, so the Wiener stage assumes this much more variance."""
_PATTERN_CAUTION = 2.0
"""More than `_CAUTION`, since the bases are learnt from that pilot too."""
_WIDE_PATTERN_PX = 1.5
"""From this best blur on, wider patches first make a better pilot."""
_SHADING_PX = 8.0
"""A guide lends only what is finer than this σ: two stains differ in anything coarser."""
_NUDGE_LIMIT = 0.6
"""In units of a pixel's photon noise."""


@dataclass(frozen=True)
class EffortPreset:
    """The work behind one effort."""

    ns_per_pixel: float
    network: Size
    views: int
    """The first guess is averaged over this many rotations and reflections."""
    search: Search
    levels: int
    dim_schedule: Schedule
    """ADMM's prior is strong on purpose: it excels where structure repeats, the guess elsewhere."""
    rematch: bool
    """Whether patches are matched again on ADMM's result."""
    direct_step: int
    """Pixels between the reference patches of plain BM3D."""
    splits: int
    """How many times a small image is thinned."""
    dim_mix: dict[str, float]
    """The candidates that are made, with the weights that tuning starts from."""
    bright_mix: dict[str, float]
    corrections: tuple[str, ...] = CORRECTIONS
    """The ways in which tuning may change the mix, beside its weights."""


PRESETS: dict[Effort, EffortPreset] = {
    "fast": EffortPreset(
        ns_per_pixel=250,
        network="small",
        views=1,
        search=Search(radius=6, group=8, step=6),
        levels=2,
        dim_schedule=Schedule(beta=0.55, lambda0=24.0, lambda_step=1.0, iterations=2),
        rematch=False,
        direct_step=4,
        splits=1,
        dim_mix={"guess": 1.0},
        bright_mix={"guess": 0.4, "direct": 0.6},
        corrections=("smooth_1px", "leftover_0px"),
    ),
    "standard": EffortPreset(
        ns_per_pixel=1100,
        network="large",
        views=2,
        search=Search(radius=12, group=16, step=4),
        levels=3,
        dim_schedule=Schedule(beta=0.9, lambda0=14.0, lambda_step=1.0, iterations=2),
        rematch=False,
        direct_step=2,
        splits=2,
        dim_mix={"guess": 0.7, "admm": 0.05, "polished": 0.25},
        bright_mix={"guess": 0.5, "direct": 0.3, "admm": 0.1, "polished": 0.1},
    ),
    "thorough": EffortPreset(
        ns_per_pixel=7000,
        network="large",
        views=8,
        search=Search(radius=24, group=32, step=4),
        levels=3,
        dim_schedule=Schedule(beta=0.9, lambda0=16.0, lambda_step=1.0, iterations=5),
        rematch=True,
        direct_step=2,
        splits=4,
        dim_mix={"guess": 0.6, "wiener": 0.05, "admm": 0.05, "polished": 0.15, "patterns": 0.15},
        bright_mix={"guess": 0.45, "direct": 0.2, "admm": 0.15, "polished": 0.1, "patterns": 0.1},
    ),
}


def candidates(
    plane: Plane,
    choices: Blend,
    runs: Sequence[AdmmRun],
    guide: Floats | None = None,
    history: list[Progress] | None = None,
) -> dict[str, Floats]:
    """Restore `plane` in those of these ways that the mix names.

    guess       the network's first guess
    direct      plain BM3D after Anscombe's transform, which owes nothing to that guess
    wiener      BM3D's Wiener stage on the counts, with the guess as its pilot
    guided      the same, with the pilot drawn towards `guide`, another channel's guess
    admm        square-root P⁴IP or M-P⁴IP, started from the guess
    polished    the Wiener stage again, with ADMM's result as its pilot
    patterns    non-local PCA, with the best result so far as its pilot

    A pilot only decides which of the plane's own detail is let through; none is copied from it.
    ADMM starts from the guess because a blur is a worse start on dim micrographs. Larger patches
    for BM3D or PCA, and weights by brightness or frequency, cost more than they gain.
    """
    preset, wanted = PRESETS[choices.effort], choices.mix
    levels = preset.levels + needs_wide_context(choices.blur_px)
    latest = first = guess(plane, choices.blur_px, preset.views, choices.traits, preset.network)
    found = {"guess": first}
    prior = cache(lambda: MultiScale(_root(first), levels, preset.search))

    def wiener(groups: MultiScale, pilot: Floats) -> Floats:
        return groups.wiener(plane.white, pilot, pilot * (_CAUTION / plane.exposure))

    if "direct" in wanted:
        found["direct"] = _direct(plane, preset.direct_step)
    if "wiener" in wanted:
        found["wiener"] = wiener(prior(), first)
    if guide is not None:
        found["guided"] = wiener(prior(), _nudged(first, guide, plane))
    if runs:
        scenes = [_solve(plane, first, prior(), runs[0], history)]
        scenes += [_solve(plane, first, prior(), run, None) for run in runs[1:]]
        latest = found["admm"] = sum(scenes[1:], scenes[0]) / len(scenes)
    if "polished" in wanted:
        again = preset.rematch and MultiScale(_root(latest), levels, preset.search)
        latest = found["polished"] = wiener(again or prior(), latest)
    if "patterns" in wanted:
        for side in (24, 16) if choices.blur_px >= _WIDE_PATTERN_PX else (16,):
            variance = np.maximum(latest, 0) * (_PATTERN_CAUTION / plane.exposure)
            latest = found["patterns"] = nonlocal_pca.refine(plane.white, latest, variance, side)
    return {name: plane.coloured(estimate) for name, estimate in found.items()}


def _direct(plane: Plane, step: int) -> Floats:
    unit = np.float32(np.max(plane.exposure))
    stabilised = bm3d(anscombe(plane.white * unit) / 2, 0.5, step=step)
    return invert(2 * stabilised) / unit


def _nudged(own: Floats, guide: Floats, plane: Plane) -> Floats:
    """Take on the guide's pattern only where it is within noise of this channel's own.

    Otherwise a spot in one channel would raise, or erase, one in the other. For the same reason
    patches are never matched on the guide.
    """
    change = guide * (blur(own, _SHADING_PX) / np.maximum(blur(guide, _SHADING_PX), 1e-6)) - own
    excess = blur(np.square(change) * plane.exposure / (np.abs(own) + 1e-3), 1.0) / _NUDGE_LIMIT**2
    return np.asarray(own + change / (1 + np.square(excess)))


def _solve(
    plane: Plane, start: Floats, groups: MultiScale, run: AdmmRun, history: list[Progress] | None
) -> Floats:
    """The square-root form, in units of photons at the plane's greatest exposure."""
    unit = float(np.max(plane.exposure))
    valid = plane.counts.exposure > 0
    exposure = plane.exposure if valid.all() else plane.exposure * valid.astype(np.float32)
    step = RootStep(plane.white * exposure, exposure / unit)
    priors = [(make_prior(p.name, groups), p.weight) for p in run.priors]
    steps = admm(
        step, priors, _root(start * unit), run.schedule, rescale_dual=True, history=history
    )
    _, root = deque(steps, maxlen=1).pop()
    return np.square(np.maximum(root, 0)) / unit


def _root(image: Floats) -> Floats:
    return np.sqrt(np.maximum(image, 0))
