"""Ridge regression in the basis that makes the records independent.

Write W^(1/2) X = U diag(sqrt(values)) V'. The rotated records a = U' W^(1/2) r are independent,
with variances values * marker variance + residual variance, once the effects are integrated out.
Only the smaller of U and V is stored.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesalpha.kernels.genotypes.matrix import (
    add_columns,
    add_products,
    aligned_zeros,
    columns,
    product,
    transposed_product,
)
from bayesalpha.kernels.genotypes.simd_loops import CHUNK, SINGLES, row_dot, rows_add
from bayesalpha.kernels.genotypes.tiles import Design
from bayesalpha.kernels.jit import Floats, Singles, hot, jit, signed
from bayesalpha.kernels.numerics.fast_exp_log import log_product
from bayesalpha.kernels.numerics.reuse import reusable
from bayesalpha.kernels.numerics.small_matrices import canonical
from bayesalpha.kernels.numerics.sums import inner

_BLOCK = 1024  # Markers converted to float64 at a time.
_FACTORS = 64  # Of a determinant, multiplied before one logarithm is taken.
_RANK_TOLERANCE = 1e-11


class Eigenbasis(NamedTuple):
    """The positive eigenvalues, with U' in `vectors` if `dual` and V' otherwise."""

    values: Floats
    vectors: Floats
    root_weights: Floats
    dual: bool


def relationships(design: Design) -> Floats:
    """Return XX'."""
    gram = np.zeros((design.n_individuals, design.n_individuals))
    for start in range(0, design.n_markers, _BLOCK):
        block = columns(design, start, start + _BLOCK)
        gram += block.T @ block
    return gram


@reusable
def decompose(design: Design, weights: Floats) -> Eigenbasis:
    """Return the eigenbasis of X under the weights of the individuals."""
    n_markers = design.n_markers
    root_weights = np.sqrt(weights)
    dual = design.n_individuals < n_markers
    if dual:
        gram = relationships(design) * root_weights * root_weights[:, None]
    else:
        gram = np.empty((n_markers, n_markers))
        for start in range(0, n_markers, _BLOCK):
            block = columns(design, start, start + _BLOCK) * weights
            for other in range(0, start + 1, _BLOCK):  # eigh reads only the lower triangle.
                corner = block @ columns(design, other, other + _BLOCK).T
                gram[start : start + _BLOCK, other : other + _BLOCK] = corner
    values, vectors = np.linalg.eigh(gram, UPLO="L")
    kept = values > _RANK_TOLERANCE * values[-1]
    return Eigenbasis(values[kept], np.ascontiguousarray(vectors.T[kept]), root_weights, dual)


# These two loops stand in for BLAS, whose rounding depends on its number of threads: a seed must
# give the same draws on any number of cores.
@jit
def project(vectors: Floats, values: Floats) -> Floats:
    """Return vectors @ values."""
    result = np.empty(len(vectors))
    for k in range(len(vectors)):
        result[k] = inner(vectors[k], values)
    return result


@jit
def combine(vectors: Floats, amounts: Floats) -> Floats:
    """Return amounts @ vectors."""
    result = np.zeros(vectors.shape[1])
    for k in range(len(vectors)):
        row = vectors[k]
        amount = amounts[k]
        for i in range(len(row)):
            result[i] += amount * row[i]
    return result


def rotate(design: Design, basis: Eigenbasis, weighted: Floats) -> Floats:
    """Return U' W^(1/2) r, given W r."""
    if basis.dual:
        return project(basis.vectors, weighted / basis.root_weights)
    return project(basis.vectors, transposed_product(design, weighted)) / np.sqrt(basis.values)


def rotate_effects(design: Design, basis: Eigenbasis, effects: Floats) -> Floats:
    """Return U' W^(1/2) X effects."""
    if basis.dual:
        return project(basis.vectors, basis.root_weights * product(design, effects))
    return project(basis.vectors, effects) * np.sqrt(basis.values)


def rotate_back(design: Design, basis: Eigenbasis, rotated: Floats) -> Floats:
    """Return X' W^(1/2) U rotated."""
    if basis.dual:
        return transposed_product(design, basis.root_weights * combine(basis.vectors, rotated))
    return combine(basis.vectors, rotated * np.sqrt(basis.values))


