"""Tiny single-step and animal models. Their exact posteriors come from dense relationships."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

import bayesalpha as ba
from tests.support.mixed_problems import (
    FIXED_SD,
    SMALL,
    Effects,
    MixedProblem,
    Trial,
    kron,
    tabular_relationships,
    variances,
    with_heavy_tails,
)
from tests.support.problems import BETA, DF, GAMMA, Twin, chi_squared, columns
from tests.support.trait_problems import NOISE

GENOTYPED = ["i0", "i1", "i3", "i6", "i8"]
TRIAL = Trial(n_markers=3)
TRIAL.data["w"] *= 3  # So that the relatives say much of the markers.
DOSAGES = TRIAL.dosages.loc[GENOTYPED]
X = (DOSAGES - DOSAGES.mean()).fillna(0)
TOTAL = (X**2).mean().sum()
A = tabular_relationships(TRIAL.pedigree)
OTHERS = [i for i in A.index if i not in (*GENOTYPED, "i9")]  # No one descends from that one.
IN_MODEL = GENOTYPED + OTHERS
IMPUTED = A[GENOTYPED] @ np.linalg.inv(A.loc[GENOTYPED, GENOTYPED])
LEFT_OVER = (A - IMPUTED.to_numpy() @ A.loc[GENOTYPED].to_numpy()).loc[OTHERS, OTHERS]
INVERSE = np.linalg.inv(A.loc[GENOTYPED, GENOTYPED])
LEFT, GLS = 1 - IMPUTED.sum(axis=1), INVERSE.sum(axis=0) / INVERSE.sum()
SHARE = 0.3
COIN = Twin(None, stats.uniform())


def identity_of(ids):
    return pd.DataFrame(np.eye(len(A)), A.index, A.index)[ids]


@dataclass(frozen=True, eq=False)
class RelativesProblem(MixedProblem):
    """`tie` returns the imputation variance, given the values of the parameters."""

    tie: Any = None
    trial: Trial = TRIAL

    @property
    def _word(self):
        return "variance" if self.traits == 1 else "covariance"

    def imputed(self, values):
        design = IMPUTED @ X.to_numpy()
        if "marker_scale" in values:  # BayesA.
            each = values["marker_variance"][:, None] * np.eye(X.shape[1])
            return Effects(("marker_effects",), design, each)
        own = self._common(values, "marker", design)
        if "pi" not in values:
            return own
        # An excluded marker has all but no variance, so that the matrix still has a factor.
        return own._replace(covariance=own.covariance * (values["included"][:, None] + 1e-12))

    def residuals(self, values):
        tied = {f"imputation_{self._word}": self.tie(values)}
        return self._common(tied, "imputation", identity_of(OTHERS), LEFT_OVER)

    def with_mean(self, values):
        """Return the markers, where the founders' mean is imputed too."""
        return self.imputed(values)._replace(design=(IMPUTED + np.outer(LEFT, GLS)) @ X.to_numpy())

    def residuals_with_mean(self, values):
        loadings = np.append(LEFT[OTHERS], 1.0)
        covariance = np.pad(LEFT_OVER, (0, 1)) + np.outer(loadings, loadings) / INVERSE.sum()
        tied = {"imputation_variance": self.tie(values)}
        return self._common(tied, "imputation", identity_of(OTHERS).assign(mean=0.0), covariance)

    def polygenic(self, values):
        tied = {f"polygenic_{self._word}": self.tie(values) * SHARE / (1 - SHARE)}
        return self._common(tied, "polygenic", identity_of(IN_MODEL), A.loc[IN_MODEL, IN_MODEL])

    def founders(self, values):
        design = (1 - IMPUTED.sum(axis=1)).to_frame()
        return Effects(("founder_means",), design, FIXED_SD**2 * np.eye(self.traits)[None])

    def maternal(self, values):
        dams = self.trial.pedigree["dam"].loc[self.y.index]
        each = [np.equal.outer(ids.to_numpy(), A.index.to_numpy()) for ids in (dams.index, dams)]
        design = np.stack(each, axis=2).reshape(len(dams), -1).astype(float)
        return Effects(("pedigree_effects",), design, kron(A.values, values["pedigree_covariance"]))

    def slopes(self, values):
        data = self.trial.data
        pens = pd.get_dummies(data["pen"]).to_numpy(float)
        design = np.stack([pens, pens * data[["x"]].to_numpy()], axis=2).reshape(len(data), -1)
        covariance = kron(np.eye(pens.shape[1]), values["pen_covariance"])
        return Effects(("pen_effects",), design, covariance)

    def _nodes(self):
        values = super()._nodes()
        if "included" in values:
            values["included"] = 1.0 * (values["included"] > values["pi"][:, None])
        if "marker_scale" in values:
            values["marker_variance"] *= values["marker_scale"][:, None]
        return values

    def joint_statistics(self, values, y):
        with np.errstate(divide="ignore"):  # No marker may have an effect.
            found = super().joint_statistics(values, y)
        return {name: np.maximum(own, -10.0) for name, own in found.items()}


