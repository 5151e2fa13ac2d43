"""What the reproductions share: the command line, and the table of our figures and the paper's."""

import argparse
import logging
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

import bayesalpha as ba

QUIET = {"progressbar": False, "compute_convergence_checks": False}
Published = Mapping[str, float | str]


def show(title: str, figures: Mapping[str, tuple[float, float]], published: Published) -> None:
    """Print each figure and its standard error, beside the published figure if there is one."""
    if unknown := set(published) - set(figures):
        raise ValueError(f"There is no figure of ours for {sorted(unknown)}.")
    rows = [("figure", "ours", "se", "published")]
    for name, (value, error) in figures.items():
        error_text = "" if np.isnan(error) else f"{error:.2g}"
        rows.append((name, f"{value:.4g}", error_text, str(published.get(name, ""))))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print(title)
    for row in rows:
        print("| " + " | ".join(map(str.ljust, row, widths)) + " |")
    print(flush=True)


def means_of(replicates: Any) -> dict[str, tuple[float, float]]:
    """Return the mean and its standard error for each column of a table of replicates."""
    table = pd.DataFrame(replicates).astype(float)
    return {name: (column.mean(), column.sem()) for name, column in table.items()}


def posterior_means(idata: Any, *names: str) -> dict[str, tuple[float, float]]:
    """Return posterior means, and their Monte Carlo standard errors."""
    table = ba.summary(idata, list(names))
    return {name: (row["mean"], row["mcse"]) for name, row in table.iterrows()}


def cross_validated(methods: Any, genotypes: Any, y: Any, draws: int, **options: Any) -> Any:
    """Return the scores of a cross-validation with one chain for each fit."""
    options |= {"draws": draws, "tune": draws // 4, "chains": 1, "random_seed": 0}
    with warnings.catch_warnings():
        # Predictions settle long before the variances have the draws that the warning asks for.
        warnings.simplefilter("ignore", ba.ConvergenceWarning)
        return ba.cross_validate(methods, genotypes, y, progressbar=False, **options)


def compared(scores: pd.DataFrame, metric: str = "correlation") -> dict[str, tuple[float, float]]:
    """Return each method's mean score, and its difference from the first method's.

    The standard error of a difference allows for the records that the training sets share.
    """
    reference = scores["method"].iloc[0]
    differences = ba.paired_differences(scores)
    figures = {}
    for (trait, method), rows in scores.groupby(["trait", "method"], sort=False):
        figures[f"{trait}, {method}"] = (rows[metric].mean(), rows[metric].sem())
        if method != reference:
            gap = differences.loc[trait, metric, method]
            figures[f"{trait}, {method} - {reference}"] = (gap["difference"], gap["corrected_se"])
    return figures


def _on_simulated_traits(
    methods: Mapping[str, Any], n_qtl: int, replicates: int, draws: int
) -> dict[str, tuple[float, float]]:
    """Return each method's accuracy in new individuals, its gain over the first, and heritability.

    There are 500 records, 500 new individuals and 2,000 markers. The true heritability is 0.5.
    """
    runs = []
    for seed in range(replicates):
        data = ba.simulate.population(1000, 2000, n_qtl, random_seed=seed)
        y = data.phenotypes.iloc[:500]
        figures: dict[str, float] = {}
        for name, factory in methods.items():
            model = factory(data.genotypes, y)
            idata = ba.sample(model, draws, draws // 4, 1, random_seed=seed, **QUIET)
            predicted = ba.predict(idata, data.genotypes)["mean"].drop(y.index)
            figures[f"{name}: accuracy"] = accuracy = predicted.corr(data.genetic_values)
            if name != (first := next(iter(methods))):
                figures[f"{name}: gain over {first}"] = accuracy - figures[f"{first}: accuracy"]
            figures[f"{name}: heritability"] = float(idata.posterior["heritability"].mean())
        runs.append(figures)
    return means_of(runs)


def compare_on_simulated_traits(methods: Mapping[str, Any], short: bool) -> None:
    """Print those figures for traits with few QTL and with many."""
    replicates, draws = (3, 100) if short else (20, 400)
    for n_qtl in (10,) if short else (10, 100, 1000):
        show(f"{n_qtl} QTL", _on_simulated_traits(methods, n_qtl, replicates, draws), {})


def run(description: str | None, *parts: Callable[[bool], None]) -> None:
    """Run the parts that the command line names, or all of them."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", choices=list(by_name), help="run one part")
    parser.add_argument("--short", action="store_true", help="fewer replicates and draws")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    for part in [by_name[arguments.only]] if arguments.only else parts:
        part(arguments.short)
