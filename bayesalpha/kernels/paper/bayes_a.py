"""BayesA: "Univariate-t" and "Full conditional for sigma_j^2" in Fernando (2010).

alpha_j ~ N(0, var_j),    var_j ~ nu S2 / chi-squared(nu)
"""

from bayesalpha.kernels.jit import Floats, jit
from bayesalpha.kernels.paper.ridge import draw_effect


@jit
def sweep(
    X: Floats,
    e: Floats,
    alpha: Floats,
    var: Floats,
    var_e: float,
    nu: float,
    S2: float,
    z: Floats,
    chi2: Floats,
) -> Floats:
    """Draw each effect as in ridge, and then its variance. `chi2` are chi-squared(nu + 1)."""
    for j in range(len(X)):
        x = X[j]
        w = e + x * alpha[j]
        alpha[j] = draw_effect(x, w, var[j], var_e, z[j])
        e = w - x * alpha[j]
        var[j] = (alpha[j] ** 2 + nu * S2) / chi2[j]
    return e
