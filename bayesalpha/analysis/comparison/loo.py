"""Leave-one-out cross-validation by importance sampling, with the effects integrated out."""

import functools
import warnings
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayesalpha.analysis.comparison.dynamic_density import DynamicDensity
from bayesalpha.analysis.comparison.kinds import note_scored
from bayesalpha.analysis.comparison.matching import has_dimensions, matching_records
from bayesalpha.analysis.comparison.regression_density import RegressionDensity
from bayesalpha.analysis.draws import all_draws
from bayesalpha.analysis.regressions import as_regression, check_effects_unchanged
from bayesalpha.data.joins import ByRecord
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.kernels.numerics.blas_threads import one_thread
from bayesalpha.kernels.numerics.threads import available_cores
from bayesalpha.likelihoods.normal import Normal
from bayesalpha.likelihoods.sampler import one_draw
from bayesalpha.pymc_internals.versions import Fit, drop_group, group, new_fit, set_group
from bayesalpha.sampling.convergence import diagnose
from bayesalpha.sampling.kept import posterior_of
from bayesalpha.sampling.plan import as_it_was_saved, blueprint_of, check_count, chosen_model
from bayesalpha.sampling.progress import tracked
from bayesalpha.terms.dynamic.sampler import DynamicSampler

MAX_MATRIX_CELLS, MAX_WORK = 8000**2, 1e11  # The second is a few seconds for each draw.
_BUDGET = 5e11
_FEWEST_DRAWS = 400
_RECORDS_FOR_EFFICIENCY = 20
_PREDICTIVE = "posterior_predictive"
_IN_SAMPLE = "posterior_predictive_in_sample"
_LEFT_OUT = "left_out"  # The attribute that marks our own predictions.


def _density(
    idata: Fit, model: pm.Model, groups: ByRecord | None, trait: Hashable
) -> RegressionDensity | DynamicDensity:
    model = as_it_was_saved(model, functools.partial(has_dimensions, idata))
    blueprint = blueprint_of(model)
    if blueprint is None or blueprint.likelihood is None:
        raise ValueError(
            "model must come from one of our factories: LOO cannot integrate the effects out of a "
            "model that you wrote. For any other, use az.loo. It is unreliable when markers "
            "outnumber records."
        )
    regression = as_regression(model)
    if regression is not None and not isinstance(regression.likelihood, Normal):
        raise ValueError(
            f"LOO needs the normal likelihood or another of ours, and this model has "
            f"{regression.likelihood.title}. Use cross_validate."
        )
    check_effects_unchanged(model, blueprint, "LOO")
    y = matching_records(idata, model)
    if regression is not None:
        note_scored(regression.records, trait)
        return RegressionDensity(regression, model, y, groups, trait)
    assert isinstance(blueprint.likelihood, DynamicSampler)
    if trait is not None:
        raise TypeError("trait does not apply to dynamic_qtl, which leaves out whole curves.")
    ids = pd.Index(model.coords["individual"], name="individual")
    return DynamicDensity(blueprint.likelihood.layout, ids, y, groups)


def _in_threads(function: Callable[[int], Any], numbers: Indices, cells: float) -> Iterator[Any]:
    """Yield the results, a draw to a thread. NumPy's and SciPy's own threads would compete."""
    pool = ThreadPoolExecutor(max(1, min(available_cores(), int(MAX_MATRIX_CELLS / cells))))
    try:
        yield function(numbers[0])  # It fills the caches.
        with one_thread():
            yield from pool.map(function, numbers[1:])
    finally:
        pool.shutdown(cancel_futures=True)


