"""From cells to numbers, with a decimal point or a decimal comma, and with marks for thousands."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesalpha.data.labels import logger, quoted
from bayesalpha.data.missing import MISSING_WORDS, MissingCodes, as_codes
from bayesalpha.kernels.jit import Floats

_PLAIN = re.compile(r"[+-]?(\d++\.?\d*+|\.\d++)(e[+-]?\d+)?|[+-]?inf(inity)?", re.I | re.ASCII)
_SPACERS = " '\N{RIGHT SINGLE QUOTATION MARK}\xa0\N{THIN SPACE}\N{NARROW NO-BREAK SPACE}"
_NARROW = {0xFEE0 + code: code for code in range(0x21, 0x7F)} | {0x2212: ord("-")}
_OTHER = {".": ",", ",": "."}
# India groups the digits before the last three in twos.
_GROUPED = {
    mark: re.compile(
        rf"[+-]?[1-9]\d{{0,2}}([{other}{_SPACERS}])((\d{{3}}\1)*|(\d\d\1)+)\d{{3}}([{mark}]\d*)?",
        re.ASCII,
    )
    for mark, other in _OTHER.items()
}
_EITHER = re.compile(r"[+\-\N{MINUS SIGN}]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)


def as_ascii(cell: str) -> str:
    """Return a cell with its minus signs and full-width characters as ASCII."""
    return cell if cell.isascii() else cell.translate(_NARROW)


def _read(cell: str, decimal: str) -> float | None:
    """Return the number in a cell whose decimal mark is known, or None."""
    cell = as_ascii(cell)
    if grouped := _GROUPED[decimal].fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    elif _OTHER[decimal] in cell:
        return None
    cell = cell.replace(",", ".")
    return float(cell) if _PLAIN.fullmatch(cell) else None


def _read_alone(cell: str) -> float | None:
    """Return the number in a cell, or None. A mark that can be decimal is taken to be."""
    if _PLAIN.fullmatch(cell):
        return float(cell)
    first, second = ",." if cell.count(",") == 1 else ".,"
    value = _read(cell, first)
    return _read(cell, second) if value is None else value


def is_number(cell: str) -> bool:
    """Say whether a cell is a number, in any style."""
    return _read_alone(cell) is not None


def marks_shown(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that some cell cannot be read without."""
    shown = set()
    for cell in cells:
        if "." in cell or "," in cell:
            possible = [mark for mark in _OTHER if _read(cell, mark) is not None]
            shown.update(possible if len(possible) == 1 else [])
    return shown


class Style(NamedTuple):
    """What a table says of its numbers: its separator, and the decimal marks that it shows.

    `is_typed` means that the file stores numbers as such. `decimal` is the user's choice.
    """

    separator: str = "\t"
    marks: frozenset[str] = frozenset()
    is_typed: bool = False
    decimal: str | None = None


class Numbers:
    """Turns cells into numbers, with NaN for the usual and the declared spellings of missing."""

    def __init__(self, missing: MissingCodes = None, style: Style | None = None) -> None:
        codes = [str(code) for code in as_codes(missing)]
        self._words = MISSING_WORDS | {code.lower() for code in codes}
        self._codes = {float(code) for code in codes if _PLAIN.fullmatch(code)}
        self._style = style or Style()
        if self._style.decimal not in (None, *_OTHER):
            raise ValueError(f"decimal must be '.' or ',', not {self._style.decimal!r}.")

    def parse(self, cell: str, decimal: str | None = None) -> float | None:
        """Return the number in `cell`, NaN if it is missing, or None if it is other text."""
        if cell.lower() in self._words:
            return math.nan
        value = _read_alone(cell) if decimal is None else _read(cell, decimal)
        return math.nan if value in self._codes else value

    def is_missing(self, cell: str) -> bool:
        """Say whether `cell` stands for a missing value."""
        value = self.parse(cell)
        return value is not None and value != value

    def column(self, cells: list[str], where: str) -> tuple[Floats, NDArray[np.bool_]]:
        """Return the numbers of a column, and where it has other text."""
        places, spellings = pd.factorize(np.array(cells, object))
        decimal = None if self._style.is_typed else self._style.decimal
        values = [self.parse(cell, decimal) for cell in spellings]
        is_text = np.array([value is None for value in values], bool)
        if decimal is None and not is_text.any():
            either = [k for k, cell in enumerate(spellings) if _EITHER.fullmatch(cell)]
            # A stored number has no comma and does not end in 0. Text in a sheet may.
            is_text_too = "," in "".join(spellings) or any(spellings[k][-1] == "0" for k in either)
            either = either if is_text_too or not self._style.is_typed else []
            mark = self._decimal_mark(spellings, spellings[either], where)
            for k in either:
                values[k] = self.parse(spellings[k], mark)
        return np.array(values, float)[places], is_text[places]

    def _decimal_mark(self, spellings: NDArray, either: NDArray, where: str) -> str:
        """Return the decimal mark of a column. Cells in `either`, as 1,234, have two readings."""
        style = self._style
        if not len(either):
            if style.separator == "," and "," in marks_shown(spellings[:1000]):
                message = "%s: its commas are read as decimal marks. Confirm with decimal=','."
                logger.warning(message, where)
            return "."
        used = {cell[-4] for cell in either}
        shown = {style.decimal} if style.decimal else marks_shown(spellings) or set(style.marks)
        is_shown = len(shown) == 1
        if not is_shown and "," in used and (style.separator != "," or "." in used):
            example = next(cell for cell in either if "," in cell)
            raise ValueError(
                f"{where}: the comma in {quoted(example)} could mark thousands or decimals. Pass "
                "decimal=',' if it marks decimals, and decimal='.' if it marks thousands."
            )
        mark = str(shown.pop()) if is_shown else "."
        thousands = [cell for cell in either if mark not in cell]
        # Semicolons go with decimal commas, and 980 beside 9.850 suggests that it is 9850.
        is_doubtful = not is_shown and (
            style.separator == ";" or any(len(cell) == 3 and cell.isdigit() for cell in spellings)
        )
        if (thousands or is_doubtful) and not style.decimal:
            example = (thousands or either)[0]
            logger.warning(
                "%s: read %s as %g. Confirm with decimal=%r, or correct it with decimal=%r.",
                *(where, quoted(example), _read(example, mark), mark, _OTHER[mark]),
            )
        return mark
