"""From lines to cells: which separator a file has, and what its quotes mean."""

import collections
import csv
import functools
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from bayesalpha.data.labels import logger
from bayesalpha.io.decoding import File, Text
from bayesalpha.io.limits import Limits
from bayesalpha.io.numbers import is_number

_SEPARATORS = ("\t", ";", ",", "|", " ")
_MOST_LINES_IN_A_CELL = 200
_QUOTED = re.compile(r'(?<![^\n\t ,;|])"(?:""|\\"|[^"])*+"(?![^\n\t ,;|])')


class Row(NamedTuple):
    """The cells of one row, and its line in the file."""

    line: int
    cells: list[str]


def is_comment(text: str) -> bool:
    """Say whether a line or its first cell begins a comment. PLINK's #FID does not."""
    return text.startswith(("# ", "##", "#\t")) or text.strip() == "#"


def _roughly(line: str, separator: str) -> list[str]:
    line = line.strip(" ")
    return re.split(" +", line) if separator == " " else line.split(separator)


def _longest_run(lines: list[str], separator: str) -> range:
    """Return the most lines in a row that have one width. R's header is one cell short."""
    widths = [len(_roughly(line, separator)) for line in lines]
    best = range(0)
    start = 0
    for width, group in itertools.groupby(widths):
        stop = start + len(list(group))
        has_short_header = width > 2 and widths[start - 1 : start] == [width - 1]
        if width > 1 and stop - start + has_short_header > len(best):
            best = range(start - has_short_header, stop)
        start = stop
    return best


def _count_numbers(line: str, separator: str) -> int:
    return sum(is_number(cell.strip()) for cell in _roughly(line, separator)[:100])


def find_separator(lines: list[str]) -> str:
    """Return the separator that splits the most lines alike.

    One that is only inside a column of notes, or is a decimal comma, does not split the header. In
    a tie, a tab wins, and then the one that leaves more numbers.
    """
    lines = [line for line in _QUOTED.sub("x", "".join(lines)).split("\n") if line.strip(" \t,;")]
    runs = {separator: _longest_run(lines, separator) for separator in _SEPARATORS}

    def merit(separator: str) -> tuple[int, bool, bool, int]:
        run = runs[separator]
        numbers = _count_numbers(lines[run[-1]], separator) if run else 0
        return len(run), separator == "\t", separator != " ", numbers

    best = max(_SEPARATORS, key=merit)
    run = runs[best]
    if best == "\t" and run:  # PLINK lets a file mix spaces and tabs.
        width = len(_roughly(lines[run[0]], "\t"))
        mixed = [line for line in lines if len(_roughly(line, "\t")) != width]
        by_spaces = _longest_run([line.replace("\t", " ") for line in lines], " ")
        has_header_above = by_spaces.start < run.start and _count_numbers(lines[run[0]], "\t")
        if mixed and (has_header_above or by_spaces.stop > run.stop):
            return " "
    return best if run else ","


@functools.cache
def _quoted_cells(separator: str) -> list[tuple[re.Pattern[str], str]]:
    """Return the patterns of a quoted cell, as R's write.table and as spreadsheets escape it."""
    end = r"(?= |$)" if separator == " " else rf" *(?={re.escape(separator)}|$)"
    # Spaces separate the tables of write.table, and there a quote after a backslash ends no cell.
    unescaped = r"(?<!\\)" * (separator == " ")
    return [
        (re.compile(rf' *"((?:\\"|[^"])*+)"{end}'), '\\"'),
        (re.compile(rf' *"((?:[^"]|"")*+){unescaped}"{end}'), '""'),
    ]


def _split_with_quotes(text: str, separator: str) -> tuple[list[str], bool]:
    """Return the cells, and whether a quote was left open. Such a quote stays in its cell."""
    cells = []
    start = 0
    is_open = False
    while start <= len(text):
        for pattern, escaped in _quoted_cells(separator):
            if match := pattern.match(text, start):
                cells.append(match[1].replace(escaped, '"'))
                start = match.end() + 1
                break
        else:
            stop = text.find(separator, start)
            cell = text[start : stop if stop >= 0 else None]
            is_open |= (
                cell.lstrip().startswith('"') and (cell.count('"') - cell.count('\\"')) % 2 == 1
            )
            cells += [cell] if cell or separator != " " else []
            start += len(cell) + 1
    return cells, is_open


