"""The cells of an Excel sheet, as the text that it shows."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any


def is_workbook(path: Path) -> bool:
    """Say whether a file is xlsx, whatever its name."""
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise ValueError(f"{path} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    if start != b"PK\x03\x04" or not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value).strip()
    if value != int(value) or abs(value) > 1e15:
        return repr(value)
    zeros = len(cell.number_format) if set(cell.number_format) == {"0"} else 1  # As in 007.
    return f"{int(value):0{zeros}}"


def _choose(book: Any, sheet: str | None, path: Path) -> str:
    if sheet is None:
        shown = [own for own in book.worksheets if own.sheet_state == "visible"]
        names = [
            own.title for own in shown if any(any(x is not None for x in row) for row in own.values)
        ]
        if len(names) > 1:
            raise ValueError(
                f"{path} has several sheets: {', '.join(map(repr, names))}. Choose with sheet=."
            )
        return names[0] if names else book.sheetnames[0]
    if sheet not in book.sheetnames:
        raise ValueError(
            f"{path} has no sheet {sheet!r}, only {', '.join(map(repr, book.sheetnames))}."
        )
    return sheet


def sheet_rows(path: Path, sheet: str | None) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's number and cells. All rows are equally long."""
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            values, formulas = (
                openpyxl.load_workbook(file, data_only=own) for own in (True, False)
            )
        except Exception as error:  # Its errors have no common class.
            raise ValueError(f"{path} is a damaged workbook: {error}.") from None
    name = _choose(values, sheet, path)
    for row, written in zip(values[name].iter_rows(), formulas[name].iter_rows(), strict=True):
        for cell, source in zip(row, written, strict=True):
            if cell.value is None and cell.data_type == "n" and source.data_type == "f":
                raise ValueError(
                    f"{path}, cell {cell.coordinate}: the formula has no stored result. Open the "
                    "file in a spreadsheet program and save it."
                )
        yield row[0].row, [_text(cell) for cell in row]
