import numpy as np
import pymc as pm
import pytest
from scipy.interpolate import BSpline

import bayesalpha as ba
from tests.support import checks


@pytest.mark.slow
def test_bayes_cpi_recovers_a_spline():
    data = ba.simulate.population(400, 200, n_qtl=8, heritability=0.7, random_seed=0)
    place = np.random.default_rng(0).random(400)
    knots = np.r_[[0] * 3, np.linspace(0, 1, 7), [1] * 3]
    basis, curve = BSpline.design_matrix(place, knots, 3).toarray(), np.sin(2 * np.pi * place)
    basis, curve = basis - basis.mean(axis=0), curve - curve.mean()
    spline = ba.terms.Custom(lambda: basis @ pm.Normal("weights", 0, 2, shape=9), name="trend")
    model = ba.bayes_cpi(data.genotypes, data.phenotypes + curve, terms=[spline])
    idata = ba.sample(model, 400, 300, 2, thin=2, cores=1, random_seed=0, progressbar=False)

    trend = idata.posterior["trend"]
    errors = trend.mean(("chain", "draw")).values - curve
    assert np.abs(errors / trend.std(("chain", "draw")).values).max() < 4
    assert errors.std() < 0.2 * curve.std()
    assert ba.predict(idata, data.genotypes)["mean"].corr(data.genetic_values) > 0.95


def test_a_covariate_beside_ridge_matches_the_mixed_model_equations(population):
    x = population.genotypes.to_pandas().to_numpy(float)[:, :6]
    covariate, y = x[:, 0] + np.linspace(0, 2, 60), population.phenotypes.to_numpy().copy()
    y[3] = np.nan
    term = ba.terms.Custom(lambda: pm.Normal("slope", 0, 1) * covariate)
    known = {"marker_variance": 0.2, "residual_variance": 0.5, "intercept": pm.Flat.dist()}
    model = ba.ridge(x, y, terms=[term], **known)
    values = checks.run_chain(model, ba.steps(model), 4000)

    kept = ~np.isnan(y)
    z = np.column_stack([np.ones(59), covariate[kept], x[kept] - x[kept].mean(axis=0)])
    covariance = np.linalg.inv(z.T @ z / 0.5 + np.diag([0, 1] + [5] * 6))
    draws = np.column_stack([values["intercept"], values["slope"], values["marker_effects"]])
    standard = (draws - covariance @ z.T @ y[kept] / 0.5) / np.sqrt(np.diag(covariance))
    found = checks.estimates(dict(enumerate([*standard.T, *(standard.T**2 - 1)])))
    checks.assert_small({name: mean / error for name, (mean, error) in found.items()})


def test_discrete_variables_go_to_pymc(population):
    term = ba.terms.Custom(lambda: pm.Bernoulli("shift", 0.5) * np.arange(60.0))
    table = repr(ba.steps(ba.ridge(population.genotypes, population.phenotypes, terms=[term])))
    assert "BinaryGibbsMetropolis" in table


@pytest.mark.parametrize(
    ("fn", "message"),
    [(lambda: pm.Normal("a", shape=7), r"60 records.*\(7,\)"), (lambda: None, "returned None")],
)
def test_bad_custom_terms(fn, message, population):
    with pytest.raises(ValueError, match=message):
        ba.regression(population.phenotypes, [ba.terms.Custom(fn)])
