"""What a fit of curves says over time: effects, heritability and individuals' curves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.analysis.draws import interval_ends, stacked
from bayesalpha.analysis.qtl_draws import QTLDraws
from bayesalpha.analysis.qtl_tables import find_pairs, find_qtl
from bayesalpha.analysis.regression_curves import RegressionCurves, has_curves
from bayesalpha.data.crosses import Cross, contrasts
from bayesalpha.kernels.jit import Floats
from bayesalpha.pymc_internals.versions import Fit
from bayesalpha.terms.core.curve_basis import COEFFICIENT_PAIR
from bayesalpha.terms.dynamic.fixed_curves import FixedCurves
from bayesalpha.terms.dynamic.genome import genome_of

_COLUMNS = ["mean", "sd", "lower", "upper"]


def _bands(values: Floats, times: Any, prob: float) -> pd.DataFrame:
    """Summarise draws by times."""
    cells = [
        values.mean(axis=0),
        values.std(axis=0),
        *np.quantile(values, interval_ends(prob), axis=0),
    ]
    return pd.DataFrame(np.transpose(cells), pd.Index(np.atleast_1d(times), name="time"), _COLUMNS)


def _curves(
    draws: QTLDraws, named: Mapping[Any, Floats], levels: list[str], times: Any, prob: float
) -> pd.DataFrame:
    times = draws.basis.default_times() if times is None else times
    basis, _ = draws.basis.at(times)
    parts = {
        key: _bands(coefficients @ basis.T, times, prob) for key, coefficients in named.items()
    }
    if not parts:
        return pd.DataFrame(columns=[*levels, "time", *_COLUMNS]).set_index([*levels, "time"])
    return pd.concat(parts, names=levels)


def effect_curves(
    idata: Fit, times: Any = None, *, min_bayes_factor: float = 3.0, prob: float = 0.95
) -> pd.DataFrame:
    """Return the effect over time of each row of `qtl_table` and `epistasis_table`.

    Parameters
    ----------
    idata : fit
    times : sequence, optional
        Within the span of the data: by default 51 even steps.
    min_bayes_factor : float, default 3
    prob : float, default 0.95
        The probability of the band from `lower` to `upper`, at each time.

    Returns
    -------
    DataFrame
        `mean`, `sd`, `lower` and `upper`, indexed by `qtl` (such as "1@62"), `effect` and `time`.

    Examples
    --------
    >>> ba.effect_curves(idata).xs("additive", level="effect")  # doctest: +SKIP
    """
    draws = QTLDraws(idata)
    named = dict[tuple[str, str], Floats]()
    for row, effects in (*find_qtl(draws, min_bayes_factor), *find_pairs(draws, min_bayes_factor)):
        ends = [end for end in ("", "_1", "_2") if f"position{end}" in row]
        label = " x ".join(f"{row[f'chromosome{end}']}@{row[f'position{end}']:.0f}" for end in ends)
        named |= {(label, name): values for name, values in effects.items()}
    return _curves(draws, named, ["qtl", "effect"], times, prob)


def fixed_curves(idata: Fit, times: Any = None, *, prob: float = 0.95) -> pd.DataFrame:
    """Return the mean curve, and the curve of each fixed effect.

    Parameters
    ----------
    idata : fit
        Of `dynamic_qtl` or `random_regression`.
    times, prob
        As in `effect_curves`.

    Returns
    -------
    DataFrame
        `mean`, `sd`, `lower` and `upper`, indexed by `fixed_effect` and `time`. The first curve is
        "intercept". A level of a factor has its difference from the first level.

    Examples
    --------
    >>> ba.fixed_curves(idata).loc["intercept"]  # doctest: +SKIP
    """
    if has_curves(idata):
        curves = RegressionCurves(idata, times)
        bands = {name: _bands(each, curves.times, prob) for name, each in curves.fixed().items()}
        return pd.concat(bands, names=["fixed_effect"])
    draws = QTLDraws(idata)
    return _curves(draws, draws.fixed_curves(), ["fixed_effect"], times, prob)


def heritability_curve(idata: Fit, times: Any = None, *, prob: float = 0.95) -> pd.DataFrame:
    """Return the genetic share of the variance of one record, over time, beyond the fixed effects.

    For `dynamic_qtl` it is that of the QTL. For `random_regression` it jumps between periods, as
    the residual variance does. The columns are those of `effect_curves`, and the index is the time.

    Parameters
    ----------
    idata : fit
    times : sequence, optional
        By default 51 even steps over the span of the data.
    prob : float, default 0.95
        The probability of the band from `lower` to `upper`.

    Examples
    --------
    >>> ba.heritability_curve(idata, times=[0, 240, 480])  # doctest: +SKIP
    """
    if has_curves(idata):
        curves = RegressionCurves(idata, times)
        return _bands(curves.heritability(), curves.times, prob)
    draws = QTLDraws(idata)
    times = draws.basis.default_times() if times is None else times
    basis, weights = draws.basis.at(times)

    genetic, individual = (
        np.einsum("ta,dab,tb->dt", basis, draws.values(name, *COEFFICIENT_PAIR), basis)
        for name in ("genetic_covariance", "individual_covariance")
    )
    return _bands(
        genetic / (genetic + individual + draws.values("residual_variance")[:, None] / weights),
        times,
        prob,
    )


def _like_the_fit(draws: QTLDraws, cross: Cross) -> Cross:
    """Return the cross with its X as the fit had it, and refuse another genome."""
    if not isinstance(cross, Cross):
        raise TypeError(f"A fit of dynamic_qtl needs its Cross, not {type(cross).__name__}.")
    slots = draws.slots
    if not slots.x_contrasts and cross._groups is not None:
        cross = cross._without_sex()
    elif slots.x_contrasts and cross._groups is None:
        raise ValueError("The fit mapped the X chromosome by sex, so cross needs its sexes.")
    is_same_kind = contrasts(cross.kind).shape[1] == len(slots.contrasts)
    if not is_same_kind or cross.grid.to_dict("list") != slots.grid.to_dict("list"):
        raise ValueError(
            "cross must be of the fit's kind, with chromosomes of the same spans and order."
        )
    return cross


def _genetic_curves(draws: QTLDraws, cross: Cross) -> Floats:
    """Return draws by individuals by coefficients, from the markers alone."""
    table = genome_of(cross, slice(None), draws.slots).covariates
    loci = np.pad(draws.loci, ((0, 0), (0, 1)), constant_values=len(table))
    table = np.concatenate([table, np.ones_like(table[:1])])
    curves = np.zeros((len(loci), len(cross.ids), draws.effects.shape[2]))
    for e, (s, a, t, b) in enumerate(draws.slots.members):
        on = np.flatnonzero(draws.included[:, e])
        covariates = table[loci[on, s], a] * table[loci[on, t], b]
        curves[on] += covariates[..., None] * draws.effects[on, e, None]
    return curves


def _expected_curves(draws: QTLDraws, cross: Cross, data: pd.DataFrame | None = None) -> Floats:
    """Return the same with the fixed curves."""
    cross = _like_the_fit(draws, cross)
    design = FixedCurves.stored(draws.constants).design(cross, data)
    fixed = np.stack(np.broadcast_arrays(*draws.fixed_curves().values()), axis=1)
    return design @ fixed + _genetic_curves(draws, cross)


def _mean_squares(draws: QTLDraws, coefficients: Floats) -> Floats:
    """Return the mean square over time of curves, keeping a last axis of length one."""
    basis, _ = draws.basis.at(draws.basis.default_times())
    squares = np.einsum(
        "...a,ab,...b->...", coefficients, basis.T @ basis / len(basis), coefficients
    )
    return squares[..., None]


def marked_squares(idata: Fit, cross: Cross, everyone: bool) -> Floats:
    """Return the mean square of each distinct genotype's centred curve, or of everyone's."""
    draws = QTLDraws(idata)
    cross = _like_the_fit(draws, cross)
    curves = _genetic_curves(draws, cross)
    curves -= curves.mean(axis=1, keepdims=True)
    if not everyone:
        rows = cross.probabilities.values.reshape(len(cross.ids), -1)
        curves = curves[:, np.unique(rows, axis=0, return_index=True)[1]]
    return _mean_squares(draws, curves).swapaxes(0, 1)


def locus_squares(idata: Fit) -> Floats:
    """Return the mean square of each locus's effects, in each draw. A pair's is shared equally."""
    draws = QTLDraws(idata)
    first, _, second, _ = draws.slots.members.T
    halves = 0.5 * _mean_squares(draws, draws.effects * draws.included[..., None])
    squares = np.zeros((len(draws.positions), len(halves), 1))
    numbers = np.arange(len(halves))[:, None]
    for slots in (first, np.where(draws.slots.is_pair, second, first)):
        np.add.at(squares, (draws.loci[:, slots], numbers), halves)
    return squares


def predict_curves(
    idata: Fit,
    cross: Any = None,
    times: Any = None,
    *,
    data: pd.DataFrame | None = None,
    prob: float = 0.95,
) -> pd.DataFrame:
    """Return individuals' curves, with the population's mean and the fixed effects.

    Parameters
    ----------
    idata : fit
        Of `dynamic_qtl`, or of `random_regression`.
    cross : Cross, or genotypes as in `predict`, optional
        Predict these individuals from their markers and covariates. By default, return the curves
        of the fitted individuals, with their own deviations.
    data : DataFrame, optional
        Their covariates by ID, if the fit has a formula. By default, the cross's phenotypes and
        its sexes. Without them, `random_regression` has its fixed effects at zero, and so every
        factor at its first level.
    times, prob
        As in `effect_curves`.

    Returns
    -------
    DataFrame
        `mean`, `sd`, `lower` and `upper`, indexed by `id` and `time`.

    Examples
    --------
    >>> ba.predict_curves(idata, new_lines)["mean"].unstack()  # doctest: +SKIP
    """
    if has_curves(idata):
        return RegressionCurves(idata, times).predicted(cross, data, prob)
    draws = QTLDraws(idata)
    if cross is None:
        if data is not None:
            raise TypeError("data holds the covariates of a cross, so pass that too.")
        curves = stacked(draws.posterior, "individual_curves", "individual", "coefficient")
        ids = draws.posterior["individual"].values.tolist()
    else:
        curves = _expected_curves(draws, cross, data)
        ids = cross.ids
    return _curves(draws, dict(zip(ids, curves.swapaxes(0, 1), strict=True)), ["id"], times, prob)
