"""The time of LOO for BayesCpi on wheat, beside that of the default fit."""

import logging
import time

import bayesalpha as ba


def main() -> None:
    """Time both, after a short run has loaded the kernels."""
    wheat = ba.datasets.load_wheat()
    model = ba.bayes_cpi(wheat.genotypes, wheat.phenotypes["yield_1"])
    ba.sample(model, 2, 2, 1, progressbar=False, compute_convergence_checks=False)
    start = time.perf_counter()
    idata = ba.sample(model, random_seed=0, progressbar=False)
    fitted = time.perf_counter()
    result = ba.loo(idata, model=model, progressbar=False)
    fit, loo = fitted - start, time.perf_counter() - fitted
    print(f"fit {fit:.1f} s, LOO {loo:.1f} s on {result.n_samples} draws: {loo / fit:.2f} times")


if __name__ == "__main__":
    logging.getLogger("pymc").setLevel(logging.ERROR)
    main()
