"""Kernels: matrices of the covariance between individuals."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesalpha.data.genotypes import Labelled
from bayesalpha.data.labels import as_unique_labels, is_row_numbers, name_some
from bayesalpha.kernels._jit import Floats

MAX_INDIVIDUALS = 10_000  # The decomposition takes cubic time.
_ROUNDING = 1e-5  # How negative an eigenvalue can be, against the largest, from rounding alone.
_RANK_TOLERANCE = 1e-9


def is_relationship_matrix(given: Any) -> bool:
    """Say whether a table is square, with the same IDs both ways or with symmetric values."""
    if not isinstance(given, pd.DataFrame | xr.DataArray | np.ndarray):
        return False
    if given.ndim != 2 or given.shape[0] != given.shape[1]:
        return False
    table = given.to_pandas() if isinstance(given, xr.DataArray) else pd.DataFrame(given)
    if not is_row_numbers(table.index):
        return set(map(str, table.index)) == set(map(str, table.columns))
    return bool(np.allclose(table, table.T, equal_nan=True))


class RelationshipMatrix(Labelled):
    """A checked kernel K, as its `diagonal` and a `root` B with BB' = K."""

    def __init__(self, given: Any, what: str) -> None:
        shape = np.shape(given)
        if len(shape) != 2 or shape[0] != shape[1]:
            raise ValueError(f"{what} must be a square matrix, but its shape is {shape}.")
        if shape[0] > MAX_INDIVIDUALS:
            raise ValueError(
                f"{what} has {shape[0]:,} individuals, and the limit is {MAX_INDIVIDUALS:,}. Use "
                "the markers or the pedigree themselves."
            )
        if isinstance(given, xr.DataArray):
            given = given.to_pandas() if given.dims[0] in given.indexes else given.values
        self._set_labels(shape, given.index if isinstance(given, pd.DataFrame) else None, None)
        if isinstance(given, pd.DataFrame):
            places = as_unique_labels(given.columns, f"{what}: IDs", "id").get_indexer(self.ids)
            if (places < 0).any():
                raise ValueError(f"{what} has no column for {name_some(self.ids[places < 0])}.")
            given = given.iloc[:, places]
        values = pd.DataFrame(given).apply(pd.to_numeric, errors="coerce").to_numpy(float)
        self.diagonal, self.root = values.diagonal().copy(), self._root(values, what)

    def _root(self, values: Floats, what: str) -> Floats:
        for problem, wrong in (
            ("a finite number", lambda: ~np.isfinite(values)),
            ("symmetric", lambda: abs(values - values.T) > _ROUNDING * abs(values).max()),
        ):
            for row, column in np.argwhere(wrong())[:1]:
                raise ValueError(
                    f"{what} is not {problem} at {self.ids[row]!r} and {self.ids[column]!r}."
                )
        sizes, vectors = np.linalg.eigh(0.5 * (values + values.T))
        if sizes[0] < -_ROUNDING * sizes[-1] or not sizes[-1] > 0.0:
            culprits = self.ids[np.argsort(-np.abs(vectors[:, 0]))[:3]]
            raise ValueError(
                f"{what} is not positive semi-definite: its eigenvalues run from {sizes[0]:.3g} to "
                f"{sizes[-1]:.3g}. The least rests mostly on {name_some(culprits)}. If it was "
                "rounded when saved, add a little to its diagonal."
            )
        kept = np.flatnonzero(sizes > _RANK_TOLERANCE * sizes[-1])[::-1]
        return vectors[:, kept] * np.sqrt(sizes[kept])
