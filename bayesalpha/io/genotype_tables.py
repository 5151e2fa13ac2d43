"""Genotypes in a table: numbers or letters, either way round, HapMap, and PLINK's raw and traw."""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesalpha.data.alleles import allele_table, assumed_ploidy
from bayesalpha.data.calls import Calls, compact, in_blocks, span_of
from bayesalpha.data.dosages import check_dosages, unlike_the_others
from bayesalpha.data.genotypes import Genotypes
from bayesalpha.data.labels import as_id, as_unique_labels, key, quoted
from bayesalpha.data.missing import MissingCodes
from bayesalpha.data.storage import collect, transposed
from bayesalpha.io.genotype_columns import (
    ALLELE_PAIRS,
    check_letters,
    columns_without_calls,
    has_markers_in_rows,
    with_labels_first,
)
from bayesalpha.io.headings import CHROMOSOME, POSITION, Column, find_column, is_known
from bayesalpha.io.letters import Declared, Spellings, are_calls, is_call
from bayesalpha.io.maps import as_map, columns_of, position_among
from bayesalpha.io.numbers import Numbers, Style, is_number
from bayesalpha.io.plink import individual_ids
from bayesalpha.io.splitting import Row
from bayesalpha.io.tables import Table

_REMEMBERED = 100_000
_LIKE_A_CODE = re.compile(r"\D{1,12}|-\d{1,5}|5|9{1,5}")
# The headings of PLINK's two tables, once the labels are first.
_RAW = ["iid", "fid", "pat", "mat", "sex", "phenotype"]
_TRAW = ["snp", "chr", "cm", "pos", "counted", "alt"]


class Options(NamedTuple):
    """The keywords of `read_genotypes` that concern a table. `places` is the user's map."""

    places: pd.DataFrame | None = None
    id: Column = None
    ignore: str | Collection[str] | None = None
    position: str | None = None
    missing: MissingCodes = None
    markers_in_rows: bool | None = None
    field: str | None = None
    decimal: str | None = None


class _Parts(NamedTuple):
    """What a table has of `Genotypes`. The `calls` have a row for each marker."""

    calls: Any
    ids: list[str]
    markers: pd.Index
    map: pd.DataFrame | None
    alleles: pd.DataFrame | None
    declared: list[Declared] | None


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


class _Body:
    """The `calls` of a table whose labels are first, with a row for each of its rows.

    The columns in `about` are kept as text, and those in `ignored` are dropped.
    """

    def __init__(
        self,
        table: Table,
        about: list[int],
        ignored: list[int],
        markers_in_rows: bool,
        options: Options,
    ) -> None:
        self.table = table
        self._markers_in_rows = markers_in_rows
        self._about = [0, *about]
        self._removed = sorted({0, *about, *ignored}, reverse=True)
        self.header = [table.header[k] for k in self._about]
        self.names = self._calls_of(table.header)
        if not self.names:
            raise ValueError(f"{table.source} has no columns of calls.")
        numbers = Numbers(options.missing)
        cells = (cell for row in table.sample for cell in self._calls_of(row.cells)[:10_000])
        self.parser = Spellings(numbers) if are_calls(cells, numbers) else _Dosages(numbers)
        if markers_in_rows and options.ignore is None and isinstance(self.parser, Spellings):
            check_letters(table, self._calls_of(list(range(len(table.header)))), table.source)
        self.labels: list[Row] = []
        self.calls = collect(in_blocks(self._rows()))

    def column(self, place: int) -> list[str]:
        """Return the labels, or one of the columns that are `about` them."""
        return [row.cells[place] for row in self.labels]

    def _calls_of(self, cells: list[Any]) -> list[Any]:
        cells = cells.copy()
        for k in self._removed:
            del cells[k]
        return cells

    def _rows(self) -> Iterator[Calls]:
        seen = set()
        for line, cells in self.table.rows:
            calls = self._calls_of(cells)
            label = [cells[k] for k in self._about]
            try:
                values = np.fromiter(map(self.parser.__getitem__, calls), np.float32, len(calls))
            except KeyError as error:
                raise self._not_a_call(
                    line, cells[0], calls.index(error.args[0]), error.args[0]
                ) from None
            if (whole := tuple(label)) in seen:
                what = "marker names" if self._markers_in_rows else "IDs"
                raise ValueError(
                    f"{self.table.source}, line {line}: {what} must be unique, but "
                    f"{quoted(cells[0])} is duplicated. If they are in another column, pass id=."
                )
            seen.add(whole)
            self.labels.append(Row(line, label))
            yield compact(values)

    def _not_a_call(self, line: int, label: str, place: int, cell: str) -> ValueError:
        """Return the error. It advises `missing=` only for a rare code, lest real data be lost."""
        name = self.names[place]
        parser = self.parser

        def is_wrong(other: str) -> bool:
            try:
                parser[other]
            except KeyError:
                return True
            return False

        rows = [self._calls_of(row.cells) for row in self.table.sample]
        wrong_here = [cells[place] for cells in rows if is_wrong(cells[place])]
        wrong = {other for cells in rows for other in cells[:100] if is_wrong(other)}
        advice = ""
        if len(wrong_here) > max(1, len(rows) / 2):
            advice = f" If the column {quoted(name)} has no calls, name it in id= or ignore=."
        elif len(wrong | {cell}) <= 2 and _LIKE_A_CODE.fullmatch(cell) and not is_call(cell):
            advice = f" If it means a missing call, pass missing={quoted(cell)}."
        marker, label = (label, name) if self._markers_in_rows else (name, label)
        return ValueError(
            f"{self.table.source}, line {line}: marker {quoted(marker)} is {quoted(cell)} for ID "
            f"{quoted(label)}, which is not a dosage or a call like the others.{advice}"
        )


