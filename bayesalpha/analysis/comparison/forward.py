"""Forward validation, by the LR method of Legarra and Reverter (2018)."""

import functools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesalpha.analysis.comparison.held_out import (
    Study,
    Task,
    fitted_without,
    least_ess,
    prediction_for,
    regression_of,
)
from bayesalpha.analysis.comparison.studies import study_of, warn_of_few_draws, whole_models
from bayesalpha.data.joins import ByRecord, by_record, check_present
from bayesalpha.data.labels import as_ids, said_once
from bayesalpha.data.records import Records, as_records
from bayesalpha.kernels.jit import Floats
from bayesalpha.sampling.executors import run_all
from bayesalpha.sampling.progress import tracked

_FEWEST_YOUNG = 3


class _Values(NamedTuple):
    """The predictions of the young, by trait, and the posterior mean of their true variance."""

    means: Floats
    variances: Floats
    ess: float


def _run(young: pd.Index, old: pd.Index, study: Study, task: Task) -> _Values:
    """Return the values of the young as deviations from the mean of the old, in any fit."""
    with fitted_without(study, task) as (model, idata):
        blueprint = regression_of(model).blueprint

        def batches(ids: pd.Index) -> Any:
            records = as_records(pd.Series(0.0, ids))
            return prediction_for(idata, blueprint, records, only_genetic=True).values()

        base = np.vstack([part.genetic for part in batches(old)]).mean(axis=0)
        parts = list(batches(young))
    draws = np.concatenate([part.draws for part in parts])
    unseen = np.concatenate([part.unseen for part in parts]).mean(axis=0)
    return _Values(
        draws.mean(axis=1) - base, draws.var(axis=0).mean(axis=0) + unseen, least_ess(idata)
    )


def _statistics(partial: Floats, whole: Floats, variance: float) -> dict[str, float]:
    (own, shared), (_, other) = np.cov(partial, whole, ddof=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "bias": partial.mean() - whole.mean(),
            "slope": shared / own,
            "correlation": shared / np.sqrt(own * other),
            "accuracy": np.sqrt(max(shared, 0.0) / variance),
            "genetic_sd": np.sqrt(variance),
        }


def _is_late(records: Records, time: ByRecord, since: Any) -> Any:
    times = by_record(time, records, "time")
    check_present(times, "time")
    try:
        is_late = (times >= since).to_numpy(bool)
    except TypeError:
        raise TypeError(
            f"since={since!r} cannot be compared with times such as {times.iloc[0]!r}."
        ) from None
    if is_late.all() or not is_late.any():
        raise ValueError(
            f"since={since!r} must leave some records on each side, but the times run from "
            f"{times.min()} to {times.max()}."
        )
    return is_late


def forward_validate(
    factory: Any,
    genotypes: Any,
    y: Any,
    *,
    time: ByRecord,
    since: Any,
    young: Any = None,
    draws: int = 500,
    tune: int = 250,
    chains: int = 2,
    thin: int | None = None,
    executor: Any = None,
    cores: int | None = None,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
    return_predictions: bool = False,
    **options: Any,
) -> Any:
    """Fit a method to the older records and to all, and compare its two predictions of the young.

    If the model is right, new records move a prediction up as often as down. This is the LR method
    of Legarra and Reverter (2018). It needs no adjusted records, so it suits scores too. Both fits
    give their values as deviations from the mean of the individuals with older records.

    Parameters
    ----------
    factory, genotypes, y
        As in `cross_validate`. y must be indexed by ID.
    time : str, Series or array
        When each record was made, such as a year, a date or a generation. Text names a column of
        `data`.
    since : number or date
        The first fit lacks the records from this time on.
    young : list of IDs, optional
        Whose predictions are compared, such as young bulls that have no records themselves. By
        default, all who have records from `since` on and none before.
    draws, tune, chains, thin, executor, cores, random_seed, progressbar
        As in `cross_validate`.
    return_predictions : bool, default False
        Also return each young individual's two predictions: `partial` and `whole`.
    **options
        Passed to every factory, such as `pedigree=` and `data=`.

    Returns
    -------
    DataFrame
        A row for each `method` and `trait`, with the number `n` of the young.

        - `bias`: the mean of the first predictions less that of the second. It should be near 0.
        - `slope`: of the second on the first. It should be near 1, and is less if the first spread
          too far.
        - `correlation`: of the two. It estimates the first accuracy over the second.
        - `accuracy`: of the first. Its square is their covariance over the genetic variance.
        - `genetic_sd`: of the young, from the fit to all records. Selection makes it smaller.
        - `ess`: the fewest effective draws of any scalar, in either fit.

    Examples
    --------
    >>> data = ba.simulate.breeding_program(3, 100, n_dams=25)  # doctest: +SKIP
    >>> ba.forward_validate(
    ...     ba.ridge, data.genotypes, data.phenotypes, pedigree=data.pedigree,
    ...     time=data.data["generation"], since=2,
    ... )  # doctest: +SKIP
    """
    sampling = {"draws": draws, "tune": tune, "chains": chains, "thin": thin}
    study, everyone, cores = study_of(factory, genotypes, y, options, sampling, cores)
    if not everyone.has_ids or everyone.ids_are_row_numbers:
        raise ValueError("forward_validate follows individuals by ID, so y must be indexed by IDs.")
    is_late = _is_late(everyone, time, since)
    with said_once():
        fits = whole_models(study, list(range(study.y.shape[1])))
    fitted = np.ones(len(everyone), bool)
    for records, _ in fits.values():
        if records.axis is not None:
            raise ValueError("forward_validate is not for multi_environment or random_regression.")
        fitted &= np.isin(everyone.positions, records.positions)
    old = everyone.ids[fitted & ~is_late].unique()
    chosen = everyone.ids[fitted & ~everyone.ids.isin(everyone.ids[~is_late])]
    chosen = (chosen if young is None else as_ids(young, "young")).unique()
    if len(chosen) < _FEWEST_YOUNG or not len(old):
        raise ValueError(
            f"forward_validate needs older records and at least {_FEWEST_YOUNG} young individuals "
            f"that every method can fit. There are {len(old)} older and {len(chosen)} young ones. "
            "Choose another since, or name them in young."
        )

    entropy = int(np.random.default_rng(random_seed).integers(2**63))
    columns = list(range(study.y.shape[1]))
    hidden = {"older records": everyone.positions[is_late], "all records": np.arange(0)}
    seeds = dict(zip(hidden, np.random.SeedSequence(entropy).spawn(2), strict=True))
    tasks = [
        Task(method, column, columns, rows, records, seeds[name], f"{method}, {name}")
        for (method, column), (records, _) in fits.items()
        for name, rows in hidden.items()
    ]
    finished = run_all(functools.partial(_run, chosen, old), study, tasks, executor, cores)
    results = dict(tracked(finished, len(tasks), "Forward validation", progressbar))
    lines = []
    predictions = []
    for number, (method, column) in enumerate(fits):
        partial, whole = results[2 * number], results[2 * number + 1]
        for k, trait in enumerate(study.y.columns if column is None else study.y.columns[[column]]):
            keys = {"method": method, "trait": trait}
            both = {"partial": partial.means[:, k], "whole": whole.means[:, k]}
            statistics = _statistics(**both, variance=whole.variances[k])
            lines.append(
                keys | {"n": len(chosen), **statistics, "ess": min(partial.ess, whole.ess)}
            )
            predictions.append(pd.DataFrame(keys | {"id": chosen} | both))
    table = pd.DataFrame(lines)
    warn_of_few_draws(table)
    return (table, pd.concat(predictions, ignore_index=True)) if return_predictions else table
