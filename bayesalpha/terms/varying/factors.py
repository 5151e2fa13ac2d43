"""A covariance between environments of loadings @ loadings' + specific variances.

The loadings of the factor-analytic model are free. The compound model has one factor with the same
loading everywhere, and a reaction norm has factors whose loadings are the covariates.
"""

import functools
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesalpha.data.covariances import as_labelled_table
from bayesalpha.data.environments import standardised, stored_covariates
from bayesalpha.data.memory import require_memory
from bayesalpha.distributions.priors import (
    CORRELATION,
    POSITIVE,
    ChiSquaredPrior,
    Known,
    Prior,
    PriorLike,
    as_prior,
    chi_squared_with_mean,
    declare,
    declare_each,
    supported,
)
from bayesalpha.distributions.scaled_inv_chi_squared import ScaledInvChiSquared
from bayesalpha.distributions.trait_priors import one_or_each
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.varying.rotated_trials import design_bytes
from bayesalpha.pymc_internals.distributions import is_distribution
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.parameters import owned_parameter
from bayesalpha.step_methods.core.slots import Slot
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.varying.factor_model import (
    FactorModel,
    Loadings,
    LoadingsPrior,
    Scaled,
    Variances,
)
from bayesalpha.step_methods.varying.factors import FactorSweep
from bayesalpha.step_methods.varying.state import VaryingDesign, VaryingPart
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.covariance import root_of
from bayesalpha.terms.core.sampler import Start
from bayesalpha.terms.varying.sampler import VaryingSampler

LOADINGS, FACTOR = "loadings", "kernel_factor"
SPECIFIC, COMMON, REACTION = "specific_variance", "common_variance", "reaction_variance"
LIKENESS = "loadings_correlation"  # That of a factor's loadings in two environments.


class FactorPriors(NamedTuple):
    """The user's keywords. The compound model has None for its number of `factors`."""

    factors: int | None
    loadings: PriorLike = None
    specific_variance: PriorLike = None
    common_variance: PriorLike = None
    reaction_variance: PriorLike = None


class _Scale(NamedTuple):
    pattern: Floats
    guess: float
    prior: Known | Prior