def _raw_markers(names: list[str], path: Any) -> pd.DataFrame:
    """Return the alleles of PLINK's columns, such as snp1_A or snp1_A(/G)."""
    if dominant := [name for name in names if name.endswith("_HET")]:
        raise ValueError(
            f"{path}: the column {quoted(dominant[0])} is not a dosage. Export with --recode A, "
            "not AD."
        )
    pattern = re.compile(r"(.*)_([ACGTBDIN0-9*.+-]+|<[^<>]+>)(?:\(/(.+)\))?", re.IGNORECASE)
    parts = [
        found.groups() if (found := pattern.fullmatch(name)) else (name, "", "") for name in names
    ]
    markers, counted, other = zip(*parts, strict=True)
    return allele_table(counted, other, 2, pd.Index(markers, name="marker", dtype=str))


def _declared_alleles(body: _Body) -> tuple[list[Declared] | None, bool]:
    """Return each marker's alleles with the counted one last, and whether numbers count that."""
    places = {key(name): k for k, name in enumerate(body.header)}
    for number, pair in enumerate(ALLELE_PAIRS):
        if set(pair) <= places.keys():
            columns = (map(str.upper, body.column(places[name])) for name in pair)
            return list(zip(*columns, strict=True)), number < 2
    if "alleles" in places:
        listed = (cell.upper().strip("[]") for cell in body.column(places["alleles"]))
        return [tuple(cell.split("/")) for cell in listed], False
    return None, False


def _map_in_table(body: _Body, style: Style, position: Column, path: Any) -> pd.DataFrame | None:
    """Return the map in the columns beside the markers, if there is one."""
    chromosomes, positions = (columns_of(body.header, names) for names in (CHROMOSOME, POSITION))
    if position is not None:
        positions = [find_column(body.header, position, "position", path)]
    if not (chromosomes and positions):
        return None
    columns = body.column(chromosomes[0]), body.column(position_among(body.header, positions, path))
    return as_map(*columns, [row.line for row in body.labels], path, style)


def _without_families(names: list[str], path: Any) -> list[str]:
    """Return the IIDs in the FID_IID headings of a traw file, if each can be split in one way."""
    pairs = []
    for name in names:
        half = len(name) // 2
        if name == f"{name[:half]}_{name[:half]}":
            pairs.append((name[:half], name[:half]))
        elif name.startswith("0_") or name.count("_") == 1:
            pairs.append(name.partition("_")[::2])
        else:
            return names
    return individual_ids([pair[0] for pair in pairs], [pair[1] for pair in pairs], path)


