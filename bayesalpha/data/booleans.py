"""Columns of true and false, as the files of R, Excel and pandas spell them."""

import pandas as pd

_WORDS = {"false": False, "true": True}


def with_booleans(column: pd.Series) -> pd.Series:
    """Return a column of those two words as booleans, and any other column as it is.

    The readers leave them as text, because they also name the levels of a formula's factor. An
    ordered categorical keeps the order that it was given.
    """
    is_ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered
    if is_ordered or pd.api.types.is_numeric_dtype(column):
        return column
    cells = column.astype(object)
    values = cells.map(lambda cell: _WORDS.get(str(cell).lower()))
    return values.astype("boolean") if values.count() == cells.count() > 0 else column
