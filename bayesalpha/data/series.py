"""Records over time, from wide or long tables."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.data.labels import name_some
from bayesalpha.data.records import Records, as_records
from bayesalpha.kernels.jit import Floats

_NUMBER = re.compile(r"(?:(?<![\w.])-)?\d+(?:\.\d+)?")


def _times_in_names(names: pd.Index) -> Floats:
    found = [_NUMBER.findall(name) for name in names]
    if unclear := [name for name, numbers in zip(names, found, strict=True) if len(numbers) != 1]:
        raise ValueError(
            f"times is needed: y's columns {name_some(unclear)} do not each hold one number."
        )
    return np.array([float(numbers[0]) for numbers in found])


def _check_order(times: Any, y: Any) -> None:
    """Refuse labelled times whose labels are not y's, in y's order."""
    if not (
        isinstance(times, pd.Series | pd.DataFrame) and isinstance(y, pd.Series | pd.DataFrame)
    ):
        return
    expected = y.columns if times.ndim < y.ndim else y.index
    if not times.index.equals(expected):
        raise ValueError("times must have the labels of y, in the same order.")


def as_series(y: Any, times: Any, named: bool) -> tuple[Records, Any]:
    """Return one record for each observed value, and its time, or if `named` its trait's name."""
    if isinstance(times, str):
        if not isinstance(y, pd.DataFrame) or times not in y.columns or y.shape[1] != 2:
            raise ValueError(
                f"With times={times!r}, y must have just that column and one of values."
            )
        y, times = y.drop(columns=times).iloc[:, 0], y[times]
    elif isinstance(y, pd.DataFrame) and y.shape[1] == 1 and np.shape(times) == (len(y),):
        y = y.iloc[:, 0]
    _check_order(times, y)
    wide = as_records(y, several=True)
    shape = (wide.n_given, len(wide.traits))
    is_long = np.ndim(y) == 1
    if times is None:
        times = wide.traits if named else [0.0] if shape[1] == 1 else _times_in_names(wide.traits)
    elif is_long and np.ndim(times) == 1:
        times = np.asarray(times)[:, None]
    if np.shape(times) not in (shape, shape[1:]):
        raise ValueError(
            f"times must have one value for each column of y, or for each of its cells: y's shape "
            f"is {np.shape(y)}, and that of times is {np.shape(times)}."
        )
    rows, columns = np.nonzero(~np.isnan(wide.values))
    when = np.broadcast_to(np.asarray(times), shape)[wide.positions[rows], columns]
    if not named:
        when = (
            pd.to_numeric(when, errors="coerce")
            if when.dtype.kind not in "mM"
            else np.full(len(when), np.nan)
        )
    if (wrong := np.flatnonzero(pd.isna(when) if named else ~np.isfinite(when))).size:
        raise ValueError(
            f"times: a record of ID {wide.ids[rows[wrong[0]]]!r} has no time, or one that is not a "
            "finite number."
        )
    long = replace(
        wide,
        ids=wide.ids[rows],
        traits=wide.traits[:0],
        values=wide.values[rows, columns],
        positions=wide.positions[rows],
    )
    return long, when if named else when.astype(float)
