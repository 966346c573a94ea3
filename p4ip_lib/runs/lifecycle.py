"""The beginning and the end of a run."""

import atexit
import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

from p4ip_lib.io.discovery import input_folder
from p4ip_lib.report.index import IndexRow, index_page
from p4ip_lib.runs import results
from p4ip_lib.runs.fork_server import ADDRESS_VARIABLE, serving
from p4ip_lib.runs.keys import digest
from p4ip_lib.runs.lock import locked
from p4ip_lib.runs.manifest import RunManifest
from p4ip_lib.runs.notify import notify
from p4ip_lib.runs.plan import Plan, headers_file, make_plan
from p4ip_lib.runs.plates import Plate, find_plates, publish_plates
from p4ip_lib.runs.request import Request
from p4ip_lib.settings import Settings
from p4ip_lib.stages import PAGE, STAGES, clean, product, temporary
from p4ip_lib.state.atomic import read_json, remove, remove_partials, write_json, write_text
from p4ip_lib.state.jobs import COMMAND
from p4ip_lib.state.ledger import Ledger
from p4ip_lib.state.paths import OutputPaths
from p4ip_lib.state.summary import SummaryRow, write_summary


class Session:
    """Making one takes the lock and begins the run. It is closed by the time the process ends."""

    def __init__(self, settings: Settings, request: Request, working_folder: Path) -> None:
        paths = OutputPaths(settings.output)
        paths.state.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as held:
            held.enter_context(locked(paths.lock))
            self.plan = make_plan(settings, request)
            self.manifest = begin(self.plan, settings, working_folder)
            self.idle = not self.manifest.folder.exists()
            """Whether the previous run left nothing to do, and so still stands."""
            if request.cluster:  # a job on this very node must not leave its allocation
                os.environ.pop(ADDRESS_VARIABLE, None)
            elif self.plan.tasks and ADDRESS_VARIABLE not in os.environ:
                held.enter_context(serving([*COMMAND, "--serve"]))
            update = conclude if self.idle else publish
            self.rows, notices = update(self.manifest)
            self.plan.notices += notices
            self._held = held.pop_all()
        self._open = True
        atexit.register(self.close)

    def close(self) -> bool:
        """Summarize, if failures or `--until` kept that rule from it. Return if all is well."""
        outcome = self.manifest.folder / "outcome.json"
        if self._open:
            self._open = False
            with self._held:
                if not (self.idle or outcome.exists()):
                    done = outcome.with_name("summarize.done")
                    subprocess.run([*COMMAND, str(done), "1"], stdout=sys.stderr, check=False)
        return self.idle or not read_json(outcome, {"failed": True})["failed"]


def begin(plan: Plan, settings: Settings, working_folder: Path) -> RunManifest:
    """Freeze the plan for its jobs, and withdraw whatever it has found to be stale."""
    assert settings.input is not None
    paths, folder = plan.paths, input_folder(settings.input)
    manifest = RunManifest(
        plan.run, paths, plan.entries, folder, working_folder, settings.notify.command
    )
    if not plan.idle():
        remove(paths.runs)
        _sweep(plan)
        manifest.save()
    write_json(headers_file(paths), plan.headers)
    plan.times.save()
    plan.groups.save()
    results.set_aside_stale(manifest)
    for task in plan.tasks:
        task.ledger.folder.mkdir(parents=True, exist_ok=True)
        remove(task.ledger.failure)
        remove(paths.log(task.name))
        for stage in temporary(task.settings):
            task.ledger.forget(stage, keep_current=stage in task.keys)
        for stage in plan.request.forced:
            task.ledger.forget(stage)
        write_json(task.folder / "jobs.json", [asdict(job) for job in plan.jobs[task.name]])
        replace(task, working_folder=working_folder).save()
    return manifest


def publish(manifest: RunManifest) -> tuple[list[SummaryRow], list[str]]:
    """Bring `summary.tsv` and the index up to date, if they are not. Return rows and notices."""
    paths, rows = manifest.paths, results.rows(manifest)
    write_summary(paths.summary, rows)
    plates = find_plates(rows, manifest.input_folder)
    notices = publish_plates(paths, plates)
    shown, mark = digest([asdict(row) for row in rows]), paths.state / "index.json"
    if read_json(mark) != shown or not paths.index.exists():
        remove(mark)
        try:
            write_index(paths, rows, plates)
        except Exception as error:  # no fault of the report may hold up the restoring
            remove(paths.index)
            return rows, [f"The report's index was not written: {type(error).__name__}: {error}"]
        write_json(mark, shown)
    return rows, notices


def conclude(manifest: RunManifest) -> tuple[list[SummaryRow], list[str]]:
    """Clean up, publish, and tell staff of new failures. Return the rows, and any notices."""
    rows, notices = publish(manifest)
    for unfinished in manifest.folder.glob("*/.*.partial"):  # the parts of a store that failed
        remove(unfinished)
    finished = {row.dataset for row in rows if row.report}
    for entry in manifest.entries:
        if entry.dataset in finished:
            clean(Ledger(manifest.paths, entry.dataset, entry.keys), entry.temporary)
    return rows, notices + _notify_of_new_failures(manifest, rows)


def _sweep(plan: Plan) -> None:
    """Delete the hidden, unfinished files that a killed run may have left among the results."""
    paths = plan.paths
    folders = {paths.output, paths.state, paths.index.parent}
    for task in plan.tasks:
        folders.update(product(task.ledger, s).parent for s in task.keys if STAGES[s].product)
    for folder in folders:
        remove_partials(folder)


def _notify_of_new_failures(manifest: RunManifest, rows: list[SummaryRow]) -> list[str]:
    if not manifest.notify_command:
        return []
    files = {entry.dataset: entry.files for entry in manifest.entries}
    failed = {
        digest([row.dataset, row.reason, files[row.dataset]]): row
        for row in rows
        if row.status == "failed"
    }
    told = manifest.paths.state / "notified.json"
    known = set(read_json(told, []))
    if new := [row for mark, row in failed.items() if mark not in known]:
        problem = notify(
            manifest.notify_command, new, manifest.paths.summary, manifest.working_folder
        )
        if problem:
            return [problem]
    write_json(told, list(failed))
    return []


def write_index(
    paths: OutputPaths, rows: Sequence[SummaryRow], plates: Sequence[Plate] = ()
) -> None:
    """Called whenever the rows have changed: as a run starts, and as it ends."""
    entries = []
    for row in rows:
        folder = (
            product(Ledger(paths, row.dataset, {}), PAGE).relative_to(paths.index.parent).as_posix()
        )
        entries.append(IndexRow(row.dataset, row.status, row.reason, folder, row.report, row.place))
    maps = [(plate.name, plate.layout, [row.dataset for row in plate.rows]) for plate in plates]
    write_text(paths.index, index_page(entries, time.time(), maps))
