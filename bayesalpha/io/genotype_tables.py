"""Genotypes in delimited text: numbers or letters, either way round, HapMap and PLINK raw."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesalpha.data.alleles import allele_table
from bayesalpha.data.calls import Calls, blocks, check_dosages, compact, in_blocks
from bayesalpha.data.genotypes import Genotypes
from bayesalpha.data.labels import as_labels
from bayesalpha.data.storage import collect, transposed
from bayesalpha.io.columns import CHROMOSOME, MARKER, POSITION, key
from bayesalpha.io.letters import is_call, reading_of
from bayesalpha.io.maps import positions_of
from bayesalpha.io.plink import FAM_COLUMNS, individual_ids
from bayesalpha.io.sites import report_skipped
from bayesalpha.io.text import MissingCodes, Numbers, Row, Table

_REMEMBERED, _MOST_SPELLINGS, _SAMPLE_CELLS = 100_000, 250, 10_000
_HAPMAP = ("strand", "assembly", "center", "protlsid", "assaylsid", "panellsid", "panel", "qccode")
_ABOUT_MARKERS = (*CHROMOSOME, *POSITION, *_HAPMAP, "alleles", "ref", "alt", "counted")
_ABOUT_INDIVIDUALS = (
    "fid",
    "family",
    "sex",
    "gender",
    "sire",
    "dam",
    "phenotype",
    "group",
    "population",
    "year",
)


class _Dosages(dict[str, float]):
    """Parses each spelling once: a file of calls has only a handful."""

    def __init__(self, numbers: Numbers) -> None:
        self._numbers = numbers

    def __missing__(self, cell: str) -> float:
        value = self._numbers.parse(cell)
        if value is None or abs(value) > 1e30:
            raise KeyError(cell)
        if len(self) < _REMEMBERED:
            self[cell] = value
        return value


class _Spellings(dict[str, float]):
    """Numbers each spelling of a call, as a byte. `cells` has them, with "N" if missing."""

    def __init__(self, numbers: Numbers) -> None:
        self._numbers, self.cells = numbers, list[str]()

    def __missing__(self, cell: str) -> float:
        value = self._numbers.parse(cell)
        is_missing = value is not None and value != value and cell != "-"
        if not (is_missing or is_call(cell)) or len(self) >= _MOST_SPELLINGS:
            raise KeyError(cell)
        self[cell] = len(self.cells) - 127
        self.cells.append("N" if is_missing else cell)
        return self[cell]


class _Layout(NamedTuple):
    """`about` has the places of the columns that are not calls, by their keys."""

    markers_in_rows: bool
    about: dict[str, int]

    @property
    def first(self) -> int:
        return max(self.about.values(), default=0) + 1


def _layout(
    table: Table, sample: list[Row], markers_in_rows: bool | None, known: Any, path: Path
) -> _Layout:
    keys = [key(name) for name in table.header]
    if keys[0] == "iid" and keys[1:6] == [name.lower() for name in FAM_COLUMNS if name != "IID"]:
        return _Layout(False, {name: k for k, name in enumerate(keys[:6])})
    about = list(itertools.takewhile(lambda name: name in (*_ABOUT_MARKERS, *MARKER), keys[1:]))
    if markers_in_rows is None:
        in_map = (
            known is not None
            and as_labels(known.index, "map", "marker").isin([row.cells[0] for row in sample]).any()
        )
        named = keys[0] in MARKER and not table.header[0].startswith(
            "<"
        )  # TASSEL's names its columns.
        markers_in_rows = bool(named or about or keys[0] in CHROMOSOME or in_map)
    if markers_in_rows:
        return _Layout(True, {name: k for k, name in enumerate([keys[0], *about])})
    if keys[:2] == ["iid", "fid"]:
        return _Layout(False, {"iid": 0, "fid": 1})
    if odd := [
        name
        for name, own in zip(table.header[1:], keys[1:], strict=True)
        if own in _ABOUT_INDIVIDUALS
    ]:
        raise ValueError(f"{path}: the column {odd[0]!r} is not a marker. Remove it.")
    return _Layout(False, {})


def _has_letters(sample: list[Row], first: int, numbers: Numbers) -> bool:
    parsed = [
        (cell, numbers.parse(cell))
        for row in sample
        for cell in row.cells[first : first + _SAMPLE_CELLS]
    ]
    letters = sum(value is None and is_call(cell) for cell, value in parsed)
    return letters > sum(
        value is not None and value == value and cell not in ("0", "00") for cell, value in parsed
    )


def _read_letters(
    codes: Any, cells: list[str], declared: Any, markers: pd.Index, path: Path
) -> tuple[Any, pd.DataFrame]:
    """Return the dosages and the alleles of the markers that have at most two."""
    alleles, skipped = {}, []

    def rows() -> Iterator[Calls]:
        own = itertools.chain.from_iterable(codes[block] for block in blocks(*codes.shape))
        for number, (row, listed) in enumerate(zip(own, declared, strict=True)):
            present, places = (
                np.flatnonzero(np.bincount(row := row.astype(np.intp) + 127)),
                np.zeros(len(cells), np.int8),
            )
            dosages, *alleles_of_marker = reading_of(tuple(cells[k] for k in present), listed)
            if dosages is None:
                skipped.append(markers[number])
            else:
                alleles[number], places[present] = alleles_of_marker, dosages
                yield places.take(row)

    calls = collect(in_blocks(rows()))
    report_skipped(path, {"with more than two alleles": skipped}, len(alleles))
    counted, other, ploidy = zip(*alleles.values(), strict=True)
    return calls, allele_table(counted, other, ploidy, markers[list(alleles)])


def _raw_markers(names: list[str], path: Path) -> pd.DataFrame:
    """Return the alleles of PLINK's columns, such as snp1_A or snp1_A(/G)."""
    if dominant := [name for name in names if name.endswith("_HET")]:
        raise ValueError(
            f"{path}: the column {dominant[0]!r} is not a dosage. Export with --recode A, not AD."
        )
    parts = [
        re.fullmatch(r"(.+?)(?:_([ACGTBDIN0-9*.+-]+|<.+>)(?:\(/(.+)\))?)?", name) for name in names
    ]
    markers, counted, other = zip(*(part.groups() for part in parts if part), strict=True)
    return allele_table(counted, other, 2, pd.Index(markers, name="marker", dtype=str))


