"""Cross-validation by refitting."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.analysis.comparison.folds import (
    NEW_ENVIRONMENTS,
    NEW_LINES,
    SCHEMES,
    Fold,
    make_folds,
)
from bayesalpha.analysis.comparison.held_out import Study, Task, run_task
from bayesalpha.analysis.comparison.kinds import kind_of, warn_of_kinds
from bayesalpha.analysis.comparison.scores import KEYS, OF_RECORDS, ON_ONE_SCALE, score_table
from bayesalpha.analysis.comparison.studies import (
    Fits,
    WholeModel,
    study_of,
    warn_of_few_draws,
    whole_models,
)
from bayesalpha.data.axes import ENVIRONMENT
from bayesalpha.data.environments import warn_if_hidden_are_far
from bayesalpha.data.joins import ByRecord, as_levels, by_record, check_present
from bayesalpha.data.labels import as_text, name_some, said_once
from bayesalpha.data.messages import check_choice
from bayesalpha.data.records import Records
from bayesalpha.kernels.jit import Floats
from bayesalpha.sampling.executors import run_all
from bayesalpha.sampling.progress import tracked


def _hidden_sets(hide: Any, traits: pd.Index) -> list[list[int]]:
    """Return the sets of columns that are hidden together."""
    everything = list(range(len(traits)))
    if hide in ("all", "each"):
        return [everything] if hide == "all" else [[k] for k in everything]
    if as_text(hide) not in traits:
        raise ValueError(f"hide must be 'all', 'each' or one of {name_some(traits)}, not {hide!r}.")
    return [[traits.get_loc(as_text(hide))]]


def _by_trait(fits: Fits, traits: pd.Index) -> dict[tuple[str, str], tuple[WholeModel, int]]:
    """Return for each method and trait its model, and the number of the trait in that model."""
    return {
        (method, trait): (whole, k)
        for (method, column), whole in fits.items()
        for k, trait in enumerate(traits if column is None else traits[[column]])
    }


def _scorable(study: Study, fits: Fits) -> Any:
    """Say which cells of y every method would fit."""
    cells = study.y.notna().to_numpy(copy=True)
    for (_, column), (records, _) in fits.items():
        cells[:, slice(None) if column is None else [column]] &= np.isin(
            range(len(cells)), records.positions
        )[:, None]
    return cells


def _environments(within: ByRecord | None, fits: Fits, records: Records) -> pd.Series | None:
    """Return each record's label, by its row in y. By default a model's axis gives them."""
    if within is not None:
        check_present(labels := as_levels(by_record(within, records, "within")), "within")
        return labels.set_axis(records.positions)
    for whole in fits.values():
        axis = whole.records.axis
        if axis is not None and axis.dim == ENVIRONMENT:
            return pd.Series(axis.labels[axis.basis.argmax(axis=1)]).iloc[records.positions]
        if axis is not None and whole.records.groups is not None:
            return pd.Series(whole.records.groups, whole.records.positions).loc[records.positions]
    return None


def _tasks(
    fits: Fits, folds: list[Fold], sets: list[list[int]], cells: Any, seed: int
) -> Iterator[tuple[Fold, Task]]:
    for (method, column), (records, _) in fits.items():
        for number, fold in enumerate(folds):
            for hidden in sets if column is None else [[column]]:
                rows = fold.rows[cells[np.ix_(fold.rows, hidden)].any(axis=1)]
                if len(rows):
                    scored = records.subset(np.isin(records.positions, rows))
                    seeds = np.random.SeedSequence([seed, number, hidden[0]])
                    yield (
                        fold,
                        Task(
                            method,
                            column,
                            hidden,
                            fold.rows,
                            scored,
                            seeds,
                            f"{method}, fold {fold.label}",
                        ),
                    )


def _hidden_records(
    fold: Fold, task: Task, scores: Floats, study: Study, ids: pd.Index, cells: Any
) -> Iterator[pd.DataFrame]:
    """Yield a task's scores as a table for each trait, indexed by the records' rows in y."""
    rows = task.records.positions
    for column, trait_scores in zip(task.hidden, scores.T, strict=True):
        table = pd.DataFrame(trait_scores, rows, OF_RECORDS).assign(id=ids[rows])[
            cells[rows, column]
        ]
        keys = task.method, fold.repeat, fold.label, study.y.columns[column]
        n_train = cells[:, column].sum() - len(table)
        yield table.assign(n_train=n_train, **dict(zip(KEYS, keys, strict=True)))


def cross_validate(
    factory: Any,
    genotypes: Any,
    y: Any,
    folds: Any = None,
    *,
    repeats: int = 1,
    test_size: float | None = None,
    groups: ByRecord | None = None,
    scheme: str = NEW_LINES,
    within: ByRecord | None = None,
    hide: Any = "all",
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
    """Refit a method with some individuals hidden, and score its predictions of their records.

    Centring, imputation and default priors come from each training set alone.

    Parameters
    ----------
    factory : callable, or a list or dict of them
        Such as `ba.ridge`. Several share the same folds. Use `functools.partial` or a lambda to
        give one its own keywords.
    genotypes, y
        As for the factory. A single-trait factory fits each column of a DataFrame by itself.
    folds : int, Series, array or str, default 10
        A number of random folds, or each individual's fold. Text names a column of `data`.
    repeats : int, default 1
        How many times to draw the folds, or the split.
    test_size : float, optional
        Instead of folds, hide this share in each repeat.
    groups : Series, array or str, optional
        Keep these together, such as families.
    scheme : {"CV1", "CV2", "CV0"}, default "CV1"
        What is hidden. "CV1" hides all the records of an individual, as for new lines. "CV2" hides
        a line in some environments and not in others, as in sparse testing. "CV0" hides whole
        environments, by default one at a time. Their means are then unknown, so `elpd` is NaN.
    within : str, Series or array, optional
        The environment of each record. `correlation` is then the average of those within the
        environments, and `mse` and `slope` leave out the environments' means. By default they are
        those of `multi_environment`, or the periods of `random_regression`.
    hide : "all", "each" or a trait, default "all"
        With several traits, hide all of them, or one while the others are seen: each in turn.
    draws, tune, chains, thin : int, default 500, 250, 2 and that of `sample`
        Of each fit.
    executor : Dask Client or concurrent.futures.Executor, optional
        By default the fits run on `cores` local processes. The results do not depend on it.
    cores, random_seed, progressbar
        As in `sample`. The seed also draws the folds.
    return_predictions : bool, default False
        Also return a table of the hidden records: `observed`, `predicted` and `elpd`. For a
        score, `observed` is the number of its category, counted from 0.
    **options
        Passed to every factory, such as `formula=` and `data=`.

    Returns
    -------
    DataFrame
        A row for each `method`, `repeat`, `fold` and `trait`, with the records in the fold (`n`)
        and outside it (`n_train`). `correlation`, `mse` and `slope` compare the genetic values with
        the records, less their predicted intercept and fixed and random effects. The slope is that
        of the records on the predictions. `elpd` sums the records' log predictive densities. `ess`
        is the fewest effective draws of any scalar.

        `correlation_by_id`, `mse_by_id` and `slope_by_id` use the means of each of the `n_ids`
        individuals, so that a check with many records counts once. `n_skipped` counts the records
        that no method is scored on, because a fit had no estimate of their fixed effects.

        Scores, censored records and those of your own likelihood are not on the scale of the
        genetic values. The correlation is then with the records as they are, or with the numbers of
        their categories, and `mse` and `slope` are NaN.

        With scores or censored records there are more columns. `log_score` is the mean of the
        records' elpd. `auc` is how often the higher of two records is expected to be higher.
        `brier` is the squared error of the probability of being above a threshold, averaged over
        the thresholds. `scored_as` says what the elpd is of. Compare only those of one kind.

    Examples
    --------
    >>> table = ba.cross_validate([ba.ridge, ba.bayes_cpi], genotypes, y, folds=5)  # doctest: +SKIP
    >>> ba.paired_differences(table)  # doctest: +SKIP
    """
    check_choice("scheme", scheme, SCHEMES)
    rng = np.random.default_rng(random_seed)
    sampling = {"draws": draws, "tune": tune, "chains": chains, "thin": thin}
    study, everyone, cores = study_of(factory, genotypes, y, options, sampling, cores)
    study = study._replace(only_genetic=scheme == NEW_ENVIRONMENTS)
    traits = study.y.columns

    sets = _hidden_sets(hide, traits)
    with said_once():
        fits = whole_models(study, [column for hidden in sets for column in hidden])
    by_trait = _by_trait(fits, traits)
    kinds = {key: kind_of(whole.records, k) for key, (whole, k) in by_trait.items()}
    warn_of_kinds(kinds)
    cells = _scorable(study, fits)
    scorable = everyone.subset(cells[everyone.positions].any(axis=1))
    environments = _environments(within, fits, scorable)
    labels = None if environments is None else pd.Index(environments, dtype=str)
    chosen = make_folds(scorable, folds, repeats, test_size, groups, rng, scheme, labels)
    if scheme == NEW_ENVIRONMENTS:
        for whole, fold in itertools.product(fits.values(), chosen):
            warn_if_hidden_are_far(whole.records.axis, fold.rows)
    ids = everyone.given_ids
    if scheme == NEW_LINES:  # Hiding by ID takes in any record that only some methods fit.
        chosen = [fold._replace(rows=np.flatnonzero(ids.isin(ids[fold.rows]))) for fold in chosen]
    else:  # A record that only some methods fit has no fold, and so every fold hides it.
        others = np.setdiff1d(everyone.positions, scorable.positions)
        chosen = [fold._replace(rows=np.union1d(fold.rows, others)) for fold in chosen]
    work = list(_tasks(fits, chosen, sets, cells, int(rng.integers(2**63))))
    finished = run_all(run_task, study, [task for _, task in work], executor, cores)
    results = dict(tracked(finished, len(work), "Cross-validation", progressbar))

    parts = [
        table.assign(ess=results[k][1])
        for k, (fold, task) in enumerate(work)
        for table in _hidden_records(fold, task, results[k][0], study, ids, cells)
        if len(table)
    ]
    hidden = pd.concat(parts)
    if environments is not None:
        hidden[ENVIRONMENT] = environments[hidden.index].to_numpy()
    summary, predictions = score_table(hidden)
    keys = list(zip(summary["method"], summary["trait"], strict=True))
    on_one_scale = np.array([whole.on_one_scale[k] for whole, k in map(by_trait.__getitem__, keys)])
    summary.loc[~on_one_scale, list(ON_ONE_SCALE)] = np.nan
    if "auc" in summary:
        for result in (summary, predictions):
            result["scored_as"] = [
                kinds[key] for key in zip(result["method"], result["trait"], strict=True)
            ]
    warn_of_few_draws(summary)
    return (summary, predictions) if return_predictions else summary
