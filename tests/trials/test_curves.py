"""Random regression, against Mrode's example and dense solves."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, linalg, stats

import bayesalpha as ba
from bayesalpha.pymc_internals.versions import group
from tests.support.checks import fit_from_prior, reloaded
from tests.trials.dense import (
    DOSAGES,
    WIDE,
    fit_at_the_means,
    posterior_covariance,
    posterior_means,
    relationships,
    solve,
)

pytestmark = pytest.mark.xdist_group("varying")

_RNG = np.random.default_rng(0)
IDS = DOSAGES.index[:20]
FRAME = pd.DataFrame({"day": _RNG.integers(0, 31, 120).astype(float)}, IDS.repeat(6))
FRAME["water"] = np.tile(["dry", "wet"], 60)
FRAME["plant"] = FRAME.index + FRAME["water"]
FRAME["y"] = 0.1 * FRAME["day"] + _RNG.normal(size=120)
FRAME.iloc[[0, 1], 0] = 0.0, 30.0
KINSHIP = relationships(DOSAGES, IDS)
GENETIC, PERMANENT = 0.3 + 0.4 * np.eye(4), np.diag([0.2, 0.3, 0.4, 0.5])
NOISE = pd.Series({"0 to 12": 0.3, "12 to 30": 0.9})
TIMES = [0.0, 7.5, 30.0]


def splines(times):
    return interpolate.BSpline([0, 0, 0, 10, 30, 30, 30], np.eye(4), 2)(times)


def build(y=FRAME["y"], **options):
    usual = {"times": "day", "data": FRAME, "basis": "spline", "order": 2, "knots": [10]}
    usual |= {"periods": [12], "permanent": "plant", "fixed_curves": "water"}
    known = {"kernel_covariance": GENETIC, "permanent_covariance": PERMANENT}
    return ba.random_regression(
        DOSAGES, y, **usual | known | {"residual_variance": NOISE} | WIDE | options
    )


def dense():
    """Return the fixed effects, the incidence of the others, their covariance and the noise."""
    basis = splines(FRAME["day"])
    mean = np.column_stack([np.ones(120), basis[:, 1:]])
    fixed = np.hstack([mean, mean * (FRAME[["water"]] == "wet").to_numpy()])
    levels = (
        np.eye(len(KINSHIP))[np.arange(20).repeat(6)],
        pd.get_dummies(FRAME["plant"]).to_numpy(),
    )
    incidence = np.hstack([(z[:, :, None] * basis[:, None]).reshape(120, -1) for z in levels])
    covariance = linalg.block_diag(np.kron(KINSHIP, GENETIC), np.kron(np.eye(40), PERMANENT))
    return fixed, incidence, covariance, np.diag(np.where(FRAME["day"] < 12, 0.3, 0.9))


def test_mrode_10_2():
    script = runpy.run_path(Path(__file__).parents[2] / "models/random_regression/reproduce.py")
    found = posterior_means(script["mrode_model"]())
    norms = script["NORMS"]
    np.testing.assert_allclose(found["kernel_effects"] / norms, script["COEFFICIENTS"], atol=1e-4)
    cow_7 = found["permanent_effects"][3] / norms
    np.testing.assert_allclose(cow_7, [3.5188, -1.0510, -0.4048], atol=1e-4)


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    return reloaded(fit_at_the_means(build()), tmp_path_factory.mktemp("curves"))


def test_the_curves_equal_a_dense_solve(fit):
    y = FRAME["y"].to_numpy()
    fixed, incidence, covariance, noise = dense()
    effects, _ = solve(y, fixed, incidence, covariance, noise)
    genetic, permanent = np.split(effects.reshape(-1, 4) @ splines(TIMES).T, [len(KINSHIP)])
    found = ba.predict(fit, DOSAGES, times=TIMES)["mean"]
    assert found.index.names == ["id", "time"]
    np.testing.assert_allclose(found.unstack(), genetic, atol=1e-7)

    total = incidence @ covariance @ incidence.T + noise + 900.0 * fixed @ fixed.T
    slopes = 900.0 * fixed.T @ np.linalg.solve(total, y)
    mean, wet = slopes.reshape(2, 4) @ np.column_stack([np.ones(3), splines(TIMES)[:, 1:]]).T
    found = ba.fixed_curves(fit, TIMES)["mean"].unstack()
    np.testing.assert_allclose(found.loc[["intercept", "water[wet]"]], [mean, wet], atol=1e-7)

    own = genetic[:20] + permanent.reshape(20, 2, 3).mean(axis=1)
    rows = FRAME[1:2].drop(columns="day")
    for given, options, expected in (
        (None, {}, mean + own),
        (DOSAGES, {}, mean + genetic),
        (DOSAGES, {"data": rows}, [mean + wet + genetic[0] + permanent[1]]),
    ):
        found = ba.predict_curves(fit, given, TIMES, **options)["mean"].unstack()
        np.testing.assert_allclose(found, expected, atol=1e-7)
    index = ba.selection(fit, DOSAGES, weights={30: 1.0, 7.5: -2.0})["mean"][DOSAGES.index]
    np.testing.assert_allclose(index, genetic @ [0.0, -2.0, 1.0], atol=1e-7)
    fitted = ba.predict(fit, DOSAGES, data=FRAME)["mean"]
    np.testing.assert_allclose(fitted, fixed @ slopes + incidence @ effects, atol=1e-7)


def test_the_covariance_of_the_curves_equals_a_dense_solve():
    """No record has both the first spline and the last, but the permanent effects link them."""
    _, expected = solve(FRAME["y"].to_numpy(), *dense())
    recorded = np.r_[: 4 * len(IDS), 4 * len(KINSHIP) : len(expected)]
    found = posterior_covariance(build(), ["kernel_effects", "permanent_effects"])
    np.testing.assert_allclose(found, expected[np.ix_(recorded, recorded)], atol=1e-7)


def test_a_new_plant_has_the_prior_of_a_permanent_curve(fit):
    found = ba.predict(fit, DOSAGES, data=FRAME[:3].assign(plant="new"))["sd"]
    basis = splines(FRAME["day"][:3])
    np.testing.assert_allclose(found**2, (basis @ PERMANENT @ basis.T).diagonal())


def test_the_heritability_curve(fit):
    basis = splines(TIMES)
    values = group(fit, "posterior")["kernel_effects"].values[0, 0] @ basis.T
    others = (basis @ PERMANENT @ basis.T).diagonal() + np.array([0.3, 0.3, 0.9])
    expected = values.var(axis=0) / (values.var(axis=0) + others)
    np.testing.assert_allclose(ba.heritability_curve(fit, TIMES)["mean"], expected)


def test_loo_of_whole_individuals():
    model = build(intercept=0.0)
    fit = ba.compute_log_likelihood(fit_from_prior(model), model, groups="id")
    fixed, incidence, covariance, noise = dense()
    total = incidence @ covariance @ incidence.T + noise + 900.0 * fixed[:, 1:] @ fixed[:, 1:].T
    y = FRAME["y"].to_numpy()
    whole = stats.multivariate_normal(None, total).logpdf(y)
    expected = whole - stats.multivariate_normal(None, total[6:, 6:]).logpdf(y[6:])
    assert group(fit, "log_likelihood")["y"][0, 0, 0] == pytest.approx(expected, abs=1e-6)


def test_times_without_records_count_in_the_span():
    unknown = dict.fromkeys(["kernel_covariance", "permanent_covariance", "residual_variance"])
    model = build(FRAME["y"].mask(FRAME["day"] > 11), basis="legendre", knots=None, **unknown)
    assert model.coords["period"] == ("0 to 12",)
    curve = ba.heritability_curve(fit_from_prior(model), TIMES)["mean"]
    assert curve.isna().tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": "water"}, "times must be numbers.*'dry'"),
        ({"times": np.ones(120)}, "all records are at 1"),
        ({"times": FRAME["day"].mask(FRAME["day"] == 30)}, "missing for these IDs: 'id01'"),
        ({"times": FRAME["day"] // 11, "knots": 1}, "order=2 is too high"),
        ({"knots": [10, 31]}, "knots must be .* between 0 and 30"),
        ({"basis": "legendre"}, "knots needs basis='spline'"),
        ({"periods": [20, 10]}, "periods must be .* increasing"),
        ({"periods": 0}, "periods must be at least 1"),
        ({"permanent": "water"}, "must belong to one ID.*'dry'"),
        ({"permanent": None}, "permanent is None"),
        ({"fixed_curves": "(1|water)"}, "fixed effects alone"),
        ({"data": FRAME.assign(curve_1=1)}, "needs the names 'curve_1'"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build(**options)


def test_a_time_outside_the_span_is_refused(fit):
    with pytest.raises(ValueError, match="from 0 to 30"):
        ba.predict(fit, times=[31])
