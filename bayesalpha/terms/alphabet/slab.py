"""What the priors of the alphabet share, for one trait and for several.

Every letter has a slab: normal effects, whose variance is common or is one for each locus. The
LASSO multiplies that variance by a mixing variance, and a mixture multiplies the slab by an
indicator.
"""

import functools
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from pytensor.tensor import TensorLike, TensorVariable

from bayesalpha.distributions.priors import Known, Prior
from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.jit import ByTrait, Floats
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.effect_state import EffectSlots, EffectState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.likelihoods.stretches import Stretch
from bayesalpha.step_methods.normal.fixed_effects import EffectShift
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.covariance import Parameters
from bayesalpha.terms.core.effect_sampler import EffectSet
from bayesalpha.terms.core.sampler import Start

_MOST_LEVELS_AS_ANCHORS = 48
# The decomposition takes time cubic, and memory quadratic, in the smaller side of X.
MAX_EIGENBASIS = 5000


class Slab(ABC):
    """The variable `name` is N(0, variance), and the variance has the given `prior`."""

    keywords: ClassVar[tuple[str, ...]]  # Those that set the prior.
    typical: TensorVariable | None = None  # The variance of an average marker, once declared.

    def __init__(
        self, effects: EffectSet, word: str, prior: Known | Prior, per_locus: bool
    ) -> None:
        self.effects = effects
        self.context = effects.context
        self.name = effects.name(word)
        self.variance_name = variance_name(effects.context)
        self.prior = prior
        self.per_locus = per_locus and not isinstance(prior, Known)
        self.locus_dim = effects.dims[0] if self.per_locus else None

    @property
    def variables(self) -> list[str]:
        """The slab, and the parameters of its prior."""
        return [self.name, self.variance_name]

    @abstractmethod
    def declare_variance(self) -> TensorVariable:
        """Add the variance to the current model."""

    @abstractmethod
    def declare(self, variance: TensorVariable) -> TensorVariable:
        """Add the slab to the current model, with this variance."""

    def variances(self, values: Parameters) -> Floats:
        """Return the variance of each marker's slab, in one draw."""
        shape = self.effects.shape
        return np.broadcast_to(values[self.variance_name], shape + shape[1:])

    def slots(self, chain: ChainState, **others: str) -> EffectSlots:
        """Return the slots of the slab, of its variance, and of the prior's `others`."""
        names = {"slab": self.name, "variance": self.variance_name, **others}
        slots: dict[str, Any] = {field: chain.slot(name) for field, name in names.items()}
        return EffectSlots(**slots)

    @abstractmethod
    def sweep(self, state: Any, sampler: str) -> list[Update]:
        """Return the updates of a slab that has no indicators."""

    @abstractmethod
    def variance_updates(self, state: Any, skips_excluded: bool = False) -> list[Update]:
        """Return the Gibbs updates of the variance. They can leave out the excluded markers."""

    @abstractmethod
    def start(self, heritability: float, inclusion: ByTrait, rng: np.random.Generator) -> Start:
        """Return the start of the slab and its variance, if this share of markers has effects."""

    @abstractmethod
    def rescale(self, state: Any) -> list[Update]:
        """Return the move that changes the effects and their variances together, if any."""

    def expected_variance(self, total: TensorLike | None = None) -> TensorVariable | None:
        """Return the typical variance times a `total`: by default, the variances of X's columns."""
        if self.typical is None:
            return None
        return self.typical * (self.effects.design.total_variance if total is None else total)

    @abstractmethod
    def stretches(self, state: Any) -> list[Stretch]:
        """Return how the slab and its variance follow a change of scale, if they can."""

    def variance_for(self, heritability: ByTrait, inclusion: ByTrait) -> ByTrait:
        """Return the variance that gives a heritability, if this share of markers has effects."""
        return self.context.guess(heritability) / (inclusion * self.effects.design.total_variance)

    def offer_shift(self, state: EffectState) -> None:
        """Let effects that share one variance move in the joint draw of the fixed effects."""
        chain = state.chain
        design = self.effects.design
        slab = chain.free(self.name)
        are_levels = design.matrix is None and design.recursion is None
        if are_levels and state.count <= _MOST_LEVELS_AS_ANCHORS:
            chain.anchors.append(EffectShift(state, slab, np.eye(state.count)))
        else:
            ratio = self.context.noise_ratio(design.total_variance)
            chain.imitators.append(functools.partial(EffectShift.imitating, state, slab, ratio))


def variance_name(context: Context) -> str:
    """Return the name of the variance of a term's effects, or of their covariance."""
    return context.names(context.for_traits("marker_variance", "marker_covariance"))


def fits_eigenbasis(design: EffectDesign, asked_by: str | None) -> bool:
    """Say whether X can be decomposed, and refuse if not and a sampler has asked for it."""
    shape = design.incidence.size, design.n_effects
    if asked_by and min(shape) > MAX_EIGENBASIS:
        raise ValueError(
            f"sampler={asked_by!r} needs at most {MAX_EIGENBASIS:,} individuals or markers, "
            f"and there are {shape[0]:,} and {shape[1]:,}. Use sampler='single_site'."
        )
    return min(shape) <= MAX_EIGENBASIS
