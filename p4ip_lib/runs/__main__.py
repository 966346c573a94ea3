"""The command of every rule: `python -m p4ip_lib.runs DONE_FILE THREADS`."""

import contextlib
import gc
import os
import sys

from p4ip_lib.runs.fork_server import delegate, serve


def main(arguments: list[str]) -> int:
    serving = arguments[0] == "--serve"
    if not serving:
        arguments[0] = os.path.abspath(arguments[0])
        if (code := delegate(arguments)) is not None:
            return code
    # Threads are ours to give out, and a process with BLAS threads cannot safely fork.
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    gc.disable()  # while importing, there is nothing to collect
    from pathlib import Path

    from p4ip_lib.runs.bundles import BUNDLE, work_through
    from p4ip_lib.runs.worker import work

    done = Path(arguments[0])
    forks = serving or done.name == f"{BUNDLE}.done"
    if forks:
        _warm_up()
    gc.freeze()  # a collection in a fork would otherwise copy every page of what was imported
    gc.enable()
    if serving:
        serve(int(arguments[1]), work)
        return 0
    return work_through(done, arguments[1], work) if forks else work(arguments)


def _warm_up() -> None:
    """Do once what every fork would otherwise do for itself."""
    from p4ip_lib.stages import STAGES, runner

    # The job that needs a part will say what is wrong with it.
    for stage in STAGES:
        with contextlib.suppress(Exception):
            runner(stage)
    with contextlib.suppress(Exception):
        from p4ip_lib.report.rendering import compile_templates

        compile_templates()


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:  # the user has stopped the run; the dataset has not failed
        open(sys.argv[1].removesuffix(".done") + ".interrupted", "w").close()
        sys.exit(130)
