"""The rows of a table, whether it is delimited text, a workbook or a file of R's."""

import itertools
from collections.abc import Iterable, Iterator

import pandas as pd

from bayesalpha.data.labels import logger
from bayesalpha.io.decoding import File, FilePath, Text
from bayesalpha.io.headings import is_known
from bayesalpha.io.limits import TABLES, Limits
from bayesalpha.io.r_files import is_r_file, r_rows, r_table
from bayesalpha.io.splitting import Row, check_width, find_separator, is_comment, split_rows
from bayesalpha.io.spreadsheets import is_workbook, sheet_rows
from bayesalpha.io.titles import count_titles, is_header

_SAMPLE_LINES = 60
_SAMPLE_CHARACTERS = 1_000_000
_SAMPLE_ROWS = 1000
_SAMPLE_CELLS = 200_000
_FEWEST = 5  # Lines or rows in a sample, however long they are.
_MOST_COMMENTS = 100_000


def take_sample(rows: Iterator[Row]) -> list[Row]:
    """Take the first rows, by which the layout of a table is judged."""
    sample = []
    n_cells = 0
    for row in itertools.islice(rows, _SAMPLE_ROWS):
        sample.append(row)
        n_cells += len(row.cells)
        if n_cells > _SAMPLE_CELLS and len(sample) >= _FEWEST:
            break
    return sample


def _first_lines(lines: Iterator[str]) -> tuple[list[str], list[str]]:
    """Take the first lines. Return all of them, and those that show the separator."""
    taken = []
    sample = []
    size = 0
    for line in itertools.islice(lines, _MOST_COMMENTS):
        taken.append(line)
        size += len(line)
        if line.strip() and not is_comment(line):
            sample.append(line)
        if line.lower().startswith(("[data]", '"[data]')):  # Illumina's table starts here.
            sample = []
        if len(sample) >= (_FEWEST if size > _SAMPLE_CHARACTERS else _SAMPLE_LINES):
            break
    return taken, sample


def _without_margin(rows: Iterable[Row]) -> Iterator[Row]:
    """Yield the rows of a sheet without the blank columns at their left."""
    rows = list(rows)
    margin = min((next(k for k, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    return (Row(line, cells[margin:]) for line, cells in rows)


class Source:
    """The `rows` of a file that are not blank, and what is known of how it was written.

    `is_typed` says that it stores numbers as such, and `has_quotes` that it quotes its text, as R
    does. A table from R is also kept as `stored`, and `has_names` says whether it named its rows
    and its columns.
    """

    def __init__(
        self,
        path: FilePath | File,
        encoding: str | None = None,
        sheet: str | None = None,
        limits: Limits = TABLES,
    ) -> None:
        self.file = path if isinstance(path, File) else File(path)
        self.limits = limits
        self.titles: list[str] = []
        self.separator = "\t"
        self.is_typed = True
        self.has_quotes = False
        self.has_names = (True, True)
        self.n_rows = 0
        self.stored: pd.DataFrame | None = None
        self.rows: Iterator[Row]
        if self.file.member is None and is_workbook(self.file.path):
            self.rows = _without_margin(sheet_rows(self.file.path, sheet))
        elif is_r_file(self.file):
            table = r_table(self.file, sheet, encoding)
            self.rows = r_rows(table)
            self.has_names = table.has_names
            self.stored = table.values
            self.has_quotes = True
            limits.check(self, rows=len(self.stored), columns=self.stored.shape[1])
            limits.check(self, cells=self.stored.size)
        else:
            self.file = self.file.chosen(sheet)
            self._open_text(encoding)

    def __str__(self) -> str:
        return str(self.file)

    def _open_text(self, encoding: str | None) -> None:
        text = Text(self.file, self.limits, encoding)
        lines = iter(text)
        taken, sample = _first_lines(lines)
        for line in sample:
            check_width(line, self, self.limits)
        self.separator = find_separator(sample)
        self.is_typed = False
        self.has_quotes = any('"' in line for line in sample)
        self.n_rows = text.n_lines
        self.rows = split_rows(itertools.chain(taken, lines), self.separator, self, self.limits)

    def from_header(self, wide_titles: bool = True) -> Iterator[Row]:
        """Return the rows from the header on. A wide title is one of several cells."""
        if self.stored is not None:
            return self.rows
        comment = None
        for first in self.rows:
            if not is_comment(first.cells[0]):
                sample = [first, *take_sample(self.rows)]
                break
            comment = first
        else:
            sample = []
        count = count_titles(sample, wide_titles)
        for line, cells in sample[:count]:
            self.titles.append(" ".join(cells).strip())
            logger.info("%s, line %d: skipped a title above the header.", self, line)
        if count == len(sample):
            raise ValueError(f"{self} has no header row with an ID column and at least one more.")
        self.limits.check(self, columns=len(sample[count].cells))
        self.limits.check(self, cells=len(sample[count].cells) * (self.n_rows - 1))
        header = _commented_header(comment, sample) if wide_titles and not count else []
        return itertools.chain(header, sample[count:], self.rows)


def _commented_header(comment: Row | None, sample: list[Row]) -> list[Row]:
    """Return the last comment if it is the header, as in the files of NumPy's savetxt."""
    if comment is None or is_header(sample[0].cells, sample[1:]):
        return []
    first = comment.cells[0].lstrip("# ")
    cells = [first, *comment.cells[1:]] if first else comment.cells[1:]
    fits = len(cells) == len(sample[0].cells) and is_known(cells[0])
    return [Row(comment.line, cells)] if fits else []
