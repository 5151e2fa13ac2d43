"""The state of a term's effects, which the updates of that term share.

Random effects, kernels and pedigrees are ridge regressions too, and have the same state.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from bayesalpha.kernels.alphabet.gibbs_sweep import Effects, realised
from bayesalpha.kernels.alphabet.mixture import ALWAYS_IN, OUT_OR_IN, Mixture
from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.genotypes.incidence import Incidence
from bayesalpha.kernels.genotypes.matrix import MAX_DRIFT
from bayesalpha.kernels.genotypes.moments import moments
from bayesalpha.kernels.genotypes.residual_buffer import Residuals, new_buffer, swept
from bayesalpha.kernels.genotypes.reweighing import reweigh, short_moments
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics.sparse_cholesky import apply, whiten
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.chain_state import ByWeights, ChainState
from bayesalpha.step_methods.core.slots import Free, Slot

_Result = TypeVar("_Result")
_LEAST_DRIFT = 1e-9  # Rescaled values too differ from a new product, in their last bits.


class EffectSlots(NamedTuple):
    """effects = sqrt(factors[included]) * slab, where slab ~ N(0, variance * mixing).

    None stands for one. `probs` gives the probabilities of the classes, as `Mixture` has them.
    """

    slab: Slot
    variance: Slot
    included: Slot | None = None
    probs: Slot = Slot(ALWAYS_IN)
    mixing: Slot | None = None
    factors: Floats = OUT_OR_IN


class EffectState:
    """One marker term, with its genetic values cached.

    The kernels work on individuals, each with the total weight of its records and the weighted
    sum of their residuals.
    """

    def __init__(self, chain: ChainState, design: EffectDesign, slots: EffectSlots) -> None:
        self.chain = chain
        self.slots = slots
        self.count = design.n_effects
        self.design = design.matrix
        self.incidence = design.incidence
        self._local: Incidence | None = None  # On the records that it reaches, if those are few.
        slopes = design.incidence.slopes
        if slopes is not None and 2 * np.count_nonzero(slopes) <= len(slopes):
            chain.reach[self] = np.flatnonzero(slopes)
            self._local = design.incidence.within(chain.reach[self])
        self.recursion = design.recursion
        self.multiply = design.multiply
        self._weights = ByWeights(chain, self._total_weights)
        self._buffer = ByWeights(chain, self._new_buffer)
        self._reweighed: Residuals | None = None  # The one buffer, if the weights change.
        self.all_included = np.ones(self.count, np.int8)
        self.forget()

    @property
    def weights(self) -> Floats:
        """The total weight of each individual."""
        return self._weights()

    def _total_weights(self) -> Floats:
        return self.incidence.total_weights(self.chain.weights)

    @property
    def buffer(self) -> Residuals:
        """What a sweep works in: X, the weights and the residuals."""
        return self._buffer()

    def prepare(self) -> None:
        """Make the buffer now, so that the workers share its X'WX and do not each compute it."""
        self._buffer()

    def _new_buffer(self) -> Residuals:
        assert self.design is not None
        design = self.design
        weights = self.weights
        if self.chain.has_fixed_weights:
            return new_buffer(design, weights, moments(design, weights), self.chain.n_traits)
        if self._reweighed is None:
            self._reweighed = new_buffer(design, weights, short_moments(design))
        reweigh(self._reweighed, weights)
        return self._reweighed

    @property
    def squares(self) -> Floats:
        """The diagonal of X'WX."""
        return self.buffer.squares

    def forget(self) -> None:
        """Drop the cached genetic values."""
        self._cached_for: Effects | None = None
        self._genetic = np.empty(0)
        self._by_record = self._genetic, self._genetic
        self.drift = 0.0

    def refresh(self) -> None:
        """Drop them if they carry any rounding error."""
        if self.drift:
            self.forget()

    def effects(self, point: Point) -> Effects:
        """Return the slab and the indicators."""
        included = self.slots.included
        indicators = self.all_included if included is None else included.get(point)
        return Effects(self.slots.slab.get(point), indicators)

    def independent(self, point: Point) -> Floats:
        """Return the slab, or on a pedigree its Mendelian sampling terms, scaled to match."""
        return apply(whiten, self.recursion, self.slots.slab.get(point))

    def realised(self, effects: Effects) -> Floats:
        """Return the marker effects that a slab and its indicators give."""
        if self.slots.included is None:
            return effects.slab.copy()
        return realised(effects, self.slots.factors, 1.0)

    def mixing(self, point: Point) -> Floats:
        """Return what multiplies the variance at each marker."""
        return np.ones(self.count) if self.slots.mixing is None else self.slots.mixing.get(point)

    def slab_variances(self, point: Point) -> Floats:
        """Return the variance of each marker's slab."""
        variances = self.slots.variance.get(point)
        if self.slots.mixing is not None:
            variances = variances * self.slots.mixing.get(point)
        return np.full(self.count, variances) if isinstance(variances, float) else variances

    def mixture(self, point: Point) -> Mixture:
        """Return the prior of the effects, given its parameters."""
        return Mixture(self.slots.probs.get(point), self.slots.factors, self.slab_variances(point))

    def genetic_values(self, point: Point) -> Floats:
        """Return X @ effects, for each individual."""
        effects = self.effects(point)
        cached = self._cached_for
        if cached is None or cached.slab is not effects.slab or cached[1] is not effects.included:
            self._genetic = self.multiply(self.realised(effects))
            self._cached_for = effects
            self.drift = 0.0
        return self._genetic

    def get(self, point: Point) -> Floats:
        """Return the genetic value of each record."""
        if (values := self.genetic_values(point)) is not self._by_record[0]:
            self._by_record = values, self._spread(values)
        return self._by_record[1]

    def _spread(self, values: Floats) -> Floats:
        if self._local is None:
            return self.incidence.spread(values)
        by_record = np.zeros((len(self.incidence.all_rows), *values.shape[1:]))
        by_record[self.chain.reach[self]] = self._local.spread(values)
        return by_record

    def sum_by_individual(self, values: Floats) -> Floats:
        """Return the weighted sum over each individual's records."""
        return self.incidence.gather(self.chain.weigh(values))

    def residual_sums(self, point: Point) -> Floats:
        """Return the weighted sum of each individual's residuals."""
        if self._local is None:
            return self.sum_by_individual(self.chain.residuals(point))
        return self._local.gather(self.chain.weighted_residuals_within(point, self))

    def completed_sums(self, point: Point, rng: np.random.Generator) -> Floats:
        """Return the same, with a draw for each missing trait."""
        return self.residual_sums(point)

    def run(self, sweep: Callable[..., _Result], point: Point, *arguments: Any) -> _Result:
        """Call a sweep kernel on the buffer, W e, the noise, the effects and other arguments."""
        residuals = self.residual_sums(point)
        noise = self.chain.noise.get(point)
        return swept(sweep, self.buffer, residuals, noise, self.effects(point), *arguments)

    def put_swept(self, point: Point, effects: Effects, change: Floats) -> Point:
        """Return the point after a sweep that changed the genetic values by `change`."""
        values = self.genetic_values(point) + change
        return self.put(point, effects, values, self.drift + 1.0)

    def put_rescaled(self, point: Point, factor: float) -> Point:
        """Return the point with every effect multiplied by `factor`."""
        values = factor * self.genetic_values(point)
        slab, included = self.effects(point)
        return self.put(point, Effects(factor * slab, included), values, self.drift * abs(factor))

    def put_latent(self, point: Point, slab: Floats) -> Point:
        """Return the point with a slab that differs only where markers are excluded."""
        values = self.genetic_values(point)
        return self.put(point, Effects(slab, self.effects(point).included), values, self.drift)

    def put(self, point: Point, effects: Effects, values: Floats, drift: float) -> Point:
        """Return the point with these effects, whose genetic `values` carry this `drift`."""
        for slot, value in zip((self.slots.slab, self.slots.included), effects, strict=True):
            if slot is not None and value is not slot.get(point):
                point = cast(Free, slot).put(point, value)
        self._genetic = values
        self.drift = max(drift, _LEAST_DRIFT)
        self._cached_for = self.effects(point) if drift < MAX_DRIFT else None
        return point
