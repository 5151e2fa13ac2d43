"""Effects with several correlated parts: direct and maternal, or an intercept and slopes.

The effects are a table of levels by parts. Their covariance is the relationships of the levels
times a matrix between the parts. A record takes each part from some level, times some number.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable
from scipy import sparse

from bayesalpha.distributions.priors import Known, Prior, PriorLike
from bayesalpha.distributions.recursive_normal import RecursiveTraits
from bayesalpha.distributions.trait_priors import (
    WishartPrior,
    as_covariance_prior,
    declare_correlation,
    declare_covariance,
    wishart_with_mean,
)
from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.genotypes.incidence import Incidence
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.kernels.numerics.sketch import sketch
from bayesalpha.kernels.numerics.sparse_cholesky import Recursion, apply, colour, covariance_times
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.effect_state import EffectSlots
from bayesalpha.step_methods.core.parameters import owned_covariance
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.multitrait.hyperparameters import MarkerCovariance
from bayesalpha.step_methods.relatives.correlated import (
    CorrelatedEffects,
    CorrelatedRescale,
    CorrelatedState,
    interleaved,
)
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.covariance import EVERY, Parameters, Piece, Target, TermCovariance
from bayesalpha.terms.core.sampler import BuiltTerm, Start, TermSampler
from bayesalpha.terms.core.unknowns import Unknown, unknown_covariance


@dataclass(frozen=True, eq=False)
class Parts:
    """The `incidences` of the parts, and the relationships of the levels unless they have none.

    `shape` is a guess of the covariance of the parts, for a term whose variance is one.
    """

    labels: pd.Index
    incidences: Sequence[Incidence]
    shape: Floats
    diagonal: Floats
    recursion: Recursion | None = None


@dataclass(frozen=True, eq=False)
class CorrelatedSampler(TermSampler):
    """The effects are drawn with the fixed effects, by an update of the intercept's sampler."""

    context: Context
    parts: Parts
    prior: Known | Prior
    effects: str
    covariance: str

    @property
    def variables(self) -> list[str]:
        return [self.effects, self.covariance]

    @property
    def covariances(self) -> list[str]:
        return [self.covariance]

    @property
    def integrated(self) -> list[str]:
        return [self.effects]

    def connect(self, chain: ChainState) -> list[Update]:
        incidences = self.parts.incidences
        levels = Incidence(incidences[0].rows, incidences[0].size)
        slots = EffectSlots(chain.slot(self.effects), chain.slot(self.covariance))
        design = EffectDesign(None, levels, 1.0, self.parts.recursion)
        state = CorrelatedState(chain, design, slots, incidences)
        chain.terms.append(state)
        updates: list[Update] = []
        if covariance := owned_covariance(chain, self.covariance, self.prior):
            updates.append(MarkerCovariance(state, covariance, False, None))
        if chain.owns(self.effects):
            effects = chain.free(self.effects)
            chain.with_fixed_effects.append(functools.partial(CorrelatedEffects, state, effects))
            if covariance and self.context.tuned:
                updates.append(CorrelatedRescale(state, effects, covariance))
        return updates

    def start(self, heritability: float, rng: np.random.Generator) -> Start:
        parts = self.parts
        covariance = self.context.guess(heritability) * parts.shape
        normals = rng.standard_normal((len(parts.diagonal), len(covariance)))
        effects = apply(colour, parts.recursion, normals) @ np.linalg.cholesky(covariance).T
        is_free = isinstance(self.prior, WishartPrior)
        return {self.effects: effects, **({self.covariance: covariance} if is_free else {})}

    def spreads(self) -> dict[str, ArrayLike]:
        return {self.effects: np.sqrt(self.context.guess() * self.parts.shape.diagonal())}


