"""The LASSO for one trait beside ridge, on pine."""

import sys
from pathlib import Path

import bayesalpha as ba

sys.path.append(str(Path(__file__).parents[1]))
from figures import compared, cross_validated, run, show


def pine_prediction(short: bool) -> None:
    """Print the accuracies in cross-validation. No figure is published."""
    folds, draws = (3, 20) if short else (10, 200)
    pine = ba.datasets.load_pine()
    genotypes = pine.genotypes.filter(max_missing=0.5)
    y = pine.phenotypes.dropna()
    scores = cross_validated([ba.ridge, ba.lasso], genotypes, y, draws, folds=folds)
    show("Pine, correlation", compared(scores), {})


if __name__ == "__main__":
    run(__doc__, pine_prediction)
