"""Gibbs sampler I of Cheng et al. (2017), for multi-trait BayesCPi and BayesB.

y_i = mu + sum_j m_ij D_j beta_j + e_i    (1),    beta_j ~ N(0, G_j),    e_i ~ N(0, R)

The diagonal of D_j is delta_j, which is a row of `patterns` and has the probability Pi. The paper
does not number its conditionals. E has a row of residuals for each trait.
"""

from math import exp, sqrt

import numpy as np

from bayesalpha.kernels.jit import Floats, Indicators, jit
from bayesalpha.kernels.paper.sampler_two import Prior, system


@jit
def conditional(C: Floats, r: Floats, beta: Floats, k: int) -> tuple[float, float]:
    """Return beta_hat and C_11 of trait k, given the other traits' effects."""
    return (r[k] - (C[k] @ beta - C[k, k] * beta[k])) / C[k, k], C[k, k]


@jit
def sweep(
    M: Floats,
    E: Floats,
    beta: Floats,
    category: Indicators,
    G_inv: Floats,
    R_inv: Floats,
    prior: Prior,
    z: Floats,
    u: Floats,
) -> Floats:
    """Draw delta_jk and then beta_jk, for one trait after another."""
    patterns, Pi, switched = prior
    for j in range(len(M)):
        m = M[j]
        W = E + np.outer(patterns[category[j]] * beta[j], m)
        Wm = W @ m
        mm = m @ m
        for k in range(len(E)):
            other = switched[category[j], k]  # The category that differs in delta_jk alone.
            if other >= 0:
                zero, one = (category[j], other) if patterns[other, k] else (other, category[j])
                b0, C0 = conditional(*system(patterns[zero], mm, Wm, G_inv[j], R_inv), beta[j], k)
                b1, C1 = conditional(*system(patterns[one], mm, Wm, G_inv[j], R_inv), beta[j], k)
                H = sqrt(C0 / C1) * exp(min(0.5 * (C1 * b1**2 - C0 * b0**2), 700.0))
                # The paper prints the prior odds upside down.
                category[j] = one if u[j, k] < 1.0 / (1.0 + Pi[zero] / (Pi[one] * H)) else zero
            C, r = system(patterns[category[j]], mm, Wm, G_inv[j], R_inv)
            beta_hat, C_11 = conditional(C, r, beta[j], k)
            beta[j, k] = beta_hat + z[j, k] / sqrt(C_11)
        E = W - np.outer(patterns[category[j]] * beta[j], m)
    return E
