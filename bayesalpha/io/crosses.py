"""Reading crosses in the comma-separated layouts of R/qtl."""

from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.data.crosses import Cross
from bayesalpha.data.labels import as_unique_labels, logger, name_some
from bayesalpha.io.phenotypes import parse_column
from bayesalpha.io.text import FilePath, MissingCodes, Numbers, Row, Source


def _cells(path: FilePath) -> tuple[list[Row], str]:
    """Return the rows of a file, which must be equally long."""
    source = Source(path)
    rows, separator = list(source.from_header(wide_titles=False)), source.separator
    width = max(max(k for k, cell in enumerate(row.cells) if cell) for row in rows) + 1
    for line, cells in rows:
        if len(cells) < width:
            raise ValueError(
                f"{path}, line {line}: {len(cells)} values, but other rows have {width}."
            )
    return [Row(line, cells[:width]) for line, cells in rows], separator


def _transposed(rows: list[Row]) -> list[Row]:
    columns = zip(*(row.cells for row in rows), strict=True)
    return [Row(number, list(cells)) for number, cells in enumerate(columns, start=1)]


def _id_column(names: list[str]) -> int | None:
    return next((k for k, name in enumerate(names) if name.lower() == "id"), None)


def _phenotypes(
    names: list[str], rows: list[Row], path: FilePath, numbers: Numbers, find_codes: bool
) -> pd.DataFrame:
    """Return the first columns of `rows`. Without an ID column, individuals count from one."""
    at = _id_column(names)
    ids = [str(k + 1) if at is None else row.cells[at] for k, row in enumerate(rows)]
    columns = {
        name: parse_column(rows, k, numbers, find_codes, f"{path}, column {name!r}")
        for k, name in enumerate(as_unique_labels(names, f"{path}: phenotype names", "column"))
        if k != at
    }
    return pd.DataFrame(columns, as_unique_labels(ids, f"{path}: IDs", "id"))


def _split_phenotypes(
    path: FilePath, rotated: bool, missing: MissingCodes, ids: pd.Index
) -> pd.DataFrame:
    rows, separator = _cells(path)
    header, *rows = _transposed(rows) if rotated and _id_column(rows[0].cells[1:]) is None else rows
    if _id_column(header.cells) is None:
        raise ValueError(f"{path} needs a column named id, to meet the genotypes.")
    table = _phenotypes(header.cells, rows, path, Numbers(missing, separator), missing is None)
    if len(unknown := table.index.difference(ids)):
        logger.warning("%s: %d IDs have no genotypes: %s.", path, len(unknown), name_some(unknown))
    return table


def read_cross(
    path: FilePath,
    kind: str,
    *,
    phenotypes: FilePath | None = None,
    missing: MissingCodes = None,
    **options: Any,
) -> Cross:
    """Read a cross in R/qtl's "csv", "csvr", "csvs" or "csvsr" layout.

    The first three rows hold the names, the chromosomes and the positions, and the last two are
    blank for phenotypes. A rotated file, which has them as columns, is recognised.

    Parameters
    ----------
    path : str or path
    kind : {"bc", "dh", "ril", "f2"}
    phenotypes : str or path, optional
        The second file of a split layout. Both files then need a column named "id".
    missing : str, number or list of them, optional
        More codes for a missing call or phenotype.
    **options
        `codes`, `step` and `error_rate`, as in `Cross`.

    Returns
    -------
    Cross
        With its `phenotypes`. If there is no column named "id", the IDs are "1", "2" and so on.

    Examples
    --------
    >>> cross = ba.read_cross("listeria.csv", kind="f2")  # doctest: +SKIP
    """
    rows, separator = _cells(path)
    rotated = len(rows[0].cells) > 3 and not rows[0].cells[1]
    rows = _transposed(rows) if rotated else rows
    first = next((k for k, cell in enumerate(rows[1].cells) if cell), 0) if len(rows) > 3 else 0
    if not first or any(rows[2].cells[:first]):
        raise ValueError(
            f"{path} is not in a layout of R/qtl with a map. It needs rows of names, chromosomes "
            "and positions, in which the last two are blank for the phenotypes or IDs at the left."
        )
    (names, chromosomes, positions), rows = (row.cells for row in rows[:3]), rows[3:]
    if phenotypes is not None and _id_column(names[:first]) is None:
        raise ValueError(f"{path} needs a column named id, to meet the phenotypes.")
    numbers = Numbers(missing, separator)
    table = _phenotypes(names[:first], rows, path, numbers, missing is None)
    genotypes = pd.DataFrame([row.cells[first:] for row in rows], table.index, names[first:])
    if phenotypes is not None:
        table = _split_phenotypes(phenotypes, rotated, missing, table.index).join(table)
    places = [
        text if (x := Numbers(None, separator).parse(text)) is None else x
        for text in positions[first:]
    ]
    columns = {"chromosome": [name or np.nan for name in chromosomes[first:]], "position": places}
    try:
        return Cross(
            genotypes,
            pd.DataFrame(columns, names[first:]),
            kind,
            missing=missing,
            phenotypes=table,
            **options,
        )
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
