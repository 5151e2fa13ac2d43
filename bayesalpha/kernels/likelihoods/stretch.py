"""What it costs in the prior to multiply a term's effects by c, and their variance by c^2.

Under every conjugate prior the change in the log density, with the Jacobian, has the form

    a0 log c + a1 (c^-2 - 1) + a2 (c^-1 - 1) + a3 (c - 1) + a4 (c^2 - 1)

So a *cost* is those five numbers, and the costs of several terms add up.
"""

import math

from bayesalpha.kernels.jit import Floats, shared

COST_SIZE = 5
_POWERS = (-2.0, -1.0, 1.0, 2.0)


@shared
def add_chi_squared_cost(cost: Floats, variance: float, df: float, scale: float) -> None:
    """Add that of a variance with a scaled inverse chi-squared prior."""
    cost[0] -= df
    cost[1] -= 0.5 * df * scale / variance


@shared
def add_gamma_cost(cost: Floats, variance: float, shape: float, rate: float) -> None:
    """Add that of a variance, or of the scale of some, with a gamma prior."""
    cost[0] += 2.0 * shape
    cost[4] -= rate * variance


@shared
def add_normal_cost(cost: Floats, effect: float, mean: float, precision: float) -> None:
    """Add that of a fixed effect with a normal prior."""
    cost[0] += 1.0
    cost[3] += effect * mean * precision
    cost[4] -= 0.5 * effect * effect * precision


def add_wishart_cost(cost: Floats, precision: Floats, df: float, scale: Floats, trait: int) -> None:
    """Add that of one trait of an inverse Wishart covariance, whose inverse is `precision`."""
    products = precision[trait] * scale[trait]
    cost[0] -= df
    cost[1] -= 0.5 * products[trait]
    cost[2] -= products.sum() - products[trait]


@shared
def log_prior_change(cost: Floats, log_factor: float) -> tuple[float, float, float]:
    """Return the change at log c, its slope, and a guess of its curvature that is not negative."""
    change = cost[0] * log_factor
    slope = cost[0]
    curvature = 0.0
    for k in range(len(_POWERS)):
        power = _POWERS[k]
        size = cost[1 + k] * math.exp(min(power * log_factor, 700.0))
        change += size - cost[1 + k]
        slope += power * size
        curvature -= power * power * size
    return change, slope, max(curvature, 0.0)
