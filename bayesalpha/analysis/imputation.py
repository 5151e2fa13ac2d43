"""The missing cells of a multi-trait y (Gianola and Fernando 2020, Appendix F)."""

import numpy as np
import pandas as pd
import pymc as pm

from bayesalpha.analysis.comparison.matching import matching_records
from bayesalpha.analysis.draws import all_draws, interval_ends
from bayesalpha.analysis.regressions import as_regression
from bayesalpha.data.labels import logger
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.normal.mixed_model import missing_patterns
from bayesalpha.likelihoods.bounded_traits import BoundedTraitsLikelihood
from bayesalpha.likelihoods.sampler import one_draw
from bayesalpha.pymc_internals.distributions import parameters_of
from bayesalpha.pymc_internals.versions import Fit
from bayesalpha.sampling.evaluation import derived
from bayesalpha.sampling.kept import posterior_of
from bayesalpha.sampling.plan import chosen_model

_MOST_CELLS = 20_000_000  # Of all the draws together. Beyond that it takes fewer draws.
_FEWEST_DRAWS = 400


def _conditionals(y: Floats, fitted: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Return each cell's mean (81) and variance (82) given the rest of its record, in each draw."""
    means = np.zeros(fitted.shape)
    variances = np.zeros(fitted.shape)
    for seen, rows in missing_patterns(y[0]):
        between = noise[:, seen][:, :, ~seen]
        slopes = np.linalg.solve(noise[:, seen][:, :, seen], between)
        residuals = (y[:, rows] - fitted[:, rows])[..., seen]
        cells = np.s_[:, rows[:, None], np.flatnonzero(~seen)]
        means[cells] = fitted[cells] + residuals @ slopes
        own = np.einsum("dtt->dt", noise)[:, ~seen]
        variances[cells] = (own - (between * slopes).sum(axis=1))[:, None]
    return means, variances


def impute(idata: Fit, model: pm.Model | None = None, *, prob: float = 0.95) -> pd.DataFrame:
    """Predict each missing cell of a multi-trait y, given the traits that its record has.

    Unlike `predict`, this uses the residual correlations: a record that is high for one trait,
    beyond its genetic value, is likely to be high for a correlated one. So it estimates the
    measurement that is missing, and not the genetic value. For a scored trait, that is the
    liability.

    Parameters
    ----------
    idata : fit
    model : pm.Model
        The model that was fitted. By default, that of the enclosing `with`.
    prob : float, default 0.95
        The probability of the central interval from `lower` to `upper`.

    Returns
    -------
    DataFrame
        Indexed by ID and trait: the `mean`, `sd`, `lower` and `upper` of the missing measurement,
        and its `row` in y, counted from 0. A row of y with no trait at all is not fitted, so use
        `predict` for that.

    References
    ----------
    Gianola and Fernando (2020), equations 79 to 82.

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> y = data.phenotypes.to_frame("a").assign(b=data.genetic_values[5:])
    >>> model = ba.multitrait_ridge(data.genotypes, y)
    >>> idata = ba.sample(model, random_seed=1)  # doctest: +SKIP
    >>> y.fillna(ba.impute(idata, model)["mean"].unstack())  # doctest: +SKIP
    """
    ends = interval_ends(prob)
    model = chosen_model(model)
    regression = as_regression(model)
    if regression is None or not len(regression.records.traits):
        raise ValueError("impute needs a model of several traits. For one trait, use predict.")
    if regression.blueprint.unchanged(model) is None:
        raise ValueError("impute cannot read a model whose likelihood was changed.")
    y = matching_records(idata, model)
    records = regression.records
    if (np.isnan(y) & records.is_score).any():
        logger.warning("For a scored trait, impute gives the liability of each missing cell.")
    rows = np.flatnonzero(np.isnan(y).any(axis=1))
    if not len(rows):
        raise ValueError("y has no missing cell in any record that was fitted.")

    posterior = posterior_of(idata)
    values = all_draws(idata)
    total = posterior.sizes["chain"] * posterior.sizes["draw"]
    count = min(total, max(_FEWEST_DRAWS, _MOST_CELLS // y[rows].size))
    kept = np.arange(count) * total // count
    draws = {name: values[name][kept if count < total else ...] for name in posterior.data_vars}
    predictor = parameters_of(model["y"])[0] + np.zeros(y.shape)
    fitted = derived(model, predictor[rows], draws)
    assert fitted is not None
    noise = draws.get("residual_covariance", values["residual_covariance"])
    response = y[None, rows]
    if isinstance(likelihood := regression.likelihood, BoundedTraitsLikelihood):
        each = (likelihood.response_of(y, one_draw(values, k), rows) for k in kept)
        response = np.array([drawn.values for drawn in each])
    means, variances = _conditionals(response, fitted, noise)
    if records.weights is not None:
        variances /= records.weights[rows, None]

    places, traits = np.nonzero(np.isnan(y[rows]))
    means, variances = means[:, places, traits], variances[:, places, traits]
    simulated = np.random.default_rng(0).normal(means, np.sqrt(variances))
    lower, upper = np.quantile(simulated, ends, axis=0)
    index = [records.ids[rows[places]], records.traits[traits]]
    columns = {
        "mean": means.mean(axis=0),
        "sd": np.sqrt(means.var(axis=0) + variances.mean(axis=0)),
        "lower": lower,
        "upper": upper,
        "row": records.positions[rows[places]],
    }
    return pd.DataFrame(columns, pd.MultiIndex.from_arrays(index, names=["id", "trait"]))
