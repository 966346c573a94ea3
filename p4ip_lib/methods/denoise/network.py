"""The U-nets that make the first guess at a scene. Their images are (rows, columns, channels).

All were trained on generated scenes alone. Tuning decides, on the user's own photons, how much
of the guess reaches the result.
"""

import math
from functools import cache, lru_cache
from importlib.resources import files
from typing import Literal

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.errors import InputError
from p4ip_lib.filters import blur
from p4ip_lib.methods.denoise.hints import hint_terms
from p4ip_lib.native import aligned_empty, finite_floats, instruction_set, kernels

Size = Literal["small", "large", "cells"]
"""`large` is wider, and has a fourth level. `cells` is small, and knows only cell bodies: see
`movie.still`."""
_Layers = dict[str, tuple[Floats, Floats]]
"""Each layer's matrices and bias."""

SIGMAS_PX = (1.0, 2.5, 7.0)

# Takes three taps to the six points of Winograd's F(4, 3): 0, 1, -1, 2, -2 and infinity.
_WINOGRAD = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24


def first_guess(
    counts: Floats,
    exposure: Floats | float = 1.0,
    blur_px: float = 2.0,
    traits: tuple[float, ...] = (),
    size: Size = "small",
) -> Floats:
    """Estimate the mean of a plane of Poisson counts, given and returned per unit of `exposure`.

    The counts and three blurs of them make a base and three bands of detail. The network sees each
    band in units of the noise, and the brightness, and answers with three gates and a correction:

    guess = base + Σ gate · detail + correction · deviation,    each gate between 0 and 1

    `blur_px` is the σ of the whole image's best Gaussian blur. For it and `traits`, see `hints`.
    """
    counts, _ = finite_floats(counts, "image")
    exposures, _ = finite_floats(exposure, "exposure")
    if counts.ndim != 2 or not counts.size:
        raise InputError(f"The image has shape {counts.shape}. Give one plane, with axes Y and X.")
    if exposures.shape not in ((), counts.shape) or exposures.min() <= 0:
        raise InputError("The exposure must be positive: one number, or one for each pixel.")
    rows, columns = counts.shape
    counts = _padded(counts, size)
    exposures = _padded(exposures, size) if exposures.ndim else exposures.reshape(1, 1)
    planes = [counts, *(blur(counts, sigma) for sigma in SIGMAS_PX), exposures]

    images, guess = _make_images(counts.shape, size), np.empty_like(counts)
    kernels.describe_pixels(instruction_set(), planes, images[0])
    _unet(images, _hinted(size, blur_px, traits))
    kernels.gate_bands(instruction_set(), planes, images[0], guess)
    return np.ascontiguousarray(guess[:rows, :columns])


def _padded(plane: Floats, size: Size) -> Floats:
    widths = [(0, -length % 2 ** len(_channels(size))) for length in plane.shape]
    return np.pad(plane, widths, "symmetric") if np.any(widths) else plane


def _make_images(shape: tuple[int, ...], size: Size) -> list[Floats]:
    """Make room for the network's input and for each level. Each level halves the sides.

    It is one block, which the allocator keeps for the next call: separate arrays go back to the
    system, and faulting them in again adds a third to the time.
    """
    shapes = [
        (shape[0] >> i, shape[1] >> i, width) for i, width in enumerate([4, *_channels(size)])
    ]
    ends = np.cumsum([math.prod(each) for each in shapes])
    parts = np.split(aligned_empty(int(ends[-1])), ends[:-1])
    return [part.reshape(each) for part, each in zip(parts, shapes, strict=True)]


def _unet(images: list[Floats], layers: _Layers, level: int = 0) -> None:
    """Replace the four features of each pixel of `images[0]` by four answers.

    The levels below the first add their answers to their input.
    """
    isa = instruction_set()
    image, x = images[level : level + 2]
    kernels.descend(isa, image, layers[f"down{level}"], x)
    kernels.add_residual(isa, x, layers[f"enter{level}"], layers[f"entered{level}"])
    if level + 2 < len(images):
        _unet(images, layers, level + 1)
    kernels.add_residual(isa, x, layers[f"leave{level}"], layers[f"left{level}"])
    kernels.ascend(isa, x, layers[f"up{level}"], image, add=level > 0)


@lru_cache(maxsize=64)
def _hinted(size: Size, blur_px: float, traits: tuple[float, ...]) -> _Layers:
    weights, terms, layers = _weights(size), hint_terms(blur_px, traits), {}
    for name in (name for name in weights if "_" not in name):
        bias = weights[f"{name}_bias"]
        if f"{name}_hint" in weights:
            bias = bias + (terms[:, None] * weights[f"{name}_hint"]).sum(axis=0)
        layers[name] = weights[name], bias
    return layers


def _channels(size: Size) -> list[int]:
    """Of each level."""
    weights = _weights(size)
    return [len(weights[f"{name}_bias"]) for name in sorted(weights) if name[:-1] == "down"]


@cache
def _weights(size: Size) -> dict[str, Floats]:
    """Made by `python -m tools.training.network`."""
    path = files(__package__).joinpath("weights", f"{size}.npz")
    with path.open("rb") as file, np.load(file) as stored:
        return {
            name: stored[name].astype(np.float32) if "_" in name else _matrices(stored[name])
            for name in stored.files
        }


def _matrices(kernel: Floats) -> Floats:
    """Turn a (row, column, in, out) kernel into 36 matrices if it is 3 × 3, else into one."""
    side, _, inputs, outputs = kernel.shape
    if side == 3:
        kernel = np.einsum("ai,ijmn->ajmn", _WINOGRAD, kernel.astype(np.float64))
        kernel = np.einsum("bj,ajmn->abmn", _WINOGRAD, kernel)
        matrices = aligned_empty(36, inputs, outputs)
    else:
        matrices = aligned_empty(1, side * side * inputs, outputs)
    matrices[...] = kernel.reshape(matrices.shape)
    return matrices
