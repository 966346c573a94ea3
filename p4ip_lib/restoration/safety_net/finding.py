"""Tell from a sample which noise the detector's model leaves out, and is surely not light."""

from collections.abc import Sequence
from itertools import product
from typing import Literal

import numpy as np

from p4ip_lib.arrays import spread
from p4ip_lib.methods.safety_net import LEAST_SIDE_PX, SafetyNet
from p4ip_lib.photons.counts import Counts, Noise
from p4ip_lib.photons.outliers import lone_pixels
from p4ip_lib.restoration.safety_net.dropouts import dark_frames
from p4ip_lib.restoration.safety_net.images import stacks_of
from p4ip_lib.restoration.safety_net.suspects import TESTED_VOXELS, Survey, pieces_of
from p4ip_lib.restoration.safety_net.verdict import faults_of

_LEAST_SHARPENING, _MOST_CHANGE = 1.35, 1.2
"""The finest noise over the coarse; and the fastest changes' power over the model's noise."""
_LEAST_PIXEL_COST = 0.1
"""Of the best linear filter's error."""
_GLARING_SIGMAS, _FEWEST_DARK = 4.1, 4
_LEAST_PIXEL_POWER = 0.02
"""Of the noise's. Less may be the tail of a few photons that the model takes for read noise."""
_MOST_SKIRT = 0.08
"""Of a lone pixel's height, in its four neighbours. A spot of σ = 0.5 pixels has 0.12."""


def find_safety_net(
    crops: Sequence[Counts],
    noise: Noise,
    borrow: str,
    *,
    spiky: bool = False,
    smoothed: bool = False,
) -> SafetyNet | None:
    """Judge T, Z, Y, X `crops` of one shape. Planes are compared only along the axes of `borrow`.

    Calibration tells whether the detector is `spiky`, and whether the images were `smoothed`.
    """
    frames, planes, *sides = crops[0].values.shape
    lengths: dict[Literal["T", "Z", ""], int] = {"": 1, "T": frames, "Z": planes}
    depth = max((axis for axis in lengths if axis in borrow), key=lengths.__getitem__)
    if min(sides) < LEAST_SIDE_PX:
        return None
    pieces = pieces_of([stack for crop in crops for stack in stacks_of(crop, depth)])
    if not pieces:
        return None
    survey = Survey(pieces, noise)
    found = faults_of(survey, smoothed)
    found += ["pixels"] if _has_lone_pixels(survey, spiky) else []
    found += ["dark_frames"] if depth == "T" and _has_dark_frames(survey) else []
    found += ["sharpening"] if not found and _is_sharpened(survey) else []
    return SafetyNet(tuple(found), depth) if found else None


def _is_sharpened(survey: Survey) -> bool:
    """Fine stripes that move change most at the finest scale too, but by more than noise does."""
    spectrum = survey.spectrum
    if survey.counted or len(spectrum.power) == 1:
        return False
    quiet = spectrum.power[-1].mean() < _MOST_CHANGE * spectrum.model.mean()
    return bool(quiet and spectrum.sharpening().max() > _LEAST_SHARPENING)


def _has_dark_frames(survey: Survey) -> bool:
    variance = float(survey.spectrum.model.mean())
    return any(dark_frames(image, variance).any() for image in survey.images)


def _has_lone_pixels(survey: Survey, spiky: bool) -> bool:
    """Whether pixels stand out alone, without the skirt that optics give a spot.

    Bright ones may be points of light. So unless there are spikes, some must be dark.
    """
    images = np.concatenate([survey.images[at] for at in spread(len(survey.images), survey.tested)])
    images = images[spread(len(images), TESTED_VOXELS // 2 // images[0].size)]
    lone = lone_pixels(images, survey.noise.read_variance)
    at, y, x = np.nonzero(lone.excess[:, 1:-1, 1:-1])
    y, x = y + 1, x + 1
    excess, light = lone.excess[at, y, x], lone.usual[at, y, x] + survey.noise.read_variance
    # Counts have a long upper tail: a rise is judged by the variance halfway up.
    variance = np.square(lone.spread[at, y, x]) * (
        1 + np.maximum(excess, 0) / 2 / np.maximum(light, 1)
    )
    excess = excess * (np.square(excess) > _GLARING_SIGMAS**2 * variance)
    sides, corners = (
        np.mean([images[at, y + dy, x + dx] for dy, dx in steps], axis=0)
        for steps in (((0, 1), (0, -1), (1, 0), (-1, 0)), product((-1, 1), repeat=2))
    )
    harmless = max(
        _LEAST_PIXEL_COST * survey.least_error, _LEAST_PIXEL_POWER * survey.spectrum.model.mean()
    )
    return bool(
        (spiky or np.unique((y * images.shape[2] + x)[excess < 0]).size >= _FEWEST_DARK)
        and np.square(excess).sum() > images.size * harmless
        and np.sign(excess) @ (sides - corners) < _MOST_SKIRT * np.abs(excess).sum()
    )
