"""Models without markers, against a textbook and against R."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special

import bayesalpha as ba
from tests.support.checks import LIMIT, QUIET

pytestmark = pytest.mark.xdist_group("latent")
ROWS = np.arange(1, 601)
DATA = pd.DataFrame({"x": 1.5 * np.sin(1.7 * ROWS), "g": (ROWS % 3).astype(str)})
ERRORS = special.ndtri(ROWS * 377 % 601 / 601)
LIABILITIES = 0.8 * DATA["x"] + 0.6 * (ROWS % 3 == 1) - 0.4 * (ROWS % 3 == 2) + ERRORS


def posterior_of(y, formula="x + g", **options):
    model = ba.regression(y, formula=formula, data=DATA, **options)
    return ba.sample(model, 2000, 100, 1, thin=2, **QUIET).posterior.isel(chain=0)


def effects(posterior):
    names = ["x", "g[1]", "g[2]"]
    return posterior["fixed_effects"].sel(fixed_effect=names).values.T


def assert_agrees(draws, estimates):
    """Allow a fifth of a standard error, because a posterior mean is not a maximum."""
    means, errors = np.transpose(estimates)
    np.testing.assert_array_less(np.abs(np.mean(draws, axis=1) - means), 0.2 * errors)
    np.testing.assert_allclose(np.std(draws, axis=1), errors, rtol=0.1)


def test_ordinal_agrees_with_polr():
    # MASS::polr(factor(score) ~ x + g, method = "probit"): estimates and standard errors.
    slopes = [(0.8046, 0.0495), (0.5679, 0.1124), (-0.4076, 0.1131)]
    cuts = [(-0.8237, 0.0911), (0.3076, 0.0871), (1.3661, 0.0989)]
    scores = pd.Series(np.searchsorted([-0.8, 0.3, 1.4], LIABILITIES))
    posterior = posterior_of(scores, likelihood="ordinal")
    thresholds = (posterior["thresholds"] - posterior["intercept"]).values.T
    assert_agrees([*effects(posterior), *thresholds], slopes + cuts)


def test_censoring_of_every_kind_agrees_with_survreg():
    # survival::survreg(Surv(lower, upper, type = "interval2") ~ x + g, dist = "gaussian")
    estimates = [(10.0744, 0.1520), (1.6112, 0.0895), (1.1135, 0.2201), (-0.8660, 0.2147)]
    y = 10 + 2 * LIABILITIES
    left, right = y < 7, y > 12
    is_interval = (ROWS % 4 == 0) & ~left & ~right
    y = y.clip(7, 12).mask(is_interval, np.floor(y))
    censored = ba.likelihoods.Censored(left=left, right=right, upper=(y + 1).where(is_interval))
    posterior = posterior_of(y, likelihood=censored)
    log_sd = 0.5 * np.log(posterior["residual_variance"])
    draws = [posterior["intercept"], *effects(posterior), log_sd]
    assert_agrees(draws, [*estimates, (0.7028, 0.0404)])


def test_groups_agree_with_gls():
    # nlme::gls(y ~ x, weights = varIdent(form = ~ 1 | g)), by REML.
    y = 0.8 * DATA["x"] + (1 + ROWS % 3) * ERRORS
    unpooled = pm.InverseGamma.dist(0.01, 0.01)
    posterior = posterior_of(y, "x", residual_groups="g", residual_variance=unpooled)
    draws = [posterior["intercept"], posterior["fixed_effects"][:, 0]]
    assert_agrees(draws, [(0.01105, 0.05968), (0.79110, 0.05619)])
    variances = posterior["residual_variance"].mean("draw")
    np.testing.assert_allclose(variances, [0.96535, 3.84693, 9.24527], rtol=0.03)


@pytest.mark.slow
def test_mrode_15_1():
    script = runpy.run_path(Path(__file__).parents[2] / "models" / "likelihoods" / "reproduce.py")
    found = script["mrode_means"](5000)
    exact = np.array([mean for mean, _ in script["MRODE"].values()])
    errors = np.hypot(found["mcse"], 0.001)
    np.testing.assert_array_less(np.abs(found["mean"] - exact), LIMIT * errors)
    assert errors.max() < 0.008  # So the book's mode, 1.0675 for t2, would fail.
    sds = [0.449, 0.481, 0.490, 0.484, 0.218, 0.214, 0.217, 0.220]
    np.testing.assert_allclose(found["sd"], sds, rtol=0.04)
