"""Normals between bounds, and the other integrals of the likelihoods, against SciPy."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import integrate, special, stats

from bayesalpha.distributions.bounded import CensoredNormal, Scores
from bayesalpha.kernels.likelihoods.intervals import draw_liabilities, log_likelihoods
from bayesalpha.kernels.likelihoods.positions import liabilities_at, positions_of
from bayesalpha.kernels.likelihoods.predictive import log_box_probabilities, log_student_densities
from bayesalpha.pymc_internals.graphs import INTERPRETED

pytestmark = pytest.mark.xdist_group("latent")
ABOVE_ZERO = [(-0.3, 0.9), (-2, 3), (-1, np.inf), (0, 0.5), (0.2, 1.4), (3, np.inf), (8, 8.01)]
ABOVE_ZERO += [
    (24.9, 25.1),
    (25.1, np.inf),
    (40, 40.05),
    (40, np.inf),
    (1e3, 1e3 + 1),
    (1e6, np.inf),
]
INTERVALS = [*ABOVE_ZERO, *((-upper, -lower) for lower, upper in ABOVE_ZERO)]


def log_mass(lower, upper):
    lower, upper = (-upper, -lower) if lower > -upper else (lower, upper)
    above, below = special.log_ndtr([upper, lower])
    return above + np.log(-np.expm1(below - above))


@pytest.mark.parametrize(("lower", "upper"), INTERVALS)
def test_probabilities_are_exact_in_any_tail(lower, upper):
    expected = pytest.approx(log_mass(lower, upper), rel=1e-11)
    assert log_likelihoods(1.0, 2.0, 1 + 2.0 * lower, 1 + 2.0 * upper) == expected
    mu = pt.dscalar("mu")
    ends = np.float64(lower), np.float64(upper)
    inside = np.float64(lower if np.isfinite(lower) else upper)
    thresholds = np.array([end for end in ends if np.isfinite(end)])
    for density in (
        pm.logp(CensoredNormal.dist(mu, np.float64(1), *ends), inside),
        pm.logp(Scores.dist(mu, np.float64(1), thresholds), int(np.isfinite(lower))),
    ):
        assert density.eval({mu: 0.0}, mode=INTERPRETED) == expected
        assert np.isfinite(pt.grad(density, mu).eval({mu: 0.0}, mode=INTERPRETED))


@pytest.mark.parametrize(("lower", "upper"), INTERVALS)
def test_draws_are_exact_in_any_tail(lower, upper, rng):
    draws = draw_liabilities(np.zeros(20_000), 1.0, lower, upper, rng)
    assert ((lower <= draws) & (draws <= upper)).all()
    shares = np.exp([log_mass(lower, x) - log_mass(lower, upper) for x in draws[draws > lower]])
    assert stats.kstest(shares, "uniform").pvalue > 1e-4


def test_a_liability_that_is_not_a_number_does_not_hang(rng):
    assert np.isnan(draw_liabilities(np.array([np.nan]), 1.0, 0.0, np.inf, rng)).all()


def test_positions_keep_their_liabilities():
    lower, upper, values = np.transpose(
        [(0, np.inf, 1e-9), (0, np.inf, 1e8), (-np.inf, 2, -50), (1, 3, 1.000001), (1, 3, 2.9)]
    )
    found = liabilities_at(positions_of(values, lower, upper), lower, upper)
    np.testing.assert_allclose(found, values, 1e-12)


@pytest.mark.parametrize("df", [0.7, 2.0, 5.0, 40.0, 900.0])
@pytest.mark.parametrize(
    ("error", "variance"), [(0.0, 1.0), (3.0, 1e-4), (12.0, 9.0), (300.0, 1.0)]
)
def test_a_normal_plus_a_student_t(df, error, variance):
    sd = np.sqrt(variance)
    grid = np.linspace(-40 * sd, 40 * sd, 40_001)
    logs = stats.norm.logpdf(grid, 0, sd) + stats.t.logpdf(error - grid, df, scale=0.7)
    expected = logs.max() + np.log(integrate.trapezoid(np.exp(logs - logs.max()), grid))
    found = log_student_densities(*np.array([[error], [variance], [0.49]]), df)
    assert found == pytest.approx(expected, abs=1e-6)


def test_the_reciprocal_of_a_box_probability_is_unbiased(rng):
    covariance = np.array([[1.0, 0.9, 0.6], [0.9, 1.0, 0.7], [0.6, 0.7, 1.0]])
    lower, upper = np.array([-0.5, 0.6, -np.inf]), np.array([np.inf, 1.5, 0.4])
    draws = rng.multivariate_normal(np.zeros(3), covariance, 400_000)
    actual = draws[((lower < draws) & (draws < upper)).all(axis=1)]
    given = np.zeros(3), np.linalg.cholesky(covariance), lower, upper
    stacks = (np.repeat(value[None], len(actual), axis=0) for value in given)
    reciprocals = np.exp(-log_box_probabilities(*stacks, actual, rng))
    exact = stats.multivariate_normal(cov=covariance, seed=0).cdf(upper, lower_limit=lower)
    assert reciprocals.mean() * exact == pytest.approx(1, abs=0.004)
