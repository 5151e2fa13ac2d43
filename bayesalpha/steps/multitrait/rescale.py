"""The multi-trait form of `Rescale`."""

import numpy as np

from bayesalpha.kernels import matrices
from bayesalpha.kernels._jit import Floats
from bayesalpha.steps.base import Update
from bayesalpha.steps.multitrait.state import TraitMarkers
from bayesalpha.steps.multitrait.sweeps import Covariance
from bayesalpha.steps.slots import Free, Point


class TraitRescale(Update):
    """Takes each marker's effects b to A b and their covariance G to A G A'.

    A is any matrix if every marker affects every trait, and is otherwise diagonal. The proposal is
    the likelihood of A, a regression of the records on the genetic values. What remains is the
    prior of G, and the invariant measure of A: dA / |A|^t, or dA / |A| if it is diagonal.
    """

    description = "transform the effects with their covariance"

    def __init__(self, markers: TraitMarkers, slab: Free, covariance: Covariance) -> None:
        super().__init__(markers.scope, [], [slab, covariance.slot])
        self.markers, self._covariance = markers, covariance
        size, self._diagonal = len(covariance.prior.scale), markers.slots.included is not None
        self._free = np.flatnonzero(np.eye(size) if self._diagonal else np.ones((size, size)))

    def _is_informative(self, squares: Floats, sds: Floats) -> bool:
        """Say whether the genetic values are more than rounding, in every direction."""
        squares = squares / sds / sds[:, None]
        return bool(
            (np.diag(squares) if self._diagonal else np.linalg.eigvalsh(squares)).min() > 1e-8
        )

    def update(self, point: Point) -> Point:
        scope, free, rng = self.markers.scope, self._free, self.rng
        genetic, sds = self.markers.get(point), scope.noise_sds(point)
        squares, size = matrices.cross(genetic, genetic), len(sds)
        if not self._is_informative(squares, sds):
            return point
        precision = matrices.precision(scope.noise.get(point))
        rhs = precision @ matrices.cross(scope.completed_residuals(point, rng), genetic)
        rows, columns = np.divmod(free, size)
        lhs = precision[rows][:, rows] * squares[columns][:, columns]
        matrix = np.eye(size)
        matrix[rows, columns] += matrices.draw_normal(
            np.ascontiguousarray(lhs), rhs[rows, columns], rng.standard_normal(len(free))
        )
        if not self._is_informative(matrix @ squares @ matrix.T, sds):
            return point
        old = self._covariance.slot.get(point)
        new = matrices.triangular_root(matrix @ old)
        log_determinant = np.log(np.diag(new) / np.diag(old)).sum()
        log_ratio = self._covariance.log_prior_ratio(point, new)
        if -rng.standard_exponential() < log_ratio - len(free) / size * log_determinant:
            return self._covariance.slot.put(self.markers.put_transformed(point, matrix), new)
        return point
