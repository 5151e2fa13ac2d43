"""Metropolis-Hastings moves of the QTL along the genome, and draws of their genotypes."""

import math
from typing import NamedTuple

import numpy as np

from bayesalpha.kernels.dynamic.effects import (
    Architecture,
    CurveFit,
    draw_and_add,
    log_bayes_factor,
    log_prior,
    prior_log_odds,
    shift,
)
from bayesalpha.kernels.jit import Floats, Indicators, Indices, hot, jit

_JUMP_SHARE = 0.2
_REACHES = (2, 12)  # In loci: the longest local moves.


class Genome(NamedTuple):
    """What each locus offers. `covariates` and `weights` are loci by contrasts by individuals."""

    following: Indices
    covariates: Floats
    weights: Floats
    probabilities: Floats  # Loci by individuals by genotypes.
    contrasts: Floats  # For the autosomes and then the X: individuals by genotypes by contrasts.
    on_x: Indices  # Which of those two a locus has.
    widths: Indices  # How many contrasts it has.

    def coded(self, loci: Indices, genotypes: Indicators) -> Floats:
        """Return slots by contrasts by individuals, given each slot's locus and genotypes."""
        individuals = np.arange(genotypes.shape[1])
        return self.contrasts[self.on_x[loci, None], individuals, genotypes].swapaxes(1, 2)


@hot
def _propose(genome: Genome, loci: Indices, slot: int, jump: bool, rng: np.random.Generator) -> int:
    """Return a symmetric proposal, or the slot's own locus if the proposal is not allowed."""
    n_loci = len(genome.following)
    if jump:
        locus = int(rng.random() * n_loci)
    else:
        distance = 1 + int(rng.random() * _REACHES[int(rng.random() * 2)])
        locus = loci[slot] + (distance if rng.random() < 0.5 else -distance)
    if not 0 <= locus < n_loci:
        return loci[slot]
    for other in range(len(loci)):
        if other != slot and max(locus, loci[other]) < genome.following[min(locus, loci[other])]:
            return loci[slot]
    return locus


@hot
def _place(genome: Genome, qtl: Architecture, slot: int, locus: int) -> None:
    qtl.widths[slot] = genome.widths[locus]
    for a in range(qtl.weights.shape[1]):
        for i in range(qtl.weights.shape[2]):
            qtl.covariates[slot, a, i] = genome.covariates[locus, a, i]
            qtl.weights[slot, a, i] = genome.weights[locus, a, i]


@jit
def _effects_of(qtl: Architecture, slot: int) -> Indices:
    found = np.empty(len(qtl.included), np.int64)
    count = 0
    for e in range(len(found)):
        if qtl.included[e] and slot in (qtl.members[e, 0], qtl.members[e, 2]):
            found[count] = e
            count = count + 1
    return found[:count]


@jit
def move_with_effects(
    genome: Genome,
    qtl: Architecture,
    fit: CurveFit,
    loci: Indices,
    jumps: bool,
    rng: np.random.Generator,
) -> None:
    """Move each slot, under expected genotypes, and redraw its effects one after another.

    The acceptance ratio is the product of their Bayes factors at the new locus over that at the
    old, each given the effects before it, times the ratio of their prior odds. A slot without
    effects goes anywhere, because the prior probability of that is the same at every locus.
    """
    for slot in range(len(loci)):
        effects = _effects_of(qtl, slot)
        jump = len(effects) == 0 or (jumps and rng.random() < _JUMP_SHARE)
        locus = _propose(genome, loci, slot, jump, rng)
        if locus == loci[slot]:
            continue
        if len(effects) == 0:
            loci[slot] = locus
            _place(genome, qtl, slot, locus)
            continue
        scores = fit.scores.copy()
        slab = qtl.slab[effects]
        log_ratio = 0.0
        for e in effects[::-1]:
            shift(qtl, fit, e, -1.0)
            log_ratio -= log_bayes_factor(qtl, fit, e) + prior_log_odds(qtl, e)
        _place(genome, qtl, slot, locus)
        for e in effects:
            log_ratio += log_bayes_factor(qtl, fit, e) + prior_log_odds(qtl, e)
            draw_and_add(qtl, fit, e, rng)
        if -rng.standard_exponential() < log_ratio:
            loci[slot] = locus
        else:
            _place(genome, qtl, slot, loci[slot])
            np.multiply(scores, 1.0, fit.scores)  # Numba assigns to a slice much more slowly.
            qtl.slab[effects] = slab


