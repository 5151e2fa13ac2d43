"""From named terms and a likelihood to a `pm.Model`."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pymc as pm

from bayesalpha.data.keyed import described_keys, keyed
from bayesalpha.data.labels import said_once
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.distributions.trait_priors import TRAIT_PAIR
from bayesalpha.likelihoods.likelihood import Likelihood
from bayesalpha.terms.core.blueprint import Blueprint
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.heritability import declare_genetics
from bayesalpha.terms.core.stored import store_axis, store_descriptions, store_likelihood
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
    shares = {"genetic": 0.0, "random": 1.0, None: 0.0}  # The residuals have one.
    for term in terms.values():
        shares[term._role] += term._shares
    average = 1.0 if records.weights is None else float(np.mean(1.0 / records.weights))
    residual_share = 1.0 / shares["random"] / average
    if records.categories:
        context = _on_liability_scale(context, residual_share)
    sampler = likelihood._sampler(replace(context, share=residual_share), residual_variance)
    context = replace(context, noise=sampler.noise, has_response=sampler.has_response)
    context = replace(context, has_fixed_weights=sampler.latent_weights is None)

    coords = dict.fromkeys(TRAIT_PAIR if context.n_traits else (), records.traits)
    if records.axis is not None:
        coords = dict.fromkeys(records.axis.pair, records.axis.labels)
    with pm.Model(coords={"record": records.ids} | coords, model=None) as model, said_once():
        built = {}
        for name, term in terms.items():
            share = 1.0 / shares[term._role]
            genetic = term._role == "genetic"
            names = term._names(name)
            own = replace(context, records=keyed(records, term._on), names=names)
            built[name] = term._build(replace(own, share=share, genetic=genetic))
            built[name].description.update(described_keys(records, term._on))
        mean = build_intercept(context, intercept, fixed.inflations[0] if fixed else 1.0)
        predictor = sum((term.values for term in built.values()), mean.values)
        noise = sampler.declare(records, predictor)
        for name, variance in declare_genetics(built, noise, records).items():
            built[name].description["genetic_variance"] = variance
        store_descriptions(
            [{"name": name, "role": terms[name]._role, **built[name].description} for name in built]
        )
        store_likelihood(sampler.description)
        store_axis(records.axis)
    sources = {name: term._source for name, term in terms.items() if term._role == "genetic"}
    Blueprint.attach(model, [*built.values(), mean], sampler, sources)
    return model
