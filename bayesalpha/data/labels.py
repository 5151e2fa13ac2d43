"""IDs and marker names, which are always compared as text."""

import contextlib
import logging
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

logger = logging.getLogger("bayesalpha")

_SHOWN = 5


@contextlib.contextmanager
def said_once() -> Iterator[None]:
    """Drop repeats of a message, as when several terms or models read the same data."""
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        before = len(said)
        said.add(record.getMessage())
        return len(said) > before

    logger.addFilter(is_new)
    try:
        yield
    finally:
        logger.removeFilter(is_new)


def name_some(items: Iterable[Any]) -> str:
    """Return the first few items for a message, and how many more there are."""
    items = list(items)
    shown = ", ".join(repr(str(item)) for item in items[:_SHOWN])
    return shown if len(items) <= _SHOWN else f"{shown} and {len(items) - _SHOWN:,} more"


def as_text(label: Any) -> str:
    """Return one label as text."""
    if isinstance(label, bytes):
        return label.decode()
    # One missing value turns a whole column of integer IDs into floats.
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return str(label)


def as_labels(labels: Iterable[Any], what: str, name: str) -> pd.Index:
    """Return `labels` as text, so that 7, 7.0 and "7" are one label. `what` is for errors."""
    if isinstance(labels, pd.MultiIndex):
        raise ValueError(f"{what} have {labels.nlevels} levels, but each must be a single label.")
    index = pd.Index(list(labels), dtype=object, tupleize_cols=False)
    text = pd.Index([as_text(label) for label in index], name=name, dtype=str)
    blank = np.flatnonzero(index.isna() | (text == ""))
    if len(blank):
        raise ValueError(f"{what} must not be blank, but number {blank[0] + 1} is.")
    return text


def as_unique_labels(labels: Iterable[Any], what: str, name: str) -> pd.Index:
    """Return `labels` as text, and refuse repeats."""
    text = as_labels(labels, what, name)
    if text.has_duplicates:
        repeated = name_some(text[text.duplicated()].unique())
        raise ValueError(f"{what} must be unique, but these are duplicated: {repeated}.")
    return text


def is_row_numbers(index: pd.Index) -> bool:
    """Say whether `index` is the 0, 1, 2, ... that pandas supplies when it has no labels."""
    return (
        isinstance(index, pd.RangeIndex)
        and index.name is None
        and (index.start, index.step) == (0, 1)
    )
