"""The step of the dynamic QTL model (Min et al. 2011)."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayesalpha.distributions.priors import NormalPrior
from bayesalpha.distributions.trait_priors import MvNormalPrior
from bayesalpha.kernels.dynamic import positions
from bayesalpha.kernels.dynamic.curves import Curves
from bayesalpha.kernels.dynamic.effects import Architecture
from bayesalpha.kernels.dynamic.fused_loop import Priors, Unknowns, iterate
from bayesalpha.kernels.dynamic.mean_curves import FreeCurves
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.update import Update

# Far from the posterior the correction of the variances can reject every proposal, so tuning
# begins with this many iterations without it.
_UNCORRECTED = 50


class DynamicLayout(NamedTuple):
    """What is fixed in a dynamic model. `basis` has a row for each record."""

    genome: positions.Genome
    members: Indices
    log_odds: Floats  # As `Architecture` takes them.
    design: Floats  # Each individual's one, and its fixed effects.
    rows: Indices
    basis: Floats
    record_weights: Floats
    centre: Floats  # A curve near the mean, taken from y so that no sum of squares cancels.
    latent_sds: Floats  # Of the slab of an excluded effect.
    sampled: bool


def group_grams(layout: DynamicLayout) -> tuple[Indices, Floats]:
    """Return each individual's group, and each group's Psi'Psi."""
    size = layout.basis.shape[1]
    basis = layout.basis
    grams = np.zeros((layout.rows.max() + 1, size, size))
    np.add.at(grams, layout.rows, np.einsum("r,ra,rb->rab", layout.record_weights, basis, basis))
    distinct, groups = np.unique(grams, axis=0, return_inverse=True)
    return groups.ravel(), distinct


def curve_names(layout: DynamicLayout) -> list[str]:
    """Return the variables that hold the fixed curves."""
    return ["intercept", "fixed_effects"][: layout.design.shape[1]]


def free_curves(
    layout: DynamicLayout, priors: Mapping[str, NormalPrior | MvNormalPrior]
) -> FreeCurves:
    """Return the fixed curves that have these priors, with the layout's centre taken off."""
    is_intercept = np.arange(layout.design.shape[1]) == 0
    rows = np.flatnonzero(np.where(is_intercept, "intercept" in priors, "fixed_effects" in priors))
    design = np.ascontiguousarray(layout.design[:, rows])
    groups = group_grams(layout)[0]
    grams = np.zeros((groups.max() + 1, len(rows), len(rows)))
    np.add.at(grams, groups, design[:, :, None] * design[:, None])
    means = [np.empty(0)]
    precisions = [np.empty((0, 0))]
    for name, prior in priors.items():
        means.append(np.ravel(prior.mean - layout.centre * (name == "intercept")))
        is_matrix = isinstance(prior, MvNormalPrior)
        precisions.append(prior.precision if is_matrix else np.diag(np.ravel(prior.precision)))
    precision = linalg.block_diag(*precisions)
    return FreeCurves(rows, design, grams, np.concatenate(means), precision)


def qtl_names(layout: DynamicLayout) -> list[str]:
    """Return the variables that can only be updated together."""
    genotypes = ["qtl_genotypes"] * layout.sampled
    return ["qtl_loci", "included", "slab_effects", *genotypes, "individual_deviations"]


class DynamicSweep(Update):
    """Runs the iterations of the compiled loop, on the variables that `priors.updates` says."""

    sweeps_per_draw = 20
    adapts = ("_iterations",)

    def __init__(
        self, chain: ChainState, layout: DynamicLayout, priors: Priors, tuned: bool
    ) -> None:
        qtl = qtl_names(layout)
        curves = curve_names(layout)
        variances = ["individual_covariance", "residual_variance"]
        owned = qtl * priors.updates[0]
        owned += [name for row, name in enumerate(curves) if row in priors.free.rows]
        owned += [name for name, on in zip(variances, priors.updates[1:], strict=True) if on]
        super().__init__(chain, [chain.free(name) for name in owned])
        self._slots = {name: chain.slot(name) for name in (*qtl, *curves, *variances)}
        self._layout = layout
        self._tuned = tuned
        self._y = None
        self._priors = priors
        self._groups, self._grams = group_grams(layout)
        moved = "positions and variances" if tuned else "indicators, positions and variances"
        self.description = f"Gibbs for the curves, Metropolis-Hastings for {moved}"
        self.description += ", with jumps and swaps" * tuned

    def start_chain(self, rng: np.random.Generator) -> None:
        super().start_chain(rng)
        self._iterations = 0

    def _curves(self, point: Point) -> Curves:
        """Return the sufficient statistics of y less the centre."""
        y = self.chain.response.get(point)
        layout = self._layout
        if y is not self._y:
            centred = y - layout.basis @ layout.centre
            weighted = layout.record_weights * centred
            sums = np.column_stack([np.bincount(layout.rows, weighted * b) for b in layout.basis.T])
            squares = float((weighted * centred).sum())
            self._y = y
            self._data = Curves(self._groups, layout.design, sums, self._grams, squares, len(y))
        return self._data

    def update(self, point: Point) -> Point:
        return self.repeat(point, 1)

    def repeat(self, point: Point, count: int) -> Point:
        layout = self._layout
        genome = self._layout.genome
        values = {name: np.array(slot.get(point), ndmin=1) for name, slot in self._slots.items()}
        loci = values["qtl_loci"]
        genotypes = values.get("qtl_genotypes", np.empty((0, 0), np.int16))
        covariates, weights = np.ones((2, len(loci) + 1, *genome.weights.shape[1:]))
        covariates[:-1] = genome.covariates[loci]
        weights[:-1] = genome.weights[loci]
        if layout.sampled:
            covariates[:-1] = genome.coded(loci, genotypes)
        widths = np.append(genome.widths[loci], 0)
        effects = layout.members, values["included"], values["slab_effects"]
        qtl = Architecture(*effects, covariates, weights, widths, layout.log_odds)
        curves = np.vstack([values[name] for name in curve_names(layout)])
        curves[0] -= layout.centre
        state = Unknowns(
            loci,
            genotypes,
            curves,
            values["individual_deviations"],
            values["individual_covariance"],
            values["residual_variance"],
        )
        uncorrected = _UNCORRECTED - self._iterations if self.tune else 0
        iterate(
            self._curves(point),
            genome,
            qtl,
            state,
            self._priors,
            count,
            uncorrected,
            self._tuned,
            self.rng,
        )
        self._iterations += count

        latent = layout.latent_sds * self.rng.standard_normal(qtl.slab.shape)
        values["slab_effects"] = np.where(qtl.included[:, None], qtl.slab, latent)
        values |= {"intercept": curves[0] + layout.centre, "fixed_effects": curves[1:]}
        values["residual_variance"] = state.noise[0]
        for name in self.draws:
            point = self.chain.free(name).put(point, values[name])
        return point
