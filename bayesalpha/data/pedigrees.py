"""Pedigrees: a DataFrame indexed by ID, with `sire` and `dam`."""

import graphlib
import re
from collections.abc import Container, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesalpha.data.labels import as_id, as_ids, is_row_numbers, key, logger, name_some, quoted
from bayesalpha.data.missing import MISSING_WORDS
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.normal.pedigree import inbreeding
from bayesalpha.kernels.numerics.sparse_cholesky import Recursion

PARENT_NAMES = {
    "sire": ("sire", "father", "male", "pat", "parent1", "p1"),
    "dam": ("dam", "mother", "female", "mat", "parent2", "p2"),
}

_ZERO = re.compile(r"[+-]?0+([.,]0*)?")
# BLUPF90 numbers its groups of unknown parents from -1 down.
_LIKE_A_CODE = re.compile(r"-\d+|unknown|unk|none|missing|\*+|\?+|-+", re.IGNORECASE)
_NINES = re.compile(r"9{3,}")


def columns_named(parent: str, columns: Iterable[Any]) -> list[int]:
    """Return the places of the columns whose names mean the "sire", or the "dam"."""
    keys = (key(str(name)).removesuffix("id") for name in columns)
    return [k for k, name in enumerate(keys) if name in PARENT_NAMES[parent]]


def is_unknown(parent: str) -> bool:
    """Say whether a parent is written as unknown: as 0, or as any missing value is."""
    return parent.strip().lower() in MISSING_WORDS or bool(_ZERO.fullmatch(parent.strip()))


def _unlisted(pedigree: pd.DataFrame) -> pd.Index:
    parents = pd.Index(pedigree.to_numpy().ravel(), dtype=object).dropna().unique()
    return parents[~parents.isin(pedigree.index)]


def parents_like_codes(pedigree: pd.DataFrame) -> list[str]:
    """Return the parents that have no row, and look like codes for an unknown parent."""
    return [parent for parent in _unlisted(pedigree) if _LIKE_A_CODE.fullmatch(parent)]


def _loosely(label: str) -> Any:
    """Return what two spellings of one ID would share, such as 007 and 7, or "A 1" and "a1"."""
    digits = label.replace(",", "")
    return float(digits) if re.fullmatch(r"\d+|\d(\.\d+)?[eE]\+\d+", digits) else key(label)


def _report_doubtful_parents(pedigree: pd.DataFrame, what: str) -> None:
    if not len(unlisted := _unlisted(pedigree)):
        return
    listed = {_loosely(label): label for label in pedigree.index}
    if alike := [parent for parent in unlisted if _loosely(parent) in listed]:
        logger.warning(
            "%s: %d parents have no row, but are spelled nearly like an ID, as %s is like %s. They "
            "are taken to be other individuals.",
            what,
            len(alike),
            quoted(alike[0]),
            quoted(listed[_loosely(alike[0])]),
        )
    if nines := [parent for parent in unlisted if _NINES.fullmatch(parent)]:
        message = (
            "%s: the parent %s has no row, and is taken to be real. If it is unknown, write 0."
        )
        logger.warning(message, what, name_some(nines))


def parents_first(pedigree: pd.DataFrame, what: str) -> list[str]:
    """Return all IDs, each after its parents, and refuse a loop."""
    known = ([parent for parent in pair if isinstance(parent, str)] for pair in pedigree.to_numpy())
    try:
        return list(
            graphlib.TopologicalSorter(dict(zip(pedigree.index, known, strict=True))).static_order()
        )
    except graphlib.CycleError as error:
        loop = error.args[1]
        raise ValueError(
            f"{what} has a loop: {quoted(loop[0])} is its own ancestor, through "
            f"{name_some(loop[1:])}."
        ) from None


def as_parents(column: Iterable[Any]) -> Any:
    """Return a column of parents as IDs, with NaN for those that are unknown."""
    numbers, spellings = pd.factorize(pd.Series(column, dtype=object))
    ids = [np.nan if is_unknown(parent) else parent for parent in map(as_id, spellings)]
    return np.array([*ids, np.nan], object)[numbers]


def as_pedigree(table: Any, what: str = "pedigree", not_codes: Container[str] = ()) -> pd.DataFrame:
    """Return a checked pedigree in text, with each ID once and NaN for an unknown parent.

    The parents in `not_codes` are kept, even if they look like codes for an unknown one.
    """
    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"{what} must be a DataFrame, as read_pedigree returns, not {table!r}.")
    if is_row_numbers(table.index):
        raise ValueError(f"{what} is indexed by row numbers. Use set_index to give it its IDs.")
    ids = as_ids(table.index, f"{what}: IDs")
    for label in filter(is_unknown, ids):
        raise ValueError(f"{what}: {quoted(label)} means an unknown parent, so it cannot be an ID.")
    places = {parent: columns_named(parent, table.columns) for parent in PARENT_NAMES}
    if any(len(found) != 1 for found in places.values()):
        raise ValueError(
            f"{what} must have one column named sire or father, and one named dam or mother. It "
            f"has {name_some(table.columns)}."
        )
    pedigree = pd.DataFrame(
        {name: as_parents(table.iloc[:, k]) for name, (k,) in places.items()}, ids
    )
    if codes := [code for code in parents_like_codes(pedigree) if code not in not_codes]:
        raise ValueError(
            f"{what}: the parent {name_some(codes)} looks like a code for unknown. If it is, make "
            "it 0 or NaN. If it is real, give it a row of its own. If it is a group of "
            "unknown parents, list it in parent_groups."
        )
    pedigree = pedigree[~pedigree.reset_index().duplicated().to_numpy()]
    if pedigree.index.has_duplicates:
        twice = name_some(pedigree.index[pedigree.index.duplicated()].unique())
        raise ValueError(f"{what} gives different parents for one ID: {twice}.")
    parents_first(pedigree, what)
    _report_doubtful_parents(pedigree, what)
    return pedigree


class Relationships(NamedTuple):
    """The numerator relationship matrix A: its IDs, its sparse root and its diagonal, 1 + F."""

    ids: pd.Index
    recursion: Recursion
    diagonal: Floats


def relationships_of(pedigree: pd.DataFrame, founders: pd.Index) -> Relationships:
    """Return A for the pedigree's IDs in their order, then for other parents and `founders`."""
    parents = pd.Index(pedigree.to_numpy().ravel(), dtype=object).dropna()
    ids = pd.Index(pedigree.index.append([parents, founders]).unique(), name="id", dtype=str)
    pedigree = pedigree.reindex(ids)
    ordered = pd.Index(parents_first(pedigree, "pedigree"))
    earlier = np.column_stack([ordered.get_indexer(pedigree.loc[ordered, p]) for p in PARENT_NAMES])
    inbred, variances = inbreeding(earlier)
    places = ids.get_indexer(ordered)
    known = earlier >= 0
    indices = np.column_stack([places, np.where(known, places[earlier], places[:, None])])
    coefficients = (
        np.column_stack([np.ones(len(places)), -0.5 * known]) / np.sqrt(variances)[:, None]
    )
    return Relationships(ids, Recursion(indices, coefficients), 1.0 + inbred[np.argsort(places)])
