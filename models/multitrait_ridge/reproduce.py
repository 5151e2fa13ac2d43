"""Cheng et al. (2017): on pine, ridge gains nothing from fitting the two traits together."""

import argparse
import logging
import warnings

import bayesalpha as ba


def main(folds: int, draws: int) -> None:
    """Print the accuracies in cross-validation, with both traits of a tree hidden."""
    pine = ba.datasets.load_pine()
    data = pine.genotypes.filter(max_missing=0.5), pine.phenotypes.dropna()
    scores = ba.cross_validate(
        [ba.ridge, ba.multitrait_ridge],
        *data,
        folds=folds,
        draws=draws,
        tune=draws // 4,
        chains=1,
        random_seed=0,
        progressbar=False,
    )
    print("The published result is no significant difference.")
    print(ba.paired_differences(scores).xs("correlation", level="metric").round(4))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="only check that it runs")
    logging.disable(logging.WARNING)
    if short := parser.parse_args().short:
        warnings.simplefilter("ignore", ba.ConvergenceWarning)
    main(*((2, 8) if short else (10, 500)))
