"""Which steps sample a multi-trait marker term, and where its chains start."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesalpha.distributions.priors import Known, Prior
from bayesalpha.distributions.trait_priors import DirichletPrior, WishartPrior
from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.multitrait.category_sweep import BY_TRAIT, CATEGORY_ONLY, JOINTLY, SLAB_ONLY
from bayesalpha.kernels.numerics.sparse_cholesky import apply, colour
from bayesalpha.likelihoods.multivariate_normal import owned_covariance
from bayesalpha.step_methods.alphabet.sweeps import SWEEPS_PER_DRAW
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.effect_state import EffectSlots
from bayesalpha.step_methods.core.trait_state import TraitChainState, TraitEffectState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.multitrait.hyperparameters import (
    CategoryProbs,
    MarkerCovariance,
    TraitMixing,
)
from bayesalpha.step_methods.multitrait.rescale import TraitRescale
from bayesalpha.step_methods.multitrait.ridge import BlockedTraits
from bayesalpha.step_methods.multitrait.sweeps import CanonicalSweep, CategorySweep, Covariance
from bayesalpha.step_methods.normal.pedigree import PedigreeSweep
from bayesalpha.terms.alphabet.single_trait_sampler import offer_shift, starting_inclusion
from bayesalpha.terms.core.term import Context, TermSampler

_SWEEPS_WITH_MISSING_CELLS = 4


class TraitPriors(NamedTuple):
    """The priors of a multi-trait marker term. Only a mixture has `patterns` and `probs`."""

    covariance: Known | Prior
    patterns: pd.DataFrame | None
    probs: Known | Prior | None
    per_locus: bool
    mixed: bool


@dataclass(frozen=True, eq=False)
class TraitMarkerBlock(TermSampler):
    """A multi-trait marker term in a model."""

    context: Context
    coded: EffectDesign
    priors: TraitPriors
    sampler: str
    exact_mixing: bool

    def _name(self, name: str) -> str:
        return self.context.names(name)

    @property
    def _slab(self) -> str:
        return self._name("marker_effects" if self.priors.probs is None else "slab_effects")

    @property
    def _patterns(self) -> Any:
        table = self.priors.patterns
        return None if table is None else np.array(table, float, order="C")

    @property
    def _slot_names(self) -> dict[str, str]:
        names = {"variance": "marker_covariance"}
        if self.priors.probs is not None:
            names |= {"included": "marker_category", "pi": "category_probs"}
        names |= {"mixing": "mixing_variances"} if self.priors.mixed else {}
        return {"slab": self._slab} | {field: self._name(name) for field, name in names.items()}

    @property
    def names(self) -> list[str]:
        return list(self._slot_names.values())

    def _blocked(
        self, chain: ChainState, markers: TraitEffectState, common: Covariance | None
    ) -> Update:
        noise = None
        sweeps = SWEEPS_PER_DRAW
        if self.context.tuned:
            noise = owned_covariance(chain, "residual_covariance", self.context.noise)
            sweeps = (
                _SWEEPS_WITH_MISSING_CELLS if np.isnan(self.context.records.values).any() else 1
            )
        sweeps = 1 if self.priors.mixed else sweeps
        size = self.context.records.values.shape[1]
        return BlockedTraits(markers, chain.free(self._slab), (common, noise), sweeps, size)

    def _sweep(
        self, chain: ChainState, markers: TraitEffectState, common: Covariance | None
    ) -> Update:
        if self.sampler == "pedigree":
            return PedigreeSweep(markers, chain.free(self._slab), self.context.tuned)
        if self.priors.probs is None:
            return CanonicalSweep(markers, chain.free(self._slab), common)
        owned = [
            chain.free(name)
            for name in (self._slab, self._name("marker_category"))
            if chain.owns(name)
        ]
        if len(owned) == 1:
            alone = SLAB_ONLY if chain.owns(self._slab) else CATEGORY_ONLY
            return CategorySweep(markers, owned, alone)
        if self.sampler == "I":
            return CategorySweep(markers, owned, BY_TRAIT)
        probs = self.priors.probs
        moved = None
        if (
            self.context.tuned
            and isinstance(probs, DirichletPrior)
            and chain.owns(self._name("category_probs"))
        ):
            moved = (
                None if self.priors.per_locus else (chain.free(self._name("category_probs")), probs)
            )
        return CategorySweep(markers, owned, JOINTLY, moved, common)

    def connect(self, chain: ChainState) -> list[Update]:
        assert isinstance(chain, TraitChainState)
        slots = EffectSlots(**{field: chain.slot(name) for field, name in self._slot_names.items()})
        markers = TraitEffectState(chain, self.coded, slots, self._patterns)
        chain.parts.append(markers)
        chain.products[self.context.names.term] = markers.genetic_values
        prior, _, probs, per_locus, mixed = self.priors
        covariance = owned_covariance(chain, self._name("marker_covariance"), prior)
        common = covariance if self.context.tuned and not per_locus else None
        slab = chain.free(self._slab) if chain.owns(self._slab) else None

        if slab and self.context.tuned and not (probs or mixed):
            offer_shift(self.context, self.coded, markers, slab)

        steps: list[Update] = []
        if slab and self.sampler in ("blocked", "records"):
            steps.append(self._blocked(chain, markers, common))
        elif slab or (probs and chain.owns(self._name("marker_category"))):
            steps.append(self._sweep(chain, markers, common))
            if slab and common:
                steps.append(TraitRescale(markers, slab, common))
        if mixed and chain.owns(self._name("mixing_variances")):
            steps.append(
                TraitMixing(markers, chain.free(self._name("mixing_variances")), self.exact_mixing)
            )
        if covariance:
            latent = slab if probs and self.context.tuned else None
            steps.append(MarkerCovariance(markers, covariance, per_locus, latent))
        if isinstance(probs, DirichletPrior) and chain.owns(self._name("category_probs")):
            steps.append(CategoryProbs(markers, chain.free(self._name("category_probs")), probs))
        return steps

    def _sds_for(self, heritability: Any, probs: Floats | None) -> Floats:
        inclusion = 1.0 if probs is None else probs @ self._patterns
        return np.sqrt(self.context.guess(heritability) / (inclusion * self.coded.total_variance))

    def start(self, heritability: float, rng: np.random.Generator) -> dict[str, Any]:
        priors = self.priors
        count = self.coded.n_effects
        start = dict[str, Any]()
        probs = None if priors.probs is None else priors.probs.typical_value()
        if probs is not None:
            if isinstance(priors.probs, DirichletPrior):
                inclusion = starting_inclusion(count, rng)
                active = self._patterns.any(axis=1)
                probs = np.where(active, inclusion / active.sum(), 1.0 - inclusion)
                start["category_probs"] = probs = probs / probs.sum()
            start["marker_category"] = rng.choice(len(probs), count, p=probs).astype(np.int16)
        # Unequal heritabilities also make the canonical basis unique.
        shares = heritability * rng.uniform(0.7, 1.0, len(self.context.records.traits))
        sds = self._sds_for(shares, probs)
        if isinstance(priors.covariance, WishartPrior):
            shape = (count, 1, 1) if priors.per_locus else (1, 1)
            start["marker_covariance"] = np.tile(np.diag(sds**2), shape)
        slab = sds * apply(colour, self.coded.recursion, rng.standard_normal((count, len(sds))))
        return {self._slab: slab} | {self._name(name): value for name, value in start.items()}

    def spreads(self) -> dict[str, Any]:
        probs = None if self.priors.probs is None else self.priors.probs.typical_value()
        return {self._slab: self._sds_for(self.context.heritability, probs)}
