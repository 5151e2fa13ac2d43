"""The step that draws breeding values on a pedigree."""

import math

import numpy as np

from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.normal.pedigree import sweep_values
from bayesalpha.kernels.numerics.sparse_cholesky import sparse_precision
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.alphabet.sweeps import SWEEPS_PER_DRAW
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.slots import Free
from bayesalpha.step_methods.core.trait_state import TraitEffectState
from bayesalpha.step_methods.core.update import Update

_REPEATS = 4  # A pass costs much less than one over the markers.


class PedigreeSweep(Update):
    """Draws each individual's value given its relatives'. Tuned, it does so several times over."""

    description = "single-site Gibbs, on the sparse inverse of A"
    sweeps_per_draw = SWEEPS_PER_DRAW

    def __init__(self, term: EffectState, values: Free, tuned: bool) -> None:
        super().__init__(term.chain, [values])
        assert term.recursion is not None
        inverse = sparse_precision(term.recursion)
        self._repeats = _REPEATS if tuned else 1
        self._inverse = (
            inverse.indptr.astype(np.int64),
            inverse.indices.astype(np.int64),
            inverse.data,
        )
        self._term = term
        self._values = values

    def _sweep(self, sums: Floats, variance: float, old: Floats) -> Floats:
        normals = self.rng.standard_normal((self._repeats, len(old)))
        return sweep_values(*self._inverse, self._term.weights, sums, variance, old, normals)

    def update(self, point: Point) -> Point:
        term = self._term
        old = self._values.get(point)
        sums = term.sum_by_individual(
            self.chain.completed_residuals(point, self.rng) + term.get(point)
        )
        if isinstance(term, TraitEffectState):
            traits = term.canonical(point)
            parts = zip(traits.split(sums), traits.variances, traits.split(old), strict=True)
            return self._values.put(point, traits.join([self._sweep(*part) for part in parts]))
        sd = math.sqrt(self.chain.noise.get(point))
        ratio = term.slots.variance.get(point) / sd**2
        return self._values.put(point, sd * self._sweep(sums / sd, ratio, old / sd))
