"""New genotypes, as a fit would have read them."""

import copy
import functools
import warnings

import numpy as np

from bayesalpha.data.alleles import find_flips, flip_totals
from bayesalpha.data.calls import MISSING, Calls, blocks, is_missing, take
from bayesalpha.data.coding import Coding, find_markers, report_missing_calls
from bayesalpha.data.genotypes import Genotypes
from bayesalpha.data.labels import logger, name_some
from bayesalpha.data.storage import view
from bayesalpha.kernels._jit import Floats, Indices


def _recode(
    absent: np.ndarray, flipped: np.ndarray, totals: Floats, block: Calls, markers: Indices
) -> Calls:
    whole, own = block.dtype == np.int8, flipped[markers]
    reversed_ = (totals[markers][own, None] - block[own]).astype(
        block.dtype if not whole else np.int16
    )
    block[own] = np.where(block[own] == MISSING, MISSING, reversed_) if whole else reversed_
    block[absent[markers]] = MISSING if whole else np.nan
    return block


def matched(genotypes: Genotypes, coding: Coding, fill_absent: bool) -> Genotypes:
    """Return the fit's markers in its order, counting its alleles. Absent ones are missing."""
    columns = find_markers(genotypes, coding, fill_absent)
    absent, flipped, totals = columns < 0, np.zeros(len(columns), bool), np.zeros(len(columns))
    if absent.any():
        message = "Filled %d of the fit's %d markers with their means: %s."
        logger.warning(message, absent.sum(), len(absent), name_some(coding.markers[absent]))
    if coding.alleles is not None and genotypes.alleles is None:
        logger.warning(
            "The genotypes do not say which alleles they count, so they are taken to be the fit's."
        )
    elif coding.alleles is not None and genotypes.alleles is not None:
        new = genotypes.alleles.iloc[columns[~absent]]
        flipped[~absent] = find_flips(coding.alleles[~absent], new)
        totals[~absent] = flip_totals(new, flipped[~absent], genotypes._span)
    if genotypes._span[0] < np.floor(coding.span[0]) or genotypes._span[1] > np.ceil(
        coding.span[1]
    ):
        warnings.warn(
            f"The dosages run from {genotypes._span[0]:g} to {genotypes._span[1]:g}, and those of "
            f"the fit ran from {coding.span[0]:g} to {coding.span[1]:g}. Are they coded in the "
            "same way?",
            stacklevel=2,
        )
    present, rows = columns[~absent], np.arange(genotypes.shape[0])
    parts = (
        take(genotypes._calls, present[some], rows) for some in blocks(len(present), len(rows))
    )
    called = sum(int(np.count_nonzero(~is_missing(part))) for part in parts)
    report_missing_calls(called, len(rows), len(present))
    own, change = copy.copy(genotypes), functools.partial(_recode, absent, flipped, totals)
    own._calls = view(
        genotypes._calls, columns.clip(0), change if (absent | flipped).any() else None
    )
    own._markers, own._alleles = coding.markers, None
    if genotypes.map is not None:
        own._map = (
            genotypes.map.iloc[columns.clip(0)]
            .set_axis(coding.markers)[~absent]
            .reindex(coding.markers)
        )
    return own
