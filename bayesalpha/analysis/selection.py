"""Choosing among candidates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.analysis.draws import interval_ends
from bayesalpha.analysis.predict import Prediction
from bayesalpha.data.axes import ENVIRONMENT
from bayesalpha.data.calls import blocks
from bayesalpha.data.covariances import as_labelled_vector
from bayesalpha.data.joins import ByRecord
from bayesalpha.data.labels import as_text, name_some
from bayesalpha.kernels.jit import Floats
from bayesalpha.pymc_internals.versions import Fit, group
from bayesalpha.sampling.plan import check_count
from bayesalpha.terms.core.stored import axis_in


def _weights(given: Any, traits: pd.Index) -> Floats:
    if given is None and len(traits) > 1:
        raise ValueError(
            f"weights is needed, to combine the traits {name_some(traits)} into an index."
        )
    if len(traits) and isinstance(given, Mapping | pd.Series):
        given = dict.fromkeys(traits, 0.0) | {as_text(name): value for name, value in given.items()}
    weights = as_labelled_vector(
        1.0 if given is None else given, "weights", traits if len(traits) else pd.Index(["y"])
    )
    if not weights.any():
        raise ValueError("weights are all zero.")
    return weights


def _index(idata: Fit, given: Any, **options: Any) -> Prediction:
    """Return the prediction of the index."""
    axis = axis_in(group(idata, "constant_data"))
    is_trial = axis.get("dim") == ENVIRONMENT
    if axis and isinstance(given, Mapping | pd.Series):
        given = pd.Series(given)
        if is_trial:
            known = [*axis["labels"], *axis.get("covariates", {}).get("index", ())]
            if unknown := [name for name in map(as_text, given.index) if name not in known]:
                raise ValueError(f"weights: the fit has no environment {name_some(unknown)}.")
        options["environments" if is_trial else "times"] = list(given.index)
        given = given.to_numpy()
    prediction = Prediction(idata, **options)
    labels = pd.Index(map(as_text, prediction.outputs))
    prediction.combine(_weights(1.0 / len(labels) if axis and given is None else given, labels))
    return prediction


def _share_of_top(values: Floats, count: int) -> Floats:
    """Return each candidate's probability of being in the top. Ties share the last places."""
    total = np.zeros(len(values))
    for draws in blocks(values.shape[1], len(values)):
        # In float32, identical genotypes tie despite rounding.
        rounded = values[:, draws].astype(np.float32)
        last = np.partition(rounded, -count, axis=0)[-count]
        above = rounded > last
        tied = rounded == last
        total += (above + tied * (count - above.sum(axis=0)) / tied.sum(axis=0)).sum(axis=1)
    return total / values.shape[1]


def selection(
    idata: Fit,
    genotypes: Any = None,
    *,
    top: int | None = None,
    weights: Any = None,
    families: ByRecord | None = None,
    fill_absent: bool = False,
    prob: float = 0.95,
    pedigree: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Rank candidates by their genetic value, or by an index over traits, environments or times.

    Parameters
    ----------
    idata : fit
    genotypes, families, fill_absent, prob, pedigree
        As in `predict`.
    top : int, optional
        How many are to be selected.
    weights : mapping, sequence or number, optional
        Of the traits, in their own units. A trait that a mapping lacks has none. Higher is better,
        so use -1 for one trait in which lower is. For `multi_environment` they are of the
        environments, and for `random_regression` of any times. The default there is the mean.

    Returns
    -------
    DataFrame
        Indexed by ID, best first: the `mean`, `sd`, `lower` and `upper` of the index, the `rank` of
        its mean, and `prob_top`, the probability of truly being among the `top`. Effects that are
        new to the fit count as independent between candidates.

    Examples
    --------
    >>> ba.selection(idata, candidates, top=20, weights={"yield": 1, "rust": -2})  # doctest: +SKIP
    """
    interval_ends(prob)
    options = {"families": families, "fill_absent": fill_absent, "pedigree": pedigree}
    prediction = _index(idata, weights, genotypes=genotypes, **options)
    count = len(prediction.predictors.ids)
    rng = np.random.default_rng(0)
    parts = []
    draws = []
    if top is not None:
        check_count("top", top, 1)
        if top > count:
            raise ValueError(f"top is {top}, but there are only {count} candidates.")
    for values in prediction.values():
        parts.append(values.summary(prob))
        index_draws = values.draws[:, :, 0]
        draws.append(
            index_draws + np.sqrt(values.unseen) * rng.standard_normal(index_draws.shape)
            if values.unseen.any()
            else index_draws
        )
    table = prediction.table(parts)
    table["rank"] = table["mean"].rank(method="min", ascending=False).astype(int)
    if top is not None:
        table["prob_top"] = _share_of_top(np.concatenate(draws), top)
    return table.sort_values("rank", kind="stable")
