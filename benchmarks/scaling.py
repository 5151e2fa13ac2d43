"""How the time per sweep and the memory grow with ten times the markers, or the records.

Memory is the peak of what is allocated to build a model and its steps and to run them. Kept draws
are not counted.
"""

import logging
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import bayesalpha as ba

# Individuals, markers and records per individual.
SIZES = {
    "base": (1000, 2000, 1),
    "markers": (1000, 20_000, 1),
    "individuals": (10_000, 2000, 1),
    "repeats": (1000, 2000, 10),
}
Factory = Callable[[ba.Genotypes, pd.DataFrame, pd.DataFrame], pm.Model]


def _trial(data: pd.DataFrame) -> dict[str, Any]:
    return {"y": data["y"], "formula": "age + (1|cage)", "data": data, "weights": "weight"}


MODELS: dict[str, Factory] = {
    "AR(1)": lambda g, data, _: ba.hierarchical(g, correlation="ar1", **_trial(data)),
    "AR(1), families": lambda g, data, _: ba.hierarchical(
        g, correlation="ar1", families="family", **_trial(data)
    ),
    "lande_thompson": lambda g, data, _: ba.lande_thompson(g, families="family", **_trial(data)),
    "bayes_cpi, pedigree": lambda g, data, pedigree: ba.bayes_cpi(
        g, terms=[ba.terms.Pedigree(pedigree)], **_trial(data)
    ),
}


def simulate(
    individuals: int, markers: int, repeats: int
) -> tuple[ba.Genotypes, pd.DataFrame, pd.DataFrame]:
    """Return genotypes, records with covariates, and a pedigree of five generations."""
    rng, population = (
        np.random.default_rng(0),
        ba.simulate.population(individuals, markers, random_seed=0),
    )
    rows, ids, generation = (
        np.arange(individuals).repeat(repeats),
        population.genotypes.ids,
        individuals // 5,
    )
    data = population.phenotypes.iloc[rows].to_frame("y")
    data = data.assign(
        y=rng.normal(data["y"]),
        age=rng.random(len(rows)),
        weight=1 + rng.random(len(rows)),
        cage=rows // 4,
        family=rows % 5,
    )
    first = np.arange(generation, individuals) // generation * generation
    parents = {
        name: ids[first - 1 - rng.integers(generation, size=len(first))] for name in ("sire", "dam")
    }
    return population.genotypes, data, pd.DataFrame(parents, ids[generation:])


def run(step: Any, point: dict[str, Any], sweeps: int) -> tuple[dict[str, Any], float]:
    """Return the last point, and the median milliseconds per sweep."""
    times = []
    for _ in range(sweeps):
        start = time.perf_counter()
        point, _ = step.step(point)
        times.append(time.perf_counter() - start)
    return point, 1000 * float(np.median(times))


def measure(factory: Factory, data: tuple[Any, ...]) -> tuple[float, float]:
    """Return the milliseconds per sweep and the peak megabytes."""
    tracemalloc.start()
    model = factory(*data)
    step = ba.steps(model, thin=1)
    point, _ = run(step, model.initial_point(0), 30)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return run(step, point, 200)[1], peak


def main() -> None:
    """Print the base figures, and the others as multiples of them."""
    data = {name: simulate(*size) for name, size in SIZES.items()}
    for name, factory in MODELS.items():
        measure(factory, data["base"])  # Loads the kernels.
        table = pd.DataFrame(
            {size: measure(factory, own) for size, own in data.items()}, ["ms per sweep", "MB"]
        )
        table.iloc[:, 1:] = table.iloc[:, 1:].div(table["base"], axis=0)
        print(table.rename_axis(columns=name).round(1), flush=True)


if __name__ == "__main__":
    logging.getLogger("bayesalpha").setLevel(logging.ERROR)
    main()
