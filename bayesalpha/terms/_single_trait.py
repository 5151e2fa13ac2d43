"""The model that the single-trait alphabet shares.

effect_j = included_j * slab_j, slab_j ~ N(0, variance_j), included_j ~ Bernoulli(1 - pi)
"""

from collections.abc import Mapping
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayesalpha.distributions.priors import (
    POSITIVE,
    PROBABILITY,
    ChiSquaredPrior,
    Known,
    Prior,
    as_prior,
    chi_squared_with_mean,
    declare,
)
from bayesalpha.distributions.scaled_inv_chi_squared import ScaledInvChiSquared
from bayesalpha.terms._base import Block, Context, check_choice
from bayesalpha.terms._markers import Coded, Kind
from bayesalpha.terms._single_trait_block import MarkerBlock, MarkerPriors

DEFAULT_PI = 0.95
_SAMPLERS = {"Ridge": ("blocked", "single_site"), "BayesB": ("gibbs", "mh_prior", "mh_local")}


def _priors(kind: Kind, options: Mapping[str, Any], context: Context, coded: Coded) -> MarkerPriors:
    """Fill in the defaults, under which the expected genetic variance is h^2 var(y)."""
    df, pi, scale = context.df, None, None
    if kind.mixture:
        default = pm.Beta.dist(1.0, 1.0) if kind.estimated else DEFAULT_PI
        pi = as_prior(options.get("pi", default), "pi", PROBABILITY)
    if "marker_variance" in options:
        if "marker_scale" in options:
            raise ValueError(
                "marker_scale sets the default prior of marker_variance, so give only one of them."
            )
        variance = as_prior(options["marker_variance"], "marker_variance", POSITIVE)
    elif "marker_scale" in options:
        scale = as_prior(options["marker_scale"], "marker_scale", POSITIVE)
        variance = chi_squared_with_mean(scale.typical_value() * df / (df - 2.0), df)
    else:
        inclusion = 1.0 if pi is None else 1.0 - pi.typical_value()
        genetic = context.heritability * context.records.variance
        variance = chi_squared_with_mean(genetic / (inclusion * coded.total_variance), df)
    per_locus = kind.per_locus and not isinstance(variance, Known)
    return MarkerPriors(
        variance, scale if isinstance(scale, Prior) else None, pi, per_locus, kind.mixed
    )


def _sampler(kind: Kind, given: str | None, priors: MarkerPriors, tuned: bool, coded: Coded) -> str:
    check_choice("sampler", given, (None, *_SAMPLERS.get(kind.name, ())))
    if given in ("mh_prior", "mh_local") and not isinstance(priors.variance, ChiSquaredPrior):
        raise ValueError(
            f"sampler={given!r} needs marker_variance to have a scaled inverse chi-squared or "
            "inverse gamma prior. Use sampler='gibbs'."
        )
    fits = coded.fits_eigenbasis(given if given == "blocked" else None)
    return given or ("blocked" if kind.name == "Ridge" and tuned and fits else "single_site")


def _effects(priors: MarkerPriors, df: float) -> Any:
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


def declare_effects(
    kind: Kind, options: Mapping[str, Any], context: Context, coded: Coded
) -> tuple[Any, Block]:
    """Add the effects on one trait to the current model, and return them with their block."""
    known = ["pi"] * kind.mixture + ["sampler"] * (kind.name in _SAMPLERS)
    kind.check_keywords(options, [*known, "marker_variance", "marker_scale"], "one trait")
    priors = _priors(kind, options, context, coded)
    sampler = _sampler(kind, options.get("sampler"), priors, context.tuned, coded)
    return _effects(priors, context.df), MarkerBlock(context, coded, priors, sampler)
