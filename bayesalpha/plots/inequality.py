"""The Lorenz curve."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from bayesalpha.analysis import inequality
from bayesalpha.data.genotypes import GenotypesLike
from bayesalpha.plots.style import COLOURS, STYLES, axes, legend, plain
from bayesalpha.pymc_internals.versions import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def lorenz(
    idata: Fit,
    genotypes: GenotypesLike | None = None,
    *,
    label: str | None = None,
    ax: Axes | None = None,
    **options: Any,
) -> Any:
    """Draw `ba.lorenz` with its band, and a curve for each trait.

    To compare fits, draw them on the same `ax` and give each a `label`.

    Parameters
    ----------
    idata : fit, or the result of `blup`
    genotypes : Genotypes, optional
        Without them the curve is over markers.
    label : str, optional
    ax : Axes, optional
    **options
        As in `ba.lorenz`.

    Examples
    --------
    >>> ax = ba.plots.lorenz(ridge_idata, label="ridge")  # doctest: +SKIP
    >>> ba.plots.lorenz(cpi_idata, label="BayesCpi", ax=ax)  # doctest: +SKIP
    """
    table = inequality.lorenz(idata, genotypes, **options)
    ax = axes(ax, 4.8, 4.5)
    if not ax.lines:
        ax.plot([0, 1], [0, 1], color="0.5", linewidth=0.8, label="equal contributions")
    traits = table.groupby("trait", sort=False) if table.index.nlevels > 1 else [(None, table)]
    for trait, curve in traits:
        shares = curve.index.get_level_values("share")
        number = len(ax.lines) - 1
        colour = COLOURS[number % len(COLOURS)]
        style = STYLES[number % len(STYLES)]
        name = ", ".join(plain(part) for part in (label, trait) if part is not None)
        if "lower" in curve:
            band = curve["lower"], curve["upper"]
            ax.fill_between(shares, *band, color=colour, alpha=0.25, linewidth=0)
        ax.plot(
            shares,
            curve["mean"],
            style,
            color=colour,
            label=name or ("posterior mean" if "lower" in curve else "BLUP"),
        )
    over = options.get("over") or ("markers" if genotypes is None else "genotypes")
    over = "individuals" if options.get("weighted") else over
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal", xlabel=f"cumulative share of {over}")
    ax.set_ylabel("cumulative share of marked genetic variability")
    legend(ax, ax.lines, loc="upper left")
    return ax
