"""The enrichment of annotations, and the credible sets of one region."""

from __future__ import annotations

import numbers
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesalpha.analysis import enrichment as analysis
from bayesalpha.analysis.credible_sets import credible_sets
from bayesalpha.analysis.linkage import LinkedMarkers
from bayesalpha.analysis.markers import marker_table
from bayesalpha.data.labels import as_text, quoted
from bayesalpha.data.messages import check_choice
from bayesalpha.plots.genome import LABELS
from bayesalpha.plots.style import COLOURS, axes, legend, one_trait, plain
from bayesalpha.pymc_internals.versions import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NEIGHBOURS = 40  # On each side, if no width is given.
_RINGS = (1, 3, 6, 4)  # Of the colours, those that stand out against blue.
_SHAPES = "osD^v"
_PROBABILITIES = ("large_effect_probability", "inclusion_probability")  # The first is the sharper.


def enrichment(
    results: Any, *, column: str = "enrichment", term: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot each annotation's enrichment or effect, with its interval.

    Parameters
    ----------
    results : fit, or DataFrame
        A table is from `enrichment`.
    column : str, default "enrichment"
        Or "effect", or in BayesR one such as "effect_above_0.01".
    term : str, optional
        As in `marker_table`.
    ax : Axes, optional

    Examples
    --------
    >>> ba.plots.enrichment(idata)  # doctest: +SKIP
    """
    is_table = isinstance(results, pd.DataFrame)
    table = results if is_table else analysis.enrichment(results, term=term)
    effects = [name for name in table if f"{name}_lower" in table]
    check_choice("column", column, ["enrichment", *effects])
    is_ratio = column == "enrichment"
    lower, upper = (table[end if is_ratio else f"{column}_{end}"] for end in ("lower", "upper"))
    ax = axes(ax, 6.0, 1.2 + 0.3 * len(table))
    rows = np.arange(len(table))
    ax.axvline(float(is_ratio), color="0.4", linestyle="--", linewidth=0.8)
    ax.hlines(rows, lower, upper, color=COLOURS[0])
    ax.scatter(table[column], rows, color=COLOURS[0], zorder=3)
    ax.set_yticks(rows, [plain(name) for name in table.index])
    ax.set_ylim(len(table) - 0.5, -0.5)
    if is_ratio:
        ax.set_xlim(left=0.0)
        ax.set_xlabel("share of genetic variance / share of markers")
    else:
        ax.set_xlabel(f"{column.replace('_', ' ')}, on the probit scale")
    return ax


def _positions_near(
    markers: LinkedMarkers, centre: str, members: list[str], width: float | None
) -> tuple[pd.Series, str]:
    """Return the positions of the markers to draw, in order, and the name of their axis."""
    names = markers.coding.markers
    if (places := markers.places) is None:
        positions = pd.Series(markers.coding.columns + 1.0, names)
        label = "marker"
    elif places.loc[centre].isna().any():
        raise ValueError(f"The marker {quoted(centre)} has no map position.")
    else:
        chromosome = places.at[centre, "chromosome"]
        positions = places["position"][places["chromosome"] == chromosome].dropna()
        label = f"position on chromosome {plain(chromosome)}"
    positions = positions.sort_values(kind="stable")
    if width is None:
        ranks = np.flatnonzero(positions.index.isin([centre, *members]))
        return positions.iloc[max(0, ranks[0] - _NEIGHBOURS) : ranks[-1] + _NEIGHBOURS + 1], label
    if not (isinstance(width, numbers.Real) and width > 0):
        raise ValueError(f"width must be a positive length in the units of the map, not {width!r}.")
    return positions[(positions - positions[centre]).abs() <= width / 2], label


def _ring_sets(ax: Axes, sets: pd.DataFrame, points: pd.DataFrame) -> None:
    """Draw a ring round each member of each set that has a member among the `points`."""
    rings: list[Any] = []
    for number, row in sets.iterrows():
        members = points[points.index.isin(row["markers"])]
        if len(members):
            size = f"{row['n_markers']} marker{'s' * (row['n_markers'] > 1)}"
            rings += ax.plot(
                members["position"],
                members["probability"],
                linestyle="none",
                marker=_SHAPES[len(rings) % len(_SHAPES)],
                markersize=10,
                markerfacecolor="none",
                markeredgecolor=COLOURS[_RINGS[len(rings) % len(_RINGS)]],
                label=f"set {number}: {size}, probability {row['probability']:.2f}",
            )
    if rings:
        legend(ax, rings, loc="lower left", bbox_to_anchor=(0.0, 1.0), ncols=2, fontsize="small")


def region(
    idata: Fit,
    genotypes: Any,
    marker: Hashable = None,
    *,
    column: str | None = None,
    width: float | None = None,
    sets: pd.DataFrame | None = None,
    trait: Hashable = None,
    term: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the probabilities of the markers round one marker, with rings round the credible sets.

    The colour of a point is its squared correlation with that marker.

    Parameters
    ----------
    idata : fit
        Of a mixture.
    genotypes : Genotypes, DataFrame, DataArray or array
        Without a map, the markers are in their given order.
    marker : str, optional
        By default the lead of the first set, or else the marker that is most probable.
    column : str, optional
        Of `marker_table`. By default "large_effect_probability" if the fit has it, as BayesR does,
        and otherwise "inclusion_probability".
    width : float, optional
        In the units of the map. By default the plot has the marker's set, and 40 more on each side.
    sets : DataFrame, optional
        From `credible_sets`. By default, its sets with the default settings.
    trait : str, optional
        Needed if there are several.
    term : str, optional
        As in `marker_table`.
    ax : Axes, optional

    Examples
    --------
    >>> ba.plots.region(idata, genotypes)  # doctest: +SKIP
    """
    table = one_trait(marker_table(idata, term), trait)
    if not (columns := [name for name in _PROBABILITIES if name in table]):
        raise ValueError("region needs the fit of a mixture, such as bayes_r. Use manhattan.")
    column = column or columns[0]
    check_choice("column", column, columns)
    probabilities = table[column]
    sets = credible_sets(idata, genotypes, term=term) if sets is None else sets
    if "trait" in sets and trait is not None:
        sets = sets[sets["trait"] == as_text(trait)]
    if marker is None:
        marker = sets["lead"].iloc[0] if len(sets) else probabilities.idxmax()
    if (centre := as_text(marker)) not in probabilities.index:
        raise ValueError(f"The fit has no marker {quoted(centre)}.")
    markers = LinkedMarkers(idata, genotypes, term)
    members = [name for names in sets["markers"] if centre in names for name in names]
    positions, label = _positions_near(markers, centre, members, width)
    x = markers.standardized(markers.coding.markers.get_indexer(positions.index))
    points = pd.DataFrame({"position": positions, "probability": probabilities[positions.index]})
    points = points.assign(r2=(x @ x[positions.index.get_loc(centre)]) ** 2).sort_values("r2")

    ax = axes(ax, 8.0, 3.5)
    _ring_sets(ax, sets, points)
    style: dict[str, Any] = {"cmap": "Blues", "vmin": 0, "vmax": 1, "edgecolors": "0.4", "lw": 0.4}
    dots = ax.scatter(points["position"], points["probability"], 26, points["r2"], **style)
    ax.figure.colorbar(dots, ax=ax, label=f"r² with {plain(centre)}")
    ax.set(xlabel=label, ylabel=LABELS[column], ylim=(-0.04, 1.05))
    return ax
