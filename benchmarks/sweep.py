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
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import bayesalpha as ba

ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
BGLR_SCRIPT = Path(__file__).with_name("bglr.R")
METHODS: dict[str, tuple[Callable, list[str]]] = {"bayes_cpi": (ba.bayes_cpi, ["bmi"])}


def ours(method: str, genotypes: ba.Genotypes, y: pd.DataFrame, seed: int) -> float:
    """Return our seconds per sweep at the default thinning, with the cost of keeping draws."""
    model = METHODS[method][0](genotypes, y.squeeze(axis=1))
    options = {"random_seed": seed, "progressbar": False, "compute_convergence_checks": False}
    times = []
    for draws in (5, 10, 210):  # The first run loads the kernels.
        start = time.perf_counter()
        ba.sample(model, draws, tune=30, chains=1, **options)
        times.append(time.perf_counter() - start)
    return (times[2] - times[1]) / (200 * ba.steps(model).thin)


def has_bglr() -> bool:
    """Say whether R and BGLR are installed."""
    probe = ["Rscript", "-e", "library(BGLR)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )


def bglr(method: str, genotypes: ba.Genotypes, y: pd.DataFrame, seed: int) -> float:
    """Return BGLR's seconds per sweep."""
    with tempfile.TemporaryDirectory() as folder:
        genotypes.to_pandas().loc[y.index].to_numpy(float).T.tofile(Path(folder, "x.bin"))
        y.to_csv(Path(folder, "y.csv"), index=False)
        command = ["Rscript", str(BGLR_SCRIPT.resolve()), method, str(seed)]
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
        y = mice.phenotypes[METHODS[method][1]]
        runs = [
            [run(method, mice.genotypes, y, k) for run in tools.values()] for k in range(repeats)
        ]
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