def _declared_alleles(about: dict[str, list[str]], count: int) -> list[tuple[str, ...]]:
    """Return each marker's alleles, with the counted one last."""
    for names in (("ref", "alt"), ("alt", "counted")):
        if set(names) <= about.keys():
            return [
                (a.upper(), b.upper())
                for a, b in zip(*(about[name] for name in names), strict=True)
            ]
    return [tuple(cell.upper().split("/")) for cell in about.get("alleles", [""] * count)]


def read_table(
    table: Table, path: Path, missing: MissingCodes, markers_in_rows: bool | None, known: Any
) -> Genotypes:
    """Return the genotypes of a table. `known` is the user's map, if there is one."""
    numbers, sample = Numbers(missing, table.separator), list(itertools.islice(table.rows, 5))
    layout, labels = _layout(table, sample, markers_in_rows, known, path), list[Row]()
    first, names = layout.first, table.header[layout.first :]
    if not names:
        raise ValueError(f"{path} has no columns of calls.")
    if (
        len(names) > 2
        and not layout.about
        and len(set(names)) < len(names)
        and all(is_call(n) or numbers.parse(n) is not None for n in names)
    ):
        raise ValueError(f"{path} has no header: its first row holds calls.")
    parser = (_Spellings if _has_letters(sample, first, numbers) else _Dosages)(numbers)

    def rows() -> Iterator[Calls]:
        for line, cells in itertools.chain(sample, table.rows):
            try:
                values = np.fromiter(map(parser.__getitem__, cells[first:]), np.float32, len(names))
            except KeyError as error:
                pair = names[cells[first:].index(error.args[0])], cells[0]
                marker, label = pair[::-1] if layout.markers_in_rows else pair
                raise ValueError(
                    f"{path}, line {line}: marker {marker!r} is {error} for ID {label!r}, which "
                    "is not a dosage or a call like the others. If it means a missing call, pass "
                    f"missing={error}."
                ) from None
            labels.append(Row(line, cells[:first]))
            yield compact(values)

    calls = collect(in_blocks(rows()))
    about = {name: [row.cells[k] for row in labels] for name, k in layout.about.items()}
    own, places, alleles = [row.cells[0] for row in labels], None, None
    if layout.markers_in_rows:
        ids, markers = (
            names,
            pd.Index(
                next((about[name] for name in MARKER if name in about), own),
                name="marker",
                dtype=str,
            ),
        )
        declared = _declared_alleles(about, len(markers))
        if about.keys() & CHROMOSOME and about.keys() & POSITION:
            places = positions_of(table.header[:first], labels, table.separator, path).set_axis(
                markers
            )
        if about.keys() & {"ref", "counted"} and "alt" in about:
            alleles = allele_table(
                [pair[1] for pair in declared], [pair[0] for pair in declared], 2, markers
            )
    else:
        calls, ids = (
            transposed(calls),
            individual_ids(about["fid"], own, path) if "fid" in about else own,
        )
        alleles = _raw_markers(names, path) if "phenotype" in about else None
        markers = pd.Index(names, name="marker", dtype=str) if alleles is None else alleles.index
        declared = [()] * len(markers)
    if isinstance(parser, _Spellings):
        calls, alleles = _read_letters(calls, parser.cells, declared, markers, path)
        markers, places = (
            alleles.index,
            None if places is None else places[markers.isin(alleles.index)],
        )
    try:
        genotypes = Genotypes._from_calls(calls, ids, markers, places, alleles)
        if isinstance(parser, _Dosages):
            check_dosages(calls, genotypes.ids, genotypes.markers, find_codes=missing is None)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return genotypes
