"""Simulations II and III of Fernando (2010): BayesCpi beside methods that fix pi."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import bayesalpha as ba

sys.path.append(str(Path(__file__).parents[1]))
from figures import QUIET, means_of, run, show

N_MARKERS, N_VALIDATION = 2000, 1000
FIGURES = ("pi", "BayesCpi", "BayesB")
SIMULATION_2 = {  # By the numbers of records and of QTL.
    (2000, 10): (0.994, 0.995, 0.937),
    (2000, 200): (0.899, 0.866, 0.834),
    (2000, 1900): (0.202, 0.613, 0.571),
    (4000, 1900): (0.096, 0.763, 0.722),
}

N_TRAINING, N_QTL, HERITABILITY = 1086, 50, 0.25
SIMULATION_3 = {
    "BayesB, true pi": 0.86,
    "BayesC, true pi": 0.86,
    "BayesB, pi = 0.25": 0.70,
    "BayesC, pi = 0.25": 0.26,
    "BayesCpi, scale for the true pi": 0.86,
    "BayesCpi, scale for the true pi: pi - true pi": "0.000",
}


def independent_loci(
    n_training: int, n_qtl: int, draws: int, rng: np.random.Generator
) -> dict[str, float]:
    """Return the estimate of pi, and each method's accuracy on new individuals."""
    data = ba.simulate.population(
        n_training + N_VALIDATION, N_MARKERS, n_qtl, n_founders=None, min_maf=0.5, random_seed=rng
    )
    y = data.phenotypes.iloc[:n_training]
    truth = data.genetic_values.iloc[n_training:]
    fits = [
        ba.sample(model, draws, draws // 3, chains=1, random_seed=rng, **QUIET)
        for model in (ba.bayes_cpi(data.genotypes, y), ba.bayes_b(data.genotypes, y, pi=0.5))
    ]
    accuracies = [ba.predict(fit, data.genotypes)["mean"].corr(truth) for fit in fits]
    return dict(zip(FIGURES, [float(fits[0].posterior["pi"].mean()), *accuracies], strict=True))


def simulation_2(short: bool) -> None:
    """Compare BayesCpi with BayesB at pi = 0.5, as the QTL multiply."""
    replicates, draws = (2, 30) if short else (15, 300)
    rng = np.random.default_rng(2010)
    for size in [(2000, 200)] if short else SIMULATION_2:
        runs = [independent_loci(*size, draws, rng) for _ in range(replicates)]
        published = dict(zip(FIGURES, SIMULATION_2[size], strict=True))
        show(f"Simulation II, N = {size[0]}, Q = {size[1]}", means_of(runs), published)


def real_genotypes(
    dosages: pd.DataFrame, training: pd.Index, draws: int, rng: np.random.Generator
) -> dict[str, float]:
    """Return each method's accuracy outside `training`, for a trait with QTL among the markers."""
    qtl = dosages.sample(N_QTL, axis=1, random_state=rng).astype(float)
    values = qtl @ rng.normal(0, np.sqrt(HERITABILITY / qtl.var().sum()), N_QTL)
    y = values[training] + rng.normal(0, np.sqrt(1 - HERITABILITY), len(training))
    genotypes = ba.Genotypes(dosages)
    true_pi = 1 - N_QTL / dosages.shape[1]
    # The course's rule for the scale, with 4 degrees of freedom. Our default uses pi = 0.5 in it.
    scale = 0.5 * HERITABILITY / (N_QTL * dosages.var().mean())
    models = {
        "BayesB, true pi": ba.bayes_b(genotypes, y, pi=true_pi, heritability=HERITABILITY),
        "BayesC, true pi": ba.bayes_c(genotypes, y, pi=true_pi, heritability=HERITABILITY),
        "BayesB, pi = 0.25": ba.bayes_b(genotypes, y, pi=0.25, heritability=HERITABILITY),
        "BayesC, pi = 0.25": ba.bayes_c(genotypes, y, pi=0.25, heritability=HERITABILITY),
        "BayesCpi, scale for the true pi": ba.bayes_cpi(
            genotypes, y, heritability=HERITABILITY, marker_scale=scale
        ),
        "BayesCpi, default scale": ba.bayes_cpi(genotypes, y, heritability=HERITABILITY),
    }
    best = ba.blup(ba.ridge(qtl, y)).predict(qtl)["mean"]
    figures = {"BLUP, told the QTL": best.drop(training).corr(values)}
    for name, model in models.items():
        idata = ba.sample(model, draws, draws // 3, chains=1, random_seed=rng, **QUIET)
        figures[name] = ba.predict(idata, genotypes)["mean"].drop(training).corr(values)
        if name.startswith("BayesCpi"):
            figures[f"{name}: pi - true pi"] = float(idata.posterior["pi"].mean()) - true_pi
    return figures


def simulation_3(short: bool) -> None:
    """Put 50 QTL on the genotypes of the mice, which stand in for the course's cattle.

    The course validates on crossbred animals. So besides splitting the mice at random, we split
    them along their first principal component, which makes the two sets less alike.
    """
    replicates, draws = (2, 30) if short else (10, 200)
    rng = np.random.default_rng(2010)
    dosages = ba.datasets.load_mice().genotypes.to_pandas()
    centred = dosages.to_numpy(np.float32) - dosages.mean().to_numpy(np.float32)
    component = np.linalg.eigh(centred @ centred.T).eigenvectors[:, -1]
    orders = {"at random": rng.permutation(len(dosages))}
    if not short:
        orders["by ancestry"] = np.argsort(component * np.sign(component[0]))
    for split, order in orders.items():
        training = dosages.index[order[:N_TRAINING]]
        runs = [real_genotypes(dosages, training, draws, rng) for _ in range(replicates)]
        show(f"Simulation III, split {split}", means_of(runs), SIMULATION_3)


if __name__ == "__main__":
    run(__doc__, simulation_2, simulation_3)
