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
from bayesalpha.distributions.recursive_normal import RecursiveNormal
from bayesalpha.distributions.scaled_inv_chi_squared import ScaledInvChiSquared
from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.terms.alphabet.single_trait_sampler import MarkerBlock, MarkerPriors
from bayesalpha.terms.core.marker_term import Kind, fits_eigenbasis
from bayesalpha.terms.core.term import Context, TermSampler, check_choice

DEFAULT_PI = 0.95
_SAMPLERS = {"Ridge": ("blocked", "single_site"), "BayesB": ("gibbs", "mh_prior", "mh_local")}


def _priors(
    kind: Kind, options: Mapping[str, Any], context: Context, coded: EffectDesign
) -> MarkerPriors:
    """Fill in the defaults, under which the expected genetic variance is h^2 var(y)."""
    df = context.df
    pi = None
    scale = None
    if kind.mixture:
        default = pm.Beta.dist(1.0, 1.0) if kind.estimated else DEFAULT_PI
        pi = as_prior(options.get("pi", default), "pi", PROBABILITY)
    if "marker_variance" in options:
        if "marker_scale" in options:
            raise ValueError(
                "marker_scale sets the default prior of marker_variance, so give only one of them."
            )
        variance = as_prior(options["marker_variance"], context.names("marker_variance"), POSITIVE)
    elif "marker_scale" in options:
        scale = as_prior(options["marker_scale"], "marker_scale", POSITIVE)
        variance = chi_squared_with_mean(scale.typical_value() * df / (df - 2.0), df)
    else:
        inclusion = 1.0 if pi is None else 1.0 - pi.typical_value()
        variance = chi_squared_with_mean(context.guess() / (inclusion * coded.total_variance), df)
    per_locus = kind.per_locus and not isinstance(variance, Known)
    return MarkerPriors(
        variance, scale if isinstance(scale, Prior) else None, pi, per_locus, kind.mixed
    )


def _sampler(
    kind: Kind, given: str | None, priors: MarkerPriors, tuned: bool, coded: EffectDesign
) -> str:
    check_choice("sampler", given, (None, *_SAMPLERS.get(kind.name, ())))
    if given in ("mh_prior", "mh_local") and not isinstance(priors.variance, ChiSquaredPrior):
        raise ValueError(
            f"sampler={given!r} needs marker_variance to have a scaled inverse chi-squared or "
            "inverse gamma prior. Use sampler='gibbs'."
        )
    if coded.matrix is None:
        return "blocked" if coded.recursion is None else "pedigree"
    fits = fits_eigenbasis(coded, given if given == "blocked" else None)
    return given or ("blocked" if kind.name == "Ridge" and tuned and fits else "single_site")


def _effects(priors: MarkerPriors, context: Context, coded: EffectDesign) -> Any:
    names = context.names
    dim = names.dim if priors.per_locus else None
    if priors.scale is None:
        variance = declare(names("marker_variance"), priors.variance, dim)
    else:
        scale = declare(names("marker_scale"), priors.scale)
        variance = ScaledInvChiSquared(names("marker_variance"), context.df, scale, dims=dim)
    if priors.mixed:
        variance = variance * pm.Exponential(names("mixing_variances"), 1.0, dims=names.dim)
    if coded.recursion is not None:
        indices, coefficients = coded.recursion
        zeros = pt.zeros(coded.n_effects)
        return RecursiveNormal(
            names("marker_effects"),
            indices,
            coefficients / pt.sqrt(variance),
            zeros,
            dims=names.dim,
        )
    if priors.pi is None:
        return pm.Normal(names("marker_effects"), 0.0, pt.sqrt(variance), dims=names.dim)
    slab = pm.Normal(names("slab_effects"), 0.0, pt.sqrt(variance), dims=names.dim)
    pi = declare(names("pi"), priors.pi)
    included = pm.Bernoulli(names("included"), 1.0 - pi, dims=names.dim, dtype="int8")
    return pm.Deterministic(names("marker_effects"), included * slab, dims=names.dim)


def declare_effects(
    kind: Kind, options: Mapping[str, Any], context: Context, coded: EffectDesign
) -> tuple[Any, TermSampler]:
    """Add the effects on one trait to the current model, and return them with their block."""
    known = ["pi"] * kind.mixture + ["sampler"] * (kind.name in _SAMPLERS)
    kind.check_keywords(options, [*known, "marker_variance", "marker_scale"], "one trait")
    priors = _priors(kind, options, context, coded)
    sampler = _sampler(kind, options.get("sampler"), priors, context.tuned, coded)
    return _effects(priors, context, coded), MarkerBlock(context, coded, priors, sampler)
