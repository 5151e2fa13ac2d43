"""PLINK's files: bed, ped and tped, and the rules that its text files share."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.data.alleles import allele_table
from bayesalpha.data.calls import MISSING, Calls, compact, in_blocks
from bayesalpha.data.genotypes import Genotypes
from bayesalpha.data.labels import as_id, logger, quoted
from bayesalpha.data.missing import MissingCodes, as_codes
from bayesalpha.data.storage import MOST_PLAIN_CALLS, PackedCalls, collect, transposed
from bayesalpha.io.decoding import File
from bayesalpha.io.letters import Spellings
from bayesalpha.io.limits import GENOTYPES, TABLES
from bayesalpha.io.numbers import Numbers
from bayesalpha.io.sites import unique_names
from bayesalpha.io.splitting import Row, whitespace_rows

MAGIC = b"\x6c\x1b"
_BED_CODES = np.array([2, MISSING, 1, 0], np.int8)  # Copies of the first allele.
FAM_COLUMNS = ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"]


def individual_ids(families: Sequence[str], individuals: Sequence[str], path: Any) -> list[str]:
    """Return the IIDs, or FID_IID if one IID is used in several families."""
    if len(set(zip(families, individuals, strict=True))) == len(set(individuals)):
        return list(individuals)
    logger.warning("%s: an IID is used in several families, so the IDs are FID_IID.", path)
    pairs = zip(families, individuals, strict=True)
    return [f"{as_id(family)}_{as_id(member)}" for family, member in pairs]


def read_ids(file: File) -> list[str]:
    """Return the IDs of a list that starts with FID and IID, or has a header that starts #IID."""
    rows = [row.cells for row in whitespace_rows(file, TABLES)]
    first = rows[0]
    rows = rows[1:] if first[0].startswith("#") else rows
    if first[0] == "#IID" or len(first) == 1:
        return [cells[0] for cells in rows]
    return individual_ids([cells[0] for cells in rows], [cells[1] for cells in rows], file)


def beside(path: Path, *suffixes: str) -> File:
    """Return the file with the same stem and one of these suffixes. Either may be gzipped."""
    stem = path.with_suffix("") if path.suffix == ".gz" else path
    for suffix in suffixes:
        for found in map(stem.with_suffix, (suffix, suffix + ".gz", suffix.upper())):
            if found.is_file():
                return File(found)
    raise FileNotFoundError(f"{path} needs {stem.with_suffix(suffixes[0]).name} beside it.")


def plink_map(rows: Sequence[Row], path: Any) -> pd.DataFrame:
    """Return the map in a bim or map file: in base pairs, or in centimorgans if it has none."""
    table = pd.DataFrame([row.cells for row in rows], dtype=object)
    places = table.iloc[:, 2:4].apply(pd.to_numeric, errors="coerce").astype(float)
    for k, _ in np.argwhere(~np.isfinite(places.to_numpy()))[:1]:
        raise ValueError(f"{path}, line {rows[k].line}: the position is not a number.")
    positions = places.iloc[:, -1 if places.iloc[:, -1].any() else 0]
    placed = (table[0] != "0") & (positions >= 0)
    variants = table[4] + ":" + table[5] if table.shape[1] == 6 else ""
    names = unique_names(
        table[1], table[0] + ":" + table.iloc[:, min(3, table.shape[1] - 1)], variants, path
    )
    return pd.DataFrame(
        {"chromosome": table[0].where(placed), "position": positions.where(placed)}
    ).set_axis(names)


def if_placed(table: pd.DataFrame) -> pd.DataFrame | None:
    """Return a map, or None if it places no marker."""
    return table if table["chromosome"].notna().any() else None


def _coded_pairs(row: Row, first: int, count: int, spellings: Spellings, file: File) -> Calls:
    """Return the codes of `count` calls from column `first` on, each in one cell or in two."""
    cells = row.cells[first:]
    if len(cells) not in (count, 2 * count):
        raise ValueError(
            f"{file}, line {row.line}: {len(row.cells):,} values, but the file beside it calls for "
            f"{first} + 2 x {count:,}."
        )
    calls = (
        cells if len(cells) == count else map("/".join, zip(cells[::2], cells[1::2], strict=True))
    )
    try:
        codes = np.fromiter(map(spellings.__getitem__, calls), np.float32, count)
    except KeyError as error:
        raise ValueError(
            f"{file}, line {row.line}: {quoted(error.args[0])} is not a call."
        ) from None
    return compact(codes)


