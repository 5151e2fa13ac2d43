"""Records of which only bounds are known.

`limits` has a lower and an upper one for each cell, along its last axis. A value between them is
known only to lie there. An exact cell has limits that are equal, and those of other traits are NaN.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.data.booleans import with_booleans
from bayesalpha.data.joins import by_record, labelled
from bayesalpha.data.labels import name_some
from bayesalpha.data.messages import warn
from bayesalpha.data.records import Records
from bayesalpha.kernels.jit import Floats, Mask


def censored_bounds(y: Floats, limits: Floats | None) -> tuple[Floats, Floats]:
    """Return new arrays of what is known of each cell: its limits, or twice its value."""
    if limits is None:
        return y.astype(float), y.astype(float)
    lower, upper = (limits[..., side].reshape(y.shape) for side in (0, 1))
    is_inside = (lower <= y) & (y <= upper)
    return np.where(is_inside, lower, y), np.where(is_inside, upper, y)


def cell_bounds(
    y: Floats, limits: Floats | None, cuts: Mapping[int, Floats]
) -> tuple[Floats, Floats]:
    """Return the bounds as records by traits, given the ends of each scored trait's categories."""
    lower, upper = (side.reshape(len(y), -1) for side in censored_bounds(y, limits))
    for trait, ends in cuts.items():
        seen = ~np.isnan(lower[:, trait])
        categories = lower[seen, trait].astype(int)
        lower[seen, trait] = ends[categories]
        upper[seen, trait] = ends[categories + 1]
    return lower, upper


class _Reader:
    """Reads the keywords of `Censored` for one trait, which errors call `what`."""

    def __init__(self, records: Records, y: Floats, what: str) -> None:
        self._records = records
        self._y = y
        self._what = what

    def refuse(self, wrong: Mask, reason: str) -> None:
        """Raise an error if any record with a value is wrong."""
        if (wrong := wrong & ~np.isnan(self._y)).any():
            ids = name_some(self._records.ids[wrong].unique())
            raise ValueError(f"Censored, for {self._what}: {reason}, for these IDs: {ids}.")

    def numbers(self, given: Any, keyword: str) -> Floats:
        """Return a number for each record, with NaN where none is given."""
        if given is None:
            return np.full(len(self._y), np.nan)
        cells = by_record(given, self._records, keyword)
        if cells.ndim != 1:
            raise ValueError(f"Censored: {keyword} must have one value for each record.")
        if keyword in ("left", "right"):
            cells = with_booleans(cells)
        cells = cells.astype(object).where(cells.notna(), np.nan)
        values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
        self.refuse(np.isnan(values) & cells.notna().to_numpy(), f"{keyword} has text")
        return values

    def flags(self, given: Any, keyword: str) -> Mask:
        """Return whether each record is censored on one side."""
        values = self.numbers(given, keyword)
        if given is not None:
            self.refuse(~np.isin(values, (0.0, 1.0)), f"{keyword} is neither True nor False")
        return values == 1.0

    def warn_of_unused(self, given: Any, keyword: str) -> None:
        """Warn of bounds whose record has no value. In BGLR that marks a censored record."""
        records = self._records
        table = labelled(given, records, keyword)
        has_bound = np.isfinite(pd.to_numeric(table, errors="coerce").astype(float)).to_numpy()
        ids = records.given_ids
        if not table.index.equals(ids):
            has_bound = ids.isin(table.index[has_bound])
        empty = [*records.empty, *records.positions[np.isnan(self._y)]]
        if (unused := has_bound & np.isin(np.arange(len(ids)), empty)).any():
            warn(
                f"Censored: {unused.sum()} records have a bound in {keyword}, but {self._what} is "
                f"missing, so they are not fitted: {name_some(ids[unused].unique())}. To use such "
                "a record, give it any value between its bounds."
            )


def read_limits(records: Records, y: Floats, what: str, given: Mapping[str, Any]) -> Floats:
    """Return the limits of one trait, from the keywords of `Censored`."""
    reader = _Reader(records, y, what)
    left = reader.flags(given["left"], "left")
    right = reader.flags(given["right"], "right")
    reader.refuse(left & right, "left and right are both true")
    lower = reader.numbers(given["lower"], "lower")
    upper = reader.numbers(given["upper"], "upper")
    if given["lower"] is not None and given["upper"] is not None:
        reader.refuse(
            (np.isnan(lower) & ~left & ~np.isnan(upper))
            | (np.isnan(upper) & ~right & ~np.isnan(lower)),
            "one bound is missing (write inf or -inf for an open end)",
        )
    reader.refuse(lower > upper, "the bounds cross: lower is above upper")
    reader.refuse(lower > y, "the bounds cross: lower is above the record")
    reader.refuse(upper < y, "the bounds cross: upper is below the record")
    reader.refuse(left & np.isfinite(lower), "left is true, but lower is finite")
    reader.refuse(right & np.isfinite(upper), "right is true, but upper is finite")
    lower = np.where(left, -np.inf, np.where(np.isnan(lower), y, lower))
    upper = np.where(right, np.inf, np.where(np.isnan(upper), y, upper))
    is_open = np.isinf(lower), np.isinf(upper)
    reader.refuse(is_open[0] & is_open[1], "both bounds are infinite")
    if (is_open[0] | is_open[1])[~np.isnan(y)].all():
        raise ValueError(
            f"Censored: every record of {what} is censored, so nothing fixes its variance. left "
            "and right are true for a record that is censored, and false for one that was seen."
        )
    for keyword in ("lower", "upper"):
        if given[keyword] is not None:
            reader.warn_of_unused(given[keyword], keyword)
    return np.where(np.isnan(y)[:, None], np.nan, np.column_stack([lower, upper]))
