"""Decide whether a suspect is a fault: it lacks the noise of light, or no optics could draw it.

Erasing a specimen is worse than keeping noise, so what is in doubt counts as light. The limits were
set on `tools.unlisted_faults.DEVELOPED_ON` and the scenes of `benchmarks.quality.clean_data`.
"""

from p4ip_lib.methods.safety_net import FLOOR_AXES
from p4ip_lib.restoration.safety_net.suspects import Suspect

_SURE_SIGMAS = 3.0
_MOST_MODELLED = 0.55
"""The share of a suspect's power that may be the model's own noise, which has shot noise."""

# Shot noise, as a share of the scene's. Added patterns have none, light one, an uneven gain two.
_LIGHT = (0.8, 1.3)
_LEAST_IN_STRIPES = 0.6
"""Fine stripes leak into the noise's picture, and so blur it."""
_ALTERNATING = 1.1
"""Light seldom alternates from one line to the next, so less proof is needed against it."""
_PURE = 1.15
"""Times the model's variance. With more, the specimen's detail has got into the noise's picture."""
_TELLING = (0.5, 1.5)
"""Beyond these it tells nothing: the model takes light for noise, or the picture is all detail."""

# How much a floor's first band holds beyond its last, as a share of the floor.
_LEVEL = (-1.0, 0.35)
"""The sharp edges of a photograph fall by one, and spots of σ = 0.5 pixels by a half."""
_STEEP = 2.5
"""Beyond it, the floor is only the tail of the specimen's spectrum."""
_LEAST_PIXELS = 100
"""A pattern that is gathered in fewer is a few specks, which may be real."""
_EVEN_KURTOSIS, _MOST_KURTOSIS, _SPARSE_KURTOSIS = 3.4, 6.0, 12.0
"""Noise has three, and somewhat more where the brightness varies."""
_SPOT_SKEW = 1.5
"""Spots are more skewed than this, since they are only ever bright."""


def is_fault(suspect: Suspect, smoothed: bool) -> bool:
    """Whether it is surely no part of the specimen. `smoothed` images have no fine noise left."""
    if suspect.fall > _STEEP or not suspect.gain.any():
        return False
    return _is_beyond_optics(suspect, smoothed) or _lacks_the_noise_of_light(suspect)


def _lacks_the_noise_of_light(suspect: Suspect) -> bool:
    """Whether it surely has less shot noise, as what is added has, or more, as an uneven gain."""
    noise, own, purity = suspect.shot_noise, suspect.modelled_share, suspect.purity
    # Changes that are as even as noise is may fill the picture: a specimen's gather at its edges.
    even = suspect.symptom == "slices" and suspect.kurtosis < _EVEN_KURTOSIS
    telling = _TELLING[0] < purity and (purity < _TELLING[1] or even)
    if own > _MOST_MODELLED or not telling or noise.scene_sigmas < _SURE_SIGMAS:
        return False
    # The model's own noise is in the pattern too, and any share of it may be shot noise.
    least = _LIGHT[0] if suspect.symptom in FLOOR_AXES else _LEAST_IN_STRIPES
    if noise.lead(least * (1 - own / 2)) < -_SURE_SIGMAS:
        # Beside sparse events there may be too little scene to compare with.
        sure = suspect.kurtosis < _SPARSE_KURTOSIS or noise.pattern < _LEAST_IN_STRIPES
        return sure and not suspect.survey.counted
    if suspect.symptom == "alternation":
        return purity < _PURE and noise.lead(_ALTERNATING + own) > 1
    # Bright spots leak into the noise's picture, but are skewed.
    uneven = noise.lead(_LIGHT[1] + own) > _SURE_SIGMAS and suspect.skew < _SPOT_SKEW
    return suspect.symptom in FLOOR_AXES and purity < _PURE and uneven


def _is_beyond_optics(suspect: Suspect, smoothed: bool) -> bool:
    """Whether it is level up to the finest scale, as no image that a lens has drawn is."""
    if suspect.symptom not in FLOOR_AXES or not _LEVEL[0] < suspect.fall < _LEVEL[1]:
        return False
    if suspect.symptom == "slices":
        # Light can change in every frame. But smoothed frames show no shot noise to tell it by.
        return smoothed and suspect.kurtosis < _MOST_KURTOSIS
    return not _is_sharp_specimen(suspect)


def _is_sharp_specimen(suspect: Suspect) -> bool:
    """Large pixels make a specimen level too. But it is sparse or in stripes, and is light."""
    survey, noise = suspect.survey, suspect.shot_noise
    both_ways = {"rows", "columns"} <= survey.suspects.keys()
    if not both_ways and (survey.counted or (suspect.is_lasting and noise.lead(0) > _SURE_SIGMAS)):
        return True
    if suspect.kurtosis < _SPARSE_KURTOSIS:
        return False
    if survey.counted or suspect.pattern.size < _LEAST_PIXELS * suspect.kurtosis:
        return True
    # Uneven noise shows in the noise's picture. So do points of light, but they are skewed.
    if suspect.purity > _PURE:
        return both_ways and suspect.skew > _SPOT_SKEW
    return noise.pattern > _LEAST_IN_STRIPES * noise.scene and (both_ways or not suspect.is_brief)
