"""New genotypes, as a fit would have read them."""

import copy
import functools
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayesalpha.data.alleles import compare_alleles, flip_totals
from bayesalpha.data.calls import MISSING, Calls, blocks, span_of
from bayesalpha.data.coding import Coding, find_markers, marker_summaries, report_missing_calls
from bayesalpha.data.dosages import LARGEST_PLOIDY
from bayesalpha.data.genotypes import Genotypes
from bayesalpha.data.labels import logger, name_some
from bayesalpha.data.storage import view
from bayesalpha.kernels.jit import Floats, Indices

_RARE = 0.2  # An allele frequency.
_FAMILY = 4  # A batch may be one family, which tells no more than a few individuals do.
_SURELY_SEEN = 10  # An expected count.


def _recode(
    absent: np.ndarray, flipped: np.ndarray, totals: Floats, block: Calls, markers: Indices
) -> Calls:
    whole = block.dtype == np.int8
    to_flip = flipped[markers]
    reversed_ = (totals[markers][to_flip, None] - block[to_flip]).astype(
        block.dtype if not whole else np.int16
    )
    block[to_flip] = np.where(block[to_flip] == MISSING, MISSING, reversed_) if whole else reversed_
    block[absent[markers]] = MISSING if whole else np.nan
    return block


def _report(message: str, markers: pd.Index) -> None:
    if len(markers):
        logger.warning(message, f"{len(markers):,}", name_some(markers))


def _flips(new: pd.DataFrame, fitted: pd.DataFrame, called: np.ndarray) -> np.ndarray:
    """Say which markers count the fit's other allele, and report those that cannot show it."""
    found = compare_alleles(fitted, new)
    _report(
        "At %s markers the genotypes or the fit name no allele, as PLINK's raw file does where a "
        "marker is fixed: %s. They are taken to count the fit's allele, which may be wrong. Use a "
        "bed or VCF file.",
        fitted.index[found.unknown & called],
    )
    _report(
        "Turned %s markers that are A/T or C/G, or may be, to count the fit's allele: %s. That is "
        "right only if both files are on the same strand.",
        fitted.index[found.stranded & found.flipped & called],
    )
    _report(
        "%s fixed markers were not turned, but may be on the other strand from the fit: %s.",
        fitted.index[found.stranded & ~found.flipped & called],
    )
    return found.flipped


def _check_ploidy(ploidy: pd.Series, coding: Coding) -> None:
    """Report markers whose stated ploidy is not the one that the fit's dosages show."""
    low = coding.span[0]
    top = np.ceil(coding.span[1])
    if low >= 0.0:  # A backcross is diploid, though its dosages end at 1.
        _report(
            f"The fit's dosages ran up to {top:g}, but %s markers have another ploidy: %s. Are "
            "they coded in the same way?",
            ploidy.index[(ploidy < top) | (ploidy > max(top, 2.0))],
        )


def _check_range(span: tuple[float, float], coding: Coding, n_individuals: int) -> None:
    """Warn of dosages that pass those of the fit, or that end where they hardly could."""
    low = np.floor(coding.span[0])
    top = np.ceil(coding.span[1])
    is_narrow = False
    if low < np.ceil(span[1]) < top <= low + LARGEST_PLOIDY:
        frequencies = ((coding.means - low) / (top - low)).clip(0.0, 1.0)
        expected = stats.binom.sf(np.ceil(span[1]) - low, top - low, frequencies).sum()
        is_narrow = expected * min(n_individuals, _FAMILY) > _SURELY_SEEN
    if span[0] < low or span[1] > top or is_narrow:
        warnings.warn(
            f"The dosages run from {span[0]:g} to {span[1]:g}, and those of the fit ran from "
            f"{coding.span[0]:g} to {coding.span[1]:g}. Are they coded in the same way?",
            stacklevel=3,
        )


def _check_frequencies(means: Floats, coding: Coding) -> None:
    """Report new genotypes in which the fit's rare alleles are too often the common ones."""
    low, top = coding.span
    before, now = ((values - low) / (top - low) - 0.5 for values in (coding.means, means))
    rare = (np.abs(before) > 0.5 - _RARE) & ~np.isnan(now)
    crossed = rare & (before * now < 0.0)
    # Even in one inbred line, an allele is carried with no more than its frequency.
    if stats.binom.sf(crossed.sum() - 1, rare.sum(), 1.5 * _RARE) < 1e-3:
        _report(
            "At %s markers the allele that was rare in the fit is now the common one: %s. Do the "
            "genotypes count the same alleles?",
            coding.markers[crossed],
        )


def _means(calls: Any) -> tuple[Indices, Floats]:
    """Return each marker's number of calls, and their mean."""
    everyone = np.arange(calls.shape[1])
    parts = [marker_summaries(calls, block, everyone)[:2] for block in blocks(*calls.shape)]
    called, means = map(np.concatenate, zip(*parts, strict=True))
    return called, np.where(called > 0, means, np.nan)


def matched(genotypes: Genotypes, coding: Coding, fill_absent: bool) -> Genotypes:
    """Return the fit's markers in its order, counting its alleles. Absent ones are missing."""
    columns = find_markers(genotypes, coding, fill_absent)
    absent = columns < 0
    flipped = np.zeros(len(columns), bool)
    totals = np.zeros(len(columns))
    if absent.any():
        message = "Filled %d of the fit's %d markers with their means: %s."
        logger.warning(message, absent.sum(), len(absent), name_some(coding.markers[absent]))
    called, means = _means(view(genotypes._calls, columns.clip(0)))
    called[absent] = 0
    means[absent] = np.nan
    if genotypes.alleles is not None:
        new = genotypes.alleles.iloc[columns[~absent]]
        _check_ploidy(new["ploidy"][called[~absent] > 0], coding)
        if coding.alleles is not None:
            flipped[~absent] = _flips(new, coding.alleles[~absent], called[~absent] > 0)
            totals[~absent] = flip_totals(new, flipped[~absent], genotypes._span)
    if (coding.alleles is None) != (genotypes.alleles is None):
        silent = "The fit's genotypes did" if coding.alleles is None else "The genotypes do"
        _report(
            f"{silent} not say which alleles they count, so all %s markers are taken to count the "
            "same ones as in the fit: %s. If they do not, the predictions are wrong.",
            coding.markers[~absent],
        )
    _check_frequencies(np.where(flipped, totals - means, means), coding)
    report_missing_calls(int(called.sum()), genotypes.shape[0], int((~absent).sum()))
    aligned = copy.copy(genotypes)
    change = functools.partial(_recode, absent, flipped, totals)
    aligned._calls = view(
        genotypes._calls, columns.clip(0), change if (absent | flipped).any() else None
    )
    span = span_of(aligned._calls) if flipped.any() else genotypes._span
    _check_range(span, coding, genotypes.shape[0])
    aligned._markers = coding.markers
    aligned._alleles = None
    if genotypes.map is not None:
        aligned._map = (
            genotypes.map.iloc[columns.clip(0)]
            .set_axis(coding.markers)[~absent]
            .reindex(coding.markers)
        )
    return aligned
