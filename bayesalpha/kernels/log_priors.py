"""The log densities of the conjugate priors, up to their constants."""

import math
from collections.abc import Callable

from bayesalpha.kernels.jit import Floats, shared


@shared
def log_chi_squared_prior(x: float, df: float, scale: float) -> float:
    """Return that of df * scale / chi-squared(df)."""
    if not 0.0 < x < math.inf:
        return -math.inf
    return -(0.5 * df + 1.0) * math.log(x) - 0.5 * df * scale / x


@shared
def log_gamma_prior(x: float, shape: float, rate: float) -> float:
    """Return that of a gamma."""
    if not 0.0 < x < math.inf:
        return -math.inf
    return (shape - 1.0) * math.log(x) - rate * x


@shared
def log_beta_prior(x: float, alpha: float, beta: float) -> float:
    """Return that of a beta."""
    if not 0.0 < x < 1.0:
        return -math.inf
    return (alpha - 1.0) * math.log(x) + (beta - 1.0) * math.log1p(-x)


@shared
def log_dirichlet_prior(x: Floats, alphas: Floats) -> float:
    """Return that of a Dirichlet."""
    total = 0.0
    for k in range(len(x)):
        total += (alphas[k] - 1.0) * math.log(x[k])
    return total


@shared
def log_scaling_ratio(
    log_prior: Callable[..., float], old: float, factor: float, parameters: tuple[float, ...] = ()
) -> float:
    """Return the change in the log density of a variance's logarithm, on multiplying it."""
    return log_prior(old * factor, *parameters) - log_prior(old, *parameters) + math.log(factor)
