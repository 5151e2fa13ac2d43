"""Effective draws per second of the slowest scalar, on one core.

The estimator is ArviZ's bulk ESS, on one chain less its first tenth. Our seconds are those of the
whole call of `ba.sample`, with its set-up and tuning. BGLR's are its time per sweep, measured in
the same run, times its kept sweeps. Its chains take an hour, so they are kept in `--chains`.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from _cases import MICE_JOB, SALMON, Case
from _measure import QUIET, timed_sample, use_cores
from _peers import bglr_draws, is_installed, seconds_per_sweep

import bayesalpha as ba

# Our draws, and BGLR's sweeps.
LENGTHS = {
    Case("wheat", "bayes_cpi"): (4000, 300_000),
    Case("wheat", "ridge"): (10_000, 50_000),
    Case("wheat", "multitrait_ridge"): (10_000, 50_000),
    Case("wheat", "lasso"): (4000, 70_000),  # Its mixing variances overflow after 78,000.
    Case("wheat", "bayes_a_scale"): (4000, 200_000),
    Case("pine", "ridge"): (10_000, 50_000),
    Case("pine", "multitrait_ridge"): (10_000, 40_000),
    Case("pine", "bayes_cpi"): (3000, 400_000),
    Case("mice", "bayes_cpi"): (1500, 100_000),
}
BGLR_SWEEPS = {case: sweeps for case, (_, sweeps) in LENGTHS.items()}
BGLR_SWEEPS[Case(MICE_JOB, "bayes_cpi")] = 150_000  # For `real_jobs.py`.
BGLR_SWEEPS[Case(SALMON, "bayes_cpi")] = 10_000  # For `likelihoods.py`.


def least_ess(scalars: pd.DataFrame) -> float:
    """Return the fewest effective draws of any column."""
    return min(float(az.ess(column[None])) for column in scalars.to_numpy().T)


def ours(model: pm.Model, draws: int, seed: int) -> list[float]:
    """Return the effective draws of the slowest row of `summary`, and those per second."""
    timed_sample(model, 2, 2, 1)  # Loads the kernels.
    idata, seconds = timed_sample(model, draws, draws // 9, 1, random_seed=seed)
    ess = ba.summary(idata)["ess_bulk"].min()
    return [ess, ess / seconds]


def bglr_chain(case: Case, folder: Path) -> pd.DataFrame:
    """Return BGLR's long chain, less its first tenth."""
    path = folder / f"{case.data}-{case.method}-{BGLR_SWEEPS[case]}.csv"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        bglr_draws(case, BGLR_SWEEPS[case]).to_csv(path, index=False)
    draws = pd.read_csv(path)
    return draws[len(draws) // 10 :]


def against_bglr(case: Case, seed: int, folder: Path) -> list[float]:
    """Return our figures and BGLR's."""
    found = ours(case.model(), LENGTHS[case][0], seed)
    if not is_installed("BGLR"):
        return [*found, np.nan, np.nan]
    chain, sweeps = bglr_chain(case, folder), {"wheat": 3000, "pine": 800, "mice": 300}[case.data]
    ess = least_ess(chain)
    return [*found, ess, ess / (5 * len(chain) * seconds_per_sweep("BGLR", case, seed, sweeps))]


def against_pymc(seed: int) -> list[float]:
    """Return our figures, and those of the samplers that PyMC gives a model it does not know."""
    case = Case("wheat", "bayes_cpi")
    model = case.model()
    with model:
        steps = [pm.BinaryGibbsMetropolis([model["included"]])]
        steps.append(pm.NUTS([rv for rv in model.free_RVs if rv.name != "included"]))
        start = time.perf_counter()
        idata = pm.sample(900, tune=100, chains=1, step=steps, random_seed=seed, **QUIET)
    seconds, ess = time.perf_counter() - start, ba.summary(idata)["ess_bulk"].min()
    return [*ours(model, LENGTHS[case][0], seed), ess, ess / seconds]


def main(only: str, repeats: int, chains: Path) -> None:
    """Print the medians over seeds."""
    use_cores(1)
    rows: dict[str, Any] = {
        f"{case}: BGLR": lambda seed, case=case: against_bglr(case, seed, chains)
        for case in LENGTHS
    }
    rows["bayes_cpi, wheat: PyMC"] = against_pymc
    print(f"{'':32}{'ESS':>9}{'per s':>9}{'their ESS':>11}{'per s':>9}{'ratio':>8}  (range)")
    for name in pd.Series(list(rows))[lambda names: names.str.contains(only)]:
        runs = np.array([rows[name](seed) for seed in range(repeats)])
        (ess, rate, their_ess, their_rate), ratios = np.median(runs, 0), runs[:, 1] / runs[:, 3]
        print(
            f"{name:32}{ess:9.0f}{rate:9.1f}{their_ess:11.0f}{their_rate:9.3f}"
            f"{np.median(ratios):8.1f}  ({ratios.min():.1f} to {ratios.max():.1f})",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a pattern that the rows' names must contain")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--chains", type=Path, default=Path("build", "chains"))
    main(**vars(parser.parse_args()))
