import numpy as np
import pytest

from p4ip_lib import native
from p4ip_lib.operators import Blur
from p4ip_lib.photons.counts import Counts, Noise
from p4ip_lib.psf.models import gaussian_psf
from p4ip_lib.solver.square_root import HeavyBallStep, RootEMStep
from tools.volumes import observe, volume


@pytest.mark.parametrize(("kind", "peak"), [("spots", 5), ("nucleus", 1000)])
def test_it_reaches_the_optimum_of_em_sooner(kind, peak):
    psf, penalty = gaussian_psf(1.2, 1.8), 0.0125
    counts = Counts.of(observe(volume(kind, 1, (12, 16, 16)), psf, peak, seed=0)[1])
    blur, start = Blur(psf, counts.values.shape, "periodic"), np.sqrt(counts.values + 0.1)

    def after(descent, steps):
        return descent(blur, counts, Noise(), start, steps, accelerate=True)(start, penalty)

    optimum = after(RootEMStep, 400)
    assert np.linalg.norm(after(HeavyBallStep, 200) - optimum) < 1e-3 * np.linalg.norm(optimum)
    ours, theirs = (np.linalg.norm(after(d, 32) - optimum) for d in (HeavyBallStep, RootEMStep))
    assert ours < theirs


@pytest.mark.parametrize("isa", native.SUPPORTED)
@pytest.mark.parametrize("size", [1, 7, 16, 45, 2**17 + 3])
def test_the_kernel_follows_its_formula_and_stays_within_its_arrays(isa, size):
    memory = np.random.default_rng(size).uniform(-0.2, 2, (5, size + 16)).astype(np.float32)
    memory[1] -= 0.9
    memory[3] = np.abs(memory[3])
    before = memory.astype(float)
    root, velocity, gains, sensitivity, target = before[:, :size]
    ahead, weight = np.abs(root + 0.1 * velocity), 1 / (sensitivity + 0.15)
    half = 0.075 * target * weight
    em = half + np.sqrt(np.maximum(gains * ahead**2, 0) * weight + half**2)
    velocity = np.maximum(0.6 * velocity + 2 * (em - ahead), 0.5 * em - root)
    wanted = (root + velocity, velocity, (root + 1.1 * velocity) ** 2, sensitivity, target)

    given = {"penalty": 0.3, "momentum": 0.6, "stride": 2, "look_ahead": 0.1, "least_of_em": 0.5}
    native.kernels.heavy_ball(isa, *memory[:, :size], **given, threads=2)
    np.testing.assert_allclose(memory[:, :size], wanted, rtol=1e-4, atol=1e-4)
    np.testing.assert_array_equal(memory[:, size:], before[:, size:])
