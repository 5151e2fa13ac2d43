"""Reading a pedigree from a table."""

import pandas as pd

from bayesalpha.data.pedigrees import as_pedigree, find_parents
from bayesalpha.io.layouts import open_individuals
from bayesalpha.io.text import FilePath, MissingCodes, Numbers

_SUSPECTS = ("-1", "-9", "-99", "-999", "-9999", "unknown", "unk", "none", "missing", "*")


def read_pedigree(
    path: FilePath,
    *,
    missing: MissingCodes = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a pedigree from delimited text, xlsx or PLINK's fam file.

    Parameters
    ----------
    path : str or path
        A header row, then a row for each individual, in any order. The IDs are in the column named
        "id", or else in the first. The parents are in "sire" and "dam", or "father" and "mother".
    missing : str, number or list of them, optional
        Codes for an unknown parent, besides 0, blanks, "NA" and the like. By default a parent such
        as -9 or "unknown" is an error; `[]` says that it is real.
    encoding, sheet : str, optional
        As in `read_phenotypes`.

    Returns
    -------
    DataFrame
        Indexed by ID, with `sire` and `dam` as text. An unknown parent is NaN.

    Examples
    --------
    >>> background = ba.terms.Pedigree(ba.read_pedigree("pedigree.csv"))  # doctest: +SKIP
    """
    table, _ = open_individuals(path, encoding, sheet)
    places = [1 + k for k in find_parents(table.header[1:], str(path))]
    numbers, rows, parents = Numbers(missing, table.separator), list(table.rows), []
    ids = [row.cells[0] for row in rows]
    for place in places:
        cells = [row.cells[place] for row in rows]
        unknown = {
            cell for cell in cells if (x := numbers.parse(cell)) is not None and not abs(x) > 0
        }
        for cell in sorted(set(cells) - unknown - set(ids)):
            if missing is None and cell.lower() in _SUSPECTS:
                raise ValueError(
                    f"{path}, line {rows[cells.index(cell)].line}: the parent {cell!r} looks like "
                    f"a code for unknown. If it is, pass missing={cell!r}. If not, pass missing=[]."
                )
        parents.append([None if cell in unknown else cell for cell in cells])
    return as_pedigree(pd.DataFrame({"sire": parents[0], "dam": parents[1]}, ids), str(path))
