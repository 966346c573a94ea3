"""Photon counts are recognised, however they are stored and whatever they show."""

import numpy as np
import pytest
from imagecodecs import png_decode
from scipy import ndimage

from p4ip_lib import InputError, calibrate
from p4ip_lib.io.discovery import discover
from p4ip_lib.io.reading import reading


def reading_of(image, **known):
    detector = calibrate(image, **known)
    return detector.kind, pytest.approx(detector.gain, rel=1e-6), detector.offset


@pytest.mark.parametrize("gain", [1, 4, 16, 40, 0.37])
@pytest.mark.parametrize("offset", [0, 100, 32768])
@pytest.mark.parametrize("peak", [0.3, 20])
def test_counts_with_an_offset_and_a_multiplier(rng, cells, gain, offset, peak):
    assert reading_of(gain * rng.poisson(peak * cells) + offset) == ("counts", gain, offset)


@pytest.mark.parametrize("density", [0.001, 0.004])
@pytest.mark.parametrize("photons", [300, 3000])
@pytest.mark.parametrize("sharp", [0, 0.3])
def test_a_field_of_sharp_bright_spots_is_no_noise(density, photons, sharp):
    rng = np.random.default_rng(3)
    points = photons * (rng.random((256, 256)) < density) * 1.0
    scene = 5 + ndimage.gaussian_filter(points, 1.4 if sharp else 0.6) + sharp * points
    assert reading_of(rng.poisson(scene)) == ("counts", 1, 0)


def test_bright_counts_with_the_sign_bit_need_no_dark_pixel(rng, cells):
    assert reading_of(rng.poisson(50 + 200 * cells) + 32768) == ("counts", 1, 32768)


@pytest.mark.parametrize("dtype", ["u1", "i2", ">u2", "u8", "f2", "f4", "f8"])
def test_plain_counts_of_any_type_raise_no_notice(rng, cells, dtype):
    detector = calibrate(rng.poisson(8 * cells + 0.1).astype(dtype))
    assert (detector.kind, detector.gain, detector.offset) == ("counts", 1, 0)
    assert (detector.confidence, detector.notices) == ("high", ())


def test_counts_scaled_to_one_are_found_again(rng, cells):
    counts = rng.poisson(30 * cells)
    scaled = (counts / counts.max()).astype(np.float32)
    np.testing.assert_allclose(calibrate(scaled).to_photons(scaled), counts, atol=1e-3)


@pytest.mark.parametrize(
    ("shape", "level"),
    [
        ((1, 1), 3),
        ((5, 3), 3),
        ((1, 4096), 3),
        ((64, 64), 0),
        ((256, 256), 2e-5),
        ((256, 256), 0.002),
        ((64, 64), 60000),
        ((3, 2, 9, 9), 1),
        ((2, 300, 5), 7),
    ],
)
def test_tiny_empty_sparse_and_bright_images(rng, shape, level):
    counts = rng.poisson(level, shape)
    assert reading_of(counts) == ("counts", 1, 0)
    assert calibrate(counts).notices == ()


def test_sharp_points_do_not_pass_for_a_gain(rng):
    points = 50 * (rng.random((256, 256)) < 0.003)
    assert reading_of(rng.poisson(points + 0.05)) == ("counts", 1, 0)


def test_repeated_frames_are_not_taken_for_noiseless(rng, cells):
    detector = calibrate(np.stack([rng.poisson(9 * cells)] * 4))
    assert (detector.kind, detector.gain, detector.bad_pixels) == ("counts", 1, ())


def test_photographs_at_any_level(rng, data):
    for path in sorted([*data.glob("set12/*.png"), *data.glob("paper/*.png")]):
        scene = png_decode(path.read_bytes())
        for level in (0.05, 2, 100, 2000):
            counts = rng.poisson(scene / scene.mean() * level)
            assert reading_of(counts) == ("counts", 1, 0), (path.name, level)


def test_thinned_real_planes(rng, data):
    for name, plane in np.load(data / "planes.npz").items():
        for level in (0.05, 0.5, 2, np.inf):
            counts = rng.binomial(plane, min(level / plane.mean(), 1))
            assert reading_of(counts) == ("counts", 1, 0), (name, level)


def test_every_real_photon_counting_file(data):
    datasets = discover(data / "counts")
    assert len(datasets) >= 12
    for dataset in datasets:
        times, channels, *rest = dataset.header.shape
        expected = (4 if "gain4" in dataset.name else 1, 32768 if "32768" in dataset.name else 0)
        with reading(data / "counts", dataset) as read:
            for channel in range(channels):
                detector = calibrate(read(channel, tuple(slice(0, n) for n in (times, *rest))))
                assert (detector.kind, detector.gain, detector.offset) == ("counts", *expected)
                assert (detector.bad_pixels, detector.saturation) == ((), None), dataset.name
                assert len(detector.notices) == (expected != (1, 0)), detector.notices


@pytest.mark.parametrize("image", [np.ones(9), np.ones((0, 4)), np.ones((4, 4), complex)])
def test_what_is_no_image_is_refused(image):
    with pytest.raises(InputError, match="one channel of real numbers"):
        calibrate(image)


def test_counts_of_living_cells_that_change_between_frames(data):
    frames = np.load(data / "lifetimes" / "hela.npz")["decays"].sum(axis=-1)
    assert reading_of(frames) == ("counts", 1, 0)


@pytest.mark.parametrize(("photons", "background"), [(20, 0.2), (100, 2), (1000, 10)])
def test_spots_in_every_window_do_not_pass_for_a_gain(rng, photons, background):
    points = photons * (rng.random((96, 96)) < 0.03)
    assert reading_of(rng.poisson(points + background)) == ("counts", 1, 0)