def read_ped(file: File, missing: MissingCodes, encoding: str | None) -> Genotypes:
    """Return the genotypes of a ped file and its map, or of a tped file and its tfam."""
    codes = [f"{code}{mark}{code}" for code in as_codes(missing) for mark in ("/", "")]
    spellings = Spellings(Numbers(codes), zero_is_missing=True)
    is_transposed = ".tped" in map(str.lower, file.path.suffixes[-2:])
    other = beside(file.path, ".tfam" if is_transposed else ".map")
    listed = list(whitespace_rows(other, TABLES, 6 if is_transposed else None, encoding))
    if len(listed[0].cells) not in (3, 4, 6):
        raise ValueError(f"{other}, line {listed[0].line}: a map file has 3 or 4 values in a line.")
    first = 4 if is_transposed else 6
    labels = list[Row]()

    def rows() -> Iterator[Calls]:
        for row in whitespace_rows(file, GENOTYPES, encoding=encoding):
            labels.append(Row(row.line, row.cells[:first]))
            yield _coded_pairs(row, first, len(listed), spellings, file)

    calls = collect(in_blocks(rows()))
    if {"0/1", "1/0"} & spellings.keys() and not {"1/2", "2/1", "2/2"} & spellings.keys():
        raise ValueError(
            f"{file} has the alleles 0 and 1, but PLINK reads 0 as missing. Use a bed file."
        )
    sites, people = (labels, listed) if is_transposed else (listed, labels)
    table = plink_map(sites, file if is_transposed else other)
    calls, alleles = spellings.dosages(
        calls if is_transposed else transposed(calls), None, table.index, file
    )
    ids = individual_ids([row.cells[0] for row in people], [row.cells[1] for row in people], file)
    return Genotypes._from_calls(calls, ids, alleles.index, if_placed(table), alleles)


class _BedReader:
    """Maps a bed file on demand, for as long as the file stays as it was."""

    def __init__(self, path: Path, n_individuals: int, n_markers: int) -> None:
        self._path = path.resolve()
        self._shape = n_markers, -(-n_individuals // 4)
        self._stamp = self._current_stamp()

    def _current_stamp(self) -> tuple[int, int]:
        return self._path.stat().st_size, self._path.stat().st_mtime_ns

    def __call__(self) -> np.memmap:
        if not self._path.is_file() or self._current_stamp() != self._stamp:
            raise ValueError(
                f"{self._path} was changed or moved after it was opened. Read it again."
            )
        return np.memmap(self._path, np.uint8, "r", len(MAGIC) + 1, self._shape)


def _check_padding(path: Path, n_individuals: int, n_markers: int) -> None:
    """Look at the spare bits that end each marker, for the size cannot show a line lost from fam.

    Most programs leave them 0, and some fill them. Bits that vary, before bits of 0, are calls.
    """
    if not (used := 2 * (n_individuals % 4)):
        return
    spare = np.memmap(path, np.uint8, "r", 3).reshape(n_markers, -1)[:1000, -1] >> used
    varies = len(np.unique(spare)) > 1
    if varies and used < 6 and not (spare >> (6 - used)).any():
        raise ValueError(
            f"{path} does not match its fam: it has calls for more than {n_individuals:,} "
            "individuals."
        )
    if spare.any():
        logger.warning(
            "%s has bits set after its last individual, which are ignored, as in PLINK.%s",
            path,
            " They vary like calls: has the fam file lost a line?" * varies,
        )


def read_bed(path: Path) -> Genotypes:
    """Return genotypes that count the first allele of the bim file. A large file stays on disk."""
    bim_file = beside(path, ".bim")
    fam_file = beside(path, ".fam")
    bim, fam = (list(whitespace_rows(file, GENOTYPES, 6)) for file in (bim_file, fam_file))
    with path.open("rb") as file:
        if file.read(3) != MAGIC + b"\x01":
            raise ValueError(
                f"{path} is not a bed file of PLINK 1.9, with a record for each marker."
            )
    size = path.stat().st_size
    expected = 3 + len(bim) * -(-len(fam) // 4)
    if size != expected:
        raise ValueError(
            f"{path} does not match its bim and fam, or is cut short: it has {size:,} bytes, and "
            f"{len(fam):,} individuals x {len(bim):,} markers take {expected:,}."
        )
    _check_padding(path, len(fam), len(bim))
    table = plink_map(bim, bim_file)
    calls = PackedCalls((len(bim), len(fam)), _BedReader(path, len(fam), len(bim)), _BED_CODES)
    ids = individual_ids([row.cells[0] for row in fam], [row.cells[1] for row in fam], path)
    alleles = allele_table(
        [row.cells[4] for row in bim], [row.cells[5] for row in bim], 2, table.index
    )
    stored = calls if len(bim) * len(fam) > MOST_PLAIN_CALLS else calls[:]
    return Genotypes._from_calls(stored, ids, table.index, if_placed(table), alleles, (0.0, 2.0))
