"""The prior of the multi-trait LASSO."""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor import TensorLike, TensorVariable
from pytensor.tensor.linalg import cholesky
from pytensor.tensor.random.utils import normalize_size_param

from bayesalpha.distributions.inverse_wishart import as_square, log_root_determinant
from bayesalpha.pymc_internals.versions import draw_with


class MultivariateLaplaceRV(SymbolicRandomVariable):
    """Draws from N(mu, v^2 scale), where v^2 is gamma with shape (t + 1) / 2 and rate 1 / 8."""

    name = "multivariate_laplace"
    extended_signature = "[rng],[size],(t),(t,t)->[rng],(t)"
    _print_name = ("MultivariateLaplace", "\\operatorname{MultivariateLaplace}")

    @classmethod
    def rv_op(
        cls, mu: TensorLike, scale: TensorLike, *, size: Any = None, rng: Any = None
    ) -> TensorVariable:
        """Return the random variable."""
        rng = normalize_rng_param(rng)
        size = normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(mu, scale, ndims_params=[1, 2])
        t = scale.type.shape[-1]
        batch = tuple(size)
        next_rng, mixing = draw_with(pt.random.gamma, 0.5 * (t + 1), scale=8.0, size=batch, rng=rng)
        next_rng, normals = draw_with(pt.random.normal, size=(*batch, t), rng=next_rng)
        draws = mu + pt.sqrt(mixing)[..., None] * (cholesky(scale) * normals[..., None, :]).sum(-1)
        inputs = [rng, size, mu, scale]
        return cls(inputs=inputs, outputs=[next_rng, draws])(*inputs)


class MultivariateLaplace(Continuous):
    """The multivariate Laplace distribution of Gomez et al. (1998), on vectors of length t.

    Its density is proportional to det(scale)^(-1/2) exp(-sqrt(q) / 2), where q is
    (x - mu)' scale^-1 (x - mu): equation 7 of Gianola and Fernando (2020). Its covariance is
    4 (t + 1) scale.

    Parameters
    ----------
    mu : vector, default 0
    scale, cov : matrix
        Give one of the two.

    Examples
    --------
    >>> import bayesalpha as ba, numpy as np, pymc as pm
    >>> with pm.Model():
    ...     effects = ba.MultivariateLaplace("effects", cov=np.eye(2), shape=(100, 2))
    """

    rv_type = MultivariateLaplaceRV
    rv_op = MultivariateLaplaceRV.rv_op

    @classmethod
    def dist(
        cls,
        mu: TensorLike = 0.0,
        scale: TensorLike = None,
        *,
        cov: TensorLike = None,
        **kwargs: Any,
    ) -> TensorVariable:
        """Return the distribution, outside any model."""
        if (scale is None) == (cov is None):
            raise ValueError("MultivariateLaplace needs either scale or cov.")
        if cov is None:
            scale = as_square(scale, "MultivariateLaplace: scale")
        else:
            cov = as_square(cov, "MultivariateLaplace: cov")
            scale = cov / (4.0 * (cov.type.shape[-1] + 1))
        return super().dist(
            [pt.as_tensor_variable(mu) + np.zeros(scale.type.shape[-1]), scale], **kwargs
        )

    def support_point(
        rv: TensorVariable, size: TensorVariable, mu: TensorVariable, scale: TensorVariable
    ) -> TensorVariable:
        """Return a point beside the mean, because the peak has no gradient."""
        point = mu + cholesky(scale)[..., 0]
        return point if rv_size_is_none(size) else pt.full((*size, mu.shape[-1]), point)

    def logp(value: TensorVariable, mu: TensorVariable, scale: TensorVariable) -> TensorVariable:
        """Return the log density."""
        t = scale.type.shape[-1]
        root = cholesky(scale)
        valid = ~pt.isnan(root).any(axis=(-2, -1))
        root = pt.switch(valid[..., None, None], root, np.eye(t))
        whitened = pt.linalg.solve_triangular(root, value - mu, lower=True, b_ndim=1)
        constant = math.lgamma(t / 2) - math.lgamma(t) - t / 2 * math.log(math.pi)
        log_density = constant - (t + 1) * math.log(2.0) - log_root_determinant(root)
        log_density -= 0.5 * pt.sqrt((whitened**2).sum(axis=-1))
        return check_parameters(log_density, valid, msg="scale positive definite")
