"""Gianola and Fernando (2020): two correlations on wheat, and prediction of pine against ridge."""

import argparse
import logging
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm

import bayesalpha as ba

PUBLISHED = {"residual_correlation": 0.17, "marker_correlation": -0.35}
METHODS = {"lasso": ba.multitrait_lasso, "ridge": ba.multitrait_ridge}
sample = partial(ba.sample, chains=2, progressbar=False, compute_convergence_checks=False)


def wheat(draws: int, rng: np.random.Generator) -> None:
    """Fit environments 1 and 2 with the paper's priors."""
    data = ba.datasets.load_wheat()
    model = partial(
        ba.multitrait_lasso,
        data.genotypes,
        data.phenotypes[["yield_1", "yield_2"]],
        standardize=True,
    )
    # The paper gives Sigma the prior IW(4, B / 3), where B is a likelihood estimate under ridge.
    estimate = ba.posterior_mode(model()).marker_covariance.to_numpy()
    priors = {"marker_covariance": ba.InverseWishart(4, 4 * estimate), "intercept": pm.Flat.dist()}
    idata = sample(
        model(residual_covariance="jeffreys", **priors), draws, draws // 10, random_seed=rng
    )
    table = ba.summary(idata, list(PUBLISHED))[["mean", "mcse", "lower", "upper", "r_hat"]]
    print(
        f"Wheat\n{table.assign(published=list(PUBLISHED.values())).round(3).to_string()}\n",
        flush=True,
    )


def pine(draws: int, splits: int, rng: np.random.Generator) -> None:
    """Predict a fifth of the trees from the rest, with default priors."""
    data, rows = ba.datasets.load_pine(), []
    genotypes, y = data.genotypes.filter(max_missing=0.5), data.phenotypes.dropna()
    for _ in range(splits):
        tested, row = y.sample(frac=0.2, random_state=rng), {}
        for name, factory in METHODS.items():
            idata = sample(
                factory(genotypes, y.drop(tested.index)), draws, draws // 5, thin=2, random_seed=rng
            )
            row[name] = tested.corrwith(ba.predict(idata, genotypes)["mean"].unstack())
        rows.append(pd.concat(row | {"difference": row["lasso"] - row["ridge"]}))
    ours = pd.DataFrame(rows)
    table = pd.DataFrame({"accuracy": ours.mean(), "se": ours.sem()})
    print(f"Pine, over {splits} splits. The paper plots a gain for the LASSO.\n{table.round(4)}")
    print(f"Splits that the LASSO won: {(ours['difference'] > 0).sum().to_dict()}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="only check that it runs")
    short, generator = parser.parse_args().short, np.random.default_rng(2020)
    for logger in ("pymc", "bayesalpha"):
        logging.getLogger(logger).setLevel(logging.ERROR)
    wheat(10 if short else 1000, generator)
    pine(*((10, 1) if short else (600, 12)), generator)
