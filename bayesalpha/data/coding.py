"""From dosages to the centred matrix X, for the training set and for new individuals."""

import copy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesalpha.data.calls import MISSING, as_floats, blocks
from bayesalpha.data.genotypes import Genotypes
from bayesalpha.data.labels import logger, name_some
from bayesalpha.kernels._jit import Floats, Indices
from bayesalpha.kernels.design import Design, padded_width
from bayesalpha.kernels.rows import pack

# Past this share of missing calls, their list is slower and larger than float32.
_SPARSE_LIMIT = 0.25


@dataclass(frozen=True)
class Coding:
    """What a fit remembers of its markers: X = (dosage - means) / divisors.

    `sds` are those of the dosages, after missing calls take the mean. `columns` are the markers'
    places among the `n_columns` of the training genotypes, for tables that have no names.
    """

    markers: pd.Index
    means: Floats
    sds: Floats
    divisors: Floats
    columns: Indices
    n_columns: int
    has_names: bool

    @property
    def total_variance(self) -> float:
        """The sum of the variances of the columns of X."""
        return float(np.sum((self.sds / self.divisors) ** 2))

    def reordered(self, order: Indices) -> "Coding":
        """Return the coding with its markers in another order."""
        fields = ("markers", "means", "sds", "divisors", "columns")
        return replace(self, **{name: getattr(self, name)[order] for name in fields})


def heterozygote_of(genotypes: Genotypes) -> int:
    """Return the dosage of a heterozygote, and refuse genotypes that do not tell it."""
    calls, seen = genotypes._calls, set[int]()
    if calls.dtype == np.int8:
        for block in blocks(*calls.shape):
            seen |= set(pd.unique(calls[block].ravel()).tolist()) - {MISSING}
    if len(seen) != 3 or max(seen) - min(seen) != 2:
        found = ", ".join(map(str, sorted(seen))) or "fractions"
        raise ValueError(
            "Dominance needs whole diploid calls of all three genotypes, such as 0, 1 and 2, but "
            f"the dosages are {found}."
        )
    return min(seen) + 1


def heterozygosity(genotypes: Genotypes, heterozygote: int | None) -> Genotypes:
    """Return one for each heterozygote and zero for each homozygote. None leaves the dosages."""
    if heterozygote is None:
        return genotypes
    if genotypes._calls.dtype != np.int8:
        raise ValueError("genotypes: dominance needs whole calls, but some dosages are fractions.")
    recoded, calls = copy.copy(genotypes), genotypes._calls
    recoded._calls = np.where(calls == MISSING, calls, calls == heterozygote)
    return recoded


def learn_coding(genotypes: Genotypes, rows: Indices, standardize: bool) -> Coding:
    """Return the coding that centres the individuals in `rows`, without their constant markers."""
    n_markers = genotypes.shape[1]
    means, sds, varies = np.empty(n_markers), np.empty(n_markers), np.empty(n_markers, bool)
    for block in blocks(n_markers, len(rows)):
        floats = as_floats(genotypes._calls[block][:, rows])
        called = np.maximum((~np.isnan(floats)).sum(axis=1), 1)
        means[block] = np.nansum(floats, axis=1, dtype=float) / called
        sds[block] = np.sqrt(np.nansum((floats - means[block, None]) ** 2, axis=1) / len(rows))
        varies[block] = np.fmax.reduce(floats, axis=1) > np.fmin.reduce(floats, axis=1)
    if not varies.any():
        raise ValueError(
            f"genotypes: no marker varies among the {len(rows)} individuals that have records."
        )
    if not varies.all():
        logger.warning(
            "Set aside %d markers that are constant among the individuals with records: %s.",
            (~varies).sum(),
            name_some(genotypes.markers[~varies]),
        )
    return Coding(
        markers=genotypes.markers[varies],
        means=means[varies],
        sds=sds[varies],
        divisors=sds[varies] if standardize else np.ones(varies.sum()),
        columns=np.flatnonzero(varies),
        n_columns=n_markers,
        has_names=genotypes._has_names,
    )


def find_markers(genotypes: Genotypes, coding: Coding) -> Indices:
    """Return the column of `genotypes` that holds each marker of `coding`."""
    if not (coding.has_names and genotypes._has_names):
        if genotypes.shape[1] != coding.n_columns:
            raise ValueError(
                f"genotypes has {genotypes.shape[1]} markers and the fit was given "
                f"{coding.n_columns}. An array has no marker names and is matched by position, "
                "so the two must be equal."
            )
        return coding.columns
    columns = genotypes.markers.get_indexer(coding.markers)
    if (columns < 0).any():
        raise ValueError(
            f"genotypes lacks {(columns < 0).sum():,} of the fit's {len(columns):,} markers: "
            f"{name_some(coding.markers[columns < 0])}."
        )
    return columns


def mean_dosages(genotypes: Genotypes, rows: Indices, coding: Coding) -> Floats:
    """Return each marker's mean over some individuals, or that of the coding if none is called."""
    columns, means = find_markers(genotypes, coding), coding.means.copy()
    for block in blocks(len(columns), len(rows)):
        floats = as_floats(genotypes._calls[np.ix_(columns[block], rows)])
        called = (~np.isnan(floats)).sum(axis=1)
        np.divide(np.nansum(floats, axis=1, dtype=float), called, means[block], where=called > 0)
    return means


def centred(genotypes: Genotypes, rows: Indices, coding: Coding) -> Floats:
    """Return X for a few individuals, as a plain matrix."""
    calls = genotypes._calls[np.ix_(find_markers(genotypes, coding), rows)]
    return np.nan_to_num(as_floats(calls).T - coding.means) / coding.divisors


def encode(genotypes: Genotypes, rows: Indices, coding: Coding) -> Design:
    """Return X for the individuals in `rows`, in the smallest form that holds it."""
    columns, calls = find_markers(genotypes, coding), genotypes._calls
    parts = list(blocks(len(columns), genotypes.shape[0]))
    counts = np.zeros(len(columns), np.int64)
    low, high = np.inf, -np.inf
    if calls.dtype == np.int8:
        for block in parts:
            chosen = calls[columns[block]][:, rows]
            counts[block] = (chosen == MISSING).sum(axis=1)
            low = min(low, chosen.min(where=chosen != MISSING, initial=127))
            high = max(high, chosen.max())
    whole = calls.dtype == np.int8 and counts.mean() <= _SPARSE_LIMIT * len(rows)
    packed = whole and int(high) - int(low) <= 2
    centre, width = int(low) + 1 if packed else 0, padded_width(len(rows))
    stored = np.uint32 if packed else np.int8 if whole else np.float32
    dosages = np.empty((len(columns), width // 16 if packed else width), stored)
    missing_rows = [np.empty(0, np.int32)]
    for block in parts:
        chosen = calls[columns[block]][:, rows]
        if whole:
            absent = chosen == MISSING
            missing_rows.append(np.nonzero(absent)[1].astype(np.int32))
            chosen = np.where(absent, 0, chosen - centre)
        else:
            chosen = np.nan_to_num(as_floats(chosen) - coding.means[block, None])
        chosen = np.pad(chosen, ((0, 0), (0, width - len(rows))))
        dosages[block] = pack(chosen) if packed else chosen
    unit = 2.0 if packed else 1.0
    return Design(
        dosages=dosages,
        means=unit * (coding.means - centre) * whole,
        factors=1.0 / (unit * coding.divisors),
        missing_starts=np.concatenate([[0], np.cumsum(counts * whole)]),
        missing_rows=np.concatenate(missing_rows),
        n_individuals=len(rows),
    )
