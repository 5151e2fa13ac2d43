"""The mean curve, and a curve for each fixed effect.

Individual i has the coefficients f_i' B, where f_i is its row of the design. The first row of B is
the intercept. Some rows may be known, or belong to another sampler, and the others are `free`.
"""

from typing import NamedTuple

import numpy as np

from bayesalpha.kernels.dynamic.curves import Curves, Reduced, by_group
from bayesalpha.kernels.jit import Floats, Indices, hot, jit
from bayesalpha.kernels.numerics.small_matrices import cross, draw_normal


class FreeCurves(NamedTuple):
    """The free rows of B: their columns of the design, and the normal prior of their cells."""

    rows: Indices
    design: Floats
    grams: Floats  # The sum of f f' over each group of individuals.
    mean: Floats
    precision: Floats


@hot
def _add_information(lhs: Floats, grams: Floats, precisions: Floats) -> None:
    """Add the sum over groups of their Kronecker products, to the lower triangle of blocks."""
    size = precisions.shape[1]
    for g in range(len(grams)):
        for r in range(grams.shape[1]):
            for s in range(r + 1):
                for a in range(size if grams[g, r, s] else 0):
                    for b in range(size):
                        lhs[r * size + a, s * size + b] += grams[g, r, s] * precisions[g, a, b]


@jit
def draw_curves(
    data: Curves,
    reduced: Reduced,
    scores: Floats,
    curves: Floats,
    free: FreeCurves,
    rng: np.random.Generator,
) -> None:
    """Draw the free rows of B together, with the deviations integrated out, and mend the scores."""
    lhs = free.precision.copy()
    _add_information(lhs, free.grams, reduced.precisions)
    rhs = cross(free.design, scores).ravel()
    size = curves.shape[1]
    for cell in range(len(rhs)):
        gap = free.mean[cell] - curves[free.rows[cell // size], cell % size]
        for other in range(len(rhs)):
            rhs[other] += free.precision[cell, other] * gap
    change = draw_normal(lhs, rhs, rng.standard_normal(len(rhs))).reshape(-1, size)
    scores -= by_group(reduced.precisions, data.groups, free.design @ change)
    for r in range(len(change)):
        for a in range(size):
            curves[free.rows[r], a] += change[r, a]
