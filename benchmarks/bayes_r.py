"""BayesR against hibayes under matched priors: the answers, and the effective draws per second.

The chains of hibayes take half an hour, so they are kept in `--chains`. `sweep.py` times a sweep.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from _cases import Case, load
from _measure import timed_sample, use_cores
from _peers import run_hibayes, seconds_per_sweep
from mixing import least_ess, ours

import bayesalpha as ba

SWEEPS = {"mice": 100_000, "pine": 100_000}
THIN = 25
NAMES = {"h2": "heritability", "Vg": "genetic_variance", "Ve": "residual_variance"}
NAMES |= {f"pi.{k + 1}": f"class_probs[{x}]" for k, x in enumerate((0.0, 0.01, 0.1, 1.0))}


def hibayes_chain(data: str, chains: Path) -> tuple[pd.DataFrame, pd.Series]:
    """Return the draws of the scalars under our names, and the mean genetic values."""
    folder = chains / f"hibayes-{data}-bayes_r-{SWEEPS[data]}"
    if not (folder / "genetic.csv").exists():
        folder.mkdir(parents=True, exist_ok=True)
        run_hibayes(Case(data, "bayes_r"), SWEEPS[data], THIN, folder)
    scalars = pd.read_csv(folder / "scalars.csv").rename(columns=NAMES)
    return scalars, pd.read_csv(folder / "genetic.csv")["gebv"]


def agreement(data: str, chains: Path) -> None:
    """Print the correlation of the genetic values, and the posterior means of the scalars."""
    scalars, genetic = hibayes_chain(data, chains)
    idata, _ = timed_sample(Case(data, "bayes_r").model(), random_seed=0)
    predicted = ba.predict(idata, load(data)[0])["mean"]
    print(f"{data}: the genetic values correlate {np.corrcoef(predicted, genetic)[0, 1]:.5f}")
    table = ba.summary(idata).loc[scalars.columns, ["mean", "sd", "r_hat"]]
    print(table.assign(hibayes=scalars.mean()).round(4), flush=True)


def mixing(data: str, chains: Path) -> None:
    """Print the effective draws per second of the slowest scalar, for three seeds."""
    scalars, _ = hibayes_chain(data, chains)
    their_ess = least_ess(scalars)
    case = Case(data, "bayes_r")
    use_cores(1)
    for seed in range(3):
        ess, rate = ours(case.model(), 2000, seed)
        their_seconds = THIN * len(scalars) * seconds_per_sweep("hibayes", case, seed, 300)
        print(
            f"{data}: ours {ess:.0f} effective draws, {rate:.1f} per s; hibayes {their_ess:.0f} in "
            f"{their_seconds:.0f} s; ratio {rate * their_seconds / their_ess:.0f}",
            flush=True,
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (agreement, mixing)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--chains", type=Path, default=Path("build", "chains"))
    arguments = parser.parse_args()
    for part in arguments.parts:
        for data in SWEEPS:
            parts[part](data, arguments.chains)
