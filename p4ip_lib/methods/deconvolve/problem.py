"""Deconvolve one plane or volume with given parameters."""

from collections.abc import Iterator
from functools import partial
from itertools import count, islice
from math import ceil

import numpy as np
from scipy import ndimage

from p4ip_lib.arrays import Floats, clip, grow, whole
from p4ip_lib.filters import blur
from p4ip_lib.methods.options import Boundary
from p4ip_lib.methods.recipe import AdmmRun
from p4ip_lib.operators import Blur
from p4ip_lib.operators.blur import into_margins
from p4ip_lib.photons.counts import Counts, Noise
from p4ip_lib.photons.flux import FLUX_WINDOW_PX, backproject_flux
from p4ip_lib.photons.rates import filled_rate
from p4ip_lib.priors import make_prior
from p4ip_lib.priors.multiscale import PilotWiener
from p4ip_lib.priors.protocol import Prior
from p4ip_lib.psf.extent import margins
from p4ip_lib.solver.admm import Progress, admm
from p4ip_lib.solver.square_root import HeavyBallStep, RootEMStep

_EM_STEPS_PER_ROOT = 1.2  # accelerated descent needs about the root of the condition number
_MOST_EM_STEPS = 8
_INVERSE_STEPS_PER_ROOT = 2.0  # more, since no later iteration carries on
_HEAVY_BALL_SHARE = 5 / 8  # of those steps: half as many go as far, and these somewhat further
_ROUGH_SHARE = 0.8  # of the iterations, in which the prior takes a quarter of the cubes
_LEAD_PENALTY = 1e-5  # next to none: it only holds the voxels that the frame does not see
_WIDEST_GRAIN_PX = 0.8  # three voxels hold no wider one
_NEAR_WINDOW_PX = 4
_BRIGHT_PHOTONS = 10  # a pixel, at which the near window's sum is known to 2%
_PRIOR_MARGINS = (4, 8, 8)  # a patch along each axis
# The start is held above these shares of the mean and of the read noise: EM cannot leave zero.
_START_OF_MEAN, _START_OF_NOISE = 1e-3, 0.1
# The darkest level is this quantile of the neighbourhoods, lowered to allow for those unsampled.
_DARK_QUANTILE, _DARK_ALLOWANCE = 1e-3, 0.9


def darkest(counts: Counts) -> float:
    """A level of light that nearly every neighbourhood in `counts` exceeds."""
    area = blur(counts.exposure, _NEAR_WINDOW_PX)
    levels = blur(counts.values, _NEAR_WINDOW_PX)[area > 0.5] / area[area > 0.5]
    return (
        max(_DARK_ALLOWANCE * float(np.quantile(levels, _DARK_QUANTILE)), 0) if levels.size else 0.0
    )


