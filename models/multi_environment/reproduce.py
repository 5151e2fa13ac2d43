"""Trials in many environments: calibration in simulation, and cross-validation on real trials."""

import functools
import itertools
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import bayesalpha as ba

sys.path.append(str(Path(__file__).parents[1]))
from figures import QUIET, compared, cross_validated, means_of, run, show

MAIN_EFFECT = functools.partial(ba.gblup, formula="environment", residual_groups="environment")


def _form(**options: object) -> functools.partial:
    return functools.partial(ba.multi_environment, **options)


def _coverages(seed: int, covariance: str, draws: int) -> dict[str, float]:
    """Return the share of the 90% intervals that hold the truth, in one simulated trial."""
    rng = np.random.default_rng(seed)
    angles = rng.uniform(0.0, 2.0 * np.pi, 6)
    loadings = rng.uniform(0.5, 0.95, (6, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    trials = ba.simulate.trials(300, 1000, 6, correlation=loadings @ loadings.T, random_seed=rng)
    frame = trials.phenotypes
    model = ba.multi_environment(trials.genotypes, frame["y"], data=frame, covariance=covariance)
    idata = ba.sample(model, draws, draws // 4, 1, random_seed=seed, **QUIET)
    table = ba.summary(idata, "genetic_correlation", prob=0.9)
    truth = trials.genetic_values.corr().to_numpy()[np.triu_indices(6, 1)]
    holds = (table["lower"] < truth) & (truth < table["upper"])
    values = ba.predict(idata, trials.genotypes, prob=0.9)
    true_values = trials.genetic_values.stack()
    return {
        "all correlations": holds.mean(),
        "negative correlations": holds[truth < 0.0].mean(),
        "correlations below -0.4": holds[truth < -0.4].mean(),
        "positive correlations": holds[truth > 0.0].mean(),
        "error of the negative ones": (table["mean"] - truth)[truth < 0.0].mean(),
        "genetic values": true_values.between(values["lower"], values["upper"]).mean(),
    }


def calibration(short: bool) -> None:
    """Print the coverages. About half of the true correlations are negative."""
    forms = {"factor_analytic": 6} if short else {"factor_analytic": 100, "unstructured": 40}
    for covariance, replicates in forms.items():
        runs = [_coverages(seed, covariance, 100 if short else 400) for seed in range(replicates)]
        show(f"90% intervals, {covariance}", means_of(runs), {})


def _separate_fits(genotypes: object, frame: pd.DataFrame, hidden: pd.DataFrame) -> pd.Series:
    """Return each fold's correlation within environments, from a GBLUP of each environment."""
    rows = []
    for (fold, environment), cells in hidden.groupby(["fold", "environment"]):
        y = frame.loc[frame["environment"] == environment, "yield"]
        solution = ba.blup(ba.gblup(genotypes, y.drop(cells["id"])))
        is_matrix = isinstance(genotypes, pd.DataFrame)
        predicted = solution.predict(None if is_matrix else genotypes)["mean"]
        rows.append((fold, len(cells), y[cells["id"]].corr(predicted[cells["id"]])))
    table = pd.DataFrame(rows, columns=["fold", "n", "r"])
    return (table["n"] * table["r"]).groupby(table["fold"]).sum() / table.groupby("fold")["n"].sum()


def sparse_testing(short: bool) -> None:
    """Print CV2 on the two maize trials."""
    methods = {"factor-analytic": _form(factors=2), "main effect": MAIN_EFFECT}
    if not short:
        methods |= {form: _form(covariance=form) for form in ("compound", "unstructured")}
    for name in ("maize_g2f", "maize_drops")[: 1 if short else 2]:
        data = getattr(ba.datasets, f"load_{name}")()
        frame = data.phenotypes
        scores, hidden = cross_validated(
            methods,
            data.genotypes,
            frame["yield"],
            100 if short else 300,
            folds=3 if short else 5,
            scheme="CV2",
            data=frame,
            return_predictions=True,
        )
        first = scores[scores["method"] == "factor-analytic"]
        separate = _separate_fits(data.genotypes, frame, hidden[hidden["method"] == "main effect"])
        separate = first.assign(method="separate fits", correlation=separate.to_numpy())
        show(f"CV2, {name}", compared(pd.concat([scores, separate])), {})


def new_years(short: bool) -> None:
    """Print CV0 on rice, where each year is predicted from the other four."""
    rice = ba.datasets.load_rice_weather()
    frame = rice.phenotypes
    methods = {"main effect": MAIN_EFFECT}
    forms = ("compound", "factor_analytic")[: 1 if short else 2]
    for form, weather in itertools.product(forms, (None, rice.covariates)):
        name = form + " with weather" * (weather is not None)
        methods[name] = _form(covariance=form, covariates=weather)
    y = frame[["yield"] if short else ["yield", "head_rice", "chalkiness", "plant_height"]]
    scores = [
        cross_validated(
            methods, rice.genotypes, trait, 100 if short else 300, scheme="CV0", data=frame
        )
        for _, trait in y.items()
    ]
    show("CV0, rice_weather", compared(pd.concat(scores)), {})


if __name__ == "__main__":
    run(__doc__, calibration, sparse_testing, new_years)
