"""How well a method predicts."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayesalpha.analysis.comparison.differences import check_table
from bayesalpha.analysis.comparison.kinds import DENSITIES
from bayesalpha.analysis.comparison.scores import METRICS_BY_ID, metrics_of
from bayesalpha.analysis.predict import LIABILITIES
from bayesalpha.data.labels import as_ids, as_text, name_some
from bayesalpha.data.messages import check_choice
from bayesalpha.data.records import as_pandas, as_records, category_numbers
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


class _Pairs(NamedTuple):
    """Records as numbers, with their predictions. Scores may have `categories` to name them."""

    predicted: pd.Series
    observed: pd.Series
    on_one_scale: bool
    categories: pd.Index | None = None


def _chosen(traits: pd.Index, trait: Hashable) -> str:
    return one_trait(pd.DataFrame({"trait": traits}), trait)["trait"].iloc[0]


def _cross_validated(table: pd.DataFrame, trait: Hashable) -> _Pairs:
    table = one_trait(table, trait)
    if "observed" not in table:
        raise TypeError("observed is needed, unless the predictions are those of cross_validate.")
    if table["method"].nunique() > 1:
        raise ValueError(
            f"Choose the rows of one method among {name_some(table['method'].unique())}."
        )
    on_one_scale = "scored_as" not in table or (table["scored_as"] == DENSITIES).all()
    return _Pairs(table["predicted"], table["observed"], on_one_scale)


def _joined(predicted: Any, observed: Any, trait: Hashable) -> _Pairs:
    liabilities = predicted.attrs.get(LIABILITIES, [])
    is_liability = bool(liabilities)
    if "trait" in predicted.index.names:
        is_liability = _chosen(predicted.index.unique("trait"), trait) in liabilities
    predicted = one_trait(predicted, trait)
    values = predicted["mean"] if predicted.ndim == 2 else predicted
    if isinstance(observed, pd.DataFrame):
        observed = observed.rename(columns=as_text)
        observed = observed[_chosen(observed.columns, trait)]
    if isinstance(observed, pd.Series):
        observed = observed.set_axis(as_ids(observed.index, "observed: IDs"))
        values = values if values.index.equals(observed.index) else values.reindex(observed.index)
    elif np.shape(observed) != values.shape:
        raise ValueError(f"observed must be a Series by ID, or have {len(values)} values.")
    observed, _ = as_pandas(observed)
    has_both = values.notna().to_numpy() & observed.notna().to_numpy()
    if has_both.sum() < 2:
        raise ValueError("predicted and observed have fewer than two IDs in common.")
    records = as_records(observed[has_both])
    x = pd.Series(values.to_numpy()[has_both])
    return _Pairs(x, pd.Series(records.values), not is_liability, records.declared.get(0))


def predicted_observed(
    predicted: Any, observed: Any = None, *, trait: Hashable = None, ax: Axes | None = None
) -> Axes:
    """Plot records against their predictions, with the fitted line and a line of slope one.

    Scores are not on the scale of their predictions, so they get no lines.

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
    x, y, on_one_scale, categories = (
        _cross_validated(predicted, trait)
        if observed is None
        else _joined(predicted, observed, trait)
    )
    ax = axes(ax, 4.8, 4.5)
    ax.scatter(x, y, s=14, color=COLOURS[0], alpha=0.5, linewidths=0)
    correlation = f"r = {x.corr(y):.2f}"
    if on_one_scale:
        centre = (x.mean(), y.mean())
        slope = x.cov(y) / x.var()
        label = f"slope {slope:.2f}, {correlation}"
        fitted = ax.axline(centre, slope=slope, color=COLOURS[1], label=label)
        lines = [fitted, diagonal(ax, "slope 1", centre)]
        legend(ax, lines, loc="lower left", bbox_to_anchor=(0.0, 1.0), ncols=2)
    else:
        ax.set_title(correlation, loc="left", fontsize="medium")
        ax.locator_params(axis="y", integer=True)
    if categories is not None:
        ax.set_yticks(category_numbers(categories), list(map(plain, categories)))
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
    table = table if trait is None else one_trait(table, trait)
    check_choice("metric", metric, metrics_of(table))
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
