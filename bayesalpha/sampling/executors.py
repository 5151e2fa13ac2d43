"""Running tasks that share one large object, which goes to each worker once."""

import collections
import contextlib
import functools
import multiprocessing
import os
import pickle
import signal
import tempfile
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from pathlib import Path
from typing import Any, cast

import cloudpickle

from bayesalpha.kernels.numerics.blas_threads import one_thread
from bayesalpha.kernels.numerics.threads import using_threads

Work = Callable[[Any, Any], Any]

_ONE_AT_A_TIME = threading.RLock()  # PyTensor cannot compile in two threads at once.


class _NotHere:
    """The answer of a worker that cannot see the file."""


@functools.lru_cache(maxsize=1)
def _read(path: Path) -> Any:
    return pickle.loads(path.read_bytes())


class _Installed:
    """Stands for what a local worker was given when it began."""

    shared: Any = None


def _install(shared: Any) -> None:
    """Begin a local worker. It leaves Ctrl-C to its parent, and does not outlive it."""

    def follow_parent() -> None:
        cast(Any, multiprocessing.parent_process()).join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow_parent, daemon=True).start()
    _Installed.shared = shared


def _run(work: Work, shared: Any, task: Any) -> Any:
    with _ONE_AT_A_TIME, one_thread(), using_threads(1):
        if isinstance(shared, Path):
            try:
                shared = _read(shared)
            except FileNotFoundError:
                return _NotHere()
        shared = _Installed.shared if shared is _Installed else shared
        return work(pickle.loads(shared) if isinstance(shared, bytes) else shared, task)


class Workers:
    """Runs work(shared, task) for tasks that can be added at any time. No executor means here."""

    def __init__(self, work: Work, shared: Any, executor: Any) -> None:
        self._work = work
        self._shared = shared
        self._executor = executor
        self._queue = collections.deque[tuple[int, Any]]()
        self._running: dict[futures.Future[Any], tuple[int, Any]] = {}

    def submit(self, number: int, task: Any) -> None:
        """Add a task."""
        if self._executor is None:
            self._queue.append((number, task))
        else:
            self._send(number, task, self._shared)

    def _send(self, number: int, task: Any, shared: Any) -> None:
        self._running[self._executor.submit(_run, self._work, shared, task)] = number, task

    def finished(self) -> Iterator[tuple[int, Any]]:
        """Yield the number of each task with its result, until none is left."""
        while self._queue:
            number, task = self._queue.popleft()
            yield number, _run(self._work, self._shared, task)
        while self._running:
            for future in futures.wait(self._running, return_when=futures.FIRST_COMPLETED).done:
                number, task = self._running.pop(future)
                result = future.result()
                if isinstance(result, _NotHere):
                    self._send(number, task, self._shared.read_bytes())
                else:
                    yield number, result

    def cancel(self) -> None:
        """Drop the tasks that have not begun."""
        for future in self._running:
            future.cancel()


@contextlib.contextmanager
def _shared_with(executor: Any, shared: Any) -> Iterator[tuple[Any, Any]]:
    """Yield an executor of `concurrent.futures`, and what stands for `shared` in its tasks."""
    client = getattr(executor, "_client", executor)
    if hasattr(client, "scatter"):
        # Unlike scattered data, Dask can make the result of a task again when a worker dies.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            handle = client.submit(pickle.loads, cloudpickle.dumps(shared), pure=False)
        yield client.get_executor(pure=False) if client is executor else executor, handle
        return
    with tempfile.TemporaryDirectory(prefix="bayesalpha-") as folder:  # Only this user can open it.
        path = Path(folder, uuid.uuid4().hex)
        with path.open("wb") as file:
            cloudpickle.dump(shared, file)
        try:
            yield executor, path
        finally:
            _read.cache_clear()


@contextlib.contextmanager
def _processes(cores: int, **options: Any) -> Iterator[futures.Executor]:
    pool = futures.ProcessPoolExecutor(cores, **options)
    try:
        yield pool
    except futures.BrokenExecutor as error:
        raise RuntimeError(
            "A worker process died. It may have run out of memory, so try fewer cores. A script "
            'must make this call under `if __name__ == "__main__":`.'
        ) from error
    finally:
        pool.shutdown(cancel_futures=True)


def check_executor(executor: Any) -> None:
    """Refuse anything that cannot run tasks."""
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a Dask Client or a concurrent.futures Executor, not {executor!r}."
        )


@contextlib.contextmanager
def workers_of(work: Work, shared: Any, executor: Any) -> Iterator[Workers]:
    """Yield the workers of an executor."""
    check_executor(executor)
    with _shared_with(executor, shared) as (executor, handle):
        workers = Workers(work, handle, executor)
        try:
            yield workers
        finally:
            workers.cancel()


@contextlib.contextmanager
def local_workers(work: Work, shared: Any, cores: int, method: Any = None) -> Iterator[Workers]:
    """Yield new processes, or for one core this process. Forked ones copy nothing of `shared`.

    `method` is a context of `multiprocessing`, or its name.
    """
    if cores == 1:
        yield Workers(work, shared, None)
        return
    context = method if hasattr(method, "Process") else multiprocessing.get_context(method)
    with _processes(cores, mp_context=context, initializer=_install, initargs=(shared,)) as pool:
        yield Workers(work, _Installed, pool)


def run_all(
    work: Work, shared: Any, tasks: Sequence[Any], executor: Any, cores: int
) -> Iterator[tuple[int, Any]]:
    """Yield the number of each task with work(shared, task), as they finish."""
    with contextlib.ExitStack() as stack:
        if executor is None and min(cores, len(tasks)) == 1:
            workers = Workers(work, shared, None)
        else:
            pool = _processes(min(cores, len(tasks))) if executor is None else None
            executor = executor if pool is None else stack.enter_context(pool)
            workers = stack.enter_context(workers_of(work, shared, executor))
        for number, task in enumerate(tasks):
            workers.submit(number, task)
        yield from workers.finished()
