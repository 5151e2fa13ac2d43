"""Steps that visit the markers one at a time, for several traits."""

import math
from collections.abc import Sequence

import numpy as np

from bayesalpha.distributions.trait_priors import DirichletPrior
from bayesalpha.kernels.alphabet.gibbs_sweep import Effects, gibbs_sweep
from bayesalpha.kernels.alphabet.joint_proposals import count_odds_lines, scan_direction, shift_odds
from bayesalpha.kernels.alphabet.mixture import log_evidence_ratio, without_zeros
from bayesalpha.kernels.genotypes.residual_buffer import swept
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.multitrait import categories
from bayesalpha.kernels.multitrait.category_sweep import (
    BY_TRAIT,
    CATEGORY_ONLY,
    JOINTLY,
    SLAB_ONLY,
    category_sweep,
)
from bayesalpha.kernels.numerics import small_matrices
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.alphabet.sweeps import SWEEPS_PER_DRAW
from bayesalpha.step_methods.core.parameters import Covariance
from bayesalpha.step_methods.core.slots import Free
from bayesalpha.step_methods.core.striding import StridingUpdate
from bayesalpha.step_methods.core.trait_state import TraitEffectState

DESCRIPTIONS = {
    BY_TRAIT: "Gibbs sampler I (trait by trait)",
    JOINTLY: "Gibbs sampler II (all traits jointly)",
    SLAB_ONLY: "single-site Gibbs, given the categories",
    CATEGORY_ONLY: "single-site Gibbs, given the slab",
}
_JOINT = ", as a joint move with the prior"


def check_irreducible(patterns: Floats, probs: Floats) -> None:
    """Refuse sampler I if it could not reach every category."""
    if not categories.is_connected(categories.find_neighbours(patterns), probs):
        raise ValueError(
            "sampler='I' would be reducible: it switches one trait at a time, and so cannot pass "
            "between all the categories that have positive probability. Use sampler='II'."
        )


class CanonicalSweep(StridingUpdate):
    """Draws each marker's effects on all traits, in a model where every marker has them.

    That is one single-trait sweep for each canonical combination of the traits. Given a
    `covariance`, it is also a joint move of that matrix's overall size, as in `JointSweep`.
    """

    sweeps_per_draw = SWEEPS_PER_DRAW

    def __init__(
        self, markers: TraitEffectState, slab: Free, covariance: Covariance | None
    ) -> None:
        super().__init__(markers.chain, [slab], [covariance.slot] if covariance else [])
        self.markers = markers
        self._covariance = covariance
        self._always = np.full((1, markers.count), -np.inf)
        self.description = "single-site Gibbs" + _JOINT * bool(covariance)

    def update(self, point: Point) -> Point:
        markers = self.markers
        rng = self.rng
        covariance = self._covariance if self.may_stride() else None
        factor = math.exp(self.distance()) if covariance else 1.0
        basis = markers.canonical(point)
        slab, included = markers.effects(point)
        residuals = markers.completed_sums(point, rng)
        mixing = markers.mixing(point)
        direction = scan_direction(rng)
        log_ratio = 0.0
        slabs = []
        changes = []
        for variance, trait_residuals, trait_slab in zip(
            basis.variances, basis.split(residuals), basis.split(slab), strict=True
        ):
            old = without_zeros(variance * mixing)
            proposal = without_zeros(factor * old.variances)
            normals = rng.standard_normal(markers.count)
            new, change, rhs = swept(
                gibbs_sweep,
                markers.buffer,
                trait_residuals,
                1.0,
                Effects(trait_slab, included),
                proposal,
                normals,
                self._always,
                direction,
                0,
            )
            slabs.append(new.slab)
            changes.append(change)
            if covariance:
                log_ratio += log_evidence_ratio(rhs, markers.squares, 1.0, old, proposal)
        if covariance:
            proposed = covariance.slot.get(point) * math.sqrt(factor)
            if not self.accept(log_ratio + covariance.log_prior_ratio(point, proposed)):
                return point
            point = covariance.slot.put(point, proposed)
        return markers.put_swept(point, Effects(basis.join(slabs), included), basis.join(changes))


