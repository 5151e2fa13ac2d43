"""What every regression has: an intercept, and normal residuals."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm

from bayesalpha.distributions.priors import (
    POSITIVE,
    REAL,
    ChiSquaredPrior,
    Known,
    NormalPrior,
    Prior,
    PriorLike,
    as_prior,
    chi_squared_with_mean,
    supported,
)
from bayesalpha.steps.base import Update
from bayesalpha.steps.conjugate import Intercept, ResidualVariance
from bayesalpha.steps.scope import Scope
from bayesalpha.terms._base import Block, Context

_INTERCEPT_SDS = 100.0  # The default prior's sd, in phenotypic sds.


def residual_prior(given: PriorLike, mean: float, df: float) -> Known | Prior:
    """Return the prior of the residual variance. The default has this mean."""
    if given is None:
        return chi_squared_with_mean(mean, df)
    return as_prior(given, "residual_variance", POSITIVE)


def intercept_prior(given: PriorLike, context: Context) -> Known | Prior:
    """Return the prior of the intercept. The default is a wide normal about the mean of y."""
    if given is None:
        mean, sd = context.records.values.mean(), _INTERCEPT_SDS * np.sqrt(context.records.variance)
        return NormalPrior(pm.Normal.dist(mean, sd), mean, sd**-2.0)
    return as_prior(given, "intercept", REAL)


@dataclass(frozen=True)
class LikelihoodBlock(Block):
    """The intercept and the residual variance."""

    context: Context
    intercept: Known | Prior

    @property
    def names(self) -> list[str]:
        return ["y", "intercept", "residual_variance"]

    @property
    def _standard_error(self) -> float:
        return float(np.sqrt(self.context.records.variance / len(self.context.records)))

    def connect(self, scope: Scope) -> list[Update]:
        scope.parts.append(scope.slot("intercept"))
        steps: list[Update] = []
        if scope.owns("intercept") and isinstance(self.intercept, NormalPrior):
            steps.append(Intercept(scope, scope.free("intercept"), self.intercept))
        noise = self.context.noise
        if scope.owns("residual_variance") and isinstance(noise, ChiSquaredPrior):
            steps.append(ResidualVariance(scope, scope.free("residual_variance"), noise))
        return steps

    def start(self, heritability: float, rng: np.random.Generator) -> dict[str, Any]:
        mean = rng.normal(self.context.records.values.mean(), 3.0 * self._standard_error)
        noise = (1.0 - heritability) * self.context.records.variance
        return {
            "intercept": supported(self.intercept, mean),
            "residual_variance": supported(self.context.noise, noise),
        }

    def spreads(self) -> dict[str, float]:
        return {"intercept": self._standard_error}
