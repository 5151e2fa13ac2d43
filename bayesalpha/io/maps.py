"""Reading a map of markers."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayesalpha.data.labels import as_unique_labels, name_some
from bayesalpha.io.columns import CHROMOSOME, MARKER, POSITION, key
from bayesalpha.io.plink import plink_map
from bayesalpha.io.text import (
    FilePath,
    MissingCodes,
    Numbers,
    Row,
    Source,
    check_commas,
    check_label,
    equally_long,
)


def _column(header: Sequence[str], names: Sequence[str], what: str, path: FilePath) -> int:
    """Return the one column with such a name. The first two names outrank the others."""
    keys = [key(name) for name in header]
    found = [k for k, own in enumerate(keys) if own in names[:2]] or [
        k for k, own in enumerate(keys) if own in names
    ]
    if len(found) != 1:
        advice = " Choose with position=." * (what == "position")
        raise ValueError(
            f"{path} must have one column of the {what}, but it has {name_some(header)}.{advice}"
        )
    return found[0]


def positions_of(
    header: Sequence[str],
    rows: Sequence[Row],
    separator: str,
    path: FilePath,
    position: str | None = None,
    missing: MissingCodes = None,
) -> pd.DataFrame:
    """Return the `chromosome` and `position` of each row."""
    numbers, chromosome = (
        Numbers(missing, separator),
        _column(header, CHROMOSOME, "chromosome", path),
    )
    place = _column(header, POSITION if position is None else [key(position)], "position", path)
    check_commas([row.cells[place] for row in rows], f"{path}, column {header[place]!r}")
    positions = [numbers.parse(row.cells[place]) for row in rows]
    for row, value in zip(rows, positions, strict=True):
        if (
            value is None
            or np.isinf(value)
            or (missing is None and value in (-1, -9, -99, -999, -9999))
        ):
            raise ValueError(
                f"{path}, line {row.line}: {row.cells[place]!r} is not a position. If it means "
                f"that there is none, pass missing={row.cells[place]!r}."
            )
    names = [
        None if numbers.is_missing(row.cells[chromosome]) else row.cells[chromosome] for row in rows
    ]
    return pd.DataFrame(
        {"chromosome": pd.array(names, dtype=object), "position": np.array(positions, float)}
    )


def read_map(
    path: FilePath,
    *,
    position: str | None = None,
    missing: MissingCodes = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read the chromosome and the position of each marker.

    Parameters
    ----------
    path : str or path
        A table with columns such as "marker", "chromosome" and "position", or "SNP", "chr" and
        "cM". It can also be PLINK's bim or map file, or TASSEL's map.
    position : str, optional
        The heading of the positions, if there is more than one such column.
    missing, encoding, sheet : optional
        As in `read_phenotypes`.

    Returns
    -------
    DataFrame
        Indexed by marker, with `chromosome` as text and `position` in the file's own units.

    Examples
    --------
    >>> genotypes = ba.Genotypes(dosages, ba.read_map("map.xlsx", position="cM"))  # doctest: +SKIP
    """
    source = Source(path, encoding, sheet)
    rows = list(equally_long(source.from_header(), path))
    header, is_number = (
        rows[0].cells,
        [Numbers([], source.separator).parse(cell) is not None for cell in rows[0].cells],
    )
    is_plink = Path(path).suffix in (".map", ".bim") or re.fullmatch(
        r"(chr)?(\d\d?|[XY])", header[0], re.I
    )
    if "<map>" in (title.lower() for title in source.titles):
        header, rows = (
            ["marker", "chromosome", "position", *[""] * (len(header) - 3)],
            [rows[0], *rows],
        )
    elif len(header) in (3, 4, 6) and all(is_number[2:4]) and is_plink:
        return plink_map(rows, Path(path)).infer_objects()
    if len(rows) < 2:
        raise ValueError(f"{path} has a header but no rows.")
    table, keys = (
        positions_of(header, rows[1:], source.separator, path, position, missing),
        list(map(key, header)),
    )
    own = next((keys.index(name) for name in (*MARKER, "name", "id") if name in keys), 0)
    if keys[own] in (*CHROMOSOME, *POSITION):
        raise ValueError(f"{path} has no column of marker names, only {name_some(header)}.")
    for line, cells in rows[1:]:
        check_label(cells[own], f"{path}, line {line}")
    return table.infer_objects().set_axis(
        as_unique_labels([row.cells[own] for row in rows[1:]], f"{path}: marker names", "marker")
    )
