"""Gibbs updates of the parameters of the effects' prior, where those are conjugate."""

from typing import Any

import numpy as np

from bayesalpha.distributions.priors import BetaPrior, GammaPrior
from bayesalpha.kernels import conjugate
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.slots import Free, Point, Slot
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
        slab = self.markers.independent(point)
        included = self.markers.effects(point).included
        mixing = self.markers.slots.mixing
        squares = slab**2 if mixing is None else slab**2 / mixing.get(point)
        count: Any = 1
        if self.included_only:
            squares = squares * included
            count = included
        if self.variance.is_scalar:
            squares = squares.sum()
            count = np.count_nonzero(included) if self.included_only else len(slab)
        new = conjugate.draw_variance(squares, count, self.df, self.scale.get(point), self.rng)
        if self.included_only:
            stretch = np.sqrt(new / self.variance.get(point))
            point = self.markers.put_latent(point, slab * (included + stretch * (1 - included)))
        return self.variance.put(point, new)


class MixingVariances(Update):
    """Draws the LASSO's exponential mixing variances (Park and Casella 2008)."""

    description = "Gibbs (inverse Gaussian) for each locus"

    def __init__(self, markers: EffectState, mixing: Free) -> None:
        super().__init__(markers.chain, [mixing])
        self._slots = markers.slots
        self._mixing = mixing

    def update(self, point: Point) -> Point:
        slab = self._slots.slab.get(point)
        variance = self._slots.variance.get(point)
        distances = np.abs(slab) * (2.0 / variance) ** 0.5
        return self._mixing.put(point, conjugate.draw_mixing_variances(distances, self.rng))


class MarkerScale(Update):
    """Draws the scale of the prior of the marker variances."""

    description = "Gibbs (gamma)"

    def __init__(self, markers: EffectState, scale: Free, df: float, prior: GammaPrior) -> None:
        super().__init__(markers.chain, [scale])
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
