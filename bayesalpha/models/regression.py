"""The general model, which the marker factories wrap."""

import inspect
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypedDict, TypeVar

import pymc as pm

from bayesalpha.data.covariances import as_labelled_vector
from bayesalpha.data.records import Records, as_records, check_variation, with_genotypes
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.distributions.trait_priors import TRAIT_PAIR
from bayesalpha.models.blueprint import Blueprint
from bayesalpha.terms._base import Context, Term, check_choice
from bayesalpha.terms._custom import Custom
from bayesalpha.terms._likelihood import Likelihood
from bayesalpha.terms._markers import MarkerTerm
from bayesalpha.terms._multitrait_likelihood import TraitLikelihood

_Factory = TypeVar("_Factory", bound=Callable[..., pm.Model])


class CommonOptions(TypedDict, total=False):
    """The keywords that every marker factory takes."""

    standardize: bool
    terms: Sequence[Term]
    intercept: PriorLike
    heritability: Any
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
        records = with_genotypes(records, term.covers(records))
    check_variation(records)
    return records


def _as_heritability(given: Any, records: Records) -> Any:
    share: Any = (
        as_labelled_vector(given, "heritability", records.traits) if len(records.traits) else given
    )
    if not all(
        isinstance(x, numbers.Real) and 0 < float(x) < 1
        for x in (share if len(records.traits) else [share])
    ):
        raise ValueError(f"heritability must be a number between 0 and 1, not {given!r}.")
    return share


def regression(
    y: Any,
    terms: Sequence[Term] = (),
    *,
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
        From `bayesalpha.terms`: at most one marker term, and any `Custom` terms.
    residual_variance : number or distribution, optional
        By default scaled inverse chi-squared, with mean (1 - heritability) var(y).
    residual_covariance : matrix, distribution or "jeffreys", optional
        For several traits. By default inverse Wishart, with that prior for each variance.
    intercept : number or distribution, optional
        By default normal about the mean of y, with 100 times its sd. `pm.Flat.dist()` is flat.
    heritability : float, default 0.5
        A guess, which sets the scales of the default priors. Several traits can have one each.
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
    if sum(isinstance(term, MarkerTerm) for term in terms) > 1:
        raise ValueError("terms: a model can have only one marker term.")
    records = _usable_records(y, terms)
    traits, share = records.traits, _as_heritability(heritability, records)
    kind = TraitLikelihood if len(traits) else Likelihood
    given = {"residual_variance": residual_variance, "residual_covariance": residual_covariance}
    own = given.pop(kind.scope_type.noise_name)
    for keyword, value in given.items():
        if value is not None:
            raise TypeError(f"{keyword} does not suit this y. Use {kind.scope_type.noise_name}.")
    noise = kind.noise_prior(own, records, (1.0 - share) * records.variance, df)
    context = Context(records, share, float(df), algorithm == "tuned", noise)
    likelihood = kind.of(context, intercept)

    coords = {"record": records.ids} | dict.fromkeys(TRAIT_PAIR if len(traits) else (), traits)
    with pm.Model(coords=coords, model=None) as model:
        built = [term.build(context) for term in terms]
        likelihood.declare(built)
    Blueprint.attach(model, [term.block for term in built], likelihood)
    return model


def marker_model(
    term: type[MarkerTerm], genotypes: Any, records: Records, options: Mapping[str, Any], **own: Any
) -> pm.Model:
    """Return a regression on one marker term, which takes the keywords that `regression` lacks."""
    own |= options
    shared = {name: own.pop(name) for name in _KEYWORDS & own.keys()}
    others = as_terms(own.pop("terms", None))
    return regression(records, [term(genotypes, **own), *others], **shared)


_KEYWORDS = set(inspect.signature(regression).parameters) - {"y", "terms"}


def documented(common: str) -> Callable[[_Factory], _Factory]:
    """Return a decorator that puts the `common` parameters into a factory's docstring."""

    def decorate(factory: _Factory) -> _Factory:
        text = inspect.cleandoc(factory.__doc__ or "")
        factory.__doc__ = text.replace("{common}", inspect.cleandoc(common))
        return factory

    return decorate
