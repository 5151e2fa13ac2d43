"""Cheng et al. (2017): on pine, ridge gains nothing from fitting the two traits together."""

import sys
from pathlib import Path

import bayesalpha as ba

sys.path.append(str(Path(__file__).parents[1]))
from figures import compared, cross_validated, run, show


def pine_prediction(short: bool) -> None:
    """Print the accuracies in cross-validation, with both traits of a tree hidden."""
    folds, draws = (3, 100) if short else (10, 500)
    pine = ba.datasets.load_pine()
    genotypes = pine.genotypes.filter(max_missing=0.5)
    y = pine.phenotypes.dropna()
    scores = cross_validated([ba.ridge, ba.multitrait_ridge], genotypes, y, draws, folds=folds)
    published = {f"{trait}, multitrait_ridge - ridge": "about 0" for trait in y}
    show("Pine, correlation", compared(scores), published)


if __name__ == "__main__":
    run(__doc__, pine_prediction)
