"""One fit with some cells hidden, and what it predicts for them."""

import contextlib
import logging
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm

from bayesalpha.analysis.comparison.scores import OF_RECORDS
from bayesalpha.analysis.places import with_mean_curve
from bayesalpha.analysis.predict import Prediction
from bayesalpha.analysis.regressions import Regression, as_regression
from bayesalpha.data.environments import hiding_environments
from bayesalpha.data.formulas.formula import Formula
from bayesalpha.data.joins import by_record
from bayesalpha.data.records import BY_POSITION, Records, category_numbers, genotype_rows
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.likelihoods.sampler import HeldOut
from bayesalpha.pymc_internals.versions import Fit, group
from bayesalpha.sampling.convergence import diagnose, scalars, small_variables
from bayesalpha.sampling.kept import scalar_draws
from bayesalpha.sampling.sample import sample
from bayesalpha.terms.core.blueprint import Blueprint
from bayesalpha.terms.core.stored import axis_in, stored_descriptions


class Study(NamedTuple):
    """What all tasks share. `y` has a column of numbers for each trait.

    `declared` has the categories of the columns that the user gave as ordered categoricals.
    If whole environments are hidden, the fits can predict `only_genetic` values.
    """

    factories: Mapping[str, Callable[..., pm.Model]]
    genotypes: Any
    y: pd.DataFrame
    has_ids: bool
    options: Mapping[str, Any]
    sampling: Mapping[str, Any]
    declared: Mapping[int, pd.Index]
    only_genetic: bool = False

    def _categories(self, column: int | None, whole: Records | None) -> dict[int, pd.Index]:
        """Return the categories by column. A fold has those of the `whole` data, even if empty."""
        found = dict(self.declared)
        if whole is None:
            return found
        for trait, categories in whole.categories.items():
            k = trait if column is None else column
            values = self.y.iloc[whole.positions, k].dropna()
            if values.isin(category_numbers(categories)).all():  # The factory has not recoded y.
                found[k] = categories
        return found

    def build(
        self, method: str, y: pd.DataFrame, column: int | None, whole: Records | None = None
    ) -> pm.Model:
        """Return a model of one column of y, or of all together."""
        y = y.copy()
        ordered = self._categories(column, whole)
        for k, categories in ordered.items():
            codes = pd.Index(category_numbers(categories)).get_indexer(y.iloc[:, k])
            y.isetitem(k, pd.Categorical.from_codes(codes, categories, ordered=True))
        traits = y if column is None else y.iloc[:, column]
        if not self.has_ids and ordered:
            traits.attrs[BY_POSITION] = True
        elif not self.has_ids:
            traits = traits.to_numpy()
        return self.factories[method](self.genotypes, traits, **self.options)


class Task(NamedTuple):
    """Fit the `column`, or all, with the `hidden` columns missing in some `records`."""

    method: str
    column: int | None
    hidden: list[int]
    rows: Indices
    records: Records  # Those of the rows that are scored.
    seed: np.random.SeedSequence
    name: str


