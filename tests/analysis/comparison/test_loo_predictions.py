"""ArviZ's LOO checks get predictions that have not seen the record."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import bayesalpha as ba
from bayesalpha.pymc_internals.graphs import INTERPRETED
from bayesalpha.pymc_internals.versions import PYMC_6, group
from tests.released.cases import CASES, EVERYONE, FRAME, RUN, TRAITS
from tests.support.checks import LIMIT

DRAWS = 1000


def with_replicates(idata, model):
    options = {"progressbar": False, "random_seed": 0, "compile_kwargs": {"mode": INTERPRETED}}
    return pm.sample_posterior_predictive(idata, model, extend_inferencedata=True, **options)


def test_loo_pit_and_rmse_are_the_exact_ones(rng):
    """The intercept is drawn, so the importance weights matter too."""
    x = rng.binomial(2, 0.4, (40, 150))
    x = x - x.mean(axis=0)
    y, weights = x @ rng.normal(0, 0.1, 150) + rng.normal(0, 0.5, 40), rng.uniform(0.6, 1.6, 40)
    known = {"marker_variance": 0.01, "residual_variance": 0.25, "intercept": pm.Normal.dist(0, 2)}
    model = ba.ridge(x, y, weights=weights, **known)
    idata = ba.compute_log_likelihood(ba.sample(model, DRAWS, **RUN), model, progressbar=False)
    precision = np.linalg.inv(0.01 * x @ x.T + np.diag(0.25 / weights) + 4.0)
    errors, sds = precision @ y / precision.diagonal(), precision.diagonal() ** -0.5
    pit = az.loo_pit(idata)["y"] if PYMC_6 else az.loo_pit(idata, y="y")
    np.testing.assert_allclose(pit, stats.norm.cdf(errors / sds), atol=LIMIT * 0.5 / DRAWS**0.5)
    if PYMC_6:
        found = az.loo_metrics(idata, kind="rmse", round_to="none").mean
        assert found == pytest.approx(np.sqrt(np.mean(errors**2)), abs=0.02)


def test_a_record_with_several_traits_is_drawn_as_a_whole():
    marker, noise = np.array([[0.1, 0.05], [0.05, 0.2]]), np.array([[1.0, 0.6], [0.6, 0.8]])
    known = {"marker_covariance": marker, "residual_covariance": noise, "intercept": [0, 0]}
    model = ba.multitrait_ridge(EVERYONE, TRAITS, **known)
    idata = ba.compute_log_likelihood(ba.sample(model, DRAWS, **RUN), model, progressbar=False)
    draws = idata.posterior_predictive["y"].values.reshape(2 * DRAWS, 48, 2)
    assert (np.isnan(draws) == TRAITS.isna().to_numpy()).all()
    x = EVERYONE.to_pandas()[:48].astype(float)
    x = (x - x.mean()).fillna(0.0).to_numpy()
    covariance, y = np.kron(x @ x.T, marker) + np.kron(np.eye(48), noise), TRAITS.to_numpy().ravel()
    own = np.arange(96) // 2 == 20
    others = ~own & ~np.isnan(y)
    gain = np.linalg.solve(covariance[np.ix_(others, others)], covariance[np.ix_(others, own)]).T
    spread = covariance[np.ix_(own, own)] - gain @ covariance[np.ix_(others, own)]
    standard = np.linalg.solve(np.linalg.cholesky(spread), (draws[:, 20] - gain @ y[others]).T)
    np.testing.assert_allclose(standard.mean(axis=1), 0.0, atol=LIMIT / (2 * DRAWS) ** 0.5)
    np.testing.assert_allclose(np.cov(standard), np.eye(2), atol=LIMIT / DRAWS**0.5)


def test_ordinary_replicates_are_kept_in_another_group(tmp_path):
    model = CASES["design"].build()
    idata = with_replicates(ba.sample(model, 10, **RUN), model)
    before = group(idata, "posterior_predictive").copy()
    with pytest.warns(UserWarning, match="moved to the group posterior_predictive_in_sample"):
        ba.compute_log_likelihood(idata, model, progressbar=False)
    ba.save(idata, tmp_path / "fit.nc")
    idata = ba.compute_log_likelihood(
        ba.load(tmp_path / "fit.nc"), model, draws=6, progressbar=False
    )
    xr.testing.assert_equal(group(idata, "posterior_predictive_in_sample"), before)
    assert idata.posterior_predictive["y"].shape == idata.log_likelihood["y"].shape == (2, 3, 48)


@pytest.mark.filterwarnings("ignore:The posterior predictive draws have moved")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("design", {"groups": pd.Series(FRAME["family"])}),
        ("multitrait_ridge", {"trait": "b"}),
        ("dynamic_qtl", {}),
    ],
)
def test_with_larger_units_there_are_no_predictions_to_misread(name, options):
    model = CASES[name].build()
    idata = with_replicates(ba.sample(model, 4, **RUN), model)
    ba.compute_log_likelihood(idata, model, progressbar=False, **options)
    assert group(idata, "posterior_predictive") is None
    assert group(idata, "posterior_predictive_in_sample") is not None
