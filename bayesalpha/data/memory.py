"""Refusing a job that cannot fit, before it starts."""

from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_TRIFLE = 1e8


def available_memory() -> float:
    """Return the bytes that this process can still have, also within a container's limit."""
    import psutil

    available = float(psutil.virtual_memory().available)
    for path in map(Path, _CONTAINER_LIMITS):
        if path.is_file() and (limit := path.read_text().strip()).isdigit():
            available = min(available, int(limit) - psutil.Process().memory_info().rss)
    return available


def require_memory(needed: float, what: str, advice: str) -> None:
    """Raise a MemoryError if so many more bytes are not to be had."""
    if needed > _TRIFLE and needed > (available := available_memory()):
        raise MemoryError(
            f"{what} needs {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB is "
            f"free. {advice}"
        )
