"""One wild record does not cost the other effects their precision."""

import numpy as np
import pandas as pd
import pytest

import bayesalpha as ba
from bayesalpha.kernels.genotypes import residual_buffer
from bayesalpha.kernels.genotypes.moments import moments
from bayesalpha.sampling.convergence import diagnose
from tests.released.cases import RUN
from tests.support.checks import assert_small

KNOWN = {"marker_variance": 1.0, "residual_variance": 1.0, "intercept": 0.0}
TWO = {"marker_covariance": np.eye(2), "residual_covariance": np.eye(2), "intercept": [0, 0]}
SAMPLERS = {
    "single site": lambda x, y, w: ba.ridge(x, y, weights=w, sampler="single_site", **KNOWN),
    "eigenbasis": lambda x, y, w: ba.ridge(x, y, weights=w, **KNOWN),
    "mixture": lambda x, y, w: ba.bayes_c(x, y, weights=w, pi=0.0, **KNOWN),
    "paper": lambda x, y, w: ba.bayes_c(x, y, weights=w, pi=0.0, algorithm="paper", **KNOWN),
    "two traits": lambda x, y, w: ba.multitrait_ridge(
        x, pd.DataFrame({"a": y, "b": y % 1}), weights=w, sampler="single_site", **TWO
    ),
}


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize(("size", "fractions"), [(1e6, False), (1e10, False), (1e10, True)])
def test_the_posterior_is_exact(sampler, size, fractions, rng):
    shape = (12, 20) if sampler == "eigenbasis" else (200, 20)
    x = rng.binomial(2, 0.4, shape) * (0.75 if fractions else 1)
    y, weights = rng.normal(size=len(x)), rng.choice([0.5, 1.0, 2.0], len(x))
    y[0] = size
    model = SAMPLERS[sampler](x, y, weights)
    idata = ba.sample(model, 500, **RUN | {"tune": 100, "chains": 1})
    draws = idata.posterior["marker_effects"].values.reshape(500, 20, -1)[..., 0]
    x = x - x.mean(axis=0)
    if fractions:  # As the model holds them.
        steps = np.abs(x).max(axis=0) / 32767
        x = np.rint(x / steps) * steps
    covariance = np.linalg.inv(x.T * weights @ x + np.eye(20))
    standard = (draws - covariance @ x.T @ (weights * y)) / np.sqrt(covariance.diagonal())
    statistics = np.hstack([standard, standard**2 - 1.0]).T
    assert_small({k: own.mean() / diagnose(own[None]).mcse for k, own in enumerate(statistics)})


@pytest.mark.parametrize("weight", [1e-8, 1.0, 1e8])
def test_only_wild_records_leave_the_fast_path_in_any_unit_of_weight(weight, population, rng):
    step, _ = ba.steps(ba.bayes_cpi(population.genotypes, population.phenotypes)).methods
    design, weights = step.markers.design, np.full(60, weight)
    buffer = residual_buffer.new_buffer(design, weights, moments(design, weights))
    errors = rng.normal(size=(1, 60)) / weight**0.5
    assert not residual_buffer.load(buffer, weight * errors, (1.0,))
    errors[0, 7] *= 1e5
    assert residual_buffer.load(buffer, weight * errors, (1.0,))
