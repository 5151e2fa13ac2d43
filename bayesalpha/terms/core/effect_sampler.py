"""What every set of effects has, whatever its prior."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import pymc as pm
from pytensor.tensor import TensorVariable

from bayesalpha.data.coding import Coding
from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.jit import ByTrait, Floats
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.effect_state import EffectSlots, EffectState
from bayesalpha.step_methods.core.trait_state import TraitChainState, TraitEffectState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.likelihoods.stretches import Stretch
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.covariance import Parameters
from bayesalpha.terms.core.marker_covariance import CommonMarkerCovariance, LocusCovariance
from bayesalpha.terms.core.sampler import TermSampler
from bayesalpha.terms.core.stored import constants_of, stored_coding


@dataclass(frozen=True)
class EffectSet:
    """What a prior is told of the effects that it must declare."""

    context: Context
    design: EffectDesign
    is_per_allele: bool = False  # Whether an effect is that of one more copy of an allele.

    def name(self, word: str) -> str:
        """Return the name of one of the term's variables."""
        return self.context.names(word)

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimensions of the effects."""
        return self.context.names.dim, *self.context.records.dims[1:]

    @property
    def shape(self) -> tuple[int, ...]:
        """Their lengths."""
        return self.design.n_effects, *self.context.records.values.shape[1:]

    @property
    def variance(self) -> ByTrait:
        """The variance of an effect at which the term has its guessed variance."""
        return self.context.prior_guess() / self.design.total_variance

    def coding(self) -> Coding:
        """Return the names and the coding of the markers, from the model that is being built."""
        return stored_coding(constants_of(pm.modelcontext(None)), self.context.names.dim)

    def state(
        self, chain: ChainState, slots: EffectSlots, patterns: Floats | None = None
    ) -> EffectState:
        """Return the state of the effects in a chain. `patterns` are a multi-trait mixture's."""
        if isinstance(chain, TraitChainState):
            return TraitEffectState(chain, self.design, slots, patterns)
        return EffectState(chain, self.design, slots)


class EffectSampler(TermSampler):
    """A prior in one model."""

    effects: EffectSet

    @property
    def variance_name(self) -> str | None:
        """The variable that holds the variance or the covariance of the effects, if any does."""
        return None

    @property
    def flags(self) -> dict[str, str]:
        """More columns for `marker_table`: each is the mean of a variable that is 0 or 1."""
        return {}

    @abstractmethod
    def variances(self, values: Parameters) -> Floats:
        """Return each effect's variance, or each marker's covariance, in one draw."""

    @abstractmethod
    def state(self, chain: ChainState) -> EffectState:
        """Return the state of the effects in a chain."""

    @abstractmethod
    def updates(self, state: Any) -> list[Update]:
        """Return the updates of the variables that the chain owns."""

    def expected_variance(self) -> TensorVariable | None:
        """Return the genetic variance or covariance that the parameters of the prior imply.

        It is None if it is infinite, or if no parameter that the markers share can learn it.
        """
        return None

    def rescale(self, state: Any) -> list[Update]:
        """Return the move that multiplies the effects and their variance together, if any."""
        return []

    def stretches(self, state: Any) -> list[Stretch]:
        """Return how the effects follow a change in the scale of a liability, if they can."""
        return []

    def connect(self, chain: ChainState) -> list[Update]:
        state = self.state(chain)
        chain.terms.append(state)
        chain.products[self.effects.context.names.term] = state.genetic_values
        chain.stretches += self.stretches(state)
        return self.updates(state)

    def covariance(self, name: str, design: EffectDesign) -> CommonMarkerCovariance:
        """Return the covariance that the effects `name` give, through this design."""
        guess = self.effects.context.guess()
        return LocusCovariance(name, self.variance_name, design, guess, self.variances)
