"""Checking a pedigree against genotypes, by the markers at which two relatives share no allele."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayesalpha.data.calls import as_floats, blocks, take
from bayesalpha.data.genotypes import Genotypes, GenotypesLike
from bayesalpha.data.labels import key, logger, name_some
from bayesalpha.data.messages import warn
from bayesalpha.data.pedigrees import as_pedigree
from bayesalpha.kernels.jit import Floats, Indices

_MOST_MARKERS = 10_000
_NEAR = 0.1  # A fractional dosage so near that of a homozygote counts as one.
_TOLERANCE = 0.2
_RARE = 1e-3
_INBRED = 0.2  # With less than this share of the expected heterozygotes, an individual is a line.
_NOT_AUTOSOMES = {"x", "y", "z", "w", "xy", "m", "mt"}
_COLUMNS = ["role", "parent", "markers", "conflicts", "if_unrelated"]


def _markers(genotypes: Genotypes) -> Indices:
    """Return some evenly spread markers. Those that a map puts on no autosome are left out."""
    columns = np.arange(genotypes.shape[1])
    if genotypes.map is not None:
        names = genotypes.map["chromosome"].reindex(genotypes.markers).astype(str)
        others = [
            name for name in names.unique() if key(name).removeprefix("chr") in _NOT_AUTOSOMES
        ]
        columns = columns[~names.isin(others).to_numpy()]
    return columns[:: -(-len(columns) // _MOST_MARKERS) or 1]


def _tally(genotypes: Genotypes, offspring: Indices, parents: Indices) -> Floats:
    """Return for each pair the markers, the conflicts, and those expected of unrelated ones.

    Then come the offspring's heterozygotes, and the number that the frequencies would give it.
    """
    low, high = genotypes._span
    columns = _markers(genotypes)
    everyone = np.arange(genotypes.shape[0])
    totals = np.zeros((5, len(offspring)))
    for block in blocks(len(columns), max(len(everyone), len(offspring))):
        calls = as_floats(take(genotypes._calls, columns[block], everyone))
        called = ~np.isnan(calls)
        lows, highs = calls <= low + _NEAR, calls >= high - _NEAR
        count = called.sum(axis=1).clip(1)
        frequencies = np.nansum(calls - low, axis=1) / count / (high - low)
        both = called[:, offspring] & called[:, parents]
        opposed = lows[:, offspring] & highs[:, parents] | highs[:, offspring] & lows[:, parents]
        totals += [
            both.sum(axis=0),
            opposed.sum(axis=0),
            2.0 * lows.sum(axis=1) * highs.sum(axis=1) / count**2 @ both,
            (called & ~lows & ~highs).sum(axis=0)[offspring],
            (2.0 * frequencies * (1.0 - frequencies) @ called)[offspring],
        ]
    return totals


def conflicts_in(pedigree: pd.DataFrame, genotypes: Genotypes, tolerance: float) -> pd.DataFrame:
    """Do as `check_pedigree`, for a checked pedigree. `attrs` has the number of `pairs` tested."""
    pairs = pedigree.rename_axis("id").melt(
        var_name="role", value_name="parent", ignore_index=False
    )
    pairs = pairs[pairs.index.isin(genotypes.ids) & pairs["parent"].isin(genotypes.ids)]
    table = pairs.reindex(columns=_COLUMNS)
    table.attrs["pairs"] = 0
    if pairs.empty or genotypes._span[1] - genotypes._span[0] < 2.0 - 2.0 * _NEAR:
        return table[:0]
    rows = genotypes.ids.get_indexer(pairs.index), genotypes.ids.get_indexer(pairs["parent"])
    markers, conflicts, unrelated, heterozygotes, expected = _tally(genotypes, *rows)
    table[_COLUMNS[2:]] = np.column_stack([markers, conflicts, unrelated])
    is_line = heterozygotes < _INBRED * expected
    if is_line.any():
        logger.warning(
            "%d individuals look like inbred lines, and their parents are not checked: %s.",
            pairs.index[is_line].nunique(),
            name_some(pairs.index[is_line].unique()),
        )
    table.attrs["pairs"] = int((~is_line).sum())
    is_wrong = ~is_line & (stats.poisson.sf(conflicts - 1, tolerance * unrelated) < _RARE)
    order = np.argsort(-conflicts[is_wrong] / unrelated[is_wrong], kind="stable")
    return table[is_wrong].iloc[order].astype({"markers": int, "conflicts": int})


def warn_of_conflicts(pedigree: pd.DataFrame, genotypes: Genotypes) -> None:
    """Warn if any parent cannot be right."""
    if len(wrong := conflicts_in(pedigree, genotypes, _TOLERANCE)):
        warn(
            f"The genotypes rule out {len(wrong)} of the {wrong.attrs['pairs']} parents that could "
            f"be checked: those of {name_some(wrong.index.unique())}. check_pedigree lists them. "
            "Correct them, or make them unknown."
        )


def check_pedigree(
    pedigree: Any, genotypes: GenotypesLike, *, tolerance: float = _TOLERANCE
) -> pd.DataFrame:
    """List the parents that the genotypes rule out.

    An offspring has one allele from each parent. So the two cannot be homozygous for different
    alleles, unless a call is wrong. Such conflicts are counted on at most 10,000 markers, for each
    pair in which both have genotypes. Sex chromosomes are left out if the map names them by letter.
    An inbred line is not checked, because it has lost half of its parents' alleles.

    Parameters
    ----------
    pedigree : DataFrame
        As `read_pedigree` returns.
    genotypes : Genotypes or DataFrame
    tolerance : float, default 0.2
        The conflicts that wrong calls may cause, as a share of those between unrelated individuals.
        A parent is listed if it has clearly more: with a Poisson probability below 0.001. A
        half-sib or a grandparent has about 0.5, and a full-sib 0.25.

    Returns
    -------
    DataFrame
        Indexed by the offspring, worst first. It has the `role` (sire or dam), the `parent`, the
        number of `markers` called in both, their `conflicts`, and the number expected
        `if_unrelated`. `attrs["pairs"]` is the number of pairs that were checked.

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.breeding_program(genotyped=1.0, random_seed=1)
    >>> pedigree = data.pedigree.copy()
    >>> pedigree.loc["id2000", "sire"] = "id0001"
    >>> ba.check_pedigree(pedigree, data.genotypes)[["role", "parent"]].to_dict("index")
    {'id2000': {'role': 'sire', 'parent': 'id0001'}}
    """
    if not (isinstance(tolerance, int | float) and 0.0 < tolerance < 1.0):
        raise ValueError(f"tolerance must be a share between 0 and 1, not {tolerance!r}.")
    genotypes = Genotypes(genotypes)
    table = conflicts_in(as_pedigree(pedigree), genotypes, tolerance)
    if not table.attrs["pairs"]:
        logger.warning(
            "No parent was checked. That needs an offspring and its parent that both have "
            "genotypes, as dosages that include both homozygotes."
        )
    return table
