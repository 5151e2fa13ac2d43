"""The proposals of the joint moves, and how their length is tuned."""

import math

import numpy as np

from bayesalpha.kernels.jit import Floats, shared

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
def tuning_rate(is_tuning: bool, visits: float, n_lines: int) -> float:
    """Return how fast a stride adapts, after so many visits to all the lines."""
    return is_tuning * math.sqrt(n_lines / max(visits, n_lines))


@shared
def next_stride(stride: float, accepted: bool, rate: float) -> float:
    """Return a stride that turns round on rejection, with its length adapted at this `rate`."""
    stride *= math.exp((accepted - _TARGET_ACCEPTANCE) * rate)
    stride = max(-_LONGEST_STRIDE, min(stride, _LONGEST_STRIDE)) if rate else stride
    return stride if accepted else -stride


@shared
def count_odds_lines(n_classes: int) -> int:
    """Return how many classes have log odds of their own. Two differ only in their sign."""
    return n_classes - (n_classes == 2)


@shared
def shift_odds(probs: Floats, chosen: int, distance: float) -> tuple[Floats, float]:
    """Add `distance` to the log odds of one class, and return the probabilities and log Jacobian.

    The Jacobian is minus infinity, and the probabilities stay, if one would round to 0 or 1.
    """
    new = probs.copy()
    new[chosen] *= math.exp(distance)
    total = new.sum()
    for k in range(len(new)):
        new[k] /= total
        if not 0.0 < new[k] < 1.0:
            return probs, -math.inf
    return new, distance - len(new) * math.log(total)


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
