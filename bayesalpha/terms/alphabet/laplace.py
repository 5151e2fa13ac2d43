"""The Bayesian LASSO (Park and Casella 2008; Gianola and Fernando 2020).

effect_j ~ N(0, variance * mixing_j). The mixing variance is gamma with mean one and shape
(t + 1) / 2, for t traits. For one trait that is exponential, and the effect is Laplace.
"""

import pymc as pm
from pytensor.tensor import TensorVariable

from bayesalpha.data.messages import check_choice
from bayesalpha.kernels.jit import Floats
from bayesalpha.step_methods.alphabet.hyperparameters import MixingVariances
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.trait_state import TraitEffectState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.multitrait.hyperparameters import TraitMixing
from bayesalpha.terms.alphabet.letter import SlabPrior, letter, slab_type
from bayesalpha.terms.alphabet.slab import fits_eigenbasis
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.covariance import Parameters
from bayesalpha.terms.core.effect_prior import EffectPrior
from bayesalpha.terms.core.effect_sampler import EffectSet
from bayesalpha.terms.core.marker_term import MarkerTerm

MAX_EQUATIONS = 10_000  # The time of a draw is cubic in their number, and the memory quadratic.


class LaplaceEffects(SlabPrior):
    """Laplace effects, as normal ones with mixing variances."""

    def keywords(self, context: Context) -> tuple[str, ...]:
        return ("sampler", "mixing_sampler") if context.n_traits else ()

    def _check_equations(self) -> None:
        """Refuse a sampler that would solve too many equations at each draw."""
        blocks = {"joint": self.effects.context.n_traits, "by_trait": 1}.get(self._sampler, 0)
        if (count := blocks * self.effects.design.n_effects) > MAX_EQUATIONS:
            raise ValueError(
                f"sampler={self._sampler!r} solves for at most {MAX_EQUATIONS:,} effects at once, "
                f"and here there are {count:,}. Use sampler='single_site'."
            )

    def _read_samplers(self) -> None:
        self._sampler = self.options.get("sampler", "single_site")
        check_choice("sampler", self._sampler, ("single_site", "records", "joint", "by_trait"))
        self._check_equations()
        fits_eigenbasis(self.effects.design, "records" if self._sampler == "records" else None)
        default = "exact" if self.effects.context.tuned else "mh"
        self._mixing_sampler = self.options.get("mixing_sampler", default)
        check_choice("mixing_sampler", self._mixing_sampler, ("exact", "mh"))

    def declare(self, effects: EffectSet) -> TensorVariable:
        self.slab = slab_type(effects.context)(effects, self.options, "marker_effects", False)
        self.mixing_name = effects.name("mixing_variances")
        self._read_samplers()
        variance = self.slab.declare_variance()
        dim = effects.dims[0]
        if not effects.context.n_traits:
            return self.slab.declare(variance * pm.Exponential(self.mixing_name, 1.0, dims=dim))
        shape = 0.5 * (effects.context.n_traits + 1)
        mixing = pm.Gamma(self.mixing_name, shape, shape, dims=dim)
        return self.slab.declare(variance * mixing[:, None, None])

    @property
    def variables(self) -> list[str]:
        return [*self.slab.variables, self.mixing_name]

    def expected_variance(self) -> TensorVariable | None:
        return self.slab.expected_variance()

    def variances(self, values: Parameters) -> Floats:
        return (self.slab.variances(values).T * values[self.mixing_name]).T

    def state(self, chain: ChainState) -> EffectState:
        return self.effects.state(chain, self.slab.slots(chain, mixing=self.mixing_name))

    def _mixing_update(self, state: EffectState) -> Update:
        mixing = state.chain.free(self.mixing_name)
        if isinstance(state, TraitEffectState):
            return TraitMixing(state, mixing, exact=self._mixing_sampler == "exact")
        return MixingVariances(state, mixing)

    def updates(self, state: EffectState) -> list[Update]:
        updates = []
        if state.chain.owns(self.slab.name):
            updates += self.slab.sweep(state, self._sampler)
        if state.chain.owns(self.mixing_name):
            updates.append(self._mixing_update(state))
        return updates + self.slab.variance_updates(state)


@letter
class Lasso(MarkerTerm):
    """Laplace effects. See `lasso` and `multitrait_lasso`."""

    def _prior(self, context: Context) -> EffectPrior:
        return LaplaceEffects("Lasso", self._options)
