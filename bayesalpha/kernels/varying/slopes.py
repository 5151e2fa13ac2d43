"""Unknowns that change each environment's slopes on a few columns of the rotated records."""

from typing import NamedTuple

import numpy as np

from bayesalpha.kernels.jit import Floats, Indices, jit


class Slopes(NamedTuple):
    """In environment e, column columns[k] has the slope factors[e, k] * steps[unknowns[e, k]].

    A column that is listed several times has the sum of those slopes.
    """

    columns: Indices
    unknowns: Indices
    factors: Floats

    def then(self, other: "Slopes", n_columns: int, n_unknowns: int) -> "Slopes":
        """Return both, with the other's columns and unknowns after so many of our own."""
        return Slopes(
            np.concatenate([self.columns, other.columns + n_columns]),
            np.concatenate([self.unknowns, other.unknowns + n_unknowns], axis=1),
            np.concatenate([self.factors, other.factors], axis=1),
        )


@jit
def add_equations(sums: Floats, slopes: Slopes, lhs: Floats, rhs: Floats) -> None:
    """Add the records to the equations of the steps. The last column in `sums` is the residual."""
    columns, unknowns, factors = slopes
    for e in range(len(sums)):
        for k in range(len(columns)):
            rhs[unknowns[e, k]] += factors[e, k] * sums[e, -1, columns[k]]
            for m in range(len(columns)):
                product = factors[e, k] * factors[e, m] * sums[e, columns[k], columns[m]]
                lhs[unknowns[e, k], unknowns[e, m]] += product


@jit
def subtract_fit(
    columns: Floats, starts: Indices, slopes: Slopes, steps: Floats, residuals: Floats
) -> None:
    """Take from the residuals, in place, what the steps add to the rotated records."""
    for e in range(len(starts) - 1):
        totals = np.zeros(len(columns))
        for k in range(len(slopes.columns)):
            totals[slopes.columns[k]] += slopes.factors[e, k] * steps[slopes.unknowns[e, k]]
        own = residuals[starts[e] : starts[e + 1]]
        for c in np.flatnonzero(totals):
            column = columns[c, starts[e] : starts[e + 1]]
            for i in range(len(own)):
                own[i] -= totals[c] * column[i]
