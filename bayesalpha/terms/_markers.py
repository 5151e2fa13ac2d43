"""The model that the whole alphabet shares.

effect_j = included_j * slab_j, slab_j ~ N(0, variance_j), included_j ~ Bernoulli(1 - pi)
"""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayesalpha.data.coding import Coding, encode, learn_coding
from bayesalpha.data.genotypes import Genotypes
from bayesalpha.data.records import Records, genotype_rows
from bayesalpha.distributions.genotype_product import genotype_product
from bayesalpha.distributions.priors import (
    POSITIVE,
    Known,
    Prior,
    PriorLike,
    as_prior,
    chi_squared_with_mean,
    declare,
)
from bayesalpha.distributions.scaled_inv_chi_squared import ScaledInvChiSquared
from bayesalpha.terms._base import Built, Context, Term
from bayesalpha.terms._marker_block import MarkerBlock, MarkerPriors
from bayesalpha.terms._stored import store_coding


class MarkerTerm(Term):
    """A regression on all markers. Subclasses say how the effects are distributed."""

    _per_locus: ClassVar[bool] = False
    _mixed: ClassVar[bool] = False

    def __init__(
        self,
        genotypes: Any,
        *,
        marker_variance: PriorLike = None,
        marker_scale: PriorLike = None,
        standardize: bool = False,
    ) -> None:
        if marker_variance is not None and marker_scale is not None:
            raise ValueError(
                "marker_scale sets the default prior of marker_variance, so give only one of them."
            )
        self._genotypes, self._standardize = Genotypes(genotypes), standardize
        self._variance, self._scale = (
            None if given is None else as_prior(given, keyword, POSITIVE)
            for keyword, given in (
                ("marker_variance", marker_variance),
                ("marker_scale", marker_scale),
            )
        )
        self._pi: Known | Prior | None = None
        self._sampler: str | None = None

    def covers(self, records: Records) -> NDArray[np.bool_]:
        return genotype_rows(records, self._genotypes) >= 0

    def _priors(self, context: Context, coding: Coding) -> MarkerPriors:
        """Fill in the default, under which the expected genetic variance is h^2 var(y)."""
        df, variance, scale = context.df, self._variance, self._scale
        if scale is not None:
            variance = chi_squared_with_mean(scale.typical_value() * df / (df - 2.0), df)
        elif variance is None:
            inclusion = 1.0 if self._pi is None else 1.0 - self._pi.typical_value()
            genetic = context.heritability * context.records.variance
            variance = chi_squared_with_mean(genetic / (inclusion * coding.total_variance), df)
        unknown_scale = scale if isinstance(scale, Prior) else None
        per_locus = self._per_locus and not isinstance(variance, Known)
        return MarkerPriors(variance, unknown_scale, self._pi, per_locus, self._mixed)

    def _choose_sampler(
        self, context: Context, priors: MarkerPriors, shape: tuple[int, int]
    ) -> str:
        """Return the name of the update of the effects, or refuse one that cannot apply."""
        return "single_site"

    def build(self, context: Context) -> Built:
        rows, individuals = pd.factorize(genotype_rows(context.records, self._genotypes))
        repeated = len(individuals) < len(rows)
        coding = learn_coding(self._genotypes, individuals, self._standardize)
        priors = self._priors(context, coding)
        sampler = self._choose_sampler(context, priors, (len(individuals), len(coding.markers)))
        design = encode(self._genotypes, individuals, coding)
        store_coding(coding)
        genetic_values = genotype_product(design, _declare_effects(priors, context.df))
        block = MarkerBlock(
            context, design, rows if repeated else None, priors, sampler, coding.total_variance
        )
        return Built(genetic_values[rows] if repeated else genetic_values, block, genetic_values)


def _declare_effects(priors: MarkerPriors, df: float) -> Any:
    dim = "marker" if priors.per_locus else None
    if priors.scale is None:
        variance = declare("marker_variance", priors.variance, dim)
    else:
        scale = declare("marker_scale", priors.scale)
        variance = ScaledInvChiSquared("marker_variance", df, scale, dims=dim)
    if priors.mixed:
        variance = variance * pm.Exponential("mixing_variances", 1.0, dims="marker")
    if priors.pi is None:
        return pm.Normal("marker_effects", 0.0, pt.sqrt(variance), dims="marker")
    slab = pm.Normal("slab_effects", 0.0, pt.sqrt(variance), dims="marker")
    pi = declare("pi", priors.pi)
    included = pm.Bernoulli("included", 1.0 - pi, dims="marker", dtype="int8")
    return pm.Deterministic("marker_effects", included * slab, dims="marker")
