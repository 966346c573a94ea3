"""Do one job, and turn whatever goes wrong into a reason for `summary.tsv`.

A fault of the data or the settings is the dataset's *verdict*: the job still succeeds, and the
dataset's later jobs do nothing, so that Snakemake neither stops nor retries. A fault of the
machine, such as a full disk, fails the job, which may then be tried again.
"""

import contextlib
import json
import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from p4ip_lib import __version__
from p4ip_lib.errors import InputError
from p4ip_lib.io.image import AccessError, ChangedError
from p4ip_lib.runs.file_times import change_times
from p4ip_lib.runs.result_links import LINKS_FOLDER, link
from p4ip_lib.stages import STAGES, clean, current, product, runner, temporary
from p4ip_lib.state.atomic import read_json, write_json, write_text
from p4ip_lib.state.jobs import Job, load_jobs
from p4ip_lib.state.task import SupersededError, Task, load_task
from p4ip_lib.threads import using_threads

_TAKEN_OVER = "A later run has taken over this output folder."


def work(arguments: Sequence[str]) -> int:
    """Do the job that the first argument, its `.done` file, stands for. The second is threads."""
    done, threads = Path(arguments[0]), int(arguments[1])
    if done.stem == "summarize":
        return _summarize(done)
    if done.parent.name == LINKS_FOLDER:
        return link(done)
    task = load_task(done.parent)
    if task is None:
        print(_TAKEN_OVER, file=sys.stderr)
        return 1
    jobs = load_jobs(done.parent)
    job = jobs[done.stem]
    sys.path.append(str(task.working_folder))  # for a prior of the user's own
    last = job.name == list(jobs)[-1]
    news = None
    done.with_suffix(".error").unlink(missing_ok=True)  # of an earlier attempt
    if not (task.folder / "verdict.json").exists():
        try:
            _run(task, replace(job, threads=threads))
            if last:
                clean(task.ledger, temporary(task.settings))
                news = "restored"
        except SupersededError:
            return 1
        except Exception as error:
            traceback.print_exc()
            if cause := _fault_of_the_machine(error):
                with contextlib.suppress(OSError):
                    write_json(done.with_suffix(".error"), f"Its {job.stage} job stopped: {cause}.")
                return 1
            news = _pass_verdict(task, job, error)
    done.touch()
    _log_progress(task, job, news)
    return 0


def _run(task: Task, job: Job) -> None:
    # A cluster retries a group from its first job, whatever the group had got done.
    users = {name for name in task.keys if job.stage in STAGES[name].needs}
    if current(task.ledger).issuperset(users if job.tiles else {job.stage}):
        return
    if job.completes_stage:
        task.ledger.forget(job.stage, keep_current=True)
    stage = STAGES[job.stage]
    with using_threads(job.threads), contextlib.nullcontext() if stage.needs else _watching(task):
        record = runner(job.stage)(task, job)
    task.ensure_current()
    if job.completes_stage:
        published = product(task.ledger, job.stage) if stage.product else None
        task.ledger.write(job.stage, record, published)


@contextlib.contextmanager
def _watching(task: Task) -> Iterator[None]:
    """Refuse a source that changes once its first job has begun. A copy may keep size and mtime."""
    first = task.folder / "change_times.json"
    if (before := read_json(first)) is None:
        task.ensure_current()
        write_json(first, before := change_times(task.input_folder, task.dataset.files))
    yield
    if change_times(task.input_folder, task.dataset.files) != before:
        raise ChangedError("It changed while it was being read. The next run will take it.")


def _fault_of_the_machine(error: BaseException | None) -> str | None:
    """Look through the chain of causes, since readers explain every error as an `InputError`."""
    if isinstance(error, ChangedError | AccessError) or error is None:
        return None
    if isinstance(error, MemoryError):
        return "it ran out of memory; a smaller tiles.size needs less"
    if isinstance(error, OSError):
        return error.strerror or str(error)
    cause = error.__cause__
    explained = isinstance(cause, OSError) and cause.errno is None
    return None if explained else _fault_of_the_machine(cause)


def _pass_verdict(task: Task, job: Job, error: Exception) -> str:
    reason = str(error)
    if not isinstance(error, InputError):
        log = task.paths.log(task.name)
        write_text(log, "".join(traceback.format_exception(error)))
        reason = (
            f"Its {job.stage} stage met an unexpected error ({type(error).__name__}: {error}). "
            f"The details, for a bug report, are in {log.relative_to(task.paths.output)}. "
            "Set retry_failed to try again."
        )
    status = "waiting" if isinstance(error, ChangedError) else "failed"
    write_json(task.folder / "verdict.json", {"status": status, "reason": reason})
    if not isinstance(error, ChangedError | AccessError):
        failure = {"key": task.keys[job.stage], "version": __version__, "reason": reason}
        write_json(task.ledger.failure, failure)
    return status


def _log_progress(task: Task, job: Job, news: str | None) -> None:
    """Append a line for the launcher to follow. Nothing else depends on it."""
    line = json.dumps({"dataset": task.name, "cpu_seconds": job.cpu_seconds, "news": news})
    with contextlib.suppress(OSError), (task.folder.parent / "progress").open("a") as file:
        file.write(f"{line}\n")


def _summarize(done: Path) -> int:
    from p4ip_lib.runs.lifecycle import conclude
    from p4ip_lib.runs.manifest import load_manifest
    from p4ip_lib.state.summary import closing_lines

    if not done.with_name("manifest.json").exists():
        print(_TAKEN_OVER, file=sys.stderr)
        return 1
    manifest = load_manifest(Path(os.path.abspath(done.parent)))
    rows, notices = conclude(manifest)
    lines = [*notices, *closing_lines(manifest.paths, rows)]
    untouched = {entry.dataset for entry in manifest.entries if entry.untouched}
    failed = any(row.status == "failed" and row.dataset not in untouched for row in rows)
    write_json(done.with_name("outcome.json"), {"lines": lines, "failed": failed})
    print(*lines, sep="\n")
    if not failed:
        done.touch()
    return int(failed)
