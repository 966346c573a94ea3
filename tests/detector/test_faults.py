"""Each fault is found, named and removed; a specimen that looks like one is left alone."""

import json

import numpy as np
import pytest
from scipy import ndimage

import p4ip_lib as p4ip
from p4ip_lib.detector import Calibration, calibrate_channel
from p4ip_lib.detector.evidence import describe
from p4ip_lib.detector.faults.offsets import pixel_offsets
from p4ip_lib.detector.repair import repaired
from tools import detector_faults as faults
from tools.spots import detected

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NAMED = {
    faults.row_noise: ("row_offsets", "find_stripes"),
    faults.fixed_columns: ("column_offsets", "find_stripes"),
    faults.ripple: ("ripple", "find_ripple"),
    faults.shared_noise: ("shared_noise", "find_shared_noise"),
    faults.zero_mask: ("padding", "find_masks"),
    faults.empty_lines: ("padding", "find_masks"),
    faults.sparse_pulses: ("pulses", "find_pulses"),
    faults.pixel_offsets: ("pixel_offsets", "find_uneven_pixels"),
    faults.noisy_pixels: ("noisy_pixels", "find_uneven_pixels"),
    faults.spikes: ("spikes", "find_spikes"),
    faults.cosmic_rays: ("spikes", "find_spikes"),
}


@pytest.fixture(scope="module")
def movie(cells):
    """Cells of a few photons that brighten and fade, 16 × 96 × 96."""
    waves = np.sin(np.add.outer(np.arange(16) / 4, np.linspace(0, 6, 96)))[:, None]
    return 1 + 6 * cells[::2, ::2] * (1 + 0.3 * waves)


def as_stack(frames):
    return frames[:, None, None]


def topics(frames, **known):
    found = calibrate_channel(as_stack(frames), 0, p4ip.detector.GivenValues.of(**known))
    return set(describe(found)) - {"offset", "uncertain_gain"}


def restore(frames, **options):
    return p4ip.restore(frames, "TYX", effort="fast", threads=1, **options)


@pytest.mark.parametrize("fault", NAMED, ids=lambda fault: fault.__name__)
def test_a_fault_is_named_unless_its_search_is_off(rng, movie, fault):
    (topic, switch), (stored, _) = NAMED[fault], fault(rng, movie, 1.0)
    assert topic in topics(stored)
    assert topic not in topics(stored, **{switch: False})


@pytest.mark.parametrize(("frames", "strength"), [(1, 2), (16, 0.5), (16, 4)])
@pytest.mark.parametrize("fault", [faults.row_noise, faults.fixed_columns, faults.ripple])
def test_a_pattern_is_removed_and_the_sum_is_kept(rng, movie, fault, strength, frames):
    stored, truth = fault(rng, movie[:frames], strength)
    sound, _ = faults.plain(np.random.default_rng(5), movie[:frames])
    detector = p4ip.calibrate(stored)
    cleaned = repaired(as_stack(stored), detector)[:, 0, 0]
    assert np.var(cleaned - sound) < 0.3 * np.var(stored - sound)
    assert cleaned.mean() == pytest.approx(stored.mean(), abs=0.01)
    variance = detector.variance(truth + np.mean(stored - sound))
    assert variance.mean() == pytest.approx(np.var(sound - truth), rel=0.1)


def test_repairs_do_not_depend_on_the_box_and_survive_json(rng, movie):
    stored, _ = faults.ripple(rng, movie, 1.0)
    stored += np.rint(rng.normal(0, 3, (16, 96, 1))) + 200 * (rng.random(stored.shape) < 0.002)
    stored[3, 40] = stored[:, :, :5] = 0
    found = calibrate_channel(as_stack(stored), 0)
    assert {"ripple", "row_offsets", "spikes", "padding"} <= set(describe(found))
    record, maps = found.to_record()
    again = Calibration.from_record(json.loads(json.dumps(record)), maps)
    whole, part = (repaired(as_stack(stored), each.detector) for each in (found, again))
    np.testing.assert_array_equal(part[2:5, 0, 0, 39:70, 3:50], whole[:, 0, 0][2:5, 39:70, 3:50])


@pytest.mark.parametrize(("frames", "photons"), [(1, 3), (1, 100), (8, 100)])
@pytest.mark.parametrize("stripes", ["rows", "columns", "slanted", "square", "bar code"])
def test_real_stripes_are_no_fault(rng, cells, stripes, frames, photons):
    y, x = np.mgrid[:96, :96]
    wave = {
        "rows": np.sin(1.9 * y),
        "columns": np.sin(x / 1.3),
        "slanted": np.sin(0.6 * x + 0.4 * y),
        "square": np.sign(y % 8 - 3.5),
        "bar code": rng.uniform(-1, 1, 96)[y],
    }[stripes]
    for light in (1, 0.2 + 2 * cells[::2, ::2]):
        stored, _ = faults.plain(rng, np.stack([photons * light * (1 + 0.6 * wave)] * frames))
        assert not topics(stored) & {"ripple", "row_offsets", "column_offsets", "spikes"}


