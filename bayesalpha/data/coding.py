"""From dosages to the centred matrix X, for the training set and for new individuals."""

import copy
import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.data.calls import MISSING, Calls, as_floats, blocks, is_missing, take
from bayesalpha.data.genotypes import Genotypes
from bayesalpha.data.labels import logger, name_some
from bayesalpha.data.memory import require_memory
from bayesalpha.data.storage import PackedCalls, tally_of, view
from bayesalpha.kernels.genotypes.assembly import Rows, assemble, padded_width
from bayesalpha.kernels.genotypes.matrix import scaled
from bayesalpha.kernels.genotypes.simd_loops import BITS, BYTES, PACKED, SHORTS, SINGLES
from bayesalpha.kernels.genotypes.tiles import Design
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.kernels.numerics.reuse import reusable
from bayesalpha.kernels.numerics.threads import in_threads

_BYTES_PER_MARKER = 1000  # For its name, its part of X'X and the chains' working arrays.
_LARGEST_DOSAGE = 8


@dataclass(frozen=True)
class Coding:
    """What a fit remembers of its markers: X = (dosage - means) / divisors.

    `sds` are those of the dosages, after missing calls take the mean. `columns` are the markers'
    places among the `n_columns` of the training genotypes, for tables that have no names. `span`
    has the least and the greatest dosage there.
    """

    markers: pd.Index
    means: Floats
    sds: Floats
    divisors: Floats
    columns: Indices
    n_columns: int
    has_names: bool
    span: tuple[float, float]
    alleles: pd.DataFrame | None

    @property
    def variances(self) -> Floats:
        """The variance of each column of X."""
        return (self.sds / self.divisors) ** 2

    @property
    def total_variance(self) -> float:
        """The sum of those."""
        return float(np.sum(self.variances))

    def reordered(self, order: Indices | slice) -> "Coding":
        """Return the coding of some of its markers in any order, without their alleles."""
        fields = ("markers", "means", "sds", "divisors", "columns")
        return replace(self, alleles=None, **{name: getattr(self, name)[order] for name in fields})


def heterozygote_of(genotypes: Genotypes) -> int:
    """Return the dosage of a heterozygote, and refuse genotypes that do not tell it."""
    calls = genotypes._calls
    low, high = genotypes._span
    whole = calls.dtype == np.int8
    if not (
        whole
        and high - low == 2
        and any((calls[block] == low + 1).any() for block in blocks(*calls.shape))
    ):
        found = f"{low:g}, {high:g}" + " and others" * (high - low > 2) if whole else "fractions"
        raise ValueError(
            "Dominance needs whole diploid calls of all three genotypes, such as 0, 1 and 2, but "
            f"the dosages are {found}."
        )
    return int(low) + 1


def _is_heterozygous(heterozygote: int, block: Calls, _: Indices) -> Calls:
    return np.where(block == MISSING, block, block == heterozygote)


def heterozygosity(genotypes: Genotypes, heterozygote: int | None) -> Genotypes:
    """Return one for each heterozygote and zero for each homozygote. None leaves the dosages."""
    if heterozygote is None:
        return genotypes
    if genotypes._calls.dtype != np.int8:
        raise ValueError("genotypes: dominance needs whole calls, but some dosages are fractions.")
    recoded = copy.copy(genotypes)
    change = functools.partial(_is_heterozygous, heterozygote)
    recoded._calls = view(genotypes._calls, np.arange(genotypes.shape[1]), change)
    return recoded


def marker_summaries(
    calls: Any, markers: slice, rows: Indices
) -> tuple[Indices, Floats, Floats, Any]:
    """Return each marker's number of calls, mean and sum of squares, and whether it varies."""
    if calls.dtype == np.int8:
        called, totals, squares, least, greatest = tally_of(calls, markers, rows)
        means = totals / np.maximum(called, 1)
        return called, means, (squares - totals * means).clip(0.0), greatest > least
    calls = take(calls, markers, rows)
    called = (~np.isnan(calls)).sum(axis=1)
    means = np.nansum(calls, axis=1, dtype=float) / np.maximum(called, 1)
    varies = np.fmax.reduce(calls, axis=1) > np.fmin.reduce(calls, axis=1)
    return called, means, np.nansum((calls - means[:, None]) ** 2, axis=1), varies


def _require_room(genotypes: Genotypes, n_individuals: int, n_markers: int) -> None:
    bytes_per_call = BITS[_form_of(genotypes)] / 8
    needed = n_markers * (padded_width(n_individuals) * bytes_per_call + _BYTES_PER_MARKER)
    require_memory(
        needed,
        f"A model of {n_individuals:,} individuals x {n_markers:,} markers",
        "Use fewer markers.",
    )


