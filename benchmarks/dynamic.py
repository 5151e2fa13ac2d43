"""Seconds for the 160,000 iterations of Min et al.'s (2011) simulation, on one core."""

import logging
import runpy
import time
from pathlib import Path

import numpy as np

import bayesalpha as ba

SIMULATION = Path(__file__).parents[1] / "models" / "dynamic_qtl" / "reproduce.py"


def main() -> None:
    """Time the paper's run: 10,000 iterations of burn-in, then 3,000 draws, 50 apart."""
    simulation = runpy.run_path(str(SIMULATION))
    model = simulation["simulated_model"](300, simulation["EFFECTS"], np.random.default_rng(0))
    options = {"chains": 1, "progressbar": False, "compute_convergence_checks": False}
    ba.sample(model, 2, 2, **options)  # Loads the kernels.
    start = time.perf_counter()
    ba.sample(model, 3000, 200, thin=50, random_seed=0, **options)
    print(f"dynamic_qtl, 300 individuals: {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    logging.getLogger("pymc").setLevel(logging.ERROR)
    main()
