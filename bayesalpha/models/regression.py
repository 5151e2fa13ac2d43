"""The general model, which the marker factories wrap."""

import inspect
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypedDict, TypeVar

import numpy as np
import pymc as pm

from bayesalpha.data.genotypes import Genotypes
from bayesalpha.data.labels import said_once
from bayesalpha.data.records import Records
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.distributions.trait_priors import TRAIT_PAIR
from bayesalpha.likelihoods.multivariate_normal import TraitLikelihood
from bayesalpha.likelihoods.normal import Likelihood
from bayesalpha.models.composition import (
    as_heritability,
    as_terms,
    formula_terms,
    named,
    usable_records,
)
from bayesalpha.terms.alphabet.letters import Ridge
from bayesalpha.terms.core.blueprint import Blueprint
from bayesalpha.terms.core.marker_term import MarkerTerm
from bayesalpha.terms.core.stored import store_descriptions
from bayesalpha.terms.core.term import Context, Term, check_choice
from bayesalpha.terms.custom import Custom

_Factory = TypeVar("_Factory", bound=Callable[..., pm.Model])


class CommonOptions(TypedDict, total=False):
    """The keywords that every marker factory takes."""

    standardize: bool
    dominance: bool
    formula: str
    data: Any
    weights: Any
    fixed_effects: PriorLike
    terms: Sequence[Term]
    intercept: PriorLike
    heritability: Any
    df: float
    algorithm: str


def _for_this_y(stem: str, word: str, variance: PriorLike, covariance: PriorLike) -> PriorLike:
    """Return the one of two keywords that suits the number of traits, and refuse the other."""
    given = {"variance": variance, "covariance": covariance}
    suited = given.pop(word)
    for other, value in given.items():
        if value is not None:
            raise TypeError(f"{stem}_{other} does not suit this y. Use {stem}_{word}.")
    return suited


