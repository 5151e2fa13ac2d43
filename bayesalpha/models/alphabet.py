"""The single-trait alphabet (Fernando 2010), the Bayesian LASSO and the horseshoe."""

from typing import Unpack

import numpy as np
import pandas as pd
import pymc as pm

from bayesalpha.data.genotypes import GenotypesLike
from bayesalpha.data.records import RecordsLike, as_records
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.models.regression import CommonOptions, PedigreeOptions, documented, marker_model
from bayesalpha.terms.alphabet.horseshoe import Horseshoe
from bayesalpha.terms.alphabet.laplace import Lasso
from bayesalpha.terms.alphabet.normal import BayesA, Ridge
from bayesalpha.terms.alphabet.spike_slab import BayesB, BayesC, BayesCpi


class Options(CommonOptions, PedigreeOptions, total=False):
    """The keywords that every single-trait factory takes."""

    marker_variance: PriorLike
    marker_scale: PriorLike
    residual_variance: PriorLike
    random_variance: PriorLike


class MixtureOptions(Options, total=False):
    """Those that the mixtures also take."""

    annotations: pd.DataFrame | pd.Series | np.ndarray
    annotation_effects: PriorLike
    heterozygosity_exponent: PriorLike


COMMON = """genotypes : Genotypes, DataFrame, DataArray or array
        Individuals in rows. Dosages are centred at the means of the individuals with records.
    y : Series or 1-D array
        Phenotypes. A Series is joined to the genotypes by ID, and an array by position.
    marker_variance : number or distribution, optional
        A number is known, and a PyMC `.dist()` is the prior. The default is scaled inverse
        chi-squared, with the scale that makes the expected genetic variance heritability * var(y).
    marker_scale : number or distribution, optional
        Another scale for that default, or a prior for it such as `pm.Gamma.dist(...)`.
    standardize : bool, default False
        Also divide each marker by its sd.
    dominance : bool, default False
        Add `dominance_effects` of heterozygosity, with a prior of the same form.
    pedigree : DataFrame, optional
        With `sire` and `dam`. It makes a single-step model, which also uses the records of
        relatives without genotypes.
    polygenic, imputation_variance, founder_means, parent_groups
        With a pedigree: see `terms.SingleStep`.
    terms : list of terms, optional
        More of the linear predictor, from `bayesalpha.terms`.
    formula, data, weights, fixed_effects, random_variance
        The fixed and random effects, and the weights of the records, as in `regression`.
    residual_variance, intercept, heritability, df, algorithm, likelihood, residual_groups
        As in `regression`."""

MIXTURE = f"""{COMMON}
    annotations : DataFrame or Series, optional
        Indexed by marker, with columns of groups or numbers. They change each marker's probability
        of an effect, and `enrichment` says how. `pi` or `class_probs` is then that of a marker with
        average annotations, as which a marker without a row is taken.
    annotation_effects : numbers or distribution, optional
        Their effects on the probit scale: of being in a group, or of one sd of a number. By default
        they are normal, with an sd of at most 1.
    heterozygosity_exponent : number or distribution, optional
        An effect's variance is proportional to 2p(1 - p) to this power (BayesS). Below zero, rare
        alleles have larger effects. To estimate it, give a prior such as `pm.Normal.dist(0, 1)`."""


@documented(COMMON)
def ridge(
    genotypes: GenotypesLike,
    y: RecordsLike,
    *,
    sampler: str | None = None,
    **options: Unpack[Options],
) -> pm.Model:
    """Return Bayesian ridge regression, in which all effects share one variance.

    marker_effects ~ N(0, marker_variance)

    Parameters
    ----------
    {common}
    sampler : {"blocked", "single_site"}, optional
        "blocked" draws all effects at once, in an eigenbasis. It is the default when there are
        at most 5,000 individuals or markers, unless algorithm="paper".

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> model = ba.ridge(data.genotypes, data.phenotypes, heritability=0.3)
    """
    return marker_model(Ridge, genotypes, as_records(y, several=False), options, sampler=sampler)


@documented(COMMON)
def bayes_a(genotypes: GenotypesLike, y: RecordsLike, **options: Unpack[Options]) -> pm.Model:
    """Return BayesA, in which each locus has its own variance, so that effects are Student's t.

    marker_effects[j] ~ N(0, marker_variance[j]). The keyword gives the prior of each locus.

    Parameters
    ----------
    {common}

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> model = ba.bayes_a(data.genotypes, data.phenotypes, df=5)
    """
    return marker_model(BayesA, genotypes, as_records(y, several=False), options)


