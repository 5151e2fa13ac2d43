"""The mixtures of several traits: a marker affects some, all or none (Cheng et al. 2017).

effects_j = pattern(category_j) * slab_j, slab_j ~ N(0, covariance), category_j ~ category_probs
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesalpha.data.messages import check_choice
from bayesalpha.data.patterns import as_patterns
from bayesalpha.distributions.priors import PriorLike, declare
from bayesalpha.distributions.trait_priors import (
    DirichletPrior,
    as_probs_prior,
    declare_correlation,
)
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.multitrait.categories import find_neighbours, is_connected
from bayesalpha.kernels.multitrait.category_sweep import BY_TRAIT, CATEGORY_ONLY, JOINTLY, SLAB_ONLY
from bayesalpha.step_methods.alphabet.hyperparameters import CategoryProbs
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.class_probs import ClassProbs
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.slots import Free
from bayesalpha.step_methods.core.trait_state import TraitEffectState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.multitrait.sweeps import CategorySweep, check_irreducible
from bayesalpha.step_methods.paper.multitrait import PlainCategories
from bayesalpha.terms.alphabet.mixture import DEFAULT_PI, MixturePrior, starting_inclusion
from bayesalpha.terms.alphabet.multitrait_slab import MultitraitSlab
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.covariance import Parameters
from bayesalpha.terms.core.effect_sampler import EffectSet
from bayesalpha.terms.core.sampler import Start

# Sampler II mixes better, but weighs every category at every marker.
_MOST_CATEGORIES_FOR_II = 8


def mostly_null(patterns: pd.DataFrame) -> PriorLike:
    """Return known probabilities: the usual pi for no effect, and equal shares of the rest."""
    null = ~patterns.any(axis=1).to_numpy()
    return np.where(null, DEFAULT_PI, (1.0 - DEFAULT_PI * null.any()) / (~null).sum())


def uniform_probs(patterns: pd.DataFrame) -> PriorLike:
    """Return a uniform prior of the probabilities."""
    return pm.Dirichlet.dist(np.ones(len(patterns))) if len(patterns) > 1 else mostly_null(patterns)


class CategoryMixture(MixturePrior):
    """Each marker has a category, which is a row of `patterns`: the traits that it affects."""

    slab: MultitraitSlab

    def keywords(self, context: Context) -> tuple[str, ...]:
        return ("categories", "category_probs", "sampler")

    def inclusion(self) -> Floats:
        return self.probs.typical_value() @ self._patterns

    def _read_categories(self) -> pd.DataFrame:
        traits = self.effects.context.records.traits
        table = as_patterns(self.options.get("categories", "all"), traits)
        given = self.options.get("category_probs")
        self._patterns = np.array(table, float, order="C")
        given = self.default(table) if given is None else given
        self.probs = as_probs_prior(given, "category_probs", table.index)
        if not self.inclusion().all():
            trait = traits[self.inclusion().argmin()]
            raise ValueError(f"category_probs gives no marker an effect on {trait!r}.")
        return table

    def _choose_sampler(self, patterns: Floats) -> str:
        given = self.options.get("sampler")
        check_choice("sampler", given, (None, "I", "II"))
        probs = self.probs.typical_value()
        if given == "I":
            check_irreducible(patterns, probs)
        many = len(patterns) > _MOST_CATEGORIES_FOR_II
        return given or ("I" if many and is_connected(find_neighbours(patterns), probs) else "II")

    def declare(self, effects: EffectSet) -> TensorVariable:
        self.choice_name = effects.name("marker_category")
        self.probs_name = effects.name("category_probs")
        table = self._read_categories()
        together = table.to_numpy().T * self.probs.typical_value() @ table.to_numpy()
        self.slab = MultitraitSlab(effects, self.options, "slab_effects", self.per_locus, together)
        self._sampler = self._choose_sampler(table.to_numpy())

        covariance = self.slab.declare_variance()
        dim = "category" if effects.context.names.term == "marker" else effects.name("pattern")
        pm.modelcontext(None).add_coord(dim, table.index)
        slab = self.slab.declare(covariance)
        probs = declare(self.probs_name, self.probs, value_dims=(dim,))
        category = pm.Categorical(self.choice_name, probs, dims=effects.dims[0], dtype="int16")
        patterns = pt.constant(table.to_numpy(np.int8))
        product = pm.Deterministic(self.indicators, patterns[category], dims=effects.dims) * slab
        if self.slab.per_locus:
            declare_correlation(effects.name("marker_correlation"), product.T @ product)
        return pm.Deterministic(effects.name("marker_effects"), product, dims=effects.dims)

    def expected_variance(self) -> TensorVariable | None:
        probs = pm.modelcontext(None)[self.probs_name]
        together = pt.dot(probs * self._patterns.T, self._patterns)
        return self.slab.expected_variance(together * self.effects.design.total_variance)

    def variances(self, values: Parameters) -> Floats:
        included = self._patterns[values[self.choice_name]]
        return included[:, :, None] * included[:, None] * self.slab.variances(values)

    def state(self, chain: ChainState) -> EffectState:
        return self.effects.state(chain, self.slots(chain), self._patterns)

    def _owned_probs(self, chain: ChainState) -> tuple[Free, DirichletPrior] | None:
        if isinstance(self.probs, DirichletPrior) and chain.owns(self.probs_name):
            return chain.free(self.probs_name), self.probs
        return None

    def _sweep(self, state: TraitEffectState) -> list[Update]:
        chain = state.chain
        owned = self.owned_effects(chain)
        if not chain.owns(self.slab.name):
            return [CategorySweep(state, owned, CATEGORY_ONLY)] if owned else []
        sweep: Update
        if not chain.owns(self.choice_name):
            sweep = CategorySweep(state, owned, SLAB_ONLY)
        elif not self.effects.context.tuned:
            sweep = PlainCategories(state, owned, BY_TRAIT if self._sampler == "I" else JOINTLY)
        elif self._sampler == "I":
            sweep = CategorySweep(state, owned, BY_TRAIT)
        else:
            probs = None if self.slab.per_locus else self._owned_probs(chain)
            common = self.slab.common(chain)
            if chain.held and not (probs and common):  # Either alone changes the genetic variance.
                probs = common = None
            sweep = CategorySweep(state, owned, JOINTLY, probs, common)
        return [sweep, *self.slab.rescale(state)]

    def updates(self, state: TraitEffectState) -> list[Update]:
        updates = self._sweep(state)
        updates += self.slab.variance_updates(state, skips_excluded=self.effects.context.tuned)
        if owned := self._owned_probs(state.chain):
            probs, prior = owned
            updates.append(CategoryProbs(state, ClassProbs(probs), prior))
        return updates + self.swaps(state, self.choice_name)

    def start(self, heritability: float, rng: np.random.Generator) -> Start:
        count = self.effects.design.n_effects
        start: Start = {}
        probs = self.probs.typical_value()
        if isinstance(self.probs, DirichletPrior):
            inclusion = starting_inclusion(count, rng)
            active = self._patterns.any(axis=1)
            probs = np.where(active, inclusion / active.sum(), 1.0 - inclusion)
            start[self.probs_name] = probs = probs / probs.sum()
        start[self.choice_name] = rng.choice(len(probs), count, p=probs).astype(np.int16)
        return start | self.slab.start(heritability, probs @ self._patterns, rng)
