"""Fixed curves and the X chromosome in `dynamic_qtl`, and the paper's own priors."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesalpha as ba
from bayesalpha.analysis.comparison.dynamic_density import DynamicDensity
from bayesalpha.distributions.priors import prior_of
from bayesalpha.terms.core.blueprint import Blueprint
from tests.models.test_dynamic import assert_found, fit
from tests.released.cases import RUN
from tests.support.checks import assert_small, reloaded

pytestmark = [
    pytest.mark.filterwarnings("ignore::bayesalpha.ConvergenceWarning"),
    pytest.mark.xdist_group("dynamic"),
]
SEX, AUTOSOMAL, ON_X = [6.0, 4.0, -1.0], (1, 33), ("X", 52)
EFFECTS = {AUTOSOMAL: [1.0, 0.6, 0.0], ON_X: [0.7, -0.5, 0.3]}


def simulated(kind, seed, size=200):
    options = {"x_length": 80, "marker_spacing": 5, "sex_effect": SEX, "additive": EFFECTS}
    return ba.simulate.cross(size, kind, **options, random_seed=seed)


@pytest.fixture(scope="module")
def data():
    return simulated("f2", 0)


def errors_of(data):
    """Return the errors of the sex curve, and of each QTL's position and additive curve."""
    idata = fit(data.cross, data.phenotypes, order=2, formula="sex", expected_epistasis=0)
    table = ba.qtl_table(idata).query("probability > 0.5")
    assert list(table["chromosome"]) == ["1", "X"]
    sex = idata.posterior["fixed_effects"].sel(fixed_effect="sex[male]").mean(("chain", "draw"))
    curves = table.filter(regex=r"^additive_\d") - np.array(list(EFFECTS.values()))
    return np.concatenate([sex - SEX, table["position"] - [33, 52], curves.to_numpy().ravel()])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["f2", pytest.param("bc", marks=pytest.mark.long)])
def test_a_sex_curve_is_recovered_and_leaves_the_qtl_unbiased(kind):
    errors = np.array([errors_of(simulated(kind, seed)) for seed in range(12)])
    print(pd.DataFrame({"bias": errors.mean(axis=0), "se": stats.sem(errors)}).round(3).T)
    assert_small(dict(enumerate(errors.mean(axis=0) / stats.sem(errors))))
    # So that the test of bias has power, the errors must be as small as the design allows.
    assert (errors.std(axis=0) < [0.4] * 3 + [4.0] * 2 + [0.25] * 6).all()


def test_each_sex_and_direction_has_its_own_effect_on_the_x(data, tmp_path, caplog):
    cross = data.cross
    on_x = cross.probabilities.sel(locus=cross.grid["chromosome"].eq("X").to_numpy())[:, 10]
    is_male = (cross.sex == "male").to_numpy()
    in_males = is_male * (on_x.sel(genotype="BB") - on_x.sel(genotype="AA")).values
    y = data.phenotypes - data.genetic_values + 3.0 * in_males[:, None]
    idata = reloaded(fit(cross, y, order=2), tmp_path)
    assert "Added curves for 'sex (male)', 'direction (reverse)'" in caplog.text
    table = ba.qtl_table(idata)
    assert_found(table, [("X", 10)])
    assert table["dominance_0"].isna().all()
    found = table.loc[0, ["additive_0", "additive_sex_0", "additive_direction_0"]]
    np.testing.assert_allclose(found.astype(float), [1.5, 1.5, 0.0], atol=0.3)
    assert set(ba.effect_curves(idata).index.unique("effect")) == {k[:-2] for k in found.index}
    sex = ba.fixed_curves(idata, [0, 5]).loc["sex (male)"]
    assert (np.abs(sex["mean"] - [1.0, 9.0]) < 4.5 * sex["sd"]).all()
    predicted = ba.predict_curves(idata, cross, y.columns)["mean"].unstack().loc[y.index]
    assert (predicted - y).stack().std() < 1.1 * np.sqrt(1 + 1 + 0.47 + 0.41)  # No QTL is left.
    with pytest.raises(ValueError, match="needs its sexes"):
        ba.predict_curves(idata, cross._without_sex())


def test_covariates_join_by_id_or_by_row_and_predict(data, rng):
    y = data.phenotypes.iloc[:60]
    frame = pd.DataFrame({"age": rng.normal(1e4, 3, 200), "sex": data.cross.sex})
    long = y.stack().rename("y").rename_axis(["id", "day"]).reset_index("day").join(frame)
    options = {"formula": "sex + age", "order": 1}
    wide = ba.sample(ba.dynamic_qtl(data.cross, y, data=frame[::-1], **options), 20, **RUN)
    model = ba.dynamic_qtl(data.cross, long["y"], times=long["day"], data=long, **options)
    assert wide.posterior["fixed_effects"].equals(
        ba.sample(model, 20, **RUN).posterior.fixed_effects
    )
    first, second = (
        ba.predict_curves(wide, data.cross, [5], data=frame.assign(age=age))["mean"]
        for age in (1e4, 1e4 + 1)
    )
    slope = ba.fixed_curves(wide, [5]).loc["age", "mean"].item()
    np.testing.assert_allclose(second - first, slope, atol=1e-8)
    with pytest.raises(ValueError, match="data must have one column named 'age'"):
        ba.predict_curves(wide, data.cross)


