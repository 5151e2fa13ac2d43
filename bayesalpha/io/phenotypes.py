"""Reading phenotypes and covariates from delimited text."""

import re

import numpy as np
import pandas as pd

from bayesalpha.data.labels import as_unique_labels, logger
from bayesalpha.io.text import FilePath, MissingCodes, Numbers, Row, open_table
from bayesalpha.kernels._jit import Floats

_SENTINELS = (-9999, -999, -99, -9, 9, 99, 999, 9999)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def _suspect_code(values: Floats) -> int | None:
    """Return a usual code for missing that lies well outside the rest of the column."""
    rest = values[np.isfinite(values) & ~np.isin(values, _SENTINELS)]
    for code in _SENTINELS:
        if code in values and len(rest) > 1:
            gap = max(rest.min() - code, code - rest.max())
            if gap > 4 * rest.std() or (code < 0 <= rest.min()):
                return code
    return None


def _check_commas(cells: list[str], where: str) -> None:
    """Refuse a column whose commas could as well mark thousands as decimals."""
    with_comma = [cell for cell in cells if "," in cell]
    if with_comma and all(_MAYBE_THOUSANDS.fullmatch(cell) for cell in with_comma):
        raise ValueError(
            f"{where}: the comma in {with_comma[0]!r} could mark thousands or decimals. Save "
            "the numbers with a decimal point and no other marks."
        )


def parse_column(
    rows: list[Row], index: int, numbers: Numbers, find_codes: bool, where: str
) -> Floats | list[str | None]:
    """Return a column as numbers if all of it is numbers, and otherwise as text."""
    cells = [row.cells[index] for row in rows]
    parsed = [numbers.parse(cell) for cell in cells]
    if None in parsed:
        if 2 * parsed.count(None) < sum(value == value for value in parsed):
            odd = rows[parsed.index(None)]
            logger.warning(
                "%s is read as text, because line %d has %r.", where, odd.line, odd.cells[index]
            )
        return [cell if value == value else None for cell, value in zip(cells, parsed, strict=True)]
    _check_commas(cells, where)
    values = np.array(parsed, float)
    code = _suspect_code(values) if find_codes else None
    if code is not None:
        raise ValueError(
            f"{where}, line {rows[parsed.index(code)].line}: {code} looks like a code for a "
            f"missing value. If it is, pass missing={code}. If it is real, pass missing=[]."
        )
    return values


def read_phenotypes(path: FilePath, *, missing: MissingCodes = None) -> pd.DataFrame:
    """Read traits and covariates from a CSV file or other delimited text.

    Parameters
    ----------
    path : str or path
        A header row, then a row for each record. The IDs are in the column named "id", or else
        in the first. An ID may have several rows.
    missing : str, number or list of them, optional
        Codes for a missing value, besides blanks, "NA" and the like. By default a value that
        looks like such a code, such as -999, is an error; `[]` says that there are none.

    Returns
    -------
    DataFrame
        Indexed by ID. IDs stay text, so 007 is not 7. Columns of numbers are floats.

    Examples
    --------
    >>> y = ba.read_phenotypes("phenotypes.csv", missing=-999)["yield"]  # doctest: +SKIP
    """
    table = open_table(path)
    numbers, rows = Numbers(missing, table.separator), list(table.rows)
    if all(numbers.parse(name) is not None and "." in name for name in table.header[1:]):
        raise ValueError(f"{path} has no header: its first row holds {table.header[1]!r}.")
    names = as_unique_labels(table.header[1:], f"{path}: column names", "column")
    columns = {
        name: parse_column(rows, index, numbers, missing is None, f"{path}, column {name!r}")
        for index, name in enumerate(names, start=1)
    }
    return pd.DataFrame(columns, index=pd.Index([row.cells[0] for row in rows], name="id"))
