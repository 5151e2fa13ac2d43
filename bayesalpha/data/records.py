"""Phenotypic records, and how they meet genotypes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayesalpha.data.genotypes import Genotypes
from bayesalpha.data.labels import as_labels, is_row_numbers, logger, name_some
from bayesalpha.kernels._jit import Floats, Indices


@dataclass(frozen=True)
class Records:
    """The records in use. `positions` says where each stood among the `n_given` in `y`."""

    ids: pd.Index
    values: Floats
    positions: Indices
    n_given: int
    has_ids: bool
    ids_are_row_numbers: bool

    def __len__(self) -> int:
        return len(self.values)

    @property
    def variance(self) -> float:
        """The phenotypic variance."""
        return float(np.var(self.values, ddof=1))

    def subset(self, kept: NDArray[np.bool_]) -> Records:
        """Return the records where `kept` is true."""
        return replace(
            self, ids=self.ids[kept], values=self.values[kept], positions=self.positions[kept]
        )


def _as_series(y: Any) -> tuple[pd.Series, bool]:
    """Return one trait as a Series, and whether its index came from the caller."""
    if isinstance(y, pd.DataFrame):
        if y.shape[1] != 1:
            raise ValueError(f"y must be one trait. Choose among {name_some(y.columns)}.")
        y = y.iloc[:, 0]
    if isinstance(y, pd.Series):
        return y, True
    if isinstance(y, xr.DataArray) and y.ndim == 1 and y.dims[0] in y.indexes:
        return y.to_series(), True
    values = np.asanyarray(y)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise ValueError(f"y must be a Series or a 1-D array, but its shape is {values.shape}.")
    return pd.Series(values), False


def _as_numbers(series: pd.Series, ids: pd.Index) -> Floats:
    cells = series.astype(object)
    numbers = pd.to_numeric(cells.where(cells.notna(), np.nan), errors="coerce")
    values = numbers.to_numpy(float, na_value=np.nan)
    wrong = np.flatnonzero(~np.isfinite(values) & cells.notna().to_numpy())
    if len(wrong):
        raise ValueError(
            f"y must hold finite numbers, with NaN for a missing record, but ID {ids[wrong[0]]!r} "
            f"has {str(cells.iloc[wrong[0]])!r}."
        )
    return values


def as_records(y: Any) -> Records:
    """Return the records of one trait that have a phenotype."""
    series, has_ids = _as_series(y)
    ids = as_labels(series.index, "y: IDs", "record")
    values = _as_numbers(series, ids)
    numbered = has_ids and is_row_numbers(series.index)
    records = Records(ids, values, np.arange(len(ids)), len(ids), has_ids, numbered)
    observed = ~np.isnan(values)
    if not observed.any():
        raise ValueError("y has no phenotypes: it is empty, or every value is missing.")
    if not observed.all():
        logger.info("%d records have no phenotype, and are not fitted.", (~observed).sum())
    return records.subset(observed)


def check_variation(records: Records) -> None:
    """Refuse a phenotype that gives nothing to explain."""
    if np.ptp(records.values) <= 1e-14 * np.abs(records.values).max():
        raise ValueError(
            f"y is constant: all {len(records)} of its usable records are {records.values[0]:g}."
        )


def genotype_rows(records: Records, genotypes: Genotypes) -> Indices:
    """Return each record's row in the genotypes, or -1 where it has none."""
    if not (records.has_ids and genotypes._has_ids):
        if records.n_given != genotypes.shape[0]:
            raise ValueError(
                f"y has {records.n_given} records and genotypes has {genotypes.shape[0]} rows. "
                "An array has no IDs and is matched by position, so the two must be equal."
            )
        return records.positions
    rows = genotypes.ids.get_indexer(records.ids)
    both = f"y has {name_some(records.ids.unique())}, and genotypes has {name_some(genotypes.ids)}"
    if (rows < 0).all() and records.ids.isin(genotypes.markers).any():
        raise ValueError(
            "y and genotypes have no IDs in common, but y's IDs are among the marker names. "
            "Transpose the genotypes, so that individuals are in rows."
        )
    # Row numbers would meet numeric IDs such as 1, 2, 3, and shift every record by one.
    if (rows < 0).any() and (records.ids_are_row_numbers or genotypes._ids_are_row_numbers):
        unlabelled = "y" if records.ids_are_row_numbers else "genotypes"
        raise ValueError(
            f"{unlabelled} is indexed by row numbers, not IDs: {both}. Use set_index to give it "
            "its IDs, or to_numpy to match by position."
        )
    if (rows < 0).all():
        raise ValueError(f"y and genotypes have no IDs in common: {both}.")
    return rows
