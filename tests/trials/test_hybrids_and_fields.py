"""Terms that are joined to the parents of hybrids, and to the plots of a field."""

import functools
import itertools

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesalpha as ba
from bayesalpha.pymc_internals.versions import group
from tests.support.checks import QUIET, fit_from_prior, reloaded
from tests.support.varying_problems import PLOTS, VARYING_PROBLEMS
from tests.trials.dense import DOSAGES, relationships, solve

FEMALES, MALES = DOSAGES.index[:6], DOSAGES.index[6:11]
CROSSES = pd.DataFrame(itertools.product(FEMALES, MALES), columns=["female", "male"])
CROSSES.index = CROSSES["female"] + "x" + CROSSES["male"]
CROSSES["y"] = np.where(np.arange(30) % 4 == 0, np.nan, np.sin(np.arange(30.0)))
OF_FEMALES, OF_MALES = (relationships(DOSAGES, parents) for parents in (FEMALES, MALES))
UNIT = DOSAGES.loc[FEMALES].pipe(lambda x: x.fillna(x.mean())).var(ddof=0).sum()


def hybrids(genotypes=DOSAGES, y=CROSSES["y"], data=CROSSES):
    terms = [
        ba.terms.Ridge(genotypes, on="female", marker_variance=0.5 / UNIT),
        ba.terms.Kernel(OF_MALES, on="male", variance=0.3),
        ba.terms.SpecificCombining(CROSSES[["female", "male"]], DOSAGES, variance=0.2),
    ]
    return ba.regression(
        y, terms, data=data, residual_variance=0.4, intercept=pm.Normal.dist(0, 30)
    )


def dense_hybrids():
    female = OF_FEMALES.loc[CROSSES["female"], CROSSES["female"]].to_numpy()
    male = OF_MALES.loc[CROSSES["male"], CROSSES["male"]].to_numpy()
    seen = CROSSES["y"].notna().to_numpy()
    given = CROSSES["y"].to_numpy()[seen], np.ones((seen.sum(), 1)), np.eye(30)[seen]
    return solve(*given, 0.5 * female + 0.3 * male + 0.2 * female * male, 0.4 * np.eye(seen.sum()))


def test_tested_and_untested_hybrids_equal_a_dense_solve():
    found = ba.blup(hybrids()).predict(DOSAGES)
    means, errors = dense_hybrids()
    assert list(found.index) == list(CROSSES.index)
    np.testing.assert_allclose(found["mean"], means, atol=1e-5)
    np.testing.assert_allclose(found["pev"], errors.diagonal(), atol=1e-5)


def test_a_hybrid_is_the_sum_of_its_combining_abilities(tmp_path):
    idata = reloaded(ba.sample(hybrids(), 500, 20, 1, **QUIET), tmp_path)
    total = ba.predict(idata, DOSAGES)["mean"]
    means, errors = dense_hybrids()
    assert (np.abs(total - means) < 0.3 * np.sqrt(errors.diagonal())).all()
    female = ba.predict(idata, DOSAGES, term="female")["mean"][CROSSES["female"]]
    male = ba.predict(idata, term="male")["mean"][CROSSES["male"]]
    parts = female.to_numpy() + male.to_numpy() + ba.predict(idata, term="sca")["mean"]
    np.testing.assert_allclose(total, parts)
    expected = ba.predict(idata, DOSAGES, data=CROSSES[::-1])["mean"]
    intercept = float(group(idata, "posterior")["intercept"].mean())
    np.testing.assert_allclose(expected, total[::-1] + intercept)
    assert len(ba.marker_table(idata, "female")) > 30


@pytest.mark.filterwarnings("ignore::bayesalpha.ConvergenceWarning")
def test_hybrids_are_cross_validated():
    options = {"draws": 20, "tune": 5, "chains": 1, "cores": 1, "progressbar": False}
    scores = ba.cross_validate(hybrids, DOSAGES, CROSSES["y"], 2, **options)
    assert scores["n"].sum() == CROSSES["y"].count()
    assert np.isfinite(scores["elpd"]).all()


def test_parents_that_are_missing_or_unknown(caplog):
    with pytest.raises(ValueError, match="'female' is missing for these IDs: 'id01xid08'"):
        hybrids(data=CROSSES.assign(female=CROSSES["female"].mask(CROSSES.index == "id01xid08")))
    with pytest.raises(ValueError, match="on: 'female' is not a column"):
        hybrids(data=None)
    assert len(hybrids(DOSAGES.drop("id02")).coords["record"]) == 18
    assert "which have no genotypes: 'id02'" in caplog.text
    with pytest.raises(ValueError, match="of 'male' lack 'id07'"):
        ba.terms.SpecificCombining(CROSSES[["female", "male"]], DOSAGES.drop("id07"))
    with pytest.raises(ValueError, match="more than one pair of parents: 'a'"):
        ba.terms.SpecificCombining(CROSSES[["female", "male"]][:2].set_axis(["a", "a"]), DOSAGES)


def field(data=PLOTS, **options):
    return ba.regression(data["y"], [ba.terms.Spatial(**{"within": "field"} | options)], data=data)


def test_loo_and_prediction_read_the_field():
    problem = VARYING_PROBLEMS["varying field"]
    model = problem.build(intercept=0.0, fixed_effects=0.0)
    fit = ba.compute_log_likelihood(fit_from_prior(model), model)
    draws = {name: values.values[0] for name, values in group(fit, "posterior").items()}
    incidence = problem.designs[1]
    total = incidence @ problem.covariances(draws)[0][0] @ incidence.T
    total += np.diag(draws["residual_variance"][0] / PLOTS["w"])
    y, density = (
        PLOTS["y"].to_numpy(),
        functools.partial(stats.multivariate_normal.logpdf, mean=None),
    )
    expected = density(y, cov=total) - density(y[1:], cov=total[1:, 1:])
    assert group(fit, "log_likelihood")["y"][0, 0, 0] == pytest.approx(expected, abs=1e-6)
    found = ba.predict(fit, data=PLOTS)["mean"]
    np.testing.assert_allclose(found, incidence @ draws["spatial_effects"].mean(axis=0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"row": "range"}, "no column 'range'"),
        ({"row": "x"}, "'x' must count the plots in whole numbers"),
        ({"data": PLOTS.assign(row=1000 * PLOTS["row"])}, "field '0' would have 1,001 rows"),
        ({"row_correlation": 1.0}, "row_correlation must be between -1 and 1"),
    ],
)
def test_a_bad_field_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        field(**options)


def test_fields_that_are_taken_for_one_are_noticed():
    with pytest.warns(UserWarning, match="'row 1, column 0'.*within="):
        field(within=None)
    with pytest.raises(ValueError, match="blup cannot solve for 'spatial_effects'"):
        ba.blup(field())
