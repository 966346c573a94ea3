import numpy as np
import pytest

from p4ip_lib.methods.denoise import pooling
from p4ip_lib.methods.recipe import Pooling
from p4ip_lib.photons.counts import Counts, Noise


@pytest.mark.parametrize("planes_at_once", [2, 4, 100])
def test_taking_planes_together_changes_nothing(monkeypatch, planes_at_once):
    values = np.random.default_rng(0).poisson(2, (9, 1, 24, 24)).astype(np.float32)
    counts, settings = Counts(values, np.ones_like(values)), Pooling(sigma_frames=1.5)

    def pooled(planes):
        monkeypatch.setattr(pooling, "_PIXELS_AT_ONCE", planes * 24 * 24)
        return pooling.pool(counts, Noise(), settings)

    singly, together = pooled(1), pooled(planes_at_once)
    assert singly.exposure.mean() > 2
    np.testing.assert_allclose(together.values, singly.values, rtol=1e-5)
    np.testing.assert_allclose(together.exposure, singly.exposure, rtol=1e-5)
