"""The multi-trait alphabet (Cheng et al. 2017; Gianola and Fernando 2020)."""

from collections.abc import Sequence
from typing import Unpack

import pymc as pm

from bayesalpha.data.genotypes import GenotypesLike
from bayesalpha.data.records import RecordsLike, as_records
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.models.regression import CommonOptions, PedigreeOptions, documented, marker_model
from bayesalpha.terms.alphabet.laplace import Lasso
from bayesalpha.terms.alphabet.normal import Ridge
from bayesalpha.terms.alphabet.spike_slab import BayesB, BayesCpi


class Options(CommonOptions, PedigreeOptions, total=False):
    """The keywords that every multi-trait factory takes."""

    marker_covariance: PriorLike
    genetic_covariance: PriorLike
    residual_covariance: PriorLike
    random_covariance: PriorLike


_COMMON = """genotypes : Genotypes, DataFrame, DataArray or array
        Individuals in rows. Dosages are centred at the means of the individuals with records.
    y : DataFrame or 2-D array
        A column for each trait, with NaN for missing values in any pattern.
    marker_covariance : matrix or distribution, optional
        A matrix is known, and a PyMC `.dist()` is the prior. The default is inverse Wishart, with
        the mean that gives the guessed genetic covariance.
    genetic_covariance : matrix, optional
        That guess. By default it is diagonal, with heritability * var(y).
    standardize, dominance, terms, pedigree
        As in `ridge`.
    polygenic, imputation_covariance, founder_means, parent_groups
        With a pedigree: see `terms.SingleStep`.
    formula, data, weights, fixed_effects, random_covariance
        The fixed and random effects, and the weights of the records, as in `regression`.
    residual_covariance, intercept, heritability, df, algorithm, likelihood
        As in `regression`."""

_MIXTURE = (
    _COMMON
    + """
    categories : "all", "restricted" or list of patterns, default "all"
        Which sets of traits a marker can affect. "all" has 2^t, for at most 12 traits, and
        "restricted" has every trait or none. A pattern such as "10" or (1, 0) follows the order
        of y's columns.
    sampler : {"I", "II"}, optional
        Gibbs sampler I updates one trait at a time, and II all together. The default is II for
        up to 8 categories or where I could not reach them all, and otherwise I."""
)


@documented(_COMMON)
def multitrait_ridge(
    genotypes: GenotypesLike,
    y: RecordsLike,
    *,
    sampler: str | None = None,
    **options: Unpack[Options],
) -> pm.Model:
    """Return multi-trait ridge regression.

    Each marker's effects on the traits are N(0, marker_covariance).

    Parameters
    ----------
    {common}
    sampler : {"blocked", "single_site"}, optional
        As in `ridge`.

    Examples
    --------
    >>> import bayesalpha as ba, numpy as np
    >>> rng = np.random.default_rng(1)
    >>> genotypes, y = rng.integers(3, size=(100, 200)), rng.normal(size=(100, 2))
    >>> model = ba.multitrait_ridge(genotypes, y)
    """
    return marker_model(Ridge, genotypes, as_records(y, several=True), options, sampler=sampler)


@documented(_MIXTURE)
def multitrait_bayes_cpi(
    genotypes: GenotypesLike,
    y: RecordsLike,
    *,
    categories: str | Sequence[str | Sequence[int]] = "all",
    category_probs: PriorLike = None,
    sampler: str | None = None,
    **options: Unpack[Options],
) -> pm.Model:
    """Return multi-trait BayesCPi, in which each marker affects some of the traits, all or none.

    marker_effects = included * slab_effects. Each marker's slab is N(0, marker_covariance), and
    `included` is the pattern of its category.

    Parameters
    ----------
    {common}
    category_probs : sequence, mapping by pattern, or distribution, optional
        By default a uniform Dirichlet. "all" is in the order "00", "10", "01", "11".

    Examples
    --------
    >>> import bayesalpha as ba, numpy as np
    >>> rng = np.random.default_rng(1)
    >>> genotypes, y = rng.integers(3, size=(100, 200)), rng.normal(size=(100, 2))
    >>> model = ba.multitrait_bayes_cpi(genotypes, y, categories="restricted")
    """
    keywords = {"categories": categories, "category_probs": category_probs, "sampler": sampler}
    return marker_model(BayesCpi, genotypes, as_records(y, several=True), options, **keywords)


@documented(_MIXTURE)
def multitrait_bayes_b(
    genotypes: GenotypesLike,
    y: RecordsLike,
    *,
    categories: str | Sequence[str | Sequence[int]] = "all",
    category_probs: PriorLike = None,
    sampler: str | None = None,
    **options: Unpack[Options],
) -> pm.Model:
    """Return multi-trait BayesB: `multitrait_bayes_cpi` with a covariance per locus.

    The keyword `marker_covariance` gives the prior of each locus.

    Parameters
    ----------
    {common}
    category_probs : sequence, mapping by pattern, or distribution, optional
        By default known: 0.95 for no effect, and equal shares of the rest.

    Examples
    --------
    >>> import bayesalpha as ba, numpy as np
    >>> rng = np.random.default_rng(1)
    >>> genotypes, y = rng.integers(3, size=(100, 200)), rng.normal(size=(100, 2))
    >>> model = ba.multitrait_bayes_b(genotypes, y, category_probs=[0.9, 0.02, 0.02, 0.06])
    """
    keywords = {"categories": categories, "category_probs": category_probs, "sampler": sampler}
    return marker_model(BayesB, genotypes, as_records(y, several=True), options, **keywords)


@documented(_COMMON)
def multitrait_lasso(
    genotypes: GenotypesLike,
    y: RecordsLike,
    *,
    sampler: str | None = None,
    mixing_sampler: str | None = None,
    **options: Unpack[Options],
) -> pm.Model:
    """Return the multi-trait LASSO, whose effects are `MultivariateLaplace(cov=marker_covariance)`.

    Marker j's effects are N(0, mixing_variances[j] * marker_covariance), and each mixing variance
    is gamma with mean one and shape (t + 1) / 2. The paper's scale matrix Sigma is
    marker_covariance / (4 (t + 1)).

    Parameters
    ----------
    {common}
    sampler : {"single_site", "joint", "by_trait", "records"}, default "single_site"
        "joint" draws the intercepts and all effects at once (the paper's equations 19 and 20), and
        "by_trait" all the effects on one trait (23 and 24). Each takes at most 10,000 effects at
        once. "records" draws all effects in the space of at most 5,000 individuals (Appendix D).
        All three are far slower than "single_site".
    mixing_sampler : {"exact", "mh"}, optional
        The inverse Gaussian draw, or the paper's Metropolis-Hastings update. The default is
        "exact", unless algorithm="paper".

    Examples
    --------
    >>> import bayesalpha as ba, numpy as np
    >>> rng = np.random.default_rng(1)
    >>> genotypes, y = rng.integers(3, size=(100, 200)), rng.normal(size=(100, 2))
    >>> model = ba.multitrait_lasso(genotypes, y, residual_covariance="jeffreys")
    """
    keywords = {"sampler": sampler, "mixing_sampler": mixing_sampler}
    return marker_model(Lasso, genotypes, as_records(y, several=True), options, **keywords)
