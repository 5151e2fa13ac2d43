"""The simulation of Min et al. (2011): Table 4, and the false positives that it does not give."""

import argparse
import logging
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import bayesalpha as ba

TIMES = (5, 8, 13, 18, 21, 26, 32, 39)
EFFECTS = {
    (23,): (0.00, 1.65, 2.52, 1.20),
    (148,): (2.55, 1.36, -2.02, -1.27),
    (332,): (2.94, 0.00, -1.08, 1.72),
    (522,): (2.00, -1.25, 0.00, -1.28),
    (23, 332): (1.82, -0.80, -1.20, -0.80),
    (148, 522): (1.75, 1.30, -1.45, 1.17),
}
COVARIANCE = [
    [1.042, 0.171, -0.035, 0.100],
    [0.171, 0.086, 0.041, 0.032],
    [-0.035, 0.041, 0.087, 0.052],
    [0.100, 0.032, 0.052, 0.076],
]
POWER = {150: (65, 75, 90, 85, 75, 75), 300: (75, 90, 100, 95, 90, 85)}
NEAR = 10.0  # A QTL is detected if one in the table is within so many centimorgans.


def simulated_model(
    size: int, with_qtl: bool, rng: np.random.Generator, **options: Any
) -> pm.Model:
    """Return the model of one replicate of Table 3."""
    effects = EFFECTS if with_qtl else {}
    data = ba.simulate.cross(
        size,
        chromosome_lengths=[600],
        times=TIMES,
        mean=(45, 44, -1, -7),
        additive={(1, at[0]): curve for at, curve in effects.items() if len(at) == 1},
        epistasis={
            ((1, at[0]), (1, at[1])): curve for at, curve in effects.items() if len(at) == 2
        },
        individual_covariance=COVARIANCE,
        residual_variance=4.0,
        random_seed=rng,
    )
    return ba.dynamic_qtl(
        data.cross, data.phenotypes, order=3, expected_qtl=4, expected_epistasis=2, **options
    )


def findings(
    model: pm.Model, draws: int, rng: np.random.Generator
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the positions and the coefficients of each QTL and pair that a fit reports."""
    idata = ba.sample(
        model,
        draws,
        draws // 3,
        1,
        thin=10,
        random_seed=rng,
        progressbar=False,
        compute_convergence_checks=False,
    )
    return [
        found
        for table in (ba.qtl_table(idata), ba.epistasis_table(idata))
        for found in zip(
            table.filter(like="position").to_numpy(),
            table.filter(like="additive").to_numpy(),
            strict=True,
        )
    ]


def is_near(at: np.ndarray, truth: tuple[int, ...]) -> bool:
    """Say whether a finding is the true effect."""
    return len(at) == len(truth) and np.abs(at - truth).max() <= NEAR


def report(runs: list[list[tuple[np.ndarray, np.ndarray]]], size: int) -> None:
    """Print the power, the mean positions, and each coefficient's mean with its standard error."""
    rows = {}
    for (truth, curve), published in zip(EFFECTS.items(), POWER[size], strict=True):
        hits = [next((f for f in run if is_near(f[0], truth)), None) for run in runs]
        places, curves = (pd.DataFrame([hit[k] for hit in hits if hit]) for k in (0, 1))
        rows[" x ".join(map(str, truth))] = {
            "power": 100 * len(places) / len(runs),
            "published": published,
            "position": " x ".join(f"{mean:.1f}" for mean in places.mean()),
        } | {
            f"bias {k}": f"{(own - curve[k]).mean():+.2f} ({own.sem():.2f})"
            for k, own in curves.items()
        }
    print(pd.DataFrame(rows).T.to_string())


def main(sizes: list[int], replicates: int, draws: int, qtl_genotypes: str) -> None:
    """Run each size with the QTL, and again with none."""
    for size in sizes:
        rng = np.random.default_rng([2011, size])
        for with_qtl in (True, False):
            models = (
                simulated_model(size, with_qtl, rng, qtl_genotypes=qtl_genotypes)
                for _ in range(replicates)
            )
            runs = [findings(model, draws, rng) for model in models]
            title = "Table 3" if with_qtl else "no QTL"
            print(f"\n{size} individuals, {title}, {replicates} replicates")
            if with_qtl:
                report(runs, size)
            false = [
                len(at)
                for run in runs
                for at, _ in run
                if not (with_qtl and any(is_near(at, t) for t in EFFECTS))
            ]
            print(
                f"False positives in all: {false.count(1)} QTL and {false.count(2)} pairs",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="only check that it runs")
    parser.add_argument("--sizes", nargs="+", type=int, choices=list(POWER), default=list(POWER))
    parser.add_argument("--qtl-genotypes", choices=["expected", "sampled"], default="expected")
    arguments = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)
    main(arguments.sizes, *((2, 30) if arguments.short else (40, 300)), arguments.qtl_genotypes)
