"""Filtered noise is told from a specimen, and its power at low frequencies is found."""

from functools import partial

import numpy as np
import pytest
from imagecodecs import imread
from scipy import ndimage

from p4ip_lib import calibrate, restore
from p4ip_lib.photons.binning import bin_counts
from p4ip_lib.photons.counts import Counts, Noise
from p4ip_lib.restoration.channel import Channel
from tools.detector_faults import shared_noise

DISC = np.array([[0, 1, 0], [1, 2, 1], [0, 1, 0]]) / 6
FILTERS = {
    **{f"gaussian-{s}": partial(ndimage.gaussian_filter, sigma=s) for s in (0.45, 0.62, 0.9)},
    "box-2": partial(ndimage.uniform_filter, size=2),
    "box-3": partial(ndimage.uniform_filter, size=3),
    "linear-shift": partial(ndimage.shift, shift=(0.2, 0.35), order=1, mode="reflect"),
    "cubic-shift": partial(ndimage.shift, shift=(0.5, 0.3), order=3, mode="reflect"),
    "smear": partial(ndimage.convolve1d, weights=[0.6, 0.25, 0.1, 0.05]),
    "disc": partial(ndimage.convolve, weights=DISC),
}


@pytest.fixture(scope="module")
def grain():
    """Texture of mean about one, a few pixels across, 192 × 192."""
    field = ndimage.gaussian_filter(np.random.default_rng(2).normal(size=(192, 192)), 1.5)
    return np.exp(0.4 * field / field.std())


def low_power(detector, mean):
    return detector.variance(np.array(mean)) * Channel(detector).noise.inflation


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("rounded", [False, True])
def test_a_filter_leaves_the_low_frequencies_their_noise(camera, cells, grain, name, rounded):
    scene = 8 * cells * grain + 5
    frame = FILTERS[name](camera(scene, gain=4, read_noise=8))
    detector = calibrate(np.rint(frame) if rounded else frame)
    assert detector.correlation > 0.1
    # A round filter is no product of two, so its noise is measured where the specimen adds to it.
    expected = pytest.approx(16 * scene.mean() + 64, rel=0.5 if name == "disc" else 0.25)
    assert low_power(detector, frame.mean()) == expected


@pytest.mark.parametrize("frames", [1, 3])
def test_shifted_sparse_counts_keep_their_zeros(rng, cells, frames):
    stack = np.stack(
        [FILTERS["linear-shift"](1.0 * rng.poisson(cells + 0.3)) for _ in range(frames)]
    )
    detector = calibrate(stack)
    assert detector.blank is None
    assert low_power(detector, stack.mean()) == pytest.approx(stack.mean(), rel=0.25)


@pytest.mark.parametrize("photons", [10, 100, 500])
@pytest.mark.parametrize("period", [None, 2.5, 3.2, 4, 7])
def test_grain_and_gratings_are_not_shared_noise(rng, camera, cells, grain, photons, period):
    wave = 1 + 0.5 * np.sin(2 * np.pi * np.arange(192) / (period or np.inf))
    scene = photons * (cells + 0.1) * (np.outer(wave, wave) if period else grain)
    counter, analogue = calibrate(rng.poisson(scene)), calibrate(camera(scene))
    assert counter.correlation == analogue.correlation == 0
    if period is None:
        assert (counter.kind, counter.gain) == ("counts", 1)
        assert analogue.gain == pytest.approx(2.3, rel=0.1)


@pytest.mark.parametrize("photons", [1000, 3000])
def test_bright_counts_of_a_sharp_specimen_stay_counts(rng, photons):
    field = ndimage.gaussian_filter(rng.normal(size=(128, 128)), 0.8)
    detector = calibrate(rng.poisson(photons * np.maximum(1 + 0.25 * field / field.std(), 0)))
    assert (detector.kind, detector.gain, detector.correlation) == ("counts", 1, 0)


def test_a_bright_camera_frame_is_not_textured_counts(camera, cells):
    frame = camera(600 + 100 * cells, gain=16)
    expected = 16 * (frame.mean() - 100)
    assert calibrate(frame).variance(frame.mean()) == pytest.approx(expected, rel=0.1)


@pytest.mark.filterwarnings("ignore")
def test_mildly_filtered_frames_restore_better_than_with_a_blur(camera, cells, grain):
    scene, share = (3 * (cells * grain + 8))[:128, :128], FILTERS["gaussian-0.62"]
    truth, errors = share(4 * scene + 10), []
    for _ in range(4):
        frame = np.rint(share(camera(scene, 4, 10, 12)))
        blurs = [ndimage.gaussian_filter(frame, sigma) for sigma in np.geomspace(0.5, 8, 12)]
        errors.append([np.mean((x - truth) ** 2) for x in (restore(frame, threads=1), *blurs)])
    ours, *theirs = np.mean(errors, axis=0)
    assert ours < min(theirs)


@pytest.mark.filterwarnings("ignore")
def test_a_smoothed_specimen_is_not_erased_as_noise(rng, grain):
    scene = 400 * grain[:128, :128]
    frame, truth = (
        ndimage.gaussian_filter(each, 1.5) for each in (1.0 * rng.poisson(scene), scene)
    )
    restored = restore(np.rint(frame), effort="fast", threads=1)
    assert np.mean((restored - truth) ** 2) < 1.5 * np.mean((frame - truth) ** 2)


@pytest.mark.parametrize("factor", [2, 3])
def test_blocks_of_shared_noise_vary_as_their_counts_say(rng, factor):
    counts = ndimage.gaussian_filter(rng.poisson(50, (240, 240)).astype("f4"), 0.7, mode="wrap")
    noise = counts - 50
    lags = tuple(float(np.mean(noise * np.roll(noise, n, 0)) / noise.var()) for n in (1, 2, 3))
    photons, shared = counts * 50 / noise.var(), Noise(0, lags, lags)
    blocks = bin_counts(Counts.of(photons), factor, shared).values
    assert blocks.var() == pytest.approx(blocks.mean(), rel=0.08)
    together = np.corrcoef(blocks[1:].ravel(), blocks[:-1].ravel())[0, 1]
    assert shared.binned(factor).correlation_y[0] == pytest.approx(together, abs=0.04)


def test_the_blotches_of_a_real_colour_camera_are_noise(data):
    frame, truth = (
        imread(data / "camera" / f"fmd_widefield_bpae_red_{kind}.png").astype(float)
        for kind in ("noisy", "truth")
    )
    sums = (frame - truth).reshape(32, 16, 32, 16).sum(axis=(1, 3))
    assert low_power(calibrate(frame), frame.mean()) == pytest.approx(sums.var() / 256, rel=0.3)


@pytest.mark.parametrize("strength", [2, 3])
def test_noise_that_outweighs_the_contrast_does_not_flatten_the_gain(rng, cells, strength):
    frames, truth = shared_noise(rng, np.stack([2 + 4 * cells[:128, :128]] * 16), strength)
    detector = calibrate(frames)
    for area in (truth == truth.min(), truth > 111):
        variance = np.var((frames - truth)[area])
        assert detector.variance(truth[area]).mean() == pytest.approx(variance, rel=0.15)
