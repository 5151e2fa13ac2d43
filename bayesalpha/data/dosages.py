"""Checks that the numbers in a table of genotypes are dosages, all in one coding."""

from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.data.calls import as_floats, blocks
from bayesalpha.data.labels import logger, quoted
from bayesalpha.data.missing import MissingCodes, query, trusts_values

_USUAL_CODES = (-9999, -999, -99, -9, 5, 9, 99, 999, 9999)
LARGEST_PLOIDY = 8


def _count_values(calls: Any) -> pd.Series:
    """Return how often each value occurs, in order. All fractions after k count as k + 0.25."""
    parts = []
    for block in blocks(*calls.shape):
        block_calls = calls[block]
        if block_calls.dtype == np.int8:  # Reading the bytes as unsigned puts MISSING at 128.
            counts = np.bincount(block_calls.view(np.uint8).ravel(), minlength=256)
            parts.append(pd.Series(counts, np.arange(256).astype(np.int8).astype(float)).drop(-128))
        else:
            whole = np.floor(block_calls)
            values = np.where(block_calls > whole, whole + 0.25, block_calls).ravel()
            parts.append(pd.Series(values, dtype=float).value_counts())
    total = pd.concat(parts).groupby(level=0).sum()
    return total[total > 0]


def _joined_digits(values: Any) -> float | None:
    """Return a value that looks like two alleles (12) or a string of calls (20110), if any does."""
    large = values[values > LARGEST_PLOIDY]
    if not len(large) or (values != np.rint(values)).any():
        return None
    digits = set("".join(f"{value:.0f}" for value in large[:1000]))
    # Dosages that were multiplied by 10 or by 100 are round.
    has_no_middle = not ((values > 2) & (values <= LARGEST_PLOIDY)).any()
    are_pairs = large[-1] <= 44 and digits <= set("01234") and has_no_middle and (large % 10).any()
    are_strings = large[-1] > 100 and digits <= set("0125") and (large % 25).any()
    are_strings |= large[-1] > 2**24
    return large[-1] if are_pairs or are_strings else None


def _follows_frequencies(calls: Any, top: float, below: float) -> bool:
    """Say whether `top` occurs at markers of a higher mean than `below` does, as a dosage would."""
    parts = []
    for block in blocks(*calls.shape):
        floats = as_floats(calls[block])
        is_top = floats == top
        is_rest = floats < top
        means = np.where(is_rest, floats, 0.0).sum(axis=1) / np.maximum(is_rest.sum(axis=1), 1)
        parts.append((means, is_top.sum(axis=1), (is_rest & (floats > below - 1)).sum(axis=1)))
    means, at_top, at_below = map(np.concatenate, zip(*parts, strict=True))
    gap = np.average(means, weights=at_top) - np.average(means, weights=at_below)
    return bool(gap > 3 * means.std() * np.sqrt(1 / at_top.sum() + 1 / at_below.sum()) + 1e-9)


def _far_code(values: Any) -> float | None:
    """Return a usual code for a missing call that stands far from all the other values."""
    others = values[~np.isin(values, _USUAL_CODES)]
    for code in _USUAL_CODES:
        if code in values and len(others) and np.abs(others - code).min() >= 3:
            return code
    return None


def _stray_at_an_end(counts: pd.Series) -> float | None:
    """Return the least or the greatest value if it fits no usual coding with the others."""
    values = counts.index.to_numpy()
    if len(values) < 2:
        return None
    low = values[0]
    below = values[-2]
    top = values[-1]
    fractions = counts[values != np.rint(values)].sum()
    if low == -1 and values[1] >= 0:
        if top > 1:  # Either -1 or the values above 1 are out of place: ask about the rarer.
            is_top_rarer = below <= 1 and top == int(top) and counts[top] < counts[low]
            return top if is_top_rarer else low
        if fractions > max(counts[low], counts.sum() / 4):
            return low
    if low >= 0 and top == int(top) and 2 < top <= LARGEST_PLOIDY + 1 and values[1] < 2:
        is_odd_ploidy = top % 2 == 1 and below <= top - 1
        # Among a few calls, a dosage can be absent by chance.
        is_after_gap = below <= top - 2 and counts.sum() >= 30
        if is_odd_ploidy or is_after_gap:
            return top
    return None


