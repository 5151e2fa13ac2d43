"""The table of a fit's parameters."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesalpha._compat import Fit, group
from bayesalpha.data.labels import name_some
from bayesalpha.sampling.convergence import Diagnostics, diagnose, scalars, small_variables


def interval_ends(prob: float) -> tuple[float, float]:
    """Return the quantiles that bound a central interval."""
    if not 0.0 < prob < 1.0:
        raise ValueError(f"prob must be between 0 and 1, not {prob}.")
    return 0.5 - 0.5 * prob, 0.5 + 0.5 * prob


def summary(
    idata: Fit, var_names: str | Sequence[str] | None = None, *, prob: float = 0.95
) -> pd.DataFrame:
    """Summarise the posterior of heritability, the variances, pi and other small variables.

    `pi` is the probability of a zero effect: BGLR's `probIn` is 1 - pi.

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
    posterior, ends = group(idata, "posterior"), interval_ends(prob)
    names = [var_names] if isinstance(var_names, str) else var_names or small_variables(posterior)
    if absent := [name for name in names if name not in posterior.data_vars]:
        raise ValueError(
            f"var_names: the posterior has no {name_some(absent)}. It has "
            f"{', '.join(posterior.data_vars)}."
        )
    rows = {
        label: (draws.mean(), draws.std(), *np.quantile(draws, ends), *diagnose(draws))
        for label, draws in scalars(posterior, names)
    }
    columns = ["mean", "sd", "lower", "upper", *Diagnostics._fields]
    return pd.DataFrame(list(rows.values()), list(rows), columns)
