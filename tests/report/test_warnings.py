"""Each warning fires when it should, and stays quiet when it should not."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from p4ip_lib.methods.recipe import Recipe, Tuning
from p4ip_lib.methods.safety_net import Fallback, SafetyNet
from p4ip_lib.photons.held_out import Scores
from p4ip_lib.report.findings import findings

STRUCTURE, NOISE = "Structure in the residual", "Noise does not fit"
ROWS, COLUMNS = np.indices((160, 160))
STRIPES = 1 + np.sin(ROWS / 2.5) * np.sin(COLUMNS / 30) ** 2


@pytest.fixture
def rng():
    return np.random.default_rng(3)


@pytest.fixture
def titles(content_of):
    def of(*images, **options):
        return [each.title for each in findings(content_of(*images, **options)) if each.title]

    return of


@pytest.mark.parametrize("level", [0.01, 0.5, 20, 2000])
def test_a_perfect_result_leaves_pure_noise_and_no_warning(rng, content_of, level):
    content = content_of(rng.poisson(level * STRIPES), level * STRIPES)
    fit = content.channels[0].views.fit
    assert fit.variance_ratio == pytest.approx(1, abs=0.1)
    assert (0.9 if level > 0.1 else 0) < fit.structure < 1.1
    assert findings(content) == []


def test_the_safety_net_says_what_it_did(rng, content_of):
    content = content_of(rng.poisson(3 * STRIPES), 3 * STRIPES)
    (channel,) = content.channels
    net = SafetyNet(("rows", "dark_frames"), "T", Fallback(0.6, 1.4, 8))
    recipe = replace(channel.tuning.recipe, safety_net=net)
    channel = replace(channel, tuning=Tuning(recipe, None))
    (found,) = (each for each in findings(replace(content, channels=[channel])) if each.title)
    assert found.title == NOISE
    assert "new in each row" in found.text and "gone dark were filled in" in found.text
    assert "(σ = 1.4 pixels and 8 frames) was mixed in at 60%" in found.text


def test_lost_detail_is_structure(rng, titles):
    assert titles(rng.poisson(3 * STRIPES), ndimage.gaussian_filter(3 * STRIPES, 4)) == [STRUCTURE]


def test_one_lost_spot_is_structure(rng, titles):
    spot = 60 * np.exp(-((ROWS - 80) ** 2 + (COLUMNS - 70) ** 2) / 4)
    assert titles(rng.poisson(5 + spot), np.full(spot.shape, 5.0)) == [STRUCTURE]


def test_shared_noise_is_not_structure(rng, titles):
    scene = 5 + COLUMNS / 4
    assert titles(ndimage.gaussian_filter(rng.poisson(scene) * 1.0, 0.8), scene) == []


def test_camera_noise_in_the_dark_is_not_structure(rng, titles):
    scene = np.maximum(COLUMNS - 100, 0) / 2
    assert (
        titles(2.3 * rng.poisson(scene) + rng.normal(100, 3, scene.shape), 2.3 * scene + 100) == []
    )


@pytest.mark.parametrize("depth", [1, 12])
def test_a_deconvolved_result_is_blurred_again_before_it_is_judged(rng, titles, depth):
    scene = 5 + 3000 * (rng.random((depth, 96, 96)) < 0.004)
    point = np.zeros((min(depth, 7), 14, 15))
    point[len(point) // 2, 7, 7] = 1
    psf = ndimage.gaussian_filter(point, (1, 1.2, 1.6)) + 0.3 * np.roll(point, 1, axis=(0, 2))
    psf /= psf.sum()
    raw = rng.poisson(ndimage.convolve(scene * 1.0, psf, mode="nearest"))
    given = {"known": {"kind": "counts"}}
    assert titles(raw, scene, psf=psf.squeeze(), **given) == []
    assert titles(raw, scene, **given) in ([STRUCTURE], [NOISE])
    assert titles(raw, scene, psf=np.roll(psf, 2, axis=1).squeeze(), **given) in (
        [STRUCTURE],
        [NOISE],
    )


@pytest.mark.parametrize(("gain", "expected"), [(4, []), (1, [NOISE]), (16, [NOISE])])
def test_a_wrong_gain_is_noise_that_does_not_fit(rng, titles, gain, expected):
    known = {"gain": gain, "offset": 0, "read_noise": 0}
    assert titles(4 * rng.poisson(9 * STRIPES), 36 * STRIPES, known=known) == expected


def test_rare_outliers_are_noise_that_does_not_fit(rng, titles):
    raw = rng.poisson(100, STRIPES.shape) + 70 * (rng.random(STRIPES.shape) < 0.02)
    assert titles(raw, np.full(raw.shape, raw.mean()), known={"kind": "counts"}) == [NOISE]


@pytest.mark.parametrize(("limit", "expected"), [(4095, []), (255, ["Saturation"])])
def test_saturation(rng, titles, limit, expected):
    scene = 20 + 500.0 * ((ROWS < 10) & (COLUMNS < 10))
    assert titles(np.minimum(rng.poisson(scene), limit), np.minimum(scene, limit)) == expected


def test_dead_time_unless_it_was_corrected(rng, titles):
    counted = 1 + COLUMNS / 4
    lost = 1 - (1 - 0.01 * counted) ** 2
    trials = np.rint(counted / lost).astype(int)
    raw, counted = rng.binomial(trials, lost), trials * lost
    assert titles(raw, counted) == ["Dead time"]
    assert titles(raw, counted / (1 - 0.01 * counted), known={"dead_time": 0.01}) == []


def test_processed_input(rng, titles):
    smooth = ndimage.gaussian_filter(rng.poisson(9 + COLUMNS / 9) * 1.0, 2.5)
    assert titles(smooth, smooth) == ["Not raw data"]


@pytest.mark.parametrize(
    ("restored", "doubt", "warned"),
    [(0.8, 0.02, False), (1.05, 0.1, False), (1.0, 0.0, True), (1.3, 0.05, True)],
)
def test_no_gain_over_a_blur_must_be_beyond_doubt(rng, titles, restored, doubt, warned):
    tuning = Tuning(Recipe("auto", 1, ()), Scores(5, 1.0, restored, 2.0, 0.1, doubt))
    found = titles(rng.poisson(5 * STRIPES), 5 * STRIPES, tuning=tuning)
    assert found == ["No gain over a blur"] * warned


@pytest.mark.parametrize(("scale", "expected"), [(0.99, []), (0.93, ["Intensity changed"])])
def test_lost_light(rng, titles, scale, expected):
    assert titles(rng.poisson(STRIPES), scale * STRIPES) == expected


def test_a_warning_names_only_the_channels_that_it_is_about(rng, content_of):
    scene = np.stack([STRIPES, STRIPES])[None, :, None]
    restored = scene * np.reshape([1, 0.9], (2, 1, 1, 1))
    (finding,) = findings(content_of(rng.poisson(scene), restored, names=["DAPI", "GFP"]))
    assert finding.text.startswith("GFP: ")


def test_a_few_pixels_that_noise_saturated_are_only_a_note(rng, content_of):
    scene = np.full((256, 256), 5.0) + 2 * np.linspace(0, 1, 256)
    raw = np.minimum(np.rint(17 * rng.poisson(scene) + rng.normal(5, 3, scene.shape)), 255)
    found = findings(content_of(raw, 17 * scene + 5))
    assert [each.title for each in found if "saturated at 255" in each.text] == [""]


@pytest.mark.parametrize("notices", [(), ("The settings name a channel GPF, which is not here.",)])
def test_an_unused_setting(rng, content_of, notices):
    content = replace(content_of(rng.poisson(5 * STRIPES), 5 * STRIPES), setting_notices=notices)
    found = [(each.title, each.text) for each in findings(content)]
    assert found == [("Unused setting", text) for text in notices]
