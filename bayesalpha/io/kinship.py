"""Reading a matrix of relationships, as GCTA, PLINK, TASSEL or a plain table has it."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd

from bayesalpha.data.labels import as_id, as_unique_ids, key, quoted
from bayesalpha.data.memory import require_memory
from bayesalpha.data.relationship_matrices import check_symmetric, column_of_each_id
from bayesalpha.io.decoding import File, FilePath, Text
from bayesalpha.io.headings import INDIVIDUALS, Column, find_column, is_known, refuse_keywords
from bayesalpha.io.id_columns import counts_rows, is_unheaded
from bayesalpha.io.limits import KINSHIP, KINSHIP_PAIRS, MOST_RELATED
from bayesalpha.io.numbers import Numbers, is_number
from bayesalpha.io.plink import read_ids
from bayesalpha.io.sources import Source
from bayesalpha.io.splitting import whitespace_rows
from bayesalpha.io.tables import Table, open_table, with_ids_first
from bayesalpha.kernels.jit import Floats

# The files that have their IDs in another file. Any of a set may be given, or their stem.
_GCTA = (".grm.bin", ".grm.gz", ".grm.sp", ".grm")
_PLINK = (".rel.bin", ".rel.gz", ".rel")
_COMPANIONS = {".grm.id": _GCTA, ".grm.N.bin": _GCTA, ".grm": _GCTA, ".rel.id": _PLINK}


def _locate(path: Path) -> tuple[Path, str | None]:
    """Return the file that has the values, and its suffix if it is GCTA's or PLINK's."""
    for ending, choices in (_COMPANIONS | {"": _GCTA + _PLINK}).items():
        if path.name.endswith(ending) and (ending not in ("", ".grm") or not path.is_file()):
            stem = str(path).removesuffix(ending)
            path = next(filter(Path.is_file, (Path(stem + suffix) for suffix in choices)), path)
            break
    return path, next((suffix for suffix in _GCTA + _PLINK if path.name.endswith(suffix)), None)


def _check_room(count: int, path: object) -> None:
    if count > MOST_RELATED:
        raise ValueError(f"{path} is too large: the limit is {MOST_RELATED:,} individuals.")
    require_memory(32.0 * count**2, f"A matrix of {count:,} individuals", "Use fewer of them.")


def _numbers(line: int, cells: list[str], path: object) -> Floats:
    try:
        if "_" not in "".join(cells):  # Python would read 1_0 as ten.
            return np.array(cells, float)
    except ValueError:
        pass
    values = list(map(Numbers().parse, cells))
    if None in values:
        raise ValueError(
            f"{path}, line {line}: {quoted(cells[values.index(None)])} is not a number."
        )
    return np.array(values, float)


def _fill_other_half(values: Floats) -> Floats:
    """Return a matrix of which only one triangle was given, with the other filled in."""
    absent = np.isnan(values)
    if not (np.tril(~absent, -1).any() and np.triu(~absent, 1).any()):
        np.copyto(values, values.T.copy(), where=absent)
    return values


def _binary(path: Path, count: int, is_gcta: bool) -> Floats:
    """Return GCTA's lower triangle of float32, or PLINK's triangle or square of either size."""
    size = path.stat().st_size
    half = count * (count + 1) // 2
    forms = [(half, "<f4")] if is_gcta else itertools.product((count**2, half), ("<f8", "<f4"))
    for n_values, dtype in forms:
        if size == n_values * np.dtype(dtype).itemsize:
            values = np.full((count, count), np.nan)
            values[np.tri(count, dtype=bool) | (n_values > half)] = np.fromfile(path, dtype)
            return values
    raise ValueError(
        f"{path} does not match its {count:,} IDs, or is cut short: it has {size:,} bytes."
    )


def _pairs(path: Path, count: int, is_sparse: bool) -> Floats:
    """Return GCTA's list of pairs. The sparse form counts from 0, and leaves out the zeros."""
    values = np.full((count, count), 0.0 if is_sparse else np.nan)
    first = 0 if is_sparse else 1
    for line, cells in whitespace_rows(File(path), KINSHIP_PAIRS, 3 if is_sparse else 4):
        try:
            row = int(cells[0]) - first
            column = int(cells[1]) - first
            value = float(cells[-1])
        except ValueError:
            row = column = -1
        if not (0 <= row < count and 0 <= column < count):
            raise ValueError(
                f"{path}, line {line}: it is not a pair of the {count:,} IDs and a value."
            )
        values[row, column] = values[column, row] = value
    return values


def _plink_text(path: Path, count: int) -> Floats:
    """Return PLINK's square, its lower triangle, or its "square0" with zeros above the diagonal."""
    values = np.full((count, count), np.nan)
    n_rows = 0
    for n_rows, line in enumerate(Text(File(path), KINSHIP), start=1):
        if n_rows > count or len(cells := line.split()) not in (count, n_rows):
            raise ValueError(f"{path}, line {n_rows}: it does not match the {count:,} IDs.")
        values[n_rows - 1, : len(cells)] = _numbers(n_rows, cells, path)
    if n_rows < count:
        raise ValueError(f"{path} is cut short: it has {n_rows:,} rows for {count:,} IDs.")
    if not np.triu(values, 1).any():
        values[~np.tri(count, dtype=bool)] = np.nan
    return values


