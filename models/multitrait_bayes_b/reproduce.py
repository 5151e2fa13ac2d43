"""Cheng et al. (2017): on pine, BayesB with the estimates of BayesCPi predicts about as well."""

import sys
from functools import partial
from pathlib import Path

import pandas as pd
import pymc as pm

import bayesalpha as ba

sys.path.append(str(Path(__file__).parents[1]))
from figures import QUIET, compared, cross_validated, run, show

PUBLISHED = {
    "rust_gall_vol, BayesCPi": 0.364,
    "rust_bin, BayesB - BayesCPi": "about 0",
    "rust_gall_vol, BayesB - BayesCPi": "about 0",
}


def after_bayes_cpi(genotypes: ba.Genotypes, y: pd.DataFrame, draws: int) -> pm.Model:
    """Return BayesB with the category probabilities and the covariance of a first fit."""
    model = ba.multitrait_bayes_cpi(genotypes, y)
    first = ba.sample(model, draws, draws // 4, chains=1, random_seed=0, **QUIET)
    probs, covariance = (
        first.posterior[name].mean(("chain", "draw")).values
        for name in ("category_probs", "marker_covariance")
    )
    prior = ba.InverseWishart(6, 3 * covariance)  # Its mean is that covariance.
    return ba.multitrait_bayes_b(genotypes, y, category_probs=probs, marker_covariance=prior)


def pine_prediction(short: bool) -> None:
    """Print the accuracies in cross-validation. The first fit sees only the training fold."""
    folds, draws = (3, 20) if short else (10, 200)
    pine = ba.datasets.load_pine()
    genotypes = pine.genotypes.filter(max_missing=0.5)
    methods = {"BayesCPi": ba.multitrait_bayes_cpi, "BayesB": partial(after_bayes_cpi, draws=draws)}
    scores = cross_validated(methods, genotypes, pine.phenotypes.dropna(), draws, folds=folds)
    show("Pine, correlation", compared(scores), PUBLISHED)


if __name__ == "__main__":
    run(__doc__, pine_prediction)
