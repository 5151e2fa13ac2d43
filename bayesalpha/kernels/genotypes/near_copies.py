"""Finding the markers that are nearly the same as a given one, anywhere in the genome."""

from functools import cached_property

import numpy as np

from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.jit import Indices, Singles

LEAST_CORRELATION = 0.75
_PROJECTIONS = 32  # They give a correlation of 0.9 to about 0.03.
_LENGTH = 1024.0  # The products of whole numbers of this length are exact in float32.


class NearCopies:
    """Estimates correlations from a few random projections of each marker.

    Those are made at the first question, and cost as much as some tens of sweeps. The answers are
    exactly symmetric, and depend on the genotypes alone.
    """

    def __init__(self, design: EffectDesign) -> None:
        self._design = design
        self._known: dict[int, tuple[Indices, Singles]] = {}

    @cached_property
    def _projections(self) -> Singles:
        design = self._design
        # The numbers of RandomState are the same in every NumPy.
        directions = np.random.RandomState(0).standard_normal((_PROJECTIONS, design.incidence.size))
        rows = np.array([design.multiply(direction, transposed=True) for direction in directions])
        lengths = np.sqrt(np.einsum("aj,aj->j", rows, rows))
        return np.rint(_LENGTH * rows / np.where(lengths > 0.0, lengths, 1.0)).astype(np.float32)

    def of(self, marker: int) -> tuple[Indices, Singles]:
        """Return the other markers that are like this one, and the sign of each correlation."""
        if marker not in self._known:
            products = self._projections[:, marker] @ self._projections
            products[marker] = 0.0
            copies = np.flatnonzero(np.abs(products) >= LEAST_CORRELATION * _LENGTH**2)
            self._known[marker] = copies, np.sign(products[copies])
        return self._known[marker]
