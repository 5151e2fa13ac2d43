"""A standard normal between two bounds: its probability, and draws. Both are exact in any tail."""

import math

import numpy as np

from bayesalpha.kernels.jit import Floats, hot, internal, jit

LOG_ROOT_TWO_PI = 0.5 * math.log(2.0 * math.pi)
_ROOT_HALF = math.sqrt(0.5)
_FAR = 25.0  # From here the series of Mills' ratio has 12 digits. At 38, erfc would underflow.
_WIDE = 2.5  # An interval about zero that is wider has at least half of the probability.


@internal
def _mills_ratio(x: float) -> float:
    """Return the probability above a far x, over the density at x."""
    z = 1.0 / (x * x)
    return (1.0 - z * (1.0 - 3.0 * z * (1.0 - 5.0 * z * (1.0 - 7.0 * z * (1.0 - 9.0 * z))))) / x


@internal
def interval(lower: float, upper: float) -> tuple[float, float, float]:
    """Return the log probability, and the density at each bound over that probability."""
    is_mirrored = -lower > upper
    near, far = (-upper, -lower) if is_mirrored else (lower, upper)
    if near < _FAR:
        probability = 0.5 * (math.erfc(near * _ROOT_HALF) - math.erfc(far * _ROOT_HALF))
        log_probability = np.log(probability)
        at_near = math.exp(-0.5 * near * near - LOG_ROOT_TWO_PI) / probability
        at_far = math.exp(-0.5 * far * far - LOG_ROOT_TWO_PI) / probability
    else:
        fall = math.exp(-0.5 * (far - near) * (far + near))
        at_near = 1.0 / (_mills_ratio(near) - fall * _mills_ratio(far))
        at_far = fall * at_near
        log_probability = -0.5 * near * near - LOG_ROOT_TWO_PI - np.log(at_near)
    return (log_probability, at_far, at_near) if is_mirrored else (log_probability, at_near, at_far)


@internal
def draw_between(lower: float, upper: float, rng: np.random.Generator) -> float:
    """Draw by rejection from a normal, a uniform or an exponential proposal (Robert 1995)."""
    sign = -1.0 if -lower > upper else 1.0
    near, far = (-upper, -lower) if sign < 0.0 else (lower, upper)
    if not near < far:  # A point, or a NaN on which the loops would never end.
        return lower
    peak = max(near, 0.0)
    rate = 0.5 * (peak + math.hypot(peak, 2.0))
    while True:
        if near < 0.0 and far - near > _WIDE:
            x = rng.standard_normal()
            accepted = near < x < far
        elif near < 0.0 or (far - near) * rate < 1.0:
            x = near + (far - near) * rng.random()
            accepted = (x - peak) * (0.5 * x + 0.5 * peak) <= rng.standard_exponential()
        else:
            x = near + rng.standard_exponential() / rate
            accepted = x <= far and 0.5 * (x - rate) ** 2 <= rng.standard_exponential()
        if accepted:
            return sign * x


@hot
def fill_liabilities(
    means: Floats, sds: Floats, lower: Floats, upper: Floats, rng: np.random.Generator, into: Floats
) -> None:
    """Draw each record's value between its bounds. Where those are equal, it is known."""
    for i in range(len(means)):
        into[i] = lower[i]
        if lower[i] < upper[i]:
            x = draw_between((lower[i] - means[i]) / sds[i], (upper[i] - means[i]) / sds[i], rng)
            into[i] = min(max(means[i] + sds[i] * x, lower[i]), upper[i])


def draw_liabilities(
    means: Floats, sds: Floats, lower: Floats, upper: Floats, rng: np.random.Generator
) -> Floats:
    """Return what `fill_liabilities` draws, for any arrays that broadcast."""
    found = np.empty(np.broadcast(means, sds, lower, upper).shape)
    means, sds, lower, upper = flattened(means, sds, lower, upper)
    fill_liabilities(means, sds, lower, upper, rng, found.reshape(-1))
    return found


def flattened(*arrays: Floats | float) -> list[Floats]:
    """Return the arrays as vectors of one length, after broadcasting."""
    return [np.array(array, float, order="C").ravel() for array in np.broadcast_arrays(*arrays)]


@internal
def log_likelihood(mean: float, sd: float, lower: float, upper: float) -> float:
    """Return the log probability between the bounds, or the log density where they are equal."""
    if lower == upper:
        return -0.5 * ((lower - mean) / sd) ** 2 - np.log(sd) - LOG_ROOT_TWO_PI
    return interval((lower - mean) / sd, (upper - mean) / sd)[0]


@jit
def _log_likelihoods(means: Floats, sds: Floats, lower: Floats, upper: Floats) -> Floats:
    found = np.empty(len(means))
    for i in range(len(means)):
        found[i] = log_likelihood(means[i], sds[i], lower[i], upper[i])
    return found


def log_likelihoods(means: Floats, sds: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return `log_likelihood` for any arrays that broadcast."""
    shape = np.broadcast(means, sds, lower, upper).shape
    return _log_likelihoods(*flattened(means, sds, lower, upper)).reshape(shape)
