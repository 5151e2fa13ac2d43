"""Steps that draw all the effects of a ridge regression at once."""

import math
from collections.abc import Sequence

import numpy as np

from bayesalpha.distributions.priors import ChiSquaredPrior
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.normal.collapsed_variances import SLICE_WIDTH, Posterior, slide_one_trait
from bayesalpha.kernels.normal.eigenbasis import log_marginal_likelihood
from bayesalpha.kernels.numerics.slice_sampling import slice_step
from bayesalpha.kernels.numerics.sums import inner
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.alphabet.sweeps import SWEEPS_PER_DRAW
from bayesalpha.step_methods.core.chain_state import ByWeights
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.parameters import Parameter
from bayesalpha.step_methods.core.slots import Free
from bayesalpha.step_methods.normal.collapsed_variances import InBasis
from bayesalpha.step_methods.normal.independent_bases import Basis, basis_of


class BlockedEffects(InBasis):
    """Draws the effects from their joint full conditional."""

    description = "blocked Gibbs"
    sweeps_per_draw = SWEEPS_PER_DRAW

    def __init__(
        self,
        markers: EffectState,
        effects: Free,
        variance: Parameter | None = None,
        noise: Parameter | None = None,
        others: Sequence[Free] = (),
    ) -> None:
        self.variance = variance
        self._parameters = variance, noise
        variances = [variable.slot if variable else None for variable in self._parameters]
        super().__init__(markers, effects, variances, others=others)
        self._basis = ByWeights(self.chain, self._new_basis)
        self._basis()  # Here, and not in each worker.

    def _new_basis(self) -> Basis:
        return basis_of(self.markers.design, self.markers.weights)

    def _move_variances(self, point: Point, records: Floats, rotated: Floats) -> Point:
        return point

    def _records(self, point: Point) -> Floats:
        return self.chain.residuals(point, without=self.markers)

    def _put(self, point: Point, effects: Floats) -> Point:
        return self.effects.put(point, effects)

    def update(self, point: Point) -> Point:
        markers = self.markers
        basis = self._basis()
        records = self._records(point)
        rotated = self.rotated(point, basis, records)
        point = self._move_variances(point, self.chain.whiten(records), rotated)
        variances = np.array([markers.slots.variance.get(point)]), self.chain.noise.get(point)
        return self._put(point, basis.draw(rotated, *variances, self.rng)[0])


class CollapsedRidge(BlockedEffects):
    """Slice samples the variances with the effects integrated out, and then draws the effects."""

    description = "variances with the effects integrated out, then the effects"
    sweeps_per_draw = 1
    is_near_exact = True

    @property
    def is_conjugate(self) -> bool:
        """Whether every variance that it moves has a scaled inverse chi-squared prior."""
        return all(isinstance(moved.prior, ChiSquaredPrior) for moved in self._parameters if moved)

    def log_sds(self, point: Point) -> Floats:
        """Return the state that slides: the log sds of the effects and of the residuals."""
        return 0.5 * np.log([self.markers.slots.variance.get(point), self.chain.noise.get(point)])

    def conjugate_priors(self, point: Point) -> tuple[Floats, Floats]:
        """Return the priors as inverse Wisharts, with zeros for a variance that does not move."""
        dfs = np.zeros(2)
        scales = np.zeros((2, 1, 1))
        for k, parameter in enumerate(self._parameters):
            if parameter is not None:
                assert isinstance(parameter.prior, ChiSquaredPrior)
                scale = (
                    parameter.prior.scale if parameter.scale is None else parameter.scale.get(point)
                )
                dfs[k] = parameter.prior.df
                scales[k] = parameter.prior.df * scale
        return dfs, scales

    def _slide_under_any_prior(
        self, point: Point, data: tuple[Floats, Floats, float, int], state: Floats, line: Floats
    ) -> None:
        def log_density(move: float, _: None) -> float:
            values = np.exp(2.0 * (state + move * line)).tolist()
            total = log_marginal_likelihood(*data, *values)
            for parameter, value in zip(self._parameters, values, strict=True):
                if parameter is not None:
                    total += parameter.log_prior(point, value) + math.log(value)
            return total

        state += line * slice_step(log_density, SLICE_WIDTH, self.rng)

    def _move_variances(self, point: Point, records: Floats, rotated: Floats) -> Point:
        state = self.log_sds(point)
        values = self._basis().values
        squares = inner(records, records)
        count = len(records)
        directions = self.directions(state)
        if self.is_conjugate:
            priors = self.conjugate_priors(point)
            posterior = Posterior(values, rotated, np.array([[squares]]), count, *priors)
            slide_one_trait(posterior, state, directions, self.rng)
        else:
            for line in directions:
                self._slide_under_any_prior(
                    point, (values, rotated[0], squares, count), state, line
                )
        for parameter, log_sd in zip(self._parameters, state, strict=True):
            if parameter is not None:
                point = parameter.slot.put(point, math.exp(2.0 * log_sd))
        return point
