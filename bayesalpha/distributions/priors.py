"""The rule for every prior keyword: a number is known, and a `.dist()` is the prior.

The conjugate families are recognised, so that they can have their Gibbs updates.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.utils import ParameterValueError
from pytensor.tensor import TensorVariable

from bayesalpha.distributions.scaled_inv_chi_squared import JeffreysVariance, ScaledInvChiSquared
from bayesalpha.kernels.jit import ByTrait, Floats
from bayesalpha.kernels.log_priors import log_beta_prior, log_chi_squared_prior, log_gamma_prior
from bayesalpha.pymc_internals.distributions import (
    constant_parameters,
    family_of,
    is_distribution,
    support_value,
)
from bayesalpha.pymc_internals.graphs import INTERPRETED, is_random, note_on, set_note

# What a prior keyword takes: a number, a PyMC `.dist()`, or None for the default.
PriorLike = Any

_TAG = "bayesalpha_prior"


class Support(NamedTuple):
    """The values that a parameter may take, and some that its prior must rule out."""

    words: str
    contains: Callable[[float], bool]
    outside: tuple[float, ...]


_NEGATIVE = tuple(-(10.0**power) for power in range(-30, 31, 3))
REAL = Support("a finite number", math.isfinite, ())
POSITIVE = Support("positive and finite", lambda x: 0.0 < x < math.inf, _NEGATIVE)
CORRELATION = Support(
    "between -1 and 1", lambda x: -1.0 < x < 1.0, (-2.0, -1 - 1e-9, 1 + 1e-9, 2.0)
)
PROBABILITY = Support("in [0, 1)", lambda x: 0.0 <= x < 1.0, (*_NEGATIVE, 1.0 + 1e-9, 2.0))


@dataclass(frozen=True)
class Known:
    """No prior: the parameter is this value."""

    value: Any

    def typical_value(self) -> Any:
        """Return the value."""
        return self.value


@dataclass(frozen=True, eq=False)
class Prior:
    """Any distribution. Its subclasses are the conjugate ones."""

    dist: TensorVariable

    @cached_property
    def _compiled(self) -> Callable[[Any], Any]:
        x = pt.dscalar("x")
        function = pm.compile([x], pm.logp(self.dist, x))
        function.trust_input = True
        return function

    def log_density(self, x: Any) -> float:
        """Return the log density at x, up to a constant. Outside the support it is -inf."""
        return float(self._compiled(np.array(x, float)))

    def typical_value(self) -> Any:
        """Return the mean, or what PyMC uses in its place."""
        return support_value(self.dist)

    def probes(self) -> list[Any]:
        """Return values at which a wrong reading of the parameters would show in `log_density`."""
        return []

    @cached_property
    def is_read_correctly(self) -> bool:
        """Whether `log_density` is PyMC's own, up to a constant.

        The parameters of a conjugate prior are read from PyMC's graph, whose form is not promised.
        """
        if not (probes := self.probes()):
            return True
        values = pt.tensor("values", shape=np.shape(probes))
        densities = pm.logp(self.dist, values, warn_rvs=False)
        with np.errstate(all="ignore"):
            theirs = densities.eval({values: probes}, mode=INTERPRETED)
        theirs = theirs.reshape(len(probes), -1).sum(axis=1)
        ours = np.array([np.sum(self.log_density(probe)) for probe in probes])
        # PyMC 5 holds some parameters in float32.
        return np.allclose(ours - ours[0], theirs - theirs[0], rtol=1e-4, atol=1e-4)


@dataclass(frozen=True, eq=False)
class ChiSquaredPrior(Prior):
    """Scaled inverse chi-squared."""

    df: float
    scale: float

    def log_density(self, x: float, scale: float | None = None) -> float:
        """Return the log density at x, up to a constant, optionally under another scale."""
        return log_chi_squared_prior(x, self.df, self.scale if scale is None else scale)

    def probes(self) -> list[Any]:
        return [factor * self.scale for factor in (1.0, 0.4, 3.0)]


@dataclass(frozen=True, eq=False)
class GammaPrior(Prior):
    """Gamma, by shape and rate."""

    shape: float
    rate: float

    def log_density(self, x: float) -> float:
        return log_gamma_prior(x, self.shape, self.rate)

    def probes(self) -> list[Any]:
        return [factor * self.shape / self.rate for factor in (1.0, 0.4, 3.0)]


@dataclass(frozen=True, eq=False)
class BetaPrior(Prior):
    """Beta."""

    alpha: float
    beta: float

    @property
    def alphas(self) -> Floats:
        """Those of the same prior as a Dirichlet, of x and 1 - x."""
        return np.array([self.alpha, self.beta])

    def log_density(self, x: float) -> float:
        return log_beta_prior(x, self.alpha, self.beta)

    def probes(self) -> list[Any]:
        return [0.4, 0.01, 0.97]


@dataclass(frozen=True, eq=False)
class UniformPrior(Prior):
    """Uniform. It is not conjugate, but its density needs no compiling."""

    lower: float
    upper: float

    def log_density(self, x: float) -> float:
        return 0.0 if self.lower < x < self.upper else -math.inf

    def probes(self) -> list[Any]:
        shares = (0.5, -0.01, 0.01, 0.99, 1.01)
        return [self.lower + share * (self.upper - self.lower) for share in shares]


@dataclass(frozen=True, eq=False)
class NormalPrior(Prior):
    """Normal, or flat if the precision is zero."""

    mean: ByTrait
    precision: ByTrait

    def log_density(self, x: float) -> float:
        return -0.5 * self.precision * (x - self.mean) ** 2

    def probes(self) -> list[Any]:
        sds = np.where(self.precision > 0.0, self.precision, 1.0) ** -0.5
        return [self.mean + distance * sds for distance in (0.0, -1.0, 2.0)]


# By the name of PyTensor's Op, from its own parameters: it gives a gamma its scale, not its rate.
_FAMILIES: dict[str, Callable[..., Prior]] = {
    "invgamma": lambda dist, alpha, beta: ChiSquaredPrior(dist, 2.0 * alpha, beta / alpha),
    "gamma": lambda dist, shape, scale: GammaPrior(dist, shape, 1.0 / scale),
    "exponential": lambda dist, scale: GammaPrior(dist, 1.0, 1.0 / scale),
    "beta": BetaPrior,
    "uniform": lambda dist, *ends: (
        BetaPrior(dist, 1.0, 1.0) if ends == (0, 1) else UniformPrior(dist, *ends)
    ),
    "normal": lambda dist, mean, sd: NormalPrior(dist, mean, sd**-2.0),
    "flat": lambda dist: NormalPrior(dist, 0.0, 0.0),
}


def _recognise(dist: TensorVariable) -> Prior:
    family = _FAMILIES.get(family_of(dist))
    if family is None:
        return Prior(dist)
    parameters = constant_parameters(dist)
    return Prior(dist) if parameters is None else family(dist, *map(float, parameters))


def _check_dist(dist: TensorVariable, keyword: str, support: Support) -> None:
    if dist.ndim != 0 or not dist.dtype.startswith("float"):
        raise ValueError(f"{keyword}: the prior must be a continuous distribution of one value.")
    probes = pt.dvector("probes")
    log_density = pm.logp(dist, probes, warn_rvs=False)
    if is_random(log_density):
        raise ValueError(f"{keyword}: the parameters of the prior must be numbers, not variables.")
    try:
        with np.errstate(all="ignore"):
            inside = float(support_value(dist))
            points = np.array([inside, *support.outside])
            values = log_density.eval({probes: points}, mode=INTERPRETED)
    except (ValueError, ParameterValueError) as error:
        reason = str(error).splitlines()[0]
        raise ValueError(f"{keyword}: the prior's parameters must satisfy {reason}.") from None
    if np.isfinite(values[1:]).any() or not support.contains(inside):
        raise ValueError(f"{keyword} must be {support.words}, but its prior allows other values.")


def as_prior(given: PriorLike, keyword: str, support: Support) -> Known | Prior:
    """Return what a prior keyword means, or raise an error that names it."""
    if isinstance(given, np.ndarray) and given.ndim == 0:
        given = given.item()
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        if not support.contains(float(given)):
            raise ValueError(f"{keyword} must be {support.words}, not {given}.")
        return Known(float(given))
    if not is_distribution(given):
        raise TypeError(
            f"{keyword} must be a number, or a PyMC distribution made with .dist(), not {given!r}."
        )
    _check_dist(given, keyword, support)
    return _recognise(given)


def chi_squared_with_mean(mean: float, df: float) -> ChiSquaredPrior:
    """Return the papers' default prior of a variance."""
    scale = mean * (df - 2.0) / df
    return ChiSquaredPrior(ScaledInvChiSquared.dist(df, scale), df, scale)


