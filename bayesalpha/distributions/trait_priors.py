"""The rule for prior keywords, where the parameter is a vector or a matrix over traits."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from bayesalpha.data.covariances import (
    as_covariance,
    as_labelled_table,
    as_labelled_vector,
    check_covariance,
)
from bayesalpha.distributions.inverse_wishart import InverseWishart, Jeffreys, LogCholesky
from bayesalpha.distributions.priors import (
    Known,
    NormalPrior,
    Prior,
    PriorLike,
    Support,
    as_prior,
    declare,
)
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.log_priors import log_dirichlet_prior
from bayesalpha.kernels.numerics.small_matrices import log_inverse_wishart
from bayesalpha.pymc_internals.distributions import (
    LKJ_CHOLESKY,
    constant_parameters,
    family_of,
    is_distribution,
)

TRAIT_PAIR = ("trait", "other_trait")


@dataclass(frozen=True, eq=False)
class WishartPrior(Prior):
    """Inverse Wishart, or Jeffreys' prior if `df` and `scale` are zero."""

    df: float
    scale: Floats

    def log_invariant_density(self, factor: Floats) -> float:
        """Return what `log_inverse_wishart` does."""
        return log_inverse_wishart(factor, self.df, self.scale)

    def log_density(self, x: Floats) -> float:
        factor = np.linalg.cholesky(x)
        return self.log_invariant_density(factor) - (len(x) + 1.0) * np.log(factor.diagonal()).sum()

    def probes(self) -> list[Any]:
        typical = self.scale / self.df if self.df else np.eye(len(self.scale))
        sds = np.sqrt(typical.diagonal())
        return [typical, 0.4 * typical, typical + np.outer(sds, sds)]


@dataclass(frozen=True, eq=False)
class PackedPrior(Prior):
    """A distribution of the packed Cholesky factor, such as `pm.LKJCholeskyCov`."""

    size: int

    def typical_value(self) -> Floats:
        factor = np.zeros((self.size, self.size))
        factor[np.tril_indices(self.size)] = super().typical_value()
        return factor @ factor.T


@dataclass(frozen=True, eq=False)
class DirichletPrior(Prior):
    """Dirichlet."""

    alphas: Floats

    def log_density(self, x: Floats) -> float:
        return log_dirichlet_prior(x, self.alphas)

    def probes(self) -> list[Any]:
        ranks = np.arange(1.0, len(self.alphas) + 1.0)
        return [ranks**power / np.sum(ranks**power) for power in (0.0, 1.0, -2.0)]


@dataclass(frozen=True, eq=False)
class MvNormalPrior(Prior):
    """Multivariate normal."""

    mean: Floats
    precision: Floats

    def log_density(self, x: Floats) -> float:
        return -0.5 * float((x - self.mean) @ self.precision @ (x - self.mean))

    def probes(self) -> list[Any]:
        sds = np.diag(self.precision.diagonal() ** -0.5)
        return [self.mean, self.mean - sds.sum(axis=0), *(self.mean + 2.0 * sds)]


def recognise_mv_normal(prior: Known | Prior) -> Known | Prior:
    """Return the prior of a vector as a conjugate one, if it is `pm.MvNormal`."""
    if isinstance(prior, Known) or family_of(prior.dist) != "multivariate_normal":
        return prior
    if (parameters := constant_parameters(prior.dist)) is None:
        return prior
    mean, covariance = parameters
    check_covariance(covariance, "The covariance of the MvNormal prior")
    return MvNormalPrior(prior.dist, mean, np.linalg.inv(covariance))


def _check_shape(prior: Prior, shape: tuple[int, ...], keyword: str) -> Prior:
    found = np.shape(prior.typical_value())
    if found != shape:
        raise ValueError(f"{keyword}: the prior must have the shape {shape}, not {found}.")
    return prior


def wishart_with_mean(mean: Floats, df: float) -> WishartPrior:
    """Return the prior under which each variance is scaled inverse chi-squared with `df`."""
    nu = df + len(mean) - 1.0
    scale = mean * (df - 2.0)
    return WishartPrior(InverseWishart.dist(nu, scale), nu, scale)


def jeffreys(start: Floats) -> WishartPrior:
    """Return Jeffreys' prior."""
    return WishartPrior(Jeffreys.dist(start), 0.0, np.zeros_like(start))


