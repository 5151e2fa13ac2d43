"""Traits whose records are ordered categories."""

import numpy as np
import pandas as pd

from bayesalpha.data.labels import as_text, name_some
from bayesalpha.data.messages import warn
from bayesalpha.data.records import category_numbers
from bayesalpha.kernels.jit import Floats

MAX_CATEGORIES = 50
_FEW = 10  # Distinct values, up to which a trait looks like a score.
_LEAST_REPEATS = 4


def _named(categories: pd.Index) -> str:
    return name_some(list(map(as_text, categories)))


def _from_numbers(values: Floats, what: str) -> pd.Index:
    """Return the distinct values, and warn of a whole number that a scale seems to lack."""
    found = np.unique(values)
    if (found != np.round(found)).any() or np.abs(found).max() > 2.0**53:
        return pd.Index(found)
    categories = pd.Index(found.astype(np.int64))
    span = np.ptp(found) + 1
    if len(found) < span < 1.5 * len(found) and len(found) <= MAX_CATEGORIES:
        absent = pd.RangeIndex(categories[0], categories[-1]).difference(categories)
        warn(
            f"These categories of {what} are empty, so the model leaves them out: "
            f"{_named(absent)}. To keep them, give an ordered pd.Categorical."
        )
    return categories


def as_scores(
    values: Floats, declared: pd.Index | None, what: str, is_binary: bool
) -> tuple[Floats, pd.Index]:
    """Return the number of each record's category, counted from zero, and the categories."""
    seen = ~np.isnan(values)
    if not seen.any():
        raise ValueError(f"{what} has no records, or none with genotypes.")
    categories = _from_numbers(values[seen], what) if declared is None else declared
    codes = pd.Index(category_numbers(categories)).get_indexer(values)
    counts = np.bincount(codes[seen], minlength=len(categories))
    if np.count_nonzero(counts) == 1:
        raise ValueError(
            f"{what} has a single category: all {seen.sum()} of its usable records are "
            f"{_named(categories[counts > 0])}."
        )
    if is_binary and len(categories) > 2:
        raise ValueError(
            f"{what} is not binary: it has the {len(categories)} categories {_named(categories)}. "
            "Use likelihood='ordinal', and NaN for a missing record."
        )
    if len(categories) > MAX_CATEGORIES:
        raise ValueError(
            f"{what} has {len(categories):,} categories, and the limit is {MAX_CATEGORIES}. Merge "
            "some, or use the normal likelihood."
        )
    if not counts.all():
        warn(
            f"These categories of {what} are empty, so their thresholds rest on the prior: "
            f"{_named(categories[counts == 0])}."
        )
    return np.where(seen, codes, np.nan), categories


def warn_if_scores(values: Floats, what: str, trait: str | None) -> None:
    """Suggest the threshold model for a trait with a few distinct values."""
    values = values[~np.isnan(values)]
    count = len(pd.unique(values))
    if 1 < count <= _FEW and len(values) >= _LEAST_REPEATS * count:
        kind = "binary" if count == 2 else "ordinal"
        keyword = kind if trait is None else {trait: kind}
        warn(
            f"{what} has only {count} distinct values, but is fitted as normal. If they are "
            f"ordered categories, use the ordinal (threshold) model: likelihood={keyword!r}. "
            "To keep this model without the warning, pass likelihood='normal'."
        )
