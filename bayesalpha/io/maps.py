"""Reading a map of markers."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.data.labels import as_id, as_unique_labels, key, logger, name_some, quoted
from bayesalpha.data.missing import MissingCodes, query
from bayesalpha.io.decoding import FilePath
from bayesalpha.io.headings import CHROMOSOME, MARKERS, POSITION, Column, find_column
from bayesalpha.io.numbers import Numbers, Style, is_number
from bayesalpha.io.plink import plink_map
from bayesalpha.io.sources import Source
from bayesalpha.io.tables import Columns, id_column, open_table, with_ids_first
from bayesalpha.kernels.jit import Indices

_CODES = (-1, -9, -99, -999, -9999)


def columns_of(header: Sequence[str], names: Sequence[str]) -> list[int]:
    """Return the columns with one of these names. The first two names outrank the others."""
    keys = [key(name) for name in header]
    best = [k for k, heading in enumerate(keys) if heading in names[:2]]
    return best or [k for k, heading in enumerate(keys) if heading in names]


def _column(header: Sequence[str], given: Column, keyword: str, path: Any) -> int:
    if given is not None:
        return find_column(header, given, keyword, path)
    found = columns_of(header, POSITION if keyword == "position" else CHROMOSOME)
    if len(found) != 1:
        raise ValueError(
            f"{path} must have one column of the {keyword}, but it has {name_some(header)}. "
            f"Choose with {keyword}=."
        )
    return found[0]


def position_among(header: Sequence[str], found: Sequence[int], path: Any) -> int:
    """Return one of several columns of positions beside genotypes: base pairs, or the first."""
    chosen = next((k for k in found if key(header[k]).endswith("bp")), found[0])
    if len(found) > 1:
        logger.warning(
            "%s: the positions are taken from %s, among %s. Choose with position=.",
            *(path, quoted(header[chosen]), name_some(header[k] for k in found)),
        )
    return chosen


def as_map(
    chromosomes: list[str],
    positions: list[str],
    lines: Sequence[int] | Indices,
    path: Any,
    style: Style | None = None,
    missing: MissingCodes = None,
) -> pd.DataFrame:
    """Return the `chromosome` and `position` of each row."""
    numbers = Numbers(missing, style)
    values, is_text = numbers.column(positions, f"{path}, positions")
    is_wrong = is_text | np.isinf(values)
    for k in [*np.flatnonzero(is_wrong)[:1], *np.flatnonzero(np.isin(values, _CODES))[:1]]:
        query(
            f"{path}, line {lines[k]}: {quoted(positions[k])} is not a position. If it means that "
            f"there is none, pass missing={quoted(positions[k])}.",
            None if is_wrong[k] else missing,
        )
    names = {name: None if numbers.is_missing(name) else as_id(name) for name in set(chromosomes)}
    named = pd.array([names[name] for name in chromosomes], dtype=object)
    return pd.DataFrame({"chromosome": named, "position": values})


def _is_plink(cells: list[str], source: Source) -> bool:
    """Say whether the first row is that of a bim or map file, which has no header."""
    is_named = source.file.path.suffix in (".map", ".bim")
    starts_right = is_named or re.fullmatch(r"(chr)?(\d\d?|[XY])", cells[0], re.IGNORECASE)
    return bool(starts_right) and len(cells) in (3, 4, 6) and all(map(is_number, cells[2:4]))


def read_map(
    path: FilePath,
    *,
    id: Column = None,
    chromosome: Column = None,
    position: Column = None,
    missing: MissingCodes = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read the chromosome and the position of each marker.

    Parameters
    ----------
    path : str or path
        A table with columns such as "marker", "chromosome" and "position", or "SNP", "chr" and
        "cM". It can also be PLINK's bim or map file, or TASSEL's map.
    id, chromosome, position : str or int, optional
        The headings of the markers' names, chromosomes and positions, or the places of their
        columns, counted from 0. Pass them if the headings are unusual, or several could serve.
    missing, decimal, encoding, sheet : optional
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
    rows = source.from_header()
    first = next(rows)
    rows = itertools.chain([first], rows)
    header = None
    unnamed = [f"column {k}" for k in range(len(first.cells))]
    if "<map>" in (title.lower() for title in source.titles):
        header = ["marker", "chromosome", "position", *unnamed[3:]]
    elif all(isinstance(column, int) for column in (id, chromosome, position)):
        first_position = first.cells[_column(unnamed, position, "position", source)]
        header = unnamed if is_number(first_position) else None
    elif _is_plink(first.cells, source):
        if (id, chromosome, position) != (None, None, None):
            raise ValueError(
                f"{source} is in PLINK's layout, which has no headings. To choose its columns, "
                "pass the places of all three, as in id=1, chromosome=0, position=2."
            )
        return plink_map(list(open_table(source, rows, unnamed).rows), source).infer_objects()
    table = open_table(source, rows, header)
    given = {"chromosome": chromosome, "position": position}
    places = [_column(table.header, column, name, source) for name, column in given.items()]
    taken = {*places, *columns_of(table.header, POSITION[2:])}
    table = with_ids_first(table, id_column(table, id, MARKERS, taken), str, places)
    style = table.style(decimal)
    cells_of = Columns(table.rows, 3)
    found = as_map(cells_of[1], cells_of[2], cells_of.lines, source, style, missing)
    names = as_unique_labels(cells_of[0], f"{source}: marker names", "marker")
    return found.infer_objects().set_axis(names)
