"""Count a PMT's lone pulses. Their random heights are the amplifier's, and only add noise."""

from collections.abc import Sequence

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur

_MOST_EXCESS = 2.6
"""The gain over the mean height. Dynodes give up to two; more is noise on the baseline."""
_CROWDED = (0.3, 1.0)
"""Photons a pixel from which a pulse's height begins to count, and from which it counts fully."""
_NEAR_PX, _AROUND_PX, _REGION_PX = 1.5, 2.5, 6.0
REACH_PX = 12


def pulse_height(planes: Sequence[Floats], baseline: float, gain: float) -> float:
    """Return the height at which `even_pulses` keeps the sum; zero if it should not be used."""
    heights = [np.nan_to_num(each - np.float32(baseline)) for each in planes]
    total = sum(float(each.sum(dtype=np.float64)) for each in heights)

    def surplus(height: float) -> float:
        return sum(float(even_pulses(e, height).sum(dtype=np.float64)) for e in heights) - total

    # Crowded pulses keep their own heights, so the sum is a line that misses the origin.
    before = total / sum(np.count_nonzero(each) for each in heights)
    height, missed = 0.8 * before, surplus(before)
    for _ in range(2):
        misses = surplus(height)
        if misses != missed:
            before, height = height, height - misses * (height - before) / (misses - missed)
        height, missed = float(np.clip(height, gain / 4, 2 * gain)), misses
    return height if 1 < gain / height < _MOST_EXCESS else 0.0


def even_pulses(heights: Floats, height: float) -> Floats:
    """Count lone pulses: give each the mean `height`, and so rid it of the amplifier's noise.

    At λ photons a pixel, a lit pixel holds λ / (1 − exp(−λ)) of them. Where they crowd, only the
    measured height can tell how many.
    """
    photons = np.nan_to_num(heights / np.float32(height))
    own = blur(np.pad(np.ones((1, 1), np.float32), REACH_PX), _AROUND_PX).max()
    rate = np.maximum((blur(photons, _AROUND_PX) - own * photons) / (1 - own), 1e-4)
    counted = (photons > 0) * np.float32(height) * rate / -np.expm1(-rate)
    return np.asarray(counted + _crowding(blur(photons, _NEAR_PX)) * (heights - counted))


def pulse_worth(photons: Floats, excess: float) -> Floats:
    """Return what evened pixels are worth beside raw ones, whose noise factor is `excess`."""
    crowding = _crowding(blur(np.nan_to_num(photons) * np.float32(excess), _REGION_PX))
    return np.asarray(excess / (1 + np.square(crowding) * (excess - 1)), np.float32)


def _crowding(rate: Floats) -> Floats:
    low, high = _CROWDED
    return np.asarray(np.clip((rate - low) / (high - low), 0, 1))
