"""Cheng et al. (2017) on pine: the category probabilities of Table 1, and cross-validation."""

import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import bayesalpha as ba

sys.path.append(str(Path(__file__).parents[1]))
from figures import QUIET, means_of, posterior_means, run, show

TRAITS = ["rust_bin", "rust_gall_vol"]
TABLE_1 = {
    "all": {"00": 0.966, "11": 0.029, "01": 0.002, "10": 0.003},
    "restricted": {"00": 0.971, "11": 0.029},
}
ACCURACIES = {"multi-trait": 0.364, "single-trait": 0.287, "difference": 0.077}


def multi_trait(genotypes: ba.Genotypes, y: pd.DataFrame, **options: Any) -> pm.Model:
    """Return the paper's multi-trait model."""
    prior = ba.InverseWishart(6, 0.003 * np.eye(2))
    return ba.multitrait_bayes_cpi(
        genotypes, y, marker_covariance=prior, residual_covariance=prior, **options
    )


def single_trait(genotypes: ba.Genotypes, y: pd.DataFrame) -> pm.Model:
    """Return the paper's single-trait model of gall volume."""
    prior = ba.ScaledInvChiSquared(4, 0.0005)
    return ba.bayes_cpi(genotypes, y[TRAITS[1]], marker_variance=prior, residual_variance=prior)


def table_1_and_prediction(short: bool) -> None:
    """Print the category probabilities, and the accuracy for gall volume."""
    draws, folds = (80, 3) if short else (800, 10)
    pine = ba.datasets.load_pine()
    genotypes = pine.genotypes.filter(max_missing=0.5)
    y = pine.phenotypes[TRAITS].dropna()
    rng = np.random.default_rng(2017)
    sample = partial(ba.sample, chains=2, random_seed=rng, **QUIET)
    for categories, probs in TABLE_1.items():
        idata = sample(multi_trait(genotypes, y, categories=categories), draws, draws // 4)
        published = {f"category_probs[{label}]": value for label, value in probs.items()}
        show(f"Table 1, {categories}", posterior_means(idata, "category_probs"), published)

    fold_of = rng.permutation(len(y)) % 10
    rows = []
    for fold in range(folds):
        training = y[fold_of != fold]
        tested = y.loc[fold_of == fold, TRAITS[1]]
        both = sample(multi_trait(genotypes, training), draws // 4, draws // 10)
        alone = sample(single_trait(genotypes, training), draws // 4, draws // 10)
        multi = tested.corr(ba.predict(both, genotypes)["mean"][:, TRAITS[1]])
        single = tested.corr(ba.predict(alone, genotypes)["mean"])
        rows.append({"multi-trait": multi, "single-trait": single, "difference": multi - single})
    show("Gall volume, correlation", means_of(rows), ACCURACIES)


if __name__ == "__main__":
    run(__doc__, table_1_and_prediction)