@jit
def _genotype_likelihoods(
    contrasts: Floats, qtl: Architecture, fit: CurveFit, slot: int, effects: Indices
) -> tuple[Floats, float]:
    """Return each individual's likelihood of each genotype, and the log of a factor taken out.

    The effects must be out of the fit.
    """
    size = len(fit.rhs)
    result = np.ones(contrasts.shape[:2])
    log_factor = 0.0
    change = np.empty(size)
    for i in range(len(result) if len(effects) else 0):
        top = -np.inf
        for genotype in range(result.shape[1]):
            change[:] = 0.0
            for e in effects:
                s, a, t, b = qtl.members[e]
                contrast, other = (
                    (a, qtl.covariates[t, b, i]) if s == slot else (b, qtl.covariates[s, a, i])
                )
                for k in range(size):
                    change[k] += contrasts[i, genotype, contrast] * other * qtl.slab[e, k]
            total = 0.0
            for k in range(size):
                total += change[k] * fit.scores[k, i]
                for row in range(size):
                    total -= 0.5 * change[k] * fit.precisions[fit.groups[i], k, row] * change[row]
            result[i, genotype] = total
            top = max(top, total)
        for genotype in range(result.shape[1]):
            result[i, genotype] = math.exp(result[i, genotype] - top)
        log_factor += top
    return result, log_factor


@jit
def _log_density_at(
    genome: Genome,
    qtl: Architecture,
    fit: CurveFit,
    slot: int,
    locus: int,
    effects: Indices,
    likelihoods: tuple[Floats, float],
) -> float:
    _place(genome, qtl, slot, locus)
    total = np.log((genome.probabilities[locus] * likelihoods[0]).sum(axis=1)).sum()
    total += likelihoods[1]
    for e in effects:
        total += log_prior(qtl, fit, e) + prior_log_odds(qtl, e)
    return total


@jit
def move_with_genotypes(
    genome: Genome,
    qtl: Architecture,
    fit: CurveFit,
    loci: Indices,
    genotypes: Indicators,
    jumps: bool,
    rng: np.random.Generator,
) -> None:
    """Move each slot with its genotypes summed out, and then draw those given the phenotypes."""
    for slot in range(len(loci)):
        effects = _effects_of(qtl, slot)
        for e in effects:
            shift(qtl, fit, e, -1.0)
        on_x = genome.on_x[loci[slot]]
        here = _genotype_likelihoods(genome.contrasts[on_x], qtl, fit, slot, effects)
        jump = len(effects) == 0 or (jumps and rng.random() < _JUMP_SHARE)
        locus = _propose(genome, loci, slot, jump, rng)
        there = here
        if genome.on_x[locus] != on_x:
            there = _genotype_likelihoods(genome.contrasts[1 - on_x], qtl, fit, slot, effects)
        log_ratio = 0.0
        if len(effects):
            log_ratio = _log_density_at(genome, qtl, fit, slot, locus, effects, there)
            log_ratio -= _log_density_at(genome, qtl, fit, slot, loci[slot], effects, here)
        if -rng.standard_exponential() < log_ratio:
            loci[slot] = locus
            here = there
        _place(genome, qtl, slot, loci[slot])
        contrasts = genome.contrasts[genome.on_x[loci[slot]]]
        chances = genome.probabilities[loci[slot]] * here[0]
        for i in range(len(chances)):
            genotype = 0
            total = 0.0
            for g in range(chances.shape[1]):
                total += chances[i, g]
            target = rng.random() * total
            while genotype + 1 < chances.shape[1] and target >= chances[i, genotype]:
                genotype, target = genotype + 1, target - chances[i, genotype]
            genotypes[slot, i] = genotype
            for a in range(contrasts.shape[2]):
                qtl.covariates[slot, a, i] = contrasts[i, genotype, a]
        for e in effects:
            shift(qtl, fit, e, 1.0)
