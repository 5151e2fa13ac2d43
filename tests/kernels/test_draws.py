import numba
import numpy as np
import pytest
from scipy import special, stats

import bayesalpha as ba
from bayesalpha.kernels.alphabet.mixture import Mixture, log_evidence_ratio
from bayesalpha.kernels.conjugate import draw_chi_squared, draw_mixing_variances
from bayesalpha.kernels.genotypes.assembly import padded_singles
from bayesalpha.kernels.genotypes.matrix import product
from bayesalpha.kernels.normal import eigenbasis
from bayesalpha.kernels.numerics.fast_exp_log import exp_negative
from bayesalpha.kernels.numerics.slice_sampling import slice_step
from bayesalpha.kernels.numerics.uniforms import fill_uniforms
from tests.kernels.test_design import coded


def test_exponential():
    x = np.concatenate([[0.0], np.geomspace(1e-12, 700, 2000)])
    np.testing.assert_allclose([exp_negative(value) for value in x], np.exp(-x), rtol=2e-13)
    assert exp_negative(1e9) == exp_negative(700.0)


def test_uniforms_are_those_of_splitmix64():
    values = np.empty(3)
    fill_uniforms(values, 0)
    words = 0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F
    assert list(values) == [(word >> 12) / 2**52 for word in words]


def test_uniforms_are_independent_within_and_between_calls(rng):
    table = np.empty((300, 301))
    for row in table:
        fill_uniforms(row, rng.integers(2**63))
    assert stats.kstest(table.ravel(), "uniform").pvalue > 1e-4
    for first, second in (table[:, :-1:2], table[:, 1::2]), (table[::2], table[1::2]):
        cells = np.histogram2d(first.ravel(), second.ravel(), bins=16, range=[(0, 1)] * 2)[0]
        assert stats.chisquare(cells.ravel()).pvalue > 1e-4


@pytest.mark.parametrize("distance", [0.0, 1e-12, 0.3, 40.0])
def test_mixing_variances_are_generalised_inverse_gaussian(distance, rng):
    draws = draw_mixing_variances(np.full(4000, distance), rng)
    exact = stats.geninvgauss(0.5, distance, scale=distance / 2) if distance > 0.1 else None
    assert stats.kstest(draws, (exact or stats.gamma(0.5)).cdf).pvalue > 1e-4


@pytest.mark.parametrize("factors", [(0.0, 1.0), (0.0, 0.01, 0.1, 1.0)])
@pytest.mark.parametrize("columns", [1, 1001])
@pytest.mark.parametrize("has_zeros", [False, True])
def test_evidence_of_many_markers_with_huge_bayes_factors(factors, columns, has_zeros, rng):
    squares, factors = rng.uniform(50, 500, 1001), np.array(factors)
    rhs = np.sqrt(squares) * rng.standard_t(1, 1001).clip(-200, 200)

    def mixture():
        weights = rng.random((len(factors), columns))
        weights[0] *= 20 * has_zeros
        return Mixture(weights / weights.sum(axis=0), factors, rng.random(1001))

    def log_evidence(mixture):
        ratios = np.outer(factors, mixture.variances) / 2.0
        densities = stats.norm.logpdf(rhs, 0, np.sqrt(squares**2 * ratios + squares))
        return special.logsumexp(densities - densities[0], axis=0, b=mixture.probs).sum()

    old, new = mixture(), mixture()
    found = log_evidence_ratio(rhs, squares, 2.0, old, new)
    assert found == pytest.approx(log_evidence(new) - log_evidence(old), abs=1e-7)


@pytest.mark.parametrize(("n", "p"), [(12, 30), (30, 12)])
def test_marginal_likelihood_in_the_eigenbasis(n, p, rng, monkeypatch):
    monkeypatch.setattr(eigenbasis, "_BLOCK", 5)
    design, x = coded([0, 1, 2], n, p, 0.1, True, rng)
    weights, y = rng.uniform(0.5, 3, n), rng.normal(size=n)
    basis = eigenbasis.decompose(design, weights)
    rotated = eigenbasis.rotate(design, basis, weights * y)
    gaps = [
        eigenbasis.log_marginal_likelihood(
            basis.values, rotated, weights @ y**2, n, variance, noise
        )
        - stats.multivariate_normal.logpdf(y, cov=variance * x @ x.T + np.diag(noise / weights))
        for variance, noise in [(0.1, 1.0), (3.0, 0.2), (1e-5, 7.0)]
    ]
    assert np.ptp(gaps) < 1e-8


def test_slice_sampler_refuses_a_point_of_zero_density(rng):
    with pytest.raises(FloatingPointError):
        slice_step(lambda *_: -np.inf, 1.0, rng)


compiled_chi_squared = numba.njit(lambda df, rng: draw_chi_squared(df, rng))


@pytest.mark.parametrize("df", [1.0, 4.0, 4.5, 5.0, 8.0, 9.0])
def test_chi_squared(df, rng):
    for function in (draw_chi_squared, compiled_chi_squared):
        for draws in ([function(df, rng) for _ in range(2000)], function(np.full(2000, df), rng)):
            assert stats.kstest(draws, stats.chi2(df).cdf).pvalue > 1e-4


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_effects_in_float32_are_within_their_stated_error(unit, rng):
    genotypes = ba.simulate.population(150, 2500, random_seed=0).genotypes
    design = ba.steps(ba.ridge(genotypes, rng.normal(size=150))).methods[0].markers.design
    basis = eigenbasis.decompose(design, weights := rng.uniform(0.5, 2, 150))
    variances = 1e4 * unit**2 / basis.values.max(), unit**2  # The limit of its use.
    given = np.sqrt(basis.values * variances[0] + variances[1]) * rng.normal(size=149), *variances
    exact = eigenbasis.draw_effects(design, basis, *given, np.random.default_rng(1))
    singles = padded_singles(basis.vectors)
    normals = np.random.default_rng(1).standard_normal((1, design.n_markers + 149))
    quick = eigenbasis.draw_effects_in_singles(
        design, basis, singles, given[0][None], np.array(variances[:1]), unit**2, normals
    )[0]
    # The error in the metric of the posterior, for each direction that the records inform.
    squares = weights @ product(design, quick - exact) ** 2 / variances[1]
    assert 0 < np.sqrt((squares + np.sum((quick - exact) ** 2) / variances[0]) / 149) < 0.002


@pytest.mark.parametrize("variance", [1e-6, 1.0, 1e30])  # The last overflows a product.
def test_marginal_likelihood_is_that_of_independent_normals(variance, rng):
    values, noise = rng.exponential(size=150), 0.7
    sds = np.sqrt(np.append(values * variance, np.zeros(9)) + noise)
    records = rng.normal(size=159)
    found = eigenbasis.log_marginal_likelihood(
        values, records[:150], records @ records, 159, variance, noise
    )
    assert found == pytest.approx(
        stats.norm.logpdf(records, 0, sds).sum() + 79.5 * np.log(2 * np.pi)
    )
