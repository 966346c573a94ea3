"""`p4ip run`: start the packaged workflow, and speak to the user in Snakemake's place."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import psutil

from p4ip_lib.errors import InputError, printable
from p4ip_lib.runs import lock
from p4ip_lib.runs.fork_server import serving
from p4ip_lib.runs.launcher_socket import DESCRIPTOR_VARIABLE, LauncherSocket
from p4ip_lib.runs.progress import follow
from p4ip_lib.runs.quotas import cpu_quota
from p4ip_lib.settings import Settings
from p4ip_lib.state.atomic import read_json
from p4ip_lib.state.jobs import COMMAND
from p4ip_lib.state.paths import OutputPaths

_LOG_TAIL_LINES = 15
_FULL_BELOW_BYTES = 20_000_000


def workflow_folder() -> Path:
    """Inside the package when it is installed from a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return next(p / "workflow" for p in (package, package.parent) if (p / "workflow").is_dir())


def launch(
    settings: Settings,
    *,
    cores: int | None = None,
    only: Sequence[str] = (),
    snakemake_args: Sequence[str] = (),
) -> int:
    """Run the workflow and return the exit code. Raise `InputError` if it cannot start."""
    paths = OutputPaths(settings.output)
    if settings.input is None or not settings.input.exists():
        raise InputError(f"The input {settings.input} does not exist. Check the path.")
    # This only spares the start of Snakemake, whose flags may ask for something that needs no lock.
    if not snakemake_args and (other := lock.holder(paths.lock)) and socket.gethostname() in other:
        raise InputError(lock.refusal(other))
    try:
        paths.state.mkdir(parents=True, exist_ok=True)
        log = paths.state / f"snakemake.{os.urandom(4).hex()}.log"
        errors = log.open("w+", errors="replace")
    except OSError as error:
        raise InputError(
            f"The output {paths.output} cannot be written: {error.strerror}."
        ) from None
    ours, theirs = socket.socketpair()
    with errors, contextlib.closing(LauncherSocket(ours)) as link, contextlib.ExitStack() as warm:
        if not snakemake_args and min(cores or 2, cpu_quota() or 2) > 1:
            # A second core can do the jobs' imports while Snakemake does its own.
            options = {"cwd": paths.state, "env": _environment(paths), "stderr": errors}
            warm.enter_context(serving([*COMMAND, "--serve"], **options))
        with theirs:
            snakemake = subprocess.Popen(
                _command(paths, cores, snakemake_args),
                env=_environment(paths) | {DESCRIPTOR_VARIABLE: str(theirs.fileno())},
                stdin=subprocess.DEVNULL,
                stderr=errors,
                pass_fds=[theirs.fileno()],
            )
        with _forwarding_signals(snakemake):
            with contextlib.suppress(ConnectionError):
                plain = settings.model_dump(mode="json", exclude_unset=True)
                link.send({"settings": plain, "working_folder": os.getcwd(), "only": only})
            planned = link.read()
            if "folder" in planned:
                return _accompany(snakemake, planned, _keep_log(log, bool(planned["datasets"])))
            code = snakemake.wait()
        log.unlink(missing_ok=True)
        if "refused" in planned:
            raise InputError(planned["refused"])
        errors.seek(0)  # it was asked for something other than a run, or did not understand
        sys.stderr.write(errors.read())
        return code


def _keep_log(log: Path, busy: bool) -> Path:
    """Give the log its lasting name. A run without work leaves the last one's in place."""
    kept = log.replace(log.with_name("snakemake.log" if busy else "idle.log"))
    for left_by_a_killed_run in log.parent.glob("snakemake.*.log"):
        left_by_a_killed_run.unlink(missing_ok=True)
    return kept


