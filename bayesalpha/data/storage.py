"""Calls that are too many to hold at one byte each, and views of calls."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from bayesalpha.data.calls import MISSING, Calls, as_floats, blocks, take
from bayesalpha.data.memory import require_memory
from bayesalpha.kernels.jit import Indices

MOST_PLAIN_CALLS = 250_000_000

_CODES = np.array([0, 1, 2, MISSING], np.int8)
_UNPACKED = _CODES[np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3].view(np.uint32).ravel()


class LazyCalls:
    """A table of markers by individuals, of which `read(markers, individuals)` makes a block."""

    def __init__(
        self, shape: tuple[int, int], dtype: Any, read: Callable[[Indices, Indices], Calls]
    ) -> None:
        self.shape = shape
        self.dtype = np.dtype(dtype)
        self.read = read

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, markers: Any) -> Calls:
        return take(self, markers, np.arange(self.shape[1]))


class _View:
    def __init__(self, calls: Any, markers: Indices, change: Any) -> None:
        self._calls = calls
        self._markers = markers
        self._change = change

    def __call__(self, markers: Indices, rows: Indices) -> Calls:
        block = take(self._calls, self._markers[markers], rows)
        return block if self._change is None else self._change(block, markers)


def view(
    calls: Any, markers: Indices, change: Callable[[Calls, Indices], Calls] | None = None
) -> LazyCalls:
    """Return some markers without copying them. `change` recodes a block, given its markers."""
    return LazyCalls((len(markers), calls.shape[1]), calls.dtype, _View(calls, markers, change))


def _pack(block: Calls) -> Any:
    """Return diploid calls at four to the byte, or None if they are not all 0, 1, 2 or missing."""
    if block.dtype != np.int8:
        return None
    codes = np.zeros((len(block), -(-block.shape[1] // 4) * 4), np.uint8)
    codes[:, : block.shape[1]] = block
    absent = codes == np.uint8(128)
    if ((codes > 2) & ~absent).any():
        return None
    codes[absent] = 3
    return codes[:, ::4] | codes[:, 1::4] << 2 | codes[:, 2::4] << 4 | codes[:, 3::4] << 6


class _Packed:
    def __init__(self, table: Any) -> None:
        self._table = table

    def __call__(self, markers: Indices, rows: Indices) -> Calls:
        first = rows.min(initial=2**62) // 4
        last = rows.max(initial=0) // 4
        calls = _UNPACKED.take(self._table[markers, first : last + 1]).view(np.int8)
        return take(calls, slice(None), rows - 4 * first)


def collect(parts: Iterable[Calls]) -> Any:
    """Join blocks of rows as they come. Diploid calls keep two bits each if they are very many."""
    kept = list[Any]()
    width = 0
    for part in parts:
        packed = _pack(part)
        width = part.shape[1]
        kept.append(part if packed is None else packed)
    if not kept:
        return np.empty((0, 0), np.int8)
    count = sum(map(len, kept))
    kinds = {part.dtype for part in kept}
    stay_packed = kinds == {np.dtype(np.uint8)} and count * width > MOST_PLAIN_CALLS
    dtype = np.dtype(
        np.uint8 if stay_packed else np.float32 if np.dtype(np.float32) in kinds else np.int8
    )
    shape = count, kept[0].shape[1] if stay_packed else width
    freed = sum(part.nbytes for part in kept)
    require_memory(
        shape[0] * shape[1] * dtype.itemsize - freed,
        f"A table of {count:,} x {width:,} dosages",
        "Use fewer markers, or whole calls.",
    )
    table = np.empty(shape, dtype)
    while kept:  # From the end, so that each part is freed as soon as it is copied.
        part = kept.pop()
        if part.dtype == np.uint8 and not stay_packed:
            part = _UNPACKED.take(part).view(np.int8)[:, :width]
        table[count - len(part) : count] = as_floats(part) if dtype == np.float32 else part
        count -= len(part)
    return LazyCalls((len(table), width), np.int8, _Packed(table)) if stay_packed else table


def transposed(calls: Any) -> Any:
    """Return the transpose, a block at a time."""
    count, width = calls.shape
    return collect(
        take(calls, slice(None), np.arange(width)[block]).T for block in blocks(width, count)
    )
