"""Tiny single-trait problems, and their exact posteriors from NumPy and SciPy alone."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats
from scipy.stats import qmc

import bayesalpha as ba
from tests.extending.horseshoe import GibbsHorseshoe

DF = 4.0
INTERCEPT_MEAN, INTERCEPT_SD = 0.3, 0.8


class Twin(NamedTuple):
    """One prior, for PyMC and for SciPy."""

    dist: Any
    frozen: Any


def chi_squared(scale, df=DF):
    return Twin(ba.ScaledInvChiSquared(df, scale), stats.invgamma(df / 2, scale=df * scale / 2))


def half_normal(sd):
    return Twin(pm.HalfNormal.dist(sd), stats.halfnorm(scale=sd))


GAMMA = Twin(pm.Gamma.dist(3.0, 8.0), stats.gamma(3.0, scale=1 / 8))
BETA = Twin(pm.Beta.dist(1.5, 2.0), stats.beta(1.5, 2.0))
UNIT = Twin(pm.Uniform.dist(0, 1), stats.uniform())
UNIFORM = Twin(pm.Uniform.dist(0.2, 0.9), stats.uniform(0.2, 0.7))


def columns(name, values):
    values = np.asarray(values)
    if values.ndim == 1:
        return {name: values}
    return {f"{name}[{j}]": column for j, column in enumerate(values.reshape(len(values), -1).T)}


@dataclass(frozen=True, eq=False)
class Problem:
    """A prior is a Twin, or a number if it is known. `records` gives each record's individual."""

    factory: Any
    variance: Any = None
    scale: Any = None
    pi: Any = None
    noise: Any = None
    mixing: Any = None
    n_markers: int = 3
    records: tuple = tuple(range(10))

    factors = (0.0, 1.0)  # Of the variance, in each class.
    n_quantiles = 12

    @cached_property
    def data(self):
        rng = np.random.default_rng(5)
        dosages = rng.integers(0, 3, (max(self.records) + 1, self.n_markers)).astype(float)
        dosages[:2] = [[0], [2]]
        dosages[2, 0] = np.nan
        x = np.nan_to_num(dosages - np.nanmean(dosages, axis=0))[list(self.records)]
        y = 0.5 + 1.1 * x[:, 0] + 0.7 * rng.standard_normal(len(x))
        return pd.DataFrame(dosages), pd.Series(y, list(self.records)), x

    def build(self, **options):
        given = {
            "marker_variance": self.variance,
            "marker_scale": self.scale,
            "pi": self.pi,
            "residual_variance": self.noise,
        }
        priors = {k: getattr(v, "dist", v) for k, v in given.items() if v is not None}
        intercept = pm.Normal.dist(INTERCEPT_MEAN, INTERCEPT_SD)
        return self.factory(*self.data[:2], intercept=intercept, df=DF, **priors, **options)

    @cached_property
    def model(self):
        return self.build()

    @staticmethod
    def _hyper_statistics(values):
        found = {}
        for name in ("residual_variance", "marker_variance", "marker_scale", "mixing_variances"):
            if name in values:
                found |= columns(f"log {name}", np.log(values[name]))
                found |= columns(f"log {name} squared", np.log(values[name]) ** 2)
        if "pi" in values:
            found |= {"pi": values["pi"], "pi squared": values["pi"] ** 2}
        return found

    @staticmethod
    def _classes(values):
        return values.get("marker_class", values.get("included", 1))

    def _class_statistics(self, classes):
        return columns("included", np.eye(len(self.factors))[classes][..., 1:])

    def _chances(self, values):
        """Return the prior probabilities, as draws by classes by markers."""
        pi = np.reshape(values.get("pi", self.pi or 0.0), (-1, 1, 1)) * np.ones(self.n_markers)
        return np.concatenate([pi, 1 - pi], axis=1)

    def _multiples(self, values):
        return 1.0

    def _more_nodes(self, unit):
        return {}

    def _coefficients(self, values):
        slab = values.get("slab_effects", values.get("marker_effects"))
        roots = np.sqrt(self.factors)[self._classes(values)]
        return np.column_stack([values["intercept"], slab * roots])

    def statistics(self, values):
        coefficients = self._coefficients(values)
        found = self._hyper_statistics(values) | columns("coefficient", coefficients)
        found |= columns("coefficient squared", coefficients**2)
        if "slab_effects" in values:
            found |= self._class_statistics(self._classes(values))
            found |= columns("log slab", np.log(np.abs(values["slab_effects"])))
        return found

    def joint_statistics(self, values, y):
        """Add standardised quantities. All are light-tailed, although the priors are not."""
        found = {k: np.arcsinh(v.astype(float)) for k, v in self.statistics(values).items()}
        coefficients, count = self._coefficients(values), len(y)
        residuals = y - coefficients[:, :1] - coefficients[:, 1:] @ self.data[2].T
        noise = values.get("residual_variance", self.noise)
        variance = np.reshape(values.get("marker_variance", [self.variance] * count), (count, -1))
        slab = values.get("slab_effects", values.get("marker_effects"))
        standard = (
            slab**2 / variance / values.get("mixing_variances", 1.0) / self._multiples(values)
        )
        found["fit"] = np.log((residuals**2).sum(axis=1) / noise)
        found["slab in sds"] = np.log(standard.mean(axis=1))
        if "marker_scale" in values:
            found["variance in scales"] = np.log(variance).mean(axis=1) - found["log marker_scale"]
        for rate, child in (("rate", "marker_variance"), ("rates", "mixing_variances")):
            if rate in values:  # Of the horseshoe.
                found |= columns(f"log {rate}", np.log(values[rate]))
                found |= columns(f"{rate} over {child}", np.log(values[rate] / values[child]))
        if "pi" in values:
            found["pi and indicators"] = (values["pi"] - 0.5) * (values["included"].mean(1) - 0.5)
        return found

    def quadrature_nodes(self):
        """Return Sobol nodes through the priors' quantiles, and the slab variances at each."""
        p, unit = self.n_markers, iter(qmc.Sobol(self.n_quantiles, seed=0).random_base2(15).T)
        values = {}

        def draw(name, prior, size=None):
            if not isinstance(prior, Twin):
                return np.full((2**15, 1), prior)
            nodes = np.column_stack([prior.frozen.ppf(next(unit)) for _ in range(size or 1)])
            values[name] = nodes if size else nodes[:, 0]
            return nodes

        size = p if self.factory in (ba.bayes_a, ba.bayes_b) else None
        noise = draw("residual_variance", self.noise)[:, 0]
        if self.scale is None:
            variances = draw("marker_variance", self.variance, size)
        else:
            variances = draw("marker_scale", self.scale) * draw("unit", chi_squared(1.0), size)
            values["marker_variance"] = variances if size else variances[:, 0]
        if self.mixing:
            variances = variances * draw("mixing_variances", self.mixing, p)
        if isinstance(self.pi, Twin):
            draw("pi", self.pi)
        values |= self._more_nodes(unit)
        return (
            values,
            noise,
            variances * np.ones(p) * self._multiples(values),
            self._chances(values),
        )

    @cached_property
    def exact(self):
        """Enumerate the classes; given them and the variances, all the rest is normal."""
        (_, y, x), p = self.data, self.n_markers
        y, z = y.to_numpy() - INTERCEPT_MEAN, np.column_stack([np.ones(len(x)), x])
        values, noise, variances, chances = self.quadrature_nodes()
        hyper, totals, mass = self._hyper_statistics(values), {}, 0.0
        classes = np.flatnonzero(chances.any(axis=(0, 2)))
        for pattern in map(list, itertools.product(classes, repeat=p)):
            sds = np.sqrt(variances * np.take(self.factors, pattern))
            sds = np.column_stack([np.full(len(noise), INTERCEPT_SD), sds])
            scaled = sds / np.sqrt(noise)[:, None]
            precision = np.eye(p + 1) + scaled[:, :, None] * (z.T @ z) * scaled[:, None, :]
            covariance, rhs = np.linalg.inv(precision), sds * (z.T @ y) / noise[:, None]
            mean = np.einsum("kij,kj->ki", covariance, rhs)
            deviance = np.linalg.slogdet(precision)[1] + len(y) * np.log(noise)
            deviance += y @ y / noise - (mean * rhs).sum(axis=1)
            weights = np.exp(-deviance / 2) * chances[:, pattern, range(p)].prod(axis=1)
            mean = mean * sds + np.eye(p + 1)[0] * INTERCEPT_MEAN
            squares = mean**2 + sds**2 * np.einsum("kii->ki", covariance)
            found = hyper | columns("coefficient", mean) | columns("coefficient squared", squares)
            if len(classes) > 1:
                found |= self._class_statistics(np.tile(pattern, (len(noise), 1)))
            totals = {name: totals.get(name, 0.0) + weights @ v for name, v in found.items()}
            mass += weights.sum()
        return {name: total / mass for name, total in totals.items()}


