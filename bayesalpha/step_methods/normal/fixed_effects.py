"""The joint draw of the intercept, the fixed effects, and whatever can imitate them.

Other terms can often fit a fixed effect, or the mean of a family, about as well as it fits itself.
Updated in turn, the two would trade it very slowly. So each normal term offers the directions in
which it imitates such `anchors`, and one exact draw moves along all of them together.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from bayesalpha.distributions.priors import NormalPrior
from bayesalpha.kernels.genotypes.incidence import by_row
from bayesalpha.kernels.jit import Floats, Mask
from bayesalpha.kernels.normal.mixed_model import missing_patterns
from bayesalpha.kernels.numerics.normal_draws import draw_normal
from bayesalpha.kernels.numerics.sparse_cholesky import apply, colour, colour_transposed
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.chain_state import ByWeights, ChainState
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.slots import Free, Slot
from bayesalpha.step_methods.core.update import Update

_MOST_ANCHORS = 64
_LEAST_IMITATION = 0.3  # Below this share of an anchor's length, Gibbs updates mix well enough.


class LinearPart:
    """A part of the predictor that is a sparse matrix times some effects."""

    def __init__(self, matrix: sparse.csr_array, effects: Slot) -> None:
        self._matrix = matrix
        self._effects = effects
        self.forget()

    def forget(self) -> None:
        """Drop the cached values."""
        self._cached_for = None

    def refresh(self) -> None:
        """Keep them, because they carry no rounding error."""

    def get(self, point: Point) -> Floats:
        """Return the value of each record."""
        if (effects := self._effects.get(point)) is not self._cached_for:
            self._cached_for = effects
            self._values = self._matrix @ effects
        return self._values


class Shift(ABC):
    """Directions in which one variable can move. Amounts have a row each, and a column per trait.

    A unit of each direction adds a column of `levels` @ `values` to the records. The first is
    sparse, and the second is the identity if it is None.
    """

    slot: Free
    levels: sparse.csr_array
    values: Floats | None = None

    @property
    def count(self) -> int:
        """The number of directions."""
        return (self.levels if self.values is None else self.values).shape[1]

    def along(self, sums: Floats) -> Floats:
        """Return the directions' products with some columns, given their sums by level."""
        return sums if self.values is None else np.einsum("ld,lt->dt", self.values, sums)

    @abstractmethod
    def prior(self, point: Point) -> tuple[Floats, Floats]:
        """Return the prior precision of the amounts, flattened, and its pull on them at zero."""

    @abstractmethod
    def put(self, point: Point, amounts: Floats) -> Point:
        """Return the point after moving by these amounts."""


class FixedShift(Shift):
    """Each of some coefficients with independent normal priors."""

    def __init__(self, slot: Free, columns: Floats | sparse.csr_array, prior: NormalPrior) -> None:
        self.slot = slot
        self.levels = sparse.csr_array(columns)
        self.normal = prior

    def prior(self, point: Point) -> tuple[Floats, Floats]:
        gaps = self.normal.mean - self.slot.get(point)
        return np.diag(np.ravel(self.normal.precision)), np.ravel(self.normal.precision * gaps)

    def put(self, point: Point, amounts: Floats) -> Point:
        old = self.slot.get(point)
        return self.slot.put(point, old + amounts.reshape(np.shape(old)))


