"""What makes one marker's prior unlike another's: annotations, a `pi` or heterozygosity."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesalpha.data.coding import Coding
from bayesalpha.data.labels import (
    as_labels,
    as_unique_labels,
    is_row_numbers,
    logger,
    name_some,
    quoted,
)
from bayesalpha.kernels.jit import Floats, Mask

MOST_ANNOTATIONS = 100


class Annotations(NamedTuple):
    """`values` has a row for each marker, and a column for each of the `names`.

    Each column is centred. One that is not all 0 and 1 is also divided by its sd. A marker that
    `is_listed` had a row in the user's table. Any other is average, and so has zeros.
    """

    names: pd.Index
    values: Floats
    is_listed: Mask


def _rows_of_markers(given: Any, coding: Coding, keyword: str) -> pd.DataFrame:
    """Return the rows of the model's markers. Only an array is matched by position."""
    if not isinstance(given, pd.DataFrame | pd.Series):
        if np.ndim(given) not in (1, 2) or len(given) != coding.n_columns:
            raise ValueError(
                f"{keyword} must be indexed by marker, or be an array with a row for each of the "
                f"{coding.n_columns:,} markers."
            )
        return pd.DataFrame(given).iloc[coding.columns].set_axis(coding.markers)
    table = pd.DataFrame(given)
    index = as_unique_labels(table.index, f"{keyword}: marker names", "marker")
    is_numbered_alike = coding.markers.equals(pd.Index(coding.columns.astype(str)))
    if is_row_numbers(table.index) and not is_numbered_alike:
        raise ValueError(
            f"{keyword} shares no marker with the genotypes, because its index has only row "
            "numbers. Put the markers' names there, with set_index."
        )
    if not coding.markers.isin(index).any():
        raise ValueError(
            f"{keyword} shares no marker with the genotypes: it is indexed by {name_some(index)}, "
            f"and the genotypes have {name_some(coding.markers)}."
        )
    return table.set_axis(index).loc[coding.markers[coding.markers.isin(index)]]


def _is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column.infer_objects())


def _as_groups(column: pd.Series) -> pd.Index:
    return as_labels(column, f"annotations: the groups of {quoted(column.name)}", "group")


def _check_column(column: pd.Series) -> None:
    name = quoted(column.name)
    is_missing = column.isna().to_numpy()
    if _is_numeric(column) and not is_missing.any():
        is_missing = np.isinf(column.to_numpy(float))
    if is_missing.any():
        raise ValueError(
            f"annotations: {name} is missing or infinite for {name_some(column.index[is_missing])}."
            " Fill those in, or drop their rows, which makes those markers average."
        )
    if column.nunique() == 1:
        raise ValueError(
            f"annotations: {name} is constant: it is {quoted(column.iloc[0])} for all of the "
            f"{len(column):,} markers that the table and the model share. For a group, list the "
            "other markers too."
        )


def _as_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with a column of 0 and 1 for each group of a column of text."""
    widths = {name: 1 if _is_numeric(table[name]) else table[name].nunique() for name in table}
    if (count := sum(widths.values())) > MOST_ANNOTATIONS:
        widest = max(widths, key=widths.__getitem__)
        groups = f" {quoted(widest)} has {widths[widest]:,} groups." * (widths[widest] > 1)
        raise ValueError(
            f"annotations can have at most {MOST_ANNOTATIONS} columns and groups, not {count:,}."
            + groups
        )
    parts = []
    for name, column in table.items():
        if _is_numeric(column):
            parts.append(column.astype(float).to_frame())
        else:
            groups_of_column = pd.get_dummies(_as_groups(column), dtype=float)
            named = groups_of_column.rename(columns=lambda group, name=name: f"{name}[{group}]")
            parts.append(named.set_axis(table.index))
    return pd.concat(parts, axis=1)


def as_annotations(given: Any, coding: Coding) -> Annotations:
    """Return the annotations of a model's markers, or raise an error that names the cause."""
    if isinstance(given, pd.Series) and given.name is None:
        given = given.rename("annotation")
    table = _rows_of_markers(given, coding, "annotations")
    if table.shape[1] == 0:
        raise ValueError("annotations has no columns.")
    table = table.set_axis(as_unique_labels(table.columns, "annotations: names", "name"), axis=1)
    for _, column in table.items():
        _check_column(column)
    table = _as_numbers(table)
    names = as_unique_labels(table.columns, "annotations: names", "annotation")
    numbers = table.to_numpy()
    is_group = np.isin(numbers, (0.0, 1.0)).all(axis=0)
    is_listed = coding.markers.isin(table.index)
    values = np.zeros((len(is_listed), len(names)))
    values[is_listed] = (numbers - numbers.mean(axis=0)) / np.where(is_group, 1.0, numbers.std(0))
    if not is_listed.all():
        absent = coding.markers[~is_listed]
        message = "%d markers have no annotations, and get the prior of an average marker: %s."
        logger.warning(message, len(absent), name_some(absent))
    return Annotations(names, values, is_listed)


def numbers_by_marker(given: Any, coding: Coding, keyword: str) -> pd.Series:
    """Return one number for each of a model's markers, and refuse if any has none."""
    table = _rows_of_markers(given, coding, keyword)
    if table.shape[1] != 1 or not _is_numeric(table.iloc[:, 0]):
        raise TypeError(f"{keyword} must have one number for each marker, as a Series has.")
    values = table.iloc[:, 0].astype(float).reindex(coding.markers)
    if len(missing := values.index[~np.isfinite(values)]):
        raise ValueError(f"{keyword} is missing or infinite for {name_some(missing)}.")
    return values


def pi_by_marker(given: Any, coding: Coding) -> Floats:
    """Return each marker's own probability of a zero effect."""
    pi = numbers_by_marker(given, coding, "pi")
    if len(wrong := pi[(pi < 0.0) | (pi >= 1.0)]):
        raise ValueError(
            f"pi must be in [0, 1), but is {wrong.iloc[0]:g} for marker {quoted(wrong.index[0])}."
        )
    return pi.to_numpy(copy=True)


def log_heterozygosities(coding: Coding) -> Floats:
    """Return them, less their mean. The least and the greatest dosage are the homozygotes."""
    low, high = coding.span
    if low < 0.0 and (low < -1.0 or high > 1.0 or np.abs(coding.means).max() < 1e-3):
        raise ValueError(
            f"heterozygosity_exponent needs allele frequencies, but the dosages run from {low:.3g} "
            f"to {high:.3g}, so they seem to be centred. Give counts of alleles."
        )
    logs = np.log((coding.means - low) * (high - coding.means))
    return logs - logs.mean()
