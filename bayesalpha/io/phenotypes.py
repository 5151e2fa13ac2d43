"""Reading phenotypes and covariates from a table."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.data.labels import as_unique_labels, logger, name_some, quoted
from bayesalpha.data.missing import MissingCodes, as_codes, query, trusts_values
from bayesalpha.data.other_ids import ATTRIBUTE, sample_columns
from bayesalpha.data.pedigrees import PARENT_NAMES, columns_named
from bayesalpha.io.decoding import FilePath
from bayesalpha.io.headings import Column
from bayesalpha.io.layouts import FORMAT_CODES, open_individuals
from bayesalpha.io.missing_codes import suspect_code
from bayesalpha.io.numbers import Numbers, is_number
from bayesalpha.io.sources import Source
from bayesalpha.io.tables import Columns, Table, id_column, with_ids_first
from bayesalpha.io.titles import is_header

CodesByColumn = MissingCodes | Mapping[str, MissingCodes]

# Digits that must stay text to match IDs: 007, or more than a float can hold.
_LABEL = re.compile(r"(?<![^\0])(0\d+|\d{16,})(?![^\0])")
_MOST_QUERIES = 3
_UNITS = re.compile(r"^[$€£<>~(']\s*|\s*[%$€£*)']+$|\s+[^\W\d]{1,3}$")


def _codes_of_each(missing: CodesByColumn, names: Sequence[str]) -> dict[str, MissingCodes]:
    """Return the user's codes for each column."""
    if not isinstance(missing, Mapping):
        return dict.fromkeys(names, missing)
    return {name: missing.get(name) for name in names}


def check_columns(missing: CodesByColumn, found: pd.DataFrame | None, path: Any) -> None:
    """Refuse codes for a column that is not there."""
    columns = [] if found is None else list(found.columns)
    if isinstance(missing, Mapping) and (absent := [n for n in missing if n not in columns]):
        raise ValueError(
            f"missing= names {name_some(absent)}, but {path} has the columns {name_some(columns)}."
        )


def _report_text(cells: list[str], is_text: Any, is_present: Any, lines: Any, where: str) -> None:
    """Warn if a column that is read as text has mostly numbers, or numbers with units."""
    first = int(is_text.argmax())
    has_units = all(is_number(_UNITS.sub("", cells[k])) for k in np.flatnonzero(is_text)[:100])
    if is_text.any() and (has_units or 2 * is_text.sum() <= is_present.sum()):
        message = "%s is read as text, because line %d has %s."
        logger.warning(message, where, lines[first], quoted(cells[first]))


def _query_codes(
    found: pd.DataFrame, codes: Mapping[str, MissingCodes], lines: Any, path: Any
) -> None:
    """Ask about values that look like codes. The advice spares columns in which they are real."""
    parents = {k for parent in PARENT_NAMES for k in columns_named(parent, found.columns)}
    numbers = {
        name: column.to_numpy()
        for k, (name, column) in enumerate(found.items())
        if column.dtype == float and k not in parents
    }
    suspects = {name: suspect_code(values) for name, values in numbers.items()}
    asked = [
        name for name in suspects if suspects[name] is not None and not trusts_values(codes[name])
    ]
    for name in sorted(asked, key=lambda name: codes[name] is not None)[:_MOST_QUERIES]:
        if (code := suspects[name]) is not None:
            is_real_elsewhere = code == 0 or any(
                suspects[other] != code and code in values for other, values in numbers.items()
            )
            spelled = f"{code:.15g}"
            advice = f"{{{quoted(name)}: {spelled}}}" if is_real_elsewhere else spelled
            query(
                f"{path}, column {quoted(name)}, line {lines[np.argmax(numbers[name] == code)]}: "
                f"{spelled} looks like a code for a missing value. If it is, pass "
                f"missing={advice}. If it is real, pass missing={{{quoted(name)}: []}}.",
                codes[name],
            )


