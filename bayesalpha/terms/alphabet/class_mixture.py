"""What the mixtures of one trait share. Each marker has a class, which scales its slab.

effect_j = sqrt(factors[class_j]) * slab_j, slab_j ~ N(0, variance), class_j ~ the probabilities

Annotations can give each marker its own probabilities, and heterozygosity its own variance.
"""

from abc import abstractmethod

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from bayesalpha.data.annotations import as_annotations
from bayesalpha.distributions.priors import BetaPrior, Prior
from bayesalpha.distributions.trait_priors import DirichletPrior
from bayesalpha.kernels.alphabet.joint_proposals import count_odds_lines
from bayesalpha.kernels.jit import Floats
from bayesalpha.step_methods.alphabet.hyperparameters import CategoryProbs, Pi
from bayesalpha.step_methods.alphabet.joint_moves import JointSweep, Line, OddsLine
from bayesalpha.step_methods.alphabet.sweeps import GibbsSweep, IndicatorSweep
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.class_probs import ClassProbs
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.paper.bayes_r import PlainBayesR
from bayesalpha.terms.alphabet.heterozygosity import EXPONENT, Heterozygosity
from bayesalpha.terms.alphabet.ladder import SLOPES, Ladder
from bayesalpha.terms.alphabet.mixture import MixturePrior
from bayesalpha.terms.alphabet.one_trait_slab import OneTraitSlab
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.covariance import Parameters
from bayesalpha.terms.core.effect_sampler import EffectSet
from bayesalpha.terms.core.sampler import Start


