"""Gibbs sampler II of Cheng et al. (2017), for multi-trait BayesCPi and BayesB.

y_i = mu + sum_j m_ij D_j beta_j + e_i    (1),    beta_j ~ N(0, G_j),    e_i ~ N(0, R)

The diagonal of D_j is delta_j, which is a row of `patterns` and has the probability Pi. The paper
does not number its conditionals. E has a row of residuals for each trait.
"""

import numpy as np

from bayesalpha.kernels.jit import Floats, Indicators, Indices, jit
from bayesalpha.kernels.numerics.small_matrices import cholesky, draw_normal, inverse, log_det

Prior = tuple[Floats, Floats, Indices]  # The patterns, Pi, and the neighbours of each category.


@jit
def system(
    delta: Floats, mm: float, Wm: Floats, G_inv: Floats, R_inv: Floats
) -> tuple[Floats, Floats]:
    """Return C_j = D' R^-1 D sum_i m_ij^2 + G^-1, and r_j = D' R^-1 sum_i w_i m_ij."""
    return np.outer(delta, delta) * R_inv * mm + G_inv, delta * (R_inv @ Wm)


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
    """Draw each delta_j with beta_j integrated out, and then beta_j from N(C^-1 r, C^-1)."""
    patterns, Pi, _ = prior
    log_weights = np.empty(len(Pi))
    for j in range(len(M)):
        m = M[j]
        W = E + np.outer(patterns[category[j]] * beta[j], m)
        Wm = W @ m
        mm = m @ m
        for i in range(len(Pi)):
            C, r = system(patterns[i], mm, Wm, G_inv[j], R_inv)
            log_weights[i] = np.log(Pi[i]) - 0.5 * log_det(C) + 0.5 * r @ (inverse(C) @ r)
        cumulative = np.exp(log_weights - log_weights.max()).cumsum()
        category[j] = (cumulative <= u[j] * cumulative[-1]).sum()
        delta = patterns[category[j]]
        if delta.any():
            beta[j] = draw_normal(*system(delta, mm, Wm, G_inv[j], R_inv), z[j])
        else:  # Then C = G^-1 and r = 0, which is the prior.
            beta[j] = cholesky(inverse(G_inv[j])) @ z[j]
        E = W - np.outer(delta * beta[j], m)
    return E
