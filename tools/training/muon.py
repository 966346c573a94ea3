"""The Muon optimiser in a precision of one's choice.

PyTorch's own always works in bfloat16, which takes half of each step on a CPU that lacks it.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

_MOMENTUM, _DECAY = 0.95, 0.02
_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)
_ADAM_RMS = 0.2
"""Steps are scaled to the usual size of Adam's, so that one rate serves both."""


class Muon:
    """Moves each matrix against its gradient's momentum, with all singular values made alike."""

    def __init__(self, matrices: Sequence[Tensor], dtype: torch.dtype) -> None:
        self._dtype = dtype
        self._states = [(matrix, torch.zeros_like(matrix)) for matrix in matrices]

    def step(self, rate: float) -> None:
        with torch.no_grad():
            for matrix, momentum in self._states:
                assert matrix.grad is not None
                momentum.lerp_(matrix.grad, 1 - _MOMENTUM)
                direction = _orthogonal(matrix.grad.lerp(momentum, _MOMENTUM).to(self._dtype))
                matrix.mul_(1 - rate * _DECAY)
                matrix.sub_(direction, alpha=rate * _ADAM_RMS * max(matrix.shape) ** 0.5)


def _orthogonal(matrix: Tensor) -> Tensor:
    if len(matrix) > matrix.shape[1]:
        return _orthogonal(matrix.T).T
    a, b, c = _NEWTON_SCHULZ
    x: Tensor = matrix / (matrix.square().sum().sqrt() + 1e-7)
    for _ in range(4):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x
