"""Building X from blocks of rows, each with its own storage."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayesalpha.kernels.genotypes.matrix import aligned_zeros
from bayesalpha.kernels.genotypes.packing import MISSING, list_missing, pack
from bayesalpha.kernels.genotypes.rounded_loops import LONGEST_ROW
from bayesalpha.kernels.genotypes.simd_loops import BITS, BYTES, CHUNK, PACKED, SHORTS, SINGLES
from bayesalpha.kernels.genotypes.tiles import GROUP, LISTED_ONE_IN, UNLISTED, Design, Tile
from bayesalpha.kernels.jit import Floats, Singles
from bayesalpha.kernels.numerics.threads import in_threads

_LEAST_TO_CUT = 4096  # Fewer individuals give a second thread too little to do.
_CELLS_AT_ONCE = 1 << 22
_LARGEST_SHORT = 32767
_LISTED_ONE_IN_IF_HUGE = 64  # Lists could otherwise add a half to the memory.
_HUGE_BYTES = 4e9
_MARGIN = 64  # Bytes before and after the rows, for the loops that read a little beyond them.
_STORED = {PACKED: np.uint32, BYTES: np.int8, SHORTS: np.int16, SINGLES: np.float32}


class Rows(NamedTuple):
    """A run of individuals in X. They are zero, but for the markers from `first_marker` on.

    `read` returns a slice of those markers, with a row for each. For `PACKED` and `BYTES` it gives
    whole calls, which may be missing, and X is the calls less their `means`. Packed calls are
    within one of the `centre`. For `SHORTS` and `SINGLES` it gives X, which they round.
    """

    form: int
    shape: tuple[int, int]  # Markers and individuals.
    read: Callable[[slice], np.ndarray]
    means: Floats | None = None
    centre: int = 0
    first_marker: int = 0


def padded_width(n_individuals: int) -> int:
    """Return the length of a stored row: whole chunks, so that no loop has a scalar tail."""
    return -(-n_individuals // CHUNK) * CHUNK


def _cut(size: int) -> list[int]:
    """Return the sizes of the tiles of a run. Threads share a multiple of four most evenly."""
    count = -(-size // LONGEST_ROW)
    count = -(-count // 4) * 4 if count > 2 else 2 if size >= _LEAST_TO_CUT else 1
    chunks = padded_width(size) // CHUNK * np.arange(count + 1) // count
    return np.diff(np.minimum(chunks * CHUNK, size)).tolist()


def _lay_out(runs: Sequence[Rows]) -> list[list[Tile]]:
    """Return the tiles of each run."""
    first = place = row = 0
    byte = _MARGIN
    tiles = list[list[Tile]]()
    for run in runs:
        tiles.append([])
        count = run.shape[0]
        start = run.first_marker
        for size in _cut(run.shape[1]):
            width = padded_width(size)
            row_bytes = width * BITS[run.form] // 8
            stored_at = row - start, byte - start * row_bytes, row_bytes
            tiles[-1].append(
                Tile(run.form, first, size, width, place, start, start + count, *stored_at)
            )
            first += size
            place += width
            row += count
            byte += count * row_bytes
    return tiles


def _packed_gaps(calls: np.ndarray, tile: Tile) -> np.ndarray:
    """Return packed rows that have nothing but the missing calls of a tile."""
    words = np.empty((len(calls), tile.width // 16), np.uint32)
    pack(np.where(calls == MISSING, calls, np.int8(0)), 0, tile.size, 0, words)
    return words


def _store(
    design: Design, run: Rows, tiles: list[Tile], markers: slice
) -> list[tuple[slice, np.ndarray]]:
    """Fill in some markers of a run. Return each tile's rows, with their lists of missing calls."""
    block = np.ascontiguousarray(run.read(markers))
    start = run.first_marker + markers.start
    one_in = LISTED_ONE_IN if design.data.nbytes < _HUGE_BYTES else _LISTED_ONE_IN_IF_HUGE
    lists = []
    for tile in tiles:
        rows = slice(tile.row + start, tile.row + start + len(block))
        space = design.data[tile.byte + start * tile.row_bytes :][: len(block) * tile.row_bytes]
        stored = space.view(_STORED[run.form]).reshape(len(block), -1)
        first = tile.first - tiles[0].first
        part = block[:, first : first + tile.size]
        if run.form == PACKED:
            pack(block, first, tile.size, run.centre, stored)
        elif run.form == BYTES:
            stored[:, : tile.size] = np.where(part == MISSING, 0, part)
        elif run.form == SHORTS:
            largest = np.abs(part).max(axis=1)
            design.steps[rows] = np.where(largest > 0.0, largest, 1.0) / _LARGEST_SHORT
            stored[:, : tile.size] = np.rint(part / design.steps[rows, None])
        else:
            stored[:, : tile.size] = part
        if run.means is not None:
            most = tile.size // one_in if run.form == PACKED else tile.size
            words = stored if run.form == PACKED else _packed_gaps(part, tile)
            counts, places = list_missing(words, most)
            design.origins[rows] = run.means[markers] - run.centre
            design.n_missing[rows] = counts
            design.list_starts[rows] = np.where(counts > most, UNLISTED, 0)
            lists.append((rows, places))
    return lists


def _with_lists(design: Design, lists: list[tuple[slice, np.ndarray]]) -> Design:
    """Return the design with its lists joined, in the order of the rows."""
    is_listed = design.list_starts != UNLISTED
    lengths = -(-design.n_missing.astype(np.int64) // GROUP) * GROUP * is_listed
    ordered = [places for _, places in sorted(lists, key=lambda item: item[0].start)]
    return design._replace(
        list_starts=np.where(is_listed, np.cumsum(lengths) - lengths, UNLISTED),
        lists=np.concatenate([np.empty(0, np.uint16), *ordered]),
    )


def assemble(runs: Sequence[Rows]) -> Design:
    """Return the matrix that has these runs of individuals, one below another."""
    by_run = _lay_out(runs)
    tiles = [tile for run_tiles in by_run for tile in run_tiles]
    last = tiles[-1]
    n_rows = last.row + last.stop_marker
    n_bytes = last.byte + last.stop_marker * last.row_bytes + _MARGIN
    space = np.zeros(n_bytes + 64, np.uint8)
    design = Design(
        data=space[-space.ctypes.data % 64 :][:n_bytes],  # It begins on a cache line.
        tiles=np.array(tiles, np.int64),
        origins=np.zeros(n_rows),
        steps=np.ones(n_rows),
        n_missing=np.zeros(n_rows, np.uint16),
        list_starts=np.zeros(n_rows, np.int64),
        lists=np.empty(0, np.uint16),
        n_individuals=last.first + last.size,
        n_markers=max(tile.stop_marker for tile in tiles),
    )
    jobs = []
    for run, run_tiles in zip(runs, by_run, strict=True):
        count, size = run.shape
        step = max(1, _CELLS_AT_ONCE // size)
        jobs += [(run, run_tiles, slice(j, min(j + step, count))) for j in range(0, count, step)]
    found = in_threads(lambda job: _store(design, *job), jobs)
    return _with_lists(design, [item for lists in found for item in lists])


def dense_design(rows: np.ndarray) -> Design:
    """Return the design of any matrix X, given X'. It is rounded to float32."""
    return assemble([Rows(SINGLES, (len(rows), rows.shape[1]), rows.__getitem__)])


def padded_singles(rows: np.ndarray) -> Singles:
    """Return a matrix in float32, with each row a padded vector."""
    singles = aligned_zeros(len(rows), rows.shape[1], np.float32)
    singles[:, : rows.shape[1]] = rows
    return singles
