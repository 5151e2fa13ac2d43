"""Genetic values of any genotyped individuals."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayesalpha._compat import Fit, group
from bayesalpha.analysis.draws import interval_ends, labelled, stacked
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
        values = np.zeros((calls.shape[1], len(effects), effects.shape[2]))
        squares = np.zeros((calls.shape[1], 1))
        for block in blocks(len(columns), max(calls.shape[1], len(effects))):
            centred = np.nan_to_num(as_floats(calls[columns[block]]) - coding.means[block, None])
            centred /= coding.divisors[block, None]
            values += np.tensordot(centred, effects[:, block], (0, 1))
            squares[:, 0] += (centred**2).sum(axis=0)
        yield values, squares


def _genetic_variances(posterior: Any) -> Floats:
    if "trait" in posterior["marker_effects"].dims:
        return np.diag(
            stacked(posterior, "genetic_covariance", "trait", "other_trait").mean(axis=0)
        )
    return stacked(posterior, "genetic_variance").mean(keepdims=True)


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
        Indexed by ID, or by ID and trait: `mean`, `sd`, `lower`, `upper` and `reliability`.
        Reliability is 1 - sd^2 / (G_ii genetic_variance), and at least zero. G_ii is the
        individual's genomic relationship with itself, which averages one in the training set.

    Examples
    --------
    >>> ba.predict(idata, candidates).nlargest(10, "mean")  # doctest: +SKIP
    >>> ba.predict(multitrait_idata, candidates)["mean"].unstack()  # doctest: +SKIP
    """
    posterior, ends = group(idata, "posterior"), interval_ends(prob)
    coding, genotypes = stored_coding(group(idata, "constant_data")), Genotypes(genotypes)
    effects = stacked(posterior, "marker_effects", "marker", "trait")
    if not np.array_equal(posterior["marker"].values, coding.markers):
        raise ValueError("idata: the posterior and the constant_data have different markers.")
    units, parts = _genetic_variances(posterior) / coding.total_variance, []
    for values, squares in _value_draws(genotypes, coding, effects):
        variance, prior = values.var(axis=1), units * squares
        lost = np.divide(variance, prior, out=np.ones_like(prior), where=prior > 0.0)
        moments = values.mean(axis=1), np.sqrt(variance)
        parts.append([*moments, *np.quantile(values, ends, axis=1), (1.0 - lost).clip(0.0)])
    names = ["mean", "sd", "lower", "upper", "reliability"]
    columns = dict(zip(names, np.concatenate(parts, axis=1), strict=True))
    return labelled(columns, genotypes.ids, posterior)
