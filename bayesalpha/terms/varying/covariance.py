"""The covariance of values that vary along an axis, for LOO."""

from functools import cached_property

import numpy as np

from bayesalpha.kernels.genotypes.incidence import Incidence
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics.sketch import probe, sketch
from bayesalpha.step_methods.varying.state import VaryingDesign
from bayesalpha.terms.core.covariance import DrawCovariance, Parameters


class VaryingCovariance(DrawCovariance):
    """Records i and j have the covariance K[i, j] basis[i] @ `scale` @ basis[j]."""

    def __init__(self, effects: str, scale: str, design: VaryingDesign) -> None:
        self.effects = effects
        self.scale = scale
        self.incidence = Incidence(None, len(design.rows))
        self._design = design

    @cached_property
    def _kernel(self) -> Floats:
        root, rows, _ = self._design
        if root is None:
            return (rows[:, None] == rows).astype(float)
        return (root @ root.T)[np.ix_(rows, rows)]

    def in_draw(self, values: Parameters) -> Floats:
        basis = self._design.basis
        return self._kernel * (basis @ values[str(self.scale)] @ basis.T)

    def root(self, values: Parameters) -> Floats:
        root, rows, basis = self._design
        by_record = (np.eye(rows.max() + 1) if root is None else root)[rows]
        between = basis @ np.linalg.cholesky(values[str(self.scale)])
        return (by_record[:, :, None] * between[:, None]).reshape(len(rows), -1)

    def rank(self, values: Parameters) -> int:
        root, rows, basis = self._design
        return basis.shape[1] * (int(rows.max()) + 1 if root is None else root.shape[1])

    def sketch(self) -> float:
        root, rows, basis = self._design
        count = int(rows.max()) + 1 if root is None else len(root)
        sums = Incidence(rows, count).gather(probe(len(rows))[:, None] * basis)
        return sketch(sums if root is None else root @ (root.T @ sums))
