"""Which steps sample a marker term, and where its chains start."""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesalpha.distributions.priors import (
    BetaPrior,
    ChiSquaredPrior,
    GammaPrior,
    Known,
    Prior,
    supported,
)
from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.numerics.sparse_cholesky import apply, colour
from bayesalpha.step_methods.alphabet.hyperparameters import (
    MarkerScale,
    MarkerVariance,
    MixingVariances,
    Pi,
)
from bayesalpha.step_methods.alphabet.joint_moves import JointSweep, Parameter, Rescale, Scaling
from bayesalpha.step_methods.alphabet.sweeps import GibbsSweep, IndicatorSweep, MetropolisSweep
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.effect_state import EffectSlots, EffectState
from bayesalpha.step_methods.core.slots import Free, Slot
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.normal.fixed_effects import EffectShift
from bayesalpha.step_methods.normal.pedigree import PedigreeSweep
from bayesalpha.step_methods.normal.ridge import BlockedEffects, CollapsedRidge
from bayesalpha.terms.core.term import Context, TermSampler

_MOST_LEVELS_AS_ANCHORS = 48


class MarkerPriors(NamedTuple):
    """The priors of a marker term. If there is a `scale`, it replaces that of `variance`."""

    variance: Known | Prior
    scale: Prior | None
    pi: Known | Prior | None
    per_locus: bool
    mixed: bool


def starting_inclusion(n_markers: int, rng: np.random.Generator) -> float:
    """Return a probability of having an effect, from a hundredth to nine tenths."""
    return math.exp(rng.uniform(math.log(max(0.01, 0.5 / n_markers)), math.log(0.9)))


def offer_shift(context: Context, coded: EffectDesign, markers: EffectState, slab: Free) -> None:
    """Let effects that share one variance move in the joint draw of the fixed effects."""
    if (
        coded.matrix is None
        and coded.recursion is None
        and markers.count <= _MOST_LEVELS_AS_ANCHORS
    ):
        markers.chain.anchors.append(EffectShift(markers, slab, np.eye(markers.count)))
    else:
        ratio = context.noise_ratio(coded.total_variance)
        markers.chain.imitators.append(
            functools.partial(EffectShift.imitating, markers, slab, ratio)
        )


def _parameter(
    chain: ChainState, name: str, prior: Known | Prior | None, scale: Slot | None = None
) -> Parameter | None:
    """Return the parameter if our steps may move it."""
    if chain.owns(name) and isinstance(prior, Prior):
        return Parameter(chain.free(name), prior, scale)
    return None


