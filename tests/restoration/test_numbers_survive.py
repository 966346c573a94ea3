"""Inputs on which restoration tools give wrong numbers."""

import numpy as np
import pytest

import p4ip_lib as p4ip
from p4ip_lib.photons.binning import bin_counts, block_sums
from p4ip_lib.photons.counts import Counts
from tools.specimens import specimen

METHODS = ["auto", "p4ip", "anscombe"]


def draw(scene, seed=0):
    return np.random.default_rng(seed).poisson(scene).astype(np.uint16)


@pytest.mark.parametrize(("low", "high", "size"), [(0.5, 8, 128), (2, 40, 100)])
def test_a_ramp_in_tiles_is_as_good_as_in_one_piece(low, high, size):
    scene = np.linspace(low, high, 384) * np.ones((256, 1))
    counts = draw(scene)
    one, tiled = (p4ip.restore(counts, tile_size=s) for s in (512, size))
    errors = [np.mean((x - scene) ** 2) for x in (one, tiled)]
    assert abs(10 * np.log10(errors[0] / errors[1])) < 0.05
    plain, steps = (np.abs(np.diff(x - scene, axis=1)).mean(axis=0) for x in (one, tiled))
    for border in range(size, 384, size):
        near = slice(border - 10, border + 10)
        # A binned result has columns with next to no step, where a ratio would mean nothing.
        assert (steps[near] < 1.2 * np.maximum(plain[near], plain.mean())).all()


@pytest.mark.parametrize("method", METHODS)
def test_zeros_stay_zero(method):
    assert not p4ip.restore(np.zeros((40, 50), np.uint8), method=method).any()


@pytest.mark.parametrize("method", METHODS)
def test_one_photon_stays_finite_and_not_negative(method):
    counts = np.zeros((64, 64), np.uint8)
    counts[20, 30] = 1
    restored = p4ip.restore(counts, method=method)
    assert np.isfinite(restored).all()
    assert restored.min() >= 0
    if method != "anscombe":
        assert restored.sum() == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize("level", [7, 255])
def test_an_image_without_noise_comes_back_flat(level):
    restored = p4ip.restore(np.full((40, 40), level, np.uint8))
    np.testing.assert_allclose(restored, level, atol=0.02 * level**0.5)


def test_a_tile_with_no_photons_stays_empty():
    counts = np.zeros((64, 320), np.uint16)
    counts[:, :64] = draw(np.full((64, 64), 5))
    restored = p4ip.restore(counts, tile_size=64)
    assert restored.min() >= 0
    assert not restored[:, 200:].any()
    assert restored.sum() == pytest.approx(counts.sum(), rel=0.005)


@pytest.mark.parametrize("binning", [1, 3])
def test_the_ratio_of_two_channels_survives(binning):
    counts = draw(specimen(0, 96) * np.reshape([0.7, 7], (2, 1, 1)))
    restored = p4ip.restore(counts, "CYX", binning=binning)
    assert restored.dtype == np.float32
    np.testing.assert_allclose(restored.sum(axis=(1, 2)), counts.sum(axis=(1, 2)), rtol=0.003)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_binning_does_not_overflow(dtype):
    top = np.iinfo(dtype).max
    image = np.random.default_rng(0).integers(top - 9, top, (31, 32), dtype, endpoint=True)
    assert block_sums(image, 3)[0, 0] == sum(map(int, image[:3, :3].ravel()))
    binned = bin_counts(Counts.of(image.astype(np.float32)), 3)
    assert binned.values.sum(dtype=np.float64) == image.sum(dtype=np.int64)
    assert binned.exposure[-1, -1] == 1 * 2
    restored = p4ip.restore(image, binning=3, detector=p4ip.Detector())
    np.testing.assert_allclose(restored, top - 4.5, atol=0.25 * top**0.5)


def test_binning_an_odd_shape_shifts_nothing_and_keeps_the_edges():
    rows, columns = np.mgrid[:509, :251]
    spot = 3000 * np.exp(-((rows - 301.3) ** 2 + (columns - 77.6) ** 2) / 128)
    restored = p4ip.restore(draw(100 + spot), binning=3, tile_size=200)
    near = (restored - 100) * (spot > 20)
    centroid = [(near * axis).sum() / near.sum() for axis in (rows, columns)]
    np.testing.assert_allclose(centroid, (301.3, 77.6), atol=0.05)
    for edge in (restored[0], restored[-1], restored[:, 0], restored[:, -1]):
        assert edge.mean() == pytest.approx(100, rel=0.02)


@pytest.mark.parametrize("binning", ["auto", 3])
@pytest.mark.parametrize(
    ("shape", "axes"),
    [((5, 3), "YX"), ((1, 1), "YX"), ((1, 4096), "YX"), ((2, 20, 30), "ZYX"), ((40, 50), "XZ")],
)
def test_awkward_shapes_come_back(shape, axes, binning):
    counts = draw(np.full(shape, 20))
    restored = p4ip.restore(counts, axes, binning=binning)
    assert restored.shape == shape
    assert restored.sum() == pytest.approx(counts.sum(), rel=0.01)
    assert restored.std() <= (0.7 if counts.size > 100 else 1) * counts.std()


@pytest.mark.parametrize("binning", [1, 2])
def test_nan_is_masked_and_filled_with_a_notice(binning):
    counts = draw(np.full((96, 96), 10)).astype(float)
    counts[30:50, 40:70] = counts[5, 5] = np.nan
    with pytest.warns(UserWarning, match="NaN"):
        restored = p4ip.restore(counts, binning=binning)
    assert np.isfinite(restored).all()
    np.testing.assert_allclose(restored[25:55, 35:75], 10, atol=1)


def test_infinities_are_refused_by_name():
    with pytest.raises(p4ip.InputError, match="infinite"):
        p4ip.restore(np.array([[1, np.inf], [2, 3]]))


@pytest.mark.parametrize(("shape", "axes"), [((150, 140), "YX"), ((5, 2, 70, 80), "TCYX")])
def test_threads_and_repeats_give_the_same_bits(shape, axes):
    counts = draw(2 * specimen(1, 160)[: shape[-2], : shape[-1]] * np.ones(shape))
    before = counts.copy()
    one, two, again = (p4ip.restore(counts, axes, threads=n, tile_size=64) for n in (1, 2, 2))
    assert one.tobytes() == two.tobytes() == again.tobytes()
    np.testing.assert_array_equal(counts, before)
