"""Give the elements of one array detector one gain, where each alone holds too few photons."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from p4ip_lib.arrays import Floats, Stack
from p4ip_lib.detector.evidence import Calibration, noticed
from p4ip_lib.detector.model import GivenValues
from p4ip_lib.detector.pulses import as_pulses, find_pulses
from p4ip_lib.detector.sample import FrameCrop, Levels, read_movie

_ARRAY_CHANNELS = 8
"""So many channels come from a spectral or an Airyscan detector, not from separate PMTs."""
_APART_ERRORS = 3.0
_ELEMENT_SPREAD = 0.1
"""How far the gains of one detector's elements really differ, as a fraction."""


def share_gains(
    stack: Stack, found: Sequence[Calibration], knowns: Sequence[GivenValues]
) -> list[Calibration]:
    """Measure the pulses of all dim channels together, and let each draw on that by its doubt."""
    free = [
        index
        for index, (each, known) in enumerate(zip(found, knowns, strict=True))
        if known.kind != "counts" and known.switches.find_pulses and "gain" in each.estimated
        if each.pulses
        or each.empty
        or each.detector.kind == "counts"
        or each.detector.confidence == "low"
    ]
    if len(found) < _ARRAY_CHANNELS or not free:
        return list(found)
    frames = {index: read_movie(stack, index)[:2].copy() for index in free}
    pooled = find_pulses(list(frames.values()), _levels(list(frames.values())))
    if pooled is None:
        return list(found)
    shared = list(found)
    for index in free:
        own, gain = found[index], pooled.gain
        if _levels([frames[index]]).quantile(0.5) != pooled.baseline and not own.pulses:
            continue
        if own.pulses and own.detector.gain > gain / 4:
            miss = np.log(own.detector.gain / gain)
            if abs(miss) > _APART_ERRORS * np.hypot(own.gain_error, _ELEMENT_SPREAD):
                continue
            gain *= np.exp(miss / (1 + (own.gain_error / _ELEMENT_SPREAD) ** 2))
        error = max(pooled.gain_error, min(own.gain_error or 1, _ELEMENT_SPREAD))
        joined = as_pulses(own, replace(pooled, gain=float(gain), gain_error=error), knowns[index])
        shared[index] = noticed(replace(joined, empty=own.empty))
    return shared


def _levels(planes: Sequence[Floats]) -> Levels:
    return Levels.of([FrameCrop(each, (0, 0)) for each in planes])
