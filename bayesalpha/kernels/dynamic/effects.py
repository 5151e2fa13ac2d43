"""The indicators and coefficients of main and epistatic QTL effects (Min et al. 2011).

Effect e has a covariate z_i: a contrast of one QTL's genotype, or the product of two. If included,
its coefficients are N(0, c (sum_i w_i P_i)^-1), where w_i stands for z_i^2 and c is the number of
individuals. The individuals' own curves are integrated out throughout: see `curves`.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesalpha.kernels.jit import Floats, Indicators, Indices, hot, jit
from bayesalpha.kernels.numerics.small_matrices import factorise, solve_lower


class Architecture(NamedTuple):
    """The state of the QTL. The sweeps change its arrays in place.

    `members` lists each effect's (slot, contrast, slot, contrast). A main effect's second slot is
    one past the last, where `covariates` and `weights` are ones, and the width is zero.
    """

    members: Indices
    included: Indicators
    slab: Floats
    covariates: Floats  # Slots by contrasts by individuals.
    weights: Floats
    widths: Indices  # How many contrasts each slot's locus has. The X can differ from the rest.
    log_odds: Floats  # The prior odds of an effect, by the widths of its two slots.


class CurveFit(NamedTuple):
    """The scores, with a row for each coefficient, and room for one effect's conditional."""

    groups: Indices
    precisions: Floats
    scores: Floats
    z: Floats
    totals: Floats
    prior: Floats
    lhs: Floats
    rhs: Floats


@jit
def start_fit(groups: Indices, precisions: Floats, scores: Floats) -> CurveFit:
    """Return a `CurveFit`, given the scores with a row for each individual."""
    size = scores.shape[1]
    by_coefficient = np.ascontiguousarray(scores.T)
    square = np.empty((2, size, size))
    totals = np.empty((2, len(precisions)))
    return CurveFit(
        groups,
        precisions,
        by_coefficient,
        np.empty(len(groups)),
        totals,
        square[0],
        square[1],
        np.empty(size),
    )


@hot
def prior_log_odds(qtl: Architecture, e: int) -> float:
    """Return the prior log odds of effect e, which is impossible if a locus lacks its contrast."""
    first = qtl.widths[qtl.members[e, 0]]
    second = qtl.widths[qtl.members[e, 2]]
    if qtl.members[e, 1] >= first or qtl.members[e, 3] >= max(second, 1):
        return -np.inf
    return qtl.log_odds[first, second]


@hot
def load_effect(qtl: Architecture, fit: CurveFit, e: int) -> None:
    """Set z, the factor of the prior precision, and the posterior precision of effect e."""
    s = qtl.members[e, 0]
    a = qtl.members[e, 1]
    t = qtl.members[e, 2]
    b = qtl.members[e, 3]
    x1 = qtl.covariates[s, a]
    x2 = qtl.covariates[t, b]
    w1 = qtl.weights[s, a]
    w2 = qtl.weights[t, b]
    z = fit.z
    totals = fit.totals
    size = len(fit.rhs)
    squares = 0.0
    weight = 0.0
    for i in range(len(z)):
        z[i] = x1[i] * x2[i]
        squares += z[i] * z[i]
        weight += w1[i] * w2[i]
    totals[0, 0] = squares
    totals[1, 0] = weight
    if len(fit.precisions) > 1:
        for g in range(len(fit.precisions)):
            totals[0, g] = 0.0
            totals[1, g] = 0.0
        for i in range(len(z)):
            totals[0, fit.groups[i]] += z[i] * z[i]
            totals[1, fit.groups[i]] += w1[i] * w2[i]
    for row in range(size):
        for column in range(row + 1):
            squares = 0.0
            weight = 0.0
            for g in range(len(fit.precisions)):
                squares += totals[0, g] * fit.precisions[g, row, column]
                weight += totals[1, g] * fit.precisions[g, row, column]
            fit.prior[row, column] = weight / len(z)
            fit.lhs[row, column] = squares + weight / len(z)
    factorise(fit.prior, size)


@hot
def log_bayes_factor(qtl: Architecture, fit: CurveFit, e: int) -> float:
    """Return the evidence for adding effect e, which must not be in the scores.

    With w = z^2 it is (1 + c)^(-k / 2) exp(b'S^-1 b / 2), for the conditional mean b and
    covariance S. The paper prints the wrong factor and sign.
    """
    load_effect(qtl, fit, e)
    size = len(fit.rhs)
    z = fit.z
    for k in range(size):
        total = 0.0
        scores = fit.scores[k]
        for i in range(len(z)):
            total += z[i] * scores[i]
        fit.rhs[k] = total
    factorise(fit.lhs, size)
    solve_lower(fit.lhs, fit.rhs, size)
    volume = 1.0
    exponent = 0.0
    for k in range(size):
        volume *= fit.prior[k, k] / fit.lhs[k, k]
        exponent += 0.5 * fit.rhs[k] ** 2
    return math.log(volume) + exponent