def horseshoe(genotypes, y, marker_variance, prior=None, **options):
    markers = ba.terms.Markers(genotypes, prior=prior or GibbsHorseshoe(HORSESHOE_SCALE))
    return ba.regression(y, [markers], **options)


def squared_half_cauchy(scale):
    return Twin(None, stats.f(1, 1, scale=scale**2))


HORSESHOE_SCALE = 0.5
NOISE, SLAB = chi_squared(0.4), chi_squared(0.3)
REPEATED = (0, 1, 2, 3, 4, 5, 0, 0, 3, 5)

PROBLEMS = {
    "ridge": Problem(ba.ridge, SLAB, noise=NOISE, records=REPEATED),
    "wide ridge": Problem(
        ba.ridge, scale=GAMMA, noise=NOISE, n_markers=5, records=(0, 1, 2, 3, 1, 1, 3)
    ),
    "bayes_a": Problem(ba.bayes_a, scale=GAMMA, noise=NOISE),
    "bayes_b": Problem(ba.bayes_b, SLAB, pi=BETA, noise=NOISE),
    "bayes_c": Problem(ba.bayes_c, scale=GAMMA, pi=0.6, noise=0.5),
    "bayes_cpi": Problem(ba.bayes_cpi, SLAB, pi=BETA, noise=NOISE, records=REPEATED),
    "lasso": Problem(ba.lasso, SLAB, noise=NOISE, mixing=Twin(None, stats.expon())),
    "horseshoe": Problem(
        horseshoe,
        squared_half_cauchy(HORSESHOE_SCALE),
        noise=NOISE,
        mixing=squared_half_cauchy(1.0),
    ),
    "half-normal": Problem(ba.bayes_cpi, SLAB, pi=BETA, noise=half_normal(1.0)),
    "ridge with any prior": Problem(ba.ridge, half_normal(0.8), noise=half_normal(1.0)),
    "bounded ridge": Problem(ba.ridge, UNIT, noise=BETA),
    "bounded bayes_c": Problem(ba.bayes_c, UNIT, pi=0.4, noise=NOISE),
    "not conjugate": Problem(ba.bayes_cpi, half_normal(0.8), pi=UNIFORM, noise=NOISE),
}
