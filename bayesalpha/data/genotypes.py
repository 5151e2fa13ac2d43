"""The table of marker dosages."""

from __future__ import annotations

import copy
import functools
from collections.abc import Collection
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesalpha.data.alleles import align_alleles
from bayesalpha.data.calls import as_floats, blocks, span_of, to_calls
from bayesalpha.data.dosages import check_dosages
from bayesalpha.data.labels import as_unique_ids, as_unique_labels, is_row_numbers, logger
from bayesalpha.data.maps import align_map
from bayesalpha.data.memory import require_memory
from bayesalpha.data.missing import as_codes
from bayesalpha.data.storage import view


def unpack(values: Any) -> tuple[Any, pd.Index | None, pd.Index | None]:
    """Return the table, and its row and column labels if it has them."""
    if isinstance(values, pd.DataFrame):
        return values, values.index, values.columns
    if isinstance(values, str) or hasattr(values, "__fspath__"):
        raise TypeError(f"genotypes must be a table. To read a file: read_genotypes({values!r}).")
    table = np.asanyarray(values)
    if table.ndim != 2:
        raise ValueError(
            f"genotypes must have individuals in rows and markers in columns, but its shape is "
            f"{table.shape}."
        )
    if isinstance(values, xr.DataArray):
        return table, values.indexes.get(values.dims[0]), values.indexes.get(values.dims[1])
    return table, None, None


