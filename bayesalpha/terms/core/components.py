"""The eigenvectors of a kernel, whose coefficients are the unknowns of its term."""

from typing import NamedTuple

import numpy as np

from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics.sketch import probe


class Components(NamedTuple):
    """The variable `effects` is root @ `coefficients`, and the columns of `root` are orthogonal.

    Another processor or library may give the columns other signs, and may rotate those of equal
    length. So the effects mean the same everywhere, but the coefficients do not.
    """

    free: str  # The coefficients themselves, or standard normals of which they are a multiple.
    coefficients: str
    effects: str
    root: Floats

    def coefficients_of(self, effects: Floats) -> Floats:
        """Return the coefficients that give these effects, for one trait or a column for each."""
        squared_lengths = np.einsum("ik,ik->k", self.root, self.root)
        return (effects.T @ self.root / squared_lengths).T

    def sketch(self) -> float:
        """Return a number that changes with the kernel, but not with the choice of its root."""
        return float(np.sum((probe(len(self.root)) @ self.root) ** 2))