def regression(
    y: Any,
    terms: Sequence[Term] = (),
    *,
    formula: str | None = None,
    data: Any = None,
    weights: Any = None,
    fixed_effects: PriorLike = None,
    random_variance: Any = None,
    random_covariance: Any = None,
    residual_variance: PriorLike = None,
    residual_covariance: PriorLike = None,
    intercept: PriorLike = None,
    heritability: Any = 0.5,
    df: float = 4.0,
    algorithm: str = "tuned",
) -> pm.Model:
    """Return the model y = intercept + the sum of the terms + normal residuals.

    For each prior keyword, a number means known, a PyMC `.dist()` is the prior, and None is the
    default.

    Parameters
    ----------
    y : Series, DataFrame or array
        Phenotypes. A table, with a column for each trait, gives a multi-trait model. An index
        meets the genotypes by ID, and an ID may have several records. An array is matched by
        position. NaN marks a missing value.
    terms : list of terms
        From `bayesalpha.terms`: sets of markers, kernels, a pedigree, random effects or your own.
    formula : str, optional
        Fixed and random effects, such as "sex + age + (1|cage)". `(1|id)` is a permanent effect of
        each individual.
    data : DataFrame, optional
        The covariates: with the very rows of y, or with one row for each ID.
    weights : str, Series or array, optional
        A record's residual variance is divided by its weight. Text names a column of `data`.
        The posterior then also has `heritability_of_average_record`.
    fixed_effects : numbers or distribution, optional
        By default as wide as the intercept's prior, whatever the units of the covariates.
    random_variance, random_covariance : number, matrix, distribution or mapping, optional
        Of the formula's random effects, for one trait and for several: one for all, or by name.
    residual_variance : number or distribution, optional
        By default scaled inverse chi-squared, with mean (1 - heritability) var(y).
    residual_covariance : matrix, distribution or "jeffreys", optional
        For several traits. By default inverse Wishart, with that prior for each variance.
    intercept : number or distribution, optional
        By default normal about the mean of y, with 100 times its sd. `pm.Flat.dist()` is flat.
    heritability : float, default 0.5
        A guess, which sets the scales of the default priors. Several traits can have one each.
        The genetic terms share it equally, and random effects and residuals share the rest.
    df : float, default 4
        The degrees of freedom of the default priors of variances. It must exceed 2.
    algorithm : {"tuned", "paper"}, default "tuned"
        "paper" runs the published updates alone. Both have the same posterior.

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> model = ba.regression(data.phenotypes, terms=[ba.terms.BayesC(data.genotypes, pi=0.9)])
    """
    check_choice("algorithm", algorithm, ("tuned", "paper"))
    if not (isinstance(df, numbers.Real) and 2.0 < df < float("inf")):
        raise ValueError(f"df must exceed 2, so that the default priors have a mean, not {df!r}.")
    # Custom terms come first, so that they cannot depend on the variables of our steps.
    terms = sorted(as_terms(terms), key=lambda term: not isinstance(term, Custom))
    records = usable_records(y, terms, data, weights)
    traits = records.traits
    heritability = as_heritability(heritability, records)
    kind, word = (TraitLikelihood, "covariance") if len(traits) else (Likelihood, "variance")
    random = _for_this_y("random", word, random_variance, random_covariance)
    fixed, random_terms = formula_terms(formula, records, fixed_effects, word, random)
    by_name = named([*terms, *random_terms, *([fixed] if fixed else [])])

    roles = ["random", *(term._role for term in by_name.values())]  # The first is the residuals'.
    variance = fixed.variance if fixed else records.variance
    share = (
        1.0
        / roles.count("random")
        / (1.0 if records.weights is None else np.mean(1.0 / records.weights))
    )
    given = _for_this_y("residual", word, residual_variance, residual_covariance)
    noise = kind.noise_prior(given, records, share * (1.0 - heritability) * variance, df)
    context = Context(
        records, variance, heritability, float(df), algorithm == "tuned", noise, share=share
    )
    likelihood = kind.of(context, intercept, fixed.inflations[0] if fixed else 1.0)

    coords = {"record": records.ids} | dict.fromkeys(TRAIT_PAIR if len(traits) else (), traits)
    with pm.Model(coords=coords, model=None) as model, said_once():
        built = {}
        for name, term in by_name.items():
            role = {"share": 1.0 / roles.count(term._role), "genetic": term._role == "genetic"}
            built[name] = term._build(replace(context, names=term._names(name), **role))
        likelihood.declare(built)
        store_descriptions(
            [{"name": k, "role": by_name[k]._role, **built[k].description} for k in built]
        )
    Blueprint.attach(
        model,
        list(built.values()),
        likelihood,
        {name: term._source for name, term in by_name.items() if term._role == "genetic"},
    )
    return model


def over_terms(
    records: Records,
    options: Mapping[str, Any],
    make: Callable[..., list[Term]],
    genotypes: Any,
    letter: type[MarkerTerm] = Ridge,
) -> pm.Model:
    """Return a factory's regression. `make` takes the keywords that `regression` lacks."""
    remaining = dict(options)
    shared = {name: remaining.pop(name) for name in _KEYWORDS & remaining.keys()}
    others = as_terms(remaining.pop("terms", None))
    dominance = remaining.pop("dominance", False)
    terms = make(**remaining)
    check_choice("dominance", dominance, (False, True))
    if dominance:
        terms.append(
            letter(
                genotypes, coding="dominance", **{k: remaining[k] for k in remaining.keys() & _FORM}
            )
        )
    return regression(records, [*terms, *others], **shared)


def marker_model(
    term: type[MarkerTerm],
    genotypes: Any,
    records: Records,
    options: Mapping[str, Any],
    **keywords: Any,
) -> pm.Model:
    """Return a regression on one letter of the alphabet."""
    genotypes = Genotypes(genotypes)
    return over_terms(
        records,
        keywords | dict(options),
        lambda **given: [term(genotypes, **given)],
        genotypes,
        term,
    )


# What a term for dominance takes over from the additive one. Its variances are its own.
_FORM = {"standardize", "pi", "sampler", "mixing_sampler", "categories", "category_probs"}
_KEYWORDS = set(inspect.signature(regression).parameters) - {"y", "terms"}


def documented(common: str) -> Callable[[_Factory], _Factory]:
    """Return a decorator that puts the `common` parameters into a factory's docstring."""

    def decorate(factory: _Factory) -> _Factory:
        text = inspect.cleandoc(factory.__doc__ or "")
        factory.__doc__ = text.replace("{common}", inspect.cleandoc(common))
        return factory

    return decorate
