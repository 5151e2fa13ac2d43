"""Plots of a dynamic fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesalpha.analysis import qtl_tables
from bayesalpha.plots.genome_axis import genome_offsets, label_genome
from bayesalpha.plots.style import COLOURS, axes, plain
from bayesalpha.pymc_internals.versions import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EVIDENCE = "2 ln(Bayes factor)"
_MOST_IN_LEGEND = 14


def _evidence(table: pd.DataFrame) -> pd.Series:
    return 2.0 * np.log(table["bayes_factor"].clip(lower=1.0))


def qtl_profile(idata: Fit, *, min_bayes_factor: float = 3.0, ax: Axes | None = None) -> Axes:
    """Plot the evidence for a QTL along the genome, with a line at `min_bayes_factor`.

    Bayes factors below one are drawn at zero.

    Parameters
    ----------
    idata : fit
    min_bayes_factor : float, default 3
    ax : Axes, optional

    Examples
    --------
    >>> ba.plots.qtl_profile(idata)  # doctest: +SKIP
    """
    table = qtl_tables.qtl_profile(idata)
    ax = axes(ax, 8.0, 3.0)
    layout = genome_offsets(table["chromosome"], table["position"])
    for name, loci in table.groupby("chromosome", sort=False):
        ax.plot(loci["position"] + layout.at[name, "offset"], _evidence(loci), color=COLOURS[0])
    ax.axhline(2.0 * np.log(min_bayes_factor), color="0.4", linestyle="--", linewidth=0.8)
    label_genome(ax.xaxis, layout)
    ax.set_ylabel(_EVIDENCE)
    ax.margins(x=0.01)
    return ax


def epistasis_map(idata: Fit, *, width: float = 10.0, ax: Axes | None = None) -> Axes:
    """Plot the evidence for an interaction between each two windows of `width` centimorgans.

    Windows that fewer than one draw in a hundred joins are left blank.

    Parameters
    ----------
    idata : fit
    width : float, default 10
    ax : Axes, optional

    Examples
    --------
    >>> ba.plots.epistasis_map(idata)  # doctest: +SKIP
    """
    from matplotlib.collections import PolyCollection

    table = qtl_tables.epistasis_profile(idata, width=width)
    grid = qtl_tables.qtl_profile(idata)
    layout = genome_offsets(grid["chromosome"], grid["position"])
    ax = axes(ax, 6.0, 5.0)
    table = table[table["probability"] >= 0.01]
    x, y = (
        table[f"start_{k}"].to_numpy() + layout["offset"][table[f"chromosome_{k}"]].to_numpy()
        for k in (1, 2)
    )
    corners = np.column_stack([x, y])[:, None] + width * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    values = np.tile(_evidence(table), 2)
    cells = PolyCollection(
        list(np.concatenate([corners, corners[..., ::-1]])), array=values, cmap="viridis_r"
    )
    cells.set_clim(0.0, max(values.max(initial=0.0), 6.0))
    ax.add_collection(cells)
    ax.axline((0, 0), slope=1, color="0.85", linewidth=0.8)
    ax.set(xlim=(0, layout["end"].iloc[-1]), ylim=(0, layout["end"].iloc[-1]), aspect="equal")
    ax.set_title("Epistasis" if len(table) else "Epistasis: none found")
    for axis in (ax.xaxis, ax.yaxis):
        label_genome(axis, layout)
    ax.figure.colorbar(cells, ax=ax, label=_EVIDENCE, shrink=0.8)
    return ax


def curves(table: pd.DataFrame, *, ylabel: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot curves with their bands.

    Parameters
    ----------
    table : DataFrame
        From `effect_curves`, `fixed_curves`, `heritability_curve` or `predict_curves`, or some of
        its rows.
    ylabel : str, optional
        By default it follows from the table.
    ax : Axes, optional

    Examples
    --------
    >>> ba.plots.curves(ba.effect_curves(idata))  # doctest: +SKIP
    """
    ax = axes(ax, 7.0, 4.0)
    levels = list(table.index.names[:-1])
    groups = (
        list(table.groupby(level=levels if len(levels) > 1 else 0, sort=False))
        if levels
        else [("", table)]
    )
    lines = []
    for number, (_, curve) in enumerate(groups):
        times = curve.index.get_level_values("time")
        colour = COLOURS[number % len(COLOURS)]
        style: dict[str, Any] = {
            "color": colour,
            "linestyle": ("-", "--", ":")[number // len(COLOURS) % 3],
        }
        if pd.api.types.is_numeric_dtype(times) and len(times) > 1:
            lines += ax.plot(times, curve["mean"], **style)
            ax.fill_between(
                times, curve["lower"], curve["upper"], color=colour, alpha=0.15, linewidth=0
            )
        else:  # Separate traits, or one time.
            places = np.arange(len(times)) + 0.5 * (number + 0.5) / len(groups) - 0.25
            lines += ax.plot(places, curve["mean"], "o", color=colour)
            ax.vlines(places, curve["lower"], curve["upper"], **style)
            ax.set_xticks(range(len(times)), [plain(time) for time in times])
    if levels and 0 < len(groups) <= _MOST_IN_LEGEND:
        names = [
            plain(" ".join(key) if isinstance(key, tuple) else key).replace(
                "_", " x " if "effect" in levels else "_"
            )
            for key, _ in groups
        ]
        ax.legend(lines, names, frameon=False, loc="center left", bbox_to_anchor=(1.0, 0.5))
    has_effects = bool({"effect", "fixed_effect"} & set(levels))
    if has_effects:
        ax.axhline(0.0, color="0.4", linewidth=0.8)
    default = "effect" if has_effects else "trait value" if levels else "heritability"
    is_time = pd.api.types.is_numeric_dtype(table.index.get_level_values("time"))
    ax.set(xlabel="time" if is_time else "trait", ylabel=plain(ylabel or default))
    return ax
