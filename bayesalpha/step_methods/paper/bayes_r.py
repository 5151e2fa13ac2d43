"""The sweep of BayesR, as it was published."""

import copy

import numpy as np

from bayesalpha.kernels.alphabet.gibbs_sweep import Effects
from bayesalpha.kernels.paper import bayes_r
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.paper.alphabet import PlainSweep
from bayesalpha.step_methods.paper.plain_data import PlainData


class PlainBayesR(PlainSweep):
    """Draws each class and effect, given the variance. Each marker may have its own prior."""

    def update(self, point: Point) -> Point:
        markers = self.markers
        data = PlainData(markers, self.chain.residuals(point))
        alpha, classes = copy.deepcopy(markers.effects(point))
        probs, gamma, variances = markers.mixture(point)
        shape = markers.count, len(gamma)
        pi = np.broadcast_to(probs.T, shape).copy()
        noise = self.chain.noise.get(point)
        z = self.rng.standard_normal(markers.count)
        waits = self.rng.standard_exponential(shape)
        for some, x in data.blocks():
            given = variances[some], noise, gamma, pi[some], z[some], waits[some]
            data.e = bayes_r.sweep(x, data.e, alpha[some], classes[some], *given)
        return markers.put_swept(point, Effects(alpha, classes), data.change)
