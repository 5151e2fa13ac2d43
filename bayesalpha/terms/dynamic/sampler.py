"""The variables of the dynamic QTL model (Min et al. 2011), and the steps that update them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from bayesalpha.distributions.priors import (
    ChiSquaredPrior,
    Known,
    NormalPrior,
    Prior,
    declare,
    supported,
)
from bayesalpha.distributions.spaced_loci import SpacedLoci
from bayesalpha.distributions.trait_priors import MvNormalPrior, WishartPrior, declare_covariance
from bayesalpha.kernels.dynamic.fused_loop import Priors
from bayesalpha.kernels.dynamic.position_prior import draw_sets
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics.sketch import sketch
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.dynamic.sweep import (
    DynamicLayout,
    DynamicSweep,
    free_curves,
    group_grams,
    qtl_names,
)
from bayesalpha.terms.core.curve_basis import COEFFICIENT_PAIR
from bayesalpha.terms.core.sampler import RecordSampler, Start
from bayesalpha.terms.dynamic.qtl_slots import QtlSlots


@dataclass(frozen=True, eq=False)
class DynamicSampler(RecordSampler):
    """The whole of a dynamic model. `curves` has the priors of the intercept and fixed effects."""

    layout: DynamicLayout
    slots: QtlSlots
    curves: Mapping[str, Known | Prior]
    covariance: Known | Prior
    noise: Known | Prior
    fixed_errors: Floats
    tuned: bool

    @property
    def variables(self) -> list[str]:
        return [
            "y",
            *self.curves,
            "individual_covariance",
            "residual_variance",
            *qtl_names(self.layout),
        ]

    @property
    def covariances(self) -> list[str]:
        return ["individual_covariance"]

    @property
    def integrated(self) -> list[str]:
        return ["slab_effects", "individual_deviations"]

    @property
    def indicators(self) -> str:
        return "included"

    def chain_state(
        self, model: pm.Model, owned: set[str], covariances: Collection[str]
    ) -> ChainState:
        return ChainState(model, owned, covariances, "y", "residual_variance")

    def _products(self, by_slot: TensorVariable) -> TensorVariable:
        """Return effects by individuals, given slots by contrasts by individuals."""
        padded = pt.concatenate([by_slot, pt.ones_like(by_slot[:1])])
        s, a, t, b = self.layout.members.T
        return padded[s, a] * padded[t, b]

    def _declare_effects(self, covariance: TensorVariable, noise: TensorVariable) -> TensorVariable:
        """Add the QTL, and return each individual's sum of their coefficients."""
        layout = self.layout
        genome = self.layout.genome
        slots = self.slots
        loci = SpacedLoci("qtl_loci", genome.following, slots.count, dims="slot")
        loci = pt.clip(loci, 0, len(genome.following) - 1)  # General samplers propose any number.

        def at_loci(table: np.ndarray) -> TensorVariable:
            # Not shared: PyMC 5's posterior predictive redraws whatever depends on a shared table.
            return pt.constant(table)[loci]

        if layout.sampled:
            probabilities = at_loci(genome.probabilities)
            dims = ("slot", "individual")
            genotypes = pm.Categorical("qtl_genotypes", probabilities, dims=dims, dtype="int16")
            places = at_loci(genome.on_x)[:, None], np.arange(len(layout.design)), genotypes
            covariates = pt.constant(genome.contrasts)[places].swapaxes(1, 2)
        else:
            covariates = at_loci(genome.covariates)
        included = pm.Bernoulli("included", slots.probabilities(loci), dims="effect", dtype="int8")

        groups, grams = group_grams(layout)
        size = len(layout.centre)
        precisions = pt.linalg.solve(noise * np.eye(size) + grams @ covariance, grams, b_ndim=2)[
            groups
        ]
        information = pt.tensordot(self._products(at_loci(genome.weights)), precisions, 1)
        prior = pt.linalg.inv(0.5 * (information + information.mT) / len(groups))
        # What an excluded effect would be is of no consequence, so it has the cheapest prior.
        prior = pt.switch(included[:, None, None], prior, np.diag(layout.latent_sds**2))
        slab = pm.MvNormal("slab_effects", np.zeros(size), prior, dims=("effect", "coefficient"))
        effects = pm.Deterministic(
            "qtl_effects", included[:, None] * slab, dims=("effect", "coefficient")
        )
        pm.Deterministic("n_qtl", pt.sum(pt.dot(included, slots.incidence) > 0))
        pm.Deterministic("n_epistasis", pt.sum(included * slots.is_pair))
        return self._products(covariates).T @ effects

    def declare(self, y: Floats) -> None:
        """Add the variables to the current model."""
        layout = self.layout
        dims = ("individual", "coefficient")
        mean = declare("intercept", self.curves["intercept"], value_dims=("coefficient",))
        if prior := self.curves.get("fixed_effects"):
            fixed = declare("fixed_effects", prior, value_dims=("fixed_effect", "coefficient"))
            mean = mean + pt.dot(layout.design[:, 1:], fixed)
        covariance = declare_covariance(
            "individual_covariance", self.covariance, pair=COEFFICIENT_PAIR
        )
        noise = declare("residual_variance", self.noise)
        genetic = self._declare_effects(covariance, noise)
        deviations = pm.MvNormal(
            "individual_deviations", np.zeros(len(layout.centre)), covariance, dims=dims
        )
        curves = pm.Deterministic("individual_curves", mean + genetic + deviations, dims=dims)

        centred = genetic - genetic.mean(axis=0)
        spread = pm.Deterministic(
            "genetic_covariance", centred.T @ centred / centred.shape[0], dims=COEFFICIENT_PAIR
        )
        average = layout.basis.T * layout.record_weights @ layout.basis / len(y)
        pm.Deterministic(
            "heritability",
            pt.sum(spread * average) / (pt.sum((spread + covariance) * average) + noise),
        )
        fitted = pt.sum(curves[layout.rows] * layout.basis, axis=1)
        pm.Normal("y", fitted, pt.sqrt(noise / layout.record_weights), observed=y, dims="record")

    def connect(self, chain: ChainState) -> list[Update]:
        covariance = self.covariance
        noise = self.noise
        has_qtl = chain.owns(*qtl_names(self.layout))
        updates = (
            has_qtl,
            chain.owns("individual_covariance") and isinstance(covariance, WishartPrior),
            chain.owns("residual_variance") and isinstance(noise, ChiSquaredPrior),
        )
        free = {
            name: prior
            for name, prior in self.curves.items()
            if has_qtl and chain.owns(name) and isinstance(prior, NormalPrior | MvNormalPrior)
        }
        # The parameters of a prior that is not conjugate are never read.
        priors = Priors(
            free=free_curves(self.layout, free),
            df=getattr(covariance, "df", 0.0),
            scale=getattr(covariance, "scale", np.diag(0.0 * self.layout.centre)),
            noise_df=getattr(noise, "df", 0.0),
            noise_scale=getattr(noise, "scale", 0.0),
            updates=updates,
        )
        return [DynamicSweep(chain, self.layout, priors, self.tuned)] if any(updates) else []

    def start(self, heritability: float, rng: np.random.Generator) -> Start:
        genome = self.layout.genome
        share = 1.0 / heritability
        loci = draw_sets(genome.following, self.slots.count, 1, rng)[0]
        start: Start = {
            "qtl_loci": loci,
            "qtl_genotypes": genome.probabilities[loci].argmax(axis=2).astype(np.int16),
        }
        start["residual_variance"] = supported(self.noise, share * self.noise.typical_value())
        if isinstance(self.covariance, WishartPrior):
            start["individual_covariance"] = share * self.covariance.typical_value()
        return start

    def sketches(self) -> dict[str, float]:
        layout = self.layout
        formula = {"formula": sketch(layout.design)} if "fixed_effects" in self.curves else {}
        return formula | {
            "cross": sketch(layout.genome.probabilities),
            "times": sketch(np.column_stack([layout.basis, layout.record_weights])),
        }

    def spreads(self) -> dict[str, ArrayLike]:
        names = "intercept", "slab_effects", "individual_deviations"
        return dict.fromkeys(names, self.layout.latent_sds) | {"fixed_effects": self.fixed_errors}
