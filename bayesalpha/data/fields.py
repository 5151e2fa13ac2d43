"""The plots of field trials, on grids of rows and columns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesalpha.data.joins import as_levels, check_present
from bayesalpha.data.labels import name_some
from bayesalpha.data.messages import warn
from bayesalpha.kernels.jit import Indices

_MOST_BAND_CELLS = 50_000_000
_MOST_PLOTS_TO_A_RECORD = 20


class Grids(NamedTuple):
    """Every plot of each field's rectangle, in an order that keeps neighbours close.

    `places` has each plot's field, row and column, and `plots` each record's plot.
    """

    labels: pd.Index
    places: Indices
    plots: Indices


def _positions(column: pd.Series) -> Indices:
    check_present(column, f"data: {column.name!r}")
    numbers = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
    for row in np.flatnonzero(~(np.abs(numbers) < 1e9) | (numbers != np.rint(numbers)))[:1]:
        raise ValueError(
            f"data: {column.name!r} must count the plots in whole numbers, but ID "
            f"{column.index[row]!r} has {str(column.iloc[row])!r}."
        )
    return numbers.astype(np.int64)


def _read(data: pd.DataFrame, columns: Sequence[str | None]) -> tuple[pd.Series, Indices]:
    """Return each row's field, and its row and column there."""
    if absent := [name for name in columns if name is not None and name not in data.columns]:
        raise ValueError(f"data has no column {name_some(absent)}, for the spatial term.")
    row, column, within = columns
    fields = pd.Series("", data.index) if within is None else as_levels(data[within])
    check_present(fields, f"data: {within!r}")
    return fields, np.column_stack([_positions(data[row]), _positions(data[column])])


def _label(field: str, row: int, column: int) -> str:
    return f"{field}, " * bool(field) + f"row {row}, column {column}"


def plot_labels(data: pd.DataFrame, columns: Sequence[str | None]) -> pd.Series:
    """Return the plot of each row, given the names of the row, the column and any field."""
    fields, positions = _read(data, columns)
    return pd.Series(list(map(_label, fields, *positions.T)), data.index)


def lay_out(data: pd.DataFrame, columns: Sequence[str | None]) -> Grids:
    """Return the grids that hold the records."""
    fields, positions = _read(data, columns)
    codes, names = pd.factorize(fields, sort=True)
    grids = []
    band = 0
    for number, name in enumerate(names):
        own = positions[codes == number]
        first = own.min(axis=0)
        shape = own.max(axis=0) - first + 1
        band += int(shape.prod()) * int(shape.min())
        if shape.prod() > _MOST_PLOTS_TO_A_RECORD * len(own) or band > _MOST_BAND_CELLS:
            raise ValueError(
                f"The field{f' {name!r}' * bool(name)} would have {shape[0]:,} rows and "
                f"{shape[1]:,} columns, for {len(own):,} records. That is too large. Number the "
                "plots 1, 2, 3, ..., and name the column of the fields in within=."
            )
        grid = np.indices(shape).reshape(2, -1, order="C" if shape[0] >= shape[1] else "F").T
        grids.append(np.column_stack([np.full(len(grid), number), grid + first]))
    places = np.concatenate(grids)
    if len(places) == len(names):
        raise ValueError("The spatial term needs more than one plot in a field.")
    labels = pd.Index(list(map(_label, names[places[:, 0]], *places.T[1:])), dtype=str)
    plots = labels.get_indexer(plot_labels(data, columns))
    is_shared = pd.Series(data.index).groupby(plots).nunique() > 1
    if columns[2] is None and is_shared.any():
        warn(
            f"These plots have several IDs: {name_some(labels[is_shared.index[is_shared]])}. If "
            "they are in different fields, name the column of the fields in within=."
        )
    return Grids(labels, places, plots)
