"""The matrix X of centred genotypes, in the form that the kernels stream.

X is cut into tiles. A tile is a run of individuals, with its own form of storage and its own run of
markers, outside which it is zero. It has one stored row for each of those markers:

    X[i, j] = (stored value - origin of the row) * step of the row, or zero if the call is missing.

A missing call is stored as the value zero, and put right afterwards. A row with few of them lists
their places. A packed row with many has no list, and is read a second time for its fourth code.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesalpha.kernels.jit import Floats, Indices, inline

UNLISTED = -1
LISTED_ONE_IN = 16  # Up to this share of missing calls, a list beats a second pass over a row.
BLOCK = 64  # Markers that are read together: a power of two.
GROUP = 4  # Each list is padded to whole groups, with the place that is the width of its tile.


class Tile(NamedTuple):
    """Where one tile lies in X, and in the arrays of its `Design`."""

    form: int
    first: int  # Its first individual.
    size: int
    width: int  # The size, padded to whole chunks so that no loop has a scalar tail.
    place: int  # The widths of the tiles before it.
    first_marker: int
    stop_marker: int
    row: int  # Marker j has the row `row` + j.
    byte: int  # That row starts at `byte` + j * `row_bytes`.
    row_bytes: int


class Design(NamedTuple):
    """All the tiles. Each array from `origins` to `list_starts` has an entry for each row."""

    data: NDArray[np.uint8]
    tiles: Indices  # A `Tile` in each row.
    origins: Floats
    steps: Floats
    n_missing: NDArray[np.uint16]
    list_starts: Indices  # In `lists`, or `UNLISTED`.
    lists: NDArray[np.uint16]  # The place of each missing call in its tile: see `individual_at`.
    n_individuals: int
    n_markers: int


@inline
def tile_at(tiles: Indices, t: int) -> Tile:
    """Return one tile."""
    return Tile(
        tiles[t, 0], tiles[t, 1], tiles[t, 2], tiles[t, 3], tiles[t, 4],
        tiles[t, 5], tiles[t, 6], tiles[t, 7], tiles[t, 8], tiles[t, 9],
    )  # fmt: skip


@inline
def markers_of(tile: Tile, start: int, stop: int) -> range:
    """Return those of some markers that a tile has."""
    return range(max(start, tile.first_marker), min(stop, tile.stop_marker))


@inline
def listed(design: Design, row: int) -> NDArray[np.uint16]:
    """Return the places in a row's list."""
    first = design.list_starts[row]
    return design.lists[first : first + design.n_missing[row]]
