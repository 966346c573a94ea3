"""Train a first-guess network, on generated scenes alone. Needs PyTorch.

python -m tools.training.network {small,large,cells} WEIGHTS [--start WEIGHTS]

The package's weights are in `p4ip_lib/methods/denoise/weights/`.
"""

import argparse
from collections.abc import Iterable, Iterator, Sequence
from itertools import cycle, pairwise
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from p4ip_lib.arrays import Floats
from p4ip_lib.filters import blur
from p4ip_lib.methods.denoise.hints import hint_terms
from p4ip_lib.methods.denoise.network import Size
from tools.training import cell_bodies
from tools.training.bands import Bands
from tools.training.examples import Example, batches, scenes
from tools.training.muon import Muon

WIDTHS: dict[Size, tuple[int, ...]] = {
    "small": (4, 16, 32, 64),
    "large": (4, 32, 64, 64, 64),
    "cells": (4, 16, 32, 64),
}
_BATCHES = ((12, 64), (3, 128))
"""Crops and their side, in turn: many scenes, then enough context for the coarsest level."""
_HAS_BFLOAT16 = torch.cpu._is_avx512_bf16_supported()
_RELATIVE_SHARE = 0.2
"""Of the loss: error in units of the local noise, so that dim parts count beside bright ones."""
_BLUR_SHARE = 0.3
"""Of the best blur's error, added to a crop's. In pure decibels, empty crops would count most, and
the network would learn to take faint texture for noise."""


class Network(nn.Module):
    """The U-net that `p4ip_lib.methods.denoise.network` runs. Muon wants kernels as matrices."""

    def __init__(self, widths: Sequence[int]) -> None:
        super().__init__()
        self.layers = nn.ModuleDict()
        for level, (outer, width) in enumerate(pairwise(widths)):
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
        if f"down{level + 1}" in self.layers:
            x = x + self.forward(x, hint, level + 1)
        x = x + layer("left", layer("leave", x).relu())
        x = layer("up", x).permute(0, 2, 3, 1)
        batch, rows, columns, _ = x.shape
        x = x.reshape(batch, rows, columns, 2, -1).transpose(2, 3)
        return x.reshape(batch, 2 * rows, 2 * columns, -1).permute(0, 3, 1, 2)

    def restore(self, counts: Floats, hints: Floats) -> Tensor:
        """Let each band of detail through as far as its gate says, and add a correction."""
        bands = Bands.of(counts)
        features = torch.from_numpy(bands.features).contiguous(memory_format=torch.channels_last)
        with torch.autocast("cpu", torch.bfloat16, enabled=_HAS_BFLOAT16):
            answer = self.forward(features, torch.from_numpy(hints))
        answer = answer.float().contiguous()
        kept = (answer[:, :3].sigmoid() * torch.from_numpy(bands.details)).sum(1)
        return (
            torch.from_numpy(bands.base)
            + kept
            + 0.1 * answer[:, 3] * torch.from_numpy(bands.deviation)
        )


def train(
    network: Network, examples: Iterable[Sequence[Example]], rates: Iterable[float]
) -> Iterator[float]:
    """Minimise each crop's squared error in decibels. Yields the loss at each step."""
    matrices = [layer.weight for layer in network.layers.values()]
    others = [*(layer.bias for layer in network.layers.values()), *network.hints.values()]
    muon = Muon(matrices, torch.bfloat16 if _HAS_BFLOAT16 else torch.float32)
    adam = torch.optim.Adam(others, 1, fused=True)
    for rate, batch in zip(rates, examples, strict=False):
        truth, counts, level, hints, blur_error = map(np.array, zip(*batch, strict=True))
        squares = (network.restore(counts, hints) - torch.from_numpy(truth)).square()
        # Weights that follow the truth would bias the guess. These follow the counts.
        local = np.maximum(blur(counts, 3.0), 0) + 0.05 * level[:, None, None] + 0.02
        plain = squares.mean((1, 2)) + torch.from_numpy(_BLUR_SHARE * blur_error)
        plain = plain / torch.from_numpy(level)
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
    """Undo `save`. A larger network gives the same answers: no new channel feeds an old one."""
    with np.load(path) as stored, torch.no_grad():
        for name in network.layers:
            weight, bias = network.kernel(name)
            if name not in stored:
                if name[:-1] in ("up", "entered", "left"):
                    weight.zero_(), bias.zero_()
                continue
            known = torch.from_numpy(stored[name]).permute(3, 0, 1, 2)
            outputs = torch.arange(len(known))
            if name.startswith("up"):  # four pixels' channels, one pixel after another
                outputs = torch.arange(len(weight)).view(4, -1)[:, : len(known) // 4].ravel()
            weight[outputs] = functional.pad(known, (0, weight.shape[3] - known.shape[3])).float()
            bias[outputs] = torch.from_numpy(stored[f"{name}_bias"]).float()
            if f"{name}_hint" in stored:
                network.hints[name][:, outputs] = torch.from_numpy(stored[f"{name}_hint"]).float()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("size", choices=list(WIDTHS))
    parser.add_argument("weights", type=Path)
    parser.add_argument("--steps", type=int, default=24000)
    parser.add_argument("--rate", type=float, default=2.5e-3, help="of learning, at the start")
    parser.add_argument("--start", type=Path, help="go on from these weights")
    args = parser.parse_args()
    torch.manual_seed(0)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    network, losses = Network(WIDTHS[args.size]), []
    if args.start:
        load(network, args.start)
    rates = (args.rate * min((i + 1) / 200, 1 - i / args.steps) for i in range(args.steps))
    rng, sizes = np.random.default_rng(1), cycle(_BATCHES)
    if args.size == "cells":
        examples = cell_bodies.batches(rng, sizes)
    else:
        examples = batches(rng, scenes(1800), sizes)
    for step, loss in enumerate(train(network, examples, rates), start=1):
        losses.append(loss)
        if step % 2000 == 0:
            print(f"step {step}: loss {np.mean(losses[-2000:]):.4f}", flush=True)
            save(network, args.weights)
    save(network, args.weights)


if __name__ == "__main__":
    main()
