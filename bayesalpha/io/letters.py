"""From calls that spell their alleles, such as AG, A/G, R, 0/1 or 12, to dosages."""

import functools
import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesalpha.data.alleles import allele_table
from bayesalpha.data.calls import MISSING, Calls, blocks, in_blocks
from bayesalpha.data.labels import as_id, logger, quoted
from bayesalpha.data.storage import collect
from bayesalpha.io.numbers import Numbers, as_ascii
from bayesalpha.io.sites import report_skipped

_IUPAC = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC", "H": "AB"}
_UNKNOWN = frozenset("N0-?.U*")
_ALLELE = r"([ACGT]+|[BDIN0-4+\-?.*])"
_CALL = re.compile(
    r"[RYSWKMH]|[ACGTBDIN0+\-?.U]{1,2}|[ACGTBN0]{3,8}|[-?.]{3,8}|NOCALL|UNCALLABLE"
    rf"|{_ALLELE}([/|:_ ]{_ALLELE}){{1,7}}"
)
_DIGITS = re.compile(r"[0-4]{2}")
_FIRST_CODE = -127  # So that a byte holds the codes of 255 spellings.

Declared = tuple[str, ...]  # A marker's alleles as its file lists them, with the counted one last.


def is_call(cell: str) -> bool:
    """Say whether a cell is a call that spells its alleles, and is not just two digits."""
    return bool(_CALL.fullmatch(cell.upper()))


def are_calls(cells: Iterable[str], numbers: Numbers) -> bool:
    """Say whether the cells of a table spell alleles, and are not dosages."""
    counts = pd.Series(list(cells), dtype=object).value_counts()
    values = {cell: numbers.parse(cell) for cell in counts.index}
    dosages = {cell: value for cell, value in values.items() if value and value == value}
    letters = sum(counts[cell] for cell, value in values.items() if value is None and is_call(cell))
    pairs = [cell for cell in dosages if _DIGITS.fullmatch(as_id(cell))]
    if any(dosages[cell] > 10 and dosages[cell] % 10 for cell in pairs):
        return 2 * counts[pairs].sum() > counts[list(dosages)].sum()
    return letters > counts[list(dosages)].sum()


def _parts(cell: str) -> tuple[str, ...]:
    """Return the alleles that a call spells. One letter is a diploid."""
    if cell in ("NOCALL", "UNCALLABLE"):
        return ("N",)
    if len(parts := re.split(r"[/|:_ ]", cell)) > 1:
        return tuple(parts)
    return tuple(_IUPAC.get(cell, cell * 2) if len(cell) == 1 else cell)


def _alleles(cell: str, declared: Declared) -> tuple[str, ...]:
    """Return the alleles of a call, or none if it is missing."""
    if cell == "0" and set(declared) == {"+", "-"}:  # HapMap's code for that heterozygote.
        return declared
    found = _parts(cell)
    return () if (_UNKNOWN - set(declared)) & set(found) else found


class Reading(NamedTuple):
    """How to read one marker. `dosages` has one for each spelling, or is None past two alleles."""

    dosages: Any
    counted: str = ""
    other: str = ""
    ploidy: float = np.nan


@functools.lru_cache(maxsize=4096)
def reading_of(spellings: Sequence[str], declared: Declared) -> Reading:
    """Count the second of the `declared` alleles, or else the later of the two in the alphabet."""
    calls = [_alleles(cell, declared) for cell in spellings]
    seen = {allele for call in calls for allele in call}
    if len(seen) > 2 or (declared == ("0", "1") and not seen <= {"0", "1"}):
        return Reading(None)
    other, counted = (
        declared if len(declared) == 2 and seen <= set(declared) else ["", "", *sorted(seen)][-2:]
    )
    ploidies = {len(call) for call in calls if call} or {2}
    dosages = np.array([call.count(counted) if call else MISSING for call in calls], np.int8)
    return Reading(dosages, counted, other, ploidies.pop() if len(ploidies) == 1 else np.nan)


