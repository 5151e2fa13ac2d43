"""Delimited text as people save it: any common encoding, separator and line end."""

import codecs
import csv
import gzip
import io
import itertools
import os
import re
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO, NamedTuple, cast

from bayesalpha.data.labels import logger

FilePath = str | os.PathLike[str]
MissingCodes = str | float | Collection[str | float] | None

MISSING_WORDS = frozenset({"", ".", "?", "-", "na", "n/a", "#n/a", "nan", "null", "<na>"})

_SEPARATORS = ("\t", ";", ",", "|", " ")
_SAMPLE_LINES = 20
_SUMMARY_ROWS = ("total", "totals", "grand total", "sum", "mean", "average")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.I | re.ASCII)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Row(NamedTuple):
    """The cells of one row, and its line in the file."""

    line: int
    cells: list[str]


class Table(NamedTuple):
    """A header, and rows that are read as they are asked for and are all as long as it."""

    header: list[str]
    rows: Iterator[Row]
    separator: str


class Numbers:
    """Turns cells into numbers, with NaN for the usual and the declared spellings of missing."""

    def __init__(self, missing: MissingCodes, separator: str) -> None:
        codes = [missing] if isinstance(missing, str | int | float) else list(missing or [])
        self._words = MISSING_WORDS | {str(code).lower() for code in codes}
        self._codes = {float(code) for code in codes if _NUMBER.fullmatch(str(code))}
        self._decimal_comma = separator != ","

    def parse(self, cell: str) -> float | None:
        """Return the number in `cell`, NaN if it is missing, or None if it is other text."""
        if cell.lower() in self._words:
            return float("nan")
        cell = cell.replace("\N{MINUS SIGN}", "-")
        if self._decimal_comma:
            cell = cell.replace(",", ".")
        if not _NUMBER.fullmatch(cell):
            return None
        return float("nan") if float(cell) in self._codes else float(cell)


def _open_bytes(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    return cast(IO[bytes], gzip.open(path)) if zipped else path.open("rb")


def _encoding(path: Path) -> str:
    """Return the encoding: by its mark, else UTF-8 if all of the file is, else Windows-1252."""
    with _open_bytes(path) as file:
        chunk = file.read(1 << 20)
        for mark, name in _MARKS:
            if chunk.startswith(mark):
                return name
        if b"\0" in chunk:
            for name, high_bytes in (("utf-16-le", chunk[1::2]), ("utf-16-be", chunk[::2])):
                if high_bytes.count(0) > 0.9 * len(high_bytes) and b"\0\0\0" not in chunk:
                    return name
            raise ValueError(f"{path} is a binary file, not delimited text. Save it as CSV.")
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while chunk:
                decoder.decode(chunk)
                chunk = file.read(1 << 20)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return "cp1252"
    return "utf-8-sig"


def _lines(path: Path) -> Iterator[str]:
    try:
        encoding = _encoding(path)
        with io.TextIOWrapper(_open_bytes(path), encoding) as file:
            yield from file
    except (EOFError, zlib.error, gzip.BadGzipFile, UnicodeError) as error:
        raise ValueError(f"{path} is damaged or cut short: {error}.") from None


def _split(lines: Iterator[str], separator: str, path: Path) -> Iterator[Row]:
    """Yield the rows that are not blank, with their cells stripped."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if any(cells):
                yield Row(reader.line_num, cells)
    except csv.Error as error:
        raise ValueError(f"{path}, line {reader.line_num}: {error}. Is a quote open?") from None


def _separator(sample: list[str]) -> str:
    """Return the first separator that is in most lines. Commas may be decimal, so come late."""
    unquoted = [re.sub(r'"[^"]*"', "x", line).strip(" \n") for line in sample if line.strip()]
    for separator in _SEPARATORS:
        if 2 * sum(separator in line for line in unquoted) > len(unquoted):
            return separator
    return ","


def _checked(rows: Iterator[Row], width: int, id_column: int, path: FilePath) -> Iterator[Row]:
    for line, cells in rows:
        if len(cells) < width or any(cells[width:]):
            raise ValueError(
                f"{path}, line {line}: {len(cells)} values, but the header has {width}. The row "
                "is cut short, or holds a stray separator."
            )
        label = cells.pop(id_column)
        if not label:
            raise ValueError(f"{path}, line {line}: the row has no ID.")
        if label.lower() in _SUMMARY_ROWS:
            raise ValueError(f"{path}, line {line}: {label!r} looks like a summary row. Remove it.")
        yield Row(line, [label, *cells[: width - 1]])


def open_rows(path: FilePath) -> tuple[Iterator[Row], str]:
    """Return the rows from the header on, and the separator."""
    path = Path(path).expanduser()
    lines = _lines(path)
    sample = list(itertools.islice(lines, _SAMPLE_LINES))
    separator = _separator(sample)
    rows = _split(itertools.chain(sample, lines), separator, path)
    for line, header in rows:
        if any(header[1:]) and not header[0].startswith("# "):
            return itertools.chain([Row(line, header)], rows), separator
        logger.info("%s, line %d: skipped a title above the header.", path, line)
    raise ValueError(f"{path} has no header row with an ID column and at least one more.")


def open_table(path: FilePath) -> Table:
    """Return a table with its IDs first. They are in the column "id", or else in the first."""
    rows, separator = open_rows(path)
    header = next(rows).cells
    first = next(rows, None)
    if first is None:
        raise ValueError(f"{path} has a header but no rows.")
    while not header[-1]:
        header.pop()
    if len(first.cells) == len(header) + 1 and first.cells[-1] and separator in " \t" and header[0]:
        header.insert(0, "")  # R's write.table gives its row names no heading.
    id_column = next((k for k, name in enumerate(header) if name.lower() == "id"), 0)
    header.insert(0, header.pop(id_column))
    checked = _checked(itertools.chain([first], rows), len(header), id_column, path)
    return Table(header, checked, separator)