def imitations(
    forward: Callable[[Floats], Floats],
    backward: Callable[[Floats], Floats],
    anchors: Floats,
    chain: ChainState,
    ratio: float,
) -> Floats:
    """Return, in rows, an orthonormal basis of the ridge regressions of the anchors on a term.

    `forward` takes its standard coefficients to the records, `backward` is the transpose, and
    `ratio` is a guess of the residual variance over theirs. Any directions would be valid.
    """
    from scipy.sparse.linalg import LinearOperator, lsqr

    shape = len(anchors), len(backward(anchors[:, 0]))
    term = LinearOperator(
        shape, lambda x: chain.whiten(forward(x)), lambda r: backward(chain.whiten(r)), dtype=float
    )
    fits = [np.empty((0, shape[1]))]
    for anchor in chain.whiten(anchors).T:
        fit = lsqr(term, anchor, damp=ratio**0.5, atol=1e-3, btol=1e-3, iter_lim=40)[0]
        if np.linalg.norm(term @ fit) > _LEAST_IMITATION * np.linalg.norm(anchor):
            fits.append(fit[None] / np.linalg.norm(fit))
    _, sizes, rows = np.linalg.svd(np.concatenate(fits), full_matrices=False)
    return np.ascontiguousarray(rows[sizes > 1e-3])


class EffectShift(Shift):
    """Directions of effects that share one variance. They are orthonormal under the prior."""

    values: Floats

    def __init__(self, term: EffectState, slab: Free, standard: Floats) -> None:
        self._term = term
        self.slot = slab
        self._standard = standard
        self._directions = np.ascontiguousarray(apply(colour, term.recursion, standard.T))
        self.levels = term.incidence.matrix()
        self.values = term.multiply(self._directions)

    @classmethod
    def imitating(
        cls, term: EffectState, slab: Free, ratio: float, anchors: Floats
    ) -> "EffectShift":
        """Return the directions in which the term imitates the anchors."""
        incidence = term.incidence
        recursion = term.recursion

        def forward(standard: Floats) -> Floats:
            return incidence.spread(term.multiply(apply(colour, recursion, standard)))

        def backward(records: Floats) -> Floats:
            return apply(
                colour_transposed, recursion, term.multiply(incidence.gather(records), True)
            )

        return cls(term, slab, imitations(forward, backward, anchors, term.chain, ratio))

    def prior(self, point: Point) -> tuple[Floats, Floats]:
        standard = self._term.independent(point).reshape(self._term.count, -1)
        precision = self._term.chain.precision(self._term.slots.variance.get(point))
        pull = -np.einsum("mj,jt->mt", self._standard, standard) @ precision
        return kron(np.eye(len(pull)), precision), pull.ravel()

    def put(self, point: Point, amounts: Floats) -> Point:
        effects = self._term.effects(point)
        slab = effects.slab
        moved, change = (
            np.einsum("jm,tm->jt", matrix, amounts.T).reshape(-1, *slab.shape[1:])
            for matrix in (self._directions, self.values)
        )
        return self._term.put_swept(point, effects._replace(slab=slab + moved), change)


def kron(left: Floats, right: Floats) -> Floats:
    """Return the Kronecker product of two square matrices, faster than NumPy's for small ones."""
    return (left[:, None, :, None] * right[:, None]).reshape(len(left) * len(right), -1)


