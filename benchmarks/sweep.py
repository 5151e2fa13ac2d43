"""Milliseconds per sweep on one core, through `ba.sample` and in the peers that are installed.

Each time is the difference between a long and a short run, so start-up is left out. Ours includes
the cost of keeping draws at the default thinning. The last column is the share of the time that one
plain pass over our stored genotypes takes: at 100% a sweep would be limited by memory alone.
"""

import argparse
import timeit

import numpy as np
import pandas as pd
from _cases import Case
from _measure import timed_sample, use_cores
from _peers import peers_for, seconds_per_sweep

import bayesalpha as ba

METHODS = ["bayes_a", "bayes_b", "bayes_cpi", "bayes_r", "lasso"]
SWEEPS = {"wheat": (15_000, 3000), "mice": (2000, 250)}  # Ours, theirs.
CASES = [Case(data, method) for data in SWEEPS for method in METHODS]
CASES += [Case("mice", "multitrait_bayes_cpi", count) for count in (2, 4, 8)]


def ours(case: Case, seed: int) -> tuple[float, float]:
    """Return our seconds per sweep, and those of reading the genotypes once."""
    steps = ba.steps(model := case.model())
    draws = SWEEPS[case.data][0] // (steps.thin * case.y.shape[1])
    _, short, long = (  # The first run loads the kernels.
        timed_sample(model, count, 2, 1, random_seed=seed)[1] for count in (1, 1, 1 + draws)
    )
    stored = steps.methods[0].markers.design.data.view(np.uint64)
    return (long - short) / (draws * steps.thin), min(timeit.repeat(stored.max, number=1))


def one_round(case: Case, seed: int) -> dict[str, float]:
    """Time each tool in turn."""
    seconds, reading = ours(case, seed)
    sweeps = SWEEPS[case.data][1]
    peers = {tool: seconds_per_sweep(tool, case, seed, sweeps) for tool in peers_for(case)}
    return {"bayesalpha": seconds, **peers, "reading": reading}


def main(only: str, repeats: int) -> None:
    """Print the medians, and the ratio of the fastest peer's to ours."""
    use_cores(1)
    for case in (case for case in CASES if only in str(case)):
        times = 1000 * pd.DataFrame([one_round(case, seed) for seed in range(repeats)]).median()
        own, reading = times.pop("bayesalpha"), times.pop("reading")
        peers = "".join(f"{tool} {ms:.3g}, " for tool, ms in times.items())
        print(
            f"{case}: {own:.3g} ms, {peers}ratio {times.min() / own:.1f}, "
            f"bandwidth {reading / own:.0%}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="text that the cases' names must contain")
    parser.add_argument("--repeats", type=int, default=3)
    main(**vars(parser.parse_args()))
