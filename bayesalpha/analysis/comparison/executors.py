"""Running tasks that share one large object, which goes to each worker once."""

import contextlib
import functools
import pickle
import tempfile
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from pathlib import Path
from typing import Any

import cloudpickle

from bayesalpha.kernels.numerics.blas_threads import one_thread

Work = Callable[[Any, Any], Any]

_ONE_AT_A_TIME = threading.Lock()  # PyTensor cannot compile in two threads at once.


class _NotHere:
    """The answer of a worker that cannot see the file."""


@functools.lru_cache(maxsize=1)
def _read(path: Path) -> Any:
    return pickle.loads(path.read_bytes())


def _run(work: Work, shared: Any, task: Any) -> Any:
    with _ONE_AT_A_TIME, one_thread():
        if isinstance(shared, Path):
            try:
                shared = _read(shared)
            except FileNotFoundError:
                return _NotHere()
        return work(pickle.loads(shared) if isinstance(shared, bytes) else shared, task)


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
def _processes(cores: int) -> Iterator[futures.Executor]:
    pool = futures.ProcessPoolExecutor(cores)
    try:
        yield pool
    except futures.BrokenExecutor as error:
        raise RuntimeError(
            "A worker process died. It may have run out of memory, so try fewer cores. A script "
            'must make this call under `if __name__ == "__main__":`.'
        ) from error
    finally:
        pool.shutdown(cancel_futures=True)


def run_all(
    work: Work, shared: Any, tasks: Sequence[Any], executor: Any, cores: int
) -> Iterator[tuple[int, Any]]:
    """Yield the number of each task with work(shared, task), as they finish."""
    if executor is None and min(cores, len(tasks)) == 1:
        yield from ((k, _run(work, shared, task)) for k, task in enumerate(tasks))
        return
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a Dask Client or a concurrent.futures Executor, not {executor!r}."
        )
    with contextlib.ExitStack() as stack:
        executor = executor or stack.enter_context(_processes(min(cores, len(tasks))))
        executor, handle = stack.enter_context(_shared_with(executor, shared))
        waiting = {executor.submit(_run, work, handle, task): k for k, task in enumerate(tasks)}
        stack.callback(lambda: [future.cancel() for future in waiting])
        while waiting:
            for future in futures.wait(waiting, return_when=futures.FIRST_COMPLETED).done:
                k = waiting.pop(future)
                result = future.result()
                if isinstance(result, _NotHere):
                    waiting[executor.submit(_run, work, handle.read_bytes(), tasks[k])] = k
                else:
                    yield k, result
