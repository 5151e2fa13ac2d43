"""The covariance that each term gives its individuals in one draw, with its effects integrated out.

Rows and columns run over individuals, and within each over the traits.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from bayesalpha.kernels.genotypes.matrix import columns
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.terms.core.covariance import Parameters, SharedMarkerCovariance, TermCovariance

_MOST_CELLS_AS_FLOATS = 1 << 26


def root_of(covariance: Floats) -> Floats:
    """Return B with BB' = covariance, and no more columns than its rank."""
    units = np.sqrt(np.where(covariance.diagonal() > 0.0, covariance.diagonal(), 1.0))[:, None]
    values, vectors = np.linalg.eigh(covariance / units / units.T)
    kept = values > 1e-12 * values[-1]
    return units * vectors[:, kept] * np.sqrt(values[kept])


class Integrated(ABC):
    """One term."""

    def __init__(self, component: TermCovariance, n_traits: int) -> None:
        self.component = component
        self.n_traits = n_traits
        self.size = component.incidence.size * n_traits

    @abstractmethod
    def covariance(self, values: Parameters) -> Floats:
        """Return the covariance."""

    def root(self, values: Parameters) -> Floats:
        """Return a root of the covariance."""
        return root_of(self.covariance(values))

    def rank(self, values: Parameters) -> int:
        """Return the most columns that the root can have."""
        return self.size

    def work(self, values: Parameters) -> float:
        """Return about how many operations the covariance takes."""
        return 0.0


class Constant(Integrated):
    """A fixed kernel times a variance."""

    @cached_property
    def kernel(self) -> Floats:
        """The kernel."""
        return self.component.kernel({})

    @cached_property
    def kernel_root(self) -> Floats:
        """A root of the kernel."""
        if self.rank({}) < self.size:
            return np.hstack(
                [
                    self.component.times({}, np.ones(1)) ** 0.5 * piece.matrix
                    for piece in self.component.pieces()
                ]
            )
        return root_of(self.kernel)

    def between_traits(self, values: Parameters) -> Floats:
        """Return what multiplies the kernel."""
        return np.atleast_2d(values[str(self.component.scale)])

    def covariance(self, values: Parameters) -> Any:
        between = self.between_traits(values)
        return self.kernel * between if self.n_traits == 1 else np.kron(self.kernel, between)

    def root(self, values: Parameters) -> Any:
        return np.kron(self.kernel_root, np.linalg.cholesky(self.between_traits(values)))

    def rank(self, values: Parameters) -> int:
        if isinstance(self.component, SharedMarkerCovariance):
            return min(self.size, self.component.coded.n_effects * self.n_traits)
        return self.size


class Changing(Integrated):
    """A kernel that depends on the parameters, as in `hierarchical`."""

    def covariance(self, values: Parameters) -> Floats:
        return self.component.kernel(values)

    def work(self, values: Parameters) -> float:
        return self._work

    @cached_property
    def _work(self) -> float:
        return sum(2.0 * len(piece.matrix) * piece.matrix.size for piece in self.component.pieces())


class EachMarker(Integrated):
    """Markers that are normal given their indicators and their own variances."""

    component: SharedMarkerCovariance

    def _included(self, values: Parameters) -> Floats:
        shape = self.component.coded.n_effects, self.n_traits
        return np.reshape(values.get(self.component.names("included"), np.ones(shape)), shape)

    def _loadings(self, values: Parameters) -> tuple[Indices, Floats]:
        """Return the markers that have effects, and a root of the covariance of each one's."""
        included = self._included(values)
        size = self.n_traits
        factors = np.linalg.cholesky(
            np.reshape(values[str(self.component.scale)], (-1, size, size))
        )
        mixing = np.sqrt(values.get(self.component.names("mixing_variances"), 1.0))
        markers = np.flatnonzero(included.any(axis=1))
        return markers, (included[:, :, None] * np.reshape(mixing, (-1, 1, 1)) * factors)[markers]

    @cached_property
    def _all_columns(self) -> Floats | None:
        design = self.component.coded.matrix
        count = self.component.coded.n_effects
        assert design is not None
        return (
            columns(design, 0, count)
            if count * design.n_individuals <= _MOST_CELLS_AS_FLOATS
            else None
        )

    def _columns(self, markers: Indices) -> Floats:
        if self._all_columns is not None:
            return self._all_columns[markers]
        design = self.component.coded.matrix
        assert design is not None
        return np.reshape(
            [columns(design, j, j + 1) for j in markers.tolist()], (-1, design.n_individuals)
        )

    def covariance(self, values: Parameters) -> Floats:
        markers, loadings = self._loadings(values)
        size = self.n_traits
        x = self._columns(markers)
        each = loadings @ loadings.mT
        if size == 1:
            x *= loadings[:, 0]
            return x.T @ x
        total = np.empty((x.shape[1], size, x.shape[1], size))
        for a, b in zip(*np.triu_indices(size), strict=True):
            total[:, a, :, b] = total[:, b, :, a] = x.T * each[:, a, b] @ x
        return total.reshape(self.size, self.size)

    def root(self, values: Parameters) -> Floats:
        markers, loadings = self._loadings(values)
        if len(markers) * self.n_traits > self.size:
            return super().root(values)
        return np.einsum("ji,jab->iajb", self._columns(markers), loadings).reshape(self.size, -1)

    def rank(self, values: Parameters) -> int:
        return min(self.size, int(self._included(values).any(axis=1).sum()) * self.n_traits)

    def work(self, values: Parameters) -> float:
        count = int(self._included(values).any(axis=1).sum())
        return float(self.size) ** 2 * count if count * self.n_traits > self.size / 2 else 0.0


def integrated(component: TermCovariance, n_traits: int) -> Integrated:
    """Return the form that suits a component."""
    if component.scale is None:
        return Changing(component, n_traits)
    return Constant(component, n_traits) if component.is_normal else EachMarker(component, n_traits)
