"""Distributions of covariance matrices, and the transform that frees them for NUTS."""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters, multigammaln
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.logprob.transforms import Transform
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Constant
from pytensor.tensor import TensorLike, TensorVariable
from pytensor.tensor.linalg import cholesky
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.utils import normalize_size_param

from bayesalpha.data.covariances import check_covariance
from bayesalpha.kernels.numerics.small_matrices import triangle
from bayesalpha.pymc_internals.distributions import register_transform
from bayesalpha.pymc_internals.versions import draw_with


def _diagonal(matrices: TensorVariable) -> TensorVariable:
    return pt.diagonal(matrices, axis1=-2, axis2=-1)


def log_root_determinant(factors: TensorVariable) -> TensorVariable:
    """Return log |L L'| / 2."""
    return pt.log(_diagonal(factors)).sum(axis=-1)


def as_square(matrix: TensorLike, what: str) -> TensorVariable:
    """Return a tensor of square matrices, and check them at once if they are numbers."""
    if hasattr(matrix, "columns"):
        raise TypeError(
            f"{what} must be an array in the order of the traits, because a distribution cannot "
            "keep the labels of a DataFrame."
        )
    tensor = pt.as_tensor_variable(matrix)
    if tensor.ndim < 2:
        raise ValueError(f"{what} must be a square matrix, but it has {tensor.ndim} dimensions.")
    if isinstance(tensor, Constant):
        for one in tensor.data.reshape(-1, *tensor.data.shape[-2:]):
            check_covariance(one, what)
    size = tensor.type.shape[-1] or int(tensor.shape[-1].eval(mode="FAST_COMPILE"))
    return pt.specify_shape(pt.cast(tensor, "float64"), (*tensor.type.shape[:-2], size, size))


class LogCholesky(Transform):
    """Takes X = L L' to the logarithms of the diagonal of L, and then its other cells.

    Each of those is divided by the diagonal of its row, so that they have no units. The Jacobian
    of the way back is 2^t |X|^((t + 1) / 2).
    """

    name = "log-cholesky"
    ndim_supp = 2

    def __init__(self, size: int) -> None:
        self.size = size

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        factors = cholesky(value)
        rows, columns = triangle(self.size)
        below = (factors / _diagonal(factors)[..., None])[..., rows, columns]
        return pt.concatenate([pt.log(_diagonal(factors)), below], axis=-1)

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        size = self.size
        rows, columns = triangle(self.size)
        places = np.zeros((size, size), int)
        below = np.tri(size, k=-1)
        places[rows, columns] = size + np.arange(len(rows))
        factors = pt.exp(value[..., :size, None]) * (np.eye(size) + below * value[..., places])
        matrices = (factors[..., :, None, :] * factors[..., None, :, :]).sum(axis=-1)
        return pt.specify_shape(matrices, (*[None] * (value.ndim - 1), size, size))

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self.size * math.log(2.0) + (self.size + 1) * value[..., : self.size].sum(axis=-1)


class InverseWishartRV(SymbolicRandomVariable):
    """Draws chol(scale) B^-1 times its transpose, where B'B is a standard Wishart draw."""

    name = "inverse_wishart"
    extended_signature = "[rng],[size],(),(t,t)->[rng],(t,t)"
    _print_name = ("InverseWishart", "\\operatorname{InverseWishart}")

    @classmethod
    def rv_op(
        cls, nu: TensorLike, scale: TensorLike, *, size: Any = None, rng: Any = None
    ) -> TensorVariable:
        """Return the random variable."""
        rng = normalize_rng_param(rng)
        size = normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(nu, scale, ndims_params=[0, 2])
        t = scale.type.shape[-1]
        batch = tuple(size)
        dfs = nu[..., None] - np.arange(t - 1.0, -1.0, -1.0)
        next_rng, gammas = draw_with(
            pt.random.gamma, 0.5 * dfs, scale=2.0, size=(*batch, t), rng=rng
        )
        next_rng, normals = draw_with(pt.random.normal, size=(*batch, t, t), rng=next_rng)
        root = normals * np.tri(t, k=-1) + pt.sqrt(gammas)[..., None] * np.eye(t)
        upper = pt.linalg.solve_triangular(root.mT, cholesky(scale).mT, lower=False, b_ndim=2)
        draws = pt.specify_shape(upper.mT @ upper, (*[None] * len(batch), t, t))
        inputs = [rng, size, nu, scale]
        return cls(inputs=inputs, outputs=[next_rng, draws])(*inputs)


