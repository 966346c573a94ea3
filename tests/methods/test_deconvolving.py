import numpy as np
import pytest
from scipy import ndimage, signal

import p4ip_lib as p4ip
from p4ip_lib.methods.base import SCENE, Block, Sample
from p4ip_lib.methods.deconvolve import Deconvolve
from p4ip_lib.methods.options import Options, PriorChoice
from p4ip_lib.methods.recipe import AdmmRun, Recipe
from p4ip_lib.photons.counts import Counts, Noise
from p4ip_lib.psf.extent import cropped
from p4ip_lib.psf.models import Microscope, gaussian_psf, microscope_psf
from p4ip_lib.restoration import chain
from p4ip_lib.restoration.channel import Channel
from p4ip_lib.solver.admm import Schedule
from p4ip_lib.tiling import Grid
from tools.detector_faults import GAIN, OFFSET, shared_noise
from tools.movies import neurons
from tools.peers import best_richardson_lucy, psnr
from tools.specimens import specimen
from tools.volumes import observe, volume

PSF = gaussian_psf(1.6)


def restore(counts, psf=PSF, **options):
    options = {"detector": p4ip.Detector(), "threads": 1} | options
    return p4ip.restore(counts, "TZYX"[-counts.ndim :], psf=psf, **options)


def blurred(scene, psf=PSF):
    """The scene goes on past the frame as it was at the edge."""
    widths = [(0, 0)] * (scene.ndim - psf.ndim) + [(n // 2, n // 2) for n in psf.shape]
    kernel = psf.reshape((1,) * (scene.ndim - psf.ndim) + psf.shape)
    return np.maximum(signal.fftconvolve(np.pad(scene, widths, "edge"), kernel, "valid"), 0)


def record(scene, psf=PSF, seed=0):
    return np.random.default_rng(seed).poisson(blurred(scene, psf)).astype(np.float32)


def rms(array):
    return np.sqrt(np.mean(np.square(array)))


def apply(counts, noise, recipe, psf, history=None):
    return Deconvolve().restore(Block(counts, noise, psf, history=history), recipe)[SCENE]


def tuned(counts, psf=PSF, **options):
    sample = Counts.of(counts.reshape((1,) * (4 - counts.ndim) + counts.shape))
    return Deconvolve().tune(Sample([sample], psf=psf), Options(**options), 1)


@pytest.mark.parametrize("peak", [3, 100, 3000])
def test_a_plane_beats_richardson_lucy_at_its_best_stop(peak):
    scene, counts = observe(specimen(3, 96), PSF, peak, seed=0)
    restored = restore(counts, boundary="periodic")
    assert psnr(restored, scene) > best_richardson_lucy(counts, PSF, scene)[0] + 0.3
    assert restored.sum() == pytest.approx(counts.sum(), rel=1e-3)


@pytest.mark.parametrize("effort", ["fast", "standard"])
@pytest.mark.parametrize("read_noise", [0, 1.5])
def test_a_dim_plane_beats_the_best_blur(effort, read_noise):
    scene, psf = neurons(np.random.default_rng(20), 1, 96, 3).rates[0], gaussian_psf(1.2)
    counts = record(scene, psf) + np.random.default_rng(1).normal(0, read_noise, scene.shape)
    restored = restore(counts, psf, effort=effort, detector=p4ip.Detector(read_noise=read_noise))
    blurs = (ndimage.gaussian_filter(counts, sigma) for sigma in (0.7, 1, 1.4, 2))
    assert psnr(restored, scene) > max(psnr(each, scene) for each in blurs) + 0.15


def test_shared_noise_does_not_talk_tuning_into_a_weak_prior():
    scene, psf = neurons(np.random.default_rng(0), 32, 128, 3).rates, gaussian_psf(1.2)
    stored, _ = shared_noise(np.random.default_rng(1), ndimage.convolve(scene, psf[None]), 1)
    restored, truth = restore(stored[-1], psf, detector="auto"), OFFSET + GAIN * scene[-1]
    blurs = (ndimage.gaussian_filter(stored[-1], sigma) for sigma in (1.4, 2, 2.8))
    assert psnr(restored, truth) > max(psnr(each, truth) for each in blurs) - 0.15


def test_a_widefield_volume_beats_richardson_lucy_by_looking_along_z():
    psf = cropped(microscope_psf(Microscope(1.3, 1.515, 520), (0.2, 0.2), 0.5, 7), (7, 15, 15))
    scene, counts = observe(volume("membrane", 9, (16, 32, 32)), psf, 30, seed=0)
    ours, by_plane = (restore(counts, psf, boundary="periodic", borrow=axes) for axes in ("Z", ""))
    assert psnr(ours, scene) > best_richardson_lucy(counts, psf, scene)[0] + 0.5
    assert psnr(ours, scene) > psnr(by_plane, scene) + 0.2
    assert ours.sum() == pytest.approx(counts.sum(), rel=1e-3)


def test_a_bright_object_cut_by_the_frame_neither_rings_nor_wraps():
    scene = np.full((80, 80), 2.0)
    scene[20:60, :25] = 400
    restored = restore(record(scene))
    np.testing.assert_allclose(restored[28:52, :16].mean(axis=0), 400, rtol=0.04)
    np.testing.assert_allclose(restored[20:60, -10:].mean(axis=0), 2, rtol=0.2)


def test_a_bright_object_cut_by_the_first_plane_leaves_no_band():
    scene, psf = np.full((26, 24, 24), 2.0), gaussian_psf(1, 1.5)
    scene[:13] = 200
    planes = restore(record(scene, psf), psf, effort="fast").mean(axis=(1, 2))
    np.testing.assert_allclose(planes[:4], 200, rtol=0.04)
    np.testing.assert_allclose(planes[-4:], 2, rtol=0.1)


def test_tiles_agree_with_the_whole():
    scene = 20 * specimen(0, 128)
    counts = record(scene)
    whole, tiled = restore(counts), restore(counts, tile_size=48)
    assert abs(psnr(tiled, scene) - psnr(whole, scene)) < 0.05
    assert rms(tiled - whole) < 0.01 * rms(whole)


def in_tiles(counts, psf, recipe, core):
    """A (Z, Y, X) stack through the chain, in tiles with this `core`."""
    grid = Grid((1, *counts.shape), (1, *core), (0, 2, 8, 8))
    channel = Channel(p4ip.Detector(), psf.astype(np.float32))
    work = chain.Restoration(counts[None, None], [channel], [recipe], grid)
    return chain.restore_box(work, 0, tuple(map(slice, [0] * 4, grid.shape)))[0]


def test_a_deep_stack_has_no_seam_between_its_tiles():
    psf = gaussian_psf(1, 2)
    counts = record(10 * volume("nucleus", 0, (56, 24, 24)), psf)
    recipe = tuned(counts, psf, effort="fast")
    whole, tiled = (in_tiles(counts, psf, recipe, (depth, 32, 32)) for depth in (56, 28))
    assert 0 < rms((tiled - whole)[24:32]) < 0.01 * rms(whole[24:32])


def test_the_long_run_of_a_sparse_stack_leaves_no_seam():
    psf = gaussian_psf(1.2, 1.8)
    counts = record(20 * volume("spots", 0, (16, 32, 192)), psf)
    recipe = tuned(counts, psf)
    assert recipe.runs[0].lead_steps > 20
    whole, tiled = (in_tiles(counts, psf, recipe, (16, 32, side)) for side in (192, 96))
    assert 0 < rms((tiled - whole)[..., 88:104]) < 0.01 * rms(whole[..., 88:104])


def test_a_psf_larger_than_the_tile_works():
    scene, psf = 100 * specimen(4, 64), gaussian_psf(4)
    counts = record(scene, psf)
    restored = restore(counts, psf, tile_size=24, effort="fast")
    assert psnr(restored, scene) > psnr(blurred(scene, psf), scene) + 0.5


@pytest.mark.parametrize("planes", [1, 2, 5])
def test_a_psf_deeper_than_the_stack_works(planes):
    psf, scene = gaussian_psf(1.6, 3), np.tile(100 * specimen(3, 48), (planes, 1, 1))
    counts = record(scene, psf)
    restored = restore(counts, psf, effort="fast")
    assert psnr(restored, scene) > psnr(blurred(scene, psf), scene) + 0.5
    assert restored.sum() == pytest.approx(counts.sum(), rel=0.01)


def test_binning_with_a_psf_is_refused_with_the_reason():
    with pytest.raises(p4ip.InputError, match="does not commute"):
        restore(np.ones((9, 9)), binning=3)


def test_an_asymmetric_psf_of_even_size_is_undone_about_its_origin():
    psf = np.zeros((8, 8))
    psf[4, 4:7], psf[2, 4] = (3, 2, 1), 1
    scene = np.full((48, 48), 0.1)
    scene[20, 30] = 5000
    counts = np.random.default_rng(0).poisson(ndimage.convolve(scene, psf / 7))
    assert restore(counts, psf)[20, 30] == pytest.approx(5000, rel=0.05)


def test_a_spot_does_not_take_the_photons_of_a_dim_background():
    scene = np.full((96, 96), 3.0)
    scene[20, 30] += 5000
    counts = record(scene)
    restored = restore(counts)
    assert restored[12:29, 22:39].sum() == pytest.approx(counts[12:29, 22:39].sum(), rel=0.02)
    assert restored[50:].mean() == pytest.approx(counts[50:].mean(), rel=0.02)
    assert restored[50:].std() < 0.6 * counts[50:].std()


def test_a_psf_that_is_too_wide_digs_no_moat():
    scene = np.full((64, 64), 100.0)
    scene[24:40, 24:40] = 3000
    assert restore(record(scene, gaussian_psf(1.2)), gaussian_psf(2)).min() > 60


def test_an_image_darker_than_the_one_tuned_on_keeps_its_level():
    scene = np.full((64, 64), 100.0)
    scene[24:40, 24:40] = 3000
    recipe = tuned(record(scene, gaussian_psf(1.2)), gaussian_psf(2))
    assert recipe.runs[0].background > 60
    dark = Counts.of(record(np.full((1, 1, 64, 64), 10.0)))
    restored = apply(dark, Noise(), recipe, gaussian_psf(2))
    assert restored.mean() == pytest.approx(10, rel=0.03)


def test_regions_of_very_different_brightness_keep_their_means():
    scene = np.kron([[0.2, 2], [20, 200]], np.ones((96, 96)))
    counts = record(scene)
    restored = restore(counts)
    for y, x in np.ndindex(2, 2):
        inner = np.s_[120 * y : 120 * y + 72, 120 * x : 120 * x + 72]
        assert restored[inner].mean() == pytest.approx(counts[inner].mean(), rel=0.02)
        assert restored[inner].std() < 0.4 * counts[inner].std()


def test_read_noise_leaves_the_dark_unbiased():
    scene = np.zeros((96, 128))
    scene[:, 96:] = 50
    stored = 2 * record(scene) + np.random.default_rng(1).normal(100, 3, scene.shape)
    restored = restore(stored, detector=p4ip.Detector(gain=2, offset=100, read_noise=3))
    assert restored[:, :64].mean() == pytest.approx(stored[:, :64].mean(), abs=0.06)
    assert restored[:, 104:].mean() == pytest.approx(200, rel=0.01)


def test_missing_pixels_leave_no_ring():
    counts = record(np.full((64, 64), 200.0))
    counts[24:36, 24:36] = np.nan
    with pytest.warns(UserWarning, match="NaN"):
        assert np.abs(restore(counts) / 200 - 1).max() < 0.05


@pytest.mark.parametrize("shape", [(1, 1), (5, 3), (1, 200), (2, 1, 30), (3, 2, 9, 9)])
@pytest.mark.parametrize("photons", [0, 1, 500])
def test_tiny_and_empty_images_come_out_finite(shape, photons):
    counts = np.zeros(shape)
    counts[tuple(n // 2 for n in shape)] = photons
    restored = restore(counts, PSF if len(shape) == 2 else gaussian_psf(1, 1), effort="fast")
    assert restored.shape == shape
    assert np.isfinite(restored).all() and restored.min() >= 0
    assert restored.any() == bool(photons)


def test_the_bits_do_not_depend_on_the_threads():
    counts = record(5 * specimen(1, 64)[None, None].repeat(3, axis=0))
    one, two = (restore(counts, threads=n, tile_size=32, effort="fast") for n in (1, 2))
    np.testing.assert_array_equal(one, two)


def test_more_light_is_deconvolved_further():
    dim, bright = (tuned(record(k * specimen(3, 64))).runs[0].schedule for k in (1, 1000))
    assert bright.lambda0 < dim.lambda0 / 10


def test_what_the_user_sets_is_kept():
    priors = (PriorChoice("bm3d"), PriorChoice("tv", 0.5))
    given = {"beta": 0.7, "lambda0": 2.5, "lambda_step": 1.1, "iterations": 3}
    counts = record(5 * specimen(3, 48))
    recipe = tuned(counts, priors=priors, average=3, **given)
    assert len({run.schedule for run in recipe.runs}) == 3
    assert recipe.inverted_guess is None
    (single,) = tuned(counts, priors=priors, **given).runs
    assert vars(single.schedule) == given
    assert single.priors == priors
    history = []
    apply(Counts.of(counts[None, None]), Noise(), recipe, PSF, history)
    assert len(history) == 3


@pytest.mark.parametrize("alike", [True, False])
def test_with_a_flat_psf_planes_are_joined_only_if_they_are_alike(alike):
    scene = 3 * np.stack([specimen(3 if alike else 3 + 6 * z, 48) for z in range(8)])
    assert tuned(record(scene), effort="fast").borrow == ("Z" if alike else "")


@pytest.mark.parametrize(("kind", "peak"), [("spots", 150), ("fibres", 30)])
def test_a_sparse_volume_keeps_up_with_richardson_lucy_at_its_best_stop(kind, peak):
    psf = gaussian_psf(1.2, 1.8)
    scene, counts = observe(volume(kind, 21, (20, 40, 40)), psf, peak, seed=0)
    restored = restore(counts, psf, boundary="periodic")
    assert psnr(restored, scene) > best_richardson_lucy(counts, psf, scene)[0] - 0.2
    assert restored.sum() == pytest.approx(counts.sum(), rel=2e-3)


def test_a_solid_volume_is_not_taken_for_a_sparse_one():
    psf = gaussian_psf(1.2, 1.8)
    (run,) = tuned(record(50 * volume("nucleus", 21, (16, 32, 32)), psf), psf).runs
    assert not run.grain_px and not run.lead_steps


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_a_point_comes_back_as_one_grain_in_its_place(boundary):
    psf, scene = gaussian_psf(1, 1.5), np.zeros((15, 16, 16))
    scene[7, 8, 6] = 1e5
    run = AdmmRun(Schedule(0.05, 0.01, 1, 2), (PriorChoice("bm3d"),), 0.8, 2, 0, 0.5, 150)
    recipe = Recipe("auto", 1, (run,), boundary, "Z")
    # What the PSF makes of a grain is explained by that grain alone.
    grain = ndimage.gaussian_filter(scene, 0.5282, radius=1)  # a variance of 0.5²
    restored = apply(Counts.of(record(grain, psf)[None]), Noise(), recipe, psf)[0]
    assert np.abs(restored - grain).max() < 0.06 * grain.max()
