"""Two other forms of B, the covariance of a family's deviations (Gianola et al. 2003, 39).

Neither has chromosome effects. To the sweep, all their markers are on one chromosome.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesalpha.data.coding import Coding
from bayesalpha.data.labels import as_unique_labels
from bayesalpha.distributions.priors import (
    POSITIVE,
    Known,
    Prior,
    chi_squared_with_mean,
    declare_each,
)
from bayesalpha.distributions.trait_priors import (
    as_covariance_prior,
    declare_covariance,
    one_or_each,
    wishart_with_mean,
)
from bayesalpha.kernels.hierarchy.correlation import Unstructured
from bayesalpha.pymc_internals.distributions import is_distribution
from bayesalpha.step_methods.hierarchy.state import FamilyLayout
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.sampler import BuiltTerm
from bayesalpha.terms.core.stored import constants_of, stored_coding
from bayesalpha.terms.hierarchy.correlation import Spatial
from bayesalpha.terms.hierarchy.deviations import Deviations, total_variance
from bayesalpha.terms.hierarchy.families import check_varies
from bayesalpha.terms.hierarchy.structure_covariance import (
    FamilyVariances,
    StructureCovariance,
    UnstructuredMatrix,
)
from bayesalpha.terms.hierarchy.structure_sampler import FamilyVarianceSampler, UnstructuredSampler

# A sweep takes time cubic in the markers, and every draw of B has their square.
MAX_UNSTRUCTURED = 300
_DIMS = ("family", "marker")


class _Independent(NamedTuple):
    """The layout, and what independent deviations would need to give the guessed variance."""

    layout: FamilyLayout
    total: float
    guess: float


class _Structured(Deviations):
    def _spatial(self, coding: Coding) -> Spatial:
        return Spatial.independent(len(coding.markers))

    def _independent(self, context: Context) -> _Independent:
        layout, _ = self._layout(context)
        total = check_varies(total_variance(layout, np.empty(0)), "within")
        return _Independent(layout, total, context.guess() / total)

    def _built(
        self,
        context: Context,
        effects: TensorVariable,
        form: FamilyVariances | UnstructuredMatrix,
        sampler: FamilyVarianceSampler | UnstructuredSampler,
        total: float,
    ) -> BuiltTerm:
        description = self._describe(context, self._prediction, total)
        description |= {"variance": form.name, "covariance": form.kind, "by_family": True}
        covariance = StructureCovariance(effects.name, sampler.layout, form, sampler.guess)
        return self._finish(sampler.layout, effects, sampler, description, covariance)


class OwnVariances(_Structured):
    """Independent deviations, with a variance for each family."""

    def _build(self, context: Context) -> BuiltTerm:
        layout, total, guess = self._independent(context)
        name = context.names("marker_variance")
        families = pd.Index(pm.modelcontext(None).coords["family"])
        given = self._options.get("marker_variance")
        prior: Known | Prior = chi_squared_with_mean(guess, context.df)
        if given is not None:
            prior = one_or_each(given, name, POSITIVE, families)
        sds = pt.sqrt(declare_each(name, prior, "family"))
        effects = pm.Normal(context.names("marker_effects"), 0.0, sds[:, None], dims=_DIMS)
        sampler = FamilyVarianceSampler(context, layout, name, prior, guess)
        return self._built(context, effects, FamilyVariances(name), sampler, total)


def _among_fitted(given: Any, coding: Coding) -> Any:
    """Return a known matrix without the markers that were set aside."""
    if isinstance(given, pd.DataFrame):
        kept = [
            as_unique_labels(labels, "deviation_covariance: labels", "marker").isin(coding.markers)
            for labels in given.axes
        ]
        return given.loc[kept[0], kept[1]]
    if not is_distribution(given) and np.shape(given) == (coding.n_columns,) * 2:
        return np.asarray(given)[np.ix_(coding.columns, coding.columns)]
    return given


class UnstructuredDeviations(_Structured):
    """Deviations with any covariance B between the markers."""

    def _spatial(self, coding: Coding) -> Spatial:
        if len(coding.markers) > MAX_UNSTRUCTURED:
            raise ValueError(
                f"structure='unstructured' takes at most {MAX_UNSTRUCTURED} markers, and there are "
                f"{len(coding.markers):,}. Use fewer, or another structure."
            )
        return super()._spatial(coding)

    def _build(self, context: Context) -> BuiltTerm:
        layout, total, guess = self._independent(context)
        model = pm.modelcontext(None)
        coding = stored_coding(constants_of(model), "marker")
        count = len(coding.markers)
        name = context.names("marker_covariance")
        given = self._options.get("marker_covariance")
        prior: Known | Prior = wishart_with_mean(guess * np.eye(count), context.df)
        if given is not None:
            prior = as_covariance_prior(_among_fitted(given, coding), name, coding.markers)
        model.add_coord("other_marker", coding.markers)
        matrix = declare_covariance(name, prior, pair=("marker", "other_marker"))
        effects = pm.MvNormal(context.names("marker_effects"), np.zeros(count), matrix, dims=_DIMS)
        layout = layout._replace(chromosomes=Unstructured(count))
        sampler = UnstructuredSampler(context, layout, name, prior, guess)
        return self._built(context, effects, UnstructuredMatrix(name), sampler, total)
