"""BayesR: a mixture of normals, whose variances are given multiples of one (Erbe et al. 2012).

effect_j = sqrt(classes[k_j]) * slab_j, slab_j ~ N(0, variance), k_j ~ Categorical(class_probs)
"""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesalpha.data.labels import as_text
from bayesalpha.distributions.priors import declare
from bayesalpha.distributions.trait_priors import DirichletPrior, as_probs_prior
from bayesalpha.kernels.jit import Floats
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.class_probs import ClassProbs
from bayesalpha.terms.alphabet.class_mixture import ClassMixture
from bayesalpha.terms.alphabet.letter import letter
from bayesalpha.terms.alphabet.mixture import starting_inclusion
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.effect_prior import EffectPrior
from bayesalpha.terms.core.effect_sampler import EffectSet
from bayesalpha.terms.core.marker_term import MarkerTerm
from bayesalpha.terms.core.sampler import Start

DEFAULT_CLASSES = (0, 0.01, 0.1, 1)
_MOST_CLASSES = 20


def _as_factors(given: Any) -> Floats:
    """Return the variance factors of the classes, or say what is wrong with them."""
    try:
        factors = np.array(given, float)
    except (TypeError, ValueError):
        factors = np.empty(0)
    if factors.ndim != 1 or len(factors) < 2 or not np.isfinite(factors).all():
        raise ValueError(
            f"classes must list two or more variance factors, such as {DEFAULT_CLASSES}, not "
            f"{given!r}."
        )
    if len(factors) > _MOST_CLASSES:
        raise ValueError(f"classes can have at most {_MOST_CLASSES} factors, not {len(factors)}.")
    if len(falls := np.flatnonzero(np.diff(factors) <= 0.0)):
        before, after = factors[falls[0] : falls[0] + 2]
        raise ValueError(f"classes: the factors must increase, but {after:g} follows {before:g}.")
    if factors[0] != 0.0:
        raise ValueError(
            f"classes must begin with 0, for the markers without an effect, not {factors[0]:g}."
        )
    return factors


def _uniform_probs(n_classes: int) -> TensorVariable:
    return pm.Dirichlet.dist(np.ones(n_classes))


class NormalMixture(ClassMixture):
    """The mixture with any number of classes."""

    def keywords(self, context: Context) -> tuple[str, ...]:
        return "classes", "class_probs", *super().keywords(context)

    def mean_factor(self) -> float:
        """Under the default prior of the probabilities, return a smaller factor than their mean.

        At their mean the largest class has a quarter of the markers, and so has small effects. A
        trait with a few QTL needs far larger ones. So half of the markers are taken to have
        effects, as in BayesCpi, with the same variance from each class. The data can lower that
        scale.
        """
        if self.learns_scale:
            return 0.5 / float(np.mean(1.0 / self.factors[1:]))
        return float(self.probs.typical_value() @ self.factors)

    def read_classes(self) -> None:
        self.choice_name = self.effects.name("marker_class")
        self.probs_name = self.effects.name("class_probs")
        self._dim = self.effects.name("effect_class")
        self.factors = _as_factors(self.options.get("classes", DEFAULT_CLASSES))
        labels = pd.Index([as_text(factor) for factor in self.factors])
        self.learns_scale = "class_probs" not in self.options and len(labels) > 2
        given = self.options.get("class_probs", self.default(len(labels)))
        self.probs = as_probs_prior(given, "class_probs", labels)
        if not (typical := self.probs.typical_value()).all():
            raise ValueError(
                f"class_probs is zero for the class {labels[typical.argmin()]}, and each must be "
                "positive."
            )

    @property
    def flags(self) -> dict[str, str]:
        """The smallest class is almost zero, so to be above it says more than to be included."""
        flag = {"large_effect_probability": self.effects.name("has_large_effect")}
        return flag if len(self.factors) > 2 else {}

    def declare_classes(self) -> TensorVariable:
        dims = self.effects.dims
        pm.modelcontext(None).add_coord(self._dim, self.factors.tolist())
        probs = declare(self.probs_name, self.probs, value_dims=(self._dim,))
        probs = self.ladder.declare(probs) if self.ladder else probs
        self.expected_factor = (probs * self.factors).sum(axis=-1)
        classes = pm.Categorical(self.choice_name, probs, dims=dims, dtype="int8")
        pm.Deterministic(self.indicators, (classes > 0).astype("int8"), dims=dims)
        for name in self.flags.values():
            pm.Deterministic(name, (classes > 1).astype("int8"), dims=dims)
        return pt.constant(np.sqrt(self.factors))[classes]

    def declare(self, effects: EffectSet) -> TensorVariable:
        """Also add each class's number of markers, and its share of their variance."""
        marker_effects = super().declare(effects)
        classes = pm.modelcontext(None)[self.choice_name]
        members = pt.eq(classes, np.arange(len(self.factors), dtype=float)[:, None])
        pm.Deterministic(effects.name("class_counts"), members.sum(axis=1), dims=self._dim)
        variances = (members * (effects.coding().variances * marker_effects**2)).sum(axis=1)
        shares = variances / pt.maximum(variances.sum(), np.finfo(float).tiny)
        pm.Deterministic(effects.name("class_variance_shares"), shares, dims=self._dim)
        return marker_effects

    def class_probs(self, chain: ChainState) -> ClassProbs:
        return ClassProbs(chain.slot(self.probs_name))

    def start_classes(self, rng: np.random.Generator) -> tuple[Start, float]:
        count = self.effects.design.n_effects
        probs = self.probs.typical_value()
        if isinstance(self.probs, DirichletPrior):
            inclusion = starting_inclusion(count, rng)
            shares = rng.dirichlet(np.ones(len(probs) - 1))
            probs = np.append(1.0 - inclusion, inclusion * shares)
        classes = rng.choice(len(probs), count, p=probs / probs.sum()).astype(np.int8)
        return {self.probs_name: probs, self.choice_name: classes}, float(probs @ self.factors)


@letter
class BayesR(MarkerTerm):
    """Effects that are zero, small, medium or large. See `bayes_r`."""

    def _prior(self, context: Context) -> EffectPrior:
        if context.n_traits:
            raise ValueError("BayesR takes one trait. For several, use BayesCpi or fit_traits.")
        return NormalMixture("BayesR", self._options, _uniform_probs)
