"""The two Metropolis-Hastings samplers of BayesB (Fernando 2010).

Each updates a locus's indicator and variance with its effect integrated out, and then draws the
effect. As in `gibbs_sweep`, variances are in units of the residual variance.
"""

import math

import numpy as np

from bayesalpha.kernels.alphabet.gibbs_sweep import Effects, Mixture
from bayesalpha.kernels.genotypes.matrix import Design, Moments
from bayesalpha.kernels.genotypes.residual_buffer import add, cross_product, explained, load, visit
from bayesalpha.kernels.jit import Floats, Singles, jit

CYCLES = 10  # Proposals at each visit to a locus.
PROPOSAL_DF = 4.0


@jit
def log_scaled_inv_chi_squared(x: float, df: float, scale: float) -> float:
    """Return the log density at x of df * scale / chi-squared(df)."""
    shape = 0.5 * df
    rate = 0.5 * df * scale
    return shape * math.log(rate) - math.lgamma(shape) - (shape + 1.0) * math.log(x) - rate / x


@jit
def log_bayes_factor(rhs: float, squares: float, ratio: float) -> float:
    """Return log N(rhs; 0, (x'x)^2 ratio + x'x) - log N(rhs; 0, x'x). Zero ratio is exclusion."""
    return 0.5 * (rhs * rhs * ratio / (1.0 + squares * ratio) - math.log1p(squares * ratio))


@jit
def propose_from_prior(
    pi: float, df: float, scale: float, rng: np.random.Generator
) -> tuple[float, float]:
    """Return a draw from the prior, and zero: the prior cancels against the proposal."""
    return (0.0 if rng.random() < pi else df * scale / rng.chisquare(df)), 0.0


@jit
def local_centre(ratio: float, scale: float) -> float:
    """Return the scale of the local proposal, whose mean is the current variance if included."""
    return 0.5 * ratio if ratio > 0.0 else scale


@jit
def log_prior_over_proposal(to: float, start: float, pi: float, df: float, scale: float) -> float:
    """Return log p(to) - log q(to | start) for the local proposal, up to a constant."""
    if to == 0.0:
        return np.log(pi)
    proposal = log_scaled_inv_chi_squared(to, PROPOSAL_DF, local_centre(start, scale))
    return math.log1p(-pi) + log_scaled_inv_chi_squared(to, df, scale) - proposal


@jit
def propose_locally(
    ratio: float, pi: float, df: float, scale: float, rng: np.random.Generator
) -> tuple[float, float]:
    """Toss a coin for inclusion and propose a variance near the current one.

    Also returns the log of the prior ratio times the Hastings ratio. The course omits the
    latter, but this proposal is not symmetric.
    """
    proposed = 0.0
    if rng.random() < 0.5:
        proposed = PROPOSAL_DF * local_centre(ratio, scale) / rng.chisquare(PROPOSAL_DF)
    forward = log_prior_over_proposal(proposed, ratio, pi, df, scale)
    return proposed, forward - log_prior_over_proposal(ratio, proposed, pi, df, scale)


@jit
def metropolis_sweep(
    design: Design,
    moments: Moments,
    weights: Singles | None,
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
    sd = math.sqrt(noise)
    scale = scale / noise
    table = residuals.reshape(1, -1)
    working = load(design, weights, table, (sd,))
    slab = np.empty(n_markers)
    included = np.empty(n_markers, np.int8)
    variances = np.empty(n_markers)
    for position in range(n_markers):
        j = visit(design, weights, working, position, 1)
        squares = moments.squares[j]
        before = old.slab[j] / sd * old.included[j]
        ratio = mixture.variances[j] / noise * old.included[j]
        rhs = cross_product(working, 0, j) + squares * before
        for _ in range(CYCLES):
            if local:
                proposed, log_odds = propose_locally(ratio, mixture.pi, df, scale, rng)
            else:
                proposed, log_odds = propose_from_prior(mixture.pi, df, scale, rng)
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
            add(moments, working, 0, j, before - after)
    return (
        Effects(slab, included),
        explained(design, weights, working, table, (sd,)).ravel(),
        variances,
    )
