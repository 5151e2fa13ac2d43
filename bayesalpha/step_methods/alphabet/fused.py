"""The steps of a single-trait model with one set of markers, run together in one compiled loop."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from bayesalpha.kernels.alphabet.fused_loop import iterate
from bayesalpha.kernels.alphabet.gibbs_sweep import Effects
from bayesalpha.kernels.alphabet.joint_proposals import FIRST_STRIDE, scan_direction
from bayesalpha.kernels.alphabet.latent_loop import iterate_with_latent
from bayesalpha.kernels.alphabet.loop_state import SCALARS, Classes, LoopState, Wanted
from bayesalpha.kernels.genotypes.residual_buffer import swept
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.alphabet.fused_latent import FusedLatent
from bayesalpha.step_methods.alphabet.fused_records import FusedRecords
from bayesalpha.step_methods.alphabet.hyperparameters import (
    CategoryProbs,
    LocalScales,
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
from bayesalpha.step_methods.likelihoods.response import LatentResponse
from bayesalpha.step_methods.likelihoods.thresholds import Thresholds
from bayesalpha.step_methods.multitrait.hyperparameters import MarkerCovariance
from bayesalpha.step_methods.normal.collapsed_variances import InBasis
from bayesalpha.step_methods.normal.fixed_effects import FixedShift, Location
from bayesalpha.step_methods.normal.ridge import CollapsedRidge

_VARIANCE_UPDATES = MarkerVariance, ResidualVariance, MarkerCovariance, ResidualCovariance
_FOLLOWING = {
    Rescale, MixingVariances, MarkerVariance, MarkerScale, Pi, CategoryProbs, Intercept,
    ResidualVariance, LocalScales,
}  # fmt: skip
_MOST_SHIFTS = 128  # With more, LAPACK's Cholesky factor is worth the return to Python.


def _is_of_a_factor(step: Any) -> bool:
    """Say whether a step draws the independent levels of a factor, or their variance."""
    if type(step) not in (CollapsedRidge, MarkerVariance):
        return False
    return step.markers.design is None and step.markers.recursion is None


class FusedSteps(Update):
    """The same transitions as its `parts`, in the same order, without returning to Python.

    For a scored trait the loop may also make its first two more often: see `latent_loop`.
    """

    adapts: tuple[str, ...] = ("_stride", "_visits")

    def __init__(self, parts: Sequence[Any]) -> None:
        sweep = next(part for part in parts if isinstance(part, GibbsSweep))
        self.markers = sweep.markers
        chain = sweep.chain
        drawn = [chain.free(name) for part in parts for name in part.draws]
        super().__init__(chain, drawn)
        self.parts = parts
        self.sweeps_per_draw = sweep.sweeps_per_draw
        self._drawn = drawn
        self._factors = [part for part in parts if isinstance(part, CollapsedRidge)]
        if self._factors:
            self.adapts = (*self.adapts, "_factor_states")
        step_by_type = {type(part): part for part in parts if not _is_of_a_factor(part)}
        self._records = FusedRecords(self.markers, self._factors, step_by_type.get(Location))
        self._latent = None
        if response := step_by_type.get(LatentResponse):
            thresholds = step_by_type.get(Thresholds)
            self._latent = FusedLatent(response, thresholds, self._records, self.markers.count)
        self._probs = step_by_type.get(Pi) or step_by_type.get(CategoryProbs)
        self._mixing = step_by_type.get(MixingVariances) or step_by_type.get(LocalScales)
        self._n_lines = getattr(sweep, "n_lines", 1)
        variance = step_by_type.get(MarkerVariance)
        self._wanted = Wanted(
            intercept=Intercept in step_by_type,
            noise=ResidualVariance in step_by_type,
            variance=MarkerVariance in step_by_type,
            laplace=MixingVariances in step_by_type,
            horseshoe=LocalScales in step_by_type,
            scale=MarkerScale in step_by_type,
            probs=self._probs is not None,
            scaling=Rescale in step_by_type,
            included_only=bool(variance and variance.included_only),
            per_locus=bool(variance and not variance.variance.is_scalar),
            tuning=True,
        )
        self._scalar_slots = {"intercept": chain.intercept, "noise": chain.noise}
        self._scalar_slots["scale"] = variance.scale if variance else Slot(0.0)
        self._fixed: Any = np.zeros(1, SCALARS)
        self._fixed["df"] = variance.df if variance else 0.0
        for kind, fields in {
            Intercept: {"mean": "mean", "precision": "precision"},
            ResidualVariance: {"noise_df": "df", "noise_scale": "scale"},
            MarkerScale: {"shape": "shape", "rate": "rate"},
        }.items():
            for field, name in fields.items() if kind in step_by_type else ():
                self._fixed[field] = getattr(step_by_type[kind].prior, name)

    def start_chain(self, rng: np.random.Generator) -> None:
        super().start_chain(rng)
        self._stride = np.array([FIRST_STRIDE * scan_direction(rng) for _ in range(self._n_lines)])
        self._visits = 0
        for step in self._factors:
            step.start_chain(rng)

    @property
    def _factor_states(self) -> list[dict[str, Any]]:
        """What the factors' steps have learnt while tuning."""
        return [{name: getattr(step, name) for name in step.adapts} for step in self._factors]

    @_factor_states.setter
    def _factor_states(self, states: list[dict[str, Any]]) -> None:
        for step, state in zip(self._factors, states, strict=True):
            for name, value in state.items():
                setattr(step, name, value)

    def _state_at(self, point: Point) -> LoopState:
        markers = self.markers
        scalars = self._fixed.copy()[0]
        genetic = markers.genetic_values(point)
        slab, included = markers.effects(point)
        for name, slot in self._scalar_slots.items():
            scalars[name] = slot.get(point)
        scalars["visits"] = self._visits
        scalars["drift"] = markers.drift
        mixing = markers.slots.mixing
        probs = markers.slots.probs.get(point).flatten()
        alphas = self._probs.alphas if self._probs else np.ones(len(probs))
        strides = np.array(self._stride, ndmin=1)  # A checkpoint may have a single number.
        return LoopState(
            slab.copy(),
            included.copy(),
            np.array(markers.slots.variance.get(point), float, ndmin=1),
            np.ones(markers.count) if mixing is None else mixing.get(point).copy(),
            genetic.copy(),
            Classes(probs, alphas, markers.slots.factors, strides),
            scalars,
        )

    def repeat(self, point: Point, count: int) -> Point:
        for step in self._factors:
            step.tune = self.tune
        design = self._records.design(point)
        markers = self.markers
        slots = self.markers.slots
        state = self._state_at(point)
        wanted = self._wanted._replace(tuning=self.tune)
        scalars = state.scalars
        records = self._records.sums(point)
        arguments = markers.buffer, records, design, state, wanted, count, self.rng
        if self._latent is None:
            swept(iterate, *arguments)
        else:
            latent = self._latent.at(point)
            swept(iterate_with_latent, *arguments, latent)
            point = self._latent.put(point, latent)
        self._stride = state.classes.strides
        self._visits = int(scalars["visits"])
        effects = Effects(state.slab, state.included)
        point = markers.put(point, effects, state.genetic, scalars["drift"])
        values: dict[Any, Any] = {slot: scalars[k] for k, slot in self._scalar_slots.items()}
        values[slots.variance] = state.variances if wanted.per_locus else state.variances[0]
        for slot, value in values.items():
            if slot in self._drawn:
                point = cast(Free, slot).put(point, value)
        if self._mixing:
            point = self._mixing.put(point, state.mixing)
        if self._probs:
            point = self._probs.probs.put(point, state.classes.probs)
        return point if design is None else self._records.put(point, design)

    def update(self, point: Point) -> Point:
        return self.repeat(point, 1)


