"""Moves that change the effects together with the parameters of their prior.

Given thousands of effects, their variance and pi are all but fixed, so Gibbs updates alone crawl.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesalpha.distributions.priors import ChiSquaredPrior, Prior
from bayesalpha.kernels.conjugate import inner
from bayesalpha.kernels.sweep import Mixture, log_evidence_ratio
from bayesalpha.steps.base import Update
from bayesalpha.steps.markers import Markers
from bayesalpha.steps.slots import Free, Point, Slot
from bayesalpha.steps.sweeps import GibbsSweep

_PLAIN_SWEEPS = 20  # At the start of tuning, to leave the initial point.
_TARGET_ACCEPTANCE = 0.7
_LONGEST_STRIDE = 2.0


class Parameter(NamedTuple):
    """A scalar that our steps own, with its prior. `scale` replaces that of a conjugate one."""

    slot: Free
    prior: Prior
    scale: Slot | None = None

    def log_prior(self, point: Point, value: float) -> float:
        """Return the log prior density of `value`, up to a constant."""
        if self.scale is not None and isinstance(self.prior, ChiSquaredPrior):
            return self.prior.log_density(value, self.scale.get(point))
        return self.prior.log_density(value)


class Scaling(NamedTuple):
    """Multiplies every slab variance by one factor, through the `top` of their hierarchy.

    The `followers` are proportional to the top under their prior, so they cost nothing to move.
    """

    top: Parameter
    followers: tuple[Free, ...] = ()

    @property
    def slots(self) -> list[Free]:
        """The variables that it changes."""
        return [*self.followers, self.top.slot]

    def log_prior_ratio(self, point: Point, factor: float) -> float:
        """Return the change in the log density of the logarithm of the top."""
        old = self.top.slot.get(point)
        change = self.top.log_prior(point, old * factor) - self.top.log_prior(point, old)
        return change + math.log(factor)

    def apply(self, point: Point, factor: float) -> Point:
        """Return the point with the variances multiplied by `factor`."""
        for slot in self.slots:
            point = slot.put(point, slot.get(point) * factor)
        return point


class JointSweep(GibbsSweep):
    """Proposes pi or the variances, sweeps under the proposal, and accepts or rejects the two.

    With both unknown it moves along the ridge on which (1 - pi) * variance is constant. The
    proposals keep their direction until one is rejected (Gustafson 1998), and their length is
    adapted during tuning only.
    """

    description = "single-site Gibbs, as a joint move with the prior"

    def __init__(
        self, markers: Markers, draws: Sequence[Free], pi: Parameter | None, scaling: Scaling | None
    ) -> None:
        moves = ([pi.slot] if pi else []) + (scaling.slots if scaling else [])
        super().__init__(markers, draws, moves)
        self._pi, self._scaling = pi, scaling
        self._stride, self._visits = 0.2, 0

    def start_chain(self, rng: np.random.Generator) -> None:
        super().start_chain(rng)
        self._stride, self._visits = 0.2 if rng.random() < 0.5 else -0.2, 0

    def _propose(self, point: Point, pi: float, stride: float) -> tuple[float, float, float]:
        """Return the new pi, the factor of the variances, and the log ratio of the priors.

        The move has unit Jacobian in the log odds of pi and the logarithm of the variance.
        """
        new_pi, factor, log_ratio = pi, math.exp(stride), 0.0
        if self._pi is not None:
            new_pi = pi * factor / (1.0 - pi + pi * factor)
            if not 0.0 < new_pi < 1.0:
                return pi, 1.0, -math.inf
            factor = (1.0 - pi) / (1.0 - new_pi)
            log_ratio = self._pi.log_prior(point, new_pi) - self._pi.log_prior(point, pi)
            log_ratio += math.log(new_pi / pi / factor)
        if self._scaling is None:
            return new_pi, 1.0, log_ratio
        return new_pi, factor, log_ratio + self._scaling.log_prior_ratio(point, factor)

    def update(self, point: Point) -> Point:
        self._visits += 1
        if self.tune and self._visits <= _PLAIN_SWEEPS:
            return super().update(point)
        markers, old = self.markers, self.markers.mixture(point)
        stride = self._stride * (0.5 + self.rng.random())
        pi, factor, log_ratio = self._propose(point, old.pi, stride)
        effects, change, rhs = self.sweep(point, Mixture(pi, old.variances * factor))
        noise = self.scope.noise.get(point)
        log_ratio += log_evidence_ratio(rhs, markers.squares, noise, old, pi, factor)
        accepted = -self.rng.standard_exponential() < log_ratio
        if self.tune:
            self._stride *= math.exp((accepted - _TARGET_ACCEPTANCE) * self._visits**-0.5)
            self._stride = max(-_LONGEST_STRIDE, min(self._stride, _LONGEST_STRIDE))
        if not accepted:
            self._stride = -self._stride
            return point
        point = markers.put_swept(point, effects, change)
        if self._pi is not None:
            point = self._pi.slot.put(point, pi)
        return point if self._scaling is None else self._scaling.apply(point, factor)


class Rescale(Update):
    """Multiplies the effects by c and their variances by c^2, without reading the genotypes.

    The proposal is the likelihood of c, the slope of the records on the genetic values. What
    remains is the prior of the variance, and the measure dc / |c| that scaling leaves invariant.
    """

    description = "rescale the effects with their variance"

    def __init__(self, markers: Markers, slab: Free, scaling: Scaling) -> None:
        super().__init__(markers.scope, [], [slab, *scaling.slots])
        self.markers, self._scaling = markers, scaling

    def update(self, point: Point) -> Point:
        genetic, noise = self.markers.get(point), self.scope.noise.get(point)
        squares = inner(genetic, genetic)
        if squares <= 1e-8 * noise:  # No marker is included, and the rest is rounding.
            return point
        slope = 1.0 + inner(genetic, self.scope.residuals(point)) / squares
        c = slope + math.sqrt(noise / squares) * self.rng.standard_normal()
        log_ratio = self._scaling.log_prior_ratio(point, c * c) - math.log(abs(c))
        if -self.rng.standard_exponential() < log_ratio and c * c * squares > 1e-8 * noise:
            return self._scaling.apply(self.markers.put_rescaled(point, c), c * c)
        return point
