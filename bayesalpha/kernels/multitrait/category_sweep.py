"""The sweep over markers of a multi-trait mixture. `categories` has the conditionals."""

from typing import NamedTuple

import numpy as np

from bayesalpha.kernels.alphabet.gibbs_sweep import Effects
from bayesalpha.kernels.genotypes.residual_buffer import (
    Residuals,
    add,
    cross_product,
    explained,
    load,
    visit,
)
from bayesalpha.kernels.jit import Floats, internal, jit
from bayesalpha.kernels.multitrait.categories import (
    Categories,
    category_weights,
    choose,
    fill_system,
    surely_null,
    update_by_trait,
    weights_given_slab,
)
from bayesalpha.kernels.numerics.small_matrices import draw_from_precision

BY_TRAIT, JOINTLY, SLAB_ONLY, CATEGORY_ONLY = range(4)


class _Scratch(NamedTuple):
    right_sides: Floats
    before: Floats
    rhs: Floats
    lhs: Floats
    chances: Floats


@internal
def _visit_markers(
    working: Residuals,
    scratch: _Scratch,
    sds: tuple[float, ...],
    noise_precision: Floats,
    effects: Effects,
    prior: Categories,
    log_probs: Floats,
    normals: Floats,
    uniforms: Floats,
    method: int,
    direction: int,
    least_precision: float,
) -> None:
    size = len(sds)
    slab, categories = effects
    right_sides, before, rhs, lhs, chances = scratch
    for position in range(len(slab)):
        j = visit(working, position, direction)
        s = working.squares[j]
        r = right_sides[j]
        category = categories[j]
        for k in range(size):
            before[k] = prior.patterns[category, k] * slab[j, k]
            rhs[k] = cross_product(working, k, j) + s * before[k]
        for a in range(size):
            r[a] = 0.0
            for b in range(size):
                r[a] += noise_precision[a, b] * rhs[b]

        if method == BY_TRAIT:
            category = update_by_trait(
                prior, log_probs, noise_precision, s, r, j, slab, category, normals, uniforms, size
            )
        elif method == CATEGORY_ONLY:
            total = weights_given_slab(
                prior, log_probs, noise_precision, s, r, j, slab, chances, size
            )
            category = choose(chances, total * uniforms[j, 0], 0)
        else:
            if method == JOINTLY:
                category = prior.null
                u = uniforms[j, 0]
                if category < 0 or not surely_null(prior, least_precision, s, r, j, u, size):
                    total = category_weights(
                        prior, noise_precision, s, r, j, lhs, rhs, chances, size
                    )
                    category = choose(chances, total * u, prior.null)
            if category == prior.null:
                for a in range(size):
                    slab[j, a] = 0.0
                    for b in range(a + 1):
                        slab[j, a] += (
                            prior.factors[min(j, len(prior.factors) - 1), a, b] * normals[j, b]
                        )
            else:
                fill_system(prior, noise_precision, s, r, j, category, lhs, rhs, size)
                draw_from_precision(lhs, rhs, normals[j], size)
                for k in range(size):
                    slab[j, k] = rhs[k]

        categories[j] = category
        for k in range(size):
            amount = before[k] - prior.patterns[category, k] * slab[j, k]
            if amount != 0.0:
                add(working, k, j, amount)


@internal
def _multiply_column(table: Floats, column: int, factor: float) -> None:
    for j in range(len(table)):
        table[j, column] *= factor


@jit
def category_sweep(
    working: Residuals,
    residuals: Floats,
    sds: tuple[float, ...],
    noise_precision: Floats,
    old: Effects,
    prior: Categories,
    normals: Floats,
    uniforms: Floats,
    method: int,
    direction: int,
) -> tuple[Effects, Floats, Floats]:
    """Update every marker by one of the four methods. `old.included` holds the categories.

    `residuals` is W E, with a row for each trait, and `sds` are the residual sds: as a tuple they
    make the number of traits a constant of the compiled code. The prior and the precision
    of the residuals are in units of those sds.

    Returns the new effects, the change in each trait's genetic values, and each marker's r.
    """
    size = len(sds)
    new = Effects(old.slab.copy(), old.included.copy())
    vectors = np.empty((2, size))
    load(working, residuals, sds)
    scratch = _Scratch(
        np.empty(new.slab.shape),
        vectors[0],
        vectors[1],
        np.empty((size, size)),
        np.empty((2, len(prior.probs))),
    )
    for k in range(size):
        _multiply_column(new.slab, k, 1.0 / sds[k])
    _visit_markers(
        working,
        scratch,
        sds,
        noise_precision,
        new,
        prior,
        np.log(prior.probs),
        normals,
        uniforms,
        method,
        direction,
        np.linalg.eigvalsh(noise_precision)[0],
    )
    for k in range(size):
        _multiply_column(new.slab, k, sds[k])
    return new, explained(working, residuals, sds), scratch.right_sides
