"""The table of a fit's parameters."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesalpha.analysis.draws import interval_ends
from bayesalpha.data.labels import name_some
from bayesalpha.pymc_internals.versions import Fit
from bayesalpha.sampling.convergence import (
    Diagnostics,
    diagnose,
    scalars,
    small_variables,
)
from bayesalpha.sampling.kept import moments_of, posterior_of, scalar_draws


def summary(
    idata: Fit, var_names: str | Sequence[str] | None = None, *, prob: float = 0.95
) -> pd.DataFrame:
    """Summarise the posterior of heritability, the variances, pi and other small variables.

    `pi` is the probability of a zero effect: BGLR's `probIn` is 1 - pi. With several traits
    the table has each trait's heritability, and the genetic, residual and marker correlations.

    Parameters
    ----------
    idata : fit
    var_names : str or list of str, optional
        By default, the variables that do not have a value for each marker or record.
    prob : float, default 0.95
        The probability of the central interval from `lower` to `upper`.

    Returns
    -------
    DataFrame
        A row for each scalar: `mean`, `sd`, `lower`, `upper`, the Monte Carlo error of the mean
        (`mcse`), `ess_bulk`, `ess_tail` and `r_hat`. Nothing is rounded.

    Examples
    --------
    >>> ba.summary(idata).loc["heritability", "mean"]  # doctest: +SKIP
    """
    posterior = posterior_of(idata)
    ends = interval_ends(prob)
    names = [var_names] if isinstance(var_names, str) else var_names or small_variables(idata)
    if absent := [name for name in names if name not in posterior.data_vars]:
        raise ValueError(
            f"var_names: the posterior has no {name_some(absent)}. It has "
            f"{', '.join(posterior.data_vars)}."
        )
    every = scalar_draws(idata)
    rows = {
        label: (draws.mean(), draws.std(), *np.quantile(draws, ends), *diagnose(draws))
        for name in names
        for label, draws in scalars(every if name in every else posterior, [name])
    }
    columns = ["mean", "sd", "lower", "upper", *Diagnostics._fields]
    table = pd.DataFrame(list(rows.values()), list(rows), columns)
    if (moments := moments_of(idata)) is not None:
        exact = moments.rename(statistic="draw").expand_dims("chain")
        for label, values in scalars(exact, [name for name in names if name in exact]):
            table.loc[label, ["mean", "sd"]] = values[0]
    return table
