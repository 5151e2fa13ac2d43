"""Simulation I of Fernando (2010): how BayesB depends on pi and on the scale of its prior.

The course does not give the size of the QTL effects, so this runs at three sizes.
"""

import argparse
import logging

import numpy as np
import pandas as pd

import bayesalpha as ba

N_TRAINING, N_VALIDATION, N_MARKERS, N_QTL = 250, 1000, 2000, 10
EFFECT_SIZES = (1.0, 6.0, 20.0)
PUBLISHED = pd.Series(
    [0.91, 0.86, 0.80, 0.90, 0.77, 0.35],
    pd.MultiIndex.from_product([(0.2, 2.0), (0.995, 0.8, 0.0)], names=["scale", "pi"]),
)


def replicate(effect_size: float, draws: int, rng: np.random.Generator) -> list[float]:
    """Return the accuracy on new individuals under each prior."""
    data = ba.simulate.population(
        N_TRAINING + N_VALIDATION, N_MARKERS, N_QTL, n_founders=None, min_maf=0.5, random_seed=rng
    )
    y = data.phenotypes.iloc[:N_TRAINING] * effect_size / np.sqrt((data.effects**2).sum() / N_QTL)
    options = {"random_seed": rng, "progressbar": False, "compute_convergence_checks": False}
    accuracies = []
    for scale, pi in PUBLISHED.index:
        model = ba.bayes_b(data.genotypes, y, pi=pi, marker_scale=scale)
        predicted = ba.predict(ba.sample(model, draws, draws // 4, 1, **options), data.genotypes)
        accuracies.append(predicted["mean"].corr(data.genetic_values.iloc[N_TRAINING:]))
    return accuracies


def main(replicates: int, draws: int) -> None:
    """Print our means, with their standard errors, beside the published ones."""
    rng = np.random.default_rng(2010)
    for size in EFFECT_SIZES:
        runs = [replicate(size, draws, rng) for _ in range(replicates)]
        ours = pd.DataFrame(runs, columns=PUBLISHED.index)
        table = pd.DataFrame({"ours": ours.mean(), "se": ours.sem(), "published": PUBLISHED})
        print(f"Root mean square QTL effect {size:g}\n{table.round(3)}\n", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="only check that it runs")
    logging.getLogger("pymc").setLevel(logging.ERROR)
    main(*((1, 6) if parser.parse_args().short else (32, 200)))