def _left_out(
    idata: Fit,
    density: RegressionDensity | DynamicDensity,
    draws: int | None,
    progressbar: bool,
    predicts: bool = False,
) -> tuple[xr.Dataset, Floats]:
    """Return the log likelihood and, if it `predicts`, a draw of y for each of its draws."""
    posterior = posterior_of(idata)
    values = all_draws(idata)

    def compute(number: int) -> tuple[Floats, Floats]:
        if isinstance(density, RegressionDensity):
            return density(one_draw(values, number), np.random.default_rng(number), predicts)
        return density(one_draw(values, number)), np.empty(0)

    chains = posterior.sizes["chain"]
    length = posterior.sizes["draw"]
    some = np.linspace(0, chains * length - 1, 20).astype(int)
    cells, work = np.transpose([density.cost(one_draw(values, number)) for number in some])
    if cells.max() > MAX_MATRIX_CELLS or work.mean() > MAX_WORK:
        raise ValueError(
            f"LOO is too large here: it needs a matrix of {8e-9 * cells.max():.1f} GB, and "
            f"{work.mean():.0e} operations for each draw. The limits are "
            f"{8e-9 * MAX_MATRIX_CELLS:.1f} GB and {MAX_WORK:.0e}. Use cross_validate."
        )
    draws = max(_FEWEST_DRAWS, int(_BUDGET / max(work.mean(), 1.0))) if draws is None else draws
    check_count("draws", draws, 1)
    kept = np.linspace(0, length - 1, min(length, -(-draws // chains))).round().astype(int)
    numbers = (length * np.arange(chains)[:, None] + kept).ravel()
    try:
        each = _in_threads(compute, numbers, cells.max())
        results = list(tracked(each, len(numbers), "LOO", progressbar))
    except np.linalg.LinAlgError:
        raise ValueError(
            "Some unit cannot be predicted from the others: it has all the records of a fixed "
            "effect whose prior is flat, or the residual variance is all but zero."
        ) from None
    found, predicted = map(np.array, zip(*results, strict=True))
    # When every parameter is known the densities are exact, but ArviZ refuses constant weights.
    found += (np.ptp(found, axis=0) < 1e-9) * np.linspace(-1e-9, 1e-9, len(found))[:, None]
    dim = str(density.labels.name)
    coords = {
        "chain": posterior["chain"].values,
        "draw": posterior["draw"].values[kept],
        dim: density.labels.to_numpy(str),
    }
    densities = {"y": (list(coords), found.reshape(chains, len(kept), -1))}
    return xr.Dataset(densities, coords), predicted


def _set_predictions(idata: Fit, log_likelihood: xr.Dataset, predicted: Floats) -> None:
    """Give a fit the `posterior_predictive` that matches its log likelihood, or else none."""
    before = group(idata, _PREDICTIVE)
    if before is not None and ("y" in before or predicted.size):
        drop_group(idata, _PREDICTIVE)
        if _LEFT_OUT not in before.attrs:
            set_group(idata, _IN_SAMPLE, before)
            warnings.warn(
                f"The posterior predictive draws have moved to the group {_IN_SAMPLE}. ArviZ's LOO "
                "checks would be wrong with them, because they have seen the records.",
                stacklevel=3,
            )
    if predicted.size:
        observed = group(idata, "observed_data")["y"]
        shape = (*log_likelihood["y"].shape[:2], *observed.shape)
        coords = {dim: log_likelihood[dim] for dim in ("chain", "draw")} | dict(observed.coords)
        draws = {
            "y": (
                ("chain", "draw", *observed.dims),
                predicted.reshape(shape).astype(observed.dtype),
            )
        }
        set_group(idata, _PREDICTIVE, xr.Dataset(draws, coords, {_LEFT_OUT: "record"}))


def compute_log_likelihood(
    idata: Fit,
    model: pm.Model | None = None,
    *,
    groups: ByRecord | None = None,
    trait: Hashable = None,
    draws: int | None = None,
    progressbar: bool = True,
) -> Fit:
    """Put the densities that `loo` uses into a fit, so that `az.loo` and `az.compare` work on it.

    It replaces the group `log_likelihood`, and returns the fit. When single records are left out,
    it also fills `posterior_predictive` with draws of each record given the others, for
    `az.loo_pit` and `az.loo_metrics`. Ordinary posterior predictive draws would make those checks
    in-sample, so any that the fit has move to the group `posterior_predictive_in_sample`.

    Parameters
    ----------
    idata : fit
    model, groups, trait, draws : optional
        As in `loo`.
    progressbar : bool, default True

    Examples
    --------
    >>> ba.compute_log_likelihood(idata, model=model)  # doctest: +SKIP
    >>> ba.compute_log_likelihood(ridge_idata, model=ridge_model)  # doctest: +SKIP
    >>> az.compare({"Cpi": idata, "ridge": ridge_idata})  # doctest: +SKIP
    """
    model = chosen_model(model)
    density = _density(idata, model, groups, trait)
    by_record = groups is None and (trait is None or model["y"].ndim == 1)
    found, predicted = _left_out(idata, density, draws, progressbar, predicts=by_record)
    set_group(idata, "log_likelihood", found)
    _set_predictions(idata, found, predicted)
    return idata


def loo(
    idata: Fit,
    model: pm.Model | None = None,
    *,
    groups: ByRecord | None = None,
    trait: Hashable = None,
    draws: int | None = None,
    pointwise: bool = True,
    progressbar: bool = True,
) -> Any:
    """Estimate how well a model predicts records that are left out, as `az.loo` does.

    Each draw gives the density of a record given the others, with the effects integrated out. The
    ordinary pointwise likelihood gives wrong answers when markers outnumber records. The record's
    own liability or latent weight is integrated out too.

    A score or a censored record has a probability, and a measurement has a density. So two models
    can be compared only if they read each record in the same way. Otherwise this warns.

    Parameters
    ----------
    idata : fit
    model : pm.Model
        The model that was fitted. By default, that of the enclosing `with`.
    groups : str, Series or array, optional
        Leave out groups, such as families: by ID, as a column of the model's `data`, or "id" for
        all the records of an individual. The default is a record, or for `dynamic_qtl` an
        individual.
    trait : str, optional
        Leave out and score only this trait, so that a multi-trait fit can be compared with a
        single-trait one, which ignores the keyword. The record's other traits are still seen.
    draws : int, optional
        How many to use, evenly spaced. By default all of them if that is quick, and at least 400.
    pointwise, progressbar : bool, default True

    Returns
    -------
    ELPDData
        ArviZ's result, for `az.compare`.

    Examples
    --------
    >>> az.compare({k: ba.loo(fits[k], model=models[k]) for k in fits})  # doctest: +SKIP
    """
    import arviz as az

    density = _density(idata, chosen_model(model), groups, trait)
    found, _ = _left_out(idata, density, draws, progressbar)
    values = found["y"].values
    some = values[..., :: max(1, values.shape[2] // _RECORDS_FOR_EFFICIENCY)]
    sizes = np.nan_to_num(
        [diagnose(unit).ess_bulk for unit in np.moveaxis(some, 2, 0)], nan=values[..., 0].size
    )
    efficiency = min(1.0, float(sizes.mean()) / values[..., 0].size)
    return az.loo(new_fit(log_likelihood=found), pointwise=pointwise, reff=efficiency)
