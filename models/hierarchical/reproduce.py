"""Calibration and accuracy of the full model of Gianola et al. (2003), in simulated families.

Each replicate draws the parameters from their priors, so 90% intervals should cover 90% of the
time.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

import bayesalpha as ba

sys.path.append(str(Path(__file__).parents[1]))
from figures import QUIET, means_of, run, show

FAMILIES, SIZE, HIDDEN, CHROMOSOMES, MARKERS, DF = 8, 100, 20, 3, 20, 6
SCALES = {"marker": 0.004, "deviation": 0.004, "family": 0.1, "residual": 0.5}
K = (CHROMOSOMES + 4, 0.0005 * np.eye(CHROMOSOMES))
MAP = pd.DataFrame(
    {
        "chromosome": np.arange(CHROMOSOMES).repeat(MARKERS),
        "position": np.tile(10.0 * np.arange(MARKERS), CHROMOSOMES),
    }
)


def family(rng: np.random.Generator) -> np.ndarray:
    """Return the doubled haploids of two random inbred parents, with markers 10 cM apart."""
    parents = 2 * rng.integers(2, size=(2, len(MAP)))
    switches = rng.random((SIZE, len(MAP))) < np.where(MAP["position"] == 0, 0.5, 0.09)
    return np.where(switches.cumsum(axis=1) % 2, *parents)


def simulate(rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, float]]:
    """Return the dosages, each line's family, value and phenotype, and the parameters."""
    truth = {
        f"{name}_variance": DF * scale / rng.chisquare(DF)
        for name, scale in SCALES.items()
        if name != "deviation"
    }
    variances = DF * SCALES["deviation"] / rng.chisquare(DF, CHROMOSOMES)
    k, rho = stats.invwishart.rvs(*K, random_state=rng), rng.uniform(-1, 1)
    truth |= {"rho": rho} | {f"deviation_variance[{j}]": v for j, v in enumerate(variances)}
    truth |= {f"chromosome_covariance[0, {j}]": k[0, j] for j in (0, 1)}
    lags = np.abs(np.subtract.outer(np.arange(MARKERS), np.arange(MARKERS)))
    covariance = np.kron(k, np.ones_like(lags)) + np.kron(np.diag(variances), rho**lags)
    effects = rng.multivariate_normal(np.zeros(len(MAP)), covariance, FAMILIES)
    effects += rng.normal(0, truth["marker_variance"] ** 0.5, len(MAP))

    x, families = (
        np.vstack([family(rng) for _ in range(FAMILIES)]),
        np.arange(FAMILIES).repeat(SIZE),
    )
    seen = np.arange(len(x)) % SIZE >= HIDDEN
    values = ((x - x[seen].mean(axis=0)) * effects[families]).sum(axis=1)
    values += rng.normal(0, truth["family_variance"] ** 0.5, FAMILIES)[families]
    y = np.where(seen, rng.normal(values, truth["residual_variance"] ** 0.5), np.nan)
    ids = [f"line{k}" for k in range(len(x))]
    return (
        pd.DataFrame(x, ids),
        pd.DataFrame({"family": families, "value": values, "y": y}, ids),
        truth,
    )


def replicate(seed: int, draws: int) -> tuple[pd.DataFrame, dict[str, float]]:
    """Return the estimates beside the truth, and each model's accuracy on the hidden lines."""
    dosages, lines, truth = simulate(np.random.default_rng(seed))
    genotypes, hidden = ba.Genotypes(dosages, MAP), lines[lines["y"].isna()]
    priors = {
        f"{name}_variance": ba.ScaledInvChiSquared(DF, scale) for name, scale in SCALES.items()
    }
    priors |= {"chromosome_covariance": ba.InverseWishart(*K), "intercept": pm.Flat.dist()}
    models = {
        "hierarchical": ba.hierarchical(
            genotypes, lines["y"], families=lines["family"], correlation="ar1", **priors
        ),
        "ridge": ba.ridge(genotypes, lines["y"]),
    }
    fits = {
        name: ba.sample(model, draws, draws // 5, 1, random_seed=seed, **QUIET)
        for name, model in models.items()
    }
    accuracy = {}
    for name, idata in fits.items():
        both = hidden.assign(predicted=ba.predict(idata, genotypes)["mean"])[["value", "predicted"]]
        accuracy[f"overall, {name}"] = both.corr().iloc[0, 1]
        accuracy[f"within families, {name}"] = (
            (both - both.groupby(hidden["family"]).transform("mean")).corr().iloc[0, 1]
        )
    return ba.summary(fits["hierarchical"], prob=0.9).loc[list(truth)].assign(
        truth=truth.values()
    ), accuracy


def simulation(short: bool) -> None:
    """Print the coverage of each parameter, and the accuracies. The paper has no figures."""
    replicates, draws = (6, 100) if short else (100, 500)
    tables, accuracies = zip(*(replicate(seed, draws) for seed in range(replicates)), strict=True)
    covered = pd.DataFrame([own["truth"].between(own["lower"], own["upper"]) for own in tables])
    coverage = means_of(covered.assign(all=covered.mean(axis=1)))
    show("Coverage of 90% intervals", coverage, {})
    recovery = {
        name: (own["mean"].corr(own["truth"], method="spearman"), np.nan)
        for name, own in pd.concat(tables).groupby(level=0, sort=False)
    }
    show("Rank correlation with the truth", recovery, {})
    accuracy = pd.DataFrame(accuracies)
    for kind in ("overall", "within families"):
        accuracy[f"{kind}, gain"] = accuracy[f"{kind}, hierarchical"] - accuracy[f"{kind}, ridge"]
    show("Accuracy on hidden lines", means_of(accuracy), {})


if __name__ == "__main__":
    run(__doc__, simulation)
