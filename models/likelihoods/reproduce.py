"""Mrode's calving scores, the coverage of intervals, outliers, and LOO against new fits."""

import functools
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
from scipy import special

import bayesalpha as ba

sys.path.append(str(Path(__file__).parents[1]))
from figures import QUIET, compared, cross_validated, means_of, run, show

_COUNTS = "100 100 100 010 101 300 110 010 100 200 100 001 101 100 010 001 010 100 200 200"
# The book prints the mode. The means are from importance sampling, to about 0.001.
MRODE = {
    "t1": (0.441, 0.4378),
    "t2": (1.150, 1.0675),
    "herd 2": (0.296, 0.2774),
    "female": (-0.382, -0.3590),
    "sire 1": (-0.045, -0.0434),
    "sire 2": (0.063, 0.0592),
    "sire 3": (0.043, 0.0412),
    "sire 4": (-0.069, -0.0660),
}
_SHARES = {"ordinal": [0.4, 0.3, 0.2, 0.1], "binary, 10% incidence": [0.9, 0.1]}
_CENSORED = "40% censored"


def calvings() -> pd.DataFrame:
    """Return the 28 calvings of Mrode's example 15.1, indexed by sire."""
    classes = zip("11122233311122334444", "MFMFMFMFMFMMFMFMMFFM", _COUNTS.split(), strict=True)
    rows = [
        (sire, k >= 9, sex == "F", score)
        for k, (sire, sex, counts) in enumerate(classes)
        for score, count in enumerate(counts, 1)
        for _ in range(int(count))
    ]
    return pd.DataFrame(rows, columns=["sire", "herd_2", "female", "score"]).set_index("sire")


def mrode_means(draws: int) -> pd.DataFrame:
    """Return the summary of the sire model, under priors that are all but flat."""
    data = calvings()
    pedigree = pd.DataFrame({"sire": [None, None, "1", "3"], "dam": None}, list("1234"))
    model = ba.regression(
        data["score"],
        [ba.terms.Pedigree(pedigree, variance=1 / 19)],
        formula="herd_2 + female",
        data=data,
        intercept=pm.Flat.dist(),
        fixed_effects=pm.Flat.dist(),
        likelihood=ba.likelihoods.Ordinal(last_threshold=pm.Exponential.dist(1e-4)),
    )
    idata = ba.sample(model, draws, 100, 2, thin=2, cores=1, random_seed=0, **QUIET)
    # The book has no intercept, and so its first threshold is free.
    posterior = idata.posterior
    posterior["t1"] = -posterior["intercept"]
    posterior["t2"] = posterior["last_threshold"] - posterior["intercept"]
    table = ba.summary(idata, ["t1", "t2", "fixed_effects", "pedigree_effects"])
    return pd.concat([table[:4], table[4:].sort_index()]).set_axis(list(MRODE))


def mrode(short: bool) -> None:
    """Print those means, beside the exact ones and the book's mode."""
    table = mrode_means(1000 if short else 25_000)
    figures = {name: (row["mean"], row["mcse"]) for name, row in table.iterrows()}
    published = {name: f"mean {mean}, mode {mode}" for name, (mean, mode) in MRODE.items()}
    show("Mrode's example 15.1", figures, published)


def _covered(kind: str, seed: int) -> dict[str, bool]:
    """Say whether the 90% intervals of one simulated trait hold the true values."""
    rng = np.random.default_rng(seed)
    heritability = rng.uniform(0.2, 0.7)
    data = ba.simulate.population(600, 150, 150, heritability=heritability, random_seed=rng)
    truth = {"heritability": heritability}
    if kind == _CENSORED:
        y, alive = ba.simulate.censored(data.phenotypes, 0.4)
        likelihood = ba.likelihoods.Censored(right=alive)
    else:
        cuts = special.ndtri(np.cumsum(_SHARES[kind])[:-1])
        y = pd.Series(np.searchsorted(cuts, data.phenotypes), data.phenotypes.index)
        likelihood = "ordinal"
        unit = np.sqrt(1.0 - heritability)
        truth["intercept"] = -cuts[0] / unit  # It is where the first threshold lies.
        for k in range(1, len(cuts)):
            truth[f"thresholds[{k}|{k + 1}]"] = (cuts[k] - cuts[0]) / unit
    model = ba.ridge(data.genotypes, y, likelihood=likelihood, sampler="single_site")
    idata = ba.sample(model, 500, 50, 1, thin=4, random_seed=rng, **QUIET)
    table = ba.summary(idata, prob=0.9)
    return {
        f"{kind}: {name.replace('|', ' to ')}": table["lower"][name] < value < table["upper"][name]
        for name, value in truth.items()
    }


