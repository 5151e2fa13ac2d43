"""Genetic values of any individuals, and expected records."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayesalpha.analysis.draws import all_draws, interval_ends, labelled, summarised, traits_of
from bayesalpha.analysis.places import places_of
from bayesalpha.analysis.predictors import Predictors
from bayesalpha.analysis.term_predictors import Predictor
from bayesalpha.analysis.varying import TermValues, VaryingValues, at_places
from bayesalpha.data.joins import ByRecord
from bayesalpha.data.messages import check_choice
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.pymc_internals.versions import Fit, group
from bayesalpha.sampling.kept import moments_of, posterior_of
from bayesalpha.terms.core.stored import axis_in, likelihood_in, stored_descriptions

LIABILITIES = "liabilities"  # The attribute of a table of predictions that names its scored traits.


class PredictedBatch(NamedTuple):
    """Draws for a `batch` of candidates, as candidates by draws by traits.

    `unseen` is the variance that effects new to the fit would add, and `prior` the variance without
    the records. `genetic` is the mean of the genetic terms alone.
    """

    batch: Indices
    draws: Floats
    unseen: Floats
    prior: Floats
    genetic: Floats

    def summary(self, prob: float) -> dict[str, Floats]:
        """Return the mean, the sd and an interval, with the unseen effects."""
        columns = summarised(self.draws, prob)
        if self.unseen.any():
            noise = np.random.default_rng(0).standard_normal((self.draws.shape[1], 1))
            wider = summarised(self.draws + np.sqrt(self.unseen)[:, None] * noise, prob)
            columns = wider | {
                "mean": columns["mean"],
                "sd": np.sqrt(columns["sd"] ** 2 + self.unseen),
            }
        return columns


class Prediction:
    """A fit, joined to some candidates. The `options` are those of `Predictors`."""

    def __init__(
        self,
        idata: Fit,
        genotypes: Any,
        data: pd.DataFrame | None = None,
        families: ByRecord | None = None,
        environments: Any = None,
        times: Any = None,
        **options: Any,
    ) -> None:
        posterior = posterior_of(idata)
        constants = group(idata, "constant_data")
        self.predictors = Predictors(
            stored_descriptions(constants), constants, genotypes, data, families, **options
        )
        self.places = places_of(axis_in(constants), self.predictors.data, environments, times)
        self._constants = constants
        self._varying: dict[str, VaryingValues] = {}
        self.draws = all_draws(idata)
        self.traits = traits_of(idata)
        self._shape = posterior.sizes["chain"] * posterior.sizes["draw"], max(1, len(self.traits))
        self._shifts = {  # From the mean of thinned draws to that of all.
            name: exact.values[0].reshape(-1, self._shape[1]) - self.effects(name).mean(axis=0)
            for name, exact in (moments_of(idata) or {}).items()
            if name in [term.effects for term in self.predictors.terms]
        }
        both = {**constants, **posterior}
        self._covariances = [
            name for name in both if len(self.traits) and "other_trait" in both[name].dims
        ]
        self._unit = 1.0  # What multiplies the variances of a single trait.

    def combine(self, weights: Floats) -> None:
        """Replace the `outputs` by one index, with these weights."""
        if self.places is not None:
            self.places = self.places.combined(weights)
            return
        for term in self.predictors.terms:
            self.draws[term.effects] = self.effects(term.effects) @ weights
        self._shifts = {name: shift @ weights[:, None] for name, shift in self._shifts.items()}
        for name in self._covariances:
            self.draws[name] = self.draws[name] @ weights @ weights
        self.traits = self.traits[:0]
        self._shape = (self._shape[0], 1)
        self._unit = 1.0 if self._covariances else weights[0] ** 2

    def effects(self, name: str) -> Floats:
        """Return a variable as draws by effects by traits."""
        return self.draws[name].reshape(len(self.draws[name]), -1, self._shape[1])

    def times(self, matrix: Any, name: str, columns: slice) -> Floats:
        """Return a matrix times some of a variable's effects, as rows by draws by traits."""
        effects = self.effects(name)[:, columns]
        if sparse.issparse(matrix):  # The product would copy all the effects.
            used = np.unique(matrix.nonzero()[1])
            matrix, effects = matrix[:, used], effects[:, used]
        return np.stack([matrix @ trait for trait in effects.T], axis=2)

    @property
    def outputs(self) -> pd.Index:
        """What each candidate has a value for: traits, environments or times. It may be empty."""
        return self.traits if self.places is None else self.places.labels

    def centre(self) -> None:
        """Measure the values that vary along an axis from the mean of the fit's individuals."""
        for term in self.predictors.terms:
            if term.description["kind"] == "varying":
                effects = self.draws[term.effects]
                self.draws[term.effects] = effects - effects.mean(axis=1, keepdims=True)
                if term.effects in self._shifts:
                    shift = self._shifts[term.effects].reshape(effects.shape[1:])
                    self._shifts[term.effects] = shift - shift.mean(axis=0)

    def _term_values(self, term: Predictor, batch: Indices) -> TermValues:
        if term.description["kind"] == "varying":
            assert self.places is not None
            if term.name not in self._varying:
                shift = self._shifts.get(term.effects)
                self._varying[term.name] = VaryingValues(term, self._constants, self.draws, shift)
            return self._varying[term.name](batch, self.places)
        values = np.zeros((len(batch), *self._shape))
        squares = np.zeros(len(batch))
        for rows, columns, matrix in term.pieces(batch):
            squares[rows] += (matrix**2).sum(axis=1)
            values[rows] += self.times(matrix, term.effects, columns)
            if term.effects in self._shifts:
                values[rows] += (matrix @ self._shifts[term.effects][columns])[:, None]
        unseen = term.unseen_variances(batch, self.draws)
        found = TermValues(values, unseen, term.prior_variances(batch, squares, self.draws))
        return (
            found if self.places is None else at_places(found, term.description, batch, self.places)
        )

    def values(self, weights: Mapping[str, float] | None = None) -> Iterator[PredictedBatch]:
        """Yield the sum of the terms, or of those that have `weights`."""
        fixed = self.predictors.fixed
        count, size = self._shape
        width = size
        if self.places is not None:
            size = self.places.n_values
            width = max(size, self.places.n_columns)
        for batch in self.predictors.batches(count * width):
            values = np.zeros((len(batch), count, size))
            unseen, prior, genetic = np.zeros((3, len(batch), size))
            for term in self.predictors.terms:
                if weight := 1.0 if weights is None else weights.get(term.name, 0.0):
                    added = self._term_values(term, batch)
                    values += weight * added.draws
                    genetic += term.is_genetic * weight * added.draws.mean(axis=1)
                    unseen += weight**2 * added.unseen
                    prior += weight**2 * added.prior
            if fixed is not None:
                values += self.times(fixed[batch, :1], "intercept", slice(None))
                if fixed.shape[1] > 1:
                    values += self.times(fixed[batch, 1:], "fixed_effects", slice(None))
            yield PredictedBatch(batch, values, self._unit * unseen, self._unit * prior, genetic)

    def table(self, parts: list[dict[str, Floats]]) -> pd.DataFrame:
        """Return the columns of all batches as one table."""
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return labelled(columns, self.predictors.ids, self.outputs)


