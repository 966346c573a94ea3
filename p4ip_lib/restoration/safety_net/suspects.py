"""Split a sample's spectrum into its parts, and measure each that might be noise.

Each floor of the spectrum, and each kind of wave, is a *suspect* if it would spoil the result.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from math import prod

import numpy as np

from p4ip_lib.arrays import Floats, spread
from p4ip_lib.filters import blur
from p4ip_lib.methods.safety_net import FLOOR_AXES, Symptom
from p4ip_lib.photons.counts import Counts, Noise
from p4ip_lib.photons.shot_noise import NoisePicture, ShotNoise
from p4ip_lib.photons.thinning import is_discrete
from p4ip_lib.restoration.safety_net.images import evened, modelled_variance
from p4ip_lib.restoration.safety_net.spectrum import (
    Floor,
    Spectrum,
    binned_power,
    cosines_of,
    wave_zones,
)
from p4ip_lib.threads import parallel_map

_PIECE_DEPTH, _PIECE_PX, _DEEP_PIECE_PX = 32, 128, 64
"""The sample is cut into pieces of at most this size, whose spectra are averaged."""
_SPECTRUM_VOXELS, TESTED_VOXELS, _TESTED_PIECES = 2**21, 2**18, 4
_LEAST_FLOOR_COST, _LEAST_WAVE_COST = 0.2, 0.4
"""Of the best linear filter's error. A suspect that would add less is left alone."""
_LEAST_WAVE_SHARE = 0.15
"""Of the cost of all waves. Less may be an overtone of a real grating."""
_FLOOR_SIGMAS = 4.0
_STEEP = 2.5
"""A floor that falls by more is only the tail of the specimen's spectrum."""


def pieces_of(stacks: Sequence[Counts]) -> list[Counts]:
    """Cut stacks of one shape into pieces, and take a bounded number of those that hold light."""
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


class Survey:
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
        self.tested = int(np.clip(TESTED_VOXELS // self.images[0].size, 1, _TESTED_PIECES))

    @cached_property
    def suspects(self) -> dict[Symptom, Floats]:
        """The power of each that would add to the error, if it were noise and were kept."""
        every = {
            s: floor.excess * (floor.sigmas > _FLOOR_SIGMAS) for s, floor in self.floors.items()
        }
        zones = {s: self.waves * zone for s, zone in wave_zones(*self.power.shape[1:]).items()}
        least = max(_LEAST_WAVE_COST, _LEAST_WAVE_SHARE * self.cost(self.waves))
        return {s: e for s, e in every.items() if self.cost(e) > _LEAST_FLOOR_COST} | {
            s: e for s, e in zones.items() if self.cost(e) > least
        }

    def cost(self, excess: Floats) -> float:
        """What keeping this power would add to the best linear filter's error, as a share of it."""
        return self.spectrum.total(np.square(excess) / self.power) / (self.least_error + 1e-30)


@dataclass(frozen=True)
class Suspect:
    """The part of a sample that one symptom would take for noise."""

    survey: Survey
    symptom: Symptom
    excess: Floats

    @cached_property
    def gain(self) -> Floats:
        """The Wiener filter that shows it."""
        survey = self.survey
        return np.asarray(self.excess / survey.power * (3 * self.excess > survey.spectrum.model))

    @cached_property
    def modelled_share(self) -> float:
        total, weights = self.survey.spectrum.total, np.square(self.gain)
        return total(weights * self.survey.spectrum.model) / (
            total(weights * self.survey.power) + 1e-30
        )

    @cached_property
    def fall(self) -> float:
        """How much a floor's first band holds beyond its last, as a share of the floor."""
        floor: Floor | None = self.survey.floors.get(self.symptom)
        if floor is None:
            return 0.0
        total, scale = self.survey.spectrum.total, self.survey.spectrum.model.mean() + self.excess
        return total(floor.fall * (self.excess > 0) / scale) / total(self.excess / scale)

    @property
    def is_plausible(self) -> bool:
        """Whether it is worth measuring. Most sound images have no such suspect."""
        return self.fall <= _STEEP and bool(self.gain.any())

    @cached_property
    def _pieces(self) -> list[int]:
        """Those that hold most of it, since a fault may be rare."""
        weights = np.square(self.gain) * self.survey.spectrum.widths
        energies = [-float(np.vdot(weights, power)) for power in self.survey.powers]
        return [int(at) for at in np.argsort(energies, kind="stable")[: self.survey.tested]]

    def _shown(self, gain: Floats) -> Floats:
        survey = self.survey
        return np.stack(
            [survey.spectrum.filtered(survey.cosines[at].copy(), gain) for at in self._pieces]
        )

    @cached_property
    def pattern(self) -> Floats:
        """Scaled to the best estimate of what its frequencies hold beyond the model's noise."""
        spectrum = self.survey.spectrum
        power = np.mean([self.survey.powers[at] for at in self._pieces], axis=0)
        held = spectrum.total(self.gain * np.maximum(power - spectrum.model, self.excess))
        return self._shown(self.gain * (held / spectrum.total(np.square(self.gain) * power)))

    @cached_property
    def images(self) -> Floats:
        """Those in which `pattern` lies."""
        return np.stack([self.survey.images[at] for at in self._pieces])

    @cached_property
    def shot_noise(self) -> ShotNoise:
        survey = self.survey
        # The three add up to all that may be light. So if it is, their shot noise is the same.
        light = 1 - survey.spectrum.model / survey.power
        others = (excess for s, excess in survey.suspects.items() if s != self.symptom)
        doubtful = 2 * reduce(np.maximum, others, np.zeros_like(light)) > survey.power
        doubtful &= self.gain == 0
        scene = self._shown(light * ~doubtful) - self.pattern
        means = self.images.mean(axis=(1, 2, 3), keepdims=True)
        valid = np.stack([survey.pieces[at].exposure > 0 for at in self._pieces]).astype(np.float32)
        return NoisePicture.of(self.images, valid, survey.noise).regressed(
            self.pattern, scene + (means - means.mean()), self._shown(light * doubtful)
        )

    @cached_property
    def purity(self) -> float:
        """The variance in the noise's picture, over the model's."""
        survey = self.survey
        stated = [modelled_variance(survey.pieces[at], survey.noise) for at in self._pieces]
        return self.shot_noise.variance / float(np.mean(stated))
