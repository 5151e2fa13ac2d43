"""Cheng et al. (2017): gall volume in pine, with pi fixed at 0.97 and with pi estimated."""

import argparse
import logging
import warnings
from functools import partial

import bayesalpha as ba

PUBLISHED = {"pi = 0.97": 0.361, "pi estimated": 0.287}


def main(folds: int, draws: int) -> None:
    """Print the accuracies in cross-validation, under the paper's priors."""
    pine, prior = ba.datasets.load_pine(), ba.ScaledInvChiSquared(4, 0.0005)
    methods = dict(zip(PUBLISHED, [partial(ba.bayes_c, pi=0.97), ba.bayes_cpi], strict=True))
    data = pine.genotypes.filter(max_missing=0.5), pine.phenotypes["rust_gall_vol"].dropna()
    priors = {"marker_variance": prior, "residual_variance": prior}
    scores = ba.cross_validate(
        methods,
        *data,
        folds=folds,
        draws=draws,
        tune=draws // 4,
        chains=1,
        random_seed=0,
        progressbar=False,
        **priors,
    )
    table = scores.groupby("method")["correlation"].agg(["mean", "sem"])
    print(table.assign(published=PUBLISHED).round(3))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="only check that it runs")
    logging.disable(logging.WARNING)
    if short := parser.parse_args().short:
        warnings.simplefilter("ignore", ba.ConvergenceWarning)
    main(*((2, 8) if short else (10, 400)))
