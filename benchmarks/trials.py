"""Trials in many environments: time to an answer, growth with the records, and memory."""

import argparse
import functools
import itertools
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from _measure import QUIET, peak_gigabytes, timed_sample, use_cores
from _peers import bglr_factor_analytic, is_installed

import bayesalpha as ba
from bayesalpha.sampling.convergence import diagnose

BGLR_SWEEPS = 48_000  # A quarter of that can end before its chains have met.
LARGE_DRAWS = {0.35: 230, 1.0: 10}  # By the share of the cells. Four chains of 230 fill max_memory.
FORMS = {
    "factor_analytic": {"factors": 2},
    "compound": {"covariance": "compound"},
    "unstructured": {"covariance": "unstructured"},
    "compound, BayesCpi": {"covariance": "compound", "prior": ba.terms.BayesCpi},
}


def _bglr_correlations(folder: Path) -> np.ndarray:
    """Return the draws of a chain's correlations, after a tenth of it as warm-up."""
    loadings, specific = (np.loadtxt(folder / name) for name in ("W_1.dat", "PSI_1.dat"))
    loadings = loadings.reshape(len(loadings), 2, -1)
    loadings /= np.sqrt((loadings**2).sum(axis=1) + specific)[:, None]
    correlations = (loadings.mT @ loadings)[:, *np.triu_indices(specific.shape[1], 1)]
    return correlations[len(correlations) // 10 :]


def _bglr(is_matched: bool) -> tuple[float, np.ndarray]:
    """Run a chain on each core. Return the least effective draws a second, and the means."""
    maize = ba.datasets.load_maize_g2f()
    table = maize.phenotypes.pivot(columns="environment", values="yield")
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as pool:
        folders = [Path(scratch, str(seed)) for seed in (1, 2)]
        run = functools.partial(
            bglr_factor_analytic, table, maize.genotypes, BGLR_SWEEPS, is_matched
        )
        seconds = max(pool.map(run, folders, (1, 2)))
        draws = np.array([_bglr_correlations(folder) for folder in folders])
    _, sizes, _, r_hats = np.transpose([diagnose(each) for each in np.moveaxis(draws, 2, 0)])
    print(
        f"BGLR with {'our' if is_matched else 'its own'} priors: R-hat {r_hats.max():.3f}, "
        f"{sizes.min():.0f} effective draws in {seconds:.0f} s, mean {draws.mean():.2f}",
        flush=True,
    )
    return sizes.min() / seconds, draws.mean(axis=(0, 1))


def answer() -> None:
    """Print two runs on maize_g2f, from the data to the fit, and compare them with BGLR's.

    All use two cores. Half of our default run is warm-up, and a tenth of the other and of BGLR's.
    """
    use_cores(2)
    theirs = [_bglr(is_matched) for is_matched in (True, False)] if is_installed("BGLR") else []
    maize = ba.datasets.load_maize_g2f()
    frame = maize.phenotypes
    for draws, tune in ((1000, 1000), (1800, 200)):
        began = time.perf_counter()
        model = ba.multi_environment(maize.genotypes, frame["yield"], data=frame, factors=2)
        idata = ba.sample(model, draws, tune, cores=2, random_seed=0, **QUIET)
        seconds = time.perf_counter() - began
        print(f"{draws} draws after {tune}")
        for name in ("genetic_correlation", "kernel_correlation"):
            table = ba.summary(idata, name)
            least = table["ess_bulk"].min()
            print(
                f"{name}: R-hat {table['r_hat'].max():.3f}, {least:.0f} effective draws in "
                f"{seconds:.0f} s, mean {table['mean'].mean():.2f}"
            )
            for rate, means in theirs:
                agreement = np.corrcoef(means, table["mean"])[0, 1]
                print(f"  {least / seconds / rate:.0f} times as fast; r = {agreement:.3f}")


def growth() -> None:
    """Print the milliseconds of a draw, for 500 lines of which each environment tests 35%."""
    use_cores(1)
    rows = []
    for name, options in FORMS.items():
        models = {}
        for count in (5, 10, 20, 50):
            trials = ba.simulate.trials(500, 2000, count, tested=0.35, random_seed=0)
            frame = trials.phenotypes
            models[count] = ba.multi_environment(
                trials.genotypes, frame["y"], data=frame, **options
            )
        for _, (count, model) in itertools.product(range(3), models.items()):
            draws = 4000 // count  # Enough to hide how much the set-up varies.
            short, long = (timed_sample(model, n, 0, 1, random_seed=0)[1] for n in (2, 2 + draws))
            rows.append((name, count, 1e3 * (long - short) / draws))
    table = pd.DataFrame(rows, columns=["model", "environments", "ms"])
    table = table.groupby(["model", "environments"], sort=False)["ms"].median().unstack()
    print(table.assign(growth=table[50] / table[5]).round(1).to_string(), flush=True)


def fit_large(tested: float) -> None:
    """Fit 5,000 lines with 10,000 markers in 20 environments."""
    trials = ba.simulate.trials(5000, 10_000, 20, tested=tested, random_seed=0)
    frame = trials.phenotypes
    began = time.perf_counter()
    model = ba.multi_environment(trials.genotypes, frame["y"], data=frame, factors=2)
    idata = ba.sample(model, LARGE_DRAWS[tested], 20, 4, cores=2, random_seed=0, **QUIET)
    predicted = ba.predict(idata)["mean"].unstack()
    accuracy = predicted.corrwith(trials.genetic_values).mean()
    print(f"accuracy {accuracy:.3f} after {time.perf_counter() - began:.0f} s", file=sys.stderr)


def memory() -> None:
    """Print the most memory of all processes, for a sparse trial and for a complete one."""
    use_cores(2)
    for tested, draws in LARGE_DRAWS.items():
        peak = peak_gigabytes([sys.executable, __file__, "--fit-large", str(tested)])
        print(f"{tested:.0%} of the cells, {draws} draws: {peak:.2f} GB", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (answer, growth, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--fit-large", type=float, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.fit_large:
        fit_large(arguments.fit_large)
    else:
        for part in arguments.parts:
            parts[part]()
