"""From the hidden records of a cross-validation to its table."""

import numpy as np
import pandas as pd

from bayesalpha.data.axes import ENVIRONMENT
from bayesalpha.data.labels import logger, name_some

KEYS = ["method", "repeat", "fold", "trait"]
SCORES = ["observed", "predicted", "elpd"]
# A score or a censored record also has these: what the model expects of it, the squared error of
# its categories' probabilities, and its bounds.
OF_RECORDS = [*SCORES, "expected", "brier", "lower", "upper"]
METRICS_OF_BOUNDS: tuple[str, ...] = ("log_score", "auc", "brier")
METRICS: tuple[str, ...] = ("correlation", "mse", "slope", "elpd")
METRICS_BY_ID: tuple[str, ...] = ("correlation_by_id", "mse_by_id", "slope_by_id")
# These need the records and the genetic values to be on one scale.
ON_ONE_SCALE = ("mse", "slope", "mse_by_id", "slope_by_id")
_PAIRS_AT_ONCE = 1 << 22
_FEWEST_WITHIN = 3  # Records of an environment in a fold, for a correlation.


def metrics_of(table: pd.DataFrame) -> list[str]:
    """Return the metrics of a table. With scores or censored records, not all of them apply."""
    metrics = [name for name in METRICS + METRICS_BY_ID + METRICS_OF_BOUNDS if name in table]
    metrics = [name for name in metrics if name != "elpd" or table[name].notna().any()]
    return [name for name in metrics if "scored_as" not in table or table[name].notna().any()]


def _concordance(scored: pd.DataFrame) -> float:
    """Return how often the higher of two records is expected to be higher (Harrell et al. 1982).

    Only pairs whose order is known count. For a binary trait this is the area under the ROC curve.
    """
    lower, upper, expected = scored[["lower", "upper", "expected"]].to_numpy().T
    # A censored value is strictly inside its bounds.
    lower, upper = np.nextafter(lower, upper), np.nextafter(upper, lower)
    pairs = agreement = 0.0
    for rows in np.array_split(np.arange(len(lower)), 1 + len(lower) ** 2 // _PAIRS_AT_ONCE):
        is_above = lower[rows, None] > upper
        pairs += is_above.sum()
        agreement += np.sign(expected[rows, None] - expected)[is_above].sum()
    return 0.5 + 0.5 * agreement / pairs if pairs else np.nan


def _accuracy(pairs: pd.DataFrame) -> tuple[float, float, float]:
    """Return the correlation, the mean squared error and the slope."""
    if ENVIRONMENT in pairs:
        return _accuracy_within(pairs)
    observed, predicted = (pairs[name] - pairs[name].mean() for name in ("observed", "predicted"))
    product = observed @ predicted
    squares = predicted @ predicted
    with np.errstate(all="ignore"):
        correlation = product / np.sqrt(squares * (observed @ observed))
        slope = product / squares
    return correlation, ((pairs["observed"] - pairs["predicted"]) ** 2).mean(), slope


def _centred(scored: pd.DataFrame) -> pd.DataFrame:
    """Return the records and the predictions less their means in each environment."""
    names = ["observed", "predicted"]
    means = scored.groupby(ENVIRONMENT)[names].transform("mean")
    return scored.assign(**{name: scored[name] - means[name] for name in names})


def _accuracy_within(pairs: pd.DataFrame) -> tuple[float, float, float]:
    """Return the same within environments. Each correlation counts by its number of records."""
    each = [one[SCORES] for _, one in pairs.groupby(ENVIRONMENT) if len(one) >= _FEWEST_WITHIN]
    correlations = np.array([_accuracy(one)[0] for one in each])
    counts = np.array([len(one) for one in each]) * np.isfinite(correlations)
    _, mse, slope = _accuracy(_centred(pairs)[SCORES])
    with np.errstate(all="ignore"):  # Each mean has taken one degree of freedom.
        mse *= np.float64(len(pairs)) / (len(pairs) - pairs[ENVIRONMENT].nunique())
        return np.nan_to_num(correlations) @ counts / np.float64(counts.sum()), mse, slope


def _row(hidden: pd.DataFrame, has_bounds: bool) -> dict[str, float]:
    scored = hidden[~hidden["skipped"]]
    means = (_centred(scored) if ENVIRONMENT in scored else scored).groupby("id")[SCORES].mean()
    metrics = (*_accuracy(scored), scored["elpd"].sum(min_count=1))
    row = {
        "n": len(scored),
        "n_train": hidden["n_train"].iloc[0],
        **dict(zip(METRICS, metrics, strict=True)),
        "ess": hidden["ess"].iloc[0],
        "n_skipped": len(hidden) - len(scored),
        "n_ids": len(means),
        **dict(zip(METRICS_BY_ID, _accuracy(means), strict=True)),
    }
    if has_bounds:
        of_bounds = scored["elpd"].mean(), _concordance(scored), scored["brier"].mean()
        row |= dict(zip(METRICS_OF_BOUNDS, of_bounds, strict=True))
    return row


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
    # Every method is ranked against the same bounds, even one that takes the records as normal.
    bounds = ["lower", "upper"]
    hidden[bounds] = hidden.groupby(["row", *KEYS[1:]])[bounds].transform("first")
    has_bounds = bool(hidden["lower"].notna().any())
    rows = [
        dict(zip(KEYS, keys, strict=True)) | _row(fold, has_bounds)
        for keys, fold in hidden.groupby(KEYS, sort=False)
    ]
    scored = hidden.loc[
        ~hidden["skipped"], [*KEYS, "id", *hidden.columns.intersection([ENVIRONMENT]), *SCORES]
    ]
    return pd.DataFrame(rows), scored.reset_index(drop=True)
