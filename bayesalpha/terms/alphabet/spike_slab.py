"""BayesB, BayesC and BayesCpi: an effect is zero with probability pi (Fernando 2010).

effect_j = included_j * slab_j, slab_j ~ N(0, variance), included_j ~ Bernoulli(1 - pi)

BayesB has a variance for each locus. On several traits, the prior is that of `categories`.
"""

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from bayesalpha.data.messages import check_choice
from bayesalpha.distributions.priors import (
    PROBABILITY,
    BetaPrior,
    ChiSquaredPrior,
    PriorLike,
    as_prior,
    declare,
    supported,
)
from bayesalpha.kernels.jit import Floats
from bayesalpha.step_methods.alphabet.hyperparameters import Pi
from bayesalpha.step_methods.alphabet.joint_moves import JointSweep
from bayesalpha.step_methods.alphabet.sweeps import GibbsSweep, IndicatorSweep, MetropolisSweep
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.parameters import owned_parameter
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.paper.alphabet import PlainBayesB, PlainBayesC
from bayesalpha.terms.alphabet.categories import CategoryMixture, mostly_null, uniform_probs
from bayesalpha.terms.alphabet.letter import letter
from bayesalpha.terms.alphabet.mixture import DEFAULT_PI, MixturePrior, starting_inclusion
from bayesalpha.terms.alphabet.one_trait_slab import OneTraitSlab
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.covariance import Parameters
from bayesalpha.terms.core.effect_prior import EffectPrior
from bayesalpha.terms.core.effect_sampler import EffectSet
from bayesalpha.terms.core.marker_term import MarkerTerm
from bayesalpha.terms.core.sampler import Start


class SpikeSlab(MixturePrior):
    """The mixture of one trait."""

    slab: OneTraitSlab

    def keywords(self, context: Context) -> tuple[str, ...]:
        return ("pi", "sampler") if self.per_locus else ("pi",)

    def inclusion(self) -> float:
        return 1.0 - self.probs.typical_value()

    def _choose_sampler(self) -> str:
        is_conjugate = isinstance(self.slab.prior, ChiSquaredPrior)
        as_in_course = self.per_locus and is_conjugate and not self.effects.context.tuned
        sampler = self.options.get("sampler", "mh_prior" if as_in_course else "gibbs")
        check_choice("sampler", sampler, ("gibbs", "mh_prior", "mh_local"))
        if sampler != "gibbs" and not is_conjugate:
            raise ValueError(
                f"sampler={sampler!r} needs marker_variance to have a scaled inverse chi-squared "
                "or inverse gamma prior. Use sampler='gibbs'."
            )
        return sampler

    def declare(self, effects: EffectSet) -> TensorVariable:
        options = self.options
        self.choice_name = effects.name("included")
        self.probs_name = effects.name("pi")
        self.probs = as_prior(options.get("pi", self.default()), "pi", PROBABILITY)
        self.slab = OneTraitSlab(effects, options, "slab_effects", self.per_locus, self.inclusion())
        self._sampler = self._choose_sampler()

        slab = self.slab.declare(self.slab.declare_variance())
        pi = declare(self.probs_name, self.probs)
        included = pm.Bernoulli(self.choice_name, 1.0 - pi, dims=effects.dims, dtype="int8")
        return pm.Deterministic(effects.name("marker_effects"), included * slab, dims=effects.dims)

    def variances(self, values: Parameters) -> Floats:
        return values[self.choice_name] * self.slab.variances(values)

    def state(self, chain: ChainState) -> EffectState:
        return self.effects.state(chain, self.slots(chain))

    def _gibbs_updates(self, state: EffectState) -> list[Update]:
        """Return the updates of the effects, and then those of their variance."""
        chain = state.chain
        owned = self.owned_effects(chain)
        variance = self.slab.variance_updates(state, skips_excluded=True)
        if not chain.owns(self.slab.name):
            return [*(IndicatorSweep(state, included) for included in owned), *variance]
        owns_indicators = chain.owns(self.choice_name)
        if owns_indicators and not self.effects.context.tuned:
            return [PlainBayesC(state, owned), *variance]
        pi = owned_parameter(chain, self.probs_name, self.probs)
        scaling = self.slab.scaling(chain)
        if owns_indicators and (pi or scaling):
            return [JointSweep(state, owned, pi, scaling), *self.slab.rescale(state), *variance]
        return [GibbsSweep(state, owned), *self.slab.rescale(state), *variance]

    def _metropolis_updates(self, state: EffectState) -> list[Update]:
        """Return the same for BayesB's other samplers, whose sweep also draws the variances."""
        chain = state.chain
        slab = self.slab
        assert isinstance(slab.prior, ChiSquaredPrior)
        sweep = (MetropolisSweep if self.effects.context.tuned else PlainBayesB)(
            state,
            self.owned_effects(chain),
            chain.free(slab.variance_name),
            slab.prior.df,
            slab.scale_slot(chain),
            local=self._sampler == "mh_local",
        )
        return [sweep, *slab.rescale(state), *slab.scale_updates(state)]

    def updates(self, state: EffectState) -> list[Update]:
        chain = state.chain
        owns_loci = chain.owns(self.slab.name, self.choice_name, self.variance_name)
        if self._sampler != "gibbs" and owns_loci:
            updates = self._metropolis_updates(state)
        else:
            updates = self._gibbs_updates(state)
        if isinstance(self.probs, BetaPrior) and chain.owns(self.probs_name):
            updates.append(Pi(state, chain.free(self.probs_name), self.probs))
        return updates

    def start(self, heritability: float, rng: np.random.Generator) -> Start:
        count = self.effects.design.n_effects
        pi = supported(self.probs, 1.0 - starting_inclusion(count, rng))
        included = (rng.random(count) >= pi).astype(np.int8)
        slab = self.slab.start(heritability, 1.0 - pi, rng)
        return {self.probs_name: pi, self.choice_name: included, **slab}


def _known_pi() -> PriorLike:
    return DEFAULT_PI


def _uniform_pi() -> PriorLike:
    return pm.Beta.dist(1.0, 1.0)


@letter
class BayesB(MarkerTerm):
    """BayesA, in which an effect can be zero. See `bayes_b` and `multitrait_bayes_b`."""

    def _prior(self, context: Context) -> EffectPrior:
        if context.n_traits:
            return CategoryMixture("BayesB", self._options, mostly_null, per_locus=True)
        return SpikeSlab("BayesB", self._options, _known_pi, per_locus=True)


@letter
class BayesC(MarkerTerm):
    """Ridge, in which an effect can be zero. See `bayes_c`."""

    def _prior(self, context: Context) -> EffectPrior:
        if context.n_traits:
            return CategoryMixture("BayesC", self._options, mostly_null)
        return SpikeSlab("BayesC", self._options, _known_pi)


@letter
class BayesCpi(MarkerTerm):
    """BayesC that learns how often. See `bayes_cpi` and `multitrait_bayes_cpi`."""

    def _prior(self, context: Context) -> EffectPrior:
        if context.n_traits:
            return CategoryMixture("BayesCpi", self._options, uniform_probs)
        return SpikeSlab("BayesCpi", self._options, _uniform_pi)
