"""Reading genotypes from delimited text."""

import numpy as np
import pandas as pd

from bayesalpha.data.calls import check_dosages, compact, stack
from bayesalpha.data.genotypes import Genotypes
from bayesalpha.io.text import FilePath, MissingCodes, Numbers, open_table

_REMEMBERED = 100_000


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


def read_genotypes(
    path: FilePath, map: pd.DataFrame | None = None, *, missing: MissingCodes = None
) -> Genotypes:
    """Read dosages from a CSV file or other delimited text, which may be gzipped.

    Parameters
    ----------
    path : str or path
        A header row of marker names, then a row for each individual. The IDs are in the column
        named "id", or else in the first.
    map : DataFrame, optional
        Indexed by marker, with the columns `chromosome` and `position`.
    missing : str, number or list of them, optional
        Codes for a missing call, besides blanks, "NA" and the like. By default a value that
        looks like such a code, such as -9, is an error; `[]` says that there are none.

    Examples
    --------
    >>> genotypes = ba.read_genotypes("genotypes.csv.gz", missing=-9)  # doctest: +SKIP
    """
    table = open_table(path)
    markers, dosages = table.header[1:], _Dosages(Numbers(missing, table.separator))
    ids, parts = [], []
    for line, (label, *cells) in table.rows:
        try:
            values = np.array([dosages[cell] for cell in cells], np.float32)
        except KeyError as error:
            raise ValueError(
                f"{path}, line {line}: marker {markers[cells.index(error.args[0])]!r} is {error} "
                f"for ID {label!r}, which is not a dosage. If it means a missing call, pass "
                f"missing={error}."
            ) from None
        ids.append(label)
        parts.append(compact(values[None]))
    calls = np.ascontiguousarray(stack(parts, axis=0).T)
    try:
        genotypes = Genotypes._from_calls(calls, ids, markers)
        check_dosages(calls, genotypes.ids, genotypes.markers, find_codes=missing is None)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return Genotypes(genotypes, map)
