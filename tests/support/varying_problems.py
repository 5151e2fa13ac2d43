"""Tiny trials, curves and fields, and their exact posteriors from dense normal equations."""

import functools
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats
from scipy.stats import qmc

import bayesalpha as ba
from bayesalpha.sampling.plan import blueprint_of
from tests.support.problems import BETA, GAMMA, Twin, chi_squared, columns

FIXED_SD = 0.8
IDS = pd.Index(list("abcde"), name="id")
_ROOT = np.random.default_rng(1).normal(0.3, 0.6, (5, 4))
KINSHIP = pd.DataFrame(_ROOT @ _ROOT.T, IDS, IDS)
DOSAGES = pd.DataFrame([[0, 2], [1, 0], [2, 1], [0, 1], [2, 2]], IDS)
NOISE, SPECIFIC = chi_squared(0.4, 6.0), chi_squared(0.25, 6.0)
WISHART_DF = 7.0


def trial_frame(*lines):
    """Return records, given the lines of each environment. A line can be replicated."""
    ids = [line for own in lines for line in own]
    rng = np.random.default_rng(2)
    environments = [f"E{k}" for k, own in enumerate(lines) for _ in own]
    frame = pd.DataFrame({"environment": environments, "x": rng.normal(size=len(ids))}, ids)
    values = pd.Series([1.0, -0.8, 0.3, -0.2, 0.6], IDS)[ids].to_numpy()
    signs = np.where(frame["environment"] == "E1", -1.0, 1.0)
    noise = 0.6 * rng.standard_normal(len(ids))
    return frame.assign(y=signs * values + noise, w=rng.uniform(0.6, 1.6, len(ids)))


def dummies(labels):
    return pd.get_dummies(labels).to_numpy(float)


def wishart_nodes(unit, scale):
    """Return inverse Wishart matrices, by Bartlett's decomposition of uniform nodes."""
    size = len(scale)
    cells = [
        [
            stats.chi.ppf(next(unit), WISHART_DF - a) if a == b else stats.norm.ppf(next(unit))
            for b in range(a + 1)
        ]
        for a in range(size)
    ]
    lower = np.zeros((len(cells[0][0]), size, size))
    lower[:, *np.tril_indices(size)] = np.column_stack([cell for row in cells for cell in row])
    root = np.linalg.cholesky(np.linalg.inv(scale)) @ lower
    return np.linalg.inv(root @ root.mT)


def between(kernel, matrices):
    """Return the Kronecker product of a kernel with each of a stack."""
    return np.einsum("ij,kab->kiajb", kernel, matrices).reshape(
        len(matrices), -1, len(kernel) * matrices.shape[1]
    )


def wishart_statistics(name, matrices):
    sds = np.sqrt(np.einsum("kaa->ka", matrices))
    correlations = (matrices / sds[:, None] / sds[..., None])[:, *np.triu_indices(sds.shape[1], 1)]
    found = columns(f"log sd of {name}", np.log(sds)) | columns(f"{name} correlation", correlations)
    return found | columns(f"{name} correlation squared", correlations**2)


