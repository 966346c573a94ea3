"""Shared noise is made white, even where its correlation is known only roughly."""

import numpy as np
import pytest
from scipy import ndimage

import p4ip_lib as p4ip
from p4ip_lib.methods.denoise.whitening import coloured, whitened
from p4ip_lib.photons.counts import Noise
from p4ip_lib.photons.thinning import unit_noise
from tools.training.micrographs import anatomy

LEVEL = 100
NOISE = Noise(correlation_y=(0.3,), correlation_x=(0.4, 0.1))


def test_noise_of_the_stated_colour_becomes_white_and_comes_back():
    rate = LEVEL + LEVEL**0.5 * unit_noise((200, 256), NOISE, np.random.default_rng(0))
    white, gain = whitened(rate, 1 / NOISE.inflation, NOISE)
    assert white.var() == pytest.approx(LEVEL * NOISE.inflation, rel=0.03)
    assert np.corrcoef(white[:, 1:].ravel(), white[:, :-1].ravel())[0, 1] == pytest.approx(
        0, abs=0.02
    )
    np.testing.assert_allclose(coloured(white, gain), rate, rtol=1e-4)


def green_channel(rates, rng):
    """As a colour camera gives it: every other pixel is interpolated."""
    near, far = 81 / 256, -17 / 512
    half = [[0, far, 0, far, 0], [far, 0, near, 0, far]]
    cubic = np.array([*half, [0, near, 1, near, 0], *half[::-1]])
    green = np.indices(rates.shape).sum(axis=0) % 2
    return ndimage.convolve(green * rng.poisson(rates), cubic, mode="mirror")


@pytest.mark.parametrize("lags", [(0.35, 0.09, 0.11, 0.06, 0.03), (0.4, 0.17, 0.15, 0.08, 0.04)])
def test_a_wrong_colour_of_noise_does_not_leave_the_result_behind_a_blur(lags):
    scene = anatomy(1)
    rates = 30 + 3 * scene / scene.std()
    stored = green_channel(rates, np.random.default_rng(0))
    detector = p4ip.Detector(0.5, correlation_y=lags, correlation_x=lags)
    restored = p4ip.restore(stored, detector=detector, binning=1)
    blurs = (ndimage.gaussian_filter(stored, sigma) for sigma in np.geomspace(0.7, 6, 12))
    assert np.square(restored - rates).mean() < min(np.square(b - rates).mean() for b in blurs)
