"""Keeping a second job out of a checkpoint's folder.

The system frees the lock when its process ends, however that happens. It is a record lock, and not
the `flock` of the filelock library: forked workers inherit that, and could outlive a killed job.
"""

import contextlib
import errno
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

_BUSY = (errno.EACCES, errno.EAGAIN, errno.EDEADLK)

# A record lock belongs to a process, so it does not keep two threads apart.
_holders: dict[tuple[int, Path], object] = {}


def _in_use(folder: Path) -> ValueError:
    return ValueError(
        f"The checkpoint in {folder} is in use by another job. Give each job its own folder, or "
        "wait until that job has ended."
    )


def _lock(file: BinaryIO) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _is_at(file: BinaryIO, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except FileNotFoundError:
        return False


@contextlib.contextmanager
def _against_processes(folder: Path) -> Iterator[None]:
    path = folder / ".lock"
    with contextlib.ExitStack() as stack:
        file = None
        try:
            file = stack.enter_context(path.open("ab"))
            _lock(file)
        except OSError as error:
            if file is not None and error.errno in _BUSY:
                raise _in_use(folder) from None
            message = f"Cannot lock {folder}, so make sure that no other job uses it. {error}"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        if file is not None and not _is_at(file, path):  # Its holder has only just removed it.
            raise _in_use(folder)
        try:
            yield
        finally:
            with contextlib.suppress(OSError):  # Windows cannot remove a file that is open.
                path.unlink()


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder, or refuse at once if another job does."""
    key = (os.getpid(), folder)
    token = object()
    if _holders.setdefault(key, token) is not token:
        raise _in_use(folder)
    try:
        with _against_processes(folder):
            yield
    finally:
        del _holders[key]
