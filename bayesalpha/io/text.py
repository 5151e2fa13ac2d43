"""Tables as people save them: delimited text with any common separator, or a spreadsheet."""

import collections
import csv
import itertools
import os
import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from bayesalpha.data.labels import logger
from bayesalpha.io.columns import INDIVIDUAL, MARKER, key
from bayesalpha.io.decoding import lines_of
from bayesalpha.io.spreadsheets import is_workbook, sheet_rows

FilePath = str | os.PathLike[str]
MissingCodes = str | float | Collection[str | float] | None

MISSING_WORDS = frozenset({"", ".", "?", "-", "na", "n/a", "#n/a", "nan", "null", "<na>", "#na"})

_SEPARATORS = ("\t", ";", ",", "|", " ")
_SAMPLE_LINES, _SAMPLE_ROWS = 20, 8
_SUMMARY_ROWS = ("total", "totals", "grand total", "sum", "mean", "average")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.I | re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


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

    def is_missing(self, cell: str) -> bool:
        """Say whether `cell` stands for a missing value."""
        value = self.parse(cell)
        return value is not None and value != value


def check_commas(cells: Iterable[str], where: str) -> None:
    """Refuse a column whose commas could as well mark thousands as decimals."""
    with_comma = [cell for cell in cells if "," in cell]
    if with_comma and all(_MAYBE_THOUSANDS.fullmatch(cell) for cell in with_comma):
        raise ValueError(
            f"{where}: the comma in {with_comma[0]!r} could mark thousands or decimals. Save "
            "the numbers with a decimal point and no other marks."
        )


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


def whitespace_rows(path: Path, width: int) -> list[Row]:
    """Return the rows of a file without a header, whose values are apart by any spaces or tabs."""
    rows = [
        Row(k, cells)
        for k, line in enumerate(lines_of(path, None), start=1)
        if (cells := line.split())
    ]
    for line, cells in rows or [Row(1, [])]:
        if len(cells) != width:
            raise ValueError(f"{path}, line {line}: {len(cells)} values, but it must have {width}.")
    return rows


def _width(cells: list[str]) -> int:
    return max(k for k, cell in enumerate(cells) if cell) + 1


class Source:
    """The `rows` of a file that are not blank, its `separator`, and any skipped `titles`."""

    def __init__(
        self, path: FilePath, encoding: str | None = None, sheet: str | None = None
    ) -> None:
        self.path, self.titles = Path(path).expanduser(), list[str]()
        self.rows: Iterator[Row]
        if is_workbook(self.path):
            rows = [Row(*row) for row in sheet_rows(self.path, sheet) if any(row[1])]
            margin = min(
                (next(k for k, cell in enumerate(row.cells) if cell) for row in rows), default=0
            )
            self.rows, self.separator = (Row(line, cells[margin:]) for line, cells in rows), "\t"
            return
        if sheet is not None:
            raise ValueError(f"sheet does not apply to {path}, which is not an xlsx workbook.")
        lines = lines_of(self.path, encoding)
        sample = list(itertools.islice(lines, _SAMPLE_LINES))
        self.separator = _separator(sample)
        self.rows = _split(itertools.chain(sample, lines), self.separator, self.path)

    def _is_title(self, sample: list[Row], wide_titles: bool) -> bool:
        """Say whether the first row is above the header."""
        cells, later = sample[0].cells, sample[1:]
        if not any(cells[1:]) or cells[0].startswith(("# ", "##")) or cells[0] == "#":
            return True
        known = (*INDIVIDUAL, *MARKER, "fid")
        if cells[0].startswith("<") or key(cells[0]) in known or not later or not wide_titles:
            return False
        usual = collections.Counter(len(row.cells) for row in later).most_common(1)[0][0]
        header = next(row.cells for row in later if len(row.cells) == usual)
        is_text = all(cell and not _NUMBER.fullmatch(cell) for cell in header[: _width(header)])
        narrow = _width(cells) != _width(header) and (
            len(cells) != usual - 1 or self.separator not in " \t"
        )
        return key(header[0]) in known or (
            is_text and narrow and len(set(header)) == len(header) > len(cells)
        )

    def from_header(self, wide_titles: bool = True) -> Iterator[Row]:
        """Return the rows from the header on. A wide title is one of several cells."""
        sample = list(itertools.islice(self.rows, _SAMPLE_ROWS))
        while sample and self._is_title(sample, wide_titles):
            line, cells = sample.pop(0)
            self.titles.append(" ".join(cells).strip())
            logger.info("%s, line %d: skipped a title above the header.", self.path, line)
            sample += itertools.islice(self.rows, 1)
        if not sample:
            raise ValueError(
                f"{self.path} has no header row with an ID column and at least one more."
            )
        return itertools.chain(sample, self.rows)


def equally_long(rows: Iterable[Row], path: FilePath, width: int | None = None) -> Iterator[Row]:
    """Yield the rows, which must all have `width` values, or as many as the first."""
    for line, cells in rows:
        width = width or _width(cells)
        if len(cells) < width or any(cells[width:]):
            raise ValueError(
                f"{path}, line {line}: {len(cells)} values, but the header has {width}. The row "
                "is cut short, or holds a stray separator."
            )
        yield Row(line, cells if len(cells) == width else cells[:width])


def check_label(label: str, where: str) -> None:
    """Refuse a row that has no ID, or that sums up the others."""
    if not label:
        raise ValueError(f"{where}: the row has no ID.")
    if label.lower() in _SUMMARY_ROWS:
        raise ValueError(f"{where}: {label!r} looks like a summary row. Remove it.")


def _with_ids_first(rows: Iterable[Row], id_column: int, path: FilePath) -> Iterator[Row]:
    for line, cells in rows:
        cells.insert(0, label := cells.pop(id_column))
        check_label(label, f"{path}, line {line}")
        yield Row(line, cells)


def as_table(header: list[str], rows: Iterator[Row], source: Source) -> Table:
    """Return a table with its IDs first. They are in a column such as "id", or the first."""
    first, header = next(rows, None), header[: _width(header)]
    if first is None:
        raise ValueError(f"{source.path} has a header but no rows.")
    if (
        len(first.cells) == len(header) + 1
        and first.cells[-1]
        and source.separator in " \t"
        and header[0]
        and key(header[0]) not in INDIVIDUAL
    ):
        header.insert(0, "")  # R's write.table gives its row names no heading.
    keys = list(map(key, header))
    id_column = next((keys.index(name) for name in INDIVIDUAL if name in keys), 0)
    header.insert(0, header.pop(id_column))
    checked = equally_long(itertools.chain([first], rows), source.path, len(header))
    return Table(header, _with_ids_first(checked, id_column, source.path), source.separator)


def open_table(path: FilePath, encoding: str | None = None, sheet: str | None = None) -> Table:
    """Return `as_table` of a file."""
    rows = (source := Source(path, encoding, sheet)).from_header()
    return as_table(next(rows).cells, rows, source)
