"""The update of a spatial trend."""

import math

import numpy as np
from scipy import sparse

from bayesalpha.kernels.genotypes.incidence import Incidence
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.kernels.normal.field import FieldPosterior
from bayesalpha.kernels.numerics.blas_threads import one_thread
from bayesalpha.kernels.numerics.normal_draws import draw_normal
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.parameters import Parameter
from bayesalpha.step_methods.core.slots import Free, Slot
from bayesalpha.step_methods.core.striding import StridingUpdate
from bayesalpha.step_methods.normal.fixed_effects import FixedEffects, LinearPart


class FieldTrend(StridingUpdate):
    """Moves the variance and the two correlations with the plots' effects integrated out.

    Then it draws those effects and the fixed effects together.
    """

    description = "Metropolis-Hastings with the plots integrated out, and a block draw"
    n_lines = 3

    def __init__(
        self,
        chain: ChainState,
        part: LinearPart,
        effects: Free,
        layout: tuple[Incidence, Indices],
        parameters: list[tuple[Slot, Parameter | None]],
        fixed: FixedEffects,
    ) -> None:
        unknowns = [unknown.slot for _, unknown in parameters if unknown]
        super().__init__(chain, [effects, *unknowns], fixed.slots)
        self.reads_y = chain.groups is not None
        self._part = part
        self._effects = effects
        self._incidence, self._earlier = layout
        self._to_plots = self._incidence.matrix().T.tocsr()
        self._parameters = parameters
        self._fixed = fixed

    def _proposal(self, old: float) -> tuple[float, float]:
        """Return a step on the scale of log or arctanh, and the log of its Jacobian."""
        distance = self.distance()
        if self.line == 0:
            return old * math.exp(distance), distance
        new = math.tanh(math.atanh(old) + distance)
        return new, math.log((1.0 - new**2) / (1.0 - old**2)) if abs(
            new
        ) < 1.0 - 1e-6 else -math.inf

    def _move(self, point: Point, weights: Floats, sums: Floats) -> tuple[Point, FieldPosterior]:
        values = np.array([slot.get(point) for slot, _ in self._parameters])
        posterior = FieldPosterior(self._earlier, weights, values)
        for _ in range(self.n_lines):
            may_stride = self.may_stride()
            unknown = self._parameters[self.line][1]
            if unknown is None or not may_stride:
                continue
            proposed = values.copy()
            proposed[self.line], log_ratio = self._proposal(values[self.line])
            log_ratio += unknown.log_prior(point, proposed[self.line])
            log_ratio -= unknown.log_prior(point, values[self.line])
            other = posterior
            if log_ratio > -math.inf:
                other = FieldPosterior(self._earlier, weights, proposed)
                log_ratio += other.log_likelihood(sums) - posterior.log_likelihood(sums)
            if self.accept(log_ratio):
                values, posterior = proposed, other
                point = unknown.slot.put(point, values[self.line])
        return point, posterior

    def update(self, point: Point) -> Point:
        residuals, weights = self.chain.own_residuals(point, self._part)
        sums = self._incidence.gather(weights * residuals)
        with one_thread():
            point, posterior = self._move(point, self._incidence.gather(weights), sums)
            if self._fixed.slots:
                weighted = sparse.diags_array(weights) @ self._fixed.matrix
                cross = (self._to_plots @ weighted).toarray()
                half = posterior.half(cross)
                precision, pull = self._fixed.prior(point)
                lhs = (self._fixed.matrix.T @ weighted).toarray() + np.diag(precision)
                rhs = weighted.T @ residuals + pull - half.T @ posterior.half(sums)
                changes = draw_normal(lhs - half.T @ half, rhs, self.rng)
                point = self._fixed.put(point, changes)
                sums = sums - cross @ changes
            return self._effects.put(point, posterior.draw(sums, self.rng))
