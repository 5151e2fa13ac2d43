"""The multi-trait LASSO of Gianola and Fernando (2020), one marker at a time.

y_i = mu + sum_j x_ij beta_j + e_i    (1),    e_i ~ N(0, R0)
beta_j ~ N(0, v2_j Sigma),    v2_j ~ Gamma(shape (T + 1) / 2, rate 1 / 8)    (10, 13)

E has a row of residuals for each trait. `conjugate.draw_covariances` draws R0 (25) and Sigma (27).
Multi-trait ridge is the case v2_j = 1.
"""

import numpy as np

from bayesalpha.kernels.jit import Floats, jit
from bayesalpha.kernels.numerics.small_matrices import draw_normal


@jit
def sweep(
    X: Floats, E: Floats, beta: Floats, v2: Floats, Sigma_inv: Floats, R0_inv: Floats, z: Floats
) -> Floats:
    """Draw each beta_j from N(C^-1 r, C^-1), where C and r are marker j's rows of (19)."""
    for j in range(len(X)):
        x = X[j]
        W = E + np.outer(beta[j], x)
        C = R0_inv * (x @ x) + Sigma_inv / v2[j]
        r = R0_inv @ (W @ x)
        beta[j] = draw_normal(C, r, z[j])
        E = W - np.outer(beta[j], x)
    return E


def update_v2(Q: Floats, v2: Floats, rng: np.random.Generator) -> Floats:
    """Return each v2_j after a Metropolis-Hastings step on (29). Q_j = beta_j' Sigma^-1 beta_j."""
    w = 2.0 / v2  # (50)
    y = 0.25 / rng.standard_gamma(0.5, v2.shape)  # The proposal is inverse gamma(1/2, 1/4) (49).
    log_R = Q / 4.0 * (w - y)  # (51)
    log_u = -rng.standard_exponential(v2.shape)  # The logarithms of uniforms.
    return np.where(log_u < log_R, 2.0 / y, v2)
