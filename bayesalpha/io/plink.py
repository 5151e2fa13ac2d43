"""PLINK's files: bed with its bim and fam, and the rules that its text files share."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayesalpha.data.alleles import allele_table
from bayesalpha.data.calls import MISSING, Calls
from bayesalpha.data.genotypes import Genotypes
from bayesalpha.data.labels import logger
from bayesalpha.data.storage import MOST_PLAIN_CALLS, LazyCalls
from bayesalpha.io.sites import unique_names
from bayesalpha.io.text import Row, whitespace_rows
from bayesalpha.kernels._jit import Indices

MAGIC = b"\x6c\x1b"
FAM_COLUMNS = ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"]


def individual_ids(families: Sequence[str], individuals: Sequence[str], path: Path) -> list[str]:
    """Return the IIDs, or FID_IID if one IID is used in several families."""
    if len(set(zip(families, individuals, strict=True))) == len(set(individuals)):
        return list(individuals)
    logger.warning("%s: an IID is used in several families, so the IDs are FID_IID.", path)
    return [f"{family}_{own}" for family, own in zip(families, individuals, strict=True)]


def plink_map(rows: Sequence[Row], path: Path) -> pd.DataFrame:
    """Return the map in a bim or map file: in base pairs, or in centimorgans if it has none."""
    table = pd.DataFrame([row.cells for row in rows], dtype=object)
    places = table.iloc[:, 2:4].apply(pd.to_numeric, errors="coerce").astype(float)
    for k, _ in np.argwhere(places.isna().to_numpy())[:1]:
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


class _BedReader:
    """Reads blocks of a bed file on demand, for as long as the file stays as it was."""

    def __init__(self, path: Path, n_individuals: int, n_markers: int) -> None:
        self._path, self._counts = (
            path.resolve(),
            {"iid_count": n_individuals, "sid_count": n_markers},
        )
        self._stamp = self._current_stamp()

    def _current_stamp(self) -> tuple[int, int]:
        return self._path.stat().st_size, self._path.stat().st_mtime_ns

    def __call__(self, markers: Indices, rows: Indices) -> Calls:
        from bed_reader import open_bed

        if not self._path.is_file() or self._current_stamp() != self._stamp:
            raise ValueError(
                f"{self._path} was changed or moved after it was opened. Read it again."
            )
        # One thread, since a pool of them does not survive the fork of a parallel chain.
        bed = open_bed(self._path, num_threads=1, **self._counts)
        calls = bed.read((rows.copy(), markers.copy()), "int8").T  # It refuses read-only arrays.
        np.putmask(calls, calls == -127, MISSING)
        return calls


def read_bed(path: Path) -> Genotypes:
    """Return genotypes that count the first allele of the bim file. A large file stays on disk."""
    for suffix in (".bim", ".fam"):
        if not path.with_suffix(suffix).is_file():
            raise FileNotFoundError(f"{path} needs {path.with_suffix(suffix).name} beside it.")
    bim, fam = (whitespace_rows(path.with_suffix(suffix), 6) for suffix in (".bim", ".fam"))
    with path.open("rb") as file:
        if file.read(3) != MAGIC + b"\x01":
            raise ValueError(
                f"{path} is not a bed file of PLINK 1.9, with a record for each marker."
            )
    size, expected = path.stat().st_size, 3 + len(bim) * -(-len(fam) // 4)
    if size != expected:
        raise ValueError(
            f"{path} does not match its bim and fam, or is cut short: it has {size:,} bytes, and "
            f"{len(fam):,} individuals x {len(bim):,} markers take {expected:,}."
        )
    # The size alone cannot tell that the fam file has lost a line or two.
    spare = 2 * (len(fam) % 4)
    if (
        spare
        and (np.memmap(path, np.uint8, "r", 3).reshape(len(bim), -1)[:1000, -1] >> spare).any()
    ):
        raise ValueError(
            f"{path} does not match its fam: it has calls for more than {len(fam):,} individuals."
        )
    table, calls = (
        plink_map(bim, path.with_suffix(".bim")),
        LazyCalls((len(bim), len(fam)), np.int8, _BedReader(path, len(fam), len(bim))),
    )
    ids = individual_ids([row.cells[0] for row in fam], [row.cells[1] for row in fam], path)
    alleles = allele_table(
        [row.cells[4] for row in bim], [row.cells[5] for row in bim], 2, table.index
    )
    stored = calls if len(bim) * len(fam) > MOST_PLAIN_CALLS else calls[:]
    return Genotypes._from_calls(
        stored,
        ids,
        table.index,
        table if table["chromosome"].notna().any() else None,
        alleles,
        (0.0, 2.0),
    )
