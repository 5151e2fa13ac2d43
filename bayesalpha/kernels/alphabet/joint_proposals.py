"""The proposals of the joint moves, and how their length is tuned."""

import math

import numpy as np

from bayesalpha.kernels.jit import shared

PLAIN_SWEEPS = 20  # At the start of tuning, to leave the initial point.
FIRST_STRIDE = 0.2
_LONGEST_STRIDE = 2.0
_TARGET_ACCEPTANCE = 0.7


@shared
def scan_direction(rng: np.random.Generator) -> int:
    """Toss a coin, since the reverse of a forward scan is a backward one."""
    return 1 if rng.random() < 0.5 else -1


@shared
def draw_distance(stride: float, rng: np.random.Generator) -> float:
    """Return the distance to propose: from half of the stride to one and a half."""
    return stride * (0.5 + rng.random())


@shared
def is_accepted(log_ratio: float, rng: np.random.Generator) -> bool:
    """Decide on a Metropolis-Hastings proposal."""
    return -rng.standard_exponential() < log_ratio


@shared
def next_stride(stride: float, accepted: bool, rate: float) -> float:
    """Return a stride that turns round on rejection, with its length adapted at this `rate`."""
    stride *= math.exp((accepted - _TARGET_ACCEPTANCE) * rate)
    stride = max(-_LONGEST_STRIDE, min(stride, _LONGEST_STRIDE)) if rate else stride
    return stride if accepted else -stride


@shared
def propose_prior(
    pi: float, distance: float, moves_pi: bool, moves_variances: bool
) -> tuple[float, float, float]:
    """Return a new pi, the factor of the variances, and the log Jacobian of pi's log odds.

    The `distance` is added to the log odds of pi, and the factor then keeps (1 - pi) * variance
    as it was. If pi is held, it is added to the logarithm of the variances. The Jacobian is minus
    infinity if the new pi rounds to 0 or 1.
    """
    if not moves_pi:
        return pi, math.exp(distance), 0.0
    new_pi = pi * math.exp(distance) / (1.0 - pi + pi * math.exp(distance))
    if not 0.0 < new_pi < 1.0:
        return pi, 1.0, -math.inf
    factor = (1.0 - pi) / (1.0 - new_pi)
    return new_pi, factor if moves_variances else 1.0, math.log(new_pi / pi / factor)


@shared
def propose_factor(
    squares: float, product: float, noise: float, rng: np.random.Generator
) -> tuple[float, float]:
    """Return c, by which to multiply genetic values g, given g'Wg and g'We.

    The proposal is the likelihood of c, the slope of the records on the genetic values. What
    remains is the prior of the variance, and the measure dc / |c| that scaling leaves invariant.
    Also returns what the change in the log prior must exceed for c to be accepted.
    """
    if squares <= 1e-8 * noise:  # No marker is included, and the rest is rounding.
        return 1.0, math.inf
    c = 1.0 + product / squares + math.sqrt(noise / squares) * rng.standard_normal()
    if c * c * squares <= 1e-8 * noise:
        return 1.0, math.inf
    return c, math.log(abs(c)) - rng.standard_exponential()
