"""BayesR beside ridge and BayesCpi, on traits with few QTL and with many."""

import sys
from pathlib import Path

import bayesalpha as ba

sys.path.append(str(Path(__file__).parents[1]))
from figures import on_simulated_traits, run, show

METHODS = {"ridge": ba.ridge, "BayesCpi": ba.bayes_cpi, "BayesR": ba.bayes_r}


def simulation(short: bool) -> None:
    """Print the accuracies and the heritabilities."""
    replicates, draws = (3, 100) if short else (20, 400)
    for n_qtl in (10,) if short else (10, 100, 1000):
        show(f"{n_qtl} QTL", on_simulated_traits(METHODS, n_qtl, replicates, draws), {})


if __name__ == "__main__":
    run(__doc__, simulation)
