"""Cheng et al. (2017) on pine: the category probabilities of Table 1, and cross-validation."""

import argparse
import logging
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import bayesalpha as ba

TRAITS = ["rust_bin", "rust_gall_vol"]
TABLE_1 = {
    "all": {"00": 0.966, "11": 0.029, "01": 0.002, "10": 0.003},
    "restricted": {"00": 0.971, "11": 0.029},
}
ACCURACIES = {"multi-trait": 0.364, "single-trait": 0.287}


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


def main(draws: int, folds: int) -> None:
    """Print our figures beside the published ones."""
    pine, rng = ba.datasets.load_pine(), np.random.default_rng(2017)
    genotypes, y = pine.genotypes.filter(max_missing=0.5), pine.phenotypes[TRAITS].dropna()
    sample = partial(
        ba.sample, random_seed=rng, progressbar=False, compute_convergence_checks=False
    )
    for categories, published in TABLE_1.items():
        idata = sample(multi_trait(genotypes, y, categories=categories), draws, draws // 4, 2)
        table = ba.summary(idata, "category_probs")[["mean", "mcse", "r_hat"]]
        table["published"] = [published[label] for label in idata.posterior["category"].values]
        print(f"categories={categories!r}\n{table.round(4)}\n", flush=True)

    fold_of, rows = rng.permutation(len(y)) % 10, []
    for fold in range(folds):
        training, tested, row = y[fold_of != fold], y[fold_of == fold][TRAITS[1]], []
        for factory in (multi_trait, single_trait):
            idata = sample(factory(genotypes, training), draws // 4, draws // 10, 2)
            predicted = ba.predict(idata, genotypes)["mean"]
            row.append(
                tested.corr(predicted[:, TRAITS[1]] if factory is multi_trait else predicted)
            )
        rows.append([*row, row[0] - row[1]])
    ours = pd.DataFrame(rows, columns=[*ACCURACIES, "difference"])
    published = ACCURACIES | {"difference": np.subtract(*ACCURACIES.values())}
    table = pd.DataFrame({"ours": ours.mean(), "se": ours.sem(), "published": published})
    print(f"Accuracy for gall volume, over {folds} of ten folds\n{table.round(3)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="only check that it runs")
    for name in ("pymc", "bayesalpha"):
        logging.getLogger(name).setLevel(logging.ERROR)
    main(*((16, 1) if parser.parse_args().short else (800, 10)))
