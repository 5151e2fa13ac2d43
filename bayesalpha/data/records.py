"""Phenotypic records, and how they meet genotypes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from bayesalpha.data.axes import Axis
from bayesalpha.data.booleans import with_booleans
from bayesalpha.data.genotypes import Labelled
from bayesalpha.data.labels import (
    as_ids,
    as_unique_labels,
    is_row_numbers,
    logger,
    name_some,
    quoted,
)
from bayesalpha.data.other_ids import ATTRIBUTE, better_column
from bayesalpha.kernels.jit import Floats, Indices, Mask

BY_POSITION = "bayesalpha_by_position"  # Among the attrs of a table that stands for an array.


class OneTraitOnlyError(ValueError):
    """A single-trait model was given several traits."""


@dataclass(frozen=True)
class Records:
    """The records in use. `positions` says where each stood among the `given_ids` of `y`.

    In a single-trait model `traits` is empty and `values` is a vector. Otherwise `values` has a
    column for each trait, with NaN for a missing cell. `data` holds the covariates, by ID.
    `other_ids` has samples of the columns beside y, in case one of them holds the real IDs.
    `empty` has the rows of y with no value at all, and `declared` the categories of each column
    that came with an order.

    The likelihood adds the rest. A scored trait has `categories`, by its column, and its values
    count them from zero. The cells of a censored trait have `limits`, and `groups` labels the
    residuals. In trials and curves, the genetic values vary along an `axis`.
    """

    ids: pd.Index
    traits: pd.Index
    values: Floats
    positions: Indices
    given_ids: pd.Index
    has_ids: bool
    ids_are_row_numbers: bool
    data: pd.DataFrame | None = None
    weights: Floats | None = None
    other_ids: str = "{}"
    empty: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    declared: Mapping[int, pd.Index] = field(default_factory=dict)
    categories: Mapping[int, pd.Index] = field(default_factory=dict)
    limits: Floats | None = None
    groups: pd.Index | None = None
    axis: Axis | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def n_given(self) -> int:
        """The number of rows of `y`."""
        return len(self.given_ids)

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimensions of `values`."""
        return ("record", "trait")[: self.values.ndim]

    @property
    def mean(self) -> Any:
        """The phenotypic mean of the trait, or of each."""
        return np.nanmean(self.values, axis=0)

    @property
    def variance(self) -> Any:
        """The phenotypic variance of the trait, or of each."""
        return np.nanvar(self.values, axis=0, ddof=1)

    @property
    def table(self) -> Floats:
        """The values, with a column for each trait."""
        return self.values.reshape(len(self), -1)

    @property
    def all_weights(self) -> Floats:
        """The weights, or ones if there are none."""
        return np.ones(len(self)) if self.weights is None else self.weights

    @property
    def titles(self) -> list[str]:
        """What a message calls each trait."""
        return _names(self.traits)

    @property
    def is_score(self) -> Mask:
        """Whether each trait is scored."""
        return np.isin(range(self.table.shape[1]), list(self.categories))

    @property
    def is_bounded(self) -> Mask:
        """Whether each trait is scored, or can have censored cells."""
        if self.limits is None:
            return self.is_score
        return self.is_score | ~np.isnan(self.limits[..., 0]).all(axis=0)

    @property
    def group_dim(self) -> str:
        """The dimension of the groups of residuals."""
        return "residual_group" if self.axis is None else self.axis.group_dim

    def group_codes(self) -> tuple[Indices, pd.Index]:
        """Return the number of each record's group of residuals, and the labels of the groups."""
        assert self.groups is not None
        if self.axis is None:
            return pd.factorize(self.groups, sort=True)
        labels = self.axis.group_labels[self.axis.group_labels.isin(self.groups)]
        return labels.get_indexer(self.groups), labels

    def subset(self, kept: NDArray[np.bool_]) -> Records:
        """Return the records where `kept` is true."""
        return replace(
            self,
            ids=self.ids[kept],
            values=self.values[kept],
            positions=self.positions[kept],
            weights=None if self.weights is None else self.weights[kept],
            limits=None if self.limits is None else self.limits[kept],
            groups=None if self.groups is None else self.groups[kept],
        )


