"""The horseshoe (Carvalho, Polson and Scott 2010).

effect_j ~ N(0, variance * local_scale_j^2), where each local scale is half-Cauchy.
"""

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from bayesalpha.kernels.jit import Floats
from bayesalpha.step_methods.alphabet.hyperparameters import LocalScales, Squares
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.terms.alphabet.letter import SlabPrior, letter
from bayesalpha.terms.alphabet.one_trait_slab import OneTraitSlab
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.covariance import Parameters
from bayesalpha.terms.core.effect_prior import EffectPrior
from bayesalpha.terms.core.effect_sampler import EffectSet
from bayesalpha.terms.core.marker_term import MarkerTerm
from bayesalpha.terms.core.sampler import Start


class HorseshoeEffects(SlabPrior):
    """Normal effects, each with a local scale."""

    slab: OneTraitSlab

    def keywords(self, context: Context) -> tuple[str, ...]:
        return ()

    def declare(self, effects: EffectSet) -> TensorVariable:
        self.slab = OneTraitSlab(effects, self.options, "marker_effects", False, learns_scale=True)
        self.local_name = effects.name("local_scales")
        variance = self.slab.declare_variance()
        local = pm.HalfCauchy(self.local_name, 1.0, dims=effects.dims)
        return self.slab.declare(variance * local**2)

    @property
    def variables(self) -> list[str]:
        return [*self.slab.variables, self.local_name]

    def variances(self, values: Parameters) -> Floats:
        return self.slab.variances(values) * values[self.local_name] ** 2

    def state(self, chain: ChainState) -> EffectState:
        slots = self.slab.slots(chain)._replace(mixing=Squares(chain.slot(self.local_name)))
        return self.effects.state(chain, slots)

    def updates(self, state: EffectState) -> list[Update]:
        chain = state.chain
        updates = self.slab.sweep(state, "single_site") if chain.owns(self.slab.name) else []
        if chain.owns(self.local_name):
            updates.append(LocalScales(state, chain.free(self.local_name)))
        return updates + self.slab.variance_updates(state) + self.swaps(state, self.local_name)

    def start(self, heritability: float, rng: np.random.Generator) -> Start:
        """Scale the variance so that the local scales that were drawn give the heritability."""
        local = np.abs(rng.standard_cauchy(self.effects.design.n_effects))
        start = self.slab.start(heritability, float(np.mean(local**2)), rng)
        return start | {self.slab.name: local * start[self.slab.name], self.local_name: local}


@letter
class Horseshoe(MarkerTerm):
    """Effects that are mostly tiny, with a few that are hardly shrunk. See `horseshoe`."""

    def _prior(self, context: Context) -> EffectPrior:
        if context.n_traits:
            raise ValueError("Horseshoe takes one trait. For several, use Lasso or fit_traits.")
        return HorseshoeEffects("Horseshoe", self._options)
