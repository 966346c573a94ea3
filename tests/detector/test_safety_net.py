"""Noise with no model is found, named and filtered out; light that looks like it is left alone."""

import warnings
from dataclasses import asdict, replace
from importlib.resources import files

import numpy as np
import pytest
from pydantic import TypeAdapter
from scipy import ndimage

import p4ip_lib as p4ip
from p4ip_lib.arrays import whole
from p4ip_lib.methods.options import Options
from p4ip_lib.methods.recipe import Recipe
from p4ip_lib.methods.safety_net import Fallback, SafetyNet
from p4ip_lib.photons.counts import Counts, Noise
from p4ip_lib.restoration import chain
from p4ip_lib.restoration.channel import Channel
from p4ip_lib.restoration.safety_net.doubt import is_too_quiet
from p4ip_lib.restoration.safety_net.fallback import choose_fallback, fallen_back
from p4ip_lib.restoration.safety_net.filtering import filtered
from p4ip_lib.restoration.safety_net.finding import find_safety_net
from p4ip_lib.restoration.safety_net.suspects import Survey, Suspect
from p4ip_lib.restoration.safety_net.traits import traits_of
from p4ip_lib.tiling import Grid
from tools import detector_faults as faults
from tools import unlisted_faults as unlisted

CAMERA = p4ip.Detector(faults.GAIN, faults.OFFSET, faults.READ_NOISE, safety_net=True)
NOISE = Noise(CAMERA.read_variance)


@pytest.fixture(scope="module")
def movie(cells):
    """Cells of a few photons that brighten and fade, 16 × 96 × 96."""
    waves = np.sin(np.add.outer(np.arange(16) / 4, np.linspace(0, 6, 96)))[:, None]
    return 1 + 6 * cells[::2, ::2] * (1 + 0.3 * waves)


def counts_of(stored):
    return Counts.of(CAMERA.to_photons(stored)[:, None])


def symptoms(stored, borrow="TZ"):
    net = find_safety_net([counts_of(stored)], NOISE, borrow)
    return set(net.symptoms if net else ())


def error(estimate, truth):
    return np.mean((estimate - truth) ** 2)


def best_blur(stored, truth):
    widths = [(t, s, s) for t in (0, 1, 2, 4) for s in (0.7, 1, 1.4, 2, 2.8)]
    return min(error(ndimage.gaussian_filter(stored, width), truth) for width in widths)


def with_and_without(stored, axes, **options):
    options |= {"effort": "fast", "threads": 1}
    with pytest.warns(UserWarning, match="does not fit the detector's model"):
        guarded = p4ip.restore(stored, axes, detector=CAMERA, **options)
    with warnings.catch_warnings(action="error"):
        off = replace(CAMERA, safety_net=False)
        return guarded, p4ip.restore(stored, axes, detector=off, **options)


@pytest.mark.parametrize(
    ("fault", "frames", "symptom"),
    [
        (faults.streaks, 1, "rows"),
        (unlisted.column_streaks, 1, "columns"),
        (unlisted.banding, 1, "row_bands"),
        (unlisted.interlace_gains, 16, "alternation"),
        (unlisted.salt_and_pepper, 1, "pixels"),
        (faults.blotches, 16, "slices"),
        (faults.running_average, 16, "rows"),
        (unlisted.gain_flicker, 16, "slices"),
    ],
    ids=lambda each: getattr(each, "__name__", None),
)
def test_a_fault_shows_its_symptom(rng, movie, fault, frames, symptom):
    assert symptom in symptoms(fault(rng, movie[:frames], 1.5)[0])


@pytest.mark.parametrize(
    ("fault", "axes", "frames"),
    [
        (faults.streaks, "TYX", 1),
        (unlisted.chirp, "TYX", 3),
        (unlisted.soft_rays, "ZYX", 6),
        (unlisted.noisy_frames, "TYX", 16),
    ],
    ids=lambda each: getattr(each, "__name__", None),
)
def test_a_fault_with_no_model_is_no_worse_than_a_blur(rng, movie, fault, axes, frames):
    stored, truth = fault(rng, movie[:frames], 1.5)
    guarded, unguarded = with_and_without(stored, axes)
    assert error(guarded, truth) < best_blur(stored, truth) < error(unguarded, truth)


