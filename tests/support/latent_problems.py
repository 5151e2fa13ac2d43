"""Tiny problems with scores, censoring, heavy tails or groups, and their exact posteriors.

The likelihood is written here from SciPy's distribution functions, with no latent variable. The
posterior comes from importance sampling, through the quantiles of the priors.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pymc as pm
from scipy import special, stats
from scipy.stats import qmc

import bayesalpha as ba
from bayesalpha.kernels.likelihoods.positions import positions_of
from tests.support.problems import DF, GAMMA, Twin, chi_squared, columns
from tests.support.trait_problems import NOISE, covariance_statistics, inverse_wisharts
from tests.support.trait_problems import SLAB as TRAIT_SLAB

FIXED = Twin(pm.Normal.dist(0.3, 0.8), stats.norm(0.3, 0.8))
LAST = Twin(pm.Gamma.dist(5.0, 3.0), stats.gamma(5.0, scale=1 / 3))
TAILS = Twin(pm.Gamma.dist(3.0, 0.7), stats.gamma(3.0, scale=1 / 0.7))
SLAB, PEN, RESIDUAL = 0.3, 0.2, 0.4  # The scales of their variances.
PI = 0.4

IDS = list("abcdefghaceg")
DOSAGES = pd.DataFrame({"m1": [0, 2, 1, 0, 2, 1, 2, 0], "m2": [1, 0, 2, 2, 1, 0, 2, 0]}, IDS[:8])
X = (DOSAGES - DOSAGES.mean()).loc[IDS].to_numpy()
DATA = pd.DataFrame(
    {
        "x": [0.9, -0.4, 1.5, 0.2, -1.1, 0.6, 0.0, 1.2, -0.3, 0.8, 0.4, -0.7],
        "pen": [0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 0],
        "site": [0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 1, 1],
        "w": [1.0, 0.5, 2.0, 1.4, 0.7, 1.0, 2.4, 0.6, 1.0, 1.8, 0.4, 1.1],
    },
    IDS,
)
WEIGHTS = DATA["w"].to_numpy()
SCORES = np.array([0, 3, 2, 0, 1, 2, 3, 1, 0, 2, 3, 2])
VALUES = np.array([-0.2, 0.4, 0.9, 0.3, -0.3, 1.3, 0.7, -0.9, 0.6, -0.1, 1.2, 1.0])
WILD = np.array([-0.5, 1.9, 0.9, -1.4, 0.6, 0.9, 1.2, -2.6, -0.5, 3.4, 1.2, 0.1])
# Left, right and interval censoring. The other records have limits that are their values.
LOWER, UPPER = VALUES.copy(), VALUES.copy()
LOWER[[0, 8]], UPPER[[6, 10]], LOWER[2], UPPER[2] = -np.inf, np.inf, 0.2, 1.5


def bounds(y):
    is_inside = (y >= LOWER) & (y <= UPPER)
    return np.where(is_inside, LOWER, y), np.where(is_inside, UPPER, y)


def thresholds_of(values, count):
    """Return the ends of the categories, with a row for each draw."""
    last = values.get("last_threshold", np.zeros(count))[:, None]
    shares = values.get("threshold_shares", np.ones((count, int("last_threshold" in values))))
    ends = np.full((count, 1), np.inf)
    return np.hstack([-ends, np.zeros((count, 1)), last * shares.cumsum(axis=1), ends])


def ends_of(categories, cuts):
    places = np.broadcast_to(categories, (len(cuts), categories.shape[-1])).astype(int)
    return (np.take_along_axis(cuts, places + side, axis=1) for side in (0, 1))


def between(lower, upper, means, sds):
    """Return the probability between the bounds, or the density where they are equal."""
    a, b = (lower - means) / sds, (upper - means) / sds
    mass = np.where(a > 0, special.ndtr(-a) - special.ndtr(-b), special.ndtr(b) - special.ndtr(a))
    return np.where(lower == upper, stats.norm.pdf(a) / sds, mass)


class ByImportance:
    """A subclass has `from_quantiles`, `likelihoods` and `statistics`."""

    replicates = 4000

    @cached_property
    def model(self):
        return self.build()

    def _weighted(self, proposal, power, tempering):
        """Return weighted draws, and the next proposal. Each record's likelihood is tempered."""
        mean, root = proposal
        standard = special.ndtri(qmc.Sobol(len(mean), seed=0, bits=40).random_base2(power))
        normals = mean + standard @ root.T
        values = self.from_quantiles(iter(special.ndtr(normals).clip(1e-12, 1 - 1e-12).T))
        likelihoods = self.likelihoods(values, self.y)
        logs = special.xlogy(tempering, likelihoods).sum(axis=1)
        weights = special.softmax(logs + 0.5 * (standard**2 - normals**2).sum(axis=1))
        root = np.linalg.cholesky(1.25 * np.cov(normals.T, aweights=weights))
        return values, likelihoods, weights, (weights @ normals, root)

    @cached_property
    def _proposal(self):
        proposal = np.zeros(self.size), np.eye(self.size)
        for tempering in (0.25, 0.6, 1.0):
            *_, proposal = self._weighted(proposal, 15, tempering)
        return proposal

    @cached_property
    def exact(self):
        values, _, weights, _ = self._weighted(self._proposal, 18, 1.0)
        assert 1 / (weights**2).sum() > 10_000
        return {name: weights @ found for name, found in self.statistics(values).items()}

    def refitted(self, is_left_out):
        """Return the log probability of some records, under the posterior of the others."""
        *_, proposal = self._weighted(self._proposal, 13, 1.0 - is_left_out)
        _, likelihoods, weights, _ = self._weighted(proposal, 15, 1.0 - is_left_out)
        return np.log(weights @ likelihoods[:, is_left_out].prod(axis=1))

    def joint_statistics(self, values, y):
        found = {name: np.arcsinh(own * 1.0) for name, own in self.statistics(values).items()}
        fit = np.log(self.likelihoods(values, y).clip(1e-300)).sum(axis=1)
        return found | {"fit": np.arcsinh(fit)}