class InverseWishart(Continuous):
    """The inverse Wishart distribution of a t x t covariance matrix.

    Its density is proportional to det(X)^-((nu + t + 1) / 2) exp(-tr(scale X^-1) / 2), as in
    `scipy.stats.invwishart`, and its mean is scale / (nu - t - 1). NUTS samples it through a
    log-Cholesky transform.

    With a name first, it adds a variable to the current model. Without one, or through `dist`,
    it is a prior to hand to a factory.

    Parameters
    ----------
    nu : float
        Degrees of freedom, more than t - 1. They need not be whole.
    scale : matrix
        Positive definite.

    Examples
    --------
    >>> import bayesalpha as ba, numpy as np, pymc as pm
    >>> prior = ba.InverseWishart.dist(nu=6, scale=0.003 * np.eye(2))
    >>> with pm.Model():
    ...     covariance = ba.InverseWishart("covariance", nu=4.5, scale=np.eye(3))
    """

    rv_type = InverseWishartRV
    rv_op = InverseWishartRV.rv_op

    def __new__(cls, *args: Any, **kwargs: Any) -> TensorVariable:
        """Return a variable of the current model if given a name, and otherwise `dist`."""
        if "name" in kwargs or (args and isinstance(args[0], str)):
            return super().__new__(cls, *args, **kwargs)
        return cls.dist(*args, **kwargs)

    @classmethod
    def dist(cls, nu: TensorLike, scale: TensorLike, **kwargs: Any) -> TensorVariable:
        """Return the distribution, outside any model."""
        scale = as_square(scale, "InverseWishart: scale")
        t = scale.type.shape[-1]
        if isinstance(nu, int | float) and not nu > t - 1:
            raise ValueError(f"InverseWishart: nu must exceed {t - 1} for {t} traits, not be {nu}.")
        nu = pt.as_tensor_variable(np.float64(nu) if isinstance(nu, int | float) else nu)
        return super().dist([pt.cast(nu, "float64"), scale], **kwargs)

    def support_point(
        rv: TensorVariable, size: TensorVariable, nu: TensorVariable, scale: TensorVariable
    ) -> TensorVariable:
        """Return the mean if nu is at least t + 2, and otherwise the scale."""
        centre = scale / pt.maximum(nu - scale.shape[-1] - 1.0, 1.0)[..., None, None]
        return centre if rv_size_is_none(size) else pt.full((*size, *scale.shape[-2:]), centre)

    def logp(value: TensorVariable, nu: TensorVariable, scale: TensorVariable) -> TensorVariable:
        """Return the log density."""
        t = scale.type.shape[-1]
        root = cholesky(scale)
        factor = cholesky(value)
        valid = ~pt.isnan(factor).any(axis=(-2, -1))
        factor = pt.switch(valid[..., None, None], factor, np.eye(t))
        whitened = pt.linalg.solve_triangular(factor, root, lower=True, b_ndim=2)
        log_density = (
            nu * (log_root_determinant(root) - 0.5 * t * math.log(2.0))
            - multigammaln(0.5 * nu, t)
            - (nu + t + 1.0) * log_root_determinant(factor)
            - 0.5 * (whitened**2).sum(axis=(-2, -1))
        )
        return check_parameters(
            pt.switch(valid, log_density, -np.inf),
            nu > t - 1,
            ~pt.isnan(root),
            msg="nu > t - 1, scale positive definite",
        )


register_transform(InverseWishartRV, lambda variable: LogCholesky(variable.type.shape[-1]))


class JeffreysRV(RandomVariable):
    """An improper distribution, which has no draws."""

    name = "jeffreys"
    signature = "(t,t)->(t,t)"
    dtype = "float64"
    _print_name = ("Jeffreys", "\\operatorname{Jeffreys}")

    @classmethod
    def rng_fn(cls, *_: object) -> Any:
        """Refuse to draw."""
        raise ValueError("Jeffreys' prior is improper, so it has no prior predictive draws.")


class Jeffreys(Continuous):
    """The density |X|^-((t + 1) / 2). Its one parameter is only where chains start."""

    rv_op = JeffreysRV()

    @classmethod
    def dist(cls, start: TensorLike, **kwargs: Any) -> TensorVariable:
        """Return the distribution, outside any model."""
        return super().dist([pt.as_tensor_variable(start)], **kwargs)

    def support_point(
        rv: TensorVariable, size: TensorVariable, start: TensorVariable
    ) -> TensorVariable:
        """Return the start."""
        return start

    def logp(value: TensorVariable, start: TensorVariable) -> TensorVariable:
        """Return the log density."""
        return -(value.shape[-1] + 1.0) * log_root_determinant(cholesky(value))
