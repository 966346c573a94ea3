"""Decide, from headers, ledgers and PSFs, what a run has to do. Planning writes nothing."""

import os
import shutil
import time
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from p4ip_lib import __version__
from p4ip_lib.errors import InputError
from p4ip_lib.io.dataset import Dataset, Stamp
from p4ip_lib.io.discovery import discover, input_folder
from p4ip_lib.io.discovery.suggestions import suggestions
from p4ip_lib.io.options import ReadOptions
from p4ip_lib.runs.batches import missing_tiles
from p4ip_lib.runs.file_times import KnownTimes, is_young
from p4ip_lib.runs.groups import Groups, plan_groups
from p4ip_lib.runs.keys import result_record, stage_keys
from p4ip_lib.runs.manifest import Entry
from p4ip_lib.runs.released_plates import as_released
from p4ip_lib.runs.request import Request
from p4ip_lib.runs.schedule import bundle, schedule
from p4ip_lib.settings import Overrides, Settings
from p4ip_lib.stages import RESULT, STAGES, current, product, temporary
from p4ip_lib.stages.refusals import foresee
from p4ip_lib.state.atomic import read_json
from p4ip_lib.state.jobs import Job
from p4ip_lib.state.ledger import Ledger
from p4ip_lib.state.paths import OutputPaths
from p4ip_lib.state.task import Task

_PUBLISHED = {
    "outdated",
    "logs",
    "plates",
    *(s.product.split("/")[0] for s in STAGES.values() if s.product),
}


@dataclass
class Plan:
    """Finished datasets have an entry but no task, so they never reach Snakemake."""

    run: str
    paths: OutputPaths
    request: Request
    times: KnownTimes
    entries: list[Entry] = field(default_factory=list)
    tasks: list[Task] = field(default_factory=list)
    jobs: dict[str, list[Job]] = field(default_factory=dict)
    """By the dataset's name."""
    notices: list[str] = field(default_factory=list)
    headers: dict[str, Any] = field(default_factory=dict)
    """Discovery's cache, for the next run."""
    groups: Groups = field(default_factory=Groups)

    def idle(self) -> bool:
        """Whether the previous run ended well and left nothing to do, so that it still stands."""
        failures = any(entry.status == "failed" for entry in self.entries)
        asked = self.tasks or failures or self.request.summarize
        return not asked and any(self.paths.runs.glob("*/summarize.done"))


def make_plan(
    settings: Settings, request: Request | None = None, *, check_space: bool = True
) -> Plan:
    """Plan a run. Whatever is wrong with a dataset fails only its own entry."""
    assert settings.input is not None
    paths, request = OutputPaths(settings.output), request or Request()
    run = f"{time.strftime('%Y%m%d-%H%M%S')}-{os.urandom(3).hex()}"
    plan = Plan(run, paths, request, KnownTimes(paths))
    if not settings.retry_failed:
        plan.headers = read_json(headers_file(paths), {})
    overrides, folder = Overrides(settings), input_folder(settings.input)
    space = Space(paths.output)
    work, readable = [], []
    datasets = list(as_released(_discover(settings.input, overrides, plan), folder, paths))
    chosen = request.choose(datasets)
    for dataset in datasets:
        entry, pending = Entry.of(dataset), []
        try:
            own = overrides.resolve(dataset.source, dataset.name)
            if dataset.status == "ready":
                _recall_source(dataset, plan)
                keys = stage_keys(dataset, own, None, plan.times.first_seen)
                task = Task(dataset, own, folder, paths, keys, plan.run)
                if not (settings.redo_after_upgrade or RESULT in request.forced):
                    task = _as_it_was_made(task, plan.times)
                entry = replace(entry, keys=task.keys, temporary=temporary(own))
                pending = _pending(task, request.forced)
            unsettled = bool(pending) or dataset.status == "failed"
            if unsettled and is_young(folder, dataset.files, own.ingest.settle_seconds):
                entry = replace(entry, status="waiting", reason=_young_reason(own))
            elif pending:
                if not (settings.retry_failed or request.forced):
                    _refuse_repeated_failure(task)
                foresee(task, list(filter(request.reaches, pending)))
            if entry.status == "ready" and pending and dataset.name in chosen:
                task = _with_margins(task) if request.reaches("tune") else task
                estimates = {stage: STAGES[stage].cost(task) for stage in pending}
                if check_space:
                    space.reserve(task, filter(request.reaches, pending))
                work.append((task, estimates))
            if entry.status == "ready":
                readable.append(task)
        except InputError as error:
            if dataset.status != "skipped":
                entry = replace(entry, status="failed", reason=str(error))
        plan.entries.append(entry if dataset.name in chosen else _left_out(entry, paths))
    plan.groups = plan_groups(readable)
    for task, stages in work:
        plan.tasks.append(replace(task, group=plan.groups.memberships.get(task.name)))
        plan.jobs[task.name] = schedule(task, stages, request, len(work))
    plan.jobs = bundle(plan.jobs, request)
    plan.notices = overrides.unmatched() + suggestions(task.dataset for task in plan.tasks)
    return plan


