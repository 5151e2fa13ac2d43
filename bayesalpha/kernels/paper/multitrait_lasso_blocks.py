"""The two blocked samplers of the multi-trait LASSO (Gianola and Fernando 2020).

Y and beta have a column for each trait, and D = diag(v2). The time of a draw is cubic in the
number of markers.
"""

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from bayesalpha.kernels.jit import Floats


def draw_normal(C: Floats, r: Floats, z: Floats) -> Floats:
    """Draw from N(C^-1 r, C^-1)."""
    U = cholesky(C)  # U'U = C
    return cho_solve((U, False), r) + solve_triangular(U, z)


def draw_jointly(
    WW: Floats,
    WY: Floats,
    v2: Floats,
    Sigma_inv: Floats,
    R0_inv: Floats,
    mu_prior: tuple[Floats, Floats],
    z: Floats,
) -> Floats:
    """Draw mu and beta together (19, 20), given W'W and W'Y, where W = [1, X]. mu is the first row.

    `mu_prior` has the mean and the precision of each mu_t. The paper's flat prior has zeros. If mu
    is known, W is X alone.
    """
    mu_0, mu_precision = mu_prior
    is_mu = np.arange(len(WW)) < len(WW) - len(v2)
    D_inv = np.diag(np.append(np.zeros(is_mu.sum()), 1.0 / v2))
    C = np.kron(R0_inv, WW) + np.kron(Sigma_inv, D_inv)
    C += np.diag(np.kron(mu_precision, is_mu))
    r = (WY @ R0_inv + np.outer(is_mu, mu_precision * mu_0)).T.ravel()
    return draw_normal(C, r, z.T.ravel()).reshape(z.T.shape).T


def draw_by_trait(
    XX: Floats, XY: Floats, beta: Floats, v2: Floats, Sigma_inv: Floats, R0_inv: Floats, z: Floats
) -> None:
    """Draw each trait's effects given the others' (23, 24), from X'X and X'(Y - 1 mu')."""
    D_inv = np.diag(1.0 / v2)
    for t in range(len(R0_inv)):
        # The paper prints 1 / Sigma_tt, where the element of the inverse of Sigma belongs.
        C = R0_inv[t, t] * XX + Sigma_inv[t, t] * D_inv
        r = XY @ R0_inv[t]
        for s in range(len(R0_inv)):
            if s != t:
                r -= (R0_inv[t, s] * XX + Sigma_inv[t, s] * D_inv) @ beta[:, s]
        beta[:, t] = draw_normal(C, r, z[:, t])
