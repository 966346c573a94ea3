"""A large dataset's stages are split into parts, which changes no byte of what they publish."""

import os
import shutil
import signal

import numpy as np
import pytest
import tifffile

from p4ip_lib.io.store_layout import Layout
from p4ip_lib.runs import worker
from p4ip_lib.runs.lifecycle import begin
from p4ip_lib.runs.lock import holder
from p4ip_lib.runs.plan import make_plan
from p4ip_lib.runs.request import Request
from p4ip_lib.settings import load_settings

QUICK = ("restore.effort=fast", "restore.method=anscombe", "binning.factor=1")
STRIP = (2, 12, 8300)
"""Ten blocks, and two further steps for the coarse levels."""


@pytest.fixture
def tiny_parts(monkeypatch):
    monkeypatch.setattr(Request, "part_seconds", 1e-6)


def planned(facility, *assignments, request=Request(cores=2)):  # noqa: B008
    paths = {"input": str(facility.raw), "output": str(facility.out)}
    settings = load_settings(None, [*QUICK, *assignments], values=paths)
    plan = make_plan(settings, request, check_space=False)
    return plan, settings, {job.name: job for job in plan.jobs[plan.tasks[0].name]}


def run_latest_first(facility, *assignments, cores=2, before=lambda job, folder: None):
    """Do the jobs in the least usual order that their dependencies allow, and return them."""
    plan, settings, jobs = planned(facility, *assignments, request=Request(cores=cores))
    manifest, done = begin(plan, settings, facility.folder), set()
    while ready := [j for j in jobs.values() if j.name not in done and done.issuperset(j.after)]:
        before(ready[-1], plan.tasks[0].folder)
        assert worker.work([str(plan.tasks[0].folder / f"{ready[-1].name}.done"), "1"]) == 0
        done.add(ready[-1].name)
    worker.work([str(manifest.folder / "summarize.done"), "1"])
    return jobs


def steps(jobs, stage):
    return {job.part.step for job in jobs.values() if job.part and job.stage == stage}


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_parts_write_the_same_bytes_as_one_job(facility, tiny_parts, version):
    facility.acquire("a.tif", STRIP, "CYX")
    settings = (f"export.zarr_version={version}", "export.error_map=true", "binning.factor=2")
    jobs = run_latest_first(facility, *settings)
    split, row = facility.stored_bytes(), facility.rows()["a.tif"]
    shutil.rmtree(facility.out)

    assert not any(job.part for job in run_latest_first(facility, *settings, cores=1).values())
    assert steps(jobs, "ingest") == {-1, 0, 2, 4}
    assert steps(jobs, "assemble") == steps(jobs, "error_map") == {0, 2, 4}
    assert steps(jobs, "bin") == {0, 2}
    assert {path.parts[0] for path in split} == {"raw", "restored", "error"}
    assert split == facility.stored_bytes()
    assert row == facility.rows()["a.tif"]


def test_registration_in_parts_finds_the_same_shifts(facility, tiny_parts):
    rng = np.random.default_rng(0)
    scene = np.kron(rng.random((10, 10)) ** 3, np.ones((4, 4))) * 20
    frames = [np.roll(scene, shift, (0, 1)) for shift in rng.integers(-2, 3, (520, 2))]
    tifffile.imwrite(
        facility.raw / "a.ome.tif", rng.poisson(frames).astype("u1"), metadata={"axes": "TYX"}
    )
    tables = []
    for cores in (2, 1):
        plan, settings, jobs = planned(facility, request=Request(cores=cores, redo="ingest"))
        begin(plan, settings, facility.folder)
        for name in list(jobs)[: list(jobs).index("tune")]:
            assert worker.work([str(plan.tasks[0].folder / f"{name}.done"), "1"]) == 0
        assert ("register-1" in jobs) == (cores == 2)
        tables.append(np.loadtxt(facility.out / "motion" / "a.ome.tif.tsv", skiprows=1))
    assert tables[0][:, 1:].std() > 1
    np.testing.assert_array_equal(*tables)


def test_tuning_in_parts_gives_the_same_recipes_and_scores(facility, tiny_parts):
    counts = facility.acquire("a.tif", (2, 48, 56), "CYX")
    counts[1, 4:] = 0  # too few photons to be scored
    tifffile.imwrite(facility.raw / "a.tif", counts, imagej=True, metadata={"axes": "CYX"})
    records = []
    for cores in (2, 1):
        request = Request(cores=cores, redo="ingest")
        plan, settings, jobs = planned(facility, "restore.method=auto", request=request)
        begin(plan, settings, facility.folder)
        for name in list(jobs)[: list(jobs).index("tune") + 1]:
            assert worker.work([str(plan.tasks[0].folder / f"{name}.done"), "1"]) == 0
        assert ("tune-3" in jobs) == (cores == 2)
        records.append(plan.tasks[0].ledger.read("tune"))
    assert [tuning["scores"] is None for tuning in records[0]["tunings"]] == [False, True]
    assert records[0] == records[1]


