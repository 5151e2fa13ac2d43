"""Individuals' curves, reduced to the few coefficients of their basis (Min et al. 2011).

Individual i has records y_i = Psi_i (m_i + xi_i) + e_i, where xi_i ~ N(0, Sigma). With xi_i
integrated out they have covariance V_i, and all that the QTL need of them is P_i = Psi'V^-1 Psi
and the score Psi'V^-1 (y_i - Psi m_i). Individuals with the same times form a group, and share P.
"""

from typing import NamedTuple

import numpy as np

from bayesalpha.kernels.jit import Floats, Indices, jit
from bayesalpha.kernels.numerics.small_matrices import cholesky, inverse_factors


class Curves(NamedTuple):
    """Each individual's group, fixed design and Psi'y, each group's Psi'Psi, and y'y in all."""

    groups: Indices
    design: Floats
    sums: Floats
    grams: Floats
    squares: float
    n_records: int


class Reduced(NamedTuple):
    """For each group: P, what takes Psi'y to Psi'V^-1 y, and a root of the covariance of xi."""

    precisions: Floats
    scorers: Floats
    roots: Floats


def legendre(times: Floats, first: float, last: float, order: int) -> Floats:
    """Return the Legendre polynomials up to `order`, with `first` and `last` taken to -1 and 1."""
    centred = (2.0 * times - first - last) / (last - first or 1.0)
    return np.polynomial.legendre.legvander(centred, order).astype(float, order="C")


@jit
def reduce(grams: Floats, factor: Floats, noise: float) -> Reduced:
    """Invert V through a matrix of the order of the basis (Appendix B, whose signs are wrong).

    With Sigma = L L' and M = noise I + L' Psi'Psi L, Psi'V^-1 is L'^-1 M^-1 L' Psi'.
    """
    precisions = np.empty(grams.shape)
    scorers = np.empty(grams.shape)
    roots = np.empty(grams.shape)
    size = len(factor)
    inverse = inverse_factors(factor.reshape(1, size, size))[0]
    for g in range(len(grams)):
        middle = cholesky(noise * np.eye(size) + factor.T @ (grams[g] @ factor))
        half = inverse_factors(middle.reshape(1, size, size))[0]
        roots[g] = factor @ half.T
        scorers[g] = (half @ inverse).T @ roots[g].T
        product = scorers[g] @ grams[g]
        precisions[g] = 0.5 * (product + product.T)
    return Reduced(precisions, scorers, np.sqrt(noise) * roots)


@jit
def by_group(matrices: Floats, groups: Indices, rows: Floats) -> Floats:
    """Return each individual's row multiplied by the matrix of its group."""
    if len(matrices) == 1:
        return rows @ matrices[0].T
    result = np.zeros(rows.shape)
    for i in range(len(rows)):
        for a in range(rows.shape[1]):
            for b in range(rows.shape[1]):
                result[i, a] += matrices[groups[i], a, b] * rows[i, b]
    return result


@jit
def scores(curves: Curves, reduced: Reduced, means: Floats) -> Floats:
    """Return Psi'V^-1 (y - Psi m), with a row for each individual."""
    fitted = by_group(curves.grams, curves.groups, means)
    return by_group(reduced.scorers, curves.groups, curves.sums - fitted)


@jit
def residual_squares(curves: Curves, coefficients: Floats) -> float:
    """Return the sum of squares of y - Psi c, given each individual's coefficients c."""
    fitted = by_group(curves.grams, curves.groups, coefficients)
    return max(curves.squares + float(((fitted - 2.0 * curves.sums) * coefficients).sum()), 0.0)