def _check_header(header: Sequence[str], path: Any) -> None:
    """Refuse a first row that is like the others."""
    names = header[1:]
    if not header[0] or is_known(header[0]) or not all(is_call(n) or is_number(n) for n in names):
        return
    has_letters = not all(map(is_number, names))
    has_fractions = any(is_number(name) and "." in as_id(name) for name in names)
    if len(set(names)) < len(names) or (has_letters and has_fractions):
        raise ValueError(f"{path} has no header: its first row holds calls.")


def _body_of(table: Table, markers_in_rows: bool, options: Options) -> _Body:
    """Read the calls, apart from the labels and the other columns."""
    table, n_before = with_labels_first(table, options.id, markers_in_rows)
    header = table.header
    source = table.source
    given = [options.ignore] if isinstance(options.ignore, str) else options.ignore or []
    ignored = [find_column(header, name, "ignore", source) for name in given]
    keys = [key(name) for name in header[:6]]
    about = []
    if not markers_in_rows and keys[:2] == _RAW[:2]:
        about = [1, 2, 3, 4, 5] if keys == _RAW else [1]
    if options.position is not None:
        about.append(find_column(header, options.position, "position", source))
    about += columns_without_calls(table, markers_in_rows, {*ignored, *about}, n_before)
    return _Body(table, sorted(about), ignored, markers_in_rows, options)


def _markers_in_rows(body: _Body, options: Options) -> _Parts:
    source = body.table.source
    markers = as_unique_labels(body.column(0), f"{source}: marker names", "marker")
    places = alleles = None
    if options.places is None:
        places = _map_in_table(body, body.table.style(options.decimal), options.position, source)
    declared, says_counted = _declared_alleles(body)
    if declared and says_counted:
        other, counted = zip(*declared, strict=True)
        alleles = allele_table(counted, other, assumed_ploidy(span_of(body.calls)), markers)
    is_traw = [key(name) for name in body.header] == _TRAW
    ids = _without_families(body.names, source) if is_traw else body.names
    places = None if places is None else places.set_axis(markers)
    return _Parts(body.calls, ids, markers, places, alleles, declared)


def _individuals_in_rows(body: _Body, path: Any) -> _Parts:
    keys = [key(name) for name in body.header]
    ids = body.column(0)
    if keys[:2] == ["iid", "fid"]:
        ids = individual_ids(body.column(1), ids, path)
    alleles = _raw_markers(body.names, path) if keys == _RAW else None
    markers = pd.Index(body.names, name="marker", dtype=str) if alleles is None else alleles.index
    return _Parts(transposed(body.calls), ids, markers, None, alleles, None)


def _check_numbers(genotypes: Genotypes, markers_in_rows: bool, options: Options) -> None:
    if options.ignore is None and (odd := unlike_the_others(genotypes._calls)) is not None:
        name = quoted(genotypes.ids[odd])
        advice = f"pass ignore={name}" if markers_in_rows else "remove its row"
        raise ValueError(
            f"genotypes: {name} has fractions or counts, where the individuals have whole calls. "
            f"If it is not an individual, {advice}. If it is, pass ignore=[]."
        )
    check_dosages(genotypes._calls, genotypes.ids, genotypes.markers, options.missing)


def read_table(table: Table, options: Options) -> Genotypes:
    """Return the genotypes of a table."""
    source = table.source
    _check_header(table.header, source)
    in_rows = options.markers_in_rows
    if in_rows is None:
        is_raw = "iid" in map(key, table.header[:3])
        in_rows = not is_raw and has_markers_in_rows(table, options.id, options.places)
    body = _body_of(table, in_rows, options)
    calls, ids, markers, places, alleles, declared = (
        _markers_in_rows(body, options) if in_rows else _individuals_in_rows(body, source)
    )
    if isinstance(body.parser, Spellings):
        calls, named = body.parser.dosages(calls, declared, markers, source)
        markers = named.index
        alleles = named if (named[["counted", "other"]] != "").any(axis=None) else None
    has_ids, has_names = source.has_names[::-1] if in_rows else source.has_names
    genotypes = Genotypes._from_calls(
        calls, ids if has_ids else None, markers if has_names else None, places, alleles
    )
    if isinstance(body.parser, _Dosages):
        _check_numbers(genotypes, in_rows, options)
    return genotypes
