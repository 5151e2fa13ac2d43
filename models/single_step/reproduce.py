"""Single-step: Mrode's examples 12.1 and 8.1, a simulation with selection, and the pines."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import bayesalpha as ba

sys.path.append(str(Path(__file__).parents[1]))
from figures import QUIET, compared, cross_validated, means_of, run, show

# Mrode and Pocrnic (2023), example 12.1. Animals 1 to 14 are founders, and 13 to 26 have genotypes.
SIRES = [0] * 14 + [13, 15, 15, 14, 14, 14, 1, 14, 14, 14, 14, 14]
DAMS = [0] * 14 + [4, 2, 5, 6, 9, 9, 3, 8, 11, 10, 7, 12]
FAT = [9.0, 13.4, 12.7, 15.4, 5.9, 7.7, 10.2, 4.8]
CALLS = """2011000212 1000020210 1121100212 0021010221 0112000212 1101020221 0011020220
    0110010220 2000012212 0001120200 0110010221 1000110200 0001120210 1011020100"""
BULL_VALUES = """.009 .121 .009 .010 -.250 -.196 -.001 .026 -.076 .040 -.137 .136 .048
    .082 .039 .202 -.356 -.254 .098 -.169 .018 .079 -.164 .101 .039 .245"""
GENETIC, BLEND, OFFSET, FACTOR = 35.241, 0.05, 0.2018, 0.7093

# Example 8.1: birth weights. Animals 1 to 4 are founders.
CALVES = {
    "sire": [1, 3, 4, 3, 1, 3, 3, 8, 9, 3],
    "dam": [2, 2, 6, 5, 6, 2, 7, 7, 2, 6],
    "herd": [1, 1, 1, 1, 2, 2, 2, 3, 3, 3],
    "pen": [1, 2, 2, 1, 1, 2, 2, 2, 1, 2],
    "weight": [35, 20, 25, 40, 42, 22, 35, 34, 20, 40],
}
CALF_VALUES = {"direct": [0.564, -1.244, 1.165, -0.484], "maternal": [0.262, -1.583, 0.736, 0.586]}
FLAT = pm.Flat.dist()


def bulls_model() -> pm.Model:
    """Return example 12.1. The book's G is OFFSET + FACTOR * (0.95 G + 0.05 A)."""
    ids = pd.Index(range(1, 27), name="id")
    dosages = pd.DataFrame([list(map(int, calls)) for calls in CALLS.split()], ids[12:])
    frequencies = dosages.mean() / 2
    marked = GENETIC * FACTOR * (1 - BLEND)
    return ba.ridge(
        dosages,
        pd.Series(FAT, ids[12:20]),
        pedigree=pd.DataFrame({"sire": SIRES, "dam": DAMS}, ids),
        marker_variance=marked / (2 * frequencies * (1 - frequencies)).sum(),
        polygenic=FACTOR * BLEND,
        imputation_variance=GENETIC * (1 - FACTOR * BLEND),
        founder_means=pm.Normal.dist(0, np.sqrt(GENETIC * OFFSET)),
        residual_variance=245,
        intercept=pm.Flat.dist(),
    )


def calves_model() -> pm.Model:
    """Return example 8.1, with its known variances and flat fixed effects."""
    frame = pd.DataFrame(CALVES, pd.Index(range(5, 15), name="id"))
    animal = ba.terms.Pedigree(frame, maternal=True, covariance=[[150, -40], [-40, 90]])
    return ba.regression(
        frame["weight"],
        [animal],
        formula="C(herd) + C(pen) + (1|dam)",
        data=frame,
        random_variance=40,
        residual_variance=350,
        intercept=pm.Flat.dist(),
        fixed_effects=pm.Flat.dist(),
    )


def mrode(short: bool) -> None:
    """Print the BLUPs of both examples. The book's base is the founders, and ours the genotyped."""
    solution = ba.blup(bulls_model())
    values = solution.predict()["mean"] - solution.effects["founder_means"]["effect"].item()
    figures = {f"animal {animal}": (value, np.nan) for animal, value in values.items()}
    show("Mrode's example 12.1", figures, dict(zip(figures, BULL_VALUES.split(), strict=True)))
    effects = ba.blup(calves_model()).effects["pedigree_effects"]["effect"]
    figures, published = {}, {}
    for part, k in ((part, k) for part in CALF_VALUES for k in range(4)):
        figures[name := f"animal {k + 1}, {part}"] = effects[str(k + 1), part], np.nan
        published[name] = CALF_VALUES[part][k]
    show("Mrode's example 8.1", figures, published)


