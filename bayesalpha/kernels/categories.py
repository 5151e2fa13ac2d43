"""The Gibbs samplers of the multi-trait mixtures (Cheng et al. 2017).

Marker j has effects D_j slab_j, where slab_j ~ N(0, G_j) and the diagonal of D_j is the pattern of
its category. With s = x_j' W x_j and r = R^-1 (E' W x_j + s D_j slab_j), the slab given a pattern
D is N(C^-1 D r, C^-1), where C = s D R^-1 D + G_j^-1.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesalpha.kernels._jit import Floats, Indices, Singles, inline, jit
from bayesalpha.kernels.design import Design, Moments, padded_width
from bayesalpha.kernels.matrices import draw_from_precision
from bayesalpha.kernels.residuals import Residuals, add, cross_product, explained, load
from bayesalpha.kernels.sweep import Effects

BY_TRAIT, JOINTLY, SLAB_ONLY, CATEGORY_ONLY = range(4)


class Categories(NamedTuple):
    """The prior of the effects. `precisions` holds G^-1 once for all markers, or once for each."""

    patterns: Floats  # Categories by traits, in zeros and ones.
    neighbours: Indices  # The category that differs in just that trait, or -1.
    probs: Floats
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
def _by_trait(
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
        rhs_out, rhs_in = 0.0, r[k]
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
def _fill_system(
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
def _category_weights(
    prior: Categories,
    noise_precision: Floats,
    s: float,
    r: Floats,
    j: int,
    lhs: Floats,
    rhs: Floats,
    weights: Floats,
    size: int,
) -> tuple[float, float]:
    """Sampler II: set weights[0] in proportion to Pi |C|^(-1/2) exp(r'D C^-1 D r / 2).

    Returns their sum, and the logarithm of the factor that was taken out.
    """
    top = 0.0
    for category in range(len(prior.probs)):
        _fill_system(prior, noise_precision, s, r, j, category, lhs, rhs, size)
        exponent, inverse_determinant = 0.0, 1.0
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
        weights[0, category] *= math.exp(weights[1, category] - top)
        total += weights[0, category]
    return total, top


@inline
def _weights_given_slab(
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
    for category in range(len(log_probs)):
        weights[0, category] = log_probs[category]
        for a in range(size):
            pull = r[a]
            for b in range(size):
                pull -= 0.5 * s * noise_precision[a, b] * prior.patterns[category, b] * slab[j, b]
            weights[0, category] += prior.patterns[category, a] * slab[j, a] * pull
    weights[0] = np.exp(weights[0] - weights[0].max())
    return weights[0].sum()


@inline
def _choose(weights: Floats, target: float) -> int:
    chosen = 0
    for category in range(weights.shape[1]):
        if weights[0, category] > 0.0 and target >= 0.0:
            chosen = category
        target -= weights[0, category]
    return chosen


@jit
def category_sweep(
    design: Design,
    moments: Moments,
    weights: Singles | None,
    residuals: Floats,
    sds: tuple[float, ...],
    noise_precision: Floats,
    old: Effects,
    prior: Categories,
    normals: Floats,
    uniforms: Floats,
    method: int,
    direction: int,
) -> tuple[Effects, Floats, Floats, float]:
    """Update every marker by one of the four methods. `old.included` holds the categories.

    `residuals` is W E, with a row for each trait, and `sds` are the residual sds: as a tuple they
    make the number of traits a constant of the compiled code. Slabs and precisions are in units
    of those sds.

    Returns the new effects, the change in each trait's genetic values, each marker's r, and, for
    sampler II, the `log_normaliser` of this sweep.
    """
    size, n_markers, log_probs = len(sds), len(old.slab), np.log(prior.probs)
    stored = np.empty((size, padded_width(design.n_individuals)), np.float32)
    totals, offsets = np.empty(size), np.zeros(size)
    for k in range(size):
        stored[k], totals[k], _ = load(residuals[k], sds[k])
    slab, categories, right_sides = (
        old.slab.copy(),
        old.included.copy(),
        np.empty((n_markers, size)),
    )
    before, r, rhs, lhs = np.empty(size), np.empty(size), np.empty(size), np.empty((size, size))
    chances, log_total = np.empty((2, len(log_probs))), 0.0
    for position in range(n_markers):
        j = position if direction > 0 else n_markers - 1 - position
        s, category = moments.squares[j], categories[j]
        for k in range(size):
            working = Residuals(stored[k], totals[k], offsets[k])
            before[k] = prior.patterns[category, k] * slab[j, k]
            rhs[k] = cross_product(design, moments, working, j, direction) + s * before[k]
        for a in range(size):
            r[a] = 0.0
            for b in range(size):
                r[a] += noise_precision[a, b] * rhs[b]
            right_sides[j, a] = r[a]

        if method == BY_TRAIT:
            category = _by_trait(
                prior, log_probs, noise_precision, s, r, j, slab, category, normals, uniforms, size
            )
        elif method == CATEGORY_ONLY:
            total = _weights_given_slab(
                prior, log_probs, noise_precision, s, r, j, slab, chances, size
            )
            category = _choose(chances, total * uniforms[j, 0])
        else:
            if method == JOINTLY:
                total, top = _category_weights(
                    prior, noise_precision, s, r, j, lhs, rhs, chances, size
                )
                log_total += top + math.log(total)
                category = _choose(chances, total * uniforms[j, 0])
            _fill_system(prior, noise_precision, s, r, j, category, lhs, rhs, size)
            draw_from_precision(lhs, rhs, normals[j], size)
            for k in range(size):
                slab[j, k] = rhs[k]

        categories[j] = category
        for k in range(size):
            amount = before[k] - prior.patterns[category, k] * slab[j, k]
            if amount != 0.0:
                working = Residuals(stored[k], totals[k], offsets[k])
                _, totals[k], offsets[k] = add(design, moments, weights, working, j, amount)
    change = np.empty((design.n_individuals, size))
    for k in range(size):
        working = Residuals(stored[k], totals[k], offsets[k])
        change[:, k] = explained(residuals[k], sds[k], weights, working)
    return Effects(slab, categories), change, right_sides, log_total


@jit
def log_normaliser(
    right_sides: Floats,
    squares: Floats,
    sds: tuple[float, ...],
    noise_precision: Floats,
    prior: Categories,
) -> float:
    """Return the sum over markers of the log normalising constant of sampler II's conditional.

    It leaves out the factor |G_j|^(-1/2) that all categories share. See `log_evidence_ratio` for
    how a joint move uses it.
    """
    size, log_total = len(sds), 0.0
    rhs, lhs, chances = np.empty(size), np.empty((size, size)), np.empty((2, len(prior.probs)))
    for j in range(len(squares)):
        s, r = squares[j], right_sides[j]
        total, top = _category_weights(prior, noise_precision, s, r, j, lhs, rhs, chances, size)
        log_total += top + math.log(total)
    return log_total
