"""An axis that lays the chromosomes in a row."""

from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.plots.style import plain

_GAP, _ALL_GAPS = 0.015, 0.3  # One gap between chromosomes, and the most for all, by their length.
_MOST_WITHOUT_TICKS = 40


def genome_offsets(chromosomes: pd.Series, positions: pd.Series) -> pd.DataFrame:
    """Return each chromosome's `length`, and its `offset`, `middle` and `end` on the axis."""
    spans = positions.groupby(chromosomes, sort=False).agg(["min", "max"])
    lengths = spans["max"] - spans["min"]
    gap = min(_GAP, _ALL_GAPS / len(spans)) * lengths.sum() or 1.0
    ends = np.cumsum(lengths + gap) - gap
    places = {"offset": ends - spans["max"], "middle": ends - lengths / 2, "end": ends + gap / 2}
    return pd.DataFrame({"length": lengths, **places})


def label_genome(axis: Any, layout: pd.DataFrame, unit: str = " (cM)") -> None:
    """Name the chromosomes along an axis, or give positions if there is only one."""
    if len(layout) == 1:
        offset = layout["offset"].iloc[0]
        axis.set_major_formatter(lambda x, _: f"{x - offset:g}")
        axis.set_label_text(f"position on chromosome {plain(layout.index[0])}{unit}")
        return
    from bayesalpha.plots.ticks import name_places  # It imports Matplotlib, which is slow.

    names = [plain(name) for name in layout.index]
    name_places(axis, layout["middle"].to_numpy(), names, layout["length"].to_numpy())
    axis.set_ticks(layout["end"].iloc[:-1], minor=True)
    axis.set_tick_params(which="both", length=0)
    if len(layout) > _MOST_WITHOUT_TICKS:  # A name is then wider than its chromosome.
        axis.set_tick_params(which="major", length=3)
    axis.grid(which="minor", color="0.85")
    axis.set_label_text("chromosome")
