import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayesalpha as ba
from bayesalpha.distributions import priors
from bayesalpha.distributions.genotype_product import genotype_product
from bayesalpha.distributions.trait_priors import DirichletPrior, WishartPrior
from bayesalpha.pymc_internals.graphs import INTERPRETED
from tests.kernels.test_design import coded


def test_scaled_inverse_chi_squared():
    x = np.array([0.1, 2.0])
    expected = stats.chi2.logpdf(5 * 0.3 / x, 5) + np.log(5 * 0.3 / x**2)
    with pm.Model() as model:
        named = ba.ScaledInvChiSquared("v", nu=5, scale=0.3)
    assert model.free_RVs == [named]
    for dist in (named, ba.ScaledInvChiSquared(5, 0.3), ba.ScaledInvChiSquared.dist(5, 0.3)):
        np.testing.assert_allclose(pm.logp(dist, x).eval(mode=INTERPRETED), expected)
    with pytest.raises(ValueError, match="scale must be positive"):
        ba.ScaledInvChiSquared(4, -1)


@pytest.mark.parametrize(
    ("dist", "family"),
    [
        (pm.InverseGamma.dist(3, 0.7), priors.ChiSquaredPrior),
        (pm.InverseGamma.dist(mu=1.3, sigma=0.7), priors.ChiSquaredPrior),
        (pm.Gamma.dist(3, 7), priors.GammaPrior),
        (pm.Exponential.dist(3), priors.GammaPrior),
        (pm.Beta.dist(2, 9), priors.BetaPrior),
        (pm.Uniform.dist(0, 1), priors.BetaPrior),
        (pm.Normal.dist(1, tau=3), priors.NormalPrior),
        (pm.Flat.dist(), priors.NormalPrior),
        (pm.Uniform.dist(0.1, 1), priors.UniformPrior),
        (pm.Truncated.dist(pm.InverseGamma.dist(3, 0.7), upper=2), priors.Prior),
    ],
)
def test_recognised_priors_have_the_density_of_their_distribution(dist, family):
    prior = priors.as_prior(dist, "keyword", priors.REAL)
    assert type(prior) is family
    expected = np.diff(pm.logp(dist, np.array([0.2, 0.7])).eval(mode=INTERPRETED))
    assert prior.log_density(0.7) - prior.log_density(0.2) == pytest.approx(expected[0], abs=1e-6)


@pytest.mark.parametrize("mode", [INTERPRETED, "NUMBA"])
def test_genotype_product_and_its_gradient(mode, rng):
    design, x = coded([0, 1, 2], 20, 6, 0.1, True, rng)
    effects, at = pt.dvector(), rng.normal(size=6)
    values = genotype_product(design, effects)
    gradient = pytensor.grad(pt.sum(values**3), effects)
    found = pytensor.function([effects], [values, gradient], mode=mode)(at)
    np.testing.assert_allclose(found[0], x @ at)
    np.testing.assert_allclose(found[1], 3 * (x @ at) ** 2 @ x)
    assert values.owner.inputs[0].get_value(borrow=True) is design.data


@pytest.mark.parametrize(
    ("family", "wrong", "keyword", "dist"),
    [
        ("gamma", priors.GammaPrior, "marker_scale", pm.Gamma.dist(3, 8)),  # A scale as the rate.
        ("invgamma", priors.ChiSquaredPrior, "residual_variance", pm.InverseGamma.dist(3, 2)),
        ("beta", lambda dist, a, b: priors.BetaPrior(dist, b, a), "pi", pm.Beta.dist(9, 1)),
        ("normal", priors.NormalPrior, "intercept", pm.Normal.dist(0, 3)),
        (
            "uniform",
            lambda dist, start, width: priors.UniformPrior(dist, start, start + width),
            "pi",
            pm.Uniform.dist(0.2, 0.7),
        ),
    ],
)
def test_a_prior_that_pymc_means_otherwise_is_refused(
    family, wrong, keyword, dist, population, monkeypatch
):
    given = population.genotypes, population.phenotypes
    assert priors.as_prior(dist, keyword, priors.REAL).is_read_correctly
    monkeypatch.setitem(priors._FAMILIES, family, wrong)
    with pytest.raises(RuntimeError, match=f"disagree on the prior of {keyword}"):
        ba.steps(ba.bayes_cpi(*given, **{keyword: dist}))


def test_priors_over_traits_are_checked_too():
    wishart, dirichlet = ba.InverseWishart(5, np.eye(2)), pm.Dirichlet.dist([3.0, 1.0])
    assert WishartPrior(wishart, 5.0, np.eye(2)).is_read_correctly
    assert not WishartPrior(wishart, 7.0, np.eye(2)).is_read_correctly
    assert DirichletPrior(dirichlet, np.array([3.0, 1.0])).is_read_correctly
    assert not DirichletPrior(dirichlet, np.array([1.0, 3.0])).is_read_correctly


@pytest.mark.parametrize(
    "dist",
    [pm.Beta.dist(2, 2), pm.Uniform.dist(0, 1), pm.Gamma.dist(2, 3), pm.InverseGamma.dist(2, 3)],
)
def test_a_density_is_zero_outside_its_support(dist):
    prior = priors.as_prior(dist, "prior", priors.REAL)
    for x in (-1.0, 0.5, 2.0):
        expected = pm.logp(dist, x).eval(mode=INTERPRETED)
        assert np.isfinite(prior.log_density(x)) == np.isfinite(expected)
