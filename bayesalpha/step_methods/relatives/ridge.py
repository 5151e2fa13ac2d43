"""Single-step GBLUP in the eigenbasis of H, where the individuals with records are few enough."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.genotypes.incidence import Incidence
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.kernels.normal.eigenbasis import combine, project
from bayesalpha.kernels.numerics.sparse_cholesky import apply, colour, covariance_times
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.parameters import Parameter
from bayesalpha.step_methods.core.slots import Free
from bayesalpha.step_methods.normal.ridge import CollapsedRidge
from bayesalpha.step_methods.relatives.state import Together

_RANK_TOLERANCE = 1e-11


class TiedEffects(NamedTuple):
    """Effects whose variance is `unit` times that of the markers."""

    slot: Free
    design: EffectDesign
    unit: float


class RelativesBasis:
    """A `Basis` for several sets of effects, which give the individuals the covariance `kernel`.

    `first` has one record of each individual, and `weights` their total weights.
    """

    def __init__(
        self, parts: Sequence[TiedEffects], kernel: Floats, first: Incidence, weights: Floats
    ) -> None:
        self._parts = parts
        self._first = first
        self._roots = np.sqrt(weights)
        values, vectors = np.linalg.eigh(kernel * self._roots * self._roots[:, None])
        kept = values > _RANK_TOLERANCE * values[-1]
        self.values = values[kept]
        self._vectors = np.ascontiguousarray(vectors.T[kept])

    def rotate(self, sums: Floats) -> Floats:
        """Return the combinations, given each individual's weighted sum of records."""
        return project(self._vectors, sums / self._roots)

    def draw(
        self, rotated: Floats, variances: Floats, noise: float, rng: np.random.Generator
    ) -> Floats:
        """Return the sets one after another in a row. It works as `eigenbasis.draw_effects`."""
        (variance,) = variances
        simulated = []
        values = np.zeros(len(self._roots))
        for _, design, unit in self._parts:
            normals = math.sqrt(unit * variance) * rng.standard_normal(design.n_effects)
            simulated.append(apply(colour, design.recursion, normals))
            values += self._first.spread(design.incidence.spread(design.multiply(simulated[-1])))
        errors = math.sqrt(noise) * rng.standard_normal(len(self.values))
        gap = rotated[0] - project(self._vectors, self._roots * values) - errors
        solved = combine(self._vectors, gap / (self.values * variance + noise))
        by_record = self._first.gather(self._roots * solved)
        for effects, (_, design, unit) in zip(simulated, self._parts, strict=True):
            sums = design.multiply(design.incidence.gather(by_record), transposed=True)
            effects += unit * variance * covariance_times(design.recursion, sums)
        return np.concatenate(simulated)[None]


class CollapsedSingleStep(CollapsedRidge):
    """Does as `CollapsedRidge`, for the markers together with all that is tied to them.

    Parameters
    ----------
    together : Together
    parts : sequence of TiedEffects
        The markers come first.
    kernel : callable
        Returns the covariance of some records' values, at a marker variance of one.
    variance, noise : Parameter or None
    """

    description = "variances with all the effects integrated out, then the effects"
    is_near_exact = False

    def __init__(
        self,
        together: Together,
        parts: Sequence[TiedEffects],
        kernel: Callable[[Indices], Floats],
        variance: Parameter | None,
        noise: Parameter | None,
    ) -> None:
        self._together = together
        self._parts = parts
        self._kernel = kernel
        rows = parts[0].design.incidence.all_rows
        _, first, rows = np.unique(rows, return_index=True, return_inverse=True)
        self._first = Incidence(first, len(rows))
        recorded = EffectDesign(None, Incidence.of(rows, len(first)), 1.0)
        state = EffectState(together.chain, recorded, together.slots)
        super().__init__(state, parts[0].slot, variance, noise, [part.slot for part in parts[1:]])

    def _new_basis(self) -> RelativesBasis:
        kernel = self._kernel(self._first.all_rows)
        return RelativesBasis(self._parts, kernel, self._first, self.markers.weights)

    def _records(self, point: Point) -> Floats:
        return self.chain.residuals(point) + self._together.get(point)

    def _put(self, point: Point, effects: Floats) -> Point:
        for slot, design, _ in self._parts:
            point = slot.put(point, effects[: design.n_effects])
            effects = effects[design.n_effects :]
        return point
