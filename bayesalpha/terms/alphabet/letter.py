"""What the letters of the alphabet have in common, as terms and as priors."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from bayesalpha.kernels.genotypes.near_copies import NearCopies
from bayesalpha.kernels.jit import ByTrait
from bayesalpha.step_methods.alphabet.swaps import Swap
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.likelihoods.stretches import Stretch
from bayesalpha.terms.alphabet.heterozygosity import EXPONENT
from bayesalpha.terms.alphabet.multitrait_slab import MultitraitSlab
from bayesalpha.terms.alphabet.one_trait_slab import OneTraitSlab
from bayesalpha.terms.alphabet.slab import Slab
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.effect_prior import EffectPrior
from bayesalpha.terms.core.effect_sampler import EffectSampler, EffectSet
from bayesalpha.terms.core.marker_term import MarkerTerm
from bayesalpha.terms.core.sampler import Start

_REST_OF_DOCSTRING = """

Parameters
----------
genotypes : Genotypes, DataFrame, DataArray or array
name : str, optional
    Replaces "marker" in the names of its variables.
coding : {{"additive", "dominance"}}, default "additive"
    "dominance" regresses on heterozygosity.
standardize : bool, default False
    Also divide each marker by its sd.
pairs : list of pairs of marker names, optional
    Regress on the product of each pair's centred dosages, for epistasis. The term is then named
    "epistasis" by default.
on : str, optional
    A column of `data` that has the IDs of the genotypes, such as a hybrid's female parent. The
    term is then named after that column by default.
**options
    The factory's keywords for the prior of the markers, and its `sampler`.

Examples
--------
>>> import bayesalpha as ba
>>> data = ba.simulate.population(100, 200, random_seed=1)
>>> model = ba.regression(data.phenotypes, terms=[ba.terms.{name}(data.genotypes, name="chip")])
"""

# A term for dominance has its own name and variances, and takes over the other keywords.
NOT_FOR_DOMINANCE = {"name", "coding", "pairs", EXPONENT}
NOT_FOR_DOMINANCE |= {*OneTraitSlab.keywords, *MultitraitSlab.keywords}

_Letter = TypeVar("_Letter", bound=type[MarkerTerm])


def letter(term: _Letter) -> _Letter:
    """Complete the docstring of a public term."""
    term.__doc__ = (term.__doc__ or "") + _REST_OF_DOCSTRING.format(name=term.__name__)
    return term


class SlabPrior(EffectSampler, EffectPrior):
    """A prior of the alphabet. It is made for one model, and is its own sampler there.

    Parameters
    ----------
    title : str
        What an error calls it.
    options : mapping
        The keywords that the user gave.
    """

    slab: Slab
    per_locus = False  # Whether each locus has its own variance.

    def __init__(self, title: str, options: Mapping[str, Any]) -> None:
        self._title = title
        self.options = options

    @abstractmethod
    def keywords(self, context: Context) -> tuple[str, ...]:
        """Return the keywords that it takes, beside those of its slab."""

    def _build(self, effects: EffectSet) -> tuple[TensorVariable, EffectSampler]:
        context = effects.context
        known = (*self.keywords(context), *slab_type(context).keywords)
        if unknown := sorted(self.options.keys() - set(known)):
            raise TypeError(
                f"{self._title} for {context.for_traits('one trait', 'several traits')} has no "
                f"keyword {unknown[0]!r}. Those of its markers are: {', '.join(known)}, "
                "standardize."
            )
        self.effects = effects
        return self.declare(effects), self

    @property
    def variance_name(self) -> str:
        return self.slab.variance_name

    @property
    def variables(self) -> list[str]:
        return self.slab.variables

    @property
    def covariances(self) -> list[str]:
        return [self.variance_name] if self.effects.context.n_traits else []

    @property
    def integrated(self) -> list[str]:
        return [self.slab.name]

    def rescale(self, state: Any) -> list[Update]:
        return self.slab.rescale(state) if state.chain.owns(self.slab.name) else []

    def stretches(self, state: Any) -> list[Stretch]:
        return self.slab.stretches(state) if state.chain.owns(self.slab.name) else []

    @property
    def markers_differ(self) -> bool:
        """Whether some markers have another prior than others."""
        return False

    def swaps(self, state: EffectState, carried: str) -> list[Update]:
        """Return the move in which two markers exchange their slabs and this variable, if any."""
        chain = state.chain
        context = self.effects.context
        design = self.effects.design
        names = [carried, *[self.variance_name] * self.slab.per_locus]
        if not (context.tuned and chain.owns(self.slab.name, *names)):
            return []
        squares = len(context.records) * design.total_variance / design.n_effects
        units = np.sqrt(np.atleast_1d(context.variance) / squares)
        slab, *others = map(chain.free, (self.slab.name, *names))
        return [Swap(state, slab, others, NearCopies(design), units, self.markers_differ)]

    def inclusion(self) -> ByTrait:
        """Return the typical variance of an effect under the prior, over the slab's own.

        With two classes that is the share of the markers that have effects.
        """
        return 1.0

    def start(self, heritability: float, rng: np.random.Generator) -> Start:
        return self.slab.start(heritability, 1.0, rng)

    def spreads(self) -> dict[str, ArrayLike]:
        variance = self.slab.variance_for(self.effects.context.heritability, self.inclusion())
        return {self.slab.name: np.sqrt(variance)}


def slab_type(context: Context) -> type[OneTraitSlab] | type[MultitraitSlab]:
    """Return the slab that suits the number of traits."""
    return MultitraitSlab if context.n_traits else OneTraitSlab
