"""The environments of a trial, their covariates, and the lines that link them."""

import contextlib
import contextvars
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bayesalpha.data.axes import ENVIRONMENT, Axis
from bayesalpha.data.joins import as_levels, check_present
from bayesalpha.data.labels import as_text, as_unique_labels, logger, name_some
from bayesalpha.data.messages import warn
from bayesalpha.data.records import Records
from bayesalpha.kernels.jit import Floats, Indices

MAX_ENVIRONMENTS = 200
_LEAST_LINK = 0.25  # Relatives must be worth this much of a shared line: one pair of full sibs.
_FAR = 5.0  # The root mean square of an environment's standardised covariates. One is usual.

_are_hidden = contextvars.ContextVar("are_hidden", default=False)


@contextlib.contextmanager
def hiding_environments() -> Iterator[None]:
    """Let an environment have no records, because a fold of a cross-validation has hidden them."""
    token = _are_hidden.set(True)
    try:
        yield
    finally:
        _are_hidden.reset(token)


def read_covariates(given: Any, keyword: str, columns: list[str] | None = None) -> pd.DataFrame:
    """Return a table of numbers by environment, and refuse one that has a gap."""
    if not isinstance(given, pd.DataFrame | pd.Series):
        raise TypeError(f"{keyword} must be a DataFrame, with a row for each environment.")
    table = pd.DataFrame(given)
    table.index = as_unique_labels(table.index, f"{keyword}: environments", ENVIRONMENT)
    table.columns = as_unique_labels(table.columns, f"{keyword}: column names", "covariate")
    if absent := [name for name in columns or () if name not in table.columns]:
        raise ValueError(f"{keyword} lacks these covariates of the fit: {name_some(absent)}.")
    table = table[columns or table.columns]
    numbers = table.astype(object).apply(pd.to_numeric, errors="coerce").astype(float)
    for row, column in np.argwhere(~np.isfinite(numbers.to_numpy()))[:1]:
        raise ValueError(
            f"{keyword}: {table.columns[column]!r} must be a number in the environment "
            f"{table.index[row]!r}, but is {table.iloc[row, column]}."
        )
    return numbers


def _described_covariates(given: Any, labels: pd.Index) -> dict[str, Any]:
    table = read_covariates(given, "covariates")
    if len(absent := labels[~labels.isin(table.index)]):
        raise ValueError(
            f"covariates has no row for the environments {name_some(absent)}. Its index must be "
            f"the environments, and has {name_some(table.index)}."
        )
    varies = table.loc[labels].nunique() > 1
    if not varies.any():
        raise ValueError("covariates: none of them differs between the environments with records.")
    if not varies.all():
        message = "Set aside covariates that are the same in all environments with records: %s."
        logger.warning(message, name_some(table.columns[~varies]))
    table = table.loc[:, varies]
    return {"index": list(table.index), "columns": list(table), "data": table.to_numpy().tolist()}


def stored_covariates(description: Mapping[str, Any]) -> pd.DataFrame | None:
    """Return the covariates that an axis was given, with those of any new environments."""
    stored = description.get("covariates")
    return None if stored is None else pd.DataFrame(**stored)


def standardised(table: pd.DataFrame, fitted: pd.DataFrame) -> Floats:
    """Return W, such that WW' relates environments and averages one on the `fitted` diagonal."""
    return ((table - fitted.mean()) / fitted.std(ddof=0)).to_numpy() / np.sqrt(table.shape[1])


def warn_if_far(new: pd.DataFrame, fitted: pd.DataFrame) -> None:
    """Warn of new environments whose covariates are far outside those of the fit."""
    distances = standardised(new, fitted)
    is_far = np.linalg.norm(distances, axis=1) > _FAR
    for row in np.flatnonzero(is_far)[:1]:
        name = new.columns[np.abs(distances[row]).argmax()]
        warn(
            "These environments are far outside those of the fit, so their predictions are "
            f"unreliable: {name_some(new.index[is_far])}. In {new.index[row]!r}, {name!r} is "
            f"{new[name].iloc[row]:g}, and the fit has {fitted[name].min():g} to "
            f"{fitted[name].max():g}."
        )


def warn_if_hidden_are_far(axis: Axis | None, rows: Indices) -> None:
    """Give that warning for the environments of some rows of y, which a fold hides."""
    if axis is None or (table := stored_covariates(axis.description)) is None:
        return
    is_hidden = axis.basis[rows].any(axis=0)
    fitted = table.loc[axis.labels[~is_hidden]]
    varying = fitted.columns[fitted.nunique() > 1]
    warn_if_far(table.loc[axis.labels[is_hidden], varying], fitted[varying])


def _in_order(column: pd.Series) -> pd.Index:
    """Return the labels that occur: in the order of their categories, or else sorted."""
    present = column.dropna()
    if isinstance(column.dtype, pd.CategoricalDtype) or pd.api.types.is_numeric_dtype(column):
        return pd.Index([as_text(label) for label in present.sort_values().unique()], dtype=str)
    return pd.Index(sorted(as_levels(present).dropna().unique()), dtype=str)


def environment_axis(column: pd.Series, records: Records, covariates: Any) -> Axis:
    """Return the axis of a trial, given the environment of every row of y."""
    levels = as_levels(column)
    check_present(levels.iloc[records.positions], "environment")
    labels = _in_order(column)
    is_used = labels.isin(levels.iloc[records.positions])
    if not (is_used.all() or _are_hidden.get()):
        raise ValueError(
            f"These environments have no records, or none with genotypes: "
            f"{name_some(labels[~is_used])}. Drop their rows. To predict one, pass environments= "
            "to predict."
        )
    labels = labels[is_used].rename(ENVIRONMENT)
    if not 2 <= len(labels) <= MAX_ENVIRONMENTS:
        raise ValueError(
            f"A trial needs from 2 to {MAX_ENVIRONMENTS} environments, but environment has "
            f"{len(labels):,}: {name_some(labels)}."
        )
    description = {"dim": ENVIRONMENT, "column": column.name, "labels": list(labels)}
    if covariates is not None:
        description["covariates"] = _described_covariates(covariates, labels)
    basis = (labels.get_indexer(levels)[:, None] == np.arange(len(labels))).astype(float)
    return Axis(ENVIRONMENT, labels, basis, np.ones(len(labels)), ENVIRONMENT, labels, description)


def warn_if_unlinked(lines: Indices, places: Indices, labels: pd.Index, rows_of: Any) -> None:
    """Warn of environments that share no line or relative with the others.

    `rows_of(lines)` gives those rows of a root of the kernel. Relatives count by the sum of their
    squared relationships, which is about one for each line that two environments share.
    """
    cells = sparse.csr_array((np.ones(len(lines)), (places, lines)))
    count, sets = connected_components(cells @ cells.T, directed=False)
    if count == 1:
        return
    roots = [rows_of(np.unique(lines[sets[places] == k])) for k in range(count)]
    unit = np.mean([(root**2).sum(axis=1).mean() for root in roots])
    roots = [root - root.mean(axis=0) for root in roots]
    links = np.array([[np.sum((a @ b.T / unit) ** 2) for a in roots] for b in roots])
    sets = connected_components(links >= _LEAST_LINK, directed=False)[1][sets]
    if len(apart := labels[sets != np.bincount(sets).argmax()]):
        warn(
            f"No line or relative links these environments to the others: {name_some(apart)}. "
            "Their genetic correlations with the others come from the prior alone."
        )