def test_a_deconvolution_does_not_sharpen_streaks(rng, movie):
    psf = ndimage.gaussian_filter(np.pad([[1.0]], 5), 1.2)
    stored, _ = faults.streaks(rng, ndimage.convolve(movie[0], psf)[None], 1.5)
    truth = CAMERA.to_stored(movie[:1])
    guarded, unguarded = with_and_without(stored, "TYX", psf=psf)
    limit = best_blur(stored, truth) * 10**0.03
    assert error(guarded, truth) < limit < error(unguarded, truth) / 2


@pytest.mark.parametrize("photons", [0.1, 3, 300, 3000])
def test_light_that_changes_with_every_frame_is_no_fault(rng, cells, photons):
    scene = cells[::2, ::2]
    shaking = np.stack([np.roll(scene, rng.integers(-3, 4, 2), (0, 1)) for _ in range(8)])
    blinking = ndimage.gaussian_filter(100.0 * (rng.random(shaking.shape) < 0.002), (0, 1.3, 1.3))
    for light in (shaking, blinking + scene, scene * rng.uniform(0.5, 1.5, (8, 1, 1))):
        assert not symptoms(faults.plain(rng, photons * (light + 0.3))[0])


@pytest.mark.parametrize(("frames", "photons"), [(1, 3), (1, 100), (4, 10)])
def test_real_stripes_and_sharp_spots_are_no_fault(rng, cells, frames, photons):
    y, x = np.mgrid[:96, :96]
    waves = (np.sin(1.9 * y), np.sin(x / 1.3), np.sin(0.6 * x + 0.4 * y), np.sign(y % 8 - 3.5))
    scenes = [1 + 0.6 * wave for wave in (*waves, rng.uniform(-1, 1, 96)[y])]
    scenes.append(1 + ndimage.gaussian_filter(30.0 * (rng.random(y.shape) < 0.005), 0.7))
    for scene in scenes:
        for light in (1, 0.2 + 2 * cells[::2, ::2]):
            assert not symptoms(faults.plain(rng, np.stack([photons * light * scene] * frames))[0])


@pytest.mark.parametrize("peak", [10, 100, 1000])
def test_bars_thinner_than_a_pixel_are_no_fault(rng, peak):
    bars = np.zeros((16, 64, 64))
    for row in range(12, 52, 5):
        bars[4 + row % 7, row, 10:50] = 1
    scene = ndimage.gaussian_filter(bars, (1.2, 0.3, 1)) + ndimage.gaussian_filter(bars, 4)
    scene *= peak / scene.max()
    camera = CAMERA.to_photons(faults.plain(rng, scene)[0])
    for photons, noise in ((rng.poisson(scene), Noise()), (camera, NOISE)):
        assert find_safety_net([Counts.of(1.0 * photons[None])], noise, "TZ") is None


def test_dark_frames_are_filled_in_but_a_lone_spot_may_go_out(rng, movie):
    stored, truth = unlisted.dark_frames(rng, movie, 2.0)
    guarded, unguarded = with_and_without(stored, "TYX")
    assert error(guarded, truth) < best_blur(stored, truth) / 2 < error(unguarded, truth) / 2
    spot = np.zeros(movie.shape)
    spot[np.arange(16) != 7, 40, 40] = 3000
    assert not symptoms(faults.plain(rng, 1 + ndimage.gaussian_filter(spot, (0, 2, 2)))[0])


def test_only_a_counter_that_misses_photons_is_too_quiet(rng, movie):
    rates = movie[:, None] / 16
    assert is_too_quiet([Counts.of(1.0 * (rng.poisson(rates) > 0))], Noise())
    for scale in (0.05, 1, 100):
        assert not is_too_quiet([Counts.of(1.0 * rng.poisson(scale * rates))], Noise())


def test_binary_counts_are_no_worse_than_a_blur(rng, movie):
    stored, truth = unlisted.binary_counts(rng, movie, 3.0)
    restored = p4ip.restore(stored, "TYX", detector=p4ip.calibrate(stored), effort="fast")
    assert error(restored, truth) < best_blur(stored, truth)


def test_the_noise_of_smoothed_frames_is_found(rng, movie):
    stored, truth = faults.plain(rng, movie)
    stored = np.rint(truth + 4 * ndimage.gaussian_filter(stored - truth, (0, 2.2, 2.2)))
    assert p4ip.calibrate(stored).kind == "processed"
    with pytest.warns(UserWarning) as caught:
        restored = p4ip.restore(stored, "TYX", effort="fast")
    assert any("new in each frame" in str(each.message) for each in caught)
    assert error(restored, truth) < error(stored, truth) / 2


