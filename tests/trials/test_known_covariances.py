"""At known covariances, all that a trial gives equals a dense solve."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesalpha as ba
from bayesalpha.pymc_internals.versions import group
from tests.support.checks import QUIET, reloaded
from tests.trials.dense import (
    DOSAGES,
    FRAME,
    KINSHIP,
    LABELS,
    LOADINGS,
    SPECIFIC,
    WEATHER,
    fit_at_the_means,
    posterior_covariance,
    solve_trial,
    trial,
    trial_design,
    trial_noise,
)

pytestmark = pytest.mark.xdist_group("varying")

FACTORS = (LOADINGS @ LOADINGS.T).to_numpy() + np.diag(SPECIFIC)
_WEATHER = ((WEATHER - WEATHER[:5].mean()) / WEATHER[:5].std(ddof=0)).to_numpy()
REACTION = 0.4 + np.diag([*SPECIFIC, SPECIFIC.mean()]) + 0.3 * _WEATHER @ _WEATHER.T / 2
FORMS = {
    "factor_analytic": ({"loadings": LOADINGS, "specific_variance": SPECIFIC}, FACTORS),
    "unstructured": ({"covariance": "unstructured", "kernel_covariance": FACTORS}, FACTORS),
    "independent": ({"factors": 0, "specific_variance": SPECIFIC}, np.diag(SPECIFIC)),
    "reaction": (
        {"covariance": "compound", "covariates": WEATHER, "specific_variance": SPECIFIC}
        | {"common_variance": 0.4, "reaction_variance": 0.3},
        REACTION,
    ),
}
SINGLE_PRECISION = 1e-5  # The factor models round their rotated design to float32.
WANTED = [*LABELS, "next"]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("source", ["markers", "matrix"])
def test_the_means_equal_a_dense_solve_with_the_kronecker_covariance(form, source, tmp_path):
    options, between = FORMS[form]
    fit = fit_at_the_means(trial(DOSAGES if source == "markers" else KINSHIP, **options))
    wanted = WANTED[: len(between)]
    found = ba.predict(reloaded(fit, tmp_path), DOSAGES, environments=wanted)["mean"]
    assert found.index.equals(pd.MultiIndex.from_product([DOSAGES.index, wanted]))
    assert found.index.names == ["id", "environment"]
    np.testing.assert_allclose(
        found, solve_trial(between)[0], atol=1e-7 if form == "unstructured" else SINGLE_PRECISION
    )


@pytest.mark.parametrize("form", ["factor_analytic", "unstructured", "independent"])
def test_the_covariance_equals_a_dense_solve(form):
    options, between = FORMS[form]
    model = trial(KINSHIP, **options)
    found = posterior_covariance(model, ["kernel_effects"])
    cells = KINSHIP.index.get_indexer(model.coords[model.named_vars_to_dims["kernel_effects"][0]])
    cells = (5 * cells[:, None] + np.arange(5)).ravel()
    np.testing.assert_allclose(
        found,
        solve_trial(between)[1][np.ix_(cells, cells)],
        atol=1e-7 if form == "unstructured" else SINGLE_PRECISION,
    )


def test_environments_with_the_same_lines_share_their_rotation():
    frame = pd.concat([FRAME[:12].assign(environment=label) for label in LABELS])
    frame = frame.assign(y=np.sin(np.arange(60.0)), x=np.cos(np.arange(60.0)))
    model = trial(KINSHIP, frame["y"], data=frame, **FORMS["factor_analytic"][0])
    assert not ba.steps(model).methods[0]._trials.blocks.offsets.any()
    other = trial(KINSHIP, frame["y"], data=frame, **FORMS["unstructured"][0])
    found, expected = (ba.predict(fit_at_the_means(one))["mean"] for one in (model, other))
    np.testing.assert_allclose(found, expected, atol=SINGLE_PRECISION)


def test_without_covariates_a_new_environment_is_a_typical_one(caplog):
    fit = fit_at_the_means(trial(**FORMS["factor_analytic"][0]))
    found = ba.predict(fit, DOSAGES, environments=["next"])["mean"]
    shared = (LOADINGS @ LOADINGS.T).to_numpy()
    between = np.diag([*SPECIFIC, FACTORS.diagonal().mean()])
    between[:5, :5] += shared
    between[5, :5] = between[:5, 5] = shared.mean(axis=0)
    np.testing.assert_allclose(found, solve_trial(between)[0][5::6], atol=SINGLE_PRECISION)
    assert "'next'" in caplog.text


@functools.cache
def sampled():
    model = trial(**FORMS["reaction"][0])
    return model, ba.sample(model, 2000, 10, 1, **QUIET)


def test_the_errors_of_new_lines_and_of_a_new_environment():
    found = ba.predict(sampled()[1], DOSAGES, environments=WANTED)
    errors = solve_trial(REACTION)[1].diagonal()
    np.testing.assert_allclose(found["sd"], np.sqrt(errors), rtol=0.08)
    prior = np.kron(KINSHIP, REACTION).diagonal()
    np.testing.assert_allclose(found["sd"] ** 2 / prior, 1.0 - found["reliability"], atol=0.08)


def test_covariates_that_come_later_predict_the_same():
    idata = sampled()[1]
    later = WEATHER.loc[["next"], ["rain", "heat"]].set_axis(["later"])
    found, expected = (ba.predict(idata, environments=given) for given in (later, "next"))
    np.testing.assert_allclose(found, expected)


def test_an_index_over_environments():
    weights = np.array([2.0, 0, 0, -1.0, 0, 0.5])
    found = ba.selection(sampled()[1], DOSAGES, top=3, weights={"next": 0.5, "E1": 2, "E4": -1})
    means, errors = solve_trial(REACTION)
    index = np.kron(np.eye(len(DOSAGES)), weights)
    sds = np.sqrt((index @ errors @ index.T).diagonal())
    found = found.loc[DOSAGES.index]
    assert (np.abs(found["mean"] - index @ means) < 0.12 * sds).all()
    np.testing.assert_allclose(found["sd"], sds, rtol=0.08)
    assert found["prob_top"].sum() == pytest.approx(3)


def test_merit_and_instability():
    idata = sampled()[1]
    found = ba.stability(idata, DOSAGES)
    overall = ba.selection(idata, DOSAGES).loc[found.index]
    np.testing.assert_allclose(found[["merit", "merit_sd"]], overall[["mean", "sd"]], atol=1e-8)
    means, errors = solve_trial(REACTION[:5, :5])
    values = np.random.default_rng(0).multivariate_normal(means, errors, 4000)
    sds = values.reshape(4000, -1, 5).std(axis=2)
    squares = found["instability"] ** 2 + found["instability_sd"] ** 2
    np.testing.assert_allclose(squares, (sds**2).mean(axis=0), rtol=0.1)


def test_stability_does_not_depend_on_where_the_kernel_is_centred():
    options = FORMS["unstructured"][0] | {"intercept": None, "fixed_effects": None}
    fits = [fit_at_the_means(trial(KINSHIP + shift, **options)) for shift in (0.0, 2.0)]
    np.testing.assert_allclose(*(ba.stability(fit)["instability"] for fit in fits), atol=1e-3)


def test_expected_records_have_their_environments_mean_and_design():
    idata = sampled()[1]
    posterior = group(idata, "posterior").mean(["chain", "draw"])
    rows = FRAME[::-3]
    fixed, cells = trial_design(rows, 5)
    expected = cells @ ba.predict(idata, DOSAGES)["mean"]
    expected += fixed @ np.append(posterior["intercept"], posterior["fixed_effects"])
    np.testing.assert_allclose(ba.predict(idata, DOSAGES, data=rows)["mean"], expected)


def test_heritability_and_correlations_are_those_of_the_lines():
    draw = group(sampled()[1], "posterior").isel(chain=0, draw=-1)
    values = draw["kernel_effects"].to_pandas()
    np.testing.assert_allclose(draw["genetic_correlation"], values.corr())
    noise = group(sampled()[1], "constant_data")["residual_variance"]
    assert noise.dims == draw["heritability"].dims == ("environment",)
    variances = values.var(ddof=0).to_numpy()
    np.testing.assert_allclose(draw["heritability"], variances / (variances + noise))


@pytest.mark.parametrize("groups", [None, "id", "environment"])
def test_loo_equals_the_dense_density_of_what_is_left_out(groups):
    model = trial(**FORMS["unstructured"][0], intercept=10.0)
    fit = ba.compute_log_likelihood(fit_at_the_means(model, 1), model, groups=groups)
    fixed, cells = trial_design(FRAME, 5)
    total = cells @ np.kron(KINSHIP, FACTORS) @ cells.T + trial_noise(FRAME)
    total += 30.0**2 * fixed[:, 1:] @ fixed[:, 1:].T
    y = FRAME["y"].to_numpy() - 10.0

    def density(kept):
        return stats.multivariate_normal(None, total[np.ix_(kept, kept)]).logpdf(y[kept])

    labels = np.arange(len(y)) if groups is None else FRAME.reset_index()[groups].to_numpy()
    expected = [density(y == y) - density(labels != label) for label in np.unique(labels)]
    np.testing.assert_allclose(group(fit, "log_likelihood")["y"][0, 0], expected, atol=1e-6)


def test_a_prior_on_the_deviations_predicts_as_the_compound_model():
    variance = (
        0.3 / DOSAGES.loc[FRAME.index.unique()].pipe(lambda x: x.fillna(x.mean())).var(ddof=0).sum()
    )
    prior = functools.partial(ba.terms.Ridge, marker_variance=variance)
    idata = ba.sample(trial(covariance="compound", prior=prior), 700, 20, 1, thin=2, **QUIET)
    found = ba.predict(idata, DOSAGES, environments=WANTED)
    means, errors = solve_trial(0.3 + 0.3 * np.eye(6))
    sds = np.sqrt(errors.diagonal())
    assert (np.abs(found["mean"] - means) < 0.3 * sds).all()
    np.testing.assert_allclose(found["sd"], sds, rtol=0.17)
    assert len(ba.marker_table(idata, "in_E2")) == len(ba.marker_table(idata))
    values = ba.predict(idata.isel(draw=[5]), DOSAGES.loc[FRAME.index.unique()])["mean"].unstack()
    found = group(idata, "posterior")["genetic_correlation"][0, 5]
    np.testing.assert_allclose(found, values.corr(), atol=1e-3)
