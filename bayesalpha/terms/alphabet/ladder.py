"""Annotations in the prior of a mixture. `kernels.alphabet.ladder` has the model."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesalpha.data.annotations import Annotations
from bayesalpha.data.labels import as_text
from bayesalpha.distributions.priors import NormalPrior, PriorLike, declare
from bayesalpha.distributions.trait_priors import as_means_prior
from bayesalpha.kernels.jit import Floats
from bayesalpha.step_methods.alphabet.annotations import LadderProbs, Rungs, SlopeLine
from bayesalpha.step_methods.alphabet.joint_moves import Line
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.class_probs import ClassProbs
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.terms.core.effect_sampler import EffectSet
from bayesalpha.terms.core.sampler import Start

# The words for the variables, by which `enrichment` finds them.
SLOPES = "annotation_effects"
VALUES = "annotations"
IS_LISTED = "has_annotations"
RUNG = "above_class"

_SPREAD_OF_STARTS = 0.3  # In prior sds.


def default_sds(values: Floats) -> Floats:
    """Return the prior sd of each annotation's effects.

    It is at most 1, and together they give the markers' probits a variance of at most 1. Otherwise
    many useless annotations would make the markers' priors very unlike.
    """
    return np.minimum(1.0, (values.shape[1] * values.var(axis=0)) ** -0.5)


class Ladder:
    """The effects of the annotations: a vector for two classes, and else a column for each rung."""

    def __init__(
        self, effects: EffectSet, annotations: Annotations, factors: Floats, given: PriorLike
    ) -> None:
        self._effects = effects
        self._annotations = annotations
        self.name = effects.name(SLOPES)
        self.variables = [self.name, effects.name(VALUES)]
        self._coords = {effects.name("annotation"): annotations.names.tolist()}
        sds = default_sds(annotations.values)
        if len(factors) > 2:
            self._coords[effects.name(RUNG)] = factors[:-1].tolist()
            sds = np.outer(sds, np.ones(len(factors) - 1))
        axes = [pd.Index(map(as_text, labels)) for labels in self._coords.values()]
        given = pm.Normal.dist(0.0, sds) if given is None else given
        self._prior = as_means_prior(given, SLOPES, *axes)
        if isinstance(self._prior, NormalPrior) and not self._prior.precision.all():
            raise ValueError(f"{SLOPES} needs a proper prior. A flat one has no posterior here.")

    def declare(self, average: TensorVariable) -> TensorVariable:
        """Return a row of probabilities for each marker, given those of an average marker."""
        effects = self._effects
        pm.modelcontext(None).add_coords(self._coords)
        dims = tuple(self._coords)
        values = pm.Data(
            effects.name(VALUES), self._annotations.values, dims=(*effects.dims, dims[0])
        )
        pm.Data(effects.name(IS_LISTED), self._annotations.is_listed * 1, dims=effects.dims)
        slopes = declare(self.name, self._prior, value_dims=dims)
        shifts = values @ (slopes if slopes.ndim == 2 else slopes[:, None])
        reached = pt.ones_like(shifts[:, 0])
        probs = []
        for rung in range(len(self._coords[dims[1]]) if len(dims) == 2 else 1):
            climbs = average[rung + 1 :].sum() / average[rung:].sum()
            height = pm.math.probit(climbs) + shifts[:, rung]
            probs.append(reached * pm.math.invprobit(-height))
            reached = reached * pm.math.invprobit(height)
        return pt.stack([*probs, reached], axis=1)

    def slot(self, chain: ChainState, average: ClassProbs) -> LadderProbs:
        """Return the slot of each marker's probabilities."""
        values = chain.slot(self._effects.name(VALUES)).get({})  # `pm.set_data` may change them.
        return LadderProbs(average, chain.slot(self.name), values)

    def _owned_prior(self, chain: ChainState) -> NormalPrior | None:
        prior = self._prior
        return prior if isinstance(prior, NormalPrior) and chain.owns(self.name) else None

    def lines(self, chain: ChainState) -> list[Line]:
        """Return a line of the joint move for each effect."""
        if (prior := self._owned_prior(chain)) is None:
            return []
        return [SlopeLine(chain.free(self.name), prior, k) for k in np.ndindex(prior.mean.shape)]

    def updates(self, state: EffectState, alphas: Floats | None) -> list[Update]:
        """Return the update of the effects, which has the average probabilities given `alphas`."""
        prior = self._owned_prior(state.chain)
        assert isinstance(state.slots.probs, LadderProbs)
        is_idle = prior is None and alphas is None
        if is_idle:
            return []
        return [Rungs(state, state.slots.probs, prior, alphas, self._effects.context.tuned)]

    def start(self, rng: np.random.Generator) -> Start:
        """Return effects near their prior mean."""
        if not isinstance(prior := self._prior, NormalPrior):
            return {}
        return {self.name: rng.normal(prior.mean, _SPREAD_OF_STARTS * prior.precision**-0.5)}
