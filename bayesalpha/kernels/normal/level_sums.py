"""The residuals' sums by level, kept up to date without the records.

Z has a column for each level: an individual, a level of a factor, or a fixed effect. When the
effects of some levels grow by d, the sums Z'We fall by Z'WZ d, and e'We falls by d'(the sums before
+ the sums after). So the records are read only once, at the start.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesalpha.kernels.jit import Floats, Indices, internal, jit

Levels = NDArray[np.uint32]

_LOST_TO_ROUNDING = 1e-13


class LevelSums(NamedTuple):
    """Z'WZ as a sparse matrix by rows, with its diagonal, and then the sums that change."""

    starts: NDArray[np.uint64]
    others: Levels
    entries: Floats
    weights: Floats
    n_records: int
    sums: Floats
    squares: Floats  # e'We, as the only element.


@internal
def lower_squares(records: LevelSums, amount: float) -> None:
    """Take an amount from e'We. What is left is never less than its own rounding error."""
    records.squares[0] = max(records.squares[0] - amount, _LOST_TO_ROUNDING * records.squares[0])


@internal
def add_to_levels(records: LevelSums, levels: Levels, changes: Floats) -> None:
    """Follow these changes in the effects of some levels."""
    starts, others, entries, _, _, sums, _ = records
    explained = 0.0
    for k in range(len(levels)):
        explained += changes[k] * sums[levels[k]]
    for k in range(len(levels)):
        change = changes[k]
        for entry in range(starts[levels[k]], starts[levels[k] + np.uint32(1)]):
            sums[others[entry]] -= entries[entry] * change
    for k in range(len(levels)):
        explained += changes[k] * sums[levels[k]]
    lower_squares(records, explained)


class SparseRows(NamedTuple):
    """Z or its transpose, as a sparse matrix by rows."""

    starts: Indices
    columns: Indices
    entries: Floats


@jit
def set_record_weights(
    records: LevelSums, z: SparseRows, transposed: SparseRows, weights: Floats
) -> None:
    """Compute Z'WZ again, in place. It must have room for every pair of levels in a record."""
    row = np.zeros(len(records.sums))
    for level in range(len(row)):
        for entry in range(transposed.starts[level], transposed.starts[level + 1]):
            i = transposed.columns[entry]
            weight = weights[i] * transposed.entries[entry]
            for other in range(z.starts[i], z.starts[i + 1]):
                row[z.columns[other]] += weight * z.entries[other]
        records.weights[level] = row[level]
        for entry in range(records.starts[level], records.starts[level + 1]):
            records.entries[entry] = row[records.others[entry]]
            row[records.others[entry]] = 0.0
