"""Ridge on wheat at known variances, beside the closed form of Fernando (2010)."""

import argparse
import logging
import warnings

import numpy as np

import bayesalpha as ba


def main(draws: int) -> None:
    """Print how far each sampler's means and sds are from those of N(C^-1 X'y, C^-1 noise)."""
    wheat, known = ba.datasets.load_wheat(), {"marker_variance": 0.003, "residual_variance": 0.55}
    y = wheat.phenotypes["yield_1"]
    x = wheat.genotypes.to_pandas().loc[y.index].to_numpy(float)
    x = x - x.mean(axis=0)
    noise = known["residual_variance"]
    inverse = np.linalg.inv(x.T @ x + np.eye(x.shape[1]) * noise / known["marker_variance"])
    means, sds = inverse @ x.T @ y.to_numpy(), np.sqrt(noise * inverse.diagonal())
    print("No table is published, so the reference is the exact posterior.")
    for sampler in ("blocked", "single_site"):
        model = ba.ridge(wheat.genotypes, y, sampler=sampler, **known)
        table = ba.marker_table(ba.sample(model, draws, 50, 2, random_seed=0, progressbar=False))
        errors = (table["effect"] - means) / sds
        print(
            f"{sampler}: root mean square error {np.mean(errors**2) ** 0.5:.4f} sds (independent "
            f"draws give {(2 * draws) ** -0.5:.4f}), ratio of sds {(table['sd'] / sds).mean():.4f}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="only check that it runs")
    logging.disable(logging.WARNING)
    if short := parser.parse_args().short:
        warnings.simplefilter("ignore", ba.ConvergenceWarning)
    main(*((20,) if short else (2000,)))