def as_covariance_prior(given: PriorLike, keyword: str, traits: pd.Index) -> Known | Prior:
    """Return what a covariance keyword means, or raise an error that names it."""
    if isinstance(given, tuple) and hasattr(given[0], "owner"):  # As LKJCholeskyCov.dist returns.
        given = next((node for node in ancestors(given[:1]) if is_distribution(node)), given)
    if not is_distribution(given):
        return Known(as_covariance(given, keyword, traits))
    prior = Prior(given)
    parameters = constant_parameters(given)
    if family_of(given) == LKJ_CHOLESKY:
        count = np.size(prior.typical_value())
        prior = PackedPrior(given, int(np.sqrt(2 * count)))
    elif isinstance(given.owner.op, InverseWishart) and parameters and given.ndim == 2:
        prior = WishartPrior(given, float(parameters[0]), parameters[1])
    return _check_shape(prior, (len(traits), len(traits)), keyword)


def as_means_prior(given: PriorLike, keyword: str, *axes: pd.Index) -> Known | Prior:
    """Return the prior of a labelled vector or table. A scalar one serves all of its values."""
    if not is_distribution(given):
        return Known(
            (as_labelled_vector if len(axes) == 1 else as_labelled_table)(given, keyword, *axes)
        )
    ones = np.ones([len(labels) for labels in axes])
    dist = change_dist_size(given, ones.shape) if given.ndim == 0 else given
    name = family_of(dist)
    parameters = constant_parameters(dist)
    prior = _check_shape(Prior(dist), ones.shape, keyword)
    if name == "flat":
        return NormalPrior(dist, 0.0 * ones, 0.0 * ones)
    if name == "normal" and parameters:
        return NormalPrior(dist, parameters[0] * ones, ones / parameters[1] ** 2)
    return prior


def one_or_each(
    given: PriorLike, keyword: str, support: Support, labels: pd.Index | None
) -> Known | Prior:
    """Return the prior of one parameter, or of one for each label. Known values may differ."""
    if labels is None or is_distribution(given):
        return as_prior(given, keyword, support)
    values = as_labelled_vector(given, keyword, labels)
    for extreme in (values.min(), values.max()):
        as_prior(extreme, keyword, support)
    return Known(values)


def as_probs_prior(given: PriorLike, keyword: str, labels: pd.Index) -> Known | Prior:
    """Return the prior of a vector of probabilities."""
    if is_distribution(given):
        prior = Prior(given)
        parameters = constant_parameters(given)
        if family_of(given) == "dirichlet" and parameters:
            prior = DirichletPrior(given, parameters[0])
        probs = _check_shape(prior, (len(labels),), keyword).typical_value()
    else:
        if not isinstance(given, Mapping | pd.Series) and np.ndim(given) == 0:
            raise ValueError(f"{keyword} needs a value for each of {', '.join(labels[:8])}.")
        probs = as_labelled_vector(given, keyword, labels)
    if (probs < 0.0).any() or not abs(probs.sum() - 1.0) < 1e-6:
        raise ValueError(f"{keyword} must not be negative and must sum to 1, not be {probs}.")
    return prior if is_distribution(given) else Known(probs / probs.sum())


def declare_covariance(
    name: str, prior: Known | Prior, dim: str | None = None, pair: tuple[str, str] = TRAIT_PAIR
) -> TensorVariable:
    """Add a covariance to the current model: one, or one along each element of `dim`."""
    size = len(pm.modelcontext(None).coords[pair[0]])
    if isinstance(prior, PackedPrior):
        packed = declare(f"{name}_cholesky", Prior(prior.dist))
        factor = pm.math.expand_packed_triangular(size, packed)
        variable = pm.Deterministic(name, factor @ factor.T, dims=pair)
    else:
        variable = declare(name, prior, dim, pair, default_transform=LogCholesky(size))
    return pt.specify_shape(variable, (*[None] * (variable.ndim - 2), size, size))


def declare_correlation(
    name: str, covariance: TensorVariable, pair: tuple[str, str] = TRAIT_PAIR
) -> None:
    """Record the correlations of `covariance`. They are zero for a trait without variance."""
    sds = pt.sqrt(pt.diagonal(covariance))
    sds = pt.switch(sds > 0.0, sds, 1.0)
    pm.Deterministic(name, covariance / sds / sds[:, None], dims=pair)
