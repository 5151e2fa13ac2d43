"""From the rows of a file to a table: one header, rows of one width, and the IDs first."""

import itertools
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bayesalpha.data.labels import as_id, logger, quoted
from bayesalpha.data.missing import MISSING_WORDS
from bayesalpha.io.headings import INDIVIDUALS, Column, Names, find_column, is_known
from bayesalpha.io.id_columns import IdColumns, are_whole, could_be_labels, is_unheaded
from bayesalpha.io.numbers import Style, is_number, marks_shown
from bayesalpha.io.sources import Source, take_sample
from bayesalpha.io.splitting import Row, is_comment
from bayesalpha.io.titles import filled_width

_SUMMARY = re.compile(
    r"((.{1,60} )?((sub)?totals?|means?|averages?)"
    r"|sum|avg|call[ _]?rate|maf|summe|gesamt|mittelwert)"
    r"( ?\(.{,60}\))?[:.]?",
    re.IGNORECASE,
)
# These are also names of individuals, so they count only below a summary.
_MORE_SUMMARY = re.compile(
    r"(n|count|median|min(imum)?|max(imum)?|s\.?[de]m?|std|stdev|var(iance)?|cv|lsd)[\W\d]*",
    re.IGNORECASE,
)
_ROUNDED = re.compile(r"\d(\.\d+)?E\+\d+|\d(\.\d+)?e\+(1[5-9]|[2-9]\d)")
_CHUNK_CELLS = 2000  # Few, so that the garbage collector has little to search.
_FEWEST_IN_A_CHUNK = 20  # Rows.


class Table(NamedTuple):
    """A header, and rows that are as long as it. The `sample` has the first few of the `rows`."""

    header: list[str]
    sample: list[Row]
    rows: Iterator[Row]
    source: Source

    def style(self, decimal: str | None) -> Style:
        """Return what the table shows of its numbers, outside its first column."""
        marks = marks_shown({cell for row in self.sample for cell in row.cells[1:]})
        return Style(self.source.separator, frozenset(marks), self.source.is_typed, decimal)


def _sampled(header: list[str], rows: Iterator[Row], source: Source) -> Table:
    if not (sample := take_sample(rows)):
        raise ValueError(f"{source} has a header but no rows.")
    return Table(header, sample, itertools.chain(sample, rows), source)


def _is_note(cells: list[str], width: int, has_plain_ids: bool) -> bool:
    """Say whether a row is a comment or a footnote: words in its first cell, and no values."""
    if is_comment(cells[0]):
        return len(cells) != width or not any(cells[1:])
    is_prose = cells[0].count(" ") > 2 or ": " in cells[0]
    return is_prose and has_plain_ids and not any(cells[1:])


def _equally_long(table: Table, header: list[str]) -> Iterator[Row]:
    """Yield the rows, without notes and repeats of the header. Any other width is an error."""
    source = table.source
    rows = table.rows
    firsts = [row.cells[0] for row in table.sample if any(row.cells[1:])]
    has_plain_ids = bool(firsts) and not any(" " in cell for cell in firsts)
    width = len(header)
    for row in rows:
        line, cells = row
        if len(cells) == width and cells[-1] and cells != header:
            yield row
        elif _is_note(cells, width, has_plain_ids) or cells[:width] == header:
            logger.warning(
                "%s, line %d: skipped %s, which is not data.", source, line, quoted(cells[0])
            )
        elif len(cells) < width and _SUMMARY.fullmatch(cells[0]):
            yield Row(line, cells + [""] * (width - len(cells)))
        elif len(cells) < width or any(cells[width:]):
            raise ValueError(
                f"{source}, line {line}: {len(cells)} values, but the header has {width}. The row "
                "is cut short, or holds a stray separator or quote."
            )
        else:
            yield Row(line, cells[:width])


def _lacks_first_heading(header: list[str], sample: list[Row], source: Source) -> bool:
    """Say whether the rows start with names that have no heading, as R's write.table gives."""
    rows = [row.cells for row in sample if not _SUMMARY.fullmatch(row.cells[0])]
    firsts = [cells[0] for cells in rows]
    are_longer = all(len(cells) == len(header) + 1 for cells in rows)
    if not (header[0] and are_longer and any(cells[-1] for cells in rows)):
        return False
    if len(set(firsts)) < len(firsts) and not source.has_quotes:
        return False
    if source.has_quotes or all(cells[0] == cells[1] for cells in rows):
        return True
    if INDIVIDUALS.hint(header[0]) and not are_whole(firsts):
        return False
    if source.separator == "," and is_known(header[0]) and all(row[-1].isdigit() for row in rows):
        return False  # The extra comma may as well be a decimal one.
    if source.separator in ",;" or is_known(header[0]):
        message = "%s: the header is one cell short, so the first column is taken for row names."
        logger.warning(message, source)
    return True


def open_table(
    source: Source, rows: Iterator[Row] | None = None, header: list[str] | None = None
) -> Table:
    """Return the table in `rows`, which start with the header unless that is given."""
    rows = source.from_header() if rows is None else rows
    header = next(rows).cells if header is None else header
    header = header[: filled_width(header)]
    table = _sampled(header, rows, source)
    if not header:
        raise ValueError(f"{source} has no header.")
    if _lacks_first_heading(header, table.sample, source):
        header = ["", *header]
    return _sampled(header, _equally_long(table, header), source)


def _is_summary(label: str, is_below_summary: bool) -> bool:
    return bool(_SUMMARY.fullmatch(label) or (is_below_summary and _MORE_SUMMARY.fullmatch(label)))


