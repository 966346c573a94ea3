"""The compiled network against plain convolutions in NumPy, on the bands it was trained with."""

from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files
from typing import get_args

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit

from p4ip_lib import InputError
from p4ip_lib.methods.denoise.hints import hint_terms
from p4ip_lib.methods.denoise.network import Size, first_guess
from tools.training.bands import Bands

BLUR_PX, TRAITS = 3.1, (0.5, -1.0, 0.2, 1.5)
FOLDER = files("p4ip_lib.methods.denoise") / "weights"
WEIGHTS = {size: dict(np.load(FOLDER / f"{size}.npz")) for size in get_args(Size)}


def layer(weights, name, x):
    kernel = weights[name].astype(float)
    side = len(kernel)
    stride = 2 if side == 2 else 1
    padded = np.pad(x, ((1, 1), (1, 1), (0, 0))) if side == 3 else x
    windows = sliding_window_view(padded, (side, side), (0, 1))[::stride, ::stride]
    bias = weights[f"{name}_bias"]
    if f"{name}_hint" in weights:
        bias = bias + hint_terms(BLUR_PX, TRAITS) @ weights[f"{name}_hint"]
    return np.tensordot(windows, kernel, ([3, 4, 2], [0, 1, 2])) + bias


def slow_unet(weights, x, level=0):
    x = layer(weights, f"down{level}", x)
    x += layer(weights, f"entered{level}", layer(weights, f"enter{level}", x).clip(0))
    if f"down{level + 1}" in weights:
        x += slow_unet(weights, x, level + 1)
    x += layer(weights, f"left{level}", layer(weights, f"leave{level}", x).clip(0))
    rows, columns, _ = x.shape
    x = layer(weights, f"up{level}", x).reshape(rows, columns, 2, -1)
    return x.swapaxes(1, 2).reshape(2 * rows, 2 * columns, -1)


def slow_guess(weights, counts, exposure):
    widths = [(0, -length % (16 if "down3" in weights else 8)) for length in counts.shape]
    bands = Bands.of(
        *(np.pad(a, widths, "symmetric") for a in np.broadcast_arrays(counts, exposure))
    )
    answer = np.moveaxis(slow_unet(weights, np.moveaxis(bands.features, 0, -1)), -1, 0)
    guess = bands.base + (expit(answer[:3]) * bands.details).sum(0)
    guess += 0.1 * answer[3] * bands.deviation
    return guess[: len(counts), : counts.shape[1]].clip(0)


def photons(shape, level=3.0):
    y, x = np.indices(shape)
    scene = level * (1 + np.sin(x / 4 + y / 7)) * (1 + 5 * ((x + y) % 31 < 3))
    return np.random.default_rng(0).poisson(scene).astype(np.float32)


def assert_agrees(counts, exposure=1.0):
    for size, weights in WEIGHTS.items():
        expected = slow_guess(weights, counts, exposure)
        found = first_guess(counts, exposure, BLUR_PX, TRAITS, size)
        np.testing.assert_allclose(found, expected, atol=3e-5 * expected.max())


@pytest.mark.usefixtures("every_instruction_set")
@pytest.mark.parametrize("shape", [(1, 1), (5, 19), (8, 500), (430, 7), (200, 42), (136, 216)])
def test_agrees_with_numpy_at_any_size(shape):
    assert_agrees(photons(shape) + 1)


@pytest.mark.usefixtures("every_instruction_set")
@pytest.mark.parametrize("level", [0.01, 1e4, 1e9])
def test_agrees_with_numpy_at_any_brightness(level):
    assert_agrees(photons((40, 56), level))


@pytest.mark.usefixtures("every_instruction_set")
def test_agrees_with_numpy_on_pooled_frames_and_read_noise():
    rng = np.random.default_rng(1)
    rate = photons((37, 50)) + rng.normal(size=(37, 50))
    assert_agrees(rate, 6.0)
    assert_agrees(rate.T, rng.uniform(0.1, 9, (50, 37)))


def test_threads_give_the_same_bits_and_the_input_is_kept():
    counts = photons((160, 200))
    alone = first_guess(counts)
    with ThreadPoolExecutor(3) as pool:
        for guess in pool.map(first_guess, [counts] * 6):
            np.testing.assert_array_equal(guess, alone)
    np.testing.assert_array_equal(counts, photons((160, 200)))


@pytest.mark.parametrize(
    ("counts", "exposure", "complaint"),
    [
        (np.full((9, 9), np.nan), 1, "NaN"),
        (np.ones((2, 9, 9)), 1, "one plane"),
        (np.ones((9, 9)), 0, "exposure"),
        (np.ones((9, 9)), np.ones((9, 8)), "exposure"),
    ],
)
def test_bad_arguments_are_refused_by_name(counts, exposure, complaint):
    with pytest.raises(InputError, match=complaint):
        first_guess(counts, exposure)
