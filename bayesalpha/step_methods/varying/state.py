"""The part of the predictor that varies along an axis."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.kernels.numerics.blas_threads import one_thread
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.slots import Slot


class VaryingDesign(NamedTuple):
    """Record i has the value basis[i] @ (root @ coefficients)[rows[i]]. None is the identity."""

    root: Floats | None
    rows: Indices
    basis: Floats

    def incidence(self) -> sparse.csr_array:
        """Return the matrix that takes root @ coefficients, row after row, to the records."""
        size = self.basis.shape[1]
        count = int(self.rows.max()) + 1 if self.root is None else len(self.root)
        records, columns = np.nonzero(self.basis)
        places = records, self.rows[records] * size + columns
        return sparse.csr_array(
            (self.basis[records, columns], places), (len(self.rows), count * size)
        )


class VaryingPart:
    """The sum of some such terms, which one update draws together."""

    def __init__(self, terms: list[tuple[VaryingDesign, Slot]]) -> None:
        self._terms = [(design.root, design.incidence(), slot) for design, slot in terms]
        self.forget()

    def forget(self) -> None:
        """Drop the cached values."""
        self._cached_for: list[Floats | None] = [None] * len(self._terms)

    def refresh(self) -> None:
        """Keep them, because they carry no rounding error."""

    def get(self, point: Point) -> Floats:
        """Return the value of each record."""
        current = [slot.get(point) for _, _, slot in self._terms]
        if any(new is not old for new, old in zip(current, self._cached_for, strict=True)):
            self._cached_for = current
            self._values = np.zeros(self._terms[0][1].shape[0])
            for (root, incidence, _), coefficients in zip(self._terms, current, strict=True):
                with one_thread():
                    values = coefficients if root is None else root @ coefficients
                self._values += incidence @ values.ravel()
        return self._values
