"""The probability of records that are left out, given a normal distribution of their response."""

import math

import numpy as np
from scipy import special, stats

from bayesalpha.kernels.jit import Floats, jit
from bayesalpha.kernels.likelihoods.intervals import (
    LOG_ROOT_TWO_PI,
    draw_between,
    flattened,
    log_likelihood,
)

_PATHS = 64
_NEGLIGIBLE = 25.0  # In the logarithm of an integrand.


@jit
def _log_mean_exp(logs: Floats) -> float:
    largest = logs.max()
    total = 0.0
    for value in logs:
        total += math.exp(value - largest)
    return largest + np.log(total / len(logs))


@jit
def log_box_probabilities(
    means: Floats,
    factors: Floats,
    lower: Floats,
    upper: Floats,
    actual: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Return the log probability that each row of correlated normals lies between its bounds.

    Cells with equal bounds give their density. A row with several cells is simulated, by paths that
    go from one cell to the next (Genz 1992). One path is the `actual` response, which makes the
    reciprocal of the estimate unbiased. That reciprocal is the importance weight of LOO.
    """
    count, size = means.shape
    found = np.empty(count)
    normals = np.empty(size)
    for u in range(count):
        n_paths = 1
        for k in range(size - 1):
            n_paths = _PATHS if lower[u, k] < upper[u, k] else n_paths
        logs = np.zeros(n_paths)
        for path in range(n_paths):
            for k in range(size):
                mean = means[u, k]
                for j in range(k):
                    mean += factors[u, k, j] * normals[j]
                sd = factors[u, k, k]
                logs[path] += log_likelihood(mean, sd, lower[u, k], upper[u, k])
                normals[k] = (actual[u, k] - mean) / sd
                if path and k < size - 1:
                    ends = (lower[u, k] - mean) / sd, (upper[u, k] - mean) / sd
                    normals[k] = draw_between(*ends, rng)
        found[u] = _log_mean_exp(logs)
    return found


@jit
def _integrate_weights(errors: Floats, variances: Floats, noises: Floats, dfs: Floats) -> Floats:
    """Return `log_student_densities`.

    The trapezoid rule integrates over the logarithm of the latent weight. The integrand can have
    two peaks: where the normal explains the error, and where t does.
    """
    found = np.empty(len(errors))
    for i in range(len(errors)):
        half = 0.5 * dfs[i]
        squares = errors[i] ** 2
        constant = half * math.log(half) - math.lgamma(half) - LOG_ROOT_TWO_PI
        reach = math.sqrt(2.0 * _NEGLIGIBLE / half)
        spacing = 0.5 / math.sqrt(half + 1.0)
        first = math.log(dfs[i] / (dfs[i] + squares / noises[i]))
        first -= reach + _NEGLIGIBLE / (half + 0.5)
        last = math.log1p(reach + (_NEGLIGIBLE + 1.0) / half)
        logs = np.empty(int((last - first) / spacing) + 2)
        for k in range(len(logs)):
            log_weight = first + k * spacing
            weight = math.exp(log_weight)
            total = variances[i] + noises[i] / weight
            logs[k] = half * (log_weight - weight) - 0.5 * (math.log(total) + squares / total)
        found[i] = constant + _log_mean_exp(logs) + math.log(len(logs) * spacing)
    return found


def log_student_densities(
    errors: Floats, variances: Floats, noises: Floats, dfs: Floats | float
) -> Floats:
    """Return the log density of a normal of this variance, plus Student's t of this squared scale.

    The arrays broadcast.
    """
    if not variances.any():
        return stats.t.logpdf(errors, dfs, scale=np.sqrt(noises))
    return _integrate_weights(*flattened(errors, variances, noises, dfs)).reshape(errors.shape)


def category_probabilities(means: Floats, sds: Floats, thresholds: Floats) -> Floats:
    """Return records by categories, from liabilities that are records by draws.

    `thresholds` has a row for each draw. The probabilities are averaged over the draws.
    """
    below = [special.ndtr((cut - means) / sds).mean(axis=1) for cut in thresholds.T]
    return np.diff(np.column_stack(below), prepend=0.0, append=1.0, axis=1)
