"""A hierarchical marker term as normal effects, whose covariance in each family is T K T' + V."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bayesalpha.kernels.genotypes.matrix import columns
from bayesalpha.kernels.hierarchy.correlation import Chromosomes
from bayesalpha.kernels.jit import Floats
from bayesalpha.step_methods.hierarchy.state import FamilyLayout
from bayesalpha.terms.core.covariance import EVERY, Parameters, Piece, Target, TermCovariance
from bayesalpha.terms.core.unknowns import Unknown, unknown_covariance, unknown_variances
from bayesalpha.terms.hierarchy.correlation import Spatial

_DIFFERENCE = 1e-5


class DeviationParameters(NamedTuple):
    """The chromosomes, and the names of the parameters."""

    chromosomes: Chromosomes
    variances: str
    correlation: str | None
    spread: str | None

    @property
    def names(self) -> list[str]:
        """The variables that `times` reads."""
        return [name for name in (self.variances, self.correlation, self.spread) if name]

    def parameters(self, values: Parameters) -> tuple[Floats, Floats, Floats]:
        """Return those of the correlation, each chromosome's variance, and K."""
        count = len(self.chromosomes.sizes)
        correlation = np.atleast_1d(values[self.correlation]) if self.correlation else np.empty(0)
        spread: Any = values[self.spread] if self.spread else 0.0
        spread = spread if np.ndim(spread) else spread * np.eye(count)
        return correlation, values[self.variances] * np.ones(count), spread

    def times(self, values: Parameters, matrix: Floats) -> Floats:
        """Return (T K T' + V) matrix. Its rows are the markers in their own order."""
        chromosomes = self.chromosomes
        correlation, variances, spread = self.parameters(values)
        ordered = matrix[chromosomes.order]
        result = np.empty(matrix.shape)
        between = (spread @ chromosomes.totals(ordered))[chromosomes.of_marker]
        result[chromosomes.order] = between + chromosomes.covariance_times(
            correlation, variances, ordered
        )
        return result


class FamilyCovariance(TermCovariance):
    """Each family's effects are a piece."""

    is_normal = True

    def __init__(self, effects: str, layout: FamilyLayout) -> None:
        self.effects = effects
        self.incidence = layout.incidence
        self._layout = layout

    def in_draw(self, values: Parameters) -> Floats:
        return self.kernel(values)

    def work(self, values: Parameters) -> float:
        designs = self._layout.designs
        return sum(2.0 * design.n_individuals**2 * design.n_markers for design in designs)

    def _families(self) -> Iterator[tuple[slice, Floats]]:
        """Yield each family's individuals, and its X' in the order of the map."""
        for design, members in zip(self._layout.designs, self._layout.members, strict=True):
            yield members, columns(design, 0, design.n_markers)

    def pieces(self, within: slice = EVERY) -> Iterator[Piece]:
        layout = self._layout
        unsort = np.argsort(self._layout.chromosomes.order)
        count = len(unsort)
        for start in range(*within.indices(count * len(layout.designs))[:2], count):
            x = columns(layout.designs[start // count], 0, count)
            yield Piece(layout.members[start // count], slice(start, start + count), x[unsort].T)


class DeviationCovariance(FamilyCovariance):
    """T K T' + V. REML takes K as a multiple of the identity."""

    def __init__(
        self,
        effects: str,
        layout: FamilyLayout,
        covariance: DeviationParameters,
        spatial: Spatial,
        variance_guess: float,
        spread_guess: float,
        by_family: bool,
    ) -> None:
        super().__init__(effects, layout)
        self._covariance = covariance
        self._spatial = spatial
        self._guesses = (variance_guess, spread_guess)
        self._by_family = by_family  # Then the spread is the matrix K, and not one variance.

    def unknowns(self) -> dict[str, Unknown]:
        chromosomes, variances, correlation, spread = self._covariance
        one, between = (unknown_covariance(guess).value for guess in self._guesses)
        count = len(chromosomes.sizes)
        if spread is None:
            return {variances: Unknown(1, one)}
        identity = np.eye(count) if self._by_family else 1.0
        found = {
            variances: unknown_variances(self._guesses[0], count),
            spread: Unknown(1, lambda free: between(free) * identity),
        }
        if correlation:
            found[correlation] = self._spatial.unknown()
        return found

    def times(self, values: Parameters, matrix: Floats, columns: slice = EVERY) -> Floats:
        return self._covariance.times(values, matrix)

    def targets(self, values: Parameters) -> Iterator[Target]:
        chromosomes = self._layout.chromosomes
        _, variances, spread = self._covariance.parameters(values)
        by_marker = (variances + spread.diagonal())[
            chromosomes.of_marker[np.argsort(chromosomes.order)]
        ]
        for members, _, matrix in self.pieces():
            yield Target(self.effects, members, self.times(values, matrix.T), by_marker)
            if self._covariance.spread:
                cross = spread @ chromosomes.totals(matrix.T[chromosomes.order])
                yield Target("chromosome_effects", members, cross, spread.diagonal())

    def gradient(self, values: Parameters, sensitivity: Floats) -> dict[str, Any]:
        chromosomes = self._layout.chromosomes
        correlation, variances, _ = self._covariance.parameters(values)
        lengths = _DIFFERENCE * chromosomes.slopes(correlation)
        # A chromosome's own parameter affects no other, so those can all move at once.
        steps = lengths[None] if chromosomes.each else np.diag(lengths)
        ones = np.ones(len(variances))
        traces = np.zeros((1 + 2 * len(steps), len(ones)))
        spread = np.zeros((len(ones),) * 2)
        for members, x in self._families():
            weighted = x @ sensitivity[members, members]
            spread += chromosomes.totals(weighted) @ chromosomes.totals(x).T
            for k, near in enumerate([correlation, *(correlation + steps), *(correlation - steps)]):
                products = chromosomes.covariance_times(near, ones, x) * weighted
                traces[k] += chromosomes.totals(products.sum(axis=1))
        above, below = np.split(traces[1:] * variances, 2)
        changes = (above - below).sum(axis=0 if chromosomes.each else 1)
        _, *names = self._covariance
        of_spread = spread if self._by_family else spread.trace()
        slopes = traces[0], changes / (2.0 * lengths), of_spread
        return {name: slope for name, slope in zip(names, slopes, strict=True) if name}