@dataclass(frozen=True, eq=False)
class Varying:
    """The records are normal, given some effects that are normal given the parameters.

    `priors` has a Twin, or a known value, for each keyword. A subclass gives the `designs` of the
    effects, their `covariances` in each draw of the parameters, and their `effects` in a chain.
    """

    frame: Any
    priors: dict
    options: dict = field(default_factory=dict)

    n_nodes = 16
    generic_draws = 6000

    def _keywords(self, options):
        priors = {name: getattr(prior, "dist", prior) for name, prior in self.priors.items()}
        fixed = dict.fromkeys(("intercept", "fixed_effects"), pm.Normal.dist(0.0, FIXED_SD))
        return {"data": self.frame, "weights": "w"} | fixed | priors | self.options | options

    @cached_property
    def model(self):
        return self.build()

    @property
    def sampler(self):
        return blueprint_of(self.model).terms[0]

    def _draw(self, unit, name, size=None):
        nodes = [self.priors[name].frozen.ppf(next(unit)) for _ in range(size or 1)]
        return np.column_stack(nodes) if size else nodes[0]

    def _value(self, values, name, *shape):
        count = len(next(iter(values.values())))
        return np.broadcast_to(values.get(name, self.priors.get(name)), (count, *shape))

    def _noises(self, values):
        """Return the residual variance of each record, in each draw."""
        groups = dummies(self.groups)
        if groups.shape[1] == 1:
            return self._value(values, "residual_variance")[:, None] / self.frame["w"].to_numpy()
        noises = self._value(values, "residual_variance", groups.shape[1])
        return noises @ groups.T / self.frame["w"].to_numpy()

    def _hyper_statistics(self, values):
        found = {}
        for name in values:
            if name.endswith(("_variance", "_scale")):
                found |= columns(f"log {name}", np.log(values[name]))
                found |= columns(f"log {name} squared", np.log(values[name]) ** 2)
            elif name.endswith("_covariance"):
                found |= wishart_statistics(name, values[name])
            elif name.endswith("_correlation"):
                found |= {name: values[name], f"{name} squared": values[name] ** 2}
            elif name == "loadings":
                products = values[name].mT @ values[name]
                upper = products[:, *np.triu_indices(products.shape[1])]
                found |= columns("products of loadings", np.arcsinh(3 * upper))
                found["size of loadings"] = np.log(np.einsum("kaa->k", products))
        return found

    def _all_effects(self, values):
        fixed = np.column_stack([values["intercept"], values["fixed_effects"]])
        return [fixed, *(each.reshape(len(each), -1) for each in self.effects(values))]

    def statistics(self, values):
        effects = np.hstack(self._all_effects(values))
        found = self._hyper_statistics(values) | columns("effect", effects)
        return found | columns("effect squared", effects**2)

    def joint_statistics(self, values, y):
        found = {name: np.arcsinh(each) for name, each in self.statistics(values).items()}
        fixed, *effects = self._all_effects(values)
        residuals = y - np.hstack([fixed, *effects]) @ np.hstack(self.designs).T
        found["fit"] = np.log((residuals**2 / self._noises(values)).sum(axis=1))
        for k, (own, covariance) in enumerate(zip(effects, self.covariances(values), strict=True)):
            precision = np.linalg.pinv(covariance, 1e-9, hermitian=True)
            found[f"effects {k} in sds"] = np.log(np.einsum("ka,kab,kb->k", own, precision, own))
        return found

    def _given(self, values):
        """Return each node's likelihood, and the first two moments of the effects there."""
        fixed, *designs = self.designs
        y, noises = self.frame["y"].to_numpy(), self._noises(values)
        of_fixed = FIXED_SD**2 * np.eye(fixed.shape[1]) * np.ones((len(noises), 1, 1))
        covariances = [of_fixed, *self.covariances(values)]
        cross = np.hstack([c @ z.T for c, z in zip(covariances, self.designs, strict=True)])
        total = np.hstack([fixed, *designs]) @ cross + noises[..., None] * np.eye(len(y))
        inverse = np.linalg.inv(total)
        means = cross @ inverse @ y
        variances = np.hstack([np.einsum("kaa->ka", c) for c in covariances])
        variances = variances - (cross @ inverse * cross).sum(axis=2)
        likelihood = np.exp(-0.5 * (np.linalg.slogdet(total)[1] + inverse @ y @ y))
        return likelihood, means, means**2 + variances

    @cached_property
    def exact(self):
        """Integrate over Sobol nodes through the quantiles of the parameters' priors."""
        totals, mass = {}, 0.0
        for unit in np.split(qmc.Sobol(16, seed=0).random_base2(self.n_nodes), 32):
            unit = iter(unit.T)
            values = self.nodes(unit)
            if isinstance(self.priors["residual_variance"], Twin):
                count = len(np.unique(self.groups))
                noise = self._draw(unit, "residual_variance", count if count > 1 else None)
                values["residual_variance"] = noise
            weights, means, squares = self._given(values)
            found = self._hyper_statistics(values) | columns("effect", means)
            found |= columns("effect squared", squares)
            totals = {name: totals.get(name, 0.0) + weights @ v for name, v in found.items()}
            mass += weights.sum()
        return {name: total / mass for name, total in totals.items()}