def _split_line(text: str, separator: str) -> tuple[list[str], bool]:
    text = text.strip() if separator == " " else text
    if '"' not in text:
        return text.split(separator) if separator != " " else re.findall("[^ ]+", text), False
    if '\\"' not in text:
        try:
            reader = csv.reader([text], delimiter=separator, skipinitialspace=True, strict=True)
            return next(reader), False
        except csv.Error:
            pass
    return _split_with_quotes(text, separator)


def _is_like(line: str, cells: list[str], separator: str) -> bool:
    """Say whether a line would be a row like `cells`, and so is not the rest of a quoted cell."""
    others = _split_line(line, separator)[0]
    if len(others) != len(cells):
        return False
    kinds = [
        (is_number(a.strip()), is_number(b.strip())) for a, b in zip(cells, others, strict=True)
    ]
    return any(map(all, kinds)) or not any(map(any, kinds))


class _Lines:
    """Numbered lines, with a look at those to come."""

    def __init__(self, lines: Iterable[str], separator: str) -> None:
        if separator == " ":
            lines = (line.replace("\t", " ") for line in lines)
        self._rest = enumerate((line.rstrip("\n") for line in lines), start=1)
        self._ahead = collections.deque[tuple[int, str]]()

    def __iter__(self) -> Iterator[tuple[int, str]]:
        for line in self._rest:
            yield line
            while self._ahead:
                yield self._ahead.popleft()

    def peek(self, count: int) -> Iterator[str]:
        for k in range(count):
            if k == len(self._ahead):
                self._ahead.extend(itertools.islice(self._rest, 1))
            if k < len(self._ahead):
                yield self._ahead[k][1]

    def skip(self, count: int) -> None:
        for _ in range(count):
            self._ahead.popleft()


def _over_lines(
    text: str, cells: list[str] | None, lines: _Lines, separator: str
) -> list[str] | None:
    """Return a row with a quoted cell that goes on in the next lines, or None if it does not.

    `cells` are those of the first line, if it would be a whole row by itself.
    """
    for count, line in enumerate(lines.peek(_MOST_LINES_IN_A_CELL), start=1):
        if cells and _is_like(line, cells, separator):
            return None
        text += "\n" + line
        if '"' in line:
            whole, is_open = _split_with_quotes(text.strip(" "), separator)
            if not is_open and any("\n" in cell for cell in whole):
                lines.skip(count)
                return whole
    return None


def check_width(line: str, name: Any, limits: Limits) -> None:
    """Refuse a line that has too many cells by any separator, before it is split."""
    single_spaces = line.count(" ") - 2 * line.count("  ")
    limits.check(name, columns=1 + max(single_spaces, *map(line.count, "\t,;|")))


def split_rows(lines: Iterable[str], separator: str, name: Any, limits: Limits) -> Iterator[Row]:
    """Yield the rows that are not blank, with their cells stripped."""
    numbered = _Lines(lines, separator)
    n_open = 0
    width = 0
    for number, text in numbered:
        if len(text) > limits.columns:
            check_width(text, name, limits)
        cells, is_open = _split_line(text, separator)
        if is_open and not is_comment(text):
            whole = _over_lines(text, cells if len(cells) >= width else None, numbered, separator)
            if whole is None and (n_open := n_open + 1) == 1:
                message = "%s, line %d: a quote is not closed in its cell, so it is read as text."
                logger.warning(message, name, number)
            cells = whole or cells
        if " " in text or not text.isascii() or (separator != "\t" and "\t" in text):
            cells = [cell.strip() for cell in cells]
        if any(cells):
            width = len(cells)
            yield Row(number, cells)


def whitespace_rows(
    file: File, limits: Limits, width: int | None = None, encoding: str | None = None
) -> Iterator[Row]:
    """Yield the rows of a file without a header, whose values are apart by any spaces or tabs."""
    is_empty = True
    for number, line in enumerate(Text(file, limits, encoding), start=1):
        if len(line) > limits.columns:
            check_width(line, file, limits)
        if (cells := line.split()) and not is_comment(line):
            width = width or len(cells)
            is_empty = False
            if len(cells) != width:
                raise ValueError(
                    f"{file}, line {number}: {len(cells):,} values, but it must have {width:,}."
                )
            yield Row(number, cells)
    if is_empty:
        raise ValueError(f"{file} is empty.")
