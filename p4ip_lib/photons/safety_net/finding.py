"""Tell from a sample which noise the detector's model leaves out, and is surely not light.

Each floor of the spectrum, and its waves, is a *suspect*. One that would spoil the result is
convicted if it lacks the shot noise of light, or is finer than any optics could draw.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from itertools import compress, product
from math import prod
from typing import Literal

import numpy as np

from p4ip_lib.arrays import Floats, spread
from p4ip_lib.filters import blur
from p4ip_lib.photons.counts import Counts, Noise
from p4ip_lib.photons.safety_net.dropouts import dark_frames
from p4ip_lib.photons.safety_net.images import evened, modelled_variance, stacks_of
from p4ip_lib.photons.safety_net.outliers import lone_pixels
from p4ip_lib.photons.safety_net.plan import FLOOR_AXES, LEAST_SIDE_PX, SafetyNet, Symptom
from p4ip_lib.photons.safety_net.shot_noise import NoisePicture, ShotNoise
from p4ip_lib.photons.safety_net.spectrum import (
    Floor,
    Spectrum,
    binned_power,
    cosines_of,
    wave_zones,
)
from p4ip_lib.photons.thinning import is_discrete
from p4ip_lib.threads import parallel_map

_PIECE_DEPTH, _PIECE_PX, _DEEP_PIECE_PX = 32, 128, 64
"""The sample is cut into pieces of at most this size, whose spectra are averaged."""
_SPECTRUM_VOXELS, _TESTED_VOXELS, _TESTED_PIECES = 2**21, 2**18, 4
_LEAST_FLOOR_COST, _LEAST_WAVE_COST, _LEAST_PIXEL_COST = 0.2, 0.4, 0.1
"""Of the best linear filter's error. A suspect that would add less is left alone."""
_LEAST_WAVE_SHARE = 0.15
"""Of the cost of all waves. Less may be an overtone of a real grating."""
_FLOOR_SIGMAS, _SURE_SIGMAS = 4.0, 3.0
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
_LASTING = 0.3
"""Real stripes have this share of their power in what spans the image, or stays in a movie."""
_BRIEF = 0.7
"""The power of the fastest changes, over the mean. What is new in every frame has one."""
_SPANNING_CYCLES = 0.015
_LEAST_PIXELS = 100
"""A pattern that is gathered in fewer is a few specks, which may be real."""
_MOST_KURTOSIS, _SPARSE_KURTOSIS = 6.0, 12.0
"""Noise has three, and somewhat more where the brightness varies."""
_SPOT_SKEW = 1.5
_NO_FINE_NOISE = 0.05
"""Of a floor's mean power. With less at the finest scale, the frames were smoothed."""

_GLARING_SIGMAS, _FEWEST_DARK = 4.1, 4
_LEAST_PIXEL_POWER = 0.02
"""Of the noise's. Less may be the tail of a few photons that the model takes for read noise."""
_MOST_SKIRT = 0.08
"""Of a lone pixel's height, in its four neighbours. A spot of σ = 0.5 pixels has 0.12."""


def find_safety_net(
    crops: Sequence[Counts], noise: Noise, borrow: str, *, spiky: bool = False
) -> SafetyNet | None:
    """Judge T, Z, Y, X `crops` of one shape. Planes are compared only along the axes of `borrow`.

    If the detector is known to be `spiky`, a single glaring pixel is enough.
    """
    frames, planes, *sides = crops[0].values.shape
    lengths: dict[Literal["T", "Z", ""], int] = {"": 1, "T": frames, "Z": planes}
    depth = max((axis for axis in lengths if axis in borrow), key=lengths.__getitem__)
    if min(sides) < LEAST_SIDE_PX:
        return None
    pieces = _pieces([stack for crop in crops for stack in stacks_of(crop, depth)])
    if not pieces:
        return None
    sample = _Sample(pieces, noise)
    verdicts = parallel_map(partial(_is_fault, sample), sample.suspects)
    found = list(compress(sample.suspects, verdicts))
    found += ["pixels"] if _has_lone_pixels(sample, spiky) else []
    found += ["dark_frames"] if depth == "T" and _has_dark_frames(sample) else []
    return SafetyNet(tuple(found), depth) if found else None


