"""One plane of counts, made ready for denoisers that expect white noise and no holes."""

from dataclasses import dataclass

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur
from p4ip_lib.methods.denoise.whitening import coloured, whitened
from p4ip_lib.photons.counts import Counts, Noise
from p4ip_lib.photons.rates import filled_rate

_FILLING_PX = (48, 12, 3, 1)
_TRACE = 0.003  # of a valid pixel's exposure: what a window sees from three σ inside a hole
_FILLED_WORTH = 0.25  # of a valid pixel's exposure, so that the priors smooth a filled hole


@dataclass(frozen=True)
class Plane:
    """Photons per unit of exposure, raised by `shift` so that variance = mean / exposure."""

    counts: Counts
    """The shifted counts themselves."""
    rate: Floats
    """With masked pixels filled from around them."""
    white: Floats
    """`rate` with the correlation of its noise filtered out."""
    exposure: Floats | float
    """What a pixel of `white` is worth. Never zero."""
    gain: Floats | None
    """Of the filter that made it."""
    shift: float

    @classmethod
    def of(cls, counts: Counts, noise: Noise, pedestal: float) -> "Plane":
        """Prepare 2-D `counts`, of which at least one is not masked."""
        shift = noise.read_variance + pedestal
        if shift:
            counts = Counts(counts.values + np.float32(shift) * counts.exposure, counts.exposure)
        least, most = float(counts.exposure.min()), float(counts.exposure.max())
        exposure: Floats | float = most
        if least == most:
            rate = counts.values if most == 1 else counts.values / most
        elif least > 0:
            rate, exposure = counts.values / counts.exposure, blur(counts.exposure, 1.0)
        else:
            valid = counts.exposure > 0
            rate = np.divide(counts.values, counts.exposure, out=_filling(counts), where=valid)
            exposure = np.maximum(
                blur(counts.exposure, 1.0), _FILLED_WORTH * counts.exposure[valid].mean()
            )
        worth = exposure / noise.inflation
        white, gain = whitened(rate, worth, noise)
        return cls(counts, rate, white, worth, gain, shift)

    def coloured(self, estimate: Floats) -> Floats:
        """Undo the whitening, on an estimate of the mean of `white`."""
        return coloured(estimate, self.gain)


def _filling(counts: Counts) -> Floats:
    """The local rate, from the narrowest window that reaches valid pixels."""
    mean, trace = counts.values.sum() / counts.exposure.sum(), _TRACE * counts.exposure.max()
    return filled_rate(counts, mean, _FILLING_PX, trace)
