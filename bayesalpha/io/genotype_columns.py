"""The layout of a table of genotypes: which way round it is, and which columns are not calls."""

import itertools
import re
from collections.abc import Collection, Sequence
from typing import Any

import pandas as pd

from bayesalpha.data.labels import as_id, as_labels, key, logger, name_some, quoted
from bayesalpha.io.headings import (
    CHROMOSOME,
    INDIVIDUALS,
    MARKER,
    MARKERS,
    POSITION,
    Column,
    find_column,
)
from bayesalpha.io.id_columns import are_whole, is_unheaded
from bayesalpha.io.letters import is_call
from bayesalpha.io.maps import columns_of
from bayesalpha.io.numbers import Numbers, is_number
from bayesalpha.io.splitting import Row
from bayesalpha.io.tables import Table, id_column, open_table, with_ids_first, without_totals

# Pairs of columns that give a marker's alleles, with the counted one last. In the first two, the
# pair also says what a table of numbers counts.
ALLELE_PAIRS = (
    ("ref", "alt"),
    ("alt", "counted"),
    ("allele1", "allele2"),
    ("allelea", "alleleb"),
    ("allele0", "allele1"),
    ("refallele", "altallele"),
    ("majorallele", "minorallele"),
    ("major", "minor"),
    ("a1", "a2"),
)
_HAPMAP = ("strand", "assembly", "center", "protlsid", "assaylsid", "panellsid", "panel", "qccode")
_ALLELES = {"alleles", "allele", *itertools.chain(*ALLELE_PAIRS)} - {"a1", "a2"}
# Short names such as "MB" could be an individual's, so these count only at the ends of a header.
_LEADING = {
    *MARKER,
    *CHROMOSOME,
    *POSITION,
    *_HAPMAP,
    *_ALLELES,
    "qual",
    "filter",
    "info",
    "format",
}
_ANYWHERE = {"chromosome", "chrom", "chr", "position", "alleles", "allele1", "allele2"}
_NEVER_CALLS = re.compile(
    r"(snp|sample|marker)?(call(rate|freq)|callingrate)|(maf|mac|pic|hwe|freq|frequency)"
    r"|(minor|major|alt|ref)?allelefreq(uency)?|(n|f|pct|percent|prop)?miss(ing)?(rate|ness)?"
    r"|heterozygosity|hetrate|(gc|gentrain)score|totals?|sum|mean|average"
    r"|(note|remark|comment)s?"
)
_ABOUT_INDIVIDUALS = (
    *("fid", "family", "sex", "gender", "sire", "dam", "phenotype", "group", "population", "year"),
    *("pop", "breed", "generation", "plate", "well", "batch", "plot", "rep", "block", "env"),
)
_COLUMNS_SEEN = 30


def could_be_ids(cells: Sequence[str]) -> bool:
    """Say whether a column of a table of genotypes has labels, and not calls."""
    if are_whole(cells):  # Two alleles in digits, as in 12, give no more than four values.
        return len(set(cells)) == len(cells) and (
            len(cells) > 5 or max(map(float, map(as_id, cells))) > 44
        )
    numbers = Numbers()
    n_words = sum(numbers.parse(cell) is None and not is_call(cell) for cell in cells)
    return 2 * n_words > len(cells)


def _are_plain_calls(cells: Sequence[str]) -> bool:
    return all(
        as_id(cell) in ("0", "1", "2", "NA", "") or (len(cell) == 2 and is_call(cell))
        for cell in cells
    )


def _cells(table: Table, place: int) -> list[str]:
    return [row.cells[place] for row in table.sample]


def _by_the_map(table: Table, place: int, known: pd.DataFrame, is_headed: bool) -> bool:
    """Say whether the rows are the markers of the user's map, and the columns are not."""
    markers = as_labels(known.index, "map: marker names", "marker")
    labels = _cells(table, place)
    in_rows, in_columns = (
        pd.Index(names).isin(markers).sum() / max(len(names), 1)
        for names in (labels, table.header[place + 1 :])
    )
    if is_headed:  # Then only names that no individual would have can overrule the heading.
        return in_rows == 1 and in_columns == 0 and not are_whole(labels)
    if min(in_rows, in_columns) > 0.5:
        raise ValueError(
            f"{table.source}: both its rows and its columns have the names of the map's markers. "
            "Say which they are with markers_in_rows=True or False."
        )
    return in_rows > in_columns


def has_markers_in_rows(table: Table, id: Column, known: pd.DataFrame | None) -> bool:
    """Say whether each row is a marker: by the headings, or else by the user's map."""
    header = table.header
    place = next((k for k, name in enumerate(header[:3]) if not is_unheaded(name)), 0)
    keys = [key(name) for name in header[place:]]
    if header[0].startswith("<"):  # TASSEL's <Marker> heads the columns.
        return False
    if keys[0] in (*MARKER, *CHROMOSOME) or _ANYWHERE & set(keys[:_COLUMNS_SEEN]):
        return True
    is_headed = INDIVIDUALS.hint(header[place]) and keys[0] != "name"
    if len(keys) > 1 and keys[1] in _LEADING:  # Under "id", this may be a marker named "MB".
        return not (is_headed and _are_plain_calls(_cells(table, place + 1)))
    if not is_headed and (keys[-1] in MARKER or _ANYWHERE & set(keys[-_COLUMNS_SEEN:])):
        return True
    if known is None:
        return False
    if id is not None:
        place = find_column(header, id, "id", table.source)
    elif not (is_headed or could_be_ids(_cells(table, place))):
        place = 0
    return _by_the_map(table, place, known, is_headed)


