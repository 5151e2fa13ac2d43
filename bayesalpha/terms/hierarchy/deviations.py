"""Marker effects that vary about their chromosome's (Gianola et al. 2003, equations 23 and 42).

effects = T chromosome_effects + v, where v ~ N(0, variance_j W(rho)) on chromosome j
"""

import itertools
import numbers
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesalpha.data.coding import Coding, encode
from bayesalpha.data.genotypes import GenotypesLike
from bayesalpha.distributions.genotype_product import genotype_product
from bayesalpha.distributions.priors import (
    POSITIVE,
    Known,
    Prior,
    PriorLike,
    as_prior,
    chi_squared_with_mean,
    declare,
    declare_each,
)
from bayesalpha.distributions.recursive_normal import RecursiveNormal
from bayesalpha.distributions.trait_priors import (
    as_covariance_prior,
    declare_covariance,
    one_or_each,
    wishart_with_mean,
)
from bayesalpha.kernels.genotypes.incidence import Incidence
from bayesalpha.kernels.genotypes.matrix import columns
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.kernels.numerics.sparse_cholesky import Recursion, apply, colour_transposed
from bayesalpha.step_methods.hierarchy.state import FamilyLayout
from bayesalpha.terms.core.context import Context, Names
from bayesalpha.terms.core.marker_term import GenotypeTerm
from bayesalpha.terms.core.sampler import BuiltTerm, TermSampler
from bayesalpha.terms.hierarchy.correlation import Spatial
from bayesalpha.terms.hierarchy.covariance import (
    DeviationCovariance,
    DeviationParameters,
    FamilyCovariance,
)
from bayesalpha.terms.hierarchy.families import Families, check_varies
from bayesalpha.terms.hierarchy.sampler import DeviationSampler

CHROMOSOME_SHARE = 0.2  # Of the term's variance, under the default priors.
_PAIR = ("chromosome", "other_chromosome")


def total_variance(layout: FamilyLayout, correlation: Floats) -> float:
    """Return the mean square of the genetic values that deviations of unit variance give."""
    total = 0.0
    chromosomes = layout.chromosomes
    indices, coefficients = chromosomes.recursion(correlation)
    spans = chromosomes.spans()
    if not chromosomes.reach:  # Independent markers can be taken a few at a time.
        spans = [slice(start, start + 1024) for start in range(0, len(indices), 1024)]
    for design, span in itertools.product(layout.designs, spans):
        recursion = Recursion(indices[span] - span.start, coefficients[span])
        total += (
            apply(colour_transposed, recursion, columns(design, span.start, span.stop)) ** 2
        ).sum()
    return total / layout.incidence.size


def _spread_prior(
    given: PriorLike, labels: pd.Index | None, guess: float, df: float
) -> Known | Prior:
    """Return the prior of K given the chromosomes' labels, and otherwise that of one variance."""
    if labels is None:
        return (
            chi_squared_with_mean(guess, df)
            if given is None
            else as_prior(given, "chromosome_variance", POSITIVE)
        )
    if given is None:
        return wishart_with_mean(guess * np.eye(len(labels)), df)
    given = float(given) * np.eye(len(labels)) if isinstance(given, numbers.Real) else given
    return as_covariance_prior(given, "chromosome_covariance", labels)