@pytest.mark.parametrize(("frames", "drift_px"), [(1, 0), (8, 0), (8, 0.7)])
@pytest.mark.parametrize("specimen", ["muscle", "grating", "actin rings"])
def test_real_stripes_keep_their_contrast(rng, cells, specimen, frames, drift_px):
    t, y, x = np.mgrid[:frames, :64, :64]
    light, phase = {
        "muscle": (0.3 + cells[::3, ::3], (x + 1.5 * np.sin(y / 17) + drift_px * t) / 9),
        "grating": (1, (y + drift_px * t) / 5.3),
        "actin rings": (0.05 + np.cos(np.pi * y / 32) ** 8, (x + drift_px * t) / 6.3),
    }[specimen]
    stripes = 20 * light * 0.6 * np.sin(2 * np.pi * phase)
    stored, truth = faults.plain(rng, 20 * light + stripes)
    assert topics(stored) == set()
    lost = (truth - p4ip.restore(stored, "TYX", threads=1)) / faults.GAIN
    assert abs(np.vdot(lost, stripes)) < 0.1 * np.vdot(stripes, stripes)


def test_a_bright_grating_that_drifts_is_no_row_noise(rng):
    t, y, _ = np.mgrid[:12, :128, :128]
    for _ in range(3):
        stored, _ = faults.plain(rng, 100 + 60 * np.sin(2 * np.pi * (y + 0.7 * t) / 5.3))
        assert p4ip.calibrate(stored).row_offsets is None


@pytest.mark.parametrize("planes", [1, 12])
def test_cosmic_rays_are_removed_from_a_frame_and_from_a_stack(rng, movie, planes):
    stored, truth = faults.plain(rng, movie[:planes])
    for z in range(0, planes, 2):
        top, left = rng.integers(8, 80, 2)
        stored[z, top + np.arange(5), left + np.arange(5)] += 300
    detector = p4ip.calibrate(stored[None])
    assert detector.gain == pytest.approx(faults.GAIN, rel=0.2)
    cleaned = repaired(stored[None, None], detector)
    assert np.abs(cleaned[0, 0] - truth).max() < 40
    np.testing.assert_array_equal(
        cleaned[0, 0, planes - 1, 9:50, 20:], cleaned[0, 0][-1, 9:50, 20:]
    )


def test_spikes_that_touch_are_removed_from_a_frame(rng, movie):
    stored, truth = faults.spikes(rng, movie[:1], 8.0)
    cleaned = repaired(as_stack(stored), p4ip.calibrate(stored))[:, 0, 0]
    assert np.abs(cleaned - truth).max() < 40


@pytest.mark.parametrize(("length", "psf_px"), [(6, 0.6), (80, 0.6), (80, 0)])
def test_a_thin_fibre_is_no_cosmic_ray(rng, movie, length, psf_px):
    fibre = np.zeros((96, 96))
    fibre[40, 8 : 8 + length] = 300
    stored, _ = faults.plain(rng, movie[:1] + ndimage.gaussian_filter(fibre, psf_px))
    assert p4ip.calibrate(stored).spike_share == 0


def test_shot_noise_shows_the_scene_beneath_strong_pixel_offsets(rng, movie):
    grain = ndimage.gaussian_filter(rng.normal(size=(96, 96)), 1.5)
    stored, truth = faults.pixel_offsets(rng, np.tile(movie, (2, 1, 1)) * np.exp(2 * grain), 4.0)
    left = (repaired(as_stack(stored), p4ip.calibrate(stored))[:, 0, 0] - truth).mean(axis=0)
    blurs = (ndimage.gaussian_filter(stored.mean(axis=0), sigma) for sigma in (1, 1.5, 2, 3))
    assert left.var() < 0.8 * min(np.var(each - truth.mean(axis=0)) for each in blurs)


@pytest.mark.parametrize("seed", range(3))
def test_a_dim_smooth_wave_of_light_is_no_ripple(seed):
    wave = np.sin(np.arange(512) / 10)
    stored = detected(np.random.default_rng(seed), 1 + 0.3 * np.outer(wave, wave), "camera")
    assert not p4ip.calibrate(stored).ripples


def test_an_area_without_noise_does_not_blow_up_the_pixels_offsets(rng, movie):
    stored, _ = faults.zero_mask(rng, movie, 1)
    assert np.abs(pixel_offsets(stored, 5.0)).max() < np.ptp(stored)