class CategorySweep(StridingUpdate):
    """Draws each marker's category and slab, by one of the methods of `category_sweep`.

    With a common covariance, sampler II can also be a joint move, as in `JointSweep`. Given
    `probs`, it has a line for the log odds of each category, along which the `covariance` changes
    so that the expected genetic covariance does not. It also has a line for each correlation.
    """

    sweeps_per_draw = SWEEPS_PER_DRAW

    def __init__(
        self,
        markers: TraitEffectState,
        draws: Sequence[Free],
        method: int,
        probs: tuple[Free, DirichletPrior] | None = None,
        covariance: Covariance | None = None,
    ) -> None:
        moves = [owned[0] for owned in (probs, covariance) if owned]
        super().__init__(markers.chain, draws, moves)
        self.markers = markers
        self._method = method
        self._probs = probs
        self._covariance = covariance
        self._neighbours = categories.find_neighbours(markers.patterns)
        self._null = next(iter(np.flatnonzero(~markers.patterns.any(axis=1)).tolist()), -1)
        count, size = markers.patterns.shape
        self._odds_lines = 0 if probs is None else count_odds_lines(count)
        axes = np.eye(size * (size + 1) // 2)
        has_axes = covariance and not self.chain.held
        self._axes = axes[size if probs else 0 :] if has_axes else axes[:0]
        self.n_lines = max(1, self._odds_lines + len(self._axes))
        self.description = DESCRIPTIONS[method] + _JOINT * bool(moves)
        if method == CATEGORY_ONLY:
            self.sweeps_per_draw = 1

    def _propose(self, point: Point, probs: Floats, factor: Floats) -> tuple[Floats, Floats, float]:
        """Return the new probabilities and Cholesky factor, and the log ratio of the priors."""
        distance = self.distance()
        log_ratio = 0.0
        if self._probs is None or self.line >= self._odds_lines:
            move = distance * self._axes[self.line - self._odds_lines]
            new_probs = probs
            new_factor = small_matrices.from_free(small_matrices.to_free(factor) + move)
        else:
            new_probs, log_ratio = shift_odds(probs, self.line, distance)
            log_ratio += self._probs[1].log_density(new_probs) - self._probs[1].log_density(probs)
            if self._covariance is None:
                return new_probs, factor, log_ratio
            patterns = self.markers.patterns
            before, after = (patterns.T * p @ patterns for p in (probs, new_probs))
            ratios = np.divide(before, after, out=np.ones_like(before), where=after > 0.0)
            new_factor = small_matrices.cholesky(factor @ factor.T * ratios)
            if not np.isfinite(new_factor).all():
                return probs, factor, -math.inf
            # Each cell's Jacobian, and the change from the invariant measure to the plain one.
            log_ratio += 0.5 * (np.log(ratios).sum() + np.log(ratios).trace())
            log_ratio -= (len(factor) + 1) * np.log(np.diag(new_factor) / np.diag(factor)).sum()
        assert self._covariance is not None
        return (
            new_probs,
            new_factor,
            log_ratio + self._covariance.log_prior_ratio(point, new_factor),
        )

    def _prior(self, probs: Floats, factors: Floats, sds: Floats) -> categories.Categories:
        """Return the prior of the effects, in units of the residual sds."""
        patterns = self.markers.patterns
        factors = factors / sds[:, None]
        covariances = factors, small_matrices.precisions(factors)
        return categories.Categories(patterns, self._neighbours, self._null, probs, *covariances)

    def _sweep(
        self, point: Point, prior: categories.Categories, sds: Floats, noise_precision: Floats
    ) -> tuple[Effects, Floats, Floats]:
        markers = self.markers
        rng = self.rng
        slab, category = self.markers.effects(point)
        if self._method == BY_TRAIT and not prior.probs.all():
            check_irreducible(prior.patterns, prior.probs)  # pm.set_data may have changed them.
        residuals = markers.completed_sums(point, rng)
        uniforms = rng.random(slab.shape if self._method == BY_TRAIT else (len(slab), 1))
        new, change, rhs = swept(
            category_sweep,
            markers.buffer,
            np.ascontiguousarray(residuals.T),
            tuple(sds.tolist()),
            noise_precision,
            Effects(slab, category),
            prior,
            rng.standard_normal(slab.shape),
            uniforms,
            self._method,
            scan_direction(rng),
        )
        slab = slab if self._method == CATEGORY_ONLY else new.slab
        return Effects(slab, category if self._method == SLAB_ONLY else new.included), change, rhs

    def update(self, point: Point) -> Point:
        markers = self.markers
        sds = self.markers.chain.noise_sds(point)
        precision = small_matrices.precision(self.chain.noise.get(point) / sds[:, None])
        factors = markers.factors(point)
        old = self._prior(markers.slots.probs.get(point), factors, sds)
        if not (self.moves and self.may_stride()):
            return markers.put_swept(point, *self._sweep(point, old, sds, precision)[:2])

        probs, factor, log_ratio = self._propose(point, old.probs, factors[0])
        new = (
            self._prior(probs, factor[None], sds) if self._covariance else old._replace(probs=probs)
        )
        effects, change, rhs = self._sweep(point, new, sds, precision)
        log_ratio += categories.log_evidence(rhs, markers.squares, precision, new)
        log_ratio -= categories.log_evidence(rhs, markers.squares, precision, old)
        if not self.accept(log_ratio):
            return point
        if self._probs is not None:
            point = self._probs[0].put(point, probs)
        if self._covariance is not None:
            point = self._covariance.slot.put(point, factor)
        return markers.put_swept(point, effects, change)
