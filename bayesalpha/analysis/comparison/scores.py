"""From the hidden records of a cross-validation to its table."""

import numpy as np
import pandas as pd

from bayesalpha.data.labels import logger, name_some

KEYS = ["method", "repeat", "fold", "trait"]
SCORES = ["observed", "predicted", "elpd"]
METRICS: tuple[str, ...] = ("correlation", "mse", "slope", "elpd")
METRICS_BY_ID: tuple[str, ...] = ("correlation_by_id", "mse_by_id", "slope_by_id")
# These need the records and the genetic values to be on one scale.
ON_ONE_SCALE = ("mse", "slope", "mse_by_id", "slope_by_id")


def _accuracy(pairs: pd.DataFrame) -> tuple[float, float, float]:
    """Return the correlation, the mean squared error and the slope."""
    observed, predicted = (pairs[name] - pairs[name].mean() for name in ("observed", "predicted"))
    product = observed @ predicted
    squares = predicted @ predicted
    with np.errstate(all="ignore"):
        correlation = product / np.sqrt(squares * (observed @ observed))
        slope = product / squares
    return correlation, ((pairs["observed"] - pairs["predicted"]) ** 2).mean(), slope


def _row(hidden: pd.DataFrame) -> dict[str, float]:
    scored = hidden[~hidden["skipped"]]
    means = scored.groupby("id")[SCORES].mean()
    metrics = (*_accuracy(scored), scored["elpd"].sum(min_count=1))
    return {
        "n": len(scored),
        "n_train": hidden["n_train"].iloc[0],
        **dict(zip(METRICS, metrics, strict=True)),
        "ess": hidden["ess"].iloc[0],
        "n_skipped": len(hidden) - len(scored),
        "n_ids": len(means),
        **dict(zip(METRICS_BY_ID, _accuracy(means), strict=True)),
    }


def score_table(hidden: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a row for each method, fold and trait, and the records that were scored.

    `hidden` is indexed by the records' rows in y. A record that one method could not predict is
    skipped for all, so that they are compared on the same records.
    """
    hidden = hidden.rename_axis("row").reset_index()
    hidden["skipped"] = hidden["predicted"].isna()
    hidden["skipped"] = hidden.groupby(["row", *KEYS[1:]])["skipped"].transform("any")
    skipped = hidden[hidden["skipped"]]
    if len(skipped) == len(hidden):
        first = hidden.iloc[0]
        raise ValueError(
            f"{first['method']}, fold {first['fold']}: the other folds give no fixed effect for ID "
            f"{first['id']!r}, and no record of any fold can be scored. Make the factor random, or "
            "choose other folds."
        )
    if len(skipped):
        logger.warning(
            "Did not score %d records, because the other folds give no estimate of their fixed "
            "effects: %s.",
            skipped["row"].nunique(),
            name_some(skipped["id"].unique()),
        )
    rows = [
        dict(zip(KEYS, keys, strict=True)) | _row(fold)
        for keys, fold in hidden.groupby(KEYS, sort=False)
    ]
    scored = hidden.loc[~hidden["skipped"], [*KEYS, "id", *SCORES]]
    return pd.DataFrame(rows), scored.reset_index(drop=True)