def without_totals(rows: Iterator[Row], place: int, source: Source) -> Iterator[Row]:
    """Yield the rows but those of totals and other summaries. The IDs are in column `place`.

    The word "Total" may also stand to the left of a blank ID, or of a sum of numeric IDs. But a
    word that heads several such rows is the name of a site, as in a table of means over sites.
    """
    skipped = []
    is_below = False
    for above, row, below in _with_neighbours(rows):
        label = row.cells[place]
        first = row.cells[0]
        if not label:
            label = next((c for c in row.cells[: place + 3] if _is_summary(c, is_below)), "")
        elif place and first not in (above, below) and _is_summary(first, is_below):
            label = first if is_number(label) else label
        if is_below := _is_summary(label, is_below):
            skipped.append((row.line, label))
        else:
            yield row
    if skipped:
        message = "%s: skipped %d rows that look like summaries, such as %s in line %d."
        logger.warning(message, source, len(skipped), quoted(skipped[0][1]), skipped[0][0])


def _with_neighbours(rows: Iterator[Row]) -> Iterator[tuple[str, Row, str]]:
    """Yield each row between the first cells of the rows above and below it."""
    above = ""
    for row, following in itertools.pairwise(itertools.chain(rows, [Row(0, [""])])):
        first = row.cells[0]
        yield above, row, following.cells[0]
        above = first


def _unused_columns(table: Table, place: int) -> tuple[list[int], list[int]]:
    """Return the columns that have no heading: those of row names, and those that are blank."""
    row_names = list[int]()
    blank = list[int]()
    for k, heading in enumerate(table.header):
        if k != place and is_unheaded(heading):
            cells = [row.cells[k] for row in table.sample]
            if not any(cells):
                blank.append(k)
            elif k == len(row_names) and (heading == "" or are_whole(cells)):
                row_names.append(k)
                ids = [row.cells[place] for row in table.sample]
                names = [cell for cell in cells if cell and not _is_summary(cell, True)]
                if not are_whole(names) and cells != ids:
                    message = "%s: skipped the first column, which has no heading. It begins %s."
                    logger.warning(message, table.source, quoted(cells[0]))
    return row_names, blank


def with_ids_first(
    table: Table,
    place: int,
    spell: Callable[[str], str] = as_id,
    kept: Sequence[int] | None = None,
) -> Table:
    """Move a column to the front, and leave out row numbers, blank columns and rows of totals.

    `kept` lists the other columns in their new order. By default all stay.
    """
    row_names, blank = _unused_columns(table, place) if kept is None else ([], [])
    removed = sorted({place, *row_names, *blank}, reverse=True)
    source = table.source

    def arranged(cells: list[str], label: str) -> list[str]:
        if kept is not None:
            return [label, *(cells[k] for k in kept)]
        for k in removed:
            del cells[k]
        cells.insert(0, label)
        return cells

    def rows() -> Iterator[Row]:
        is_unsaid = True
        for line, cells in without_totals(table.rows, place, source):
            label = cells[place]
            if label.lower() in MISSING_WORDS and MISSING_WORDS.issuperset(map(str.lower, cells)):
                continue  # R writes a blank row as NA, NA and so on.
            if not label:
                raise ValueError(f"{source}, line {line}: the row has no ID.")
            if blank and any(cells[k] for k in blank):
                raise ValueError(f"{source}, line {line}: a value is in a column with no heading.")
            if is_unsaid and "+" in label and _ROUNDED.fullmatch(label):
                is_unsaid = False
                message = (
                    "%s, line %d: the ID %s looks like a number that has lost its last digits."
                )
                logger.warning(message, source, line, quoted(label))
            yield Row(line, arranged(cells, spell(label)))

    return _sampled(arranged(table.header.copy(), table.header[place]), rows(), source)


def id_column(
    table: Table,
    id: Column,
    names: Names = INDIVIDUALS,
    taken: Collection[int] = (),
    could_be: Callable[[Sequence[str]], bool] = could_be_labels,
) -> int:
    """Return the place of the column that the user named, or else of the likeliest."""
    if id is not None:
        return find_column(table.header, id, "id", table.source)
    rows = [row.cells for row in table.sample]
    last = next((k for k, row in enumerate(rows) if any(map(_SUMMARY.fullmatch, row[:3]))), None)
    rows = rows[:last] or rows
    blank = [
        k for k, name in enumerate(table.header) if not name and not any(row[k] for row in rows)
    ]
    return IdColumns(table.header, rows, names, {*taken, *blank}, could_be).choose(table.source)


def transposed_rows(rows: Sequence[Row]) -> list[Row]:
    """Return the columns of equally long rows, numbered from 1."""
    columns = zip(*(row.cells for row in rows), strict=True)
    return [Row(number, list(cells)) for number, cells in enumerate(columns, start=1)]


class Columns:
    """All the cells of a table. A column is kept as long strings, to save memory."""

    def __init__(self, rows: Iterator[Row], width: int) -> None:
        self._parts: list[list[str]] = [[] for _ in range(width)]
        lines = []
        while chunk := list(itertools.islice(rows, max(_CHUNK_CELLS // width, _FEWEST_IN_A_CHUNK))):
            lines.append(np.array([row.line for row in chunk], np.int64))
            columns = zip(*(row.cells for row in chunk), strict=True)
            for parts, cells in zip(self._parts, columns, strict=True):
                parts.append("\0".join(cells))
        self.lines = np.concatenate(lines)

    def __getitem__(self, place: int) -> list[str]:
        return "\0".join(self._parts[place]).split("\0")
