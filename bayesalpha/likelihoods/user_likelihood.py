"""A likelihood that the user wrote, in one model. What it says of itself is checked before use."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from scipy import special

from bayesalpha.data.records import Records
from bayesalpha.kernels.jit import Floats
from bayesalpha.likelihoods.sampler import HeldOut, LikelihoodSampler, one_draw
from bayesalpha.pymc_internals.graphs import INTERPRETED
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.terms.core.context import Context, Names
from bayesalpha.terms.core.sampler import Start
from bayesalpha.terms.core.user_code import (
    UserUpdates,
    as_variable,
    is_normal_density,
    known_name,
    scattered_point,
    values_at,
)

if TYPE_CHECKING:
    from bayesalpha.likelihoods.likelihood import Likelihood


class UserLikelihood(LikelihoodSampler):
    """Turns the public methods of a `Likelihood` into those that the package asks for."""

    is_normal = False

    def __init__(self, likelihood: Likelihood, context: Context) -> None:
        self._likelihood = likelihood
        self.context = context
        self.title = likelihood._title
        self.has_response = likelihood.response is not None
        self.latent_weights = likelihood.latent_weights
        if self.latent_weights is not None and not self.has_response:
            raise TypeError(f"The likelihood {self.title} has latent_weights but no response.")
        if likelihood._defines("updates") and not self.has_response:
            raise TypeError(
                f"The likelihood {self.title} has updates but no response. Without one, PyMC's "
                "steps sample the whole model."
            )

    def declare(self, records: Records, predictor: TensorVariable) -> TensorVariable | None:
        model = pm.modelcontext(None)
        before = list(model.basic_RVs)
        if not predictor.ndim:  # The model has only an intercept.
            predictor = predictor * pt.ones(len(records))
        noise = self._likelihood.declare(records, predictor)
        self._check_observed(model)
        if noise is not None or self.has_response:
            noise = as_variable(noise, self.noise_name, (), f"{self.title}.declare")
        added = [variable for variable in model.basic_RVs if variable not in before]
        self._random = [variable.name for variable in added]
        self._free = [variable.name for variable in added if variable in model.free_RVs]
        if self.has_response:
            self._check_response(model, predictor, noise)
            self._check_links(model, predictor, before)
        return noise

    def _check_observed(self, model: pm.Model) -> None:
        """Refuse a model without y, and fractions that PyMC would cut to whole numbers."""
        if "y" not in [variable.name for variable in model.observed_RVs]:
            raise ValueError(f'{self.title}.declare must add an observed variable named "y".')
        records = self.context.records
        observed = model.rvs_to_values[model["y"]].eval(mode=INTERPRETED)
        whole = np.trunc(records.values)
        fractions = np.flatnonzero(records.values != whole)
        if len(fractions) and np.array_equal(observed, whole):
            first = fractions[0]
            raise ValueError(
                f"The likelihood {self.title} needs whole numbers, but ID {records.ids[first]!r} "
                f"has {records.values[first]:g}."
            )

    def _latent_weights(self, model: pm.Model) -> TensorVariable:
        name = self.latent_weights
        if name is not None and name not in model.named_vars:
            raise ValueError(
                f"{self.title}.latent_weights is {name!r}, but it declares no such variable."
            )
        return pt.constant(1.0) if name is None else model[name]

    def _check_response(
        self, model: pm.Model, predictor: TensorVariable, noise: TensorVariable
    ) -> None:
        """Refuse a response whose density is not the one that our updates assume."""
        name = str(self._likelihood.response)
        if name not in self._random:
            raise ValueError(
                f"{self.title}.response is {name!r}, but it declares no such variable."
            )
        records = self.context.records
        rng = np.random.default_rng(0)
        probe = self.context.mean + np.sqrt(self.context.variance) * rng.normal(size=len(records))
        tensors = [pm.logp(model[name], probe, warn_rvs=False), predictor, noise]
        tensors.append(self._latent_weights(model))
        density, mean, variance, latent = values_at(model, tensors, scattered_point(model))
        if self.latent_weights is not None and latent.shape != (len(records),):
            raise ValueError(f"{self.title}.latent_weights must have one value for each record.")
        weights = latent if records.weights is None else latent * records.weights
        if not is_normal_density(density, probe - mean, variance / weights):
            raise ValueError(
                f"{self.title}.response: {name!r} must be normal about the predictor. Its variance "
                "must be what declare returns, divided by any weights."
            )

    def _check_links(
        self, model: pm.Model, predictor: TensorVariable, before: list[TensorVariable]
    ) -> None:
        """Refuse any way from the terms to the records but through the mean of the response."""
        for factor in (*(model[name] for name in self._random), *model.potentials):
            if factor in model.potentials and predictor not in ancestors([factor]):
                continue
            allowed = [predictor] if factor.name == self._likelihood.response else []
            parents = ancestors(factor.owner.inputs, blockers=[*model.basic_RVs, *allowed])
            if not set(before).isdisjoint(parents):
                raise ValueError(
                    f"{self.title} has a response, so {factor.name!r} may not depend on the "
                    "predictor or on the variables of the terms."
                )

    @property
    def variables(self) -> list[str]:
        return self._random

    def chain_state(
        self, model: pm.Model, owned: set[str], covariances: Collection[str]
    ) -> ChainState:
        response = str(self._likelihood.response)
        weights = self.context.records.weights
        return ChainState(
            model, owned, covariances, response, self.noise_name, weights, self.latent_weights
        )

    def connect(self, chain: ChainState) -> list[Update]:
        offered = UserUpdates(chain, self.title, Names(), self._free)
        return offered.checked(self._likelihood.updates(offered))

    def start(self, heritability: float, rng: np.random.Generator) -> Start:
        start = self._likelihood.start(heritability, rng)
        return {
            known_name(word, Names(), self._free, f"{self.title}.start"): value
            for word, value in start.items()
        }

    def check_density(self) -> None:
        if not self._likelihood._defines("log_density"):
            raise TypeError(
                f"cross_validate cannot score the likelihood {self.title}. Give it a method "
                "log_density."
            )

    def held_out_scores(self, held_out: HeldOut, draws: Mapping[str, Floats]) -> dict[str, Floats]:
        records, predictor, unseen, _ = held_out
        rng = np.random.default_rng(0)
        densities = []
        for number, seen in enumerate(predictor[:, :, 0].T):
            whole = seen + np.sqrt(unseen[:, 0]) * rng.standard_normal(len(seen))
            density = self._likelihood.log_density(records, whole, one_draw(draws, number))
            if density is None or np.shape(density) != whole.shape:
                raise ValueError(f"{self.title}.log_density must return one value for each record.")
            densities.append(density)
        return {"elpd": special.logsumexp(densities, axis=0)[:, None] - np.log(len(densities))}
