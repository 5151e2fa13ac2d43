"""Which records each fold hides."""

import functools
import numbers
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from bayesalpha.data.joins import ByRecord, as_levels, by_record, check_present
from bayesalpha.data.labels import name_some
from bayesalpha.data.records import Records
from bayesalpha.kernels.jit import Indices
from bayesalpha.sampling.plan import check_count

NEW_LINES, SPARSE, NEW_ENVIRONMENTS = "CV1", "CV2", "CV0"
SCHEMES = {NEW_LINES: "individuals", SPARSE: "cells", NEW_ENVIRONMENTS: "environments"}


class Fold(NamedTuple):
    """`rows` are the hidden records, as positions in y."""

    repeat: int
    label: Any
    rows: Indices


def _labels(given: Any, records: Records, keyword: str, units: tuple[pd.Index, str]) -> pd.Series:
    """Return each record's label, and refuse a unit that has two."""
    values = by_record(given, records, keyword)
    check_present(labels := as_levels(values), keyword)
    if (split := labels.groupby(units[0].to_numpy()).nunique() > 1).any():
        raise ValueError(
            f"{keyword} must keep {units[1]} together, but it splits those of "
            f"{name_some(split.index[split])}."
        )
    whole = pd.api.types.is_numeric_dtype(values) and (values == values.round()).all()
    return values.astype(int) if whole else labels


def _deal(sizes: Indices, count: int, rng: np.random.Generator) -> Indices:
    """Return a fold for each unit: at random, and so that the folds' records are about equal."""
    order = rng.permutation(len(sizes))
    totals = np.zeros(count)
    folds = np.empty(len(sizes), np.int64)
    for unit in order:
        folds[unit] = totals.argmin()
        totals[folds[unit]] += sizes[unit]
    return folds


def _deal_cells(lines: Indices, count: int, rng: np.random.Generator) -> Indices:
    """Return a fold for each cell, given its line. A line's cells go to different folds."""
    order = np.lexsort([rng.random(len(lines)), rng.permutation(lines.max() + 1)[lines]])
    folds = np.empty(len(lines), np.int64)
    folds[order] = np.arange(len(lines)) % count
    return folds


def _units(
    records: Records, groups: ByRecord | None, scheme: str, environments: pd.Index | None
) -> tuple[pd.Index, str]:
    """Return a label for each record, such that those of one label stay together."""
    if scheme == NEW_LINES:
        return records.ids, "an individual's records"
    if environments is None:
        raise TypeError(f"scheme={scheme!r} needs environments. Name their column in within=.")
    if groups is not None:
        raise TypeError(f"groups keeps individuals together, so it does not apply to {scheme}.")
    if scheme == NEW_ENVIRONMENTS:
        return environments, "an environment's records"
    cells = pd.Index([f"{i} in {e}" for i, e in zip(records.ids, environments, strict=True)])
    return cells, "a line's records in one environment"


def make_folds(
    records: Records,
    folds: Any,
    repeats: int,
    test_size: float | None,
    groups: ByRecord | None,
    rng: np.random.Generator,
    scheme: str = NEW_LINES,
    environments: pd.Index | None = None,
) -> list[Fold]:
    """Return the folds that the keywords of `cross_validate` describe."""
    check_count("repeats", repeats, 1)
    rows = records.positions
    if folds is not None and test_size is not None:
        raise TypeError("Give either folds or test_size.")
    together = _units(records, groups, scheme, environments)
    if scheme == NEW_ENVIRONMENTS and folds is None and test_size is None:
        if repeats > 1:
            raise TypeError("repeats does not apply when each environment is a fold.")
        return [
            Fold(1, label, rows[together[0] == label])
            for label in together[0].unique().sort_values()
        ]
    if folds is not None and not isinstance(folds, numbers.Real):
        if repeats > 1 or groups is not None:
            raise TypeError("repeats and groups do not apply to folds that are given.")
        codes, labels = pd.factorize(_labels(folds, records, "folds", together), sort=True)
        if len(labels) < 2:
            raise ValueError("folds must have at least two different labels.")
        return [Fold(1, label, rows[codes == k]) for k, label in enumerate(labels)]

    labels = together[0] if groups is None else _labels(groups, records, "groups", together)
    units = pd.factorize(labels)[0]
    sizes = np.bincount(units)
    what = SCHEMES[scheme] if groups is None else "groups"
    if test_size is not None:
        if not (
            isinstance(test_size, numbers.Real)
            and 0 < (count := round(test_size * len(sizes))) < len(sizes)
        ):
            raise ValueError(
                f"test_size must be a share that hides some of the {len(sizes)} {what}, not "
                f"{test_size!r}."
            )
        return [
            Fold(k + 1, 1, rows[(rng.permutation(len(sizes)) < count)[units]])
            for k in range(repeats)
        ]
    count = min(10, len(sizes)) if folds is None else cast(int, folds)
    check_count("folds", count, 2)
    if count > len(sizes):
        raise ValueError(f"folds is {count}, but there are only {len(sizes)} {what}.")
    dealer = functools.partial(_deal, sizes)
    if scheme == SPARSE:
        first = np.unique(units, return_index=True)[1]
        dealer = functools.partial(_deal_cells, pd.factorize(records.ids[first])[0])
    deals = [dealer(count, rng)[units] for _ in range(repeats)]
    return [
        Fold(r + 1, k + 1, rows[deal == k]) for r, deal in enumerate(deals) for k in range(count)
    ]
