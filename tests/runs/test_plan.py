"""Planning, from headers alone."""

import inspect
import os
import re
import shutil
import subprocess
import sys
import time
import tracemalloc

import numpy as np
import pytest

from p4ip_lib import Detector
from p4ip_lib.errors import InputError
from p4ip_lib.restoration import chain
from p4ip_lib.runs.plan import make_plan
from p4ip_lib.runs.request import Request
from p4ip_lib.settings import load_settings
from p4ip_lib.stages import STAGES, runner
from p4ip_lib.stages.costs import BASE_MB
from p4ip_lib.stages.tune import tune_stack

CLUSTER = Request(cluster=True)


def plan_of(facility, *assignments, request=None):
    paths = {"input": str(facility.raw), "output": str(facility.out)}
    return make_plan(load_settings(None, assignments, values=paths), request)


def sparse_plane(path, side):
    np.lib.format.open_memmap(path, "w+", np.uint8, (side, side))


def test_a_dataset_that_does_not_fit_on_the_disk_holds_up_no_other(facility):
    side = int((shutil.disk_usage(facility.raw).free / 4) ** 0.5)
    sparse_plane(facility.raw / "huge.npy", min(side, 1_000_000))
    facility.acquire("small.tif")
    plan = plan_of(facility)

    assert [task.name for task in plan.tasks] == ["small.tif"]
    assert plan.entries[0].status == "failed"
    assert "disk space" in plan.entries[0].reason
    assert not facility.out.exists()


def test_on_a_cluster_a_small_dataset_is_one_submission_and_a_large_one_many(facility):
    sparse_plane(facility.raw / "large.npy", 20_000)
    facility.acquire("small.tif", (1024, 1024))
    plan = plan_of(facility, "restore.effort=thorough", request=CLUSTER)

    assert {job.group for job in plan.jobs["small.tif"]} == {"dataset"}
    batches = [job for job in plan.jobs["large.npy"] if job.stage == "restore_tiles"]
    assert len(batches) > 1
    assert {job.group for job in batches} == {None}
    assert [tile for job in batches for tile in job.tiles] == list(range(len(plan.tasks[0].grid)))


def test_requests_follow_the_tile_size(facility):
    sparse_plane(facility.raw / "a.npy", 4096)

    def first_batch(size):
        plan = plan_of(facility, f"tiles.size={size}", "tiles.per_job=1", request=CLUSTER)
        return next(job for job in plan.jobs["a.npy"] if job.tiles)

    small, large = first_batch(512), first_batch(4096)
    assert large.mem_mb > 2 * small.mem_mb
    assert large.cpu_seconds == pytest.approx(64 * small.cpu_seconds)


def test_an_output_inside_the_input_is_fine_but_results_are_never_input(facility):
    facility.acquire("a.tif")
    facility.acquire("results/restored/earlier.tif")
    facility.out = facility.raw / "results"
    assert [entry.dataset for entry in plan_of(facility).entries] == ["a.tif"]

    for results in (facility.out, facility.out / "restored"):
        facility.raw = results
        with pytest.raises(InputError, match="another output folder"):
            plan_of(facility)


def test_a_young_file_waits_even_if_it_is_not_yet_valid(facility, monkeypatch):
    facility.acquire("old.tif")
    time.sleep(0.3)
    (facility.raw / "young.tif").write_bytes(b"II*\0")
    facility.acquire("robocopy.tif")  # which dates a file 1980 for as long as it is filling it
    os.utime(facility.raw / "robocopy.tif", (315_532_800,) * 2)
    now = time.time()
    monkeypatch.setattr(time, "time", lambda: now)
    entries = plan_of(facility, "ingest.settle_seconds=0.29").entries
    assert [entry.status for entry in entries] == ["ready", "waiting", "waiting"]


@pytest.mark.parametrize(
    ("shape", "axes", "settings"),
    [((10, 200, 200), "TYX", ()), ((8, 64, 64), "ZYX", ("psf.sigma_px=3", "psf.sigma_z_px=2"))],
)
def test_the_memory_requested_for_a_tile_holds_it(facility, shape, axes, settings):
    counts = facility.acquire("a.tif", shape, axes)
    plan = plan_of(facility, "restore.effort=fast", *settings, request=CLUSTER)
    (job,) = (job for job in plan.jobs["a.tif"] if job.tiles)
    task = plan.tasks[0]
    stack = counts.reshape(task.header.shape)
    channels, _, (tuning,) = tune_stack(task.settings, stack, task.header, [Detector()])
    tracemalloc.start()
    try:
        chain.restore_tile(chain.Restoration(stack, channels, [tuning.recipe], task.grid), 0, 0)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0 < peak / 1e6 < job.mem_mb - BASE_MB


def test_every_stage_has_a_module_and_a_rule_that_names_its_settings(checkout):
    for number, (name, stage) in enumerate(STAGES.items()):
        assert list(inspect.signature(runner(name)).parameters) == ["task", "job"]
        assert set(stage.needs) <= set(list(STAGES)[:number])
        rule = (checkout / "workflow" / "rules" / f"{name}.smk").read_text()
        assert set(re.findall(r'p4ip\.\w+\("(\w+)"', rule)) == {name}
        assert set(stage.reads) <= set(re.search(r"Config: (.*)", rule)[1].split(", "))


def test_planning_imports_nothing_that_only_jobs_need(facility):
    facility.acquire("movie.tif", (40, 32, 32), "TYX")
    code = (
        "import sys; from p4ip_lib.runs.plan import make_plan;"
        "from p4ip_lib.settings import load_settings;"
        "paths = dict(input=sys.argv[1], output=sys.argv[2]);"
        "assert make_plan(load_settings(None, values=paths)).tasks; print(*sys.modules)"
    )
    command = [sys.executable, "-c", code, facility.raw, facility.out]
    loaded = subprocess.check_output(command, text=True).split()
    assert not {"scipy.fft", "scipy.ndimage", "zarr", "xarray", "jinja2"} & set(loaded)
