"""Ridge on wheat at known variances, beside the closed form of Fernando (2010)."""

import sys
from pathlib import Path

import numpy as np

import bayesalpha as ba

sys.path.append(str(Path(__file__).parents[1]))
from figures import QUIET, means_of, run, show

MARKER_VARIANCE, RESIDUAL_VARIANCE = 0.003, 0.55


def closed_form(short: bool) -> None:
    """Print how far each sampler's means and sds are from those of N(C^-1 X'y, C^-1 noise)."""
    draws = 200 if short else 2000
    wheat = ba.datasets.load_wheat()
    y = wheat.phenotypes["yield_1"]
    x = wheat.genotypes.to_pandas().loc[y.index].to_numpy(float)
    x = x - x.mean(axis=0)
    inverse = np.linalg.inv(x.T @ x + np.eye(x.shape[1]) * RESIDUAL_VARIANCE / MARKER_VARIANCE)
    means = inverse @ x.T @ y.to_numpy()
    sds = np.sqrt(RESIDUAL_VARIANCE * inverse.diagonal())
    known = {"marker_variance": MARKER_VARIANCE, "residual_variance": RESIDUAL_VARIANCE}
    for sampler in ("blocked", "single_site"):
        model = ba.ridge(wheat.genotypes, y, sampler=sampler, **known)
        table = ba.marker_table(ba.sample(model, draws, 50, chains=2, random_seed=0, **QUIET))
        by_marker = {
            "squared error / that of independent draws": (
                2 * draws * ((table["effect"] - means) / sds) ** 2
            ),
            "sd / exact sd": table["sd"] / sds,
        }
        show(f"Wheat, {sampler}", means_of(by_marker), {"sd / exact sd": 1})


if __name__ == "__main__":
    run(__doc__, closed_form)