def _named_by_place(table: Table, chromosome: int, position: int) -> Table:
    """Return a table whose first column names each marker chromosome:position."""
    rows = (
        Row(line, [f"{as_id(cells[chromosome])}:{as_id(cells[position])}", *cells])
        for line, cells in without_totals(table.rows, chromosome, table.source)
    )
    return open_table(table.source, rows, ["marker", *table.header])


def with_labels_first(table: Table, id: Column, markers_in_rows: bool) -> tuple[Table, int]:
    """Return the table with its markers or IDs first, and how many columns stood before them."""
    header = table.header
    source = table.source
    id = 0 if id is None and not source.has_names[0] else id
    places = [columns_of(header[:_COLUMNS_SEEN], names) for names in (CHROMOSOME, POSITION)]
    names, taken = (MARKERS, [*places[0], *places[1]]) if markers_in_rows else (INDIVIDUALS, [])
    place = id_column(table, id, names, taken, could_be_ids)
    cells = _cells(table, place)
    is_guess = id is None and not (is_unheaded(header[place]) or names.hint(header[place]))
    if is_guess and markers_in_rows and all(places) and place and not could_be_ids(cells):
        table = _named_by_place(table, places[0][0], places[1][0])
        place = 0
    elif is_guess and all(re.fullmatch(r"-?\d\.\d+", cell) for cell in cells):
        raise ValueError(f"{source}: its first column has dosages, and none has IDs.")
    arranged = with_ids_first(table, place, str if markers_in_rows else as_id)
    return arranged, place - len(table.header) + len(arranged.header)


def _holds_alleles(table: Table, keys: list[str]) -> bool:
    """Say whether columns named A1 and A2 are alleles. They could also be wells of a plate."""
    if not {"a1", "a2"} <= set(keys) or "a3" in keys:
        return False
    first, second = (_cells(table, keys.index(name)) for name in ("a1", "a2"))
    is_allele = re.compile(r"[A-Za-z0.]").fullmatch
    are_letters = all(map(is_allele, first + second)) and not all(map(is_number, first + second))
    return are_letters and all(a != b for a, b in zip(first, second, strict=True))


def _about_markers(table: Table, ignored: Collection[int]) -> list[int]:
    keys = [key(name) for name in table.header]
    leading = _LEADING | ({"a1", "a2"} if _holds_alleles(table, keys) else set())
    places = [k for k in range(1, len(keys)) if k not in ignored]
    found = {k for k in places if keys[k] in _ANYWHERE or _NEVER_CALLS.fullmatch(keys[k])}
    first, last = (
        set(itertools.takewhile(lambda k: k in found or keys[k] in leading, order))
        for order in (places, reversed(places))
    )
    return sorted(found | first | (last if any(keys[k] in _ANYWHERE for k in last) else set()))


def _about_individuals(table: Table, ignored: Collection[int], n_before: int) -> list[int]:
    """Return the columns to skip. Those that stood before the IDs need no word from the user."""
    found = []
    for k, name in enumerate(map(key, table.header[1:]), start=1):
        if k in ignored:
            continue
        is_before = k <= min(n_before, _COLUMNS_SEEN)
        is_about = name in _ABOUT_INDIVIDUALS
        if _NEVER_CALLS.fullmatch(name) or (
            is_before and (is_about or could_be_ids(_cells(table, k)))
        ):
            found.append(k)
        elif is_about:
            raise ValueError(
                f"{table.source}: the column {quoted(table.header[k])} is not a marker. Pass "
                f"ignore={quoted(table.header[k])}."
            )
    return found


def columns_without_calls(
    table: Table, markers_in_rows: bool, ignored: Collection[int], n_before: int
) -> list[int]:
    """Return the columns after the first that describe its marker or individual.

    `n_before` of the columns stood before the IDs in the file.
    """
    if markers_in_rows:
        found = _about_markers(table, ignored)
        unused = [k for k in found if _NEVER_CALLS.fullmatch(key(table.header[k]))]
    else:
        found = unused = _about_individuals(table, ignored, n_before)
    if unused:
        message = "%s: skipped the columns %s, which are not calls."
        logger.warning(message, table.source, name_some(table.header[k] for k in unused))
    return found


def check_letters(table: Table, places: Sequence[int], path: Any) -> None:
    """Refuse a column of single alleles among individuals whose calls all have two or more."""
    seen = places[:_COLUMNS_SEEN]
    lengths = [
        {len(cell) for cell in _cells(table, k) if cell.isalpha() or "/" in cell} for k in seen
    ]
    count = next((k for k, found in enumerate(lengths) if found != {1}), len(seen))
    if 0 < count <= min(2, len(seen) - 1) and all(
        found and 1 not in found for found in lengths[count:]
    ):
        name = quoted(table.header[seen[0]])
        raise ValueError(
            f"{path}: the column {name} has single letters, unlike the calls. If it has alleles, "
            f"pass ignore={name}. If it is an individual, pass ignore=[]."
        )
