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
from bayesalpha.kernels.alphabet.mixture import OUT_OR_IN
from bayesalpha.step_methods.alphabet.hyperparameters import Pi
from bayesalpha.step_methods.alphabet.sweeps import MetropolisSweep
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.class_probs import ClassProbs, PiProbs
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.paper.alphabet import PlainBayesB, PlainBayesC
from bayesalpha.terms.alphabet.categories import CategoryMixture, mostly_null, uniform_probs
from bayesalpha.terms.alphabet.class_mixture import ClassMixture
from bayesalpha.terms.alphabet.letter import letter
from bayesalpha.terms.alphabet.mixture import DEFAULT_PI, starting_inclusion
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.effect_prior import EffectPrior
from bayesalpha.terms.core.marker_term import MarkerTerm
from bayesalpha.terms.core.sampler import Start


class SpikeSlab(ClassMixture):
    """The mixture with two classes."""

    factors = OUT_OR_IN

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

    def read_classes(self) -> None:
        self.choice_name = self.effects.name("included")
        self.probs_name = self.effects.name("pi")
        self.probs = as_prior(self.options.get("pi", self.default()), "pi", PROBABILITY)

    def declare_classes(self) -> TensorVariable:
        self._sampler = self._choose_sampler()
        pi = declare(self.probs_name, self.probs)
        return pm.Bernoulli(self.choice_name, 1.0 - pi, dims=self.effects.dims, dtype="int8")

    def class_probs(self, chain: ChainState) -> ClassProbs:
        return PiProbs(chain.slot(self.probs_name))

    def plain_sweep(self, state: EffectState) -> Update:
        return PlainBayesC(state, self.owned_effects(state.chain))

    def effect_updates(self, state: EffectState) -> list[Update]:
        """BayesB's other samplers have a sweep that also draws the variances."""
        chain = state.chain
        slab = self.slab
        owns_loci = chain.owns(slab.name, self.choice_name, self.variance_name)
        if self._sampler == "gibbs" or not owns_loci:
            return super().effect_updates(state)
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

    def probs_updates(self, state: EffectState) -> list[Update]:
        if isinstance(self.probs, BetaPrior) and state.chain.owns(self.probs_name):
            return [Pi(state, self.class_probs(state.chain), self.probs)]
        return []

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