class CorrelatedCovariance(TermCovariance):
    """Its individuals are the records. The first part is the genetic value, if there is one."""

    is_normal = True

    def __init__(self, sampler: CorrelatedSampler) -> None:
        self.effects = sampler.effects
        self._name = sampler.covariance
        self._parts = sampler.parts
        self._guess = sampler.context.guess() * sampler.parts.shape.diagonal()
        self._matrices = [incidence.matrix() for incidence in sampler.parts.incidences]
        self._design = interleaved(self._matrices)
        self.incidence = Incidence(None, self._design.shape[0])

    @property
    def individuals(self) -> Indices:
        return self._parts.incidences[0].all_rows

    def unknowns(self) -> dict[str, Unknown]:
        return {self._name: unknown_covariance(self._guess)}

    def pieces(self, within: slice = EVERY) -> Iterator[Piece]:
        yield Piece(EVERY, slice(0, self._design.shape[1]), self._design)

    def times(
        self, values: Parameters, matrix: Floats | sparse.csr_array, columns: slice = EVERY
    ) -> Floats:
        dense = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
        table = dense.reshape(len(self._parts.diagonal), len(self._matrices), -1)
        related = covariance_times(self._parts.recursion, table)
        return (values[self._name] @ related).reshape(dense.shape)

    def targets(self, values: Parameters) -> Iterator[Target]:
        variances = np.outer(self._parts.diagonal, values[self._name].diagonal()).ravel()
        yield Target(self.effects, EVERY, self.times(values, self._design.T), variances)

    @cached_property
    def _kernels(self) -> Floats:
        """The relationships of the records through each two parts."""
        related = [covariance_times(self._parts.recursion, m.T.toarray()) for m in self._matrices]
        return np.array([[matrix @ right for right in related] for matrix in self._matrices])

    def kernel(self, values: Parameters) -> Floats:
        return np.tensordot(values[self._name], self._kernels)

    def in_draw(self, values: Parameters) -> Floats:
        return self.kernel(values)

    def gradient(self, values: Parameters, sensitivity: Floats) -> dict[str, Any]:
        return {self._name: np.tensordot(self._kernels, sensitivity)}

    def of_records(self, values: Parameters, records: Indices) -> tuple[Floats, Floats]:
        first = values[self._name][0]
        cross = np.tensordot(first, self._kernels[0][:, records], 1)
        return cross, first[0] * self._parts.diagonal[self.individuals[records]]

    def sketch(self) -> float:
        sums = (self._design.T @ self._probe_sums()).reshape(len(self._parts.diagonal), -1)
        return sketch(covariance_times(self._parts.recursion, sums))


def build_correlated(
    context: Context, parts: Parts, priors: dict[str, PriorLike], keyword: str
) -> tuple[BuiltTerm, TensorVariable, TensorVariable]:
    """Add the term that a `keyword` asked for. Return it with its effects and their covariance."""
    names = context.names
    if context.n_traits:
        raise ValueError(f"{keyword} cannot be used with several traits. Fit one at a time.")
    if priors["variance"] is not None:
        raise TypeError(f"With {keyword}, the parts have a covariance. Give that, not a variance.")
    name = names("covariance")
    prior: Known | Prior
    if priors["covariance"] is None:
        prior = wishart_with_mean(context.prior_guess() * parts.shape, context.df)
    else:
        prior = as_covariance_prior(priors["covariance"], name, parts.labels)
    pair = names("part"), f"other_{names('part')}"
    pm.modelcontext(None).add_coords(dict.fromkeys(pair, parts.labels))
    covariance = declare_covariance(name, prior, None, pair)
    if isinstance(prior, Prior):
        declare_correlation(names("correlation"), covariance, pair)
    dims = names.dim, pair[0]
    if parts.recursion is None:
        effects = pm.MvNormal(names("effects"), np.zeros(len(parts.labels)), covariance, dims=dims)
    else:
        effects = RecursiveTraits(names("effects"), *parts.recursion, covariance, dims=dims)
    values = sum(incidence.spread(effects[:, k]) for k, incidence in enumerate(parts.incidences))
    sampler = CorrelatedSampler(context, parts, prior, effects.name, name)
    description = {
        "kind": "correlated",
        "effects": effects.name,
        "variance": name,
        "diagonal": pm.Data(names("diagonal"), parts.diagonal, dims=names.dim).name,
    }
    built = BuiltTerm(values, sampler, description, CorrelatedCovariance(sampler))
    return built, effects, covariance