class Labelled:
    """A table of individuals by markers, which remembers whether the user labelled them."""

    def _set_labels(
        self, shape: tuple[int, ...], ids: pd.Index | None, markers: pd.Index | None
    ) -> None:
        if 0 in shape:
            raise ValueError(f"genotypes is empty: {shape[0]} individuals x {shape[1]} markers.")
        self._has_ids = ids is not None
        self._has_names = markers is not None
        self._ids_are_row_numbers = ids is not None and is_row_numbers(ids)
        self._ids = as_unique_ids(range(shape[0]) if ids is None else ids, "genotypes: IDs")
        self._markers = as_unique_labels(
            range(shape[1]) if markers is None else markers, "genotypes: marker names", "marker"
        )

    @property
    def ids(self) -> pd.Index:
        """The individuals' IDs, as text."""
        return self._ids

    @property
    def markers(self) -> pd.Index:
        """The markers' names, as text."""
        return self._markers

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of individuals and of markers."""
        return len(self._ids), len(self._markers)


class Genotypes(Labelled):
    """Marker dosages with their labels, held in one byte each when they are whole numbers.

    Parameters
    ----------
    values : DataFrame, DataArray or 2-D array
        Individuals in rows and markers in columns, in any additive coding. NaN is a missing call.
        A plain array has no labels, and is matched to records and to fits by position.
    map : DataFrame, optional
        Indexed by marker, with the columns `chromosome` and `position`.
    missing : number or list of numbers, optional
        Codes for a missing call, such as -9. By default a value that looks like such a code is
        an error; `[]` says that there are none.
    alleles : DataFrame, optional
        Indexed by marker, with the allele that is `counted`, and optionally the `other` and the
        `ploidy`, which is 2 by default. With them, prediction reverses dosages that count the
        other.

    Examples
    --------
    >>> import bayesalpha as ba, pandas as pd
    >>> table = pd.DataFrame({"m1": [0, 1, 2], "m2": [2, -9, 0]}, index=["a", "b", "c"])
    >>> ba.Genotypes(table, missing=-9).filter(max_missing=0.1).shape
    (3, 1)
    """

    _calls: Any
    _map: pd.DataFrame | None
    _alleles: pd.DataFrame | None

    def __init__(
        self,
        values: Any,
        map: pd.DataFrame | None = None,
        *,
        missing: float | Collection[float] | None = None,
        alleles: pd.DataFrame | None = None,
    ) -> None:
        if isinstance(values, Genotypes):
            if missing is None:
                vars(self).update(vars(values))
                self._map = self._map if map is None else align_map(map, self._markers)
                self._alleles = (
                    self._alleles if alleles is None else align_alleles(alleles, self._markers)
                )
                return
            alleles = values.alleles if alleles is None else alleles
            values, map = values.to_pandas(), values.map if map is None else map
        table, ids, markers = unpack(values)
        self._set_labels(table.shape, ids, markers)
        codes = np.asarray(as_codes(missing), float).ravel().tolist()
        self._calls = to_calls(table, self._ids, self._markers, codes)
        check_dosages(self._calls, self._ids, self._markers, missing)
        self._map = None if map is None else align_map(map, self._markers)
        self._alleles = None if alleles is None else align_alleles(alleles, self._markers)

    @classmethod
    def _from_calls(
        cls,
        calls: Any,
        ids: Collection[str] | None,
        markers: Collection[str] | None,
        map: pd.DataFrame | None = None,
        alleles: pd.DataFrame | None = None,
        span: tuple[float, float] | None = None,
    ) -> Genotypes:
        """Return genotypes around calls that are already in stored form. Labels may be None."""
        self = cls.__new__(cls)
        labels = (None if given is None else pd.Index(given) for given in (ids, markers))
        self._set_labels(calls.shape[::-1], *labels)
        self._calls = calls
        self._alleles = alleles
        self._map = None if map is None else align_map(map, self._markers)
        if span is not None:
            self._span = span
        return self

    @functools.cached_property
    def _span(self) -> tuple[float, float]:
        """The least and the greatest dosage."""
        return span_of(self._calls)

    @property
    def alleles(self) -> pd.DataFrame | None:
        """Each marker's `counted` and `other` allele, or "" if unknown, and its `ploidy`."""
        return self._alleles

    @property
    def map(self) -> pd.DataFrame | None:
        """The `chromosome` and `position` of each marker, or None if there is no map."""
        return self._map

    def filter(self, min_maf: float = 0.0, max_missing: float = 1.0) -> Genotypes:
        """Return the markers that are common enough and called often enough.

        Parameters
        ----------
        min_maf : float, default 0
            The least minor allele frequency. The smallest and the largest dosage in the whole
            table are taken as the two homozygotes.
        max_missing : float, default 1
            The largest share of missing calls.

        Examples
        --------
        >>> import bayesalpha as ba
        >>> genotypes = ba.Genotypes([[0, 1], [0, 2], [0, 0]])
        >>> genotypes.filter(min_maf=0.05).shape
        (3, 1)
        """
        for name, value, limit in (("min_maf", min_maf, 0.5), ("max_missing", max_missing, 1.0)):
            if not 0.0 <= value <= limit:
                raise ValueError(f"{name} must be between 0 and {limit}, not {value}.")
        n_individuals, n_markers = self.shape
        called = np.empty(n_markers)
        totals = np.empty(n_markers)
        low, high = self._span
        for block in blocks(n_markers, n_individuals):
            floats = as_floats(self._calls[block])
            called[block] = (~np.isnan(floats)).sum(axis=1)
            totals[block] = np.nansum(floats, axis=1, dtype=float)
        with np.errstate(invalid="ignore"):
            minor = np.minimum(totals - low * called, high * called - totals)
            frequencies = np.nan_to_num(minor / (called * (high - low)))
        kept = (frequencies >= min_maf) & ((n_individuals - called) / n_individuals <= max_missing)
        if not kept.any():
            raise ValueError(f"No marker passes min_maf={min_maf} and max_missing={max_missing}.")
        logger.info("Kept %d of %d markers.", kept.sum(), n_markers)
        subset = copy.copy(self)
        in_memory = isinstance(self._calls, np.ndarray)
        subset._calls = self._calls[kept] if in_memory else view(self._calls, np.flatnonzero(kept))
        subset._markers = self._markers[kept]
        subset._alleles = None if self._alleles is None else self._alleles[kept]
        subset._map = None if self._map is None else self._map[kept]
        subset._has_names = True  # The numbers of the original columns now serve as names.
        return subset

    def to_pandas(self) -> pd.DataFrame:
        """Return the dosages as a float32 DataFrame, with NaN for missing calls.

        Examples
        --------
        >>> import bayesalpha as ba
        >>> genotypes = ba.Genotypes([[0, 1], [0, 2], [0, 0]])
        >>> genotypes.to_pandas().mean().tolist()
        [0.0, 1.0]
        """
        require_memory(
            9.0 * np.prod(self.shape), "A DataFrame of these genotypes", "Use them as they are."
        )
        return pd.DataFrame(as_floats(self._calls[:]).T, self._ids, self._markers, copy=True)

    def __repr__(self) -> str:
        mapped = "" if self._map is None else f" on {self._map['chromosome'].nunique()} chromosomes"
        return f"<Genotypes: {self.shape[0]:,} individuals x {self.shape[1]:,} markers{mapped}>"


GenotypesLike: TypeAlias = Genotypes | pd.DataFrame | xr.DataArray | ArrayLike
