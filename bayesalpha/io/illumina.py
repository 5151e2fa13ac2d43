"""Illumina's final reports: the long form, with a row for each call, and the matrix form."""

import array
import itertools
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesalpha.data.calls import compact, in_blocks
from bayesalpha.data.genotypes import Genotypes
from bayesalpha.data.labels import key, logger, name_some, quoted
from bayesalpha.data.storage import collect, transposed
from bayesalpha.io.genotype_tables import Options, read_table
from bayesalpha.io.headings import find_column
from bayesalpha.io.letters import Spellings
from bayesalpha.io.maps import as_map
from bayesalpha.io.numbers import Numbers
from bayesalpha.io.plink import if_placed
from bayesalpha.io.sources import Source
from bayesalpha.io.splitting import Row
from bayesalpha.io.tables import Table, open_table

# The ways of naming alleles, in order of preference. Top does not change between chips.
ALLELE_FIELDS = ("Top", "Plus", "Forward", "AB", "Design")
_ALLELE_HEADING = re.compile(rf"allele\W*[12]\W*({'|'.join(ALLELE_FIELDS)})\b", re.IGNORECASE)
_ABSENT = -128  # No spelling has this code.


def is_long_report(text: str) -> bool:
    """Say whether the start of a file has the columns of a long report."""
    return any(
        _ALLELE_HEADING.search(line) and re.search(r"sample\W?(id|name)", line, re.IGNORECASE)
        for line in text.splitlines()[:40]
    )


def is_report(text: str) -> bool:
    """Say whether the start of a file is that of a final report, in either form."""
    has_data_line = re.search(r'^[ "]*\[data\]', text, re.IGNORECASE | re.MULTILINE)
    return bool(has_data_line) or is_long_report(text)


def _after_preamble(source: Source, is_long: bool) -> tuple[dict[str, str], Iterator[Row]]:
    """Return the facts under [Header], and the rows from the headings on."""
    facts: dict[str, str] = {}
    for row in itertools.islice(source.rows, 100):
        if is_long and any(map(_ALLELE_HEADING.match, row.cells)):
            return facts, itertools.chain([row], source.rows)
        if key(row.cells[0]) == "data" and not is_long:
            return facts, source.rows
        facts[key(row.cells[0])] = next(filter(None, reversed(row.cells)))
    raise ValueError(
        f"{source} looks like Illumina's final report, but its headings were not found."
    )


def _allele_columns(table: Table, field: str | None) -> dict[str, tuple[int, int]]:
    """Return the two columns of each way of naming alleles, with the chosen way first."""
    keys = [key(name) for name in table.header]
    found = {
        name: (keys.index(f"allele1{name.lower()}"), keys.index(f"allele2{name.lower()}"))
        for name in ALLELE_FIELDS
        if {f"allele1{name.lower()}", f"allele2{name.lower()}"} <= set(keys)
    }
    chosen = [name for name in found if field is None or name.lower() == field.lower()]
    if not chosen:
        raise ValueError(
            f"{table.source} has no two columns of alleles for field={field!r}. It has "
            f"{name_some(found or table.header)}."
        )
    logger.info("%s: read the alleles as %s. Choose others with field=.", table.source, chosen[0])
    return {chosen[0]: found[chosen[0]]} | found


