"""Which individuals each fold hides."""

import numbers
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from bayesalpha.data.joins import ByRecord, as_levels, by_record, check_present
from bayesalpha.data.labels import name_some
from bayesalpha.data.records import Records
from bayesalpha.kernels.jit import Indices
from bayesalpha.sampling.plan import check_count


class Fold(NamedTuple):
    """`rows` are the hidden records, as positions in y."""

    repeat: int
    label: Any
    rows: Indices


def _labels(given: Any, records: Records, keyword: str) -> pd.Series:
    """Return each record's label, and refuse an individual that has two."""
    values = by_record(given, records, keyword)
    check_present(labels := as_levels(values), keyword)
    if (split := labels.groupby(records.ids.to_numpy()).nunique() > 1).any():
        raise ValueError(
            f"{keyword} must keep an individual's records together, but it splits those of "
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


def make_folds(
    records: Records,
    folds: Any,
    repeats: int,
    test_size: float | None,
    groups: ByRecord | None,
    rng: np.random.Generator,
) -> list[Fold]:
    """Return the folds that the keywords of `cross_validate` describe."""
    check_count("repeats", repeats, 1)
    rows = records.positions
    if folds is not None and test_size is not None:
        raise TypeError("Give either folds or test_size.")
    if folds is not None and not isinstance(folds, numbers.Real):
        if repeats > 1 or groups is not None:
            raise TypeError("repeats and groups do not apply to folds that are given.")
        codes, labels = pd.factorize(_labels(folds, records, "folds"), sort=True)
        if len(labels) < 2:
            raise ValueError("folds must have at least two different labels.")
        return [Fold(1, label, rows[codes == k]) for k, label in enumerate(labels)]

    units = pd.factorize(records.ids if groups is None else _labels(groups, records, "groups"))[0]
    sizes = np.bincount(units)
    what = "individuals" if groups is None else "groups"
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
    deals = [_deal(sizes, count, rng)[units] for _ in range(repeats)]
    return [
        Fold(r + 1, k + 1, rows[deal == k]) for r, deal in enumerate(deals) for k in range(count)
    ]