@dataclass(frozen=True, eq=False)
class LatentProblem(ByImportance):
    """BayesC with a covariate, a factor and weights. Or ridge alone, with an unknown scale."""

    kind: str
    is_plain: bool = False
    has_groups: bool = False
    df: float = DF  # Of the priors of all the variances.
    size = 16

    @property
    def is_pooled(self):
        """Whether groups have the default prior. Its scale is vague, whatever the df."""
        return self.has_groups and self.df == DF

    @property
    def y(self):
        return {"ordinal": SCORES, "binary": 1 * (SCORES > 1), "student_t": WILD}.get(
            self.kind, VALUES
        )

    def build(self, **options):
        options["likelihood"] = {
            "ordinal": ba.likelihoods.Ordinal(LAST.dist),
            "censored": ba.likelihoods.Censored(lower=LOWER, upper=UPPER),
            "student_t": ba.likelihoods.StudentT(TAILS.dist),
        }.get(self.kind, self.kind)
        if self.has_groups:
            options["residual_groups"] = "site"
        if not self.is_pooled and self.kind not in ("ordinal", "binary"):
            options["residual_variance"] = chi_squared(RESIDUAL, self.df).dist
        options |= {"data": DATA, "weights": "w", "intercept": FIXED.dist, "df": self.df}
        y = pd.Series(self.y, IDS)
        if self.is_plain:
            return ba.ridge(DOSAGES, y, marker_scale=GAMMA.dist, **options)
        options |= {"fixed_effects": FIXED.dist, "random_variance": chi_squared(PEN, self.df).dist}
        return ba.bayes_c(
            DOSAGES,
            y,
            pi=PI,
            marker_variance=chi_squared(SLAB, self.df).dist,
            formula="x + (1|pen)",
            **options,
        )

    def from_quantiles(self, unit):
        def pair(distribution):
            return np.column_stack([distribution.ppf(next(unit)) for _ in range(2)])

        values = {"intercept": FIXED.frozen.ppf(next(unit))}
        if self.is_plain:
            values["marker_scale"] = scale = GAMMA.frozen.ppf(next(unit))
            values["marker_variance"] = variance = scale * chi_squared(1.0, self.df).frozen.ppf(
                next(unit)
            )
            values["marker_effects"] = pair(stats.norm) * np.sqrt(variance)[:, None]
        else:
            for name, effects, scale in (("marker", "slab", SLAB), ("pen", "pen", PEN)):
                values[f"{name}_variance"] = variance = chi_squared(scale, self.df).frozen.ppf(
                    next(unit)
                )
                values[f"{effects}_effects"] = pair(stats.norm) * np.sqrt(variance)[:, None]
            values["included"] = 1 * (pair(stats.uniform) > PI)
            values["fixed_effects"] = FIXED.frozen.ppf(next(unit))[:, None]
        if self.kind == "ordinal":
            values["last_threshold"] = LAST.frozen.ppf(next(unit))
            share = next(unit)
            values["threshold_shares"] = np.column_stack([share, 1 - share])
        if self.kind == "student_t":
            values["residual_df"] = TAILS.frozen.ppf(next(unit))
        if self.is_pooled:  # The default prior is pooled, and its mean comes from the records.
            mean = float(self.model["residual_scale"].owner.inputs[-1].eval())
            values["residual_scale"] = scale = stats.expon(scale=mean).ppf(next(unit))
            values["residual_variance"] = scale[:, None] * pair(chi_squared(1.0, self.df).frozen)
        elif self.has_groups:
            values["residual_variance"] = pair(chi_squared(RESIDUAL, self.df).frozen)
        elif self.kind in ("censored", "student_t"):
            values["residual_variance"] = chi_squared(RESIDUAL, self.df).frozen.ppf(next(unit))
        return values

    def _effects(self, values):
        return values.get("slab_effects", values.get("marker_effects")) * values.get("included", 1)

    def likelihoods(self, values, y):
        """Return that of each record, in each draw."""
        means = values["intercept"][:, None] + self._effects(values) @ X.T
        if not self.is_plain:
            means += values["fixed_effects"] * DATA["x"].to_numpy()
            means += values["pen_effects"][:, DATA["pen"]]
        noise = values.get("residual_variance", np.ones(1))
        sds = np.sqrt((noise[:, DATA["site"]] if self.has_groups else noise[:, None]) / WEIGHTS)
        if self.kind == "student_t":
            return stats.t.pdf(y, values["residual_df"][:, None], means, sds)
        if self.kind in ("ordinal", "binary"):
            return between(*ends_of(y, thresholds_of(values, len(means))), means, sds)
        return between(*(bounds(y) if self.kind == "censored" else (y, y)), means, sds)

    def statistics(self, values):
        found = columns("effect", self._effects(values))
        for name in values.keys() - {"slab_effects", "marker_effects", "included"}:
            is_positive = name.endswith(("variance", "scale", "df", "last_threshold"))
            found |= columns(name, np.log(values[name]) if is_positive else values[name])
        found |= {f"{name} squared": own**2 for name, own in found.items()}
        return found | (columns("included", values["included"]) if "included" in values else {})

    def joint_statistics(self, values, y):
        found = super().joint_statistics(values, y)
        slab = values.get("slab_effects", values.get("marker_effects"))
        return found | {"slab in sds": np.log((slab**2).sum(axis=1) / values["marker_variance"])}


