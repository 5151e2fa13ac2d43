"""Inbreeding, and Gibbs sampling of breeding values on the sparse inverse of A."""

import heapq
import math

import numpy as np

from bayesalpha.kernels.jit import Floats, Indices, jit

_LEAST_VARIANCE = 1e-12  # Dozens of generations of selfing leave none at all.


@jit
def inbreeding(parents: Indices) -> tuple[Floats, Floats]:
    """Return each individual's inbreeding, and the variance of its Mendelian sampling.

    This is the method of Meuwissen and Luo (1992): 1 + F sums, over an individual's ancestors, the
    square of their share of its genes times their Mendelian variance. Parents come before their
    offspring, and -1 is unknown.
    """
    count = len(parents)
    inbred = np.zeros(count)
    variances = np.ones(count)
    shares = np.zeros(count)
    for i in range(count):
        for parent in parents[i]:
            if parent >= 0:
                variances[i] -= 0.25 * (1.0 + inbred[parent])
        variances[i] = max(variances[i], _LEAST_VARIANCE)
        if parents[i, 0] < 0 or parents[i, 1] < 0:
            continue
        if parents[i, 0] == parents[i - 1, 0] and parents[i, 1] == parents[i - 1, 1]:
            inbred[i] = inbred[i - 1]
            continue
        youngest_first = [-i]
        shares[i] = 1.0
        total = 0.0
        while youngest_first:
            j = -heapq.heappop(youngest_first)
            for parent in parents[j]:
                if parent >= 0:
                    if shares[parent] == 0.0:
                        heapq.heappush(youngest_first, -parent)
                    shares[parent] += 0.5 * shares[j]
            total += shares[j] ** 2 * variances[j]
            shares[j] = 0.0
        inbred[i] = total - 1.0
    return inbred, variances


@jit
def sweep_values(
    starts: Indices,
    relatives: Indices,
    entries: Floats,
    weights: Floats,
    sums: Floats,
    variance: float,
    old: Floats,
    normals: Floats,
) -> Floats:
    """Draw each value in turn, once for each row of `normals`, in units of the residual sd.

    With Q = A^-1 in compressed rows, u_i is N(b / c, 1 / c), where c = weights_i + Q_ii / variance
    and b = sums_i - the sum over j other than i of Q_ij u_j / variance.
    """
    values = old.copy()
    for repeat in range(len(normals)):
        for i in range(len(values)):
            diagonal = 0.0
            pull = 0.0
            for k in range(starts[i], starts[i + 1]):
                if relatives[k] == i:
                    diagonal += entries[k]
                else:
                    pull -= entries[k] * values[relatives[k]]
            lhs = weights[i] + diagonal / variance
            values[i] = (sums[i] + pull / variance) / lhs + normals[repeat, i] / math.sqrt(lhs)
    return values
