"""The general single-trait model, which the marker factories wrap."""

import numbers
from collections.abc import Sequence
from typing import Any, TypedDict

import pymc as pm
import pytensor.tensor as pt

from bayesalpha.data.labels import logger, name_some
from bayesalpha.data.records import Records, as_records, check_variation
from bayesalpha.distributions.priors import PriorLike, declare
from bayesalpha.models.blueprint import Blueprint
from bayesalpha.terms._base import Context, Term, check_choice
from bayesalpha.terms._custom import Custom
from bayesalpha.terms._likelihood import LikelihoodBlock, intercept_prior, residual_prior
from bayesalpha.terms._markers import MarkerTerm


class RegressionOptions(TypedDict, total=False):
    """The keywords that every marker factory passes on to `regression`."""

    residual_variance: PriorLike
    intercept: PriorLike
    heritability: float
    df: float
    algorithm: str


def as_terms(terms: Term | Sequence[Term] | None) -> list[Term]:
    """Return `terms` as a list, and refuse anything that is not a term."""
    given = [] if terms is None else list(terms) if isinstance(terms, list | tuple) else [terms]
    for term in given:
        if not isinstance(term, Term):
            raise TypeError(f"terms must come from bayesalpha.terms, but one is {term!r}.")
    return [term for term in given if isinstance(term, Term)]


def _usable_records(y: Any, terms: Sequence[Term]) -> Records:
    records = as_records(y)
    for term in terms:
        covered = term.covers(records)
        if not covered.all():
            logger.warning(
                "Left out %d of %d records, which have no genotypes: %s.",
                (~covered).sum(),
                len(records),
                name_some(records.ids[~covered]),
            )
            records = records.subset(covered)
    check_variation(records)
    return records


def regression(
    y: Any,
    terms: Sequence[Term] = (),
    *,
    residual_variance: PriorLike = None,
    intercept: PriorLike = None,
    heritability: float = 0.5,
    df: float = 4.0,
    algorithm: str = "tuned",
) -> pm.Model:
    """Return the model y = intercept + the sum of the terms + normal residuals.

    For each prior keyword, a number means known, a PyMC `.dist()` is the prior, and None is the
    default.

    Parameters
    ----------
    y : Series or 1-D array
        Phenotypes. A Series meets the genotypes by ID, and an ID may have several records. An
        array is matched by position. NaN marks a record that is not fitted.
    terms : list of terms
        From `bayesalpha.terms`: at most one marker term, and any `Custom` terms.
    residual_variance : number or distribution, optional
        By default scaled inverse chi-squared, with mean (1 - heritability) var(y).
    intercept : number or distribution, optional
        By default normal about the mean of y, with 100 times its sd. `pm.Flat.dist()` is flat.
    heritability : float, default 0.5
        A guess, which sets the scales of the default priors.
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
    if not (isinstance(heritability, numbers.Real) and 0.0 < heritability < 1.0):
        raise ValueError(f"heritability must be a number between 0 and 1, not {heritability!r}.")
    if not (isinstance(df, numbers.Real) and 2.0 < df < float("inf")):
        raise ValueError(f"df must exceed 2, so that the default priors have a mean, not {df!r}.")
    # Custom terms come first, so that they cannot depend on the variables of our steps.
    terms = sorted(as_terms(terms), key=lambda term: not isinstance(term, Custom))
    if sum(isinstance(term, MarkerTerm) for term in terms) > 1:
        raise ValueError("terms: a model can have only one marker term.")
    records = _usable_records(y, terms)
    noise_prior = residual_prior(residual_variance, (1.0 - heritability) * records.variance, df)
    context = Context(records, float(heritability), float(df), algorithm == "tuned", noise_prior)
    likelihood = LikelihoodBlock(context, intercept_prior(intercept, context))

    with pm.Model(coords={"record": records.ids}, model=None) as model:
        built = [term.build(context) for term in terms]
        mean = sum((term.values for term in built), declare("intercept", likelihood.intercept))
        noise = declare("residual_variance", noise_prior)
        for term in built:
            if term.genetic_values is not None:
                genetic = pm.Deterministic("genetic_variance", pt.var(term.genetic_values))
                pm.Deterministic("heritability", genetic / (genetic + noise))
        pm.Normal("y", mean, pt.sqrt(noise), observed=records.values, dims="record")
    Blueprint.attach(model, [*(term.block for term in built), likelihood])
    return model
