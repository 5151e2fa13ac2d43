"""One independent record for each genotyped individual, in place of all the real records.

With the imputation residuals integrated out, the records are a normal likelihood of the genotyped
individuals' values. In units of the residual variance its precision is W_g + Q, where

    Q = A^gn K^-1 W_n (A^nn)^-1 A^ng,    K = A^nn + ratio W_n.

W has each individual's total weight, and `ratio` is the imputation variance over the residual one.
Q is dense, but a product with it takes two sparse solves. A sweep of the markers needs a diagonal
precision. So we take a diagonal D that is at least W_g + Q, and draw further records whose
precision is the difference (Ghosh and Clyde 2011). That leaves the posterior as it is.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import linalg

from bayesalpha.kernels.jit import Floats, jit
from bayesalpha.kernels.numerics.sparse_factor import Factor, solve
from bayesalpha.kernels.numerics.sums import inner
from bayesalpha.kernels.relatives.imputation import Imputation, to_genotyped, to_others

# D exceeds W_g by this many times Q. The square root that a draw needs is then so smooth that a
# polynomial of degree 5 gives it, to a relative error below 3e-5.
MARGIN = 1.5
_NODES = chebyshev.chebpts1(6)
ROOT = chebyshev.chebfit(_NODES, np.sqrt(1.0 - 0.5 * (_NODES + 1.0) / MARGIN), 5).astype(float)
_LANCZOS_STEPS = 40  # They find the largest eigenvalue to about 1%, from below.
_SAFETY = 1.05
_PROBES = 8
_ROUNDS = 16
_LEAST_WEIGHT = 1e-3  # Of the average. An individual with no recorded relative needs one too.


class Relatives(NamedTuple):
    """What Q is made of. `weights` are those of all individuals, with the genotyped first."""

    imputation: Imputation
    factor: Factor  # Of K.
    weights: Floats


@jit
def through_relatives(relatives: Relatives, values: Floats) -> Floats:
    """Return Q values."""
    imputation, factor, weights = relatives
    imputed = solve(imputation.factor, to_others(imputation, values))
    return to_genotyped(imputation, solve(factor, weights[len(values) :] * imputed))


def rough_weights(relatives: Relatives) -> Floats:
    """Return a diagonal that is nearly large enough for D. Any would be valid, but slower.

    The diagonal of least trace that is at least Q has the lengths of the rows of Q V, where V has
    rows of length one and maximises the trace of V'QV. A few rounds of power iteration come near.
    """
    count = relatives.imputation.n_genotyped
    probes = np.random.RandomState(0).standard_normal((_PROBES, count))
    lengths = np.linalg.norm(probes, axis=0)
    for _ in range(_ROUNDS):
        probes /= np.where(lengths > 0.0, lengths, 1.0)
        probes = np.array([through_relatives(relatives, probe) for probe in probes])
        lengths = np.linalg.norm(probes, axis=0)
    weights = relatives.weights[:count] + MARGIN * lengths
    return weights.clip(_LEAST_WEIGHT * (weights.mean() or 1.0))


def multiple_needed(relatives: Relatives, rough: Floats) -> float:
    """Return c, such that D = c * rough is at least W_g + MARGIN * Q. This is Lanczos's method."""
    own = relatives.weights[: len(rough)] / rough
    roots = np.sqrt(rough)
    before = np.zeros(len(rough))
    vector = np.random.RandomState(0).standard_normal(len(rough))
    vector /= np.sqrt(inner(vector, vector))
    diagonal = []
    beside = [0.0]
    for _ in range(min(_LANCZOS_STEPS, len(rough))):
        image = own * vector + MARGIN * through_relatives(relatives, vector / roots) / roots
        diagonal.append(inner(image, vector))
        image -= diagonal[-1] * vector + beside[-1] * before
        beside.append(np.sqrt(inner(image, image)))
        if beside[-1] < 1e-8:
            break
        before, vector = vector, image / beside[-1]
    largest = (
        linalg.eigvalsh_tridiagonal(diagonal, beside[1:-1])[-1] if beside[1:-1] else diagonal[0]
    )
    return _SAFETY * max(float(largest), _LEAST_WEIGHT)


@jit
def further_noise(relatives: Relatives, diagonal: Floats, root: Floats, normals: Floats) -> Floats:
    """Return a normal vector with the covariance D - W_g - Q, given the polynomial `ROOT`."""
    spare = np.sqrt(diagonal - relatives.weights[: len(diagonal)])
    before = np.zeros(len(normals))
    term = normals
    total = root[0] * term
    for degree in range(1, len(root)):
        image = 2.0 * MARGIN * through_relatives(relatives, term / spare) / spare - term
        before, term = term, min(degree, 2) * image - before
        total += root[degree] * term
    return spare * total


@jit
def pull_on_genotyped(relatives: Relatives, sums: Floats) -> Floats:
    """Return the slope of the log likelihood in the values of the genotyped.

    `sums` are the weighted sums of each individual's residuals, with the imputation residuals left
    in them.
    """
    imputation, factor, _ = relatives
    count = imputation.n_genotyped
    return sums[:count] + to_genotyped(imputation, solve(factor, sums[count:]))
