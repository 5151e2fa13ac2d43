"""What the mixtures of one trait share. Each marker has a class, which scales its slab.

effect_j = sqrt(factors[class_j]) * slab_j, slab_j ~ N(0, variance), class_j ~ the probabilities
"""

from abc import abstractmethod

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from bayesalpha.distributions.priors import Prior
from bayesalpha.kernels.alphabet.joint_proposals import count_odds_lines
from bayesalpha.kernels.jit import Floats
from bayesalpha.step_methods.alphabet.joint_moves import JointSweep, Line, OddsLine
from bayesalpha.step_methods.alphabet.sweeps import GibbsSweep, IndicatorSweep
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.class_probs import ClassProbs
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.terms.alphabet.mixture import MixturePrior
from bayesalpha.terms.alphabet.one_trait_slab import OneTraitSlab
from bayesalpha.terms.core.covariance import Parameters
from bayesalpha.terms.core.effect_sampler import EffectSet


class ClassMixture(MixturePrior):
    """A letter says what its classes are, and in which variables it holds them."""

    slab: OneTraitSlab
    factors: Floats  # Of the variance in each class. The first is zero.

    @abstractmethod
    def read_classes(self) -> None:
        """Set `factors`, `probs`, `probs_name` and `choice_name` from the keywords."""

    @abstractmethod
    def declare_classes(self) -> TensorVariable:
        """Add the probabilities and the classes to the model. Return what multiplies the slab."""

    @abstractmethod
    def class_probs(self, chain: ChainState) -> ClassProbs:
        """Return the slot of the probabilities."""

    @abstractmethod
    def plain_sweep(self, state: EffectState) -> Update:
        """Return the published update of the classes and the effects."""

    @abstractmethod
    def probs_updates(self, state: EffectState) -> list[Update]:
        """Return the Gibbs update of the probabilities, if they have one."""

    def declare(self, effects: EffectSet) -> TensorVariable:
        self.read_classes()
        self.slab = OneTraitSlab(
            effects, self.options, "slab_effects", self.per_locus, self.inclusion()
        )
        slab = self.slab.declare(self.slab.declare_variance())
        name = effects.name("marker_effects")
        return pm.Deterministic(name, self.declare_classes() * slab, dims=effects.dims)

    def variances(self, values: Parameters) -> Floats:
        classes = np.asarray(values[self.choice_name], np.intp)
        return self.factors[classes] * self.slab.variances(values)

    def state(self, chain: ChainState) -> EffectState:
        slots = self.slots(chain)._replace(probs=self.class_probs(chain), factors=self.factors)
        return self.effects.state(chain, slots)

    def has_odds_lines(self) -> bool:
        """Say whether the joint move knows the density of the probabilities."""
        return isinstance(self.probs, Prior)

    def _lines(self, chain: ChainState) -> list[Line]:
        if not (chain.owns(self.probs_name) and self.has_odds_lines()):
            return []
        assert isinstance(self.probs, Prior)
        classes = range(count_odds_lines(len(self.factors)))
        return [OddsLine(self.class_probs(chain), self.probs, k) for k in classes]

    def _sweep(self, state: EffectState) -> list[Update]:
        chain = state.chain
        owned = self.owned_effects(chain)
        if not chain.owns(self.slab.name):
            return [IndicatorSweep(state, classes) for classes in owned]
        owns_classes = chain.owns(self.choice_name)
        if owns_classes and not self.effects.context.tuned:
            return [self.plain_sweep(state)]
        lines = self._lines(chain)
        scaling = self.slab.scaling(chain)
        if owns_classes and (lines or scaling):
            return [JointSweep(state, owned, lines, scaling), *self.slab.rescale(state)]
        return [GibbsSweep(state, owned), *self.slab.rescale(state)]

    def effect_updates(self, state: EffectState) -> list[Update]:
        """Return the updates of the effects, and then those of their variance."""
        return self._sweep(state) + self.slab.variance_updates(state, skips_excluded=True)

    def updates(self, state: EffectState) -> list[Update]:
        return self.effect_updates(state) + self.probs_updates(state)
