"""Simulation I of Fernando (2010): how BayesB depends on pi and on the scale of its prior.

The course does not give the size of the QTL effects, so this runs at three sizes.
"""

import sys
from pathlib import Path

import numpy as np

import bayesalpha as ba

sys.path.append(str(Path(__file__).parents[1]))
from figures import QUIET, means_of, run, show

N_TRAINING, N_VALIDATION, N_MARKERS, N_QTL = 250, 1000, 2000, 10
EFFECT_SIZES = (1.0, 6.0, 20.0)
ACCURACIES = {  # By the scale and pi.
    (0.2, 0.995): 0.91,
    (0.2, 0.8): 0.86,
    (0.2, 0): 0.80,
    (2, 0.995): 0.90,
    (2, 0.8): 0.77,
    (2, 0): 0.35,
}
PUBLISHED = {f"S = {scale}, pi = {pi}": value for (scale, pi), value in ACCURACIES.items()}


def replicate(effect_size: float, draws: int, rng: np.random.Generator) -> dict[str, float]:
    """Return the accuracy on new individuals under each prior."""
    data = ba.simulate.population(
        N_TRAINING + N_VALIDATION, N_MARKERS, N_QTL, n_founders=None, min_maf=0.5, random_seed=rng
    )
    y = data.phenotypes.iloc[:N_TRAINING] * effect_size / np.sqrt((data.effects**2).sum() / N_QTL)
    accuracies = {}
    for name, (scale, pi) in zip(PUBLISHED, ACCURACIES, strict=True):
        model = ba.bayes_b(data.genotypes, y, pi=pi, marker_scale=scale)
        idata = ba.sample(model, draws, draws // 4, chains=1, random_seed=rng, **QUIET)
        predicted = ba.predict(idata, data.genotypes)["mean"]
        accuracies[name] = predicted.corr(data.genetic_values.iloc[N_TRAINING:])
    return accuracies


def simulation_1(short: bool) -> None:
    """Print the mean accuracies at each size of effect."""
    replicates, draws = (4, 200) if short else (32, 200)
    rng = np.random.default_rng(2010)
    for size in [6.0] if short else EFFECT_SIZES:
        runs = [replicate(size, draws, rng) for _ in range(replicates)]
        show(f"Simulation I, effects of size {size:g}", means_of(runs), PUBLISHED)


if __name__ == "__main__":
    run(__doc__, simulation_1)
