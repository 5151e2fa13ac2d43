"""The two ways in which Fernando (2010) proposes the variance of a locus in BayesB.

A variance of zero stands for delta_j = 0. The plain sweep and the tuned one share these.
"""

from math import lgamma, log

import numpy as np

from bayesalpha.kernels.jit import jit

CYCLES = 10  # Proposals at each visit to a locus.
LOCAL_DF = 4.0


@jit
def log_scaled_inv_chi_squared(x: float, nu: float, S2: float) -> float:
    """Return the log density at x of nu S2 / chi-squared(nu)."""
    shape = 0.5 * nu
    rate = 0.5 * nu * S2
    return shape * log(rate) - lgamma(shape) - (shape + 1.0) * log(x) - rate / x


@jit
def local_scale(var: float, S2: float) -> float:
    """Return the scale of the local proposal, whose mean is the current variance if included."""
    return 0.5 * var if var > 0.0 else S2


@jit
def log_prior_over_proposal(to: float, start: float, pi: float, nu: float, S2: float) -> float:
    """Return log p(to) - log q(to | start) for the local proposal, up to a constant."""
    if to == 0.0:
        return np.log(pi)
    proposal = log_scaled_inv_chi_squared(to, LOCAL_DF, local_scale(start, S2))
    return np.log1p(-pi) + log_scaled_inv_chi_squared(to, nu, S2) - proposal


@jit
def propose(
    var: float, pi: float, nu: float, S2: float, local: bool, rng: np.random.Generator
) -> tuple[float, float]:
    """Return a candidate, and the log of the ratio of the priors times the Hastings ratio."""
    if not local:  # The prior is the proposal, so the two cancel.
        return (0.0 if rng.random() < pi else nu * S2 / rng.chisquare(nu)), 0.0
    candidate = 0.0
    if rng.random() < 0.5:
        candidate = LOCAL_DF * local_scale(var, S2) / rng.chisquare(LOCAL_DF)
    # The course omits the Hastings ratio, but this proposal is not symmetric.
    forward = log_prior_over_proposal(candidate, var, pi, nu, S2)
    return candidate, forward - log_prior_over_proposal(var, candidate, pi, nu, S2)
