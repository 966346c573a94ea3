"""The plug-and-play ADMM loop, for one prior or many and for every operator."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import cos, sin, tau
from typing import Protocol

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.priors.protocol import Prior


class DataStep(Protocol):
    """The Poisson likelihood, in terms of the split variable: the scene or its square root."""

    def __call__(self, target: Floats, penalty: float, /) -> Floats:
        """Return argmin cost(x) + (penalty / 2) ‖x − target‖²."""
        ...

    def cost(self, x: Floats, /) -> float:
        """Return the negative log-likelihood of `x`, up to a constant."""
        ...


@dataclass(frozen=True)
class Schedule:
    """The parameters of one run: the prior's strength β, and the penalty λ at each iteration."""

    beta: float
    lambda0: float
    lambda_step: float
    iterations: int

    def perturbed(self, count: int) -> list["Schedule"]:
        """Space `count` schedules evenly on an ellipse around this one, in log β and log λ₀."""
        if count == 1:
            return [self]
        return [
            replace(self, beta=self.beta * 1.15 ** sin(a), lambda0=self.lambda0 * 1.4 ** cos(a))
            for a in (tau * (i / count + 1 / 8) for i in range(count))
        ]


@dataclass(frozen=True)
class Progress:
    """How far one iteration is from a fixed point. Residuals are relative to ‖x‖."""

    primal_residual: float
    dual_residual: float
    negative_log_likelihood: float


def admm(
    step: DataStep,
    priors: Sequence[tuple[Prior, float]],
    start: Floats,
    schedule: Schedule,
    *,
    rescale_dual: bool,
    history: list[Progress] | None = None,
) -> Iterator[tuple[Floats, Floats]]:
    """Yield x and the mean of the vᵢ after each iteration, from vᵢ = `start` and uᵢ = 0.

        x  ← argmin cost(x) + Σᵢ (λ/2) ‖x − vᵢ + uᵢ‖²
        vᵢ ← denoiseᵢ(x + uᵢ, σ² = βᵢ/λ)        with βᵢ = β · weightᵢ
        uᵢ ← uᵢ + x − vᵢ
        λ  ← λ · λ_step                         and uᵢ ← uᵢ / λ_step if `rescale_dual`

    Each iteration's `Progress` is appended to `history`, if one is given.
    """
    v = [start] * len(priors)
    u = [np.zeros_like(start)] * len(priors)
    penalty, consensus = schedule.lambda0, start
    shrink = 1 / schedule.lambda_step if rescale_dual else 1.0
    for _ in range(schedule.iterations):
        x = step(consensus - _mean(u), len(priors) * penalty)
        for i, (denoise, weight) in enumerate(priors):
            noisy = x + u[i]
            v[i] = denoise(noisy, (schedule.beta * weight / penalty) ** 0.5)
            u[i] = (noisy - v[i]) * shrink
            del noisy  # at once, since a volume is large
        previous, consensus = consensus, _mean(v)
        if history is not None:
            size = _norm(x) or 1.0
            primal = max(_norm(x - each) for each in v) / size
            history.append(Progress(primal, _norm(consensus - previous) / size, step.cost(x)))
        del previous
        penalty *= schedule.lambda_step
        yield x, consensus


def _mean(arrays: Sequence[Floats]) -> Floats:
    return arrays[0] if len(arrays) == 1 else sum(arrays[1:], arrays[0]) / len(arrays)


def _norm(array: Floats) -> float:
    return float(np.sqrt(np.square(array).sum(dtype=np.float64)))
