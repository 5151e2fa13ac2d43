"""Manhattan plots."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesalpha.analysis.markers import marker_table
from bayesalpha.data.genotypes import GenotypesLike
from bayesalpha.data.maps import align_map
from bayesalpha.data.messages import check_choice
from bayesalpha.plots.genome_axis import genome_offsets, label_genome
from bayesalpha.plots.style import COLOURS, axes, one_trait, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LABELS = {
    "effect": "absolute effect",
    "standardized_effect": "absolute effect / sd",
    "inclusion_probability": "inclusion probability",
    "large_effect_probability": "probability of a large effect",
    "pleiotropy_probability": "probability of pleiotropy",
    "mahalanobis_distance": "Mahalanobis distance",
    "share": "share of genetic variance",
    "prob_share_above": "P(share above threshold)",
    "prob_any_effect": "P(any effect in window)",
}


def _placed(table: pd.DataFrame, genotypes: Any) -> tuple[pd.DataFrame, str | None]:
    """Return the table with `chromosome` and `position`, and what to call an axis without a map."""
    if "n_markers" in table:
        unmapped = "marker" if (table["chromosome"] == "all").all() else None
        return table.assign(position=(table["start"] + table["end"]) / 2), unmapped
    markers = table.index.get_level_values("marker")
    places = (
        genotypes
        if isinstance(genotypes, pd.DataFrame) and "chromosome" in genotypes
        else getattr(genotypes, "map", None)
    )
    if places is None:
        return table.assign(chromosome="all", position=pd.factorize(markers)[0] + 1.0), "marker"
    places = align_map(places, markers.unique()).loc[markers, ["chromosome", "position"]]
    return table.assign(**{name: place.to_numpy() for name, place in places.items()}).dropna(
        subset=list(places)
    ), None


def manhattan(
    results: Any,
    genotypes: GenotypesLike | None = None,
    *,
    column: str | None = None,
    trait: Hashable = None,
    term: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the markers or the windows along the genome.

    Parameters
    ----------
    results : fit, or DataFrame
        A table is from `marker_table` or `windows`.
    genotypes : Genotypes or map, optional
        Where the markers are. Without a map they are in their given order.
    column : str, optional
        Of that table, such as "effect", "inclusion_probability", "share" or "prob_any_effect". By
        default "effect", whose size is drawn, or for windows "prob_share_above".
    trait : str, optional
        Needed if there are several.
    term : str, optional
        As in `marker_table`.
    ax : Axes, optional

    Examples
    --------
    >>> ba.plots.manhattan(idata, genotypes, column="inclusion_probability")  # doctest: +SKIP
    >>> ba.plots.manhattan(ba.windows(idata, genotypes, size=1))  # doctest: +SKIP
    """
    table = results if isinstance(results, pd.DataFrame) else marker_table(results, term)
    column = column or ("prob_share_above" if "n_markers" in table else "effect")
    check_choice("column", column, [name for name in LABELS if name in table])
    table, unmapped = _placed(one_trait(table, trait), genotypes)
    ax = axes(ax, 9.0, 3.0)
    layout = genome_offsets(table["chromosome"], table["position"])
    colours = np.array([COLOURS[0], "0.55"])[layout.index.get_indexer(table["chromosome"]) % 2]
    x = table["position"] + layout["offset"][table["chromosome"]].to_numpy()
    ax.scatter(
        x,
        table[column].abs(),
        c=colours,
        s=16 if len(table) < 1500 else 7,
        linewidths=0,
        rasterized=len(table) > 5000,
    )
    label_genome(ax.xaxis, layout, "")
    ax.grid(False, which="minor")
    ax.set(
        xlabel=unmapped or ax.get_xlabel(),
        ylabel=LABELS[column],
        title=plain(trait or ax.get_title()),
    )
    if "prob" in column:
        ax.set_ylim(-0.02, 1.03)
    else:
        ax.set_ylim(bottom=0.0)
    ax.margins(x=0.01)
    return ax