class Location(Update):
    """Draws the amounts of all shifts from their joint normal conditional.

    With fixed effects alone this is equation 55 of Gianola et al. (2003). Only observed cells
    count.
    """

    def __init__(self, chain: ChainState, shifts: Sequence[Shift]) -> None:
        fixed = [shift.slot for shift in shifts if isinstance(shift, FixedShift)]
        others = [shift.slot for shift in shifts if shift.slot not in fixed]
        super().__init__(chain, fixed, others)
        self.shifts = shifts
        self._transposed = [sparse.csr_array(shift.levels.T) for shift in shifts]
        self._ends = np.cumsum([shift.count for shift in shifts]).tolist()
        self._absent: Any = None
        self.description = "Gibbs (normal)" + ", jointly with what imitates them" * bool(others)

    def _gram(self, weights: Floats) -> Floats:
        """Return the weighted sums of products of the directions, over the records."""

        def block(a: int, b: int) -> Floats:
            right = self.shifts[b]
            by_level = self._transposed[a] @ (sparse.diags_array(weights) @ right.levels)
            sums = by_level.toarray() if right.values is None else by_level @ right.values
            return self.shifts[a].along(sums)

        numbers = range(len(self.shifts))
        lower = {(a, b): block(a, b) for a in numbers for b in numbers[: a + 1]}
        return np.block(
            [[lower[a, b] if b <= a else lower[b, a].T for b in numbers] for a in numbers]
        )

    def _weigh_patterns(self) -> list[tuple[Mask, Any, Floats]]:
        """Return each pattern of missing traits, with its records and their part of the gram."""
        found = []
        for seen, rows in missing_patterns(np.where(self._absent, np.nan, 0.0)):
            chosen = np.zeros(len(self._absent))
            chosen[rows] = 1.0
            found.append((seen, rows, self._gram(self.chain.weigh(chosen))))
        return found

    def update(self, point: Point) -> Point:
        chain = self.chain
        residuals = chain.residuals(point).reshape(self.shifts[0].levels.shape[0], -1)
        if not np.array_equal(self._absent, np.isnan(residuals)):
            self._absent = np.isnan(residuals)
            self._patterns = ByWeights(chain, self._weigh_patterns)
        lhs: Any = 0.0
        scores = np.empty_like(residuals)
        known = np.where(self._absent, 0.0, residuals)
        for seen, rows, gram in self._patterns():
            precision = chain.precision_among(point, seen)
            lhs = lhs + kron(gram, precision)
            scores[rows] = known[rows] @ precision
        weighted = by_row(chain.weights, scores)
        pairs = zip(self.shifts, self._transposed, strict=True)
        rhs = np.concatenate([shift.along(sums @ weighted) for shift, sums in pairs]).ravel()
        size = scores.shape[1]
        spans = list(zip([0, *self._ends], self._ends, self.shifts, strict=False))
        for start, stop, shift in spans:
            span = slice(start * size, stop * size)
            precision, pull = shift.prior(point)
            lhs[span, span] += precision
            rhs[span] += pull
        amounts = draw_normal(lhs, rhs, self.rng).reshape(-1, size)
        for start, stop, shift in spans:
            point = shift.put(point, amounts[start:stop])
        return point


class FixedEffects:
    """The intercept and the fixed effects that a chain owns, for an update that also draws them."""

    def __init__(self, chain: ChainState, *intercept: Shift) -> None:
        self._shifts = [s for s in (*intercept, *chain.anchors) if isinstance(s, FixedShift)]
        self.slots = [shift.slot for shift in self._shifts]
        nothing = sparse.csr_array((len(chain.model.coords["record"]), 0))
        self.matrix = sparse.hstack([nothing, *(s.levels for s in self._shifts)], format="csr")

    def prior(self, point: Point) -> tuple[Floats, Floats]:
        """Return the prior precision of a change in each effect, and its pull on that at zero."""
        priors = [shift.prior(point) for shift in self._shifts]
        precisions = [precision.diagonal() for precision, _ in priors]
        return np.hstack([[], *precisions]), np.hstack([[], *(pull for _, pull in priors)])

    def put(self, point: Point, changes: Floats) -> Point:
        """Return the point after these changes."""
        for shift in self._shifts:
            point = shift.put(point, changes[: shift.count])
            changes = changes[shift.count :]
        return point


def locate(chain: ChainState, *intercept: Shift) -> list[Update]:
    """Return the step for what the terms have left in `chain`, unless that is nothing."""
    shifts = [*intercept, *chain.anchors]
    anchors = list[Floats]()
    for shift in sorted(shifts, key=lambda shift: shift.count):
        if len(anchors) + shift.count <= _MOST_ANCHORS:
            anchors += list(shift.along(shift.levels.T.toarray()))
    imitating = [make(np.transpose(anchors)) for make in chain.imitators] if anchors else []
    shifts += [shift for shift in imitating if shift.count]
    return [Location(chain, shifts)] if len(shifts) > len(intercept) else []
