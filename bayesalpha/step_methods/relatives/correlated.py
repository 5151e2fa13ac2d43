"""The updates of effects with several correlated parts, such as a direct and a maternal one."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.genotypes.incidence import Incidence
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics import small_matrices, sparse_factor
from bayesalpha.kernels.numerics.sparse_cholesky import sparse_precision
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.alphabet.sweeps import SWEEPS_PER_DRAW
from bayesalpha.step_methods.core.chain_state import ByWeights, ChainState
from bayesalpha.step_methods.core.effect_state import EffectSlots
from bayesalpha.step_methods.core.parameters import Covariance
from bayesalpha.step_methods.core.slots import Free
from bayesalpha.step_methods.core.trait_state import TraitEffectState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.normal.fixed_effects import FixedEffects

_LEAST_INFORMATION = 1e-8


def interleaved(parts: Sequence[sparse.csr_array]) -> sparse.csr_array:
    """Return the design of a flattened table of levels by parts, given that of each part."""
    columns = np.arange(len(parts) * parts[0].shape[1]).reshape(len(parts), -1)
    return sparse.hstack(parts, format="csr")[:, columns.T.ravel()]


class CorrelatedState(TraitEffectState):
    """Effects of one trait, as levels by parts. Each part has its own incidence on the records."""

    def __init__(
        self,
        chain: ChainState,
        design: EffectDesign,
        slots: EffectSlots,
        incidences: Sequence[Incidence],
    ) -> None:
        super().__init__(chain, design, slots, None)  # type: ignore[arg-type]
        self.incidences = incidences

    def _spread(self, values: Floats) -> Floats:
        each = zip(self.incidences, values.T, strict=True)
        return np.sum([incidence.spread(part) for incidence, part in each], axis=0)


class CorrelatedEffects(Update):
    """Draws all the effects together with the fixed effects, from the mixed-model equations."""

    description = "blocked Gibbs with the fixed effects, with a sparse Cholesky factor"
    sweeps_per_draw = SWEEPS_PER_DRAW

    def __init__(self, term: CorrelatedState, effects: Free, fixed: FixedEffects) -> None:
        super().__init__(term.chain, [effects], fixed.slots)
        self._term = term
        self._effects = effects
        self._fixed = fixed
        own = interleaved([incidence.matrix() for incidence in term.incidences])
        self._transposed = sparse.hstack([own, fixed.matrix]).T.tocsr()
        inverse = sparse.eye_array(term.count, format="csr")
        if term.recursion is not None:
            inverse = sparse_precision(term.recursion)
        size = len(term.incidences)
        everywhere = sparse.kron(abs(inverse), np.ones((size, size)), "coo")
        links = abs(self._transposed)
        identity = sparse.eye_array(links.shape[0])
        everywhere.resize(identity.shape)
        self._pattern = sparse_factor.Pattern(everywhere + links @ links.T + identity)
        # The prior's entries are linear in the cells of the precision between the parts.
        cells = np.eye(size**2).reshape(-1, size, size)
        self._prior = np.array(
            [self._pattern.entries(sparse.kron(inverse, c, "coo")) for c in cells]
        )
        self._fixed_places = np.flatnonzero(self._pattern.entries(identity))[own.shape[1] :]
        self._gram = ByWeights(self.chain, self._new_gram)

    def _new_gram(self) -> Floats:
        weights = self.chain.weigh(np.ones(self._transposed.shape[1]))
        return self._pattern.entries(self._transposed * weights @ self._transposed.T)

    def update(self, point: Point) -> Point:
        chain = self.chain
        old = self._effects.get(point)
        noise = chain.noise.get(point)
        between = small_matrices.precision(self._term.slots.variance.get(point))
        precisions, pulls = self._fixed.prior(point)
        entries = self._gram() / noise + np.einsum("c,ck->k", between.ravel(), self._prior)
        entries[self._fixed_places] += precisions
        factor = self._pattern.factorise(entries)
        sums = self._transposed @ chain.weigh(chain.residuals(point, without=self._term)) / noise
        sums[old.size :] += pulls
        new = sparse_factor.draw(factor, sums, 1.0, self.rng.standard_normal(len(sums)))
        point = self._effects.put(point, new[: old.size].reshape(old.shape))
        return self._fixed.put(point, new[old.size :])


class CorrelatedRescale(Update):
    """Takes each level's effects b to A b and their covariance G to A G A', as `TraitRescale` does.

    The proposal is the likelihood of A. What remains is the prior of G, and the invariant measure.
    """

    description = "transform the effects with their covariance"

    def __init__(self, term: CorrelatedState, effects: Free, covariance: Covariance) -> None:
        super().__init__(term.chain, [], [effects, covariance.slot])
        self._term = term
        self._effects = effects
        self._covariance = covariance

    def _regression(self, point: Point, effects: Floats) -> tuple[Floats, Floats] | None:
        """Return the columns of the cells of A and their precision, unless they are too alike."""
        columns = np.hstack([incidence.spread(effects) for incidence in self._term.incidences])
        columns = np.ascontiguousarray(self.chain.whiten(columns))
        precision = small_matrices.cross(columns, columns) / self.chain.noise.get(point)
        sds = np.sqrt(precision.diagonal())
        if not sds.min() ** 2 > _LEAST_INFORMATION:
            return None
        is_regular = np.linalg.eigvalsh(precision / np.outer(sds, sds))[0] > _LEAST_INFORMATION
        return (columns, precision) if is_regular else None

    def update(self, point: Point) -> Point:
        chain = self.chain
        old = self._effects.get(point)
        size = old.shape[1]
        if (regression := self._regression(point, old)) is None:
            return point
        columns, precision = regression
        residuals = chain.whiten(chain.residuals(point)) / chain.noise.get(point)
        products = np.einsum("ik,i->k", columns, residuals)
        changes = small_matrices.draw_normal(precision, products, self.rng.standard_normal(size**2))
        matrix = np.eye(size) + changes.reshape(size, size)
        new = np.einsum("jb,ab->ja", old, matrix)
        root = matrix @ self._covariance.slot.get(point)
        factor = small_matrices.cholesky(root @ root.T)
        if not np.isfinite(factor).all() or self._regression(point, new) is None:
            return point
        log_ratio = self._covariance.log_prior_ratio(point, factor)
        log_ratio -= size * np.linalg.slogdet(matrix)[1]
        if not -self.rng.standard_exponential() < log_ratio:
            return point
        return self._covariance.slot.put(self._effects.put(point, new), factor)
