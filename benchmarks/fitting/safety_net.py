"""Fit the safety net's verdict on generated recordings, in about 20 minutes.

python -m benchmarks.fitting.safety_net

Half are sound scenes that look like faults, and half have a fault. The truth tells what filtering
each suspect gains or loses, and a wrong verdict costs that much.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

import p4ip_lib as p4ip
from benchmarks.fitting.perceptron import fitted_weights, store
from p4ip_lib.arrays import Floats, whole
from p4ip_lib.photons.counts import Counts
from p4ip_lib.restoration.channel import Channel, read_counts
from p4ip_lib.restoration.perceptron import perceptron
from p4ip_lib.restoration.safety_net.images import evened
from p4ip_lib.restoration.safety_net.spectrum import binned_power, cosines_of
from p4ip_lib.restoration.safety_net.suspects import Survey, Suspect, pieces_of
from p4ip_lib.restoration.safety_net.traits import traits_of
from p4ip_lib.restoration.safety_net.verdict import SURE_ODDS
from tools.detector_faults import GAIN, OFFSET, READ_NOISE, plain
from tools.look_alikes import recorded, scene, with_few_spots
from tools.random_faults import spoilt
from tools.specimens import between
from tools.unlisted_faults import DEVELOPED_ON

_RECORDINGS, _FIRST_NAMED = 11500, 4000
"""From that seed on, half of the faults are named ones."""
_ONLY_MOVIES = range(8000, 9500)
"""A mistake costs most in a movie. All the faults of these seeds are named ones."""
_GIVEN = range(9500, _RECORDINGS)
"""These come from a plain camera whose values the user gives, so no fault misleads calibration."""
_MOVIES = ((8, 96), (16, 64), (32, 64))
_SHAPES = {
    (1, 64): 0.05, (1, 96): 0.08, (1, 128): 0.3, (1, 256): 0.12,
    (3, 96): 0.04, (8, 64): 0.06, (8, 128): 0.1, (16, 64): 0.06, (16, 96): 0.04,
    (32, 64): 0.11, (32, 128): 0.04,
}  # fmt: skip
"""Frames and side, and how often each is drawn."""
_LEAST_GAIN_DB, _MOST_GAIN_DB, _MOST_LOSS_DB = 0.25, 6.0, 6.0
_ALARM_DB, _SOUND_WEIGHT = 0.5, 3.0
"""What a needless warning counts for; and a loss on sound data, over one on faulty data."""
_MEMBERS, _UNITS, _DECAY, _STEPS = 4, 20, 1.2e-4, 500


@dataclass(frozen=True)
class Case:
    """One suspect of one recording."""

    seed: int
    traits: dict[str, float]
    gain_db: float


def recording(seed: int) -> tuple[Floats, Floats]:
    """Stored values and their mean. Odd seeds have a fault."""
    rng, faulty = np.random.default_rng([14, seed]), seed % 2
    frames, side = list(_SHAPES)[rng.choice(len(_SHAPES), p=list(_SHAPES.values()))]
    movie = seed in _ONLY_MOVIES
    frames, side = _MOVIES[rng.integers(len(_MOVIES))] if movie else (frames, side)
    level = between(rng, *((0.7, 15) if rng.random() < 0.55 else (0.1, 3000)))
    light = level * scene(rng, frames, side, 0.15 if faulty else 1)
    if (movie and faulty) or (seed >= _FIRST_NAMED and seed % 4 == 1):
        fault = DEVELOPED_ON[seed // 4 % len(DEVELOPED_ON)]
        return fault(rng, light * min(1, 30 / level), between(rng, 0.6, 3.5))
    if movie and seed % 4 == 0:
        light = with_few_spots(rng, level * scene(rng, frames, side, 0))
    if seed in _GIVEN:
        stored, mean = plain(rng, light)
        photons = (stored - OFFSET) / GAIN
        return (np.rint(OFFSET + GAIN * spoilt(rng, photons, light)) if faulty else stored), mean
    photons, rates = recorded(rng, light)
    if faulty and not (photons % 1).any() and rng.random() < 0.7:
        photons = photons + rng.normal(0, 1, photons.shape)
    photons = spoilt(rng, photons, rates) if faulty else photons
    gain, offset = (between(rng, 1, 12), 100) if (photons % 1).any() else (1, 0)
    return np.rint(offset + gain * photons), offset + gain * rates


def detector_of(seed: int, stored: Floats) -> p4ip.Detector:
    if seed in _GIVEN and stored.max() > 1:  # one named fault is a counter's
        return p4ip.Detector(GAIN, OFFSET, READ_NOISE)
    return p4ip.calibrate(stored)


def cases(seed: int) -> Iterator[Case]:
    """A gain is that of a Wiener filter without the suspect, over one that keeps it."""
    stored, mean = recording(seed)
    detector = detector_of(seed, stored)
    channel, box = Channel(detector), whole(stored[:, None].shape)
    counts = read_counts(stored[:, None, None], 0, channel, box)[:, 0]
    light = np.asarray((mean - detector.offset) / detector.gain, np.float32)
    pieces = pieces_of([counts])
    truths = pieces_of([Counts(light * counts.exposure + np.float32(1e-6), counts.exposure)])
    if not pieces or len(truths) != len(pieces):
        return
    survey, true = Survey(pieces, channel.noise), [cosines_of(evened(each)) for each in truths]
    spectrum, signal = survey.spectrum, np.mean([binned_power(each) for each in true], axis=0)
    noise = np.mean([binned_power(a - b) for a, b in zip(true, survey.cosines, strict=True)], 0)

    def error(left_out: Floats) -> float:
        kept, power = np.maximum(1 - left_out / survey.power, 0), spectrum.power
        return spectrum.total(kept * (kept * power - (power + signal - noise)) + signal)

    for symptom, excess in survey.suspects.items():
        if (suspect := Suspect(survey, symptom, excess)).is_plausible:
            gain_db = 10 * np.log10(error(spectrum.model) / error(spectrum.model + excess))
            yield Case(seed, traits_of(suspect, detector.kind == "processed"), gain_db)


def _table(known: Sequence[Case]) -> tuple[Floats, Floats, Floats]:
    """The traits, each one's gain beyond the least worth having, and its seed."""
    traits = np.array([list(case.traits.values()) for case in known], np.float32).T.copy()
    gains = np.array([case.gain_db for case in known]) - _LEAST_GAIN_DB
    return traits, gains, np.array([case.seed for case in known])