class ClassMixture(MixturePrior):
    """A letter says what its classes are, and in which variables it holds them."""

    slab: OneTraitSlab
    factors: Floats  # Of the variance in each class. The first is zero.
    learns_scale = False  # As for `OneTraitSlab`.
    expected_factor: TensorVariable  # Given the probabilities: one for all markers, or one each.
    ladder: Ladder | None = None
    heterozygosity: Heterozygosity | None = None

    @abstractmethod
    def read_classes(self) -> None:
        """Set `factors`, `probs`, `probs_name` and `choice_name` from the keywords."""

    @abstractmethod
    def mean_factor(self) -> float | Floats:
        """Return the typical factor under the prior: one for all markers, or one for each."""

    @abstractmethod
    def declare_classes(self) -> TensorVariable:
        """Add the probabilities and the classes to the model, and set `expected_factor`.

        Returns what multiplies the slab.
        """

    @abstractmethod
    def class_probs(self, chain: ChainState) -> ClassProbs:
        """Return the slot of the probabilities, before any annotations change them."""

    @abstractmethod
    def start_classes(self, rng: np.random.Generator) -> tuple[Start, float]:
        """Return the start of the probabilities and the classes, and its mean factor."""

    def keywords(self, context: Context) -> tuple[str, ...]:
        return "annotations", SLOPES, EXPONENT

    def _read_options(self) -> None:
        options = self.options
        if "annotations" in options:
            annotations = as_annotations(options["annotations"], self.effects.coding())
            self.ladder = Ladder(self.effects, annotations, self.factors, options.get(SLOPES))
        elif SLOPES in options:
            raise TypeError(f"{SLOPES} is given, but there are no annotations.")
        if EXPONENT in options:
            self.heterozygosity = Heterozygosity(self.effects, options[EXPONENT])

    def inclusion(self) -> float:
        return self._inclusion

    def declare(self, effects: EffectSet) -> TensorVariable:
        self.read_classes()
        self._read_options()
        factors = self.mean_factor() * (self.heterozygosity.typical if self.heterozygosity else 1.0)
        weights = effects.coding().variances if np.ndim(factors) else None
        self._inclusion = float(np.average(factors, weights=weights))
        self.slab = OneTraitSlab(
            effects,
            self.options,
            "slab_effects",
            self.per_locus,
            self._inclusion,
            self.learns_scale,
        )
        variance = self.slab.declare_variance()
        self._powers = self.heterozygosity.declare() if self.heterozygosity else None
        slab = self.slab.declare(variance if self._powers is None else variance * self._powers)
        name = effects.name("marker_effects")
        return pm.Deterministic(name, self.declare_classes() * slab, dims=effects.dims)

    def expected_variance(self) -> TensorVariable | None:
        factors = self.expected_factor * (1.0 if self._powers is None else self._powers)
        if factors.ndim:
            return self.slab.expected_variance((factors * self.effects.coding().variances).sum())
        return self.slab.expected_variance(factors * self.effects.design.total_variance)

    @property
    def _additions(self) -> list[Ladder | Heterozygosity]:
        return [part for part in (self.ladder, self.heterozygosity) if part is not None]

    @property
    def markers_differ(self) -> bool:
        return bool(self._additions) or np.ndim(self.mean_factor()) > 0

    @property
    def variables(self) -> list[str]:
        return super().variables + [name for part in self._additions for name in part.variables]

    def variances(self, values: Parameters) -> Floats:
        classes = np.asarray(values[self.choice_name], np.intp)
        variances = self.factors[classes] * self.slab.variances(values)
        if self.heterozygosity:
            variances *= self.heterozygosity.at(values[self.heterozygosity.name])
        return variances

    def state(self, chain: ChainState) -> EffectState:
        probs = self.class_probs(chain)
        slots = self.slots(chain)._replace(
            probs=self.ladder.slot(chain, probs) if self.ladder else probs,
            mixing=self.heterozygosity.slot(chain) if self.heterozygosity else None,
            factors=self.factors,
        )
        return self.effects.state(chain, slots)

    def _lines(self, chain: ChainState) -> list[Line]:
        lines: list[Line] = []
        prior = self.probs
        # Of the priors of a vector, only the Dirichlet has a density that we can compute quickly.
        if chain.owns(self.probs_name) and isinstance(prior, Prior):
            has_density = prior.dist.ndim == 0 or isinstance(prior, DirichletPrior)
            classes = range(count_odds_lines(len(self.factors)) if has_density else 0)
            lines += [OddsLine(self.class_probs(chain), prior, k) for k in classes]
        return lines + [line for part in self._additions for line in part.lines(chain)]

    def plain_sweep(self, state: EffectState) -> Update:
        """Return the published update of the classes and the effects."""
        return PlainBayesR(state, self.owned_effects(state.chain))

    def _sweep(self, state: EffectState) -> list[Update]:
        chain = state.chain
        owned = self.owned_effects(chain)
        if not chain.owns(self.slab.name):
            return [IndicatorSweep(state, classes) for classes in owned]
        owns_classes = chain.owns(self.choice_name)
        if owns_classes and not self.effects.context.tuned:
            return [self.plain_sweep(state)]
        lines = self._lines(chain)
        scaling = self.slab.scaling(chain)
        # A move keeps the expected genetic variance only if it has both.
        if owns_classes and (all if chain.held else any)([lines, scaling]):
            return [JointSweep(state, owned, lines, scaling), *self.slab.rescale(state)]
        return [GibbsSweep(state, owned), *self.slab.rescale(state)]

    def effect_updates(self, state: EffectState) -> list[Update]:
        """Return the updates of the effects, and then those of their variance."""
        return self._sweep(state) + self.slab.variance_updates(state, skips_excluded=True)

    def _probs_updates(self, state: EffectState) -> list[Update]:
        prior = self.probs
        if not (
            state.chain.owns(self.probs_name) and isinstance(prior, BetaPrior | DirichletPrior)
        ):
            return self.ladder.updates(state, None) if self.ladder else []
        if self.ladder:
            return self.ladder.updates(state, prior.alphas)
        update = Pi if isinstance(prior, BetaPrior) else CategoryProbs
        return [update(state, self.class_probs(state.chain), prior)]

    def updates(self, state: EffectState) -> list[Update]:
        updates = self.effect_updates(state) + self._probs_updates(state)
        if self.heterozygosity:
            updates += self.heterozygosity.updates(state, self.slab.name)
        return updates + self.swaps(state, self.choice_name)

    def start(self, heritability: float, rng: np.random.Generator) -> Start:
        start, mean_factor = self.start_classes(rng)
        start |= self.slab.start(heritability, mean_factor, rng)
        return start | (self.ladder.start(rng) if self.ladder else {})
