"""The workflow through a real scheduler. `.ci/slurm start` sets one up."""

import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

from p4ip_lib.runs.lock import holder

# The shipped profile, but its pauses would suit hours of work.
SLURM = (
    *("--profile", "slurm", "--latency-wait", "3"),
    *("--slurm-init-seconds-before-status-checks", "1", "--seconds-between-status-checks", "1"),
)
# A prior that ends its process, as a crash in a library would.
CRASH = "import os\ndef denoise(image, sigma):\n    os.kill(os.getpid(), 11)\n"
QUICK = ("restore.method=anscombe", "binning.factor=1")


@pytest.fixture(autouse=True)
def private_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.fixture
def slurm(missing):
    """Only ever the tests' own Slurm, never a site's."""
    config = Path("/etc/slurm/slurm.conf")
    ours = config.exists() and "ClusterName=p4ip\n" in config.read_text()
    if not (ours and shutil.which("sbatch")):
        missing("the tests' Slurm is not running; `.ci/slurm start` starts it")


def submissions(facility):
    """Slurm's own description of each job of the latest run."""
    log = (facility.out / ".p4ip" / "snakemake.log").read_text()
    return [
        subprocess.check_output(["scontrol", "show", "job", number], text=True)
        for number in re.findall(r"SLURM jobid (\d+)", log)
    ]


def request(job):
    amount, unit = re.search(r"MinMemoryNode=(\d+)([MG])", job).groups()
    hours, minutes = re.search(r"TimeLimit=(\d+):(\d+)", job).groups()
    return np.array([int(amount) * (1024 if unit == "G" else 1), int(hours) * 60 + int(minutes)])


def queued():
    return subprocess.check_output(["squeue", "--noheader", "--format=%i %j"], text=True).split()


def test_small_datasets_share_a_job_and_a_submit_limit_only_slows_the_run(facility, slurm):
    name, small = "a 'b' $c.tif", [f"small/{number}.tif" for number in range(10)]
    facility.acquire(name, (2, 48, 56), "TYX")
    for each in small:
        facility.acquire(each, (24, 24))
    np.save(facility.raw / "bad.npy", np.full((32, 32), np.inf))
    facility.acquire("crash.tif", (24, 24))
    (facility.folder / "crash.py").write_text(CRASH)
    crash = "overrides=[{match: crash.tif, restore: {method: p4ip, priors: [crash:denoise]}}]"
    settings = (*QUICK, "tiles.size=32", "tiles.per_job=2", crash)
    # The limit is two jobs, and another of the user's leaves room for one.
    other = subprocess.check_output(["sbatch", "--parsable", "--hold", "--wrap=true"], text=True)
    try:
        facility.run(*settings, code=1, cores=None, extra=[*SLURM, "--retries", "0"])
    finally:
        subprocess.run(["scancel", other.strip()], check=True)

    failed = {"bad.npy": "failed", "crash.tif": "failed"}
    assert facility.statuses() == dict.fromkeys([name, *small], "restored") | failed
    assert "infinite" in facility.rows()["bad.npy"]["reason"]
    assert "killed in a crash" in facility.rows()["crash.tif"]["reason"]
    assert "AssocMaxSubmitJobLimit" in (facility.out / ".p4ip" / "snakemake.log").read_text()
    # The twelve small ones together; the other's preparation, two batches, and its finish.
    assert len(submissions(facility)) == 1 + 4

    on_slurm = {each: facility.restored(each) for each in (name, small[0])}
    facility.out = facility.folder / "local"
    facility.run(*QUICK, "tiles.size=32", "--only=a '*", f"--only={small[0]}", cores=2)
    for each, pixels in on_slurm.items():
        np.testing.assert_array_equal(pixels, facility.restored(each))


