"""Trials in many environments."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd
import pymc as pm

from bayesalpha.data.environments import environment_axis
from bayesalpha.data.genotypes import GenotypesLike
from bayesalpha.data.joins import ByRecord, as_levels
from bayesalpha.data.messages import check_choice
from bayesalpha.data.records import RecordsLike
from bayesalpha.data.relatives import as_relatives
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.kernels.jit import Floats
from bayesalpha.models.along import AlongOptions, long_records, quoted_name, regression_along
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.term import Term
from bayesalpha.terms.varying.deviations import deviation_terms
from bayesalpha.terms.varying.factors import FactorPriors, Factors
from bayesalpha.terms.varying.terms import Structure, VaryingKernel
from bayesalpha.terms.varying.unstructured import Unstructured

_KEYWORDS = {
    "factor_analytic": {"factors", "covariates", "loadings", "specific_variance"},
    "compound": {"prior", "covariates", "common_variance", "specific_variance"},
    "unstructured": {"kernel_covariance"},
}
_DEFAULT_FACTORS = 2
_GUESSED_CORRELATION = 0.25  # The prior mean of a correlation under the factor-analytic model.


def _shape(context: Context) -> Floats:
    """Return a guess of the covariance, in proportion to the environments' own variances."""
    records = context.records
    assert records.axis is not None
    places = records.axis.basis[records.positions].argmax(axis=1)
    variances = context.variances_by_group(places)
    sds = np.sqrt(variances / variances[places].mean())
    correlations = _GUESSED_CORRELATION + (1.0 - _GUESSED_CORRELATION) * np.eye(len(sds))
    return correlations * np.outer(sds, sds)


def _check_keywords(covariance: str, keywords: dict[str, Any]) -> None:
    given = {name for name, value in keywords.items() if value is not None}
    for name in sorted(given - _KEYWORDS[covariance] - {"reaction_variance"}):
        suited = " or ".join(repr(form) for form, names in _KEYWORDS.items() if name in names)
        raise TypeError(f"{name} needs covariance={suited}, not {covariance!r}.")
    if "reaction_variance" in given and "covariates" not in given:
        raise TypeError("reaction_variance needs covariates.")
    for name in sorted(given - {"prior"}) if "prior" in given else ():
        raise TypeError(f"{name} cannot be used with prior. Leave prior out, for normal effects.")


def _count_factors(factors: int | None, loadings: Any, n_environments: int) -> int:
    """Return the number of factors, and refuse more than the bound of Ledermann (1937)."""
    if loadings is not None and np.ndim(loadings) == 2 and factors is None:
        return int(np.shape(loadings)[1])
    most = max(k for k in range(n_environments) if (n_environments - k) ** 2 >= n_environments + k)
    factors = max(1, min(_DEFAULT_FACTORS, most)) if factors is None else factors
    if isinstance(factors, bool) or not isinstance(factors, int | np.integer) or factors < 0:
        raise ValueError(f"factors must be a whole number of at least 0, not {factors!r}.")
    if factors > most and loadings is None:
        raise ValueError(
            f"factors is {factors}, but {n_environments} environments can identify at most {most}. "
            "Use fewer, or covariance='unstructured'."
        )
    return int(factors)


