"""What the verdict knows of a suspect: numbers of about one, none of which names a fault."""

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur
from p4ip_lib.photons.shot_noise import as_seen
from p4ip_lib.restoration.safety_net.suspects import Suspect

_LAGS_PX = (1, 3, 12)
_BOUNDED_SLOPE = 0.17
"""How far the mean of the bounded power rises as the variance grows by a factor of e."""
_STEADY = 10.0
_LOCAL_PX = 1.5


def traits_of(suspect: Suspect, smoothed: bool) -> dict[str, float]:
    """Calibration tells whether the images were `smoothed`."""
    survey, symptom = suspect.survey, suspect.symptom
    return {
        "slices": symptom == "slices",
        "lines": symptom in ("rows", "columns"),
        "bands": symptom in ("row_bands", "column_bands"),
        "alternation": symptom == "alternation",
        "both_ways": {"rows", "columns"} <= survey.suspects.keys(),
        "with_slices": "slices" in survey.suspects,
        "single": len(survey.images[0]) == 1,
        "depth": _log(len(survey.images[0])),
        "counted": survey.counted,
        "smoothed": smoothed,
        "shared": _log(survey.noise.inflation),
        **_of_spectrum(suspect),
        **_of_shape(suspect),
        **_of_shot_noise(suspect),
        **_of_typical_noise(suspect),
    }


def _log(ratio: float) -> float:
    return float(np.log(np.clip(ratio, 1e-3, 1e3)) / 2)


def _of_spectrum(suspect: Suspect) -> dict[str, float]:
    """How strong it is, and how far it reaches along each axis."""
    survey, spectrum = suspect.survey, suspect.survey.spectrum
    excess = np.broadcast_to(suspect.excess, spectrum.power.shape)
    power, noise = spectrum.total(excess), float(spectrum.model.mean())
    levels, widths = excess.mean(axis=(1, 2)), spectrum.widths.ravel()
    plane = np.average(excess, axis=0, weights=widths)
    traits = {
        "cost": _log(survey.cost(suspect.excess)),
        "strength": _log(power / noise) / 2,
        "share": _log(power / spectrum.total(survey.power - spectrum.model)),
        "modelled": 2 * suspect.modelled_share,
        "fall": float(np.arcsinh(2 * np.clip(suspect.fall, -3, 3))),
        "peaked": _log(float(np.square(plane / power).mean())),
        "brief": min(levels[-1] / power, 2),
        "still": levels[0] * widths[0] / widths.sum() / power,
    }
    for lag in _LAGS_PX:
        alike = [
            float(line @ np.cos(np.pi * lag * np.arange(len(line)) / len(line)) / line.sum())
            for line in (plane.sum(axis=1), plane.sum(axis=0))
        ]
        traits |= {f"least_alike_{lag}": min(alike), f"most_alike_{lag}": max(alike)}
    return traits


def _of_shape(suspect: Suspect) -> dict[str, float]:
    """Whether it is even or sparse, and where in the specimen it lies."""
    scores = suspect.pattern / np.float32(suspect.pattern.std() + 1e-30)
    squares = np.square(scores)
    where = squares.mean(axis=1)
    still = blur((suspect.images - suspect.pattern).mean(axis=1), _LOCAL_PX)
    edges = np.hypot(*np.gradient(still, axis=(1, 2)))
    light = still - still.min()

    def gathered(by: Floats) -> float:
        """How far its power favours the places where `by` is high, in standard deviations."""
        return float(np.arcsinh(2 * np.mean((where - 1) * (by - by.mean())) / (by.std() + 1e-30)))

    return {
        "skew": float(np.arcsinh(np.mean(squares * scores))),
        "kurtosis": 2 * _log(float(np.square(squares).mean()) / 3),
        "placed": 2 * _log(float(np.square(where).mean())),
        "timed": 2 * _log(float(np.square(squares.mean(axis=(2, 3))).mean())),
        "on_light": gathered(still),
        "on_edges": gathered(edges),
        "contrast": _log(float(light.std() / (light.mean() + 1e-30))),
        "photons": _log(float(suspect.images.mean()) / 10),
    }


def _of_shot_noise(suspect: Suspect) -> dict[str, float]:
    """Added patterns have none, light has as much as the scene, and an uneven gain twice that."""
    noise = suspect.shot_noise
    ratio = noise.pattern / max(noise.scene, 1e-3)
    error = float(np.sqrt(max(noise.covariance[0, 0], 0) + noise.covariance[1, 1]))
    sure = 1 / (1 + (4 * error / max(noise.scene, 1e-3)) ** 2)
    return {
        "impurity": float(np.arcsinh(8 * _log(suspect.purity))),
        "pattern_noise": float(np.arcsinh(np.clip(noise.pattern, -5, 20))),
        "scene_noise": float(np.arcsinh(np.clip(noise.scene, -5, 20))),
        "sure": sure,
        "noise_ratio": float(sure * np.arcsinh(4 * np.clip(ratio - 1, -3, 3))),
        **{f"lead_{s}": float(np.arcsinh(noise.lead(s) / 3)) for s in (0, 0.6, 1, 1.3)},
    }


def _of_typical_noise(suspect: Suspect) -> dict[str, float]:
    """Shot noise again, by measures that the few sharp edges of a sparse pattern cannot sway."""
    pattern, images = suspect.pattern, suspect.images
    rest = blur(images - pattern, _LOCAL_PX) + np.float32(suspect.survey.noise.read_variance)
    rest = np.maximum(rest, np.float32(0.1 * abs(float(rest.mean())) + 1e-6))
    rises = np.log(np.maximum(1 + pattern / rest, 0.2))
    slopes = []
    for axis in (2, 3):
        light, rise = (as_seen(each, [axis]).ravel() for each in (rest, rises))
        power = np.square(np.diff(images, 2, axis)).ravel() / light
        bounded = power / (power + np.float32(np.sqrt(power).mean() ** 2 + 1e-30))
        terms = np.stack([each - each.mean() for each in (rise, np.log(light))])
        normal = np.einsum("av,bv->ab", terms, terms) + _STEADY * np.eye(2)
        found = np.einsum("av,v->a", terms, bounded - bounded.mean())
        slopes.append((np.linalg.solve(normal, found) / _BOUNDED_SLOPE).tolist())
    (least, beside), (most, _) = np.clip(sorted(slopes), -2, 4)
    return {
        "least_typical": float(least),
        "most_typical": float(most),
        "scene_typical": float(beside),
        "rise": _log(float(rises.std())),
    }
