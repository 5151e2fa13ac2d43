"""Regressions between and within the maize families, beside one regression for both."""

import argparse
import logging
import warnings
from functools import partial

import bayesalpha as ba


def main(folds: int, draws: int) -> None:
    """Print the accuracies in cross-validation, and their differences from ridge's."""
    maize = ba.datasets.load_usnam()
    split = partial(ba.lande_thompson, families=maize.phenotypes["family"])
    methods = {"ridge": ba.ridge, "common": split, "per family": partial(split, per_family=True)}
    data = maize.genotypes, maize.phenotypes["leaf_angle"]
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
    print("Gianola et al. (2003) give the model, and no figure is published.")
    print(ba.paired_differences(scores).xs("correlation", level="metric").round(4))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="only check that it runs")
    logging.disable(logging.WARNING)
    if short := parser.parse_args().short:
        warnings.simplefilter("ignore", ba.ConvergenceWarning)
    main(*((2, 8) if short else (10, 200)))
