"""Calls that are too many to hold at one byte each, and views of calls."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from bayesalpha.data.calls import MISSING, Calls, as_floats, blocks, take
from bayesalpha.data.memory import require_memory
from bayesalpha.kernels.genotypes.packing import count_codes, tally, unpack
from bayesalpha.kernels.jit import Indices

MOST_PLAIN_CALLS = 250_000_000

_CODES = np.array([0, 1, 2, MISSING], np.int8)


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


class PackedCalls(LazyCalls):
    """Calls in rows of bytes, each with four codes from its low bits up.

    `table()` returns those rows, and `meanings` are the calls that the codes stand for.
    """

    def __init__(self, shape: tuple[int, int], table: Callable[[], Any], meanings: Calls) -> None:
        super().__init__(shape, np.int8, self._read)
        self._table = table
        self._meanings = meanings

    def _bytes(self, markers: Any, rows: Indices) -> tuple[Any, Indices]:
        """Return the bytes that hold some calls, and the places of the individuals in them."""
        if len(rows) and not 0 <= rows.min() <= rows.max() < self.shape[1]:
            raise IndexError("An individual is beyond the table.")
        first = rows.min(initial=self.shape[1]) // 4
        last = rows.max(initial=0) // 4
        return np.array(self._table()[markers, first : last + 1], order="C"), rows - 4 * first

    def _read(self, markers: Indices, rows: Indices) -> Calls:
        table, places = self._bytes(markers, rows)
        return unpack(table, places.astype(np.uint32), self._meanings)

    def tally(self, markers: slice, rows: Indices) -> Indices:
        """Return the `tally` of some markers among different individuals, without unpacking."""
        table, places = self._bytes(markers, rows)
        wanted = np.bincount(places >> 2, 1 << 2 * (places & 3), table.shape[1]).astype(np.uint8)
        counts = count_codes(table, wanted)
        counts = np.column_stack([len(rows) - counts.sum(axis=1), counts])
        counts = counts[:, self._meanings != MISSING]
        values = self._meanings[self._meanings != MISSING].astype(np.int64)
        least = np.where(counts, values, 127).min(axis=1)
        greatest = np.where(counts, values, MISSING).max(axis=1)
        return np.array([counts.sum(axis=1), counts @ values, counts @ values**2, least, greatest])


def tally_of(calls: Any, markers: slice, rows: Indices) -> Indices:
    """Return the `tally` of some whole calls."""
    in_order = np.sort(rows)  # They are read faster so.
    if isinstance(calls, PackedCalls) and np.diff(in_order).all():
        return calls.tally(markers, in_order)
    return tally(take(calls, markers, in_order))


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
            part = unpack(part, np.arange(width, dtype=np.uint32), _CODES)
        table[count - len(part) : count] = as_floats(part) if dtype == np.float32 else part
        count -= len(part)
    if stay_packed:
        return PackedCalls((len(table), width), functools.partial(np.asarray, table), _CODES)
    return table


def transposed(calls: Any) -> Any:
    """Return the transpose, a block at a time."""
    count, width = calls.shape
    return collect(
        take(calls, slice(None), np.arange(width)[block]).T for block in blocks(width, count)
    )