def regression_of(model: pm.Model) -> Regression:
    """Return the parts of a model, which must be a regression that can score new records."""
    regression = as_regression(model)
    if regression is None:
        raise TypeError(
            "cross_validate needs a factory of a regression, such as ridge. For dynamic_qtl use "
            "loo. For your own likelihood, pass likelihood= to a factory."
        )
    regression.likelihood.check_density()
    return regression


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Keep back what the model of all the data has said already."""
    loggers = [logging.getLogger(name) for name in ("bayesalpha", "pymc")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _covariates(records: Records) -> pd.DataFrame:
    if records.data is None:
        return pd.DataFrame({"id": records.ids}, records.ids)
    data = by_record(records.data, records, "data")
    return data.assign(id=data.get("id", records.ids))


def _estimable(idata: Fit, fitted: Records, records: Records, hidden: list[int]) -> Any:
    """Say which hidden cells have fixed effects that the records of their trait determine."""
    constants = group(idata, "constant_data")
    terms = stored_descriptions(constants)
    found = np.ones((len(records), len(hidden)), bool)
    seen = ~np.isnan(fitted.table)
    data = with_mean_curve(axis_in(constants), _covariates(records))
    for formula in (Formula.stored(term) for term in terms if term["kind"] == "formula"):
        for k, trait in enumerate(hidden):
            found[:, k] &= formula.is_estimable(data, among=seen[:, trait])
    return found


def prediction_for(
    idata: Fit, blueprint: Blueprint, records: Records, **options: Any
) -> Prediction:
    """Return the fit, joined to the records as the model itself would have joined them."""
    sources = blueprint.sources
    terms = stored_descriptions(group(idata, "constant_data"))
    keyed = {term["name"] for term in terms if "on" in term}
    ids = [
        records.ids if table is None else table.ids[genotype_rows(records, table)]
        for name, table in sources.items()
        if name not in keyed
    ]
    if any(not term_ids.equals(ids[0]) for term_ids in ids):
        raise ValueError(
            "With several terms, y and all genotypes and kernels must have IDs, or none of them."
        )
    data = _covariates(records).set_axis((ids or [records.ids])[0])
    tables = {name: table for name, table in sources.items() if hasattr(table, "to_pandas")}
    return Prediction(idata, tables or None, data, ids_are_true=True, **options)


def _score(idata: Fit, regression: Regression, records: Records, hidden: list[int]) -> Floats:
    """Return each of `OF_RECORDS`, as records by traits.

    A measurement is adjusted: the rest of its predictor is taken from it.
    """
    likelihood = regression.likelihood
    prediction = prediction_for(idata, regression.blueprint, records)
    parts = []
    for batch, draws, unseen, _, genetic in prediction.values():
        some = records.subset(np.isin(np.arange(len(records)), batch))
        y = some.table
        observed = np.where(likelihood.on_one_scale, (y[:, None] - draws).mean(axis=1) + genetic, y)
        found = {"observed": observed, "predicted": genetic}
        found |= likelihood.held_out_scores(HeldOut(some, draws, unseen, hidden), prediction.draws)
        parts.append([found.get(name, np.full(y.shape, np.nan)) for name in OF_RECORDS])
    return np.concatenate(parts, axis=1)[:, :, hidden]


def _score_genetic(
    idata: Fit, regression: Regression, records: Records, hidden: list[int]
) -> Floats:
    """Return the same with only the records as they are, and their predicted genetic values."""
    prediction = prediction_for(idata, regression.blueprint, records, only_genetic=True)
    scores = np.full((len(OF_RECORDS), *records.table.shape), np.nan)
    scores[OF_RECORDS.index("observed")] = records.table
    scores[OF_RECORDS.index("predicted")] = np.vstack([one.genetic for one in prediction.values()])
    return scores[:, :, hidden]


def _score_estimable(
    idata: Fit, regression: Regression, records: Records, hidden: list[int]
) -> Floats:
    """Return the same, with NaN where the fit has no estimate of a fixed effect."""
    estimable = _estimable(idata, regression.records, records, hidden)
    scores = np.full((len(OF_RECORDS), *estimable.shape), np.nan)
    rows = estimable.any(axis=1)
    if rows.any():
        scores[:, rows] = _score(idata, regression, records.subset(rows), hidden)
    scores[:, ~estimable] = np.nan
    return scores


@contextlib.contextmanager
def fitted_without(study: Study, task: Task) -> Iterator[tuple[pm.Model, Fit]]:
    """Yield the model and the fit of a task. Any error gets the name of the task."""
    y = study.y.copy()
    y.iloc[task.rows, task.hidden] = np.nan
    try:
        with quietly(), hiding_environments():
            model = study.build(task.method, y, task.column, task.records)
            rng = np.random.default_rng(task.seed)
            options: dict[str, Any] = {"progressbar": False, "compute_convergence_checks": False}
            yield model, sample(model, cores=1, random_seed=rng, **options, **study.sampling)
    except ValueError as error:
        raise ValueError(f"{task.name}: {error}") from error


def least_ess(idata: Fit) -> float:
    """Return the fewest effective draws of any scalar."""
    posterior = scalar_draws(idata)
    sizes = [diagnose(draws).ess_bulk for _, draws in scalars(posterior, small_variables(idata))]
    return float(np.fmin.reduce(sizes, initial=np.inf))


def run_task(study: Study, task: Task) -> tuple[Floats, float]:
    """Return the scores of the hidden cells, and the fewest effective draws of any scalar."""
    with fitted_without(study, task) as (model, idata):
        hidden = task.hidden if task.column is None else [0]
        score = _score_genetic if study.only_genetic else _score_estimable
        return score(idata, regression_of(model), task.records, hidden), least_ess(idata)
