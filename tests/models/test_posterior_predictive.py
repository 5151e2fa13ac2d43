"""Given one draw of the posterior, replicates of y have its exact mean and covariance."""

import warnings

import numpy as np
import pymc as pm
import pytest

import bayesalpha as ba
from bayesalpha.pymc_internals.graphs import INTERPRETED
from bayesalpha.pymc_internals.versions import group, groups_of, new_fit
from tests.released.cases import CASES, CROSS, CURVES, FRAME, RUN, Case, Y
from tests.support.checks import LIMIT

REPLICATES = 200
FAMILIES = {
    name: CASES[name]
    for name in CASES
    if not name.startswith(("thinned", "beta_", "other_", "inter", "spl", "cut", "three", "neg"))
}
FAMILIES["sampled genotypes"] = Case(
    lambda: ba.dynamic_qtl(
        CROSS, CURVES, order=1, expected_qtl=1, max_qtl=3, qtl_genotypes="sampled"
    )
)


def exact_moments(name, draw):
    """Return the records' means as records by traits, and each record's covariance."""
    values = {key: own.values[0, 0] for key, own in group(draw, "posterior").items()}
    noise = np.atleast_2d(values.get("residual_covariance", values.get("residual_variance")))
    if "qtl_loci" in values:
        means = ba.predict_curves(draw, times=CURVES.columns)["mean"].to_numpy()
    elif name == "custom":
        means = ba.predict(draw, CASES[name].candidates)["mean"][:48].to_numpy()
        means = means + values["intercept"] + values["slope"] * np.linspace(-1, 1, 48)
    else:
        means = ba.predict(draw, CASES[name].candidates, data=FRAME.loc[Y.index])["mean"].to_numpy()
    weights = FRAME["plots"][:48].to_numpy() if name in ("design", "multitrait_ridge") else 1.0
    return means.reshape(-1, len(noise)), noise / np.reshape(weights, (-1, 1, 1))


@pytest.mark.parametrize("name", FAMILIES)
def test_replicates_have_the_exact_moments(name):
    model = FAMILIES[name].build()
    draw = ba.sample(model, 1, **RUN | {"chains": 1})
    repeated = group(draw, "posterior").isel(draw=[0] * REPLICATES)
    repeated = new_fit(
        **groups_of(draw) | {"posterior": repeated.assign_coords(draw=range(REPLICATES))}
    )
    options = {"progressbar": False, "random_seed": 0, "compile_kwargs": {"mode": INTERPRETED}}
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        found = pm.sample_posterior_predictive(repeated, model, **options).posterior_predictive["y"]
    assert not [warning for warning in seen if "Freeze" in warning.category.__name__]
    means, covariances = exact_moments(name, draw)
    errors = found.values.reshape(REPLICATES, *means.shape) - means
    standard = np.linalg.solve(np.linalg.cholesky(covariances), errors[..., None])[..., 0]
    assert np.abs(standard.mean(axis=0)).max() < LIMIT / REPLICATES**0.5
    standard = standard.reshape(-1, means.shape[1])
    error = LIMIT * (2.0 / len(standard)) ** 0.5
    np.testing.assert_allclose(
        standard.T @ standard / len(standard), np.eye(means.shape[1]), atol=error
    )
