import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats

import bayesalpha as ba
from bayesalpha.distributions.inverse_wishart import LogCholesky
from bayesalpha.distributions.partly_observed import PartlyObservedNormal
from bayesalpha.kernels.conjugate import draw_mixing_variances
from bayesalpha.kernels.numerics import small_matrices
from bayesalpha.pymc_internals.graphs import INTERPRETED
from tests.support import checks

SCALE = np.array([[2.0, 0.6, -0.3], [0.6, 1.0, 0.2], [-0.3, 0.2, 0.5]])


def value(graph):
    return graph.eval(mode=INTERPRETED)


def assert_inverse_wishart(draws, nu):
    """In any direction a, a' scale^-1 a over a' X^-1 a is the reciprocal of a chi-squared."""
    for a in ([1, 0, 0], [0, 0, 1], [1, -2, 1]):
        ratios = np.linalg.inv(draws) @ a @ a / (np.linalg.inv(SCALE) @ a @ a)
        assert stats.kstest(ratios, stats.chi2(nu).cdf).pvalue > 1e-4


def test_inverse_wishart_density(rng):
    points = stats.invwishart.rvs(5, SCALE, size=4, random_state=rng)
    expected = stats.invwishart.logpdf(points.T, 4.5, SCALE)
    np.testing.assert_allclose(value(pm.logp(ba.InverseWishart(4.5, SCALE), points)), expected)
    assert value(pm.logp(ba.InverseWishart(4.5, SCALE), -SCALE)) == -np.inf


def test_inverse_wishart_draws(rng):
    dist = ba.InverseWishart.dist(3.5, SCALE, size=4000)
    assert_inverse_wishart(pm.draw(dist, random_seed=0, mode=INTERPRETED), 3.5)
    factors = small_matrices.draw_inverse_wisharts(
        np.full(4000, 3.5), np.tile(SCALE, (4000, 1, 1)), rng
    )
    assert_inverse_wishart(factors @ factors.mT, 3.5)
    assert value(ba.InverseWishart.dist(np.array([4.0, 5.0]), SCALE)).shape == (2, 3, 3)


def test_log_cholesky_round_trip_and_jacobian(rng):
    transform, free, x = LogCholesky(3), rng.normal(size=6), pt.dvector()
    matrix, factor = value(transform.backward(pt.constant(free))), small_matrices.from_free(free)
    np.testing.assert_allclose(matrix, factor @ factor.T)
    np.testing.assert_allclose(value(transform.forward(pt.constant(matrix))), free)
    np.testing.assert_allclose(small_matrices.to_free(factor), free)
    cells = pytensor.function([x], transform.backward(x)[np.tril_indices(3)], mode=INTERPRETED)
    jacobian = [(cells(free + step) - cells(free - step)) / 2e-6 for step in 1e-6 * np.eye(6)]
    expected = np.linalg.slogdet(jacobian)[1]
    assert value(transform.log_jac_det(pt.constant(free))) == pytest.approx(expected, abs=1e-6)


def test_laplace_density_is_the_papers():
    # Equation 43 of Gianola and Fernando (2020), and the double exponential of their equation 9.
    dist = ba.MultivariateLaplace.dist(scale=np.array([[1, -0.8], [-0.8, 1]]))
    expected = np.log(5 / (24 * np.pi)) - 0.5 * np.sqrt((25 * 0.09 - 40 * 0.6 + 25 * 4) / 9)
    assert value(pm.logp(dist, np.array([0.3, -2.0]))) == pytest.approx(expected)
    one = ba.MultivariateLaplace.dist(1.0, cov=np.array([[3.0]]))
    expected = stats.laplace.logpdf(-0.5, 1.0, 1.5**0.5)
    assert value(pm.logp(one, np.array([-0.5]))) == pytest.approx(expected)


def test_laplace_draws_have_a_gamma_radius():
    dist = ba.MultivariateLaplace.dist([1, 2, 3], SCALE, size=4000)
    centred = pm.draw(dist, random_seed=0, mode=INTERPRETED) - [1, 2, 3]
    radii = np.linalg.norm(np.linalg.solve(np.linalg.cholesky(SCALE), centred.T), axis=0)
    assert stats.kstest(radii, stats.gamma(3, scale=2).cdf).pvalue > 1e-4


def test_mixing_variances_follow_the_papers_density(rng):
    def density(v):  # Equation 29 at Q = 1 / 2, with the constant of Appendix C.
        return v**-0.5 * np.exp(-(0.5 + v**2 / 4) / (2 * v)) / 3.5203

    draws = 8 * draw_mixing_variances(np.full(20_000, 0.5 * 0.5**0.5), rng)
    for cut in (0.5, 3.0, 12.0):
        assert (draws < cut).mean() == pytest.approx(integrate.quad(density, 0, cut)[0], abs=0.016)


@pytest.mark.long
def test_both_work_under_nuts():
    with pm.Model() as model:
        ba.InverseWishart("covariance", 7.5, SCALE[:2, :2])
        ba.MultivariateLaplace("effects", [1.0, -1.0], cov=SCALE[:2, :2])
        values = checks.run_chain(model, pm.NUTS(), 4000)
    precisions, centred = np.linalg.inv(values["covariance"]), values["effects"] - [1, -1]
    gaps = {
        "precision": precisions - 7.5 * np.linalg.inv(SCALE[:2, :2]),
        "covariance": centred[:, :, None] * centred[:, None, :] - SCALE[:2, :2],
    }
    cells = {
        f"{name} {a}{b}": gap[:, a, b] for name, gap in gaps.items() for a, b in np.ndindex(2, 2)
    }
    checks.assert_small({k: mean / error for k, (mean, error) in checks.estimates(cells).items()})


def test_the_density_of_a_record_is_that_of_its_observed_cells(rng):
    y, mean = rng.normal(size=(7, 3)), rng.normal(size=(7, 3))
    seen = np.array(list(np.ndindex(2, 2, 2)), bool)[1:]
    dist = PartlyObservedNormal.dist(mean, pt.constant(SCALE))
    expected = [
        stats.multivariate_normal.logpdf(row[s], centre[s], SCALE[np.ix_(s, s)])
        for row, centre, s in zip(y, mean, seen, strict=True)
    ]
    np.testing.assert_allclose(
        value(pm.logp(dist, pt.constant(np.where(seen, y, np.nan)))), expected
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ba.InverseWishart(1.5, SCALE), "nu must exceed 2"),
        (lambda: ba.InverseWishart(5, np.ones((2, 2))), "scale is not positive definite"),
        (lambda: ba.InverseWishart(5, np.tri(2)), "scale is not symmetric"),
        (lambda: ba.MultivariateLaplace.dist(cov=-np.eye(2)), "cov is not positive definite"),
        (lambda: ba.MultivariateLaplace.dist(), "either scale or cov"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises(ValueError, match=message):
        make()
