"""Genetic values of any genotyped individuals."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayesalpha._compat import Fit, group
from bayesalpha.analysis.summary import interval_ends
from bayesalpha.data.calls import as_floats, blocks
from bayesalpha.data.coding import Coding, find_markers
from bayesalpha.data.genotypes import Genotypes
from bayesalpha.kernels._jit import Floats
from bayesalpha.terms._stored import stored_coding

_CANDIDATES_AT_ONCE = 2000


def _value_draws(
    genotypes: Genotypes, coding: Coding, effects: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """Yield, for a batch of individuals at a time, draws of X @ effects and the diagonal of XX'."""
    columns = find_markers(genotypes, coding)
    for start in range(0, genotypes.shape[0], _CANDIDATES_AT_ONCE):
        calls = genotypes._calls[:, start : start + _CANDIDATES_AT_ONCE]
        values, squares = np.zeros((len(effects), calls.shape[1])), np.zeros(calls.shape[1])
        for block in blocks(len(columns), calls.shape[1]):
            centred = np.nan_to_num(as_floats(calls[columns[block]]) - coding.means[block, None])
            centred /= coding.divisors[block, None]
            values += effects[:, block] @ centred
            squares += (centred**2).sum(axis=0)
        yield values, squares


def predict(idata: Fit, genotypes: Any, *, prob: float = 0.95) -> pd.DataFrame:
    """Predict genetic values, as deviations from the mean of the training individuals.

    Parameters
    ----------
    idata : fit
    genotypes : Genotypes, DataFrame, DataArray or array
        New individuals or old. Markers are matched by name, and extra ones are ignored. An array
        must have the columns that the fit was given. A missing call takes the training mean.
    prob : float, default 0.95
        The probability of the central interval from `lower` to `upper`.

    Returns
    -------
    DataFrame
        Indexed by ID: `mean`, `sd`, `lower`, `upper` and `reliability`. Reliability is
        1 - sd^2 / (G_ii genetic_variance), and at least zero. G_ii is the individual's genomic
        relationship with itself, which averages one in the training set.

    Examples
    --------
    >>> ba.predict(idata, candidates).nlargest(10, "mean")  # doctest: +SKIP
    """
    posterior, ends = group(idata, "posterior"), interval_ends(prob)
    coding, genotypes = stored_coding(group(idata, "constant_data")), Genotypes(genotypes)
    if absent := {"marker_effects", "genetic_variance"} - set(posterior.data_vars):
        raise ValueError(f"idata: predict needs {' and '.join(sorted(absent))} in the posterior.")
    if not np.array_equal(posterior["marker"].values, coding.markers):
        raise ValueError("idata: the posterior and the constant_data have different markers.")
    effects = posterior["marker_effects"].transpose(..., "marker").values
    unit = float(posterior["genetic_variance"].mean()) / coding.total_variance
    parts = []
    for values, squares in _value_draws(genotypes, coding, effects.reshape(-1, effects.shape[-1])):
        variance, prior = values.var(axis=0), unit * squares
        lost = np.divide(variance, prior, out=np.ones_like(prior), where=prior > 0.0)
        moments = values.mean(axis=0), np.sqrt(variance)
        parts.append([*moments, *np.quantile(values, ends, axis=0), (1.0 - lost).clip(0.0)])
    columns = ["mean", "sd", "lower", "upper", "reliability"]
    return pd.DataFrame(np.concatenate(parts, axis=1).T, genotypes.ids, columns)
