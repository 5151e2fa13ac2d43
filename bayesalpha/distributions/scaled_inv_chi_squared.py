"""The usual prior of a variance in animal and plant breeding."""

import numbers
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesalpha.distributions.inverse_wishart import Jeffreys, JeffreysRV
from bayesalpha.pymc_internals.distributions import register_transform


def _as_inverse_gamma(nu: Any, scale: Any) -> dict[str, Any]:
    for name, value in (("nu", nu), ("scale", scale)):
        if isinstance(value, numbers.Real) and not 0.0 < float(value) < np.inf:
            advice = " In dynamic_qtl, nu = 0 is 'jeffreys'." * (name == "nu" and value == 0)
            raise ValueError(f"ScaledInvChiSquared: {name} must be positive, not {value}.{advice}")
    half = nu * np.float64(0.5)
    return {"alpha": half, "beta": half * scale}


class ScaledInvChiSquared:
    """The distribution of nu * scale / chi-squared(nu).

    Its density is proportional to x^-(nu / 2 + 1) exp(-nu scale / (2 x)) for x > 0, and its mean
    is nu scale / (nu - 2). It is `pm.InverseGamma(alpha=nu / 2, beta=nu * scale / 2)`.

    With a name first, it adds a variable to the current model. Without one, or through `dist`,
    it is a prior to hand to a factory.

    Parameters
    ----------
    nu : float
        Degrees of freedom.
    scale : float
        BGLR's `S0` is nu times this scale.

    Examples
    --------
    >>> import bayesalpha as ba, pymc as pm
    >>> prior = ba.ScaledInvChiSquared.dist(nu=4, scale=0.25)
    >>> with pm.Model():
    ...     variance = ba.ScaledInvChiSquared("variance", nu=4, scale=0.25)
    """

    def __new__(cls, *args: Any, **kwargs: Any) -> TensorVariable:
        """Return a variable of the current model if given a name, and otherwise `dist`."""
        if "name" in kwargs or (args and isinstance(args[0], str)):
            return cls._named(*args, **kwargs)
        return cls.dist(*args, **kwargs)

    @staticmethod
    def _named(name: str, nu: Any, scale: Any, **kwargs: Any) -> Any:
        return pm.InverseGamma(name, **_as_inverse_gamma(nu, scale), **kwargs)

    @classmethod
    def dist(cls, nu: Any, scale: Any, **kwargs: Any) -> TensorVariable:
        """Return the distribution, outside any model."""
        return pm.InverseGamma.dist(**_as_inverse_gamma(nu, scale), **kwargs)


class JeffreysVarianceRV(JeffreysRV):
    """The same for one variance."""

    name = "jeffreys_variance"
    signature = "()->()"


class JeffreysVariance(Jeffreys):
    """The density 1 / x, which is the limit of no degrees of freedom."""

    rv_op = JeffreysVarianceRV()

    def support_point(
        rv: TensorVariable, size: TensorVariable, start: TensorVariable
    ) -> TensorVariable:
        """Return the start."""
        return start

    def logp(value: TensorVariable, start: TensorVariable) -> TensorVariable:
        """Return the log density."""
        return pt.switch(value > 0.0, -pt.log(value), -np.inf)


register_transform(JeffreysVarianceRV, lambda _: pm.distributions.transforms.log)
