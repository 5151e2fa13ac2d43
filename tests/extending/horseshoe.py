"""The horseshoe (Carvalho, Polson and Scott 2010), as a user would write it.

effect_j ~ N(0, scale^2 local_j^2), where the scale and each local_j are half-Cauchy.
"""

import numpy as np
import pymc as pm

import bayesalpha as ba


class Horseshoe(ba.EffectPrior):
    """It has no updates, so NUTS samples it."""

    def __init__(self, typical_scale):
        self.typical_scale = typical_scale

    def declare(self, effects):
        scale = pm.HalfCauchy(effects.name("scale"), self.typical_scale)
        local = pm.HalfCauchy(effects.name("local"), 1.0, dims=effects.dims)
        return scale * local * pm.Normal(effects.name("normals"), dims=effects.dims)

    def variances(self, values):
        return (values["scale"] * values["local"]) ** 2


class GibbsHorseshoe(Horseshoe):
    """A squared half-Cauchy is inverse gamma with a gamma rate (Makalic and Schmidt 2016)."""

    def declare(self, effects):
        name, dims = effects.name, effects.dims
        rate = pm.Gamma(name("rate"), 0.5, self.typical_scale**-2.0)
        variance = pm.InverseGamma(name("marker_variance"), 0.5, rate)
        rates = pm.Gamma(name("rates"), 0.5, 1.0, dims=dims)
        mixing = pm.InverseGamma(name("mixing_variances"), 0.5, rates, dims=dims)
        return pm.Normal(name("marker_effects"), 0.0, pm.math.sqrt(variance * mixing), dims=dims)

    def variances(self, values):
        return values["marker_variance"] * values["mixing_variances"]

    def updates(self, state):
        draws = {"mixing_variances": draw_mixing, "rates": draw_rates}
        draws |= {"marker_variance": draw_variance, "rate": self.draw_rate}
        return [state.sweep(), *(state.gibbs(word, draw) for word, draw in draws.items())]

    def start(self, heritability, rng):
        return {"marker_variance": heritability * self.typical_scale**2}

    def draw_rate(self, values, rng):
        return rng.exponential() / (self.typical_scale**-2.0 + 1.0 / values["marker_variance"])


def draw_mixing(values, rng):
    squares = values["marker_effects"] ** 2 / values["marker_variance"]
    return (values["rates"] + 0.5 * squares) / rng.exponential(size=len(squares))


def draw_rates(values, rng):
    return rng.exponential(1.0 / (1.0 + 1.0 / values["mixing_variances"]))


def draw_variance(values, rng):
    squares = values["marker_effects"] ** 2 / values["mixing_variances"]
    return (values["rate"] + 0.5 * np.sum(squares)) / rng.gamma(0.5 * (len(squares) + 1))