def _first_place(calls: Any, value: float, ids: pd.Index, markers: pd.Index) -> str:
    for block in blocks(*calls.shape):
        if (found := as_floats(calls[block]) == np.float32(value)).any():
            j, i = np.unravel_index(found.argmax(), found.shape)
            break
    return f"marker {quoted(markers[block][j])} is {value:g} for ID {quoted(ids[i])}"


def _check_codes(calls: Any, ids: pd.Index, markers: pd.Index, missing: MissingCodes) -> None:
    counts = _count_values(calls)
    values = counts.index.to_numpy()
    if (joined := _joined_digits(values)) is not None:
        raise ValueError(
            f"genotypes: {_first_place(calls, joined, ids, markers)}, which looks like several "
            "alleles or calls written together. read_genotypes reads such codes from a file of "
            "text. If they are dosages, pass missing=[]."
        )
    far = _far_code(values)
    code = _stray_at_an_end(counts) if far is None else far
    if code is None:
        return
    is_top = far is None and code > 2
    if is_top and _follows_frequencies(calls, code, np.ceil(values[-2])):
        return
    message = (
        f"genotypes: {_first_place(calls, code, ids, markers)}, which looks like a code for a "
        f"missing call. If it is, pass missing={code:g} to Genotypes or read_genotypes. If it is a "
        "dosage, pass missing=[]."
    )
    if is_top and code - values[-2] <= 1 and counts[code] > max(5, counts.sum() / 10):
        logger.warning("%s", message)  # It is common enough to be the top dosage of a triploid.
    else:
        query(message, missing)


def _check_columns(calls: Any, markers: pd.Index) -> None:
    low, high = np.empty((2, len(calls)))
    whole = np.empty(len(calls), bool)
    for block in blocks(*calls.shape):
        floats = as_floats(calls[block])
        low[block] = np.fmin.reduce(floats, axis=1)
        high[block] = np.fmax.reduce(floats, axis=1)
        whole[block] = ~(floats > np.floor(floats)).any(axis=1)
    largest = np.nan_to_num(np.fmax(-low, high))
    wrong = (largest > 2 * LARGEST_PLOIDY) & (np.median(largest) <= LARGEST_PLOIDY)
    if whole.mean() >= 0.9:  # An imputed fraction lies between whole calls.
        wrong |= ~whole & (
            (low < np.fmin.reduce(low[whole])) | (high > np.fmax.reduce(high[whole]))
        )
    if len(odd := np.flatnonzero(wrong)):
        raise ValueError(
            f"genotypes: column {quoted(markers[odd[0]])} reaches {largest[odd[0]]:g} in size, so "
            "it is not a dosage like the others. Remove it, or make it the index if it holds IDs."
        )


def check_dosages(calls: Any, ids: pd.Index, markers: pd.Index, missing: MissingCodes) -> None:
    """Refuse a code that was not declared in `missing`, and a column of something else."""
    if not trusts_values(missing):
        _check_codes(calls, ids, markers, missing)
    _check_columns(calls, markers)


def unlike_the_others(calls: Any) -> int | None:
    """Return an individual whose values are rates or counts, where the others have whole calls."""
    fractions, large, called = np.zeros((3, calls.shape[1]))
    for block in blocks(*calls.shape):
        floats = as_floats(calls[block])
        fractions += (floats > np.floor(floats)).sum(axis=0)
        large += ((floats > LARGEST_PLOIDY) & ~np.isin(floats, _USUAL_CODES)).sum(axis=0)
        called += (~np.isnan(floats)).sum(axis=0)
    for count, least in ((fractions, 0.5), (large, 0.1)):
        odd = (count > least * called) & (count > 1)
        if 0 < odd.sum() <= min(3, (count == 0).sum() - 1) and not count[~odd].any():
            return int(odd.argmax())
    return None
