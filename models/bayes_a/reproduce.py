"""BayesA is the case pi = 0 of Simulation I in Fernando (2010): here, with its scale learnt too.

The course does not give the size of the QTL effects, so this runs at three sizes.
"""

import sys
from pathlib import Path

import numpy as np
import pymc as pm

import bayesalpha as ba

sys.path.append(str(Path(__file__).parents[1]))
from figures import QUIET, means_of, run, show

PUBLISHED = {"S = 0.2": 0.80, "S = 2": 0.35}


def replicate(size: float, draws: int, seed: int) -> dict[str, float]:
    """Return the accuracy on 1,000 new individuals under each prior."""
    data = ba.simulate.population(1250, 2000, 10, n_founders=None, min_maf=0.5, random_seed=seed)
    y = data.phenotypes.iloc[:250] * size / np.sqrt((data.effects**2).sum() / 10)
    scales = {"S = 0.2": 0.2, "S = 2": 2.0, "S learnt": pm.Exponential.dist(scale=y.var() / 2000)}
    accuracies = {}
    for name, scale in scales.items():
        model = ba.bayes_a(data.genotypes, y, marker_scale=scale)
        idata = ba.sample(model, draws, 50, chains=1, random_seed=seed, **QUIET)
        accuracies[name] = ba.predict(idata, data.genotypes)["mean"].corr(data.genetic_values[250:])
    return accuracies


def simulation_1(short: bool) -> None:
    """Print the mean accuracies at each size of effect."""
    replicates, draws = (4, 200) if short else (32, 200)
    for size in [6.0] if short else [1.0, 6.0, 20.0]:
        runs = [replicate(size, draws, seed) for seed in range(replicates)]
        show(f"Simulation I, effects of size {size:g}", means_of(runs), PUBLISHED)


if __name__ == "__main__":
    run(__doc__, simulation_1)
