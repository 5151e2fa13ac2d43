"""The covariance that marker effects give the individuals."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.jit import ByTrait, Floats, Indices
from bayesalpha.kernels.numerics.sketch import sketch
from bayesalpha.terms.core.covariance import (
    EVERY,
    CommonCovariance,
    Parameters,
    Piece,
    Target,
    root_of,
)

_MARKERS_AT_ONCE = 1024
_MOST_CELLS_AS_FLOATS = 1 << 26


class CommonMarkerCovariance(CommonCovariance):
    """Independent marker effects that share one variance."""

    def pieces(self, within: slice = EVERY) -> Iterator[Piece]:
        for start in range(*within.indices(self.design.n_effects)[:2], _MARKERS_AT_ONCE):
            x = self.design.columns(start, start + _MARKERS_AT_ONCE)
            yield Piece(EVERY, slice(start, start + len(x)), x.T)

    def times(self, values: Parameters, matrix: Floats, columns: slice = EVERY) -> Floats:
        return matrix if self.unit == 1.0 else self.unit * matrix

    def targets(self, values: Parameters) -> Iterator[Target]:
        for rows, _, matrix in self.pieces():
            yield Target(self.effects, rows, self.times(values, matrix.T), self.unit)

    def rank(self, values: Parameters) -> int:
        return min(self.size, self.design.n_effects * self.n_traits)

    def sketch(self) -> float:
        return sketch(self.design.multiply(self._probe_sums(), transposed=True))


class LocusCovariance(CommonMarkerCovariance):
    """Markers that are normal in each draw, with the `variances` that their prior gives.

    What it inherits describes ridge regression on the same markers, which `posterior_mode` uses.
    """

    is_normal = False

    def __init__(
        self,
        effects: str,
        scale: str | None,
        design: EffectDesign,
        guess: ByTrait,
        variances: Callable[[Parameters], Floats],
    ) -> None:
        super().__init__(effects, scale, design, guess)
        self._variances = variances

    def _in_use(self, values: Parameters) -> tuple[Indices, Floats]:
        """Return the markers that have effects, and the covariance of each one's."""
        covariances = self._variances(values).reshape(-1, self.n_traits, self.n_traits)
        markers = np.flatnonzero(covariances.any(axis=(1, 2)))
        return markers, covariances[markers]

    @cached_property
    def _all_columns(self) -> Floats | None:
        count = self.design.n_effects
        is_small = count * self.incidence.size <= _MOST_CELLS_AS_FLOATS
        return self.design.columns(0, count) if is_small else None

    def _columns_of(self, markers: Indices) -> Floats:
        if self._all_columns is not None:
            return self._all_columns[markers]
        each = [self.design.columns(j, j + 1) for j in markers.tolist()]
        return np.reshape(each, (-1, self.incidence.size))

    def in_draw(self, values: Parameters) -> Floats:
        markers, covariances = self._in_use(values)
        x = self._columns_of(markers)
        if self.n_traits == 1:
            x *= np.sqrt(covariances[:, 0])
            return x.T @ x
        total = np.empty((self.incidence.size, self.n_traits) * 2)
        for a, b in zip(*np.triu_indices(self.n_traits), strict=True):
            total[:, a, :, b] = total[:, b, :, a] = x.T * covariances[:, a, b] @ x
        return total.reshape(self.size, self.size)

    def root(self, values: Parameters) -> Floats:
        markers, covariances = self._in_use(values)
        if len(markers) * self.n_traits > self.size:
            return root_of(self.in_draw(values))
        loadings = _roots(covariances)
        return np.einsum("ji,jab->iajb", self._columns_of(markers), loadings).reshape(self.size, -1)

    def rank(self, values: Parameters) -> int:
        return min(self.size, len(self._in_use(values)[0]) * self.n_traits)

    def work(self, values: Parameters) -> float:
        count = len(self._in_use(values)[0])
        return float(self.size) ** 2 * count if count * self.n_traits > self.size / 2 else 0.0


def _roots(covariances: Floats) -> Floats:
    """Return a square root of each of a stack, whatever its rank and the units of its traits."""
    sds = np.sqrt(np.einsum("jaa->ja", covariances))[:, :, None]
    units = np.where(sds > 0.0, sds, 1.0)
    values, vectors = np.linalg.eigh(covariances / units / units.mT)
    return sds * vectors * np.sqrt(values.clip(0.0))[:, None]
