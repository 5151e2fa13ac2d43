"""When a join fails, finding the column that would have matched.

A reader leaves a sample of such columns in the `attrs` of its table, as JSON. pandas passes that
on to `table["yield"]`, so a model that is given only the trait can still name the column.
"""

import itertools
import json
from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.data.labels import as_id

ATTRIBUTE = "bayesalpha_other_ids"

_MOST_COLUMNS = 50
_MOST_ROWS = 2000
_SAMPLE = 40
_LARGEST_ID = 1e30


def _could_be_id(cell: Any) -> bool:
    """Say whether a cell is text or a whole number. A DataFrame may hold any other object."""
    if isinstance(cell, int | float | np.integer | np.floating):
        return bool(-_LARGEST_ID < cell < _LARGEST_ID and cell == int(cell))
    return isinstance(cell, str)


def _some_of(column: pd.Series | pd.Index) -> list[str]:
    """Return some of the distinct values, from all parts of a column that could hold IDs."""
    cells = np.asarray(column)[:: 1 + len(column) // _MOST_ROWS]
    cells = cells[pd.notna(cells)]
    if cells.dtype.kind not in "iufO" or not all(map(_could_be_id, cells.tolist())):
        return []
    values = list(dict.fromkeys(cells.tolist()))
    return [as_id(value)[:100] for value in values[:: 1 + len(values) // _SAMPLE]]


def sample_columns(table: pd.DataFrame) -> str:
    """Return a sample of each column that has text or whole numbers, as JSON."""
    columns = itertools.islice(table.items(), _MOST_COLUMNS)
    samples = {str(name): _some_of(column) for name, column in columns}
    return json.dumps({name: sample for name, sample in samples.items() if len(sample) > 1})


def better_column(samples: str, ids: pd.Index, known: pd.Index) -> str | None:
    """Return the column that has the most values in `known`, if it beats the present `ids`."""
    present = pd.Index(_some_of(ids)).isin(known)
    best = None
    most = present.sum()
    for name, sample in json.loads(samples).items():
        found = pd.Index(sample).isin(known)
        if found.sum() > most and found.mean() > 2 * present.mean():
            best = name
            most = found.sum()
    return best
