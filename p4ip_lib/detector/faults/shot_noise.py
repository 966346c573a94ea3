"""Tell light from a detector's artefact by the shot noise that only light carries.

Where a specimen is brighter, its pixels are noisier, by the gain for each unit of brightness. An
offset that the electronics add leaves the noise as it is. So the power of the finest noise is a
second picture of the scene, in which real stripes show and a detector's do not.
"""

from dataclasses import dataclass

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur

SURE_SIGMAS = 3.0
"""Standard errors by which a slope must differ from a value to count as different."""
_SCENE_PX = 2.0
_BLOCK_PX = 8
"""Errors are taken from sums over blocks this wide, since neighbouring powers are correlated."""
_MOST_POWER = 30.0
"""Times the usual power: more is a sharp speck, which must not outvote the noise."""


@dataclass(frozen=True)
class Slope:
    """How fast the noise's power rises with something."""

    value: float
    error: float


@dataclass(frozen=True)
class ShotNoise:
    """The rise of the noise with a suspect pattern, and with the brightness of the scene."""

    suspect: Slope
    scene: Slope

    def has_more_than(self, share: float) -> bool:
        """Tell whether the pattern surely has more shot noise than this `share` of light's."""
        rise = self.suspect
        return rise.value > SURE_SIGMAS * rise.error + share * max(self.scene.value, 0)

    @property
    def is_added(self) -> bool:
        """Whether it surely has less than light has."""
        # Less than none means that the specimen's own detail has got into the noise's power.
        return (
            self._lead(0.9) < -SURE_SIGMAS
            and self._lead(0.65) < -2
            and self._lead(-0.3) > -SURE_SIGMAS
        )

    @property
    def is_multiplied(self) -> bool:
        """Whether it surely has more: an uneven gain raises the noise twice as fast as light."""
        return self._lead(1.1) > SURE_SIGMAS and self.scene.value > SURE_SIGMAS * self.scene.error

    def _lead(self, share: float) -> float:
        """Standard errors by which the suspect's slope exceeds this `share` of the scene's."""
        error = np.hypot(self.suspect.error, share * self.scene.error)
        return float((self.suspect.value - share * self.scene.value) / max(error, 1e-300))


def shot_noise_of(pattern: Floats, planes: Floats, noise: Floats | None = None) -> ShotNoise:
    """Test a `pattern` that was found in `planes`, (planes, Y, X).

    `noise` is the planes without whatever is known of their fine detail; by default, without the
    pattern.
    """
    rest = planes - pattern
    power, scene = fine_power(rest if noise is None else noise), scene_of(rest)
    trust = trust_in(scene)
    suspect = as_fine_power_sees(np.broadcast_to(pattern, planes.shape))
    # The scene may hold a trace of the pattern, so each is regressed without the other.
    rise = slope(power - slope(power, suspect, trust).value * suspect, scene, trust)
    return ShotNoise(slope(power - rise.value * scene, suspect, trust), rise)


def bends(planes: Floats) -> Floats:
    """Return the second difference along both axes, scaled to keep white noise's variance."""
    return np.asarray(np.diff(np.diff(planes, 2, axis=-1), 2, axis=-2) / np.float32(6))


def fine_power(planes: Floats) -> Floats:
    """Return the squared `bends`, whose mean is white noise's variance.

    It is blind to offsets of rows or columns, and lacks the outermost pixels.
    """
    power = np.square(bends(planes))
    return np.asarray(np.minimum(power, _MOST_POWER * power.mean()))


def as_fine_power_sees(planes: Floats) -> Floats:
    """Average each pixel's neighbourhood with the weights that its noise has in `fine_power`."""
    rows = planes[..., :-2, :] + 4 * planes[..., 1:-1, :] + planes[..., 2:, :]
    return np.asarray((rows[..., :-2] + 4 * rows[..., 1:-1] + rows[..., 2:]) / np.float32(36))


def scene_of(planes: Floats) -> Floats:
    """Return the smooth, still scene, on the grid of `fine_power`."""
    return blur(planes.mean(axis=0), _SCENE_PX)[1:-1, 1:-1]


def trust_in(scene: Floats) -> Floats:
    """Return each pixel's weight in a regression: less where the scene is bright, and so noisy."""
    level = scene - scene.min()
    return np.asarray(1 / np.square(1 + level / max(2 * float(level.mean()), 1e-30)))


def slope(power: Floats, against: Floats, trust: Floats) -> Slope:
    """Regress `power` on something of its shape, or of one plane's."""
    against, trust = (np.broadcast_to(each, power.shape) for each in (against, trust))
    x, y = (each - np.average(each, weights=trust) for each in (against, power))
    leverage = float((trust * x * x).sum(dtype=np.float64))
    if not leverage > 0:
        return Slope(0.0, np.inf)
    value = float((trust * x * y).sum(dtype=np.float64)) / leverage
    pulls = (trust * x * (y - value * x)).sum(axis=0, dtype=np.float64)
    for axis in (0, 1):
        pulls = np.add.reduceat(pulls, np.arange(0, pulls.shape[axis], _BLOCK_PX), axis)
    return Slope(value, float(np.sqrt(np.square(pulls).sum())) / leverage)
