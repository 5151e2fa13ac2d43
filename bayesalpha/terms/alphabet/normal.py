"""Ridge regression and BayesA: every marker has a normal effect.

effect_j ~ N(0, variance), with one variance for all markers or one for each.
"""

from pytensor.tensor import TensorVariable

from bayesalpha.data.messages import check_choice
from bayesalpha.distributions.priors import ChiSquaredPrior
from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.jit import Floats
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.paper.alphabet import PlainBayesA
from bayesalpha.terms.alphabet.letter import SlabPrior, letter, slab_type
from bayesalpha.terms.alphabet.one_trait_slab import OneTraitSlab
from bayesalpha.terms.alphabet.slab import fits_eigenbasis
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.covariance import Parameters
from bayesalpha.terms.core.effect_prior import EffectPrior
from bayesalpha.terms.core.effect_sampler import EffectSet
from bayesalpha.terms.core.marker_covariance import CommonMarkerCovariance
from bayesalpha.terms.core.marker_term import MarkerTerm


class NormalEffects(SlabPrior):
    """Effects that share one variance, so that they can also be drawn all at once."""

    def keywords(self, context: Context) -> tuple[str, ...]:
        return ("sampler",)

    def _choose_sampler(self) -> str:
        design = self.effects.design
        given = self.options.get("sampler")
        check_choice("sampler", given, (None, "blocked", "single_site"))
        if design.matrix is None:
            return "blocked" if design.recursion is None else "pedigree"
        if not self.effects.context.has_fixed_weights:  # Each sweep would need another eigenbasis.
            if given == "blocked":
                raise ValueError(
                    "sampler='blocked' needs fixed weights, but those of this likelihood change. "
                    "Use sampler='single_site'."
                )
            return "single_site"
        fits = fits_eigenbasis(design, given if given == "blocked" else None)
        return given or ("blocked" if self.effects.context.tuned and fits else "single_site")

    @property
    def is_collapsed(self) -> bool:
        """Whether the variance is drawn with the effects integrated out."""
        return self._sampler == "blocked" and self.effects.context.tuned

    def declare(self, effects: EffectSet) -> TensorVariable:
        slab = slab_type(effects.context)
        self.slab = slab(effects, self.options, "marker_effects", self.per_locus)
        self._sampler = self._choose_sampler()
        return self.slab.declare(self.slab.declare_variance())

    def expected_variance(self) -> TensorVariable | None:
        return self.slab.expected_variance()

    def variances(self, values: Parameters) -> Floats:
        return self.slab.variances(values)

    def covariance(self, name: str, design: EffectDesign) -> CommonMarkerCovariance:
        if self.per_locus:
            return super().covariance(name, design)
        return CommonMarkerCovariance(
            name, self.variance_name, design, self.effects.context.guess()
        )

    def state(self, chain: ChainState) -> EffectState:
        return self.effects.state(chain, self.slab.slots(chain))

    def updates(self, state: EffectState) -> list[Update]:
        slab = self.slab
        if not state.chain.owns(slab.name):
            return slab.variance_updates(state)
        if self.effects.context.tuned and not slab.per_locus:
            slab.offer_shift(state)
        return slab.sweep(state, self._sampler) + slab.variance_updates(state)


class LocusNormalEffects(NormalEffects):
    """Effects with a variance for each locus, which makes them Student's t."""

    slab: OneTraitSlab
    per_locus = True

    def keywords(self, context: Context) -> tuple[str, ...]:
        return ()

    def _choose_sampler(self) -> str:
        return "single_site"

    def updates(self, state: EffectState) -> list[Update]:
        slab = self.slab
        chain = state.chain
        prior = slab.prior
        owns_loci = chain.owns(slab.name, slab.variance_name)
        if self.effects.context.tuned or not (owns_loci and isinstance(prior, ChiSquaredPrior)):
            return super().updates(state)
        loci = chain.free(slab.name), chain.free(slab.variance_name)
        sweep = PlainBayesA(state, *loci, prior.df, slab.scale_slot(chain))
        return [sweep, *slab.scale_updates(state)]


@letter
class Ridge(MarkerTerm):
    """Normal effects with one variance. See `ridge` and `multitrait_ridge`."""

    def _prior(self, context: Context) -> EffectPrior:
        return NormalEffects("Ridge", self._options)


@letter
class BayesA(MarkerTerm):
    """Normal effects with a variance for each locus. See `bayes_a`."""

    def _prior(self, context: Context) -> EffectPrior:
        if context.n_traits:
            raise ValueError(
                "For BayesA on several traits, use BayesB with one category of all ones."
            )
        return LocusNormalEffects("BayesA", self._options)
