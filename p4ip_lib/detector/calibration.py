"""Work out a channel's detector from its pixels and from what the user knows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from p4ip_lib.arrays import Stack
from p4ip_lib.detector.bad_pixels import FEWEST_FRAMES, Pixels, as_pixels, find_suspects
from p4ip_lib.detector.evidence import Calibration, noticed
from p4ip_lib.detector.faults.masks import is_far_below
from p4ip_lib.detector.faults.spikes import count_glaring
from p4ip_lib.detector.like_channels import share_gains
from p4ip_lib.detector.model import MAPS, Detector, GivenValues, cut
from p4ip_lib.detector.noise import estimate
from p4ip_lib.detector.pulses import with_pulses
from p4ip_lib.detector.references import References, use_dark, use_flat, use_maps
from p4ip_lib.detector.repair import repaired
from p4ip_lib.detector.sample import FrameCrop, Levels, planes_for_noise
from p4ip_lib.detector.survey import FAULTS, SEARCHES, ChannelSample
from p4ip_lib.errors import InputError

_TYPICAL_BAND = 0.35
"""A quantile below the median, since a specimen only ever adds to a band's variance."""


def calibrate(image: ArrayLike, **known: Any) -> Detector:
    """Estimate how one channel's values relate to photons.

    `image` has the axes YX, TYX or TZYX. Whatever is given by keyword is kept: `gain`, `offset`,
    `read_noise`, `saturation`, `dead_time`, `kind`, `dark` and `flat` frames, `gain_map`,
    `offset_map` and `read_noise_map`. Each search for a fault can be turned off: `find_bad_pixels`,
    `find_masks`, `find_spikes`, `find_ripple`, `find_stripes`, `find_uneven_pixels`, `find_pulses`,
    `find_shared_noise` and `safety_net`.

    >>> counts = np.random.default_rng(0).poisson(np.linspace(0, 20, 128), (128, 128))
    >>> detector = calibrate(4 * counts + 100)
    >>> detector.kind, detector.gain, detector.offset
    ('counts', 4.0, 100.0)
    """
    array = np.asarray(image)
    if array.dtype.kind not in "buif" or not 2 <= array.ndim <= 4 or not array.size:
        raise InputError(
            f"An array of {array.dtype} with the shape {array.shape} cannot be calibrated. Give "
            "one channel of real numbers, with the axes YX, TYX or TZYX."
        )
    block = array if array.ndim == 4 else array.reshape(-1, 1, *array.shape[-2:])
    return calibrate_channel(block[:, None], 0, GivenValues.of(**known)).detector


def calibrate_channels(
    stack: Stack, knowns: Sequence[GivenValues] | None = None
) -> list[Calibration]:
    """Calibrate every channel of a T, C, Z, Y, X stack."""
    knowns = knowns or [GivenValues()] * stack.shape[1]
    found = [calibrate_channel(stack, index, known) for index, known in enumerate(knowns)]
    return share_gains(stack, found, knowns)


def calibrate_channel(stack: Stack, channel: int, known: GivenValues | None = None) -> Calibration:
    """Calibrate one channel of a T, C, Z, Y, X stack from a bounded sample."""
    shape_yx = (stack.shape[-2], stack.shape[-1])
    sample = ChannelSample(stack, channel)
    references = use_dark(use_maps(known or GivenValues(), shape_yx), shape_yx)
    if references.known.flat is not None:
        offset = _measure(sample.crops, references.known, _pixels(references)).detector.offset
        references = use_flat(references, shape_yx, offset)
    known, bad = references.known, _pixels(references)
    raw = found = _measure(sample.crops, known, bad)
    searches = [search for switch, search in SEARCHES.items() if getattr(known.switches, switch)]
    faults: dict[str, Any] = {}
    waiting = list(searches)
    while waiting:
        searched = (search := waiting.pop(0))(sample, found.detector, known)
        seen = {name: each for name in FAULTS if np.count_nonzero(each := getattr(searched, name))}
        if seen.keys() > faults.keys():
            faults, sample = seen, ChannelSample(repaired(stack, searched), channel)
            found = _measure(sample.crops, known, bad)
            found = replace(found, detector=replace(found.detector, **faults))
            # One fault can hide another, so all the other searches see the repaired data.
            waiting = list(searches := [each for each in searches if each is not search])
    # A dead pixel may read zero, so written zeros are left in.
    unmasked = repaired(stack, replace(found.detector, written_zeros=None))
    found = _with_single_pixels(found, sample, unmasked, known, bad)
    faults["safety_net"] = known.switches.safety_net
    detector = replace(found.detector, blank=raw.detector.blank, **faults)
    return noticed(replace(found, detector=detector, missing_share=raw.missing_share))


