"""What `restore` makes of the ways in which stored values depart from clean counts."""

import warnings

import numpy as np
import pytest
from scipy import ndimage

import p4ip_lib as p4ip
from tools.detector_faults import plain
from tools.movies import neurons


def restore(image, **options):
    """Return the result and its notices as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        axes = "TYX"[-image.ndim :]
        restored = p4ip.restore(image, axes, effort="fast", threads=1, **options)
    return restored, " ".join(str(each.message) for each in caught)


def error(estimate, truth):
    return np.mean((estimate - truth) ** 2)


@pytest.mark.parametrize(("gain", "offset"), [(1, 32768), (4, 0), (16, 0), (40, 0)])
def test_shifted_or_multiplied_counts_restore_as_the_plain_ones(rng, cells, gain, offset):
    counts = rng.poisson(5 * cells[:96, :96] + 0.1)
    restored, notices = restore((gain * counts + offset).astype(np.uint16))
    np.testing.assert_allclose((restored - offset) / gain, restore(counts)[0], atol=4e-3)
    assert f"stored as {offset} + {gain} × count" in notices


@pytest.mark.parametrize("offset", [100, 0])
def test_dark_areas_of_a_camera_frame_are_unbiased_even_if_negative(camera, cells, offset):
    frame, truth = camera(20 * cells, offset=offset), 2.3 * 20 * cells + offset
    restored, _ = restore(frame)
    dark = ndimage.minimum_filter(cells == 0, 9)
    assert abs(restored[dark].mean() - offset) < 0.1 * 2.3
    assert error(restored, truth) < error(frame, truth) / 8
    assert (p4ip.calibrate(frame).to_photons(frame)[dark] < 0).any()


def test_a_camera_frame_scaled_to_one_restores_as_well_as_the_frame(camera, cells):
    frame, truth = camera(20 * cells), 2.3 * 20 * cells + 100
    scaled, _ = restore((frame / 4095).astype(np.float32))
    assert error(4095 * scaled, truth) < 1.1 * error(restore(frame)[0], truth)


@pytest.mark.parametrize(
    "denoise", [lambda y: restore(y)[0], lambda y: ndimage.gaussian_filter(y, 2)]
)
def test_an_image_already_denoised_is_flagged(rng, cells, denoise):
    smooth = denoise(rng.poisson(20 * cells + 1).astype(float))
    restored, notices = restore(smooth)
    assert "These are not photon counts" in notices
    assert restored.mean() == pytest.approx(smooth.mean(), rel=0.01)


@pytest.mark.parametrize("analogue", [False, True])
def test_hot_and_dead_pixels_are_masked_and_real_spots_survive(rng, camera, cells, analogue):
    scene = np.stack([20 * cells[:64, :64] + 8] * 8)
    scene[:, 40, 40] += 400
    scene[3, 50, 10] += 400
    gain, offset = (2.3, 100) if analogue else (1, 0)
    frames = camera(scene) if analogue else rng.poisson(scene)
    frames[:, 10, 10], frames[:, 20, 50] = 4000, 0
    frames[:, 30, 20] += 2000
    assert p4ip.calibrate(frames).bad_pixels == ((10, 10), (20, 50), (30, 20))
    restored, notices = restore(frames)
    photons = (restored - offset) / gain
    for y, x in ((10, 10), (20, 50), (30, 20)):
        around = np.s_[:, y - 2 : y + 3, x - 2 : x + 3]
        assert np.abs(photons - scene)[around].mean(axis=0).max() < 3
    assert photons[:, 40, 40].mean() > 320
    assert photons[3, 50, 10] > 320
    assert "dead pixels masked" in notices


def test_a_saturated_patch_is_flagged_and_does_not_ring(camera):
    scene = np.full((96, 96), 40.0)
    scene[40:56, 40:56] = 5000
    frame = np.minimum(camera(scene), 4095).astype(np.uint16)
    restored, notices = restore(frame)
    assert "2.8% of the pixels are saturated at 4095" in notices
    assert restored[scene > 40].min() >= 4094.99
    assert np.abs(restored[scene == 40] - 192).max() < 12


def test_a_pixel_that_noise_carried_to_the_limit_is_not_left_as_a_speck(camera, cells):
    frame = np.minimum(camera(8 * cells + 1, gain=17, offset=5), 255).astype(np.uint8)
    restored, notices = restore(frame)
    assert "saturated at 255" in notices
    assert restored[frame == 255].mean() < 200


def test_padding_stays_padding_and_does_not_darken_the_image(camera):
    frame = np.pad(camera(np.full((80, 80), 10.0)), 12)
    restored, notices = restore(frame)
    assert "padding" in notices
    assert np.abs(restored[frame == 0]).max() < 1e-3
    assert restored[12, 12:-12].mean() == pytest.approx(123, abs=1.5)


def test_dead_time_is_flagged_and_corrected_when_given(rng, cells):
    rate, dead_time = 60 * cells[:128, :128] + 2, 0.008
    # Each detection is followed by the dead time, and then by the wait for the next photon.
    waits = rng.exponential(size=(90, *rate.shape)) / rate + dead_time
    counts = (np.cumsum(waits, axis=0) - dead_time < 1).sum(axis=0)
    bright = rate > 45
    restored, notices = restore(counts)
    assert "dead time" in notices
    assert restored[bright].mean() < 0.75 * rate[bright].mean()
    restored, _ = restore(counts, detector=p4ip.calibrate(counts, dead_time=dead_time))
    assert restored[bright].mean() == pytest.approx(rate[bright].mean(), rel=0.03)


@pytest.mark.parametrize(
    "share",
    [
        lambda y: ndimage.gaussian_filter(y, 0.8),
        lambda y: ndimage.zoom(y[:96, :96], 2, order=1),
        lambda y: ndimage.uniform_filter1d(y, 3),
    ],
    ids=["filtered", "resampled", "along-lines"],
)
def test_shared_noise_is_detected_and_no_worse_than_a_blur(rng, cells, share):
    scene = 10 * cells + 1
    image, truth = share(rng.poisson(scene).astype(float)), share(scene)
    restored, notices = restore(image)
    assert "share their noise" in notices
    blurs = (ndimage.gaussian_filter(image, sigma) for sigma in np.geomspace(0.5, 8, 12))
    assert error(restored, truth) <= min(error(blur, truth) for blur in blurs)


def test_nan_is_masked_with_a_notice_and_infinity_is_refused(rng):
    counts = rng.poisson(6, (64, 64)).astype(float)
    counts[20:24, 20:24] = np.nan
    restored, notices = restore(counts)
    assert "0.39% of the pixels are NaN" in notices
    assert restored[20:24, 20:24].mean() == pytest.approx(6, abs=0.7)
    counts[0, 0] = -np.inf
    for detector in ("auto", p4ip.Detector()):
        with pytest.raises(p4ip.InputError, match="infinite"):
            restore(counts, detector=detector)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("salt", "pepper"), [(4095, 0), (140, 60)])
def test_salt_that_passes_for_saturation_is_not_put_back(salt, pepper):
    rng = np.random.default_rng(2)
    stored, truth = plain(rng, neurons(rng, 16, 96, 1).rates)
    draw = rng.random(stored.shape)
    stored[draw < 0.01], stored[draw > 0.99] = salt, pepper
    restored = p4ip.restore(stored, "TYX", effort="fast")
    assert np.mean(np.abs(restored - truth) > 20) < 1e-4
