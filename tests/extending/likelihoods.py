"""Two likelihoods, as a user would write them."""

import numpy as np
import pymc as pm
from scipy import special, stats

import bayesalpha as ba


class Poisson(ba.likelihoods.Likelihood):
    """Counts. It has no response, so PyMC's steps sample the whole model."""

    def scale(self, y):
        logs = np.log(y + 0.5)
        return logs.mean(), logs.var()

    def declare(self, records, predictor):
        pm.Poisson("y", pm.math.exp(predictor), observed=records.values, dims="record")

    def log_density(self, records, predictor, values):
        return stats.poisson.logpmf(records.values, np.exp(predictor))


class Probit(ba.likelihoods.Likelihood):
    """Ones and zeros, which say whether a liability is positive (Albert and Chib 1993)."""

    response = "liability"

    def declare(self, records, predictor):
        self.signs = 2.0 * records.values - 1.0
        liability = pm.Normal("liability", predictor, 1.0, dims="record")
        pm.Bernoulli("y", 1.0 * (liability > 0.0), observed=records.values, dims="record")
        return 1.0

    def log_density(self, records, predictor, values):
        return stats.norm.logcdf((2.0 * records.values - 1.0) * predictor)

    def updates(self, state):
        return [state.gibbs("liability", self.draw_liabilities)]

    def start(self, heritability, rng):
        return {"liability": self.signs}

    def draw_liabilities(self, values, rng):
        means = self.signs * values["predictor"]
        uniforms = rng.random(len(means))
        return self.signs * (means - special.ndtri(uniforms * special.ndtr(means)))


class StudentT(ba.likelihoods.Likelihood):
    """Residuals with heavy tails, as normals whose weights are gamma (Geweke 1993)."""

    response = "y"
    latent_weights = "record_weights"

    def __init__(self, df, prior_df, prior_scale):
        self.df, self.prior_df, self.prior_scale = df, prior_df, prior_scale

    def declare(self, records, predictor):
        self.given = np.ones(len(records)) if records.weights is None else records.weights
        squares = self.prior_df * self.prior_scale
        noise = pm.InverseGamma("residual_variance", self.prior_df / 2, squares / 2)
        weights = pm.Gamma("record_weights", self.df / 2, self.df / 2, dims="record")
        sds = pm.math.sqrt(noise / (weights * self.given))
        pm.Normal("y", predictor, sds, observed=records.values, dims="record")
        return noise

    def updates(self, state):
        return [
            state.gibbs("record_weights", self.draw_weights),
            state.gibbs("residual_variance", self.draw_noise),
        ]

    def draw_weights(self, values, rng):
        squares = self.given * (values["y"] - values["predictor"]) ** 2
        rates = self.df + squares / values["residual_variance"]
        return rng.chisquare(self.df + 1, len(rates)) / rates

    def draw_noise(self, values, rng):
        squares = self.given * values["record_weights"] @ (values["y"] - values["predictor"]) ** 2
        df = self.prior_df + len(self.given)
        return (squares + self.prior_df * self.prior_scale) / rng.chisquare(df)
