"""What the photons prove is in the result, and nothing else is put there."""

import numpy as np
import pytest
import tifffile
from imagecodecs import png_decode
from scipy import ndimage, stats

import p4ip_lib as p4ip
from p4ip_lib.methods.options import Options
from p4ip_lib.photons.counts import Counts, Noise
from p4ip_lib.psf.models import Microscope, gaussian_psf, microscope_psf
from p4ip_lib.restoration import chain
from p4ip_lib.restoration.channel import Channel
from p4ip_lib.restoration.evidence.chance import Chance
from p4ip_lib.restoration.evidence.light import keep_deconvolved_light, keep_light
from p4ip_lib.restoration.evidence.slabs import Search
from tools.detector_faults import streaks
from tools.specimens import specimen
from tools.spots import calibration, lattice, sparks, spots_at, uneven

Y, X = np.mgrid[:64, :64]
DISC = np.hypot(Y - 30, X - 33) <= 4


def fast(counts, axes=None, **options):
    options.setdefault("detector", p4ip.Detector())
    return p4ip.restore(counts, axes, effort="fast", threads=1, **options)


def mended(values, estimate, noise=None, related="T"):
    counts = Counts.of(values.astype("f4")[:, None])
    estimate = np.broadcast_to(estimate, counts.values.shape).astype("f4")
    return keep_light(counts, estimate, noise or Noise(), Search(related))[0][:, 0]


@pytest.mark.parametrize(("level", "width"), [(0.3, 2.5), (3, 1.2)])
def test_spots_keep_their_light_and_no_more(level, width):
    rng = np.random.default_rng(0)
    background = uneven(rng, level, 256)
    counts = rng.poisson(background)
    plain = fast(counts)
    for strength, least in ((8, 0.75), (15, 0.93)):
        spots = spots_at(background, lattice(rng, 256, 36), [width] * 2, strength)
        assert least < spots.kept(rng, fast, counts, plain) < 1.05


def test_sparks_keep_their_light():
    rng = np.random.default_rng(0)
    background = np.full((48, 48, 48), 0.6)
    counts = rng.poisson(background)
    plain = fast(counts, "TYX")
    kept = sparks(rng, background, 2.5, 9).kept(rng, lambda c: fast(c, "TYX"), counts, plain)
    assert 0.8 < kept < 1.05


@pytest.mark.parametrize(("level", "step"), [(1, 1.5), (3, -2.2)])
def test_a_flash_or_a_dip_stays_in_its_frame(level, step):
    scene = np.full((24, 64, 64), float(level))
    scene[11, DISC] += step
    # What one draw keeps scatters by 0.08 about 0.75.
    counts = np.array([np.random.default_rng(seed).poisson(scene) for seed in range(3)])
    restored = np.array([fast(draw, "TYX") for draw in counts])
    traces = (restored[:, :, DISC].mean(axis=2) - level) / step
    assert traces[:, 11].mean() > 0.7
    assert np.abs(np.delete(traces, 11, axis=1)).max() < 0.15
    np.testing.assert_allclose(restored.sum(axis=(2, 3)), counts.sum(axis=(2, 3)), rtol=1e-3)


def test_a_flash_of_any_shape_is_given_back():
    line = (np.abs(Y - X) < 2) & (np.abs(X - 32) < 20)
    scene = np.ones((8, 64, 64))
    scene[0, line] = 4
    result = mended(np.random.default_rng(0).poisson(scene), 1)
    assert result[0, line].mean() > 1 + 0.6 * 3
    assert np.abs(result[2:, line].mean(axis=1) - 1).max() < 0.1 * 3


def test_a_steady_spot_too_faint_for_one_frame_is_kept_without_the_frames_noise():
    counts = np.random.default_rng(0).poisson(np.ones((24, 1, 1)) * (1 + 0.4 * DISC))
    trace = mended(counts, 1)[:, DISC].mean(axis=1)
    assert trace.mean() > 1 + 0.7 * 0.4
    assert trace.std() < 0.4 * counts[:, DISC].mean(axis=1).std()