def _counts_from_zero(cells: Collection[str], path: Any) -> bool:
    """Say whether 0 is an allele, as in VCF's 0/1, or is missing, as beside PLINK's 1 and 2."""
    calls = {cell: set(_parts(cell)) for cell in cells if cell != "N"}
    alleles = set().union(*calls.values())
    if "0" not in alleles or not alleles <= set("01234."):
        return False
    zeros = next(cell for cell, found in calls.items() if "0" in found)
    is_like_vcf = any(mark in zeros for mark in "/|")
    has_zero_one = {"0", "1"} in calls.values()
    has_other_heterozygotes = any(len(found - {"0"}) == 2 for found in calls.values())
    if "." in alleles or (has_zero_one and (is_like_vcf or not has_other_heterozygotes)):
        return True
    if is_like_vcf and alleles <= {"0", "1"}:
        return True
    if has_other_heterozygotes or not (is_like_vcf or alleles <= {"0", "1"}):
        return False
    raise ValueError(
        f"{path}: {quoted(zeros)} could be a missing call or a homozygote. If it is missing, pass "
        f"missing={quoted(zeros)}. If not, save the calls as dosages."
    )


class Spellings(dict[str, int]):
    """Gives a small code to each spelling of a call. Any other cell is a KeyError.

    In the ped file and the reports that list alleles one by one, 0 is never an allele.
    """

    def __init__(self, numbers: Numbers, zero_is_missing: bool = False) -> None:
        self._numbers = numbers
        self._zero_is_missing = zero_is_missing
        self._cells: list[str] = []

    def __missing__(self, cell: str) -> int:
        spelling = as_id(as_ascii(cell)).upper()
        if cell != "-" and self._numbers.is_missing(cell):
            spelling = "N"
        elif not (is_call(spelling) or _DIGITS.fullmatch(spelling)):
            raise KeyError(cell)
        self[cell] = len(self._cells) + _FIRST_CODE
        self._cells.append(spelling)
        return self[cell]

    def _report_lone_letter(self, path: Any) -> None:
        """Warn if the last new spelling is the only one of one letter, as AG cut short would be."""
        *others, last = [cell for cell in self._cells if cell[0].isalpha() and cell != "N"] or [""]
        if len(last) == 1 and others and min(map(len, others)) > 1:
            message = (
                "%s: read %s as a diploid call, but the others have two letters. Is it cut short?"
            )
            logger.warning(message, path, quoted(last))

    def dosages(
        self, codes: Any, declared: Sequence[Declared] | None, markers: pd.Index, path: Any
    ) -> tuple[Any, pd.DataFrame]:
        """Return the dosages and the alleles of the markers that have at most two alleles.

        `codes` has a row for each marker. Alleles that are only numbered, as 0/1, are left blank.
        """
        self._report_lone_letter(path)
        is_numbered = not self._zero_is_missing and _counts_from_zero(self._cells, path)
        letters = {allele for cell in self._cells for allele in _parts(cell)} - _UNKNOWN
        # Where every marker has the same two alleles, a fixed marker counts the second too.
        usual = next((pair for pair in (("A", "B"), ("1", "2")) if letters == set(pair)), ())
        listed = declared or [()] * len(markers)
        alleles = {}
        skipped = []

        def rows() -> Iterator[Calls]:
            each = itertools.chain.from_iterable(codes[block] for block in blocks(*codes.shape))
            for number, (row, given) in enumerate(zip(each, listed, strict=True)):
                places = row.astype(np.intp) - _FIRST_CODE
                present = np.flatnonzero(np.bincount(places))
                pair = (
                    given if len(given) == 2 and (not usual or set(given) == set(usual)) else usual
                )
                spellings = tuple(self._cells[k] for k in present)
                found = reading_of(spellings, ("0", "1") if is_numbered else pair or given)
                if found.dosages is None:
                    skipped.append(markers[number])
                    continue
                if is_numbered:
                    other, counted = given if len(given) == 2 else ("", "")
                    found = found._replace(counted=counted, other=other)
                alleles[number] = found[1:]
                lookup = np.zeros(present[-1] + 1, np.int8)
                lookup[present] = found.dosages
                yield lookup.take(places)

        calls = collect(in_blocks(rows()))
        report_skipped(path, {"with more than two alleles": skipped}, len(alleles))
        counted, other, ploidy = zip(*alleles.values(), strict=True)
        return calls, allele_table(counted, other, ploidy, markers[list(alleles)])
