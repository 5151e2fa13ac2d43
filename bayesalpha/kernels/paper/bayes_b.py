"""BayesB: "Sampling strategy in MHG (2001)" and "Alternative algorithm" in Fernando (2010).

alpha_j ~ N(0, var_j),    var_j = 0 with probability pi, and otherwise nu S2 / chi-squared(nu)
"""

from math import sqrt

from numpy.random import Generator

from bayesalpha.kernels.jit import Floats, Indicators, jit
from bayesalpha.kernels.paper.bayes_b_proposals import CYCLES, propose
from bayesalpha.kernels.paper.bayes_cpi import log_f
from bayesalpha.kernels.paper.ridge import draw_effect


@jit
def sweep(
    X: Floats,
    e: Floats,
    alpha: Floats,
    delta: Indicators,
    var: Floats,
    var_e: float,
    prior: tuple[float, float, float],
    local: bool,
    rng: Generator,
) -> Floats:
    """Update each var_j by Metropolis-Hastings with its effect integrated out, then draw that."""
    pi, nu, S2 = prior
    for j in range(len(X)):
        x = X[j]
        w = e + x * delta[j] * alpha[j]
        r = x @ w
        xx = x @ x
        var_j = delta[j] * var[j]
        for _ in range(CYCLES):
            candidate, log_ratio = propose(var_j, pi, nu, S2, local, rng)
            log_ratio += log_f(r, xx, candidate, var_e) - log_f(r, xx, var_j, var_e)
            log_u = -rng.standard_exponential()  # The logarithm of a uniform.
            if log_u < log_ratio:
                var_j = candidate
        delta[j] = var_j > 0.0
        if delta[j]:
            var[j] = var_j
            alpha[j] = draw_effect(x, w, var_j, var_e, rng.standard_normal())
        else:  # The records do not see these two, so they come from their priors.
            var[j] = nu * S2 / rng.chisquare(nu)
            alpha[j] = sqrt(var[j]) * rng.standard_normal()
        e = w - x * delta[j] * alpha[j]
    return e