def test_strong_row_noise_is_no_ripple(rng, movie):
    for _ in range(4):
        assert topics(faults.row_noise(rng, movie[:4], 4.0)[0]) == {"row_offsets"}


def test_pixel_offsets_below_the_noise_of_a_frame_are_measured(rng, movie):
    stored, _ = faults.pixel_offsets(rng, movie, 0.4)
    assert p4ip.calibrate(stored).pixel_offsets == pytest.approx(0.8, rel=0.2)


@pytest.mark.parametrize("strength", [0.5, 1, 3])
def test_noise_that_carries_over_between_frames_is_no_pixel_offset(rng, movie, strength):
    assert p4ip.calibrate(faults.running_average(rng, movie, strength)[0]).pixel_offsets == 0


@pytest.mark.parametrize("photons", [2, 300])
def test_light_that_changes_with_every_frame_is_no_misfit(rng, cells, photons):
    shaking = np.stack(
        [np.roll(cells[::2, ::2], rng.integers(-3, 4, 2), (0, 1)) for _ in range(12)]
    )
    blinking = ndimage.gaussian_filter(100.0 * (rng.random(shaking.shape) < 0.002), (0, 1.3, 1.3))
    flickering = cells[::2, ::2] * rng.uniform(0.5, 1.5, (12, 1, 1))
    for scene in (shaking, blinking + cells[::2, ::2], flickering):
        assert topics(faults.plain(rng, photons * (scene + 0.3))[0]) == set()


def test_a_mask_stays_zero_and_empty_lines_are_filled_in(rng, movie):
    stored, truth = faults.zero_mask(rng, movie[:6], 1.0)
    stored[2, 50] = 0
    restored = restore(stored)
    assert np.abs(restored[truth == 0]).max() < 1e-3
    assert restored[2, 50, 10:-10].mean() == pytest.approx(truth[2, 50, 10:-10].mean(), abs=12)
    rim = ndimage.binary_dilation(truth == 0) & (truth != 0)
    assert (restored - truth)[rim].mean() == pytest.approx(0, abs=6)


def test_the_lines_that_registration_emptied_in_a_real_movie(data):
    import tifffile

    frames = tifffile.imread(data / "movies" / "calcium_twophoton.tif")[:40]
    cleaned = repaired(as_stack(frames), p4ip.calibrate(frames))[:, 0, 0]
    empty = (frames == 0).all(axis=2)
    assert empty.any()
    assert np.isnan(cleaned[empty]).all()
    assert np.isnan(cleaned[~empty]).mean() < 1e-3


def test_noisy_pixels_are_weighted_by_their_own_noise(rng, movie):
    stored, truth = faults.noisy_pixels(rng, movie, 1.0)
    cleaned = repaired(as_stack(stored), p4ip.calibrate(stored, find_spikes=False))[:, 0, 0]
    noisy = np.var(stored - truth, axis=0) > 60
    assert np.var((cleaned - truth)[:, noisy]) < 1.2 * np.var((stored - truth)[:, ~noisy])


def test_strong_slow_ripple_and_a_few_bright_lines_are_named(rng, movie):
    stored, _ = faults.plain(rng, movie)
    wave = np.sin(2 * np.pi * (np.arange(96) / 24 + rng.random((16, 1, 1))))
    assert topics(np.rint(stored + 20 * wave)) == {"ripple"}
    assert "row_offsets" in topics(stored + 30 * (rng.random((16, 96, 1)) < 0.01))


def test_tracks_two_pixels_wide_and_spikes_in_successive_frames_are_removed(rng, movie):
    stored, truth = faults.plain(rng, movie)
    for t in range(15):
        top, left, row, column = rng.integers(8, 80, 4)
        stored[t, top : top + 2, left : left + 3] += 300
        stored[t : t + 2, row, column] += 300
    cleaned = repaired(as_stack(stored), p4ip.calibrate(stored))
    assert np.abs(cleaned[:, 0, 0] - truth).max() < 40
    np.testing.assert_array_equal(cleaned[15, 0, 0], cleaned[:, 0, 0][15])


def test_saturation_is_still_known_after_a_repair(rng, movie):
    stored = np.minimum(faults.row_noise(rng, movie, 1.0)[0], 125)
    detector = p4ip.calibrate(stored)
    assert (detector.row_offsets is not None, detector.saturation) == (True, 125)


def test_a_glaring_pixel_in_one_frame_is_noted(rng):
    counts = rng.poisson(2, (1, 64, 64))
    counts[0, 20, 30] = 5000
    assert topics(counts) == {"lone_pixels"}


def test_an_empty_image_is_noted():
    assert topics(np.zeros((2, 40, 40), "u2")) == {"empty"}
