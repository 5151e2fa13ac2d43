"""The model that the multi-trait alphabet shares (Cheng et al. 2017; Gianola and Fernando 2020).

effects_j = pattern(category_j) * slab_j, slab_j ~ N(0, covariance_j), category_j ~ category_probs
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayesalpha.data.covariances import as_covariance, check_covariance
from bayesalpha.data.patterns import as_patterns
from bayesalpha.distributions.priors import Known, Prior, declare
from bayesalpha.distributions.recursive_normal import RecursiveTraits
from bayesalpha.distributions.trait_priors import (
    PackedPrior,
    as_covariance_prior,
    as_probs_prior,
    declare_covariance,
    wishart_with_mean,
)
from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.multitrait.categories import find_neighbours, is_connected
from bayesalpha.likelihoods.multivariate_normal import declare_correlation
from bayesalpha.step_methods.multitrait.sweeps import check_irreducible
from bayesalpha.terms.alphabet.multitrait_sampler import TraitMarkerBlock, TraitPriors
from bayesalpha.terms.alphabet.single_trait import DEFAULT_PI
from bayesalpha.terms.core.marker_term import Kind, fits_eigenbasis
from bayesalpha.terms.core.term import Context, TermSampler, check_choice

# Sampler II mixes better, but weighs every category at every marker.
_MOST_CATEGORIES_FOR_II = 8


def _probs(kind: Kind, given: Any, patterns: pd.DataFrame) -> Known | Prior:
    """Return the prior of the category probabilities."""
    null = ~patterns.any(axis=1).to_numpy()
    if given is None and kind.estimated and len(patterns) > 1:
        given = pm.Dirichlet.dist(np.ones(len(patterns)))
    elif given is None:
        given = np.where(null, DEFAULT_PI, (1.0 - DEFAULT_PI * null.any()) / (~null).sum())
    probs = as_probs_prior(given, patterns.index)
    inclusion = probs.typical_value() @ patterns
    if not inclusion.all():
        raise ValueError(f"category_probs gives no marker an effect on {inclusion.idxmin()!r}.")
    return probs


def marker_covariance_for(genetic: Floats, together: Floats, total_variance: float) -> Floats:
    """Return the slab covariance that gives a `genetic` one (Cheng et al. 2017, equation 2).

    `together` is the probability that a marker affects both of two traits.
    """
    if (genetic[together == 0.0] != 0.0).any():
        raise ValueError(
            "genetic_covariance is not zero for two traits that no category affects together."
        )
    covariance = genetic / (np.where(together > 0.0, together, 1.0) * total_variance)
    try:
        check_covariance(covariance, "The marker covariance that genetic_covariance implies")
    except ValueError as error:
        raise ValueError(
            f"{error} Too few markers affect the traits together to give so strong a correlation. "
            "Give the shared categories more probability, or pass marker_covariance."
        ) from None
    return covariance


def _priors(
    kind: Kind, options: Mapping[str, Any], context: Context, coded: EffectDesign
) -> TraitPriors:
    traits = context.records.traits
    patterns = None
    probs = None
    together = np.ones((len(traits), len(traits)))
    if kind.mixture:
        patterns = as_patterns(options.get("categories", "all"), traits)
        probs = _probs(kind, options.get("category_probs"), patterns)
        together = patterns.to_numpy().T * probs.typical_value() @ patterns.to_numpy()
    if "marker_covariance" in options:
        if "genetic_covariance" in options:
            raise ValueError(
                "genetic_covariance sets the default prior of marker_covariance, so give only one "
                "of them."
            )
        covariance = as_covariance_prior(
            options["marker_covariance"], context.names("marker_covariance"), traits
        )
    else:
        guess = np.diag(context.guess())
        genetic = as_covariance(
            options.get("genetic_covariance", guess), "genetic_covariance", traits
        )
        mean = marker_covariance_for(genetic, together, coded.total_variance)
        covariance = wishart_with_mean(mean, context.df)
    if kind.per_locus and isinstance(covariance, PackedPrior):
        raise ValueError("marker_covariance: the prior of each locus cannot be an LKJCholeskyCov.")
    per_locus = kind.per_locus and not isinstance(covariance, Known)
    return TraitPriors(covariance, patterns, probs, per_locus, kind.mixed)


def _sampler(given: str | None, priors: TraitPriors, tuned: bool, coded: EffectDesign) -> str:
    if coded.matrix is None:
        return "blocked" if coded.recursion is None else "pedigree"
    if priors.patterns is None or priors.probs is None:
        blocked = "records" if priors.mixed else "blocked"
        check_choice("sampler", given, (None, blocked, "single_site"))
        fits = fits_eigenbasis(coded, given if given == blocked else None)
        return given or ("blocked" if tuned and fits and not priors.mixed else "single_site")
    check_choice("sampler", given, (None, "I", "II"))
    patterns = priors.patterns.to_numpy()
    probs = priors.probs.typical_value()
    if given == "I":
        check_irreducible(patterns, probs)
    many = len(patterns) > _MOST_CATEGORIES_FOR_II
    return given or ("I" if many and is_connected(find_neighbours(patterns), probs) else "II")


def _effects(priors: TraitPriors, context: Context, coded: EffectDesign) -> Any:
    names = context.names
    n_traits = len(context.records.traits)
    dims = (names.dim, "trait")
    zeros = np.zeros(n_traits)
    covariance = declare_covariance(
        names("marker_covariance"), priors.covariance, names.dim if priors.per_locus else None
    )
    if isinstance(priors.covariance, Prior) and not priors.per_locus:
        declare_correlation(names("marker_correlation"), covariance)
    if priors.mixed:
        shape = 0.5 * (n_traits + 1)
        mixing = pm.Gamma(names("mixing_variances"), shape, shape, dims=names.dim)
        covariance = covariance * mixing[:, None, None]
    if coded.recursion is not None:
        return RecursiveTraits(names("marker_effects"), *coded.recursion, covariance, dims=dims)
    if priors.patterns is None or priors.probs is None:
        return pm.MvNormal(names("marker_effects"), zeros, covariance, dims=dims)
    categories = "category" if names.term == "marker" else names("pattern")
    pm.modelcontext(None).add_coord(categories, priors.patterns.index)
    slab = pm.MvNormal(names("slab_effects"), zeros, covariance, dims=dims)
    probs = declare(names("category_probs"), priors.probs, value_dims=(categories,))
    category = pm.Categorical(names("marker_category"), probs, dims=names.dim, dtype="int16")
    patterns = pt.constant(priors.patterns.to_numpy(np.int8))
    effects = pm.Deterministic(names("included"), patterns[category], dims=dims) * slab
    if priors.per_locus:
        declare_correlation(names("marker_correlation"), effects.T @ effects)
    return pm.Deterministic(names("marker_effects"), effects, dims=dims)


def declare_effects(
    kind: Kind, options: Mapping[str, Any], context: Context, coded: EffectDesign
) -> tuple[Any, TermSampler]:
    """Add the effects on several traits to the current model, and return them with their block."""
    if kind.per_locus and not kind.mixture:
        raise ValueError("For BayesA on several traits, use BayesB with one category of all ones.")
    known = ["categories", "category_probs"] * kind.mixture + ["mixing_sampler"] * kind.mixed
    known += ["marker_covariance", "genetic_covariance", "sampler"]
    kind.check_keywords(options, known, "several traits")
    priors = _priors(kind, options, context, coded)
    sampler = _sampler(options.get("sampler"), priors, context.tuned, coded)
    mixing = options.get("mixing_sampler", "exact" if context.tuned else "mh")
    check_choice("mixing_sampler", mixing, ("exact", "mh"))
    block = TraitMarkerBlock(context, coded, priors, sampler, mixing == "exact")
    return _effects(priors, context, coded), block
