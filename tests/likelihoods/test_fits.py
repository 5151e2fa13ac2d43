"""Every likelihood with every kind of model, through prediction, saving and resuming."""

import functools

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import bayesalpha as ba
from bayesalpha.pymc_internals.graphs import INTERPRETED
from bayesalpha.step_methods.core.update import Update
from tests.support.checks import QUIET, reloaded
from tests.support.latent_problems import LATENT_PROBLEMS

pytestmark = pytest.mark.xdist_group("latent")
FAMILIES = np.arange(60) // 20
FACTORIES = {
    **{name: getattr(ba, name) for name in ("ridge", "bayes_a", "bayes_b", "lasso", "gblup")},
    "bayes_r": ba.bayes_r,
    "horseshoe": ba.horseshoe,
    "annotated": functools.partial(
        ba.bayes_r, annotations=np.arange(40) % 2, heterozygosity_exponent=pm.Normal.dist(0, 1)
    ),
    "hierarchical": functools.partial(ba.hierarchical, families=FAMILIES, correlation="ar1"),
    "lande_thompson": functools.partial(ba.lande_thompson, families=FAMILIES),
}


def records_for(kind, y):
    if kind == "censored":
        days, alive = ba.simulate.censored(y, 0.4)
        return days, {"likelihood": ba.likelihoods.Censored(right=alive)}
    if kind == "groups":
        return y, {"residual_groups": np.arange(len(y)) % 3}
    scores = ba.simulate.scores(y, [0.3, 0.3, 0.2, 0.2])
    return scores if kind == "ordinal" else y, {"likelihood": kind}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ordinal", "censored", "student_t", "groups"])
