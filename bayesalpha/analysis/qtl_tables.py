"""Where the QTL are, and the evidence for them."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.analysis.draws import interval_ends
from bayesalpha.analysis.qtl_draws import QTLDraws
from bayesalpha.kernels.dynamic.position_prior import occupancy
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.pymc_internals.versions import Fit

_LEAST_PROBABILITY = (
    0.05  # Below this, a large Bayes factor says little but that the prior is tiny.
)
Found = tuple[dict[str, Any], dict[str, Floats]]


def find_qtl(draws: QTLDraws, min_bayes_factor: float, prob: float = 0.95) -> Iterator[Found]:
    """Yield each QTL's row, and the draws of its coefficients by the name of the effect."""
    for region in draws.regions:
        probability = draws.occupied(region).mean()
        if probability < _LEAST_PROBABILITY:
            continue
        prior = draws.slots.any_active(region.holds(draws.prior_loci).sum(axis=1)).mean()
        factor = draws.bayes_factor(probability, prior)
        if factor >= min_bayes_factor:
            row = draws.place(region, interval_ends(prob)) | {
                "probability": probability,
                "bayes_factor": factor,
            }
            names = draws.slots.contrasts_at(region.start)
            yield row, dict(zip(names, draws.main_effects(region).swapaxes(0, 1), strict=False))


def find_pairs(draws: QTLDraws, min_bayes_factor: float) -> Iterator[Found]:
    """Yield what `find_qtl` does, for each pair of QTL that interact."""
    regions = [r for r in draws.regions if draws.occupied(r).mean() >= _LEAST_PROBABILITY]
    for pair in itertools.combinations(regions, 2):
        effects = draws.pair_effects(*pair)
        probability = len(effects) / len(draws.loci)
        if probability < _LEAST_PROBABILITY:
            continue
        first, second = (region.holds(draws.prior_loci).sum(axis=1) for region in pair)
        factor = draws.bayes_factor(probability, draws.slots.any_pair(first * second).mean())
        if factor >= min_bayes_factor:
            places = [draws.place(region, (0.0, 1.0)) for region in pair]
            row = {
                f"{key}_{k + 1}": places[k][key]
                for k in (0, 1)
                for key in ("chromosome", "position")
            }
            names = _pair_names(*(draws.slots.contrasts_at(region.start) for region in pair))
            named = {name: effects[:, a, b] for name, (a, b) in names.items()}
            yield row | {"probability": probability, "bayes_factor": factor}, named


def _pair_names(first: tuple[str, ...], second: tuple[str, ...]) -> dict[str, tuple[int, ...]]:
    """Return the places of the two contrasts of each interaction, by its name."""
    return {f"{first[a]}_{second[b]}": (a, b) for a, b in np.ndindex(len(first), len(second))}


def _table(
    found: Iterator[Found], draws: QTLDraws, leading: list[str], effects: Iterable[str]
) -> pd.DataFrame:
    """Return the rows, with the coefficients of `effects` and of any others that a row has."""
    labels = draws.basis.labels
    rows = [
        row
        | {
            f"{name}_{label}": mean
            for name, values in named.items()
            for label, mean in zip(labels, values.mean(axis=0), strict=True)
        }
        for row, named in found
    ]
    columns = [*leading, "probability", "bayes_factor"]
    columns += [f"{name}_{label}" for name in effects for label in labels]
    columns += [name for row in rows for name in row]
    return pd.DataFrame(rows, columns=list(dict.fromkeys(columns)))


def qtl_table(idata: Fit, *, min_bayes_factor: float = 3.0, prob: float = 0.95) -> pd.DataFrame:
    """List the QTL of a `dynamic_qtl` fit, in the order of the genome.

    A QTL is a region about a peak of the profile. Nearby peaks that seldom hold a QTL together
    are one region. A QTL counts whether its effects are main or epistatic.

    Parameters
    ----------
    idata : fit
    min_bayes_factor : float, default 3
        Regions with less, or with a probability under 0.05, are left out.
    prob : float, default 0.95
        The probability of the interval from `lower` to `upper`.

    Returns
    -------
    DataFrame
        `chromosome`, the median `position`, `lower`, `upper`, the `probability` of a QTL in the
        region and its `bayes_factor`. Then the mean coefficients given a QTL: `additive_0` and so
        on, and in an F2 `dominance_0` and so on. A QTL on the X has no dominance. It has
        `additive_sex_0` and `additive_direction_0` and so on, if the cross has both sexes or both
        directions. Where every draw has the QTL, the Bayes factor is only a lower bound.

    Examples
    --------
    >>> ba.qtl_table(idata)  # doctest: +SKIP
    """
    draws = QTLDraws(idata)
    leading = ["chromosome", "position", "lower", "upper"]
    return _table(
        find_qtl(draws, min_bayes_factor, prob),
        draws,
        leading,
        draws.slots.contrasts,
    )


