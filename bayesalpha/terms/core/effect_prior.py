"""The prior of a set of effects, as an object that users can write."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from bayesalpha.step_methods.core.update import Update
from bayesalpha.terms.core.covariance import Parameters
from bayesalpha.terms.core.effect_sampler import EffectSampler, EffectSet
from bayesalpha.terms.core.sampler import Start
from bayesalpha.terms.core.user_prior import UserPrior


class EffectPrior(ABC):
    """The prior of marker effects. Write a subclass, and pass it to `terms.Markers`.

    Only `declare` is needed, and PyMC's general steps then sample the effects. `variances` adds
    LOO, and `updates` adds Gibbs sampling. Each model works on its own copy of the object, so
    `declare` can keep in `self` what the other methods need.

    Examples
    --------
    >>> import bayesalpha as ba, pymc as pm
    >>> class Horseshoe(ba.EffectPrior):
    ...     def declare(self, effects):
    ...         scale = pm.HalfNormal(effects.name("scale"), effects.variance**0.5)
    ...         local = pm.HalfCauchy(effects.name("local"), 1, dims=effects.dims)
    ...         return scale * local * pm.Normal(effects.name("normal"), dims=effects.dims)
    ...
    ...     def variances(self, values):
    ...         return (values["scale"] * values["local"]) ** 2
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> markers = ba.terms.Markers(data.genotypes, prior=Horseshoe())
    >>> model = ba.regression(data.phenotypes, terms=[markers])
    """

    @abstractmethod
    def declare(self, effects: EffectSet) -> TensorVariable:
        """Add the prior's variables to the current PyMC model, and return the effects.

        Parameters
        ----------
        effects : object
            `effects.dims` and `effects.shape` are those of the result: markers, and then traits
            if there are several. `effects.variance` is the variance of an effect at which the
            markers have their share of the guessed heritability. `effects.name("scale")` is
            "scale", or "gene_scale" in the term "gene", so that two terms can use one prior.
        """

    def variances(self, values: Parameters) -> ArrayLike | None:
        """Return the variance of each effect, given the prior's other variables.

        Given these, the effects must be independent and normal, with mean zero. A variance can
        be zero. For several traits, return a covariance matrix for each marker. The default is
        None: the prior has no such form, and LOO refuses it.

        Parameters
        ----------
        values : mapping
            One draw of the variables, by the words that were given to `effects.name`.
        """
        return None

    def updates(self, state: Any) -> Sequence[Update | None]:
        """Return the updates of the prior's variables. PyMC's steps sample all others.

        Parameters
        ----------
        state : object
            `state.sweep()` is the update that draws the effects, given `variances`. For that,
            `declare` must return a `pm.Normal` of one trait. `state.gibbs("scale", draw)` is the
            update that sets a variable to `draw(values, rng)`, a draw from its full conditional.
        """
        return []

    def start(self, heritability: float, rng: np.random.Generator) -> Start:
        """Return starting values of some variables, for one chain.

        Parameters
        ----------
        heritability : float
            From 0.1 to 0.9. Each chain has another, so that the chains start apart.
        rng : Generator
        """
        return {}

    def _build(self, effects: EffectSet) -> tuple[TensorVariable, EffectSampler]:
        """Add the effects to the current model, and return them with their sampler."""
        sampler = UserPrior(copy.copy(self), effects)
        return sampler.tensor, sampler