def _beside_ids(path: Path, suffix: str) -> pd.DataFrame:
    listed = Path(str(path).removesuffix(suffix) + suffix[:4] + ".id")
    if not listed.is_file():
        raise FileNotFoundError(f"{path} needs {listed.name} beside it.")
    ids = as_unique_ids(read_ids(File(listed)), f"{listed}: IDs")
    _check_room(len(ids), path)
    if suffix.endswith(".bin"):
        values = _binary(path, len(ids), suffix in _GCTA)
    elif suffix in _GCTA:
        values = _pairs(path, len(ids), suffix == ".grm.sp")
    else:
        values = _plink_text(path, len(ids))
    return pd.DataFrame(values, ids, ids, copy=False)


def _id_column(table: Table, id: Column) -> int:
    """Return the first column, or the second if it has the IDs after R's or pandas' row numbers."""
    if id is not None:
        return find_column(table.header, id, "id", table.source)
    if named := [k for k, name in enumerate(table.header) if key(name) in INDIVIDUALS.sure]:
        return named[0]
    if len(table.header) < 3 or not is_unheaded(table.header[0]):
        return 0
    has_text = all(Numbers().parse(row.cells[1]) is None for row in table.sample)
    return int(has_text or is_known(table.header[1]))


def _square_table(source: Source, id: Column) -> pd.DataFrame:
    """Return a table with IDs along both sides, or along one. Its shape tells which."""
    table = open_table(source)
    table = with_ids_first(table, _id_column(table, id), str)
    corner, *columns = table.header
    count = len(columns)
    _check_room(count, source)
    labels = []
    rows = []
    for line, cells in itertools.islice(table.rows, count + 2):
        labels.append(cells[0])
        rows.append(_numbers(line, cells[1:], source))
    is_headed = is_unheaded(corner) or is_known(corner)
    are_numbers = all(map(is_number, columns))
    if len(rows) == count and (is_headed or not is_number(corner)):
        return pd.DataFrame(np.array(rows), labels, columns)
    if len(rows) == count - 1 and are_numbers and not is_headed:  # As TASSEL and GAPIT write it.
        labels = [corner, *labels]
        return pd.DataFrame(np.array([_numbers(1, columns, source), *rows]), labels, labels)
    if len(rows) == count + 1 and not is_headed and all(map(is_number, labels)):
        values = np.column_stack([_numbers(2, labels, source), np.array(rows)])
        return pd.DataFrame(values, table.header, table.header)
    if len(rows) == count:
        raise ValueError(f"{source} has no IDs. Save them as its first column.")
    found = f"{len(rows):,}" if len(rows) < count + 2 else "more"
    raise ValueError(
        f"{source} is not a square matrix: it has {count:,} columns of values, and {found} rows "
        "after the first."
    )


def _from_r(source: Source) -> pd.DataFrame | None:
    """Return a matrix of numbers from R as it is, since text would be much slower."""
    if source.stored is None or any(dtype.kind != "f" for dtype in source.stored.dtypes):
        return None
    table = source.stored
    has_rows, has_columns = source.has_names
    if table.shape[0] != table.shape[1]:
        return None
    if not (has_rows or has_columns):
        raise ValueError(f"{source} has no IDs. Give the matrix its row names in R.")
    _check_room(len(table), source)
    return table if has_columns else table.set_axis(table.index, axis=1)


def _without_row_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """Give the rows the IDs of the columns, if R or pandas has only numbered them."""
    rows, columns = (list(map(as_id, labels)) for labels in table.axes)
    are_from_rows = {name.lstrip("XV") for name in columns} == set(rows)
    return table.set_axis(columns) if counts_rows(rows) and not are_from_rows else table


def read_kinship(
    path: FilePath, *, id: Column = None, encoding: str | None = None, sheet: str | None = None
) -> pd.DataFrame:
    """Read a matrix of relationships, for `gblup` and `terms.Kernel`.

    Parameters
    ----------
    path : str or path
        GCTA's grm.bin, grm.gz or grm.sp beside its grm.id; PLINK's rel or rel.bin beside its
        rel.id; TASSEL's matrix; or a square table with IDs in its first row, its first column or
        both. One triangle of a table may be blank.
    id : str or int, optional
        In a table, the heading of the IDs, or the place of their column, counted from 0.
    encoding, sheet : str, optional
        As in `read_phenotypes`.

    Returns
    -------
    DataFrame
        Square and symmetric, with the IDs as its index and, in the same order, as its columns.

    Examples
    --------
    >>> model = ba.gblup(ba.read_kinship("study.grm.bin"), y)  # doctest: +SKIP
    """
    path, suffix = _locate(Path(path).expanduser())
    if suffix is not None:
        refuse_keywords(path, id=id, sheet=sheet)
        table = _beside_ids(path, suffix)
    else:
        source = Source(path, encoding, sheet, KINSHIP)
        stored = _from_r(source) if id is None else None
        table = _without_row_numbers(_square_table(source, id) if stored is None else stored)
    ids = as_unique_ids(table.index, f"{path}: IDs")
    values = table.to_numpy()
    values = _fill_other_half(values[:, column_of_each_id(table, values, str(path))])
    check_symmetric(values, ids, str(path))
    return pd.DataFrame(values, ids, ids.rename(None), copy=False)
