"""QTL for traits that change over time (Min et al. 2011)."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from bayesalpha.data.crosses import Cross, contrasts
from bayesalpha.data.messages import check_choice
from bayesalpha.data.records import RecordsLike, check_variation, genotype_rows, with_genotypes
from bayesalpha.data.series import as_series
from bayesalpha.distributions.priors import (
    POSITIVE,
    Known,
    NormalPrior,
    PriorLike,
    as_prior,
    chi_squared_with_mean,
)
from bayesalpha.distributions.trait_priors import (
    as_covariance_prior,
    as_means_prior,
    wishart_with_mean,
)
from bayesalpha.kernels.dynamic.positions import Genome
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.step_methods.dynamic.sweep import DynamicLayout
from bayesalpha.terms.core.blueprint import Blueprint
from bayesalpha.terms.dynamic.curve_basis import CurveBasis
from bayesalpha.terms.dynamic.qtl_slots import QtlSlots
from bayesalpha.terms.dynamic.sampler import DynamicSampler

_DF = 4.0
_LEAST_WEIGHT = 1e-4  # Keeps the prior of an effect proper where the markers say nothing.
_NO_NOISE = 1e-6  # The residual's share of the variance, where the curves leave it nothing.


def _genome(cross: Cross, individuals: Indices, slots: QtlSlots, sampled: bool) -> Genome:
    probabilities = np.ascontiguousarray(cross.probabilities.values[individuals].swapaxes(0, 1))
    codes = contrasts(cross.kind)
    covariates = np.ascontiguousarray((probabilities @ codes).swapaxes(1, 2))
    weights = (probabilities @ codes**2).swapaxes(1, 2) if sampled else covariates**2
    weights = np.ascontiguousarray(np.maximum(weights, _LEAST_WEIGHT))
    return Genome(slots.following, covariates, weights, probabilities, codes)


def _rough_fit(
    y: Floats, rows: Indices, basis: Floats, weights: Floats
) -> tuple[Floats, float, Floats, bool]:
    """Return the pooled curve, the variance about it, and that of each individual coefficient.

    Also say whether any individual has more records than its own curve can fit.
    """
    weighted = basis * weights[:, None]
    average = weighted.T @ basis / len(y)
    centre = np.linalg.solve(average, weighted.T @ y / len(y))
    residuals = y - basis @ centre
    size = len(centre)
    variance = float(weights @ residuals**2) / len(y)
    if variance <= 1e-24 * float(weights @ y**2) / len(y) or rows.max() == 0:
        raise ValueError("y does not vary between individuals.")
    grams = np.zeros((rows.max() + 1, size, size))
    sums = np.zeros((rows.max() + 1, size, 1))
    np.add.at(grams, rows, weighted[:, :, None] * basis[:, None])
    np.add.at(sums[..., 0], rows, weighted * residuals[:, None])
    # Shrunk, so that an individual can have any number of records.
    coefficients = np.linalg.solve(grams + 0.1 * average, sums)[..., 0]
    units = np.sqrt(np.diag(average))
    spare = len(y) > np.linalg.matrix_rank(grams / units / units[:, None], hermitian=True).sum()
    floor = 1e-8 * variance / np.diag(average)
    return centre, variance, np.maximum(coefficients.var(axis=0), floor), bool(spare)


def dynamic_qtl(
    cross: Cross,
    y: RecordsLike,
    *,
    times: Any = None,
    order: int | None = None,
    expected_qtl: float = 3,
    expected_epistasis: float = 1,
    basis: str = "legendre",
    qtl_genotypes: str = "expected",
    max_qtl: int | None = None,
    min_distance: float = 5.0,
    intercept: PriorLike = None,
    individual_covariance: PriorLike = None,
    residual_variance: PriorLike = None,
    algorithm: str = "tuned",
) -> pm.Model:
    """Return a model of QTL, at unknown positions, whose effects are curves over time.

    y_i(t) = basis(t) (intercept + the included main and epistatic effects + deviation_i) + residual

    Parameters
    ----------
    cross : Cross
    y : DataFrame, Series or array
        Wide, as individuals by times, or long, with a row for each record and IDs as the index.
        NaN is missing, and an individual may have several rows.
    times : array or str, optional
        For wide y, one for each column or for each cell: by default, the number in each column's
        name. For long y, one for each record, or the name of the column of y that holds them.
    order : int, optional
        Of the Legendre polynomials, at most 11. By default 3, or as high as the times allow.
    expected_qtl : float, default 3
        The prior mean number of QTL with main effects.
    expected_epistasis : float, default 1
        That of further QTL, which only interact. Zero leaves epistasis out.
    basis : {"legendre", "identity"}, default "legendre"
        With "identity" the columns of y, or the `times` of long y, are separate traits.
    qtl_genotypes : {"expected", "sampled"}, default "expected"
        Use each genotype's expectation given the markers, or sample it given the phenotype too.
    max_qtl : int, optional
        At most 30. By default m + 3 sqrt(m), where m adds the two expected numbers.
    min_distance : float, default 5
        Between QTL, in centimorgans.
    intercept, individual_covariance, residual_variance : number or distribution, optional
        The mean curve, the covariance of the deviations, and the variance about an individual's
        curve. The defaults scale with the data. If no individual has more records than its curve
        can fit, the deviations serve as the residuals, and the last is fixed at almost zero.
    algorithm : {"tuned", "paper"}, default "tuned"
        "paper" leaves out the jumps of QTL that have effects, and the swaps of effects.

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.cross(100, additive={(1, 35): [1, 0.5, 0]}, random_seed=1)
    >>> model = ba.dynamic_qtl(data.cross, data.phenotypes, order=2, expected_qtl=2)
    """
    if not isinstance(cross, Cross):
        raise TypeError(
            f"cross must be a Cross, as read_cross returns, not {type(cross).__name__}."
        )
    check_choice("basis", basis, ("legendre", "identity"))
    check_choice("qtl_genotypes", qtl_genotypes, ("expected", "sampled"))
    check_choice("algorithm", algorithm, ("tuned", "paper"))
    records, when = as_series(y, times, named=basis == "identity")
    covered = genotype_rows(records, cross) >= 0
    records = with_genotypes(records, cross)
    when = when[covered]
    check_variation(records)
    rows, individuals = pd.factorize(genotype_rows(records, cross))
    curve = CurveBasis.of(basis, order, when, records.values)
    slots = QtlSlots.for_cross(cross, expected_qtl, expected_epistasis, max_qtl, min_distance)

    design = curve.at(when)
    sampled = qtl_genotypes == "sampled"
    centre, variance, spreads, spare = _rough_fit(records.values, rows, *design)
    genome = _genome(cross, individuals, slots, sampled)
    layout = DynamicLayout(genome, slots.members, rows, *design, centre, np.sqrt(spreads), sampled)
    sampler = DynamicSampler(
        layout,
        slots,
        NormalPrior(pm.Normal.dist(centre, np.sqrt(spreads)), centre, 1.0 / spreads)
        if intercept is None
        else as_means_prior(intercept, "intercept", curve.labels),
        wishart_with_mean(np.diag(0.5 * spreads), _DF)
        if individual_covariance is None
        else as_covariance_prior(individual_covariance, "individual_covariance", curve.labels),
        as_prior(residual_variance, "residual_variance", POSITIVE)
        if residual_variance is not None
        else chi_squared_with_mean(0.5 * variance, _DF)
        if spare
        else Known(_NO_NOISE * variance),
        algorithm == "tuned",
    )
    coords = {"record": records.ids, "individual": cross.ids[individuals]}
    with pm.Model(coords=coords, model=None) as model:
        slots.store()
        curve.store()
        sampler.declare(records.values)
    Blueprint.attach(model, [], sampler)
    return model
