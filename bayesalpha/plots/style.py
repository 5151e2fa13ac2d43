"""What the plots share."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

from bayesalpha.data.labels import as_text, name_some

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The palette of Okabe and Ito (2008), which readers with any common colour blindness tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
STYLES = ("-", "--", "-.", ":")


def axes(ax: Axes | None, width: float, height: float) -> Axes:
    """Return `ax`, or the axes of a new figure of this size in inches."""
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=(width, height), layout="constrained")
    return ax


def plain(text: object) -> str:
    """Return a name from the user's data in a form that Matplotlib will not typeset."""
    return str(text).replace("$", r"\$")


def legend(ax: Any, lines: Any, **options: Any) -> None:
    """Draw a legend of these lines, even those whose label begins with an underscore."""
    ax.legend(lines, [line.get_label() for line in lines], frameon=False, **options)


def diagonal(ax: Axes, label: str, through: tuple[float, float] = (0.0, 0.0)) -> Any:
    """Draw a line of slope one."""
    return ax.axline(through, slope=1.0, color="0.4", linestyle="--", linewidth=0.8, label=label)


def one_trait(table: Any, trait: Hashable) -> Any:
    """Return the rows of one trait, from a table that may have the trait in a level or a column."""
    in_index = "trait" in table.index.names
    if not (in_index or (table.ndim == 2 and "trait" in table)):
        return table
    traits = table.index.get_level_values("trait") if in_index else table["trait"]
    chosen = traits.unique()[0] if trait is None and traits.nunique() == 1 else as_text(trait)
    if chosen not in set(traits):
        raise ValueError(f"trait must be one of {name_some(traits.unique())}, not {trait!r}.")
    table = table[traits == chosen]
    return table.droplevel("trait") if in_index and table.index.nlevels > 1 else table
