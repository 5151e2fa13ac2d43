"""The density of some cells of a normal vector given all the others.

With Q the precision, r the deviations from the mean and q = Qr, a unit g of k cells has the log
density (log|Q_gg| - q_g' Q_gg^-1 q_g - k log(2 pi)) / 2. Q is held in whichever form is cheapest.
Units of one size come together, as the rows of a table of cells.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg

from bayesalpha.kernels.jit import Floats, Indices


class Precision(Protocol):
    """A matrix Q over the observed cells."""

    def times(self, values: Floats) -> Floats:
        """Return Q values, for a matrix of values."""

    def blocks(self, units: Indices) -> Floats:
        """Return each unit's block."""


class Cells(NamedTuple):
    """Each observed cell's record, trait and weight, and which traits each record has."""

    records: Indices
    traits: Indices
    weights: Floats
    seen: np.ndarray


class Noise:
    """The precision of the residuals alone, which is block diagonal by record."""

    def __init__(self, cells: Cells, covariance: Floats) -> None:
        both = cells.seen[:, :, None] & cells.seen[:, None, :]
        complete = both.all()
        inverse = np.linalg.inv(
            covariance if complete else np.where(both, covariance, np.diag(covariance.diagonal()))
        )
        self._cells = cells
        self._by_record = inverse * both

    def times(self, values: Floats) -> Floats:
        records, traits, weights, seen = self._cells
        if seen.shape[1] == 1:
            return values * (weights * self._by_record[:, 0, 0])[:, None]
        table = np.zeros((*seen.shape, values.shape[1]))
        table[records, traits] = values
        return (self._by_record @ table)[records, traits] * weights[:, None]

    def blocks(self, units: Indices) -> Floats:
        records, traits, weights = (column[units][:, :, None] for column in self._cells[:3])
        return self._by_record[records, traits, traits.mT] * weights * (records == records.mT)


class Dense:
    """The inverse of a covariance matrix, which it overwrites."""

    def __init__(self, covariance: Floats) -> None:
        factor = linalg.cholesky(covariance.T, overwrite_a=True, check_finite=False)
        self._root = linalg.lapack.dtrtri(factor, overwrite_c=True)[0]

    def times(self, values: Floats) -> Floats:
        return self._root @ (self._root.T @ values)

    def blocks(self, units: Indices) -> Floats:
        return _grams(self._root, units)


def _grams(root: Floats, units: Indices) -> Floats:
    if units.shape[1] == 1:
        return np.einsum("ik,ik->i", root, root)[units, None]
    rows = root[units]
    return rows @ rows.mT


class WithEffects:
    """Another precision, after adding effects with these columns and priors (Woodbury)."""

    def __init__(self, base: Precision, columns: Floats, precisions: Floats | float = 1.0) -> None:
        weighted = base.times(columns)
        information = columns.T @ weighted
        information[np.diag_indices_from(information)] += precisions
        factor = np.linalg.cholesky(information)
        self._base = base
        self._root = linalg.solve_triangular(factor, weighted.T, lower=True, check_finite=False).T

    def times(self, values: Floats) -> Floats:
        return self._base.times(values) - self._root @ (self._root.T @ values)

    def blocks(self, units: Indices) -> Floats:
        return self._base.blocks(units) - _grams(self._root, units)


class Spectrum:
    """One kernel between weighted records, decomposed once for all variances."""

    def __init__(self, root: Floats, weights: Floats) -> None:
        roots = np.sqrt(weights)[:, None]
        values, vectors = np.linalg.eigh(root.T * weights @ root)
        kept = values > 1e-11 * values[-1]
        self.values = values[kept]
        self.weights = weights
        self.vectors = roots**2 * root @ (vectors[:, kept] / np.sqrt(self.values))
        self.squares = self.vectors**2


class Spectral(NamedTuple):
    """Complete records under one kernel, as independent `combinations` of the traits.

    Each has residuals of unit variance, and the kernel times one of the `variances`.
    """

    spectrum: Spectrum
    combinations: Floats
    variances: Floats

    def _shrinkages(self) -> Floats:
        return 1.0 - 1.0 / (1.0 + np.outer(self.variances, self.spectrum.values))

    def times(self, values: Floats) -> Floats:
        vectors = self.spectrum.vectors
        weights = self.spectrum.weights[:, None]
        size = len(self.variances)
        parts = np.einsum("ct,itk->cik", self.combinations, values.reshape(len(vectors), size, -1))
        parts = weights * parts - vectors @ (self._shrinkages()[:, :, None] * (vectors.T @ parts))
        return np.einsum("ct,cik->itk", self.combinations, parts).reshape(values.shape)

    def blocks(self, units: Indices) -> Floats:
        spectrum = self.spectrum
        records, traits = np.divmod(units, len(self.variances))
        residual_part = spectrum.weights[records][:, :, None] * (
            records[:, :, None] == records[:, None]
        )
        total = np.zeros(residual_part.shape)
        for combination, shrinkage in zip(self.combinations, self._shrinkages(), strict=True):
            if (records == records[:, :1]).all():
                explained = (spectrum.squares @ shrinkage)[records[:, :1], None]
            else:
                explained = _grams(spectrum.vectors * np.sqrt(shrinkage), records)
            total += (
                (residual_part - explained)
                * combination[traits][:, :, None]
                * combination[traits][:, None]
            )
        return total


def leave_out(
    precision: Precision, deviations: Floats, units: Sequence[Indices], normals: Floats | None
) -> tuple[Floats, Floats]:
    """Return the log density of each unit given all other cells, table after table.

    Given a standard normal for each cell, also return how far a draw from that density is from the
    cell's value. Its mean is -Q_gg^-1 q_g, and its covariance Q_gg^-1.
    """
    scores = precision.times(deviations[:, None])
    found = []
    shifts = np.full(len(deviations), np.nan)
    for table in units:
        blocks = precision.blocks(table)
        gain = log_integrals(blocks, scores[table, 0])
        found.append(-gain - 0.5 * table.shape[1] * math.log(2.0 * math.pi))
        if normals is not None:
            noise = np.linalg.cholesky(blocks) @ normals[table, None]
            shifts[table] = np.linalg.solve(blocks, noise - scores[table])[..., 0]
    return np.concatenate(found), shifts


def left_out_normals(
    precision: Precision, deviations: Floats, units: Sequence[Indices]
) -> Iterator[tuple[Floats, Floats]]:
    """Yield for each table how far the units' means are from their cells, and their covariances."""
    scores = precision.times(deviations[:, None])
    for table in units:
        covariances = np.linalg.inv(precision.blocks(table))
        yield -(covariances @ scores[table])[..., 0], covariances


def log_integrals(precisions: Floats, scores: Floats) -> Floats:
    """Return (b' A^-1 b - log|A|) / 2 for each A and b of a stack."""
    factors = np.linalg.cholesky(precisions)
    halves = np.linalg.solve(factors, scores[..., None])[..., 0]
    return 0.5 * (halves**2).sum(axis=-1) - np.log(np.einsum("...ii->...i", factors)).sum(axis=-1)