class Deviations(GenotypeTerm):
    """Effects of the whole population or of each family, with the options of `hierarchical`."""

    _prediction = "deviations"

    def __init__(self, genotypes: GenotypesLike, families: Families | None, **options: Any) -> None:
        super().__init__(genotypes, name="marker" if families is None else "deviation", **options)
        self._families = families

    def _names(self, name: str) -> Names:
        return Names(
            name,
            "marker",
            {} if self._families is None else {"marker_effects": "family_deviations"},
        )

    def _spatial(self, coding: Coding) -> Spatial:
        kind, rho, lags = (self._options.get(name) for name in ("correlation", "rho", "lags"))
        each = self._options.get("rho_per_chromosome", False)
        return Spatial.of(self._genotypes.map, coding.markers, kind, rho, lags, each)

    def _codings(self, coding: Coding, members: list[Indices]) -> list[Coding]:
        return [coding] * len(members)

    def _layout(self, context: Context) -> tuple[FamilyLayout, Spatial]:
        rows, individuals, coding = self._join(context)
        spatial = self._spatial(coding)
        members = [np.arange(len(individuals))]
        if self._families is not None:
            members = self._families.members(context.records, rows)
        rows_by_family = [individuals[family] for family in members]
        designs = [
            encode(self._genotypes, family_rows, family_coding.reordered(spatial.chromosomes.order))
            for family_rows, family_coding in zip(
                rows_by_family, self._codings(coding, rows_by_family), strict=True
            )
        ]
        ends = itertools.pairwise(itertools.accumulate(map(len, members), initial=0))
        incidence = Incidence.of(np.argsort(np.concatenate(members))[rows], len(individuals))
        return FamilyLayout(
            designs, list(itertools.starmap(slice, ends)), incidence, spatial.chromosomes
        ), spatial

    def _declare_centres(
        self, context: Context, layout: FamilyLayout, labels: pd.Index
    ) -> tuple[TensorVariable, Known | Prior, float]:
        """Add the chromosome effects, and return them, their spread's prior and a guess of it."""
        model = pm.modelcontext(None)
        model.add_coord("chromosome", labels)
        total = (layout.sums() ** 2).mean(axis=1).sum()
        guess = CHROMOSOME_SHARE * context.guess() / (total or 1.0)
        if self._families is None:
            prior = _spread_prior(self._options.get("chromosome_variance"), None, guess, context.df)
            sd = pt.sqrt(declare("chromosome_variance", prior))
            return pm.Normal("chromosome_effects", 0.0, sd, dims="chromosome"), prior, guess
        model.add_coord(_PAIR[1], labels)
        prior = _spread_prior(self._options.get("chromosome_covariance"), labels, guess, context.df)
        spread = declare_covariance("chromosome_covariance", prior, pair=_PAIR)
        dims = ("family", "chromosome")
        return (
            pm.MvNormal("chromosome_effects", np.zeros(len(labels)), spread, dims=dims),
            prior,
            guess,
        )

    def _build(self, context: Context) -> BuiltTerm:
        layout, spatial = self._layout(context)
        names = context.names
        chromosomes = layout.chromosomes
        chromosome_of_marker = np.empty_like(layout.chromosomes.order)
        chromosome_of_marker[chromosomes.order] = chromosomes.of_marker
        total = check_varies(total_variance(layout, spatial.typical()), "within")
        guess = context.guess() / total
        spread = None
        spread_guess = 0.0
        labels = None
        means = pt.zeros((len(layout.designs), len(chromosome_of_marker)))
        if len(spatial.labels):
            centres, spread, spread_guess = self._declare_centres(context, layout, spatial.labels)
            means = centres[..., chromosome_of_marker]
            guess = guess * (1.0 - CHROMOSOME_SHARE)
            labels = spatial.labels

        name = names("marker_variance")
        given = self._options.get("marker_variance")
        prior = (
            chi_squared_with_mean(guess, context.df)
            if given is None
            else one_or_each(given, name, POSITIVE, labels)
        )
        variances = (
            declare(name, prior) if labels is None else declare_each(name, prior, "chromosome")
        )
        coefficients = (
            spatial.declare() / pt.sqrt(pt.atleast_1d(variances))[chromosomes.of_marker, None]
        )
        dims = ("marker",) if self._families is None else ("family", "marker")
        indices = chromosomes.order[chromosomes.indices]
        effects = RecursiveNormal(names("marker_effects"), indices, coefficients, means, dims=dims)

        by_family = self._families is not None
        spread_name = "chromosome_covariance" if by_family else "chromosome_variance"
        parameters = DeviationParameters(
            chromosomes, name, spatial.name, None if labels is None else spread_name
        )
        description = self._describe(context, self._prediction, total)
        description["covariance"] = [chromosomes.arguments(), *parameters[1:]]
        description["by_family"] = by_family
        guesses = guess, spread_guess
        sampler = DeviationSampler(
            context, layout, spatial, parameters, prior, spread, *guesses, by_family
        )
        covariance = DeviationCovariance(
            effects.name, layout, parameters, spatial, *guesses, by_family
        )
        return self._finish(layout, effects, sampler, description, covariance)

    @staticmethod
    def _finish(
        layout: FamilyLayout,
        effects: TensorVariable,
        sampler: TermSampler,
        description: dict[str, Any],
        covariance: FamilyCovariance,
    ) -> BuiltTerm:
        """Return the term, with the values that its effects give the records."""
        in_order = pt.atleast_2d(effects)[:, layout.chromosomes.order]
        values = [genotype_product(design, in_order[f]) for f, design in enumerate(layout.designs)]
        by_record = layout.incidence.spread(pt.concatenate(values))
        return BuiltTerm(by_record, sampler, description, covariance, layout.incidence.all_rows)


class WithinEach(Deviations):
    """`Within`, with independent effects in each family."""

    _prediction = "within"

    def __init__(self, families: Families, **options: Any) -> None:
        super().__init__(families.genotypes, families, **options)
        self._name = "within"

    def _names(self, name: str) -> Names:
        return Names(name)

    def _spatial(self, coding: Coding) -> Spatial:
        return Spatial.independent(len(coding.markers))

    def _codings(self, coding: Coding, members: list[Indices]) -> list[Coding]:
        assert self._families is not None
        return self._families.codings(coding, members)
