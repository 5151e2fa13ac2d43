"""Leave-out densities of a regression, given a draw of its variances, indicators and intercept.

Under another likelihood than the normal, they are also given the other records' latent variables.
The response of a unit is then normal given the rest, and its own latent variables are integrated
out with the effects.
"""

import copy
import threading
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from bayesalpha.analysis.regressions import Regression
from bayesalpha.data.joins import ByRecord, as_levels, by_record, check_present
from bayesalpha.data.labels import as_text, name_some
from bayesalpha.data.records import Records
from bayesalpha.distributions.priors import NormalPrior
from bayesalpha.kernels.genotypes.incidence import by_row
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.kernels.likelihoods.predictive import log_box_probabilities, log_student_densities
from bayesalpha.kernels.normal.leave_out import (
    Cells,
    Dense,
    Noise,
    Precision,
    Spectral,
    Spectrum,
    WithEffects,
    leave_out,
    left_out_normals,
)
from bayesalpha.kernels.numerics import small_matrices
from bayesalpha.likelihoods.normal import Normal
from bayesalpha.likelihoods.sampler import Response
from bayesalpha.sampling.evaluation import as_function
from bayesalpha.terms.core.covariance import CommonCovariance, Parameters
from bayesalpha.terms.custom import CustomSampler


def _scored(records: Records, cells: Cells, trait: Hashable) -> Any:
    """Say which cells count."""
    if trait is None or not len(records.traits):
        return np.ones(len(cells.traits), bool)
    if as_text(trait) not in records.traits:
        raise ValueError(f"trait must be one of {name_some(records.traits)}, not {trait!r}.")
    return cells.traits == records.traits.get_loc(as_text(trait))


def _unit_of_each(records: Records, groups: ByRecord | None) -> tuple[Indices, pd.Index]:
    if groups is None:
        return np.arange(len(records)), records.ids
    by_id = isinstance(groups, str) and groups == "id"
    labels = records.ids.to_series() if by_id else as_levels(by_record(groups, records, "groups"))
    check_present(labels, "groups")
    codes, names = pd.factorize(labels, sort=True)
    return codes, pd.Index(names, name="group", dtype=str)