@pytest.mark.parametrize("factory", FACTORIES)
def test_any_prior_with_any_likelihood(factory, kind, population):
    y, options = records_for(kind, population.phenotypes)
    model = FACTORIES[factory](population.genotypes, y, **options)
    assert all(isinstance(step, Update) for step in ba.steps(model).methods)
    idata = ba.sample(model, 60, 20, 1, thin=2, **QUIET)
    predicted = ba.predict(idata, population.genotypes)["mean"]
    assert predicted.corr(population.genetic_values) > 0.5
    ba.compute_log_likelihood(idata, model, draws=5, progressbar=False)
    assert np.isfinite(idata.log_likelihood["y"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("factory", ["bayes_b", "bayes_cpi", "lasso"])
def test_any_multitrait_prior_with_scores(factory, population, traits):
    y = traits.assign(a=ba.simulate.scores(traits["a"], [0.3, 0.4, 0.3]))
    build = getattr(ba, f"multitrait_{factory}")
    model = build(population.genotypes, y, likelihood={"a": "ordinal"})
    assert all(isinstance(step, Update) for step in ba.steps(model).methods)
    idata = ba.sample(model, 60, 20, 1, thin=2, **QUIET)
    np.testing.assert_array_equal(idata.posterior["residual_covariance"][..., 0, 0], 1.0)
    assert ba.predict_probabilities(idata, population.genotypes)[2].corr(traits["a"]) > 0.4
    assert len(ba.impute(idata, model)) == y.isna().sum(axis=None).sum()


@pytest.mark.parametrize(
    ("name", "algorithm"),
    [
        *(
            (name, "tuned")
            for name in ("ordinal", "binary", "censored groups", "student", "traits")
        ),
        ("ordinal", "paper"),
    ],
)
def test_a_resumed_run_has_the_draws_of_an_unbroken_one(name, algorithm, tmp_path):
    model = LATENT_PROBLEMS[f"latent {name}"].build(algorithm=algorithm)
    whole = ba.sample(model, 8, 4, 1, **QUIET)
    ba.sample(model, 3, 4, 1, checkpoint=tmp_path / "run", **QUIET)
    resumed = reloaded(ba.sample(model, 8, 4, 1, checkpoint=tmp_path / "run", **QUIET), tmp_path)
    for variable, draws in whole.posterior.data_vars.items():
        np.testing.assert_array_equal(resumed.posterior[variable], draws)


@pytest.mark.parametrize("likelihood", ["binary", "student_t"])
def test_so_has_one_with_swaps_and_sweeps_in_parts(likelihood, rng, tmp_path):
    dosages = np.tile(rng.permuted(np.tile(np.arange(20)[:, None] % 3, 100), axis=0), 6)
    y = (dosages[:, 0] + rng.normal(0, 0.3, 20) > 1).astype(int)
    model = ba.bayes_r(dosages, y, likelihood=likelihood, marker_variance=9.0)
    whole = ba.sample(model, 8, 4, 1, **QUIET)
    ba.sample(model, 3, 4, 1, checkpoint=tmp_path, **QUIET)
    resumed = ba.sample(model, 8, 4, 1, checkpoint=tmp_path, **QUIET)
    for variable, draws in whole.posterior.data_vars.items():
        np.testing.assert_array_equal(resumed.posterior[variable], draws)


def test_other_censoring_is_another_model(population, tmp_path):
    y, alive = ba.simulate.censored(population.phenotypes, 0.4)
    first, second = (
        ba.bayes_c(population.genotypes, y, likelihood=ba.likelihoods.Censored(**{side: alive}))
        for side in ("right", "left")
    )
    idata = ba.sample(first, 2, 2, 1, checkpoint=tmp_path, **QUIET)
    with pytest.raises(ValueError, match="differ in 'the censoring'"):
        ba.loo(idata, second)
    with pytest.raises(ValueError, match="checkpoint"):
        ba.sample(second, 4, 2, 1, checkpoint=tmp_path, **QUIET)


def test_probabilities_are_averaged_over_the_draws(population, tmp_path):
    codes = ba.simulate.scores(population.phenotypes, [0.3, 0.4, 0.3])
    labels = ["none", "mild", "bad"]
    y = pd.Series(pd.Categorical.from_codes(codes, labels, ordered=True), codes.index)
    data = pd.DataFrame({"x": np.sin(np.arange(60)), "pen": np.arange(60) % 6}, y.index)
    options = {"likelihood": "ordinal", "formula": "x + (1|pen)", "data": data}
    model = ba.bayes_c(population.genotypes, y, **options)
    idata = reloaded(ba.sample(model, 50, 10, 1, **QUIET), tmp_path)
    with pytest.raises(ValueError, match=r"fixed or random effects\. Pass data="):
        ba.predict_probabilities(idata, population.genotypes)
    found = ba.predict_probabilities(idata, population.genotypes, data=data.assign(pen="new"))

    draws = {name: values.values[0] for name, values in idata.posterior.data_vars.items()}
    x = population.genotypes.to_pandas()[idata.posterior["marker"].values].astype(float)
    means = (x - x.mean()).to_numpy() @ draws["marker_effects"].T + draws["intercept"]
    means += np.outer(data["x"], draws["fixed_effects"])
    sd = np.sqrt(1 + draws["pen_variance"].mean())
    assert list(found.columns) == labels
    np.testing.assert_allclose(found["none"], special.ndtr(-means / sd).mean(axis=1))
    above = special.ndtr((means - draws["thresholds"][:, 1]) / sd).mean(axis=1)
    np.testing.assert_allclose(found["bad"], above)
    np.testing.assert_allclose(found.sum(axis=1), 1.0)
    assert [name for name in ba.summary(idata).index if "thr" in name] == ["thresholds[mild|bad]"]


@pytest.mark.parametrize("name", ["ordinal", "censored", "traits"])
def test_the_density_and_the_replicates_are_those_of_the_oracle(name):
    problem = LATENT_PROBLEMS[f"latent {name}"]
    values = problem.from_quantiles(iter(np.linspace(0.3, 0.8, problem.size)[:, None]))
    model = problem.model
    known = {model[key]: value[0].astype(model[key].dtype) for key, value in values.items()}
    fixed = pm.do(model, known)
    count = 500 if name == "traits" else 1  # The positions are averaged over their prior.
    rng = np.random.default_rng(0)
    density = fixed.logp([fixed["y"]], sum=False)[0]
    function = pm.compile(fixed.value_vars, density, mode=INTERPRETED)
    points = [[rng.logistic(size=(12, 2))] * len(fixed.value_vars) for _ in range(count)]
    found = np.exp([function(*point) for point in points])
    expected = problem.likelihoods(values, problem.y)[0]
    errors = np.abs(found.mean(axis=0) - expected)
    np.testing.assert_array_less(errors, 4.5 * found.std(axis=0) / len(found) ** 0.5 + 1e-7)
    if name == "ordinal":
        replicates = pm.draw(fixed["y"], 1000, random_seed=0, mode=INTERPRETED)
        hits = (replicates == problem.y).sum(axis=0)
        assert stats.binom.cdf(hits, 1000, expected).min() > 1e-5
        assert stats.binom.sf(hits - 1, 1000, expected).min() > 1e-5


def test_outliers_have_the_lowest_weights(population):
    y, is_wild = ba.simulate.outliers(population.phenotypes, 0.05, size=1000, random_seed=0)
    idata = ba.sample(
        ba.bayes_c(population.genotypes, y, likelihood="student_t"), 99, 50, 1, **QUIET
    )
    weights = idata.posterior["record_weights"].mean(["chain", "draw"]).to_series()
    assert set(weights.index[weights < 0.01]) == set(y.index[is_wild])


def test_a_small_group_is_pulled_towards_the_others(rng):
    groups = np.repeat(np.arange(9), [50] * 8 + [2])
    y = np.append(rng.normal(size=400), [-0.01, 0.01])
    idata = ba.sample(ba.regression(y, residual_groups=groups), 300, 50, 1, thin=1, **QUIET)
    assert 0.3 < idata.posterior["residual_variance"].sel(residual_group="8").median() < 1.0


@pytest.mark.filterwarnings("ignore:.*rests? on the prior")
def test_empty_categories_and_separated_levels_give_finite_results(population):
    codes = 1 + 2 * ba.simulate.scores(population.phenotypes, [0.3, 0.4, 0.3])
    y = codes.astype(pd.CategoricalDtype(range(7), ordered=True))
    data = pd.DataFrame({"low": (codes == 1) & (np.arange(60) % 2 == 0)})
    model = ba.bayes_c(population.genotypes, y, likelihood="ordinal", formula="low", data=data)
    idata = ba.sample(model, 1000, 100, 2, **QUIET)
    table = ba.summary(idata)
    assert table["r_hat"].max() < 1.05
    assert -8 < table["mean"]["fixed_effects[low]"] < -1
    probabilities = ba.predict_probabilities(idata, population.genotypes, data=data)
    assert probabilities.mean()[[0, 2, 4, 6]].between(1e-4, 0.1).all()


def test_a_record_far_in_a_tail_is_sampled_exactly():
    """Its liability is 60 sds from its mean, where the normal's tail underflows."""
    y = pd.Series([0.0, 1.0, -1.0, 80.0])
    censored = ba.likelihoods.Censored(right=y > 5)
    model = ba.regression(y, likelihood=censored, residual_variance=1.0, intercept=pm.Flat.dist())
    draws = ba.sample(model, 2000, 20, 1, thin=1, **QUIET).posterior["intercept"]
    grid = np.linspace(15, 25, 2001)
    weights = special.softmax(-1.5 * grid**2 + special.log_ndtr(grid - 80))
    assert draws.mean() == pytest.approx(weights @ grid, abs=4.5 * 0.5 / 2000**0.5)


def test_fit_traits_takes_a_likelihood_for_each_trait(population):
    y = population.phenotypes
    table = pd.DataFrame({"sick": y > 0, "weight": y})
    options = {"draws": 3, "tune": 2, "chains": 1, "likelihood": {"sick": "binary"}} | QUIET
    fits = ba.fit_traits(ba.bayes_c, population.genotypes, table, **options)
    probabilities = ba.predict_probabilities(fits["sick"], population.genotypes)
    assert list(probabilities.columns) == [False, True]
    with pytest.raises(ValueError, match="needs a fit with likelihood='binary'"):
        ba.predict_probabilities(fits["weight"], population.genotypes)