def _pieces(stacks: Sequence[Counts]) -> list[Counts]:
    shape = stacks[0].values.shape
    side = _PIECE_PX if shape[0] < _PIECE_DEPTH // 2 else _DEEP_PIECE_PX
    size = [n // -(-n // most) for n, most in zip(shape, (_PIECE_DEPTH, side, side), strict=True)]
    spans = (
        [slice(at, at + step) for at in range(0, n - step + 1, step)]
        for n, step in zip(shape, size, strict=True)
    )
    every = [stack[box] for box in product(*spans) for stack in stacks]
    taken = (every[at] for at in spread(len(every), _SPECTRUM_VOXELS // prod(size)))
    return [p for p in taken if 2 * np.count_nonzero(p.exposure) > prod(size) and p.values.any()]


class _Sample:
    """Pieces of one size, and their mean spectrum, split into its parts."""

    def __init__(self, pieces: Sequence[Counts], noise: Noise) -> None:
        def measure(piece: Counts) -> tuple[Floats, Floats, Floats, float]:
            image = evened(piece)
            cosines = cosines_of(image)
            return image, cosines, binned_power(cosines), modelled_variance(piece, noise)

        self.pieces, self.noise = pieces, noise
        self.counted = is_discrete(pieces[0], noise)
        """Whole photons leave no room for anything that electronics might add."""
        self.images, self.cosines, self.powers, variances = zip(
            *parallel_map(measure, pieces), strict=True
        )
        depth = len(self.images[0])
        # Where a few bright places hold most of the noise, its spectrum is less sure.
        local = blur([image[depth // 2] for image in self.images], 2) + noise.read_variance
        evenness = np.mean(variances) / max(np.sqrt(np.square(local).mean()), np.mean(variances))
        self.spectrum = spectrum = Spectrum.of(
            np.mean(self.powers, axis=0), depth, np.mean(variances), noise, len(pieces) * evenness
        )
        self.floors = {s: spectrum.floor(a) for s, a in FLOOR_AXES.items() if a or depth > 1}
        self.all_noise = spectrum.model + reduce(
            np.maximum, (f.excess for f in self.floors.values())
        )
        scene = spectrum.scene(self.all_noise)
        self.waves = spectrum.waves(scene + self.all_noise)
        self.power = scene + self.all_noise + self.waves
        self.least_error = spectrum.total(scene * self.all_noise / (scene + self.all_noise))
        self.tested = int(np.clip(_TESTED_VOXELS // self.images[0].size, 1, _TESTED_PIECES))

    @cached_property
    def suspects(self) -> dict[Symptom, Floats]:
        """The power of each that would add to the error, if it were noise and were kept."""
        every = {
            s: floor.excess * (floor.sigmas > _FLOOR_SIGMAS) for s, floor in self.floors.items()
        }
        zones = {s: self.waves * zone for s, zone in wave_zones(*self.power.shape[1:]).items()}
        least = max(_LEAST_WAVE_COST, _LEAST_WAVE_SHARE * self._cost(self.waves))
        return {s: e for s, e in every.items() if self._cost(e) > _LEAST_FLOOR_COST} | {
            s: e for s, e in zones.items() if self._cost(e) > least
        }

    def _cost(self, excess: Floats) -> float:
        return self.spectrum.total(np.square(excess) / self.power) / (self.least_error + 1e-30)


@dataclass(frozen=True)
class _Suspect:
    """The part of a sample that one symptom would take for noise."""

    sample: _Sample
    symptom: Symptom
    excess: Floats

    @cached_property
    def gain(self) -> Floats:
        """The Wiener filter that shows it."""
        sample = self.sample
        return np.asarray(self.excess / sample.power * (3 * self.excess > sample.spectrum.model))

    @cached_property
    def modelled_share(self) -> float:
        total, weights = self.sample.spectrum.total, np.square(self.gain)
        return total(weights * self.sample.spectrum.model) / (
            total(weights * self.sample.power) + 1e-30
        )

    @cached_property
    def fall(self) -> float:
        """See `_LEVEL`."""
        floor: Floor | None = self.sample.floors.get(self.symptom)
        if floor is None:
            return 0.0
        total, scale = self.sample.spectrum.total, self.sample.spectrum.model.mean() + self.excess
        return total(floor.fall * (self.excess > 0) / scale) / total(self.excess / scale)

    @property
    def lasting_share(self) -> float:
        """See `_LASTING`."""
        excess = np.broadcast_to(self.excess, self.gain.shape) * self.sample.spectrum.widths
        if len(excess) > 1:
            return float(excess[0].sum() / excess.sum())
        along = excess.sum(axis=(0, FLOOR_AXES[self.symptom]))
        return float(along[: 1 + int(2 * _SPANNING_CYCLES * len(along))].sum() / along.sum())

    @property
    def is_brief(self) -> bool:
        """Whether it is new in every frame or plane."""
        edges = self.sample.spectrum.depth_edges
        levels = np.broadcast_to(self.excess, self.gain.shape).sum(axis=(1, 2))
        return bool(
            edges[-1] > 2 and levels[-1] > _BRIEF * np.average(levels, weights=np.diff(edges))
        )

    @cached_property
    def _pieces(self) -> list[int]:
        """Those that hold most of it, since a fault may be rare."""
        weights = np.square(self.gain) * self.sample.spectrum.widths
        energies = [-float(np.vdot(weights, power)) for power in self.sample.powers]
        return [int(at) for at in np.argsort(energies, kind="stable")[: self.sample.tested]]

    def _shown(self, gain: Floats) -> Floats:
        sample = self.sample
        return np.stack(
            [sample.spectrum.filtered(sample.cosines[at].copy(), gain) for at in self._pieces]
        )

    @cached_property
    def pattern(self) -> Floats:
        """Scaled to the best estimate of what its frequencies hold beyond the model's noise."""
        spectrum = self.sample.spectrum
        power = np.mean([self.sample.powers[at] for at in self._pieces], axis=0)
        held = spectrum.total(self.gain * np.maximum(power - spectrum.model, self.excess))
        return self._shown(self.gain * (held / spectrum.total(np.square(self.gain) * power)))

    @property
    def skew(self) -> float:
        scores = self.pattern / np.float32(self.pattern.std() + 1e-30)
        return float((np.square(scores) * scores).mean())

    @cached_property
    def kurtosis(self) -> float:
        squares = np.square(self.pattern / np.float32(self.pattern.std() + 1e-30))
        return float(np.square(squares).mean())

    @cached_property
    def shot_noise(self) -> ShotNoise:
        sample = self.sample
        images = np.stack([sample.images[at] for at in self._pieces])
        valid = np.stack([sample.pieces[at].exposure > 0 for at in self._pieces]).astype(np.float32)
        # The two add up to all that may be light. So if it is, their shot noise is the same.
        light = 1 - sample.spectrum.model / sample.power
        # Frequencies that another suspect holds would water down the scene's.
        others = (excess for s, excess in sample.suspects.items() if s != self.symptom)
        doubtful = 2 * reduce(np.maximum, others, np.zeros_like(light)) > sample.power
        scene = self._shown(light * (~doubtful | (self.gain > 0))) - self.pattern
        scene += images.mean(axis=(1, 2, 3), keepdims=True)
        return NoisePicture.of(images, valid, sample.noise).regressed(self.pattern, scene)

    @cached_property
    def purity(self) -> float:
        """See `_PURE`."""
        sample = self.sample
        stated = [modelled_variance(sample.pieces[at], sample.noise) for at in self._pieces]
        return self.shot_noise.variance / float(np.mean(stated))


def _is_fault(sample: _Sample, symptom: Symptom) -> bool:
    suspect = _Suspect(sample, symptom, sample.suspects[symptom])
    if suspect.fall > _STEEP or not suspect.gain.any():
        return False
    return _is_beyond_optics(suspect) or _lacks_the_noise_of_light(suspect)


def _lacks_the_noise_of_light(suspect: _Suspect) -> bool:
    """Whether it surely has less shot noise, as what is added has, or more, as an uneven gain."""
    noise, own, purity = suspect.shot_noise, suspect.modelled_share, suspect.purity
    telling = _TELLING[0] < purity < _TELLING[1] and noise.scene_sigmas > _SURE_SIGMAS
    if own > _MOST_MODELLED or not telling:
        return False
    # The model's own noise is in the pattern too, and any share of it may be shot noise.
    least = _LIGHT[0] if suspect.symptom in FLOOR_AXES else _LEAST_IN_STRIPES
    if noise.lead(least * (1 - own / 2)) < -_SURE_SIGMAS:
        # Beside sparse events there may be too little scene to compare with.
        sure = suspect.kurtosis < _SPARSE_KURTOSIS or noise.pattern < _LEAST_IN_STRIPES
        return sure and not suspect.sample.counted
    if suspect.symptom == "alternation":
        return purity < _PURE and noise.lead(_ALTERNATING + own) > 1
    # Bright spots leak into the noise's picture, but are skewed.
    uneven = noise.lead(_LIGHT[1] + own) > _SURE_SIGMAS and suspect.skew < _SPOT_SKEW
    return suspect.symptom in FLOOR_AXES and purity < _PURE and uneven


def _is_beyond_optics(suspect: _Suspect) -> bool:
    """Whether it is level up to the finest scale, as no image that a lens has drawn is."""
    if suspect.symptom not in FLOOR_AXES or not _LEVEL[0] < suspect.fall < _LEVEL[1]:
        return False
    spectrum = suspect.sample.spectrum
    if suspect.symptom == "slices":
        # Light can change in every frame. But smoothed frames show no shot noise to tell it by.
        rows, columns = (3 * n // 4 for n in spectrum.power.shape[1:])
        finest = spectrum.power[:, rows:, columns:].mean()
        smoothed = finest < _NO_FINE_NOISE * spectrum.total(suspect.excess)
        misfit = suspect.purity > _PURE or suspect.shot_noise.scene_sigmas < _SURE_SIGMAS
        return bool(smoothed and misfit and suspect.kurtosis < _MOST_KURTOSIS)
    return not _is_sharp_specimen(suspect)


def _is_sharp_specimen(suspect: _Suspect) -> bool:
    """Large pixels make a specimen level too. But it is sparse or in stripes, and is light."""
    sample, noise = suspect.sample, suspect.shot_noise
    both_ways = {"rows", "columns"} <= sample.suspects.keys()
    if suspect.kurtosis > _SPARSE_KURTOSIS:
        # Uneven noise shows in the noise's picture. So do points of light, but they are skewed.
        lit = noise.pattern > _LEAST_IN_STRIPES * noise.scene and (
            both_ways or not suspect.is_brief
        )
        lit = lit if suspect.purity < _PURE else both_ways and suspect.skew > _SPOT_SKEW
        if lit or sample.counted or suspect.pattern.size < _LEAST_PIXELS * suspect.kurtosis:
            return True
    return not both_ways and suspect.lasting_share > _LASTING and noise.lead(0) > _SURE_SIGMAS


def _has_dark_frames(sample: _Sample) -> bool:
    variance = float(sample.spectrum.model.mean())
    return any(dark_frames(image, variance).any() for image in sample.images)


def _has_lone_pixels(sample: _Sample, spiky: bool) -> bool:
    """Whether pixels stand out alone, without the skirt that optics give a spot.

    Bright ones may be points of light. So unless there are spikes, some must be dark.
    """
    images = np.concatenate([sample.images[at] for at in spread(len(sample.images), sample.tested)])
    images = images[spread(len(images), _TESTED_VOXELS // 2 // images[0].size)]
    lone = lone_pixels(images, sample.noise.read_variance)
    at, y, x = np.nonzero(lone.excess[:, 1:-1, 1:-1])
    y, x = y + 1, x + 1
    excess, light = lone.excess[at, y, x], lone.usual[at, y, x] + sample.noise.read_variance
    # Counts have a long upper tail: a rise is judged by the variance halfway up.
    variance = np.square(lone.spread[at, y, x]) * (
        1 + np.maximum(excess, 0) / 2 / np.maximum(light, 1)
    )
    excess = excess * (np.square(excess) > _GLARING_SIGMAS**2 * variance)
    sides, corners = (
        np.mean([images[at, y + dy, x + dx] for dy, dx in steps], axis=0)
        for steps in (((0, 1), (0, -1), (1, 0), (-1, 0)), product((-1, 1), repeat=2))
    )
    harmless = max(
        _LEAST_PIXEL_COST * sample.least_error, _LEAST_PIXEL_POWER * sample.spectrum.model.mean()
    )
    return bool(
        (spiky or np.unique((y * images.shape[2] + x)[excess < 0]).size >= _FEWEST_DARK)
        and np.square(excess).sum() > images.size * harmless
        and np.sign(excess) @ (sides - corners) < _MOST_SKIRT * np.abs(excess).sum()
    )