class RegressionDensity:
    """`labels` name the units. Custom terms, and fixed effects that are not normal, are held."""

    def __init__(
        self,
        regression: Regression,
        model: pm.Model,
        y: Floats,
        groups: ByRecord | None,
        trait: Hashable,
    ) -> None:
        blueprint = regression.blueprint
        records = regression.records
        free = {variable.name for variable in model.free_RVs}
        assert isinstance(regression.likelihood, Normal)
        self._likelihood = likelihood = regression.likelihood
        self._has_fixed_weights = not likelihood.has_heavy_tails and records.groups is None
        self._model = model
        self._lock = threading.Lock()
        self._y = y.reshape(len(y), -1)
        seen = ~np.isnan(self._y)
        rows, traits = np.nonzero(seen)
        self._cells = Cells(rows, traits, records.all_weights[rows], seen)
        # Copies, so that the large matrices which they cache do not stay with the model.
        self._terms = [copy.copy(covariance) for covariance in blueprint.term_covariances]
        self._custom = [term.name for term in blueprint.terms if isinstance(term, CustomSampler)]
        self._fixed = regression.fixed
        self._free = free
        self._read_units(records, groups, trait)
        if likelihood.has_heavy_tails and self._units[-1].shape[1] > 1:
            raise ValueError(
                "Under student_t, LOO leaves out single records. For groups, use cross_validate."
            )

    def _read_units(self, records: Records, groups: ByRecord | None, trait: Hashable) -> None:
        codes, labels = _unit_of_each(records, groups)
        scored = np.flatnonzero(_scored(records, self._cells, trait))
        used, unit_of_cell, sizes = np.unique(
            codes[self._cells.records[scored]], return_inverse=True, return_counts=True
        )
        self.labels = labels[used]
        in_order = scored[np.lexsort([unit_of_cell, sizes[unit_of_cell]])]
        lengths, counts = np.unique(sizes, return_counts=True)
        parts = np.split(in_order, np.cumsum(lengths * counts)[:-1])
        self._units = [part.reshape(count, -1) for part, count in zip(parts, counts, strict=True)]
        self._unsort = np.argsort(np.argsort(sizes, kind="stable"))

    @property
    def _is_spectral(self) -> bool:
        """Whether every draw has the same kernel and weights, and no cell is missing."""
        match self._terms:
            case [CommonCovariance(is_normal=True)]:
                return bool(self._cells.seen.all()) and self._has_fixed_weights
        return False

    @cached_property
    def _spectrum(self) -> Spectrum:
        (term,) = self._terms
        assert isinstance(term, CommonCovariance)
        weights = self._cells.weights[:: term.n_traits]
        return Spectrum(term.incidence.spread(term.kernel_root), weights)

    def _rank(self, values: Parameters) -> int | None:
        """Return the number of effects to solve for, or None if the cells are fewer."""
        rank = sum(term.rank(values) for term in self._terms)
        return rank if 2 * rank < len(self._cells.records) else None

    def cost(self, values: Parameters) -> tuple[float, float]:
        """Return the cells of the largest matrix, and about how many operations a draw takes."""
        count = float(len(self._cells.records))
        rank = self._rank(values)
        in_units = sum(float(table.size) * table.shape[1] for table in self._units)
        if self._is_spectral:
            size = self._terms[0].n_traits
            rank = self._terms[0].rank(values) // size
            return max(count / size * rank, in_units), (40.0 * count + 2.0 * in_units) * rank
        width = count if rank is None else rank
        factorising = count**3 if rank is None else 3.0 * count * rank**2
        work = (
            factorising
            + (100.0 * count + 2.0 * in_units) * width
            + sum(term.work(values) for term in self._terms)
        )
        return max(count * width, in_units), work

    def _places(self, k: int) -> tuple[Indices, Floats | None]:
        """Return each cell's row in a term's covariance, and what multiplies it."""
        records, traits, *_ = self._cells
        term = self._terms[k]
        incidence = term.incidence
        slopes = None if incidence.slopes is None else incidence.slopes[records]
        return incidence.all_rows[records] * term.n_traits + traits, slopes

    def _precision(self, values: Parameters, response: Response) -> Precision:
        cells = self._cells
        if response.weights is not None:
            cells = cells._replace(weights=response.weights[cells.records])
        noise = response.noise
        if self._is_spectral:
            between = np.atleast_2d(values[str(self._terms[0].scale)])
            basis = small_matrices.canonical(np.linalg.cholesky(between), np.linalg.cholesky(noise))
            return Spectral(self._spectrum, basis.forward, basis.variances)
        places = [self._places(k) for k in range(len(self._terms))]
        if self._rank(values) is not None:
            roots = [
                by_row(slopes, term.root(values)[rows])
                for term, (rows, slopes) in zip(self._terms, places, strict=True)
            ]
            base = Noise(cells, noise)
            return (
                WithEffects(base, np.hstack(roots))
                if sum(root.shape[1] for root in roots)
                else base
            )
        total: Any = 0.0
        for term, (rows, slopes) in zip(self._terms, places, strict=True):
            covariance = term.in_draw(values)
            covariance = (
                covariance
                if np.array_equal(rows, np.arange(len(covariance)))
                else covariance[np.ix_(rows, rows)]
            )
            total += covariance if slopes is None else covariance * np.outer(slopes, slopes)
        numbers = np.cumsum(cells.seen).reshape(cells.seen.shape) - 1
        record, a, b = np.nonzero(cells.seen[:, :, None] & cells.seen[:, None])
        total[numbers[record, a], numbers[record, b]] += (
            noise[a, b] / cells.weights[numbers[record, a]]
        )
        return Dense(total)

    @cached_property
    def _predictor_function(self) -> tuple[Callable[..., Floats], list[str]]:
        free = {variable.name for variable in self._model.free_RVs}
        found = as_function(self._model, self._likelihood.predictor_in(self._model), free)
        assert found is not None
        return found

    def _predictor(self, values: Parameters) -> Floats:
        """Return it in one draw. Only a likelihood that draws its latent variables asks for it."""
        with self._lock:  # A PyTensor function keeps its inputs in itself.
            function, names = self._predictor_function
            predictor = np.array(function(*(values[name] for name in names)))
        shape = self._likelihood.context.records.values.shape
        return np.broadcast_to(predictor, shape).reshape(self._y.shape)

    def _deviations(self, values: Parameters, response: Response) -> tuple[Precision, Floats]:
        """Return the precision of the response's cells, and how far each is from its mean."""
        records, traits, *_ = self._cells
        precision = self._precision(values, response)
        shape = self._y.shape
        deviations = (
            response.values
            - values["intercept"]
            - sum(values[name].reshape(shape) for name in self._custom)
        )
        for fixed in self._fixed:
            given = fixed.prior
            prior = given if fixed.name in self._free and isinstance(given, NormalPrior) else None
            matrix = fixed.matrix
            deviations -= (matrix @ (prior.mean if prior else values[fixed.name])).reshape(shape)
            if prior:
                columns = matrix[records, :, None] * np.eye(shape[1])[traits, None]
                precision = WithEffects(
                    precision, columns.reshape(len(records), -1), np.ravel(prior.precision)
                )
        return precision, deviations[records, traits]

    def _leave_out_latent(
        self, response: Response, precision: Precision, deviations: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Do as `leave_out`, where the records have bounds or heavy tails."""
        found = []
        shifts = np.full(len(deviations), np.nan)
        normals = left_out_normals(precision, deviations, self._units)
        for table, (gaps, covariances) in zip(self._units, normals, strict=True):
            cells = self._cells.records[table], self._cells.traits[table]
            if response.bounds is not None:
                factors = np.linalg.cholesky(covariances)
                actual = response.values[cells]
                lower, upper = (side[cells] for side in response.bounds)
                found.append(
                    log_box_probabilities(actual + gaps, factors, lower, upper, actual, rng)
                )
                errors = (factors @ rng.standard_normal((*table.shape, 1)))[..., 0]
            else:
                assert response.tails is not None
                assert response.weights is not None
                df, noises = response.tails[0], response.tails[1][cells[0]]
                own = response.noise / response.weights[cells[0]]
                variances = (covariances[..., 0] - own).clip(0.0)  # Those of the predictor.
                found.append(log_student_densities(gaps, variances, noises, df)[:, 0])
                errors = np.sqrt(noises) * rng.standard_t(df, table.shape)
                errors += rng.normal(0.0, np.sqrt(variances))
            shifts[table] = gaps + errors
        return np.concatenate(found), shifts

    def __call__(
        self, values: Parameters, rng: np.random.Generator, predicts: bool = False
    ) -> tuple[Floats, Floats]:
        """Return the log density of each unit given the others, and perhaps a draw of y from it."""
        records, traits, *_ = self._cells
        response = self._likelihood.response_in(self._y, values, self._predictor, rng)
        precision, deviations = self._deviations(values, response)
        if response.bounds is None and response.tails is None:
            normals = rng.standard_normal(len(records)) if predicts else None
            densities, shifts = leave_out(precision, deviations, self._units, normals)
        else:
            densities, shifts = self._leave_out_latent(response, precision, deviations, rng)
        if not predicts:
            return densities[self._unsort], np.empty(0)
        predicted = response.values.copy()
        predicted[records, traits] += shifts
        return densities[self._unsort], self._likelihood.observe(predicted, values)
