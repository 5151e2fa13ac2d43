"""Scores, survival and outliers on real data: convergence, the cost of a sweep, and BGLR."""

import argparse
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from _cases import SALMON, Case
from _measure import timed_sample, use_cores
from _peers import seconds_per_sweep
from mixing import bglr_chain, least_ess

import bayesalpha as ba

_LAST_HOUR = 264.0  # Of the listeria study.


def _traits() -> Iterator[tuple[str, Any, Any, Any]]:
    """Yield each name, with the genotypes, the records and the likelihood."""
    folder = Path(os.environ["BAYESALPHA_DATA"])
    cross = ba.read_cross(folder / "listeria" / "listeria.csv", kind="f2", step=5)
    hours = cross.phenotypes["T264"]
    alive = ba.likelihoods.Censored(right=hours == _LAST_HOUR)
    mice = pd.DataFrame(cross.probabilities.values @ [0, 1, 2], cross.ids)  # Expected dosages.
    yield "listeria, log of survival", mice, np.log(hours), alive
    rice = ba.read_genotypes(folder / "rice_growth" / "genotypes.csv.gz")
    scores = ba.read_phenotypes(folder / "rice_growth" / "scores.csv")
    yield "rice, blast score", rice, scores["blast_score"], "ordinal"
    for name in ("awn", "leaf_pubescence", "pericarp_colour", "seed_colour"):
        yield f"rice, {name}", rice, scores[name], "binary"
    salmon = ba.datasets.load_salmon()
    for name in ("gill_score", "mean_gill_score"):
        yield f"salmon, {name}", salmon.genotypes, salmon.phenotypes[name], "ordinal"


def convergence(method: str) -> None:
    """Print the worst diagnostics of any scalar, with the default settings."""
    for name, genotypes, y, likelihood in _traits():
        model = getattr(ba, method)(genotypes, y, likelihood=likelihood)
        idata, seconds = timed_sample(model, random_seed=0)
        table = ba.summary(idata)
        print(
            f"{name:28} R-hat {table['r_hat'].max():.3f}, {table['ess_bulk'].min():5.0f} effective "
            f"draws, heritability {table['mean']['heritability']:.2f}, {seconds:.0f} s",
            flush=True,
        )


def _milliseconds(models: dict[str, pm.Model], rounds: int = 60) -> dict[str, float]:
    """Return the mean time of a sweep of each model. They take turns, ten sweeps at a time."""
    steps = {name: ba.steps(model, thin=10) for name, model in models.items()}
    points = {name: model.initial_point(0) for name, model in models.items()}
    times: dict[str, list[float]] = {name: [] for name in models}
    for _ in range(rounds):
        for name, step in steps.items():
            start = time.perf_counter()
            points[name], _ = step.step(points[name])
            times[name].append(100.0 * (time.perf_counter() - start))
    return {name: float(np.mean(found[rounds // 6 :])) for name, found in times.items()}


def sweeps(method: str) -> None:
    """Print the time of a sweep under each likelihood, over that under the normal."""
    use_cores(1)
    salmon = ba.datasets.load_salmon()
    mice = ba.datasets.load_mice()
    for name, data, y in (
        ("salmon", salmon, salmon.phenotypes["mean_gill_score"]),
        ("mice", mice, mice.phenotypes["bmi"]),
    ):
        factory = getattr(ba, method)
        scores = y if data is salmon else ba.simulate.scores(y, [0.2] * 5)
        models = {
            kind: factory(data.genotypes, y, likelihood=kind) for kind in ("normal", "student_t")
        }
        models["ordinal"] = factory(data.genotypes, scores, likelihood="ordinal")
        found = _milliseconds(models)
        ratios = ", ".join(f"{kind} {ms / found['normal']:.2f}" for kind, ms in found.items())
        print(f"{name:8} normal {found['normal']:.2f} ms. Ratios: {ratios}", flush=True)


def bglr(method: str) -> None:
    """Print the effective draws per second of the slowest scalar of salmon's gill score."""
    use_cores(1)
    case = Case(SALMON, method)
    model = case.model()
    timed_sample(model, 2, 2, 1)  # Loads the kernels.
    idata, seconds = timed_sample(model, 900, 100, 1, random_seed=0)
    ess = ba.summary(idata)["ess_bulk"].min()
    chain = bglr_chain(case, Path("build", "chains"))
    their_ess = least_ess(chain.loc[:, chain.nunique() > 1])
    their_seconds = 5 * len(chain) * seconds_per_sweep("BGLR", case, 0, 200)
    print(f"ours: {ess:.0f} effective draws in {seconds:.0f} s")
    print(f"BGLR: {their_ess:.1f} in {their_seconds:.0f} s")
    print(f"ratio: {ess / seconds / (their_ess / their_seconds):.0f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (convergence, sweeps, bglr)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--method", default="bayes_cpi")
    arguments = parser.parse_args()
    for part in arguments.parts:
        parts[part](arguments.method)
