"""Generated acquisitions, and measured runs of the workflow on them."""

import argparse
import contextlib
import io
import json
import subprocess
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tifffile

from p4ip_lib.runs import lifecycle, worker
from p4ip_lib.runs.manifest import RunManifest
from p4ip_lib.runs.plan import Plan, make_plan
from p4ip_lib.runs.request import Request
from p4ip_lib.settings import load_settings
from p4ip_lib.state.atomic import read_json
from p4ip_lib.state.jobs import Job
from p4ip_lib.state.task import Task
from tools.specimens import specimen

P4IP = (sys.executable, "-m", "p4ip_lib")

# A process inherits its parent's peak memory, so a small one starts the command and measures it.
_MEASURE = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(json.dumps([time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss]))
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    """Of all processes."""
    peak_mib: float
    """Of the largest process."""


def arguments(description: str | None, parts: Sequence[str] = ()) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, nargs="?", help="unused: the images are generated")
    parser.add_argument("--small", action="store_true", help="a quick check, on small inputs")
    parser.add_argument("--effort", default="standard")
    parser.add_argument("--scratch", type=Path, help="a folder with room for the runs")
    if parts:
        parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    else:
        parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    return parser.parse_args()


def acquire(path: Path, frames: int, side: int, seed: int = 0) -> Path:
    """Write a time series of drifting specimens at about one photon a pixel, frame by frame."""
    rng, patch = np.random.default_rng(seed), specimen(seed % 6, min(side, 512))
    repeats = -(-side // len(patch))
    scene = np.tile(patch, (repeats, repeats))[:side, :side]

    def planes() -> Iterator[np.ndarray]:
        for frame in range(frames):
            yield rng.poisson(np.roll(scene, frame, axis=1)).astype(np.uint16)

    path.parent.mkdir(parents=True, exist_ok=True)
    shape, axes = (frames, side, side), {"axes": "TYX"}
    tifffile.imwrite(path, planes(), shape=shape, dtype="u2", bigtiff=True, ome=True, metadata=axes)
    return path


def measure(command: Sequence[object]) -> Cost:
    output = subprocess.check_output([sys.executable, "-c", _MEASURE, *map(str, command)])
    seconds, cpu_seconds, peak = json.loads(output)
    return Cost(seconds, cpu_seconds, peak / (2**20 if sys.platform == "darwin" else 2**10))


def run(raw: Path, out: Path, cores: int, effort: str, *extra: str) -> Cost:
    """`p4ip run`, as a user would start it."""
    setting = f"restore.effort={effort}"
    return measure([*P4IP, "run", raw, out, "--cores", cores, "--set", setting, "--", *extra])


def begun(
    raw: Path, out: Path, effort: str, assignments: Sequence[str], request: Request | None = None
) -> tuple[Plan, RunManifest]:
    """A run that has been planned and frozen, so that its jobs can be done without Snakemake."""
    values = {"input": str(raw), "output": str(out), "restore": {"effort": effort}}
    settings = load_settings(None, assignments, values=values)
    plan = make_plan(settings, request)
    return plan, lifecycle.begin(plan, settings, Path.cwd())


def do_job(task: Task, job: Job) -> None:
    """In this process, on one thread."""
    if worker.work([str(task.folder / f"{job.name}.done"), "1"]):
        sys.exit(f"{job.name} failed")
    if verdict := read_json(task.folder / "verdict.json"):
        sys.exit(verdict["reason"])


def run_jobs_here(raw: Path, out: Path, effort: str) -> None:
    """Do a whole run in this process."""
    plan, manifest = begun(raw, out, effort, ())
    for task in plan.tasks:
        for job in plan.jobs[task.name]:
            do_job(task, job)
    with contextlib.redirect_stdout(io.StringIO()):
        worker.work([str(manifest.folder / "summarize.done"), "1"])
