"""Single-step: agreement and speed against hibayes, growth with the pedigree, and memory."""

import argparse
import functools
import pickle
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
from _measure import QUIET, peak_gigabytes, use_cores
from _peers import hibayes_single_step, is_installed

import bayesalpha as ba
from bayesalpha.sampling.convergence import diagnose

METHODS = {"BayesRR": ba.ridge, "BayesCpi": ba.bayes_cpi}
HIBAYES_SWEEPS = {False: 100_000, True: 30_000}  # It mixes faster if the dosages are centred.
SCALARS = ["heritability", "genetic_variance", "residual_variance", "imputation_variance", "pi"]
MATCHED = {"imputation_variance": "free", "founder_means": pm.Flat.dist()}
GENERATIONS = 10


def _hibayes(pine: ba.datasets.Dataset, method: str, is_centred: bool) -> tuple[float, pd.Series]:
    """Run a chain on each core. Return the least effective draws a second, and the values."""
    run = functools.partial(
        hibayes_single_step, pine, method, is_centred, HIBAYES_SWEEPS[is_centred]
    )
    with ThreadPoolExecutor(2) as pool:
        scalars, values, times = zip(*pool.map(run, (1, 2)), strict=True)
    _, sizes, _, r_hats = np.transpose([diagnose(each) for each in np.moveaxis(scalars, 2, 0)])
    print(
        f"hibayes's {method}, {'centred' if is_centred else 'plain'} dosages: R-hat "
        f"{r_hats.max():.3f}, {sizes.min():.0f} effective draws in {max(times):.0f} s",
        flush=True,
    )
    return sizes.min() / max(times), sum(values) / 2


def answer() -> None:
    """Print runs on the pines, from the data to the fit, and compare them with hibayes's.

    All use two cores, with a tenth as warm-up. `MATCHED` has hibayes's conventions.
    """
    use_cores(2)
    pine = ba.datasets.load_pine_single_step()
    y = pine.phenotypes["dbh"]
    for method, factory in METHODS.items():
        forms = (False, True) if is_installed("hibayes") else ()
        theirs = [_hibayes(pine, method, is_centred) for is_centred in forms]
        ba.sample(factory(pine.genotypes, y, pedigree=pine.pedigree), 5, 5, 1, **QUIET)  # Compile.
        for name, options in (("matched", MATCHED), ("default", {})):
            began = time.perf_counter()
            model = factory(pine.genotypes, y, pedigree=pine.pedigree, **options)
            idata = ba.sample(model, 2700, 300, 2, cores=2, random_seed=0, **QUIET)
            seconds = time.perf_counter() - began
            table = ba.summary(idata).filter(SCALARS, axis=0)
            least = table["ess_bulk"].min()
            print(
                f"{factory.__name__}, {name}: R-hat {table['r_hat'].max():.3f}, {least:.0f} "
                f"effective draws in {seconds:.0f} s"
            )
            ours = ba.predict(idata)["mean"]
            for rate, values in theirs:
                agreement = ours.corr(values), ours[y.index].corr(values)
                text = "r = {:.4f} for everyone, and {:.4f} with records".format(*agreement)
                print(f"  {least / seconds / rate:.0f} times as fast; {text}", flush=True)


def _herd(total: int, n_markers: int) -> ba.simulate.BreedingProgram:
    """Return a herd with 5% genotyped, in which a sire has 200 offspring and a dam four."""
    size = total // GENERATIONS
    options = {"n_sires": size // 200, "n_dams": size // 4, "genotyped": 0.05, "n_qtl": 300}
    return ba.simulate.breeding_program(
        GENERATIONS, size, n_markers=n_markers, n_chromosomes=25, random_seed=0, **options
    )


def growth() -> None:
    """Print the milliseconds of a sweep. With so few markers, nearly all is for the pedigree."""
    use_cores(1)
    for total in (25_000, 50_000, 100_000, 200_000):
        herd = _herd(total, 1000)
        began = time.perf_counter()
        model = ba.bayes_cpi(herd.genotypes, herd.phenotypes, pedigree=herd.pedigree)
        schedule = ba.steps(model)
        ready = time.perf_counter() - began
        point, times = model.initial_point(), []
        for _ in range(25):
            began = time.perf_counter()
            point = schedule.step(point)[0]
            times.append((time.perf_counter() - began) / schedule.thin)
        sweep = 1e3 * np.median(times[10:])
        print(f"{total:,}: set-up {ready:.0f} s, sweep {sweep:.1f} ms", flush=True)


def fit_large(path: Path) -> None:
    """Fit the herd in a file, and predict everyone."""
    herd = pickle.loads(path.read_bytes())
    began = time.perf_counter()
    young = herd.genotypes.ids[herd.data["generation"][herd.genotypes.ids] == GENERATIONS - 1]
    y = herd.phenotypes.drop(young[::2])
    model = ba.bayes_cpi(herd.genotypes, y, pedigree=herd.pedigree)
    print(f"built after {time.perf_counter() - began:.0f} s", file=sys.stderr)
    idata = ba.sample(model, 200, 50, 2, cores=2, random_seed=0, **QUIET)
    print(f"sampled after {time.perf_counter() - began:.0f} s", file=sys.stderr)
    print(ba.summary(idata)[["mean", "sd", "ess_bulk", "r_hat"]].round(3), file=sys.stderr)
    predicted = ba.predict(idata).loc[young[::2]]
    truth = herd.genetic_values[predicted.index]
    print(
        f"young genotyped: accuracy {predicted['mean'].corr(truth):.3f}, slope "
        f"{predicted['mean'].cov(truth) / predicted['mean'].var():.3f}, after "
        f"{time.perf_counter() - began:.0f} s",
        file=sys.stderr,
    )


def memory() -> None:
    """Print the most memory of all processes, for 200,000 with 10,000 at 50,000 markers."""
    use_cores(2)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "herd")
        path.write_bytes(pickle.dumps(_herd(200_000, 50_000)))
        peak = peak_gigabytes([sys.executable, __file__, "--fit-large", str(path)])
    print(f"{peak:.2f} GB", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (answer, growth, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--fit-large", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.fit_large:
        fit_large(arguments.fit_large)
    else:
        for part in arguments.parts:
            parts[part]()
