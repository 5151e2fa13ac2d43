"""Credible sets for simulated traits on real genotypes, beside those of susieR if R has it.

The genotypes of finemap_n3 are read from the folder that BAYESALPHA_DATA names.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import bayesalpha as ba

sys.path.append(str(Path(__file__).parents[1]))
from figures import QUIET, means_of, run, show

METHODS = {"BayesR": ba.bayes_r, "BayesCpi": ba.bayes_cpi}
Sets = list[tuple[str, ...]]


def finemap_genotypes() -> ba.Genotypes:
    """Return 1,001 markers of 574 people, in one region of strong linkage disequilibrium."""
    return ba.read_genotypes(Path(os.environ["BAYESALPHA_DATA"], "finemap_n3", "genotypes.csv.gz"))


def our_sets(method: str, trait: ba.simulate.Population, draws: int) -> Sets:
    """Return the default sets of a default model."""
    model = METHODS[method](trait.genotypes, trait.phenotypes)
    idata = ba.sample(model, draws, draws // 5, chains=1, random_seed=0, **QUIET)
    return list(ba.credible_sets(idata, trait.genotypes)["markers"])


def susie_sets(traits: list[ba.simulate.Population]) -> list[Sets] | None:
    """Return the sets of each trait, or None if susieR is not installed."""
    probe = ["Rscript", "-e", "library(susieR)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        return None
    dosages = traits[0].genotypes.to_pandas().astype(float)
    with tempfile.TemporaryDirectory() as folder:
        dosages.fillna(dosages.mean()).to_numpy().T.tofile(Path(folder, "x.bin"))
        table = pd.concat([trait.phenotypes for trait in traits], axis=1)
        table.to_csv(Path(folder, "y.csv"), index=False)
        script = Path(__file__).with_name("susie.R")
        printed = subprocess.check_output(["Rscript", script, folder], text=True)
    found: list[Sets] = [[] for _ in traits]
    for line in printed.splitlines():
        number, *markers = map(int, line.split())
        found[number].append(tuple(dosages.columns[markers]))
    return found


def scores(traits: list[ba.simulate.Population], found: list[Sets]) -> dict[str, tuple]:
    """Return the share of the sets that hold a QTL, their size, and the share of QTL in sets."""
    sets = []
    qtl = []
    for trait, of_trait in zip(traits, found, strict=True):
        causal = set(trait.effects.index[trait.effects != 0])
        sets += [(not causal.isdisjoint(markers), len(markers)) for markers in of_trait]
        qtl += [any(marker in markers for markers in of_trait) for marker in causal]
    table = pd.DataFrame(sets, columns=["coverage", "mean size"])
    figures = means_of(table) | means_of({"power": qtl})
    return figures | {
        "median size": (table["mean size"].median(), np.nan),
        "sets": (len(sets), np.nan),
    }


def compare(title: str, traits: list[ba.simulate.Population], draws: int, peer: bool) -> None:
    """Print the scores of each method."""
    found = {name: [our_sets(name, trait, draws) for trait in traits] for name in METHODS}
    if peer and (theirs := susie_sets(traits)) is not None:
        found["susieR"] = theirs
    figures = {
        f"{name}: {score}": value
        for name, sets in found.items()
        for score, value in scores(traits, sets).items()
    }
    show(title, figures, {})


def simulated(
    genotypes: ba.Genotypes, count: int, n_qtl: int, heritability: float
) -> list[ba.simulate.Population]:
    """Return some traits."""
    rng = np.random.default_rng(2020)
    return [
        ba.simulate.trait(genotypes, n_qtl, heritability=heritability, random_seed=rng)
        for _ in range(count)
    ]


def finemap(short: bool) -> None:
    """Put three QTL in the region, with a heritability of 0.3."""
    traits = simulated(finemap_genotypes(), 6 if short else 150, 3, 0.3)
    compare("finemap_n3, 3 QTL", traits, 300 if short else 1000, not short)


def mice(short: bool) -> None:
    """Put ten QTL in the genome, with a heritability of 0.5."""
    traits = simulated(ba.datasets.load_mice().genotypes, 1 if short else 50, 10, 0.5)
    compare("Mice, 10 QTL", traits, 200 if short else 1000, not short)


def polygenic(short: bool) -> None:
    """Count the sets of traits in which every marker has a small effect."""
    data = {"finemap_n3": (finemap_genotypes(), 0.3)}
    if not short:
        data["mice"] = ba.datasets.load_mice().genotypes, 0.5
    counts = {}
    for name, (genotypes, heritability) in data.items():
        traits = simulated(genotypes, 3 if short else 20, genotypes.shape[1], heritability)
        for method in METHODS:
            counts[f"{name}, {method}"] = [len(our_sets(method, trait, 400)) for trait in traits]
        if not short and (theirs := susie_sets(traits)) is not None:
            counts[f"{name}, susieR"] = list(map(len, theirs))
    show("Sets for each polygenic trait", means_of(counts), {})


if __name__ == "__main__":
    run(__doc__, finemap, mice, polygenic)
