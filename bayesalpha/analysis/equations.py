"""Reading a model as mixed-model equations."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from bayesalpha.analysis.reml import MixedModel, known_value
from bayesalpha.data.covariances import as_covariance, as_labelled_vector
from bayesalpha.data.labels import name_some
from bayesalpha.distributions.priors import (
    CORRELATION,
    INTERPRETED,
    POSITIVE,
    Known,
    NormalPrior,
    Prior,
    as_prior,
)
from bayesalpha.kernels.hierarchy.correlation import levinson
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.likelihoods.normal import Likelihood, first_records
from bayesalpha.sampling.plan import blueprint_of
from bayesalpha.terms.core.blueprint import Blueprint
from bayesalpha.terms.core.covariance import unknown_covariance
from bayesalpha.terms.core.stored import constants_of, stored_descriptions
from bayesalpha.terms.fixed_effects import FixedSampler
from bayesalpha.terms.hierarchy.correlation import known_partials


def _as_given(model: pm.Model, name: str, value: Any, is_distance: bool) -> Any:
    """Return a parameter's value as the user gave it, checked and in the model's order."""
    axes = [pd.Index(model.coords[dim]) for dim in model.named_vars_to_dims.get(name, ())]
    if name == "partial_correlations":
        return as_labelled_vector(known_partials(value), "rho", axes[0])
    if len(axes) == 2:
        return as_covariance(
            value * np.eye(len(axes[0])) if np.ndim(value) == 0 else value, name, axes[0]
        )
    if axes:
        value = as_labelled_vector(value, name, axes[0])
    prior = as_prior(
        np.min(value) if axes else value,
        name,
        CORRELATION if name == "rho" and not is_distance else POSITIVE,
    )
    if not isinstance(prior, Known):
        raise TypeError(f"{name} must be a number: blup has no priors.")
    return value


def check_effects_unchanged(model: pm.Model, blueprint: Blueprint, what: str) -> None:
    """Refuse a model whose effects have lost the priors or the likelihood that they had."""
    unchanged = blueprint.unchanged(model)
    free = {rv.name for rv in model.free_RVs}
    effects = {
        name
        for name in blueprint.forms
        if name.endswith(("_effects", "_deviations", "_coefficients"))
    }
    needed = effects - {"fixed_effects"} | free & {"intercept", "fixed_effects"}
    if unchanged is None or needed - unchanged:
        raise ValueError(
            f"{what} cannot read a model whose effects were changed after the factory made it."
        )


class Equations:
    """The `system` of a model, and the `values` of its parameters: known, given or from REML.

    The components are taken as normal, whatever the form of their priors, if `as_normal` is true.
    """

    def __init__(self, model: pm.Model, given: Mapping[str, Any], as_normal: bool = False) -> None:
        blueprint = blueprint_of(model)
        if blueprint is None or not isinstance(blueprint.likelihood, Likelihood):
            raise ValueError("blup needs a model from regression or from one of its factories.")
        self._model = model
        self._likelihood = blueprint.likelihood
        self._terms = stored_descriptions(constants_of(model))
        if not as_normal:
            self._check(blueprint)
        context = self._likelihood.context
        noise = self._likelihood.scope_type.noise_name
        y = np.array(model.rvs_to_values[model["y"]].eval(mode=INTERPRETED), float)
        y = y.reshape(len(y), -1)
        self.traits = context.records.traits
        weights = np.ones(len(y)) if context.records.weights is None else context.records.weights
        fixed, precisions = self._read_fixed(blueprint, y)
        self.system = MixedModel(
            y - fixed @ self._offsets,
            weights,
            fixed[:, self._free],
            precisions[self._free],
            blueprint.components,
            noise,
        )
        unknowns = {
            k: v for component in blueprint.components for k, v in component.unknowns().items()
        }
        unknowns[noise] = unknown_covariance(context.guess())
        known = {
            name: value for name in unknowns if (value := known_value(model, name)) is not None
        }
        known |= self._read_given(given, list(unknowns))
        self.values = self.system.estimate(
            known, {k: v for k, v in unknowns.items() if k not in known}
        )
        self.reported = {name: self.values[name] for name in unknowns}
        if (partials := self.reported.pop("partial_correlations", None)) is not None:
            self.reported["rho"] = levinson(partials, len(partials))[1]

    def _check(self, blueprint: Blueprint) -> None:
        wrong = [term["name"] for term in self._terms if term["kind"] == "custom"]
        if wrong := wrong + [
            component.effects for component in blueprint.components if not component.is_normal
        ]:
            raise ValueError(
                f"blup needs normal effects, as in ridge, but {name_some(wrong)} are not. Use "
                "sample."
            )
        check_effects_unchanged(self._model, blueprint, "blup")

    def _read_fixed(self, blueprint: Blueprint, y: Floats) -> tuple[Floats, Floats]:
        """Return the fixed design and its prior's precisions, and keep the offsets."""
        likelihood = self._likelihood
        ones = np.ones((len(y), 1))
        parts: list[tuple[str, Floats, Known | Prior | None]] = [
            ("intercept", ones, likelihood.intercept if likelihood.intercept_is_given else None)
        ]
        for block in blueprint.terms:
            if isinstance(block, FixedSampler):
                parts.append(
                    ("fixed_effects", block.matrix, block.prior if block.is_given else None)
                )
        offsets = []
        precisions = []
        free = []
        for name, matrix, prior in parts:
            shape = (matrix.shape[1], y.shape[1])
            known = known_value(self._model, name)
            mean = np.nanmean(y, axis=0) * (name == "intercept") * np.ones(shape)
            precision = np.zeros(shape)
            if known is not None:
                mean = known
            elif isinstance(prior, NormalPrior):
                precision = np.reshape(prior.precision, shape)
                mean = np.where(precision > 0.0, np.reshape(prior.mean, shape), mean)
            elif prior is not None:
                raise ValueError(f"blup needs {name} to be flat, normal or known.")
            offsets.append(np.reshape(mean, shape))
            precisions.append(precision)
            free += [known is None] * shape[0]
        self._offsets = np.concatenate(offsets)
        self._free = np.array(free)
        return np.hstack([matrix for _, matrix, _ in parts]), np.concatenate(precisions)

    def _read_given(self, given: Mapping[str, Any], names: list[str]) -> dict[str, Any]:
        public = {"rho" if name == "partial_correlations" else name: name for name in names}
        if wrong := sorted(given.keys() - public.keys()):
            raise TypeError(
                f"blup: the model has no parameter {wrong[0]!r}. It has {', '.join(public)}."
            )
        is_distance = any(term["covariance"][0][-1] for term in self._terms if "covariance" in term)
        return {
            public[k]: _as_given(self._model, public[k], v, is_distance) for k, v in given.items()
        }

    def fixed_part(self, fixed: Floats) -> tuple[Floats, Floats]:
        """Return what is known of fixed @ effects, and the loadings of the rest."""
        return fixed @ self._offsets, self.system.loadings(fixed[:, self._free])

    def individuals(self) -> tuple[pd.Index, Indices, list[int]]:
        """Return the IDs with records, the first record of each, and the genetic components."""
        terms = [term for term in self._terms if "effects" in term]
        genetic = [k for k, term in enumerate(terms) if term["role"] == "genetic"]
        if not genetic:
            raise ValueError("The model has no genetic term.")
        first = first_records([self.system.components[k].incidence.all_rows for k in genetic])
        return pd.Index(self._likelihood.context.records.ids[first], name="id"), first, genetic
