"""The general model, which the marker factories wrap."""

import functools
import inspect
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypedDict, TypeVar

import pandas as pd
import pymc as pm

from bayesalpha.data.genotypes import Genotypes, GenotypesLike
from bayesalpha.data.joins import ByRecord
from bayesalpha.data.messages import check_choice
from bayesalpha.data.records import Records, RecordsLike
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.kernels.jit import ByTrait
from bayesalpha.likelihoods.choice import UNNAMED, LikelihoodLike, read_likelihood
from bayesalpha.models.assembly import assemble
from bayesalpha.models.composition import (
    as_heritability,
    as_terms,
    formula_terms,
    scale_of,
    usable_records,
    weighted_by,
)
from bayesalpha.terms.alphabet.letter import NOT_FOR_DOMINANCE
from bayesalpha.terms.alphabet.normal import Ridge
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.marker_term import MarkerTerm
from bayesalpha.terms.core.naming import named
from bayesalpha.terms.core.term import Term
from bayesalpha.terms.custom import Custom
from bayesalpha.terms.relatives.single_step import SingleStep

_Factory = TypeVar("_Factory", bound=Callable[..., pm.Model])


class PedigreeOptions(TypedDict, total=False):
    """The keywords of a single-step model."""

    pedigree: pd.DataFrame
    polygenic: float
    imputation_variance: PriorLike | str
    imputation_covariance: PriorLike | str
    founder_means: PriorLike
    parent_groups: Iterable[Any]


class CommonOptions(TypedDict, total=False):
    """The keywords that every marker factory takes."""

    standardize: bool
    dominance: bool
    formula: str
    data: pd.DataFrame
    weights: ByRecord
    fixed_effects: PriorLike
    terms: Sequence[Term]
    intercept: PriorLike
    heritability: ByTrait
    df: float
    algorithm: str
    likelihood: LikelihoodLike
    residual_groups: ByRecord


def _for_this_y(stem: str, word: str, variance: PriorLike, covariance: PriorLike) -> PriorLike:
    """Return the one of two keywords that suits the number of traits, and refuse the other."""
    given = {"variance": variance, "covariance": covariance}
    suited = given.pop(word)
    for other, value in given.items():
        if value is not None:
            raise TypeError(f"{stem}_{other} does not suit this y. Use {stem}_{word}.")
    return suited


