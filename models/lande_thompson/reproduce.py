"""Regressions between and within the maize families, beside one regression for both."""

import sys
from functools import partial
from pathlib import Path

import bayesalpha as ba

sys.path.append(str(Path(__file__).parents[1]))
from figures import compared, cross_validated, run, show


def maize_prediction(short: bool) -> None:
    """Print the accuracies in cross-validation. Gianola et al. (2003) publish no figure."""
    folds, draws = (3, 20) if short else (10, 200)
    maize = ba.datasets.load_usnam()
    split = partial(ba.lande_thompson, families=maize.phenotypes["family"])
    methods = {"ridge": ba.ridge, "common": split, "per family": partial(split, per_family=True)}
    y = maize.phenotypes["leaf_angle"]
    scores = cross_validated(methods, maize.genotypes, y, draws, folds=folds)
    show("Maize, correlation", compared(scores), {})


if __name__ == "__main__":
    run(__doc__, maize_prediction)
