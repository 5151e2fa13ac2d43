"""Small covariance matrices between traits, held as lower Cholesky factors.

Nothing here depends on the traits' units: eigenvalues are taken only after whitening.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesalpha.kernels.jit import Floats, Indicators, Indices, inline, jit


@inline
def factorise(matrix: Floats, size: int) -> None:
    """Replace the lower triangle of the leading block by its Cholesky factor."""
    for j in range(size):  # By column, because the entries of a row would wait for each other.
        for i in range(j, size):
            value = matrix[i, j]
            for k in range(j):
                value -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = np.sqrt(value) if i == j else value / matrix[j, j]


@jit
def cholesky(matrix: Floats) -> Floats:
    """Return the lower factor, which is not finite if the matrix is not positive definite."""
    factor = np.tril(matrix)
    factorise(factor, len(factor))
    return factor


@inline
def solve_lower(factor: Floats, vector: Floats, size: int) -> None:
    """Replace `vector` by factor^-1 vector."""
    for i in range(size):
        value = vector[i]
        for k in range(i):
            value -= factor[i, k] * vector[k]
        vector[i] = value / factor[i, i]


@inline
def draw_from_precision(precision: Floats, rhs: Floats, normals: Floats, size: int) -> None:
    """Replace `rhs` by a draw from N(C^-1 rhs, C^-1), and the precision C by its factor."""
    factorise(precision, size)
    solve_lower(precision, rhs, size)
    for i in range(size - 1, -1, -1):
        value = rhs[i] + normals[i]
        for k in range(i + 1, size):
            value -= precision[k, i] * rhs[k]
        rhs[i] = value / precision[i, i]


@jit
def draw_normal(precision: Floats, rhs: Floats, normals: Floats) -> Floats:
    """Return a draw from N(precision^-1 rhs, precision^-1)."""
    draw = rhs.copy()
    draw_from_precision(precision.copy(), draw, normals, len(rhs))
    return draw


@jit
def cross(left: Floats, right: Floats) -> Floats:
    """Return left' right, rounded alike on any number of cores."""
    result = np.empty((left.shape[1], right.shape[1]))
    for a in range(left.shape[1]):
        for b in range(right.shape[1]):
            total = 0.0
            for i in range(len(left)):
                total += left[i, a] * right[i, b]
            result[a, b] = total
    return result


@jit
def inverse_factors(factors: Floats) -> Floats:
    """Return the inverse of each of a stack of lower triangular matrices."""
    inverses = np.zeros(factors.shape)
    for m in range(len(factors)):
        for i in range(factors.shape[1]):
            inverses[m, i, i] = 1.0 / factors[m, i, i]
            for j in range(i):
                for k in range(j, i):
                    inverses[m, i, j] -= factors[m, i, k] * inverses[m, k, j] * inverses[m, i, i]
    return inverses


@jit
def precisions(factors: Floats) -> Floats:
    """Return (L L')^-1 for each L of a stack."""
    inverses = inverse_factors(factors)
    result = np.zeros(factors.shape)
    size = factors.shape[1]
    for m in range(len(factors)):
        for i in range(size):
            for j in range(size):
                for k in range(max(i, j), size):
                    result[m, i, j] += inverses[m, k, i] * inverses[m, k, j]
    return result


@jit
def precision(factor: Floats) -> Floats:
    """Return (L L')^-1."""
    return precisions(factor.reshape((1, *factor.shape)))[0]


@jit
def inverse(matrix: Floats) -> Floats:
    """Return the inverse of a positive definite matrix."""
    return precision(cholesky(matrix))


@jit
def log_det(matrix: Floats) -> float:
    """Return the logarithm of the determinant of a positive definite matrix."""
    factor = cholesky(matrix)
    total = 0.0
    for k in range(len(factor)):
        total += 2.0 * np.log(factor[k, k])
    return total


@jit
def change_covariance(slab: Floats, kept: Indicators, old: Floats, new: Floats) -> Floats:
    """Return new old^-1 slab_j for each marker that is not `kept`.

    The stacks of factors have one for all markers, or one for each.
    """
    size = slab.shape[1]
    inverses = inverse_factors(old)
    changes = np.zeros(old.shape)
    for m in range(len(old)):
        for a in range(size):
            for b in range(a + 1):
                for k in range(b, a + 1):
                    changes[m, a, b] += new[m, a, k] * inverses[m, k, b]
    result = np.zeros(slab.shape)
    for a in range(size):
        for b in range(a + 1):
            for j in range(len(slab)):
                change = changes[min(j, len(old) - 1), a, b]
                result[j, a] += (kept[j] * (a == b) + (1 - kept[j]) * change) * slab[j, b]
    return result


