"""What the fused loop knows of the records: their sums by level, and their design."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayesalpha.kernels.genotypes.incidence import Incidence, by_row
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.kernels.normal.design_loop import Effects, Factors, RecordDesign, Shifts
from bayesalpha.kernels.normal.level_sums import LevelSums, SparseRows
from bayesalpha.kernels.numerics.sums import inner
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.slots import Free, Slot
from bayesalpha.step_methods.normal.fixed_effects import EffectShift, FixedShift, Location
from bayesalpha.step_methods.normal.ridge import CollapsedRidge


class _Run(NamedTuple):
    """The effects of one variable, and the level of each."""

    slot: Free
    levels: Indices


def _as_individuals(factor: Incidence, individuals: Incidence) -> Indices | None:
    """Return the individual of each level, if the factor is the individuals under other names."""
    if factor.slopes is not None or factor.size != individuals.size:
        return None
    named = np.zeros(factor.size, np.int64)
    named[factor.all_rows] = individuals.all_rows
    return named if np.array_equal(named[factor.all_rows], individuals.all_rows) else None


class FusedRecords:
    """The levels are the individuals, then a column of ones, and then those of the design.

    If there is a `location`, it draws the intercept.
    """

    def __init__(
        self, markers: EffectState, factors: Sequence[CollapsedRidge], location: Location | None
    ) -> None:
        self._chain = chain = markers.chain
        self._factors = factors
        individuals = markers.incidence
        self._columns = [individuals.matrix()]
        self._add_levels(np.ones((len(individuals.all_rows), 1)))
        self._runs = []
        for step in factors:
            factor = step.markers.incidence
            levels = _as_individuals(factor, individuals)
            levels = self._add_levels(factor.matrix()) if levels is None else levels
            self._runs.append(_Run(step.effects, levels))
        shifts: Any = location.shifts if location else []
        self._fixed = [shift for shift in shifts if isinstance(shift, FixedShift)]
        for shift in self._fixed:
            is_intercept = shift.slot is chain.intercept
            levels = (
                np.array([individuals.size]) if is_intercept else self._add_levels(shift.levels)
            )
            self._runs.append(_Run(shift.slot, levels))
        self._starts = np.cumsum([0, *(len(run.levels) for run in self._runs)])

        z = sparse.hstack(self._columns, "csr")
        self._transposed = sparse.csr_array(z.T)
        if chain.has_fixed_weights:
            weighted = z if chain.weights is None else sparse.diags_array(chain.weights) @ z
            gram = sparse.csr_array(self._transposed @ weighted)
        else:  # The loop fills it in, so no entry may have cancelled.
            gram = sparse.csr_array(abs(self._transposed) @ abs(z))
        self._gram = gram.indptr.astype(np.uint64), gram.indices.astype(np.uint32), gram.data
        self._weights = gram.diagonal()
        self._shifts = self._joined(shifts, gram) if self._runs else None

    @property
    def matrices(self) -> list[SparseRows]:
        """Z, which has the levels of each record, and its transpose."""
        return [
            SparseRows(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)
            for matrix in (sparse.csr_array(self._transposed.T), self._transposed)
        ]

    @property
    def slot_of_each_effect(self) -> list[Slot]:
        """The variable that holds each effect of the design."""
        return [run.slot for run in self._runs for _ in run.levels]

    def _add_levels(self, columns: Floats | sparse.csr_array) -> Indices:
        first = sum(part.shape[1] for part in self._columns)
        self._columns.append(sparse.csr_array(columns))
        return first + np.arange(columns.shape[1])

    def _joined(self, shifts: Sequence[FixedShift | EffectShift], gram: sparse.csr_array) -> Shifts:
        """Return the directions of all the shifts, each with the run of effects that it moves."""
        levels = np.concatenate([run.levels for run in self._runs])
        first_of = {run.slot: start for run, start in zip(self._runs, self._starts, strict=False)}
        moves: list[tuple[int, Floats]] = []
        for shift in shifts:
            first = first_of[shift.slot]
            if shift.values is None:
                moves += [(first + k, np.ones(1)) for k in range(shift.count)]
            else:
                moves += [(first, direction) for direction in shift.values.T]
        by_level = np.zeros((len(moves), gram.shape[0]))
        for row, (first, direction) in zip(by_level, moves, strict=True):
            row[levels[first : first + len(direction)]] = direction
        pulls = np.ascontiguousarray(by_level @ gram)
        return Shifts(
            firsts=np.array([first for first, _ in moves], np.int64),
            starts=np.cumsum([0, *(len(direction) for _, direction in moves)]),
            directions=np.concatenate([np.empty(0), *(direction for _, direction in moves)]),
            gram=np.einsum("al,bl->ab", by_level, pulls),
            pulls=pulls,
        )

    def sums(self, point: Point) -> LevelSums:
        """Return the sums of the residuals. This is the one pass over the records."""
        residuals = self._chain.residuals(point)
        weighted = by_row(self._chain.weights, residuals)
        sums = self._transposed @ weighted
        squares = np.array([inner(weighted, residuals)])
        return LevelSums(*self._gram, self._weights, len(residuals), sums, squares)

    def design(self, point: Point) -> RecordDesign | None:
        """Return the design at a point, in arrays that the loop may change."""
        if self._shifts is None:
            return None
        count = len(self._factors)
        factors = Factors(
            self._starts[: count + 1],
            *(np.zeros((count, *shape)) for shape in ((), (2,), (2,), (2, 2))),
        )
        priors: list[tuple[Any, Any]] = []
        for k, step in enumerate(self._factors):
            factors.variances[k] = step.markers.slots.variance.get(point)
            dfs, scales = step.conjugate_priors(point)
            factors.dfs[k] = dfs
            factors.scales[k] = scales.ravel()
            directions = step.directions(step.log_sds(point))
            factors.directions[k, : len(directions)] = directions
            priors.append((0.0, 1.0 / factors.variances[k]))
        priors += [(shift.normal.mean, shift.normal.precision) for shift in self._fixed]
        size = self._starts[-1]
        effects = Effects(np.empty(size), np.empty(size, np.uint32), np.empty(size), np.empty(size))
        for run, start, prior in zip(self._runs, self._starts, priors, strict=False):
            span = slice(start, start + len(run.levels))
            effects.values[span] = run.slot.get(point)
            effects.levels[span] = run.levels
            effects.means[span], effects.precisions[span] = prior
        return RecordDesign(effects, factors, self._shifts)

    def put(self, point: Point, design: RecordDesign) -> Point:
        """Return the point with what the loop has drawn."""
        for run, values in zip(
            self._runs, np.split(design.effects.values, self._starts[1:-1]), strict=True
        ):
            point = run.slot.put(point, values[0] if run.slot.is_scalar else values)
        for step, variance in zip(self._factors, design.factors.variances, strict=True):
            if step.variance is not None:
                point = step.variance.slot.put(point, variance)
        return point
