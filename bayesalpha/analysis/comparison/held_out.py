"""One fit with some cells hidden, and what it predicts for them."""

import contextlib
import logging
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
from scipy import special, stats

from bayesalpha.analysis.predict import Prediction
from bayesalpha.data.formulas.formula import Formula
from bayesalpha.data.joins import by_record
from bayesalpha.data.records import Records, genotype_rows
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.likelihoods.normal import Likelihood
from bayesalpha.pymc_internals.versions import Fit, group
from bayesalpha.sampling.convergence import diagnose, scalars, small_variables
from bayesalpha.sampling.kept import scalar_draws
from bayesalpha.sampling.plan import blueprint_of
from bayesalpha.sampling.sample import sample
from bayesalpha.terms.core.blueprint import Blueprint
from bayesalpha.terms.core.stored import stored_descriptions


class Study(NamedTuple):
    """What all tasks share. `y` has a column for each trait."""

    factories: Mapping[str, Callable[..., pm.Model]]
    genotypes: Any
    y: pd.DataFrame
    has_ids: bool
    options: Mapping[str, Any]
    sampling: Mapping[str, Any]

    def build(self, method: str, y: pd.DataFrame, column: int | None) -> pm.Model:
        """Return a model of one column of y, or of all together."""
        traits = y if column is None else y.iloc[:, column]
        return self.factories[method](
            self.genotypes, traits if self.has_ids else traits.to_numpy(), **self.options
        )


class Task(NamedTuple):
    """Fit the `column`, or all, with the `hidden` columns missing in some `records`."""

    method: str
    column: int | None
    hidden: list[int]
    rows: Indices
    records: Records  # Those of the rows that are scored.
    seed: np.random.SeedSequence
    name: str


def regression_of(model: pm.Model) -> tuple[Blueprint, Records]:
    """Return the blueprint and the records of a model, which must be a regression."""
    blueprint = blueprint_of(model)
    if blueprint is None or not isinstance(blueprint.likelihood, Likelihood):
        raise TypeError(
            "cross_validate needs a factory of a regression, such as ridge. For dynamic_qtl use "
            "loo."
        )
    return blueprint, blueprint.likelihood.context.records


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
    terms = stored_descriptions(group(idata, "constant_data"))
    found = np.ones((len(records), len(hidden)), bool)
    seen = ~np.isnan(fitted.values.reshape(len(fitted), -1))
    for formula in (Formula.stored(term) for term in terms if term["kind"] == "formula"):
        for k, trait in enumerate(hidden):
            found[:, k] &= formula.is_estimable(_covariates(records), among=seen[:, trait])
    return found


def _prediction(idata: Fit, blueprint: Blueprint, records: Records) -> Prediction:
    """Return the fit, joined to the records as the model itself would have joined them."""
    sources = blueprint.sources
    ids = [
        records.ids if table is None else table.ids[genotype_rows(records, table)]
        for table in sources.values()
    ]
    if any(not term_ids.equals(ids[0]) for term_ids in ids):
        raise ValueError(
            "With several terms, y and all genotypes and kernels must have IDs, or none of them."
        )
    data = _covariates(records).set_axis((ids or [records.ids])[0])
    tables = {name: table for name, table in sources.items() if hasattr(table, "to_pandas")}
    return Prediction(idata, tables or None, data, ids_are_true=True)


def _log_predictive(
    errors: Floats, unseen: Floats, noise: Floats, weights: Floats, hidden: list[int]
) -> Floats:
    """Return the density of each hidden cell, given the cells of its record that were fitted.

    `errors` are records by draws by traits, and `noise` has the draws of the residual covariance.
    """
    found = np.full(unseen.shape, np.nan)
    fitted = ~np.isnan(errors[:, 0])
    fitted[:, hidden] = False
    for seen in np.unique(fitted, axis=0):
        rows = (fitted == seen).all(axis=1)
        seen_rows = noise[:, seen]
        slopes = np.linalg.solve(seen_rows[:, :, seen], seen_rows)
        variances = np.einsum("dtt->dt", noise) - (slopes * seen_rows).sum(axis=1)
        left = errors[rows] - np.einsum("ids,dst->idt", errors[rows][..., seen], slopes)
        sds = np.sqrt(
            variances[:, hidden] / weights[rows, None, None] + unseen[rows][:, None, hidden]
        )
        densities = special.logsumexp(stats.norm.logpdf(left[..., hidden], 0.0, sds), axis=1)
        found[np.ix_(rows, hidden)] = densities - np.log(errors.shape[1])
    return found


def _score(idata: Fit, blueprint: Blueprint, records: Records, hidden: list[int]) -> Floats:
    """Return the adjusted record, the genetic value and the log density, as records by traits."""
    prediction = _prediction(idata, blueprint, records)
    y = records.values.reshape(len(records), -1)
    weights = np.ones(len(y)) if records.weights is None else records.weights
    noise = prediction.draws["residual_covariance" if len(records.traits) else "residual_variance"]
    parts = []
    for batch, draws, unseen, _, genetic in prediction.values():
        errors = y[batch, None] - draws
        covariances = noise.reshape(-1, y.shape[1], y.shape[1])
        covariances = np.broadcast_to(covariances, (draws.shape[1], *covariances.shape[1:]))
        densities = _log_predictive(errors, unseen, covariances, weights[batch], hidden)
        parts.append([errors.mean(axis=1) + genetic, genetic, densities])
    return np.concatenate(parts, axis=1)[:, :, hidden]


def run_task(study: Study, task: Task) -> tuple[Floats, float]:
    """Return the scores of the hidden cells, and the fewest effective draws of any scalar.

    The scores are NaN where the fit has no estimate of a fixed effect.
    """
    y = study.y.copy()
    y.iloc[task.rows, task.hidden] = np.nan
    try:
        with quietly():
            model = study.build(task.method, y, task.column)
            rng = np.random.default_rng(task.seed)
            options: dict[str, Any] = {"progressbar": False, "compute_convergence_checks": False}
            idata = sample(model, cores=1, random_seed=rng, **options, **study.sampling)
            blueprint, fitted = regression_of(model)
            hidden = task.hidden if task.column is None else [0]
            estimable = _estimable(idata, fitted, task.records, hidden)
            scores = np.full((3, *estimable.shape), np.nan)
            rows = estimable.any(axis=1)
            if rows.any():
                scores[:, rows] = _score(idata, blueprint, task.records.subset(rows), hidden)
            scores[:, ~estimable] = np.nan
    except ValueError as error:
        raise ValueError(f"{task.name}: {error}") from error
    posterior = scalar_draws(idata)
    sizes = [
        diagnose(draws).ess_bulk for _, draws in scalars(posterior, small_variables(posterior))
    ]
    return scores, float(np.fmin.reduce(sizes, initial=np.inf))
