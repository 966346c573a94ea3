import numpy as np
import pytest

from p4ip_lib.priors.multiscale import PilotWiener


@pytest.mark.parametrize(("shape", "volume"), [((96, 96), False), ((6, 64, 64), True)])
def test_coarser_scales_remove_the_slow_noise_that_patches_leave(shape, volume):
    clean = np.full(shape, 3, np.float32)
    noisy = clean + np.random.default_rng(0).standard_normal(shape, np.float32)
    pilot = 0.9 * clean + 0.1 * noisy
    one, three = (PilotWiener(lambda: pilot, n, volume=volume)(noisy, 1.0) - clean for n in (1, 3))
    assert one.std() < 0.15
    assert three.std() < 0.9 * one.std()


@pytest.mark.parametrize("planes", [2, 5, 9])
def test_every_cut_into_slabs_gives_each_plane_back_in_its_place(planes):
    image = np.random.default_rng(0).random((planes, 12, 12), np.float32)
    prior = PilotWiener(lambda: image, 2, volume=True, rough_calls=5)
    for _ in range(8):
        np.testing.assert_allclose(prior(image, 1e-4), image, atol=1e-3)
