"""What jobs ask a scheduler for, and what a local run may take."""

import os
import re
import shutil

import numpy as np
import pytest

from p4ip_lib.psf.models import gaussian_psf
from p4ip_lib.runs.plan import make_plan
from p4ip_lib.runs.quotas import cpu_quota, memory_quota_mb
from p4ip_lib.runs.request import Request
from p4ip_lib.runs.schedule import minutes_for
from p4ip_lib.settings import load_settings
from p4ip_lib.state.jobs import Job

GIB = 2**30


def plan_of(facility, request, *assignments):
    paths = {"input": str(facility.raw), "output": str(facility.out)}
    return make_plan(load_settings(None, assignments, values=paths), request)


def test_200_small_files_are_at_most_20_submissions(facility):
    facility.acquire("0.tif", (256, 256))
    for number in range(1, 200):
        shutil.copy(facility.raw / "0.tif", facility.raw / f"{number}.tif")
    plan = plan_of(facility, Request(cluster=True, bundles=True))
    bundles = {job.bundle for jobs in plan.jobs.values() for job in jobs}
    assert len(plan.jobs) == 200 and None not in bundles and 1 < len(bundles) <= 20


def test_time_follows_the_threads_doubles_on_a_retry_and_keeps_under_a_ceiling():
    half_an_hour = Job("tune", "tune", 8, 1000, 8 * 1800, None)
    assert 60 < minutes_for(half_an_hour, [], 1, None) < 150
    assert minutes_for(half_an_hour, [], 3, None) == 4 * minutes_for(half_an_hour, [], 1, None)
    assert minutes_for(half_an_hour, [], 3, 240) == 240

    group = [Job(str(n), str(n), 1, 1000, 0.1, "dataset") for n in range(6)]
    assert sum(minutes_for(job, group, 1, None) for job in group) < 10
    assert sum(minutes_for(job, group, 3, 15) for job in group) <= 15


@pytest.mark.parametrize(
    ("listing", "files"),
    [
        ("0::/", {"cpu.max": "250000 100000", "memory.max": GIB}),
        (
            "0::/job/step",
            {
                "job/step/cpu.max": "max 100000",
                "job/step/memory.max": "max",
                "job/cpu.max": "200000 100000",
                "job/memory.max": GIB,
            },
        ),
        (
            "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc",
            {
                "cpu/cpu.cfs_quota_us": 200000,
                "cpu/cpu.cfs_period_us": 100000,
                "memory/memory.limit_in_bytes": GIB,
            },
        ),
    ],
)
def test_quotas_are_read_from_either_version_of_cgroups(tmp_path, listing, files):
    assert cpu_quota(tmp_path, {}) is None
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": listing}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert (cpu_quota(tmp_path, {}), memory_quota_mb(tmp_path, {})) == (2, 1024)
    allocation = {"SLURM_CPUS_ON_NODE": "1", "SLURM_MEM_PER_CPU": "900"}
    assert (cpu_quota(tmp_path, allocation), memory_quota_mb(tmp_path, allocation)) == (1, 900)


def test_threads_are_given_up_until_a_job_fits_in_memory(facility):
    facility.acquire("a.tif")
    jobs = plan_of(facility, Request(cores=64, memory_mb=2000)).jobs["a.tif"]
    assert max(job.mem_mb for job in jobs) <= 2000
    assert max(job.threads for job in jobs) > 1


def test_a_run_keeps_within_its_allocation(facility):
    facility.acquire("a.tif", (24, 24))
    allocation = {"SLURM_CPUS_ON_NODE": "1", "SLURM_MEM_PER_NODE": "2000"}
    facility.run(cores=None, extra=["-j500", "--until", "ingest"], env=os.environ | allocation)
    log = (facility.out / ".p4ip" / "snakemake.log").read_text()
    assert "Provided cores: 1 " in log
    assert re.search(r"Provided resources: .*mem_mb=\D*1300", log)


def test_a_deconvolved_stacks_requests_count_the_halo_of_its_psf(facility):
    np.lib.format.open_memmap(facility.raw / "a.npy", "w+", np.uint8, (144, 672, 672))

    def tile_jobs(sigma):
        psf = (f"psf.sigma_px={sigma}", f"psf.sigma_z_px={0.75 * sigma}")
        plan = plan_of(facility, Request(cluster=True), "ingest.axes=ZYX", "tiles.per_job=1", *psf)
        return [job for job in plan.jobs["a.npy"] if job.tiles]

    compact, wide = tile_jobs(1), tile_jobs(16)
    assert sum(job.cpu_seconds for job in wide) > 4 * sum(job.cpu_seconds for job in compact)
    assert wide[0].mem_mb > 2 * compact[0].mem_mb


def test_a_measured_psf_is_read_to_plan_a_stacks_tiles(facility):
    np.lib.format.open_memmap(facility.raw / "a.npy", "w+", np.uint8, (100, 2048, 2048))

    def margins_and_tiles(sigma):
        np.save(facility.folder / "psf.npy", gaussian_psf(sigma, sigma))
        given = ("ingest.axes=ZYX", f"psf.file={facility.folder / 'psf.npy'}")
        (task,) = plan_of(facility, Request(cluster=True), *given).tasks
        return task.margins, len(task.grid)

    (compact, few), (wide, many) = margins_and_tiles(1.5), margins_and_tiles(12)
    assert max(compact) <= 6 and min(wide) > 30
    assert few < many