def test_the_last_job_makes_up_for_parts_whose_work_is_lost(facility, tiny_parts):
    counts = facility.acquire("a.tif", STRIP, "CYX")

    def lose(job, folder):
        if job.name == "ingest":
            shutil.rmtree(next(folder.glob(".*.partial")))
        if job.name == "assemble":
            assert not list(facility.out.glob("restored/*"))

    run_latest_first(facility, before=lose)
    np.testing.assert_array_equal(facility.store("a.tif", "raw")["0"][0, :, 0], counts)
    assert facility.statuses() == {"a.tif": "restored"}


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_parts_sync_all_that_they_write_and_the_last_job_only_the_rest(
    facility, tiny_parts, monkeypatch, version
):
    facility.acquire("a.tif", (12, 4200))
    synced, by_last_job, fsync = [], [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda fd: (fsync(fd), synced.append(os.fstat(fd).st_ino)))
    plan, settings, jobs = planned(facility, f"export.zarr_version={version}")
    begin(plan, settings, facility.folder)
    for name in list(jobs)[: list(jobs).index("ingest") + 1]:
        before = len(synced)
        assert worker.work([str(plan.tasks[0].folder / f"{name}.done"), "1"]) == 0
        by_last_job = synced[before:]

    store = facility.out / "raw" / "a.tif.ome.zarr"
    assert {path.stat().st_ino for path in (store, *store.rglob("*"))} <= set(synced)
    chunks = {path.stat().st_ino for path in (store / "0").rglob("[0-9]") if path.is_file()}
    assert chunks and chunks.isdisjoint(by_last_job)


def test_binned_counts_in_parts_are_synced_though_their_version_is_not_the_result_s(
    facility, tiny_parts, monkeypatch
):
    facility.acquire("a.tif", (12, 4200))
    synced, fsync = set(), os.fsync
    plan, settings, jobs = planned(facility, "binning.factor=2", "export.zarr_version=0.4")
    begin(plan, settings, facility.folder)
    for name in list(jobs)[: list(jobs).index("bin") + 1]:
        if name == "bin-0":
            monkeypatch.setattr(
                os, "fsync", lambda fd: (fsync(fd), synced.add(os.fstat(fd).st_ino))
            )
        assert worker.work([str(plan.tasks[0].folder / f"{name}.done"), "1"]) == 0

    store = plan.tasks[0].ledger.arrays("bin")
    assert (store / "1" / "image" / "zarr.json").exists()
    assert {path.stat().st_ino for path in store.rglob("*")} <= synced


def test_a_source_that_changes_between_two_parts_waits_and_leaves_nothing(facility, tiny_parts):
    facility.acquire("a.tif", STRIP, "CYX")
    os.utime(facility.raw / "a.tif", (0, 0))

    def overwrite(job, folder):
        if job.name == "ingest-3":
            facility.acquire("a.tif", STRIP, "CYX", seed=1)
            os.utime(facility.raw / "a.tif", (0, 0))

    run_latest_first(facility, before=overwrite)
    assert facility.statuses() == {"a.tif": "waiting"}
    assert not list(facility.out.rglob("*.ome.zarr"))


def test_a_huge_plane_fills_a_cluster_from_end_to_end(facility):
    np.lib.format.open_memmap(facility.raw / "a.npy", "w+", np.uint16, (200_000, 200_000))
    _, _, jobs = planned(facility, request=Request(cluster=True))
    layout = Layout((1, 1, 1, 200_000, 200_000))

    for stage in ("ingest", "assemble"):
        parts = [job.part for job in jobs.values() if job.part and job.stage == stage]
        owned = [n for part in parts if part.step == 0 for n in part.of(layout.block_count(0))]
        assert owned == list(range(layout.block_count(0)))
        assert len(parts) > 10
        assert {job.group for job in jobs.values() if job.part} == {None}
    assert jobs["ingest"].group == jobs["tune"].group != jobs["assemble"].group
    assert len(jobs["assemble-0"].after) < sum(bool(job.tiles) for job in jobs.values()) / 4


@pytest.mark.parametrize("request_", [Request(cores=64), Request(cluster=True)])
def test_a_small_dataset_s_stores_are_never_split(facility, request_):
    facility.acquire("a.tif", (3, 1024, 1024), "CYX")
    jobs = planned(facility, request=request_)[2].values()
    assert {job.stage for job in jobs if job.part} <= (set() if request_.cluster else {"tune"})


def test_a_source_that_must_be_unpacked_in_order_is_ingested_by_one_job(facility, tiny_parts):
    import imagecodecs

    (facility.raw / "a.png").write_bytes(imagecodecs.png_encode(np.ones(STRIP[1:], "u1")))
    jobs = planned(facility)[2]
    assert not steps(jobs, "ingest")
    assert steps(jobs, "assemble")


@pytest.mark.long
def test_a_run_killed_among_its_parts_shows_no_result_and_later_gives_the_same_bytes(
    facility, monkeypatch
):
    facility.acquire("a.tif", STRIP, "CYX")
    facility.run(*QUICK)
    whole = facility.stored_bytes()
    shutil.rmtree(facility.out)

    facility.split_finely(monkeypatch, 0.03)
    with facility.held(*QUICK, cores=2) as run:
        os.killpg(run.pid, signal.SIGKILL)
        facility.wait_for(lambda: holder(facility.out / ".p4ip" / "lock") is None)
    assert "ingest-1" in facility.jobs()
    assert not list(facility.out.glob("restored/*"))

    facility.run(*QUICK, cores=2)
    assert "assemble-1" in facility.jobs()
    assert facility.stored_bytes() == whole
    assert not list(facility.out.rglob("*.partial"))
