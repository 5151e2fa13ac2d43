"""Reading phenotypes and covariates from a table."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from bayesalpha.data.labels import as_unique_labels, logger
from bayesalpha.io.columns import INDIVIDUAL, key
from bayesalpha.io.layouts import open_individuals
from bayesalpha.io.text import FilePath, MissingCodes, Numbers, Row, check_commas
from bayesalpha.kernels._jit import Floats

_SENTINELS = (-9999, -999, -99, -9, 9, 99, 999, 9999)
_LABEL = re.compile(r"0\d+")  # Such as a parent's ID, which must stay text to meet the IDs.


def _suspect_code(values: Floats) -> int | None:
    """Return a usual code for missing that stands apart from the rest of the column."""
    rest = values[np.isfinite(values) & ~np.isin(values, _SENTINELS)]
    for code in _SENTINELS:
        count = np.count_nonzero(values == code)
        if not count:
            continue
        if not len(rest):
            if code < 0:
                return code
            continue
        far = max(rest.min() - code, code - rest.max()) > 4 * rest.std()
        # Among measurements with decimals, one whole number does not come up again and again.
        heaped = (
            np.mean(rest != np.rint(rest)) > 0.8
            and count > 1 + 3 * np.unique(rest, return_counts=True)[1].max()
        )
        if far or heaped or code < min(0.0, rest.min()):
            return code
    return None


def parse_column(
    rows: list[Row], index: int, numbers: Numbers, find_codes: bool, where: str
) -> Floats | list[str | None]:
    """Return a column as numbers if all of it is numbers, and otherwise as text."""
    cells = [row.cells[index] for row in rows]
    parsed = [numbers.parse(cell) for cell in cells]
    if None in parsed or any(map(_LABEL.fullmatch, cells)):
        if 0 < 2 * parsed.count(None) < sum(value == value for value in parsed):
            odd = rows[parsed.index(None)]
            logger.warning(
                "%s is read as text, because line %d has %r.", where, odd.line, odd.cells[index]
            )
        return [cell if value == value else None for cell, value in zip(cells, parsed, strict=True)]
    check_commas(cells, where)
    values = np.array(parsed, float)
    code = _suspect_code(values) if find_codes else None
    if code is not None:
        raise ValueError(
            f"{where}, line {rows[parsed.index(code)].line}: {code} looks like a code for a "
            f"missing value. If it is, pass missing={code}. If it is real, pass missing=[]."
        )
    return values


def read_phenotypes(
    path: FilePath,
    *,
    missing: MissingCodes = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read traits and covariates from delimited text or xlsx.

    Parameters
    ----------
    path : str or path
        A header row, then a row for each record. The IDs are in a column such as "id", "IID" or
        "Taxa", or else in the first. An ID may have several rows. PLINK's phenotype and fam files,
        and TASSEL's, are read by their own rules.
    missing : str, number or list of them, optional
        Codes for a missing value, besides blanks, "NA" and the like. By default a value that
        looks like such a code, such as -999, is an error; `[]` says that there are none.
    encoding : str, optional
        Such as "cp1251". UTF-8 and UTF-16 are recognised, and any other is taken for Windows-1252.
    sheet : str, optional
        Needed if a workbook has several.

    Returns
    -------
    DataFrame
        Indexed by ID. IDs stay text, so 007 is not 7. Columns of numbers are floats.

    Examples
    --------
    >>> y = ba.read_phenotypes("phenotypes.csv", missing=-999)["yield"]  # doctest: +SKIP
    """
    table, codes = open_individuals(path, encoding, sheet)
    numbers, rows = (
        Numbers(codes if missing is None else missing, table.separator),
        list(table.rows),
    )
    if all(numbers.parse(name) is not None for name in table.header[1:]) and (
        any("." in name or "," in name for name in table.header[1:])
        or (key(table.header[0]) not in INDIVIDUAL and any(map(str.isdigit, table.header[0])))
    ):
        raise ValueError(f"{path} has no header: its first row holds {table.header[-1]!r}.")
    names = as_unique_labels(table.header[1:], f"{path}: column names", "column")
    columns = {
        name: parse_column(rows, index, numbers, missing is None, f"{path}, column {name!r}")
        for index, name in enumerate(names, start=1)
    }
    found = pd.DataFrame(columns, index=pd.Index([row.cells[0] for row in rows], name="id"))
    if Path(path).suffix == ".fam":  # There 0 is an unknown sex, and an unknown case or control.
        for name in found.columns.intersection(["SEX", "PHENOTYPE"]):
            found[name] = found[name].mask(
                (found[name] == 0) & found[name].dropna().isin([0, 1, 2]).all()
            )
    return found
