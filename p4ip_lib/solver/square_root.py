"""The Poisson steps of the square-root form, which splits on z = √x."""

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.native import instruction_set, kernels
from p4ip_lib.operators.basic import Operator
from p4ip_lib.photons.counts import Counts, Noise
from p4ip_lib.threads import threads_for

# Below this share of the brightest count, a float32 FFT returns only rounding.
_ROUNDING = 1e-7
# With the gradient taken this share of a step ahead, a stride of up to 2 / 1.2 · (1 + momentum)
# EM steps is stable. The stride is nine tenths of that.
_LOOK_AHEAD, _STRIDE = 0.1, 1.5
_FRICTION = 0.4  # of the critical one: the momentum's slow rise damps the rest
_LEAST_OF_EM = 0.5  # no stride ends below this share of where EM leads, since EM cannot leave zero


class RootStep:
    """The likelihood of counts y with mean e·z², as a function of z ≥ 0.

    z = (a + √(a² + 8y(2e + λ))) / (2(2e + λ)),    a = λ · target
    """

    def __init__(self, counts: Floats, exposure: Floats | float) -> None:
        self._counts = np.maximum(counts, 0)
        self._exposure = exposure

    def __call__(self, target: Floats, penalty: float, /) -> Floats:
        curvature = 2 * self._exposure + penalty
        half = target * (penalty / 2 / curvature)
        z = self._counts * (2 / curvature)
        z += half * half
        np.sqrt(z, out=z)
        z += half
        return z

    def cost(self, z: Floats, /) -> float:
        """Return Σ e·z² − y·ln(e·z²)."""
        mean = np.maximum(self._exposure * z.astype(np.float64) ** 2, 1e-30)
        return float((mean - self._counts * np.log(mean)).sum())


class RootEMStep:
    """A `DataStep` on z = √x, for counts y with mean m · (H z² + r).

    m is the exposure. r is the `background` plus the read variance, which is added to the counts
    as well. Each call carries on from `root` (at first, `start`) with `steps` EM steps:

        e ← z² · Hᵀ(y / (H z² + r))                  the photons that each pixel sent
        z ← (a + √(a² + 8 e c)) / 2c                 a = λ · target,  c = 2 Hᵀm + λ

    Where Hᵀm is about one, that is gradient descent on curvatures from λ to 4 + λ. `accelerate`
    adds Nesterov's momentum for that range. It does not depend on the data, so tiles keep pace.
    """

    def __init__(
        self,
        operator: Operator,
        counts: Counts,
        noise: Noise,
        start: Floats,
        steps: int = 3,
        *,
        background: Floats | float = 0.0,
        accelerate: bool = False,
    ) -> None:
        self.root = self._previous = start
        self._operator, self._steps, self._accelerate = operator, steps, accelerate
        self._counts = counts.shifted(noise) if noise.read_variance else counts.values
        self._exposure, self._pedestal = counts.exposure, noise.read_variance + background
        self._sensitivity = np.maximum(operator.adjoint(counts.exposure), 0)
        self._floor = max(_ROUNDING * float(self._counts.max(initial=0)), 1e-12)

    def __call__(self, target: Floats, penalty: float, /) -> Floats:
        ratio = (penalty / (4 + penalty)) ** 0.5
        momentum = (1 - ratio) / (1 + ratio) if self._accelerate else 0.0
        weight = 1 / (self._sensitivity + penalty / 2)
        half = target * weight * (penalty / 4)
        for _ in range(self._steps):
            z = self.root - self._previous
            self._previous = self.root
            z *= momentum
            z += self.root
            z *= z
            # Read noise makes single counts negative: clip only once Hᵀ has pooled them.
            z *= self._operator.adjoint(self._counts / self._mean(z))
            np.maximum(z, 0, out=z)
            z *= weight
            z += half * half
            np.sqrt(z, out=z)
            z += half
            self.root = z
        return self.root

    def cost(self, x: Floats, /) -> float:
        mean = self._mean(np.square(x))
        return float((self._exposure * mean - self._counts * np.log(mean)).sum(dtype=np.float64))

    def _mean(self, scene: Floats) -> Floats:
        mean = np.maximum(self._operator.forward(scene), self._floor)
        mean += self._pedestal
        return mean


class HeavyBallStep(RootEMStep):
    """Solves the same problem as an accelerated `RootEMStep`, in fewer steps.

    Nesterov's method takes the gradient a whole step ahead, which limits its stride to about one
    EM step. Polyak's heavy ball takes it on the spot and may stride three times as far, but it
    rings. So the momentum rises slowly, as k / (k + 2), and is carried from call to call.
    Nothing in it depends on the data, so tiles keep pace.
    """

    _taken = 0
    _velocity: Floats
    _ahead: Floats
    """The scene at which the next gradient is taken."""

    def __call__(self, target: Floats, penalty: float, /) -> Floats:
        ratio = _FRICTION * (2 * _STRIDE * penalty / (4 + penalty)) ** 0.5
        if not self._taken:
            self._velocity = np.zeros(self.root.shape, np.float32)
            self._ahead = np.square(self.root, dtype=np.float32)
        self.root = np.array(self.root, np.float32, order="C")
        sensitivity, target = (
            np.asarray(a, np.float32).ravel() for a in (self._sensitivity, target)
        )
        for _ in range(self._steps):
            momentum = min((1 - ratio) / (1 + ratio), self._taken / (self._taken + 2))
            self._taken += 1
            ratios = self._mean(self._ahead)
            np.divide(self._counts, ratios, out=ratios)
            del self._ahead
            # The kernel turns these gains into the next scene, in place.
            self._ahead = np.ascontiguousarray(self._operator.adjoint(ratios), np.float32)
            kernels.heavy_ball(
                instruction_set(),
                self.root.ravel(),
                self._velocity.ravel(),
                self._ahead.ravel(),
                sensitivity,
                target,
                penalty=penalty,
                momentum=momentum,
                stride=_STRIDE * (1 + momentum),
                look_ahead=_LOOK_AHEAD,
                least_of_em=_LEAST_OF_EM,
                threads=threads_for(self.root.size),
            )
        return self.root
