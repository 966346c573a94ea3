"""Spread independent pieces of work over threads, without changing any result."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from p4ip_lib.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

# A new thread sees the default, so work that is already spread out is not spread again.
_allowed: ContextVar[int] = ContextVar("threads", default=1)
_KEPT_BLOCK_BYTES = 31 * 2**20  # just under the most that glibc adapts to
_VALUES_PER_THREAD = 2**17  # about 0.1 ms of work, which is what starting a thread costs


@contextmanager
def using_threads(threads: int | None) -> Iterator[None]:
    """Let `parallel_map` use this many threads, or every core that the process may use.

    BLAS is held to one thread meanwhile, because its sums depend on how it divides them.
    """
    if threads is None:
        threads = (
            len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        )
    elif threads < 1:
        raise InputError(f"threads is {threads}. Give 1 or more, or None for every core.")
    _keep_freed_memory()
    token = _allowed.set(threads or 1)
    try:
        with threadpool_limits(1, user_api="blas"):
            yield
    finally:
        _allowed.reset(token)


def _keep_freed_memory() -> None:
    """Once glibc has freed a large block, it keeps smaller ones for reuse; see mallopt(3).

    Otherwise each temporary array is faulted in anew, which costs a tenth of a restoration's
    time, and more when several cores do it.
    """
    np.empty(_KEPT_BLOCK_BYTES, np.uint8)


def threads_for(values: int) -> int:
    """How many threads a compiled kernel may start for one sweep over so many values."""
    return max(min(_allowed.get(), values // _VALUES_PER_THREAD), 1)


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Return `function` of every item, in order."""
    work = list(items)
    threads = min(_allowed.get(), len(work))
    if threads <= 1:
        return [function(item) for item in work]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, work))
