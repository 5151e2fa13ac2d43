"""The tuned form of `paper.bayes_b`: the two Metropolis-Hastings samplers of BayesB.

Each updates a locus's indicator and variance with its effect integrated out, and then draws the
effect. As in `gibbs_sweep`, variances are in units of the residual variance.
"""

import math

import numpy as np

from bayesalpha.kernels.alphabet.gibbs_sweep import Effects
from bayesalpha.kernels.alphabet.mixture import Mixture
from bayesalpha.kernels.genotypes.residual_buffer import (
    Residuals,
    add,
    cross_product,
    explained,
    load,
    visit,
)
from bayesalpha.kernels.jit import Floats, jit
from bayesalpha.kernels.paper.bayes_b_proposals import CYCLES, propose


@jit
def log_bayes_factor(rhs: float, squares: float, ratio: float) -> float:
    """Return log N(rhs; 0, (x'x)^2 ratio + x'x) - log N(rhs; 0, x'x). Zero ratio is exclusion."""
    return 0.5 * (rhs * rhs * ratio / (1.0 + squares * ratio) - math.log1p(squares * ratio))


@jit
def metropolis_sweep(
    working: Residuals,
    residuals: Floats,
    noise: float,
    old: Effects,
    mixture: Mixture,
    df: float,
    scale: float,
    local: bool,
    rng: np.random.Generator,
) -> tuple[Effects, Floats, Floats]:
    """Update every locus, whose variance has a scaled inverse chi-squared prior.

    Returns the new effects, the change in the genetic values, and the locus variances. An
    excluded locus takes its variance and its slab from their priors.
    """
    n_markers = len(old.slab)
    pi = mixture.probs[0, 0]
    sd = math.sqrt(noise)
    scale = scale / noise
    table = residuals.reshape(1, -1)
    load(working, table, (sd,))
    slab = np.empty(n_markers)
    included = np.empty(n_markers, np.int8)
    variances = np.empty(n_markers)
    for position in range(n_markers):
        j = visit(working, position, 1)
        squares = working.squares[j]
        before = old.slab[j] / sd * old.included[j]
        ratio = mixture.variances[j] / noise * old.included[j]
        rhs = cross_product(working, 0, j) + squares * before
        for _ in range(CYCLES):
            proposed, log_odds = propose(ratio, pi, df, scale, local, rng)
            log_odds += log_bayes_factor(rhs, squares, proposed)
            if -rng.standard_exponential() < log_odds - log_bayes_factor(rhs, squares, ratio):
                ratio = proposed
        included[j] = ratio > 0.0
        if included[j]:
            spread = math.sqrt(ratio / (1.0 + squares * ratio))
            after = spread * (spread * rhs + rng.standard_normal())
            slab[j] = after * sd
        else:
            after = 0.0
            ratio = df * scale / rng.chisquare(df)
            slab[j] = math.sqrt(ratio) * sd * rng.standard_normal()
        variances[j] = ratio * noise
        if after != before:
            add(working, 0, j, before - after)
    return (
        Effects(slab, included),
        explained(working, table, (sd,)).ravel(),
        variances,
    )