def _with_single_pixels(
    found: Calibration, sample: ChannelSample, stack: Stack, known: GivenValues, bad: Pixels
) -> Calibration:
    """Account for what stands out alone: hot and dead pixels, and the pulses of single photons."""
    looking = known.switches.find_bad_pixels
    suspects = find_suspects(stack, sample.channel, known.offset_map) if looking else None
    doubtful = bad + as_pixels(suspects.places) if suspects else bad
    if suspects:
        found = _measure(sample.crops, known, doubtful)
    sure, every = ([_without(crop, each) for crop in sample.crops] for each in (doubtful, bad))
    found = with_pulses(found, sure, every, known)
    kind = found.detector.kind
    if suspects and (kind == "counts" or (kind == "analogue" and found.means)):
        stuck, unsure = suspects.judge(found.detector)
        bad = tuple(sorted({*bad, *stuck}))
        found = replace(found, doubtful_pixels=unsure if known.dark is None else 0)
    elif looking and stack.shape[0] * stack.shape[2] < FEWEST_FRAMES and not found.pulses:
        found = replace(found, lone_pixels=count_glaring(sample.all_runs[0], found.detector))
    return replace(found, detector=replace(found.detector, bad_pixels=bad))


def _pixels(references: References) -> Pixels:
    if references.bad is None or not references.known.switches.find_bad_pixels:
        return ()
    return as_pixels(np.argwhere(references.bad))


def _measure(crops: Sequence[FrameCrop], known: GivenValues, bad: Pixels) -> Calibration:
    """Estimate from the pixels that measure light, and count those that do not."""
    size = sum(crop.values.size for crop in crops)
    missing = sum(int(np.count_nonzero(np.isnan(crop.values))) for crop in crops)
    crops = [_without(crop, bad) for crop in crops]
    levels = Levels.of(crops)
    saturation = levels.ceiling() if known.saturation is None else known.saturation
    blank = levels.blank() if known.switches.find_masks else None
    if blank is not None and not is_far_below([crop.values for crop in crops], levels.values[1]):
        blank = None
    top = np.inf if saturation is None else saturation
    saturated = sum(int(np.count_nonzero(crop.values >= top)) for crop in crops)
    maps = {name: getattr(known, name) for name in MAPS}
    mapped = any(each is not None for each in maps.values())
    even = crops
    if saturated or blank is not None or mapped:
        even = [_evened(crop, known, top, blank) for crop in crops]
        levels = Levels.of(even)
    found = estimate(planes_for_noise(even), levels, known)
    counts = found.detector.kind == "counts"
    detector = replace(
        found.detector,
        saturation=saturation,
        blank=None if counts and found.detector.offset == blank else blank,
        dead_time=known.dead_time or 0.0,
        kind="analogue" if counts and mapped else found.detector.kind,
        **maps,
    )
    expected = detector.variance(np.array(found.means))
    ratios = np.array(found.variances) / np.maximum(expected, 1e-6 * np.array(found.variances))
    patches = sum(int(detector.saturated(crop.values).sum()) for crop in crops if saturated)
    return replace(
        found,
        detector=detector,
        variance_ratio=float(np.quantile(ratios, _TYPICAL_BAND)) if ratios.size else 1.0,
        saturated_share=saturated / size,
        patch_share=patches / size,
        missing_share=missing / size,
        empty=size > 1 and levels.values.size == 1 and not saturated and blank is None,
    )


def _without(crop: FrameCrop, bad: Pixels) -> FrameCrop:
    if not bad:
        return crop
    values = crop.values.copy()
    values[(..., *Detector(bad_pixels=bad).bad_within(values.shape, crop.origin_yx))] = np.nan
    return FrameCrop(values, crop.origin_yx)


def _evened(
    crop: FrameCrop, known: GivenValues, saturation: float, blank: float | None
) -> FrameCrop:
    """Drop clipped pixels and padding, and take out the pattern that the maps describe."""
    values = np.where((crop.values >= saturation) | (crop.values == blank), np.nan, crop.values)
    offset = known.offset or 0.0
    if known.offset_map is not None:
        values = values - cut(known.offset_map, values, crop.origin_yx) + offset
    if known.gain_map is not None and known.gain and known.offset is not None:
        response = cut(known.gain_map, values, crop.origin_yx) / known.gain
        values = (values - offset) / response + offset
    return FrameCrop(values, crop.origin_yx)
