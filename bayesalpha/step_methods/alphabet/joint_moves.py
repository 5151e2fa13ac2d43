"""Moves that change the effects together with the parameters of their prior.

Given thousands of effects, their variance and pi are all but fixed, so Gibbs updates alone crawl.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from bayesalpha.kernels.alphabet.gibbs_sweep import Mixture, log_evidence_ratio
from bayesalpha.kernels.alphabet.joint_proposals import (
    propose_factor,
    propose_prior,
)
from bayesalpha.kernels.numerics.sums import inner
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.alphabet.sweeps import GibbsSweep
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.parameters import Parameter, Scaling
from bayesalpha.step_methods.core.slots import Free
from bayesalpha.step_methods.core.striding import StridingUpdate
from bayesalpha.step_methods.core.update import Update


class JointSweep(GibbsSweep, StridingUpdate):
    """Proposes pi or the variances, sweeps under the proposal, and accepts or rejects the two.

    With both unknown it moves along the ridge on which (1 - pi) * variance is constant.
    """

    description = "single-site Gibbs, as a joint move with the prior"

    def __init__(
        self,
        markers: EffectState,
        draws: Sequence[Free],
        pi: Parameter | None,
        scaling: Scaling | None,
    ) -> None:
        moves = ([pi.slot] if pi else []) + (scaling.slots if scaling else [])
        super().__init__(markers, draws, moves)
        self._pi = pi
        self._scaling = scaling

    def _propose(self, point: Point, pi: float, distance: float) -> tuple[float, float, float]:
        """Return the new pi, the factor of the variances, and the log ratio of the priors."""
        moving = self._pi is not None, self._scaling is not None
        new_pi, factor, log_ratio = propose_prior(pi, distance, *moving)
        if self._pi is not None:
            log_ratio += self._pi.log_prior(point, new_pi) - self._pi.log_prior(point, pi)
        if self._scaling is not None:
            log_ratio += self._scaling.log_prior_ratio(point, factor)
        return new_pi, factor, log_ratio

    def update(self, point: Point) -> Point:
        if not self.may_stride():
            return super().update(point)
        markers = self.markers
        old = self.markers.mixture(point)
        pi, factor, log_ratio = self._propose(point, old.pi, self.distance())
        effects, change, rhs = self.sweep(point, Mixture(pi, old.variances * factor))
        noise = self.chain.noise.get(point)
        log_ratio += log_evidence_ratio(rhs, markers.squares, noise, old, pi, factor)
        if not self.accept(log_ratio):
            return point
        point = markers.put_swept(point, effects, change)
        if self._pi is not None:
            point = self._pi.slot.put(point, pi)
        return point if self._scaling is None else self._scaling.apply(point, factor)


def draw_factor(
    squares: float,
    product: float,
    noise: float,
    log_prior_ratio: Callable[[float], float],
    rng: np.random.Generator,
) -> float:
    """Return the factor of `propose_factor` if it is accepted, and otherwise one."""
    c, threshold = propose_factor(squares, product, noise, rng)
    return c if log_prior_ratio(c * c) > threshold else 1.0


class Rescale(Update):
    """Multiplies the effects by c and their variances by c^2, without reading the genotypes."""

    description = "rescale the effects with their variance"

    def __init__(self, markers: EffectState, slab: Free, scaling: Scaling) -> None:
        super().__init__(markers.chain, [], [slab, *scaling.slots])
        self.markers = markers
        self._scaling = scaling

    def update(self, point: Point) -> Point:
        genetic = self.markers.get(point)
        noise = self.chain.noise.get(point)
        weighted = self.chain.weigh(genetic)
        sums = inner(weighted, genetic), inner(weighted, self.chain.residuals(point))
        c = draw_factor(
            *sums, noise, functools.partial(self._scaling.log_prior_ratio, point), self.rng
        )
        return (
            point if c == 1.0 else self._scaling.apply(self.markers.put_rescaled(point, c), c * c)
        )
