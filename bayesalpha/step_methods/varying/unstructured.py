"""The update of random regressions, and of trials with an unstructured covariance."""

from typing import NamedTuple

import numpy as np

from bayesalpha.kernels import conjugate
from bayesalpha.kernels.genotypes.incidence import Incidence
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics import small_matrices
from bayesalpha.kernels.numerics.blas_threads import one_thread
from bayesalpha.kernels.varying import unstructured
from bayesalpha.kernels.varying.moves import LEADING
from bayesalpha.kernels.varying.sums import RecordSums, Stack, Sums
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.parameters import Covariance
from bayesalpha.step_methods.core.slots import Free, Slot
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.normal.fixed_effects import FixedEffects
from bayesalpha.step_methods.varying.state import VaryingDesign, VaryingPart


class Coefficients(NamedTuple):
    """Rows that are normal with one covariance, which we draw if it is `unknown`."""

    design: VaryingDesign
    values: Free
    covariance: Slot
    unknown: Covariance | None

    @property
    def slots(self) -> list[Free]:
        """The variables that are drawn."""
        return [self.values, *([self.unknown.slot] if self.unknown else [])]

    def precision(self, point: Point) -> Floats:
        """Return the inverse of the covariance."""
        return small_matrices.precision(self.covariance.get(point))


class UnstructuredSweep(Update):
    """Draws the genetic coefficients, any permanent ones, and their covariances.

    The permanent effects are integrated out while the genetic and the fixed effects are drawn. A
    covariance is drawn twice: given its coefficients, and then together with them.
    """

    description = "Gibbs by eigenvector, with interweaving"
    sweeps_per_draw = 4

    def __init__(
        self,
        chain: ChainState,
        part: VaryingPart,
        genetic: Coefficients,
        permanent: Coefficients | None,
        fixed: FixedEffects,
    ) -> None:
        super().__init__(chain, genetic.slots + (permanent.slots if permanent else []), fixed.slots)
        self.reads_y = chain.groups is not None
        self._part = part
        self._genetic = genetic
        self._permanent = permanent
        self._fixed = fixed
        root, rows, basis = genetic.design
        assert root is not None
        self._root = root
        self._eigenvectors = np.ascontiguousarray(root.T)
        units = permanent.design.rows if permanent else rows
        self._owners = rows[np.unique(units, return_index=True)[1]]
        self._members = Incidence(self._owners, len(root)).matrix().T.tocsr()
        self._sums = RecordSums(
            units, len(self._owners if permanent else root), basis, fixed.matrix
        )

    def _with_covariance(
        self, point: Point, term: Coefficients, rows: Floats, fit: tuple[Stack, Floats, Floats]
    ) -> Point:
        """Return the point with these rows, after the moves of their covariance."""
        if term.unknown is not None:
            slot, prior = term.unknown
            squares = (rows.T @ rows)[None]
            (root,) = conjugate.draw_covariances(
                squares, [len(rows)], prior.df, prior.scale, self.rng
            )
            move = unstructured.move_covariance(
                root @ root.T, (prior.df, prior.scale), *fit, self.rng
            )
            point = slot.put(point, np.linalg.cholesky(move.T @ root @ root.T @ move))
            rows = rows @ move
        return term.values.put(point, rows)

    def _draw_genetic(self, point: Point, sums: Sums) -> tuple[Point, Floats]:
        """Return the next point, and the changes that the fixed effects are to have."""
        term = self._genetic
        precision = term.precision(point)
        coefficients = term.values.get(point).copy()
        values = self._root @ coefficients
        root = self._root[:, :LEADING]
        fixed_prior = self._fixed.prior(point)
        changes, leading = unstructured.draw_leading(
            sums, root, coefficients[:LEADING], values, precision, fixed_prior, self.rng
        )
        coefficients[:LEADING] += leading
        scores = sums.scores(values + root @ leading, changes)
        _, rows, columns, own = sums.own
        normals = self.rng.standard_normal(coefficients.shape)
        unstructured.sweep_coefficients(
            self._eigenvectors, rows, columns, own, precision, coefficients, scores, normals
        )
        fit = sums.own, self._root @ coefficients, scores
        return self._with_covariance(point, term, coefficients, fit), changes

    def _draw_all(self, point: Point, sums: Sums) -> tuple[Point, Floats]:
        term = self._permanent
        if term is None:
            return self._draw_genetic(point, sums)
        reduced, roots = unstructured.integrate_out(sums, term.precision(point), self._members)
        point, changes = self._draw_genetic(point, reduced)
        genetic = (self._root @ self._genetic.values.get(point))[self._owners]
        half = np.einsum("uba,bu->ua", roots, sums.scores(genetic, changes))
        effects = np.einsum("uab,ub->ua", roots, half + self.rng.standard_normal(half.shape))
        fit = sums.own, effects, sums.scores(genetic + effects, changes)
        return self._with_covariance(point, term, effects, fit), changes

    def update(self, point: Point) -> Point:
        residuals, weights = self.chain.own_residuals(point, self._part)
        sums = self._sums(weights, residuals)
        with one_thread():
            point, changes = self._draw_all(point, sums)
        return self._fixed.put(point, changes)
