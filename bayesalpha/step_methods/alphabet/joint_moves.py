"""Moves that change the effects together with the parameters of their prior.

Given thousands of effects, their variance and pi are all but fixed, so Gibbs updates alone crawl.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayesalpha.distributions.priors import ChiSquaredPrior, Prior
from bayesalpha.kernels.alphabet.gibbs_sweep import Mixture, log_evidence_ratio
from bayesalpha.kernels.alphabet.joint_proposals import (
    FIRST_STRIDE,
    PLAIN_SWEEPS,
    along_ridge,
    next_stride,
    propose_factor,
    scan_direction,
)
from bayesalpha.kernels.numerics.sums import inner
from bayesalpha.step_methods.alphabet.sweeps import GibbsSweep
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.slots import Free, Point, Slot
from bayesalpha.step_methods.core.update import Update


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


def log_scaling_ratio(log_prior: Callable[[float], float], old: float, factor: float) -> float:
    """Return the change in the log density of a variance's logarithm, on multiplying it."""
    return log_prior(old * factor) - log_prior(old) + math.log(factor)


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
        log_prior = functools.partial(self.top.log_prior, point)
        return log_scaling_ratio(log_prior, self.top.slot.get(point), factor)

    def apply(self, point: Point, factor: float) -> Point:
        """Return the point with the variances multiplied by `factor`."""
        for slot in self.slots:
            point = slot.put(point, slot.get(point) * factor)
        return point


class StridingUpdate(Update):
    """A Metropolis-Hastings move along one line, or along each of several in turn.

    On each line the proposals keep their direction until one is rejected (Gustafson 1998). Their
    length is adapted during tuning only.
    """

    n_lines = 1
    line = 0
    _visits = 0
    adapts = ("line", "_visits", "_strides")

    def start_chain(self, rng: np.random.Generator) -> None:
        super().start_chain(rng)
        self._strides = [FIRST_STRIDE * scan_direction(rng) for _ in range(self.n_lines)]
        self.line = int(rng.integers(self.n_lines))
        self._visits = 0

    def may_stride(self) -> bool:
        """Go to the next line, and say whether the chain has left its start."""
        self.line = (self.line + 1) % self.n_lines
        self._visits = self._visits + 1
        return not self.tune or self._visits > PLAIN_SWEEPS

    def stride(self) -> float:
        """Return the distance to propose."""
        return self._strides[self.line] * (0.5 + self.rng.random())

    def accept(self, log_ratio: float) -> bool:
        """Decide on the proposal."""
        accepted = -self.rng.standard_exponential() < log_ratio
        rate = self.tune * math.sqrt(self.n_lines / max(self._visits, self.n_lines))
        self._strides[self.line] = next_stride(self._strides[self.line], accepted, rate)
        return accepted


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

    def _propose(self, point: Point, pi: float, stride: float) -> tuple[float, float, float]:
        """Return the new pi, the factor of the variances, and the log ratio of the priors.

        The move has unit Jacobian in the log odds of pi and the logarithm of the variance.
        """
        new_pi = pi
        factor = math.exp(stride)
        log_ratio = 0.0
        if self._pi is not None:
            new_pi, factor, log_ratio = along_ridge(pi, stride)
            log_ratio += self._pi.log_prior(point, new_pi) - self._pi.log_prior(point, pi)
        if self._scaling is None:
            return new_pi, 1.0, log_ratio
        return new_pi, factor, log_ratio + self._scaling.log_prior_ratio(point, factor)

    def update(self, point: Point) -> Point:
        if not self.may_stride():
            return super().update(point)
        markers = self.markers
        old = self.markers.mixture(point)
        pi, factor, log_ratio = self._propose(point, old.pi, self.stride())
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