def draw_effects(
    design: Design,
    basis: Eigenbasis,
    rotated: Floats,
    variance: float,
    noise: float,
    rng: np.random.Generator,
) -> Floats:
    """Draw all effects from N(C^-1 X'W r, C^-1 noise), where C = X'WX + I noise / variance.

    It simulates effects and records from the prior, and adds the regression of the effects on
    the gap between the real and the simulated records. That needs no square root of C.
    """
    effects = math.sqrt(variance) * rng.standard_normal(design.n_markers)
    errors = math.sqrt(noise) * rng.standard_normal(len(rotated))
    gap = rotated - rotate_effects(design, basis, effects) - errors
    return effects + rotate_back(design, basis, gap * variance / (basis.values * variance + noise))


@jit
def draw_effects_in_singles(
    design: Design,
    basis: Eigenbasis,
    vectors: Singles,
    rotated: Floats,
    variances: Floats,
    noise: float,
    normals: Floats,
) -> Floats:
    """Do as `draw_effects` for each row of `rotated`, in float32 and in one pass over `vectors`.

    Those are the padded vectors of a dual basis. A row of `normals` has a standard normal draw for
    each marker, and then each vector. In posterior sds, the error is about 2e-7 times the largest
    of values * variance / noise.
    """
    size = len(rotated)
    roots = basis.root_weights
    sds = np.sqrt(variances)
    effects = normals[:, : design.n_markers].copy()
    errors = normals[:, design.n_markers :]
    gaps = np.empty(rotated.shape)
    simulated = aligned_zeros(size, len(roots), np.float32)
    combined = aligned_zeros(size, len(roots), np.float32)
    for t in range(size):
        for k in range(len(vectors)):
            gaps[t, k] = (rotated[t, k] - math.sqrt(noise) * errors[t, k]) / sds[t]
        for start in range(0, effects.shape[1], _BLOCK):  # So that centring is not left to the end.
            add_columns(design, start, effects[t, start : start + _BLOCK], simulated[t])
        for i in range(len(roots)):
            simulated[t, i] *= roots[i]
    _regress(vectors, basis.values, variances / noise, gaps, simulated, combined)
    for t in range(size):
        weighted = combined[t]
        for i in range(len(roots)):
            weighted[i] *= roots[i]
        add_products(design, signed(0), weighted, effects[t])
        for j in range(design.n_markers):
            effects[t, j] *= sds[t]
    return effects


@hot
def _regress(
    vectors: Singles,
    values: Floats,
    ratios: Floats,
    gaps: Floats,
    simulated: Singles,
    into: Singles,
) -> None:
    size = vectors.strides[0]
    width = vectors.shape[1] - CHUNK  # The last chunk of a padded vector is all zeros.
    for k in range(len(vectors)):
        for t in range(len(ratios)):
            dot = row_dot(vectors, simulated[t, :width], SINGLES, k * size, (k + 2) * size)
            slope = (gaps[t, k] - dot) * ratios[t] / (values[k] * ratios[t] + 1.0)
            rows_add(vectors, into[t, :width], None, SINGLES, k * size, slope)


@jit
def log_marginal_likelihood(
    values: Floats, rotated: Floats, squares: float, n_records: int, variance: float, noise: float
) -> float:
    """Return log p(r | variances) with the effects integrated out, up to a constant.

    `squares` is r'Wr over all records. What the basis does not span is noise alone.
    """
    ratio = variance / noise
    unexplained = squares
    log_determinant = n_records * np.log(noise)
    for start in range(0, len(values), _FACTORS):
        eigenvalues = values[start : start + _FACTORS]
        records = rotated[start : start + _FACTORS]
        joint = 1.0
        for k in range(len(eigenvalues)):
            inflation = 1.0 + eigenvalues[k] * ratio
            joint *= inflation
            unexplained -= records[k] ** 2 * (1.0 - 1.0 / inflation)
        log_determinant += (
            np.log(joint) if joint < np.inf else log_product(1.0 + eigenvalues * ratio)
        )
    return -0.5 * (log_determinant + unexplained / noise)


@jit
def log_marginal_likelihood_of_traits(
    values: Floats,
    rotated: Floats,
    squares: Floats,
    n_records: int,
    marker_factor: Floats,
    noise_factor: Floats,
) -> float:
    """Return `log_marginal_likelihood` for several traits, given the factors of the covariances.

    `rotated` has a row for each trait, and `squares` is the matrix r'Wr.
    """
    basis = canonical(marker_factor, noise_factor)
    total = -n_records * np.log(np.diag(noise_factor)).sum()
    for k in range(len(squares)):
        weights = basis.forward[k]
        variance = basis.variances[k]
        records = combine(rotated, weights)
        trait_squares = inner(weights, project(squares, weights))
        total += log_marginal_likelihood(values, records, trait_squares, n_records, variance, 1.0)
    return total