class Factors(VaryingSampler):
    """By default the factors, the specific effects and any reaction norm have equal shares."""

    def __init__(
        self, context: Context, design: VaryingDesign, guess: Floats, given: FactorPriors
    ) -> None:
        super().__init__(context, design, guess)
        if not context.has_fixed_weights:
            raise ValueError(
                "The weights of student_t change at every sweep, which the factor-analytic and "
                "compound models cannot follow. Use covariance='unstructured', or a prior=."
            )
        self._given = given
        self._count = given.factors or 0
        labels = self.axis.labels
        covariates = stored_covariates(self.axis.description)
        self._variances = guess.diagonal() / (1 + (given.factors != 0) + (covariates is not None))
        self.loadings_sds = np.sqrt(self._variances / max(self._count, 1))
        self._has_free_loadings = bool(self._count) and given.loadings is None
        self._likeness = as_prior(pm.Uniform.dist(0.0, 1.0), LIKENESS, CORRELATION)
        self._scales = {}
        if given.factors is None:
            self._scales[COMMON] = self._scale(COMMON, np.ones((len(labels), 1)))
        if covariates is not None:
            matrix = standardised(covariates.loc[labels], covariates.loc[labels])
            self._scales[REACTION] = self._scale(REACTION, root_of(matrix @ matrix.T))
        self._specific = None
        if given.specific_variance is not None:
            self._specific = one_or_each(given.specific_variance, SPECIFIC, POSITIVE, labels)

    def _scale(self, name: str, pattern: Floats) -> _Scale:
        guess = float(np.median(self._variances))
        given = getattr(self._given, name)
        if given is None:
            return _Scale(pattern, guess, chi_squared_with_mean(guess, self.context.df))
        return _Scale(pattern, guess, as_prior(given, name, POSITIVE))

    @property
    def _default_scales(self) -> Floats:
        """Those of the default priors of the specific variances."""
        return self._variances * (1.0 - 2.0 / self.context.df)

    def _declare_loadings(self) -> TensorVariable:
        factors = pd.Index([str(k + 1) for k in range(self._count)])
        pm.modelcontext(None).add_coord(FACTOR, factors)
        dims = FACTOR, self.axis.dim
        given = self._given.loadings
        if given is None:
            sds = self.loadings_sds
            likeness = declare(LIKENESS, self._likeness)
            covariance = likeness * np.outer(sds, sds) + (1.0 - likeness) * np.diag(sds**2)
            return pm.MvNormal(LOADINGS, 0.0 * sds, covariance, dims=dims)
        if is_distribution(given):
            raise TypeError("loadings can only be known: a table of environments by factors.")
        if isinstance(given, pd.DataFrame) and given.shape[1] == self._count:
            given = given.set_axis(factors, axis=1)
        known = as_labelled_table(given, LOADINGS, self.axis.labels, factors)
        return declare(LOADINGS, Known(known.T.copy()), None, dims)

    def declare_covariance(self) -> TensorVariable:
        dim = self.axis.dim
        if self._specific is None:
            specific = ScaledInvChiSquared(
                SPECIFIC, self.context.df, self._default_scales, dims=dim
            )
        else:
            specific = declare_each(SPECIFIC, self._specific, dim)
        total = specific * np.eye(len(self.guess))
        if self._count:
            loadings = self._declare_loadings()
            total += pt.dot(loadings.T, loadings)
        for name, (pattern, _, prior) in self._scales.items():
            total += declare(name, prior) * (pattern @ pattern.T)
        return pm.Deterministic(self.covariance_name, total, dims=self.axis.pair)

    @property
    def variables(self) -> list[str]:
        of_loadings = [LOADINGS] * bool(self._count) + [LIKENESS] * self._has_free_loadings
        return [self.name, SPECIFIC, *of_loadings, *self._scales]

    def start(self, heritability: float, rng: np.random.Generator) -> Start:
        factor = self.guess_factor(heritability)
        normals = rng.standard_normal((self._count, len(self.guess)))
        start: Start = {LOADINGS: factor**0.5 * self.loadings_sds * normals}
        if self._specific is None:
            start[SPECIFIC] = factor * self._variances
        for name, (_, guess, prior) in self._scales.items():
            start[name] = supported(prior, factor * guess)
        return start

    def _model(self, chain: ChainState) -> FactorModel:
        loadings = Loadings(Slot(np.empty((0, len(self.guess)))), 0)
        if self._count:
            loadings = Loadings(chain.slot(LOADINGS), self._count)
        if chain.owns(LOADINGS):
            unknown = owned_parameter(chain, LIKENESS, self._likeness)
            prior = LoadingsPrior(self.loadings_sds, chain.slot(LIKENESS), unknown)
            loadings = loadings._replace(prior=prior)
        scaled = [
            Scaled(pattern, chain.slot(name), owned_parameter(chain, name, prior))
            for name, (pattern, _, prior) in self._scales.items()
        ]
        specific = Variances(chain.slot(SPECIFIC))
        if chain.owns(SPECIFIC) and self._specific is None:
            specific = Variances(specific.slot, self.context.df, Slot(self._default_scales))
        elif chain.owns(SPECIFIC) and isinstance(self._specific, ChiSquaredPrior):
            specific = Variances(specific.slot, self._specific.df, Slot(self._specific.scale))
        return FactorModel(chain.free(self.name), loadings, scaled, specific)

    def connect(self, chain: ChainState) -> list[Update]:
        root, rows, basis = self.design
        assert root is not None
        part = VaryingPart([(self.design, chain.slot(self.name))])
        chain.terms.append(part)
        if chain.owns(self.name):
            lines = {frozenset(rows[column > 0.0].tolist()) for column in basis.T}
            needed = design_bytes(sum(map(len, lines)), root.shape[1])
            require_memory(needed, "This trial", "Use covariance='unstructured', or fewer lines.")
            make = functools.partial(FactorSweep, chain, part, self.design, self._model(chain))
            chain.with_fixed_effects.append(make)
        return []
