"""A config means the same however it is spelt or saved, and a mistake in it is named."""

import dataclasses
import json
from pathlib import Path

import pytest

from p4ip_lib.errors import InputError
from p4ip_lib.methods.options import Options, PriorChoice
from p4ip_lib.methods.recipe import AdmmRun, Blend, Recipe
from p4ip_lib.settings import Settings, load_settings
from p4ip_lib.solver.admm import Schedule
from p4ip_lib.tiling import DEFAULT_TILE_SIZE

CONFIG = """\
# Für das Kellermikroskop
binning:
  factor: 3
restore:
  effort: fast
  lambda0: 1e-2
export:
  zarr_version: 0.5
  ome_tiff: yes
channels:
  µ-Actin:
    detector: {gain: 2.5}
"""
RUN = AdmmRun(Schedule(1.5, 2e-5, 1.024, 30), (PriorChoice("bm3d"),))
RECIPE = Recipe("auto", 3, (RUN,), blend=Blend(weights={"blur 1.5": -1e-7}, guide=0))


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def from_text(text, encoding="utf-8", assignments=()):
    Path("p4ip.yaml").write_bytes(text.encode(encoding))
    return load_settings(Path("p4ip.yaml"), assignments)


def from_line(*assignments):
    return load_settings(None, assignments)


def test_the_defaults_are_the_library_s():
    assert from_line().options() == Options()
    assert from_line().tiles.size == DEFAULT_TILE_SIZE


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(("newline", "indent"), [("\n", "  "), ("\r\n", "\t"), ("\r", "\xa0 ")])
def test_any_editor_s_file_is_read(encoding, newline, indent):
    settings = from_text(CONFIG.replace("\n", newline).replace("  ", indent), encoding)
    assert settings.options() == Options(binning=3, effort="fast", lambda0=0.01)
    assert (settings.export.zarr_version, settings.export.ome_tiff) == ("0.5", True)
    assert settings.channels["µ-Actin"].detector.gain == 2.5


@pytest.mark.parametrize("text", ["", "# nothing yet\n", "restore:\ninput:\noutput:\n"])
def test_an_empty_config_gives_the_defaults(text):
    assert from_text(text) == from_line()


def test_the_command_line_and_snakemake_give_the_same_as_a_file():
    typed = from_line(
        *("binning.factor=3", "Restore.Effort= FAST", "restore.lambda0=0,01"),
        *("export={zarr-version: 0.5, ome_tiff: 1}", "channels.µ-Actin.detector.gain=2.5"),
    )
    values = {
        "binning.factor": 3,
        "restore": {"effort": "fast", "lambda0": "1e-2"},
        "export": {"zarr_version": 0.5, "ome_tiff": "True"},
        "channels": {"µ-Actin": {"detector": {"gain": "2.5"}}},
    }
    assert typed == load_settings(values=values) == from_text(CONFIG)


def test_the_command_line_wins_and_can_restore_a_default():
    changes = ["binning.factor=", "restore.lambda0=auto", "restore.borrow.z=off"]
    assert from_text(CONFIG, assignments=changes).options() == Options(effort="fast", borrow="TC")


@pytest.mark.parametrize(
    ("typed", "weight"),
    [("BM3D, lab.nets:Denoise", 1), ("[bm3d, {name: 'lab.nets:Denoise', weight: 0.5}]", 0.5)],
)
def test_priors_take_names_and_weights(typed, weight):
    priors = from_line(f"restore.priors={typed}").options().priors
    assert priors == (PriorChoice("bm3d"), PriorChoice("lab.nets:Denoise", weight))


@pytest.mark.parametrize(
    ("typo", "meant"),
    [
        ("restore.efort", "restore.effort"),
        ("bining.factor", "binning.factor"),
        ("effort", "restore.effort"),
        ("psf.boundary", "restore.boundary"),
        ("ouput", "output"),
        ("ingest.settle", "ingest.settle_seconds"),
        ("channels.1.detector.gian", "channels.1.detector.gain"),
        ("channels.1.gain", "channels.1.detector.gain"),
    ],
)
def test_a_misspelt_key_is_named_with_the_nearest(typo, meant):
    with pytest.raises(InputError) as error:
        from_text(f"{typo}: 1")
    assert str(error.value) == f"p4ip.yaml: {typo} is not a setting. Did you mean {meant}?"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("restore: {effort: quick}", "restore.effort is 'quick', but should be 'fast', 'standard'"),
        ("binning: {factor: 0}", "binning.factor is 0, but should be 'auto', or be greater than 0"),
        ("binning: {factor: 2.5}", "binning.factor is 2.5, but"),
        ("binning: 3", "binning is '3', but should hold keys, such as binning.factor"),
        ("tiles: {size: yes}", "tiles.size is 'yes', but should be an integer"),
        ("detector: {gain: nan}", "detector.gain is 'nan'"),
        ("detector:\n  gain: 1,024", "could mean 1.024 or 1024"),
        ("detector: {dead_time_ns: 20}", "needs detector.dwell_time_us"),
        ("psf: {model: gaussian}", "needs its width in psf.sigma_px"),
        ("psf: {model: beads}", "needs psf.file"),
        ("psf: {model: auto}", "psf.model is 'auto', but"),
        ("psf: {file: gone.tif}", r"psf.file is .*gone.tif, which does not exist"),
        ("psf: {file: p4ip.yaml, sigma_px: 2}", "Choose one with psf.model"),
        ("restore: {priors: [bm4d]}", "should name bm3d, "),
        ("restore: {priors: [{name: tv, weight: 0}]}", "weights greater than 0"),
        ("ingest: {axes: TTYX}", "each once"),
        ("ingest: {lifetime_gate_ns: [5, 2]}", "should stop after it starts"),
        ("overrides: [{restore: {effort: fast}}]", "overrides.1.match is missing"),
        ("overrides: [{match: a, output: b}]", "output holds for a whole run"),
        ("tiles: {size: 64}\ntiles: {per_job: 2}", "line 2 .* tiles is given twice"),
        ('input: "C:\\Users"', "single quotes"),
        ("restore:\n  effort: fast\n method: auto", "line 3 is not valid YAML"),
        ("- input", "key: value"),
        ("input: !!python/object/apply:os.getcwd []", "not valid YAML"),
    ],
)
def test_a_bad_value_is_named(text, message):
    with pytest.raises(InputError, match=message):
        from_text(text)


