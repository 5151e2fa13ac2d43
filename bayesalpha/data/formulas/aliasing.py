"""Fixed effects that the records cannot tell apart."""

from typing import Any

import numpy as np

from bayesalpha.kernels.jit import Floats

_ALIASED = 1e-10  # The share of a column's variance that must be its own.
_LARGEST_GAP = 1e-3  # In sds of an aliased column, between it and its prediction from the others.


def independent(matrix: Floats) -> Any:
    """Say which columns are not combinations of the intercept and of the columns before them."""
    centred = matrix - matrix.mean(axis=0)
    kept = np.ptp(matrix, axis=0) > 1e-12 * np.abs(matrix).max(axis=0)
    centred /= np.where(kept, np.linalg.norm(centred, axis=0), 1.0)
    gram = centred.T @ centred
    factor = np.zeros((len(kept),) * 2)
    for j in np.flatnonzero(kept):
        column = gram[j:, j] - factor[j:, :j] @ factor[j, :j]
        kept[j] = column[0] > _ALIASED
        factor[j:, j] = column / np.sqrt(column[0]) if kept[j] else 0.0
    return kept


def estimable(training: Floats, rows: Floats) -> Any:
    """Say which rows have the aliasing of `training`, so that any choice of columns suits them."""
    kept = independent(training)
    means = training.mean(axis=0)
    sds = training.std(axis=0)
    if kept.all():
        return np.ones(len(rows), bool)
    training = training - means
    rows = rows - means
    slopes = np.linalg.lstsq(training[:, kept] / sds[kept], training[:, ~kept])[0]
    gaps = rows[:, ~kept] - rows[:, kept] / sds[kept] @ slopes
    return (np.abs(gaps) <= (_LARGEST_GAP * sds + 1e-9 * np.abs(means))[~kept]).all(axis=1)
