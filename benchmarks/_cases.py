"""The data and the priors that every tool is given."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from _jobs import mice

import bayesalpha as ba

DF, SCALE_SHAPE = 4, 1.1
TRAITS = {
    "wheat": ["yield_1", "yield_2"],
    "pine": ["rust_bin", "rust_gall_vol"],
    "mice": ["bmi", "body_length"],
    "salmon": ["gill_score"],
}
MICE_JOB = "mice job"  # With 5% of the calls missing, and the formula sex + (1|cage).
SALMON = "salmon"  # Its gill score, as an ordinal trait with five categories.
PI = {"bayes_b": 0.95, "bayes_cpi": 0.5}  # Its value, or the mean of its uniform prior.
PI["bayes_r"] = 1 - np.mean([0, 0.01, 0.1, 1])  # The pi that gives the same scale.


def simulated(individuals: int, markers: int) -> tuple[ba.Genotypes, pd.DataFrame]:
    """Return a population whose trait has a QTL in every 50 markers."""
    data = ba.simulate.population(individuals, markers, n_qtl=markers // 50, random_seed=0)
    return data.genotypes, data.phenotypes.to_frame("y")


@functools.lru_cache(maxsize=1)
def load(name: str) -> tuple[ba.Genotypes, pd.DataFrame]:
    """Return a public data set, or a simulated one with a name such as "5000x50000"."""
    if name == MICE_JOB:
        job = mice().with_missing(0.05)
        return ba.Genotypes(job.dosages), job.y.to_frame()
    if name not in TRAITS:
        return simulated(*map(int, name.split("x")))
    data = getattr(ba.datasets, f"load_{name}")()
    y = data.phenotypes[TRAITS[name]].dropna()
    return ba.Genotypes(data.genotypes.to_pandas().loc[y.index]).filter(min_maf=1e-9), y


@functools.cache
def _traits(data: str, count: int) -> pd.DataFrame:
    """Return the first traits of a data set, and if it has too few, others from 100 QTL."""
    (genotypes, y), rng = load(data), np.random.default_rng(0)
    for number in range(y.shape[1], count):
        genetic = genotypes.to_pandas().sample(100, axis=1, random_state=rng) @ rng.normal(size=100)
        y = y.assign(**{f"simulated_{number}": rng.normal(genetic, genetic.std())})
    return y.iloc[:, :count]


@functools.cache
def _total_variance(data: str) -> float:
    dosages = load(data)[0].to_pandas()
    return float((dosages.var(ddof=0) * dosages.notna().mean()).sum())


@dataclass(frozen=True)
class Case:
    """A method on a data set. "bayes_a_scale" is BayesA with a gamma prior on its scale."""

    data: str
    method: str
    n_traits: int = 2  # Of a multi-trait method.

    def __str__(self) -> str:
        return f"{self.method}, {self.data}" + f", {self.n_traits} traits" * (self.n_traits > 2)

    @property
    def y(self) -> pd.DataFrame:
        """The records, standardised unless they are scores, in the order of the genotypes."""
        y = _traits(self.data, self.n_traits if self.method.startswith("multitrait") else 1)
        return y if self.data == SALMON else (y - y.mean()) / y.std()

    @property
    def design(self) -> pd.DataFrame | None:
        """The sex and the cage of each record, if the case has them."""
        return mice().data[["sex", "cage"]] if self.data == MICE_JOB else None

    @property
    def priors(self) -> dict[str, float]:
        """The usual ones for a heritability of a half."""
        pi, half = PI.get(self.method, 0.0), 0.5 * (DF - 2) / DF
        genetic = 2 * half if self.data == SALMON else half  # A liability's residual variance is 1.
        scale = genetic / ((1 - pi) * _total_variance(self.data))
        return {"df": DF, "residual": half, "marker": scale, "pi": pi, "shape": SCALE_SHAPE}

    def model(self, **options: Any) -> pm.Model:
        """Return our model."""
        genotypes, priors = load(self.data)[0], self.priors
        if self.design is not None:
            options |= {"formula": "sex + (1|cage)", "data": self.design}
            options["random_variance"] = ba.ScaledInvChiSquared(DF, priors["residual"])
        if self.method == "multitrait_ridge":  # BGLR adds the number of traits to the first df.
            for part, df in (("marker", DF + 4), ("residual", DF + 2)):
                options[f"{part}_covariance"] = ba.InverseWishart(df, DF * priors[part] * np.eye(2))
        if self.method.startswith("multitrait"):
            return getattr(ba, self.method)(genotypes, self.y, **options)
        if self.data == SALMON:
            options["likelihood"] = "ordinal"
        else:
            options["residual_variance"] = ba.ScaledInvChiSquared(DF, priors["residual"])
        if self.method == "bayes_a_scale":
            rate = (SCALE_SHAPE - 1) / priors["marker"]
            options["marker_scale"] = pm.Gamma.dist(SCALE_SHAPE, rate)
        else:
            options["marker_variance"] = ba.ScaledInvChiSquared(DF, priors["marker"])
        factory = getattr(ba, self.method.removesuffix("_scale"))
        return factory(genotypes, self.y.iloc[:, 0], **options)
