"""What the terms share that have one value for each level of a factor, or for each individual."""

from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from bayesalpha.data.messages import warn
from bayesalpha.distributions.priors import Prior, PriorLike
from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.genotypes.incidence import by_row
from bayesalpha.kernels.jit import Floats
from bayesalpha.terms.alphabet.normal import NormalEffects
from bayesalpha.terms.alphabet.slab import variance_name
from bayesalpha.terms.core.context import Context, Names
from bayesalpha.terms.core.covariance import LevelCovariance
from bayesalpha.terms.core.effect_sampler import EffectSampler, EffectSet
from bayesalpha.terms.core.sampler import BuiltTerm, TermSampler
from bayesalpha.terms.core.term import Term

_PROBES = 8


def _warn_if_confounded(context: Context, covariance: LevelCovariance) -> None:
    """Warn if the term's covariance among the records is too near that of the residuals.

    With eigenvalues k of mean one, the share of the variance that is the term's has a standard
    error of about sqrt(2 / sum((k - 1)^2)). A few probes estimate that sum, and 2 or less is no
    evidence.
    """
    model = pm.modelcontext(None)
    records = context.records
    incidence = covariance.incidence
    if model[variance_name(context)] in model.data_vars or not isinstance(context.noise, Prior):
        return
    roots = None if records.weights is None else np.sqrt(records.weights)
    probes = np.random.default_rng(0).standard_normal((len(records), _PROBES))
    probes -= probes.mean(axis=0)
    (piece,) = covariance.pieces()
    values = piece.matrix @ covariance.times(
        {}, piece.matrix.T @ incidence.gather(by_row(roots, probes))
    )
    images = by_row(roots, incidence.spread(values))
    images = images - images.mean(axis=0)
    mean = (images * probes).sum() / (probes**2).sum()
    if ((images - mean * probes) ** 2).sum() <= 2.0 * _PROBES * mean**2:
        warn(
            f"{variance_name(context)} cannot be told from that of the residuals, because hardly "
            "any records share a level or are related. Only their sum is learnt, and the priors "
            "split it. Give one of them as known, or leave the term out.",
        )


class LevelTerm(Term):
    """Normal values with one variance, or for several traits one covariance."""

    def __init__(self, name: str | None, variance: PriorLike, covariance: PriorLike) -> None:
        self._name = name
        self._priors = {"variance": variance, "covariance": covariance}

    def _declare(
        self, context: Context, design: EffectDesign
    ) -> tuple[TensorVariable, EffectSampler]:
        suited = context.for_traits("variance", "covariance")
        other = context.for_traits("covariance", "variance")
        if self._priors[other] is not None:
            raise TypeError(
                f"The {other} of {context.names.term!r} does not suit this y. Give its {suited}."
            )
        options = {} if self._priors[suited] is None else {f"marker_{suited}": self._priors[suited]}
        return NormalEffects(type(self).__name__, options)._build(EffectSet(context, design))

    def _finish(
        self,
        context: Context,
        effects: TensorVariable,
        sampler: TermSampler,
        design: EffectDesign,
        diagonal: Floats | None = None,
        root: Floats | None = None,
        **description: Any,
    ) -> BuiltTerm:
        """Return the term, given the `diagonal` of the values' covariance unless that is ones."""
        names = context.names
        variance = variance_name(context)
        description |= {"kind": "levels", "effects": effects.name, "variance": variance}
        multiples = np.ones(design.n_effects) if diagonal is None else diagonal
        description["diagonal"] = pm.Data(names("diagonal"), multiples, dims=self._dim(names)).name
        covariance = LevelCovariance(
            effects.name, variance, design, context.guess(), multiples, root
        )
        _warn_if_confounded(context, covariance)
        built = BuiltTerm(design.incidence.spread(effects), sampler, description, covariance)
        if context.genetic:
            return built._replace(individuals=design.incidence.all_rows)
        return built._replace(variance=design.total_variance * pm.modelcontext(None)[variance])

    def _dim(self, names: Names) -> str:
        return names.dim
