"""Fit ridge and BayesCpi, and compare them on individuals that they have not seen."""

import argparse
import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import bayesalpha as ba

METHODS = {"ridge": ba.ridge, "BayesCpi": ba.bayes_cpi}


class Trial(NamedTuple):
    """Data to fit, and the `target` against which predictions are judged."""

    title: str
    genotypes: ba.Genotypes
    phenotypes: pd.Series
    target: pd.Series


def trials() -> Iterator[Trial]:
    """Yield a simulated population, and the pine data if they are on this machine."""
    data = ba.simulate.population(800, 1500, n_qtl=15, heritability=0.5, random_seed=1)
    truth = data.genetic_values.rename("true genetic value")
    yield Trial("Simulated, heritability 0.5", data.genotypes, data.phenotypes, truth)
    try:
        pine = ba.datasets.load_pine(download=False)
    except FileNotFoundError:
        print("\nTo add the pine data, download them once: ba.datasets.load_pine()")
        return
    rust = pine.phenotypes["rust_bin"].dropna()
    yield Trial("Pine, rust_bin", pine.genotypes, rust, rust.rename("phenotype"))


def show(trial: Trial, method: str, ax: Axes) -> None:
    """Fit four fifths of the records, then print and plot how well the rest are predicted."""
    held_out = trial.phenotypes.sample(frac=0.2, random_state=np.random.default_rng(1)).index
    model = METHODS[method](trial.genotypes, trial.phenotypes.drop(held_out))
    idata = ba.sample(model, draws=600, tune=100, chains=2, random_seed=1, progressbar=False)
    heritability = ba.summary(idata).loc["heritability"]
    predicted = ba.predict(idata, trial.genotypes)["mean"].loc[held_out]
    target = trial.target.loc[held_out]
    accuracy = predicted.corr(target)
    print(
        f"  {method:9} heritability {heritability['mean']:.2f} ({heritability['lower']:.2f} to "
        f"{heritability['upper']:.2f}), held-out accuracy {accuracy:.2f}"
    )
    ax.scatter(predicted, target, s=12, alpha=0.7)
    ax.axline((0.0, trial.target.mean()), slope=1.0, color="grey", linewidth=1)
    ax.set(xlabel="predicted genetic value", ylabel=trial.target.name)
    ax.set_title(f"{trial.title}\n{method}: r = {accuracy:.2f}")


def main(path: str) -> None:
    """Run every method on every trial, and save the plot."""
    found = list(trials())
    figure = Figure(figsize=(8, 3.8 * len(found)), layout="constrained")
    rows = figure.subplots(len(found), len(METHODS), sharex="row", sharey="row", squeeze=False)
    for trial, axes in zip(found, rows, strict=True):
        print(f"\n{trial.title}. Accuracy is the correlation with the {trial.target.name}.")
        for method, ax in zip(METHODS, axes, strict=True):
            show(trial, method, ax)
    figure.savefig(path, dpi=120)
    print(f"\nSaved {path}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plot", nargs="?", default="demo.png", help="where to save the plot")
    for name in ("pymc", "bayesalpha"):
        logging.getLogger(name).setLevel(logging.ERROR)
    main(parser.parse_args().plot)
