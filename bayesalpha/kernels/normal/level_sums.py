"""The residuals' sums by level, kept up to date without the records.

Z has a column for each level: an individual, a level of a factor, or a fixed effect. When the
effects of some levels grow by d, the sums Z'We fall by Z'WZ d, and e'We falls by d'(the sums before
+ the sums after). So the records are read only once, at the start.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesalpha.kernels.jit import Floats, internal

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