def epistasis_table(idata: Fit, *, min_bayes_factor: float = 3.0) -> pd.DataFrame:
    """List the pairs of QTL that interact, as `qtl_table` lists the QTL.

    Parameters
    ----------
    idata : fit
    min_bayes_factor : float, default 3

    Returns
    -------
    DataFrame
        `chromosome_1`, `position_1`, `chromosome_2`, `position_2`, `probability`, `bayes_factor`,
        and the mean coefficients given an interaction, such as `additive_additive_0`.

    Examples
    --------
    >>> ba.epistasis_table(idata)  # doctest: +SKIP
    """
    draws = QTLDraws(idata)
    leading = ["chromosome_1", "position_1", "chromosome_2", "position_2"]
    return _table(
        find_pairs(draws, min_bayes_factor),
        draws,
        leading,
        _pair_names(draws.slots.contrasts, draws.slots.contrasts),
    )


def qtl_profile(idata: Fit) -> pd.DataFrame:
    """Return the evidence for a QTL at each locus of the grid.

    Parameters
    ----------
    idata : fit
        Of `dynamic_qtl`.

    Returns
    -------
    DataFrame
        `chromosome`, `position`, the posterior `probability`, the `prior` probability and the
        `bayes_factor`. The prior is exact: it allows for the spacing of the QTL, and for those
        that only interact.

    Examples
    --------
    >>> ba.qtl_profile(idata).nlargest(5, "bayes_factor")  # doctest: +SKIP
    """
    draws = QTLDraws(idata)
    prior = occupancy(draws.slots.following, draws.slots.count) * draws.slots.any_active(1)
    factor = draws.bayes_factor(draws.profile, prior)
    return draws.slots.grid.assign(probability=draws.profile, prior=prior, bayes_factor=factor)


def _cells(bins: Indices, first: Indices, second: Indices, n_bins: int) -> Indices:
    """Return a number for the unordered pair of bins of each pair of slots."""
    ones = bins[:, first]
    twos = bins[:, second]
    return np.minimum(ones, twos) * n_bins + np.maximum(ones, twos)


def epistasis_profile(idata: Fit, *, width: float = 10.0) -> pd.DataFrame:
    """Return the evidence for an interaction between each two windows of the genome.

    Parameters
    ----------
    idata : fit
    width : float, default 10
        Of a window, in centimorgans.

    Returns
    -------
    DataFrame
        `chromosome_1`, `start_1`, `stop_1`, the same for the second window, `probability`,
        `prior` and `bayes_factor`. The prior comes from 50,000 exact draws of the positions.

    Examples
    --------
    >>> ba.epistasis_profile(idata).nlargest(5, "probability")  # doctest: +SKIP
    """
    draws = QTLDraws(idata)
    slots = draws.slots
    grid = draws.slots.grid
    if not (slots.pair and width > 0):
        raise ValueError("The fit must have expected_epistasis above zero, and width be positive.")
    offsets = (grid["position"] - grid.groupby("chromosome")["position"].transform("min")) // width
    grouped = grid.groupby([grid["chromosome"], offsets.rename("window")], sort=False)
    windows = grouped["position"].agg(start="min", stop="max").reset_index().drop(columns="window")
    window_of = grouped.ngroup().to_numpy()
    size = len(windows) ** 2

    def chances(cells: Indices, chosen: Any, chance: Any) -> Floats:
        keys, counts = np.unique(
            (cells + size * np.arange(len(cells))[:, None])[chosen], return_counts=True
        )
        return np.bincount(keys % size, chance(counts), size) / len(cells)

    s, _, t, _ = slots.members[slots.is_pair].T
    seen = _cells(window_of[draws.loci], s, t, len(windows))
    probability = chances(seen, draws.included[:, slots.is_pair] == 1, np.sign)
    possible = _cells(window_of[draws.prior_loci], *np.triu_indices(slots.count, 1), len(windows))
    prior = chances(possible, ..., slots.any_pair)
    cells = np.flatnonzero(prior)
    sides = [
        windows.iloc[side].add_suffix(f"_{k}").reset_index(drop=True)
        for k, side in enumerate(np.divmod(cells, len(windows)), start=1)
    ]
    factor = draws.bayes_factor(probability[cells], prior[cells])
    return pd.concat(sides, axis=1).assign(
        probability=probability[cells], prior=prior[cells], bayes_factor=factor
    )
