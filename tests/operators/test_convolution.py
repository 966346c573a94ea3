from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import fft

from p4ip_lib import native
from p4ip_lib.operators.convolution import Convolution, fast_length
from p4ip_lib.threads import using_threads

LENGTHS = [n for n in range(1, 130) if fft.next_fast_len(n, real=True) == n]


def test_fast_lengths_are_those_of_scipy():
    for length in range(1, 3000):
        assert fast_length(length) == fft.next_fast_len(length, real=True)


@pytest.mark.parametrize("isa", native.SUPPORTED)
def test_every_length_on_every_axis_agrees_with_numpy(isa, monkeypatch):
    monkeypatch.setenv(native.VARIABLE, isa)
    rng = np.random.default_rng(0)
    grids = [np.roll((n, *rng.choice(LENGTHS[:14], 2)), axis) for n in LENGTHS for axis in range(3)]
    for grid in [*grids, (320,), (2, 1024), (7, 11), (2, 3, 4, 5)]:
        kernel = rng.random(grid, np.float32) - 0.5
        convolve, axes = Convolution(kernel), range(-len(grid), 0)
        for mirrored in (False, True):
            given, wanted = (tuple(rng.integers(1, np.add(grid, 1)).tolist()) for _ in range(2))
            image = rng.random((2, *given), np.float32) - 0.5
            transfer = np.fft.fftn(kernel.astype(float))
            spectrum = np.fft.fftn(image, grid, axes) * (transfer.conj() if mirrored else transfer)
            exact = np.fft.ifftn(spectrum, grid, axes).real
            error = convolve(image, wanted, mirrored=mirrored) - exact[(..., *map(slice, wanted))]
            assert np.abs(error).max() < 2e-6 * np.abs(exact).max(), grid


def test_an_earlier_image_leaves_no_trace():
    convolve, ones = Convolution(np.ones((3, 5, 9), np.float32)), np.ones((1, 1, 1), np.float32)
    convolve(np.full((3, 5, 9), np.nan, np.float32), (3, 5, 9))
    np.testing.assert_allclose(convolve(ones, (3, 5, 9)), 1, rtol=1e-5)


def test_the_bits_do_not_depend_on_threads_within_or_between_calls():
    kernel, *images = np.random.default_rng(0).random((5, 20, 120, 128), np.float32)
    convolve = Convolution(kernel)
    alone = [convolve(image, kernel.shape) for image in images]
    with using_threads(2):
        np.testing.assert_array_equal(Convolution(kernel)(images[0], kernel.shape), alone[0])
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(convolve, images, [kernel.shape] * 4)), alone)
