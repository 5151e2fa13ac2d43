"""Small sets of linked markers, one of which is very likely to have a large effect."""

import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.analysis.linkage import LinkedMarkers
from bayesalpha.data.labels import logger
from bayesalpha.kernels.jit import Floats, Indices, Mask, Singles
from bayesalpha.pymc_internals.versions import Fit

_LEAST_RATE_OF_A_LEAD = 0.002  # A set of 500 equal markers has this for each.
_LEAST_PROB_ENRICHED = 0.7  # As in GCTB.
_ROUNDING = 1e-5  # Of a correlation in float32.
_COLUMNS = ["markers", "probability", "purity", "n_markers", "lead", "variance_share"]
_PLACES = ["chromosome", "start", "end"]


def _grow(lead: int, is_large: Mask, x: Singles, coverage: float, purity: float) -> list[int]:
    """Return the set that begins with the lead, or none if no pure one covers enough draws.

    It adds the marker that covers the most draws which are not yet covered.
    """
    members = [lead]
    uncovered = ~is_large[lead]
    allowed = np.arange(len(x))
    most_uncovered = (1.0 - coverage) * len(uncovered) + 1e-6
    while uncovered.sum() > most_uncovered:
        allowed = allowed[np.abs(x[allowed] @ x[members[-1]]) >= purity - _ROUNDING]
        covers = is_large[allowed] & uncovered
        if np.sum(uncovered & ~covers.any(axis=0)) > most_uncovered:
            return []
        members.append(int(allowed[covers.sum(axis=1).argmax()]))
        uncovered &= ~is_large[members[-1]]
    return members


def _disjoint_sets(is_large: Mask, x: Singles, coverage: float, purity: float) -> Iterator[Indices]:
    """Yield sets of rows of `is_large`, which is markers by draws."""
    rates = is_large.mean(axis=1)
    is_free = np.ones(len(rates), bool)
    for lead in np.argsort(-rates, kind="stable")[: np.sum(rates >= _LEAST_RATE_OF_A_LEAD)]:
        if not is_free[lead]:
            continue
        is_near = np.abs(x @ x[lead]) >= purity - _ROUNDING
        is_near[lead] = True  # Even if it is constant in these individuals.
        near = np.flatnonzero(is_near & is_free)
        members = near[_grow(near.searchsorted(lead), is_large[near], x[near], coverage, purity)]
        if len(members):
            is_free[members] = False
            yield members


def _is_large(effects: Floats, variances: Floats, least: Floats) -> Mask:
    """Return, by marker and draw, whether the marker alone gives more than the `least` variance."""
    is_large = np.empty(effects.shape, bool)
    for draw, row in enumerate(effects):
        is_large[draw] = variances * row**2 > least[draw]
    return is_large.T


def _sets_of_trait(
    markers: LinkedMarkers, trait: int, coverage: float, purity: float, threshold: float
) -> Iterator[dict[str, Any]]:
    effects = markers.effects[:, :, trait]
    totals = markers.prediction.draws[markers.description["genetic_variance"]]
    totals = totals[:, trait, trait] if totals.ndim == 3 else totals
    variances = markers.coding.variances
    is_large = _is_large(effects, variances, threshold * totals)
    candidates = np.flatnonzero(is_large.any(axis=1))
    x = markers.standardized(candidates)
    for rows in _disjoint_sets(is_large[candidates], x, coverage, purity):
        members = candidates[rows]
        correlations = (x[rows].astype(float) @ x[rows].T).clip(-1.0, 1.0)
        np.fill_diagonal(correlations, 1.0)
        scaled = effects[:, members] * np.sqrt(variances[members])
        shares = np.sum(scaled @ correlations * scaled, axis=1) / np.where(totals, totals, 1.0)
        if np.mean(shares * variances.sum() > variances[members].sum()) < _LEAST_PROB_ENRICHED:
            continue
        names = markers.coding.markers[
            members[np.argsort(-is_large[members].sum(1), kind="stable")]
        ]
        yield {
            "markers": tuple(names),
            "probability": scaled.any(axis=1).mean(),
            "purity": np.abs(correlations).min(),
            "n_markers": len(names),
            "lead": names[0],
            "variance_share": shares.mean(),
        }


