"""What the methods that read a model, and not only its fit, ask of it."""

from typing import NamedTuple

import pymc as pm

from bayesalpha.data.records import Records
from bayesalpha.likelihoods.sampler import LikelihoodSampler
from bayesalpha.sampling.plan import blueprint_of
from bayesalpha.terms.core.blueprint import Blueprint
from bayesalpha.terms.mixed.fixed_effects import FixedSampler
from bayesalpha.terms.mixed.intercept import InterceptSampler


class Regression(NamedTuple):
    """The parts of a model that came from `regression`."""

    blueprint: Blueprint
    likelihood: LikelihoodSampler
    intercept: InterceptSampler
    fixed: list[FixedSampler]  # Of the formula, and of the founders' means.

    @property
    def records(self) -> Records:
        """The records that are fitted."""
        return self.likelihood.context.records

    def require_normal(self, what: str, advice: str) -> None:
        """Refuse a likelihood under which y is not normal."""
        if not self.likelihood.is_normal:
            raise ValueError(
                f"{what} needs the normal likelihood, and this model has {self.likelihood.title}. "
                f"{advice}"
            )


def as_regression(model: pm.Model) -> Regression | None:
    """Return the parts of a regression, or None for `dynamic_qtl` and for a user's own model."""
    blueprint = blueprint_of(model)
    if blueprint is None or not isinstance(blueprint.likelihood, LikelihoodSampler):
        return None
    (intercept,) = (sampler for sampler in blueprint.terms if isinstance(sampler, InterceptSampler))
    fixed = [sampler for sampler in blueprint.terms if isinstance(sampler, FixedSampler)]
    return Regression(blueprint, blueprint.likelihood, intercept, fixed)


def check_effects_unchanged(model: pm.Model, blueprint: Blueprint, what: str) -> None:
    """Refuse a model whose effects have lost the priors or the likelihood that they had."""
    unchanged = blueprint.unchanged(model)
    free = {rv.name for rv in model.free_RVs}
    effects = {name for sampler in blueprint.samplers for name in sampler.integrated}
    fixed = [sampler.name for sampler in blueprint.terms if isinstance(sampler, FixedSampler)]
    needed = effects | free & {"intercept", "fixed_effects", *fixed}
    if unchanged is None or needed - unchanged:
        raise ValueError(
            f"{what} cannot read a model whose effects were changed after the factory made it."
        )
