"""The single-trait sweeps of Fernando (2010)."""

import copy
from collections.abc import Sequence

from bayesalpha.kernels.alphabet.gibbs_sweep import Effects
from bayesalpha.kernels.paper import bayes_a, bayes_b, bayes_cpi, ridge
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.alphabet.sweeps import SWEEPS_PER_DRAW, MetropolisSweep
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.slots import Free, Slot
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.paper.plain_data import PlainData


class PlainSweep(Update):
    """A sweep in which all the effects are ours to draw."""

    description = "single-site Gibbs"
    sweeps_per_draw = SWEEPS_PER_DRAW

    def __init__(
        self, markers: EffectState, draws: Sequence[Free], moves: Sequence[Free] = ()
    ) -> None:
        super().__init__(markers.chain, draws, moves)
        self.markers = markers


class PlainRidge(PlainSweep):
    """Draws each effect given its variance, as in ridge and the LASSO."""

    def update(self, point: Point) -> Point:
        markers = self.markers
        data = PlainData(markers, self.chain.residuals(point))
        slab, included = markers.effects(point)
        alpha = slab.copy()
        variances = markers.mixture(point).variances
        noise = self.chain.noise.get(point)
        z = self.rng.standard_normal(markers.count)
        for some, x in data.blocks():
            data.e = ridge.sweep(x, data.e, alpha[some], variances[some], noise, z[some])
        return markers.put_swept(point, Effects(alpha, included), data.change)


class PlainBayesA(PlainSweep):
    """Draws each effect, and then the variance of its locus."""

    description = "single-site Gibbs, with each locus's variance"

    def __init__(
        self, markers: EffectState, slab: Free, variance: Free, df: float, scale: Slot
    ) -> None:
        super().__init__(markers, [slab, variance])
        self._variance = variance
        self._df = df
        self._scale = scale

    def update(self, point: Point) -> Point:
        markers = self.markers
        data = PlainData(markers, self.chain.residuals(point))
        slab, included = markers.effects(point)
        alpha = slab.copy()
        variances = self._variance.get(point).copy()
        given = self.chain.noise.get(point), self._df, self._scale.get(point)
        z = self.rng.standard_normal(markers.count)
        chi2 = self.rng.chisquare(self._df + 1.0, markers.count)
        for some, x in data.blocks():
            unknowns = alpha[some], variances[some]
            data.e = bayes_a.sweep(x, data.e, *unknowns, *given, z[some], chi2[some])
        point = markers.put_swept(point, Effects(alpha, included), data.change)
        return self._variance.put(point, variances)


class PlainBayesC(PlainSweep):
    """Draws each indicator and effect, given the variance."""

    def update(self, point: Point) -> Point:
        markers = self.markers
        data = PlainData(markers, self.chain.residuals(point))
        alpha, delta = copy.deepcopy(markers.effects(point))
        probs, _, variances = markers.mixture(point)
        pi = probs[0, 0]
        noise = self.chain.noise.get(point)
        z = self.rng.standard_normal(markers.count)
        u = self.rng.random(markers.count)
        for some, x in data.blocks():
            given = variances[some], noise, pi
            data.e = bayes_cpi.sweep(x, data.e, alpha[some], delta[some], *given, z[some], u[some])
        return markers.put_swept(point, Effects(alpha, delta), data.change)


class PlainBayesB(MetropolisSweep):
    """Updates each locus's indicator and variance by Metropolis-Hastings, and draws its effect."""

    def update(self, point: Point) -> Point:
        markers = self.markers
        data = PlainData(markers, self.chain.residuals(point))
        alpha, delta = copy.deepcopy(markers.effects(point))
        variances = self._variance.get(point).copy()
        noise = self.chain.noise.get(point)
        prior = markers.slots.probs.get(point)[0, 0], self._df, self._scale.get(point)
        for some, x in data.blocks():
            unknowns = alpha[some], delta[some], variances[some]
            data.e = bayes_b.sweep(x, data.e, *unknowns, noise, prior, self._local, self.rng)
        point = markers.put_swept(point, Effects(alpha, delta), data.change)
        return self._variance.put(point, variances)
