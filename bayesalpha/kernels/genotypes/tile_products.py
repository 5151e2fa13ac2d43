"""One tile against a vector of its individuals, which is as long as the tile's width."""

import numpy as np
from numpy.typing import NDArray

from bayesalpha.kernels.genotypes.rounded_loops import (
    CODES,
    LONGEST_ROW,
    MISSING_CALLS,
    ROUNDED_LIMIT,
    group_at,
    individual_at,
    round_values,
    rounded_add,
    rounded_dots,
    total_and_largest,
)
from bayesalpha.kernels.genotypes.simd_loops import CHUNK, GAPS, PACKED, row_dot, rows_add
from bayesalpha.kernels.genotypes.tiles import (
    BLOCK,
    GROUP,
    LISTED_ONE_IN,
    UNLISTED,
    Design,
    Tile,
    listed,
    markers_of,
)
from bayesalpha.kernels.jit import Floats, Indices, Singles, inline, internal, signed, unsigned
from bayesalpha.kernels.numerics.stack import on_stack

Shorts = NDArray[np.int16]

_ROOM = BLOCK + 1  # For a block of rows, and one more to make a pair.
_MOST_GROUPS = BLOCK * (LONGEST_ROW // LISTED_ONE_IN // GROUP) + 1
_ROWS_AHEAD = 4
_BYTES_AHEAD = 4736
_SCATTERED_SHARE = 40  # Up to one missing call in so many, adding at each beats a second pass.


@internal
def add_tile_products(
    design: Design, tile: Tile, start: int, stop: int, values: np.ndarray, into: Floats
) -> None:
    """Add x_j' values to into[j - start], in the precision of the values."""
    total = values.dtype.type(0.0)
    for i in range(tile.size):
        total += values[i]
    for j in markers_of(tile, start, stop):
        row = tile.row + j
        byte = tile.byte + j * tile.row_bytes
        is_listed = design.list_starts[row] != UNLISTED
        origin = design.origins[row]
        dot = -origin * total
        for again in range(2 - is_listed):
            form = GAPS if again else tile.form
            found = row_dot(design.data, values, form, byte, byte + _ROWS_AHEAD * tile.row_bytes)
            dot += origin * found if again else found
        if is_listed:
            for place in listed(design, row):
                dot += origin * values[individual_at(signed(place))]
        into[j - start] += dot * design.steps[row]


@inline
def _sum_at_listed(design: Design, rows: slice, space: Shorts, sums: NDArray[np.int32]) -> None:
    """Set each row's sum of the rounded values at its listed places.

    The rows' lists lie together. One running sum goes through them all, because the end of a loop
    over each would be mispredicted. Loads limit it, so it reads a group of places as one word.
    """
    list_starts = design.list_starts[rows]
    n_missing = design.n_missing[rows]
    ends = on_stack(_ROOM, np.int64)
    ends[0] = first = 0
    for k in range(len(list_starts)):
        is_listed = list_starts[k] != UNLISTED
        first = list_starts[k] - GROUP * ends[k] if is_listed else first
        ends[k + 1] = ends[k] + is_listed * ((n_missing[k] + GROUP - 1) // GROUP)
    running = on_stack(_MOST_GROUPS, np.int32)
    running[0] = total = 0
    for group in range(ends[len(list_starts)]):
        places = group_at(design.lists, first + GROUP * group)
        for k in range(GROUP):
            total += space[places >> np.uint64(16 * k) & np.uint64(0xFFFF)]
        running[group + 1] = total  # It may overflow, but the differences below are right.
    for k in range(len(list_starts)):
        sums[k] = running[ends[k + 1]] - running[ends[k]]


@internal
def read_rounded(
    design: Design,
    tile: Tile,
    start: int,
    direction: int,
    values: Singles,
    space: Shorts,
    into: Floats,
) -> None:
    """Set into[j - start] to x_j' values for a block of packed rows, with the values in 16 bits.

    They are put in `space`, which has a zero after them. The scan goes in `direction`.
    """
    rounded = space[: tile.width]
    unit = max(total_and_largest(values)[1], 1e-30) / ROUNDED_LIMIT
    total = round_values(values, 1.0 / unit, rounded)
    size = len(into)
    markers = markers_of(tile, start, start + size)
    count = len(markers)
    rows = slice(tile.row + markers.start, tile.row + markers.stop)
    first_byte = tile.byte + markers.start * tile.row_bytes
    stop_byte = first_byte + size * tile.row_bytes
    to_next_block = (direction - 1) * size * tile.row_bytes

    dots = on_stack(_ROOM, np.int32)
    for pair in range((count + 1) // 2):
        byte = first_byte + 2 * pair * tile.row_bytes
        starts = byte, byte + tile.row_bytes * (2 * pair + 1 < count)
        ahead = byte + min(_BYTES_AHEAD, size * tile.row_bytes)
        ahead += to_next_block * (ahead >= stop_byte)
        found = rounded_dots(design.data, rounded, CODES, starts, ahead)
        dots[2 * pair], dots[2 * pair + 1] = found

    at_missing = on_stack(_ROOM, np.int32)
    _sum_at_listed(design, rows, space, at_missing)
    unlisted = on_stack(_ROOM, np.int64)
    n_unlisted = 0
    for k, first in enumerate(design.list_starts[rows]):
        if first == UNLISTED:
            unlisted[n_unlisted] = unlisted[n_unlisted + 1] = k
            n_unlisted += 1
    for pair in range((n_unlisted + 1) // 2):
        one = unlisted[2 * pair]
        other = unlisted[2 * pair + 1]
        starts = first_byte + one * tile.row_bytes, first_byte + other * tile.row_bytes
        found = rounded_dots(design.data, rounded, MISSING_CALLS, starts, starts[0])
        at_missing[one], at_missing[other] = found

    origins = design.origins[rows]
    steps = design.steps[rows]
    results = into[markers.start - start :]
    for k in range(count):
        mean_code = origins[k] + 1.0
        centred = dots[k] - mean_code * total - (3.0 - mean_code) * at_missing[k]
        results[k] = centred * unit * steps[k]


@inline
def _add_at_listed(
    design: Design, row: int, amount: float, weights: np.ndarray | None, values: np.ndarray
) -> None:
    added = values.dtype.type(amount)
    for place in listed(design, row):
        i = unsigned(individual_at(signed(place)))
        values[i] += added if weights is None else added * weights[i]


@internal
def _add_plane(
    data: NDArray[np.uint8],
    plane: int,
    starts: Indices,
    slopes: Floats,
    centres: Floats,
    count: int,
    tolerance: float,
    weights: np.ndarray | None,
    values: np.ndarray,
) -> None:
    """Add the weighted sum of slope * (plane - centre) over some rows, and use up the `slopes`.

    Each round adds their next 16 bits, until they are within the `tolerance` or all is added that
    the values can hold.
    """
    whole = on_stack(_ROOM, np.int16)
    whole[count] = 0
    starts[count] = starts[0]
    for _ in range(2 if values.itemsize == 4 else 3):
        largest = 0.0
        for k in range(count):
            largest = max(largest, abs(slopes[k]))
        if largest <= 1e-300:
            return
        unit = largest / ROUNDED_LIMIT
        offset = 0.0
        left = 0.0
        for k in range(count):
            digit = np.rint(slopes[k] / unit)
            whole[k] = digit
            slopes[k] -= digit * unit
            offset -= digit * centres[k]
            left += abs(slopes[k])
        pairs = starts[: count + count % 2]
        rounded_add(data, values, weights, plane, pairs, whole, unit, offset * unit)
        if 0.5 * unit <= tolerance or left <= 1e-15 * largest:
            return


@inline
def _find_changed(amounts: Floats, place: int, stop: int, found: Indices) -> tuple[int, int]:
    """List the next block of places whose amount is not zero. Return their count, and the next.

    A branch on each amount would often be mispredicted.
    """
    count = 0
    while place < stop and count < BLOCK:
        found[count] = place
        count += amounts[unsigned(place)] != 0.0
        place += 1
    return count, place


@inline
def _add_packed(
    design: Design,
    tile: Tile,
    start: int,
    amounts: Floats,
    tolerance: float,
    weights: np.ndarray | None,
    values: np.ndarray,
) -> None:
    changed = on_stack(_ROOM, np.int64)
    starts = on_stack(_ROOM, np.int64)
    slopes = on_stack(_ROOM, np.float64)
    centres = on_stack(_ROOM, np.float64)
    markers = markers_of(tile, start, start + len(amounts))
    following = markers.start - start
    while following < markers.stop - start:
        n_changed, following = _find_changed(amounts, following, markers.stop - start, changed)
        has_gaps = False
        for plane in range(2):
            count = 0
            for place in changed[: n_changed * (plane == CODES or has_gaps)]:
                j = start + place
                row = unsigned(tile.row + j)
                slope = amounts[unsigned(place)] * design.steps[row]
                centre = design.origins[row] + 1.0
                many = _SCATTERED_SHARE * design.n_missing[row] > tile.size
                is_read_twice = many or design.list_starts[row] == UNLISTED
                has_gaps |= is_read_twice
                starts[count] = tile.byte + j * tile.row_bytes
                slopes[count] = slope if plane == CODES else slope * (centre - 3.0)
                centres[count] = centre if plane == CODES else 0.0
                count += plane == CODES or is_read_twice
                if plane == CODES and design.n_missing[row] and not is_read_twice:
                    _add_at_listed(design, row, slope * (centre - 3.0), weights, values)
            _add_plane(
                design.data, plane, starts, slopes, centres, count, tolerance, weights, values
            )


@inline
def _add_unpacked(
    design: Design,
    tile: Tile,
    start: int,
    amounts: Floats,
    weights: np.ndarray | None,
    values: np.ndarray,
) -> None:
    starts = (0, 0, 0, 0)
    slopes = (0.0, 0.0, 0.0, 0.0)
    waiting = 0
    offset = 0.0
    for j in markers_of(tile, start, start + len(amounts)):
        if amounts[j - start] == 0.0:
            continue
        row = tile.row + j
        slope = amounts[j - start] * design.steps[row]
        offset += slope * design.origins[row]
        _add_at_listed(design, row, slope * design.origins[row], weights, values)
        starts = (tile.byte + j * tile.row_bytes, starts[0], starts[1], starts[2])
        slopes = (slope, slopes[0], slopes[1], slopes[2])
        waiting += 1
        if waiting == 4:  # Four rows share one pass over the values.
            rows_add(design.data, values, weights, tile.form, starts, slopes)
            waiting = 0
    for k in range(waiting):
        rows_add(design.data, values, weights, tile.form, starts[k], slopes[k])
    if offset != 0.0:
        shift = values.dtype.type(offset)
        for i in range(tile.size):
            values[i] -= shift if weights is None else shift * weights[i]


@internal
def add_tile_columns(
    design: Design,
    tile: Tile,
    start: int,
    amounts: Floats,
    tolerance: float,
    weights: np.ndarray | None,
    values: np.ndarray,
) -> None:
    """Add W X amounts to `values`, for the columns from `start` on. No weights means ones.

    The multiple of each packed row may be off by the `tolerance`. The padding keeps its values,
    if it has no weights or weights of zero.
    """
    if tile.form != PACKED:
        _add_unpacked(design, tile, start, amounts, weights, values)
        return
    padding = values[tile.size :]
    kept = on_stack(CHUNK, np.float64)
    for i in range(len(padding) if weights is None else 0):
        kept[i] = padding[i]
    _add_packed(design, tile, start, amounts, tolerance, weights, values)
    for i in range(len(padding) if weights is None else 0):
        padding[i] = kept[i]