class Trial(Varying):
    def build(self, **options):
        return ba.multi_environment(
            KINSHIP, self.frame["y"], formula="x", **self._keywords(options)
        )

    @property
    def groups(self):
        return self.frame["environment"]

    @cached_property
    def designs(self):
        basis = dummies(self.groups)
        lines = np.eye(len(IDS))[IDS.get_indexer(self.frame.index)]
        fixed = np.column_stack([np.ones(len(basis)), basis[:, 1:], self.frame["x"]])
        return [fixed, (lines[:, :, None] * basis[:, None]).reshape(len(basis), -1)]

    def nodes(self, unit):
        count = self.groups.nunique()
        if "kernel_covariance" in self.priors:
            return {"kernel_covariance": wishart_nodes(unit, SCALE[:count, :count])}
        sizes = {"specific_variance": count, "common_variance": None, "reaction_variance": None}
        unknown = [name for name in sizes if isinstance(self.priors.get(name), Twin)]
        values = {name: self._draw(unit, name, sizes[name]) for name in unknown}
        if factors := self.options.get("factors"):
            normals = stats.norm.ppf([[next(unit) for _ in range(count)] for _ in range(factors)])
            values["loadings_correlation"] = rho = next(unit)
            root = np.linalg.cholesky(np.eye(count) + rho[:, None, None] * (1.0 - np.eye(count)))
            values["loadings"] = np.moveaxis(normals, 2, 0) @ root.mT * self.sampler.loadings_sds
        return values

    def covariances(self, values):
        if "kernel_covariance" in values:
            return [between(KINSHIP, values["kernel_covariance"])]
        count = self.groups.nunique()
        total = self._value(values, "specific_variance", count)[..., None] * np.eye(count)
        if "loadings" in values:
            total = total + values["loadings"].mT @ values["loadings"]
        if "common_variance" in values:
            weather = stats.zscore(self.options["covariates"].to_numpy())
            total = total + values["common_variance"][:, None, None]
            total = total + values["reaction_variance"][:, None, None] * (weather @ weather.T) / 2
        return [between(KINSHIP, total)]

    def effects(self, values):
        return [self.sampler.components.root @ values["kernel_coefficients"]]


class Deviations(Trial):
    """Common marker effects and each environment's own, all normal."""

    names = ("marker", "in_E0", "in_E1")

    def build(self, sampler=None, **options):
        prior = functools.partial(ba.terms.Ridge, marker_variance=SPECIFIC.dist, sampler=sampler)
        keywords = self._keywords(options) | {"covariance": "compound", "prior": prior}
        return ba.multi_environment(DOSAGES, self.frame["y"], formula="x", **keywords)

    @cached_property
    def designs(self):
        x = (DOSAGES - DOSAGES.mean()).loc[self.frame.index].to_numpy()
        fixed = Trial(self.frame, {}).designs[0]
        return [fixed, x, *(x * own[:, None] for own in dummies(self.groups).T)]

    def nodes(self, unit):
        return {f"{name}_variance": SPECIFIC.frozen.ppf(next(unit)) for name in self.names}

    def covariances(self, values):
        return [values[f"{name}_variance"][:, None, None] * np.eye(2) for name in self.names]

    def effects(self, values):
        return [values[f"{name}_effects"] for name in self.names]


class Curves(Varying):
    """Straight lines. The first individual has two plants, and the last has no records."""

    def build(self, **options):
        keywords = self._keywords(options) | {"permanent": "plant", "periods": [1.5]}
        return ba.random_regression(KINSHIP, self.frame["y"], order=1, mean_order=2, **keywords)

    @property
    def groups(self):
        return self.frame["time"] > 1.5

    @cached_property
    def designs(self):
        x = self.frame["time"].to_numpy() / 1.5 - 1.0
        fixed = np.column_stack([np.ones(len(x)), x, 1.5 * x**2 - 0.5])
        levels = np.eye(len(IDS))[IDS.get_indexer(self.frame.index)], dummies(self.frame["plant"])
        return [fixed, *((z[:, :, None] * fixed[:, None, :2]).reshape(len(x), -1) for z in levels)]

    def nodes(self, unit):
        names = "kernel_covariance", "permanent_covariance"
        return {name: wishart_nodes(unit, SCALE[:2, :2]) for name in names}

    def covariances(self, values):
        plants = np.eye(self.frame["plant"].nunique())
        genetic = between(KINSHIP, values["kernel_covariance"])
        return [genetic, between(plants, values["permanent_covariance"])]

    def effects(self, values):
        genetic = self.sampler.components.root @ values["kernel_coefficients"]
        return [genetic, values["permanent_effects"]]


