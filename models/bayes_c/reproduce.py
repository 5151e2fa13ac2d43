"""Cheng et al. (2017): gall volume in pine, with pi fixed at 0.97 and with pi estimated."""

import sys
from functools import partial
from pathlib import Path

import bayesalpha as ba

sys.path.append(str(Path(__file__).parents[1]))
from figures import compared, cross_validated, run, show

PUBLISHED = {
    "rust_gall_vol, pi = 0.97": 0.361,
    "rust_gall_vol, pi estimated": 0.287,
    "rust_gall_vol, pi estimated - pi = 0.97": -0.074,
}


def pine_prediction(short: bool) -> None:
    """Print the accuracies in tenfold cross-validation, under the paper's priors."""
    pine = ba.datasets.load_pine()
    prior = ba.ScaledInvChiSquared(4, 0.0005)
    scores = cross_validated(
        {"pi = 0.97": partial(ba.bayes_c, pi=0.97), "pi estimated": ba.bayes_cpi},
        pine.genotypes.filter(max_missing=0.5),
        pine.phenotypes["rust_gall_vol"].dropna(),
        draws=20 if short else 400,
        marker_variance=prior,
        residual_variance=prior,
    )
    show("Pine, correlation", compared(scores), PUBLISHED)


if __name__ == "__main__":
    run(__doc__, pine_prediction)
