"""Which steps sample a hierarchical marker term, and where its chains start."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayesalpha.distributions.priors import ChiSquaredPrior, Known, Prior, supported
from bayesalpha.distributions.trait_priors import WishartPrior
from bayesalpha.kernels.numerics.sparse_cholesky import colour
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.slots import Free
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.hierarchy.gibbs import (
    ChromosomeCorrelations,
    ChromosomeEffects,
    ChromosomeSpread,
    Correlation,
    DeviationSweep,
    DeviationVariances,
)
from bayesalpha.step_methods.hierarchy.joint_moves import (
    ChromosomeRescale,
    ChromosomeShift,
    DeviationShift,
    Recolour,
)
from bayesalpha.step_methods.hierarchy.state import DeviationSlots, DeviationState, FamilyLayout
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.sampler import Start, TermSampler
from bayesalpha.terms.hierarchy.correlation import Spatial
from bayesalpha.terms.hierarchy.covariance import DeviationParameters


@dataclass(frozen=True, eq=False)
class DeviationSampler(TermSampler):
    """`variances` is the prior for the deviations, and `spread` that for the chromosomes."""

    context: Context
    layout: FamilyLayout
    spatial: Spatial
    covariance: DeviationParameters
    variances: Known | Prior
    spread: Known | Prior | None
    variance_guess: float
    spread_guess: float
    by_family: bool

    @property
    def _slot_names(self) -> dict[str, str]:
        names = {
            "effects": self.context.names("marker_effects"),
            "variances": self.covariance.variances,
            "correlation": self.covariance.correlation,
            "centres": self.covariance.spread and "chromosome_effects",
            "spread": self.covariance.spread,
        }
        return {field: name for field, name in names.items() if name}

    @property
    def variables(self) -> list[str]:
        return list(self._slot_names.values())

    @property
    def covariances(self) -> list[str]:
        return [self.covariance.spread] if self.covariance.spread and self.by_family else []

    @property
    def integrated(self) -> list[str]:
        return [name for field, name in self._slot_names.items() if field in ("effects", "centres")]

    def connect(self, chain: ChainState) -> list[Update]:
        names = self._slot_names
        term = DeviationState(
            chain, self.layout, DeviationSlots(**{k: chain.slot(v) for k, v in names.items()})
        )
        chain.terms.append(term)
        owned = {field: chain.free(name) for field, name in names.items() if chain.owns(name)}
        steps: list[Update] = []
        if "effects" in owned:
            steps.append(DeviationSweep(term, owned["effects"]))
            steps += self._moves(term, owned) if self.context.tuned else []
        if "centres" in owned:
            steps.append(ChromosomeEffects(term, owned["centres"]))
        if "correlation" in owned and isinstance(self.spatial.prior, Prior):
            update = ChromosomeCorrelations if term.chromosomes.each else Correlation
            steps.append(update(term, owned["correlation"], self.spatial.prior))
        if "variances" in owned and isinstance(self.variances, ChiSquaredPrior):
            steps.append(DeviationVariances(term, owned["variances"], self.variances))
        if "spread" in owned and isinstance(self.spread, ChiSquaredPrior | WishartPrior):
            steps.append(ChromosomeSpread(term, owned["spread"], self.spread))
        return steps

    def _moves(self, term: DeviationState, owned: dict[str, Free]) -> list[Update]:
        effects = owned["effects"]
        steps = list[Update]()
        prior = (
            self.variances if "variances" in owned and isinstance(self.variances, Prior) else None
        )
        if "centres" in owned:
            steps.append(ChromosomeShift(term, effects, owned["centres"]))
        if prior:
            steps.append(ChromosomeRescale(term, effects, owned["variances"], prior))
        if "correlation" in owned and isinstance(self.spatial.prior, Prior):
            moves = [
                owned[field] for field in ("effects", "correlation", "variances") if field in owned
            ]
            steps.append(Recolour(term, moves, self.spatial.prior, prior))
        typical = term.chromosomes.recursion(self.spatial.typical())
        ratio = self.context.noise_ratio(self.context.guess() / self.variance_guess)
        term.chain.imitators.append(
            functools.partial(DeviationShift, term, effects, typical, ratio)
        )
        return steps

    def start(self, heritability: float, rng: np.random.Generator) -> Start:
        names = self._slot_names
        chromosomes = self.layout.chromosomes
        start: Start = {}
        factor = heritability / self.context.heritability
        correlation = self.spatial.typical()
        variances = supported(self.variances, factor * self.variance_guess) * np.ones(
            len(chromosomes.sizes)
        )
        start[names["variances"]] = variances if self.spread else variances[0]
        if isinstance(self.spatial.prior, Prior):
            start[names["correlation"]] = correlation = self.spatial.start(rng)
        standard = rng.standard_normal((len(chromosomes.order), len(self.layout.designs)))
        standard *= np.sqrt(variances)[chromosomes.of_marker, None]
        effects = colour(chromosomes.recursion(np.atleast_1d(correlation)), standard)
        effects = effects[np.argsort(chromosomes.order)].T
        start[names["effects"]] = effects[0] if len(effects) == 1 else effects
        if isinstance(self.spread, ChiSquaredPrior):
            start[names["spread"]] = factor * self.spread_guess
        elif isinstance(self.spread, WishartPrior):
            start[names["spread"]] = factor * self.spread_guess * np.eye(len(variances))
        return start

    def spreads(self) -> dict[str, ArrayLike]:
        effects = self._slot_names["effects"]
        return {effects: self.variance_guess**0.5, "chromosome_effects": self.spread_guess**0.5}