_NODES, _NODE_WEIGHTS = special.roots_sh_legendre(24)
_TABLE = np.column_stack([SCORES.clip(0, 2), VALUES]).astype(float)
_TABLE[[3, 6], 0] = _TABLE[[4, 7], 1] = np.nan


@dataclass(frozen=True, eq=False)
class ScoredTraitsProblem(ByImportance):
    """An ordinal trait and a censored one, with weights and missing cells."""

    df: float = DF  # The priors of the covariances grow firmer in step with it.
    y = _TABLE
    size = 13
    generic_draws = 6000

    def _firmer(self, prior):
        return [parameter * self.df / DF for parameter in prior]

    def build(self, **options):
        censored = ba.likelihoods.Censored(
            **{
                name: np.where(np.isnan(_TABLE[:, 1]), np.nan, side)
                for name, side in (("lower", LOWER), ("upper", UPPER))
            }
        )
        return ba.multitrait_ridge(
            DOSAGES,
            pd.DataFrame(_TABLE, IDS, ["score", "days"]),
            likelihood={"score": ba.likelihoods.Ordinal(LAST.dist), "days": censored},
            weights=WEIGHTS,
            intercept=FIXED.dist,
            marker_covariance=ba.InverseWishart(*self._firmer(TRAIT_SLAB)),
            residual_covariance=ba.InverseWishart(*self._firmer(NOISE)),
            **options,
        )

    def from_quantiles(self, unit):
        covariance = inverse_wisharts(*self._firmer(TRAIT_SLAB), unit)
        normals = special.ndtri([next(unit) for _ in range(4)]).T.reshape(-1, 2, 2)
        return {
            "marker_covariance": covariance,
            "marker_effects": normals @ np.linalg.cholesky(covariance).mT,
            "intercept": FIXED.frozen.ppf([next(unit), next(unit)]).T,
            "unscaled_residual_covariance": inverse_wisharts(*self._firmer(NOISE), unit),
            "last_threshold": LAST.frozen.ppf(next(unit)),
        }

    def _normals(self, values):
        """Return the means and the sds of each cell, and the correlation."""
        noise = values["unscaled_residual_covariance"]
        correlation = noise[:, 0, 1] / np.sqrt(noise[:, 0, 0] * noise[:, 1, 1])
        variances = np.column_stack([np.ones(len(noise)), noise[:, 1, 1]])
        means = values["intercept"][:, None] + X @ values["marker_effects"]
        return means, np.sqrt(variances[:, None] / WEIGHTS[:, None]), correlation[:, None]

    def _bounds(self, values, y):
        """Return the lower and the upper bounds of each cell. A missing one has none."""
        cuts = thresholds_of(values, len(values["intercept"]))
        both = zip(ends_of(np.nan_to_num(y[..., 0]), cuts), bounds(y[..., 1]), strict=True)
        lower, upper = (np.stack(np.broadcast_arrays(*side), axis=-1) for side in both)
        return np.where(np.isnan(y), -np.inf, lower), np.where(np.isnan(y), np.inf, upper)

    def likelihoods(self, values, y):
        """Return P(days) times P(score | days), averaged over any interval of the days."""
        means, sds, rho = self._normals(values)
        lower, upper = ((side - means) / sds for side in self._bounds(values, y))

        def of_score(days, rows):
            ends = lower[:, rows, 0], upper[:, rows, 0]
            return between(*ends, rho * days, np.sqrt(1 - rho**2))

        is_exact = lower[..., 1] == upper[..., 1]
        found = of_score(np.where(is_exact, lower[..., 1], 0.0), slice(None))
        rows = ~is_exact.all(axis=0)
        low, high = (special.ndtr(side[:, rows, 1]) for side in (lower, upper))
        averaged = sum(
            weight * of_score(special.ndtri(low + node * (high - low)).clip(-9, 9), rows)
            for node, weight in zip(_NODES, _NODE_WEIGHTS, strict=True)
        )
        found[:, rows] = np.where(is_exact[:, rows], found[:, rows], averaged)
        of_days = between(lower[..., 1], upper[..., 1], 0.0, 1.0)
        return found * of_days / np.where(is_exact, sds[..., 1], 1.0)

    def statistics(self, values):
        found = columns("effect", values["marker_effects"]) | columns("mean", values["intercept"])
        found["log threshold"] = np.log(values["last_threshold"])
        found |= {f"{name} squared": own**2 for name, own in found.items()}
        for name in ("marker_covariance", "unscaled_residual_covariance"):
            found |= covariance_statistics(name, values[name])
        return found

    def joint_statistics(self, values, y):
        positions = values["liability_positions"].reshape(len(y), -1)
        return super().joint_statistics(values, y) | columns("position", np.arcsinh(positions**2))

    def with_latent(self, values, rng):
        """Return the positions and y from the same liabilities, which the model draws apart."""
        means, sds, rho = self._normals(values)
        first, second = rng.standard_normal((2, *means.shape[:2]))
        normals = np.stack([first, rho * first + np.sqrt(1 - rho**2) * second], axis=-1)
        liabilities = means + sds * normals
        y = liabilities.copy()
        y[..., 0] = (liabilities[..., :1] > thresholds_of(values, len(y))[:, None, 1:]).sum(axis=-1)
        y[:, np.isnan(_TABLE)] = np.nan
        lower, upper = self._bounds(values, y)
        is_used = (lower < upper) & ~np.isnan(y)
        positions = positions_of(liabilities, np.where(is_used, lower, 0.0), upper)
        return {"liability_positions": np.where(is_used, positions, rng.logistic(size=y.shape))}, y


LATENT_PROBLEMS = {
    "latent ordinal": LatentProblem("ordinal"),
    "latent binary": LatentProblem("binary", is_plain=True),
    "latent binary mixture": LatentProblem("binary"),
    "latent censored": LatentProblem("censored"),
    "latent censored groups": LatentProblem("censored", has_groups=True),
    "latent groups": LatentProblem("normal", is_plain=True, has_groups=True),
    "latent student": LatentProblem("student_t"),
    "latent student groups": LatentProblem("student_t", is_plain=True, has_groups=True),
    "latent traits": ScoredTraitsProblem(),
}
