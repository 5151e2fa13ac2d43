"""The variance of the genetic values in each draw, and the heritability."""

import functools
import operator
from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesalpha.data.axes import ENVIRONMENT
from bayesalpha.data.messages import warn
from bayesalpha.data.records import Records
from bayesalpha.distributions.trait_priors import TRAIT_PAIR, declare_correlation
from bayesalpha.kernels.jit import Indices
from bayesalpha.terms.core.sampler import BuiltTerm

AVERAGE_HERITABILITY = "heritability_of_average_record"
DESIGN_VARIANCE = "design_variance"  # Of curves: the sum of the random terms that do not vary.
GENETIC_VALUES = "genetic values"  # The name in the graph by which `until_ess` finds them.
_UNLIKE = 2.0  # By how many times the average weight can differ from one, with no warning.


def first_records(individuals: list[Indices]) -> Indices:
    """Return the first of each set of records that all terms take for one individual."""
    return np.sort(np.unique(np.array(individuals), axis=1, return_index=True)[1])


def values_of_individuals(terms: Mapping[str, BuiltTerm]) -> dict[str, TensorVariable]:
    """Return the values of each genetic term, once for each individual.

    Those that vary along an axis have its columns.
    """
    individuals = {
        name: term.individuals for name, term in terms.items() if term.individuals is not None
    }
    if not individuals:
        return {}
    first = first_records(list(individuals.values()))

    def once(term: BuiltTerm, rows: Indices) -> TensorVariable:
        if term.along is not None:
            return term.along[rows[first]]
        values = term.values if term.genetic is None else term.genetic
        return values[first] if len(first) < len(rows) else values

    return {name: once(terms[name], rows) for name, rows in individuals.items()}


def variance_of(values: TensorVariable) -> TensorVariable:
    """Return the variance of some individuals' values, or their covariance between the columns."""
    if values.ndim == 1:
        return pt.var(values)
    centred = values - values.mean(axis=0)
    return centred.T @ centred / centred.shape[0]


def declare_genetic_variance(
    prefix: str, values: TensorVariable, pair: tuple[str, str] = TRAIT_PAIR
) -> TensorVariable:
    """Add the variance of some genetic values, or their covariance between the traits."""
    variance = variance_of(values.copy(name=f"{prefix}{GENETIC_VALUES}"))
    if values.ndim == 1:
        return pm.Deterministic(f"{prefix}genetic_variance", variance)
    return pm.Deterministic(f"{prefix}genetic_covariance", variance, dims=pair)


def _declare_heritability(
    genetic: TensorVariable, noise: TensorVariable, others: list[TensorVariable], records: Records
) -> None:
    """Add the heritability of a record of weight one. If records differ, add the average one's."""
    by_trait = pt.diagonal if len(records.traits) else pt.as_tensor_variable
    residuals = {"heritability": noise}
    dims = {"heritability": records.dims[1:], AVERAGE_HERITABILITY: records.dims[1:]}
    if records.groups is not None:
        groups = records.group_codes()[0]
        shares = np.bincount(groups, None if records.weights is None else 1.0 / records.weights)
        residuals[AVERAGE_HERITABILITY] = (noise * (shares / len(records))).sum()
        dims["heritability"] = (records.group_dim,)
    elif records.weights is not None:
        factor = float(np.mean(1.0 / records.weights))
        residuals[AVERAGE_HERITABILITY] = factor * noise
        if not 1.0 / _UNLIKE <= factor <= _UNLIKE:
            warn(
                f"The average record has the residual variance of a weight of {1.0 / factor:.3g}, "
                "but heritability and residual_variance are those of a weight of one. For these "
                f"records, read {AVERAGE_HERITABILITY}."
            )
    for name, residual in residuals.items():
        share = by_trait(genetic) / by_trait(genetic + sum(others, residual))
        pm.Deterministic(name, share, dims=dims[name] or None)


def _declare_along_axis(
    terms: Mapping[str, BuiltTerm], noise: TensorVariable | None, records: Records
) -> dict[str, str]:
    """Do as `declare_genetics`, where the genetic values vary along an axis."""
    axis = records.axis
    assert axis is not None
    by_term = values_of_individuals(terms)
    by_column = [
        values[:, None] * axis.constant if values.ndim == 1 else values
        for values in by_term.values()
    ]
    total = declare_genetic_variance("", functools.reduce(operator.add, by_column), axis.pair)
    others = [term.variance for term in terms.values() if term.variance is not None]
    if axis.dim != ENVIRONMENT and others:
        pm.Deterministic(DESIGN_VARIANCE, functools.reduce(operator.add, others))
    if axis.dim == ENVIRONMENT:
        declare_correlation("genetic_correlation", total, axis.pair)
    if axis.dim == ENVIRONMENT and noise is not None:
        genetic = pt.diagonal(total)
        residuals = {"heritability": noise}
        if records.weights is not None:
            basis = axis.basis[records.positions]
            factors = (1.0 / records.weights) @ basis / basis.sum(axis=0)
            residuals[AVERAGE_HERITABILITY] = noise * factors
        for name, residual in residuals.items():
            pm.Deterministic(name, genetic / (genetic + sum(others, residual)), dims=axis.dim)
    # A term that is in one environment alone has its variance there.
    plain = {
        name: values[:, terms[name].description["environment"]] if values.ndim == 2 else values
        for name, values in by_term.items()
        if terms[name].description["kind"] != "varying"
    }
    return {name: declare_genetic_variance(f"{name}_", plain[name]).name for name in plain}


def declare_genetics(
    terms: Mapping[str, BuiltTerm], noise: TensorVariable | None, records: Records
) -> dict[str, str]:
    """Add the genetic variances and, if there is a residual variance, the heritability.

    Returns the name of each genetic term's own variance. That of a lone term is the total.
    """
    if records.axis is not None:
        return _declare_along_axis(terms, noise, records)
    by_term = values_of_individuals(terms)
    if not by_term:
        return {}
    total = declare_genetic_variance("", functools.reduce(operator.add, by_term.values()))
    if len(records.traits):
        declare_correlation("genetic_correlation", total)
    if noise is not None:
        others = [term.variance for term in terms.values() if term.variance is not None]
        _declare_heritability(total, noise, others, records)
    if len(by_term) == 1:
        return dict.fromkeys(by_term, total.name)
    return {
        name: declare_genetic_variance(f"{name}_", values).name for name, values in by_term.items()
    }
