"""The prior of breeding values on a pedigree, and of effects that are correlated along a map."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous
from pymc.distributions.shape_utils import rv_size_is_none
from pytensor.tensor import TensorLike, TensorVariable
from pytensor.tensor.random.op import RandomVariable

from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics.sparse_cholesky import Recursion, Root, apply, colour


def shared_by_batch(parameter: Any, ndim: int) -> Any:
    """Return a parameter that the whole batch shares, without its leading axes of length one."""
    return parameter[(0,) * (parameter.ndim - ndim)]


def _draw(rng: Any, indices: Any, coefficients: Any, shape: tuple[int, ...], axis: int) -> Floats:
    recursion = Recursion(
        *(np.array(shared_by_batch(array, 2), order="C") for array in (indices, coefficients))
    )
    return draw_with_root(rng, recursion, shape, axis)


def draw_with_root(rng: Any, root: Root, shape: tuple[int, ...], axis: int) -> Floats:
    """Return an array whose elements along one axis have this root of their precision."""
    standard = np.moveaxis(rng.standard_normal(shape), axis, 0)
    return np.moveaxis(apply(colour, root, standard), 0, axis)


def with_size(mean: TensorVariable, size: TensorVariable, ndim: int) -> TensorVariable:
    """Return a mean of `ndim` dimensions, repeated for a batch of this size."""
    if rv_size_is_none(size):
        return mean
    return pt.broadcast_to(mean, (*size, *[mean.shape[k] for k in range(-ndim, 0)]))


class RecursiveNormalRV(RandomVariable):
    """Takes the arrays of a `Recursion`, and the mean."""

    name = "recursive_normal"
    signature = "(n,q),(n,q),(n)->(n)"
    dtype = "float64"
    _print_name = ("RecursiveNormal", "\\operatorname{RecursiveNormal}")

    @classmethod
    def rng_fn(
        cls,
        rng: np.random.Generator,
        indices: np.ndarray,
        coefficients: np.ndarray,
        mean: np.ndarray,
        size: tuple[int, ...] | None,
    ) -> Floats:
        """Return exact draws."""
        shape = mean.shape if size is None else (*size, mean.shape[-1])
        return mean + _draw(rng, indices, coefficients, shape, -1)


class RecursiveNormal(Continuous):
    """A normal vector whose precision is L'L, for the sparse L of `sparse_cholesky`."""

    rv_op = RecursiveNormalRV()

    @classmethod
    def dist(
        cls, indices: TensorLike, coefficients: TensorLike, mean: TensorLike, **kwargs: Any
    ) -> TensorVariable:
        """Return the distribution. Only the mean can have batch dimensions."""
        return super().dist([indices, coefficients, mean], **kwargs)

    def support_point(
        rv: TensorVariable,
        size: TensorVariable,
        indices: TensorVariable,
        coefficients: TensorVariable,
        mean: TensorVariable,
    ) -> TensorVariable:
        """Return the mean."""
        return with_size(mean, size, 1)

    def logp(
        value: TensorVariable,
        indices: TensorVariable,
        coefficients: TensorVariable,
        mean: TensorVariable,
    ) -> TensorVariable:
        """Return the log density."""
        indices = shared_by_batch(indices, 2)
        coefficients = shared_by_batch(coefficients, 2)
        standard = (pt.take(value - mean, indices, axis=value.ndim - 1) * coefficients).sum(axis=-1)
        return (pt.log(coefficients[:, 0]) - 0.5 * (standard**2 + math.log(2 * math.pi))).sum(
            axis=-1
        )


class RecursiveTraitsRV(RandomVariable):
    """Takes the arrays of a `Recursion`, and the covariance of the traits."""

    name = "recursive_traits"
    signature = "(n,q),(n,q),(t,t)->(n,t)"
    dtype = "float64"
    _print_name = ("RecursiveTraits", "\\operatorname{RecursiveTraits}")

    @classmethod
    def rng_fn(
        cls,
        rng: np.random.Generator,
        indices: np.ndarray,
        coefficients: np.ndarray,
        cov: np.ndarray,
        size: tuple[int, ...] | None,
    ) -> Floats:
        """Return exact draws."""
        shape = (*(cov.shape[:-2] if size is None else size), indices.shape[-2], cov.shape[-1])
        return _draw(rng, indices, coefficients, shape, -2) @ np.linalg.cholesky(cov).mT


class RecursiveTraits(Continuous):
    """`RecursiveNormal` with a column for each trait, and mean zero."""

    rv_op = RecursiveTraitsRV()

    @classmethod
    def dist(
        cls, indices: TensorLike, coefficients: TensorLike, cov: TensorLike, **kwargs: Any
    ) -> TensorVariable:
        """Return the distribution."""
        return super().dist([indices, coefficients, cov], **kwargs)

    def support_point(
        rv: TensorVariable,
        size: TensorVariable,
        indices: TensorVariable,
        coefficients: TensorVariable,
        cov: TensorVariable,
    ) -> TensorVariable:
        """Return zeros."""
        return with_size(pt.zeros((indices.shape[-2], cov.shape[-1])), size, 2)

    def logp(
        value: TensorVariable,
        indices: TensorVariable,
        coefficients: TensorVariable,
        cov: TensorVariable,
    ) -> TensorVariable:
        """Return the log density."""
        indices = shared_by_batch(indices, 2)
        coefficients = shared_by_batch(coefficients, 2)
        size = cov.shape[-1]
        rows = (pt.take(value, indices, axis=value.ndim - 2) * coefficients[..., None]).sum(axis=-2)
        each = pm.logp(pm.MvNormal.dist(pt.zeros(size), shared_by_batch(cov, 2)), rows)
        return (each + size * pt.log(coefficients[:, 0])).sum(axis=-1)
