"""Genotype probabilities along a chromosome, by the forward-backward algorithm.

There is no crossover interference (Haldane), and a call is wrong with a small probability.
"""

import numpy as np

from bayesalpha.kernels.jit import Floats, Indicators

# A call is the set of genotypes that it allows, as bits. Zero is a missing call.
FIRST = 1
SECOND = 2
THIRD = 4


def transitions(distances: Floats, kind: str) -> Floats:
    """Return the matrix from one locus to the next, for each distance in centimorgans."""
    r = -0.5 * np.expm1(-distances / 50.0)
    if kind == "ril":  # By selfing (Haldane and Waddington 1931).
        r = 2.0 * r / (1.0 + 2.0 * r)
    s = 1.0 - r
    if kind != "f2":
        return np.array([[s, r], [r, s]]).transpose(2, 0, 1)
    cells = [[s * s, 2 * r * s, r * r], [r * s, s * s + r * r, r * s], [r * r, 2 * r * s, s * s]]
    return np.array(cells).transpose(2, 0, 1)


def frequencies(kind: str) -> Floats:
    """Return the probabilities of the genotypes before any marker is seen."""
    return np.array([0.25, 0.5, 0.25] if kind == "f2" else [0.5, 0.5])


def emissions(n_genotypes: int, error_rate: float) -> Floats:
    """Return the likelihood of each genotype, for each call. An error is any other genotype."""
    wrong = error_rate / (n_genotypes - 1)
    single = np.where(np.eye(n_genotypes), 1.0 - error_rate, wrong)
    allowed = np.arange(2**n_genotypes)[:, None] >> np.arange(n_genotypes) & 1
    table = allowed.astype(float) @ single
    table[0] = 1.0
    return table


def genotype_probabilities(
    calls: Indicators, markers: Floats, loci: Floats, kind: str, error_rate: float
) -> Floats:
    """Return P(genotype | calls) as loci by individuals by genotypes.

    `calls` is markers by individuals, and `markers` and `loci` are positions.
    """
    start = frequencies(kind)
    places = np.concatenate([markers, loci])
    order = np.argsort(places, kind="stable")
    seen = np.vstack([calls, np.zeros((len(loci), calls.shape[1]), calls.dtype)])[order]
    table = emissions(len(start), error_rate)
    steps = transitions(np.diff(places[order]), kind)
    result = np.empty((*seen.shape, len(start)))
    carried = np.tile(start, (seen.shape[1], 1))
    for j in range(len(seen)):
        carried = (carried @ steps[j - 1] if j else carried) * table[seen[j]]
        result[j] = carried = carried / carried.sum(axis=1, keepdims=True)
    carried = np.ones_like(carried)
    for j in range(len(seen) - 2, -1, -1):
        carried = (carried * table[seen[j + 1]]) @ steps[j].T
        carried /= carried.sum(axis=1, keepdims=True)
        result[j] *= carried
    result = result[np.argsort(order)[len(markers) :]]
    return result / result.sum(axis=2, keepdims=True)