RecordsLike: TypeAlias = pd.Series | pd.DataFrame | xr.DataArray | ArrayLike


def as_pandas(y: Any) -> tuple[pd.Series | pd.DataFrame, bool]:
    """Return `y` as a Series or a DataFrame, and whether its index came from the caller."""
    if isinstance(y, pd.Series | pd.DataFrame):
        return y, BY_POSITION not in y.attrs
    if isinstance(y, pd.Categorical):
        return pd.Series(y), False
    if isinstance(y, xr.DataArray) and y.ndim in (1, 2):
        return y.to_pandas(), y.dims[0] in y.indexes
    values = np.asanyarray(y)
    if values.ndim not in (1, 2):
        raise ValueError(f"y must have a row for each record, but its shape is {values.shape}.")
    return (pd.Series if values.ndim == 1 else pd.DataFrame)(values), False


def _are_numbers(categories: pd.Index) -> bool:
    return bool(pd.to_numeric(categories.astype(object), errors="coerce").notna().all())


def category_numbers(categories: pd.Index) -> Floats:
    """Return the value that stands for each category: itself, or for text its place."""
    if _are_numbers(categories):
        return pd.to_numeric(categories.astype(object)).to_numpy(float)
    return np.arange(len(categories), dtype=float)


def _declared(series: pd.Series) -> pd.Index | None:
    """Return the categories of a column that has an order of its own."""
    if isinstance(series.dtype, pd.CategoricalDtype) and series.cat.ordered:
        return series.cat.categories
    return pd.Index([False, True]) if pd.api.types.infer_dtype(series) == "boolean" else None


def _as_numbers(series: pd.Series, ids: pd.Index, what: str) -> Floats:
    if (declared := _declared(series)) is not None and not _are_numbers(declared):
        return np.where(series.isna(), np.nan, series.cat.codes)
    cells = series.astype(object)
    numbers = pd.to_numeric(cells.where(cells.notna(), np.nan), errors="coerce")
    values = numbers.to_numpy(float, na_value=np.nan)
    wrong = np.flatnonzero(~np.isfinite(values) & cells.notna().to_numpy())
    if len(wrong):
        advice = (
            " Text is unordered. For scores in words, give their order with pd.Categorical(..., "
            "categories=[...], ordered=True)."
        ) * bool(np.isnan(values).all())
        raise ValueError(
            f"{what} must hold finite numbers, with NaN for a missing record, but ID "
            f"{ids[wrong[0]]!r} has {str(cells.iloc[wrong[0]])!r}.{advice}"
        )
    return values


def as_records(y: Any, several: bool | None = None) -> Records:
    """Return the records that have a phenotype. By default, a table means `several` traits."""
    if isinstance(y, Records):
        return y
    table, has_ids = as_pandas(y)
    several = table.ndim == 2 if several is None else several
    table = pd.DataFrame(table)
    if table.shape[1] != 1 and not (several and table.shape[1]):
        raise OneTraitOnlyError(
            f"y must be one trait, not {table.shape[1]}. Choose among {name_some(table.columns)}, "
            "or use a multitrait factory."
        )
    ids = as_ids(table.index, "y: IDs", "record")
    traits = as_unique_labels(table.columns if several else [], "y: trait names", "trait")
    given = [with_booleans(column) for _, column in table.items()]
    columns = [_as_numbers(given[k], ids, what) for k, what in enumerate(_names(traits))]
    values = np.column_stack(columns)
    numbered = has_ids and is_row_numbers(table.index)
    observed = ~np.isnan(values).all(axis=1)
    if not observed.any():
        raise ValueError("y has no phenotypes: it is empty, or every value is missing.")
    if not observed.all():
        logger.info("%d records have no phenotype, and are not fitted.", (~observed).sum())
    values = values if several else columns[0]
    positions = np.arange(len(ids))
    declared = dict(enumerate(map(_declared, given)))
    return Records(
        *(ids, traits, values, positions, ids, has_ids, numbered),
        other_ids=getattr(y, "attrs", {}).get(ATTRIBUTE, "{}"),
        empty=positions[~observed],
        declared={k: categories for k, categories in declared.items() if categories is not None},
    ).subset(observed)


