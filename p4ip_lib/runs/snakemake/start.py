"""The start of a run inside Snakemake: its settings, its working folder, its plan and its lock."""

import contextlib
import os
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from p4ip_lib.errors import InputError
from p4ip_lib.runs import slurm
from p4ip_lib.runs.fork_server import ADDRESS_VARIABLE
from p4ip_lib.runs.launcher_socket import LauncherSocket
from p4ip_lib.runs.request import Request
from p4ip_lib.runs.snakemake import executors
from p4ip_lib.runs.snakemake.command_line import CommandLine, Wanted, results_among
from p4ip_lib.runs.snakemake.internals import Invocation
from p4ip_lib.stages import STAGES
from p4ip_lib.state.atomic import remove
from p4ip_lib.state.paths import STATE_FOLDER, OutputPaths, identifier

if TYPE_CHECKING:
    from p4ip_lib.runs.lifecycle import Session
    from p4ip_lib.runs.plan import Plan

_PATH_KEYS = ("input", "output", "samples")
_LOGS_KEPT = 5
_READ_BY_A_SHELL = re.compile(r"""['"`$\\]""")
_NO_TOUCHING = (
    "--touch cannot mark p4ip's work as done, since a result counts only with its record. "
    "Leave it out: neither new times on results nor an upgrade cause any work."
)
_NO_DELETING = (
    "--delete-all-output would delete no result, since Snakemake does not own them. "
    "Delete the output folder instead, or use --forceall to make everything anew."
)
_NO_CONDA = "p4ip's jobs use the environment that p4ip is installed in; none is built for them."


