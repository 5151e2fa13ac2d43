"""Dynamic QTL on a tiny genome, with the exact posterior by enumeration and quadrature."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats
from scipy.stats import qmc

import bayesalpha as ba
from tests.support.problems import columns
from tests.support.trait_problems import (
    MEAN_SDS,
    MEANS,
    SLAB,
    covariance_statistics,
    inverse_wisharts,
)

NOISE_DF, NOISE_SCALE, FIXED_SD = 5.0, 0.4, 0.7
# Loci 0, 1 and 2 are 3 cM apart on one chromosome, and locus 3 is on another.
PAIRS = [
    pair for pair in itertools.permutations(range(4), 2) if sorted(pair) not in ([0, 1], [1, 2])
]


@dataclass(frozen=True, eq=False)
class DynamicProblem:
    """Two slots, one expected QTL and half an epistatic one, and straight lines as curves.

    With `x`, the second chromosome is the X. There are then both sexes, a covariate, and a full
    covariance in the prior of the mean. With `jeffreys`, the residual variance has that prior.
    """

    kind: str
    sampled: bool = False
    known: bool = False
    uneven: bool = False
    x: bool = False
    jeffreys: bool = False
    size: int = 6
    generic_draws: int = 8000
    replicates: int = 3000
    repeats: int = 2

    @cached_property
    def data(self):
        rng, codes = np.random.default_rng(3), ["A", "H", "B"][: 2 + (self.kind == "f2")]
        calls = rng.choice(codes, (self.size, 3))
        calls[:2] = [codes[:1], codes[-1:]]
        calls[0, 1] = calls[-1, 2] = "-"
        table = pd.DataFrame({"chromosome": [1, 1, "X" if self.x else 2], "position": [0, 6, 0]})
        sexes = {}
        if self.x:
            male, reverse = self._groups
            second = np.arange(self.size) % 4 < 2
            letters = np.where(second, "H", "A")
            if self.kind == "f2":
                letters = np.where(second & (male | reverse), "B", np.where(reverse, "H", letters))
                sexes["direction"] = 1 * reverse
            calls[:-1, 2], sexes["sex"] = letters[:-1], 1 * male
        cross = ba.Cross(calls, table, self.kind, step=3.0, error_rate=0.08, **sexes)
        times = np.tile([-1.0, 0.2, 1.0], (self.size, 1))
        y = (calls[:, :1] == "A") * (1 + times) + 0.7 * rng.standard_normal(times.shape)
        if self.uneven:
            times[1, 1], y[2, 0], y[3, :2] = -0.6, np.nan, np.nan
        return cross, y, times

    @property
    def _groups(self):
        """Say who is male, and who is a female of the reverse direction."""
        places = np.arange(self.size) % 3
        return places == 0, (places == 1) & (self.kind == "f2")

    @property
    def _fixed(self):
        """Each individual's fixed effects: a covariate, and those that the X brings."""
        columns = [np.cos(np.arange(self.size)), *self._groups][: 2 + (self.kind == "f2")]
        return np.transpose(columns)[:, self.size <= 3 : len(columns) * self.x]

    @property
    def _mean_covariance(self):
        return np.outer(MEAN_SDS, MEAN_SDS) * np.where(np.eye(2), 1.0, -0.7 * self.x)

    @cached_property
    def _design(self):
        """Return each record's individual and its row of the basis."""
        _, y, times = self.data
        seen = ~np.isnan(y)
        return np.nonzero(seen)[0], np.column_stack([np.ones(seen.sum()), times[seen]])

    def build(self, **options):
        cross, y, times = self.data
        options["intercept"] = pm.Normal.dist(MEANS, MEAN_SDS)
        noise = "jeffreys" if self.jeffreys else ba.ScaledInvChiSquared(NOISE_DF, NOISE_SCALE)
        if self.x:
            options["intercept"] = pm.MvNormal.dist(MEANS, self._mean_covariance)
            options["fixed_effects"] = pm.Normal.dist(0, FIXED_SD)
        if self.x and self.size > 3:
            options |= {"formula": "age", "data": pd.DataFrame({"age": self._fixed[:, 0]})}
        return ba.dynamic_qtl(
            cross,
            y,
            times=times,
            order=1,
            expected_qtl=1,
            expected_epistasis=0.5,
            max_qtl=2,
            qtl_genotypes="sampled" if self.sampled else "expected",
            individual_covariance=SLAB[1] / 2 if self.known else ba.InverseWishart(*SLAB),
            residual_variance=NOISE_SCALE if self.known else noise,
            **options,
        )

    @cached_property
    def model(self):
        return self.build()

    def _discrete_statistics(self, loci, included):
        """Only statistics that do not depend on the numbering of the slots mix quickly."""
        mains = included[:, : 2 * self._widths.max()].reshape(len(loci), 2, -1).sum(axis=2)
        found = columns("slots at", np.eye(4)[loci].sum(axis=1))
        found |= columns("main effects at", np.einsum("ds,dsl->dl", mains, np.eye(4)[loci]))
        return found | {
            "effects": included.sum(axis=1),
            "pairs": included.sum(axis=1) - mains.sum(axis=1),
        }

    def _variance_statistics(self, values):
        if self.known:
            return {}
        found = covariance_statistics("deviations", values["individual_covariance"])
        return found | {"log noise": np.log(values["residual_variance"])}

    def statistics(self, values):
        found = self._discrete_statistics(values["qtl_loci"], values["included"])
        effects = values["slab_effects"] * values["included"][..., None]
        linear = np.column_stack(
            [
                values["intercept"],
                effects.sum(axis=1),
                values["individual_deviations"][:, 2],
                np.reshape(values.get("fixed_effects", []), (len(effects), -1)),
            ]
        )
        found |= columns("linear", linear) | columns("linear squared", linear**2)
        if self.sampled:
            found |= columns("genotypes", values["qtl_genotypes"].sum(axis=1))
        return found | self._variance_statistics(values)

    def joint_statistics(self, values, y):
        found = {k: np.arcsinh(v.astype(float)) for k, v in self.statistics(values).items()}
        (rows, basis), residuals = self._design, []
        for d, record in enumerate(y):
            genotypes = values["qtl_genotypes"][d] if self.sampled else None
            z = (
                self._covariates(values["qtl_loci"][d], genotypes)[0]
                * values["included"][d][:, None]
            )
            curves = (
                values["intercept"][d]
                + z.T @ values["slab_effects"][d]
                + values["individual_deviations"][d]
                + (self._fixed @ values["fixed_effects"][d] if self.x else 0.0)
            )
            residuals.append(record - (curves[rows] * basis).sum(axis=1))
        found["fit"] = np.log(
            np.square(residuals).sum(axis=1) / values.get("residual_variance", 1.0)
        )
        # The prior of an effect scales with the covariance of one individual's fitted curve.
        noise = np.reshape(values.get("residual_variance", NOISE_SCALE), (-1, 1, 1))
        spread = noise * np.linalg.inv(basis.T @ basis / self.size)
        spread = spread + values.get("individual_covariance", SLAB[1] / 2)
        slab = values["slab_effects"]
        sizes = (slab @ np.linalg.inv(spread) * slab).sum(axis=2)
        found["sizes"] = (values["included"] * np.log(sizes)).sum(axis=1)
        return found

    @cached_property
    def _widths(self):
        """The number of contrasts at each locus."""
        return 1 + (self.kind == "f2") + np.array([0, 0, 0, self.x])

    @cached_property
    def _codes(self):
        """Individuals by loci by genotypes by contrasts."""
        autosomal = np.array(
            [[-1, -0.5], [0, 0.5], [1, -0.5]] if self.kind == "f2" else [[-1], [1]]
        )
        codes = np.zeros((self.size, 4, len(autosomal), self._widths.max()))
        codes[..., : autosomal.shape[1]] = autosomal
        for i, (male, reverse) in enumerate(zip(*self._groups, strict=True) if self.x else ()):
            signs, factors = [-1, 1], [1, 1 if male else -1]
            if self.kind == "f2":
                signs = [-1, 0, 1] if male else [0, -1, 1] if reverse else [-1, 1, 0]
                factors.append(0 if male else 1 if reverse else -1)
            codes[i, 3] = np.outer(signs, factors)
        return codes

    def _chances(self, loci):
        """Return each effect's prior. Each slot, and the pair, has none with probability 1/2."""
        first, second = (np.arange(self._widths.max()) < self._widths[locus] for locus in loci)
        parts = first, second, np.outer(first, second).ravel()
        return np.concatenate([part * (1 - 0.5 ** (1 / part.sum())) for part in parts])

    def _covariates(self, loci, genotypes):
        """Return each effect's covariate, and what stands for its square in the prior."""
        codes = self._codes[:, list(loci)]
        probabilities = self.data[0].probabilities.values[:, list(loci), :, None]
        chances = np.eye(codes.shape[2])[genotypes.T, :, None] if self.sampled else probabilities
        x = (chances * codes).sum(axis=2)
        w = np.maximum((probabilities * codes**2).sum(axis=2) if self.sampled else x**2, 1e-4)
        return [
            np.vstack(
                [
                    v[:, 0].T,
                    v[:, 1].T,
                    np.einsum("ia,ib->abi", v[:, 0], v[:, 1]).reshape(-1, len(v)),
                ]
            )
            for v in (x, w)
        ]

    def _states(self):
        """Yield each set of loci and of genotypes, with its prior probability."""
        probabilities, cells = self.data[0].probabilities.values, range(2 * self.size)
        for loci in PAIRS:
            for flat in itertools.product(*[range(2) for _ in cells]) if self.sampled else [None]:
                if flat is None:
                    yield loci, None, 1.0
                    continue
                genotypes = np.reshape(flat, (2, -1))
                yield (
                    loci,
                    genotypes,
                    probabilities[np.arange(self.size), np.c_[list(loci)], genotypes].prod(),
                )

    @cached_property
    def exact(self):
        """Given the discrete unknowns and the variances, y is normal with a dense covariance."""
        (rows, basis), y = self._design, self.data[1][~np.isnan(self.data[1])]
        covariance, noise = SLAB[1][None] / 2, np.array([NOISE_SCALE])
        if not self.known:
            unit = iter(qmc.Sobol(4, seed=0).random(2**11).T)
            covariance = inverse_wisharts(*SLAB, unit)
            # Jeffreys' prior is flat in the logarithm, and the likelihood is nil beyond these ends.
            proper = stats.invgamma(NOISE_DF / 2, scale=NOISE_DF * NOISE_SCALE / 2)
            noise = (stats.loguniform(0.02, 20) if self.jeffreys else proper).isf(next(unit))
        own = basis[None] * (rows == np.arange(self.size)[:, None])[..., None]
        v = basis @ covariance @ basis.T * (rows[:, None] == rows) + noise[:, None, None] * np.eye(
            len(y)
        )
        information = np.einsum("ira,nrs,isb->niab", own, np.linalg.inv(v), own, optimize=True)
        hyper = self._variance_statistics(
            {"individual_covariance": covariance, "residual_variance": noise}
        )
        fixed = (self._fixed[rows, :, None] * basis[:, None]).reshape(len(y), -1)
        means = basis @ self._mean_covariance @ basis.T + FIXED_SD**2 * fixed @ fixed.T
        totals, mass, centred = {}, 0.0, y - basis @ MEANS
        for loci, genotypes, chance in self._states():
            (z, w), chances = self._covariates(loci, genotypes), self._chances(loci)
            priors = self.size * np.linalg.inv(np.einsum("ei,niab->enab", w, information))
            designs = z[:, rows, None] * basis
            crosses = priors @ designs.mT[:, None]
            for included in map(
                np.array, itertools.product(*(range(1 + (c > 0)) for c in chances))
            ):
                on = np.flatnonzero(included)
                total = v + means + (designs[on, None] @ crosses[on]).sum(axis=0)
                # The covariances with y of each of the `linear` statistics.
                parts = [
                    self._mean_covariance @ basis.T + 0 * noise[:, None, None],
                    crosses[on].sum(axis=0),
                    covariance @ own[2].T,
                    FIXED_SD**2 * fixed.T + 0 * noise[:, None, None],
                ]
                cross = np.concatenate(parts, axis=1)
                spreads = [
                    MEAN_SDS**2 + 0 * noise[:, None],
                    *(np.einsum("naa->na", m) for m in (priors[on].sum(axis=0), covariance)),
                    np.full((len(noise), fixed.shape[1]), FIXED_SD**2),
                ]
                inverse = np.linalg.inv(total)
                mean = cross @ inverse @ centred + np.pad(MEANS, (0, cross.shape[1] - 2))
                squares = mean**2 + np.hstack(spreads) - (cross @ inverse * cross).sum(axis=2)
                weights = np.exp(-0.5 * (np.linalg.slogdet(total)[1] + inverse @ centred @ centred))
                weights *= chance * np.where(included, chances, 1 - chances).prod()
                found = hyper | columns("linear", mean) | columns("linear squared", squares)
                found |= self._discrete_statistics(np.array([loci]), included[None])
                if self.sampled:
                    found |= columns("genotypes", genotypes.sum(axis=0)[None])
                totals = {
                    k: totals.get(k, 0.0) + (weights * value).sum() for k, value in found.items()
                }
                mass += weights.sum()
        return {name: total / mass for name, total in totals.items()}


DYNAMIC_PROBLEMS = {
    "dynamic": DynamicProblem("bc", uneven=True, generic_draws=32000, replicates=14000, repeats=8),
    "dynamic f2": DynamicProblem("f2", known=True),
    "dynamic sampled": DynamicProblem("bc", sampled=True, known=True, size=3),
    "dynamic x": DynamicProblem("bc", x=True, known=True, uneven=True, repeats=4),
    "dynamic x f2": DynamicProblem("f2", x=True, known=True),
    "dynamic x sampled": DynamicProblem("bc", x=True, sampled=True, known=True, size=3),
    # Its prior is improper, so there are no draws for the test of the joint distribution.
    "dynamic jeffreys": DynamicProblem("bc", jeffreys=True),
    # Too large to enumerate, so they have only the other two tests.
    "dynamic sampled f2": DynamicProblem("f2", sampled=True, uneven=True),
    "dynamic x sampled f2": DynamicProblem("f2", x=True, sampled=True, known=True),
}
