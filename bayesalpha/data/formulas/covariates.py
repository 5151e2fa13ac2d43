"""The columns of the data that a formula reads, as a fit stores them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.data.formulas.variables import Factor
from bayesalpha.data.joins import as_levels, check_present
from bayesalpha.data.labels import as_text, name_some
from bayesalpha.kernels.jit import Floats

# By name: the `values` of the fit's records, the `levels` of text, and `boolean` if it is that.
Covariates = dict[str, dict[str, Any]]


def select(data: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Return the columns with these names."""
    if absent := [name for name in names if list(data.columns).count(name) != 1]:
        raise ValueError(
            f"formula: data must have one column named {name_some(absent)}. It has "
            f"{name_some(data.columns)}."
        )
    return data[list(names)]


def _refuse_first(column: pd.Series, wrong: Any, wanted: str) -> None:
    for row in np.flatnonzero(wrong)[:1]:
        raise ValueError(
            f"data: {column.name!r} must hold {wanted}, but ID {column.index[row]!r} has "
            f"{str(column.iloc[row])!r}."
        )


def _numbers(column: pd.Series) -> Floats:
    check_present(column, f"data: {column.name!r}")
    values = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
    _refuse_first(column, ~np.isfinite(values), "finite numbers")
    return values


def _texts(column: pd.Series) -> list[str]:
    check_present(values := as_levels(column), f"data: {column.name!r}")
    return values.tolist()


def pack(column: pd.Series) -> dict[str, Any]:
    """Return a covariate as plain lists. A factor has its levels, with the reference first."""
    column = column.infer_objects()
    if pd.api.types.is_numeric_dtype(column):
        kind = {"boolean": True} if pd.api.types.is_bool_dtype(column) else {}
        return {"values": _numbers(column).tolist(), "levels": None, **kind}
    values = _texts(column)
    levels = sorted(found := set(values))
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = [level for level in map(as_text, column.cat.categories) if level in found]
    return {"values": values, "levels": levels}


def _like(packed: dict[str, Any], values: Any) -> Any:
    if packed["levels"] is not None:
        return Factor.of(values, packed["levels"])
    return np.asarray(values, bool if packed.get("boolean") else float)


def unpack(covariates: Covariates) -> dict[str, Any]:
    """Return the covariates of the fit's own records, each as a Factor or an array."""
    return {name: _like(packed, packed["values"]) for name, packed in covariates.items()}


def read(data: pd.DataFrame, names: Sequence[str], covariates: Covariates) -> dict[str, Any]:
    """Return some columns of any rows, each of the kind that it was in the fit."""
    found = {}
    for name, column in select(data, names).items():
        packed = covariates[name]
        values = _numbers(column) if packed["levels"] is None else _texts(column)
        if packed.get("boolean"):
            _refuse_first(column, ~np.isin(values, (0, 1)), "True or False")
        found[name] = _like(packed, values)
    return found