@hot
def log_prior(qtl: Architecture, fit: CurveFit, e: int) -> float:
    """Return the log prior density of the coefficients of effect e, if it is included."""
    load_effect(qtl, fit, e)
    total = 0.0
    for k in range(len(fit.rhs)):
        standard = 0.0
        for row in range(k, len(fit.rhs)):
            standard += fit.prior[row, k] * qtl.slab[e, row]
        total += math.log(fit.prior[k, k]) - 0.5 * standard**2
    return total


@hot
def log_priors(qtl: Architecture, fit: CurveFit) -> float:
    """Return the sum of `log_prior` over the included effects."""
    total = 0.0
    for e in range(len(qtl.included)):
        if qtl.included[e]:
            total += log_prior(qtl, fit, e)
    return total


@hot
def shift(qtl: Architecture, fit: CurveFit, e: int, sign: float) -> None:
    """Put effect e into the fit (sign 1), or take it out (sign -1)."""
    x1 = qtl.covariates[qtl.members[e, 0], qtl.members[e, 1]]
    x2 = qtl.covariates[qtl.members[e, 2], qtl.members[e, 3]]
    for k in range(len(fit.rhs)):
        scores = fit.scores[k]
        pulls = fit.totals[0]
        for g in range(len(pulls)):
            pulls[g] = 0.0
            for other in range(len(fit.rhs)):
                pulls[g] += sign * fit.precisions[g, k, other] * qtl.slab[e, other]
        if len(pulls) == 1:
            pull = pulls[0]
            for i in range(len(scores)):
                scores[i] -= x1[i] * x2[i] * pull
        else:
            for i in range(len(scores)):
                scores[i] -= x1[i] * x2[i] * pulls[fit.groups[i]]


@hot
def draw_and_add(qtl: Architecture, fit: CurveFit, e: int, rng: np.random.Generator) -> None:
    """Include effect e, with a draw from the conditional that `log_bayes_factor` just set up."""
    for k in range(len(fit.rhs) - 1, -1, -1):
        value = fit.rhs[k] + rng.standard_normal()
        for row in range(k + 1, len(fit.rhs)):
            value -= fit.lhs[row, k] * qtl.slab[e, row]
        qtl.slab[e, k] = value / fit.lhs[k, k]
    qtl.included[e] = 1
    shift(qtl, fit, e, 1.0)


@hot
def sweep_effects(qtl: Architecture, fit: CurveFit, rng: np.random.Generator) -> None:
    """Draw each indicator with its coefficients integrated out, and then those."""
    for e in range(len(qtl.included)):
        if qtl.included[e]:
            shift(qtl, fit, e, -1.0)
            qtl.included[e] = 0
        log_odds = prior_log_odds(qtl, e)
        if log_odds > -np.inf and rng.logistic() < log_odds + log_bayes_factor(qtl, fit, e):
            draw_and_add(qtl, fit, e, rng)


@hot
def propose_effects(qtl: Architecture, fit: CurveFit, rng: np.random.Generator) -> None:
    """Update each indicator by the paper's Metropolis-Hastings step, and draw the coefficients.

    It proposes gamma from its prior. A change is accepted with probability R^(1 - 2 gamma), where
    R is the Bayes factor. The paper prints a ratio that is right only for gamma = 0.
    """
    for e in range(len(qtl.included)):
        gamma = qtl.included[e]
        proposed = rng.logistic() < prior_log_odds(qtl, e)
        if not (gamma or proposed):
            continue  # Most effects stay out, and then nothing has to be computed.
        if gamma:
            shift(qtl, fit, e, -1.0)
            qtl.included[e] = 0
        log_R = log_bayes_factor(qtl, fit, e)
        if proposed != gamma and -rng.standard_exponential() < (1 - 2 * gamma) * log_R:
            gamma = 1 - gamma
        if gamma:
            draw_and_add(qtl, fit, e, rng)


@jit
def swap_effect(qtl: Architecture, fit: CurveFit, rng: np.random.Generator) -> None:
    """Replace a random included effect by any that is not, or by itself, in one Gibbs draw.

    Without this, a chain that gives one QTL's effects to two neighbouring slots stays that way.
    """
    active = np.flatnonzero(qtl.included)
    if len(active) == 0:
        return
    chosen = active[int(rng.random() * len(active))]
    best = -np.inf
    shift(qtl, fit, chosen, -1.0)
    qtl.included[chosen] = 0
    for e in range(len(qtl.included)):
        log_odds = prior_log_odds(qtl, e)
        if qtl.included[e] or log_odds == -np.inf:
            continue
        score = log_odds + log_bayes_factor(qtl, fit, e) - math.log(rng.standard_exponential())
        if score > best:
            chosen = e
            best = score
    log_bayes_factor(qtl, fit, chosen)
    draw_and_add(qtl, fit, chosen, rng)


@jit
def genetic_coefficients(qtl: Architecture) -> Floats:
    """Return the sum of each individual's effects."""
    result = np.zeros((qtl.slab.shape[1], qtl.covariates.shape[2]))
    for e in np.flatnonzero(qtl.included):
        s, a, t, b = qtl.members[e]
        x1 = qtl.covariates[s, a]
        x2 = qtl.covariates[t, b]
        for k, coefficient in enumerate(qtl.slab[e]):
            for i in range(len(x1)):
                result[k, i] += x1[i] * x2[i] * coefficient
    return np.ascontiguousarray(result.T)
