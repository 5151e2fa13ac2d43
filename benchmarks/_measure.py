"""Measuring time and memory."""

import contextlib
import logging
import os
import subprocess
import time
from collections.abc import Mapping, Sequence
from typing import Any

import psutil
import pymc as pm
import threadpoolctl

import bayesalpha as ba

QUIET = {"progressbar": False, "compute_convergence_checks": False}
_CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []

for name in ("pymc", "bayesalpha"):
    logging.getLogger(name).setLevel(logging.ERROR)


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
    """Run a command, and return the most memory seen in up to ten looks a second."""
    process, peak = psutil.Popen(command, env=environment, stdout=subprocess.DEVNULL), 0
    while process.poll() is None:
        began = time.perf_counter()
        peak = max(peak, _bytes_held(process))
        time.sleep(max(0.1, 3 * (time.perf_counter() - began)))  # A look at many GB is slow.
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return peak / 1e9


def use_cores(count: int) -> None:
    """Confine this process and its children to some cores, where the system allows that."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, _CORES[:count])
    threadpoolctl.threadpool_limits(count)


def timed_sample(model: pm.Model, *lengths: int, **options: Any) -> tuple[Any, float]:
    """Return what `ba.sample` does, and its seconds."""
    start = time.perf_counter()
    idata = ba.sample(model, *lengths, **QUIET, **options)
    return idata, time.perf_counter() - start
