"""The likelihood of records in which some traits are missing."""

import math
from typing import Any

import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous
from pytensor.tensor import TensorLike, TensorVariable
from pytensor.tensor.random.basic import MvNormalRV


class PartlyObservedNormalRV(MvNormalRV):
    """Draws every cell, so that predictive sampling fills in the missing ones."""

    _print_name = ("PartlyObservedNormal", "\\operatorname{PartlyObservedNormal}")


class PartlyObservedNormal(Continuous):
    """A multivariate normal whose density is that of the cells that are not NaN."""

    rv_op = PartlyObservedNormalRV(name="partly_observed_normal", method="cholesky")

    @classmethod
    def dist(cls, mu: TensorLike, cov: TensorLike, **kwargs: Any) -> TensorVariable:
        """Return the distribution. The size of `cov` must be known when it is built."""
        return super().dist([mu, cov], **kwargs)

    def support_point(
        rv: TensorVariable, size: TensorVariable, mu: TensorVariable, cov: TensorVariable
    ) -> TensorVariable:
        """Return the mean."""
        return mu

    def logp(value: TensorVariable, mu: TensorVariable, cov: TensorVariable) -> TensorVariable:
        """Return the log density."""
        seen = ~pt.isnan(value)
        return log_density_of_seen(pt.switch(seen, value, 0.0), seen, mu, cov)


def log_density_of_seen(
    value: TensorVariable, seen: TensorVariable, mu: TensorVariable, cov: TensorVariable
) -> TensorVariable:
    """Return the sum of each observed cell's log density, given those before it."""
    log_density = 0.0
    residuals = value - mu
    for k in range(cov.type.shape[-1]):
        residual = residuals[..., k]
        variance = cov[..., k, k]
        deviance = math.log(2.0 * math.pi) + pt.log(variance) + residual**2 / variance
        log_density -= 0.5 * seen[..., k] * deviance
        slopes = cov[..., k] * (seen[..., k] / variance)[..., None]
        residuals = residuals - slopes * residual[..., None]
        cov = cov - slopes[..., None] * cov[..., None, k, :]
    return log_density
