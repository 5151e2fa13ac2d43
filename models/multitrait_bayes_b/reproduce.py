"""Cheng et al. (2017): on pine, BayesB with the estimates of BayesCPi predicts about as well."""

import argparse
import logging
import warnings
from functools import partial

import pandas as pd
import pymc as pm

import bayesalpha as ba


def after_bayes_cpi(genotypes: ba.Genotypes, y: pd.DataFrame, draws: int) -> pm.Model:
    """Return BayesB with the category probabilities and the covariance of a first fit."""
    options = {"random_seed": 0, "progressbar": False, "compute_convergence_checks": False}
    first = ba.sample(ba.multitrait_bayes_cpi(genotypes, y), draws, draws // 4, 1, **options)
    probs, covariance = (
        first.posterior[name].mean(("chain", "draw")).values
        for name in ("category_probs", "marker_covariance")
    )
    prior = ba.InverseWishart(6, 3 * covariance)  # Its mean is that covariance.
    return ba.multitrait_bayes_b(genotypes, y, category_probs=probs, marker_covariance=prior)


def main(folds: int, draws: int) -> None:
    """Print the accuracies in cross-validation. The first fit sees only the training fold."""
    pine = ba.datasets.load_pine()
    data = pine.genotypes.filter(max_missing=0.5), pine.phenotypes.dropna()
    methods = {"BayesCPi": ba.multitrait_bayes_cpi, "BayesB": partial(after_bayes_cpi, draws=draws)}
    scores = ba.cross_validate(
        methods,
        *data,
        folds=folds,
        draws=draws,
        tune=draws // 4,
        chains=1,
        random_seed=0,
        progressbar=False,
    )
    print("The published accuracy of BayesCPi for gall volume is 0.364, and BayesB's is similar.")
    print(ba.paired_differences(scores).xs("correlation", level="metric").round(4))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="only check that it runs")
    logging.disable(logging.WARNING)
    if short := parser.parse_args().short:
        warnings.simplefilter("ignore", ba.ConvergenceWarning)
    main(*((2, 8) if short else (10, 200)))