def _mask_plink_zeros(
    found: pd.DataFrame, codes: Mapping[str, MissingCodes], source: Source
) -> None:
    """PLINK writes 0 for an unknown sex, and for an unknown among controls (1) and cases (2)."""
    suffix = source.file.path.suffix
    masked = list[str]()
    kept = list[str]()
    for name, column in list(found.items()):
        values = set(column.dropna().unique()) if column.dtype == float else set()
        if 0 not in values or not values <= {0, 1, 2} or name in ("FID", "PAT", "MAT"):
            continue
        is_standard = suffix in (".fam", ".tfam", ".psam") and name in ("SEX", "PHENOTYPE")
        if is_standard and (name == "SEX" or values == {0}):
            found[name] = column.mask(column == 0)
        elif not (trusts_values(codes[name]) or suffix in (".cov", ".covar")):
            (masked if is_standard or 2 in values else kept).append(name)
    for name in masked:
        found[name] = found[name].mask(found[name] == 0)
    if masked:
        logger.warning(
            "%s: 0 is read as missing in %s, as PLINK does for cases and controls. If it is real, "
            "pass missing={%s: []}.",
            *(source, name_some(masked), quoted(masked[0])),
        )
    if kept:
        logger.warning(
            "%s: 0 is read as real in %s, which has no 2, though PLINK would take it for missing. "
            "Confirm with missing={%s: []}, or pass missing={%s: 0}.",
            *(source, name_some(kept), quoted(kept[0]), quoted(kept[0])),
        )


def as_phenotypes(
    table: Table, missing: CodesByColumn, decimal: str | None, program: str = "plain"
) -> pd.DataFrame:
    """Return a table that has its IDs first. A column is numbers if all of it is, or else text."""
    source = table.source
    style = table.style(decimal)
    names = as_unique_labels(table.header[1:], f"{source}: column names", "column")
    codes = _codes_of_each(missing, list(names))
    cells_of = Columns(table.rows, len(table.header))
    columns = dict[str, Any]()
    for place, name in enumerate(names, start=1):
        cells = cells_of[place]
        where = f"{source}, column {quoted(name)}"
        numbers = Numbers([*FORMAT_CODES[program], *as_codes(codes[name])], style)
        columns[name], is_text = numbers.column(cells, where)
        if is_text.any() or _LABEL.search("\0".join(cells)):
            is_present = is_text | ~np.isnan(columns[name])
            _report_text(cells, is_text, is_present, cells_of.lines, where)
            spelled: dict[str, str] = {}
            columns[name] = [
                spelled.setdefault(cell, cell) if present else None
                for cell, present in zip(cells, is_present, strict=True)
            ]
    found = pd.DataFrame(columns, index=pd.Index(cells_of[0], name="id"))
    if program == "plink":
        _mask_plink_zeros(found, codes, source)
    _query_codes(found, codes, cells_of.lines, source)
    samples = sample_columns(found)
    found = found.copy(deep=False)  # pandas 2 remembers the columns taken so far, without attrs.
    found.attrs[ATTRIBUTE] = samples
    return found


def read_phenotypes(
    path: FilePath,
    *,
    id: Column = None,
    missing: CodesByColumn = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read traits and covariates from delimited text, xlsx, or R's rds or RData.

    Parameters
    ----------
    path : str or path
        A header row, then a row for each record. An ID may have several rows. PLINK's phenotype,
        fam and psam files, and TASSEL's, are read by their own rules.
    id : str or int, optional
        The heading of the IDs, or the place of their column, counted from 0. By default it is a
        column such as "id", "IID" or "Taxa", or else the first after any row numbers. A warning
        says if another column could be it.
    missing : str, number, list or dict, optional
        More codes for a missing value, besides blanks, "NA" and the format's own. A dict has the
        codes of single columns, as in `{"weight": 0}`. By default a value that looks like such a
        code, such as -999, is an error; `[]` says that there are none.
    decimal : {".", ","}, optional
        The decimal mark. It is needed only if a number such as 1,234 has two readings.
    encoding : str, optional
        Such as "cp1251". UTF-8 and UTF-16 are recognised, and any other is taken for Windows-1252.
    sheet : str, optional
        The sheet of a workbook, the object of an RData file or the file in a zip archive, if there
        are several.

    Returns
    -------
    DataFrame
        Indexed by ID. IDs stay text, so 007 is not 7. Columns of numbers are floats.

    Examples
    --------
    >>> y = ba.read_phenotypes("phenotypes.csv", missing=-999)["yield"]  # doctest: +SKIP
    >>> trial = ba.read_phenotypes("trial.csv", id="strain")  # doctest: +SKIP
    """
    table, program = open_individuals(Source(path, encoding, sheet), id)
    if not isinstance(id, str) and not is_header(table.header, table.sample):
        raise ValueError(
            f"{table.source} has no header: its first row holds {quoted(table.header[-1])}. If "
            "that is a heading, name the column of IDs with id=."
        )
    found = as_phenotypes(with_ids_first(table, id_column(table, id)), missing, decimal, program)
    check_columns(missing, found, path)
    return found
