"""Trials in many environments: time to an answer, growth with the records, and memory.

BGLR's chain takes twenty minutes, so it is kept in `--chains`.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from _measure import QUIET, peak_gigabytes, timed_sample, use_cores
from _peers import bglr_factor_analytic, is_installed

import bayesalpha as ba
from bayesalpha.sampling.convergence import diagnose

BGLR_SWEEPS, BGLR_THIN = 20_000, 5
FORMS = {
    "factor_analytic": {"factors": 2},
    "compound": {"covariance": "compound"},
    "unstructured": {"covariance": "unstructured"},
    "compound, BayesCpi": {"covariance": "compound", "prior": ba.terms.BayesCpi},
}


def _bglr_sizes(chains: Path) -> tuple[np.ndarray, float]:
    """Return the effective draws of each of BGLR's correlations, and the seconds of its run."""
    folder = chains / f"bglr-maize_g2f-{BGLR_SWEEPS}"
    maize = ba.datasets.load_maize_g2f()
    data = maize.phenotypes.pivot(columns="environment", values="yield"), maize.genotypes
    if not (folder / "done").exists():
        folder.mkdir(parents=True, exist_ok=True)
        bglr_factor_analytic(*data, [BGLR_SWEEPS], folder)
        (folder / "done").touch()
    with tempfile.TemporaryDirectory() as scratch:
        _, short, long = bglr_factor_analytic(*data, [10, 10, 310], Path(scratch))
    loadings, specific = (
        np.loadtxt(folder / name)[BGLR_SWEEPS // BGLR_THIN // 10 :]
        for name in ("W_1.dat", "PSI_1.dat")
    )
    loadings = loadings.reshape(len(loadings), 2, -1)
    loadings /= np.sqrt((loadings**2).sum(axis=1) + specific)[:, None]
    correlations = (loadings.mT @ loadings)[:, *np.triu_indices(specific.shape[1], 1)]
    sizes = [diagnose(draws[None]).ess_bulk for draws in correlations.T]
    return np.array(sizes), BGLR_SWEEPS * (long - short) / 300


def answer(chains: Path) -> None:
    """Print a default run on maize_g2f, from the data to the fit, and compare it with BGLR's.

    Half of our run is warm-up, and a tenth of BGLR's.
    """
    maize = ba.datasets.load_maize_g2f()
    frame = maize.phenotypes
    theirs = _bglr_sizes(chains) if is_installed("BGLR") else None
    if theirs is not None:
        sizes, seconds = theirs
        print(f"BGLR: {sizes.min():.0f} effective draws in {seconds:.0f} s")
    use_cores(2)
    for seed in range(3):
        began = time.perf_counter()
        model = ba.multi_environment(maize.genotypes, frame["yield"], data=frame, factors=2)
        idata = ba.sample(model, cores=2, random_seed=seed, **QUIET)
        seconds = time.perf_counter() - began
        for name in ("genetic_correlation", "kernel_correlation"):
            table = ba.summary(idata, name)
            least = table["ess_bulk"].min()
            line = f"{name}: R-hat {table['r_hat'].max():.3f}, {least:.0f} effective draws"
            line += f" (tail {table['ess_tail'].min():.0f}) in {seconds:.0f} s"
            if theirs is not None:  # BGLR has one core, so ours counts the seconds of both.
                line += (
                    f"; ratio to BGLR {least / (2 * seconds) / (theirs[0].min() / theirs[1]):.0f}"
                )
            print(line, flush=True)


def growth(chains: Path) -> None:
    """Print the milliseconds of a draw, for 500 lines of which each environment tests 35%."""
    use_cores(1)
    table = {}
    for count in (5, 10, 20, 50):
        trials = ba.simulate.trials(500, 2000, count, tested=0.35, random_seed=0)
        frame = trials.phenotypes
        row = table[len(frame)] = {"environments": count}
        for name, options in FORMS.items():
            model = ba.multi_environment(trials.genotypes, frame["y"], data=frame, **options)
            draws = 20 if "prior" in options else 200
            runs = [timed_sample(model, n, 0, 1, random_seed=0)[1] for n in (2, 2, 2 + draws)]
            row[name] = 1e3 * (runs[2] - runs[1]) / draws
    print(pd.DataFrame(table).T.rename_axis("records").round(1).to_string(), flush=True)


def fit_large(tested: float) -> None:
    """Fit 5,000 lines with 10,000 markers in 20 environments, with a full budget of draws."""
    trials = ba.simulate.trials(5000, 10_000, 20, tested=tested, random_seed=0)
    frame = trials.phenotypes
    began = time.perf_counter()
    model = ba.multi_environment(trials.genotypes, frame["y"], data=frame, factors=2)
    idata = ba.sample(model, 230, 20, 4, cores=2, random_seed=0, **QUIET)
    predicted = ba.predict(idata)["mean"].unstack()
    accuracy = predicted.corrwith(trials.genetic_values).mean()
    print(f"accuracy {accuracy:.3f} after {time.perf_counter() - began:.0f} s", file=sys.stderr)


def memory(chains: Path) -> None:
    """Print the most memory of all processes, for a sparse trial and for a complete one."""
    use_cores(2)
    for tested in (0.35, 1.0):
        peak = peak_gigabytes([sys.executable, __file__, "--fit-large", str(tested)])
        print(f"{tested:.0%} of the cells: {peak:.2f} GB", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (answer, growth, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--chains", type=Path, default=Path("build", "chains"))
    parser.add_argument("--fit-large", type=float, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.fit_large:
        fit_large(arguments.fit_large)
    else:
        for part in arguments.parts:
            parts[part](arguments.chains)
