"""Genomic curves over time."""

import functools
from collections.abc import Sequence
from typing import Unpack

import numpy as np
import pandas as pd
import pymc as pm

from bayesalpha.data.formulas.formula import check_formula
from bayesalpha.data.genotypes import GenotypesLike
from bayesalpha.data.joins import ByRecord
from bayesalpha.data.labels import name_some
from bayesalpha.data.messages import check_choice
from bayesalpha.data.records import RecordsLike
from bayesalpha.data.relatives import as_relatives
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.kernels.jit import Floats
from bayesalpha.models.along import AlongOptions, long_records, regression_along
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.curve_basis import CurveBasis
from bayesalpha.terms.core.term import Term
from bayesalpha.terms.varying.terms import Permanent, VaryingKernel
from bayesalpha.terms.varying.time_axis import TimeAxis, as_times
from bayesalpha.terms.varying.unstructured import Unstructured

_BINS = 10  # Of time, in which the variance of the records is guessed.


def _shape(basis: CurveBasis, times: Floats, context: Context) -> Floats:
    """Return a guess of the covariance of a curve's coefficients.

    The curve's variance follows that of the records, and its correlation falls to 1 / e over half
    of the span.
    """
    times = times[context.records.positions]
    cuts = np.quantile(times, np.arange(1, _BINS) / _BINS)
    bins = np.unique(np.searchsorted(cuts, times), return_inverse=True)[1]
    variances = context.variances_by_group(bins)
    grid = np.asarray(basis.default_times())
    middles = np.bincount(bins, times) / np.bincount(bins)
    sds = np.exp(0.5 * np.interp(grid, middles, np.log(variances / variances[bins].mean())))
    projection = np.linalg.pinv(basis.at(grid)[0] / sds[:, None])
    return projection @ np.exp(-2.0 * np.abs(grid[:, None] - grid) / np.ptp(grid)) @ projection.T


def _means(axis: TimeAxis, fixed_curves: str | None) -> str:
    """Return the formula of the mean curve, and of the curves of fixed effects."""
    curve = " + ".join(axis.mean_names)
    if fixed_curves is None:
        return curve
    check_formula(fixed_curves)
    if "|" in fixed_curves:
        raise ValueError("fixed_curves takes fixed effects alone. Put random ones in formula.")
    effects = fixed_curves.strip().removeprefix("~")
    return f"({effects}) * ({curve})" if curve else effects


def random_regression(
    genotypes: GenotypesLike,
    y: RecordsLike,
    *,
    times: ByRecord = "time",
    data: pd.DataFrame | None = None,
    order: int | None = None,
    basis: str = "legendre",
    knots: int | Sequence[float] | None = None,
    mean_order: int | None = None,
    fixed_curves: str | None = None,
    permanent: str | None = "id",
    periods: int | Sequence[float] | None = None,
    standardize: bool = False,
    kernel_covariance: PriorLike = None,
    permanent_covariance: PriorLike = None,
    **options: Unpack[AlongOptions],
) -> pm.Model:
    """Return a model of a trait that is recorded many times, in any population.

    A record is the mean curve, plus the individual's genetic curve and its permanent curve, plus
    a residual. The genetic coefficients of two individuals have the covariance
    G[individual, other] * kernel_covariance.

    Parameters
    ----------
    genotypes : genotypes, a relationship matrix or a pedigree
        As in `multi_environment`.
    y : Series
        One trait in long form: a row for each record, indexed by ID.
    times : str, Series or array, default "time"
        A column of `data`, or the time of each record. The curves span all of these times, also
        those at which y is missing.
    data : DataFrame, optional
        With the rows of y.
    order : int, optional
        The degree of the genetic and the permanent curves. By default 2, or 3 for splines.
    basis : {"legendre", "spline"}, default "legendre"
        Plain Legendre polynomials, which are 1 at the last time, or B-splines.
    knots : int or list of times, optional
        The inner knots of a spline. By default one, and a number of them are at quantiles.
    mean_order : int, optional
        The degree of the mean curve. By default `order` + 2, or for splines `order`.
    fixed_curves : str, optional
        A formula of fixed effects that each have a curve, such as "treatment". Those of `formula`
        are the same at all times.
    permanent : str or None, default "id"
        What has a permanent curve: the individual, a column such as the plant within a line, or
        nothing.
    periods : int or list of times, optional
        Each period has its own residual variance. By default there are four, with about equal
        numbers of records. A list gives the times at which the later periods begin.
    standardize : bool, default False
        Also divide each marker by its sd.
    kernel_covariance, permanent_covariance : matrix or distribution, optional
        Between the coefficients. By default inverse Wishart.
    **options
        As in `multi_environment`.

    Returns
    -------
    pm.Model
        Read its fit with `predict`, `predict_curves`, `fixed_curves` and `heritability_curve`.

    References
    ----------
    Kirkpatrick, Lofsvold and Bulmer (1990), Genetics 124:979. Mrode and Pocrnic (2023), Linear
    Models for the Prediction of the Genetic Merit of Animals, chapter 10.

    Examples
    --------
    >>> import bayesalpha as ba
    >>> growth = ba.simulate.growth(100, 200, random_seed=1)
    >>> frame = growth.phenotypes
    >>> model = ba.random_regression(growth.genotypes, frame["y"], data=frame, order=2)
    """
    check_choice("basis", basis, ("legendre", "spline"))
    if permanent is None and permanent_covariance is not None:
        raise TypeError("permanent_covariance is given, but permanent is None.")
    if not isinstance(permanent, str | None):
        raise TypeError(f"permanent must be 'id', a column of data or None, not {permanent!r}.")
    relatives = as_relatives(genotypes)
    records, column = long_records(y, relatives, data, options, "times", times)
    axis = TimeAxis.of(column, records, basis, (order, mean_order), knots, periods)
    assert records.data is not None
    if len(taken := records.data.columns.intersection(axis.mean_names)):
        raise ValueError(f"data: the mean curve needs the names {name_some(taken)}. Rename them.")
    # A row that has no record needs no time.
    when = as_times(column.fillna(column.iloc[records.positions[0]]))

    shape = functools.partial(_shape, axis.basis, when)
    structure = functools.partial(Unstructured, given=kernel_covariance)
    genetic = VaryingKernel(relatives, structure, shape, standardize)
    terms: list[Term] = [genetic]
    if permanent is not None:
        terms.append(Permanent(genetic, permanent, shape, permanent_covariance))
    columns = axis.mean_columns(when).assign(**{axis.column: when})
    groups = pd.Series(axis.periods(when)) if len(axis.cuts) else None
    means = _means(axis, fixed_curves)
    return regression_along(axis.axis(when), records, terms, means, columns, groups, options)
