"""What `restore` promises for movies."""

import numpy as np
import pytest
from scipy import ndimage

import p4ip_lib as p4ip
from p4ip_lib.methods.denoise.movie.activity import add_activity
from p4ip_lib.methods.denoise.movie.still import choose_still
from p4ip_lib.methods.options import Options
from p4ip_lib.photons.counts import Counts, Noise
from tools.movies import neurons, shaken, vesicles
from tools.specimens import specimen


def restore(counts, axes="TYX", **options):
    defaults = {"effort": "fast", "detector": p4ip.Detector(), "threads": 1}
    return p4ip.restore(counts, axes, **defaults | options)


def counted(rates):
    return np.random.default_rng(1).poisson(rates)


def tuned_still(scene):
    return choose_still([Counts.of(counted(scene)[None, None])], Noise(), Options(effort="fast"), 1)


def gain_db(restored, counts, rates):
    """Over the best of some blurs in time and space, away from the border."""
    sigmas = [(t, px, px) for t in (1, 3, 12) for px in (0.7, 1.4)]
    blurs = [ndimage.gaussian_filter(np.float32(counts), s, axes=(0, -2, -1)) for s in sigmas]
    ours, *theirs = (np.mean((x - rates)[..., 5:-5, 5:-5] ** 2) for x in (restored, *blurs))
    return 10 * np.log10(min(theirs) / ours)


@pytest.fixture(scope="module")
def cells():
    return neurons(np.random.default_rng(11), 96, 48, photons=2)


@pytest.fixture(scope="module")
def undisturbed(cells):
    return restore(counted(cells.rates))


def test_transients_keep_their_height_and_their_onset(cells, undisturbed):
    assert gain_db(undisturbed, counted(cells.rates), cells.rates) > 4.5
    assert 0.85 < cells.amplitude(undisturbed) < 1.05
    assert cells.early_rise(undisturbed) < 0.1


def test_a_starved_movie_of_cells_beats_a_blur():
    rates = neurons(np.random.default_rng(7), 32, 96, photons=0.06).rates
    counts = counted(rates)
    assert gain_db(restore(counts), counts, rates) > 1.2


def test_tuning_follows_the_size_of_cell_bodies():
    scene = neurons(np.random.default_rng(8), 1, 128, photons=2).rates[0]
    small, large = map(tuned_still, (scene, ndimage.zoom(scene, 2, order=1)))
    assert min(small.cell_share, large.cell_share) > 0.7
    assert small.cell_radius_px == pytest.approx(4.5, rel=0.3)
    assert large.cell_radius_px > 1.3 * small.cell_radius_px


def test_fibres_are_not_taken_for_cell_bodies():
    assert tuned_still(2 * specimen(1, 128)).cell_share == 0


@pytest.mark.parametrize("height", [0, 0.6])
def test_faint_activity_is_found_and_none_is_invented(height):
    still = neurons(np.random.default_rng(9), 1, 64, photons=0.05).rates[0]
    wave = height * np.sin(np.arange(48) / 4)[:, None, None]
    truth, deviation = wave * np.maximum(still - np.median(still), 0), np.sqrt(still)
    white = np.float32((counted(still + truth) - still) / deviation)
    found = np.zeros_like(white)
    add_activity(found, white, still, deviation, 1.0)
    allowed = 0.6 * np.mean(np.square(truth / deviation)) + 1e-4
    assert np.mean(np.square(found - truth / deviation)) < allowed


def test_a_shaking_movie_is_restored_where_it_was(cells):
    rates = shaken(cells.rates, np.random.default_rng(2).normal(0, 1.5, (96, 2)))
    counts = counted(rates)
    assert gain_db(restore(counts), counts, rates) > 9


def test_moving_vesicles_do_not_lose_by_low_rank():
    rates = vesicles(np.random.default_rng(3), 24, 64)
    counts = counted(rates)
    assert gain_db(restore(counts, effort="standard"), counts, rates) > 2.7


@pytest.mark.parametrize("mishap", ["blank", "missing", "stimulus", "focus", "bleaching"])
def test_a_mishap_leaves_the_frames_around_it_unharmed(cells, undisturbed, mishap):
    rates, around = cells.rates.copy(), [45, 46, 47, 49, 50, 51]
    if mishap == "blank":
        rates[48] = 0
    elif mishap == "stimulus":
        rates[48] += 10
    elif mishap == "focus":
        rates[48:] = ndimage.gaussian_filter(rates[48:], (0, 3, 3))
    elif mishap == "bleaching":
        rates *= np.exp((48 - np.arange(96)) / 50)[:, None, None]
    counts = np.float32(counted(rates))
    if mishap == "missing":
        counts[48] = np.nan
    restored = restore(counts)
    usual = np.mean((undisturbed - cells.rates)[around] ** 2)
    assert np.mean((restored - rates)[around] ** 2) < 1.6 * usual
    np.testing.assert_allclose(restored[around].sum((1, 2)), counts[around].sum((1, 2)), rtol=1e-4)
    if mishap != "missing":
        assert restored[48].mean() == pytest.approx(rates[48].mean(), rel=0.05)


def test_neither_windows_nor_tiles_nor_blocks_show():
    rates = neurons(np.random.default_rng(5), 340, 40).rates
    error = restore(counted(rates), tile_size=32) - rates
    quiet = np.median(np.abs(np.diff(error, axis=0)), axis=(1, 2))
    assert quiet[168:171].max() < np.quantile(quiet, 0.99)
    steps = np.median(np.abs(np.diff(error - error.mean(axis=0), axis=2)), axis=(0, 1))
    by_phase = steps[:32].reshape(-1, 8).mean(axis=0)
    assert by_phase.max() < 1.4 * by_phase.min()
    assert steps[31] < 1.5 * steps[24:39].mean()


def test_shaking_volumes_are_restored():
    rng = np.random.default_rng(6)
    volume = np.exp(8 * ndimage.gaussian_filter(rng.standard_normal((8, 32, 32)), (1.2, 2, 2)))
    rates = shaken(np.broadcast_to(volume, (16, *volume.shape)), rng.normal(0, 0.7, (16, 3)))
    counts = counted(rates)
    assert gain_db(restore(counts, "TZYX"), counts, rates) > 2


def test_m_p4ip_can_use_low_rank_as_a_prior(cells):
    rates = cells.rates[:32, :32, :32]
    counts = counted(rates)
    with_it, without = (
        np.mean((restore(counts, method="m-p4ip", priors=priors, iterations=8) - rates) ** 2)
        for priors in (["low-rank", "tv"], ["bm3d", "tv"])
    )
    assert with_it < 0.7 * without


def test_a_starved_movie_has_the_same_bits_whatever_the_threads():
    counts = counted(neurons(np.random.default_rng(7), 16, 96, photons=0.1).rates)
    one, two = (restore(counts, threads=n, tile_size=48) for n in (1, 2))
    np.testing.assert_array_equal(one, two)


@pytest.mark.parametrize("shape", [(8, 1, 1, 40), (8, 1, 3, 3), (9, 1, 33, 17), (8, 3, 20, 20)])
def test_small_starved_movies_with_holes_come_out_finite(shape):
    counts = np.float32(counted(np.full(shape, 0.1)))
    counts[..., :2] = counts[3] = np.nan
    restored = restore(counts, "TZYX", effort="standard")
    assert np.isfinite(restored).all() and restored.min() >= 0
