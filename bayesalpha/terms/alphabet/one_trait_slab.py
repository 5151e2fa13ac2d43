"""The slab of one trait, whose variance is scaled inverse chi-squared by default."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesalpha.distributions.conditional_normal import ConditionalNormal
from bayesalpha.distributions.priors import (
    POSITIVE,
    ChiSquaredPrior,
    GammaPrior,
    Prior,
    as_prior,
    chi_squared_with_mean,
    declare,
    supported,
)
from bayesalpha.distributions.recursive_normal import RecursiveNormal
from bayesalpha.distributions.scaled_inv_chi_squared import ScaledInvChiSquared
from bayesalpha.kernels.numerics.sparse_cholesky import Conditional, apply, colour
from bayesalpha.step_methods.alphabet.hyperparameters import MarkerScale, MarkerVariance
from bayesalpha.step_methods.alphabet.joint_moves import JointSweep, Rescale
from bayesalpha.step_methods.alphabet.sweeps import GibbsSweep
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.parameters import Parameter, Scaling, owned_parameter
from bayesalpha.step_methods.core.slots import Slot
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.likelihoods.stretches import EffectStretch, Stretch
from bayesalpha.step_methods.normal.pedigree import PedigreeSweep
from bayesalpha.step_methods.normal.ridge import BlockedEffects, CollapsedRidge
from bayesalpha.step_methods.paper.alphabet import PlainRidge
from bayesalpha.terms.alphabet.slab import Slab, variance_name
from bayesalpha.terms.core.effect_sampler import EffectSet
from bayesalpha.terms.core.sampler import Start


class OneTraitSlab(Slab):
    """If the `scale` of the variance's prior is unknown, it is a variable of the model too."""

    keywords = ("marker_variance", "marker_scale")

    def __init__(
        self,
        effects: EffectSet,
        options: Mapping[str, Any],
        word: str,
        per_locus: bool,
        inclusion: float = 1.0,
        learns_scale: bool = False,
    ) -> None:
        """Read the keywords. By default the expected genetic variance is the guessed one.

        If it `learns_scale`, the default scale is only the mean of a gamma prior with shape 1/2.
        The sd of the slab is then half-t (Huang and Wand 2013), and can be far smaller.
        """
        context = effects.context
        df = context.df
        scale = None
        if "marker_variance" in options:
            if "marker_scale" in options:
                raise ValueError(
                    "marker_scale sets the default prior of marker_variance, so give only one of "
                    "them."
                )
            prior = as_prior(options["marker_variance"], variance_name(context), POSITIVE)
        elif "marker_scale" in options:
            scale = as_prior(options["marker_scale"], "marker_scale", POSITIVE)
            prior = chi_squared_with_mean(scale.typical_value() * df / (df - 2.0), df)
        else:
            mean = context.prior_guess() / (inclusion * effects.design.total_variance)
            prior = chi_squared_with_mean(mean, df)
            if learns_scale or (per_locus and context.is_tied):
                scale = as_prior(pm.Gamma.dist(0.5, 0.5 / prior.scale), "marker_scale", POSITIVE)
        super().__init__(effects, word, prior, per_locus)
        self._scale = scale if isinstance(scale, Prior) else None
        self._scale_name = effects.name("marker_scale")

    @property
    def variables(self) -> list[str]:
        return super().variables + ([self._scale_name] if self._scale else [])

    def declare_variance(self) -> TensorVariable:
        df = self.context.df
        if self._scale is None:
            variance = declare(self.variance_name, self.prior, self.locus_dim)
        else:
            scale = declare(self._scale_name, self._scale)
            variance = ScaledInvChiSquared(self.variance_name, df, scale, dims=self.locus_dim)
            self.typical = scale * df / (df - 2.0)
        if not self.per_locus:
            self.typical = variance
        return variance

    def _declare_normal(self, name: str, sd: TensorVariable) -> TensorVariable:
        design = self.effects.design
        dims = self.effects.dims
        if design.recursion is None:
            return pm.Normal(name, 0.0, sd, dims=dims)
        if isinstance(design.recursion, Conditional):
            return ConditionalNormal(name, design.recursion, sd, dims=dims)
        indices, coefficients = design.recursion
        zeros = pt.zeros(design.n_effects)
        return RecursiveNormal(name, indices, coefficients / sd, zeros, dims=dims)

    def declare(self, variance: TensorVariable) -> TensorVariable:
        if self.context.has_response:
            return self._declare_normal(self.name, pt.sqrt(variance))
        # NUTS has the slab. Thousands of effects would hold their variance still, so the unknowns
        # are standard normals.
        normals = self._declare_normal(self.effects.name("marker_normals"), 1.0)
        return pm.Deterministic(self.name, pt.sqrt(variance) * normals, dims=self.effects.dims)

    def scale_slot(self, chain: ChainState) -> Slot:
        """Return the scale of the variances' prior, which only a conjugate one has."""
        if self._scale is not None:
            return chain.slot(self._scale_name)
        return Slot(getattr(self.prior, "scale", None))

    def variance(self, chain: ChainState) -> Parameter | None:
        """Return the variance, if our updates may move it."""
        return owned_parameter(chain, self.variance_name, self.prior, self.scale_slot(chain))

    def scaling(self, chain: ChainState) -> Scaling | None:
        """Return how the joint moves multiply every variance by one factor, if they can."""
        variance = self.variance(chain)
        if variance is None or not self.context.tuned:
            return None
        if scale := owned_parameter(chain, self._scale_name, self._scale):
            return Scaling(scale, (variance.slot,))
        return None if self.per_locus else Scaling(variance)

    def rescale(self, state: EffectState) -> list[Update]:
        scaling = None if state.chain.held else self.scaling(state.chain)
        return [Rescale(state, state.chain.free(self.name), scaling)] if scaling else []

    def stretches(self, state: EffectState) -> list[Stretch]:
        scaling = self.scaling(state.chain)
        if scaling is None or not EffectStretch.suits(scaling):
            return []
        return [EffectStretch(state, state.chain.free(self.name), scaling)]

    def sweep(self, state: EffectState, sampler: str) -> list[Update]:
        chain = state.chain
        slab = chain.free(self.name)
        if sampler == "blocked":
            if not self.context.tuned:
                return [BlockedEffects(state, slab)]
            noise = owned_parameter(chain, chain.noise_name, self.context.noise)
            variance = None if chain.held else self.variance(chain)
            return [CollapsedRidge(state, slab, variance, noise)]
        sweep: Update
        if sampler == "pedigree":
            sweep = PedigreeSweep(state, slab, self.context.tuned)
        elif not self.context.tuned:
            sweep = PlainRidge(state, [slab])
        elif not chain.held and (scaling := self.scaling(chain)):
            sweep = JointSweep(state, [slab], [], scaling)
        else:
            sweep = GibbsSweep(state, [slab])
        return [sweep, *self.rescale(state)]

    def variance_updates(self, state: EffectState, skips_excluded: bool = False) -> list[Update]:
        chain = state.chain
        if not (isinstance(self.prior, ChiSquaredPrior) and chain.owns(self.variance_name)):
            return self.scale_updates(state)
        slab = chain.free(self.name) if skips_excluded and chain.owns(self.name) else None
        variance = chain.free(self.variance_name)
        update = MarkerVariance(state, variance, self.prior.df, self.scale_slot(chain), slab)
        return [update, *self.scale_updates(state)]

    def scale_updates(self, state: EffectState) -> list[Update]:
        """Return the Gibbs update of the scale, if it has one."""
        chain = state.chain
        if not (isinstance(self._scale, GammaPrior) and chain.owns(self._scale_name)):
            return []
        return [MarkerScale(state, chain.free(self._scale_name), self.context.df, self._scale)]

    def start(self, heritability: float, inclusion: float, rng: np.random.Generator) -> Start:
        design = self.effects.design
        variance = supported(self.prior, self.variance_for(heritability, inclusion))
        normals = apply(colour, design.recursion, rng.standard_normal(design.n_effects))
        start: Start = {
            self.name: math.sqrt(variance) * normals,
            self.variance_name: np.full(design.n_effects, variance) if self.per_locus else variance,
        }
        if self._scale is not None:
            start[self._scale_name] = supported(self._scale, 0.5 * variance)
        return start