def test_a_number_with_one_possible_meaning_is_taken():
    settings = from_line("tiles.size=1,024", "psf.refractive_index=1,515", "detector.gain=1.024")
    assert (settings.tiles.size, settings.psf.refractive_index) == (1024, 1.515)
    assert settings.detector.gain == 1.024


def test_names_that_look_like_other_things_stay_text(tmp_path):
    settings = from_text("output: 2026_01_010\nchannels: {no: {}, 1.50: {}}")
    assert settings.output == tmp_path / "2026_01_010"
    assert list(settings.channels) == ["no", "1.50"]


def test_paths_start_from_where_they_were_written(tmp_path):
    for name in ("lab/psf.tif", "psf.tif", "dark.tif", "lab/dark.tif", "flats/flat.tif"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).touch()
    config = Path("lab/p4ip.yaml")
    config.write_text("input: gone\noutput: out\npsf.file: psf.tif\ndetector.flat: flats\\flat.tif")
    settings = load_settings(config, ["detector.dark=dark.tif", "input=flats"])
    assert (settings.output, settings.input) == (tmp_path / "lab/out", tmp_path / "flats")
    assert settings.psf.file == tmp_path / "lab/psf.tif"
    assert settings.detector.dark == tmp_path / "dark.tif"
    assert settings.detector.flat == tmp_path / "flats/flat.tif"


@pytest.mark.parametrize("command", ["mail -s 'a, b; c' staff", "[ -d x ] && wall", ("wall", "-n")])
def test_a_notify_command_is_kept_as_typed(command):
    assert load_settings(values={"notify.command": command}).notify.command == command


def test_settings_survive_being_frozen_for_a_run():
    values = {
        "psf.sigma_px": 2,
        "channels.2.psf.model": "none",
        "overrides": [{"match": "a", "tiles.size": 64}],
        "restore.recipes": [dataclasses.asdict(RECIPE)],
    }
    settings = load_settings(values=values)
    frozen = settings.model_dump_json()
    for thawed in (Settings.model_validate_json(frozen), from_text(frozen)):
        assert thawed == settings
        assert [channel.psf.kind for channel in thawed.per_channel("ab")] == ["gaussian", "none"]
    assert json.loads(frozen)["overrides"] == [{"tiles": {"size": 64}, "match": "a"}]


def test_a_channel_is_found_by_name_or_number_and_inherits_the_rest():
    settings = from_line(
        *("psf.model=widefield", "detector.offset=100", "channels.dapi.psf.sigma_px=2"),
        *("channels.2.detector.gain=3", "channels.Cy5.5.detector.gain=4", "channels.0.psf={}"),
    )
    names = ["DAPI", "GFP", "Cy5.5"]
    found = [(c.psf.kind, c.detector.gain, c.detector.offset) for c in settings.per_channel(names)]
    assert found == [("gaussian", None, 100), ("widefield", 3, 100), ("widefield", 4, 100)]
    (notice,) = settings.unused_channels(names)
    assert "channels.0 were not used" in notice


def test_a_number_that_is_also_another_channel_s_name_is_refused():
    settings = from_line("channels.1.detector.gain=3")
    assert settings.per_channel(["1", "2"])[0].detector.gain == 3
    with pytest.raises(InputError, match=r"channels\.1 could mean"):
        settings.per_channel(["0", "1"])


def test_a_recipe_with_some_of_its_traits_is_refused():
    recipe = dataclasses.asdict(Recipe("auto", 1, (), blend=Blend(traits=(0.5, 1.0))))
    with pytest.raises(InputError, match="four traits, or none"):
        from_text(json.dumps({"restore": {"recipes": [recipe]}}))


def test_a_recipe_is_reused_exactly_and_never_overrules_a_wish():
    recipes = (RECIPE, Recipe("auto", 3, (), blend=Blend()))
    text = json.dumps({"restore": {"recipes": list(map(dataclasses.asdict, recipes))}})
    assert from_text(text, assignments=["binning.factor=3"]).recipes(2) == recipes
    with pytest.raises(InputError, match=r"already settles restore\.effort"):
        from_text(text, assignments=["restore.effort=thorough"]).recipes(2)
    with pytest.raises(InputError, match="holds 2 recipes, but the dataset has 3"):
        from_text(text).recipes(3)
    with pytest.raises(InputError, match=r"already settles binning\.factor"):
        from_text(text, assignments=["binning.factor=2"]).recipes(2)
