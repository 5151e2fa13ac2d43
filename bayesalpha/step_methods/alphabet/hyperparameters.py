"""Gibbs updates of the parameters of the effects' prior, where those are conjugate."""

from typing import cast

import numpy as np

from bayesalpha.distributions.priors import BetaPrior, GammaPrior
from bayesalpha.distributions.trait_priors import DirichletPrior
from bayesalpha.kernels import conjugate
from bayesalpha.kernels.alphabet.hyperparameters import (
    draw_common_variance,
    draw_horseshoe_mixing,
    draw_laplace_mixing,
    draw_locus_variances,
    stretch_unused,
)
from bayesalpha.kernels.jit import Floats
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.class_probs import ClassProbs
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.slots import Free, Slot
from bayesalpha.step_methods.core.update import Update


class MarkerVariance(Update):
    """Draws the variance that the markers share, or that of each locus.

    Given the `slab`, it uses the included effects alone, and then stretches the slabs of the
    excluded markers to match: in units of their prior sd they are independent of everything.
    """

    is_of_prior = True

    def __init__(
        self, markers: EffectState, variance: Free, df: float, scale: Slot, slab: Free | None
    ) -> None:
        super().__init__(markers.chain, [variance], [] if slab is None else [slab])
        self.markers = markers
        self.variance = variance
        self.df = df
        self.scale = scale
        self.included_only = slab is not None
        each = "" if variance.is_scalar else " for each locus"
        self.description = f"Gibbs (scaled inverse chi-squared){each}"

    def update(self, point: Point) -> Point:
        markers = self.markers
        slab = markers.independent(point)
        used = markers.effects(point).included if self.included_only else markers.all_included
        draw = draw_common_variance if self.variance.is_scalar else draw_locus_variances
        new = draw(slab, used, markers.mixing(point), self.df, self.scale.get(point), self.rng)
        if self.included_only:
            slab = slab.copy()
            stretch_unused(slab, used, np.atleast_1d(self.variance.get(point)), np.atleast_1d(new))
            point = markers.put_latent(point, slab)
        return self.variance.put(point, new)


class MixingVariances(Update):
    """Draws the LASSO's exponential mixing variances (Park and Casella 2008)."""

    description = "Gibbs (inverse Gaussian) for each locus"

    def __init__(self, markers: EffectState, mixing: Free) -> None:
        super().__init__(markers.chain, [mixing])
        self.markers = markers
        self._mixing = mixing

    def update(self, point: Point) -> Point:
        slab = self.markers.slots.slab.get(point)
        variance = self.markers.slots.variance.get(point)
        return self.put(point, draw_laplace_mixing(slab, variance, self.rng))

    def put(self, point: Point, mixing: Floats) -> Point:
        """Return the point with these mixing variances."""
        return self._mixing.put(point, mixing)


class Squares(Slot):
    """The squares of another slot."""

    def __init__(self, source: Slot) -> None:
        self._source = source

    def get(self, point: Point) -> Floats:
        return self._source.get(point) ** 2


class LocalScales(MixingVariances):
    """Draws the horseshoe's half-Cauchy scales, whose squares are its mixing variances."""

    description = "Gibbs (inverse gamma) for each locus"

    def update(self, point: Point) -> Point:
        slots = self.markers.slots
        given = slots.slab.get(point), slots.variance.get(point), self.markers.mixing(point)
        return self.put(point, draw_horseshoe_mixing(*given, self.rng))

    def put(self, point: Point, mixing: Floats) -> Point:
        return super().put(point, np.sqrt(mixing))


class MarkerScale(Update):
    """Draws the scale of the prior of the marker variances."""

    description = "Gibbs (gamma)"
    is_of_prior = True

    def __init__(self, markers: EffectState, scale: Free, df: float, prior: GammaPrior) -> None:
        super().__init__(markers.chain, [scale])
        self.markers = markers
        self.variance = markers.slots.variance
        self.scale = scale
        self.df = df
        self.prior = prior

    def update(self, point: Point) -> Point:
        variances = np.asarray(self.variance.get(point))
        prior = self.prior
        value = conjugate.draw_scale(variances, self.df, prior.shape, prior.rate, self.rng)
        return self.scale.put(point, value)


class CategoryProbs(Update):
    """Draws the probabilities of the markers' classes, or with several traits their categories."""

    description = "Gibbs (Dirichlet)"
    is_of_prior = True

    def __init__(
        self, markers: EffectState, probs: ClassProbs, prior: BetaPrior | DirichletPrior
    ) -> None:
        super().__init__(markers.chain, [cast(Free, probs.source)])
        self.markers = markers
        self.probs = probs
        self.alphas = np.array(prior.alphas, float)

    def update(self, point: Point) -> Point:
        counts = conjugate.count_classes(self.markers.effects(point).included, len(self.alphas))
        return self.probs.put(point, conjugate.draw_probs(counts, self.alphas, self.rng))


class Pi(CategoryProbs):
    """Draws pi, the probability of a zero effect."""

    description = "Gibbs (beta)"
