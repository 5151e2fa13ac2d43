"""Gianola and Fernando (2020): the analysis of wheat, and the predictions of wheat and pine."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import bayesalpha as ba

sys.path.append(str(Path(__file__).parents[1]))
from figures import QUIET, compared, cross_validated, posterior_means, run, show

TRAITS = ["yield_1", "yield_2"]
WHEAT = {
    "residual_correlation[yield_1, yield_2]": 0.17,
    "marker_correlation[yield_1, yield_2]": -0.35,
    "LASSO, median squared distance": 0.14,
    "LASSO, largest squared distance": 3.83,
    "BLUP, median squared distance": 0.16,
    "BLUP, largest squared distance": 2.94,
    "scan, markers found for yield_1": 29,
    "scan, markers found for yield_2": 56,
}


def crude_covariances(genotypes: ba.Genotypes, y: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return the paper's estimates of B and R0: from ML on each trait, and on their sum."""
    fits = [
        ba.blup(ba.ridge(genotypes, trait, standardize=True), method="ml").variances
        for trait in (y[TRAITS[0]], y[TRAITS[1]], y.sum(axis=1))
    ]
    estimates = {}
    for name in ("marker", "residual"):
        first, second, total = (float(fit[f"{name}_variance"]) for fit in fits)
        between = (total - first - second) / 2
        estimates[f"{name}_covariance"] = np.array([[first, between], [between, second]])
    return estimates


def squared_distances(effects: pd.DataFrame) -> pd.Series:
    """Return the median and the largest squared Mahalanobis distance of a marker from zero."""
    squares = effects["mahalanobis_distance"].xs(TRAITS[0], level="trait") ** 2
    return pd.Series({"median": squares.median(), "largest": squares.max()})


def wheat_effects(short: bool) -> None:
    """Fit environments 1 and 2 by the LASSO with the paper's priors, by BLUP and by a scan."""
    draws = 40 if short else 1000
    wheat = ba.datasets.load_wheat()
    genotypes = wheat.genotypes
    y = wheat.phenotypes[TRAITS]
    crude = crude_covariances(genotypes, y)
    model = ba.multitrait_lasso(
        genotypes,
        y,
        standardize=True,
        # The paper gives Sigma the prior IW(4, B / 3), and our covariance is 12 Sigma.
        marker_covariance=ba.InverseWishart(4, 4 * crude["marker_covariance"]),
        residual_covariance="jeffreys",
        intercept=pm.Flat.dist(),
    )
    idata = ba.sample(model, draws, draws // 4, chains=4, random_seed=2020, **QUIET)
    figures = posterior_means(idata, "residual_correlation", "marker_correlation")

    # The chains are independent, so their spread gives the Monte Carlo error.
    by_chain = pd.DataFrame(
        squared_distances(ba.marker_table(idata.sel(chain=[chain]))) for chain in range(4)
    )
    for name, value in squared_distances(ba.marker_table(idata)).items():
        figures[f"LASSO, {name} squared distance"] = (value, by_chain[name].sem())
    blup = ba.blup(ba.multitrait_ridge(genotypes, y, standardize=True), **crude)
    for name, value in squared_distances(blup.marker_effects).items():
        figures[f"BLUP, {name} squared distance"] = (value, 0)
    for trait, p_values in ba.marker_scan(genotypes, y)["p_value"].unstack().items():
        figures[f"scan, markers found for {trait}"] = ((p_values < 0.05 / len(p_values)).sum(), 0)
    show("Wheat", figures, WHEAT)


def wheat_prediction(short: bool) -> None:
    """Predict 299 lines from 300 by three methods, as in Figures 7 and 8."""
    splits, draws = (3, 40) if short else (100, 150)
    wheat = ba.datasets.load_wheat()
    methods = {
        "LASSO": ba.multitrait_lasso,
        "ridge": ba.multitrait_ridge,
        "BayesCPi": ba.multitrait_bayes_cpi,
    }
    y = wheat.phenotypes[TRAITS]
    scores = cross_validated(
        methods, wheat.genotypes, y, draws, test_size=299 / 599, repeats=splits
    )
    published = {
        f"{trait}, {method} - LASSO": "about 0"
        for trait in TRAITS
        for method in ("ridge", "BayesCPi")
    }
    show("Wheat, correlation", compared(scores), published)
    show("Wheat, mean squared error", compared(scores, "mse"), published)


def pine_prediction(short: bool) -> None:
    """Predict a fifth of the trees from the rest, as in Figures 9 to 11."""
    splits, draws = (2, 40) if short else (30, 120)
    pine = ba.datasets.load_pine()
    methods = {"LASSO": ba.multitrait_lasso, "ridge": ba.multitrait_ridge, "one trait": ba.lasso}
    genotypes = pine.genotypes.filter(max_missing=0.5)
    y = pine.phenotypes.dropna()
    scores = cross_validated(methods, genotypes, y, draws, test_size=0.2, repeats=splits)
    correlations = {
        "rust_bin, ridge - LASSO": "below 0",
        "rust_gall_vol, ridge - LASSO": "below 0",
        "rust_gall_vol, one trait - LASSO": "below 0",
    }
    errors = {
        "rust_bin, ridge - LASSO": "about 0",
        "rust_gall_vol, ridge - LASSO": "just above 0",
        "rust_gall_vol, one trait - LASSO": "above 0",
    }
    show("Pine, correlation", compared(scores), correlations)
    show("Pine, mean squared error", compared(scores, "mse"), errors)


if __name__ == "__main__":
    run(__doc__, wheat_effects, wheat_prediction, pine_prediction)
