"""BayesR beside ridge and BayesCpi, on traits with few QTL and with many."""

import sys
from pathlib import Path

import bayesalpha as ba

sys.path.append(str(Path(__file__).parents[1]))
from figures import compare_on_simulated_traits, run

METHODS = {"ridge": ba.ridge, "BayesCpi": ba.bayes_cpi, "BayesR": ba.bayes_r}


def simulation(short: bool) -> None:
    """Print the accuracies and the heritabilities."""
    compare_on_simulated_traits(METHODS, short)


if __name__ == "__main__":
    run(__doc__, simulation)
