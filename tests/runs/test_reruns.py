"""A run does only what is new or changed, and no stale result passes for a current one."""

import shutil

import numpy as np
import pytest

from p4ip_lib.runs.plan import make_plan
from p4ip_lib.runs.request import Request
from p4ip_lib.settings import load_settings

FROM_TILES = ["restore_tiles", "assemble", "report"]


def pending(facility, *assignments, redo=None):
    paths = {"input": str(facility.raw), "output": str(facility.out)}
    settings = load_settings(None, ["restore.effort=fast", *assignments], values=paths)
    jobs = make_plan(settings, Request(redo=redo)).jobs.get("a.tif", [])
    return list(dict.fromkeys(job.stage for job in jobs))


@pytest.mark.parametrize("keep_raw", [True, False])
@pytest.mark.long
def test_a_change_reruns_the_first_stage_that_reads_it_and_those_after(facility, keep_raw):
    facility.acquire("a.tif")
    kept = f"ingest.keep_raw={keep_raw}"
    facility.run(kept)
    assert (facility.out / "raw" / "a.tif.ome.zarr").exists() == keep_raw
    remade = [] if keep_raw else ["ingest"]

    unread = ("ingest.settle_seconds=9999", "tiles.per_job=3", "notify.command=true")
    assert pending(facility, kept, *unread) == []
    assert pending(facility, "ingest.keep_raw=true") == remade
    assert pending(facility, kept, "export.ome_tiff=true") == ["export"]
    assert pending(facility, kept, "export.units=photons") == [*remade, *FROM_TILES]
    assert pending(facility, kept, "binning.factor=2") == [*remade, "tune", "bin", *FROM_TILES]
    assert pending(facility, kept, redo="tune") == [*remade, "tune", *FROM_TILES]
    assert pending(facility, kept, "detector.gain=1") == [*remade, "calibrate", "tune", *FROM_TILES]
    assert pending(facility, kept, "ingest.pixel_size_um=1")[:2] == ["ingest", "calibrate"]

    facility.run(kept, "tiles.size=32")
    assert facility.stages() == {*remade, *FROM_TILES}
    shutil.rmtree(facility.out / "report")
    assert pending(facility, kept, "tiles.size=32") == [*remade, "report"]


@pytest.mark.long
def test_forcing_a_rule_and_changing_a_psf_file_reach_finished_datasets(facility):
    facility.acquire("a.tif")
    psf = facility.folder / "psf.npy"
    np.save(psf, np.pad(np.outer([1.0, 2, 1], [1, 2, 1]), 3))
    facility.run(f"psf.file={psf}")
    first = facility.restored("a.tif")

    facility.run(f"psf.file={psf}", extra=["--forcerun", "restore_tiles"])
    assert facility.stages() == set(FROM_TILES)
    np.testing.assert_array_equal(facility.restored("a.tif"), first)

    np.save(psf, np.pad(np.ones((3, 3)), 4))
    assert pending(facility, f"psf.file={psf}") == ["tune", *FROM_TILES]


@pytest.mark.long
def test_a_result_is_set_aside_while_it_does_not_hold(facility):
    facility.acquire("a.tif")
    facility.acquire("b.tif")
    facility.run()
    first = facility.restored("a.tif")

    facility.run("detector.dead_time_ns=5", "channels.1.detector.gain=1", code=1)
    assert set(facility.statuses().values()) == {"failed"}
    assert not list(facility.out.glob("restored/*"))

    (facility.raw / "b.tif").write_bytes(b"")
    facility.run(code=1)
    assert facility.statuses() == {"a.tif": "restored", "b.tif": "failed"}
    assert "restore_tiles" not in facility.stages()
    np.testing.assert_array_equal(facility.restored("a.tif"), first)
    assert [path.name for path in facility.out.glob("*/b.tif.*")] == ["b.tif.ome.zarr"]
    assert (facility.out / "outdated" / "b.tif.ome.zarr").exists()

    facility.acquire("b.tif", seed=1)
    facility.run()
    assert not np.array_equal(facility.restored("b.tif"), first)
    assert not list(facility.out.glob("outdated/*"))


@pytest.mark.long
def test_a_result_outlives_its_source_even_when_a_new_file_takes_the_name(facility):
    facility.acquire("Image1.tif")
    facility.run()
    first, row = facility.restored("Image1.tif"), facility.rows()["Image1.tif"]

    (facility.raw / "Image1.tif").unlink()
    facility.run("tiles.size=32", "ingest.keep_raw=false")
    assert facility.rows()["Image1.tif"] | {"reason": ""} == row
    assert "no longer in the input" in facility.rows()["Image1.tif"]["reason"]
    assert (facility.out / "raw" / "Image1.tif.ome.zarr").exists()
    np.testing.assert_array_equal(facility.restored("Image1.tif"), first)

    facility.acquire("Image1.tif", seed=1)
    facility.run()
    assert not np.array_equal(facility.restored("Image1.tif"), first)
    (earlier,) = facility.out.glob("outdated/*")
    kept = facility.store(earlier.name.removesuffix(".ome.zarr"), "outdated")
    np.testing.assert_array_equal(kept["0"], first)