def headers_file(paths: OutputPaths) -> Path:
    return paths.state / "headers.json"


def _discover(root: Path, overrides: Overrides, plan: Plan) -> list[Dataset]:
    def options(source: str) -> ReadOptions:
        try:
            return overrides.resolve(source).ingest.read_options()
        except InputError:
            return ReadOptions()  # the dataset fails when its settings are resolved again

    output = plan.paths.output
    if root.resolve() == output.resolve() or any(
        root.resolve().is_relative_to((output / name).resolve()) for name in _PUBLISHED
    ):
        raise InputError(
            f"Results in {output} would be written among the input in {root}. "
            "Choose another output folder; a new one inside the input is fine."
        )
    ignore = [output, *(output / name for name in _PUBLISHED)]
    return discover(root, options, ignore=ignore, cache=plan.headers, choose=overrides.choose)


def _recall_source(dataset: Dataset, plan: Plan) -> None:
    """Release 0.1.0 kept a source's time only in its result's record."""
    if dataset.files[0].path not in plan.times and (
        record := result_record(Ledger(plan.paths, dataset.name, {}))
    ):
        plan.times.first_seen(Stamp(*record["stamp"]))


def _left_out(entry: Entry, paths: OutputPaths) -> Entry:
    """A dataset that `--only` does not name keeps its result, whatever has changed."""
    ledger = Ledger(paths, entry.dataset, {})
    if RESULT in (keys := ledger.recorded()) and product(ledger, RESULT).exists():
        return replace(entry, status="ready", reason="", keys=keys, temporary=[], untouched=True)
    if entry.status == "ready":
        entry = replace(entry, status="waiting", reason="This run was for other datasets.")
    return replace(entry, keys={}, temporary=[], untouched=True)


def _as_it_was_made(task: Task, times: KnownTimes) -> Task:
    """A result that still answers to its source and settings keeps the keys of its own release."""
    record = result_record(task.ledger)
    if record is None or record["stages"] == {name: s.version for name, s in STAGES.items()}:
        return task
    keys = stage_keys(task.dataset, task.settings, record["stages"], times.first_seen)
    earlier = replace(task, keys=keys)
    return earlier if RESULT in current(earlier.ledger) else task


def _with_margins(task: Task) -> Task:
    """A deconvolved stack's tiles and costs depend on how far its PSFs reach."""
    if not task.deconvolves or task.header.shape[2] == 1:
        return task
    from p4ip_lib.stages.tune.psf import psf_margins

    return replace(task, margins=psf_margins([each.psf for each in task.channels], task.header))


def _pending(task: Task, forced: Collection[str]) -> list[str]:
    """The stages whose product is wanted and absent, and the absent ones that they need."""
    done = current(task.ledger).difference(forced)
    needed = set(task.keys).difference(temporary(task.settings))
    for stage in reversed(list(task.keys)):
        if stage in needed - done:
            needed.update(STAGES[stage].needs)
    return [stage for stage in task.keys if stage in needed - done]


def _young_reason(settings: Settings) -> str:
    return (
        f"It changed in the last {settings.ingest.settle_seconds:g} s (ingest.settle_seconds) "
        "and may still be being written. A later run will take it."
    )


def _refuse_repeated_failure(task: Task) -> None:
    failure = read_json(task.ledger.failure)
    if failure and failure["version"] == __version__ and failure["key"] in task.keys.values():
        raise InputError(failure["reason"])


class Space:
    """What is free under an output folder, less what has been promised."""

    def __init__(self, output: Path) -> None:
        self._output = output
        existing = next(path for path in (output, *output.parents) if path.exists())
        self._free = shutil.disk_usage(existing).free

    def reserve(self, task: Task, stages: Iterable[str]) -> None:
        """Promise the room that `stages` keep, or raise `InputError` if they cannot run."""
        sizes = {stage: STAGES[stage].cost(task).disk_bytes for stage in stages}
        for stage in sizes:
            if STAGES[stage].per == "tiles" and task.ledger.arrays(stage).exists():
                sizes[stage] = sizes[stage] * len(missing_tiles(task, stage)) // len(task.grid)
        if (peak := sum(sizes.values())) > self._free:
            amount = f"{peak / 1e9:,.1f} GB" if peak > 1e9 else f"{peak / 1e6:.1f} MB"
            raise InputError(
                f"It needs up to {amount} of disk space in {self._output}, and there is not "
                "enough free. Make room; the next run will try again."
            )
        self._free -= sum(
            size for stage, size in sizes.items() if STAGES[stage].kept(task.settings)
        )