def coverage(short: bool) -> None:
    """Print how often the 90% intervals hold the truth, under the default priors."""
    figures = {}
    for kind in (*_SHARES, _CENSORED):
        figures |= means_of([_covered(kind, seed) for seed in range(10 if short else 300)])
    show("Coverage of 90% intervals", figures, dict.fromkeys(figures, 0.9))


def _accuracies(seed: int) -> dict[str, float]:
    """Return the correlations with the true genetic values of candidates that have no records."""
    data = ba.simulate.population(800, 500, 30, random_seed=seed)
    y, _ = ba.simulate.outliers(data.phenotypes[:500], 0.02, random_seed=seed)
    found = {}
    for name in ("normal", "student_t"):
        model = ba.bayes_cpi(data.genotypes, y, likelihood=name)
        idata = ba.sample(model, 300, 100, 1, thin=5, random_seed=seed, **QUIET)
        predicted = ba.predict(idata, data.genotypes)["mean"][500:]
        found[name] = predicted.corr(data.genetic_values)
    return found | {"student_t - normal": found["student_t"] - found["normal"]}


def outliers(short: bool) -> None:
    """Print the accuracy of both likelihoods when 2% of the records are wild."""
    replicates = [_accuracies(seed) for seed in range(3 if short else 20)]
    show("Accuracy with 2% wild records", means_of(replicates), {})


def refits(short: bool) -> None:
    """Print how far LOO is from a new fit without each record, under the default priors."""
    data = ba.simulate.population(60, 40, 5, random_seed=0)
    y = data.phenotypes
    days, alive = ba.simulate.censored(y, 0.4)
    wild, _ = ba.simulate.outliers(y, 0.05, random_seed=0)
    cases = {
        "binary": (ba.simulate.scores(y, 0.3), {"likelihood": "binary"}),
        "ordinal": (ba.simulate.scores(y, [0.3, 0.3, 0.2, 0.2]), {"likelihood": "ordinal"}),
        "censored": (days, {"likelihood": ba.likelihoods.Censored(right=alive)}),
        "student_t": (wild, {"likelihood": "student_t"}),
        "groups": (y, {"residual_groups": np.arange(len(y)) % 3}),
    }
    draws = 100 if short else 1000
    figures = {}
    for name in ["ordinal"] if short else cases:
        records, options = cases[name]
        model = ba.bayes_cpi(data.genotypes, records, **options)
        idata = ba.sample(model, draws, draws, random_seed=0, **QUIET)
        loo = ba.loo(idata, model, progressbar=False)
        options |= {"folds": len(y), "return_predictions": True}
        _, found = cross_validated(ba.bayes_cpi, data.genotypes, records, 4 * draws, **options)
        elpd = loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i  # ArviZ 1 renamed it.
        gaps = elpd.to_series() - found.set_index("id")["elpd"]
        figures[f"{name}, mean"] = gaps.mean(), gaps.sem()
        figures[f"{name}, largest"] = gaps.abs().max(), np.nan
    show("A record's elpd by LOO, less that by a new fit", figures, {})


def salmon(short: bool) -> None:
    """Print how well each likelihood ranks the gill scores of fish that it has not seen."""
    data = ba.datasets.load_salmon()
    genotypes = data.genotypes.to_pandas().iloc[:, :: 10 if short else 1]
    methods = {
        name: functools.partial(ba.bayes_cpi, likelihood=name) for name in ("normal", "ordinal")
    }
    y = data.phenotypes["gill_score"]
    scores = cross_validated(methods, genotypes, y, 40 if short else 200, folds=5)
    show("Salmon, auc", compared(scores, "auc"), {})


if __name__ == "__main__":
    # No part compares the elpd of one likelihood with that of another.
    warnings.filterwarnings("ignore", ".*cannot be compared by their elpd")
    run(__doc__, mrode, coverage, outliers, refits, salmon)
