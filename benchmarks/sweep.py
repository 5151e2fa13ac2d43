"""Milliseconds per sweep on the mice, through `ba.sample` and in BGLR, on one core.

Each time is the difference between a long and a short run, so start-up is left out of both.
BGLR is timed only if `Rscript` can load it.
"""

import argparse
import logging
import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import bayesalpha as ba

ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
BGLR_SCRIPT = Path(__file__).with_name("bglr.R")
METHODS = {"bayes_cpi": 1} | {f"traits_{count}": count for count in (2, 4, 8)}


def phenotypes(mice: ba.datasets.Dataset, count: int) -> pd.DataFrame:
    """Return complete traits. The mice have three, so any others are simulated from 100 QTL."""
    y, rng = mice.phenotypes[["bmi", "body_length", "weight"][:count]], np.random.default_rng(0)
    qtl = mice.genotypes.to_pandas().sample(100, axis=1, random_state=rng).astype(float)
    for number in range(3, count):
        genetic = qtl @ rng.standard_normal(100)
        y = y.assign(
            **{f"simulated_{number}": genetic / genetic.std() + rng.standard_normal(len(y))}
        )
    return y


def ours(genotypes: ba.Genotypes, y: pd.DataFrame, seed: int) -> float:
    """Return our seconds per sweep at the default thinning, with the cost of keeping draws."""
    model = (ba.bayes_cpi if y.shape[1] == 1 else ba.multitrait_bayes_cpi)(genotypes, y)
    options = {"random_seed": seed, "progressbar": False, "compute_convergence_checks": False}
    times = []
    long = 200 // y.shape[1]
    for draws in (5, 5, 5 + long):  # The first run loads the kernels.
        start = time.perf_counter()
        ba.sample(model, draws, tune=60 // y.shape[1], chains=1, **options)
        times.append(time.perf_counter() - start)
    return (times[2] - times[1]) / (long * ba.steps(model).thin)


def has_bglr() -> bool:
    """Say whether R and BGLR are installed."""
    probe = ["Rscript", "-e", "library(BGLR)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )


def bglr(genotypes: ba.Genotypes, y: pd.DataFrame, seed: int) -> float:
    """Return BGLR's seconds per sweep."""
    with tempfile.TemporaryDirectory() as folder:
        genotypes.to_pandas().loc[y.index].to_numpy(float).T.tofile(Path(folder, "x.bin"))
        y.to_csv(Path(folder, "y.csv"), index=False)
        command = ["Rscript", str(BGLR_SCRIPT.resolve()), str(seed)]
        environment = os.environ | ONE_THREAD
        return float(subprocess.check_output(command, cwd=folder, env=environment, text=True))


def main(methods: list[str], repeats: int) -> None:
    """Time the tools in turn, and print the medians."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    mice = ba.datasets.load_mice()
    tools = {"bayesalpha": ours} | ({"BGLR": bglr} if has_bglr() else {})
    rows = {}
    for method in methods:
        y = phenotypes(mice, METHODS[method])
        runs = [[run(mice.genotypes, y, k) for run in tools.values()] for k in range(repeats)]
        print(method, "runs:", np.round(1000 * np.array(runs), 1).tolist(), flush=True)
        rows[method] = 1000 * np.median(runs, axis=0)
    table = pd.DataFrame(rows, list(tools)).T
    if "BGLR" in tools:
        table["ratio"] = table["BGLR"] / table["bayesalpha"]
    print(table.round(2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=list(METHODS), default=list(METHODS))
    parser.add_argument("--repeats", type=int, default=3)
    logging.getLogger("pymc").setLevel(logging.ERROR)
    main(**vars(parser.parse_args()))