def _one_program(seed: int, draws: int) -> dict[str, float]:
    """Return the figures of the last generation, whose records are hidden."""
    data = ba.simulate.breeding_program(random_seed=seed)
    is_young = data.data["generation"] == 4
    y = data.phenotypes[~is_young]
    typed = data.genotypes.ids[is_young[data.genotypes.ids]]
    models = {
        "single-step": (ba.ridge(data.genotypes, y, pedigree=data.pedigree), None),
        "free mean": (
            ba.ridge(data.genotypes, y, pedigree=data.pedigree, founder_means=FLAT),
            None,
        ),
        "markers alone": (ba.ridge(data.genotypes, y), data.genotypes),
        "pedigree alone": (ba.regression(y, [ba.terms.Pedigree(data.pedigree)]), None),
    }
    figures = {}
    for name, (model, candidates) in models.items():
        idata = ba.sample(model, draws, draws // 4, 1, random_seed=seed, **QUIET)
        predicted = ba.predict(idata, candidates)["mean"]
        if "imputation_variance" in idata.posterior:
            figures[f"{name}: variance"] = float(idata.posterior["imputation_variance"].mean())
        sets = {
            "genotyped": typed,
            "others": y.index.symmetric_difference(is_young.index).drop(typed),
        }
        for kind, ids in sets.items():
            if ids.isin(predicted.index).all():
                own, truth = predicted[ids], data.genetic_values[ids]
                figures[f"{kind}, {name}: accuracy"] = own.corr(truth)
                figures[f"{kind}, {name}: slope"] = own.cov(truth) / own.var()
    for name in list(models)[1:]:
        gain = figures["genotyped, single-step: accuracy"] - figures[f"genotyped, {name}: accuracy"]
        figures[f"genotyped: gain over {name}"] = gain
    return figures


def selection(short: bool) -> None:
    """Print the accuracy of young animals, and the slope of their true values on the predicted."""
    replicates, draws = (2, 60) if short else (20, 150)
    show("Five generations", means_of([_one_program(k, draws) for k in range(replicates)]), {})


def forward(short: bool) -> None:
    """Print the statistics of forward validation beside those that need the true values."""
    runs = []
    draws = 60 if short else 300
    warnings.simplefilter("ignore", ba.ConvergenceWarning)
    for seed in range(2 if short else 10):
        data = ba.simulate.breeding_program(random_seed=seed)
        table, predictions = ba.forward_validate(
            *(ba.ridge, data.genotypes, data.phenotypes),
            **{"pedigree": data.pedigree, "time": data.data["generation"], "since": 4},
            **{"draws": draws, "tune": draws // 4, "chains": 1, "random_seed": seed},
            progressbar=False,
            return_predictions=True,
        )
        partial = predictions.set_index("id")["partial"]
        truth = data.genetic_values - data.genetic_values.drop(partial.index).mean()
        runs.append(
            table.loc[0, ["bias", "slope", "accuracy"]].to_dict()
            | {"true bias": (partial - truth).mean(), "true accuracy": partial.corr(truth)}
        )
    show("Forward validation", means_of(runs), {})


def pine(short: bool) -> None:
    """Print the accuracy of the genotyped pines, with and without their relatives' records."""
    data = ba.datasets.load_pine_single_step()
    methods = {
        "markers alone": ba.ridge,
        "single-step": lambda g, y: ba.ridge(g, y, pedigree=data.pedigree),
        "pedigree alone": lambda g, y: ba.regression(y, [ba.terms.Pedigree(data.pedigree)]),
    }
    folds, draws = (2, 40) if short else (10, 300)
    scores = cross_validated(methods, data.genotypes, data.phenotypes["dbh"], draws, folds=folds)
    show("Pine, correlation", compared(scores), {})


if __name__ == "__main__":
    run(__doc__, mrode, selection, forward, pine)
