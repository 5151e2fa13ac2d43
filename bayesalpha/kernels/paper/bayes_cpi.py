"""BayesC and BayesCpi: "Multivariate-t mixture" in Fernando (2010).

The effect is delta_j alpha_j,    alpha_j ~ N(0, var_alpha),    Pr(delta_j = 0) = pi

After the sweep, `conjugate.draw_variance` draws var_alpha, and `conjugate.draw_probs` draws pi.
"""

from math import exp, log, sqrt

from bayesalpha.kernels.jit import Floats, Indicators, jit
from bayesalpha.kernels.paper.ridge import draw_effect


@jit
def log_f(r: float, xx: float, var_alpha: float, var_e: float) -> float:
    """Return log f(r_j), the "likelihood" of a variance. It is that of delta_j = 0 if that is 0."""
    v = xx**2 * var_alpha + xx * var_e
    return -0.5 * log(v) - r**2 / (2.0 * v) if xx else 0.0


@jit
def sweep(
    X: Floats,
    e: Floats,
    alpha: Floats,
    delta: Indicators,
    var_alpha: Floats,
    var_e: float,
    pi: float,
    z: Floats,
    u: Floats,
) -> Floats:
    """Draw each delta_j with its effect integrated out, and then the effect."""
    for j in range(len(X)):
        x = X[j]
        w = e + x * delta[j] * alpha[j]
        r = x @ w
        f0_over_f1 = exp(log_f(r, x @ x, 0.0, var_e) - log_f(r, x @ x, var_alpha[j], var_e))
        inclusion_probability = (1.0 - pi) / (f0_over_f1 * pi + (1.0 - pi))
        delta[j] = u[j] < inclusion_probability
        if delta[j]:
            alpha[j] = draw_effect(x, w, var_alpha[j], var_e, z[j])
        else:
            alpha[j] = sqrt(var_alpha[j]) * z[j]  # From its prior. The records do not see it.
        e = w - x * delta[j] * alpha[j]
    return e
