"""Lorenz curves and Gini coefficients of the genetic variability (Gianola et al. 2003, 34-37)."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.analysis.blup import Blup
from bayesalpha.analysis.draws import labelled, stacked, summarised, traits_of
from bayesalpha.analysis.markers import marker_term_in
from bayesalpha.analysis.predict import Prediction
from bayesalpha.analysis.predictors import Predictors
from bayesalpha.analysis.qtl_curves import locus_squares, marked_squares
from bayesalpha.analysis.term_predictors import MarkerPredictor, Predictor
from bayesalpha.data.calls import blocks
from bayesalpha.data.joins import ByRecord
from bayesalpha.data.messages import check_choice
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.pymc_internals.versions import Fit, group
from bayesalpha.sampling.kept import posterior_of
from bayesalpha.terms.core.covariance import EVERY
from bayesalpha.terms.core.stored import constants_of, stored_coding, stored_descriptions

_MOST_POINTS = 500


def _first_of_each_genotype(predictors: Predictors) -> Indices | slice:
    """Return one candidate for each distinct row of the markers."""
    marked = [term for term in predictors.terms if isinstance(term, MarkerPredictor)]
    if not marked:
        return EVERY
    # Genotypes are the same if two random combinations of their rows of the matrix are.
    probes = np.zeros((len(predictors.ids), 2))
    for term, batch in itertools.product(marked, predictors.batches()):
        for rows, columns, matrix in term.pieces(batch):
            weights = np.random.default_rng(columns.start).standard_normal((matrix.shape[1], 2))
            probes[batch[rows]] += matrix @ weights
    return np.unique(probes.round(6), axis=0, return_index=True)[1]


def _marked(predictors: Predictors) -> list[Predictor]:
    """Return the terms of markers, or if there are none, all the genetic terms."""
    terms = predictors.terms
    return [term for term in terms if isinstance(term, MarkerPredictor)] or terms


def _blup_effects(solution: Blup, name: str) -> Floats:
    """Return a term's BLUPs as effects by traits."""
    return solution.effects[name]["effect"].to_numpy().reshape(-1, max(1, len(solution._traits)))


def _marked_values(
    fit: Fit | Blup, genotypes: Any, families: ByRecord | None
) -> tuple[Floats, Predictors]:
    """Return the marked values, as candidates by draws by traits. BLUP is a single draw."""
    if not isinstance(fit, Blup):
        prediction = Prediction(fit, genotypes, families=families)
        if prediction.places is not None:
            raise ValueError("This result is not for multi_environment or random_regression.")
        weights = {term.name: 1.0 for term in _marked(prediction.predictors)}
        values = np.concatenate([part.draws for part in prediction.values(weights)])
        return values, prediction.predictors
    constants = constants_of(fit._model)
    predictors = Predictors(stored_descriptions(constants), constants, genotypes, None, families)
    values = np.zeros((len(predictors.ids), max(1, len(fit._traits))))
    for term, batch in itertools.product(_marked(predictors), predictors.batches()):
        for rows, columns, matrix in term.pieces(batch):
            values[batch[rows]] += matrix @ _blup_effects(fit, term.effects)[columns]
    return values[:, None], predictors


def _marker_squares(fit: Fit | Blup, name: str | None) -> Iterator[Floats]:
    """Yield each marker's variance times its squared effect, for some draws at a time."""
    constants = constants_of(fit._model) if isinstance(fit, Blup) else group(fit, "constant_data")
    term = marker_term_in(constants, name)
    coding = stored_coding(constants, term["dim"])
    if isinstance(fit, Blup):
        effects = _blup_effects(fit, term["effects"])
        effects = effects.reshape(1, -1, len(coding.markers), effects.shape[1])
    else:
        effects = stacked(posterior_of(fit), term["effects"], "family", term["dim"], "trait")
    for draws in blocks(len(effects), effects[0].size):
        squares = (effects[draws] ** 2).mean(axis=1) * (coding.sds / coding.divisors)[:, None] ** 2
        yield squares.swapaxes(0, 1)


