"""The steps of a plain single-trait model, run together in one compiled loop."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from bayesalpha.kernels.alphabet.fused_loop import SCALARS, Individuals, LoopState, Wanted, iterate
from bayesalpha.kernels.alphabet.gibbs_sweep import Effects
from bayesalpha.kernels.alphabet.joint_proposals import FIRST_STRIDE, scan_direction
from bayesalpha.kernels.genotypes.residual_buffer import swept
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics.sums import inner
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.alphabet.hyperparameters import (
    MarkerScale,
    MarkerVariance,
    MixingVariances,
    Pi,
)
from bayesalpha.step_methods.alphabet.joint_moves import JointSweep, Rescale
from bayesalpha.step_methods.alphabet.sweeps import GibbsSweep
from bayesalpha.step_methods.core.slots import Free, Slot
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.likelihoods.normal import (
    Intercept,
    ResidualCovariance,
    ResidualVariance,
)
from bayesalpha.step_methods.multitrait.hyperparameters import MarkerCovariance
from bayesalpha.step_methods.normal.collapsed_variances import InBasis

_VARIANCE_UPDATES = MarkerVariance, ResidualVariance, MarkerCovariance, ResidualCovariance
_FOLLOWING = {
    Rescale, MixingVariances, MarkerVariance, MarkerScale, Pi, Intercept, ResidualVariance
}  # fmt: skip


class FusedSteps(Update):
    """The same transitions as its `parts`, in the same order, without returning to Python."""

    adapts = ("_stride", "_visits")

    def __init__(self, parts: Sequence[Any]) -> None:
        self.markers = parts[0].markers
        chain = parts[0].chain
        drawn = [chain.free(name) for part in parts for name in part.draws]
        super().__init__(chain, drawn)
        self.parts = parts
        self.sweeps_per_draw = parts[0].sweeps_per_draw
        self._drawn = drawn
        step_by_type = {type(part): part for part in parts}
        slots = self.markers.slots
        variance = step_by_type.get(MarkerVariance)
        self._wanted = Wanted(
            intercept=Intercept in step_by_type,
            noise=ResidualVariance in step_by_type,
            variance=MarkerVariance in step_by_type,
            mixing=MixingVariances in step_by_type,
            scale=MarkerScale in step_by_type,
            pi=Pi in step_by_type,
            scaling=Rescale in step_by_type,
            included_only=bool(variance and variance.included_only),
            per_locus=bool(variance and not variance.variance.is_scalar),
            tuning=True,
        )
        self._scalar_slots = {"intercept": chain.intercept, "noise": chain.noise}
        self._scalar_slots |= {"pi": slots.pi, "scale": variance.scale if variance else Slot(0.0)}
        self._fixed: Any = np.zeros(1, SCALARS)
        self._fixed["df"] = variance.df if variance else 0.0
        for kind, fields in {
            Intercept: {"mean": "mean", "precision": "precision"},
            ResidualVariance: {"noise_df": "df", "noise_scale": "scale"},
            MarkerScale: {"shape": "shape", "rate": "rate"},
            Pi: {"alpha": "alpha", "beta": "beta"},
        }.items():
            for field, name in fields.items() if kind in step_by_type else ():
                self._fixed[field] = getattr(step_by_type[kind].prior, name)

    def start_chain(self, rng: np.random.Generator) -> None:
        super().start_chain(rng)
        self._stride = FIRST_STRIDE * scan_direction(rng)
        self._visits = 0
        self._y: Floats | None = None

    def _read_records(self, point: Point) -> None:
        if (y := self.chain.response.get(point)) is not self._y:
            markers = self.markers
            means = markers.sum_by_individual(y) / np.where(markers.weights, markers.weights, 1.0)
            within = self.chain.whiten(y - markers.incidence.spread(means))
            self._fixed["n_records"] = len(y)
            self._fixed["within"] = inner(within, within)
            self._y = y
            self._records = Individuals(markers.weights, means)

    def _state_at(self, point: Point) -> LoopState:
        markers = self.markers
        scalars = self._fixed.copy()[0]
        genetic = markers.genetic_values(point)
        slab, included = markers.effects(point)
        for name, slot in self._scalar_slots.items():
            scalars[name] = slot.get(point)
        scalars["stride"] = self._stride
        scalars["visits"] = self._visits
        scalars["drift"] = markers.drift
        mixing = markers.slots.mixing
        return LoopState(
            slab.copy(),
            included.copy(),
            np.array(markers.slots.variance.get(point), float, ndmin=1),
            np.ones(markers.count) if mixing is None else mixing.get(point).copy(),
            genetic.copy(),
            scalars,
        )

    def repeat(self, point: Point, count: int) -> Point:
        self._read_records(point)
        markers = self.markers
        slots = self.markers.slots
        state = self._state_at(point)
        wanted = self._wanted._replace(tuning=self.tune)
        scalars = state.scalars
        swept(iterate, markers.buffer, self._records, state, wanted, count, self.rng)
        self._stride = float(scalars["stride"])
        self._visits = int(scalars["visits"])
        effects = Effects(state.slab, state.included)
        point = markers.put(point, effects, state.genetic, scalars["drift"])
        values: dict[Any, Any] = {slot: scalars[k] for k, slot in self._scalar_slots.items()}
        values[slots.variance] = state.variances if wanted.per_locus else state.variances[0]
        values[slots.mixing] = state.mixing
        for slot, value in values.items():
            if slot in self._drawn:
                point = cast(Free, slot).put(point, value)
        return point

    def update(self, point: Point) -> Point:
        return self.repeat(point, 1)


def _without_repeats(ridge: InBasis, others: list[Update]) -> list[Update]:
    """Leave out the Gibbs updates of variances that are all but independent draws already."""
    repeats = [step for step in others if isinstance(step, _VARIANCE_UPDATES)]
    repeats = [step for step in repeats if set(step.draws) <= set(ridge.moves)]
    ridge.draws += [name for step in repeats for name in step.draws]
    return [ridge, *(step for step in others if step not in repeats)]


def fuse(steps: list[Update]) -> list[Update]:
    """Return a faster form of the steps of a model with one term, if there is one."""
    if (
        steps
        and isinstance(steps[0], InBasis)
        and steps[0].is_near_exact
        and steps[0].chain.has_only(steps[0].markers)
    ):
        return _without_repeats(steps[0], steps[1:])
    if not steps or type(steps[0]) not in (GibbsSweep, JointSweep):
        return steps
    sweep = cast(GibbsSweep, steps[0])
    kinds = {type(step) for step in steps[1:]}
    chain = sweep.chain
    markers = sweep.markers
    is_plain = chain.has_only(markers) and markers.incidence.slopes is None and kinds <= _FOLLOWING
    # The loop knows only conjugate priors, which is to say those of the variables that it draws.
    drawn = {name for step in steps for name in step.draws}
    is_conjugate = drawn.issuperset(name for step in steps for name in step.moves)
    is_whole = not sweep.holds_indicators and (MarkerVariance in kinds or MarkerScale not in kinds)
    return [FusedSteps(steps)] if is_plain and is_conjugate and is_whole else steps
