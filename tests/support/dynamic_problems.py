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

NOISE_DF, NOISE_SCALE = 5.0, 0.4
# Loci 0, 1 and 2 are 3 cM apart on one chromosome, and locus 3 is on another.
PAIRS = [
    pair for pair in itertools.permutations(range(4), 2) if sorted(pair) not in ([0, 1], [1, 2])
]


@dataclass(frozen=True, eq=False)
class DynamicProblem:
    """Two slots, one expected QTL and half an epistatic one, and straight lines as curves."""

    kind: str
    sampled: bool = False
    known: bool = False
    uneven: bool = False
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
        table = pd.DataFrame({"chromosome": [1, 1, 2], "position": [0, 6, 0]})
        cross = ba.Cross(calls, table, self.kind, step=3.0, error_rate=0.08)
        times = np.tile([-1.0, 0.2, 1.0], (self.size, 1))
        y = (calls[:, :1] == "A") * (1 + times) + 0.7 * rng.standard_normal(times.shape)
        if self.uneven:
            times[1, 1], y[2, 0], y[3, :2] = -0.6, np.nan, np.nan
        return cross, y, times

    @cached_property
    def _design(self):
        """Return each record's individual and its row of the basis."""
        _, y, times = self.data
        seen = ~np.isnan(y)
        return np.nonzero(seen)[0], np.column_stack([np.ones(seen.sum()), times[seen]])

    def build(self, **options):
        cross, y, times = self.data
        return ba.dynamic_qtl(
            cross,
            y,
            times=times,
            order=1,
            expected_qtl=1,
            expected_epistasis=0.5,
            max_qtl=2,
            qtl_genotypes="sampled" if self.sampled else "expected",
            intercept=pm.Normal.dist(MEANS, MEAN_SDS),
            individual_covariance=SLAB[1] / 2 if self.known else ba.InverseWishart(*SLAB),
            residual_variance=NOISE_SCALE
            if self.known
            else ba.ScaledInvChiSquared(NOISE_DF, NOISE_SCALE),
            **options,
        )

    @cached_property
    def model(self):
        return self.build()

    def _discrete_statistics(self, loci, included):
        """Only statistics that do not depend on the numbering of the slots mix quickly."""
        mains = included[:, : 4 if self.kind == "f2" else 2].reshape(len(loci), 2, -1).sum(axis=2)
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
            [values["intercept"], effects.sum(axis=1), values["individual_deviations"][:, 2]]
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

    def _covariates(self, loci, genotypes):
        """Return each effect's covariate, and what stands for its square in the prior."""
        codes = np.array([[-1, -0.5], [0, 0.5], [1, -0.5]] if self.kind == "f2" else [[-1], [1]])
        probabilities = self.data[0].probabilities.values[:, list(loci)]
        x = codes[np.transpose(genotypes)] if self.sampled else probabilities @ codes
        w = probabilities @ codes**2 if self.sampled else np.maximum(x**2, 1e-4)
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
            noise = NOISE_DF * NOISE_SCALE / stats.chi2.ppf(next(unit), NOISE_DF)
        own = basis[None] * (rows == np.arange(self.size)[:, None])[..., None]
        v = basis @ covariance @ basis.T * (rows[:, None] == rows) + noise[:, None, None] * np.eye(
            len(y)
        )
        information = np.einsum("ira,nrs,isb->niab", own, np.linalg.inv(v), own, optimize=True)
        hyper = self._variance_statistics(
            {"individual_covariance": covariance, "residual_variance": noise}
        )
        kinds = 1 + (self.kind == "f2")
        chances = np.array(
            [1 - 0.5 ** (1 / kinds)] * 2 * kinds + [1 - 0.5 ** (1 / kinds**2)] * kinds**2
        )
        totals, mass, centred = {}, 0.0, y - basis @ MEANS
        for loci, genotypes, chance in self._states():
            z, w = self._covariates(loci, genotypes)
            priors = self.size * np.linalg.inv(np.einsum("ei,niab->enab", w, information))
            designs = z[:, rows, None] * basis
            crosses = priors @ designs.mT[:, None]
            for included in map(np.array, itertools.product([0, 1], repeat=len(z))):
                on = np.flatnonzero(included)
                total = (
                    v
                    + basis * MEAN_SDS**2 @ basis.T
                    + (designs[on, None] @ crosses[on]).sum(axis=0)
                )
                # The covariances of the intercept, the sum of the effects and a deviation with y.
                parts = [
                    MEAN_SDS[:, None] ** 2 * basis.T + 0 * noise[:, None, None],
                    crosses[on].sum(axis=0),
                    covariance @ own[2].T,
                ]
                cross = np.concatenate(parts, axis=1)
                spreads = [
                    MEAN_SDS**2 + 0 * noise[:, None],
                    *(np.einsum("naa->na", m) for m in (priors[on].sum(axis=0), covariance)),
                ]
                inverse = np.linalg.inv(total)
                mean = cross @ inverse @ centred + [*MEANS, 0, 0, 0, 0]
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
    # Too large to enumerate, so it has only the other two tests.
    "dynamic sampled f2": DynamicProblem("f2", sampled=True, uneven=True),
}