def fitted(known: Sequence[Case]) -> Floats:
    """The mean of a few perceptrons, as one. Each lacks some recordings, and errs its own way."""
    parts = ([c for c in known if c.seed // 16 % 8 != member] for member in range(_MEMBERS))
    members = np.stack([_member(part) for part in parts])
    units = members[:, :-1].reshape(-1, members.shape[-1])
    units[:, -1] /= _MEMBERS
    return np.vstack([units, members[:, -1].mean(axis=0)])


def _member(known: Sequence[Case]) -> Floats:
    traits, gains, seeds = _table(known)
    losses = (np.minimum(-gains, _MOST_LOSS_DB) + _ALARM_DB) * np.where(seeds % 2, 1, _SOUND_WEIGHT)
    stakes, signs = np.where(gains > 0, np.minimum(gains, _MOST_GAIN_DB), losses), np.sign(gains)
    stakes /= stakes.sum()

    def cost(odds: Floats) -> tuple[float, Floats]:
        wrong = -signs * odds
        return float(stakes @ np.logaddexp(0, wrong)), -signs * stakes * special.expit(wrong)

    return fitted_weights(traits, cost, _UNITS, _DECAY, _STEPS)


def fit_and_report(known: Sequence[Case], folds: int = 4) -> None:
    """Store the weights, and print how such weights do on recordings that they have not seen."""
    store("safety_net", fitted(known), list(known[0].traits))
    traits, gains, seeds = _table(known)
    odds = np.zeros(len(known))
    for fold in range(folds):
        weights = fitted([case for case in known if case.seed // 4 % folds != fold])
        odds += (seeds // 4 % folds == fold) * perceptron(weights, traits)[0]
    guilty = odds > SURE_ODDS
    at_stake, sound = np.clip(gains, 0, _MOST_GAIN_DB), seeds % 2 == 0
    print(f"Won {at_stake[guilty].sum() / at_stake.sum():.0%} of the dB at stake")
    alarms, suspected = (len(set(seeds[each])) for each in (sound & guilty & (gains < 0), sound))
    print(f"False alarms: {alarms} of {suspected} sound recordings that have a suspect")


if __name__ == "__main__":
    fit_and_report([case for seed in range(_RECORDINGS) for case in cases(seed)])
