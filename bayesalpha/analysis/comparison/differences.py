"""Paired differences between methods that shared their folds."""

import numpy as np
import pandas as pd

from bayesalpha.analysis.comparison.kinds import warn_of_kinds
from bayesalpha.analysis.comparison.scores import METRICS_BY_ID, metrics_of
from bayesalpha.data.labels import name_some

_KEYS = ["trait", "repeat", "fold"]


def check_table(table: pd.DataFrame) -> None:
    """Refuse anything but a table from `cross_validate`."""
    needed = ["method", *_KEYS, "n", "n_train"]
    if not isinstance(table, pd.DataFrame) or not set(needed) <= set(table.columns):
        raise ValueError(
            f"table must come from cross_validate, with the columns {', '.join(needed)}."
        )
    if table.duplicated(["method", *_KEYS]).any():
        raise ValueError(
            "table has two rows for one method and fold. Give each method its own name."
        )


def paired_differences(table: pd.DataFrame, reference: str | None = None) -> pd.DataFrame:
    """Compare the methods of a cross-validation, fold by fold.

    Parameters
    ----------
    table : DataFrame
        From `cross_validate`.
    reference : str, optional
        The method to subtract. By default, the first.

    Returns
    -------
    DataFrame
        Indexed by trait, metric and method: the `mean` over folds, its `difference` from the
        reference's, and the `se` of that. Folds share training data, so `se` is too small, above
        all with repeats. `corrected_se` allows for it (Nadeau and Bengio 2003). The scores by ID
        are there too if any individual has several records.

    Examples
    --------
    >>> ba.paired_differences(table).xs("correlation", level="metric")  # doctest: +SKIP
    """
    check_table(table)
    methods = {
        name: method_rows.set_index(_KEYS)
        for name, method_rows in table.groupby("method", sort=False)
    }
    reference = next(iter(methods)) if reference is None else reference
    if reference not in methods:
        raise ValueError(f"reference must be one of {name_some(methods)}, not {reference!r}.")
    base = methods[reference]
    rows = {}
    for name, method_rows in methods.items():
        if not method_rows["n"].sort_index().equals(base["n"].sort_index()):
            raise ValueError(f"{name!r} and {reference!r} do not have the same folds.")
    has_repeats = (table.get("n_ids", table["n"]) < table["n"]).any()
    if "scored_as" in table:
        warn_of_kinds(table.groupby(["method", "trait"], sort=False)["scored_as"].first().to_dict())
    for trait, counts in base.groupby("trait", sort=False):
        overlap = counts["n"].sum() / counts["n_train"].sum()
        metrics = metrics_of(table[table["trait"] == trait])
        for metric in (name for name in metrics if has_repeats or name not in METRICS_BY_ID):
            for name, method_rows in methods.items():
                values = method_rows.loc[counts.index, metric]
                gaps = values - counts[metric]
                errors = gaps.sem(), np.sqrt(gaps.sem() ** 2 + overlap * gaps.var())
                rows[trait, metric, name] = values.mean(), gaps.mean(), *errors
    index = pd.MultiIndex.from_tuples(rows, names=["trait", "metric", "method"])
    return pd.DataFrame(list(rows.values()), index, ["mean", "difference", "se", "corrected_se"])
