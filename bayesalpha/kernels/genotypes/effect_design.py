"""How a term's effects reach the records."""

from typing import NamedTuple

import numpy as np

from bayesalpha.kernels.genotypes.incidence import Incidence
from bayesalpha.kernels.genotypes.matrix import multiply, multiply_in_threads
from bayesalpha.kernels.genotypes.tiles import Design
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics.sparse_cholesky import Recursion


class EffectDesign(NamedTuple):
    """What a term's effects give the records: incidence @ X @ effects.

    X is the identity if there is no `matrix`. The effects are independent, or follow a `recursion`.
    With unit variance they give the individuals' values the variance `total_variance`.
    """

    matrix: Design | None
    incidence: Incidence
    total_variance: float
    recursion: Recursion | None = None

    @property
    def n_effects(self) -> int:
        """The number of effects on each trait."""
        return self.incidence.size if self.matrix is None else self.matrix.n_markers

    def multiply(self, values: Floats, transposed: bool = False) -> Floats:
        """Return X @ values, or X' @ values."""
        if self.matrix is None:
            return values
        values = np.ascontiguousarray(values)
        if transposed:
            return multiply(self.matrix, values, True)
        return multiply_in_threads(self.matrix, values)
