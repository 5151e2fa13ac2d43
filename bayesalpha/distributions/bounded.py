"""Records that give only bounds on a normal value: scores, censored records, and both at once."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous, Discrete, SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor import TensorLike, TensorVariable
from pytensor.tensor.random.utils import normalize_size_param

from bayesalpha.distributions.partly_observed import log_density_of_seen
from bayesalpha.kernels.likelihoods.intervals import LOG_ROOT_TWO_PI
from bayesalpha.pymc_internals.versions import draw_with

_ROOT_HALF = np.sqrt(np.float64(0.5))


def _log_above(x: TensorVariable) -> TensorVariable:
    """Return log P(standard normal > x). Neither branch is given a value that it overflows at."""
    positive = pt.switch(x > 0.0, x, 0.0)
    negative = pt.switch(x > 0.0, 0.0, x)
    far = pt.log(0.5 * pt.erfcx(positive * _ROOT_HALF)) - 0.5 * positive**2
    return pt.switch(x > 0.0, far, pt.log1p(-0.5 * pt.erfc(-negative * _ROOT_HALF)))


def _finite(lower: TensorVariable, upper: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
    """Return bounds in which an open end is one unit from the other, so gradients stay finite."""
    lower = pt.switch(pt.isinf(lower), upper - 1.0, lower)
    return lower, pt.switch(pt.isinf(upper), lower + 1.0, upper)


def _log_between(
    lower: TensorVariable, upper: TensorVariable, mu: TensorVariable, sd: TensorVariable
) -> TensorVariable:
    """Return the log probability of a normal between bounds, of which one can be infinite."""
    a, b = ((end - mu) / sd for end in _finite(lower, upper))
    is_mirrored = pt.isinf(lower) | (~pt.isinf(upper) & (a + b < 0.0))
    near = _log_above(pt.switch(is_mirrored, -b, a))
    far = _log_above(pt.switch(is_mirrored, -a, b))
    is_open = pt.isinf(lower) | pt.isinf(upper)
    return near + pt.switch(is_open, 0.0, pt.log1mexp(pt.switch(is_open, -1.0, far - near)))


def _ends(
    categories: TensorVariable, thresholds: TensorVariable
) -> tuple[TensorVariable, TensorVariable]:
    """Return the ends of each record's category."""
    cuts = pt.concatenate([[-np.inf], thresholds.ravel(), [np.inf]])
    places = pt.clip(categories, 0, cuts.size - 2).astype("int64")
    return cuts[places], cuts[places + 1]


def _is_censored(
    value: TensorVariable, lower: TensorVariable, upper: TensorVariable
) -> TensorVariable:
    return (lower < upper) & (lower <= value) & (value <= upper)


class _FromNormals(SymbolicRandomVariable):
    """A function of standard normals. Its parameters have the numbers of dimensions in `core`."""

    core: tuple[int, ...]
    records: Callable[..., TensorVariable]  # From the normals and the parameters to the draws.

    @classmethod
    def rv_op(cls, *given: TensorLike, size: Any = None, rng: Any = None) -> TensorVariable:
        """Return the random variable."""
        parameters = [pt.as_tensor_variable(value) for value in given]
        rng = normalize_rng_param(rng)
        size = normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(*parameters, ndims_params=cls.core)
        shape = (*size, *parameters[0].shape[parameters[0].ndim - cls.core[0] :])
        next_rng, normals = draw_with(pt.random.normal, size=shape, rng=rng)
        inputs = [rng, size, *parameters]
        return cls(inputs=inputs, outputs=[next_rng, cls.records(normals, *parameters)])(*inputs)


class _ByPosition:
    """A distribution whose parameters are given in the order of its random variable's."""

    @classmethod
    def dist(cls, *parameters: TensorLike, **kwargs: Any) -> TensorVariable:
        """Return the distribution."""
        return super().dist(parameters, **kwargs)  # type: ignore[misc]


def _zeros(rv: TensorVariable, *_: TensorVariable) -> TensorVariable:
    """Return a support point. PyMC looks for one in each class, and not in its bases."""
    return pt.zeros_like(rv)


class ScoresRV(_FromNormals):
    """Counts the thresholds below a normal liability."""

    name = "scores"
    extended_signature = "[rng],[size],(),(),(k)->[rng],()"
    _print_name = ("Scores", "\\operatorname{Scores}")
    core = (0, 0, 1)

    @staticmethod
    def records(
        normals: TensorVariable, mu: TensorVariable, sd: TensorVariable, thresholds: TensorVariable
    ) -> TensorVariable:
        return ((mu + sd * normals)[..., None] > thresholds).sum(axis=-1, dtype="int64")


