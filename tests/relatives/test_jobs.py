"""Single-step with every prior and likelihood, through cross-validation and forward validation."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesalpha as ba
from bayesalpha.pymc_internals.versions import group
from tests.relatives import dense
from tests.relatives.dense import DOSAGES, HERD, KNOWN, PEDIGREE, Y
from tests.support.checks import reloaded

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayesalpha.ConvergenceWarning", "ignore:This LOO gives", "ignore:.*only 3 distinct"
)
SCORE = pd.qcut(Y, 3, labels=False)
TWO = Y.to_frame("a").assign(b=np.where(np.arange(len(Y)) % 4, SCORE, np.nan))
SHORT = {"tune": 10, "chains": 1, "thin": 1, "cores": 1, "progressbar": False, "random_seed": 0}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("factory", "y", "options"),
    [
        (ba.bayes_r, SCORE, {"likelihood": "ordinal", "polygenic": 0.1}),
        (ba.bayes_b, Y, {"likelihood": "student_t"}),
        (ba.lasso, Y, {"residual_groups": "sex", "formula": "sex + (1|id)", "data": HERD.data}),
        (ba.horseshoe, Y, {"likelihood": ba.likelihoods.Censored(right=(Y > 1.5).to_numpy())}),
        (ba.gblup, SCORE > 0, {"likelihood": "binary", "imputation_variance": "free"}),
        (ba.multitrait_bayes_cpi, TWO, {"likelihood": {"b": "ordinal"}}),
        (ba.multitrait_lasso, TWO, {"polygenic": 0.1, "imputation_covariance": "free"}),
    ],
)
def test_a_model_is_sampled_by_our_steps_saved_and_scored(factory, y, options, tmp_path):
    model = factory(DOSAGES, y, pedigree=PEDIGREE, **options)
    assert "NUTS" not in repr(ba.steps(model))
    idata = reloaded(ba.sample(model, 30, **SHORT), tmp_path)
    predicted = ba.predict(idata)
    assert len(predicted) == len(PEDIGREE) * y.ndim
    assert np.isfinite(predicted.to_numpy()).all()
    values = group(idata, "posterior")["breeding_values"].mean(("chain", "draw")).to_series()
    np.testing.assert_allclose(predicted["mean"][values.index], values)
    ba.compute_log_likelihood(idata, model, progressbar=False)
    assert np.isfinite(group(idata, "log_likelihood")["y"]).all()


def test_a_term_serves_in_the_users_own_model():
    with pm.Model() as model:
        term = ba.terms.SingleStep(ba.terms.Ridge(DOSAGES), PEDIGREE, polygenic=0.2)
        pm.Poisson("count", pm.math.exp(term.build(Y.index, variance=0.3)), observed=SCORE)
    point = {name: value + 0.1 for name, value in model.initial_point().items()}
    normals = model.rvs_to_values[model["marker_normals"]]
    slope = model.compile_dlogp([model["marker_normals"]], mode="FAST_COMPILE")(point)
    density = model.compile_logp(mode="FAST_COMPILE")
    step = 1e-6 * np.cos(np.arange(len(slope)))
    ends = [density(point | {normals.name: point[normals.name] + s}) for s in (step, -step)]
    assert ends[0] - ends[1] == pytest.approx(2 * slope @ step, rel=1e-5)


def known(genotypes, y):
    return ba.ridge(genotypes, y, pedigree=PEDIGREE, **KNOWN)


def exact(y):
    return ba.blup(known(DOSAGES, y)).predict()


def test_cross_validation_predicts_those_without_genotypes_too():
    folds = pd.Series(np.arange(80) % 2, PEDIGREE.index)
    table, found = ba.cross_validate(
        known, DOSAGES, Y, folds, draws=600, return_predictions=True, **SHORT
    )
    assert table["n"].sum() == len(Y)
    for fold, rows in found.groupby("fold"):
        expected = exact(Y.mask(folds[Y.index].to_numpy() == fold)).loc[rows["id"]]
        assert (
            np.abs(rows["predicted"].to_numpy() - expected["mean"]) < 0.35 * expected["sd"]
        ).all()


def test_forward_validation_compares_the_two_exact_predictions():
    time = HERD.data["generation"]
    options = {"time": time, "since": 2, "draws": 1000, "return_predictions": True}
    table, found = ba.forward_validate(known, DOSAGES, Y, **options, **SHORT)
    is_late = time[Y.index].to_numpy() >= 2
    assert list(found["id"]) == list(Y.index[is_late].unique())
    for name, y in (("partial", Y.mask(is_late)), ("whole", Y)):
        values = exact(y)["mean"]
        expected = values[found["id"]] - values[Y.index[~is_late].unique()].mean()
        np.testing.assert_allclose(found[name], expected, atol=0.12)
    row = table.iloc[0]
    assert row["bias"] == pytest.approx((found["partial"] - found["whole"]).mean())
    assert row["slope"] == pytest.approx(np.polyfit(found["partial"], found["whole"], 1)[0])
    assert row["correlation"] == pytest.approx(found["partial"].corr(found["whole"]))
    covariance = dense.genetic_covariance()
    cross = covariance.loc[found["id"], Y.index].to_numpy()
    errors = covariance.loc[found["id"], found["id"]] - cross @ np.linalg.solve(
        dense.of_records(covariance), cross.T
    )
    variance = expected.var(ddof=0) + np.diag(errors).mean() - errors.to_numpy().mean()
    assert row["genetic_sd"] ** 2 == pytest.approx(variance, rel=0.08)
    shared = found["partial"].cov(found["whole"], ddof=0)
    assert row["accuracy"] == pytest.approx(np.sqrt(shared) / row["genetic_sd"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"since": 9}, "the times run from 0 to 3"),
        ({"since": "2020"}, "cannot be compared with times"),
        ({"since": 2, "young": ["id70"]}, "at least 3 young individuals"),
        ({"since": 2, "time": HERD.data["generation"][:50]}, "time is missing for these IDs"),
    ],
)
def test_forward_validation_names_bad_input(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ba.forward_validate(known, DOSAGES, Y, **{"time": HERD.data["generation"]} | options)
