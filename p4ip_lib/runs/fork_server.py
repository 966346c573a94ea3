"""Start local jobs from a process that has already imported NumPy, Zarr and the stages.

Those imports cost more than restoring a small image, and every dataset has six jobs. A job's
command therefore hands its arguments and its log to this process, which forks to do the work.
The job still belongs to Snakemake: its exit code is the fork's, and killing it kills the fork.
Without such a process, as on a cluster node, the command does the work itself.
"""

import contextlib
import os
import select
import signal
import socket
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

ADDRESS_VARIABLE = "P4IP_WARM_SOCKET"

Work = Callable[[Sequence[str]], int]


@contextlib.contextmanager
def serving(command: Sequence[str], **options: Any) -> Iterator[None]:
    """Keep a fork server for the jobs that this process starts. `command` must call `serve`.

    `options` are those of `subprocess.Popen`.
    """
    import subprocess
    import tempfile

    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
            # The folder is private to this user. If it cannot hold a socket, jobs start cold.
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="p4ip-"))
            address = os.path.join(folder, "socket")
            listener.bind(address)
            listener.listen(socket.SOMAXCONN)
            stack.enter_context(
                subprocess.Popen(
                    [*command, str(listener.fileno())],
                    stdin=subprocess.PIPE,
                    pass_fds=[listener.fileno()],
                    **options,
                )
            )
            os.environ[ADDRESS_VARIABLE] = address
            stack.callback(os.environ.pop, ADDRESS_VARIABLE, None)
        yield


def delegate(arguments: Sequence[str]) -> int | None:
    """Have the fork server do a job. Return its exit code, or `None` if there is none."""
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            connection.connect(os.environ[ADDRESS_VARIABLE])
            socket.send_fds(connection, [b"\0".join(map(os.fsencode, arguments))], [1, 2])
            code = connection.recv(1)
        except (KeyError, OSError):  # a reset means that the request was never read
            return None
        return code[0] if code else 1


def serve(descriptor: int, work: Work) -> None:
    """Fork a process for each job, until standard input closes because the run has ended."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Snakemake cancels the jobs
    listener = socket.socket(fileno=descriptor)
    # Each fork alone holds the far end of a pipe, which therefore closes when the fork ends.
    forks: dict[int, tuple[int, socket.socket]] = {}
    while True:
        watched = [0, descriptor, *forks, *(job.fileno() for _, job in forks.values())]
        poll = select.poll()
        for each in watched:
            poll.register(each, select.POLLIN)
        ready = {each for each, _ in poll.poll()}
        for pipe, (pid, job) in list(forks.items()):
            if pipe not in ready and (0 in ready or job.fileno() in ready):
                os.kill(pid, signal.SIGKILL)
            if not ready.isdisjoint((0, pipe, job.fileno())):
                code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
                with contextlib.suppress(OSError), job:
                    job.send(bytes([code if code >= 0 else 128 - code]))
                os.close(pipe)
                del forks[pipe]
        if 0 in ready:
            with contextlib.suppress(OSError):  # a killed run cannot do it
                os.unlink(listener.getsockname())
                os.rmdir(os.path.dirname(listener.getsockname()))
            return
        if descriptor in ready:
            job, _ = listener.accept()
            message, streams, _, _ = socket.recv_fds(job, 1 << 16, 2)
            pipe, far_end = os.pipe()
            if (pid := os.fork()) == 0:
                for other in (listener, job, *(other for _, other in forks.values())):
                    other.close()
                _do(work, message, streams)
            for each in (far_end, *streams):
                os.close(each)
            forks[pipe] = pid, job


def _do(work: Work, message: bytes, streams: Sequence[int]) -> None:
    code = 1
    try:
        os.dup2(streams[0], 1)
        os.dup2(streams[1], 2)
        code = work([os.fsdecode(part) for part in message.split(b"\0")])
    except BaseException:
        sys.excepthook(*sys.exc_info())
    finally:
        with contextlib.suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
        os._exit(code)