class Scores(_ByPosition, Discrete):
    """The ordered probit, with the parameters mu, sd and thresholds. It is exact in the tails."""

    rv_type = ScoresRV
    rv_op = ScoresRV.rv_op
    support_point = _zeros

    def logp(value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        """Return the log probability."""
        mu, sd, thresholds = parameters[-3:]
        is_category = (value >= 0) & (value <= thresholds.size)
        return pt.switch(is_category, _log_between(*_ends(value, thresholds), mu, sd), -np.inf)


class CensoredNormalRV(_FromNormals):
    """Draws the values themselves, as if none were censored."""

    name = "censored_normal"
    extended_signature = "[rng],[size],(),(),(),()->[rng],()"
    _print_name = ("CensoredNormal", "\\operatorname{CensoredNormal}")
    core = (0, 0, 0, 0)

    @staticmethod
    def records(
        normals: TensorVariable, mu: TensorVariable, sd: TensorVariable, *limits: TensorVariable
    ) -> TensorVariable:
        return mu + sd * normals


class CensoredNormal(_ByPosition, Continuous):
    """A normal by mu and sd. A value between lower and upper stands for that whole interval."""

    rv_type = CensoredNormalRV
    rv_op = CensoredNormalRV.rv_op
    support_point = _zeros

    def logp(value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        """Return the log probability of a censored value, and the log density of any other."""
        mu, sd, lower, upper = parameters[-4:]
        probability = _log_between(lower, pt.switch(lower < upper, upper, np.inf), mu, sd)
        density = -0.5 * ((value - mu) / sd) ** 2 - pt.log(sd) - np.float64(LOG_ROOT_TWO_PI)
        return pt.switch(_is_censored(value, lower, upper), probability, density)


class BoundedTraitsRV(_FromNormals):
    """Draws new liabilities for every cell, and turns those of the scored traits into scores."""

    name = "bounded_traits"
    extended_signature = "[rng],[size],(t),(t,t),(t,k),(t),(t),(t)->[rng],(t)"
    _print_name = ("BoundedTraits", "\\operatorname{BoundedTraits}")
    core = (1, 2, 2, 1, 1, 1)

    @staticmethod
    def records(
        normals: TensorVariable,
        mu: TensorVariable,
        cov: TensorVariable,
        thresholds: TensorVariable,
        *_: TensorVariable,
    ) -> TensorVariable:
        values = mu + (pt.linalg.cholesky(cov) * normals[..., None, :]).sum(axis=-1)
        scores = (values[..., None] > thresholds).sum(axis=-1)
        return pt.switch(pt.isinf(thresholds[..., 0]), values, scores)


class BoundedTraits(_ByPosition, Continuous):
    """Correlated traits that are scored, censored or normal, with NaN for a missing cell.

    Its parameters are mu, cov, thresholds, lower, upper and positions. Each trait has a row of
    thresholds, which ends in infinities. That of a trait without scores has nothing else. The size
    of cov must be known when the distribution is built.

    A cell with bounds has its liability at its position: see `kernels.likelihoods.positions`. The
    positions must have standard logistic priors. With those, `logp` gives the joint density of the
    records and the positions.
    """

    rv_type = BoundedTraitsRV
    rv_op = BoundedTraitsRV.rv_op
    support_point = _zeros

    def logp(value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        """Return the liabilities' log density, and their log Jacobian over the positions' prior."""
        mu, cov, thresholds, lower, upper, positions = parameters[-6:]
        size = cov.type.shape[-1]
        thresholds = thresholds.reshape((size, -1))
        seen = ~pt.isnan(value)
        known = pt.switch(seen, value, 0.0)
        is_score = ~pt.isinf(thresholds[:, 0])
        is_bounded = seen & (is_score | _is_censored(known, lower, upper))
        ends = zip(*(_ends(known[..., k], thresholds[k]) for k in range(size)), strict=True)
        lower, upper = (
            pt.switch(is_bounded, pt.switch(is_score, pt.stack(of_scores, axis=-1), limit), other)
            for of_scores, limit, other in zip(ends, (lower, upper), (0.0, 1.0), strict=True)
        )
        low, high = _finite(lower, upper)
        distances = pt.softplus(positions)
        beside = pt.switch(pt.isinf(lower), high - distances, low + distances)
        is_open = pt.isinf(lower) | pt.isinf(upper)
        liabilities = pt.switch(is_open, beside, low + (high - low) * pt.sigmoid(positions))
        jacobians = pt.switch(is_open, distances, pt.log(high - low))
        response = pt.switch(is_bounded, liabilities, known)
        return log_density_of_seen(response, seen, mu, cov) + jacobians.sum(axis=-1)