def test_a_cameras_spots_keep_their_light_through_a_psf():
    rng, camera = np.random.default_rng(0), p4ip.Detector(1, 0, 1.5)
    background = np.full((160, 160), 5.0)
    values = rng.poisson(background) + rng.normal(0, 1.5, background.shape)
    spots = spots_at(background + 1.5**2, lattice(rng, 160, 32), [2.2] * 2, 11)

    def restore(values):
        return fast(values, psf=gaussian_psf(1.2), detector=camera)

    assert spots.kept(rng, restore, values, restore(values)) > 0.9


@pytest.mark.parametrize("detector", ["counter", "dim counter", "pmt", "camera", "stripes"])
def test_noise_alone_gets_no_spot(detector):
    rng, level = np.random.default_rng(0), 0.03 if detector == "dim counter" else 1.0
    values, noise = rng.poisson(level, (8, 256, 256)).astype(float), Noise()
    if detector == "pmt":  # with exponential pulse heights, in units where variance equals mean
        values, level = rng.gamma(values, 0.5), 0.5
    elif detector == "camera":
        values, noise = values + rng.normal(0, 1.3, values.shape), Noise(1.3**2)
    elif detector == "stripes":  # which the noise model does not know of
        values += rng.normal(0, 0.5, (8, 256, 1))
    for related in ("T", ""):
        assert np.abs(mended(values, level, noise, related) / level - 1).max() < 0.5


def test_the_deviate_of_exponential_pulses_follows_the_gamma_law():
    seen, mean = np.array([20.0, 35.0]), 8.0
    sigmas = Chance(Noise(), 1.99, (1.0,)).sigmas(seen, np.full(2, mean), 1.0)
    np.testing.assert_allclose(sigmas, stats.norm.isf(stats.gamma.sf(seen, mean)), atol=0.15)


def test_real_spots_that_a_deconvolution_flattened_come_back(data):
    stored = tifffile.imread(data / "camera" / "deconwolf_dapi_3d.tif")[None, 10:30, :40, :96]
    counts = Counts.of((stored / 7.8).astype("f4"))
    flat = np.full_like(counts.values, counts.values.mean())
    psf = microscope_psf(Microscope(1.45, 1.512, 461), (0.13, 0.13), 0.3, 8)
    scene, _ = keep_deconvolved_light(counts, flat, flat, psf, Noise(), Search("Z"))
    for y, x in ((19, 30), (23, 68)):  # in the image, they stand 420 and 470 high
        assert 7.8 * (scene - flat)[0, 10:12, y - 1 : y + 2, x - 1 : x + 2].mean() > 470


def test_a_misfit_that_runs_through_a_whole_stack_paints_no_column():
    scene = np.ones((1, 64, 1, 1)) * 3 + 0.6 * np.exp(-((Y - 30) ** 2 + (X - 30) ** 2) / 4.5)
    counts = Counts.of(np.random.default_rng(0).poisson(scene).astype("f4"))
    flat, psf = np.full_like(counts.values, 3), gaussian_psf(1.5, 1.0)
    result, _ = keep_deconvolved_light(counts, flat, flat, psf, Noise(), Search("Z"))
    assert result[0, :, 30, 30].mean() < 3 + 0.2


def test_a_misfit_around_a_bright_object_hides_no_spot_far_from_it():
    scene = np.full((1, 64, 64), 300.0)
    scene[0, 40:] += 60 * np.sin(X[40:] / 3)  # which the deconvolution has missed
    scene[0] += 70 * np.exp(-((Y - 15) ** 2 + (X - 30) ** 2) / (2 * 1.5**2))
    counts = Counts.of(np.random.default_rng(0).poisson(scene, (4, *scene.shape)).astype("f4"))
    flat = np.full_like(counts.values, 300)
    result, _ = keep_deconvolved_light(counts, flat, flat, gaussian_psf(1), Noise(), Search())
    assert result[:, 0, 15, 30].mean() > 300 + 50  # One draw scatters by 10.


