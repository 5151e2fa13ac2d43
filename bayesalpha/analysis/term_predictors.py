"""What each term of a fit gives the candidates: a matrix that multiplies its effects.

An effect that the fit has not seen, of a new level or family, has its prior: it adds nothing to the
mean, and adds its variance.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from bayesalpha.analysis.candidates import Candidates
from bayesalpha.data.coding import centred, mean_dosages
from bayesalpha.data.fields import plot_labels
from bayesalpha.data.joins import as_levels, check_present
from bayesalpha.data.labels import find_ids, logger, name_some
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.terms.core.covariance import EVERY, Piece
from bayesalpha.terms.hierarchy.families import FAMILY_MEANS
from bayesalpha.terms.hierarchy.structure_covariance import stored_form

DrawsByName = Mapping[str, Floats]  # Of the parameters, with a leading axis of draws.

CELLS_AT_ONCE = 1 << 24
_MARKERS_AT_ONCE = 8192  # A multiple of the size of a covariance's pieces.
_DRAWS_FOR_A_NEW_FAMILY = 50


def mean_variances(draws: Floats) -> Floats:
    """Return each trait's mean variance, from draws of a variance or of a covariance."""
    return np.diagonal(np.atleast_2d(draws.mean(axis=0)))


class Predictor(ABC):
    """One term. A `batch` holds the numbers of some candidates."""

    rows: Indices  # Each candidate's row in its genotypes, or among the levels of the fit.
    width = 1  # The columns that it holds for each candidate.
    takes_any_batch = False  # Whether it can hold fewer columns for more candidates.

    def __init__(self, term: dict[str, Any], constants: xr.Dataset, candidates: Candidates) -> None:
        self.name = term["name"]
        self.effects = term["effects"]
        self.description = term
        self.is_genetic = term["role"] == "genetic"
        self._read(constants, candidates)

    @abstractmethod
    def _read(self, constants: xr.Dataset, candidates: Candidates) -> None:
        """Join the candidates to the term."""

    @abstractmethod
    def pieces(self, batch: Indices) -> Iterable[Piece]:
        """Return the matrix, with rows counted within the batch."""

    @abstractmethod
    def prior_variances(self, batch: Indices, squares: Floats, draws: DrawsByName) -> Floats:
        """Return how much each candidate's value would vary without the records, by trait.

        `squares` has the sum of squares of each one's row of the matrix.
        """

    def unseen_variances(self, batch: Indices, draws: DrawsByName) -> Any:
        """Return the variance that comes from effects which the fit has not seen."""
        return 0.0


class LevelPredictor(Predictor):
    """A term that has a value for each level of a factor, or for each individual."""

    def _labels(
        self, candidates: Candidates, constants: xr.Dataset
    ) -> tuple[pd.Series, Floats | None]:
        term = self.description
        data = candidates.data
        if term["by"] == "family":
            return candidates.families, None
        if term["by"] in ("kernel", "pedigree"):
            positional = not term.get("has_ids", True)
            candidates.check_ids(
                f"the {term['by']}", constants[term["diagonal"]].size if positional else None
            )
            return candidates.keys(term).to_series(), None
        assert data is not None
        if term["by"] == "plot":
            return plot_labels(data, term["columns"]), None
        if term["by"] == "formula":
            return next(
                part[1:] for part in term["formula"].random(data) if part.name == term["column"]
            )
        if term["column"] not in data.columns:
            raise ValueError(f"data has no column {term['column']!r}, for that random effect.")
        check_present(levels := as_levels(data[term["column"]]), f"data: {term['column']!r}")
        return levels, None

    def _read(self, constants: xr.Dataset, candidates: Candidates) -> None:
        term = self.description
        labels, slopes = self._labels(candidates, constants)
        self._diagonal = constants[term["diagonal"]].to_series()
        self.rows = find_ids(self._diagonal.index, labels)
        self._slopes = np.ones(len(labels)) if slopes is None else slopes
        if len(new := labels[self.rows < 0].dropna().unique()):
            if term["by"] == "kernel":
                advice = " Pass their genotypes." * ("dim" in term)
                raise ValueError(
                    f"The kernel {self.name!r} of the fit lacks these IDs: {name_some(new)}."
                    + advice
                )
            message = "%s: %d are new to the fit, and have the prior of that effect: %s."
            logger.warning(message, self.name, len(new), name_some(new))

    def pieces(self, batch: Indices) -> Iterable[Piece]:
        places = self.rows[batch]
        shape = (len(batch), len(self._diagonal))
        seen = np.flatnonzero(places >= 0)
        matrix = sparse.csr_array((self._slopes[batch][seen], (seen, places[seen])), shape=shape)
        return [Piece(EVERY, slice(0, shape[1]), matrix)]

    def multiples(self, batch: Indices) -> Floats:
        """Return each candidate's prior variance, in units of the term's own."""
        return np.append(self._diagonal, 1.0)[self.rows[batch]] * self._slopes[batch] ** 2

    def prior_variances(self, batch: Indices, squares: Floats, draws: DrawsByName) -> Floats:
        return np.outer(self.multiples(batch), mean_variances(draws[self.description["variance"]]))

    def unseen_variances(self, batch: Indices, draws: DrawsByName) -> Any:
        return self.prior_variances(batch, np.empty(0), draws) * (self.rows[batch, None] < 0)


