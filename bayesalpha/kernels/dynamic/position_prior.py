"""The prior of the QTL positions: uniform over the sets of loci that keep their distance.

Loci are numbered along the genome. `following[j]` is the first locus far enough beyond locus j.
"""

import numpy as np

from bayesalpha.kernels.jit import Floats, Indices, jit


@jit
def count_sets(following: Indices, size: int) -> Floats:
    """Return, for each j and m up to `size`, how many sets of m loci use only loci from j on."""
    counts = np.zeros((len(following) + 1, size + 1))
    counts[:, 0] = 1.0
    for j in range(len(following) - 1, -1, -1):
        counts[j, 1:] = counts[j + 1, 1:] + counts[following[j], :-1]
    return counts


def draw_sets(following: Indices, size: int, count: int, rng: np.random.Generator) -> Indices:
    """Return `count` independent sets of `size` loci, each in random order."""
    counts = count_sets(following, size)
    sets = np.empty((count, size), np.int64)
    first = np.zeros(count, np.int64)
    for left in range(size, 0, -1):
        target = counts[first, left] * rng.random(count)
        chosen = sets[:, left - 1] = np.searchsorted(-counts[:, left], -target) - 1
        first = following[chosen]
    return rng.permuted(sets, axis=1)


def occupancy(following: Indices, size: int) -> Floats:
    """Return the probability that each locus is in the set."""
    n_loci = len(following)
    after = count_sets(following, size)
    # The loci that may precede j are those before the first whose `following` is beyond j.
    n_before = np.searchsorted(following, np.arange(n_loci), side="right")
    before = count_sets(n_loci - n_before[::-1], size)[n_loci - n_before]
    return (before[:, :size] * after[following, size - 1 :: -1]).sum(axis=1) / after[0, size]
