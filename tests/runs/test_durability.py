"""What the ledger calls done is on disk, and stays done. These do a run's jobs in this process."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from p4ip_lib.cli import main
from p4ip_lib.errors import InputError
from p4ip_lib.runs import worker
from p4ip_lib.runs.lifecycle import begin, publish
from p4ip_lib.runs.lock import locked
from p4ip_lib.runs.plan import make_plan
from p4ip_lib.runs.request import Request
from p4ip_lib.settings import load_settings
from p4ip_lib.stages import ingest

QUICK = ("restore.effort=fast", "restore.method=anscombe", "binning.factor=1")


def start(facility, *assignments, only=()):
    paths = {"input": str(facility.raw), "output": str(facility.out)}
    settings = load_settings(None, [*QUICK, *assignments], values=paths)
    plan = make_plan(settings, Request(only=only))
    publish(begin(plan, settings, facility.folder))
    return plan


def do(plan, task, jobs=slice(None)):
    for job in plan.jobs[task.name][jobs]:
        assert worker.work([str(task.folder / f"{job.name}.done"), "1"]) == 0


def run(facility, *assignments, only=()):
    """Return the names of the datasets that had work."""
    plan = start(facility, *assignments, only=only)
    for task in plan.tasks:
        do(plan, task)
    if not plan.idle():
        assert worker.work([str(plan.paths.runs / plan.run / "summarize.done"), "1"]) == 0
    return list(plan.jobs)


def test_every_file_and_name_of_a_product_is_synced_before_its_record(facility, monkeypatch):
    facility.acquire("lab/a.tif")
    synced, fsync = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda fd: (fsync(fd), synced.append(os.fstat(fd).st_ino)))
    run(facility)

    for stage, folder in (("ingest", "raw"), ("assemble", "restored")):
        (record,) = facility.out.glob(f".p4ip/datasets/*/{stage}-*.json")
        place = len(synced) - synced[::-1].index(record.stat().st_ino)
        store = facility.out / folder
        for path in (facility.out, store, *store.rglob("*")):
            assert path.stat().st_ino in synced[:place], path
        assert record.parent.stat().st_ino in synced[place:]


def test_a_result_that_has_lost_a_part_is_redone(facility):
    facility.acquire("a.tif")
    run(facility)
    first, store = facility.restored("a.tif"), facility.out / "restored" / "a.tif.ome.zarr"
    (chunk,) = (path for path in (store / "0").rglob("[0-9]") if path.is_file())
    for damage in (lambda: shutil.rmtree(store / "0"), chunk.unlink):
        damage()
        assert run(facility) == ["a.tif"]
        np.testing.assert_array_equal(facility.restored("a.tif"), first)
    assert run(facility) == []


def test_a_move_that_rounds_times_redoes_nothing_but_a_change_does(facility):
    facility.acquire("a.tif")
    dark = facility.folder / "dark.npy"
    np.save(dark, np.zeros((4, 48, 56), "u2"))

    def date(nanoseconds, *paths):
        for path in paths:
            os.utime(path, ns=(1_700_000_000 * 10**9 + nanoseconds,) * 2)

    date(1_123_456_789, facility.raw / "a.tif", dark)
    assert run(facility, f"detector.dark={dark}") == ["a.tif"]
    facility.raw = Path(shutil.move(facility.raw, facility.folder / "archive"))
    for rounded in (1_123_456_700, 1_123_457_000, 10**9, 2 * 10**9, 0):
        date(rounded, facility.raw / "a.tif", dark)
        assert run(facility, f"detector.dark={dark}") == []
        assert facility.statuses() == {"a.tif": "restored"}
    date(1_123_456_801, facility.raw / "a.tif")
    assert list(start(facility, f"detector.dark={dark}").jobs) == ["a.tif"]


def test_a_file_that_is_filled_while_it_is_read_waits_though_its_mtime_stands(
    facility, monkeypatch
):
    facility.acquire("a.tif")
    path, read = facility.raw / "a.tif", ingest.run
    os.utime(path, (0, 0))

    def read_during_a_copy(task, job):
        record = read(task, job)
        facility.acquire("a.tif", seed=1)
        os.utime(path, (0, 0))
        return record

    monkeypatch.setattr(ingest, "run", read_during_a_copy)
    run(facility)
    assert facility.statuses() == {"a.tif": "waiting"}


def test_only_leaves_the_other_datasets_as_they_are(facility):
    for name in ("a.tif", "day [2]/b.tif", "c.tif"):
        facility.acquire(name, (24, 24))
    (facility.raw / "empty.tif").touch()
    assert run(facility, only=("A", "day [2]")) == ["a.tif", "day [2]/b.tif"]
    assert facility.statuses()["c.tif"] == "waiting"

    before, row = facility.published(), facility.rows()["a.tif"]
    facility.acquire("a.tif", seed=1)
    assert run(facility, "export.units=photons", only=("b.t*",)) == ["day [2]/b.tif"]
    assert facility.rows()["a.tif"] == row
    assert {p: t for p, t in before.items() if "a.tif" in str(p)}.items() <= (
        facility.published().items()
    )
    assert list(start(facility, "export.units=photons").jobs) == ["a.tif", "c.tif"]
    with pytest.raises(InputError, match="No dataset or source matches d"):
        start(facility, only=("d",))


def test_status_tells_restored_from_in_work_and_queued_during_a_run(facility, capsys):
    for name in "abc":
        facility.acquire(f"{name}.tif", (24, 24))
    plan = start(facility)
    do(plan, plan.tasks[0])
    do(plan, plan.tasks[1], slice(1))
    with locked(plan.paths.lock):
        assert main(["status", str(facility.out)]) == 0
    said = capsys.readouterr().out
    assert "1 restored, 1 in work, 1 queued" in said
    assert "b.tif: at calibrate" in said
    main(["status", str(facility.out)])
    assert "2 waiting, 1 restored" in capsys.readouterr().out
