"""Vectors and covariance matrices that the user gives for traits, joined by label."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.data.labels import as_unique_labels, name_some
from bayesalpha.kernels.jit import Floats, Indices

SINGULAR = 1e-10  # The least eigenvalue of a correlation matrix that counts as positive.


def check_covariance(matrix: Floats, what: str) -> None:
    """Refuse a matrix that is not symmetric and positive definite, in whatever units."""
    if matrix.shape[0] != matrix.shape[1] or not np.isfinite(matrix).all():
        raise ValueError(f"{what} must be a square matrix of finite numbers.")
    if not (np.diag(matrix) > 0.0).all():
        raise ValueError(f"{what} is not positive definite: its diagonal is {np.diag(matrix)}.")
    sds = np.sqrt(np.diag(matrix).astype(float))
    correlations = matrix / sds / sds[:, None]
    if not np.allclose(correlations, correlations.T, rtol=0.0, atol=1e-6):
        raise ValueError(f"{what} is not symmetric.")
    least = np.linalg.eigvalsh(correlations)[0]
    if least < SINGULAR:
        raise ValueError(
            f"{what} is not positive definite: its correlations have the eigenvalue {least:.3g}."
        )


def _order(given: Any, labels: pd.Index, keyword: str) -> Indices:
    """Return where each of `labels` stands among the `given` ones, which must be the same."""
    found = as_unique_labels(given, f"{keyword}: labels", "label")
    if set(found) != set(labels):
        raise ValueError(f"{keyword} must be labelled {name_some(labels)}, not {name_some(found)}.")
    return found.get_indexer(labels)


def _as_numbers(given: Any, keyword: str) -> Floats:
    try:
        return np.array(given, float)
    except (TypeError, ValueError):
        raise TypeError(
            f"{keyword} must be numbers, or a PyMC distribution made with .dist(), not {given!r}."
        ) from None


def as_labelled_vector(given: Any, keyword: str, labels: pd.Index) -> Floats:
    """Return one number for each label, from a mapping, a sequence in their order, or a scalar."""
    if isinstance(given, Mapping | pd.Series):
        series = pd.Series(given)
        given = series.to_numpy()[_order(series.index, labels, keyword)]
    values = _as_numbers(given, keyword)
    if values.shape not in ((), (len(labels),)) or not np.isfinite(values).all():
        raise ValueError(
            f"{keyword} needs a finite value for each of {name_some(labels)}, but is {values}."
        )
    return values * np.ones(len(labels))


def as_labelled_table(given: Any, keyword: str, rows: pd.Index, columns: pd.Index) -> Floats:
    """Return a table from a DataFrame, which is joined by its labels, an array or a scalar."""
    if isinstance(given, pd.DataFrame):
        given = given.iloc[
            _order(given.index, rows, keyword), _order(given.columns, columns, keyword)
        ]
    values = _as_numbers(given, keyword)
    shape = (len(rows), len(columns))
    if values.shape not in ((), shape) or not np.isfinite(values).all():
        raise ValueError(
            f"{keyword} must be {shape[0]} x {shape[1]} finite numbers, for {name_some(rows)} by "
            f"{name_some(columns)}, but its shape is {values.shape}."
        )
    return values * np.ones(shape)


def as_covariance(given: Any, keyword: str, traits: pd.Index) -> Floats:
    """Return a covariance in the order of `traits`. A DataFrame is joined by its labels."""
    if isinstance(given, pd.DataFrame):
        given = given.iloc[
            _order(given.index, traits, keyword), _order(given.columns, traits, keyword)
        ]
    matrix = np.atleast_2d(_as_numbers(given, keyword))
    if matrix.shape != (len(traits), len(traits)):
        raise ValueError(
            f"{keyword} must be {len(traits)} x {len(traits)}, for {name_some(traits)}, but its "
            f"shape is {np.shape(given)}."
        )
    check_covariance(matrix, keyword)
    return 0.5 * (matrix + matrix.T)
