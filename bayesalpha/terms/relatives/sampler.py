"""The updates of a single-step term, in their order."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from pytensor.graph.traversal import ancestors
from scipy import sparse

from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics.sparse_cholesky import sparse_precision
from bayesalpha.step_methods.alphabet.sweeps import SWEEPS_PER_DRAW
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.relatives.single_step import (
    Followers,
    Genotyped,
    ImputationResiduals,
    PolygenicValues,
    PseudoRecords,
    Tied,
)
from bayesalpha.step_methods.relatives.state import Equations, ImputedPart, ImputedShift, Together
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.effect_sampler import EffectSampler
from bayesalpha.terms.core.sampler import Start, TermSampler
from bayesalpha.terms.relatives.unmarked import Unmarked


@dataclass(frozen=True, eq=False)
class SingleStepSampler(TermSampler):
    """The `markers` have their own updates, which read the pseudo-records of the genotyped.

    `design` is that of the markers, for everyone in the model. `founders` has each one's covariates
    of the founders' means.
    """

    context: Context
    design: EffectDesign
    founders: Floats
    markers: EffectSampler
    residuals: Unmarked | None
    polygenic: Unmarked | None

    @property
    def unmarked(self) -> list[Unmarked]:
        """The residuals and the polygenic values. A tied one follows what comes before it."""
        return [part for part in (self.residuals, self.polygenic) if part is not None]

    @property
    def _all(self) -> list[EffectSampler]:
        return [self.markers, *self.unmarked]

    @property
    def variables(self) -> list[str]:
        return [name for part in self._all for name in part.variables]

    @property
    def covariances(self) -> list[str]:
        return [name for part in self._all for name in part.covariances]

    @property
    def integrated(self) -> list[str]:
        return [name for part in self._all for name in part.integrated]

    @property
    def indicators(self) -> str | None:
        return self.markers.indicators

    @property
    def stand_ins(self) -> dict[str, str]:
        return self.markers.stand_ins

    def start(self, heritability: float, rng: np.random.Generator) -> Start:
        return {k: v for part in self._all for k, v in part.start(heritability, rng).items()}

    def sketches(self) -> dict[str, float]:
        return self.markers.sketches()

    def spreads(self) -> dict[str, ArrayLike]:
        return {name: sd for part in self._all for name, sd in part.spreads().items()}

    def _equations(self, chain: ChainState, part: Unmarked | None) -> Equations:
        inverse, variance = sparse.csr_array((0, 0)), chain.noise
        if part is not None:
            assert part.effects.design.recursion is not None
            inverse = sparse_precision(part.effects.design.recursion)
            variance = chain.slot(part.variance_name)
        weights = self.context.records.all_weights
        return Equations(chain, self.design.incidence, weights, inverse, variance)

    def _connect_markers(self, chain: ChainState) -> tuple[Genotyped, list[Update]]:
        imputation = self.design.imputation
        assert imputation is not None
        # Weights that are too small cost more than large ones, so take half the guessed ratio.
        ratio = 0.5 / self.context.noise_ratio(1.0)
        genotyped = Genotyped(self._equations(chain, self.residuals), imputation, ratio)
        inner = genotyped.chain
        if self.unmarked and self.unmarked[0].is_tied:
            inner.held = chain.slot(self.unmarked[0].variance_name)
        updates = self.markers.connect(inner)
        (state,) = inner.terms
        assert isinstance(state, EffectState)
        genotyped.part = ImputedPart(state, imputation, self.design.incidence)
        chain.terms.append(genotyped.part)
        return genotyped, updates

    def _around(self, genotyped: Genotyped, readers: Sequence[Update], once: bool) -> list[Update]:
        """Return the updates that read the pseudo-records, between the two that they need."""
        readers = [update for update in readers if update.is_once_per_draw == once]
        if once and not readers:
            return []
        first = PseudoRecords(genotyped, once)
        first.sweeps_per_draw = SWEEPS_PER_DRAW
        if genotyped.residuals is None:
            return [first, *readers]
        return [first, *readers, ImputationResiduals(genotyped, genotyped.residuals, once)]

    def _scale_moves(
        self, chain: ChainState, part: ImputedPart, states: dict[Unmarked, EffectState]
    ) -> list[Update]:
        """Offer and return the moves that change a variance with all the values that follow it."""
        groups: list[tuple[EffectSampler, list, list]] = [(self.markers, [part.markers], [part])]
        for sampler, state in states.items():
            if not sampler.is_tied:
                groups.append((sampler, [], []))
            groups[-1][1].append(state)
            groups[-1][2].append(state)
        updates = []
        for leader, members, parts in groups:
            together = Together(chain, members, parts)
            chain.stretches += leader.stretches(together)
            updates += leader.rescale(together)
        return updates

    def connect(self, chain: ChainState) -> list[Update]:
        genotyped, of_markers = self._connect_markers(chain)
        states = {part: part.state(chain) for part in self.unmarked}
        chain.terms.extend(states.values())
        if not chain.owns(*(part.slab.name for part in states)):
            return []  # The markers' updates integrate the residuals out, so they need them all.
        if self.residuals is not None:
            genotyped.residuals = chain.free(self.residuals.slab.name)
        for make in genotyped.chain.imitators:
            chain.imitators.append(functools.partial(ImputedShift, genotyped.part, make))

        readers = [update for update in of_markers if not update.is_of_prior]
        of_priors = [update for update in of_markers if update.is_of_prior]
        of_priors += [update for part, state in states.items() for update in part.updates(state)]
        followers = Followers([state for part, state in states.items() if part.is_tied])
        updates = self._around(genotyped, readers, once=False)
        if self.polygenic is not None:
            slot = chain.free(self.polygenic.slab.name)
            updates.append(PolygenicValues(self._equations(chain, self.polygenic), slot))
        model = chain.model
        tied = [model[part.variance_name] for part in states if part.is_tied]
        leaders = {node.name for node in ancestors(tied, blockers=model.free_RVs)}
        assert leaders.isdisjoint(name for update in readers for name in update.draws)
        for update in of_priors:
            updates.append(update if leaders.isdisjoint(update.draws) else Tied(update, followers))
        updates += self._scale_moves(chain, genotyped.part, states)
        return updates + self._around(genotyped, readers, once=True)
