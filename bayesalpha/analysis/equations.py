"""Reading a model as mixed-model equations."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from bayesalpha.analysis.regressions import as_regression, check_effects_unchanged
from bayesalpha.analysis.reml import MixedModel, known_value
from bayesalpha.data.covariances import as_covariance, as_labelled_vector
from bayesalpha.data.labels import name_some
from bayesalpha.distributions.priors import POSITIVE, NormalPrior
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.pymc_internals.graphs import INTERPRETED
from bayesalpha.terms.core.blueprint import Blueprint
from bayesalpha.terms.core.covariance import TermCovariance
from bayesalpha.terms.core.heritability import first_records
from bayesalpha.terms.core.stored import descriptions_of
from bayesalpha.terms.core.unknowns import PublicForm, Unknown, known_number, unknown_covariance
from bayesalpha.terms.custom import CustomSampler
from bayesalpha.terms.relatives.sampler import SingleStepSampler


def _as_variance(model: pm.Model, name: str, value: Any) -> Any:
    """Return a variance as the user gave it, checked and in the model's order."""
    axes = [pd.Index(model.coords[dim]) for dim in model.named_vars_to_dims.get(name, ())]
    if len(axes) == 2:
        matrix = value * np.eye(len(axes[0])) if np.ndim(value) == 0 else value
        return as_covariance(matrix, name, axes[0])
    if not axes:
        return known_number(value, name, POSITIVE)
    vector = as_labelled_vector(value, name, axes[0])
    known_number(vector.min(), name, POSITIVE)
    return vector


class Equations:
    """The `system` of a model, and the `values` of its parameters: known, given or estimated.

    The effects are taken as normal, whatever the form of their priors, if `as_normal` is true.
    """

    def __init__(
        self,
        model: pm.Model,
        given: Mapping[str, Any],
        as_normal: bool = False,
        restricted: bool = True,
    ) -> None:
        regression = as_regression(model)
        if regression is None:
            raise ValueError(
                "blup needs a model from regression or from one of its factories. It cannot know "
                "the likelihood of a model that you wrote."
            )
        if regression.records.axis is not None:
            raise ValueError("blup is not for multi_environment or random_regression. Use sample.")
        regression.require_normal("blup", "Use sample.")
        blueprint = regression.blueprint
        covariances = [one for one in blueprint.term_covariances if isinstance(one, TermCovariance)]
        if others := [one.effects for one in blueprint.term_covariances if one not in covariances]:
            raise ValueError(f"blup cannot solve for {name_some(others)}. Use sample.")
        self._covariances = covariances
        self._model = model
        self._regression = regression
        self._terms = descriptions_of(model)
        if not as_normal:
            self._check(blueprint)
        context = regression.likelihood.context
        noise = regression.likelihood.noise_name
        y = np.array(model.rvs_to_values[model["y"]].eval(mode=INTERPRETED), float)
        y = y.reshape(len(y), -1)
        self.traits = context.records.traits
        weights = context.records.all_weights
        fixed, precisions = self._read_fixed(y)
        self.system = MixedModel(
            y - fixed @ self._offsets,
            weights,
            fixed[:, self._free],
            precisions[self._free],
            covariances,
            noise,
            restricted,
        )
        unknowns = {
            name: unknown
            for covariance in covariances
            for name, unknown in covariance.unknowns().items()
        }
        unknowns[noise] = unknown_covariance(context.guess())
        known = {
            name: value for name in unknowns if (value := known_value(model, name)) is not None
        }
        known |= self._read_given(given, unknowns)
        self.values = self.system.estimate(
            known, {k: v for k, v in unknowns.items() if k not in known}
        )
        for term in self._terms:
            for name, (scale, unit) in term.get("single_step", {}).get("scales", {}).items():
                self.values[name] = unit * self.values[scale]
        self.reported = {}
        for name, unknown in unknowns.items():
            form = self._public_form(name, unknown)
            self.reported[form.keyword] = form.report(self.values[name])

    def _check(self, blueprint: Blueprint) -> None:
        wrong = [term.name for term in blueprint.terms if isinstance(term, CustomSampler)]
        wrong += [term.effects for term in self._covariances if not term.is_normal]
        if wrong:
            raise ValueError(
                f"blup needs normal effects, as in ridge, but {name_some(wrong)} are not. Use "
                "sample."
            )
        check_effects_unchanged(self._model, blueprint, "blup")

    def _read_fixed(self, y: Floats) -> tuple[Floats, Floats]:
        """Return the fixed design and its prior's precisions, and keep the offsets."""
        _, _, intercept, fixed = self._regression
        ones = np.ones((len(y), 1))
        parts = [("intercept", ones, intercept.prior if intercept.is_given else None)]
        parts += [(one.name, one.matrix, one.prior if one.is_given else None) for one in fixed]
        ends = np.cumsum([0, *(matrix.shape[1] for _, matrix, _ in parts)])
        self._columns = {part[0]: slice(ends[k], ends[k + 1]) for k, part in enumerate(parts)}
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

    def _public_form(self, name: str, unknown: Unknown) -> PublicForm:
        read = functools.partial(_as_variance, self._model, name)
        return unknown.public or PublicForm(name, read, lambda value: value)

    def _read_given(self, given: Mapping[str, Any], unknowns: dict[str, Unknown]) -> dict[str, Any]:
        forms = {name: self._public_form(name, unknown) for name, unknown in unknowns.items()}
        keywords = [form.keyword for form in forms.values()]
        if wrong := sorted(given.keys() - keywords):
            raise TypeError(
                f"blup: the model has no parameter {wrong[0]!r}. It has {', '.join(keywords)}."
            )
        return {
            name: form.read(given[form.keyword])
            for name, form in forms.items()
            if form.keyword in given
        }

    def fixed_part(self, columns: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        """Return what is known of columns times their effects, and the loadings of the rest."""
        fixed = np.zeros((len(next(iter(columns.values()))), len(self._offsets)))
        for name, matrix in columns.items():
            fixed[:, self._columns.get(name, slice(0))] = matrix
        return fixed @ self._offsets, self.system.loadings(fixed[:, self._free])

    @property
    def single_step(self) -> dict[str, SingleStepSampler]:
        """The samplers of the single-step terms, by name."""
        terms = self._regression.blueprint.terms
        return {one.context.names.term: one for one in terms if isinstance(one, SingleStepSampler)}

    def founders(self, records: Indices) -> dict[str, Floats]:
        """Return the columns of the founders' means, for some records."""
        fixed = self._regression.fixed
        return {one.name: one.matrix[records] for one in fixed if one.name != "fixed_effects"}

    def individuals(self) -> tuple[pd.Index, Indices, list[int]]:
        """Return the IDs with records, the first record of each, and the genetic covariances."""
        others = [term.get("effects") for term in self._terms if term["role"] != "genetic"]
        genetic = [k for k, one in enumerate(self._covariances) if one.effects not in others]
        if not genetic:
            raise ValueError("The model has no genetic term.")
        first = first_records([self.system.covariances[k].individuals for k in genetic])
        return pd.Index(self._regression.records.ids[first], name="id"), first, genetic
