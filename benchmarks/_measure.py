"""The peak memory of a program, with all its child processes."""

import contextlib
import subprocess
import time
from collections.abc import Mapping, Sequence

import psutil


def _bytes_held(process: psutil.Process) -> int:
    """Return the memory of a family of processes. On Linux a shared page is counted once."""
    total = 0
    with contextlib.suppress(psutil.Error):
        for member in (process, *process.children(recursive=True)):
            with contextlib.suppress(psutil.Error):
                memory = member.memory_full_info()
                total += getattr(memory, "pss", memory.rss)
    return total


def peak_gigabytes(command: Sequence[str], environment: Mapping[str, str] | None = None) -> float:
    """Run a command, and return the most memory seen in ten looks a second."""
    process, peak = psutil.Popen(command, env=environment, stdout=subprocess.DEVNULL), 0
    while process.poll() is None:
        peak = max(peak, _bytes_held(process))
        time.sleep(0.1)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return peak / 1e9
