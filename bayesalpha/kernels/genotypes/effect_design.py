"""How a term's effects reach the records."""

from typing import NamedTuple

import numpy as np

from bayesalpha.kernels.genotypes.incidence import Incidence
from bayesalpha.kernels.genotypes.matrix import columns, multiply, multiply_in_threads
from bayesalpha.kernels.genotypes.tiles import Design
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics.sparse_cholesky import Root
from bayesalpha.kernels.relatives.imputation import Imputation, impute


class EffectDesign(NamedTuple):
    """What a term's effects give the records: incidence @ X @ effects.

    X is the identity if there is no `matrix`. The effects are independent, or follow a `recursion`.
    With unit variance they give the individuals' values the variance `total_variance`. With an
    `imputation`, the matrix is of the genotyped, and X has the rows that it imputes from those.
    """

    matrix: Design | None
    incidence: Incidence
    total_variance: float
    recursion: Root | None = None
    imputation: Imputation | None = None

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
            return multiply(self.matrix, self._imputed(values, True), True)
        return self._imputed(multiply_in_threads(self.matrix, values), False)

    def columns(self, start: int, stop: int) -> Floats:
        """Return columns `start` to `stop` of X, each as a row."""
        assert self.matrix is not None
        return self._imputed(columns(self.matrix, start, stop).T, False).T

    def _imputed(self, values: Floats, transposed: bool) -> Floats:
        if self.imputation is None:
            return values
        return impute(self.imputation, np.ascontiguousarray(values), transposed)
