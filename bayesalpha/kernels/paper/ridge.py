"""Ridge regression: "Full conditionals for single-site Gibbs" in Fernando (2010).

y = 1 mu + sum_j x_j alpha_j + e,    alpha_j ~ N(0, var_alpha),    e ~ N(0, I var_e)

The course numbers no equations, so we name its slides. `conjugate` draws mu and the variances.
"""

from math import sqrt

from bayesalpha.kernels.jit import Floats, jit


@jit
def draw_effect(x: Floats, w: Floats, var_alpha: float, var_e: float, z: float) -> float:
    """Draw alpha_j from N(alpha_hat, var_e / c). w is y less mu and all the other markers."""
    c = x @ x + var_e / var_alpha
    alpha_hat = x @ w / c
    return float(alpha_hat + sqrt(var_e / c) * z)


@jit
def sweep(
    X: Floats, e: Floats, alpha: Floats, var_alpha: Floats, var_e: float, z: Floats
) -> Floats:
    """Draw each effect. Ridge gives all markers the same `var_alpha`, and the LASSO does not."""
    for j in range(len(X)):
        x = X[j]
        w = e + x * alpha[j]
        alpha[j] = draw_effect(x, w, var_alpha[j], var_e, z[j])
        e = w - x * alpha[j]
    return e
