"""The largest files that are read. Past these sizes a file is refused before it is parsed."""

from typing import Any, NamedTuple


class Limits(NamedTuple):
    """The most rows, columns and cells of a table, and the most bytes of its file and its lines."""

    rows: int
    columns: int
    cells: int
    size: int
    line: int

    def check(self, path: Any, **found: float) -> None:
        """Refuse a file in which one of the counts in `found` is past its limit."""
        for name, count in found.items():
            if count > (limit := getattr(self, name)):
                raise ValueError(f"{path} is too large: the limit is {limit:,} {_UNITS[name]}.")


_UNITS = {
    "rows": "rows",
    "columns": "columns",
    "cells": "cells",
    "size": "bytes, once unpacked",
    "line": "bytes in a line",
}
_MB = 10**6
_GB = 10**9

# Phenotypes, pedigrees, maps and crosses.
TABLES = Limits(rows=10**7, columns=200_000, cells=10**8, size=1 * _GB, line=10 * _MB)
GENOTYPES = Limits(rows=5 * 10**7, columns=10**7, cells=10**11, size=500 * _GB, line=100 * _MB)
# Illumina's long report has a row for each call.
LONG_REPORTS = GENOTYPES._replace(rows=2 * 10**9, line=_MB)
MOST_RELATED = 20_000  # Individuals in a matrix of relationships.
KINSHIP = Limits(rows=50_000, columns=50_000, cells=10**9, size=10 * _GB, line=2 * _MB)
# GCTA's text form has a row for each pair.
KINSHIP_PAIRS = KINSHIP._replace(rows=MOST_RELATED * (MOST_RELATED + 1) // 2)
# These two are unpacked into memory as a whole. A sheet's rows and columns are Excel's own.
WORKBOOKS = Limits(rows=1 << 20, columns=1 << 14, cells=2 * 10**7, size=1 * _GB, line=0)
R_FILES = GENOTYPES._replace(size=4 * _GB)

# Real data do not shrink this much, so a large file that does is refused.
MOST_COMPRESSION = 800
