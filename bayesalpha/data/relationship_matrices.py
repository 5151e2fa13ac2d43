"""Kernels: matrices of the covariance between individuals."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesalpha.data.calls import take
from bayesalpha.data.genotypes import Genotypes, Labelled
from bayesalpha.data.labels import as_id, as_unique_ids, is_row_numbers, logger, name_some, quoted
from bayesalpha.kernels.jit import Floats, Indices

MAX_INDIVIDUALS = 10_000  # The decomposition takes cubic time.
_ROUNDING = 1e-5  # How negative an eigenvalue can be, against the largest, from rounding alone.
RANK_TOLERANCE = 1e-9
_FEWEST, _MOST_CHECKED = 5, 200  # Individuals, in telling relationships from dosages.


def _is_symmetric(values: Any) -> bool:
    """Say whether a matrix equals its transpose wherever both have a number."""
    gaps = np.abs(values - values.T)
    sizes = np.abs(np.nan_to_num(values))
    return bool(sizes.any()) and not (gaps > _ROUNDING * sizes.max()).any()


def _as_in_r(label: str) -> str:
    """Return the name that R's `read.table` gives a column with this heading."""
    name = re.sub(r"[^\w.]", ".", label)
    return name if re.match(r"[^\W\d_]|\.(?!\d)", label) else f"X{name}"


def _places(ids: pd.Index, columns: pd.Index) -> Indices:
    """Return each ID's column, by its own name or by R's form of it, or else -1."""
    places = columns.get_indexer(ids)
    renamed = columns.get_indexer([_as_in_r(label) for label in ids])
    is_better = (renamed >= 0).sum() > (places >= 0).sum() and ids.map(_as_in_r).is_unique
    return renamed if is_better else places


def is_relationship_matrix(given: Any) -> bool:
    """Say whether a table is square, with the same IDs both ways or with symmetric values."""
    if not isinstance(given, pd.DataFrame | xr.DataArray | np.ndarray):
        return False
    if given.ndim != 2 or given.shape[0] != given.shape[1]:
        return False
    table = given.to_pandas() if isinstance(given, xr.DataArray) else pd.DataFrame(given)
    ids, columns = (pd.Index(map(as_id, labels)) for labels in table.axes)
    is_labelled = not is_row_numbers(table.index) and columns.is_unique
    if is_labelled and (_places(ids, columns) >= 0).all():
        return True
    return _is_symmetric(_as_numbers(table))


def _as_numbers(table: Any) -> Floats:
    return pd.DataFrame(table).apply(pd.to_numeric, errors="coerce").to_numpy(float)


def _could_be_relationships(square: Any) -> bool:
    """Say whether a matrix is symmetric, once its rows are in some order or its half is filled."""
    if len(square) < _FEWEST or not (np.abs(square - np.rint(square)) > 0.0).any():
        return False
    if _is_symmetric(square):
        return True
    squares = np.nan_to_num(square) ** 2
    by_row, by_column = (np.sort(squares.sum(axis=axis, dtype=float)) for axis in (0, 1))
    return np.allclose(by_row, by_column, rtol=_ROUNDING, atol=0.0)


def refuse_relationships(genotypes: Genotypes) -> None:
    """Refuse a relationship matrix, or some of its rows or columns, in the place of dosages."""
    calls = genotypes._calls
    n_ids, n_markers = genotypes.shape
    if calls.dtype == np.int8:
        return
    places = _places(genotypes.ids, genotypes.markers)
    rows = np.flatnonzero(places >= 0)[:_MOST_CHECKED]
    choices = [(places[rows], rows)] if len(rows) else []
    if 0 <= n_markers - n_ids <= 1 and n_ids <= MAX_INDIVIDUALS:  # The first may hold the IDs.
        choices.append((np.arange(n_markers)[-n_ids:], np.arange(n_ids)))
    if any(_could_be_relationships(take(calls, *choice)) for choice in choices):
        raise ValueError(
            "genotypes looks like a relationship matrix, not like dosages. Give it to gblup or "
            "terms.Kernel as a square DataFrame, with the IDs as its index and its columns."
        )


def column_of_each_id(table: pd.DataFrame, values: Floats, what: str) -> Indices:
    """Return each row's column. With labels of another kind, symmetry gives their order."""
    ids, columns = (as_unique_ids(labels, f"{what}: IDs") for labels in table.axes)
    places = _places(ids, columns)
    if (places >= 0).all():
        return places
    if (places >= 0).mean() > 0.5 or is_row_numbers(table.index) or not _is_symmetric(values):
        raise ValueError(f"{what} has no column for {name_some(ids[places < 0])}.")
    logger.warning(
        "The columns of %s (%s) are not labelled like its rows. It is symmetric, so they are "
        "taken to be in the order of the rows.",
        what,
        name_some(columns),
    )
    return np.arange(len(places))


def check_symmetric(values: Floats, ids: pd.Index, what: str) -> None:
    """Refuse a matrix that has a gap or is not symmetric, and say where."""
    for problem, wrong in (
        ("a finite number", lambda: ~np.isfinite(values)),
        ("symmetric", lambda: abs(values - values.T) > _ROUNDING * abs(values).max()),
    ):
        if (cells := wrong()).any():
            row, column = np.unravel_index(cells.argmax(), cells.shape)
            raise ValueError(
                f"{what} is not {problem} at {quoted(ids[row])} and {quoted(ids[column])}."
            )


def check_size(count: int, what: str, advice: str) -> None:
    """Refuse more individuals than a dense kernel can have."""
    if count > MAX_INDIVIDUALS:
        raise ValueError(
            f"{what} has {count:,} individuals, and the limit is {MAX_INDIVIDUALS:,}. {advice}"
        )


class RelationshipMatrix(Labelled):
    """A checked kernel K, as its `diagonal` and a `root` B with BB' = K."""

    def __init__(self, given: Any, what: str) -> None:
        shape = np.shape(given)
        if len(shape) != 2 or shape[0] != shape[1]:
            raise ValueError(f"{what} must be a square matrix, but its shape is {shape}.")
        check_size(shape[0], what, "Use the markers or the pedigree themselves.")
        if isinstance(given, xr.DataArray):
            given = given.to_pandas() if given.dims[0] in given.indexes else given.values
        self._set_labels(shape, given.index if isinstance(given, pd.DataFrame) else None, None)
        values = _as_numbers(given)
        if isinstance(given, pd.DataFrame):
            values = values[:, column_of_each_id(given, values, what)]
        self.diagonal = values.diagonal().copy()
        self.root = self._root(values, what)

    def _root(self, values: Floats, what: str) -> Floats:
        check_symmetric(values, self.ids, what)
        sizes, vectors = np.linalg.eigh(0.5 * (values + values.T))
        if sizes[0] < -_ROUNDING * sizes[-1] or not sizes[-1] > 0.0:
            culprits = self.ids[np.argsort(-np.abs(vectors[:, 0]))[:3]]
            raise ValueError(
                f"{what} is not positive semi-definite: its eigenvalues run from {sizes[0]:.3g} to "
                f"{sizes[-1]:.3g}. The least rests mostly on {name_some(culprits)}. If it was "
                "rounded when saved, add a little to its diagonal."
            )
        kept = np.flatnonzero(sizes > RANK_TOLERANCE * sizes[-1])[::-1]
        return vectors[:, kept] * np.sqrt(sizes[kept])
