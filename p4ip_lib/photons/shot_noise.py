"""Measure how much of a pattern is light, by the shot noise that only light carries.

Where a specimen is brighter, its pixels are noisier. So the strength of the finest noise is a
second picture of the scene. What the electronics add does not show in it, and an uneven gain shows
twice as strongly as light does.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from p4ip_lib.arrays import Floats
from p4ip_lib.photons.counts import Noise

_MOST_POWER = 12.0
"""Times the expected power. More is a sharp speck, which must not outvote the noise."""
_LEAST_EXPECTED = 0.3
"""Of the mean power: added to each pixel's, so that the darkest do not decide alone."""
_CELL_PX = 4
"""Errors are taken from sums over cells this wide, since neighbouring powers are correlated."""
_LEAST_DEPTH = 5
_GAIN_ERROR = 0.6
"""The relative error of a gain that was estimated in spite of a fault."""


@dataclass(frozen=True)
class ShotNoise:
    """The rise of the noise's variance for each photon: one, if the calibration is right."""

    pattern: float
    scene: float
    covariance: Floats
    """Of those two."""
    variance: float
    """The mean, in photons squared. The specimen's finest detail adds to it."""

    def lead(self, share: float) -> float:
        """Return the standard errors by which the pattern has more than this `share` of light's."""
        contrast = np.array([1, -share])
        error = np.sqrt(max(float(contrast @ self.covariance @ contrast), 1e-300))
        return float((self.pattern - share * self.scene) / error)

    @property
    def scene_sigmas(self) -> float:
        """How surely the scene has any."""
        return float(self.scene / np.sqrt(max(self.covariance[1, 1], 1e-300)))


@dataclass(frozen=True)
class NoisePicture:
    """The squared second differences of some images, (image, depth, Y, X), along `axes`."""

    power: Floats
    usable: NDArray[np.bool_]
    axes: tuple[int, ...]

    @classmethod
    def of(cls, images: Floats, valid: Floats, noise: Noise) -> "NoisePicture":
        """Whatever is not noise adds power, so the axes with the least give the purest picture."""
        choices = [(2,), (3,), (2, 3), *([(1,), (1, 2, 3)] * (images.shape[1] >= _LEAST_DEPTH))]
        axes = min(choices, key=lambda axes: float(_power(images[:2], axes, noise).mean()))
        return cls(_power(images, axes, noise), as_seen(valid, axes) > 0.999, axes)

    def regressed(self, pattern: Floats, scene: Floats, rest: Floats) -> ShotNoise:
        """Fit the power as a constant plus multiples of a `pattern`, the `scene` and the `rest`."""
        mean = float(self.power.mean()) + 1e-30
        power = (self.power / np.float32(mean)).ravel()
        seen = [as_seen(each, self.axes) for each in (pattern, scene, rest)]
        scales = np.array([float(each.std()) + 1e-30 for each in seen])
        terms = np.ones((4, power.size), np.float32)
        terms[:3] = [each.ravel() / scale for each, scale in zip(seen, scales, strict=True)]
        expected, capped = np.ones_like(power), power
        for _ in range(3):
            weighted = terms * (self.usable.ravel() / expected)
            inverse = np.linalg.pinv((weighted @ terms.T).astype(np.float64), hermitian=True)
            slopes = inverse @ (weighted @ capped)
            fitted = slopes.astype(np.float32) @ terms
            expected = np.maximum(fitted, 0) + np.float32(_LEAST_EXPECTED)
            capped = np.minimum(power, _MOST_POWER * expected)
        pulls = (weighted * (capped - fitted)).reshape(4, *self.power.shape)
        for axis in (2, 3, 4):
            lines = np.moveaxis(pulls, axis, 0)
            cells = lines[::_CELL_PX].copy()
            for part in (lines[at::_CELL_PX] for at in range(1, _CELL_PX)):
                cells[: len(part)] += part
            pulls = np.moveaxis(cells, 0, axis)
        errors = (inverse @ pulls.reshape(4, -1))[:2] * (mean / scales[:2, None])
        found, covariance = slopes[:2] * mean / scales[:2], errors @ errors.T
        # Where the pattern is all that there is to see, the calibration must speak for the scene.
        pull = covariance[1] / (covariance[1, 1] + _GAIN_ERROR**2)
        by_pattern, by_scene = (found + pull * (1 - found[1])).tolist()
        return ShotNoise(by_pattern, by_scene, covariance - np.outer(pull, covariance[1]), mean)


def _power(images: Floats, axes: Sequence[int], noise: Noise) -> Floats:
    """Scaled so that the mean is the variance of noise with the model's correlation."""
    scale = 1.0
    for axis in axes:
        near, far, *_ = (*((), (), noise.correlation_y, noise.correlation_x)[axis], 0, 0)
        images, scale = np.diff(images, 2, axis), scale * max(6 - 8 * near + 2 * far, 0.01)
    return np.square(images) / np.float32(scale)


def as_seen(images: Floats, axes: Sequence[int]) -> Floats:
    """Average each pixel's neighbours with the weights that their noise has in `_power`."""
    for axis in axes:
        lines = np.moveaxis(images, axis, 0)
        images = np.moveaxis((lines[:-2] + 4 * lines[1:-1] + lines[2:]) / np.float32(6), 0, axis)
    return images
