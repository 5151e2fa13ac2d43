"""The state of marker effects that vary about their chromosome's, in each family.

Steps see the effects as markers by families, in the order of the map.
"""

from typing import NamedTuple, cast

import numpy as np

from bayesalpha.kernels.genotypes.incidence import Incidence
from bayesalpha.kernels.genotypes.matrix import MAX_DRIFT, multiply
from bayesalpha.kernels.genotypes.tiles import Design
from bayesalpha.kernels.hierarchy.correlation import Chromosomes
from bayesalpha.kernels.hierarchy.segment_sweep import chromosome_values
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics import small_matrices
from bayesalpha.kernels.numerics.sparse_cholesky import Recursion, whiten
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.chain_state import ByWeights, ChainState
from bayesalpha.step_methods.core.slots import Free, Slot


class FamilyLayout(NamedTuple):
    """Each family's X, and its span among the individuals, who are sorted by family."""

    designs: list[Design]
    members: list[slice]
    incidence: Incidence
    chromosomes: Chromosomes

    def values(self, effects: Floats) -> Floats:
        """Return each chromosome's genetic values, in a row."""
        starts = self.chromosomes.starts
        by_family = np.ascontiguousarray(effects.T)
        parts = zip(self.designs, by_family, strict=True)
        return np.hstack([chromosome_values(design, starts, row) for design, row in parts])

    def transposed(self, values: Floats) -> Floats:
        """Return each family's X' values, in a column."""
        parts = zip(self.designs, self.members, strict=True)
        return np.column_stack(
            [multiply(design, values[members], True) for design, members in parts]
        )

    def sums(self) -> Floats:
        """Return MT': each individual's sum of dosages over each chromosome, in a row."""
        return self.values(np.ones((len(self.chromosomes.order), len(self.designs))))


class DeviationSlots(NamedTuple):
    """effects ~ N(centres by chromosome, variances * W(correlation)), centres ~ N(0, spread).

    Independent effects can also have a variance `by_family`, which multiplies the other.
    """

    effects: Slot
    variances: Slot
    correlation: Slot = Slot(np.empty(0))
    centres: Slot | None = None
    spread: Slot | None = None
    by_family: Slot = Slot()


class DeviationState:
    """The term, with each chromosome's genetic values cached."""

    def __init__(self, chain: ChainState, layout: FamilyLayout, slots: DeviationSlots) -> None:
        self.chain = chain
        self.layout = layout
        self.slots = slots
        self.chromosomes = layout.chromosomes
        self.sums = layout.sums()
        self._weights = ByWeights(chain, self._total_weights)
        self._sizes = [design.n_individuals for design in layout.designs]
        self._unsort = np.argsort(self.chromosomes.order)
        self._recursions: dict[bytes, Recursion] = {}
        self.forget()

    @property
    def weights(self) -> Floats:
        """The total weight of each individual."""
        return self._weights()

    def _total_weights(self) -> Floats:
        return self.layout.incidence.total_weights(self.chain.weights)

    def forget(self) -> None:
        """Drop the cached effects and genetic values."""
        self._cached_for: Floats | None = None
        self._effects = np.empty(0)
        self._values = np.empty(0)
        self._drift = np.inf

    refresh = forget

    def effects(self, point: Point) -> Floats:
        """Return the effects."""
        if (stored := self.slots.effects.get(point)) is not self._cached_for:
            self._effects = np.atleast_2d(stored).T.take(self.chromosomes.order, axis=0)
            self._cached_for = stored
            self._drift = np.inf
        return self._effects

    def centres(self, point: Point) -> Floats:
        """Return the chromosome effects, as chromosomes by families."""
        if self.slots.centres is None:
            return np.zeros((len(self.sums), len(self._sizes)))
        return np.atleast_2d(self.slots.centres.get(point)).T

    def by_marker(self, values: Floats) -> Floats:
        """Repeat each chromosome's row for its markers."""
        return values.repeat(self.chromosomes.sizes, axis=0)

    def centre_values(self, centres: Floats) -> Floats:
        """Return the part of `values` that these chromosome effects give."""
        return self.sums * centres.repeat(self._sizes, axis=1)

    def deviations(self, point: Point) -> Floats:
        """Return v: the effects less those of their chromosomes."""
        return self.effects(point) - self.by_marker(self.centres(point))

    def variances(self, point: Point) -> Floats:
        """Return the variance of each chromosome's deviations."""
        return np.atleast_1d(self.slots.variances.get(point))

    def correlation(self, point: Point) -> Floats:
        """Return the parameters of the correlation."""
        return np.atleast_1d(self.slots.correlation.get(point))

    def recursion(self, correlation: Floats) -> Recursion:
        """Return L. That of the last few values is kept."""
        key = correlation.tobytes()
        found = self._recursions.pop(key, None) or self.chromosomes.recursion(correlation)
        self._recursions = dict([*self._recursions.items(), (key, found)][-2:])
        return found

    def whiten(self, point: Point, values: Floats) -> Floats:
        """Return L values, under the point's correlation."""
        return whiten(self.recursion(self.correlation(point)), values)

    def centre_precision(self, point: Point) -> Floats:
        """Return K^-1."""
        spread = cast(Slot, self.slots.spread).get(point)
        return (
            small_matrices.precision(spread) if np.ndim(spread) else np.eye(len(self.sums)) / spread
        )

    def values(self, point: Point) -> Floats:
        """Return each chromosome's genetic values, in a row."""
        effects = self.effects(point)
        if not self._drift < MAX_DRIFT:
            self._values = self.layout.values(effects)
            self._drift = 0.0
        return self._values

    def get(self, point: Point) -> Floats:
        """Return the genetic value of each record."""
        return self.layout.incidence.spread(self.values(point).sum(axis=0))

    def residual_sums(self, point: Point) -> Floats:
        """Return each individual's weighted sum of residuals."""
        return self.layout.incidence.gather(self.chain.weigh(self.chain.residuals(point)))

    def put(self, point: Point, effects: Floats, values: Floats, growth: float = 1.0) -> Point:
        """Return the point with these effects, and `values` whose rounding grew by `growth`."""
        slot = cast(Free, self.slots.effects)
        stored = np.ascontiguousarray(effects.take(self._unsort, axis=0).T)
        self._cached_for = stored.reshape(slot.get(point).shape)
        self._effects = effects
        self._values = values
        self._drift = self._drift * growth + 1.0
        return slot.put(point, self._cached_for)


def put_like(slot: Slot | None, point: Point, value: Floats) -> Point:
    """Return the point with a variable set to `value`, which is given the variable's shape."""
    assert isinstance(slot, Free)
    return slot.put(point, np.ascontiguousarray(value).reshape(np.shape(slot.get(point))))