def regression(
    y: RecordsLike | Records,
    terms: Sequence[Term] = (),
    *,
    formula: str | None = None,
    data: pd.DataFrame | None = None,
    weights: ByRecord | None = None,
    fixed_effects: PriorLike = None,
    random_variance: PriorLike = None,
    random_covariance: PriorLike = None,
    residual_variance: PriorLike = None,
    residual_covariance: PriorLike = None,
    intercept: PriorLike = None,
    heritability: ByTrait = 0.5,
    df: float = 4.0,
    algorithm: str = "tuned",
    likelihood: LikelihoodLike = UNNAMED,
    residual_groups: ByRecord | None = None,
) -> pm.Model:
    """Return the model y = intercept + the sum of the terms + residuals.

    For each prior keyword, a number means known, a PyMC `.dist()` is the prior, and None is the
    default.

    Parameters
    ----------
    y : Series, DataFrame or array
        Phenotypes. A table, with a column for each trait, gives a multi-trait model. An index is
        joined to the genotypes by ID, and an ID may have several records. An array is matched by
        position. NaN marks a missing value.
    terms : list of terms
        From `bayesalpha.terms`: sets of markers, kernels, a pedigree, random effects or your own.
    formula : str, optional
        Fixed and random effects, such as "sex + age + (1|cage)". `(1|id)` is a permanent effect of
        each individual.
    data : DataFrame, optional
        A table of covariates. It has either one row for each record of y, in the same order, or
        one row for each ID.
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
        "paper" runs the published updates alone, in plain code that is slower. Both have the same
        posterior.
    likelihood : str, object from `likelihoods`, or dict, default "normal"
        How y depends on the linear predictor: "normal", "binary", "ordinal", "student_t",
        `likelihoods.Censored(...)`, or your own `likelihoods.Likelihood`. Scores can be numbers,
        booleans or ordered categories. Several traits can have a dict, by the traits that are not
        normal.
    residual_groups : str, Series or array, optional
        Give each group of records, such as a site, its own `residual_variance`. By default they
        are pooled through their prior, which steadies those of small groups. Known ones can be a
        Series by group.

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
    chosen, records = read_likelihood(likelihood, residual_groups, records)
    records = weighted_by(chosen, records)
    typical = chosen._typical(records)
    heritability = as_heritability(heritability, records)
    word = "covariance" if len(records.traits) else "variance"
    random = _for_this_y("random", word, random_variance, random_covariance)
    residual = _for_this_y("residual", word, residual_variance, residual_covariance)
    fixed, random_terms = formula_terms(formula, typical, fixed_effects, word, random)
    by_name = named([*terms, *random_terms, *([fixed] if fixed else [])])

    mean, total = scale_of(chosen, records)
    variance = fixed.variance * (total / typical.variance) if fixed else total
    tuned = algorithm == "tuned"
    has_groups = records.groups is not None or records.axis is not None
    columns = fixed.table.to_numpy() if fixed and has_groups else None
    context = Context(records, mean, total, variance, heritability, float(df), tuned, columns)
    return assemble(context, by_name, fixed, intercept, chosen, residual)


def over_terms(
    records: Records,
    options: Mapping[str, Any],
    make: Callable[..., list[Term]],
    genotypes: GenotypesLike,
    letter: type[MarkerTerm] = Ridge,
) -> pm.Model:
    """Return a factory's regression. `make` takes the keywords that `regression` lacks."""
    if options.get("pedigree") is not None:
        raise TypeError("This model takes no pedigree. Use gblup, or a factory of the alphabet.")
    remaining = dict(options)
    shared = {name: remaining.pop(name) for name in _KEYWORDS & remaining.keys()}
    others = as_terms(remaining.pop("terms", None))
    dominance = remaining.pop("dominance", False)
    terms = make(**remaining)
    check_choice("dominance", dominance, (False, True))
    if dominance:
        form = {name: remaining[name] for name in remaining.keys() - NOT_FOR_DOMINANCE}
        terms.append(letter(genotypes, coding="dominance", **form))
    return regression(records, [*terms, *others], **shared)


def over_markers(
    records: Records,
    options: Mapping[str, Any],
    make: Callable[..., MarkerTerm],
    genotypes: Genotypes,
    letter: type[MarkerTerm] = Ridge,
) -> pm.Model:
    """Do the same for one marker term, which a pedigree makes a single-step term."""
    keywords = PedigreeOptions.__annotations__
    others = {name: value for name, value in options.items() if name not in keywords}
    given = {name: options[name] for name in keywords if options.get(name) is not None}
    if given and "pedigree" not in given:
        raise TypeError(f"{next(iter(given))} is given, but there is no pedigree.")
    if given and others.get("dominance"):
        raise ValueError("dominance cannot be used with pedigree, which imputes additive values.")

    def terms(**own: Any) -> list[Term]:
        return [SingleStep(make(**own), **given) if given else make(**own)]

    return over_terms(records, others, terms, genotypes, letter)


def marker_model(
    term: type[MarkerTerm],
    genotypes: GenotypesLike,
    records: Records,
    options: Mapping[str, Any],
    **keywords: Any,
) -> pm.Model:
    """Return a regression on one letter of the alphabet."""
    genotypes = Genotypes(genotypes)
    make = functools.partial(term, genotypes)
    return over_markers(records, keywords | dict(options), make, genotypes, term)


_KEYWORDS = set(inspect.signature(regression).parameters) - {"y", "terms"}


def documented(common: str) -> Callable[[_Factory], _Factory]:
    """Return a decorator that puts the `common` parameters into a factory's docstring."""

    def decorate(factory: _Factory) -> _Factory:
        text = inspect.cleandoc(factory.__doc__ or "")
        factory.__doc__ = text.replace("{common}", inspect.cleandoc(common))
        return factory

    return decorate