def _names(traits: pd.Index) -> list[str]:
    return [f"y: trait {trait!r}" for trait in traits] or ["y"]


def check_variation(records: Records) -> None:
    """Refuse a trait that gives nothing to explain, or whose values are not measurements."""
    for k, categories in records.declared.items():
        if k not in records.categories and not _are_numbers(categories):
            raise ValueError(
                f"{records.titles[k]} has the categories {name_some(categories)}, and not numbers. "
                "They need the likelihood 'ordinal' or 'binary'."
            )
    for what, column in zip(records.titles, records.table.T, strict=True):
        values = column[~np.isnan(column)]
        if not len(values):
            raise ValueError(f"{what} has no records, or none with genotypes.")
        if np.ptp(values) <= 1e-14 * np.abs(values).max():
            raise ValueError(
                f"{what} is constant: all {len(values)} of its usable records are {values[0]:g}."
            )


def with_genotypes(records: Records, genotypes: Labelled, what: str = "genotypes") -> Records:
    """Return the records that have a row in `genotypes`, and report the others."""
    covered = genotype_rows(records, genotypes, what) >= 0
    if not covered.all():
        logger.warning(
            "Left out %d of %d records, which have no %s: %s.%s",
            (~covered).sum(),
            len(records),
            what if what == "genotypes" else f"row in {what}",
            name_some(records.ids[~covered].unique()),
            advice_on_ids(records, genotypes.ids),
        )
    return records.subset(covered)


def advice_on_ids(records: Records, known: pd.Index) -> str:
    """Return a sentence that names a column which matches `known` better than the IDs of y."""
    name = better_column(records.other_ids, records.ids, known)
    if name is None:
        return ""
    return (
        f" The column {quoted(name)} matches: read the file with id={quoted(name)}, or set_index."
    )


def genotype_rows(records: Records, genotypes: Labelled, what: str = "genotypes") -> Indices:
    """Return each record's row in the genotypes, or -1 where it has none."""
    if not (records.has_ids and genotypes._has_ids):
        if records.n_given != genotypes.shape[0]:
            raise ValueError(
                f"y has {records.n_given} records and {what} has {genotypes.shape[0]} rows. "
                "An array has no IDs and is matched by position, so the two must be equal."
            )
        return records.positions
    rows = genotypes.ids.get_indexer(records.ids)
    both = f"y has {name_some(records.ids.unique())}, and {what} has {name_some(genotypes.ids)}"
    if (rows < 0).all() and records.ids.isin(genotypes.markers).any():
        raise ValueError(
            "y and genotypes have no IDs in common, but y's IDs are among the marker names. "
            "Transpose the genotypes, or read them with markers_in_rows=True."
        )
    # Row numbers would meet numeric IDs such as 1, 2, 3, and shift every record by one.
    if (rows < 0).any() and (records.ids_are_row_numbers or genotypes._ids_are_row_numbers):
        unlabelled = "y" if records.ids_are_row_numbers else what
        raise ValueError(
            f"{unlabelled} is indexed by row numbers, not IDs: {both}. Use set_index to give it "
            f"its IDs, or to_numpy to match by position.{advice_on_ids(records, genotypes.ids)}"
        )
    if (rows < 0).all():
        advice = advice_on_ids(records, genotypes.ids)
        raise ValueError(f"y and {what} have no IDs in common: {both}.{advice}")
    return rows
