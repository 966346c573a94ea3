"""A small U-net that makes the first guess at a scene. Its images are (rows, columns, channels).

It was trained on generated scenes alone. Tuning decides, on the user's own photons, how much
of its guess reaches the result.
"""

import math
from functools import cache, lru_cache
from importlib.resources import files

import numpy as np

from p4ip_lib.arrays import Floats
from p4ip_lib.errors import InputError
from p4ip_lib.filters import blur
from p4ip_lib.native import aligned_empty, finite_floats, instruction_set, kernels

SIGMAS_PX = (1.0, 2.5, 7.0)
LEVELS = 3

# Takes three taps to the six points of Winograd's F(4, 3): 0, 1, -1, 2, -2 and infinity.
_WINOGRAD = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24


def first_guess(counts: Floats, exposure: Floats | float = 1.0, blur_px: float = 2.0) -> Floats:
    """Estimate the mean of a plane of Poisson counts, given and returned per unit of `exposure`.

    The counts and three blurs of them make a base and three bands of detail. The network sees each
    band in units of the noise, and the brightness, and answers with three gates and a correction:

    guess = base + Σ gate · detail + correction · deviation,    each gate between 0 and 1

    `blur_px` is the σ of the whole image's best Gaussian blur. It tells the network how fine the
    structure is, which the few photons around a pixel cannot.
    """
    counts, _ = finite_floats(counts, "image")
    exposures, _ = finite_floats(exposure, "exposure")
    if counts.ndim != 2 or not counts.size:
        raise InputError(f"The image has shape {counts.shape}. Give one plane, with axes Y and X.")
    if exposures.shape not in ((), counts.shape) or exposures.min() <= 0:
        raise InputError("The exposure must be positive: one number, or one for each pixel.")
    rows, columns = counts.shape
    counts = _padded(counts)
    exposures = _padded(exposures) if exposures.ndim else exposures.reshape(1, 1)
    planes = [counts, *(blur(counts, sigma) for sigma in SIGMAS_PX), exposures]

    images, guess = make_images(*counts.shape), np.empty_like(counts)
    kernels.describe_pixels(instruction_set(), planes, images[0])
    unet(images, blur_px)
    kernels.gate_bands(instruction_set(), planes, images[0], guess)
    return np.ascontiguousarray(guess[:rows, :columns])


def _padded(plane: Floats) -> Floats:
    widths = [(0, -length % 2**LEVELS) for length in plane.shape]
    return np.pad(plane, widths, "symmetric") if np.any(widths) else plane


def make_images(rows: int, columns: int) -> list[Floats]:
    """Make room for the network's input and for each level. Sides are multiples of 2 ** LEVELS.

    It is one block, which the allocator keeps for the next call: separate arrays go back to the
    system, and faulting them in again adds a third to the time.
    """
    widths = [4, *(len(_weights()[f"down{level}_bias"]) for level in range(LEVELS))]
    shapes = [(rows >> i, columns >> i, width) for i, width in enumerate(widths)]
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    parts = np.split(aligned_empty(int(ends[-1])), ends[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def unet(images: list[Floats], blur_px: float, level: int = 0) -> None:
    """Replace the four features of each pixel of `images[0]` by four answers.

    The levels below the first add their answers to their input.
    """
    isa, layers = instruction_set(), _hinted(blur_px)
    image, x = images[level : level + 2]
    kernels.descend(isa, image, layers[f"down{level}"], x)
    kernels.add_residual(isa, x, layers[f"enter{level}"], layers[f"entered{level}"])
    if level + 1 < LEVELS:
        unet(images, blur_px, level + 1)
    kernels.add_residual(isa, x, layers[f"leave{level}"], layers[f"left{level}"])
    kernels.ascend(isa, x, layers[f"up{level}"], image, add=level > 0)


def hint_terms(blur_px: float) -> Floats:
    """What the network is told of the image's best blur. Its biases are linear in these."""
    octaves = math.log2(min(max(blur_px, 0.3), 12) / 2)
    return np.array([octaves, max(octaves, 0), abs(octaves + 1) - 1], np.float32)


@lru_cache(maxsize=64)
def _hinted(blur_px: float) -> dict[str, tuple[Floats, Floats]]:
    """Each layer's matrices and bias."""
    weights, layers = _weights(), {}
    for name in (name for name in weights if "_" not in name):
        bias = weights[f"{name}_bias"]
        if f"{name}_hint" in weights:
            bias = bias + (hint_terms(blur_px)[:, None] * weights[f"{name}_hint"]).sum(axis=0)
        layers[name] = weights[name], bias
    return layers


@cache
def _weights() -> dict[str, Floats]:
    """Made by `python -m tools.training.network`."""
    with files(__package__).joinpath("weights.npz").open("rb") as file, np.load(file) as stored:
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