def report_missing_calls(called: int, n_individuals: int, n_markers: int) -> None:
    """Say how many calls are imputed, if any are."""
    total = n_individuals * n_markers
    if missing := total - int(called):
        logger.warning(
            f"Imputed {missing:,} missing calls with mean dosages: {missing / total:.2%} of "
            f"{n_individuals:,} individuals x {n_markers:,} markers."
        )


@reusable
def learn_coding(genotypes: Genotypes, rows: Indices, standardize: bool) -> Coding:
    """Return the coding that centres the individuals in `rows`, without their constant markers."""
    calls = genotypes._calls
    n_markers = genotypes.shape[1]
    _require_room(genotypes, len(rows), n_markers)
    # A packed block is never unpacked, and so can be larger.
    spans = blocks(n_markers, calls.shape[1] // (8 if isinstance(calls, PackedCalls) else 1))
    parts = in_threads(lambda span: marker_summaries(calls, span, rows), spans)
    called, means, squares, varies = map(np.concatenate, zip(*parts, strict=True))
    sds = np.sqrt(squares / len(rows))
    if not varies.any():
        raise ValueError(
            f"genotypes: no marker varies among the {len(rows)} individuals that have records."
        )
    report_missing_calls(called.sum(), len(rows), n_markers)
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
        span=genotypes._span,
        alleles=None if genotypes.alleles is None else genotypes.alleles[varies],
    )


def find_markers(genotypes: Genotypes, coding: Coding, allow_absent: bool = False) -> Indices:
    """Return the column of `genotypes` that holds each marker of `coding`, or else -1."""
    if not (coding.has_names and genotypes._has_names):
        if genotypes.shape[1] != coding.n_columns:
            raise ValueError(
                f"genotypes has {genotypes.shape[1]} markers and the fit was given "
                f"{coding.n_columns}. An array has no marker names and is matched by position, "
                "so the two must be equal."
            )
        return coding.columns
    columns = genotypes.markers.get_indexer(coding.markers)
    if (columns < 0).all() or ((columns < 0).any() and not allow_absent):
        advice = " To give them their means, pass fill_absent=True." * bool((columns >= 0).any())
        raise ValueError(
            f"genotypes lacks {(columns < 0).sum():,} of the fit's {len(columns):,} markers: "
            f"{name_some(coding.markers[columns < 0])}.{advice}"
        )
    return columns


def mean_dosages(genotypes: Genotypes, rows: Indices, coding: Coding) -> Floats:
    """Return each marker's mean over some individuals, or that of the coding if none is called."""
    means = coding.means.copy()
    for block in blocks(len(means), genotypes.shape[0]):
        floats = as_floats(take(genotypes._calls, coding.columns[block], rows))
        called = (~np.isnan(floats)).sum(axis=1)
        np.divide(np.nansum(floats, axis=1, dtype=float), called, means[block], where=called > 0)
    return means


def centred(genotypes: Genotypes, rows: Indices, coding: Coding) -> Floats:
    """Return X for a few individuals or a few markers, as a plain matrix."""
    matrix = np.empty((len(coding.means), len(rows)))
    for block in blocks(len(matrix), genotypes.shape[0]):
        calls = take(genotypes._calls, coding.columns[block], rows)
        np.subtract(calls, coding.means[block, None], matrix[block])
        matrix[block][is_missing(calls)] = 0.0
    matrix /= coding.divisors[:, None]
    return matrix.T


def _form_of(genotypes: Genotypes) -> int:
    """Return the smallest form that holds the values. Only those like dosages get 16 bits."""
    low, high = genotypes._span
    if genotypes._calls.dtype != np.int8:
        return SHORTS if 0 <= low <= high <= _LARGEST_DOSAGE else SINGLES
    return PACKED if high - low <= 2 else BYTES


def coded_rows(genotypes: Genotypes, rows: Indices, coding: Coding) -> Rows:
    """Return the centred dosages of the individuals in `rows`, as one run of a matrix."""
    form = _form_of(genotypes)
    shape = len(coding.columns), len(rows)

    def calls(markers: slice) -> Calls:
        return take(genotypes._calls, coding.columns[markers], rows)

    def centred_fractions(markers: slice) -> Floats:
        return np.nan_to_num(calls(markers) - coding.means[markers, None], copy=False)

    if form in (SHORTS, SINGLES):
        return Rows(form, shape, centred_fractions)
    centre = int(genotypes._span[0]) + 1 if form == PACKED else 0
    return Rows(form, shape, calls, coding.means, centre)


@reusable
def encode(genotypes: Genotypes, rows: Indices, coding: Coding) -> Design:
    """Return X for the individuals in `rows`. Fractional dosages are rounded to 16 bits."""
    _require_room(genotypes, len(rows), len(coding.columns))
    return scaled(assemble([coded_rows(genotypes, rows, coding)]), 1.0 / coding.divisors)
