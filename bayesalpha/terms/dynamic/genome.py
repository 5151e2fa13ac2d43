"""What each locus of a cross offers a QTL."""

from typing import Any

import numpy as np

from bayesalpha.data import x_chromosome
from bayesalpha.data.crosses import Cross, contrasts
from bayesalpha.kernels.dynamic.positions import Genome
from bayesalpha.terms.dynamic.qtl_slots import QtlSlots

_LEAST_WEIGHT = 1e-4  # Keeps the prior of an effect proper where the markers say nothing.


def genome_of(cross: Cross, individuals: Any, slots: QtlSlots, sampled: bool = False) -> Genome:
    """Return the genome of some individuals. A contrast that a locus lacks is zero there."""
    probabilities = np.ascontiguousarray(cross.probabilities.values[individuals].swapaxes(0, 1))
    codes = np.zeros((1 + bool(slots.x_contrasts), *probabilities.shape[1:], slots.n_contrasts))
    codes[0, ..., : len(slots.contrasts)] = contrasts(cross.kind)
    if slots.x_contrasts:
        assert cross._groups is not None
        codes[1, ..., : len(slots.x_contrasts)] = x_chromosome.contrasts(
            cross.kind, cross._groups[individuals], slots.x_contrasts
        )

    def expected(values: Any) -> Any:
        result = np.empty((len(probabilities), slots.n_contrasts, probabilities.shape[1]))
        for kind, table in enumerate(values):
            loci = slots.on_x == kind
            result[loci] = np.einsum("lig,iga->lai", probabilities[loci], table)
        return result

    covariates = expected(codes)
    weights = np.maximum(expected(codes**2) if sampled else covariates**2, _LEAST_WEIGHT)
    return Genome(
        slots.following, covariates, weights, probabilities, codes, slots.on_x, slots.widths
    )