@documented(MIXTURE)
def bayes_b(
    genotypes: GenotypesLike,
    y: RecordsLike,
    *,
    pi: PriorLike = 0.95,
    sampler: str | None = None,
    **options: Unpack[MixtureOptions],
) -> pm.Model:
    """Return BayesB: an effect is zero with probability pi, and otherwise as in BayesA.

    marker_effects = included * slab_effects, and slab_effects[j] ~ N(0, marker_variance[j]). The
    keyword gives the prior of each locus.

    Parameters
    ----------
    {common}
    pi : number, Series or distribution, default 0.95
        The probability of a zero effect. BGLR's `probIn` is 1 - pi. A Series has one for each
        marker.
    sampler : {"gibbs", "mh_prior", "mh_local"}, optional
        The last two are the course's Metropolis-Hastings updates of each locus's indicator and
        variance. They propose from the prior, or near the current variance. The default is "gibbs".
        With algorithm="paper" it is "mh_prior", if the variances have the course's kind of prior.

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> model = ba.bayes_b(data.genotypes, data.phenotypes, pi=0.99, sampler="mh_prior")
    """
    return marker_model(
        BayesB, genotypes, as_records(y, several=False), options, pi=pi, sampler=sampler
    )


@documented(MIXTURE)
def bayes_c(
    genotypes: GenotypesLike,
    y: RecordsLike,
    *,
    pi: PriorLike = 0.95,
    **options: Unpack[MixtureOptions],
) -> pm.Model:
    """Return BayesC: an effect is zero with probability pi, and otherwise as in ridge.

    marker_effects = included * slab_effects, and slab_effects ~ N(0, marker_variance).

    Parameters
    ----------
    {common}
    pi : number, Series or distribution, default 0.95
        The probability of a zero effect. BGLR's `probIn` is 1 - pi. A Series has one for each
        marker.

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> model = ba.bayes_c(data.genotypes, data.phenotypes, pi=0.9)
    """
    return marker_model(BayesC, genotypes, as_records(y, several=False), options, pi=pi)


@documented(MIXTURE)
def bayes_cpi(
    genotypes: GenotypesLike,
    y: RecordsLike,
    *,
    pi: PriorLike = None,
    **options: Unpack[MixtureOptions],
) -> pm.Model:
    """Return BayesCpi: BayesC in which the data also say how many markers have no effect.

    marker_effects = included * slab_effects, and slab_effects ~ N(0, marker_variance). The default
    scale of the variance takes pi at its prior mean.

    Parameters
    ----------
    {common}
    pi : number, Series or distribution, default uniform
        The probability of a zero effect. BGLR's `probIn` is 1 - pi. A Series has one for each
        marker.

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> model = ba.bayes_cpi(data.genotypes, data.phenotypes)
    """
    return marker_model(BayesCpi, genotypes, as_records(y, several=False), options, pi=pi)


@documented(COMMON)
def lasso(genotypes: GenotypesLike, y: RecordsLike, **options: Unpack[Options]) -> pm.Model:
    """Return the Bayesian LASSO, in which effects are Laplace with variance `marker_variance`.

    marker_effects[j] ~ N(0, marker_variance * mixing_variances[j]), and each mixing variance is
    exponential with mean one. The Laplace rate is sqrt(2 / marker_variance).

    Parameters
    ----------
    {common}

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> model = ba.lasso(data.genotypes, data.phenotypes)
    """
    return marker_model(Lasso, genotypes, as_records(y, several=False), options)


@documented(COMMON)
def horseshoe(genotypes: GenotypesLike, y: RecordsLike, **options: Unpack[Options]) -> pm.Model:
    """Return the horseshoe, which shrinks most effects to almost zero and leaves the large ones.

    marker_effects[j] ~ N(0, marker_variance * local_scales[j]^2), and each local scale is
    half-Cauchy. The default prior of the root of `marker_variance` is half-t with `df` degrees of
    freedom. Its scale is that of `ridge`, which is wide here: the data choose far less.

    Parameters
    ----------
    {common}

    References
    ----------
    Carvalho, Polson and Scott (2010), and for the updates Makalic and Schmidt (2016).

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> model = ba.horseshoe(data.genotypes, data.phenotypes)
    """
    return marker_model(Horseshoe, genotypes, as_records(y, several=False), options)
