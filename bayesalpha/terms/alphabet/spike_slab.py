"""BayesB, BayesC and BayesCpi: an effect is zero with probability pi (Fernando 2010).

effect_j = included_j * slab_j, slab_j ~ N(0, variance), included_j ~ Bernoulli(1 - pi)

BayesB has a variance for each locus. On several traits, the prior is that of `categories`.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesalpha.data.annotations import pi_by_marker
from bayesalpha.data.messages import check_choice
from bayesalpha.distributions.priors import (
    PROBABILITY,
    ChiSquaredPrior,
    Known,
    PriorLike,
    as_prior,
    declare,
    supported,
)
from bayesalpha.kernels.alphabet.mixture import OUT_OR_IN
from bayesalpha.kernels.jit import Floats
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
        return "pi", *["sampler"] * self.per_locus, *super().keywords(context)

    def read_classes(self) -> None:
        self.choice_name = self.effects.name("included")
        self.probs_name = self.effects.name("pi")
        given = self.options.get("pi", self.default())
        self._has_own_pi = isinstance(given, pd.Series | np.ndarray | list) and np.ndim(given) > 0
        if self._has_own_pi:
            self.probs = Known(pi_by_marker(given, self.effects.coding()))
        else:
            self.probs = as_prior(given, "pi", PROBABILITY)
        if "annotations" in self.options and (self._has_own_pi or self.probs == Known(0.0)):
            raise ValueError(
                "With annotations, pi is that of an average marker, so it must be one positive "
                "number or a distribution."
            )

    def mean_factor(self) -> float | Floats:
        return 1.0 - self.probs.typical_value()

    def _choose_sampler(self) -> str:
        is_conjugate = isinstance(self.slab.prior, ChiSquaredPrior)
        is_as_in_course = is_conjugate and self.per_locus and not self.markers_differ
        is_plain = is_as_in_course and not self.effects.context.tuned
        sampler = self.options.get("sampler", "mh_prior" if is_plain else "gibbs")
        check_choice("sampler", sampler, ("gibbs", "mh_prior", "mh_local"))
        if sampler != "gibbs" and not is_conjugate:
            raise ValueError(
                f"sampler={sampler!r} needs marker_variance to have a scaled inverse chi-squared "
                "or inverse gamma prior. Use sampler='gibbs'."
            )
        if sampler != "gibbs" and self.markers_differ:
            raise ValueError(
                f"sampler={sampler!r} needs one prior for all markers, so it takes no annotations, "
                "heterozygosity_exponent or pi by marker. Use sampler='gibbs'."
            )
        return sampler

    def declare_classes(self) -> TensorVariable:
        self._sampler = self._choose_sampler()
        dims = self.effects.dims
        pi = declare(self.probs_name, self.probs, value_dims=dims if self._has_own_pi else ())
        chance = self.ladder.declare(pt.stack([pi, 1.0 - pi]))[:, 1] if self.ladder else 1.0 - pi
        self.expected_factor = chance
        return pm.Bernoulli(self.choice_name, chance, dims=dims, dtype="int8")

    def class_probs(self, chain: ChainState) -> ClassProbs:
        return PiProbs(chain.slot(self.probs_name), self._has_own_pi)

    def plain_sweep(self, state: EffectState) -> Update:
        if self.markers_differ:
            return super().plain_sweep(state)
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

    def start_classes(self, rng: np.random.Generator) -> tuple[Start, float]:
        count = self.effects.design.n_effects
        pi = supported(self.probs, 1.0 - starting_inclusion(count, rng))
        included = (rng.random(count) >= pi).astype(np.int8)
        return {self.probs_name: pi, self.choice_name: included}, 1.0 - float(np.mean(pi))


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
