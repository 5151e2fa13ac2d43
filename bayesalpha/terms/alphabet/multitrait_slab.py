"""The slab of several traits, whose covariance is inverse Wishart by default."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from bayesalpha.data.covariances import as_covariance, check_covariance
from bayesalpha.distributions.conditional_normal import ConditionalTraits
from bayesalpha.distributions.priors import Prior
from bayesalpha.distributions.recursive_normal import RecursiveTraits
from bayesalpha.distributions.trait_priors import (
    PackedPrior,
    WishartPrior,
    as_covariance_prior,
    declare_correlation,
    declare_covariance,
    wishart_with_mean,
)
from bayesalpha.kernels.jit import ByTrait, Floats
from bayesalpha.kernels.numerics.sparse_cholesky import Conditional, apply, colour
from bayesalpha.step_methods.alphabet.sweeps import SWEEPS_PER_DRAW
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.parameters import Covariance, owned_covariance
from bayesalpha.step_methods.core.trait_state import TraitEffectState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.likelihoods.stretches import Stretch, TraitStretch
from bayesalpha.step_methods.multitrait.hyperparameters import MarkerCovariance
from bayesalpha.step_methods.multitrait.rescale import TraitRescale
from bayesalpha.step_methods.multitrait.ridge import BlockedTraits
from bayesalpha.step_methods.multitrait.sweeps import CanonicalSweep
from bayesalpha.step_methods.normal.pedigree import PedigreeSweep
from bayesalpha.step_methods.paper.multitrait import EffectsByTrait, JointEffects, PlainTraitEffects
from bayesalpha.terms.alphabet.slab import Slab, variance_name
from bayesalpha.terms.core.effect_sampler import EffectSet
from bayesalpha.terms.core.sampler import Start

_SWEEPS_WITH_MISSING_CELLS = 4


def marker_covariance_for(genetic: Floats, together: Floats, total_variance: float) -> Floats:
    """Return the slab covariance that gives a `genetic` one (Cheng et al. 2017, equation 2).

    `together` is the probability that a marker affects both of two traits.
    """
    if (genetic[together == 0.0] != 0.0).any():
        raise ValueError(
            "genetic_covariance is not zero for two traits that no category affects together."
        )
    covariance = genetic / (np.where(together > 0.0, together, 1.0) * total_variance)
    try:
        check_covariance(covariance, "The marker covariance that genetic_covariance implies")
    except ValueError as error:
        raise ValueError(
            f"{error} Too few markers affect the traits together to give so strong a correlation. "
            "Give the shared categories more probability, or pass marker_covariance."
        ) from None
    return covariance


class MultitraitSlab(Slab):
    """Each marker has a row of effects, with a column for each trait."""

    keywords = ("marker_covariance", "genetic_covariance")

    def __init__(
        self,
        effects: EffectSet,
        options: Mapping[str, Any],
        word: str,
        per_locus: bool,
        together: Floats | None = None,
    ) -> None:
        """Read the keywords. By default the expected genetic covariance is the guessed one."""
        context = effects.context
        traits = context.records.traits
        if "marker_covariance" in options:
            if "genetic_covariance" in options:
                raise ValueError(
                    "genetic_covariance sets the default prior of marker_covariance, so give only "
                    "one of them."
                )
            prior = as_covariance_prior(
                options["marker_covariance"], variance_name(context), traits
            )
        else:
            guess = options.get("genetic_covariance", np.diag(context.prior_guess()))
            genetic = as_covariance(guess, "genetic_covariance", traits)
            together = np.ones(genetic.shape) if together is None else together
            mean = marker_covariance_for(genetic, together, effects.design.total_variance)
            prior = wishart_with_mean(mean, context.df)
        if per_locus and isinstance(prior, PackedPrior):
            raise ValueError(
                "marker_covariance: the prior of each locus cannot be an LKJCholeskyCov."
            )
        super().__init__(effects, word, prior, per_locus)

    def declare_variance(self) -> TensorVariable:
        covariance = declare_covariance(self.variance_name, self.prior, self.locus_dim)
        if isinstance(self.prior, Prior) and not self.per_locus:
            declare_correlation(self.effects.name("marker_correlation"), covariance)
        self.typical = None if self.per_locus else covariance
        return covariance

    def declare(self, variance: TensorVariable) -> TensorVariable:
        recursion = self.effects.design.recursion
        dims = self.effects.dims
        if recursion is None:
            return pm.MvNormal(self.name, np.zeros(self.context.n_traits), variance, dims=dims)
        if isinstance(recursion, Conditional):
            return ConditionalTraits(self.name, recursion, variance, dims=dims)
        return RecursiveTraits(self.name, *recursion, variance, dims=dims)

    def common(self, chain: ChainState) -> Covariance | None:
        """Return the covariance if all markers share it, and the joint moves may change it."""
        if self.per_locus or not self.context.tuned:
            return None
        return owned_covariance(chain, self.variance_name, self.prior)

    def _unheld(self, chain: ChainState) -> Covariance | None:
        """Return the same, for a move that would change the expected genetic covariance."""
        return None if chain.held else self.common(chain)

    def rescale(self, state: TraitEffectState) -> list[Update]:
        common = self._unheld(state.chain)
        return [TraitRescale(state, state.chain.free(self.name), common)] if common else []

    def stretches(self, state: TraitEffectState) -> list[Stretch]:
        common = self.common(state.chain)
        return [TraitStretch(state, state.chain.free(self.name), common)] if common else []

    def _all_at_once(self, state: TraitEffectState, sampler: str) -> Update:
        chain = state.chain
        noise = None
        sweeps = SWEEPS_PER_DRAW
        if self.context.tuned:
            noise = owned_covariance(chain, chain.noise_name, self.context.noise)
            has_gaps = np.isnan(self.context.records.values).any()
            sweeps = _SWEEPS_WITH_MISSING_CELLS if has_gaps else 1
        sweeps = 1 if sampler == "records" else sweeps
        collapsed = self._unheld(chain), noise
        return BlockedTraits(state, chain.free(self.name), collapsed, sweeps, self.context.n_traits)

    def sweep(self, state: TraitEffectState, sampler: str) -> list[Update]:
        if sampler in ("blocked", "records"):
            return [self._all_at_once(state, sampler)]
        slab = state.chain.free(self.name)
        if sampler == "pedigree":
            return [PedigreeSweep(state, slab, self.context.tuned), *self.rescale(state)]
        if sampler == "joint":
            return [JointEffects(state, slab), *self.rescale(state)]
        if sampler == "by_trait":
            return [EffectsByTrait(state, [slab]), *self.rescale(state)]
        if not self.context.tuned:
            return [PlainTraitEffects(state, [slab])]
        return [CanonicalSweep(state, slab, self._unheld(state.chain)), *self.rescale(state)]

    def variance_updates(
        self, state: TraitEffectState, skips_excluded: bool = False
    ) -> list[Update]:
        chain = state.chain
        covariance = owned_covariance(chain, self.variance_name, self.prior)
        if covariance is None:
            return []
        slab = chain.free(self.name) if skips_excluded and chain.owns(self.name) else None
        return [MarkerCovariance(state, covariance, self.per_locus, slab)]

    def start(self, heritability: float, inclusion: ByTrait, rng: np.random.Generator) -> Start:
        # Unequal heritabilities also make the canonical basis unique.
        heritabilities = heritability * rng.uniform(0.7, 1.0, self.context.n_traits)
        sds = np.sqrt(self.variance_for(heritabilities, inclusion))
        recursion = self.effects.design.recursion
        normals = apply(colour, recursion, rng.standard_normal(self.effects.shape))
        start: Start = {self.name: sds * normals}
        if isinstance(self.prior, WishartPrior):
            copies = (len(normals), 1, 1) if self.per_locus else (1, 1)
            start[self.variance_name] = np.tile(np.diag(sds**2), copies)
        return start
