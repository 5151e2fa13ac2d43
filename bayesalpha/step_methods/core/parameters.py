"""The parameters that our updates own, each with its prior."""

import functools
from typing import NamedTuple

from bayesalpha.distributions.priors import ChiSquaredPrior, Known, Prior
from bayesalpha.distributions.trait_priors import WishartPrior
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.log_priors import log_scaling_ratio
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.slots import Free, Slot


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
        log_prior = functools.partial(self.top.log_prior, point)
        return log_scaling_ratio(log_prior, self.top.slot.get(point), factor)

    def apply(self, point: Point, factor: float) -> Point:
        """Return the point with the variances multiplied by `factor`."""
        for slot in self.slots:
            point = slot.put(point, slot.get(point) * factor)
        return point


class Covariance(NamedTuple):
    """A covariance that our steps own, with its conjugate prior."""

    slot: Free
    prior: WishartPrior

    def log_prior_ratio(self, point: Point, factor: Floats) -> float:
        """Return the change in the log density on moving to this Cholesky factor."""
        density = self.prior.log_invariant_density
        return density(factor) - density(self.slot.get(point))


def owned_parameter(
    chain: ChainState, name: str, prior: Known | Prior | None, scale: Slot | None = None
) -> Parameter | None:
    """Return the parameter if our updates may move it."""
    if chain.owns(name) and isinstance(prior, Prior):
        return Parameter(chain.free(name), prior, scale)
    return None


def owned_covariance(
    chain: ChainState, name: str, prior: Known | Prior | None
) -> Covariance | None:
    """Return the covariance if our updates may move it."""
    if chain.owns(name) and isinstance(prior, WishartPrior):
        return Covariance(chain.free(name), prior)
    return None