def _curves(
    fit: Fit | Blup,
    genotypes: Any,
    over: str | None,
    term: str | None,
    families: ByRecord | None,
    weighted: bool,
) -> Iterator[Floats]:
    """Yield L at 0, 1/u, ..., 1, by draws and traits. Without variability it is the diagonal."""
    check_choice("over", over, (None, "genotypes", "markers"))
    check_choice("weighted", weighted, (False, True))
    if over is None:
        over = "markers" if genotypes is None else "genotypes"
    if weighted and over == "markers":
        raise TypeError("weighted counts the individuals of each genotype, so pass the genotypes.")
    parts: Any
    if not isinstance(fit, Blup) and "qtl_loci" in posterior_of(fit):
        parts = [
            locus_squares(fit) if over == "markers" else marked_squares(fit, genotypes, weighted)
        ]
    elif over == "markers":
        parts = _marker_squares(fit, term)
    else:
        values, predictors = _marked_values(fit, genotypes, families)
        parts = [values[EVERY if weighted else _first_of_each_genotype(predictors)] ** 2]
    for squares in parts:
        totals = np.sort(squares + ~squares.any(axis=0), axis=0).cumsum(axis=0)
        yield np.concatenate([np.zeros_like(totals[:1]), totals / totals[-1]])


def _summary(fit: Fit | Blup, values: Floats, prob: float) -> tuple[dict[str, Floats], pd.Index]:
    """Return the columns for draws along axis 1, and the traits. BLUP has no uncertainty."""
    columns = summarised(values, prob)
    if isinstance(fit, Blup):
        return {"mean": columns["mean"]}, fit._traits.rename("trait")
    return columns, traits_of(fit)


def lorenz(
    idata: Fit | Blup,
    genotypes: Any = None,
    *,
    over: str | None = None,
    term: str | None = None,
    families: ByRecord | None = None,
    weighted: bool = False,
    prob: float = 0.95,
) -> pd.DataFrame:
    """Return the Lorenz curve of the marked genetic variability, with a posterior band.

    The curve gives the share of the variability that comes from the least variable share of the
    genotypes or markers. It is the diagonal if all contribute equally.

    Parameters
    ----------
    idata : fit, or the result of `blup`
    genotypes, families : optional
        As in `predict`. For `dynamic_qtl`, a cross.
    over : {"genotypes", "markers"}, optional
        By default "genotypes" if they are given. Each distinct genotype then contributes the square
        of its centred value from the markers, as in the paper. Otherwise each marker contributes
        its variance times its squared effect.
    term : str, optional
        Over markers, which set of effects, as in `marker_table`.
    weighted : bool, default False
        Weigh each distinct genotype by its frequency among the individuals that are given. The
        curve is then over those individuals.
    prob : float, default 0.95
        The probability of the band from `lower` to `upper`, at each point.

    Returns
    -------
    DataFrame
        `mean`, `sd`, `lower` and `upper`, indexed by `share`, or by share and trait, at up to 501
        points. From `blup` there is only `mean`, which ignores the errors of the BLUPs.

    Examples
    --------
    >>> ba.plots.lorenz(idata, genotypes)  # doctest: +SKIP
    >>> ba.lorenz(idata, over="markers")["mean"]  # doctest: +SKIP
    """
    parts = []
    for curves in _curves(idata, genotypes, over, term, families, weighted):
        count = len(curves) - 1
        # Denser towards the right, where a sparse fit has all of its variability.
        points = np.unique(
            np.rint(count * (1.0 - np.linspace(0.0, 1.0, _MOST_POINTS + 1) ** 2)).astype(int)
        )
        points = points if count > _MOST_POINTS else np.arange(count + 1)
        parts.append(curves[points])
    columns, traits = _summary(idata, np.concatenate(parts, axis=1), prob)
    return labelled(columns, pd.Index(points / count, name="share"), traits)


def gini(
    idata: Fit | Blup,
    genotypes: Any = None,
    *,
    over: str | None = None,
    term: str | None = None,
    families: ByRecord | None = None,
    weighted: bool = False,
    prob: float = 0.95,
) -> Any:
    """Return the Gini coefficient: twice the area between the Lorenz curve and the diagonal.

    It is 0 if all contribute equally, and near 1 if one contributes everything. Normal genetic
    values give 2 / pi over genotypes.

    Parameters
    ----------
    idata : fit, or the result of `blup`
    genotypes, over, term, families, weighted : optional
        As in `lorenz`.
    prob : float, default 0.95
        The probability of the interval from `lower` to `upper`.

    Returns
    -------
    Series or DataFrame
        `mean`, `sd`, `lower` and `upper`, with a row for each trait if there are several. From
        `blup` there is only `mean`.

    Examples
    --------
    >>> ba.gini(idata, over="markers")["mean"]  # doctest: +SKIP
    """
    parts = [
        1.0 - (curves[1:] + curves[:-1]).mean(axis=0)
        for curves in _curves(idata, genotypes, over, term, families, weighted)
    ]
    columns, traits = _summary(idata, np.concatenate(parts).T, prob)
    table = pd.DataFrame(columns)
    return table.set_axis(traits) if len(traits) else table.iloc[0].rename("gini")
