"""What the markers leave of a breeding value: its imputation residual, and its polygenic part."""

from dataclasses import replace

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from bayesalpha.distributions.priors import PriorLike
from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.jit import Floats
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.terms.alphabet.letter import slab_type
from bayesalpha.terms.alphabet.normal import NormalEffects
from bayesalpha.terms.core.context import Context, Names
from bayesalpha.terms.core.covariance import LevelCovariance
from bayesalpha.terms.core.effect_sampler import EffectSet
from bayesalpha.terms.core.sampler import Start


class Unmarked(NormalEffects):
    """Normal values on a pedigree. Their variance is `tied` to another, or else has a `prior`.

    The term's sampler draws the values. They are named by `word`, as in `imputation_effects`.
    """

    def __init__(
        self,
        context: Context,
        word: str,
        dim: str,
        design: EffectDesign,
        tied: TensorVariable | None,
        prior: PriorLike = None,
    ) -> None:
        keyword = context.for_traits("marker_variance", "marker_covariance")
        super().__init__(word, {} if prior is None else {keyword: prior})
        self.is_tied = tied is not None
        self._tied = tied
        own = replace(context, names=Names(context.names(word), dim))
        if self.is_tied:  # It then has no prior of its own, which would need a guess.
            own = replace(own, has_scale=True)
        self.tensor = self._build(EffectSet(own, design))[0]
        self._tied = None

    def declare(self, effects: EffectSet) -> TensorVariable:
        if self._tied is None:
            return super().declare(effects)
        self.slab = slab_type(effects.context)(effects, {}, "marker_effects", False)
        return self.slab.declare(declare_derived(self.variance_name, self._tied))

    @property
    def variables(self) -> list[str]:
        return [self.slab.name] if self.is_tied else super().variables

    def updates(self, state: EffectState) -> list[Update]:
        if self.effects.context.tuned:
            self.slab.offer_shift(state)
        return [] if self.is_tied else self.slab.variance_updates(state)

    def start(self, heritability: float, rng: np.random.Generator) -> Start:
        start = super().start(heritability, rng)
        return {name: start[name] for name in self.variables if name in start}

    def as_covariance(self, diagonal: Floats | None, scale: str, unit: float) -> LevelCovariance:
        """Return the covariance of the values, whose variance is `unit` times a variable."""
        guess = self.effects.context.guess()
        covariance = LevelCovariance(self.slab.name, scale, self.effects.design, guess, diagonal)
        covariance.unit = unit
        return covariance


def declare_derived(name: str, variance: TensorVariable) -> TensorVariable:
    """Record a variance, or a covariance of the traits, that follows from other variables."""
    return pm.Deterministic(name, variance, dims=("trait", "other_trait")[: variance.ndim] or None)
