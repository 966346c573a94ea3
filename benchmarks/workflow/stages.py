"""Each stage's cost, and from those what one dataset of 1 TB of 16-bit pixels takes."""

import tempfile
import time
from collections import Counter
from pathlib import Path

from benchmarks.workflow.runs import acquire, arguments, begun, do_job
from p4ip_lib.runs import worker
from p4ip_lib.runs.request import Request
from p4ip_lib.stages.splitting import CHECKSUM
from p4ip_lib.state.jobs import Job

_PIXELS = 1e12 / 2
_CORES = (16, 128, 1024)
_SAMPLING = ("calibrate", "tune", "report")
"""These read a bounded sample, so their cost is a dataset's and not a pixel's."""
_SPREAD, _SERIAL, _ONCE = "on all cores", "on one core", "once"

Seconds = Counter[tuple[str, str]]
"""By the name of the work, and how it grows."""


def kind_of(job: Job) -> tuple[str, str]:
    if job.stage in _SAMPLING:
        return job.stage, _ONCE
    if job.part and job.part.step == CHECKSUM:
        return "checksum", _SERIAL
    return (f"{job.stage}, last job", _SERIAL) if job.completes_stage else (job.stage, _SPREAD)


def timed_jobs(raw: Path, effort: str, assignments: list[str]) -> Seconds:
    """The wall time of each job, on one thread, when the stages are split as for many cores."""
    seconds: Seconds = Counter()
    plan, _ = begun(raw, raw.with_suffix(".out"), effort, assignments, Request(cores=4))
    (task,) = plan.tasks
    clean, worker.clean = worker.clean, lambda *_: None  # so that it is timed apart
    for job in plan.jobs[task.name]:
        start = time.perf_counter()
        do_job(task, job)
        seconds[kind_of(job)] += time.perf_counter() - start
    worker.clean, start = clean, time.perf_counter()
    clean(task.ledger, worker.temporary(task.settings))
    seconds["deleting the tiles", _SERIAL] = time.perf_counter() - start
    return seconds


def wall_seconds(seconds: Seconds, cores: int) -> float:
    """The checksum is taken while the other cores ingest. All else waits for what is before it."""
    cluster, spans = Request(cluster=True), Counter[str]()
    for (name, kind), spent in seconds.items():
        shortest = cluster.job_seconds if name == "restore_tiles" else cluster.part_seconds
        spans[name] = max(spent / cores, shortest) if kind == _SPREAD else spent
    return spans.total() - min(spans["checksum"], spans["ingest"])


def main() -> None:
    args = arguments(__doc__)
    frames, side = (512, 256) if args.small else (512, 512)
    with tempfile.TemporaryDirectory(dir=args.scratch) as name:
        # The first run does the imports. The second shows what a job costs whatever its size.
        _, least, measured = (
            timed_jobs(acquire(Path(name, f"{n}.tif"), *shape), args.effort, args.set)
            for n, shape in enumerate([(16, 32), (16, 32), (frames, side)])
        )
    pixels, large = frames * side**2, Seconds()
    print(f"{frames} frames of {side}², {args.effort}")
    for work, spent in measured.items():
        fixed = spent if work[1] == _ONCE else min(least[work], spent)
        large[work] = fixed + (spent - fixed) * _PIXELS / pixels
        rate = "" if work[1] == _ONCE else f"{(spent - fixed) / pixels * 1e9:9.2f} ns a pixel"
        print(f"  {work[0]:20}{work[1]:14}{spent:8.2f} s{rate}")
    serial = sum(spent for (_, kind), spent in large.items() if kind != _SPREAD)
    print(f"1 TB: {large.total() / 3600:.1f} core hours, of which {serial / 60:.0f} minutes serial")
    print(f"  serial share {serial / large.total():.2%} (target 1%)")
    for cores in _CORES:
        print(f"  {cores:5} cores {wall_seconds(large, cores) / 3600:6.2f} hours")


if __name__ == "__main__":
    main()
