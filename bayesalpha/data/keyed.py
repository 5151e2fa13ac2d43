"""Terms that are joined to a column of the data, such as a hybrid's parent, and not to the IDs."""

from dataclasses import replace
from typing import Any

import pandas as pd

from bayesalpha.data.joins import as_levels, by_record, check_present, labelled
from bayesalpha.data.labels import as_ids
from bayesalpha.data.records import Records


def check_column(on: object) -> str | None:
    """Return the keyword `on`, and refuse anything but the name of a column."""
    if not isinstance(on, str | None):
        raise TypeError(f"on must be the name of one column of data, not {on!r}.")
    return on


def keyed(records: Records, on: str | None) -> Records:
    """Return the records with the labels of a column as their IDs."""
    if on is None:
        return records
    check_present(labels := as_levels(by_record(on, records, "on")), f"data: {on!r}")
    ids = as_ids(labels, f"data: {on!r}")
    return replace(records, ids=ids, has_ids=True, ids_are_row_numbers=False, other_ids="{}")


def described_keys(records: Records, on: str | None) -> dict[str, Any]:
    """Return what a fit keeps: the column, and its label for each ID that has just one."""
    if on is None:
        return {}
    labels = as_levels(labelled(on, records, "on")).dropna()
    pairs = pd.Series(as_ids(labels, on), labels.index).groupby(level=0, sort=False)
    return {"on": on, "keys": pairs.first()[pairs.nunique() == 1].to_dict()}