def jeffreys_variance(start: float) -> ChiSquaredPrior:
    """Return the prior with no degrees of freedom. Its scale is only where chains start."""
    return ChiSquaredPrior(JeffreysVariance.dist(np.float64(start)), 0.0, start)


def supported(prior: Known | Prior, value: float) -> float:
    """Return `value` if the prior allows it, and otherwise one that it does allow."""
    if isinstance(prior, Prior) and math.isfinite(prior.log_density(value)):
        return value
    return prior.typical_value()


def declare(
    name: str,
    prior: Known | Prior,
    dim: str | None = None,
    value_dims: tuple[str, ...] = (),
    **options: Any,
) -> TensorVariable:
    """Add a parameter with `value_dims` to the current model: one, or one for each of `dim`."""
    if isinstance(prior, Known):
        return pm.Data(name, np.array(prior.value, float), dims=value_dims or None)
    model = pm.modelcontext(None)
    # Resizing also makes a new variable, so that one `.dist()` can serve many parameters.
    variable = change_dist_size(prior.dist, (len(model.coords[dim]),) if dim else (), expand=True)
    dims = (dim, *value_dims) if dim else value_dims
    variable = model.register_rv(variable, name, dims=dims or None, **options)
    set_note(variable, _TAG, prior)
    return variable


def declare_each(name: str, prior: Known | Prior, dim: str) -> TensorVariable:
    """Add a parameter for each element of `dim`. A known prior holds all of their values."""
    return (
        declare(name, prior, None, (dim,))
        if isinstance(prior, Known)
        else declare(name, prior, dim)
    )


def prior_of(variable: TensorVariable) -> Prior | None:
    """Return the prior that `declare` gave a variable, if it did."""
    return note_on(variable, _TAG)


def check_priors(variables: Iterable[TensorVariable]) -> None:
    """Refuse to update a variable whose prior we read differently from PyMC."""
    for variable in variables:
        prior = prior_of(variable)
        if prior is not None and not prior.is_read_correctly:
            raise RuntimeError(
                f"PyMC {pm.__version__} and bayesalpha disagree on the prior of {variable.name}, "
                "so the posterior would be wrong. Install a version of PyMC that this release of "
                "bayesalpha supports."
            )
