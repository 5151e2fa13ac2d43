"""Small models of normal effects, written out as the dense matrices of the paper.

Given its parameters each is one normal distribution, so NumPy and SciPy alone give its posterior.
Every matrix of covariances has a leading axis over values of the parameters.
"""

import itertools
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
from scipy import linalg, stats
from scipy.stats import qmc

import bayesalpha as ba
from bayesalpha.data.relationship_matrices import RelationshipMatrix
from tests.extending.likelihoods import StudentT
from tests.support.problems import DF, Twin, chi_squared, columns
from tests.support.trait_problems import NOISE, SLAB, covariance_statistics, inverse_wisharts

NODES, FIXED_SD = 2**16, 0.8
CORRELATION = Twin(None, stats.uniform(-1, 2))
DISTANCE = Twin(pm.LogNormal.dist(2.0, 0.4), stats.lognorm(0.4, scale=np.exp(2.0)))


def tabular_relationships(pedigree):
    """Return A by the tabular method, for a pedigree in which parents come first."""
    a = pd.DataFrame(0.0, pedigree.index, pedigree.index)
    for k, (own, pair) in enumerate(pedigree.iterrows()):
        parents, older = list(pair.dropna()), pedigree.index[:k]
        a.loc[own, older] = a.loc[older, own] = 0.5 * a.loc[parents, older].sum()
        a.loc[own, own] = 1 + (0.5 * a.loc[*parents] if len(parents) == 2 else 0)
    return a