@pytest.mark.parametrize("seed", range(3))
def test_a_faint_background_stays_beside_a_bright_bead(seed):
    distance = np.hypot(Y - 24, X - 36)
    counts = np.random.default_rng(seed).poisson(0.18 + 130 * np.exp(-((distance / 9) ** 2.5)))
    restored = p4ip.restore(counts, detector=p4ip.Detector(), threads=1)
    assert restored[distance > 22].mean() == pytest.approx(counts[distance > 22].mean(), rel=0.15)


def test_the_published_methods_are_left_as_they_are():
    stack = np.random.default_rng(0).poisson(2, (1, 1, 1, 32, 32))
    for method in ("auto", "p4ip", "anscombe"):
        options = Options(method=method, effort="fast")
        (tuning,) = chain.tune(stack, [Channel(p4ip.Detector())], options, score=False)
        assert tuning.recipe.keep_light == (method == "auto")


def test_a_clipped_patch_is_as_bright_as_its_rim():
    distance = np.hypot(Y - 32, X - 32)
    counts = np.random.default_rng(0).poisson(3 + 600 * np.exp(-(distance**2) / 50))
    clipped = counts >= 255
    detector = p4ip.Detector(saturation=255)
    restored = fast(np.minimum(counts, 255), psf=gaussian_psf(1.5), detector=detector)
    assert restored[distance < 2].min() >= restored[clipped & (distance > 3)].max()


def test_the_stated_error_is_the_true_one():
    rng = np.random.default_rng(0)
    texture = ndimage.gaussian_filter(rng.normal(size=(160, 160)), 1.5)
    scene = uneven(rng, 2, 160) * np.exp(0.2 * texture / texture.std())
    stored = 100 + 3 * rng.poisson(scene)
    options = {"detector": p4ip.Detector(3, 100), "tile_size": 96}
    restored, stated = fast(stored, return_error=True, **options)
    np.testing.assert_array_equal(restored, fast(stored, **options))
    within, ratios = calibration(restored - (100 + 3 * scene), stated)
    assert 0.9 < within < 0.98
    assert ratios.min() > 0.7
    assert ratios.max() < 1.4


def test_the_stated_error_allows_for_what_the_safety_net_took_out():
    stored, truth = streaks(np.random.default_rng(0), 1 + 2 * specimen(9, 192)[None], 1.5)
    with pytest.warns(UserWarning, match="does not fit"):
        restored, stated = fast(stored[0], return_error=True, detector="auto")
    within, ratios = calibration(restored - truth[0], stated)
    assert 0.9 < within < 0.98
    assert ratios.max() < 1.4


def test_a_lone_narrow_spot_keeps_its_light():
    rng, background = np.random.default_rng(0), np.full((64, 64), 3.0)
    spot = spots_at(background, [(30.3, 33.6)], [1.2] * 2, 8)
    draws = [rng.poisson(background) for _ in range(12)]
    assert 0.75 < np.mean([spot.kept(rng, fast, c, fast(c)) for c in draws]) < 1.05


def test_a_ratio_of_two_conditions_is_exaggerated_no_more_than_the_docs_say(data):
    scene = png_decode((data / "camera/fmd_confocal_fish_truth.png").read_bytes())[150:342, 150:342]
    scene = scene / scene.mean()
    bright, rng = scene > np.quantile(scene, 0.95), np.random.default_rng(0)
    shares = []
    for level in (1, 6):  # Against the photons that were drawn, whose own ratio scatters by 0.05.
        draws = rng.poisson(level * scene, (3, *scene.shape))
        restored = np.array([p4ip.restore(counts, threads=1) for counts in draws])
        shares.append(restored[:, bright].sum() / draws[:, bright].sum())
    assert 5.9 < 6 * shares[1] / shares[0] < 6.45