def _accompany(snakemake: "subprocess.Popen[bytes]", planned: dict[str, Any], log: Path) -> int:
    def running() -> bool:
        with contextlib.suppress(subprocess.TimeoutExpired):
            snakemake.wait(0.5)
        return snakemake.returncode is None

    folder, datasets = Path(planned["folder"]), planned["datasets"]
    for notice in planned["notices"]:
        print(printable(notice))
    if datasets:
        print(f"Working on {datasets} dataset{'s' * (datasets > 1)}.", flush=True)
        follow(folder / "progress", datasets, planned["cpu_seconds"], running)
    elif planned["closing"]:
        print("Nothing to be done: no dataset is new or changed.")
    code = snakemake.wait()
    idle = planned["closing"] and {"lines": planned["closing"], "failed": False}
    outcome = idle or read_json(folder / "outcome.json", {"lines": [], "failed": False})
    for line in outcome["lines"]:
        print(line)
    if outcome["failed"] or (outcome["lines"] and code == 0):
        return int(outcome["failed"])
    print("The run stopped early. The same command goes on from where it stands.", file=sys.stderr)
    if shutil.disk_usage(log.parent).free < _FULL_BELOW_BYTES:
        print(f"The disk of {log.parents[1]} is full. Make room first.", file=sys.stderr)
    elif not any(folder.glob("*/*.interrupted")):
        tail = log.read_text(errors="replace").splitlines()[-_LOG_TAIL_LINES:]
        print(f"The end of {log}:", *tail, sep="\n", file=sys.stderr)
    return 1


def _command(paths: OutputPaths, cores: int | None, extra: Sequence[str]) -> list[str]:
    workflow = workflow_folder()
    arguments = [part for each in extra for part in _split_profile(each)]
    for place, name in enumerate(arguments[1:], 1):
        if arguments[place - 1] == "--profile":
            arguments[place] = _profile(name)
    return [
        *(sys.executable, "-P", "-m", "p4ip_lib.runs.snakemake"),
        *(["--cores", str(cores)] if cores else []),
        *("--snakefile", str(workflow / "Snakefile"), "--directory", str(paths.state)),
        *("--scheduler", "greedy"),
        *("--keep-going", "--drop-metadata", "--nocolor"),  # the ledgers hold the metadata
        *arguments,
    ]


def _split_profile(argument: str) -> list[str]:
    return argument.split("=", 1) if argument.startswith("--profile=") else [argument]


def _profile(name: str) -> str:
    """Ours, unless the user has a profile of this name where Snakemake looks for one."""
    home = os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config")
    places = (".", f"{home}/snakemake", "/etc/xdg/snakemake")
    own = any(any(Path(place, name).glob("*.yaml")) for place in places)
    shipped = workflow_folder() / "profiles" / name
    return str(shipped) if shipped.is_dir() and not own else name


def _environment(paths: OutputPaths) -> dict[str, str]:
    environment = dict(os.environ)
    if profile := environment.get("SNAKEMAKE_PROFILE"):
        environment["SNAKEMAKE_PROFILE"] = _profile(profile)
    if folders := environment.get("PYTHONPATH"):  # jobs run in another folder
        environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, folders.split(os.pathsep)))
    if not os.access(os.path.expanduser("~"), os.W_OK):  # as for a service account
        environment.setdefault("XDG_CACHE_HOME", str(paths.state / "cache"))
    return environment


@contextlib.contextmanager
def _forwarding_signals(snakemake: "subprocess.Popen[bytes]") -> Iterator[None]:
    """When told to stop, interrupt Snakemake and its local jobs as a terminal would."""
    terminals = [stream for stream in (1, 2) if os.isatty(stream)]

    def stop(number: int, frame: object) -> None:
        if number == signal.SIGHUP:  # nothing can be written to a terminal that has gone
            for stream in terminals:
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        with contextlib.suppress(OSError):
            # A terminal has sent its Ctrl-C to them all, and a second would abort the clean-up.
            if number == signal.SIGINT and os.tcgetpgrp(0) == os.getpgrp():
                return
        with contextlib.suppress(psutil.Error):
            parent = psutil.Process(snakemake.pid)
            for process in (parent, *parent.children(recursive=True)):
                with contextlib.suppress(psutil.Error):
                    process.send_signal(signal.SIGINT)

    with contextlib.ExitStack() as restoring:
        if threading.current_thread() is threading.main_thread():
            under_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
            for number in (signal.SIGINT, signal.SIGTERM, *[signal.SIGHUP] * (not under_nohup)):
                restoring.callback(signal.signal, number, signal.signal(number, stop))
        yield
