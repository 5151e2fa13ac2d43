"""What the updates of one single-step term share."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.genotypes.incidence import Incidence
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics import small_matrices
from bayesalpha.kernels.numerics.sparse_factor import Factor, factorise
from bayesalpha.kernels.relatives.imputation import Imputation, impute
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.chain_state import ByWeights, ChainState
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.slots import Slot
from bayesalpha.step_methods.core.trait_state import TraitEffectState
from bayesalpha.step_methods.normal.fixed_effects import Shift

_RUNGS_PER_DOUBLING = 3
_FEWEST_KEPT = 4  # Factors, for each trait.
_BYTES_KEPT = 1 << 27


class ImputedPart:
    """What the `markers` give the records, through the genotyped and the imputation."""

    def __init__(self, markers: EffectState, imputation: Imputation, incidence: Incidence) -> None:
        self.markers = markers
        self.imputation = imputation
        self.incidence = incidence
        self._source: Floats | None = None

    def forget(self) -> None:
        """Drop the cached values."""
        self.markers.forget()

    def refresh(self) -> None:
        """Drop them if they carry any rounding error."""
        self.markers.refresh()

    def of_individuals(self, point: Point) -> Floats:
        """Return the values of the genotyped, and then those imputed for the others."""
        if (source := self.markers.genetic_values(point)) is not self._source:
            self._source = source
            self._values = impute(self.imputation, np.ascontiguousarray(source), False)
            self._by_record = self.incidence.spread(self._values)
        return self._values

    def get(self, point: Point) -> Floats:
        """Return the value of each record."""
        self.of_individuals(point)
        return self._by_record


class ImputedShift(Shift):
    """Directions in which the markers imitate some anchors, with what they impute."""

    def __init__(self, part: ImputedPart, make: Callable[[Floats], Shift], anchors: Floats) -> None:
        incidence = part.incidence
        totals, counts = (
            impute(part.imputation, np.ascontiguousarray(incidence.gather(columns)), True)
            for columns in (anchors, np.ones((len(anchors), 1)))
        )
        self._own = make(totals / counts.clip(1.0))  # About the mean anchor of each genotyped.
        self.slot = self._own.slot
        self.levels = incidence.matrix()
        assert self._own.values is not None
        self.values = np.empty((incidence.size, 0))
        if self._own.count:
            self.values = impute(part.imputation, self._own.values, False)

    def prior(self, point: Point) -> tuple[Floats, Floats]:
        return self._own.prior(point)

    def put(self, point: Point, amounts: Floats) -> Point:
        return self._own.put(point, amounts)


class Together(TraitEffectState):
    """Effects whose variances are tied, as one term for the moves that change its scale.

    The first of the `states` has the variance, and the `parts` are what they give the records.
    """

    def __init__(
        self,
        chain: ChainState,
        states: Sequence[EffectState],
        parts: Sequence[EffectState | ImputedPart],
    ) -> None:
        records = Incidence(None, len(chain.model.coords["record"]))
        EffectState.__init__(self, chain, EffectDesign(None, records, 1.0), states[0].slots)
        self._states = states
        self._parts = parts

    def genetic_values(self, point: Point) -> Floats:
        first, *others = (part.get(point) for part in self._parts)
        return sum(others, first)

    def put_rescaled(self, point: Point, factor: float) -> Point:
        for state in self._states:
            point = state.put_rescaled(point, factor)
        return point

    def put_transformed(self, point: Point, matrix: Floats) -> Point:
        for state in self._states:
            assert isinstance(state, TraitEffectState)
            point = state.put_transformed(point, matrix)
        return point


class Working(NamedTuple):
    """The records of one canonical trait, whose residual variance is one, after they are topped up.

    Each individual then has `multiple` times its reference weight, and its residuals have these
    weighted `sums`. The `factor` is that of this `rung`, and the values have this `variance`.
    """

    rung: int
    factor: Factor
    variance: float
    multiple: float
    sums: Floats


class Equations:
    """The sparse equations of values whose prior precision is `inverse` / `variance`.

    Their matrix is inverse + ratio W, and its factor takes far longer than a solve. So the ratio of
    the variances is rounded up to a rung of a fixed ladder, and the factors of recent rungs are
    kept. The records are topped up to the weights that this asks for, by drawing further records
    about their present values. That leaves the posterior as it is.

    Parameters
    ----------
    chain : ChainState
    incidence : Incidence
        Of the records on some individuals, of which the last have the values.
    weights : array
        Of the records, apart from any latent weights.
    inverse : sparse array
    variance : Slot
    """

    def __init__(
        self,
        chain: ChainState,
        incidence: Incidence,
        weights: Floats,
        inverse: sparse.csr_array,
        variance: Slot,
    ) -> None:
        self.chain = chain
        self.first = incidence.size - inverse.shape[0]
        self.weights = incidence.total_weights(
            chain.weights if chain.has_fixed_weights else weights
        )
        self._incidence = incidence
        self._inverse = inverse
        self._variance = variance
        self._recorded = np.flatnonzero(self.weights)
        self._actual = ByWeights(chain, self._actual_weights)
        self._factors: dict[int, Factor] = {}

    def _actual_weights(self) -> tuple[Floats, float]:
        """Return those of the recorded individuals, and the most that any exceeds its reference."""
        weights = self._incidence.total_weights(self.chain.weights)[self._recorded]
        return weights, float((weights / self.weights[self._recorded]).max())

    @staticmethod
    def rung_above(ratio: float) -> int:
        """Return the number of the lowest rung that is at least this ratio."""
        return math.ceil(_RUNGS_PER_DOUBLING * math.log2(ratio))

    def factor(self, rung: int) -> Factor:
        """Return the factor of the matrix at a rung."""
        factor = self._factors.pop(rung, None)
        if factor is None:
            data = 2.0 ** (rung / _RUNGS_PER_DOUBLING) * self.weights[self.first :]
            factor = factorise(
                self._inverse + sparse.diags_array(data) if len(data) else self._inverse
            )
            room = _BYTES_KEPT // sum(array.nbytes for array in factor)
            if len(self._factors) >= max(_FEWEST_KEPT * self.chain.n_traits, room):
                del self._factors[next(iter(self._factors))]
        self._factors[rung] = factor
        return factor

    def _canonical(self, point: Point) -> small_matrices.Canonical:
        variance = self._variance.get(point)
        noise = self.chain.noise.get(point)
        if np.ndim(noise):
            return small_matrices.canonical(variance, noise)
        sd = np.full((1, 1), math.sqrt(noise))
        return small_matrices.Canonical(1.0 / sd, sd, np.array([variance / noise]))

    def working(
        self, point: Point, rng: np.random.Generator
    ) -> tuple[small_matrices.Canonical, list[Working]]:
        """Return the canonical traits, and the working records of each."""
        chain = self.chain
        basis = self._canonical(point)
        sums = self._incidence.gather(chain.weigh(chain.completed_residuals(point, rng)))
        actual, most = self._actual()
        found = []
        for variance, own in zip(basis.variances, basis.split(as_table(sums)), strict=True):
            rung = self.rung_above(most * variance)
            multiple = 2.0 ** (rung / _RUNGS_PER_DOUBLING) / variance
            further = (multiple * self.weights[self._recorded] - actual).clip(0.0)
            own[self._recorded] += np.sqrt(further) * rng.standard_normal(len(further))
            found.append(Working(rung, self.factor(rung), variance, multiple, own))
        return basis, found


def as_table(values: Floats) -> Floats:
    """Return a view with a column for each trait."""
    return values if values.ndim == 2 else values[:, None]
