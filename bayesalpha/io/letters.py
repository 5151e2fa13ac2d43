"""From calls in letters, such as AG, A/G or R, to dosages."""

import functools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesalpha.data.calls import MISSING

_IUPAC = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC", "H": "AB"}
_UNKNOWN = frozenset("N0-?.U")
_CALL = re.compile(
    r"[RYSWKMH]|[ACGTBDIN0+\-?.U]{1,8}|([ACGT]+|[BDIN0+\-?.])([/|:_ ]([ACGT]+|[BDIN0+\-?.])){1,7}"
)


def is_call(cell: str) -> bool:
    """Say whether a cell is a call in letters."""
    return bool(_CALL.fullmatch(cell.upper()))


def _alleles(cell: str, declared: tuple[str, ...]) -> tuple[str, ...]:
    """Return the alleles of a call, or none if it is missing. One letter is a diploid."""
    cell = cell.upper()
    if cell == "0" and set(declared) == {"+", "-"}:  # HapMap's code for that heterozygote.
        return declared
    parts = re.split(r"[/|:_ ]", cell)
    found = tuple(
        parts if len(parts) > 1 else _IUPAC.get(cell, cell * 2) if len(cell) == 1 else cell
    )
    return () if (_UNKNOWN - set(declared)) & set(found) else found


class Reading(NamedTuple):
    """How to read one marker. `dosages` has one for each spelling, or is None past two alleles."""

    dosages: Any
    counted: str = ""
    other: str = ""
    ploidy: float = np.nan


@functools.lru_cache(maxsize=4096)
def reading_of(spellings: Sequence[str], declared: tuple[str, ...]) -> Reading:
    """Count the second of the `declared` alleles, or else the later of the two in the alphabet."""
    calls = [_alleles(cell, declared) for cell in spellings]
    seen = {allele for call in calls for allele in call}
    if len(seen) > 2:
        return Reading(None)
    other, counted = (
        declared if len(declared) == 2 and seen <= set(declared) else ["", "", *sorted(seen)][-2:]
    )
    ploidies = {len(call) for call in calls if call} or {2}
    dosages = np.array([call.count(counted) if call else MISSING for call in calls], np.int8)
    return Reading(dosages, counted, other, ploidies.pop() if len(ploidies) == 1 else np.nan)
