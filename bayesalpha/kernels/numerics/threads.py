"""How many threads may share a piece of work, and sharing it.

No thread outlives the call that started it, so a process can fork at any other time. The work is
always cut into the same pieces, so no result depends on the number of threads.
"""

import contextlib
import contextvars
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_chosen: contextvars.ContextVar[int | None] = contextvars.ContextVar("threads", default=None)


def available_cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """Return the number in use. By default that is every core, or OMP_NUM_THREADS if it is less."""
    if (chosen := _chosen.get()) is not None:
        return chosen
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(available_cores(), max(1, int(limit))) if limit.isdecimal() else available_cores()


@contextlib.contextmanager
def using_threads(count: int) -> Iterator[None]:
    """Let the calling thread share its work among so many, itself included."""
    token = _chosen.set(count)
    try:
        yield
    finally:
        _chosen.reset(token)


def in_threads(work: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """Return work(item) for each item, in order. Kernels release the GIL, so they run at once."""
    items = list(items)
    count = min(thread_count(), len(items)) if len(items) > 1 else 1
    if count == 1:
        return [work(item) for item in items]
    pool = ThreadPoolExecutor(count, "bayesalpha", _chosen.set, (1,))
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)