def _without_repeats(ridge: InBasis, others: list[Update]) -> list[Update]:
    """Leave out the Gibbs updates of variances that are all but independent draws already."""
    repeats = [step for step in others if isinstance(step, _VARIANCE_UPDATES)]
    repeats = [step for step in repeats if set(step.draws) <= set(ridge.moves)]
    ridge.draws += [name for step in repeats for name in step.draws]
    return [ridge, *(step for step in others if step not in repeats)]


def fuse(leading: list[Update], steps: list[Update]) -> list[Update]:
    """Return a faster form of the steps of a model with one term, if there is one.

    The `leading` steps make the response, and the others read it.
    """
    if (
        steps
        and isinstance(steps[0], InBasis)
        and steps[0].is_near_exact
        and steps[0].chain.has_only(steps[0].markers)
    ):
        return [*leading, *_without_repeats(steps[0], steps[1:])]
    ordered = sorted(steps, key=_turn)
    drawn = {name for step in (*leading, *steps) for name in step.draws}
    # The loop knows only conjugate priors, which is to say those of the variables that it draws.
    is_conjugate = drawn.issuperset(name for step in (*leading, *steps) for name in step.moves)
    knows_weights = bool(leading) or all(step.chain.has_fixed_weights for step in steps)
    if is_conjugate and knows_weights and _fits_the_loop(ordered):
        return [FusedSteps([*leading, *ordered])]
    return [*leading, *steps]


def _turn(step: Update) -> int:
    """Return the step's place in the loop: the markers, the factors, and then the rest."""
    return 2 if type(step) in (Location, Intercept, ResidualVariance) else _is_of_a_factor(step)


def _fits_the_design(steps: list[Any]) -> bool:
    """Say whether the loop can make these updates of the factors and of the fixed effects."""
    factors = [step for step in steps if type(step) is CollapsedRidge]
    shifts = [shift for step in steps if type(step) is Location for shift in step.shifts]
    slots = {step.effects for step in factors}
    # The loop gives a factor's variance both of its updates, or neither.
    slid = {step.variance.slot for step in factors if step.variance}
    return (
        sum(shift.count for shift in shifts) <= _MOST_SHIFTS
        and all(isinstance(shift, FixedShift) or shift.slot in slots for shift in shifts)
        and all(step.is_conjugate for step in factors)
        and slid == {step.variance for step in steps if type(step) is MarkerVariance}
    )


def _fits_the_loop(steps: list[Any]) -> bool:
    if not steps or type(steps[0]) not in (GibbsSweep, JointSweep):
        return False
    sweep = steps[0]
    markers = sweep.markers
    of_design = [step for step in steps if _is_of_a_factor(step) or type(step) is Location]
    others = [step for step in steps[1:] if step not in of_design]
    kinds = {type(step) for step in others}
    return (
        kinds <= _FOLLOWING
        and all(getattr(step, "markers", markers) is markers for step in others)
        and _fits_the_design(of_design)
        and markers.incidence.slopes is None
        and not sweep.holds_indicators
        and not getattr(markers.slots.probs, "by_marker", False)
        and (MarkerVariance in kinds or MarkerScale not in kinds)
    )
