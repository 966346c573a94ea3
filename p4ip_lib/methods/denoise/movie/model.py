"""A movie as a still image, a gain for each frame, and changes of low rank.

    scene[t] = move(gain[t] · still[shot of t] + changes[t], by the frame's shift)

Frames come laid on a `Canvas`, so only fractions of a pixel are left to move.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import shift
from p4ip_lib.methods.denoise.movie.activity import add_activity, is_starved
from p4ip_lib.methods.denoise.movie.lighting import survey
from p4ip_lib.photons.counts import Counts, Noise
from p4ip_lib.photons.thinning import power
from p4ip_lib.priors import low_rank
from p4ip_lib.priors.low_rank.blocks import CYCLES_PER_PX

_DARK_PHOTONS = 0.01
"""Added to each value's variance, so that a lone photon in the dark is no component of its own."""
_BLANK_GAIN = 0.02
_ESTIMATED_CEILING = 2.0
"""An estimated variance is right on average. Bright cells under a PMT had 1.4 times as much."""


@dataclass(frozen=True)
class Model:
    """A movie's low-rank estimate, in photons per unit of exposure."""

    scene: Floats
    """(T, Z, Y, X). It may dip below zero."""
    stills: Sequence[Floats]
    """For each frame, the (Z, Y, X) still image of its shot."""
    gains: Floats
    """(T, Z): bleaching, flicker and blank frames."""
    fractions: Floats

    def resting(self, frame: int, plane: int) -> Floats:
        """One plane of `scene` without its changes."""
        return moved(self.gains[frame, plane] * self.stills[frame][plane], self.fractions[frame])


def fit_model(
    counts: Counts,
    fractions: Floats,
    noise: Noise,
    restore_still: Callable[[Counts], Floats],
    passes: low_rank.Passes,
) -> Model:
    """Fit a (T, Z, Y, X) block. `restore_still` denoises the (1, Z, Y, X) sum of some frames."""
    gains, shots = survey(counts, noise)
    stills: list[Floats] = []
    for shot in shots:
        summed = summed_frames(counts[shot], fractions[shot], gains[shot])
        stills += [np.maximum(restore_still(summed)[0], 0)] * (shot.stop - shot.start)
    model = Model(np.empty(counts.values.shape, np.float32), stills, gains, fractions)
    for plane in range(counts.values.shape[1]):
        _fit_plane(counts[:, plane], noise, passes, model, plane)
    return model


def _fit_plane(
    counts: Counts, noise: Noise, passes: low_rank.Passes, model: Model, plane: int
) -> None:
    """Fill in one plane of `model.scene`, which holds the whitened frames meanwhile."""
    gains, scene = model.gains[:, plane], model.scene[:, plane]
    typical = counts.exposure.max(axis=0)
    # Where no frame has a valid pixel, the changes around it carry on.
    typical[typical == 0] = max(float(typical.max()), 1.0)
    floor = np.float32(noise.read_variance) + _DARK_PHOTONS / typical
    # A blank frame is left out, or every trace would dip there.
    lit = [t for t, gain in enumerate(gains) if gain > _BLANK_GAIN and counts.exposure[t].any()]
    for row, t in enumerate(lit):
        frame, resting = _steadied(counts[t], model.fractions[t]), gains[t] * model.stills[t][plane]
        np.subtract(frame.values, frame.exposure * resting, out=scene[row])
        resting += floor
        resting *= frame.exposure
        resting += 1e-12
        scene[row] /= np.sqrt(resting, out=resting)
    changes: dict[int, Floats] = {}
    if len(lit) > 1:
        spectra = (power(by, CYCLES_PER_PX) for by in (noise.correlation_y, noise.correlation_x))
        colour = np.outer(*spectra) if noise.inflation != 1 else None
        still, leftover = model.stills[lit[0]][plane], scene[: len(lit)]
        photons = typical * (still + floor)
        white = low_rank.changes(leftover, passes, colour, noise_ceiling(noise), photons)
        deviation = np.sqrt(photons) / typical
        if is_starved(still, deviation, noise.inflation):
            leftover -= white
            add_activity(white, leftover, still, deviation, noise.inflation)
        changes = dict(zip(lit, white, strict=True))
    for t, gain in enumerate(gains):
        frame_scene = gain * model.stills[t][plane]
        if t in changes:
            deviation = frame_scene + floor
            deviation /= typical
            changes[t] *= np.sqrt(deviation, out=deviation)
            frame_scene += changes[t]
        scene[t] = moved(frame_scene, model.fractions[t])


def noise_ceiling(noise: Noise) -> float:
    """How many times its stated variance the noise may have."""
    return _ESTIMATED_CEILING if noise.variance_error else 1.0


def summed_frames(counts: Counts, fractions: Floats, gains: Floats) -> Counts:
    """All of a block's photons in one frame, whose exposure counts each frame by its gain."""
    values, exposure = np.zeros((2, *counts.values.shape[1:]), np.float32)
    for t, gain in enumerate(gains):
        frame = _steadied(counts[t], fractions[t])
        values += frame.values
        exposure += gain[:, None, None] * frame.exposure
    return Counts((values * (exposure > 0))[None], exposure[None])


def _steadied(frame: Counts, fraction: Floats) -> Counts:
    """Undo a fractional shift. The low frequencies, where changes are sought, keep their noise."""
    if not fraction.any():
        return frame
    values, exposure = moved(frame.values, -fraction), moved(frame.exposure, -fraction)
    seen = (frame.exposure > 0) & (exposure > 0.25 * frame.exposure)
    return Counts(values * seen, exposure * seen)


def moved(image: Floats, fraction: Floats) -> Floats:
    """`image` shifted by a fraction of a pixel along Y and X."""
    return shift(image, *fraction) if fraction.any() else image
