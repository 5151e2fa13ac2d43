"""BayesA is the case pi = 0 of Simulation I in Fernando (2010): here, with its scale learnt too.

The course does not give the size of the QTL effects, so this runs at three sizes.
"""

import argparse
import logging
import warnings

import numpy as np
import pandas as pd
import pymc as pm

import bayesalpha as ba

PUBLISHED = {"scale 0.2": 0.80, "scale 2": 0.35, "scale learnt": np.nan}


def replicate(size: float, draws: int, seed: int) -> list[float]:
    """Return the accuracy on 1,000 new individuals under each prior."""
    data = ba.simulate.population(1250, 2000, 10, n_founders=None, min_maf=0.5, random_seed=seed)
    y = data.phenotypes.iloc[:250] * size / np.sqrt((data.effects**2).sum() / 10)
    options = {"random_seed": seed, "progressbar": False, "compute_convergence_checks": False}
    accuracies = []
    for scale in (0.2, 2.0, pm.Exponential.dist(scale=y.var() / 2000)):
        idata = ba.sample(
            ba.bayes_a(data.genotypes, y, marker_scale=scale), draws, 50, 1, **options
        )
        accuracies.append(ba.predict(idata, data.genotypes)["mean"].corr(data.genetic_values[250:]))
    return accuracies


def main(replicates: int, draws: int) -> None:
    """Print the mean accuracies, with their standard errors."""
    for size in (1.0, 6.0, 20.0):
        ours = pd.DataFrame([replicate(size, draws, seed) for seed in range(replicates)])
        ours.columns = list(PUBLISHED)
        table = pd.DataFrame({"ours": ours.mean(), "se": ours.sem(), "published": PUBLISHED})
        print(f"Root mean square QTL effect {size:g}\n{table.round(3)}\n", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="only check that it runs")
    logging.disable(logging.WARNING)
    if short := parser.parse_args().short:
        warnings.simplefilter("ignore", ba.ConvergenceWarning)
    main(*((1, 6) if short else (32, 200)))
