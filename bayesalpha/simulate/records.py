"""Scores, censored records and outliers, made from a continuous trait."""

from collections.abc import Sequence

import numpy as np
import pandas as pd


def _check_share(share: float) -> None:
    if not 0.0 < share < 1.0:
        raise ValueError(f"share must be between 0 and 1, not {share}.")


def scores(liabilities: pd.Series, shares: Sequence[float] | float) -> pd.Series:
    """Return the categories 0, 1, 2 and so on, from the lowest liabilities to the highest.

    The heritability of the liabilities is the one that a threshold model estimates.

    Parameters
    ----------
    liabilities : Series
        Such as the `phenotypes` of a `population`.
    shares : list of numbers, or one number
        The share of the records in each category. One number is the incidence of a binary trait.

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> ba.simulate.scores(data.phenotypes, [0.5, 0.3, 0.2]).value_counts().to_dict()
    {0: 50, 1: 30, 2: 20}
    """
    each = np.array(shares, float)
    each = np.array([1.0 - each, each]) if each.ndim == 0 else each
    if each.ndim != 1 or len(each) < 2 or not ((each > 0.0).all() and np.isclose(each.sum(), 1.0)):
        raise ValueError(
            f"shares must be two or more positive numbers that sum to 1, not {shares}."
        )
    liabilities = pd.Series(liabilities)
    thresholds = liabilities.quantile(np.cumsum(each)[:-1]).to_numpy()
    categories = pd.Series(
        np.searchsorted(thresholds, liabilities), liabilities.index, name="score"
    )
    return categories.where(liabilities.notna())


def censored(values: pd.Series, share: float) -> tuple[pd.Series, pd.Series]:
    """Return records whose highest values are cut off at one limit, and which of them were.

    That is a study which ends on one day. Fit it with `likelihoods.Censored(right=...)`.

    Parameters
    ----------
    values : Series
    share : float
        The share of the records to censor.

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> days, alive = ba.simulate.censored(data.phenotypes, 0.4)
    >>> int(alive.sum())
    40
    """
    _check_share(share)
    values = pd.Series(values)
    limit = values.quantile(1.0 - share)
    return values.clip(upper=limit), (values > limit).rename("censored")


def outliers(
    values: pd.Series,
    share: float,
    *,
    size: float = 10.0,
    random_seed: int | np.random.Generator | None = None,
) -> tuple[pd.Series, pd.Series]:
    """Return records of which some have a large error, and which of them do.

    Parameters
    ----------
    values : Series
    share : float
        The share of the records that are wild.
    size : float, default 10
        Each error is from half of this to one and a half, in sds of the values, with either sign.
    random_seed : int or Generator, optional

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> y, is_wild = ba.simulate.outliers(data.phenotypes, 0.02, random_seed=1)
    >>> int(is_wild.sum())
    2
    """
    _check_share(share)
    values = pd.Series(values)
    rng = np.random.default_rng(random_seed)
    count = len(values)
    is_wild = rng.permutation(count) < round(share * count)
    errors = size * values.std() * rng.uniform(0.5, 1.5, count) * rng.choice([-1.0, 1.0], count)
    return values + is_wild * errors, pd.Series(is_wild, values.index, name="wild")