class Trial:
    """Genotypes out of map order, families, a pedigree with selfing, and repeated records.

    The last two individuals have no records.
    """

    def __init__(self, n_individuals=8, n_markers=5, n_families=2):
        rng, n = np.random.default_rng(11), n_individuals + 2
        ids, markers = [f"i{k}" for k in range(n)], [f"m{k}" for k in range(n_markers)]
        self.families = pd.Series([f"f{k % n_families}" for k in range(n)], ids)
        frequencies = rng.uniform(0.1, 0.9, (n_families, n_markers))[np.arange(n) % n_families]
        self.dosages = pd.DataFrame(rng.binomial(2, frequencies), ids, markers, float)
        self.dosages.iloc[[0, 1, n_families]] = np.array([[0], [2], [1]])
        self.dosages.iloc[3, 1] = np.nan
        chromosomes = np.where(np.arange(n_markers) % 3 == 1, "b", "a")
        positions = rng.permutation(n_markers) * 4.0 + rng.random(n_markers)
        self.map = pd.DataFrame({"chromosome": chromosomes, "position": positions}, markers)
        self.genotypes = ba.Genotypes(self.dosages, self.map)
        everyone = ["p0", "p1", *ids]
        parents = [[None, None], [None, None], ["p0", "p1"], ["p0", None], ["i0", "i0"]]
        parents += [[everyone[j] for j in rng.integers(k, size=2)] for k in range(5, n + 2)]
        self.pedigree = pd.DataFrame(parents, everyone, ["sire", "dam"])
        self.recorded, rows = ids[:-2], [*ids[:-2][::-1], "i0", "i3", "i0"]
        data = {"x": rng.normal(0.5, 1, len(rows)), "pen": np.arange(len(rows)) // 4}
        self.data = pd.DataFrame(data | {"w": rng.uniform(0.4, 2.5, len(rows))}, rows)
        signal = 0.6 * self.centred(self.dosages).loc[rows, "m0"] + 0.3 * self.data["x"]
        self.y = pd.DataFrame(rng.normal(signal, 0.7, (2, len(rows))).T, rows, ["a", "b"])
        self.y.iloc[[1, 4], 1] = np.nan

    def centred(self, table):
        return (table - table.loc[self.recorded].mean()).fillna(0)

    @cached_property
    def family_means(self):
        means = self.dosages.loc[self.recorded].groupby(self.families).mean()
        return means.loc[self.families].set_axis(self.families.index)

    @cached_property
    def kernel(self):
        x = self.centred(self.dosages)
        return np.exp(x @ x.T / x.shape[1])


class Effects(NamedTuple):
    """Some variables, flattened one after another. `design` has a row for each individual."""

    names: tuple
    design: Any
    covariance: Any


def kron(left, right):
    left, right = np.broadcast_arrays(left[..., :, None, :, None], right[..., None, :, None, :])
    return (left * right).reshape(*left.shape[:-4], left.shape[-4] * left.shape[-3], -1)


def toeplitz_correlations(partials, count):
    """Return the correlations of an autoregression of order two, by Yule and Walker's equations."""
    first, second = partials.T
    found = [np.ones(len(first)), first]
    while len(found) < count:
        found.append(first * (1 - second) * found[-1] + second * found[-2])
    return np.transpose(found)


@dataclass(frozen=True, eq=False)
class MixedProblem:
    """`make(trial, y, priors, **options)` returns the model, and `terms` name the methods below.

    `priors` has a Twin or an inverse Wishart's parameters for each variable, and `sizes` the length
    of those that are vectors.
    """

    make: Any
    terms: tuple
    priors: dict
    sizes: dict = field(default_factory=dict)
    traits: int = 1
    correlation: Any = None
    trial: Trial = field(default_factory=Trial)

    @property
    def y(self):
        return self.trial.y if self.traits > 1 else self.trial.y["a"]

    def build(self, priors=None, **options):
        priors = priors or {
            name: prior.dist if isinstance(prior, Twin) else ba.InverseWishart(*prior)
            for name, prior in self.priors.items()
        }
        wide = pm.Normal.dist(0, FIXED_SD)
        common = {"intercept": wide, "fixed_effects": wide, "data": self.trial.data, "weights": "w"}
        common |= {"correlation": self.correlation} if self.correlation else {}
        return self.make(self.trial, self.y, dict(priors), **common | options)

    @cached_property
    def model(self):
        return self.build()

    def _common(self, values, name, design, relationships=None, stem=None):
        variance = values[f"{stem or name}_{'variance' if self.traits == 1 else 'covariance'}"]
        relationships = np.eye(design.shape[1]) if relationships is None else relationships
        covariance = kron(np.asarray(relationships), variance.reshape(-1, self.traits, self.traits))
        return Effects((f"{name}_effects",), design, covariance)

    def marker(self, values):
        return self._common(values, "marker", self.trial.centred(self.trial.dosages))

    def scaled(self, values):
        x = self.trial.centred(self.trial.dosages)
        x /= np.sqrt((x.loc[self.trial.recorded] ** 2).mean().sum())
        return self._common(values, "scaled", x, stem="kernel")

    def dominance(self, values):
        heterozygous = (self.trial.dosages == 1).where(self.trial.dosages.notna()).astype(float)
        return self._common(values, "dominance", self.trial.centred(heterozygous))

    def pen(self, values):
        return self._common(values, "pen", pd.get_dummies(self.trial.data["pen"]).to_numpy(float))

    def id(self, values):
        return self._common(values, "id", pd.get_dummies(self.y.index).to_numpy(float))

    def pen_x(self, values):
        return self._common(
            values,
            "pen_x",
            self.pen(values | {"pen_variance": values["pen_x_variance"]}).design
            * self.trial.data[["x"]].to_numpy(),
        )

    def pedigree(self, values):
        a = tabular_relationships(self.trial.pedigree).iloc[::-1, ::-1]
        return self._common(values, "pedigree", pd.DataFrame(np.eye(len(a)), a.index), a)

    def other(self, values):
        kernel = self.trial.kernel
        return self._common(
            values, "other", pd.DataFrame(np.eye(len(kernel)), kernel.index), kernel
        )

    def family(self, values):
        return self._common(values, "family", pd.get_dummies(self.trial.families).astype(float))

    def between(self, values):
        trial = self.trial
        return self._common(
            values, "between", trial.family_means - trial.dosages.loc[trial.recorded].mean()
        )

    def within(self, values):
        return self._common(
            values, "within", (self.trial.dosages - self.trial.family_means).fillna(0)
        )

    def _by_family(self, x):
        return pd.concat(
            [x.mul(self.trial.families == f, axis=0) for f in self.trial.families.unique()], axis=1
        )

    def within_each(self, values):
        return self._common(values, "within", self._by_family(self.within(values).design))

    def _correlations(self, values):
        table = self.trial.map
        ranks = table.groupby("chromosome")["position"].rank().to_numpy(int)
        lags = np.abs(ranks[:, None] - ranks)
        if self.correlation == "toeplitz":
            return toeplitz_correlations(values["partial_correlations"], lags.max() + 1)[:, lags]
        if not self.correlation:
            return np.eye(len(lags))
        rho = values["rho"][:, None, None]
        if "rho" in self.sizes:  # Each chromosome has its own.
            rho = values["rho"][:, 1 * (table["chromosome"] == "b"), None]
        if self.correlation == "gaussian":
            gaps = table[["position"]].to_numpy() - table["position"].to_numpy()
            return 0.9999 * np.exp(-((gaps / rho) ** 2)) + 1e-4 * np.eye(len(gaps))
        return rho**lags

    def structured(self, values):
        """Return deviations with a variance for each family, or with any covariance."""
        x, count = self.trial.centred(self.trial.dosages), self.trial.families.nunique()
        if "deviation_covariance" in values:
            covariance = kron(np.eye(count), values["deviation_covariance"])
        else:
            by_family = values["deviation_variance"][:, None] * np.eye(count)
            covariance = kron(by_family, np.eye(x.shape[1]))
        return Effects(("family_deviations",), self._by_family(x), covariance)

    def deviations(self, values):
        """Return the chromosome effects c, and then the marker effects Tc + v."""
        x, t = (
            self.trial.centred(self.trial.dosages),
            pd.get_dummies(self.trial.map["chromosome"]).to_numpy(float),
        )
        if "chromosome_covariance" in values:
            name, variances, k = (
                "family_deviations",
                values["deviation_variance"],
                values["chromosome_covariance"],
            )
            each, x = np.eye(self.trial.families.nunique()), self._by_family(x)
        else:
            name, variances, each = "marker_effects", values["marker_variance"], np.eye(1)
            k = values["chromosome_variance"][:, None, None] * np.eye(2)
        v = kron(each, self._correlations(values) * ((t * variances[:, None]) @ t.T))
        loadings = np.vstack([np.eye(2 * len(each)), np.kron(each, t)])
        covariance = loadings @ kron(each, k) @ loadings.T
        covariance[:, 2 * len(each) :, 2 * len(each) :] += v
        design = pd.DataFrame(np.pad(x, ((0, 0), (2 * len(each), 0))), x.index)
        return Effects(("chromosome_effects", name), design, covariance)

    def effects(self, values, fixed_sd=FIXED_SD):
        fixed = np.column_stack([np.ones(len(self.y)), self.trial.data["x"]])
        first = Effects(
            ("intercept", "fixed_effects"), fixed, fixed_sd**2 * np.eye(2 * self.traits)[None]
        )
        return [first, *(getattr(self, term)(values) for term in self.terms)]

    def by_cell(self, design):
        rows = design.loc[self.y.index] if isinstance(design, pd.DataFrame) else design
        return np.kron(rows, np.eye(self.traits))

    def noise(self, values):
        own = values["residual_variance" if self.traits == 1 else "residual_covariance"]
        weights = self.trial.data["w"].to_numpy() * values.get("record_weights", 1.0)
        return kron(
            np.eye(len(self.y)) / weights[..., None], own.reshape(-1, self.traits, self.traits)
        )

    def henderson(self, known):
        """Return all effects and their errors' covariance, by the mixed-model equations."""
        values = {name: np.asarray(value)[None] for name, value in known.items()}
        effects, seen = self.effects(values), ~np.isnan(np.ravel(self.y))
        z = np.hstack([self.by_cell(own.design) for own in effects])[seen]
        weighted = z.T @ np.linalg.inv(self.noise(values)[0][np.ix_(seen, seen)])
        priors = [np.linalg.inv(own.covariance[0]) for own in effects]
        errors = np.linalg.inv(weighted @ z + linalg.block_diag(0 * priors[0], *priors[1:]))
        return effects, errors @ weighted @ np.ravel(self.y)[seen], errors

    def _hyper_statistics(self, values):
        found = {}
        for name in self.priors:
            if name.endswith("covariance"):
                found |= covariance_statistics(name, values[name])
            else:
                own = np.log(values[name]) if name.endswith("variance") else values[name]
                found |= columns(name, own) | columns(f"{name} squared", own**2)
        return found

    def flattened(self, values, names):
        if "slab_effects" in values:
            values = values | {"marker_effects": values["slab_effects"] * values["included"]}
        if "other_coefficients" in values:
            root = RelationshipMatrix(self.trial.kernel, "").root
            values = values | {"other_effects": values["other_coefficients"] @ root.T}
        return np.hstack([values[name].reshape(len(values[name]), -1) for name in names])

    def statistics(self, values):
        found = self._hyper_statistics(values)
        for names, *_ in self.effects({name: value[:1] for name, value in values.items()}):
            own = self.flattened(values, names)
            found |= columns(names[-1], own) | columns(f"{names[-1]} squared", own**2)
        return found

    def joint_statistics(self, values, y):
        found = {name: np.arcsinh(own) for name, own in self.statistics(values).items()}
        residuals, seen = y.reshape(len(y), -1), ~np.isnan(np.ravel(self.y))
        for names, design, covariance in self.effects(values):
            own = self.flattened(values, names)
            standard = np.linalg.solve(np.linalg.cholesky(covariance), own[..., None])[..., 0]
            found[f"{names[-1]} in sds"] = np.log((standard**2).sum(axis=1))
            found |= columns(f"{names[-1]} standard", np.arcsinh(standard**2))
            residuals = residuals - own @ self.by_cell(design).T
        factors = np.linalg.cholesky(self.noise(values)[:, seen][:, :, seen])
        found["fit"] = np.log(
            (np.linalg.solve(factors, residuals[:, seen, None]) ** 2).sum(axis=(1, 2))
        )
        return found

    def _nodes(self):
        unit, values = iter(qmc.Sobol(20, seed=0).random(NODES).T), {}
        for name, prior in self.priors.items():
            if not isinstance(prior, Twin):
                values[name] = inverse_wisharts(*prior, unit)
            elif name in self.sizes:
                values[name] = np.column_stack(
                    [prior.frozen.ppf(next(unit)) for _ in range(self.sizes[name])]
                )
            else:
                values[name] = prior.frozen.ppf(next(unit))
        return values

    @cached_property
    def exact(self):
        nodes, seen, totals, mass = self._nodes(), ~np.isnan(np.ravel(self.y)), {}, 0.0
        y = np.ravel(self.y)[seen]
        for start, stop in itertools.pairwise(range(0, NODES + 1, 8192)):
            values = {name: own[start:stop] for name, own in nodes.items()}
            parts = [(names, self.by_cell(z)[seen], c) for names, z, c in self.effects(values)]
            v = self.noise(values)[:, seen][:, :, seen] + sum(z @ c @ z.T for _, z, c in parts)
            inverse, found = np.linalg.inv(v), self._hyper_statistics(values)
            weights = np.exp(-0.5 * (np.linalg.slogdet(v)[1] + inverse @ y @ y))
            for names, z, covariance in parts:
                gain = covariance @ z.T @ inverse
                variances = np.einsum("kii->ki", covariance) - (gain * (covariance @ z.T)).sum(
                    axis=2
                )
                found |= columns(names[-1], gain @ y)
                found |= columns(f"{names[-1]} squared", (gain @ y) ** 2 + variances)
            totals = {name: totals.get(name, 0.0) + weights @ own for name, own in found.items()}
            mass += weights.sum()
        return {name: total / mass for name, total in totals.items()}


def with_pedigree(trial, y, priors, **options):
    word = "variance" if y.ndim == 1 else "covariance"
    pedigree = ba.terms.Pedigree(trial.pedigree[::-1], **{word: priors.pop(f"pedigree_{word}")})
    priors[f"random_{word}"] = priors.pop(f"pen_{word}")
    factory = ba.ridge if y.ndim == 1 else ba.multitrait_ridge
    return factory(trial.genotypes, y, formula="x + (1|pen)", terms=[pedigree], **priors, **options)


def with_kernels(trial, y, priors, **options):
    terms = [
        ba.terms.Ridge(
            trial.genotypes, coding="dominance", marker_variance=priors.pop("dominance_variance")
        ),
        ba.terms.Kernel(trial.kernel, name="other", variance=priors.pop("other_variance")),
    ]
    priors["random_variance"] = {"pen_x": priors.pop("pen_x_variance")}
    return ba.gblup(trial.genotypes, y, formula="x + (0 + x|pen)", terms=terms, **priors, **options)


def with_design(trial, y, priors, **options):
    """Return ridge regression as a mixture that includes every marker, which is fused."""
    random = {name: priors.pop(f"{name}_variance") for name in ("pen", "id", "pen_x")}
    options |= {"formula": "x + (1|pen) + (1|id) + (0 + x|pen)", "random_variance": random}
    return ba.bayes_c(trial.genotypes, y, pi=0.0, **priors, **options)


def with_heavy_tails(problem):
    """Return the problem with Student's t residuals, whose weights change at every sweep."""

    def make(trial, y, priors, **options):
        del priors["record_weights"], priors["residual_variance"]
        return problem.make(trial, y, priors, likelihood=StudentT(6.0, DF, 0.4), **options)

    priors = problem.priors | {"record_weights": Twin(None, stats.gamma(3.0, scale=1 / 3.0))}
    sizes = problem.sizes | {"record_weights": len(problem.y)}
    return replace(problem, make=make, priors=priors, sizes=sizes)


def by_factory(factory, families=False, **fixed):
    def make(trial, y, priors, **options):
        if "partial_correlations" in priors:
            partials = priors.pop("partial_correlations")
            priors["rho"] = (
                None if partials is None else toeplitz_correlations(np.array([partials]), 3)[0, 1:]
            )
        options |= {"families": trial.families} if families else {}
        return factory(trial.genotypes, y, formula="x", **fixed, **priors, **options)

    return make


def variances(*stems):
    return {
        f"{stem}_variance": chi_squared(0.15 + 0.25 * (stem == "residual"))
        for stem in (*stems, "residual")
    }


def along_chromosomes(correlation, priors, **fixed):
    priors = variances("marker", "chromosome") | priors
    sizes = {"marker_variance": 2, "partial_correlations": 2}
    sizes |= {"rho": 2} if fixed.get("rho_per_chromosome") else {}
    return MixedProblem(
        by_factory(ba.hierarchical, **fixed), ("deviations",), priors, sizes, 1, correlation
    )


SMALL = (SLAB[0], SLAB[1] / 2)
MIXED_PROBLEMS = {
    "mixed": MixedProblem(
        with_pedigree, ("marker", "pedigree", "pen"), variances("marker", "pedigree", "pen")
    ),
    "design": MixedProblem(
        with_design, ("marker", "pen", "id", "pen_x"), variances("marker", "pen", "id", "pen_x")
    ),
    "kernels": MixedProblem(
        with_kernels,
        ("scaled", "dominance", "other", "pen_x"),
        variances("kernel", "dominance", "other", "pen_x"),
    ),
    "mixed traits": MixedProblem(
        with_pedigree,
        ("marker", "pedigree", "pen"),
        {f"{stem}_covariance": SMALL for stem in ("marker", "pedigree", "pen")}
        | {"residual_covariance": NOISE},
        traits=2,
    ),
    "chromosomes": along_chromosomes(None, {}),
    "ar1": along_chromosomes("ar1", {"rho": CORRELATION}),
    "gaussian": along_chromosomes("gaussian", {"rho": DISTANCE}),
    "ar1 each": along_chromosomes("ar1", {"rho": CORRELATION}, rho_per_chromosome=True),
    "gaussian each": along_chromosomes("gaussian", {"rho": DISTANCE}, rho_per_chromosome=True),
    "toeplitz": along_chromosomes("toeplitz", {"partial_correlations": CORRELATION}, lags=2),
    "families": MixedProblem(
        by_factory(ba.hierarchical, True),
        ("family", "marker", "deviations"),
        variances("family", "marker", "deviation")
        | {"rho": CORRELATION, "chromosome_covariance": SMALL},
        {"deviation_variance": 2},
        correlation="ar1",
    ),
    "family variances": MixedProblem(
        by_factory(ba.hierarchical, True, structure="family_variances"),
        ("family", "marker", "structured"),
        variances("family", "marker", "deviation"),
        {"deviation_variance": 3},
        trial=Trial(n_individuals=9, n_families=3),
    ),
    "unstructured": MixedProblem(
        by_factory(ba.hierarchical, True, structure="unstructured"),
        ("family", "marker", "structured"),
        variances("family", "marker") | {"deviation_covariance": (6.0, 0.3 * np.eye(3) + 0.2)},
        trial=Trial(n_markers=3),
    ),
    "lande": MixedProblem(
        by_factory(ba.lande_thompson, True),
        ("family", "between", "within"),
        variances("family", "between", "within"),
    ),
    "lande each": MixedProblem(
        by_factory(ba.lande_thompson, True, per_family=True),
        ("family", "between", "within_each"),
        variances("family", "between", "within"),
    ),
}
MIXED_PROBLEMS["heavy tails"] = with_heavy_tails(MIXED_PROBLEMS["mixed"])
MIXED_PROBLEMS["ar1 with heavy tails"] = with_heavy_tails(MIXED_PROBLEMS["ar1"])