@dataclass(frozen=True, eq=False)
class MarkerBlock(TermSampler):
    """A marker term in a model."""

    context: Context
    coded: EffectDesign
    priors: MarkerPriors
    sampler: str

    def _name(self, name: str) -> str:
        return self.context.names(name)

    @property
    def _slab(self) -> str:
        return self.context.names("marker_effects" if self.priors.pi is None else "slab_effects")

    @property
    def _slot_names(self) -> dict[str, str]:
        names = {"variance": "marker_variance"}
        if self.priors.pi is not None:
            names |= {"included": "included", "pi": "pi"}
        names |= {"mixing": "mixing_variances"} if self.priors.mixed else {}
        return {"slab": self._slab} | {field: self._name(name) for field, name in names.items()}

    @property
    def names(self) -> list[str]:
        return [
            *self._slot_names.values(),
            *([self._name("marker_scale")] if self.priors.scale else []),
        ]

    def _scale(self, chain: ChainState) -> Slot:
        """Return the scale of the variances' prior, which only a conjugate one has."""
        if self.priors.scale is not None:
            return chain.slot(self._name("marker_scale"))
        return Slot(getattr(self.priors.variance, "scale", None))

    def _variance(self, chain: ChainState) -> Parameter | None:
        return _parameter(
            chain, self._name("marker_variance"), self.priors.variance, self._scale(chain)
        )

    def _scaling(self, chain: ChainState) -> Scaling | None:
        variance = self._variance(chain)
        if variance is None or not self.context.tuned:
            return None
        if scale := _parameter(chain, self._name("marker_scale"), self.priors.scale):
            return Scaling(scale, (variance.slot,))
        return None if self.priors.per_locus else Scaling(variance)

    def _effect_steps(self, chain: ChainState, markers: EffectState) -> list[Update]:
        tuned = self.context.tuned
        prior = self.priors.variance
        owned = [
            chain.free(name) for name in (self._slab, self._name("included")) if chain.owns(name)
        ]
        if not chain.owns(self._slab):
            return [IndicatorSweep(markers, included) for included in owned]
        if self.sampler == "blocked":
            if not tuned:
                return [BlockedEffects(markers, owned[0])]
            noise = _parameter(chain, "residual_variance", self.context.noise)
            return [CollapsedRidge(markers, owned[0], self._variance(chain), noise)]

        scaling = self._scaling(chain)
        pi = _parameter(chain, self._name("pi"), self.priors.pi)
        whole = self.priors.pi is None or chain.owns(self._name("included"))
        sweep: Update
        if self.sampler == "pedigree":
            sweep = PedigreeSweep(markers, owned[0], tuned)
        elif self.sampler.startswith("mh_") and chain.owns(
            self._name("included"), self._name("marker_variance")
        ):
            assert isinstance(prior, ChiSquaredPrior)
            variances = chain.free(self._name("marker_variance")), prior.df, self._scale(chain)
            sweep = MetropolisSweep(markers, owned, *variances, local=self.sampler == "mh_local")
        elif tuned and whole and (pi or scaling):
            sweep = JointSweep(markers, owned, pi, scaling)
        else:
            sweep = GibbsSweep(markers, owned)
        return [sweep] if scaling is None else [sweep, Rescale(markers, owned[0], scaling)]

    def connect(self, chain: ChainState) -> list[Update]:
        slots = {field: chain.slot(name) for field, name in self._slot_names.items()}
        markers = EffectState(chain, self.coded, EffectSlots(**slots))
        chain.parts.append(markers)
        chain.products[self.context.names.term] = markers.genetic_values
        steps = self._effect_steps(chain, markers)
        variance, scale, pi, per_locus, mixed = self.priors
        if self.context.tuned and chain.owns(self._slab) and not (pi or per_locus or mixed):
            offer_shift(self.context, self.coded, markers, chain.free(self._slab))
        drawn = {name for step in steps for name in step.draws}
        if mixed and chain.owns(self._name("mixing_variances")):
            steps.append(MixingVariances(markers, chain.free(self._name("mixing_variances"))))
        if isinstance(variance, ChiSquaredPrior):
            if (
                chain.owns(self._name("marker_variance"))
                and self._name("marker_variance") not in drawn
            ):
                slab = chain.free(self._slab) if pi and chain.owns(self._slab) else None
                slot = chain.free(self._name("marker_variance"))
                df = variance.df
                steps.append(MarkerVariance(markers, slot, df, self._scale(chain), slab))
            if isinstance(scale, GammaPrior) and chain.owns(self._name("marker_scale")):
                steps.append(
                    MarkerScale(markers, chain.free(self._name("marker_scale")), variance.df, scale)
                )
        if isinstance(pi, BetaPrior) and chain.owns(self._name("pi")):
            steps.append(Pi(markers, chain.free(self._name("pi")), pi))
        return steps

    def _variance_for(self, heritability: float, pi: float) -> float:
        return self.context.guess(heritability) / ((1.0 - pi) * self.coded.total_variance)

    def start(self, heritability: float, rng: np.random.Generator) -> dict[str, Any]:
        priors = self.priors
        count = self.coded.n_effects
        start = dict[str, Any]()
        pi = 0.0
        if priors.pi is not None:
            start["pi"] = pi = supported(priors.pi, 1.0 - starting_inclusion(count, rng))
            start["included"] = (rng.random(count) >= pi).astype(np.int8)
        variance = supported(priors.variance, self._variance_for(heritability, pi))
        if priors.scale is not None:
            start["marker_scale"] = supported(priors.scale, 0.5 * variance)
        start["marker_variance"] = np.full(count, variance) if priors.per_locus else variance
        slab = math.sqrt(variance) * apply(colour, self.coded.recursion, rng.standard_normal(count))
        return {self._slab: slab} | {self._name(name): value for name, value in start.items()}

    def spreads(self) -> dict[str, Any]:
        pi = 0.0 if self.priors.pi is None else self.priors.pi.typical_value()
        return {self._slab: math.sqrt(self._variance_for(self.context.heritability, pi))}
