"""Reading a pedigree from a table."""

import itertools

import numpy as np
import pandas as pd

from bayesalpha.data.labels import logger, name_some, quoted
from bayesalpha.data.missing import MissingCodes, as_codes, trusts_values
from bayesalpha.data.pedigrees import (
    as_parents,
    as_pedigree,
    columns_named,
    is_unknown,
    parents_like_codes,
)
from bayesalpha.io.decoding import FilePath
from bayesalpha.io.headings import Column, find_column, is_known
from bayesalpha.io.layouts import open_individuals
from bayesalpha.io.numbers import Numbers, is_number
from bayesalpha.io.sources import Source, take_sample
from bayesalpha.io.splitting import Row
from bayesalpha.io.tables import Columns, Table, id_column, open_table, with_ids_first


def _lacks_header(sample: list[Row]) -> bool:
    """Say whether the first row is an animal: its parents are numbers, unknown, or met again."""
    cells = sample[0].cells
    if len(cells) < 3 or not cells[0] or any(map(is_known, cells)):
        return False
    later = {cell for row in sample[1:] for cell in row.cells[:3]}
    are_parents = all(is_number(cell) or is_unknown(cell) for cell in cells[1:3])
    return are_parents or not later.isdisjoint(cells[:3])


def _starts_with_title(sample: list[Row], source: Source) -> bool:
    """Say whether a line of words stands above a pedigree of three columns with no header."""
    first = sample[0].cells
    if len(sample) < 2 or len(sample[1].cells) != 3 or len(first) == 3:
        return False
    could_be_from_r = source.has_quotes or any(map(is_known, first[1:]))
    return not could_be_from_r and _lacks_header(sample[1:]) and not _lacks_header(sample)


def _open(source: Source, given: dict[str, Column]) -> tuple[Table, dict[str, Column]]:
    """Return the table and its chosen columns. With no header, BLUPF90's order is the default."""
    rows = source.from_header()
    sample = take_sample(rows)
    if _starts_with_title(sample, source):
        title = " ".join(sample.pop(0).cells)
        logger.warning("%s: skipped %s above the pedigree.", source, quoted(title))
    rows = itertools.chain(sample, rows)
    is_fam = source.file.path.suffix in (".fam", ".tfam")
    has_headings = any(isinstance(column, str) for column in given.values())
    if is_fam or has_headings or not _lacks_header(sample):
        return open_individuals(source, given["id"], rows).table, given
    width = len(sample[0].cells)
    if any(sample[0].cells[3:]) and None in given.values():
        logger.warning(
            "%s has no header, so its first three columns are taken for the individual, the sire "
            "and the dam. To choose others, pass their places as id=, sire= and dam=.",
            source,
        )
    places = {name: k if given[name] is None else given[name] for k, name in enumerate(given)}
    return open_table(source, rows, [f"column {k}" for k in range(width)]), dict(places)


def _parent_column(table: Table, parent: str, given: Column) -> int:
    if given is not None:
        return find_column(table.header, given, parent, table.source)
    if len(found := columns_named(parent, table.header)) != 1:
        raise ValueError(
            f"{table.source} must have one column named sire or father, and one named dam or "
            f"mother. It has {name_some(table.header)}. Choose with sire= and dam=."
        )
    return found[0]


def _settle_codes(
    pedigree: pd.DataFrame, lines: np.ndarray, missing: MissingCodes, source: Source
) -> pd.DataFrame:
    """Refuse parents that look like codes. If the user says that they are real, give them rows."""
    if not (codes := parents_like_codes(pedigree)):
        return pedigree
    if trusts_values(missing):
        return pd.concat([pedigree, pd.DataFrame(np.nan, codes, pedigree.columns, object)])
    advice = [str(code) for code in as_codes(missing)] + codes
    spelled = repr(advice[0] if len(advice) == 1 else advice)
    if len(spelled) > 100:
        groups = [int(code) for code in advice if is_number(code) and code[1:19].isdigit()]
        spelled = f"range({min(groups)}, 0)" if groups else "a list of such codes"
    line = lines[(pedigree == codes[0]).any(axis=1).argmax()]
    raise ValueError(
        f"{source}, line {line}: the parent {quoted(codes[0])} looks like a code for unknown. If "
        f"it is, pass missing={spelled}. If not, pass missing=[]."
        + " That also keeps groups of unknown parents, for parent_groups."
        * (len(codes) > 1)
    )


def read_pedigree(
    path: FilePath,
    *,
    id: Column = None,
    sire: Column = None,
    dam: Column = None,
    missing: MissingCodes = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a pedigree from any table that `read_phenotypes` reads, or from a file of BLUPF90's.

    Parameters
    ----------
    path : str or path
        A row for each individual, in any order. Without a header, the first three columns are the
        individual, the sire and the dam.
    id : str or int, optional
        As in `read_phenotypes`.
    sire, dam : str or int, optional
        The headings of the parents, or the places of their columns, counted from 0. By default
        they are "sire" and "dam", "father" and "mother", or the like.
    missing : str, number or list of them, optional
        Codes for an unknown parent, besides 0, blanks, "NA" and the like. By default a parent such
        as -9 or "unknown" is an error, unless it has a row; `[]` says that it is real.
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
    source = Source(path, encoding, sheet)
    table, given = _open(source, {"id": id, "sire": sire, "dam": dam})
    places = [_parent_column(table, parent, given[parent]) for parent in ("sire", "dam")]
    places.insert(0, id_column(table, given["id"], taken=places))
    if len(set(places)) < 3:
        raise ValueError(f"{source}: id, sire and dam must be three different columns.")
    table = with_ids_first(table, places[0], kept=places[1:])
    cells_of = Columns(table.rows, 3)
    numbers = Numbers(missing)
    parents = {}
    for parent, cells in (("sire", cells_of[1]), ("dam", cells_of[2])):
        if as_codes(missing):
            cells = ["0" if numbers.is_missing(cell) else cell for cell in cells]
        parents[parent] = as_parents(cells)
    pedigree = pd.DataFrame(parents, cells_of[0], dtype=object)
    return as_pedigree(_settle_codes(pedigree, cells_of.lines, missing, source), str(source))
