"""What the priors share in which an effect can be zero, for one trait and for several."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayesalpha.distributions.priors import Known, Prior, PriorLike
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.effect_state import EffectSlots
from bayesalpha.step_methods.core.slots import Free
from bayesalpha.terms.alphabet.letter import SlabPrior

DEFAULT_PI = 0.95


def starting_inclusion(n_markers: int, rng: np.random.Generator) -> float:
    """Return a probability of having an effect, from a hundredth to nine tenths."""
    return math.exp(rng.uniform(math.log(max(0.01, 0.5 / n_markers)), math.log(0.9)))


class MixturePrior(SlabPrior):
    """marker_effects = included * slab_effects.

    Each marker makes a choice, which has the probabilities `probs`. With one trait the choice is
    the marker's class, and with several it is its category.

    Parameters
    ----------
    title, options
        As for `SlabPrior`.
    default : callable
        Returns the prior of the probabilities where the user has given none.
    per_locus : bool
    """

    choice_name: str
    probs_name: str
    probs: Known | Prior

    def __init__(
        self,
        title: str,
        options: Mapping[str, Any],
        default: Callable[..., PriorLike],
        per_locus: bool = False,
    ) -> None:
        super().__init__(title, options)
        self.default = default
        self.per_locus = per_locus

    @property
    def variables(self) -> list[str]:
        return [*self.slab.variables, self.choice_name, self.probs_name]

    @property
    def indicators(self) -> str:
        return self.effects.name("included")

    @property
    def stand_ins(self) -> dict[str, str]:
        return {self.effects.name("marker_effects"): self.slab.name}

    def slots(self, chain: ChainState) -> EffectSlots:
        """Return the slots of all its variables."""
        return self.slab.slots(chain, included=self.choice_name, probs=self.probs_name)

    def owned_effects(self, chain: ChainState) -> list[Free]:
        """Return those of the slab and the choices that the chain owns."""
        return [chain.free(name) for name in (self.slab.name, self.choice_name) if chain.owns(name)]
