"""Checks of the records of several traits."""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bayesalpha.data.covariances import SINGULAR
from bayesalpha.data.labels import name_some
from bayesalpha.data.records import Records

_MOST_PATTERNS = 200


def _sets_seen_together(seen: NDArray[np.bool_]) -> Iterator[list[int]]:
    """Yield each pair of traits, and then the commonest sets of traits that records have."""
    yield from map(list, itertools.combinations(range(seen.shape[1]), 2))
    patterns, counts = np.unique(seen, axis=0, return_counts=True)
    for pattern in patterns[np.argsort(-counts)[:_MOST_PATTERNS]]:
        if pattern.sum() > 2:
            yield np.flatnonzero(pattern).tolist()


def check_collinearity(records: Records) -> None:
    """Refuse traits of which one is a linear function of the others."""
    seen = ~np.isnan(records.values)
    for chosen in _sets_seen_together(seen):
        values = records.values[:, chosen][seen[:, chosen].all(axis=1)]
        # A few records can lie on a plane by chance, above all if they are scores.
        if len(values) < min(len(chosen) + 8, len(records)) or len(values) <= len(chosen):
            continue
        if not np.ptp(values, axis=0).all():
            continue
        eigenvalues, vectors = np.linalg.eigh(np.corrcoef(values.T))
        if eigenvalues[0] < SINGULAR:
            culprits = records.traits[chosen][np.abs(vectors[:, 0]) > 1e-4]
            raise ValueError(
                f"y: the traits {name_some(culprits)} are perfectly collinear, so their "
                "covariance is singular. Drop one of them."
            )


def never_together(records: Records) -> list[str]:
    """Return the pairs of traits that no record has both of."""
    seen = (~np.isnan(records.values)).astype(int)
    pairs = np.argwhere(np.triu(seen.T @ seen == 0))
    return [f"{records.traits[a]!r} and {records.traits[b]!r}" for a, b in pairs]
