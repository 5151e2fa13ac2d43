"""Plots of trials in many environments."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesalpha.data.axes import ENVIRONMENT
from bayesalpha.data.labels import as_id, name_some
from bayesalpha.plots.style import COLOURS, STYLES, axes, legend, plain
from bayesalpha.pymc_internals.versions import Fit
from bayesalpha.sampling.kept import scalar_draws

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_WITH_NUMBERS = 12
_BEST_SHOWN = 5


def _by_likeness(correlations: pd.DataFrame) -> pd.Index:
    """Return the labels in an order that puts alike ones together."""
    from scipy.cluster import hierarchy

    distances = (1.0 - correlations.to_numpy())[np.triu_indices(len(correlations), 1)].clip(0.0)
    tree = hierarchy.linkage(distances, "average", optimal_ordering=True)
    return correlations.index[hierarchy.leaves_list(tree)]


def genetic_correlations(idata: Fit, *, cluster: bool = True, ax: Axes | None = None) -> Axes:
    """Show the posterior means of the genetic correlations between environments, or traits.

    Parameters
    ----------
    idata : fit
        Of `multi_environment`, or of several traits.
    cluster : bool, default True
        Put alike ones side by side. Otherwise they keep their order.
    ax : Axes, optional

    Examples
    --------
    >>> ba.plots.genetic_correlations(idata)  # doctest: +SKIP
    """
    draws = scalar_draws(idata)
    if "genetic_correlation" not in draws:
        raise ValueError("idata has no genetic_correlation: it needs environments or traits.")
    means = draws["genetic_correlation"].mean(["chain", "draw"]).to_pandas()
    labels = _by_likeness(means) if cluster else means.index
    values = means.loc[labels, labels].to_numpy()
    side = min(3.0 + 0.2 * len(labels), 11.0)
    ax = axes(ax, side + 1.2, side)
    image = ax.imshow(values, cmap="RdBu", vmin=-1.0, vmax=1.0)
    names = [plain(label) for label in labels]
    ax.set_xticks(range(len(names)), names, rotation=90)
    ax.set_yticks(range(len(names)), names)
    if len(labels) <= _MOST_WITH_NUMBERS:
        for (row, column), value in np.ndenumerate(values):
            colour = "white" if abs(value) > 0.6 else "black"
            ax.text(column, row, f"{value:.2f}", ha="center", va="center", color=colour, size=7)
    ax.figure.colorbar(image, ax=ax, label="genetic correlation", shrink=0.8)
    return ax


def environments(
    table: pd.DataFrame, ids: Sequence[Any] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Show the genetic values of the lines across the environments.

    All lines are grey, and a few have a colour and their intervals. Where two lines cross, they
    change their rank.

    Parameters
    ----------
    table : DataFrame
        From `predict` on a fit of `multi_environment`, or some of its rows.
    ids : list, optional
        The lines to show in colour. By default, the five with the highest mean.
    ax : Axes, optional

    Examples
    --------
    >>> ba.plots.environments(ba.predict(idata))  # doctest: +SKIP
    """
    if not isinstance(table, pd.DataFrame) or table.index.names[1:] != [ENVIRONMENT]:
        raise ValueError("table must come from predict, and be indexed by ID and environment.")
    labels = table.index.unique(ENVIRONMENT)
    mean, lower, upper = (table[name].unstack()[labels] for name in ("mean", "lower", "upper"))
    best = mean.mean(axis=1).nlargest(_BEST_SHOWN).index
    chosen = best if ids is None else [as_id(i) for i in np.atleast_1d(np.asarray(ids, object))]
    if absent := [i for i in chosen if i not in mean.index]:
        raise ValueError(f"ids: table has no rows for {name_some(absent)}.")
    ax = axes(ax, min(6.0 + 0.15 * len(labels), 14.0), 4.5)
    places = np.arange(len(labels))
    ax.plot(places, mean.T, color="0.6", linewidth=0.5, alpha=min(1.0, 4.0 / len(mean) ** 0.5))
    lines = []
    for number, line in enumerate(chosen):
        colour = COLOURS[number % len(COLOURS)]
        style = STYLES[number // len(COLOURS) % len(STYLES)]
        shifted = places + 0.3 * ((number + 0.5) / len(chosen) - 0.5)
        options: dict[str, Any] = {"color": colour, "linestyle": style, "label": plain(line)}
        lines += ax.plot(shifted, mean.loc[line], marker="o", markersize=3, **options)
        ax.vlines(shifted, lower.loc[line], upper.loc[line], colour, linewidth=0.7, zorder=2)
    ax.set_xticks(places, [plain(label) for label in labels], rotation=90)
    ax.set(xlabel="environment", ylabel="genetic value")
    legend(ax, lines, loc="center left", bbox_to_anchor=(1.0, 0.5))
    return ax
