"""What effects with correlated parts give the candidates."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from bayesalpha.analysis.candidates import Candidates
from bayesalpha.analysis.descent import Descent
from bayesalpha.analysis.relatives import descent_in
from bayesalpha.analysis.term_predictors import DrawsByName, LevelPredictor, Predictor
from bayesalpha.data.joins import as_covariates
from bayesalpha.data.lineages import mothers_in
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.step_methods.relatives.correlated import interleaved
from bayesalpha.terms.core.covariance import EVERY, Piece


def _piece(parts: list[sparse.csr_array]) -> Iterable[Piece]:
    matrix = interleaved(parts)
    return [Piece(EVERY, slice(0, matrix.shape[1]), matrix)]


class SlopesPredictor(LevelPredictor):
    """An intercept and slopes for each level."""

    def _read(self, constants: xr.Dataset, candidates: Candidates) -> None:
        super()._read(constants, candidates)
        assert candidates.data is not None
        slopes = as_covariates(candidates.data, self.description["slopes"])
        self._columns = np.column_stack([np.ones(len(slopes)), slopes])

    def pieces(self, batch: Indices) -> Iterable[Piece]:
        ((_, _, levels),) = super().pieces(batch)
        return _piece([sparse.diags_array(column) @ levels for column in self._columns[batch].T])

    def prior_variances(self, batch: Indices, squares: Floats, draws: DrawsByName) -> Floats:
        columns = self._columns[batch]
        covariance = draws[self.description["variance"]].mean(axis=0)
        return (columns @ covariance * columns).sum(axis=1, keepdims=True)


class MaternalPredictor(Predictor):
    """The direct or the maternal effect of each candidate, as its description says is `wanted`.

    For a "record" it is the candidate's direct effect plus the maternal effect of its dam.
    """

    def _read(self, constants: xr.Dataset, candidates: Candidates) -> None:
        term = self.description
        self._count = constants[term["diagonal"]].size
        nurses = self._nurses(candidates)
        own = descent_in(term, constants, candidates, None if nurses is None else nurses.dropna())
        self.rows = own.rows
        self._part = int(term["wanted"] == "maternal")
        ones = np.ones(len(self.rows))
        self._descents = [(own, ones * (k == self._part)) for k in range(2)]
        if term["wanted"] == "record":
            family = own.family
            dams = (
                family.parents[self.rows, 1] if nurses is None else family.ids.get_indexer(nurses)
            )
            self._descents[1] = Descent(family, dams.clip(0), own.known), 1.0 * (dams >= 0)

    def _nurses(self, candidates: Candidates) -> pd.Index | None:
        column = self.description["maternal"]
        if self.description["wanted"] != "record" or column is True:
            return None
        if candidates.data is None or column not in candidates.data.columns:
            raise ValueError(f"data has no column {column!r}, for the maternal effect.")
        return mothers_in(candidates.data[column])

    def _shares(self, batch: Indices) -> list[sparse.csr_array]:
        return [sparse.diags_array(on[batch]) @ one.shares(batch) for one, on in self._descents]

    def pieces(self, batch: Indices) -> Iterable[Piece]:
        return _piece([shares[:, : self._count] for shares in self._shares(batch)])

    def prior_variances(self, batch: Indices, squares: Floats, draws: DrawsByName) -> Floats:
        variance = draws[self.description["variance"]][:, self._part, self._part].mean()
        return variance * self._descents[0][0].diagonal(batch)[:, None]

    def unseen_variances(self, batch: Indices, draws: DrawsByName) -> Floats:
        covariance = draws[self.description["variance"]].mean(axis=0)
        mendelian = self._descents[0][0].mendelian
        shares = self._shares(batch)
        each = [between * (shares[a] * shares[b]) for (a, b), between in np.ndenumerate(covariance)]
        return np.sum([products @ mendelian for products in each], axis=0)[:, None]
