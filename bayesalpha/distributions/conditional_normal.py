"""The prior of imputation residuals: values on a pedigree, given those of the genotyped."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous
from pytensor.tensor import TensorLike, TensorVariable
from pytensor.tensor.random.op import RandomVariable

from bayesalpha.distributions.recursive_normal import draw_with_root, shared_by_batch, with_size
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics.sparse_cholesky import Conditional, Recursion


def _root(indices: np.ndarray, coefficients: np.ndarray, diagonal: np.ndarray) -> Conditional:
    rows = Recursion(shared_by_batch(indices, 2), shared_by_batch(coefficients, 2))
    return Conditional.of(rows, diagonal.shape[-1])


class ConditionalNormalRV(RandomVariable):
    """Takes the rows of a `Conditional`, the diagonal of its factor, and the sd."""

    name = "conditional_normal"
    signature = "(r,q),(r,q),(n),()->(n)"
    dtype = "float64"
    _print_name = ("ConditionalNormal", "\\operatorname{ConditionalNormal}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, *parameters: Any) -> Floats:
        """Return exact draws."""
        indices, coefficients, diagonal, sd, size = parameters
        shape = (*(np.shape(sd) if size is None else size), diagonal.shape[-1])
        root = _root(indices, coefficients, diagonal)
        return draw_with_root(rng, root, shape, -1) * np.asarray(sd)[..., None]


class ConditionalTraitsRV(RandomVariable):
    """Takes the same, with the covariance of the traits in place of the sd."""

    name = "conditional_traits"
    signature = "(r,q),(r,q),(n),(t,t)->(n,t)"
    dtype = "float64"
    _print_name = ("ConditionalTraits", "\\operatorname{ConditionalTraits}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, *parameters: Any) -> Floats:
        """Return exact draws."""
        indices, coefficients, diagonal, cov, size = parameters
        shape = (*(cov.shape[:-2] if size is None else size), diagonal.shape[-1], cov.shape[-1])
        root = _root(indices, coefficients, diagonal)
        return draw_with_root(rng, root, shape, -2) @ np.linalg.cholesky(cov).mT


class _FromRoot(Continuous):
    @classmethod
    def dist(cls, root: Conditional, spread: TensorLike, **kwargs: Any) -> TensorVariable:
        """Return the distribution."""
        return super().dist([*root.rows, root.factor.diagonal, spread], **kwargs)


class ConditionalNormal(_FromRoot):
    """A normal vector with mean zero, whose precision is that of a `Conditional` over sd^2."""

    rv_op = ConditionalNormalRV()

    def support_point(rv: TensorVariable, size: TensorVariable, *parameters: Any) -> TensorVariable:
        """Return zeros."""
        return with_size(pt.zeros(parameters[2].shape[-1]), size, 1)

    def logp(value: TensorVariable, *parameters: Any) -> TensorVariable:
        """Return the log density."""
        indices, coefficients, diagonal = map(shared_by_batch, parameters, (2, 2, 1))
        sd = parameters[3]
        rows = (pt.take(value, indices, axis=value.ndim - 1) * coefficients).sum(axis=-1)
        constant = (pt.log(diagonal) - 0.5 * math.log(2 * math.pi)).sum()
        return constant - diagonal.size * pt.log(sd) - 0.5 * (rows**2).sum(axis=-1) / sd**2


class ConditionalTraits(_FromRoot):
    """`ConditionalNormal` with a column for each trait."""

    rv_op = ConditionalTraitsRV()

    def support_point(rv: TensorVariable, size: TensorVariable, *parameters: Any) -> TensorVariable:
        """Return zeros."""
        return with_size(pt.zeros((parameters[2].shape[-1], parameters[3].shape[-1])), size, 2)

    def logp(value: TensorVariable, *parameters: Any) -> TensorVariable:
        """Return the log density."""
        indices, coefficients, diagonal, cov = map(shared_by_batch, parameters, (2, 2, 1, 2))
        zeros = pt.zeros(cov.shape[-1])
        normal = pm.MvNormal.dist(zeros, cov)
        rows = (pt.take(value, indices, axis=value.ndim - 2) * coefficients[..., None]).sum(axis=-2)
        # Each row brings a normalising constant, but only one for each individual belongs here.
        surplus = (indices.shape[0] - diagonal.size) * pm.logp(normal, zeros)
        return pm.logp(normal, rows).sum(axis=-1) - surplus + zeros.size * pt.log(diagonal).sum()
