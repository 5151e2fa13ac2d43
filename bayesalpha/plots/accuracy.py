"""How well a method predicts."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesalpha.analysis.comparison.differences import check_table
from bayesalpha.analysis.comparison.scores import METRICS, METRICS_BY_ID, METRICS_OF_BOUNDS
from bayesalpha.data.labels import as_ids, as_text, name_some
from bayesalpha.data.messages import check_choice
from bayesalpha.plots.style import COLOURS, axes, diagonal, legend, one_trait, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {
    "mse": "mean squared error",
    "slope": "slope of observed on predicted",
    "elpd": "elpd per record",
    "log_score": "log score",
    "auc": "AUC",
    "brier": "Brier score",
}


def _pairs(predicted: Any, observed: Any, trait: Hashable) -> pd.DataFrame:
    predicted = one_trait(predicted, trait)
    if observed is None:
        if "observed" not in predicted:
            raise TypeError(
                "observed is needed, unless the predictions are those of cross_validate."
            )
        if predicted["method"].nunique() > 1:
            raise ValueError(
                f"Choose the rows of one method among {name_some(predicted['method'].unique())}."
            )
        return predicted
    values = predicted["mean"] if predicted.ndim == 2 else predicted
    if isinstance(observed, pd.DataFrame):
        observed = observed.rename(columns=as_text).rename_axis(columns="trait").stack()
        observed = one_trait(observed, trait)
    if isinstance(observed, pd.Series):
        observed = observed.set_axis(as_ids(observed.index, "observed: IDs"))
        values = values if values.index.equals(observed.index) else values.reindex(observed.index)
    elif np.shape(observed) != values.shape:
        raise ValueError(f"observed must be a Series by ID, or have {len(values)} values.")
    pairs = pd.DataFrame(
        {"predicted": values.to_numpy(), "observed": np.asarray(observed, float)}
    ).dropna()
    if len(pairs) < 2:
        raise ValueError("predicted and observed have fewer than two IDs in common.")
    return pairs


def predicted_observed(
    predicted: Any, observed: Any = None, *, trait: Hashable = None, ax: Axes | None = None
) -> Axes:
    """Plot records against their predictions, with the fitted line and a line of slope one.

    Parameters
    ----------
    predicted : DataFrame or Series
        From `predict`, or the predictions that `cross_validate` returns for one method.
    observed : Series or DataFrame, optional
        Joined by ID. `cross_validate` has them already.
    trait : str, optional
        Needed if there are several.
    ax : Axes, optional

    Examples
    --------
    >>> ba.plots.predicted_observed(ba.predict(idata, candidates), y)  # doctest: +SKIP
    """
    pairs = _pairs(predicted, observed, trait)
    ax = axes(ax, 4.8, 4.5)
    x = pairs["predicted"]
    y = pairs["observed"]
    ax.scatter(x, y, s=14, color=COLOURS[0], alpha=0.5, linewidths=0)
    centre = (x.mean(), y.mean())
    slope = x.cov(y) / x.var()
    fitted = ax.axline(
        centre, slope=slope, color=COLOURS[1], label=f"slope {slope:.2f}, r = {x.corr(y):.2f}"
    )
    legend(
        ax,
        [fitted, diagonal(ax, "slope 1", centre)],
        loc="lower left",
        bbox_to_anchor=(0.0, 1.0),
        ncols=2,
    )
    ax.set(xlabel="predicted", ylabel="observed" if trait is None else f"observed {plain(trait)}")
    return ax


def cross_validation(
    table: pd.DataFrame,
    metric: str = "correlation",
    *,
    trait: Hashable = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot each method's mean over the folds, with a grey line through each fold.

    Parameters
    ----------
    table : DataFrame
        From `cross_validate`.
    metric : {"correlation", "mse", "slope", "elpd"}, default "correlation"
        Or one of the first three with "_by_id" after it. Scores and censored records also have
        "log_score", "auc" and "brier".
    trait : str, optional
        By default the traits are side by side.
    ax : Axes, optional

    Examples
    --------
    >>> ba.plots.cross_validation(table, "elpd")  # doctest: +SKIP
    """
    check_table(table)
    metrics = METRICS + METRICS_BY_ID + METRICS_OF_BOUNDS
    check_choice("metric", metric, [name for name in metrics if name in table])
    table = table if trait is None else one_trait(table, trait)
    table = table.assign(elpd=table["elpd"] / table["n"])
    methods = list(table["method"].unique())
    traits = list(table["trait"].unique())
    ax = axes(ax, max(4.5, 1.0 + 0.8 * len(methods) * len(traits)), 4.0)
    places = []
    for k, name in enumerate(traits):
        by_fold = (
            table[table["trait"] == name]
            .pivot(index="method", columns=["repeat", "fold"], values=metric)
            .reindex(methods)
        )
        places += list(x := k * (len(methods) + 0.7) + np.arange(len(methods)))
        folds = ax.plot(x, by_fold, ".-", color="0.75", linewidth=0.7, markersize=4, label="a fold")
        means = ax.plot(x, by_fold.mean(axis=1), "D", color=COLOURS[0], label="mean")
    ax.set_xticks(places, [plain(name) for name in methods] * len(traits), rotation=30, ha="right")
    above = ax.secondary_xaxis("top")
    above.set_xticks(np.reshape(places, (len(traits), -1)).mean(axis=1), list(map(plain, traits)))
    above.tick_params(length=0)
    plain_metric = metric.removesuffix("_by_id")
    label = _LABELS.get(plain_metric, plain_metric) + ", by individual" * (metric in METRICS_BY_ID)
    ax.set(ylabel=label, xlim=(-0.5, places[-1] + 0.5))
    legend(ax, [*means, folds[0]], loc="center left", bbox_to_anchor=(1.0, 0.5))
    return ax
