"""The cells of an Excel sheet, as the text that it shows.

calamine reads the values. It does not tell of formulas with no result, of errors or of formats such
as 000, and it fills the whole rectangle of a sheet in memory. So the sheet's XML is searched first.
"""

import datetime
import functools
import posixpath
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from bayesalpha.data.labels import name_some, quoted
from bayesalpha.io.decoding import zip_members
from bayesalpha.io.limits import WORKBOOKS
from bayesalpha.io.splitting import Row

_PREFIX = rb"(?:\w++:)?"
# A row or a cell: its attributes, and then any formula, value or start of inline text.
_ELEMENT = re.compile(
    rb"<%b(row|c)(?=[\s/>])([^<>]*+)>\s*+" % _PREFIX
    + rb"(<%bf\b[^<>]*+>[^<]*+(?:</%bf>\s*+)?)?" % (_PREFIX, _PREFIX)
    + rb"(?:<%bv\b[^<>]*+>([^<]*+)|(<%bis\b))?" % (_PREFIX, _PREFIX)
)
_REFERENCE = re.compile(rb"""\br\s*=\s*["']([A-Za-z]*)(\d{1,12})""")
_STYLE = re.compile(rb"""\bs\s*=\s*["'](\d+)""")
_TYPE = re.compile(rb"""\bt\s*=\s*["'](\w+)""")


def is_workbook(path: Path) -> bool:
    """Say whether a file is xlsx, whatever its name."""
    with path.open("rb") as file:
        if file.read(4) == b"\xd0\xcf\x11\xe0":
            raise ValueError(f"{path} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    names = zip_members(path) or []
    if "xl/workbook.bin" in names or {"mimetype", "content.xml"} <= set(names):
        raise ValueError(f"{path} is an ods or xlsb workbook. Save it as xlsx or CSV.")
    return "xl/workbook.xml" in names


def _sheets(archive: zipfile.ZipFile) -> dict[str, tuple[str, bool]]:
    """Return each sheet's file in the archive, and whether it is visible."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    found = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        link = next(value for name, value in sheet.items() if name.endswith("}id"))
        member = posixpath.normpath(posixpath.join("/xl", targets[link]))[1:]
        found[sheet.get("name", "")] = member, sheet.get("state", "visible") == "visible"
    return found


def _padded_styles(archive: zipfile.ZipFile) -> dict[bytes, int]:
    """Return the number of digits of each style that shows 7 as 007."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = {
        form.get("numFmtId"): form.get("formatCode", "") for form in styles.iterfind("{*}numFmts/*")
    }
    shown = (codes.get(style.get("numFmtId"), "") for style in styles.iterfind("{*}cellXfs/*"))
    return {b"%d" % k: len(code) for k, code in enumerate(shown) if set(code) == {"0"}}


@functools.cache
def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**k for k, letter in enumerate(letters.upper()[:-5:-1]))


def _filled_cells(xml: bytes) -> Iterator[tuple[int, int, bytes, bytes | None]]:
    """Yield the row, column, attributes and value of each cell that has a value or a formula."""
    row = column = 0
    for element in _ELEMENT.finditer(xml):
        tag, attributes, formula, value, inline = element.groups()
        reference = _REFERENCE.search(attributes)
        if tag == b"row":
            row = int(reference[2]) if reference else row + 1
            column = 0
            continue
        row = int(reference[2]) if reference else row
        column = _column_number(reference[1]) if reference else column + 1
        if formula or value is not None or inline:
            yield row, column, attributes, (value or inline or None) if formula else value or b""


def _choose(archive: zipfile.ZipFile, sheet: str | None, path: Path) -> tuple[str, str]:
    sheets = _sheets(archive)
    if sheet is None:
        shown = [name for name, (_, is_visible) in sheets.items() if is_visible]
        if len(shown) > 1:
            shown = [name for name in shown if any(_filled_cells(archive.read(sheets[name][0])))]
        if len(shown) > 1:
            raise ValueError(f"{path} has several sheets: {name_some(shown)}. Choose with sheet=.")
        sheet = (shown or list(sheets))[0]
    if sheet not in sheets:
        raise ValueError(f"{path} has no sheet {quoted(sheet)}, only {name_some(sheets)}.")
    return sheet, sheets[sheet][0]


def _special_cells(xml: bytes, padded: dict[bytes, int], path: Path) -> dict[int, dict[int, str]]:
    """Check the size of a sheet, and return the text of the cells that calamine would change."""
    special: dict[int, dict[int, str]] = {}
    height = width = 0
    for row, column, attributes, value in _filled_cells(xml):
        if row > height or column > width:
            height = max(row, height)
            width = max(column, width)
            where = f"{path}, with a value in row {row:,} and column {column:,},"
            WORKBOOKS.check(where, rows=height, columns=width, cells=height * width)
        kind = found[1] if b"t" in attributes and (found := _TYPE.search(attributes)) else b"n"
        if value is None and kind == b"n":
            name = (
                b"".join(found.groups()).decode()
                if (found := _REFERENCE.search(attributes))
                else row
            )
            raise ValueError(
                f"{path}, cell {name}: the formula has no stored result. Open the file in a "
                "spreadsheet program and save it."
            )
        if value and kind == b"e":
            special.setdefault(row, {})[column] = value.decode()
        elif value and padded and kind == b"n" and (style := _STYLE.search(attributes)):
            digits = padded.get(style[1])
            if digits and float(value).is_integer():
                special.setdefault(row, {})[column] = f"{float(value):0{digits}.0f}"
    return special


def _text(value: Any) -> str:
    if type(value) is float:
        return str(int(value)) if value.is_integer() and abs(value) <= 1e15 else repr(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value).replace("\0", "").strip()


def _read_sheet(path: Path, sheet: str | None) -> list[Row]:
    from python_calamine import CalamineWorkbook

    with zipfile.ZipFile(path) as archive:
        WORKBOOKS.check(path, size=sum(member.file_size for member in archive.infolist()))
        name, member = _choose(archive, sheet, path)
        special = _special_cells(archive.read(member), _padded_styles(archive), path)
    with path.open("rb") as file:
        values = CalamineWorkbook.from_filelike(file).get_sheet_by_name(name)
    rows = []
    if values.start is not None:
        margin = [""] * values.start[1]  # Its rows start at the sheet's first, but not its columns.
        spelled: dict[str, str] = {}
        for number, row in enumerate(values.iter_rows(), start=1):
            if row.count("") < len(row) or number in special:
                cells = margin + [spelled.setdefault(text, text) for text in map(_text, row)]
                for column, text in special.get(number, {}).items():
                    cells[column - 1] = text
                rows += [Row(number, cells)] if any(cells) else []
    return rows


def sheet_rows(path: Path, sheet: str | None) -> list[Row]:
    """Return the rows that are not blank. All are equally long."""
    try:
        return _read_sheet(path, sheet)
    except (KeyboardInterrupt, MemoryError, ImportError):
        raise
    except BaseException as error:  # A panic of calamine's is not even an Exception.
        if isinstance(error, ValueError) and str(error).startswith(str(path)):
            raise
        raise ValueError(f"{path} is a damaged workbook: {str(error)[:150]}.") from None
