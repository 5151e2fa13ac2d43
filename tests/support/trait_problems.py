"""Tiny two-trait problems, and their exact posteriors from NumPy and SciPy alone."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats
from scipy.stats import qmc

import bayesalpha as ba
from tests.support.problems import columns

NODES, TRAITS = 2**16, 2
MEANS, MEAN_SDS = np.array([0.3, -0.2]), np.array([0.8, 0.6])
SLAB = (5.0, np.array([[0.9, 0.3], [0.3, 0.6]]))
NOISE = (6.5, np.array([[1.5, -0.6], [-0.6, 1.0]]))
ALPHAS = np.array([1.5, 1.0, 2.0, 1.0])


def inverse_wisharts(nu, scale, unit):
    """Return quantiles of the inverse Wishart, by Bartlett's decomposition of its inverse."""
    diagonal = [stats.chi.ppf(next(unit), nu - k) for k in range(len(scale))]
    root = np.transpose(diagonal)[..., None] * np.eye(len(scale))
    for row, column in zip(*np.tril_indices(len(scale), -1), strict=True):
        root[:, row, column] = stats.norm.ppf(next(unit))
    root = np.linalg.cholesky(np.linalg.inv(scale)) @ root
    return np.linalg.inv(root @ root.mT)


def covariance_statistics(name, matrices):
    sds = np.sqrt(np.einsum("...ii->...i", matrices))
    correlations = matrices[..., 0, 1] / sds[..., :2].prod(axis=-1)
    found = columns(f"log sd of {name}", np.log(sds)) | columns(f"{name} rho", correlations)
    return found | {f"{key} squared": value**2 for key, value in found.items()}