def reliability(errors: Floats, prior: Floats) -> Floats:
    """Return the share of the prior variance that the records remove, and at least zero."""
    return (1.0 - np.divide(errors, prior, out=np.ones_like(prior), where=prior > 0.0)).clip(0.0)


def predict(
    idata: Fit,
    genotypes: Any = None,
    *,
    data: pd.DataFrame | None = None,
    families: ByRecord | None = None,
    fill_absent: bool = False,
    prob: float = 0.95,
    term: str | None = None,
    environments: Any = None,
    times: Any = None,
    pedigree: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Predict genetic values: the sum of the markers, kernels, pedigree and family effects.

    The markers' part is a deviation from the mean of the training individuals. For a scored trait
    the values are on the scale of the liability: see also `predict_probabilities`.

    Parameters
    ----------
    idata : fit
    genotypes : Genotypes, DataFrame, DataArray or array
        New individuals or old. Markers are matched by name and allele, and extra ones are ignored.
        An array must have the columns that the fit was given. A missing call takes the training
        mean. Several marker sets share one table, or have a dict of tables by the names of their
        terms. A fit without markers takes IDs, and by default all in its kernel or pedigree.
        So do `multi_environment` and `random_regression`, for the individuals with records. A
        single-step fit takes genotypes or IDs, and by default gives everyone in its pedigree.
    data : DataFrame, optional
        Covariates, indexed by ID. With them, each row's expected record is predicted instead: the
        intercept and the fixed and random effects are added. For a scored trait that is the
        mean of the liability, and under your own likelihood it is the linear predictor.
    families : Series or array, optional
        By default, those that the fit was given.
    fill_absent : bool, default False
        Give a marker that the genotypes lack its training mean, instead of refusing them.
    prob : float, default 0.95
        The probability of the central interval from `lower` to `upper`.
    term : str, optional
        Predict only this genetic term, such as "marker" or "dominance". A term with `on=` then
        gives the values of its own individuals, such as the parents of hybrids. "maternal" gives
        the maternal effects of a `Pedigree` that has them, in place of the direct ones.
    environments : list or DataFrame, optional
        For `multi_environment`: by default those with records. A new one is predicted from the
        covariates that the fit was given for it, or from a table of them here. Without covariates
        it counts as a typical environment of the fit.
    times : sequence, optional
        For `random_regression`: by default 51 even steps over the span of the data.
    pedigree : DataFrame, optional
        For a fit with a pedigree: the parents of new individuals. Everyone in it is predicted,
        after any that have genotypes here. Those without are predicted from their parents.

    Returns
    -------
    DataFrame
        Indexed by ID, and also by any trait, environment or time: `mean`, `sd`, `lower`, `upper`
        and, for genetic values, `reliability`. That is 1 - sd^2 / (G_ii genetic_variance), and at
        least zero. G_ii is the individual's genomic relationship with itself, which averages one
        in the training set. Without genotypes it is 1 + F, where F is the inbreeding.

    Notes
    -----
    A family, a level of a random effect, or an ID that the pedigree lacks has its prior: it adds
    nothing to the mean, and widens the interval. A new level of a fixed effect is an error, and so
    is an ID that a kernel lacks.

    Examples
    --------
    >>> ba.predict(idata, candidates).nlargest(10, "mean")  # doctest: +SKIP
    >>> ba.predict(multitrait_idata, candidates)["mean"].unstack()  # doctest: +SKIP
    """
    interval_ends(prob)
    if term is not None:
        terms = stored_descriptions(group(idata, "constant_data"))
        names = [one["name"] for one in terms if one["role"] == "genetic"]
        check_choice("term", term, names + ["maternal" for one in terms if "maternal" in one])
        if data is not None:
            raise TypeError("term predicts genetic values, so it cannot be used with data.")
    options = {"only": term, "fill_absent": fill_absent, "pedigree": pedigree}
    prediction = Prediction(idata, genotypes, data, families, environments, times, **options)
    parts = []
    for values in prediction.values():
        parts.append(columns := values.summary(prob))
        if data is None:
            columns["reliability"] = reliability(columns["sd"] ** 2, values.prior)
    table = prediction.table(parts)
    if scores := likelihood_in(group(idata, "constant_data")).get("scores"):
        traits = list(prediction.traits) or ["y"]
        table.attrs[LIABILITIES] = [traits[score["trait"]] for score in scores]
    return table
