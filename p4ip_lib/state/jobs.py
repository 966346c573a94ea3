"""One Snakemake job as plain data. Every cluster job reads this, so it imports nothing heavy."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from p4ip_lib.state.atomic import read_json

COMMAND = (sys.executable, "-P", "-m", "p4ip_lib.runs")
"""Does a job. With the interpreter's full path, no environment has to be activated."""


@dataclass(frozen=True)
class Part:
    """Number `index` of `count` equal parts of one step of a stage; see `stages.splitting`."""

    step: int
    index: int
    count: int

    def of(self, pieces: int) -> range:
        return range(pieces * self.index // self.count, pieces * (self.index + 1) // self.count)


@dataclass(frozen=True)
class Job:
    """A stage of one dataset, a batch of its tiles, or a part of a stage that has been split."""

    name: str
    """The stage, and the number of any batch or part: `restore_tiles-3`."""
    stage: str
    threads: int
    mem_mb: int
    cpu_seconds: float
    group: str | None
    """Jobs of one dataset that share a group are one submission to a cluster."""
    tiles: Sequence[int] = ()
    bundle: int | None = None
    """Small datasets that share this number are one job of rule `bundle`, on a cluster."""
    after: Sequence[str] = ()
    """The jobs that it waits for."""
    part: Part | None = None

    @property
    def completes_stage(self) -> bool:
        """Only such a job leaves a record in the ledger."""
        return not (self.tiles or self.part)


def load_jobs(folder: Path) -> dict[str, Job]:
    """The jobs frozen in a task's folder, by name and in order."""
    jobs = {}
    for fields in read_json(folder / "jobs.json", []):
        part = fields.pop("part", None)
        jobs[fields["name"]] = Job(**fields, part=part and Part(**part))
    return jobs


def part_names(folder: Path, stage: str) -> list[str]:
    """Of the parts into which a task's `stage` is split in this run, in order."""
    return [job.name for job in load_jobs(folder).values() if job.part and job.stage == stage]
