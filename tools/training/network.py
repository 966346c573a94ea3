"""Train the first-guess network, on generated scenes alone. Needs PyTorch.

python -m tools.training.network p4ip_lib/methods/denoise/weights.npz [--start WEIGHTS]
"""

import argparse
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur
from p4ip_lib.methods.denoise.network import hint_terms
from tools.training.bands import Bands
from tools.training.examples import Scene, example, scenes
from tools.training.muon import Muon

WIDTHS = (4, 16, 32, 64)
BATCH = 12
_HAS_BFLOAT16 = torch.cpu._is_avx512_bf16_supported()
_RELATIVE_SHARE = 0.2
"""Of the loss: error in units of the local noise, so that dim parts count beside bright ones."""


class Network(nn.Module):
    """The U-net that `p4ip_lib.methods.denoise.network` runs. Muon wants kernels as matrices."""

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.ModuleDict()
        for level, (outer, width) in enumerate(pairwise(WIDTHS)):
            self.layers[f"down{level}"] = nn.Linear(4 * outer, width)
            self.layers[f"up{level}"] = nn.Linear(width, 4 * outer)
            for name in ("enter", "entered", "leave", "left"):
                self.layers[f"{name}{level}"] = nn.Linear(9 * width, width)
        self.hints = nn.ParameterDict(
            {
                name: torch.zeros(len(hint_terms(1.0)), layer.out_features)
                for name, layer in self.layers.items()
                if name[:-1] in ("enter", "leave") or name == "up0"
            }
        )

    def kernel(self, name: str) -> tuple[Tensor, Tensor]:
        """A layer's weights as (out, row, column, in), and its bias."""
        weight, bias = self.layers[name].parameters()
        side = {"down": 2, "up": 1}.get(name[:-1], 3)
        return weight.view(len(weight), side, side, -1), bias

    def convolve(self, name: str, x: Tensor, hint: Tensor) -> Tensor:
        weight, bias = self.kernel(name)
        stride, padding = {1: (1, 0), 2: (2, 0), 3: (1, 1)}[weight.shape[1]]
        x = functional.conv2d(x, weight.permute(0, 3, 1, 2), bias, stride, padding)
        return x + (hint @ self.hints[name])[:, :, None, None] if name in self.hints else x

    def forward(self, x: Tensor, hint: Tensor, level: int = 0) -> Tensor:
        def layer(name: str, x: Tensor) -> Tensor:
            return self.convolve(f"{name}{level}", x, hint)

        x = layer("down", x)
        x = x + layer("entered", layer("enter", x).relu())
        if level + 2 < len(WIDTHS):
            x = x + self.forward(x, hint, level + 1)
        x = x + layer("left", layer("leave", x).relu())
        x = layer("up", x).permute(0, 2, 3, 1)
        batch, rows, columns, _ = x.shape
        x = x.reshape(batch, rows, columns, 2, -1).transpose(2, 3)
        return x.reshape(batch, 2 * rows, 2 * columns, -1).permute(0, 3, 1, 2)

    def restore(self, counts: Floats, blurs_px: Floats) -> Tensor:
        """Let each band of detail through as far as its gate says, and add a correction."""
        bands = Bands.of(counts)
        features = torch.from_numpy(bands.features).contiguous(memory_format=torch.channels_last)
        with torch.autocast("cpu", torch.bfloat16, enabled=_HAS_BFLOAT16):
            answer = self.forward(
                features, torch.from_numpy(np.array([*map(hint_terms, blurs_px)]))
            )
        answer = answer.float().contiguous()
        kept = (answer[:, :3].sigmoid() * torch.from_numpy(bands.details)).sum(1)
        return (
            torch.from_numpy(bands.base)
            + kept
            + 0.1 * answer[:, 3] * torch.from_numpy(bands.deviation)
        )


def train(network: Network, pool: list[Scene], rates: Iterable[float]) -> Iterator[float]:
    """Minimise each crop's squared error in decibels. Yields the loss at each step."""
    rng = np.random.default_rng(1)
    matrices = [layer.weight for layer in network.layers.values()]
    others = [*(layer.bias for layer in network.layers.values()), *network.hints.values()]
    muon, adam = Muon(matrices), torch.optim.Adam(others, 1, fused=True)
    for rate in rates:
        truth, counts, level, blurs_px = map(
            np.array, zip(*(example(rng, pool) for _ in range(BATCH)), strict=True)
        )
        squares = (network.restore(counts, blurs_px) - torch.from_numpy(truth)).square()
        # Weights that follow the truth would bias the guess. These follow the counts.
        local = np.maximum(blur(counts, 3.0), 0) + 0.05 * level[:, None, None] + 0.02
        plain = squares.mean((1, 2)) / torch.from_numpy(level)
        relative = (squares / torch.from_numpy(local.astype(np.float32))).mean((1, 2))
        loss = (plain + 0.002).log().lerp((relative + 0.002).log().double(), _RELATIVE_SHARE).mean()
        network.zero_grad()
        torch.autograd.backward(loss)
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        adam.param_groups[0]["lr"] = rate
        adam.step()
        muon.step(rate)
        yield loss.item()


def save(network: Network, path: Path) -> None:
    """Store kernels as (row, column, in, out), in half precision."""
    arrays = {}
    for name in network.layers:
        weight, bias = network.kernel(name)
        arrays[name] = weight.detach().permute(1, 2, 3, 0).contiguous().half().numpy()
        arrays[f"{name}_bias"] = bias.detach().half().numpy()
    for name, matrix in network.hints.items():
        arrays[f"{name}_hint"] = matrix.detach().half().numpy()
    np.savez(path, **arrays)


def load(network: Network, path: Path) -> None:
    """Undo `save`."""
    with np.load(path) as stored, torch.no_grad():
        for name in network.layers:
            weight, bias = network.kernel(name)
            weight.copy_(torch.from_numpy(stored[name]).permute(3, 0, 1, 2))
            bias.copy_(torch.from_numpy(stored[f"{name}_bias"]))
            if f"{name}_hint" in stored:
                network.hints[name].copy_(torch.from_numpy(stored[f"{name}_hint"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("weights", type=Path)
    parser.add_argument("--steps", type=int, default=24000)
    parser.add_argument("--rate", type=float, default=2.5e-3, help="of learning, at the start")
    parser.add_argument("--start", type=Path, help="go on from these weights")
    args = parser.parse_args()
    torch.manual_seed(0)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    network, losses = Network(), []
    if args.start:
        load(network, args.start)
    rates = (args.rate * min((i + 1) / 200, 1 - i / args.steps) for i in range(args.steps))
    for step, loss in enumerate(train(network, scenes(1400), rates), start=1):
        losses.append(loss)
        if step % 2000 == 0:
            print(f"step {step}: loss {np.mean(losses[-2000:]):.4f}", flush=True)
            save(network, args.weights)
    save(network, args.weights)


if __name__ == "__main__":
    main()
