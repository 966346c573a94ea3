"""What a dataset's page holds, for ordinary and for awkward datasets."""

import base64
import json
import re
import zlib

import numpy as np
import pytest
from PIL import Image

from p4ip_lib.io.store import open_store
from p4ip_lib.methods.options import PriorChoice
from p4ip_lib.methods.recipe import AdmmRun, Blend, Recipe, Tuning
from p4ip_lib.photons.held_out import Scores
from p4ip_lib.report.methods import methods
from p4ip_lib.report.page import write_page
from p4ip_lib.report.viewer import with_clips
from p4ip_lib.solver.admm import Progress, Schedule


def pictures(folder, layer):
    """The first channel's values in each of the viewer's clips, with axes T, Z, Y, X."""
    text = (folder / "index.html").read_text(encoding="utf-8")
    found = []
    for clip in json.loads(re.search(r'id="clips">(.*?)</script>', text)[1])["clips"]:
        packed = clip["layers"][layer][0]
        low, high = np.frombuffer(zlib.decompress(base64.b64decode(packed["text"])), "u1").reshape(
            2, -1
        )
        numbers = np.cumsum(low + 256 * high.astype(int)) % 2**16
        found.append((packed["low"] + packed["step"] * numbers).reshape(clip["shape"]))
    return found


def test_the_viewer_holds_counts_exactly_and_the_result_closely(content_of, tmp_path):
    raw = np.random.default_rng(0).poisson(np.linspace(1, 30, 90), (60, 90))
    write_page(tmp_path, content_of(raw, raw / 7))
    (before,), (after,) = pictures(tmp_path, "raw"), pictures(tmp_path, "restored")
    np.testing.assert_array_equal(before[0, 0], raw)
    np.testing.assert_allclose(after[0, 0], raw / 7, atol=1e-3)


def test_the_page_of_a_long_noisy_movie_stays_under_20_mb(content_of, tmp_path):
    raw = np.random.default_rng(0).integers(1, 60_000, (10_000, 1, 1, 20, 20), np.uint16)
    content = content_of(raw, raw / 3, known={"gain": 1, "offset": 0, "read_noise": 1})
    stores = {name: open_store(tmp_path / "1.ome.zarr") for name in ("raw", "restored", "error")}
    write_page(tmp_path, with_clips(content, stores))
    assert (tmp_path / "index.html").stat().st_size < 20e6
    spread, consecutive = pictures(tmp_path, "restored")
    assert min(len(spread), len(consecutive)) > 1000


def test_a_large_plane_is_shrunk_and_its_crop_finds_the_specimen(content_of, tmp_path):
    scene = np.zeros((1700, 2100), np.float32)
    scene[1500:1530, 300:330] = 20
    content = content_of(np.random.default_rng(0).poisson(scene).astype("u1"), scene)
    write_page(tmp_path, content)
    whole, crop = pictures(tmp_path, "restored")
    assert whole.shape == (1, 1, 850, 1050)
    assert (crop.shape, np.count_nonzero(crop)) == ((1, 1, 384, 384), 900)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("level", [0, 3, np.nan])
@pytest.mark.parametrize("shape", [(1, 1), (5, 3), (1, 4096), (900, 2), (300, 1, 4, 9, 9)])
def test_any_shape_and_even_no_light_makes_a_page(content_of, tmp_path, shape, level):
    raw = np.random.default_rng(0).poisson(np.nan_to_num(level), shape) + 0 * level
    record = write_page(tmp_path, content_of(raw, np.full(shape, np.nan_to_num(level))))
    json.dumps(record, allow_nan=False)
    empty = level == 0 and raw.size > 1
    assert ["seems empty" in text for text in record["warnings"]] == [True] * empty
    assert pictures(tmp_path, "raw")[0].size == raw.size
    with Image.open(tmp_path / "thumbnail.webp") as thumbnail:
        assert max(thumbnail.size) <= 144


def test_a_spectral_stack_shows_some_channels_and_warns_of_all(content_of, tmp_path):
    raw = np.random.default_rng(0).poisson(9, (1, 40, 1, 24, 24))
    restored = np.full(raw.shape, 9.0)
    restored[:, 0] = 6
    record = write_page(tmp_path, content_of(raw, restored))
    assert "16 of 40 channels are shown" in (tmp_path / "index.html").read_text(encoding="utf-8")
    assert [text[:10] for text in record["warnings"]] == ["Channel 0:"]


@pytest.mark.parametrize(
    ("restored", "shown"), [(0.5, "+10.0 dB"), (-0.01, "≥ +17.0 dB"), (5.0, "+0.0 dB")]
)
def test_an_error_too_small_to_measure_gives_a_bound(content_of, tmp_path, restored, shown):
    history = tuple(Progress(0.1 / n, 0.3 / n**2, 0) for n in range(1, 6))
    tuning = Tuning(Recipe("auto", 1, ()), Scores(5, 1, restored, 2, 0.05, 0.05), history)
    write_page(tmp_path, content_of(np.ones((9, 9)), np.ones((9, 9)), tuning=tuning))
    text = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert shown in text
    assert "Relative size against iteration" in text


def run(*priors):
    return (AdmmRun(Schedule(1, 1, 1, 3), tuple(map(PriorChoice, priors))),)


@pytest.mark.parametrize(
    ("recipe", "authors"),
    [
        (Recipe("auto", 1, (), blend=Blend(mix={"guess": 1})), []),
        (Recipe("auto", 1, (), blend=Blend(mix={"guess": 1, "direct": 1})), ["Dabov"]),
        (Recipe("auto", 1, run("bm3d"), blend=Blend(mix={"admm": 1})), ["Dabov", "Rond"]),
        (Recipe("m-p4ip", 3, run("dictionary", "tv")), ["Rond", "Sulam", "Rudin"]),
        (Recipe("anscombe", 1, run("bm3d")), ["Mäkitalo", "Dabov"]),
    ],
)
def test_the_methods_cite_what_was_used_and_nothing_else(content_of, recipe, authors):
    image = np.ones((9, 9))
    paragraph, references = methods(content_of(image, image, tuning=Tuning(recipe, None)))
    assert [reference.split()[0] for reference in references] == ["Mölder", *authors]
    numbers = list(dict.fromkeys(re.findall(r"\[(\d+)\]", paragraph)))
    assert numbers == [str(n + 1) for n in range(len(references))]
    assert ("3 × 3 blocks" in paragraph) == (recipe.binning == 3)
