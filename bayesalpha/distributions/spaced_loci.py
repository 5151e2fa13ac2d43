"""The prior of the QTL positions."""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Discrete
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from bayesalpha.kernels.dynamic.position_prior import count_sets, draw_sets
from bayesalpha.kernels.jit import Indices


class SpacedLociRV(RandomVariable):
    """Takes `following`, one allowed set, and the log probability of each."""

    name = "spaced_loci"
    signature = "(j),(l),()->(l)"
    dtype = "int64"
    _print_name = ("SpacedLoci", "\\operatorname{SpacedLoci}")

    @classmethod
    def rng_fn(
        cls,
        rng: np.random.Generator,
        following: np.ndarray,
        start: np.ndarray,
        _: np.ndarray,
        size: tuple[int, ...] | None,
    ) -> Indices:
        """Return exact draws."""
        sets = draw_sets(following.ravel(), start.shape[-1], math.prod(size or ()), rng)
        return sets.reshape(*(size or ()), -1)


class SpacedLoci(Discrete):
    """Uniform over sequences of `count` loci that keep their distance: see `position_prior`."""

    rv_op = SpacedLociRV()

    @classmethod
    def dist(cls, following: Indices, count: int, **kwargs: Any) -> TensorVariable:
        """Return the distribution, outside any model."""
        start = draw_sets(following, count, 1, np.random.default_rng(0))[0]
        log_total = np.log(count_sets(following, count)[0, count]) + math.lgamma(count + 1)
        return super().dist([following, start, -log_total], **kwargs)

    def support_point(
        rv: TensorVariable,
        size: TensorVariable,
        following: TensorVariable,
        start: TensorVariable,
        log_probability: TensorVariable,
    ) -> TensorVariable:
        """Return an allowed set."""
        return start

    def logp(
        value: TensorVariable,
        following: TensorVariable,
        start: TensorVariable,
        log_probability: TensorVariable,
    ) -> TensorVariable:
        """Return the log probability."""
        loci = pt.sort(value)
        last = following.shape[0] - 1
        spaced = pt.all(following[pt.clip(loci[:-1], 0, last)] <= loci[1:])
        return pt.switch(spaced & (loci[0] >= 0) & (loci[-1] <= last), log_probability, -np.inf)
