"""How dosages are stored: int8 if they are whole, else float32, with one row per marker."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesalpha.data.labels import quoted
from bayesalpha.kernels.genotypes.packing import MISSING
from bayesalpha.kernels.jit import Indices

Calls = NDArray[Any]  # A missing call is MISSING among int8, and NaN among float32.

_BLOCK_CELLS = 1 << 22


def blocks(n_rows: int, row_length: int) -> Iterator[slice]:
    """Yield slices of rows that are small enough to hold as floats."""
    size = max(1, _BLOCK_CELLS // max(1, row_length))
    for start in range(0, n_rows, size):
        yield slice(start, min(start + size, n_rows))


def take(calls: Any, markers: Any, rows: Indices) -> Calls:
    """Return a copy of the calls of some markers and individuals, from an array or `LazyCalls`."""
    markers = np.arange(*markers.indices(len(calls))) if isinstance(markers, slice) else markers
    if not isinstance(calls, np.ndarray):
        return np.ascontiguousarray(calls.read(markers, rows))
    first = rows.min(initial=calls.shape[1])
    last = rows.max(initial=0)
    block = calls[markers, first : last + 1]
    return (
        block
        if np.array_equal(rows, np.arange(first, last + 1))
        else block.take(rows - first, axis=1)
    )


def in_blocks(rows: Iterable[Calls]) -> Iterator[Calls]:
    """Join single rows into blocks."""
    waiting: list[Calls] = []
    for row in rows:
        waiting.append(row[None])
        if len(waiting) * len(row) >= _BLOCK_CELLS:
            yield stack(waiting, axis=0)
            waiting = []
    if waiting:
        yield stack(waiting, axis=0)


def is_missing(calls: Calls) -> NDArray[np.bool_]:
    """Say which stored calls are missing."""
    return calls == MISSING if calls.dtype == np.int8 else np.isnan(calls)


def as_floats(calls: Calls) -> NDArray[np.float32]:
    """Return stored calls as float32, with NaN where they are missing."""
    if calls.dtype != np.int8:
        return calls
    floats = calls.astype(np.float32)
    floats[calls == MISSING] = np.nan
    return floats


def compact(floats: NDArray[np.float32]) -> Calls:
    """Return dosages as int8 if that loses nothing, and otherwise as they are."""
    absent = np.isnan(floats)
    if not ((floats == np.rint(floats)) & (np.abs(floats) <= 127) | absent).all():
        return floats
    return np.where(absent, MISSING, floats).astype(np.int8)


def stack(parts: list[Calls], axis: int) -> Calls:
    """Join blocks of calls, as float32 if any of them is."""
    if any(part.dtype != np.int8 for part in parts):
        parts = [as_floats(part) for part in parts]
    return np.ascontiguousarray(np.concatenate(parts, axis=axis))


def _as_numbers(block: Any, ids: pd.Index, markers: pd.Index) -> NDArray[np.float32]:
    if np.ma.isMaskedArray(block):
        block = np.ma.filled(block.astype(object), np.nan)
    cells = np.asarray(block)
    if cells.dtype.kind not in "biuf":
        flat = pd.Series(cells.astype(object).ravel())
        numbers = pd.to_numeric(flat.where(flat.notna(), np.nan), errors="coerce")
        text = (numbers.isna() & flat.notna()).to_numpy().reshape(cells.shape)
        if text.any():
            row, column = np.argwhere(text)[0]
            raise ValueError(
                f"genotypes must be numbers, but marker {quoted(markers[column])} has the text "
                f"{quoted(cells[row, column])} for ID {quoted(ids[row])}."
            )
        cells = numbers.to_numpy(float, na_value=np.nan).reshape(cells.shape)
    with np.errstate(over="ignore"):
        floats = cells.astype(np.float32)
    if np.isinf(floats).any():
        row, column = np.argwhere(np.isinf(floats))[0]
        raise ValueError(
            f"genotypes must be finite, but marker {quoted(markers[column])} is "
            f"{cells[row, column]} for ID {quoted(ids[row])}."
        )
    return floats


def to_calls(values: Any, ids: pd.Index, markers: pd.Index, missing: Collection[float]) -> Calls:
    """Return an individuals-by-markers table in stored form, converting a block at a time."""
    table = values.iloc if isinstance(values, pd.DataFrame) else values
    parts = []
    for block in blocks(len(markers), len(ids)):
        floats = _as_numbers(table[:, block], ids, markers[block])
        for code in missing:
            floats[floats == np.float32(code)] = np.nan
        parts.append(compact(floats.T))
    return stack(parts, axis=0)


def span_of(calls: Any) -> tuple[float, float]:
    """Return the least and the greatest dosage."""
    low = np.inf
    high = -np.inf
    for block in blocks(*calls.shape):
        values = calls[block]
        if values.dtype == np.int8:  # Subtracting one wraps MISSING round to the top.
            low = min(low, int((values - np.int8(1)).min()) + 1)
            high = max(high, int(values.max()))
        else:
            low = np.fmin.reduce(values, axis=None, initial=low)
            high = np.fmax.reduce(values, axis=None, initial=high)
    return float(low), float(high)