class Field(Varying):
    """Two fields, of 2 x 3 and 2 x 2 plots. One plot has no record, and another has two."""

    plots = np.array(
        [(0, r, c) for c in range(3) for r in range(2)]
        + [(1, r, c) for r in range(2) for c in range(2)]
    )
    spatial: ClassVar = {
        "variance": SPECIFIC,
        "row_correlation": BETA,
        "column_correlation": Twin(pm.Uniform.dist(-0.6, 0.9), stats.uniform(-0.6, 1.5)),
    }

    def build(self, **options):
        term = ba.terms.Spatial(within="field", **{k: v.dist for k, v in self.spatial.items()})
        return ba.regression(self.frame["y"], [term], formula="x", **self._keywords(options))

    @property
    def groups(self):
        return np.zeros(len(self.frame))

    @cached_property
    def designs(self):
        places = self.frame[["field", "row", "column"]].to_numpy()
        fixed = np.column_stack([np.ones(len(places)), self.frame["x"]])
        return [fixed, (places[:, None] == self.plots).all(axis=2).astype(float)]

    def nodes(self, unit):
        return {f"spatial_{k}": prior.frozen.ppf(next(unit)) for k, prior in self.spatial.items()}

    def covariances(self, values):
        variance, row, column = (values[f"spatial_{k}"][:, None, None] for k in self.spatial)
        fields, rows, columns = np.moveaxis(np.abs(self.plots[:, None] - self.plots), 2, 0)
        return [variance * (fields == 0) * row**rows * column**columns]

    def effects(self, values):
        return [values["spatial_effects"]]


class Scored(Trial):
    """A binary trait. It has no exact answer here."""

    def build(self, **options):
        keywords = self._keywords(options) | {"likelihood": "binary", "weights": None}
        return ba.multi_environment(KINSHIP, self.frame["y"] > 0.0, formula="x", **keywords)

    def joint_statistics(self, values, y):
        found = {name: np.arcsinh(each) for name, each in self.statistics(values).items()}
        predictor = np.hstack(self._all_effects(values)) @ np.hstack(self.designs).T
        return found | {"fit": np.arcsinh(((2.0 * y - 1.0) * predictor).sum(axis=1))}


SCALE = np.array([[1.5, 0.4, -0.3], [0.4, 1.0, 0.2], [-0.3, 0.2, 2.0]])
THREE = trial_frame("aabbcde", "abc", "cdde")
WEATHER = pd.DataFrame({"heat": [1.0, 3.0, 2.5], "rain": [0.0, 0.2, 1.0]}, ["E0", "E1", "E2"])
PLANTS = trial_frame("aaaabbbccdd").assign(
    time=[0, 3, 1, 2, 0, 1, 3, 2, 3, 0, 1], plant=list("AAEEBBBCCDD")
)
PLOTS = trial_frame("abcdeabcde").assign(
    **dict(
        zip(("field", "row", "column"), Field.plots[[0, 1, 2, 4, 5, 6, 7, 8, 9, 9]].T, strict=True)
    )
)
_LINES = ba.InverseWishart(WISHART_DF, SCALE[:2, :2])

VARYING_PROBLEMS = {
    "varying factor": Trial(
        THREE, {"specific_variance": SPECIFIC, "residual_variance": NOISE}, {"factors": 1}
    ),
    "varying factors": Trial(
        trial_frame("abc", "abe", "cd", "ae", "bd"),
        {"specific_variance": 0.1, "residual_variance": 0.5},
        {"factors": 2},
    ),
    "varying compound": Trial(
        THREE,
        {
            "specific_variance": 0.15,
            "common_variance": GAMMA,
            "reaction_variance": SPECIFIC,
            "residual_variance": NOISE,
        },
        {"covariance": "compound", "covariates": WEATHER},
    ),
    "varying unstructured": Trial(
        THREE,
        {"kernel_covariance": ba.InverseWishart(WISHART_DF, SCALE), "residual_variance": NOISE},
        {"covariance": "unstructured"},
    ),
    "varying deviations": Deviations(trial_frame("aabcd", "abde"), {"residual_variance": NOISE}),
    "varying curves": Curves(
        PLANTS,
        {"kernel_covariance": _LINES, "permanent_covariance": _LINES, "residual_variance": NOISE},
    ),
    "varying field": Field(PLOTS, {"residual_variance": NOISE}),
    "varying scores": Scored(THREE, {"specific_variance": SPECIFIC}, {"factors": 1}),
}