def test_planes_are_compared_only_where_they_may_borrow(rng, movie):
    stored, _ = faults.baseline_flicker(rng, movie, 2.0)
    assert symptoms(stored) == {"slices"}
    assert not symptoms(stored, borrow="ZC")


@pytest.mark.parametrize("shape", [(1, 24, 24), (2, 31, 150), (5, 40, 33), (3, 8, 64)])
def test_filtering_keeps_holes_and_the_sum_of_any_shape(rng, shape):
    stored, _ = faults.streaks(rng, np.full(shape, 5.0), 1.0)
    stored[:, 5:12, 5:12] = np.nan
    counts = counts_of(stored)
    net = SafetyNet(("slices", "rows", "fine_waves", "pixels"), "T")
    result = filtered(counts, NOISE, net)
    assert np.array_equal(counts.values, counts_of(stored).values)
    assert not result.values[counts.exposure == 0].any()
    assert result.values.sum() == pytest.approx(counts.values.sum(), rel=0.01)


def test_a_stored_recipe_keeps_its_net_and_is_not_scored(rng, movie):
    stack = faults.streaks(rng, movie[:1], 1.5)[0][:, None, None]
    (tuning,) = chain.tune(stack, [Channel(CAMERA)], Options.of(effort="fast"))
    assert tuning.recipe.safety_net and tuning.scores is None
    assert TypeAdapter(Recipe).validate_python(asdict(tuning.recipe)) == tuning.recipe


@pytest.mark.parametrize("depth", ["T", "Z"])
def test_a_result_is_mixed_with_a_blur_as_far_as_that_predicts_held_out_slices(rng, movie, depth):
    axis = 1 if depth == "T" else 0
    truth = np.expand_dims(movie.mean(axis=0) + 0 * movie, axis)
    stored, _ = faults.blotches(rng, truth.squeeze(axis), 2.0)
    counts, net = (
        Counts.of(np.expand_dims(CAMERA.to_photons(stored), axis)),
        SafetyNet(("slices",), depth),
    )

    def fallback(result):
        return choose_fallback([counts], net, lambda _, kept: result.take(kept, 1 - axis))

    assert (fallback(truth) or Fallback(0, 0, 0)).share < 0.25
    for result in (counts.values, np.full_like(truth, truth.mean())):
        mixed = fallen_back(result, counts, replace(net, fallback=fallback(result)), 1)
        assert error(mixed, truth) < error(result, truth) / 10


def test_a_stored_fallback_is_applied_in_every_tile(rng, movie):
    stored, truth = unlisted.chirp(rng, movie, 3.0)
    stack, options = stored[:, None, None], Options.of(effort="fast")
    channels = [Channel(p4ip.calibrate(stored))]
    (tuning,) = chain.tune(stack, channels, options, score=False)
    recipe = TypeAdapter(Recipe).validate_python(asdict(tuning.recipe))
    assert recipe == tuning.recipe and recipe.safety_net.fallback
    bare = replace(recipe, safety_net=replace(recipe.safety_net, fallback=None))
    grid = Grid.plan(stack.shape, 64, spans_time=True)
    mixed, alone = (
        chain.restore_box(chain.Restoration(stack, channels, [each], grid), 0, whole(grid.shape))
        for each in (recipe, bare)
    )
    assert error(mixed[:, 0], truth) < min(best_blur(stored, truth), error(alone[:, 0], truth))


def test_the_verdict_s_weights_are_those_of_its_traits(rng, movie):
    survey = Survey([counts_of(faults.streaks(rng, movie[:1], 2.0)[0])[:, 0]], NOISE)
    traits = traits_of(Suspect(survey, "rows", survey.suspects["rows"]), False)
    table = files("p4ip_lib.restoration").joinpath("fitted", "safety_net.tsv").read_text()
    assert table.splitlines()[0].split()[2:-1] == list(traits)


def test_sharpening_is_undone_by_what_it_did_to_the_noise(rng, movie):
    stored, _ = unlisted.sharpening(np.random.default_rng(0), movie, 1.0)
    original, _ = faults.plain(np.random.default_rng(0), movie)
    detector = p4ip.calibrate(stored)
    counts, noise = Counts.of(detector.to_photons(stored)[:, None]), Channel(detector).noise
    net = find_safety_net([counts], noise, "T")
    assert net.symptoms == ("sharpening",) and "sharpening filter" in net.notice
    undone = detector.to_stored(filtered(counts, noise, net).values[:, 0])
    assert error(undone, original) < error(stored, original) / 10
