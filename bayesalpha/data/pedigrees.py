"""Pedigrees: a DataFrame indexed by ID, with `sire` and `dam`."""

import graphlib
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesalpha.data.joins import as_levels
from bayesalpha.data.labels import as_labels, is_row_numbers, name_some
from bayesalpha.kernels._jit import Floats
from bayesalpha.kernels.pedigree import inbreeding
from bayesalpha.kernels.recursion import Recursion

PARENT_NAMES = {
    "sire": ("sire", "father", "male", "pat", "parent1", "p1"),
    "dam": ("dam", "mother", "female", "mat", "parent2", "p2"),
}


def find_parents(columns: Iterable[Any], what: str) -> list[int]:
    """Return the places of the sire's and the dam's columns, known by their names."""
    columns = list(columns)
    keys = ["".join(filter(str.isalnum, str(name))).lower().removesuffix("id") for name in columns]
    found = [[k for k, key in enumerate(keys) if key in names] for names in PARENT_NAMES.values()]
    if any(len(places) != 1 for places in found):
        raise ValueError(
            f"{what} must have one column named sire or father, and one named dam or mother. It "
            f"has {name_some(columns)}."
        )
    return [places[0] for places in found]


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
            f"{what} has a loop: {loop[0]!r} is its own ancestor, through {' -> '.join(loop[:12])}."
        ) from None


def as_pedigree(table: Any, what: str = "pedigree") -> pd.DataFrame:
    """Return a checked pedigree in text, with each ID once. 0 and NaN are unknown parents."""
    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"{what} must be a DataFrame, as read_pedigree returns, not {table!r}.")
    if is_row_numbers(table.index):
        raise ValueError(f"{what} is indexed by row numbers. Use set_index to give it its IDs.")
    ids = as_labels(table.index, f"{what}: IDs", "id")
    if "0" in ids:
        raise ValueError(f"{what}: 0 means an unknown parent, so it cannot be an ID.")
    places = zip(PARENT_NAMES, find_parents(table.columns, what), strict=True)
    pedigree = pd.DataFrame({name: as_levels(table.iloc[:, k]).array for name, k in places}, ids)
    pedigree = pedigree.where(pedigree != "0")
    pedigree = pedigree[~pedigree.reset_index().duplicated().to_numpy()]
    if pedigree.index.has_duplicates:
        twice = name_some(pedigree.index[pedigree.index.duplicated()].unique())
        raise ValueError(f"{what} gives different parents for one ID: {twice}.")
    parents_first(pedigree, what)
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
    own, known = ids.get_indexer(ordered), earlier >= 0
    indices = np.column_stack([own, np.where(known, own[earlier], own[:, None])])
    coefficients = np.column_stack([np.ones(len(own)), -0.5 * known]) / np.sqrt(variances)[:, None]
    return Relationships(ids, Recursion(indices, coefficients), 1.0 + inbred[np.argsort(own)])
