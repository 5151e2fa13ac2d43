"""The tuned forms of `paper.sampler_one` and `paper.sampler_two` (Cheng et al. 2017).

Marker j has effects D_j slab_j, where slab_j ~ N(0, G_j) and the diagonal of D_j is the pattern of
its category. With s = x_j' W x_j and r = R^-1 (E' W x_j + s D_j slab_j), the slab given a pattern
D is N(C^-1 D r, C^-1), where C = s D R^-1 D + G_j^-1.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesalpha.kernels.jit import Floats, Indices, inline, jit
from bayesalpha.kernels.numerics.fast_exp_log import exp_negative, log_product
from bayesalpha.kernels.numerics.small_matrices import cholesky


class Categories(NamedTuple):
    """The prior of the effects. G is held once for all markers, or once for each."""

    patterns: Floats  # Categories by traits, in zeros and ones.
    neighbours: Indices  # The category that differs in just that trait, or -1.
    null: int  # The category without effects, or -1.
    probs: Floats
    factors: Floats
    precisions: Floats


def find_neighbours(patterns: Floats) -> Indices:
    """Return, for each category and trait, the category with that trait switched, or -1."""
    whole = patterns.astype(bool)
    places = {pattern.tobytes(): place for place, pattern in enumerate(whole)}
    switches = np.eye(whole.shape[1], dtype=bool)
    return np.array([[places.get((p ^ s).tobytes(), -1) for s in switches] for p in whole])


def is_connected(neighbours: Indices, probs: Floats) -> bool:
    """Say whether switching one trait at a time can reach every category that is possible."""
    reached = frontier = {int(probs.argmax())}
    while frontier:
        steps = neighbours[list(frontier)].ravel()
        frontier = {int(c) for c in steps if c >= 0 and probs[c] > 0.0} - reached
        reached = reached | frontier
    return len(reached) == np.count_nonzero(probs)


@inline
def update_by_trait(
    prior: Categories,
    log_probs: Floats,
    noise_precision: Floats,
    s: float,
    r: Floats,
    j: int,
    slab: Floats,
    category: int,
    normals: Floats,
    uniforms: Floats,
    size: int,
) -> int:
    """Sampler I: draw each trait's indicator and slab, given those of the other traits.

    The odds of inclusion are H Pi_1 / Pi_0, where H is the ratio of the two evidences. The paper
    prints the prior odds upside down.
    """
    m = min(j, len(prior.precisions) - 1)
    for k in range(size):
        rhs_out = 0.0
        rhs_in = r[k]
        for other in range(size):
            if other != k:
                rhs_out -= prior.precisions[m, k, other] * slab[j, other]
                effect = prior.patterns[category, other] * slab[j, other]
                rhs_in -= s * noise_precision[k, other] * effect
        rhs_in += rhs_out
        out = 1.0 / prior.precisions[m, k, k]
        within = 1.0 / (prior.precisions[m, k, k] + s * noise_precision[k, k])
        switched = prior.neighbours[category, k]
        if switched >= 0:
            one, zero = (
                (category, switched) if prior.patterns[category, k] else (switched, category)
            )
            log_odds = (
                0.5 * (rhs_in**2 * within - rhs_out**2 * out) + log_probs[one] - log_probs[zero]
            )
            chance = math.sqrt(out / within) * uniforms[j, k] / (1.0 - uniforms[j, k])
            category = one if math.log(chance) < log_odds else zero
        rhs, variance = (rhs_in, within) if prior.patterns[category, k] else (rhs_out, out)
        slab[j, k] = rhs * variance + math.sqrt(variance) * normals[j, k]
    return category


@inline
def fill_system(
    prior: Categories,
    noise_precision: Floats,
    s: float,
    r: Floats,
    j: int,
    category: int,
    lhs: Floats,
    rhs: Floats,
    size: int,
) -> None:
    """Put the lower triangle of C in `lhs`, and D r in `rhs`."""
    m = min(j, len(prior.precisions) - 1)
    for a in range(size):
        rhs[a] = prior.patterns[category, a] * r[a]
        for b in range(a + 1):
            both = prior.patterns[category, a] * prior.patterns[category, b]
            lhs[a, b] = prior.precisions[m, a, b] + both * s * noise_precision[a, b]


@inline
def category_weights(
    prior: Categories,
    noise_precision: Floats,
    s: float,
    r: Floats,
    j: int,
    lhs: Floats,
    rhs: Floats,
    weights: Floats,
    size: int,
) -> float:
    """Sampler II: set weights[0] in proportion to Pi |C|^(-1/2) exp(r'D C^-1 D r / 2)."""
    top = -np.inf
    for category in range(len(prior.probs)):
        fill_system(prior, noise_precision, s, r, j, category, lhs, rhs, size)
        exponent = 0.0
        inverse_determinant = 1.0
        for a in range(size):  # Gaussian elimination, which needs no square roots.
            pivot = 1.0 / lhs[a, a]
            exponent += 0.5 * rhs[a] ** 2 * pivot
            inverse_determinant *= pivot
            for b in range(a + 1, size):
                rhs[b] -= lhs[b, a] * pivot * rhs[a]
                for c in range(a + 1, b + 1):
                    lhs[b, c] -= lhs[b, a] * pivot * lhs[c, a]
        weights[0, category] = prior.probs[category] * math.sqrt(inverse_determinant)
        weights[1, category] = exponent if prior.probs[category] > 0.0 else -np.inf
        top = max(top, weights[1, category])
    total = 0.0
    for category in range(len(prior.probs)):
        weights[0, category] *= exp_negative(top - weights[1, category])
        total += weights[0, category]
    return total


@inline
def weights_given_slab(
    prior: Categories,
    log_probs: Floats,
    noise_precision: Floats,
    s: float,
    r: Floats,
    j: int,
    slab: Floats,
    weights: Floats,
    size: int,
) -> float:
    """Set weights[0] in proportion to Pi exp(b'r - s b'R^-1 b / 2), with b = D slab."""
    top = -np.inf
    total = 0.0
    for category in range(len(log_probs)):
        weights[0, category] = log_probs[category]
        for a in range(size):
            pull = r[a]
            for b in range(size):
                pull -= 0.5 * s * noise_precision[a, b] * prior.patterns[category, b] * slab[j, b]
            weights[0, category] += prior.patterns[category, a] * slab[j, a] * pull
        top = max(top, weights[0, category])
    for category in range(len(log_probs)):
        weights[0, category] = math.exp(weights[0, category] - top)
        total += weights[0, category]
    return total


@inline
def choose(weights: Floats, target: float, first: int) -> int:
    """Return the category in which `target` falls, counting from `first`."""
    chosen = category = max(first, 0)
    for _ in range(weights.shape[1]):
        if weights[0, category] > 0.0 and target >= 0.0:
            chosen = category
        target -= weights[0, category]
        category = category + 1 if category + 1 < weights.shape[1] else 0
    return chosen


@inline
def surely_null(
    prior: Categories,
    least_precision: float,
    s: float,
    r: Floats,
    j: int,
    uniform: float,
    size: int,
) -> bool:
    """Say, without weighing the categories, whether sampler II must choose that of no effects.

    No Bayes factor exceeds exp(r'r / 2c), where c is at most the least eigenvalue of
    s R^-1 + G^-1. The bound settles most markers of a sparse model, and never changes a draw.
    """
    m = min(j, len(prior.factors) - 1)
    squares = 0.0
    trace = 0.0
    for a in range(size):
        squares += r[a] ** 2
        for b in range(a + 1):
            trace += prior.factors[m, a, b] ** 2
    exponent = 0.5 * squares * trace / (1.0 + s * least_precision * trace)
    null = prior.probs[prior.null]
    return uniform * (1.0 - null) < (1.0 - uniform) * null * exp_negative(exponent)


@jit
def log_evidence(
    right_sides: Floats, squares: Floats, noise_precision: Floats, prior: Categories
) -> float:
    """Return the sum over markers of the log normalising constant of sampler II's conditional.

    The markers must share one G. Then a category's traits rotate to independent combinations, and
    its Bayes factor is a product of single-trait ones. See `log_evidence_ratio` for how a joint
    move uses this.
    """
    n_markers = len(squares)
    r = np.ascontiguousarray(right_sides.T)
    covariance = prior.factors[0] @ prior.factors[0].T
    top = np.zeros(n_markers)
    total = np.zeros(n_markers)
    scores = np.empty(n_markers)
    exponents = np.empty(n_markers)
    volumes = np.empty(n_markers)
    if prior.null >= 0:
        total += prior.probs[prior.null]
    for category in np.flatnonzero(prior.probs):
        traits = np.flatnonzero(prior.patterns[category])
        probability = prior.probs[category]
        if len(traits) == 0:
            continue
        root = cholesky(covariance[traits][:, traits])
        values, vectors = np.linalg.eigh(root.T @ (noise_precision[traits][:, traits] @ root))
        exponents[:] = 0.0
        volumes[:] = 1.0
        loadings = root @ vectors
        for k, value in enumerate(values):
            scores[:] = 0.0
            for a, trait in enumerate(traits):
                loading = loadings[a, k]
                trait_sides = r[trait]
                for j in range(n_markers):
                    scores[j] += loading * trait_sides[j]
            for j in range(n_markers):
                shrink = 1.0 / (1.0 + squares[j] * value)
                exponents[j] += 0.5 * scores[j] ** 2 * shrink
                volumes[j] *= shrink
        for j in range(n_markers):  # total * exp(top) is the sum so far.
            gap = exponents[j] - top[j]
            weight = probability * math.sqrt(volumes[j])
            ratio = exp_negative(abs(gap))
            total[j] = total[j] * ratio + weight if gap > 0.0 else total[j] + weight * ratio
            top[j] += max(gap, 0.0)
    return top.sum() + log_product(total)
