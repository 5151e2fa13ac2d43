"""A draw from a normal of any size, given its precision."""

import numpy as np
from scipy import linalg

from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics import small_matrices
from bayesalpha.kernels.numerics.blas_threads import one_thread


def draw_normal(precision: Floats, rhs: Floats, rng: np.random.Generator) -> Floats:
    """Return a draw from N(precision^-1 rhs, precision^-1)."""
    normals = rng.standard_normal(len(rhs))
    if len(rhs) < 100:
        return small_matrices.draw_normal(np.ascontiguousarray(precision), rhs, normals)
    with one_thread():
        factor = linalg.cholesky(precision, check_finite=False)
        half = linalg.solve_triangular(factor, rhs, trans="T", check_finite=False)
        return linalg.solve_triangular(factor, half + normals, check_finite=False)
