"""Marker effects: their priors, and one set against another."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pymc as pm

from bayesalpha.analysis.markers import marker_table
from bayesalpha.data.labels import as_text, name_some
from bayesalpha.kernels.jit import Floats
from bayesalpha.plots.style import COLOURS, STYLES, axes, diagonal, legend, one_trait, plain
from bayesalpha.pymc_internals.graphs import INTERPRETED
from bayesalpha.pymc_internals.versions import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PRIOR_EFFECTS = 400_000

Shape = tuple[Floats, Floats, float]  # A grid, the density on it, and the mass at zero.


def _standard_shapes() -> dict[str, Shape]:
    from scipy import stats

    x = np.linspace(-6.0, 6.0, 601)
    t = stats.t(4, scale=0.5**0.5)
    return {
        "ridge": (x, stats.norm.pdf(x), 0.0),
        "BayesA": (x, t.pdf(x), 0.0),
        "LASSO": (x, stats.laplace.pdf(x, scale=0.5**0.5), 0.0),
        "BayesB": (x, 0.2**1.5 * t.pdf(0.2**0.5 * x), 0.8),
        "BayesC": (x, 0.2**1.5 * stats.norm.pdf(0.2**0.5 * x), 0.8),
    }


def _drawn_shapes(models: Mapping[Any, pm.Model], trait: Hashable) -> dict[str, Shape]:
    draws = {}
    for name, model in models.items():
        if not isinstance(model, pm.Model) or "marker_effects" not in model.named_vars:
            raise TypeError(f"models: {name!r} must be a pm.Model with marker_effects.")
        count = int(np.clip(_PRIOR_EFFECTS // len(model.coords["marker"]), 200, 4000))
        effects = pm.draw(model["marker_effects"], count, random_seed=0, mode=INTERPRETED)
        if effects.ndim == 3:
            index = pd.Index(model.coords["trait"], name="trait")
            effects = effects[..., one_trait(pd.Series(range(len(index)), index), trait).item()]
        draws[str(name)] = effects.ravel()
    reach = max(np.quantile(np.abs(effects[effects != 0.0]), 0.98) for effects in draws.values())
    edges = np.linspace(-reach, reach, 122)
    middles = (edges[1:] + edges[:-1]) / 2
    width = edges[1] - edges[0]
    return {
        name: (
            middles,
            np.histogram(effects[effects != 0.0], edges)[0] / (width * len(effects)),
            float(np.mean(effects == 0.0)),
        )
        for name, effects in draws.items()
    }


def priors(
    models: Mapping[Any, pm.Model] | pm.Model | None = None,
    *,
    trait: Hashable = None,
    log: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Plot the prior density of a marker's effect. The legend gives any mass at zero.

    Parameters
    ----------
    models : pm.Model or dict of them, optional
        By default, the letters of the alphabet with a variance of one and 4 degrees of freedom.
    trait : str, optional
        Needed if a model has several.
    log : bool, default True
        A logarithmic axis shows the tails, where the priors differ most.
    ax : Axes, optional

    Examples
    --------
    >>> ba.plots.priors({"ridge": ridge_model, "BayesB": bayes_b_model})  # doctest: +SKIP
    """
    models = {"prior": models} if isinstance(models, pm.Model) else models
    shapes = _drawn_shapes(models, trait) if models else _standard_shapes()
    ax = axes(ax, 7.0, 4.0)
    lines = []
    for k, (name, (x, density, zero)) in enumerate(shapes.items()):
        label = plain(name) + (f", {zero:.0%} at zero" if zero else "")
        style: dict[str, Any] = {
            "color": COLOURS[k % len(COLOURS)],
            "linestyle": STYLES[k % len(STYLES)],
        }
        lines += ax.plot(x, np.where(density > 0.0, density, np.nan), label=label, **style)
    ax.set(xlabel="marker effect", ylabel="prior density", yscale="log" if log else "linear")
    top = max(density.max() for _, density, _ in shapes.values())
    ax.set_ylim(1e-4 * top if log else 0.0, 1.5 * top if log else None)
    ax.margins(x=0.0)
    legend(ax, lines, loc="center left", bbox_to_anchor=(1.0, 0.5))
    return ax


