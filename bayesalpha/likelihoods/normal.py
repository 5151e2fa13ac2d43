"""What every regression has: an intercept, and normal residuals."""

import functools
import operator
import warnings
from dataclasses import dataclass
from typing import Any, ClassVar, Self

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
from bayesalpha.kernels.jit import Indices
from bayesalpha.kernels.numerics.sketch import sketch
from bayesalpha.step_methods.alphabet.fused import fuse
from bayesalpha.step_methods.alphabet.hyperparameters import Intercept, ResidualVariance
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.normal.fixed_effects import FixedShift, locate
from bayesalpha.terms.core.term import BuiltTerm, Context, TermSampler

PRIOR_SDS = 100.0  # The sd of the intercept's default prior, in phenotypic sds.
AVERAGE_HERITABILITY = "heritability_of_average_record"
_UNLIKE = 2.0  # By how many times the average weight can differ from one, with no warning.


def first_records(individuals: list[Indices]) -> Indices:
    """Return the first of each set of records that all terms take for one individual."""
    return np.sort(np.unique(np.array(individuals), axis=1, return_index=True)[1])


def genetic_values(terms: dict[str, BuiltTerm]) -> dict[str, Any]:
    """Return each individual's total under "", and with several terms each one's under "name_"."""
    genetic = {name: term for name, term in terms.items() if term.individuals is not None}
    if not genetic:
        return {}
    individuals: list[Any] = [term.individuals for term in genetic.values()]
    first = first_records(individuals)
    repeated = len(first) < len(individuals[0])
    by_term = {
        f"{name}_": term.values[first] if repeated else term.values
        for name, term in genetic.items()
    }
    return {"": functools.reduce(operator.add, by_term.values())} | (
        by_term if len(by_term) > 1 else {}
    )


def declare_heritability(
    genetic: Any, noise: Any, terms: dict[str, BuiltTerm], records: Records
) -> None:
    """Add the heritability of a record of weight one and, with weights, of the average record."""
    by_trait = pt.diagonal if len(records.traits) else pt.as_tensor_variable
    random = [term.variance for term in terms.values() if term.variance is not None]
    residuals = {"heritability": noise}
    if records.weights is not None:
        factor = float(np.mean(1.0 / records.weights))
        residuals[AVERAGE_HERITABILITY] = factor * noise
        if not 1.0 / _UNLIKE <= factor <= _UNLIKE:
            warnings.warn(
                f"The average record has the residual variance of a weight of {1.0 / factor:.3g}, "
                "but heritability and residual_variance are those of a weight of one. For these "
                f"records, read {AVERAGE_HERITABILITY}.",
                stacklevel=7,
            )
    for name, residual in residuals.items():
        share = by_trait(genetic) / by_trait(genetic + sum(random, residual))
        pm.Deterministic(name, share, dims=records.dims[1:] or None)


@dataclass(frozen=True)
class Likelihood(TermSampler):
    """The intercept and the residual variance of one trait."""

    scope_type: ClassVar[type[ChainState]] = ChainState

    context: Context
    intercept: Known | Prior
    intercept_is_given: bool = False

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
    def of(cls, context: Context, intercept: PriorLike, inflation: float) -> Self:
        """Return the block. The intercept's default is a wide normal about the mean of y.

        It is wider by the `inflation` of its standard error that the fixed effects cause.
        """
        if intercept is not None:
            return cls(context, cls.given_intercept(intercept, context.records), True)
        mean = context.records.mean
        sd = inflation * PRIOR_SDS * np.sqrt(context.records.variance)
        return cls(context, NormalPrior(pm.Normal.dist(mean, sd), mean, sd**-2.0))

    def declare(self, terms: dict[str, BuiltTerm]) -> None:
        """Add the records to the current model, with the heritability."""
        records = self.context.records
        mean = sum((term.values for term in terms.values()), declare("intercept", self.intercept))
        noise = declare("residual_variance", self.context.noise)
        for prefix, values in genetic_values(terms).items():
            genetic = pm.Deterministic(f"{prefix}genetic_variance", pt.var(values))
            if not prefix:
                declare_heritability(genetic, noise, terms, records)
        variance = noise if records.weights is None else noise / records.weights
        pm.Normal("y", mean, pt.sqrt(variance), observed=records.values, dims="record")

    def chain_state(self, model: pm.Model, owned: set[str]) -> ChainState:
        return self.scope_type(model, owned, self.context.records.weights)

    def _location(self, chain: ChainState, plain: type[Any]) -> list[Update]:
        """Return the step of the intercept: `plain`, unless other effects must move with it."""
        chain.parts.append(chain.slot("intercept"))
        if not (chain.owns("intercept") and isinstance(self.intercept, NormalPrior)):
            return locate(chain)
        slot = chain.free("intercept")
        ones = np.ones((len(self.context.records), 1))
        return locate(chain, FixedShift(slot, ones, self.intercept)) or [
            plain(chain, slot, self.intercept)
        ]

    @property
    def names(self) -> list[str]:
        return ["y", "intercept", self.scope_type.noise_name]

    @property
    def standard_error(self) -> Any:
        """That of the mean of y."""
        return np.sqrt(self.context.records.variance / len(self.context.records))

    def connect(self, chain: ChainState) -> list[Update]:
        steps = self._location(chain, Intercept)
        noise = self.context.noise
        if chain.owns("residual_variance") and isinstance(noise, ChiSquaredPrior):
            steps.append(ResidualVariance(chain, chain.free("residual_variance"), noise))
        return steps

    def combine(self, steps: list[Update]) -> list[Update]:
        return fuse(steps) if self.context.tuned else steps

    def start(self, heritability: float, rng: np.random.Generator) -> dict[str, Any]:
        mean = rng.normal(self.context.records.mean, 3.0 * self.standard_error)
        noise = self.context.guess(heritability)
        return {
            "intercept": supported(self.intercept, mean),
            "residual_variance": supported(self.context.noise, noise),
        }

    def sketches(self) -> dict[str, float]:
        records = self.context.records
        weights = np.ones(len(records)) if records.weights is None else records.weights
        return {"weights": sketch(weights)}

    def spreads(self) -> dict[str, Any]:
        return {"intercept": self.standard_error}