def _span(places: pd.DataFrame, names: tuple[str, ...]) -> list[Any]:
    """Return the chromosome of the first marker, and the ends of the markers on it."""
    rows = places.loc[list(names)]
    chromosome = rows["chromosome"].iloc[0]
    positions = rows["position"][rows["chromosome"] == chromosome]
    return [chromosome, positions.min(), positions.max()]


def _check_share(keyword: str, value: Any, ends: tuple[float, ...]) -> None:
    if not (isinstance(value, numbers.Real) and (0.0 < float(value) < 1.0 or value in ends)):
        raise ValueError(f"{keyword} must be between 0 and 1, not {value!r}.")


def credible_sets(
    idata: Fit,
    genotypes: Any,
    coverage: float = 0.95,
    *,
    purity: float = 0.5,
    threshold: float = 0.01,
    term: str | None = None,
) -> pd.DataFrame:
    """Return sets of linked markers, each of which is very likely to hold a QTL's marker.

    Linked markers share a QTL's inclusion probability, so each of them can have a low one. A set
    puts them together again. In at least `coverage` of the draws, one of its members has an
    effect that passes the `threshold`. Tiny effects do not count for that, or any few markers would
    make a set. A set must also be likely to have more than its markers' share of the variance.

    Parameters
    ----------
    idata : fit
        Of a mixture: BayesR, BayesB, BayesC or BayesCpi, for one trait or several.
    genotypes : Genotypes, DataFrame, DataArray or array
        Usually those of the fit. They give the markers' correlations, from at most 5,000 evenly
        spaced individuals.
    coverage : float, default 0.95
    purity : float, default 0.5
        The least absolute correlation between any two members.
    threshold : float, default 0.01
        The share of the genetic variance that one marker must explain. Lower it if you have enough
        records to map smaller QTL.
    term : str, optional
        Which set of effects, as in `marker_table`.

    Returns
    -------
    DataFrame
        A row for each set, with the largest first. Sets of one trait share no marker.

        - `markers`: a tuple. The first is the `lead`, which most often passes the threshold.
        - `probability`: the share of draws in which a member has an effect, of any size.
        - `purity` and `n_markers`: the least absolute correlation of two members, and their number.
        - `variance_share`: the mean share of the genetic variance that the members give together.
        - With a map, the lead's `chromosome`, and the `start` and `end` of the members on it.
        - With several traits, the `trait`.

    References
    ----------
    Wang et al. (2020), Journal of the Royal Statistical Society B 82:1273.

    Examples
    --------
    >>> ba.credible_sets(idata, genotypes)  # doctest: +SKIP
    """
    _check_share("coverage", coverage, (1.0,))
    _check_share("purity", purity, (0.0, 1.0))
    _check_share("threshold", threshold, (0.0,))
    markers = LinkedMarkers(idata, genotypes, term)
    if markers.effects.all():
        raise ValueError(
            "credible_sets needs a mixture, such as bayes_r or bayes_cpi, but in this fit every "
            "marker has an effect in every draw. Use windows."
        )
    traits = markers.prediction.traits
    places = markers.places
    rows = []
    for trait in range(max(1, len(traits))):
        found = _sets_of_trait(markers, trait, coverage, purity, threshold)
        for row in sorted(found, key=lambda row: -row["variance_share"]):
            if places is not None:
                row |= dict(zip(_PLACES, _span(places, row["markers"]), strict=True))
            rows.append(row | {"trait": traits[trait]} if len(traits) else row)
    if not rows:
        logger.info("There is no credible set of effects above %.3g of the variance.", threshold)
    columns = _COLUMNS + _PLACES * (places is not None) + ["trait"] * (len(traits) > 0)
    return pd.DataFrame(rows, columns=columns).rename_axis("set")
