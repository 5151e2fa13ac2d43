"""The move that passes a large effect between markers that are nearly the same.

A sweep can do that only through a state in which both markers have an effect, or neither. Under a
sparse prior those are rare, so a chain stays on one marker and maps the QTL too precisely.
"""

import math
from collections.abc import Sequence

import numpy as np

from bayesalpha.kernels.alphabet.gibbs_sweep import Effects
from bayesalpha.kernels.genotypes.matrix import columns
from bayesalpha.kernels.genotypes.near_copies import NearCopies
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics.sums import inner
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.slots import Free
from bayesalpha.step_methods.core.update import Update

_LARGE = 3.0  # In `units`. A sweep often drops a smaller effect, which can then come back anywhere.
_LEAST_TRIES = 4
_MARKERS_PER_TRY = 2000  # So that the tries cost a small share of a draw.


class _Swapping:
    """The markers during one update. Marker j has what marker `sources[j]` had, times `signs[j]`.

    The effects and W e have a column for each trait.
    """

    def __init__(
        self, markers: EffectState, point: Point, effects: Floats, rng: np.random.Generator
    ) -> None:
        chain = markers.chain
        self._markers = markers
        self._effects = effects
        self._weights = markers.weights
        self._precision = chain.precision(chain.noise.get(point))
        residuals = markers.completed_sums(point, rng)
        self._residuals = residuals.reshape(len(residuals), -1).T.copy()
        self.sources = np.arange(markers.count)
        self.signs = np.ones(markers.count)
        self.change = np.zeros(self._residuals.shape)  # In the genetic values.

    def _column(self, j: int) -> Floats:
        assert self._markers.design is not None
        return columns(self._markers.design, j, j + 1)[0]

    def try_swap(self, j: int, k: int, sign: float, threshold: float) -> bool:
        """Swap two markers if that changes the log likelihood by more than `threshold`."""
        direction = sign * self._column(k) - self._column(j)
        weighted = self._weights * direction
        amounts = self._effects[j] - sign * self._effects[k]
        slopes = np.array([inner(direction, trait) for trait in self._residuals])
        gain = amounts @ self._precision @ (slopes - 0.5 * inner(direction, weighted) * amounts)
        if not gain > threshold:
            return False
        self._residuals -= np.outer(amounts, weighted)
        self.change += np.outer(amounts, direction)
        self._effects[[j, k]] = sign * self._effects[[k, j]]
        self.signs[[j, k]] = sign * self.signs[[k, j]]
        self.sources[[j, k]] = self.sources[[k, j]]
        return True


class Swap(Update):
    """Offers some large effects to a random near copy of their marker, by Metropolis-Hastings.

    The two markers exchange their slabs and all that is `carried`: the class, and any variance of
    their own. Whether an effect is large does not depend on its marker, so a swap can be undone.

    Parameters
    ----------
    markers : EffectState
    slab : Free
    carried : sequence of Free
    copies : NearCopies
    units : array
        Of an effect on each trait: its standard error, at a typical marker.
    markers_differ : bool
        Whether markers have priors of their own, which stay with them.
    """

    description = "swap near-identical markers, once per draw"
    is_once_per_draw = True

    def __init__(
        self,
        markers: EffectState,
        slab: Free,
        carried: Sequence[Free],
        copies: NearCopies,
        units: Floats,
        markers_differ: bool = False,
    ) -> None:
        super().__init__(markers.chain, [], [slab, *carried])
        self.markers = markers
        self._carried = [slot for slot in carried if slot is not markers.slots.included]
        self._copies = copies
        self._precisions = units**-2.0
        self._markers_differ = markers_differ
        self._most_tries = _LEAST_TRIES + markers.count // _MARKERS_PER_TRY

    def _log_prior(self, point: Point, pair: list[int], sources: np.ndarray) -> float:
        """Return the log prior of a pair of markers, if they have what the `sources` had."""
        markers = self.markers
        slab, classes = markers.effects(point)
        probs = markers.slots.probs.get(point)
        chances = np.broadcast_to(probs, (len(probs), markers.count))[classes[sources], pair]
        if not chances.all():
            return -math.inf
        variances = np.broadcast_to(markers.slots.variance.get(point), markers.count)[sources]
        squares = slab[sources] ** 2 / (variances * markers.mixing(point)[pair])
        return float(np.sum(np.log(chances) - 0.5 * squares))

    def _put(self, point: Point, swapping: _Swapping) -> Point:
        markers = self.markers
        sources = swapping.sources
        slab, classes = markers.effects(point)
        classes = classes if markers.slots.included is None else classes[sources]
        effects = Effects((slab[sources].T * swapping.signs).T, classes)
        genetic = markers.genetic_values(point)
        genetic = genetic + swapping.change.T.reshape(genetic.shape)
        for slot in self._carried:
            point = slot.put(point, slot.get(point)[sources])
        return markers.put(point, effects, genetic, markers.drift)

    def update(self, point: Point) -> Point:
        markers = self.markers
        rng = self.rng
        effects = markers.realised(markers.effects(point)).reshape(markers.count, -1).copy()
        large = np.flatnonzero(np.einsum("jt,t->j", effects**2, self._precisions) > _LARGE**2)
        if not len(large):
            return point
        point = self.chain.with_response(point, rng)
        swapping = _Swapping(markers, point, effects, rng)
        has_changed = False
        for chosen in rng.integers(len(large), size=min(len(large), self._most_tries)):
            j = int(large[chosen])
            copies, signs = self._copies.of(j)
            if not len(copies):
                continue
            place = rng.integers(len(copies))
            k = int(copies[place])
            log_ratio = math.log(len(copies) / len(self._copies.of(k)[0]))
            if self._markers_differ:
                sources = swapping.sources[[j, k]]
                log_ratio += self._log_prior(point, [k, j], sources)
                log_ratio -= self._log_prior(point, [j, k], sources)
            if swapping.try_swap(
                j, k, float(signs[place]), -rng.standard_exponential() - log_ratio
            ):
                large[large == k] = j
                large[chosen] = k
                has_changed = True
        if has_changed:
            point = self._put(point, swapping)
        self.chain.response_is_for = point  # A swap is made given the response, so that still fits.
        return point
