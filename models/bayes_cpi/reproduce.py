"""Simulation II of Fernando (2010): BayesCpi, and BayesB with pi = 0.5, as the QTL multiply."""

import argparse
import logging

import numpy as np
import pandas as pd

import bayesalpha as ba

N_MARKERS, N_VALIDATION = 2000, 1000
PUBLISHED = pd.DataFrame(
    [[0.994, 0.995, 0.937], [0.899, 0.866, 0.834], [0.202, 0.613, 0.571], [0.096, 0.763, 0.722]],
    pd.MultiIndex.from_tuples(
        [(2000, 10), (2000, 200), (2000, 1900), (4000, 1900)], names=["N", "Q"]
    ),
    ["pi", "BayesCpi", "BayesB"],
)


def replicate(n_training: int, n_qtl: int, draws: int, rng: np.random.Generator) -> list[float]:
    """Return the estimate of pi, and each method's accuracy on new individuals."""
    data = ba.simulate.population(
        n_training + N_VALIDATION, N_MARKERS, n_qtl, n_founders=None, min_maf=0.5, random_seed=rng
    )
    y, truth = data.phenotypes.iloc[:n_training], data.genetic_values.iloc[n_training:]
    options = {"random_seed": rng, "progressbar": False, "compute_convergence_checks": False}
    fits = [
        ba.sample(model, draws, draws // 3, chains=1, **options)
        for model in (ba.bayes_cpi(data.genotypes, y), ba.bayes_b(data.genotypes, y, pi=0.5))
    ]
    accuracies = [ba.predict(fit, data.genotypes)["mean"].corr(truth) for fit in fits]
    return [float(fits[0].posterior["pi"].mean()), *accuracies]


def main(replicates: int, draws: int) -> None:
    """Print our means, with their standard errors, beside the published ones."""
    rng = np.random.default_rng(2010)
    for (n_training, n_qtl), published in PUBLISHED.iterrows():
        runs = [replicate(n_training, n_qtl, draws, rng) for _ in range(replicates)]
        ours = pd.DataFrame(runs, columns=PUBLISHED.columns)
        table = pd.DataFrame({"ours": ours.mean(), "se": ours.sem(), "published": published})
        print(f"N = {n_training}, Q = {n_qtl}\n{table.round(3)}\n", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="only check that it runs")
    logging.getLogger("pymc").setLevel(logging.ERROR)
    main(*((1, 6) if parser.parse_args().short else (15, 300)))
