"""Choosing the column that holds the IDs, and saying so when the choice is a guess."""

import re
from collections.abc import Callable, Collection, Sequence
from typing import Any

from bayesalpha.data.labels import as_id, key, logger, name_some, quoted
from bayesalpha.data.missing import MISSING_WORDS
from bayesalpha.io.headings import MARKERS, Names
from bayesalpha.io.numbers import is_number

_COLUMNS_SEEN = 50
_WHOLE = re.compile(r"\d{1,18}", re.ASCII)


def is_unheaded(heading: str) -> bool:
    """Say whether a heading is blank, or is what pandas or readr puts in the place of a blank."""
    return heading in ("", "...1") or heading.startswith("Unnamed: ")


def are_whole(cells: Sequence[str]) -> bool:
    """Say whether all the cells are whole numbers."""
    return all(_WHOLE.fullmatch(as_id(cell)) for cell in cells)


def counts_rows(cells: Sequence[str]) -> bool:
    """Say whether the cells are 0, 1, 2 and so on, as pandas writes them, or 1, 2, 3, as R does."""
    return any(list(cells) == [str(k + start) for k in range(len(cells))] for start in (0, 1))


def _is_text(cells: Sequence[str]) -> bool:
    return not all(map(is_number, cells))


def could_be_labels(cells: Sequence[str]) -> bool:
    """Say whether a column could be IDs: it has no gaps, and has text or whole numbers."""
    has_gaps = 10 * sum(cell.lower() in MISSING_WORDS for cell in cells) > len(cells)
    is_varied = len(set(cells)) > min(2, len(cells) - 1)
    return not has_gaps and is_varied and (are_whole(cells) or _is_text(cells))


class IdColumns:
    """The columns of a table that could hold its IDs, judged by its first `rows`."""

    def __init__(
        self,
        header: Sequence[str],
        rows: Sequence[Sequence[str]],
        names: Names,
        taken: Collection[int] = (),
        could_be: Callable[[Sequence[str]], bool] = could_be_labels,
    ) -> None:
        self._header = header
        self._rows = rows
        self._names = names
        self._free = [k for k in range(len(header)) if k not in taken]
        self._could_be = could_be

    def _cells(self, place: int) -> list[str]:
        return [row[place] for row in self._rows]

    def _distinct(self, place: int) -> int:
        return len(set(self._cells(place)))

    def _by_heading(self) -> list[int]:
        return [k for k in self._free[:_COLUMNS_SEEN] if self._names.hint(self._header[k])]

    def _by_content(self) -> list[int]:
        return [k for k in self._free[:_COLUMNS_SEEN] if self._could_be(self._cells(k))]

    def _sure(self) -> list[int]:
        keys = {k: key(self._header[k]) for k in self._free}
        found = [k for k, name in keys.items() if name in self._names.sure]
        found.sort(key=lambda k: self._names.sure.index(keys[k]))
        # Illumina's map has names under "Name", and alleles under "SNP".
        if self._names is MARKERS:
            return [max(found, key=self._distinct)] if found else []
        return found

    def _rivals(self, chosen: int, is_hinted: bool) -> list[int]:
        """Return the other columns that could be the IDs. A hinted heading has fewer rivals."""
        has_names = _is_text(self._cells(chosen)) and self._distinct(chosen) == len(self._rows)
        by_content = [
            k
            for k in self._by_content()
            if _is_text(self._cells(k)) or not (is_hinted or has_names)
        ]
        if is_hinted:
            by_content = [k for k in by_content if self._distinct(k) > self._distinct(chosen)]
        return [k for k in self._by_heading() if k != chosen] or by_content

    def _after_row_numbers(self) -> tuple[int, list[int]]:
        """Choose in a table whose first column has whole numbers and no heading."""
        are_row_numbers = counts_rows(self._cells(0))
        distinct_text = [
            k
            for k in self._by_content()
            if _is_text(self._cells(k)) and self._distinct(k) == len(self._rows)
        ]
        hinted = self._by_heading()
        if hinted:
            is_plain = are_row_numbers and self._distinct(hinted[0]) >= min(len(self._rows), 5)
            return hinted[0], [k for k in self._rivals(hinted[0], True) if k] + [0] * (not is_plain)
        if are_row_numbers and distinct_text:
            return distinct_text[0], [0, *distinct_text]
        return 0, self._rivals(0, is_hinted=False) if are_row_numbers else distinct_text

    def choose(self, path: Any) -> int:
        """Return the place of the IDs, and warn if another column could as well hold them."""
        if not self._free:
            raise ValueError(f"{path} has no column of names, only {name_some(self._header)}.")
        first = self._free[0]
        has_row_names = first == 0 and is_unheaded(self._header[0])
        if sure := self._sure():
            chosen = sure[0]
            rivals = sure[1:]
        elif has_row_names and are_whole(self._cells(0)):
            chosen, rivals = self._after_row_numbers()
        elif has_row_names:
            chosen = 0
            rivals = self._by_heading()
        else:
            chosen = first
            rivals = self._rivals(first, self._names.hint(self._header[first]))
        rivals = [k for k in rivals if self._cells(k) != self._cells(chosen)]
        if has_row_names and chosen == 0 and counts_rows(self._cells(0)):
            logger.warning(
                "%s: the IDs are taken from the first column, which has no heading and looks like "
                "row numbers. If it holds the IDs, pass id=0.%s",
                path,
                f" If not, choose among {self._named(rivals)} with id=." if rivals else "",
            )
        elif rivals:
            logger.warning(
                "%s: the IDs are taken from column %s, but column %s could hold them too. Choose "
                "with id=.",
                *(path, self._named([chosen]), self._named(rivals)),
            )
        return chosen

    def _named(self, places: list[int]) -> str:
        names = [quoted(self._header[k]) if self._header[k] else f"number {k}" for k in places[:5]]
        return " or ".join(names)
