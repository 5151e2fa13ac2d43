"""The share of the genetic variance in each window of the genome."""

import math
import numbers
from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.analysis.draws import interval_ends, summarised
from bayesalpha.analysis.markers import marker_term
from bayesalpha.analysis.predict import Prediction
from bayesalpha.analysis.term_predictors import MarkerPredictor
from bayesalpha.data.labels import logger, name_some
from bayesalpha.data.messages import check_choice
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.pymc_internals.versions import Fit
from bayesalpha.sampling.plan import check_count


def _divide(
    table: pd.DataFrame | None, markers: pd.Index, size: float, by: str | None
) -> tuple[pd.DataFrame, list[Indices]]:
    """Return the windows that hold markers, and the numbers of those markers."""
    check_choice("by", by, (None, "position", "markers"))
    if table is None:
        if by == "position":
            raise ValueError("by='position' needs a map, and the genotypes have none.")
        logger.warning(
            "The genotypes have no map, so a window is %s markers in their given order.", size
        )
        table = pd.DataFrame(
            {"chromosome": "all", "position": np.arange(len(markers)) + 1.0}, markers
        )
        by = "markers"
    table = table.loc[markers, ["chromosome", "position"]].assign(
        number=range(len(markers)), marker=markers
    )
    if (unplaced := table.isna().any(axis=1)).any():
        logger.warning(
            "%d markers have no map position, and are in no window: %s.",
            unplaced.sum(),
            name_some(markers[unplaced]),
        )
    table = table[~unplaced].assign(order=lambda placed: pd.factorize(placed["chromosome"])[0])
    table = table.sort_values(["order", "position"], kind="stable")
    if by == "markers":
        check_count("size", size, 1)
    elif not (isinstance(size, numbers.Real) and 0.0 < size < math.inf):
        raise ValueError(f"size must be a positive length in the units of the map, not {size!r}.")
    places = table.groupby("order").cumcount() if by == "markers" else table["position"]
    groups = table.groupby([table["order"], np.floor(places / size)])
    found = groups.agg(
        chromosome=("chromosome", "first"),
        start=("position", "first"),
        end=("position", "last"),
        first_marker=("marker", "first"),
        last_marker=("marker", "last"),
        n_markers=("marker", "size"),
    )
    return found.reset_index(drop=True), [numbers_.to_numpy() for _, numbers_ in groups["number"]]


def _variances(
    prediction: Prediction, term: MarkerPredictor, members: list[Indices]
) -> tuple[Floats, Floats]:
    """Return the variance of each window's genetic values, and of all, by draw and trait."""
    effects = prediction.effects(term.effects)
    sums, squares = np.zeros((2, len(members) + 1, len(effects), effects.shape[2]))
    for batch in prediction.predictors.batches():
        total = np.zeros((len(batch), *sums.shape[1:]))
        for rows, columns, matrix in term.pieces(batch):
            total[rows] += prediction.times(matrix, term.effects, columns)
        sums[-1] += total.sum(axis=0)
        squares[-1] += (total**2).sum(axis=0)
        for k, markers in enumerate(members):
            for _, columns, x in term.among(batch, markers):
                b = effects[:, columns].swapaxes(1, 2)
                root = np.linalg.qr(x, "r")
                sums[k] += b @ x.sum(axis=0)
                squares[k] += (np.tensordot(b, root, (2, 1)) ** 2).sum(axis=2)
    count = len(prediction.predictors.ids)
    variances = (squares / count - (sums / count) ** 2).clip(0.0)
    return variances[:-1], variances[-1]


def windows(
    idata: Fit,
    genotypes: Any,
    size: float,
    *,
    by: str | None = None,
    threshold: float = 0.01,
    term: str | None = None,
    prob: float = 0.95,
) -> pd.DataFrame:
    """Return each window's share of the genetic variance, and its probability of association.

    In each draw, the share is the variance of the genetic values that the window's markers give,
    over that of the values from all markers. Linked windows covary, so shares need not sum to one.

    Parameters
    ----------
    idata : fit
    genotypes : Genotypes
        The individuals among whom to take the variances, with their map.
    size : float
        In the units of the map. Windows begin at its multiples, and do not overlap.
    by : {"position", "markers"}, optional
        "markers" makes `size` a number of markers, as it also is when there is no map.
    threshold : float, default 0.01
        The share that counts as an association.
    term : str, optional
        Which set of effects, as in `marker_table`.
    prob : float, default 0.95
        The probability of the share's interval, from `lower` to `upper`.

    Returns
    -------
    DataFrame
        A row for each window with markers, and each trait: `chromosome`, the `start` and `end` of
        its markers, `n_markers`, the posterior mean `share`, and two probabilities of association.

        - `prob_share_above`: that the share passes the threshold. This is the WPPA of JWAS.
        - `prob_any_effect`: that any of its markers has an effect. This is the WPPA of hibayes. It
          is one unless the model is a mixture.

    Examples
    --------
    >>> ba.windows(idata, genotypes, size=1).nlargest(5, "prob_share_above")  # doctest: +SKIP
    """
    interval_ends(prob)
    if not 0.0 <= threshold < 1.0:
        raise ValueError(f"threshold must be a share from 0 to 1, not {threshold!r}.")
    name = marker_term(idata, term)["name"]
    prediction = Prediction(idata, genotypes, only=name)
    predictor = prediction.predictors.markers
    table, members = _divide(predictor.genotypes.map, predictor.coding.markers, size, by)
    parts, total = _variances(prediction, predictor, members)
    shares = parts / np.where(total > 0.0, total, 1.0)
    effects = prediction.effects(predictor.effects)
    effects = effects.reshape(len(effects), -1, predictor.count, effects.shape[2])
    summary = summarised(shares, prob)
    columns = {
        "share": summary["mean"],
        "lower": summary["lower"],
        "upper": summary["upper"],
        "prob_share_above": (shares > threshold).mean(axis=1),
        "prob_any_effect": np.array(
            [effects[:, :, markers].any(axis=(1, 2)).mean(axis=0) for markers in members]
        ),
    }
    if len(prediction.traits):
        table = table.merge(prediction.traits.to_frame(index=False), how="cross")
    return table.assign(**{name: values.ravel() for name, values in columns.items()})
