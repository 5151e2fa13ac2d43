"""A planted enrichment, and a planted exponent of heterozygosity, on the genotypes of mice."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
from scipy import special

import bayesalpha as ba

sys.path.append(str(Path(__file__).parents[1]))
from figures import QUIET, means_of, run, show

METHODS = {"BayesCpi": ba.bayes_cpi, "BayesR": ba.bayes_r}
N_QTL, N_TRAINING, FOLD, PROB = 100, 1200, 10, 0.9


def mice() -> ba.Genotypes:
    """Return every fifth marker."""
    return ba.Genotypes(ba.datasets.load_mice().genotypes.to_pandas().iloc[:, ::5])


def one_trait(genotypes: ba.Genotypes, draws: int, rng: np.random.Generator) -> dict[str, float]:
    """Return the figures of a trait whose QTL are far more often among a tenth of the markers."""
    markers = genotypes.markers
    table = pd.DataFrame(rng.random((len(markers), 2)) < [0.1, 0.3], markers, ["coding", "other"])
    coding = table["coding"]
    trait = ba.simulate.trait(genotypes, N_QTL, chances=1 + (FOLD - 1) * coding, random_seed=rng)
    y = trait.phenotypes.sample(N_TRAINING, random_state=rng)
    variances = genotypes.to_pandas().loc[y.index].var() * trait.effects**2
    rates = (trait.effects != 0).groupby(coding).mean()
    true_effect = special.ndtri(rates[True]) - special.ndtri(rates[False])
    shuffled = table.set_axis(rng.permutation(markers))

    figures = {"true enrichment": variances[coding].sum() / variances.sum() / coding.mean()}
    for method, factory in METHODS.items():
        accuracy = {}
        for kind, annotations in (("none", None), ("planted", table), ("shuffled", shuffled)):
            model = factory(genotypes, y, annotations=annotations)
            idata = ba.sample(model, draws, draws // 4, 1, thin=10, random_seed=rng, **QUIET)
            predicted = ba.predict(idata, genotypes)["mean"]
            accuracy[kind] = predicted.drop(y.index).corr(trait.genetic_values)
            if annotations is None:
                figures[f"{method}: accuracy without annotations"] = accuracy[kind]
                continue
            row = ba.enrichment(idata, prob=PROB).loc["coding"]
            members = annotations["coding"].reindex(markers)
            truth = variances[members].sum() / variances.sum() / members.mean()
            found = {
                "enrichment": row["enrichment"],
                "its interval holds the truth": row["lower"] < truth < row["upper"],
                "its interval is above one": row["lower"] > 1.0,
                "gain in accuracy": accuracy[kind] - accuracy["none"],
            }
            if method == "BayesCpi":
                effect = true_effect * (kind == "planted")
                found["effect's interval holds the truth"] = (
                    row["effect_lower"] < effect < row["effect_upper"]
                )
            figures |= {f"{method}, {kind}: {name}": value for name, value in found.items()}
    return figures


def enrichment(short: bool) -> None:
    """Print the means over traits."""
    replicates, draws = (2, 100) if short else (100, 400)
    genotypes = mice()
    rng = np.random.default_rng(2024)
    runs = [one_trait(genotypes, draws, rng) for _ in range(replicates)]
    show("A planted enrichment", means_of(runs), {})


def exponent(short: bool) -> None:
    """Print the estimates of BayesCpi, and how often its intervals hold the truth."""
    replicates, draws = (2, 100) if short else (50, 300)
    genotypes = mice()
    rng = np.random.default_rng(2018)
    runs = []
    for _ in range(replicates):
        figures = {}
        for truth in (-1, 0):
            trait = ba.simulate.trait(
                genotypes, N_QTL, heritability=0.8, heterozygosity_exponent=truth, random_seed=rng
            )
            prior = pm.Normal.dist(0, 1)
            model = ba.bayes_cpi(genotypes, trait.phenotypes, heterozygosity_exponent=prior)
            idata = ba.sample(model, draws, draws // 4, 1, random_seed=rng, **QUIET)
            row = ba.summary(idata, "heterozygosity_exponent", prob=PROB).iloc[0]
            figures[f"exponent {truth}: estimate"] = row["mean"]
            figures[f"exponent {truth}: posterior sd"] = row["sd"]
            figures[f"exponent {truth}: coverage"] = row["lower"] < truth < row["upper"]
        runs.append(figures)
    show("A planted exponent", means_of(runs), {})


if __name__ == "__main__":
    run(__doc__, enrichment, exponent)
