"""Lorenz curves and Gini coefficients of the genetic variability (Gianola et al. 2003, 34-37)."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.analysis.draws import labelled, stacked, summarised, traits_of
from bayesalpha.analysis.markers import marker_term
from bayesalpha.analysis.predict import Prediction
from bayesalpha.analysis.predictors import MarkerPredictor
from bayesalpha.analysis.qtl_curves import locus_squares, marked_squares
from bayesalpha.data.calls import blocks
from bayesalpha.data.joins import ByRecord
from bayesalpha.data.messages import check_choice
from bayesalpha.kernels.jit import Floats
from bayesalpha.pymc_internals.versions import Fit, group
from bayesalpha.sampling.kept import posterior_of
from bayesalpha.terms.core.stored import stored_coding

_MOST_POINTS = 500


def _genotype_squares(idata: Fit, genotypes: Any, families: ByRecord | None) -> Floats:
    """Return the squared marked values, as distinct genotypes by draws by traits."""
    prediction = Prediction(idata, genotypes, families=families)
    terms = prediction.predictors.terms
    marked = [term for term in terms if isinstance(term, MarkerPredictor)]
    values = np.concatenate(
        [part.draws for part in prediction.values({term.name: 1.0 for term in marked or terms})]
    )
    if not marked:
        return values**2
    # Genotypes are the same if two random combinations of their rows of the matrix are.
    probes = np.zeros((len(values), 2))
    for term, batch in itertools.product(marked, prediction.predictors.batches()):
        weights = np.random.default_rng(0).standard_normal(
            (prediction.effects(term.effects).shape[1], 2)
        )
        for rows, columns, matrix in term.pieces(batch):
            probes[batch[rows]] += matrix @ weights[columns]
    return values[np.unique(probes.round(6), axis=0, return_index=True)[1]] ** 2


def _marker_squares(idata: Fit, name: str | None) -> Iterator[Floats]:
    """Yield each marker's variance times its squared effect, for some draws at a time."""
    term = marker_term(idata, name)
    coding = stored_coding(group(idata, "constant_data"), term["dim"])
    effects = stacked(posterior_of(idata), term["effects"], "family", term["dim"], "trait")
    for draws in blocks(len(effects), effects[0].size):
        squares = (effects[draws] ** 2).mean(axis=1) * (coding.sds / coding.divisors)[:, None] ** 2
        yield squares.swapaxes(0, 1)


def _curves(
    idata: Fit, genotypes: Any, over: str | None, term: str | None, families: ByRecord | None
) -> Iterator[Floats]:
    """Yield L at 0, 1/u, ..., 1, by draws and traits. Without variability it is the diagonal."""
    check_choice("over", over, (None, "genotypes", "markers"))
    posterior = posterior_of(idata)
    if over is None:
        over = "markers" if genotypes is None else "genotypes"
    if "qtl_loci" in posterior:
        parts: Any = [
            locus_squares(idata) if over == "markers" else marked_squares(idata, genotypes)
        ]
    elif over == "markers":
        parts = _marker_squares(idata, term)
    else:
        parts = [_genotype_squares(idata, genotypes, families)]
    for squares in parts:
        totals = np.sort(squares + ~squares.any(axis=0), axis=0).cumsum(axis=0)
        yield np.concatenate([np.zeros_like(totals[:1]), totals / totals[-1]])


def lorenz(
    idata: Fit,
    genotypes: Any = None,
    *,
    over: str | None = None,
    term: str | None = None,
    families: ByRecord | None = None,
    prob: float = 0.95,
) -> pd.DataFrame:
    """Return the Lorenz curve of the marked genetic variability, with a posterior band.

    The curve gives the share of the variability that comes from the least variable share of the
    genotypes or markers. It is the diagonal if all contribute equally.

    Parameters
    ----------
    idata : fit
    genotypes, families : optional
        As in `predict`. For `dynamic_qtl`, a cross.
    over : {"genotypes", "markers"}, optional
        By default "genotypes" if they are given. Each distinct genotype then contributes the square
        of its centred value from the markers, as in the paper. Otherwise each marker contributes
        its variance times its squared effect.
    term : str, optional
        Over markers, which set of effects, as in `marker_table`.
    prob : float, default 0.95
        The probability of the band from `lower` to `upper`, at each point.

    Returns
    -------
    DataFrame
        `mean`, `sd`, `lower` and `upper`, indexed by `share`, or by share and trait, at up to 501
        points.

    Examples
    --------
    >>> ba.plots.lorenz(idata, genotypes)  # doctest: +SKIP
    >>> ba.lorenz(idata, over="markers")["mean"]  # doctest: +SKIP
    """
    parts = []
    for curves in _curves(idata, genotypes, over, term, families):
        count = len(curves) - 1
        # Denser towards the right, where a sparse fit has all of its variability.
        points = np.unique(
            np.rint(count * (1.0 - np.linspace(0.0, 1.0, _MOST_POINTS + 1) ** 2)).astype(int)
        )
        points = points if count > _MOST_POINTS else np.arange(count + 1)
        parts.append(curves[points])
    index = pd.Index(points / count, name="share")
    traits = traits_of(idata)
    return labelled(summarised(np.concatenate(parts, axis=1), prob), index, traits)


def gini(
    idata: Fit,
    genotypes: Any = None,
    *,
    over: str | None = None,
    term: str | None = None,
    families: ByRecord | None = None,
    prob: float = 0.95,
) -> Any:
    """Return the Gini coefficient: twice the area between the Lorenz curve and the diagonal.

    It is 0 if all contribute equally, and near 1 if one contributes everything. Normal genetic
    values give 2 / pi over genotypes.

    Parameters
    ----------
    idata : fit
    genotypes, over, term, families : optional
        As in `lorenz`.
    prob : float, default 0.95
        The probability of the interval from `lower` to `upper`.

    Returns
    -------
    Series or DataFrame
        `mean`, `sd`, `lower` and `upper`, with a row for each trait if there are several.

    Examples
    --------
    >>> ba.gini(idata, over="markers")["mean"]  # doctest: +SKIP
    """
    parts = [
        1.0 - (curves[1:] + curves[:-1]).mean(axis=0)
        for curves in _curves(idata, genotypes, over, term, families)
    ]
    table = pd.DataFrame(summarised(np.concatenate(parts).T, prob))
    traits = traits_of(idata)
    return table.set_axis(traits) if len(traits) else table.iloc[0].rename("gini")
