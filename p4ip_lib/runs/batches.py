"""Divide one stage's work on a large dataset: into batches of tiles, or into parts."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from math import ceil
from typing import Literal

from p4ip_lib.arrays import Box
from p4ip_lib.io.store_layout import Layout
from p4ip_lib.runs.request import Request
from p4ip_lib.stages import STAGES
from p4ip_lib.stages.splitting import CHECKSUM
from p4ip_lib.state.jobs import Job, Part
from p4ip_lib.state.task import Task

_MOST_BATCHES = 2000
"""Of one dataset. Snakemake plans about 700 jobs a second."""
_BATCHES_PER_CORE = 8
"""Enough for the progress bar, and to even out tiles of unequal cost."""
_MOST_PARTS = 1000
_PARTS_PER_CORE = 4
_CHECKSUM_NS_PER_BYTE = 3
_CLOSING_SHARE = 0.05
"""Of a stage's cost: the time allowed to its last job, whose submission may also delete tiles."""


def missing_tiles(task: Task, stage: str) -> list[int]:
    """The tiles that no earlier run has saved for these settings."""
    saved = {name for _, _, names in os.walk(task.ledger.arrays(stage)) for name in names}
    tiles, channels = range(len(task.grid)), range(task.header.shape[1])
    return [tile for tile in tiles if any(f"{tile}.{c}.npy" not in saved for c in channels)]


def in_batches(task: Task, whole: Job, request: Request, cores: int) -> list[Job]:
    """The jobs that do the missing tiles of `whole`, a job for all of them."""
    count = len(task.grid)
    tiles = range(count) if whole.stage in request.forced else missing_tiles(task, whole.stage)
    seconds, left = whole.cpu_seconds / count, iter(tiles)
    sizes = _sizes(len(tiles), seconds, task.settings.tiles.per_job, request, cores)
    batches = [list(islice(left, size)) for size in sizes]
    threads = 1 if request.cluster else max(1, cores // max(len(batches), 1))
    return [
        replace(
            whole, name=f"{whole.stage}-{n}", threads=threads, cpu_seconds=seconds * len(b), tiles=b
        )
        for n, b in enumerate(batches)
    ]


def _sizes(
    tiles: int, seconds: float, given: int | Literal["auto"], request: Request, cores: int
) -> Iterator[int]:
    """Of each batch. On one machine the last ones shrink, so that its cores finish together."""
    most = int(request.job_seconds / seconds)
    if not request.cluster:
        most = min(most, tiles // (_BATCHES_PER_CORE * cores))
    most = max(most, ceil(tiles / _MOST_BATCHES), 1) if given == "auto" else given
    shrinks = given == "auto" and not request.cluster and cores > 1
    while tiles > 0:
        yield (size := min(most, ceil(tiles / (2 * cores))) if shrinks else most)
        tiles -= size


def in_parts(
    task: Task, whole: Job, request: Request, cores: int, batches: Sequence[Job]
) -> list[Job]:
    """The parts that are worth a job each, and last the job that completes and publishes them.

    If `batches` of tiles come just before, a part waits only for those that it reads.
    """
    most = _MOST_PARTS if request.cluster else _PARTS_PER_CORE * cores if cores > 1 else 1
    jobs: list[Job] = []

    def add(part: Part, seconds: float, after: Sequence[str], threads: int = 1) -> None:
        name = f"{whole.stage}-{len(jobs)}"
        jobs.append(Job(name, whole.stage, threads, 0, seconds, None, after=after, part=part))

    after, left = whole.after, whole.cpu_seconds
    for step in STAGES[whole.stage].steps(task):
        seconds = step.share * whole.cpu_seconds
        if (count := min(step.pieces, most, int(seconds / request.part_seconds))) < 2:
            break
        if not jobs and not STAGES[whole.stage].needs:
            size = sum(file.size for file in task.dataset.files)
            add(Part(CHECKSUM, 0, 1), size * _CHECKSUM_NS_PER_BYTE / 1e9, after)
        parts = [Part(step.number, index, count) for index in range(count)]
        feeding = _feeding(task, parts, batches) if batches and not step.number else None
        threads = 1 if request.cluster else max(1, cores // count)
        for index, part in enumerate(parts):
            add(part, seconds / count, feeding[index] if feeding else after, threads)
        after, left = [job.name for job in jobs[-count:]], left - seconds
    if not jobs:
        return [whole]
    left += _CLOSING_SHARE * whole.cpu_seconds
    return [*jobs, replace(whole, cpu_seconds=left, after=[job.name for job in jobs])]


def _feeding(task: Task, parts: Sequence[Part], batches: Sequence[Job]) -> list[Sequence[str]]:
    """For each part of a result, the batches whose tiles reach into its blocks."""
    grid, layout = task.grid, Layout(task.header.shape)
    boxes = [box for _, box in layout.blocks(0)]
    batch_of = {tile: number for number, job in enumerate(batches) for tile in job.tiles}
    feeding = []
    for part in parts:
        around = _around([boxes[number] for number in part.of(len(boxes))])
        numbers = {batch_of[tile] for tile in grid.touching(around) if tile in batch_of}
        feeding.append([batches[number].name for number in sorted(numbers)] or batches[0].after)
    return feeding


def _around(boxes: Sequence[Box]) -> Box:
    return tuple(
        slice(min(span.start for span in spans), max(span.stop for span in spans))
        for spans in zip(*boxes, strict=True)
    )
