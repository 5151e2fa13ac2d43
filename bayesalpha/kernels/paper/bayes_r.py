"""BayesR (Erbe et al. 2012; Moser et al. 2015).

The effect is sqrt(gamma_k) alpha_j in class k,    alpha_j ~ N(0, var_alpha),    Pr(k) = pi_jk

After the sweep, `conjugate.draw_variance` draws var_alpha, and `conjugate.draw_probs` draws pi.
"""

from math import inf, log, sqrt

from bayesalpha.kernels.jit import Floats, Indicators, jit
from bayesalpha.kernels.paper.bayes_cpi import log_f
from bayesalpha.kernels.paper.ridge import draw_effect


@jit
def sweep(
    X: Floats,
    e: Floats,
    alpha: Floats,
    classes: Indicators,
    var_alpha: Floats,
    var_e: float,
    gamma: Floats,
    pi: Floats,
    z: Floats,
    waits: Floats,
) -> Floats:
    """Draw each class with its effect integrated out, and then the effect.

    `waits` are independent exponentials. The class with the largest probability over its wait is
    a draw from those probabilities.
    """
    for j in range(len(X)):
        x = X[j]
        w = e + x * sqrt(gamma[classes[j]]) * alpha[j]
        r = x @ w
        best = -inf
        for k in range(len(gamma)):
            log_probability = log(pi[j, k]) + log_f(r, x @ x, gamma[k] * var_alpha[j], var_e)
            if log_probability - log(waits[j, k]) > best:
                best = log_probability - log(waits[j, k])
                classes[j] = k
        factor = gamma[classes[j]]
        if factor > 0.0:
            alpha[j] = draw_effect(x, w, factor * var_alpha[j], var_e, z[j]) / sqrt(factor)
        else:
            alpha[j] = sqrt(var_alpha[j]) * z[j]  # From its prior. The records do not see it.
        e = w - x * sqrt(factor) * alpha[j]
    return e
