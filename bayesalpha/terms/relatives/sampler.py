"""The updates of a single-step term, in their order."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from pytensor.graph.traversal import ancestors
from scipy import sparse

from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.kernels.numerics.sparse_cholesky import sparse_precision
from bayesalpha.step_methods.alphabet.sweeps import SWEEPS_PER_DRAW
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.parameters import owned_parameter
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.relatives.ridge import CollapsedSingleStep, TiedEffects
from bayesalpha.step_methods.relatives.single_step import (
    Followers,
    Genotyped,
    ImputationResiduals,
    PolygenicValues,
    PseudoRecords,
    Tied,
)
from bayesalpha.step_methods.relatives.state import Equations, ImputedPart, ImputedShift, Together
from bayesalpha.terms.alphabet.normal import NormalEffects
from bayesalpha.terms.alphabet.one_trait_slab import OneTraitSlab
from bayesalpha.terms.alphabet.slab import MAX_EIGENBASIS
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.covariance import CommonCovariance
from bayesalpha.terms.core.effect_sampler import EffectSampler
from bayesalpha.terms.core.sampler import Start, TermSampler
from bayesalpha.terms.relatives.unmarked import Unmarked


@dataclass(frozen=True, eq=False)
class SingleStepSampler(TermSampler):
    """The `markers` have their own updates, which read the pseudo-records of the genotyped.

    `design` is that of the markers, for everyone in the model and then for any means of founders
    that are imputed. If those means are free, `founders` has each individual's covariates of them.
    `term_covariances` are those of the markers and of the `unmarked`.
    """

    context: Context
    design: EffectDesign
    founders: Floats
    markers: EffectSampler
    residuals: Unmarked | None
    polygenic: Unmarked | None
    term_covariances: list[CommonCovariance] = field(default_factory=list)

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
        design = part.effects.design if part and part is self.polygenic else self.design
        return Equations(chain, design.incidence, weights, inverse, variance)

    def _kernel(self, records: Indices) -> Floats:
        """Return the covariance of some records' values, at a marker variance of one."""
        total = np.zeros((len(records),) * 2)
        for covariance in self.term_covariances:
            own = covariance.incidence.within(records)
            total += own.spread(covariance.of_records({}, records)[0].T)
        return total

    def _can_collapse(self, chain: ChainState) -> bool:
        """Say whether this is single-step GBLUP of one trait, and small enough to decompose."""
        markers = self.markers
        return (
            isinstance(markers, NormalEffects)
            and markers.is_collapsed
            and chain.owns(markers.slab.name)
            and chain.has_fixed_weights
            and not self.context.n_traits
            and all(part.is_tied for part in self.unmarked)
            and self.term_covariances[0].incidence.size <= MAX_EIGENBASIS
        )

    def _collapsed(self, together: Together) -> Update:
        chain = together.chain
        markers = self.markers
        assert isinstance(markers, NormalEffects)
        assert isinstance(markers.slab, OneTraitSlab)
        design = self.design._replace(matrix=markers.effects.design.matrix)
        parts = [TiedEffects(chain.free(markers.slab.name), design, 1.0)]
        for part, covariance in zip(self.unmarked, self.term_covariances[1:], strict=True):
            parts.append(
                TiedEffects(chain.free(part.slab.name), covariance.design, covariance.unit)
            )
        noise = owned_parameter(chain, chain.noise_name, self.context.noise)
        return CollapsedSingleStep(
            together, parts, self._kernel, markers.slab.variance(chain), noise
        )

    def _genotyped(self, chain: ChainState) -> Genotyped:
        imputation = self.design.imputation
        assert imputation is not None
        # Weights that are too small cost more than large ones, so take half the guessed ratio.
        ratio = 0.5 / self.context.noise_ratio(1.0)
        genotyped = Genotyped(self._equations(chain, self.residuals), imputation, ratio)
        if self.unmarked and self.unmarked[0].is_tied:
            genotyped.chain.held = chain.slot(self.unmarked[0].variance_name)
        state = self.markers.state(genotyped.chain)
        genotyped.part = ImputedPart(state, imputation, self.design.incidence)
        genotyped.chain.terms.append(state)
        chain.terms.append(genotyped.part)
        chain.products[self.context.names.term] = state.genetic_values
        return genotyped

    def _around(self, genotyped: Genotyped, readers: Sequence[Update], once: bool) -> list[Update]:
        """Return the updates that read the pseudo-records, between the two that they need."""
        readers = [update for update in readers if update.is_once_per_draw == once]
        if once and not readers:
            return []
        first = PseudoRecords(genotyped, once)
        first.sweeps_per_draw = SWEEPS_PER_DRAW
        if self.residuals is None:
            return [first, *readers]
        genotyped.residuals = first.chain.free(self.residuals.slab.name)
        return [first, *readers, ImputationResiduals(genotyped, genotyped.residuals, once)]

    def _groups(
        self, chain: ChainState, part: ImputedPart, states: dict[Unmarked, EffectState]
    ) -> dict[EffectSampler, Together]:
        """Return each prior that has a variance, with all the effects that follow that."""
        groups: list[tuple[EffectSampler, list, list]] = [(self.markers, [part.markers], [part])]
        for sampler, state in states.items():
            if not sampler.is_tied:
                groups.append((sampler, [], []))
            groups[-1][1].append(state)
            groups[-1][2].append(state)
        return {leader: Together(chain, members, parts) for leader, members, parts in groups}

    def _with_ties(
        self, chain: ChainState, updates: Sequence[Update], states: dict[Unmarked, EffectState]
    ) -> list[Update]:
        """Return the updates of the priors. Those that change a tied variance become proposals."""
        tied = {part.variance_name: state for part, state in states.items() if part.is_tied}
        above = ancestors([chain.model[name] for name in tied], blockers=chain.model.free_RVs)
        leaders = {node.name for node in above}
        followers = Followers(list(tied.values()))
        return [own if leaders.isdisjoint(own.draws) else Tied(own, followers) for own in updates]

    def connect(self, chain: ChainState) -> list[Update]:
        genotyped = self._genotyped(chain)
        markers = genotyped.part.markers
        states = {part: part.state(chain) for part in self.unmarked}
        chain.terms.extend(states.values())
        if not chain.owns(*(part.slab.name for part in states)):
            return []  # The markers' updates integrate the residuals out, so they need them all.
        groups = self._groups(chain, genotyped.part, states)
        for leader, together in groups.items():
            chain.stretches += leader.stretches(together)
        of_unmarked = [update for part, state in states.items() for update in part.updates(state)]
        if self._can_collapse(chain):
            assert isinstance(self.markers, NormalEffects)
            of_prior = self._with_ties(chain, self.markers.slab.variance_updates(markers), states)
            self.markers.slab.offer_shift(markers)
            updates = [self._collapsed(groups[self.markers]), *of_prior]
        else:
            of_markers = self.markers.updates(markers)
            readers = [update for update in of_markers if not update.is_of_prior]
            of_priors = [update for update in of_markers if update.is_of_prior] + of_unmarked
            updates = self._around(genotyped, readers, once=False)
            if self.polygenic is not None:
                slot = chain.free(self.polygenic.slab.name)
                updates.append(PolygenicValues(self._equations(chain, self.polygenic), slot))
            updates += self._with_ties(chain, of_priors, states)
            updates += [move for leader, own in groups.items() for move in leader.rescale(own)]
            updates += self._around(genotyped, readers, once=True)
        for make in genotyped.chain.imitators:
            chain.imitators.append(functools.partial(ImputedShift, genotyped.part, make))
        return updates