class MarkerPredictor(Predictor):
    """A term whose matrix comes from the genotypes."""

    def _read(self, constants: xr.Dataset, candidates: Candidates) -> None:
        self.coding = candidates.codings[self.description["dim"]]
        self.genotypes, self.rows = candidates.genotypes(self.description)
        self.count = len(self.coding.markers)
        # Effects that are correlated must be in one piece.
        self.takes_any_batch = "covariance" not in self.description
        self.width = min(self.count, _MARKERS_AT_ONCE) if self.takes_any_batch else self.count

    def _matrix(self, batch: Indices, markers: Any) -> Floats:
        return self._centred(self.rows[batch], markers)

    def _centred(self, rows: Indices, markers: Any) -> Floats:
        return centred(self.genotypes, rows, self.coding.reordered(markers))

    def among(self, batch: Indices, markers: Any) -> list[Piece]:
        """Return the matrix of some markers, which are given by a slice or by their numbers."""
        return [Piece(EVERY, markers, self._matrix(batch, markers))]

    def pieces(self, batch: Indices) -> Iterator[Piece]:
        width = self.width
        if self.takes_any_batch:
            width = min(width, max(1, CELLS_AT_ONCE // len(batch)))
        for start in range(0, self.count, width):
            yield from self.among(batch, slice(start, min(start + width, self.count)))

    def prior_variances(self, batch: Indices, squares: Floats, draws: DrawsByName) -> Floats:
        """Return the term's genetic variance, times each one's relationship with itself."""
        genetic = draws[self.description["genetic_variance"]]
        return np.outer(squares / self.description["total_variance"], mean_variances(genetic))


class ByFamily(MarkerPredictor):
    """A term of `hierarchical` or `lande_thompson`. A new family is centred at its candidates."""

    def _read(self, constants: xr.Dataset, candidates: Candidates) -> None:
        super()._read(constants, candidates)
        term = self.description
        labels = constants["family_diagonal"].to_series().index
        self._families = labels.get_indexer(candidates.families)
        if term["kind"] == "deviations":
            return
        named = pd.factorize(candidates.families)[0]
        self._groups = np.where(named < 0, -1 - self.rows, named)
        self._means = {}
        for group, members in pd.Series(self._groups).groupby(self._groups).indices.items():
            if (family := self._families[members[0]]) >= 0:
                self._means[group] = constants[FAMILY_MEANS].values[family]
            else:
                self._means[group] = mean_dosages(
                    self.genotypes, np.unique(self.rows[members]), self.coding
                )

    def _matrix(self, batch: Indices, markers: Any) -> Floats:
        if self.description["kind"] == "deviations":
            return super()._matrix(batch, markers)
        coding = self.coding.reordered(markers)
        matrix = np.empty((len(batch), len(coding.means)))
        for group in np.unique(groups := self._groups[batch]):
            members = groups == group
            means = self._means[group][markers]
            if self.description["kind"] == "between":
                matrix[members] = (means - coding.means) / coding.divisors
            else:
                matrix[members] = centred(
                    self.genotypes, self.rows[batch[members]], replace(coding, means=means)
                )
        return matrix


class EachFamily(ByFamily):
    """A term in which each family has effects of its own."""

    def among(self, batch: Indices, markers: Any) -> list[Piece]:
        families = self._families[batch]
        pieces = []
        for f in np.unique(families[families >= 0]).tolist():
            members = np.flatnonzero(families == f)
            first = f * self.count
            columns = (
                slice(first + markers.start, first + markers.stop)
                if isinstance(markers, slice)
                else first + markers
            )
            pieces.append(Piece(members, columns, self._matrix(batch[members], markers)))
        return pieces

    def prior_variances(self, batch: Indices, squares: Floats, draws: DrawsByName) -> Floats:
        return super().prior_variances(batch, squares, draws) + self.unseen_variances(batch, draws)

    def unseen_variances(self, batch: Indices, draws: DrawsByName) -> Any:
        variances = np.zeros((len(batch), 1))
        new = self._families[batch] < 0
        if new.any():
            covariance = stored_form(self.description["covariance"], self.description["variance"])
            matrix = self._matrix(batch[new], EVERY).T
            parameters = {name: draws[name] for name in covariance.names}
            count = min(max(map(len, parameters.values())), _DRAWS_FOR_A_NEW_FAMILY)
            for k in range(count):
                values = {
                    name: value[k * len(value) // count] for name, value in parameters.items()
                }
                variances[new, 0] += (matrix * covariance.times(values, matrix)).sum(axis=0) / count
        return variances
