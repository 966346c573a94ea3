"""An analogue PMT or an EMCCD with so little light that each photon is a pulse of its own.

The pulses differ in height, so flat blocks of pixels would show only the smallest of them. But so
few photons draw no fine detail: all the difference between neighbours is noise, and its variance
over the mean is the gain. The heights are the amplifier's and only add noise, so lone pulses are
counted instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.detector.evidence import Calibration
from p4ip_lib.detector.model import GivenValues
from p4ip_lib.detector.noise.transfer import confidence_at
from p4ip_lib.detector.sample import FrameCrop, Levels, planes_for_noise
from p4ip_lib.filters import blur

_MOST_PHOTONS = 0.7
"""A pixel, as the typical photon finds them beside itself. With more, pulses pile up."""
_FEWEST_PULSES, _ENOUGH_PULSES = 4, 100_000
_LEAST_GAIN_STEPS = 2.0
"""Pulses lower than this, in steps of the stored values, cannot be told from counts."""
_MOST_SCENE = 0.08
"""The correlation from row to row of the values below the baseline."""
_MOST_LOW_PER_TALL = 30.0
"""With more low values than this to each tall one, they are counts with a few bright points."""
_MOST_EXCESS = 2.6
"""The gain over the mean height. Dynodes give up to two; more is noise on the baseline."""
_CROWDED = (0.3, 1.0)
"""Photons a pixel from which a pulse's height begins to count, and from which it counts fully."""
_NEAR_PX, _AROUND_PX, _REGION_PX = 1.5, 2.5, 6.0
PULSE_REACH_PX = 12


@dataclass(frozen=True)
class Pulses:
    """What sparse pulses say of their detector, in stored units."""

    baseline: float
    baseline_noise: float
    gain: float
    """The mean height times the excess noise factor."""
    gain_error: float
    """As a fraction of the gain."""
    correlation_x: float


def find_pulses(planes: Sequence[Floats], levels: Levels) -> Pulses | None:
    """Measure frames or pairs of frames, (frames, Y, X). `None` if they are not sparse pulses."""
    if levels.values.size < 2 or min(planes[0].shape[1:]) < 3:
        return None
    baseline, step = levels.quantile(0.5), levels.step() or 0.0
    heights, shares = levels.values - baseline, levels.pixels / levels.pixels.sum()
    mean, dark = float(shares @ heights), 2 * float(shares @ np.minimum(heights, 0) ** 2)
    # The median of anything but sparse pulses has values on both sides.
    if not mean > 0 or shares @ heights**2 < 5 * dark:
        return None
    # The more pixels are lit, the fewer rows show enough of them.
    lit_pixels = sum(each.size for each in planes) * float(shares[heights > 0].sum())
    parts = int(lit_pixels // _ENOUGH_PULSES) + 1
    strips = [np.array_split(each, min(parts, each.shape[1] // 3), axis=1) for each in planes]
    sums = np.sum(
        [_moments(each[len(each) // 2] - np.float32(baseline)) for each in strips], axis=0
    )
    light, noise, smear, company = (sums[1:] / max(sums[0], 1)).tolist()
    gain = (noise - dark) / light if light > 0 else 0.0
    if not (gain > _LEAST_GAIN_STEPS * step and company < _MOST_PHOTONS * gain * light):
        return None
    # Counts with a few bright points also vary more than their mean. But those points are few
    # beside the single counts, or as equal in height as counts are.
    tall = heights > max(gain / 4, 4 * dark**0.5)
    pulses = int(levels.pixels[tall].sum())
    lit = levels.pixels[heights > 4 * dark**0.5].sum()
    if pulses < _FEWEST_PULSES or lit > _MOST_LOW_PER_TALL * pulses:
        return None
    typical = np.average(heights[tall], None, shares[tall])
    scatter = np.average(np.square(heights[tall] - typical), None, shares[tall])
    if scatter < min(3 * step * typical, 0.08 * typical**2):
        return None
    # A camera's cosmic rays are tall too. But its lowest values draw a scene, and a baseline none.
    lows = np.nan_to_num(np.minimum(planes[0][0] - baseline, 0, dtype=np.float64))
    lows -= lows.mean()
    if (lows[1:] * lows[:-1]).mean() > _MOST_SCENE * np.square(lows).mean():
        return None
    error = float(np.sqrt(0.5 / pulses))
    correlation = smear / noise if smear / noise > max(0.05, 3 / np.sqrt(pulses)) else 0.0
    return Pulses(baseline, dark**0.5, gain, error, round(correlation, 3))


def with_pulses(
    found: Calibration, crops: Sequence[FrameCrop], every: Sequence[FrameCrop], known: GivenValues
) -> Calibration:
    """Measure again if the photons come as lone pulses, which flat windows do not show.

    `crops` lack the pixels that may be hot. Most of those hold tall pulses, so the sum that must
    be kept is that of `every` pixel.
    """
    mapped = known.gain_map is not None or known.offset_map is not None
    if not known.switches.find_pulses or known.kind == "counts" or known.dead_time or mapped:
        return found
    if (found.detector.kind, found.detector.confidence) == ("counts", "high"):
        return found
    planes = planes_for_noise(crops)
    pulses = find_pulses(planes, Levels.of(crops))
    if pulses is None:
        return found
    found = as_pulses(found, pulses, known)
    if pulses.baseline_noise or pulses.correlation_x or found.detector.offset != pulses.baseline:
        return found
    height = _pulse_height([crop.values for crop in every], pulses.baseline, pulses.gain)
    return replace(found, detector=replace(found.detector, pulse_height=height))


def as_pulses(found: Calibration, pulses: Pulses, known: GivenValues) -> Calibration:
    """Describe the detector by its `pulses`. One that clips is a photon still, and no patch."""
    detector = replace(
        found.detector,
        gain=known.gain or pulses.gain,
        offset=pulses.baseline if known.offset is None else known.offset,
        read_noise=pulses.baseline_noise if known.read_noise is None else known.read_noise,
        saturation=known.saturation,
        blank=None,
        correlation_y=(),
        correlation_x=(pulses.correlation_x,) if pulses.correlation_x else (),
        kind="analogue",
        confidence=confidence_at(pulses.gain_error),
    )
    return Calibration(
        detector,
        found.means,
        found.variances,
        found.estimated,
        pulses.gain_error,
        variance_ratio=pulses.gain / detector.gain,
        missing_share=found.missing_share,
        pulses=True,
    )


def _pulse_height(planes: Sequence[Floats], baseline: float, gain: float) -> float:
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
    own = blur(np.pad(np.ones((1, 1), np.float32), PULSE_REACH_PX), _AROUND_PX).max()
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


def _moments(heights: Floats) -> Floats:
    """Sum the pixels, their light, their noise, its product along a line, and light times light."""
    heights = heights.astype(np.float64)
    # A second frame cancels what stays in place. Otherwise the next line must do.
    first, second = heights if len(heights) == 2 else (heights[0, :-1], heights[0, 1:])
    valid = ~np.isnan(first + second)
    first, second = np.where(valid, first, 0), np.where(valid, second, 0)
    change = (first - second) / np.sqrt(2)
    terms = (
        (first + second) / 2,
        change**2,
        change[:, 1:] * change[:, :-1],
        first[1:] * first[:-1],
    )
    company = max(terms[3].sum(), (first * second).sum())
    return np.array([valid.sum(), *(term.sum() for term in terms[:3]), company])
