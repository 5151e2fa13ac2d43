"""Random regression: Mrode's example 10.2, and late growth of rice from its early records."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import bayesalpha as ba

sys.path.append(str(Path(__file__).parents[1]))
from figures import QUIET, means_of, run, show

# Mrode and Pocrnic (2023): each cow's first herd-test-day, and its fat yields 34 days apart.
YIELDS = {
    "4": (1, [17.0, 18.6, 24.0, 20.0, 20.0, 15.6, 16.0, 13.0, 8.2, 8.0]),
    "5": (1, [23.0, 21.0, 18.0, 17.0, 16.2, 14.0, 14.2, 13.4, 11.8, 11.4]),
    "6": (6, [10.4, 12.3, 13.2, 11.6, 8.4]),
    "7": (4, [22.8, 22.4, 21.4, 18.8, 18.3, 16.2, 15.0]),
    "8": (1, [22.2, 20.0, 21.0, 23.0, 16.8, 11.0, 13.0, 17.0, 13.0, 12.6]),
}
PARENTS = {"sire": [0, 0, 0, 1, 3, 1, 3, 1], "dam": [0, 0, 0, 2, 2, 5, 4, 7]}
GENETIC = [[3.297, 0.594, -1.381], [0.594, 0.921, -0.289], [-1.381, -0.289, 1.005]]
PERMANENT = [[6.872, -0.254, -1.101], [-0.254, 3.171, 0.167], [-1.101, 0.167, 2.457]]
COEFFICIENTS = [
    [-0.0583, 0.0552, -0.0442],
    [-0.0728, -0.0305, -0.0244],
    [0.1311, -0.0247, 0.0686],
    [0.3445, 0.0063, -0.3164],
    [-0.4537, -0.0520, 0.2798],
    [-0.5485, 0.0730, 0.1946],
    [0.8518, -0.0095, -0.3131],
    [0.2209, 0.0127, -0.0174],
]
NORMS = np.sqrt(np.arange(3) + 0.5)  # The book's polynomials are ours times these.
LAST_EARLY_DAY, LATE_DAY = 9, 20


def mrode_model() -> pm.Model:
    """Return the book's model, with its known covariances and flat fixed effects."""
    rows = [
        (cow, 4 + 34 * k, first + k, value)
        for cow, (first, values) in YIELDS.items()
        for k, value in enumerate(values)
    ]
    frame = pd.DataFrame(rows, columns=["cow", "day", "test", "fat"]).set_index("cow")
    return ba.random_regression(
        pd.DataFrame(PARENTS, pd.Index(range(1, 9), name="id")),
        frame["fat"],
        times="day",
        data=frame,
        order=2,
        mean_order=4,
        periods=1,
        formula="C(test)",
        kernel_covariance=GENETIC * np.outer(NORMS, NORMS),
        permanent_covariance=PERMANENT * np.outer(NORMS, NORMS),
        residual_variance=3.710,
        intercept=pm.Flat.dist(),
        fixed_effects=pm.Flat.dist(),
    )


def mrode(short: bool) -> None:
    """Print the posterior means of two animals' coefficients."""
    idata = ba.sample(mrode_model(), 1000 if short else 50_000, thin=1, random_seed=0, **QUIET)
    table = ba.summary(idata, "kernel_effects")
    figures, published = {}, {}
    for animal, k in ((animal, k) for animal in (1, 7) for k in range(3)):
        row = table.loc[f"kernel_effects[{animal}, {k}]", ["mean", "mcse"]] / NORMS[k]
        figures[name := f"animal {animal}, coefficient {k}"] = tuple(row)
        published[name] = COEFFICIENTS[animal - 1][k]
    show("Mrode's example 10.2", figures, published)


def _accuracies(genotypes: ba.Genotypes, frame: pd.DataFrame, lines: pd.Index, draws: int) -> dict:
    """Return correlations with the late size of some lines, whose late records are hidden."""
    is_tested = frame.index.isin(lines)
    late = frame[is_tested & (frame["day"] == LATE_DAY)]
    truth = late["y"].groupby(level=0).mean()
    early = frame.loc[is_tested & (frame["day"] == LAST_EARLY_DAY), "y"].groupby(level=0).mean()
    others = frame.loc[~is_tested & (frame["day"] == LATE_DAY), "y"].groupby(level=0).mean()
    one_day = ba.blup(ba.gblup(genotypes, others)).predict(genotypes)["mean"]
    found = {
        "the last early record": early.corr(truth),
        "GBLUP of the late day": one_day.corr(truth),
    }
    hidden = {"from early records": frame["day"] > LAST_EARLY_DAY, "from markers alone": True}
    for name, is_late in hidden.items():
        y = frame["y"].mask(is_tested & is_late)
        options = {"times": "day", "data": frame, "fixed_curves": "experiment"}
        model = ba.random_regression(genotypes, y, permanent="plant", **options)
        idata = ba.sample(model, draws, draws // 4, 1, random_seed=0, **QUIET)
        predicted = ba.predict(idata, genotypes, data=late)["mean"].groupby(level=0).mean()
        found[f"random regression, {name}"] = predicted.corr(truth)
    gain = found["random regression, from early records"] - found["the last early record"]
    return found | {"its gain over the last early record": gain}


def late_growth(short: bool) -> None:
    """Print the accuracy of the log shoot area on day 20, in five folds of the lines."""
    rice = ba.datasets.load_rice_growth()
    frame = rice.phenotypes[rice.phenotypes.index.isin(rice.genotypes.ids)]
    frame = frame.assign(y=np.log(frame["shoot_area"]))
    # Only lines that are in all three experiments have means that can be compared.
    frame = frame[frame.groupby(level=0)["experiment"].transform("nunique") == 3]
    ids = frame.index.unique()
    folds = np.random.default_rng(0).permutation(len(ids)) % 5
    for water in ("Control", "Low water")[: 1 if short else 2]:
        own = frame[frame["water"] == water]
        runs = [
            _accuracies(rice.genotypes, own, ids[folds == k], 40 if short else 200)
            for k in range(2 if short else 5)
        ]
        show(f"Late growth, {water}", means_of(runs), {})


if __name__ == "__main__":
    run(__doc__, mrode, late_growth)
