"""Each line's overall merit, and how much it changes between environments."""

from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.analysis.draws import interval_ends, summarised
from bayesalpha.analysis.predict import Prediction
from bayesalpha.data.axes import ENVIRONMENT
from bayesalpha.pymc_internals.versions import Fit, group
from bayesalpha.terms.core.stored import axis_in


def stability(
    idata: Fit,
    genotypes: Any = None,
    *,
    environments: Any = None,
    fill_absent: bool = False,
    prob: float = 0.95,
) -> pd.DataFrame:
    """Return each line's overall merit in a trial, and how stable its genetic value is.

    Both are measured from the average line of the fit in each environment. Neither depends on how
    the factors are rotated.

    Parameters
    ----------
    idata : fit
        Of `multi_environment`.
    genotypes, environments, fill_absent, prob
        As in `predict`.

    Returns
    -------
    DataFrame
        Indexed by ID. `merit` is the mean of the line's genetic values over the environments.
        `instability` is their standard deviation, so a stable line has a small one (Wricke 1962).
        Each has its `_sd`, `_lower` and `_upper`. A line with few records has an unsure value in
        each environment, and so is not called stable.

    Examples
    --------
    >>> ba.stability(idata).nlargest(10, "merit")  # doctest: +SKIP
    """
    interval_ends(prob)
    if axis_in(group(idata, "constant_data")).get("dim") != ENVIRONMENT:
        raise ValueError("stability needs a whole fit of multi_environment.")
    prediction = Prediction(idata, genotypes, environments=environments, fill_absent=fill_absent)
    if len(prediction.outputs) < 2:
        raise ValueError("stability needs two environments or more.")
    prediction.centre()
    assert prediction.places is not None
    prediction.places = prediction.places.with_mean()
    parts = []
    for values in prediction.values():
        merit = values._replace(draws=values.draws[..., -1:], unseen=values.unseen[:, -1:])
        unseen = (values.unseen[:, :-1].mean(axis=1, keepdims=True) - merit.unseen).clip(0.0)
        sds = np.sqrt(values.draws[..., :-1].var(axis=2) + unseen)
        found: dict[str, Any] = {}
        for name, columns in (
            ("merit", merit.summary(prob)),
            ("instability", summarised(sds, prob)),
        ):
            found |= {f"{name}_{k}".removesuffix("_mean"): v.ravel() for k, v in columns.items()}
        parts.append(pd.DataFrame(found))
    return pd.concat(parts).set_axis(prediction.predictors.ids)
