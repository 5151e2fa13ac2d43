"""How covariates, weights and families meet the records."""

from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesalpha.data.labels import as_ids, as_text, is_row_numbers, name_some
from bayesalpha.data.records import Records

# A value for each record or each ID, or the name of a column of `data` that has them.
ByRecord: TypeAlias = str | pd.Series | xr.DataArray | dict | ArrayLike


def _as_pandas(given: Any, records: Records, keyword: str) -> Any:
    """Return a Series or DataFrame. An array gets the IDs of y."""
    if isinstance(given, str):
        if records.data is None or given not in records.data.columns:
            has = "no data=" if records.data is None else name_some(records.data.columns)
            raise ValueError(f"{keyword}: {given!r} is not a column of data. There is {has}.")
        return records.data[given]
    if isinstance(given, dict):
        return pd.Series(given)
    if isinstance(given, xr.DataArray) and given.ndim == 1 and given.dims[0] in given.indexes:
        return given.to_pandas()
    if isinstance(given, pd.Series | pd.DataFrame):
        if records.has_ids:
            return given
    elif np.ndim(given) != 1:
        raise ValueError(
            f"{keyword} must have one value for each record, or name a column of data."
        )
    else:
        given = pd.Series(given)
    if len(given) != records.n_given:
        raise ValueError(
            f"{keyword} has {len(given)} rows and y has {records.n_given}. An array has no IDs and "
            "is matched by position, so the two must be equal."
        )
    return given.set_axis(records.given_ids)


def labelled(given: Any, records: Records, keyword: str) -> Any:
    """Return all of `given`, indexed by ID: with the very rows of y, or with each ID once."""
    table = _as_pandas(given, records, keyword)
    ids = as_ids(table.index, f"{keyword}: IDs", "record")
    if ids.equals(records.given_ids):
        return table.set_axis(ids)
    if is_row_numbers(table.index) or records.ids_are_row_numbers:
        raise ValueError(
            f"{keyword} and y are not indexed alike, and one of them by row numbers: they have "
            f"{name_some(ids)}, and {name_some(records.given_ids)}. Use set_index to give both "
            "their IDs."
        )
    if ids.has_duplicates:
        raise ValueError(
            f"{keyword} has several rows for {name_some(ids[ids.duplicated()].unique())}, so it "
            "must have the very rows of y, in the same order."
        )
    return table.set_axis(ids)


def by_record(given: Any, records: Records, keyword: str) -> Any:
    """Return a row of `given` for each record in use, with NaN where it has none."""
    table = labelled(given, records, keyword)
    if table.index.equals(records.given_ids):
        return table.iloc[records.positions]
    return table.reindex(records.ids)


def check_present(values: pd.Series, what: str) -> None:
    """Refuse a missing value, and name whose it is."""
    if values.isna().any():
        ids = values.index[values.isna()].unique()
        raise ValueError(f"{what} is missing for these IDs: {name_some(ids)}.")


def as_levels(values: pd.Series) -> pd.Series:
    """Return the values as text, so that 7 and 7.0 are one level. Blanks are missing."""
    text = values.astype(object).map(as_text, na_action="ignore")
    return text.where(text != "")


def as_covariates(data: pd.DataFrame, columns: list[str]) -> np.ndarray:
    """Return some columns of the data as a matrix, and refuse any that are not finite numbers."""
    for name in columns:
        if name not in data.columns:
            raise ValueError(f"data has no column {name!r}. It has {name_some(data.columns)}.")
        check_present(data[name], f"data: {name!r}")
        if not (pd.api.types.is_numeric_dtype(data[name]) and np.isfinite(data[name]).all()):
            raise ValueError(f"data: {name!r} must hold finite numbers, to have a slope.")
    return data[columns].to_numpy(float)


def with_ids(data: pd.DataFrame) -> pd.DataFrame:
    """Return the covariates with their index as a column: "id", and its own name if it has one."""
    names = {"id", data.index.name} - {None, *data.columns}
    return data.assign(**{name: data.index for name in names if isinstance(name, str)})


def with_data(records: Records, data: Any) -> Records:
    """Return the records with their covariates."""
    if data is None:
        return records
    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"data must be a DataFrame, not {type(data).__name__}.")
    return replace(records, data=labelled(with_ids(data), records, "data"))


def with_weights(records: Records, given: Any) -> Records:
    """Return the records with their weights."""
    if given is None:
        return records
    values = by_record(given, records, "weights")
    if values.ndim != 1:
        raise ValueError("weights must have one value for each record, which all its traits share.")
    weights = pd.to_numeric(values.astype(object), errors="coerce").to_numpy(float, na_value=np.nan)
    if len(wrong := np.flatnonzero(~(np.isfinite(weights) & (weights > 0.0)))):
        raise ValueError(
            f"weights must be positive and finite, but ID {records.ids[wrong[0]]!r} has "
            f"{values.iloc[wrong[0]]}. To leave a record out, make its phenotype NaN."
        )
    return replace(records, weights=weights)


def family_of_each(families: pd.Series) -> pd.Series:
    """Return the known family of each ID, once, and refuse an individual that is in two."""
    pairs = as_levels(families).dropna()
    pairs = pairs[~pd.MultiIndex.from_arrays([pairs.index, pairs]).duplicated()]
    if pairs.index.has_duplicates:
        ids = name_some(pairs.index[pairs.index.duplicated()].unique())
        raise ValueError(f"families: these IDs are in more than one family: {ids}.")
    return pairs