def test_after_scancel_a_hang_up_and_a_kill_the_next_run_gives_the_same_bits(facility, slurm):
    facility.acquire("a.tif")
    settings, held = facility.gated(), facility.folder / "held"
    with facility.held(*settings, cores=None, extra=SLURM) as run:
        saved, cancelled = facility.tiles(), held.read_text().strip()
        assert queued()[1].startswith("p4ip_")
        subprocess.run(["scancel", cancelled], check=True)
        facility.wait_for(lambda: run.poll() or held.read_text().strip() not in ("", cancelled))
        assert facility.tiles() == saved
        first, second = submissions(facility)
        assert "JobState=CANCELLED" in first
        np.testing.assert_array_equal(request(second), 2 * request(first))

        os.killpg(run.pid, signal.SIGHUP)
        assert run.wait(60) == 1
        facility.wait_for(lambda: not queued())
        assert facility.statuses() == {"a.tif": "waiting"}

    with facility.held(*settings, cores=None, extra=SLURM) as run:
        os.killpg(run.pid, signal.SIGKILL)
        facility.wait_for(lambda: holder(facility.out / ".p4ip" / "lock") is None)
        orphan = queued()[0]
        command = facility.command("restore.effort=fast", *settings, cores=None, extra=SLURM)
        with subprocess.Popen(command, cwd=facility.folder, stdout=subprocess.PIPE) as next_run:
            facility.wait_for(lambda: orphan not in queued())
            facility.release()
            assert b"Cancelled 1 Slurm job of an earlier run" in next_run.communicate()[0]
        assert next_run.returncode == 0

    on_slurm, facility.out = facility.restored("a.tif"), facility.folder / "local"
    facility.run(*settings)
    np.testing.assert_array_equal(on_slurm, facility.restored("a.tif"))


def test_a_job_that_is_preempted_refused_or_can_never_start_ends_with_that_reason(facility, slurm):
    facility.acquire("a.tif")
    settings, once = facility.gated(), [*SLURM, "--retries", "0"]
    # Naming a stage's rule gives each dataset a job of its own.
    own_job = [*once, "--set-resources", "tune:mem_mb=1500", "--resources", "runtime=8"]
    with facility.held(*settings, cores=None, extra=own_job) as run:
        urgent = ["--partition=urgent", "--exclusive", "--output=/dev/null", "--wrap=true"]
        subprocess.run(["sbatch", *urgent], check=True)
        assert run.wait(120) == 1
    assert "was preempted" in facility.rows()["a.tif"]["reason"]
    memory, minutes = request(*submissions(facility))
    assert memory == 1500 and minutes <= 8

    for partition, reason in (
        ("short", "could never start (PartitionTimeLimit)"),
        ("none", "Slurm refused its job: invalid partition"),
    ):
        there = [*once, "--default-resources", f"slurm_partition={partition}"]
        facility.run(*settings, code=1, cores=None, extra=there)
        assert reason in facility.rows()["a.tif"]["reason"]
    assert not queued()

    arrays = [*SLURM, "--slurm-array-jobs=all"]
    assert "Leave out --slurm-array-jobs" in facility.run(code=2, cores=None, extra=arrays)


@pytest.mark.long
def test_another_scheduler_needs_only_its_submit_command(facility, monkeypatch):
    facility.acquire("a.tif", (24, 24))
    submit = facility.folder / "submit"
    submit.write_text(
        '#!/bin/sh\ntest -e "$0.log" || { touch "$0.log"; echo the queue is closed; exit 3; }\n'
        'echo "$1 $2 $(grep -o -e "--cores [^ ]*" "$3")" >> "$0.log"\n'
        'sh "$3" > /dev/null 2>&1 &\necho $!\n'
    )
    submit.chmod(0o755)
    (facility.folder / "site").mkdir()
    (facility.folder / "site" / "config.yaml").write_text(
        "executor: cluster-generic\njobs: 2\nseconds-between-status-checks: 1\n"
        "cluster-generic-submit-cmd: ./submit {resources.mem_mb} {resources.runtime}\n"
    )
    monkeypatch.setenv("SNAKEMAKE_PROFILE", "site")
    facility.run(*QUICK, code=1, cores=None)
    assert re.search("submit command failed.*queue is closed", facility.rows()["a.tif"]["reason"])

    facility.run(*QUICK, cores=None)
    assert facility.statuses() == {"a.tif": "restored"}
    # The submitting machine's cores do not limit a job's.
    assert re.fullmatch(r"\d+ \d+ --cores '?all'?\n", submit.with_suffix(".log").read_text())


def test_a_dataset_split_into_parts_gets_the_bytes_of_one_core(facility, slurm, monkeypatch):
    facility.acquire("a.tif", (12, 4200))
    facility.run(*QUICK, "tiles.per_job=5")
    whole = facility.stored_bytes()
    shutil.rmtree(facility.out)

    facility.split_finely(monkeypatch, 0.04)
    facility.run(*QUICK, "tiles.per_job=5", cores=None, extra=SLURM)
    assert {"ingest-1", "ingest-2", "tune-1", "assemble-0", "assemble-1"} <= set(facility.jobs())
    assert len(submissions(facility)) == 12
    assert facility.stored_bytes() == whole