def single_step(factory, **fixed):
    def make(trial, y, priors, **options):
        priors.pop("included", None)
        if "marker_scale" in priors:
            del priors["marker_variance"]
        options |= {
            "pedigree": trial.pedigree,
            "founder_means": pm.Normal.dist(0, FIXED_SD),
        } | fixed
        return factory(DOSAGES, y, formula="x", **priors, **options)

    return make


def with_maternal(trial, y, priors, **options):
    covariance = priors.pop("pedigree_covariance")
    term = ba.terms.Pedigree(trial.pedigree, maternal=True, covariance=covariance)
    return ba.regression(y, [term], formula="x", **priors, **options)


def with_slopes(trial, y, priors, **options):
    term = ba.terms.Random("pen", slopes="x", covariance=priors.pop("pen_covariance"))
    return ba.regression(y, [term], formula="x", **priors, **options)


@dataclass(frozen=True, eq=False)
class OtherPrior:
    """A single-step model with too many unknowns for an exact answer."""

    factory: Any
    options: dict = field(default_factory=dict)
    y: Any = field(default_factory=lambda: TRIAL.y["a"])

    def build(self, **options):
        wide = pm.Normal.dist(0, FIXED_SD)
        common = {"intercept": wide, "founder_means": wide, "pedigree": TRIAL.pedigree, "df": 8.0}
        return self.factory(DOSAGES, self.y, **common | self.options | options)

    @cached_property
    def model(self):
        return self.build()

    def statistics(self, values):
        found = {}
        for name, own in values.items():
            if "covariance" in name:
                own = np.einsum("...aa->...a", own)
            own = np.log(own) if "variance" in name or "scale" in name else np.arcsinh(own * 1.0)
            found |= columns(name, own) | columns(f"{name} squared", own**2)
        return found

    def joint_statistics(self, values, y):
        """Add each statistic times the size of the residuals, to which a tie links it."""
        found = self.statistics(values)
        residuals = values["imputation_effects"].reshape(len(y), -1)
        size = np.log((residuals**2).mean(axis=1))
        return found | {
            f"{name} by size": own * (size - size.mean()) for name, own in found.items()
        }


def tied(word="variance"):
    return lambda values: TOTAL * values[f"marker_{word}"]


PARTS = "imputed", "residuals", "founders"
RELATIVE_PROBLEMS = {
    "relatives": RelativesProblem(single_step(ba.ridge), PARTS, variances("marker"), tie=tied()),
    "relatives polygenic": RelativesProblem(
        single_step(ba.ridge, polygenic=SHARE),
        (*PARTS, "polygenic"),
        variances("marker"),
        tie=tied(),
    ),
    "relatives base": RelativesProblem(
        single_step(ba.ridge, polygenic=SHARE, founder_means=None),
        ("with_mean", "residuals_with_mean", "polygenic"),
        variances("marker"),
        tie=tied(),
    ),
    "relatives free": RelativesProblem(
        single_step(ba.ridge, polygenic=SHARE),
        (*PARTS, "polygenic"),
        variances("marker", "imputation"),
        tie=lambda values: values["imputation_variance"],
    ),
    "relatives mixture": RelativesProblem(
        single_step(ba.bayes_cpi),
        PARTS,
        variances("marker") | {"pi": BETA, "included": COIN},
        {"included": 3},
        tie=lambda values: TOTAL * values["marker_variance"] * (1 - values["pi"]),
    ),
    "relatives loci": RelativesProblem(
        single_step(ba.bayes_a, df=DF),
        PARTS,
        variances() | {"marker_scale": GAMMA, "marker_variance": chi_squared(1.0)},
        {"marker_variance": 3},
        tie=lambda values: TOTAL * values["marker_scale"] * DF / (DF - 2),
    ),
    "relatives traits": RelativesProblem(
        single_step(ba.multitrait_ridge, polygenic=SHARE),
        (*PARTS, "polygenic"),
        {"marker_covariance": SMALL, "residual_covariance": NOISE},
        traits=2,
        tie=tied("covariance"),
    ),
    "relatives maternal": RelativesProblem(
        with_maternal, ("maternal",), variances() | {"pedigree_covariance": SMALL}
    ),
    "relatives slopes": RelativesProblem(
        with_slopes, ("slopes",), variances() | {"pen_covariance": SMALL}
    ),
    "relatives annotated": OtherPrior(
        ba.bayes_r,
        {
            "classes": (0, 0.2, 1),
            "annotations": np.array([0.0, 1.0, 3.0]),
            "heterozygosity_exponent": pm.Normal.dist(0, 2),
        },
    ),
    "relatives bayes_b": OtherPrior(ba.bayes_b, {"pi": BETA.dist, "marker_scale": GAMMA.dist}),
    "relatives categories": OtherPrior(ba.multitrait_bayes_cpi, y=TRIAL.y),
    "relatives scores": OtherPrior(
        ba.ridge, {"likelihood": "ordinal"}, pd.qcut(TRIAL.y["a"], 3, labels=False)
    ),
}
RELATIVE_PROBLEMS["relatives heavy tails"] = with_heavy_tails(RELATIVE_PROBLEMS["relatives"])
