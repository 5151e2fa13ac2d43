"""From named terms and a likelihood to a `pm.Model`."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pymc as pm

from bayesalpha.data.labels import said_once
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.distributions.trait_priors import TRAIT_PAIR
from bayesalpha.likelihoods.likelihood import Likelihood
from bayesalpha.terms.core.blueprint import Blueprint
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.heritability import declare_genetics
from bayesalpha.terms.core.stored import store_descriptions, store_likelihood
from bayesalpha.terms.core.term import Term
from bayesalpha.terms.mixed.fixed_effects import Fixed
from bayesalpha.terms.mixed.intercept import build_intercept


def _on_liability_scale(context: Context, residual_share: float) -> Context:
    """Return the guesses in units that give each scored trait a residual variance of one."""
    noise = residual_share * (1.0 - context.heritability) * context.variance
    is_score = context.records.is_score.reshape(np.shape(noise))
    factor = np.where(is_score, 1.0 / noise, 1.0)[()]
    return replace(
        context,
        mean=np.sqrt(factor) * context.mean,
        total_variance=factor * context.total_variance,
        variance=factor * context.variance,
    )


def assemble(
    context: Context,
    terms: Mapping[str, Term],
    fixed: Fixed | None,
    intercept: PriorLike,
    likelihood: Likelihood,
    residual_variance: PriorLike,
) -> pm.Model:
    """Return the regression on these terms, of which `fixed` is one if there is a formula."""
    records = context.records
    roles = ["random", *(term._role for term in terms.values())]  # The first is the residuals'.
    average = 1.0 if records.weights is None else float(np.mean(1.0 / records.weights))
    residual_share = 1.0 / roles.count("random") / average
    if records.categories:
        context = _on_liability_scale(context, residual_share)
    sampler = likelihood._sampler(replace(context, share=residual_share), residual_variance)
    context = replace(context, noise=sampler.noise, has_response=sampler.has_response)
    context = replace(context, has_fixed_weights=sampler.latent_weights is None)

    trait_coords = dict.fromkeys(TRAIT_PAIR if context.n_traits else (), records.traits)
    with pm.Model(coords={"record": records.ids} | trait_coords, model=None) as model, said_once():
        built = {}
        for name, term in terms.items():
            share = 1.0 / roles.count(term._role)
            genetic = term._role == "genetic"
            names = term._names(name)
            built[name] = term._build(replace(context, names=names, share=share, genetic=genetic))
        mean = build_intercept(context, intercept, fixed.inflations[0] if fixed else 1.0)
        predictor = sum((term.values for term in built.values()), mean.values)
        noise = sampler.declare(records, predictor)
        for name, variance in declare_genetics(built, noise, records).items():
            built[name].description["genetic_variance"] = variance
        store_descriptions(
            [{"name": name, "role": terms[name]._role, **built[name].description} for name in built]
        )
        store_likelihood(sampler.description)
    sources = {name: term._source for name, term in terms.items() if term._role == "genetic"}
    Blueprint.attach(model, [*built.values(), mean], sampler, sources)
    return model
