"""BLAS and LAPACK in a run. Their rounding depends on the number of threads. A seed's must not."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController

_controller = functools.cache(ThreadpoolController)
_LOCK = threading.Lock()
_limits: list[Any] = []  # One for each open context. The first knows the original number.


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Let BLAS and LAPACK use one thread.

    The limit holds for the whole process. So where the contexts of several threads overlap, it
    ends with the last of them.
    """
    with _LOCK:
        _limits.append(_controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _LOCK:
            limit = _limits.pop()
            if not _limits:
                limit.restore_original_limits()