class Start:
    """Making one reads the settings and enters the output folder. `begin` does the rest."""

    def __init__(self, invocation: Callable[[], Invocation], config: Mapping[str, Any]) -> None:
        self.session: Session | None = None
        self.command_line = CommandLine()
        self.wanted: dict[str, Wanted] = {}
        self.runs = "runs"
        """The folder of runs, as rules spell it."""
        self._link = LauncherSocket.inherited()
        self._working_folder = Path.cwd()
        self._only: list[str] = []
        with refusing(self._link):
            self.snakemake = invocation()
            if self.snakemake.is_main_process:
                self.command_line = CommandLine.read()
            elif self._working_folder.name == STATE_FOLDER:
                return
            self._read_settings(config)
            paths = OutputPaths(self._settings.output)
            if not self.snakemake.imported:
                if self.command_line.deletes_output:
                    raise InputError(_NO_DELETING)
                self.wanted = results_among(self.command_line.targets, paths, self._working_folder)
            self.runs = self._enter(paths)

    def begin(self) -> "Plan":
        """Plan. If Snakemake is to execute the plan, take the lock first."""
        from p4ip_lib.runs.lifecycle import Session

        with refusing(self._link):
            if self._settings.input is None:
                self._use_example()
            request, notices = self._request(), [_NO_CONDA] * self.snakemake.leave_out_conda()
            if self.snakemake.executes:
                executors.prepare(*self.snakemake.executor, self._working_folder)
                self.session = Session(self._settings, request, self._working_folder)
                plan = self.session.plan
                notices += slurm.withdraw_leftovers(plan.paths)
                executors.supervise(self.snakemake.executor[0], plan.paths)
            else:
                plan = self._look(request)
        plan.notices += notices
        for notice in plan.notices:
            print(notice, file=sys.stderr)
        if self.session and self.snakemake.benchmarks:  # Snakemake would not see a server's fork
            os.environ.pop(ADDRESS_VARIABLE, None)
        if self.session and not self.snakemake.imported:
            self._take_charge(self.session)
        return plan

    def is_idle(self, plan: "Plan") -> bool:
        return self.session.idle if self.session else plan.idle()

    def _request(self) -> Request:
        from p4ip_lib.runs.plan import make_plan

        request = replace(self.snakemake.request(), only=tuple(self._only))
        names = tuple(each.dataset for each in self.wanted.values() if each.dataset)
        if not names:
            return request
        if len(names) == len(self.command_line.targets):
            request = replace(request, only=request.only + names)
        plan = make_plan(self._settings, replace(request, only=names), check_space=False)
        entries = {entry.dataset: entry for entry in plan.entries}
        for target, (stage, name) in self.wanted.items():
            if name and name not in entries:
                raise InputError(f"No dataset gives {target}. p4ip inspect lists their names.")
            keys = entries[name].keys.keys() - entries[name].temporary if name else ()
            if keys and stage not in keys:
                raise InputError(f"{target} is not kept with these settings; see rule {stage}.")
        if self.snakemake.forces_targets:
            stages = {request.redo, *(each.stage for each in self.wanted.values())}
            request = replace(request, redo=next(stage for stage in STAGES if stage in stages))
        return request

    def _look(self, request: Request) -> "Plan":
        """The plan for a call that runs no job. A graph of no work shows all the work."""
        from p4ip_lib.runs.plan import make_plan

        plan = make_plan(self._settings, request)
        if self.snakemake.touches and not (self.snakemake.imported and plan.idle()):
            raise InputError(_NO_TOUCHING)
        if self.command_line.draws_graph and not plan.tasks:
            everything = replace(request, redo=next(iter(STAGES)))
            return make_plan(self._settings, everything, check_space=False)
        return plan

    def _read_settings(self, config: Mapping[str, Any]) -> None:
        from p4ip_lib.settings import Settings, load_settings

        if self._link:
            if config:
                raise InputError("Give settings to p4ip itself, with --config FILE or --set.")
            plain, self._working_folder, self._only = self._link.receive(self._launcher_died)
            self._settings = Settings.model_validate(plain)
            return
        file, imported = Path("config/config.yaml"), self.snakemake.imported
        own = file.absolute() if file.is_file() and not imported else None
        # Snakemake reads `output=2024_01_15` as a number, and `input={a}` as a mapping.
        typed = (each.partition("=") for each in self.snakemake.config_arguments)
        given = {key: text for key, _, text in typed if key in _PATH_KEYS and not imported}
        folders = self.snakemake.config_folders
        self._settings = load_settings(own, values={**config, **given}, folders=folders)

    def _launcher_died(self) -> None:
        if self.session and self.session.plan.request.cluster:
            slurm.cancel_remembered(self.session.plan.paths)

    def _use_example(self) -> None:
        from p4ip_lib.example import write_example

        description = self.snakemake.checkout / "resources" / "example.yaml"
        if not description.exists():
            raise InputError("No input is set. Add --config input=RAW output=OUT.")
        folder = write_example(description, self._working_folder / "resources" / "example")
        self._settings = self._settings.model_copy(update={"input": folder})

    def _enter(self, paths: OutputPaths) -> str:
        """Work inside the output folder, so that no user's name is part of a rule's path."""
        runs, asked = os.path.relpath(paths.runs), self.command_line
        has_brace = "{" in runs or "}" in runs
        if self.snakemake.imported:
            if has_brace:
                raise InputError(f"An imported p4ip cannot write to {runs}: it holds a brace.")
            return runs
        if asked.report and not asked.report.is_absolute():
            if asked.report_after_run:
                raise InputError("With --report-after-run, give --report an absolute path.")
            return str(_stand_in(paths) / "runs") if has_brace else runs  # it belongs here
        if paths.state.exists() or not (self.snakemake.writes_nothing or asked.draws_graph):
            paths.state.mkdir(parents=True, exist_ok=True)
            os.chdir(paths.state)
        return "runs"

    def _take_charge(self, session: "Session") -> None:
        """With our own lock held, set Snakemake up for an unattended run."""
        own, paths = Path(".snakemake"), session.plan.paths
        left_by_a_killed_run = [*own.glob("locks/*"), *own.glob("incomplete/*")]
        for path in (*left_by_a_killed_run, *sorted(own.glob("log/*"))[:-_LOGS_KEPT]):
            remove(path)
        if session.plan.request.cluster:
            os.chdir(submit_folder(paths))
        if self._link:
            self._link.announce(session)
        else:
            self.snakemake.run_unattended()
        if threading.current_thread() is threading.main_thread():
            # Snakemake cancels its jobs only on an interrupt. A launcher makes one of a hang-up.
            signal.signal(signal.SIGINT, signal.default_int_handler)
            if signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
                hang_up = signal.SIG_IGN if self._link else signal.default_int_handler
                signal.signal(signal.SIGHUP, hang_up)


@contextlib.contextmanager
def refusing(link: LauncherSocket | None = None) -> Iterator[None]:
    """End Snakemake with a plain message, where it would print a traceback."""
    try:
        yield
    except (InputError, OSError) as error:
        message = str(error)
        if isinstance(error, OSError):
            message = f"The run cannot start: {error.strerror} ({error.filename or 'output'})."
        if link:
            link.send({"refused": message})
        sys.exit(message)


def submit_folder(paths: OutputPaths) -> Path:
    """The state folder itself if a shell leaves its path alone, or else a stand-in."""
    path = str(paths.state.resolve())
    plain = path.isprintable() and not _READ_BY_A_SHELL.search(path)
    return paths.state if plain else _stand_in(paths)


def _stand_in(paths: OutputPaths) -> Path:
    """A folder of a plain name in the user's cache, with a link to the runs."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = cache / "p4ip" / identifier(ascii(str(paths.state.resolve())))
    (folder / ".snakemake").mkdir(parents=True, exist_ok=True)
    link = folder / paths.runs.name
    if not (link.is_symlink() and link.readlink() == paths.runs):
        link.unlink(missing_ok=True)
        link.symlink_to(paths.runs)
    return folder