@jit
def bartlett(scales: Floats, chi_squares: Floats, normals: Floats) -> Floats:
    """Return what `draw_inverse_wisharts` does, given its random numbers."""
    factors = np.zeros(scales.shape)
    size = scales.shape[1]
    root = np.empty((size, size))
    for m in range(len(scales)):
        for i in range(size):
            for j in range(i + 1):
                root[i, j] = scales[m, i, j]
        factorise(root, size)
        for i in range(size):
            for j in range(i, -1, -1):
                value = root[i, j]
                for k in range(j + 1, i + 1):
                    value -= factors[m, i, k] * normals[m, k * (k - 1) // 2 + j]
                factors[m, i, j] = value / math.sqrt(chi_squares[m, j])
    return factors


def draw_inverse_wisharts(dfs: Floats, scales: Floats, rng: np.random.Generator) -> Floats:
    """Return the Cholesky factor of a draw from IW(df, scale), for each of a stack.

    It is chol(scale) B^-1, where B'B is a standard Wishart draw. B is lower triangular, with
    normals below its diagonal and, in row i of t, the root of a chi-squared(df - t + i) on it.
    """
    count, size = scales.shape[:2]
    chi_squares = rng.chisquare(dfs[:, None] - np.arange(size - 1, -1, -1))
    return bartlett(scales, chi_squares, rng.standard_normal((count, size * (size - 1) // 2)))


@jit
def log_inverse_wishart(factor: Floats, df: float, scale: Floats) -> float:
    """Return the log density of IW(df, scale) at L L', up to a constant.

    The measure is |X|^(-(t + 1) / 2) dX, which no change of basis alters. It is also the plain
    volume in the coordinates of `to_free`, so neither needs a Jacobian.
    """
    trace = np.sum(precision(factor) * scale)
    return -df * np.log(np.diag(factor)).sum() - 0.5 * trace


def triangle(size: int) -> tuple[Indices, Indices]:
    """Return the rows and columns of the cells below the diagonal."""
    rows, columns = np.tril_indices(size, -1)
    return rows, columns


@jit
def to_free(factors: Floats) -> Floats:
    """Return the logarithms of the diagonal, and then each cell below over its row's diagonal."""
    size = factors.shape[-1]
    stack = np.ascontiguousarray(factors).reshape(-1, size, size)
    free = np.empty((len(stack), size * (size + 1) // 2))
    for m in range(len(stack)):
        for i in range(size):
            free[m, i] = np.log(stack[m, i, i])
            for j in range(i):
                free[m, size + i * (i - 1) // 2 + j] = stack[m, i, j] / stack[m, i, i]
    return free.reshape((*factors.shape[:-2], -1))


@jit
def from_free(free: Floats) -> Floats:
    """Return the factors that `to_free` turned into `free`."""
    size = int(math.sqrt(2 * free.shape[-1]))
    stack = free.reshape(-1, free.shape[-1])
    factors = np.zeros((len(stack), size, size))
    for m in range(len(stack)):
        for i in range(size):
            factors[m, i, i] = np.exp(stack[m, i])
            for j in range(i):
                factors[m, i, j] = stack[m, size + i * (i - 1) // 2 + j] * factors[m, i, i]
    return factors.reshape((*free.shape[:-1], size, size))


class Canonical(NamedTuple):
    """Combinations of the traits whose residuals are standard and whose effects are independent.

    `forward` takes a vector of traits to them, and `back` is its inverse. `variances` are those of
    the effects. A dense multi-trait model is one single-trait model for each combination.
    """

    forward: Floats
    back: Floats
    variances: Floats

    def split(self, rows: Floats) -> Floats:
        """Return one contiguous row for each combination, given a column for each trait."""
        return self.forward @ rows.T

    def join(self, parts: list[Floats] | Floats) -> Floats:
        """Undo `split`."""
        return np.transpose(parts) @ self.back.T


@jit
def canonical(marker_factor: Floats, noise_factor: Floats) -> Canonical:
    """Return the basis that makes both covariances diagonal."""
    whiten = inverse_factors(noise_factor.reshape((1, *noise_factor.shape)))[0]
    vectors, roots, _ = np.linalg.svd(whiten @ marker_factor)
    for k in range(len(roots)):  # Fix the signs, so that a seed does not depend on the units.
        vectors[:, k] *= np.sign(vectors[np.abs(vectors[:, k]).argmax(), k])
    return Canonical(vectors.T @ whiten, noise_factor @ vectors, roots**2)


@jit
def complete(residuals: Floats, noise_precision: Floats, normals: Floats) -> Floats:
    """Fill each NaN with a draw given the rest of its record (Gianola and Fernando 2020, 80-82).

    With Q the precision, the missing residuals are N(-Q_mm^-1 Q_mo e_o, Q_mm^-1). `normals` has
    one value for each NaN; zeros give the conditional means.
    """
    filled = residuals.copy()
    size = residuals.shape[1]
    used = 0
    absent = np.empty(size, np.int64)
    block = np.empty((size, size))
    rhs = np.empty(size)
    for i in range(len(filled)):
        count = 0
        for k in range(size):
            if np.isnan(filled[i, k]):
                filled[i, k] = 0.0
                absent[count] = k
                count = count + 1
        if count == 0:
            continue
        for a in range(count):
            rhs[a] = 0.0
            for k in range(size):
                rhs[a] -= noise_precision[absent[a], k] * filled[i, k]
            for b in range(count):
                block[a, b] = noise_precision[absent[a], absent[b]]
        draw_from_precision(block, rhs, normals[used:], count)
        for a in range(count):
            filled[i, absent[a]] = rhs[a]
        used += count
    return filled