@dataclass(frozen=True, eq=False)
class TraitProblem:
    """`probs` are known if a list. `records` gives each record's individual."""

    factory: Any
    patterns: tuple = ()
    probs: Any = None
    missing: bool = False
    n_markers: int = 2
    records: tuple = tuple(range(8))

    @cached_property
    def data(self):
        rng = np.random.default_rng(7)
        dosages = rng.integers(0, 3, (max(self.records) + 1, self.n_markers)).astype(float)
        dosages[:2] = [[0], [2]]
        x = (dosages - dosages.mean(axis=0))[list(self.records)]
        y = np.outer(x[:, 0], [0.6, 0.2]) + 0.6 * rng.standard_normal((len(x), TRAITS))
        if self.missing:
            y[[1, 4], 0] = y[[2, 6], 1] = np.nan
        return pd.DataFrame(dosages), pd.DataFrame(y, list(self.records)), x

    def build(self, **options):
        if self.patterns:
            known = isinstance(self.probs, list)
            probs = self.probs if known else pm.Dirichlet.dist(ALPHAS[: len(self.patterns)])
            options |= {"categories": self.patterns, "category_probs": probs}
        return self.factory(
            *self.data[:2],
            intercept=pm.Normal.dist(MEANS, MEAN_SDS),
            marker_covariance=ba.InverseWishart(*SLAB),
            residual_covariance=ba.InverseWishart(*NOISE),
            **options,
        )

    @cached_property
    def model(self):
        return self.build()

    @property
    def _masks(self):
        return np.array([[int(cell) for cell in pattern] for pattern in self.patterns or ["11"]])

    @staticmethod
    def _hyper_statistics(values):
        found = covariance_statistics("slab", values["marker_covariance"])
        found |= covariance_statistics("noise", values["residual_covariance"])
        if "category_probs" in values:
            found |= columns("probs", values["category_probs"])
            found |= columns("probs squared", values["category_probs"] ** 2)
        if "mixing_variances" in values:
            found |= columns("log mixing", np.log(values["mixing_variances"]))
        return found

    def _coefficients(self, values):
        effects = values.get("marker_effects")
        if self.patterns:
            effects = values["slab_effects"] * self._masks[values["marker_category"]]
        return np.concatenate([values["intercept"][:, None], effects], axis=1)

    def statistics(self, values):
        coefficients = self._coefficients(values)
        found = self._hyper_statistics(values) | columns("coefficient", coefficients)
        found |= columns("coefficient squared", coefficients**2)
        found |= columns("coefficient product", coefficients.prod(axis=2))
        if self.patterns:
            chosen = np.eye(len(self.patterns))[values["marker_category"]]
            found |= columns("category", chosen)
            found |= columns("log slab", np.log(np.abs(values["slab_effects"])))
        return found

    def joint_statistics(self, values, y):
        found = {k: np.arcsinh(v) for k, v in self.statistics(values).items()}
        coefficients, count = self._coefficients(values), len(y)
        residuals = np.nan_to_num(y - coefficients[:, :1] - self.data[2] @ coefficients[:, 1:])
        whitened = np.linalg.solve(np.linalg.cholesky(values["residual_covariance"]), residuals.mT)
        found |= columns("fit", np.log((whitened**2).sum(axis=2)))
        slab = values.get("slab_effects", values.get("marker_effects"))
        factors = np.linalg.cholesky(values["marker_covariance"]).reshape(count, -1, 2, 2)
        slab = slab / np.sqrt(values.get("mixing_variances", np.ones((1, 1))))[..., None]
        standard = np.linalg.solve(factors, slab[..., None])[..., 0]
        found |= columns("slab in sds", np.log((standard**2).mean(axis=1)))
        if "category_probs" in values:
            own = np.take_along_axis(values["category_probs"], values["marker_category"], axis=1)
            found["probability of own category"] = own.mean(axis=1)
        return found

    def _quadrature_nodes(self):
        """Return Sobol nodes through the priors' quantiles, and each marker's covariance there."""
        p, unit = self.n_markers, iter(qmc.Sobol(20, seed=0).random(NODES).T)
        values = {"residual_covariance": inverse_wisharts(*NOISE, unit)}
        own = [inverse_wisharts(*SLAB, unit) for _ in range(p if self._per_locus else 1)]
        values["marker_covariance"] = np.stack(own, axis=1) if self._per_locus else own[0]
        slabs = np.stack(own, axis=1) * np.ones((p, 1, 1))
        if self.factory is ba.multitrait_lasso:  # The paper's v^2 over its mean of 4 (t + 1).
            mixing = np.column_stack([stats.gamma.ppf(next(unit), 1.5, scale=8) for _ in range(p)])
            values["mixing_variances"] = mixing / 12
            slabs = slabs * mixing[..., None, None] / 12
        probs = np.tile(self.probs or [1.0], (NODES, 1))
        if self.patterns and self.probs is None:
            gammas = [stats.gamma.ppf(next(unit), a) for a in ALPHAS[: len(self.patterns)]]
            values["category_probs"] = probs = np.transpose(gammas / np.sum(gammas, axis=0))
        return values, slabs, probs

    @property
    def _per_locus(self):
        return self.factory is ba.multitrait_bayes_b

    @cached_property
    def exact(self):
        """Enumerate the categories; given them and the covariances, all the rest is normal."""
        (_, y, x), p = self.data, self.n_markers
        values, slabs, probs = self._quadrature_nodes()
        size, noise = TRAITS * (p + 1), values["residual_covariance"]
        information, rhs, deviance = np.zeros((NODES, size, size)), np.zeros((NODES, size)), 0.0
        for record, row in zip(y.to_numpy() - MEANS, x, strict=True):
            seen = ~np.isnan(record)
            z, block = np.kron([1, *row], np.eye(TRAITS))[seen], noise[:, seen][:, :, seen]
            precision = np.linalg.inv(block)
            information += z.T @ precision @ z
            rhs += precision @ record[seen] @ z
            deviance += np.linalg.slogdet(block)[1] + precision @ record[seen] @ record[seen]

        hyper, totals, mass = self._hyper_statistics(values), {}, 0.0
        for chosen in itertools.product(range(len(self._masks)), repeat=p):
            prior = np.zeros((NODES, size, size))
            prior[:, :2, :2] = np.diag(MEAN_SDS**2)
            for j, mask in enumerate(self._masks[list(chosen)], start=1):
                prior[:, 2 * j : 2 * j + 2, 2 * j : 2 * j + 2] = slabs[:, j - 1] * np.outer(
                    mask, mask
                )
            inflation = np.eye(size) + prior @ information
            covariance = np.linalg.solve(inflation, prior)
            mean = np.einsum("kij,kj->ki", covariance, rhs)
            total = deviance + np.linalg.slogdet(inflation)[1] - (mean * rhs).sum(axis=1)
            weights = np.exp(-total / 2) * probs[:, chosen].prod(axis=1)
            mean[:, :2] += MEANS
            moments = covariance + mean[:, :, None] * mean[:, None, :]
            found = hyper | columns("coefficient", mean)
            found |= columns("coefficient squared", np.einsum("kii->ki", moments))
            found |= columns("coefficient product", np.einsum("kii->ki", moments[:, ::2, 1::2]))
            if self.patterns:
                flags = np.eye(len(self.patterns))[list(chosen)].ravel()
                found |= columns("category", np.tile(flags, (NODES, 1)))
            totals = {name: totals.get(name, 0.0) + weights @ v for name, v in found.items()}
            mass += weights.sum()
        return {name: total / mass for name, total in totals.items()}


ALL, REPEATED = ("00", "10", "01", "11"), (0, 1, 2, 3, 4, 0, 0, 3)

TRAIT_PROBLEMS = {
    "traits ridge": TraitProblem(ba.multitrait_ridge, missing=True, records=REPEATED),
    "traits lasso": TraitProblem(ba.multitrait_lasso, n_markers=4, records=(0, 1, 2, 1, 1, 2, 0)),
    "traits cpi": TraitProblem(ba.multitrait_bayes_cpi, ALL, missing=True, records=REPEATED),
    "traits restricted": TraitProblem(ba.multitrait_bayes_cpi, ("00", "11"), [0.6, 0.4]),
    "traits b": TraitProblem(ba.multitrait_bayes_b, ("00", "10", "11")),
}