class Deconvolution:
    """(Z, Y, X) counts, and the scene behind them, which has margins around the `frame`.

    With `grain_px`, what is solved for is how much light each grain holds (Grenander's method of
    sieves). A long run then cannot shrink a small object to a single voxel.
    """

    def __init__(
        self, counts: Counts, noise: Noise, psf: Floats, boundary: Boundary, grain_px: float = 0.0
    ) -> None:
        self.counts, self.noise, self._deep = counts, noise, psf.ndim == 3
        rim = min(grain_px**2, _WIDEST_GRAIN_PX**2) / 2
        self._grain, axes = (rim, 1 - 2 * rim, rim), range(-psf.ndim, 0)
        self._grain_axes = [axis for axis in axes if grain_px and psf.shape[axis] > 1]
        psf = self._grained(np.pad(psf, [(int(axis in self._grain_axes),) * 2 for axis in axes]))
        self.blur = Blur(psf, counts.values.shape, boundary, margins=margins(psf))
        self.frame = whole(counts.values.shape)[: -psf.ndim] + self.blur.frame[1:]
        self._near = clip(grow(self.frame, _PRIOR_MARGINS), self.blur.scene_shape)
        photons, area = (float(a.sum(dtype=np.float64)) for a in (counts.values, counts.exposure))
        self._mean = max(photons, 0) / max(area, 1)

    def solve(self, run: AdmmRun, volume: bool, history: list[Progress] | None = None) -> Floats:
        """Return the scene, with its margins. With `volume`, the prior sees along Z."""
        schedule = run.schedule
        background = self._background(run.background)
        start = self._root(self._smoothed(run.start_blur_px) - background)
        steps = min(ceil(_EM_STEPS_PER_ROOT * (1 + 4 / schedule.lambda0) ** 0.5), _MOST_EM_STEPS)
        descent = RootEMStep
        if self._deep:
            descent, steps = HeavyBallStep, ceil(_HEAVY_BALL_SHARE * steps)
        descend = partial(
            descent, self.blur, self.counts, self.noise, background=background, accelerate=True
        )
        if run.lead_steps:
            start = descend(start, run.lead_steps)(start, _LEAD_PENALTY)
        step = descend(start, steps)
        rough = ceil(_ROUGH_SHARE * schedule.iterations)
        own = PilotWiener(
            lambda: step.root[self._near], run.levels, volume=volume, rough_calls=rough
        )
        priors = [
            (partial(self._near_frame, make_prior(p.name, own)), p.weight) for p in run.priors
        ]
        # The last two iterations cut the volume into slabs at different planes.
        last = max(schedule.iterations - 2, 0) if volume else schedule.iterations - 1
        iterates = admm(step, priors, start, schedule, rescale_dual=True, history=history)
        roots = [consensus for _, consensus in islice(iterates, last, None)]
        return self._scene(np.maximum(roots[0] + roots[-1], 0) / 2, background)

    def invert(self, image: Floats, penalty: float, least: float) -> Floats:
        """The scene behind a denoised `image`, held to it by `penalty` and kept above `least`."""
        background, exposure = self._background(least), self.counts.exposure
        start, clean = self._root(image - background), Counts(image * exposure, exposure)
        steps = ceil(_INVERSE_STEPS_PER_ROOT * (1 + 4 / penalty) ** 0.5)
        step = RootEMStep(
            self.blur, clean, self.noise, start, steps, background=background, accelerate=True
        )
        return self._scene(step(start, penalty), background)

    def with_flux(self, scene: Floats) -> Floats:
        """Give back the photons that the prior and the square root lost: Σ m · H x becomes Σ y.

        Bright objects get theirs first, from close by. The rest is missing from the dim
        background, and is shared by √x: by x itself, it would brighten every spot there.
        The read variance rides along, so that the dark stays unbiased.
        """
        shift = np.float32(self.noise.read_variance)
        floor = np.float32(1e-6 * self._mean + 1e-20)
        scene = np.maximum(scene + shift, floor)
        shifted = Counts(self.counts.shifted(self.noise), self.counts.exposure)
        top_up = partial(backproject_flux, counts=shifted, h=self.blur)
        scene = top_up(scene, scene, window_px=_NEAR_WINDOW_PX, damping=_BRIGHT_PHOTONS)
        scene, damping = np.maximum(scene, floor), float(floor) ** 0.5 / 1e3
        scene = top_up(scene, np.sqrt(scene), window_px=FLUX_WINDOW_PX, damping=damping)
        return np.asarray(np.maximum(scene, 0) - shift)

    def in_frame(self, scene: Floats) -> Floats:
        """The picture of the part that lies under the counts."""
        return self._grained(scene)[self.frame]

    def richardson_lucy(self) -> Iterator[tuple[float, Floats]]:
        """Yield H x along an accelerated run, and how many plain iterations that is worth."""
        values, exposure = self.counts.shifted(self.noise), self.counts.exposure
        sensitivity = np.maximum(self.blur.adjoint(exposure), 0) + 1e-3
        root = previous = np.full_like(sensitivity, self._mean**0.5)
        for k in count():
            scene = np.square(root + max(k - 1, 0) / (k + 2) * (root - previous))
            mean = np.maximum(self.blur.forward(scene), 1e-6 * self._mean + 1e-12)
            if k:
                yield k + (k * k - 1) / 8, mean
            gain = np.maximum(self.blur.adjoint(values / (mean + self.noise.read_variance)), 0)
            previous, root = root, np.sqrt(scene * (gain + 1e-3) / sensitivity)

    def _background(self, level: float) -> Floats | float:
        """Where the image is darker than anything that tuning saw, the background gives way."""
        return np.clip(self._smoothed(_NEAR_WINDOW_PX), 0, level) if level else level

    def _root(self, image: Floats) -> Floats:
        """A start for EM."""
        floor = _START_OF_MEAN * self._mean + _START_OF_NOISE * self.noise.read_variance**0.5
        return into_margins(np.sqrt(np.maximum(image, np.float32(floor))), self.blur)

    def _scene(self, root: Floats, background: Floats | float) -> Floats:
        if isinstance(background, np.ndarray):
            return np.square(root) + into_margins(background, self.blur)
        return np.square(root)

    def _grained(self, points: Floats) -> Floats:
        """Spread each voxel over its neighbours, around the back of the array as the blur does."""
        for axis in self._grain_axes:
            points = ndimage.convolve1d(points, self._grain, axis, mode="wrap")
        return points

    def _near_frame(self, prior: Prior, image: Floats, sigma: float) -> Floats:
        """Spare the prior the far margins, which only send a haze into the frame."""
        result = image.copy()
        result[self._near] = prior(image[self._near], sigma)
        return result

    def _smoothed(self, sigma_px: float) -> Floats:
        """The blurred counts, carried on into masked holes."""
        windows_px = (sigma_px,) if self.counts.exposure.all() else (16, 4, sigma_px)
        return filled_rate(self.counts, self._mean, windows_px, 1e-3)
