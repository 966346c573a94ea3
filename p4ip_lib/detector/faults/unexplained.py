"""Measure how a movie's noise carries over from frame to frame, on its finest detail."""

import numpy as np

from p4ip_lib.arrays import Floats

_LEAST_CARRY = 0.12
_MOST_LAGS = 5
_WHITE_RATIO = 1.4


def carry_over(frames: Floats) -> tuple[float, ...]:
    """Return the noise's correlation between frames 1, 2, ... apart, as after a running average.

    A moving specimen also differs more between distant frames, but far more so at a coarser scale.
    """
    lags = range(1, min(_MOST_LAGS + 1, len(frames) // 2) + 1)

    def differences(step: int) -> Floats:
        bends = np.diff(np.diff(frames[:, ::step, ::step], 2, axis=1), 2, axis=2)[:, ::2, ::2]
        return np.array([np.square(bends[lag:] - bends[:-lag]).mean() for lag in lags])

    fine = differences(1)
    correlation = 1 - fine[:-1] / max(fine[-1], 1e-30)
    if not (fine[-1] > 0 and correlation[0] > max(_LEAST_CARRY, 12 / np.sqrt(frames.size))):
        return ()
    coarse = differences(2)
    if coarse[-1] - coarse[0] > _WHITE_RATIO * (fine[-1] - fine[0]):
        return ()
    return tuple(round(max(float(each), 0.0), 3) for each in correlation)