def test_loo_takes_the_fixed_curves_off(data):
    """With no QTL in a draw, an individual's curve is normal about its fixed curves."""
    y = data.phenotypes.iloc[:20]
    model = ba.dynamic_qtl(data.cross, y, order=1, formula="sex")
    layout = Blueprint.of(model.basic_RVs).likelihood.layout
    values = {
        "intercept": np.array([10.0, 5.0]),
        "fixed_effects": np.array([[6.0, 4.0], [0.0, 0.0]]),
        "individual_covariance": np.eye(2),
        "residual_variance": 2.0,
        "included": np.zeros(len(layout.members)),
        "qtl_loci": np.arange(3),
    }
    found = DynamicDensity(layout, y.index, y.to_numpy().ravel(), None)(values)
    basis = np.column_stack([np.ones(6), np.linspace(-1, 1, 6)])
    means = (
        np.where((data.cross.sex[:20] == "male").to_numpy()[:, None], [16, 9], [10, 5]) @ basis.T
    )
    expected = stats.multivariate_normal.logpdf(y - means, cov=basis @ basis.T + 2 * np.eye(6))
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("kind", ["f2", "bc"])
def test_a_run_that_was_made_without_the_sexes_still_resumes_and_predicts(kind, tmp_path, caplog):
    """Release 871945a read no sexes, so the same call gave the model of sex=False."""
    data = simulated(kind, 0, 30)
    old, new = (
        ba.dynamic_qtl(cross, data.phenotypes, order=1)
        for cross in (data.cross._without_sex(), data.cross)
    )
    before = ba.sample(old, 4, checkpoint=tmp_path, **RUN)
    after = ba.sample(new, 8, checkpoint=tmp_path, **RUN)
    assert "made without the sexes" in caplog.text
    assert after.posterior["intercept"][:, :4].equals(before.posterior["intercept"])
    assert len(ba.predict_curves(after, data.cross, [1])) == 30
    first, second = (
        ba.compute_log_likelihood(after, model, progressbar=False).log_likelihood["y"].values
        for model in (old, new)
    )
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "sex + (1|sex)"}, "only fixed effects"),
        ({"formula": "diet"}, "data must have one column named 'diet'"),
        ({"formula": "id", "order": 3}, "limit is 600 coefficients"),
        ({"data": pd.DataFrame()}, "no formula"),
        ({"formula": "sex", "data": pd.DataFrame({"sex": "f"}, ["id1"])}, "missing for.*'id2'"),
        ({"residual_variance": "jeffreys", "order": 5}, "improper posterior"),
        ({"residual_variance": "flat"}, "the only name is 'jeffreys'"),
        ({"intercept": "pooled"}, "the only name is 'empirical'"),
    ],
)
def test_bad_options(options, message, data):
    with pytest.raises((ValueError, TypeError), match=message):
        ba.dynamic_qtl(data.cross, data.phenotypes, **options)


def test_a_covariate_that_changes_within_an_individual_is_refused(data):
    long = data.phenotypes.stack().rename("y").rename_axis(["id", "day"]).reset_index("day")
    with pytest.raises(ValueError, match="'day' must have one value for each individual"):
        ba.dynamic_qtl(data.cross, long["y"], times=long["day"], formula="day", data=long)


def test_the_priors_of_the_paper_can_be_stated_and_have_our_updates():
    data = ba.simulate.cross(40, random_seed=0)
    priors = {"intercept": "empirical", "residual_variance": "jeffreys"}
    priors["individual_covariance"] = ba.InverseWishart(3, 1.5 * np.eye(3))
    model = ba.dynamic_qtl(data.cross, data.phenotypes, order=2, algorithm="paper", **priors)
    own = np.polynomial.legendre.legfit(np.linspace(-1, 1, 6), data.phenotypes.T, 2)
    prior = prior_of(model["intercept"])
    np.testing.assert_allclose(prior.mean, own.mean(axis=1))
    np.testing.assert_allclose(np.linalg.inv(prior.precision), np.cov(own))
    densities = pm.logp(model["residual_variance"], np.array([1.0, 4.0])).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(densities, -np.log([1.0, 4.0]))
    (step,) = ba.steps(model).methods
    assert "Metropolis-Hastings for indicators" in step.description
    noise = ba.summary(ba.sample(model, 100, **RUN)).loc["residual_variance"]
    assert abs(noise["mean"] - 1.0) < 4.5 * noise["sd"]
