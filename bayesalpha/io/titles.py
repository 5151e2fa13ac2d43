"""Telling a table's header from the titles above it, and from its first row of values."""

import collections

from bayesalpha.data.labels import key
from bayesalpha.data.missing import MISSING_WORDS
from bayesalpha.io.headings import INDIVIDUALS, MARKER, is_known
from bayesalpha.io.numbers import is_number
from bayesalpha.io.splitting import Row, is_comment

_MOST_TITLES = 30
_CELLS_SEEN = 200  # Of each row.

Cells = list[str]


def filled_width(cells: Cells) -> int:
    """Return the number of cells up to the last that is not blank."""
    return next((k + 1 for k in reversed(range(len(cells))) if cells[k]), 0)


def _is_value(cell: str) -> bool:
    return is_number(cell) or cell.lower() in MISSING_WORDS


def _has_known(cells: Cells) -> bool:
    return any(map(is_known, cells[:_CELLS_SEEN]))


def _with_columns(cells: Cells, below: list[Cells]) -> list[tuple[str, Cells]]:
    """Return each of the first cells of a row, with some of the cells below it."""
    rows = [row for row in below[:_MOST_TITLES] if len(row) >= filled_width(cells)]
    width = min(filled_width(cells), _CELLS_SEEN) if rows else 0
    return [(cells[k], [row[k] for row in rows]) for k in range(width)]


def _is_plainly_header(cells: Cells, below: list[Cells]) -> bool:
    """Say whether a row starts as a header does, or has a word above a column of numbers."""
    if not cells[0] or is_known(cells[0]):
        return True
    return not any(map(is_number, cells[:_CELLS_SEEN])) and any(
        not _is_value(cell) and all(map(_is_value, column)) and any(map(is_number, column))
        for cell, column in _with_columns(cells, below)
    )


def _holds_values(cells: Cells, below: list[Cells]) -> bool:
    """Say whether a row has numbers, gaps or words that come again, as a header would not."""
    if _is_plainly_header(cells, below):
        return False
    cells = cells[1 : min(filled_width(cells), _CELLS_SEEN)]
    later = {cell for row in below[:_MOST_TITLES] for cell in row[1:_CELLS_SEEN]}
    return any(cell and (_is_value(cell) or cell in later) for cell in cells)


def _is_short_title(cells: Cells) -> bool:
    is_one_cell = sum(map(bool, cells)) == 1 and (bool(cells[0]) or len(cells) > 2)
    return is_one_cell or is_comment(cells[0])


def _count_wide_titles(rows: list[Cells]) -> int:
    """Return the number of rows above a later one that is the header, or else 0."""
    widths = [filled_width(row) for row in rows]
    usual = collections.Counter(reversed(widths)).most_common(1)[0][0]
    for k in range(1, min(_MOST_TITLES, len(rows) - 1)):
        above = rows[k - 1]
        row = rows[k]
        below = rows[k + 1 :]
        if widths[k - 1] >= usual and not _is_short_title(above):
            # Only a heading of IDs shows that a row as wide as the table was a title.
            is_new = is_known(row[0]) and all(later[0] != row[0] for later in below)
            is_text = not any(map(is_number, row[:_CELLS_SEEN]))
            return k if is_new and is_text and not _has_known(above) else 0
        is_full = widths[k] >= usual or len(above) < widths[k] == len(row) == usual - 1
        if is_full and not is_comment(row[0]) and not _holds_values(row, below):
            could_be_from_r = len(above) == len(row) - 1 and not _is_short_title(above)
            return 0 if could_be_from_r and not _is_plainly_header(row, below) else k
    return 0


def count_titles(sample: list[Row], wide_titles: bool) -> int:
    """Return the number of rows above the header. A wide title is one of several cells."""
    rows = [row.cells for row in sample]
    count = next((k for k, row in enumerate(rows) if not _is_short_title(row)), len(rows))
    if count == len(rows) or not wide_titles:
        return count
    cells = rows[count]
    above = rows[count - 1] if count else []
    is_below_one_heading = (len(above), len(cells)) == (1, 2) and not is_comment(above[0])
    if is_below_one_heading and _holds_values(cells, rows[count + 1 :]):
        return count - 1  # R gives a table of one column a header of one cell.
    if cells[0].startswith("<") or key(cells[0]) in (*INDIVIDUALS.sure, *MARKER, "fid"):
        return count
    return count + _count_wide_titles(rows[count:])


def is_header(cells: Cells, below: list[Row]) -> bool:
    """Say whether the first row of a table has headings, and is not a row like those `below`."""
    pairs = _with_columns(cells, [row.cells for row in below])
    words = [(cell, column) for cell, column in pairs if not _is_value(cell)]
    if not cells[0] or _has_known(cells) or any(all(map(_is_value, column)) for _, column in words):
        return True
    if any(cell in column for cell, column in words):
        return False
    # Whole numbers, each once, may be years or days.
    numbers = [cell for cell in cells[1:_CELLS_SEEN] if is_number(cell)]
    are_labels = all(map(str.isdigit, numbers)) and len(set(numbers)) == len(numbers)
    return not numbers or (are_labels and not any(map(str.isdigit, cells[0])))