def shrinkage(
    first: Fit,
    second: Fit,
    *,
    labels: Sequence[str] = ("first fit", "second fit"),
    trait: Hashable = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot one fit's posterior mean marker effects against another's.

    Points nearer to the horizontal axis than the diagonal is are shrunk more by the `second`.

    Parameters
    ----------
    first, second : fit
    labels : pair of str, default ("first fit", "second fit")
    trait : str, optional
        Needed if either has several.
    ax : Axes, optional

    Examples
    --------
    >>> ba.plots.shrinkage(ridge_idata, cpi_idata, labels=("ridge", "BayesCpi"))  # doctest: +SKIP
    """
    x, y = (one_trait(marker_table(idata)["effect"], trait) for idata in (first, second))
    x, y = x.align(y, join="inner")
    if x.empty:
        raise ValueError("The two fits have no markers in common.")
    ax = axes(ax, 4.8, 4.5)
    ax.axhline(0.0, color="0.85", linewidth=0.8, zorder=0)
    ax.scatter(x, y, s=12, color=COLOURS[0], alpha=0.6, linewidths=0, rasterized=len(x) > 5000)
    diagonal(ax, "equal effects")
    ax.set(xlabel=f"effect under {plain(labels[0])}", ylabel=f"effect under {plain(labels[1])}")
    ax.locator_params(axis="x", nbins=5)
    legend(ax, ax.lines[-1:], loc="upper left")
    return ax


def pleiotropy(
    idata: Fit, traits: Sequence[Any] | None = None, *, n_labels: int = 3, ax: Axes | None = None
) -> Axes:
    """Plot each marker's mean effect on one trait against that on another.

    The colour is the probability of pleiotropy in a mixture, and otherwise the Mahalanobis
    distance.

    Parameters
    ----------
    idata : fit
    traits : pair of str, optional
        By default the first two.
    n_labels : int, default 3
        How many of the highest markers to name.
    ax : Axes, optional

    Examples
    --------
    >>> ba.plots.pleiotropy(multitrait_idata, ["rust_bin", "rust_gall_vol"])  # doctest: +SKIP
    """
    table = marker_table(idata)
    known = table.index.unique("trait") if "trait" in table.index.names else pd.Index([])
    chosen = list(known[:2] if traits is None else map(as_text, traits))
    if len(chosen) != 2 or not set(chosen) <= set(known):
        raise ValueError(
            "pleiotropy needs two traits of a multi-trait fit. This one has "
            f"{name_some(known) or 'one'}."
        )
    mixture = "pleiotropy_probability" in table
    strength = one_trait(
        table["pleiotropy_probability" if mixture else "mahalanobis_distance"], chosen[0]
    ).sort_values()
    x, y = (one_trait(table["effect"], trait)[strength.index] for trait in chosen)
    ax = axes(ax, 5.8, 4.5)
    for draw in (ax.axhline, ax.axvline):
        draw(0.0, color="0.85", linewidth=0.8, zorder=0)
    points = ax.scatter(
        x, y, c=strength, cmap="viridis_r", vmin=0.0, s=20, edgecolors="0.4", linewidths=0.2
    )
    for marker in strength.index[::-1][:n_labels]:
        side = -1 if x[marker] > (x.min() + x.max()) / 2 else 1
        options: dict[str, Any] = {
            "textcoords": "offset points",
            "fontsize": "x-small",
            "va": "center",
        }
        ax.annotate(
            plain(marker),
            (x[marker], y[marker]),
            (5 * side, 0),
            ha="left" if side > 0 else "right",
            **options,
        )
    ax.figure.colorbar(
        points, ax=ax, label="probability of pleiotropy" if mixture else "Mahalanobis distance"
    )
    ax.set(xlabel=f"effect on {plain(chosen[0])}", ylabel=f"effect on {plain(chosen[1])}")
    ax.locator_params(axis="x", nbins=5)
    return ax
