"""What every regression has: an intercept, and normal residuals."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesalpha.data.records import Records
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
    declare,
    supported,
)
from bayesalpha.steps.base import Update
from bayesalpha.steps.conjugate import Intercept, ResidualVariance
from bayesalpha.steps.scope import Scope
from bayesalpha.terms._base import Block, Built, Context

_INTERCEPT_SDS = 100.0  # The default prior's sd, in phenotypic sds.


@dataclass(frozen=True)
class Likelihood(Block):
    """The intercept and the residual variance of one trait."""

    context: Context
    intercept: Known | Prior

    @staticmethod
    def noise_prior(given: PriorLike, records: Records, mean: Any, df: float) -> Known | Prior:
        """Return the prior of the residual variance. The default has this mean."""
        if given is None:
            return chi_squared_with_mean(mean, df)
        return as_prior(given, "residual_variance", POSITIVE)

    @staticmethod
    def given_intercept(given: PriorLike, records: Records) -> Known | Prior:
        """Return what the keyword `intercept` means."""
        return as_prior(given, "intercept", REAL)

    @classmethod
    def of(cls, context: Context, intercept: PriorLike) -> Self:
        """Return the block. The intercept's default is a wide normal about the mean of y."""
        if intercept is not None:
            return cls(context, cls.given_intercept(intercept, context.records))
        mean, sd = context.records.mean, _INTERCEPT_SDS * np.sqrt(context.records.variance)
        return cls(context, NormalPrior(pm.Normal.dist(mean, sd), mean, sd**-2.0))

    def declare(self, terms: list[Built]) -> None:
        """Add the records to the current model, with the heritability."""
        mean = sum((term.values for term in terms), declare("intercept", self.intercept))
        noise = declare("residual_variance", self.context.noise)
        for values in (term.genetic_values for term in terms if term.genetic_values is not None):
            genetic = pm.Deterministic("genetic_variance", pt.var(values))
            pm.Deterministic("heritability", genetic / (genetic + noise))
        pm.Normal("y", mean, pt.sqrt(noise), observed=self.context.records.values, dims="record")

    @property
    def names(self) -> list[str]:
        return ["y", "intercept", self.scope_type.noise_name]

    @property
    def standard_error(self) -> Any:
        """That of the mean of y."""
        return np.sqrt(self.context.records.variance / len(self.context.records))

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
        mean = rng.normal(self.context.records.mean, 3.0 * self.standard_error)
        noise = (1.0 - heritability) * self.context.records.variance
        return {
            "intercept": supported(self.intercept, mean),
            "residual_variance": supported(self.context.noise, noise),
        }

    def spreads(self) -> dict[str, Any]:
        return {"intercept": self.standard_error}
