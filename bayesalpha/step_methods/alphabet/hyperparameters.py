"""Gibbs updates of the parameters of the effects' prior, where those are conjugate."""

import numpy as np

from bayesalpha.distributions.priors import BetaPrior, GammaPrior
from bayesalpha.kernels import conjugate
from bayesalpha.kernels.alphabet.hyperparameters import (
    draw_common_variance,
    draw_laplace_mixing,
    draw_locus_variances,
    stretch_unused,
)
from bayesalpha.kernels.jit import Floats
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.slots import Free, Slot
from bayesalpha.step_methods.core.update import Update


class MarkerVariance(Update):
    """Draws the variance that the markers share, or that of each locus.

    Given the `slab`, it uses the included effects alone, and then stretches the slabs of the
    excluded markers to match: in units of their prior sd they are independent of everything.
    """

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
        prior = self.df, self.scale.get(point)
        new: float | Floats
        if self.variance.is_scalar:
            new = draw_common_variance(slab, used, markers.mixing(point), *prior, self.rng)
        else:
            new = draw_locus_variances(slab, used, *prior, self.rng)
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
        return self._mixing.put(point, draw_laplace_mixing(slab, variance, self.rng))


class MarkerScale(Update):
    """Draws the scale of the prior of the marker variances."""

    description = "Gibbs (gamma)"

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


class Pi(Update):
    """Draws pi, the probability of a zero effect."""

    description = "Gibbs (beta)"

    def __init__(self, markers: EffectState, pi: Free, prior: BetaPrior) -> None:
        super().__init__(markers.chain, [pi])
        self.markers = markers
        self._pi = pi
        self.prior = prior

    def update(self, point: Point) -> Point:
        included = self.markers.effects(point).included
        prior = self.prior
        counts = int(np.count_nonzero(included)), len(included)
        return self._pi.put(point, conjugate.draw_pi(*counts, prior.alpha, prior.beta, self.rng))