def multi_environment(
    genotypes: GenotypesLike,
    y: RecordsLike,
    *,
    environment: ByRecord = "environment",
    data: pd.DataFrame | None = None,
    covariance: str = "factor_analytic",
    factors: int | None = None,
    covariates: pd.DataFrame | None = None,
    prior: Callable[..., Term] | None = None,
    standardize: bool = False,
    kernel_covariance: PriorLike = None,
    loadings: pd.DataFrame | None = None,
    specific_variance: PriorLike = None,
    common_variance: PriorLike = None,
    reaction_variance: PriorLike = None,
    **options: Unpack[AlongOptions],
) -> pm.Model:
    """Return a model of lines that were tested in many environments, each with some of the lines.

    Each environment has its own mean and residual variance. The genetic values of two lines in
    two environments have the covariance G[line, other] * kernel_covariance[environment, other].

    Parameters
    ----------
    genotypes : genotypes, a relationship matrix or a pedigree
        For at most 10,000 lines. From genotypes G is XX' / sum(var(x_j)). The fit then keeps the
        calls of the lines with records, and by them it predicts any new genotypes.
    y : Series
        One trait in long form: a row for each record, indexed by the ID of its line.
    environment : str, Series or array, default "environment"
        A column of `data`, or the environment of each record.
    data : DataFrame, optional
        With the rows of y.
    covariance : {"factor_analytic", "compound", "unstructured"}, default "factor_analytic"
        The form of `kernel_covariance`. The first is loadings @ loadings' + specific variances.
        The second has a common effect and a deviation in each environment, so no correlation is
        negative. The third can be any matrix, and suits a few environments with many lines.
    factors : int, optional
        By default 2, or 1 for fewer than five environments. With 0 they are independent.
    covariates : DataFrame, optional
        Numbers that describe each environment, such as its weather, indexed by environment. Each
        line then also has a slope on each (Jarquin et al. 2014). Rows for environments without
        records let `predict` give those too.
    prior : class from `terms`, optional
        For "compound": the prior of the common marker effects, and of each environment's
        deviations, such as `ba.terms.BayesCpi`. Use `functools.partial` to give it keywords.
    standardize : bool, default False
        Also divide each marker by its sd.
    kernel_covariance : matrix or distribution, optional
        For "unstructured". By default inverse Wishart.
    loadings : DataFrame, optional
        Known ones, as environments by factors. By default they are normal.
    specific_variance, common_variance, reaction_variance : number or distribution, optional
        Of what is specific to each environment, of the common effect, and of the reaction norm.
        Known specific variances can be a Series by environment.
    **options
        As in `regression`: `formula`, `weights`, `terms`, `likelihood`, `heritability`, `df` and
        the priors. The formula adds the design, such as "(1|trial:block)".

    Returns
    -------
    pm.Model
        Its posterior has `genetic_correlation` between environments, and `heritability` and
        `residual_variance` along `environment`.

    References
    ----------
    Smith, Cullis and Thompson (2001), Biometrics 57:1138. Lopez-Cruz et al. (2015), G3 5:569.
    Jarquin et al. (2014), Theoretical and Applied Genetics 127:595.

    Examples
    --------
    >>> import bayesalpha as ba
    >>> trials = ba.simulate.trials(100, 200, 6, random_seed=1)
    >>> frame = trials.phenotypes
    >>> model = ba.multi_environment(trials.genotypes, frame["y"], data=frame, factors=2)
    """
    check_choice("covariance", covariance, _KEYWORDS)
    priors = {
        "loadings": loadings,
        "specific_variance": specific_variance,
        "common_variance": common_variance,
        "reaction_variance": reaction_variance,
    }
    others = {"factors": factors, "covariates": covariates, "prior": prior}
    _check_keywords(covariance, priors | others | {"kernel_covariance": kernel_covariance})
    relatives = as_relatives(genotypes)
    records, column = long_records(y, relatives, data, options, "environment", environment)
    axis = environment_axis(column, records, covariates)

    structure: Structure = functools.partial(Unstructured, given=kernel_covariance)
    if covariance != "unstructured":
        is_compound = covariance == "compound"
        count = None if is_compound else _count_factors(factors, loadings, len(axis.labels))
        structure = functools.partial(Factors, given=FactorPriors(count, **priors))
    terms: Sequence[Term] = [VaryingKernel(relatives, structure, _shape, standardize)]
    if prior is not None:
        terms = deviation_terms(prior, relatives, standardize, axis.labels, _shape)
    levels = as_levels(column)
    codes = axis.labels.get_indexer(levels)
    means = pd.DataFrame({column.name: pd.Categorical.from_codes(codes, axis.labels)})
    return regression_along(axis, records, terms, quoted_name(column.name), means, levels, options)
