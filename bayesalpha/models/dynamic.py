"""QTL for traits that change over time (Min et al. 2011)."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import logit

from bayesalpha.data.crosses import Cross
from bayesalpha.data.messages import check_choice
from bayesalpha.data.records import RecordsLike, check_variation, genotype_rows, with_genotypes
from bayesalpha.data.series import as_series
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.step_methods.dynamic.sweep import DynamicLayout
from bayesalpha.terms.core.blueprint import Blueprint
from bayesalpha.terms.core.curve_basis import CurveBasis
from bayesalpha.terms.dynamic.fixed_curves import MAX_CELLS, FixedCurves
from bayesalpha.terms.dynamic.genome import genome_of
from bayesalpha.terms.dynamic.priors import RoughFit
from bayesalpha.terms.dynamic.qtl_slots import QtlSlots
from bayesalpha.terms.dynamic.sampler import DynamicSampler


def dynamic_qtl(
    cross: Cross,
    y: RecordsLike,
    *,
    times: Any = None,
    order: int | None = None,
    formula: str | None = None,
    data: pd.DataFrame | None = None,
    expected_qtl: float = 3,
    expected_epistasis: float = 1,
    basis: str = "legendre",
    qtl_genotypes: str = "expected",
    max_qtl: int | None = None,
    min_distance: float = 5.0,
    intercept: PriorLike = None,
    fixed_effects: PriorLike = None,
    individual_covariance: PriorLike = None,
    residual_variance: PriorLike = None,
    algorithm: str = "tuned",
) -> pm.Model:
    """Return a model of QTL, at unknown positions, whose effects are curves over time.

    y_i(t) = basis(t) (intercept + fixed effects + QTL effects + deviation_i) + residual

    Parameters
    ----------
    cross : Cross
        If it knows the sexes, its X chromosome is mapped as in R/qtl. Each sex and direction then
        has its own mean curve and its own QTL effects there.
    y : DataFrame, Series or array
        Wide, as individuals by times, or long, with a row for each record and IDs as the index.
        NaN is missing, and an individual may have several rows.
    times : array or str, optional
        For wide y, one for each column or for each cell: by default, the number in each column's
        name. For long y, one for each record, or the name of the column of y that holds them.
    order : int, optional
        Of the Legendre polynomials, at most 11. By default 3, or as high as the times allow.
    formula : str, optional
        Fixed effects, such as "sex + diet". Each gets a curve, and must have one value for each
        individual.
    data : DataFrame, optional
        The covariates, with a row for each ID or for each row of y. By default, the cross's
        phenotypes and its sexes.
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
        The paper's priors are intercept="empirical", which is a `pm.MvNormal` like the individuals'
        own curves, and residual_variance="jeffreys", which has no degrees of freedom.
    fixed_effects : numbers or distribution, optional
        Fixed effects by coefficients. By default a wide normal about zero.
    algorithm : {"tuned", "paper"}, default "tuned"
        "paper" updates the indicators by Metropolis-Hastings. It leaves out the jumps of QTL that
        have effects, and the swaps of effects.

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.cross(100, additive={(1, 35): [1, 0.5, 0]}, random_seed=1)
    >>> model = ba.dynamic_qtl(data.cross, data.phenotypes, order=2, expected_qtl=2)
    """
    arguments = dict(locals())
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
    slots = QtlSlots.for_cross(
        cross, individuals, expected_qtl, expected_epistasis, max_qtl, min_distance
    )
    fixed, table = FixedCurves.of(formula, data, cross, records, rows, individuals)
    if table.shape[1] * len(curve.labels) > MAX_CELLS:
        raise ValueError(
            f"formula has {table.shape[1]:,} fixed effects with {len(curve.labels)} coefficients "
            f"each, and the limit is {MAX_CELLS} coefficients in all."
        )

    design = np.ascontiguousarray(np.column_stack([np.ones(len(table)), table]))
    rough = RoughFit(records.values, rows, *curve.at(when), design, curve.labels)
    sampled = qtl_genotypes == "sampled"
    layout = DynamicLayout(
        genome_of(cross, individuals, slots, sampled),
        slots.members,
        logit(slots.chances),
        design,
        rows,
        *curve.at(when),
        rough.centre,
        np.sqrt(rough.spreads),
        sampled,
    )
    curves = {"intercept": rough.intercept(intercept)}
    if prior := rough.fixed_effects(fixed_effects, table.columns):
        curves["fixed_effects"] = prior
    variances = rough.covariance(individual_covariance), rough.noise(residual_variance)
    sampler = DynamicSampler(
        layout, slots, curves, *variances, rough.fixed_errors, algorithm == "tuned"
    )
    coords = {"record": records.ids, "individual": cross.ids[individuals]}
    with pm.Model(coords=coords, model=None) as model:
        slots.store()
        curve.store()
        fixed.store(table.columns)
        sampler.declare(records.values)
    earlier = None
    if slots.x_contrasts and formula is None and fixed_effects is None:
        earlier = functools.partial(_without_sex, **arguments)
    Blueprint.attach(model, [], sampler, earlier=earlier)
    return model


def _without_sex(cross: Cross, **arguments: Any) -> pm.Model:
    """Return the model that the same call gave in release 871945a, which read no sexes."""
    return dynamic_qtl(cross._without_sex(), **arguments)
