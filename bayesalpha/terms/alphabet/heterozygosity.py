"""BayesS: an effect's variance depends on its marker's heterozygosity (Zeng et al. 2018).

variance_j = marker_variance * (H_j / H)^exponent, where H_j = 2 p_j (1 - p_j)

H is the geometric mean of the H_j, so `marker_variance` is that of a typical marker. It then has
much the same value at any exponent, which lets the two mix.
"""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesalpha.data.annotations import log_heterozygosities
from bayesalpha.distributions.priors import REAL, PriorLike, as_prior, declare
from bayesalpha.kernels.jit import Floats
from bayesalpha.step_methods.alphabet.heterozygosity import Exponent, ExponentLine, Powers
from bayesalpha.step_methods.alphabet.joint_moves import Line
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.parameters import owned_parameter
from bayesalpha.step_methods.core.update import Update
from bayesalpha.terms.core.effect_sampler import EffectSet

EXPONENT = "heterozygosity_exponent"


class Heterozygosity:
    """The exponent, with its prior."""

    def __init__(self, effects: EffectSet, given: PriorLike) -> None:
        if not effects.is_per_allele:
            raise ValueError(
                f"{EXPONENT} is for effects per copy of an allele, so it cannot be used with "
                "standardize, pairs or coding='dominance'. To standardize is to choose the "
                "exponent -1."
            )
        self.name = effects.name(EXPONENT)
        self.variables = [self.name]
        self._prior = as_prior(given, EXPONENT, REAL)
        self._logs = log_heterozygosities(effects.coding())

    def at(self, exponent: float) -> Floats:
        """Return what multiplies the variance at each marker."""
        return np.exp(exponent * self._logs)

    @property
    def typical(self) -> Floats:
        """The same, at the prior mean of the exponent."""
        return self.at(self._prior.typical_value())

    def declare(self) -> TensorVariable:
        """Add the exponent to the current model, and return the same as a tensor."""
        return pt.exp(declare(self.name, self._prior) * self._logs)

    def slot(self, chain: ChainState) -> Powers:
        """Return the same as a slot."""
        return Powers(chain.slot(self.name), self._logs)

    def lines(self, chain: ChainState) -> list[Line]:
        """Return its line of the joint move."""
        exponent = owned_parameter(chain, self.name, self._prior)
        return [ExponentLine(exponent)] if exponent else []

    def updates(self, state: EffectState, slab_name: str) -> list[Update]:
        """Return its own update."""
        chain = state.chain
        exponent = owned_parameter(chain, self.name, self._prior)
        slab = chain.free(slab_name) if chain.owns(slab_name) else None
        return [Exponent(state, exponent, self._logs, slab)] if exponent else []