class _LongReport:
    """Gathers the calls of a long report, whose rows may be in any order."""

    def __init__(self, table: Table, options: Options) -> None:
        self._table = table
        self._source = table.source
        keys = [key(name) for name in table.header]
        default = "Sample ID" if "sampleid" in keys else "Sample Name"
        self._sample = find_column(
            table.header, default if options.id is None else options.id, "id", table.source
        )
        if not (marker := [k for k, name in enumerate(keys) if name in ("snpname", "snpid")]):
            raise ValueError(
                f"{table.source} has no column 'SNP Name', only {name_some(table.header)}."
            )
        self._marker = marker[0]
        self._place = [keys.index(name) for name in ("chr", "position") if name in keys]
        columns = _allele_columns(table, options.field)
        self._alleles = next(iter(columns.values()))
        self._ab = columns.get("AB")
        self._spellings = Spellings(Numbers(options.missing), zero_is_missing=True)
        self._numbers: dict[str, int] = {}  # Of the markers, in order of appearance.
        self._sites: list[Row] = []
        self._names: list[dict[str, str]] = []  # Each marker's names for the alleles A and B.
        self._codes: dict[str, array.array[int]] = {}

    def _add(self, line: int, cells: list[str]) -> None:
        sample = cells[self._sample]
        marker = cells[self._marker]
        if (number := self._numbers.setdefault(marker, len(self._numbers))) == len(self._sites):
            self._sites.append(Row(line, [cells[k] for k in self._place]))
            self._names.append({})
        if (codes := self._codes.get(sample)) is None:
            codes = self._codes[sample] = array.array("h")
        if (gap := number + 1 - len(codes)) > 0:
            codes.extend([_ABSENT] * gap)
        if codes[number] != _ABSENT:
            raise ValueError(
                f"{self._source}, line {line}: sample {quoted(sample)} has a second call of "
                f"{quoted(marker)}. Give a repeated sample another ID."
            )
        first = cells[self._alleles[0]] or "-"
        second = cells[self._alleles[1]] or "-"
        try:
            codes[number] = self._spellings[f"{first}/{second}"]
        except (KeyError, OverflowError):
            raise ValueError(
                f"{self._source}, line {line}: {quoted(first)} and {quoted(second)} are not "
                "alleles."
            ) from None
        if self._ab is not None:
            names = self._names[number]
            names[cells[self._ab[0]]] = first
            names[cells[self._ab[1]]] = second

    def _rows(self) -> Iterator[np.ndarray]:
        absent = self._spellings["-/-"]
        for sample in list(self._codes):
            codes = np.full(len(self._sites), absent, np.float32)
            given = np.array(self._codes.pop(sample))
            codes[: len(given)] = np.where(given == _ABSENT, absent, given)
            yield compact(codes)

    def read(self) -> Genotypes:
        n_rows = 0
        for n_rows, (line, cells) in enumerate(self._table.rows, start=1):
            self._add(line, cells)
            if len(self._codes) * len(self._sites) > 100 * max(n_rows, self._source.n_rows):
                raise ValueError(f"{self._source}: the samples have hardly any markers in common.")
        ids = list(self._codes)
        markers = pd.Index(list(self._numbers), name="marker", dtype=str)
        if absent := len(ids) * len(markers) - n_rows:
            message = "%s: %d calls have no row, and are read as missing. Is the file complete?"
            logger.warning(message, self._source, absent)
        # With the columns of A and B, even a fixed marker counts the allele B.
        declared = [
            tuple(names.get(letter, "").upper().strip("-") for letter in "AB")
            for names in self._names
        ]
        calls, alleles = self._spellings.dosages(
            transposed(collect(in_blocks(self._rows()))), declared, markers, self._source
        )
        places = None
        if len(self._place) == 2:
            lines, cells_of_sites = zip(*self._sites, strict=True)
            chromosomes, positions = map(list, zip(*cells_of_sites, strict=True))
            places = as_map(chromosomes, positions, lines, self._source).set_axis(markers)
            places = if_placed(places.where(places["chromosome"] != "0", axis=0))
        return Genotypes._from_calls(calls, ids, alleles.index, places, alleles)


def _without_scores(rows: Iterator[Row]) -> Iterator[Row]:
    """Yield the rows of a matrix report, in which AB|0.87 is a call and its quality."""
    yield from itertools.islice(rows, 1)
    for line, (name, *cells) in rows:
        scored = "|" in "".join(cells[:1])
        yield Row(line, [name, *((cell.partition("|")[0] for cell in cells) if scored else cells)])


def read_report(source: Source, is_long: bool, options: Options) -> Genotypes:
    """Return the genotypes of a final report."""
    facts, rows = _after_preamble(source, is_long)
    if (header := next(rows, None)) is None:
        raise ValueError(f"{source} has nothing under [Data].")
    if is_long:
        genotypes = _LongReport(open_table(source, rows, header.cells), options).read()
    else:
        source.has_quotes = True  # Its first column may have no heading, as in R's tables.
        table = open_table(source, _without_scores(itertools.chain([header], rows)))
        genotypes = read_table(table, options._replace(markers_in_rows=True, id=0))
    stated = facts.get("numsnps", "")
    if stated.isdecimal() and stated != str(genotypes.shape[1]):
        message = "%s: read %d markers, but its header says %s. Is the file complete?"
        logger.warning(message, source, genotypes.shape[1], stated[:20])
    stated = facts.get("numsamples", "")
    is_one_of_several = not re.fullmatch(r"(1 of 1)?", facts.get("file", ""))
    if stated.isdecimal() and stated != str(genotypes.shape[0]) and not is_one_of_several:
        message = "%s: read %d samples, but its header says %s. Is the file complete?"
        logger.warning(message, source, genotypes.shape[0], stated[:20])
    return genotypes
