"""What the Snakefile sees: a run's plan, as functions of a job's wildcards.

Snakemake's main process plans when a rule first asks for its input, since only then is it known
what the command line forces and whether anything may be written. A cluster job parses the
Snakefile too, but reads only its own dataset's frozen jobs.
"""

import os
import shlex
import sys
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from p4ip_lib.errors import InputError
from p4ip_lib.runs import bundles
from p4ip_lib.runs.result_links import LINKS_FOLDER, record_file
from p4ip_lib.runs.schedule import minutes_for
from p4ip_lib.runs.snakemake.internals import Invocation
from p4ip_lib.runs.snakemake.start import Start, refusing
from p4ip_lib.stages import STAGES
from p4ip_lib.state.atomic import read_json, write_json
from p4ip_lib.state.jobs import COMMAND, Job, load_jobs
from p4ip_lib.state.paths import identifier

if TYPE_CHECKING:
    from p4ip_lib.runs.plan import Plan

Wildcards = Any

_adapters: dict[tuple[int, str], "SnakemakeAdapter"] = {}


class SnakemakeAdapter:
    """`workflow` and `config` are the Snakefile's own."""

    command = shlex.join(COMMAND)
    stages = tuple(STAGES)

    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        self._start = Start(lambda: Invocation(workflow), config)
        self._plans = self._start.snakemake.is_main_process
        self._jobs: dict[str, dict[str, Job]] = {}
        self._bundles: dict[str, list[str]] = {}
        self.imported = self._start.snakemake.imported
        self.result_targets = list(self._start.wanted)
        """The results that the command line names. Each gets a rule of that name."""

    @classmethod
    def of(cls, workflow: Any, config: Mapping[str, Any]) -> "SnakemakeAdapter":
        """Each `use rule` parses an imported Snakefile anew, and all must share one run."""
        key = id(workflow), repr(config)
        if key not in _adapters:
            _adapters[key] = cls(workflow, config)
        return _adapters[key]

    def path(self, pattern: str) -> str:
        return os.path.join(self._start.runs, pattern)

    def target(self, wildcards: Wildcards) -> str:
        """The file that stands for the finished run. It stays the same while nothing changes."""
        if self._plans and not self._start.is_idle(self._plan):
            return self.path(f"{self._plan.run}/summarize.done")
        runs = [path.parent for path in Path(self.path("")).glob("*/manifest.json")]
        runs = runs or [path.parent for path in Path(self.path("")).glob("*/summarize.done")]
        return self.path(f"{max(runs).name}/summarize.done")

    def summary_for_report(self, wildcards: Wildcards) -> list[Any]:
        """Under `--report`, `summary.tsv` marked for it."""
        from snakemake.io import report

        path = self.path("../../summary.tsv")
        shown = self._start.command_line.report and not self.imported and os.path.exists(path)
        return [report(path, category="Datasets")] if shown else []

    def last_jobs(self, wildcards: Wildcards) -> list[str]:
        if self._plans and wildcards.run == self._plan.run:
            bundled = {name for members in self._bundles.values() for name in members}
            return [
                self._last_job(wildcards.run, name) for name in self._jobs if name not in bundled
            ]
        if self._start.command_line.lists_jobs:
            tasks = Path(self.path(wildcards.run)).glob("*/task.json")
            return [self._last_job(wildcards.run, task.parent.name) for task in sorted(tasks)]
        # No rule can make this, which tells Snakemake to take an earlier run as it stands.
        return [self.path(f"{wildcards.run}/past")]

    def needs(self, stage: str) -> Callable[[Wildcards], list[str]]:
        """The jobs of this run that come first. What earlier runs finished is not among them."""
        return lambda wildcards: [
            self.path(f"{wildcards.run}/{wildcards.dataset}/{name}.done")
            for name in self._job(stage, wildcards).after
        ]

    def priority(self, stage: str) -> Callable[[Wildcards], float]:
        """Later stages go first, so that datasets finish one by one and free their scratch.

        Within a stage, longer jobs do, which leaves the short ones to even out its end.
        """
        after = self.stages.index(stage) + 2
        return lambda wildcards: after - 1 / (1 + self._job(stage, wildcards).cpu_seconds)

    def threads(self, stage: str) -> Callable[[Wildcards], int]:
        return lambda wildcards: self._job(stage, wildcards).threads

    def group(self, stage: str) -> Callable[[Wildcards], str | None]:
        return lambda wildcards: self._job(stage, wildcards).group

    def mem_mb(self, stage: str) -> Callable[[Wildcards, int], int]:
        return lambda wildcards, attempt: self._job(stage, wildcards).mem_mb << (attempt - 1)

    def minutes(self, stage: str) -> Callable[[Wildcards, int], int]:
        def request(wildcards: Wildcards, attempt: int) -> int:
            jobs = self._jobs_of(wildcards.run, wildcards.dataset).values()
            ceiling = self._plan.request.minutes if self._plans else None
            return minutes_for(self._job(stage, wildcards), jobs, attempt, ceiling)

        return request

    def datasets(self) -> list[str]:
        """For an importing workflow: the datasets that have a result, or are about to get one."""
        file = Path(self.link_path("datasets.json"))
        if not self._plans:
            return list(read_json(file))
        names = [entry.dataset for entry in self._plan.entries if entry.status == "ready"]
        if self._start.session:
            write_json(file, names)
        return names

    def restored(self, dataset: str) -> Callable[[Wildcards], str]:
        """For an importing workflow: a result as a rule's input. The name may hold wildcards."""
        return lambda wildcards: self.link_path(
            f"{identifier(dataset.format_map(dict(wildcards.items())))}.ome.zarr"
        )

    def link_path(self, name: str) -> str:
        return os.path.normpath(self.path(f"../{LINKS_FOLDER}/{name}"))

    def linked_result(self, wildcards: Wildcards) -> list[str]:
        """What a result's links wait for: its last job, or a record that is newer than they are."""
        links = Path(self.link_path(f"{wildcards.dataset}.ome.zarr"))
        as_they_stand = [self.link_path("past")]
        if not self._plans:
            return as_they_stand
        plan = self._plan
        if wildcards.dataset in self._jobs:
            return [self._last_job(plan.run, wildcards.dataset)]
        record = record_file(plan.paths, wildcards.dataset)
        with refusing():
            if trouble := self._troubles.get(wildcards.dataset):
                raise InputError(trouble)
            if record is None:
                name = wildcards.dataset.rpartition("-")[0]
                raise InputError(f"A rule asks for a dataset like {name}, which the input lacks.")
        fresh = links.exists() and links.stat().st_mtime >= record.stat().st_mtime
        return as_they_stand if fresh else [os.path.relpath(record)]

    def close(self, *, fail_on_failures: bool = False) -> None:
        """End the run, also if rule `summarize` was not reached."""
        if self._start.session and not self._start.session.close() and fail_on_failures:
            sys.exit(1)

    @cached_property
    def _plan(self) -> "Plan":
        plan = self._start.begin()
        for name, jobs in plan.jobs.items():
            self._jobs[identifier(name)] = {job.name: job for job in jobs}
        self._bundles = bundles.members_by_bundle(self._jobs)
        for name, members in self._bundles.items():
            job = bundles.as_one_job([self._jobs[member] for member in members])
            self._jobs[name] = {job.name: job}
            bundles.freeze(plan.paths.runs / plan.run / name, job, members)
        if not (plan.tasks or self.imported):  # under --until, no job is left to report failures
            self.close(fail_on_failures=True)
        return plan

    @cached_property
    def _troubles(self) -> dict[str, str]:
        return {
            identifier(entry.dataset): f"A rule needs {entry.dataset}, which is {entry.status}: "
            + entry.reason
            for entry in self._plan.entries
            if entry.status != "ready"
        }

    def _last_job(self, run: str, folder: str) -> str:
        return self.path(f"{run}/{folder}/{list(self._jobs_of(run, folder))[-1]}.done")

    def _jobs_of(self, run: str, folder: str) -> dict[str, Job]:
        if folder not in self._jobs:
            self._jobs[folder] = load_jobs(Path(self.path(f"{run}/{folder}")))
        return self._jobs[folder]

    def _job(self, stage: str, wildcards: Wildcards) -> Job:
        name = "-".join(filter(None, [stage, wildcards.get("batch")])) + wildcards.get("part", "")
        return self._jobs_of(wildcards.run, wildcards.dataset)[name]
