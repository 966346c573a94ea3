"""One channel of a dataset: its instrument, and how its photons are read."""

from dataclasses import dataclass, field

import numpy as np

from p4ip_lib.arrays import Box, Floats, Stack
from p4ip_lib.detector import Detector
from p4ip_lib.detector.pulses import pulse_worth
from p4ip_lib.detector.repair import padding, repaired
from p4ip_lib.photons.binning import bin_counts
from p4ip_lib.photons.counts import Counts, Noise

# The relative standard error of the noise's variance, by the calibration's confidence, and where
# noise is shared: `python -m benchmarks.quality.calibration DATA`.
_SHARED_VARIANCE_ERROR = 0.3
_VARIANCE_ERRORS = {"given": 0.0, "high": 0.07, "medium": 0.12, "low": 0.25}


@dataclass(frozen=True)
class Channel:
    """What is known of the instrument. A `psf` is (Y, X) or (Z, Y, X), and sums to one."""

    detector: Detector
    psf: Floats | None = None
    _repaired: dict[int, Stack] = field(default_factory=dict, init=False, repr=False, compare=False)

    def repaired(self, stack: Stack) -> Stack:
        """The stack without the detector's faults. It remembers the patterns that it has found."""
        view = repaired(stack, self.detector)
        # A view keeps its stack alive, so no other can come to have that identity.
        return view if view is stack else self._repaired.setdefault(id(stack), view)

    def keep_padding(self, photons: Floats, stack: Stack, index: int, box: Box) -> Floats:
        """Put back into the restored `photons` of a box the areas that software had set to zero."""
        detector = self.detector
        if not detector.written_zeros:
            return photons
        zero = np.float32(-detector.offset / detector.gain)
        return np.where(padding(stack, index, detector, box), zero, photons)

    @property
    def noise(self) -> Noise:
        """The detector's noise, in photons."""
        detector = self.detector
        shared = (detector.correlation_y, detector.correlation_x)
        variance_error = 0.0 if detector.kind == "counts" else _VARIANCE_ERRORS[detector.confidence]
        return Noise(
            detector.read_variance,
            *shared,
            _SHARED_VARIANCE_ERROR if any(shared) else variance_error,
        )


def read_counts(stack: Stack, index: int, channel: Channel, box: Box, factor: int = 1) -> Counts:
    """Read channel `index` as photons, binned by `factor`. `box` counts in blocks."""
    frames, planes = box[:2]
    rows, columns = (slice(part.start * factor, part.stop * factor) for part in box[2:])
    rows, columns = (
        slice(part.start, min(part.stop, length))
        for part, length in zip((rows, columns), stack.shape[-2:], strict=True)
    )
    detector, stored = (
        channel.detector,
        channel.repaired(stack)[frames, index, planes, rows, columns],
    )
    origin = (rows.start, columns.start)
    photons = detector.to_photons(stored, origin)
    counts, worth = Counts.of(photons), detector.weights(photons, origin)
    if detector.pulse_height:
        worth = pulse_worth(photons, max(detector.gain / detector.pulse_height, 1))
    if worth is not None:
        counts = Counts(counts.values * worth, counts.exposure * worth)
    return bin_counts(counts, factor, channel.noise)
