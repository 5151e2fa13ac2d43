"""A prior that the user wrote, in one model. What it says of itself is checked before use."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike
from pytensor.graph.traversal import ancestors

from bayesalpha.data.labels import name_some
from bayesalpha.kernels.jit import Floats
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.alphabet.sweeps import GibbsSweep
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.effect_state import EffectSlots, EffectState
from bayesalpha.step_methods.core.slots import Slot
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.core.user_updates import PointValues
from bayesalpha.terms.core.covariance import Parameters
from bayesalpha.terms.core.effect_sampler import EffectSampler, EffectSet
from bayesalpha.terms.core.sampler import Start
from bayesalpha.terms.core.user_code import ShortNames, UserUpdates, as_variable, known_name
from bayesalpha.terms.core.variance_checks import DensityCheck, DrawCheck

if TYPE_CHECKING:
    from bayesalpha.terms.core.effect_prior import EffectPrior


class _Variances(Slot):
    """What a prior's `variances` gives at a point."""

    def __init__(self, chain: ChainState, variances: Callable[[Parameters], Floats]) -> None:
        self._chain = chain
        self._variances = variances

    def get(self, point: Point) -> Floats:
        return self._variances(PointValues(self._chain, point))


class PriorUpdates(UserUpdates):
    """What the `updates` of a user's prior is given."""

    def __init__(self, sampler: UserPrior, state: EffectState) -> None:
        names = sampler.effects.context.names
        super().__init__(state.chain, sampler.owner, names, sampler.variables)
        self._sampler = sampler
        self._state = state

    def sweep(self) -> Update | None:
        """Return the single-site Gibbs update of the effects, unless another sampler has them."""
        sampler = self._sampler
        if not sampler.can_sweep:
            raise ValueError(
                f"{sampler.owner}.updates: sweep needs declare to return a pm.Normal of one "
                "trait, and not an expression."
            )
        sampler.check_variances()
        chain = self._state.chain
        if not chain.owns(sampler.source):
            return None
        return GibbsSweep(self._state, [chain.free(sampler.source)])


class UserPrior(EffectSampler):
    """Declares the `tensor` of effects. Updates read it in the variable `source`."""

    def __init__(self, prior: EffectPrior, effects: EffectSet) -> None:
        self._prior = prior
        self.effects = effects
        self.owner = type(prior).__name__
        self._is_checked = False
        model = pm.modelcontext(None)
        before = set(model.named_vars)
        declared = prior.declare(effects)
        name = effects.name("marker_effects")
        self.tensor = as_variable(declared, name, effects.dims, f"{self.owner}.declare")
        self.source = declared.name if declared in model.free_RVs else name
        parents = set(ancestors([self.tensor]))
        outside = [name for name in before if model[name] in parents.intersection(model.free_RVs)]
        if outside and effects.context.has_response:
            raise ValueError(
                f"{self.owner}.declare uses {name_some(sorted(outside))}, of another term. For "
                "that, build the terms in a model of your own."
            )
        made = [
            variable
            for name, variable in model.named_vars.items()
            if name not in before and variable in parents
        ]
        self._free = [variable.name for variable in made if variable in model.free_RVs]
        self.can_sweep = self.source in self._free and not effects.context.n_traits
        self._check = (
            DensityCheck(model, declared, made)
            if self.can_sweep
            else DrawCheck(self.tensor, made, effects.shape)
        )

    @property
    def variables(self) -> list[str]:
        return self._free

    @property
    def integrated(self) -> list[str]:
        return self._free  # Any of them may be the normal part of the effects.

    def _ask_variances(self, values: Parameters) -> Floats:
        answer = self._prior.variances(ShortNames(values, self.effects.context.names))
        if answer is None:
            raise ValueError(
                f"The prior {self.owner} does not give the variance of each effect, which LOO and "
                "sweep need. Give it a method variances, or use cross_validate."
            )
        shape = self.effects.shape + self.effects.shape[1:]
        variances = np.asarray(answer, float)
        if variances.shape not in (shape, shape[1:]):
            raise ValueError(
                f"{self.owner}.variances must have the shape {shape}, not {variances.shape}."
            )
        return np.array(np.broadcast_to(variances, shape))

    def variances(self, values: Parameters) -> Floats:
        self.check_variances()
        return self._ask_variances(values)

    def check_variances(self) -> None:
        """Refuse `variances` unless the effects are normal with them, as far as can be told."""
        if self._is_checked:
            return
        if not self._check.agrees(self._ask_variances):
            raise ValueError(
                f"{self.owner}.variances does not agree with its declare: the effects are not "
                "normal with mean zero and those variances."
            )
        self._is_checked = True

    def state(self, chain: ChainState) -> EffectState:
        slots = EffectSlots(chain.slot(self.source), _Variances(chain, self._ask_variances))
        return self.effects.state(chain, slots)

    def updates(self, state: EffectState) -> list[Update]:
        offered = PriorUpdates(self, state)
        return offered.checked(self._prior.updates(offered))

    def start(self, heritability: float, rng: np.random.Generator) -> Start:
        names = self.effects.context.names
        start = self._prior.start(heritability, rng)
        return {
            known_name(word, names, self._free, f"{self.owner}.start"): value
            for word, value in start.items()
        }

    def spreads(self) -> dict[str, ArrayLike]:
        return {
            self.source: np.sqrt(self.effects.context.guess() / self.effects.design.total_variance)
        }
