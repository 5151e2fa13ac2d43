"""LOO and cross-validation under each likelihood."""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesalpha as ba
from bayesalpha.analysis.comparison import kinds
from bayesalpha.analysis.draws import all_draws
from bayesalpha.analysis.regressions import as_regression
from bayesalpha.likelihoods.sampler import HeldOut
from bayesalpha.sampling.evaluation import derived
from tests.analysis.comparison.test_loo import pointwise
from tests.support.checks import QUIET
from tests.support.latent_problems import IDS, LATENT_PROBLEMS

pytestmark = [
    pytest.mark.xdist_group("latent"),
    pytest.mark.filterwarnings("ignore::bayesalpha.ConvergenceWarning"),
]
CV = {"folds": 2, "draws": 60, "tune": 20, "chains": 1, "cores": 1, "random_seed": 0}
CV |= {"progressbar": False}


@pytest.fixture(autouse=True)
def _no_earlier_loo():
    kinds._SCORED.clear()


@functools.cache
def fit(name):
    return ba.sample(LATENT_PROBLEMS[name].model, 400, 100, 1, thin=2, **QUIET)


def left_out(name, **options):
    model = LATENT_PROBLEMS[name].model
    return ba.compute_log_likelihood(fit(name).copy(), model, progressbar=False, **options)


_LONG = ("latent binary mixture", "latent censored", "latent student groups")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.long] * (name in _LONG)) for name in LATENT_PROBLEMS],
)
def test_loo_equals_refitting(name):
    """Each refit is the exact posterior without the unit. Where k is high, LOO itself warns.

    The priors are firm. Under vague ones, a record among twelve can move a variance so far that
    importance sampling needs more than 30,000 draws.
    """
    problem = replace(LATENT_PROBLEMS[name], df=40.0)
    is_fused = hasattr(ba.steps(problem.model).methods[0], "parts")  # Then sweeps cost little.
    idata = ba.sample(problem.model, 3000, 200, 1, thin=10 if is_fused else 2, **QUIET)
    units = {None: np.arange(len(IDS))}
    if name in ("latent ordinal", "latent censored groups"):
        units["id"] = pd.factorize(np.array(IDS), sort=True)[0]
    for groups, codes in units.items():
        found = ba.loo(idata, problem.model, groups=groups, progressbar=False)
        exact = [problem.refitted(codes == unit) for unit in np.unique(codes)]
        gaps = pointwise(found) - exact
        is_reliable = found.pareto_k.values < 0.7
        print(f"{name}, by {groups}: {gaps.round(3)}, k {found.pareto_k.values.round(1)}")
        assert is_reliable.mean() >= 0.75
        assert np.abs(gaps[is_reliable]).max() < 0.1


@pytest.mark.parametrize("name", ["latent ordinal", "latent censored groups", "latent student"])
def test_left_out_predictions_follow_their_probabilities(name):
    problem = LATENT_PROBLEMS[name]
    fitted = left_out(name)
    predicted = fitted.posterior_predictive["y"].values[0]
    chances = np.exp(fitted.log_likelihood["y"].values[0]).mean(axis=0)
    if name == "latent ordinal":
        shares = (predicted == problem.y).mean(axis=0)
    elif name == "latent student":
        shares, chances = (np.abs(predicted - problem.y) < 0.15).mean(axis=0), 0.3 * chances
    else:
        shares, chances = (predicted > problem.y)[:, [6, 10]].mean(axis=0), chances[[6, 10]]
    np.testing.assert_array_less(np.abs(shares - chances), 4.5 * np.sqrt(chances / 400) + 0.003)


@pytest.mark.parametrize("name", ["latent ordinal", "latent censored groups", "latent student"])
def test_held_out_records_get_their_mean_likelihood(name):
    problem = LATENT_PROBLEMS[name]
    draws = all_draws(fit(name))
    likelihood = as_regression(problem.model).likelihood
    free = {variable.name: draws[variable.name] for variable in problem.model.free_RVs}
    predictor = derived(problem.model, likelihood.predictor_in(problem.model), free).T[..., None]
    held_out = HeldOut(likelihood.context.records, predictor, np.zeros((len(IDS), 1)), [0])
    found = likelihood.held_out_scores(held_out, draws)["elpd"][:, 0]
    np.testing.assert_allclose(np.exp(found), problem.likelihoods(free, problem.y).mean(axis=0))


def test_student_t_refuses_to_leave_out_groups():
    with pytest.raises(ValueError, match="student_t, LOO leaves out single records"):
        left_out("latent student", groups="id")


def test_a_binary_trait_gets_the_usual_auc_and_brier_score(population):
    y = ba.simulate.scores(population.phenotypes, 0.3)
    table, records = ba.cross_validate(
        ba.bayes_c, population.genotypes, y, likelihood="binary", return_predictions=True, **CV
    )
    assert table[["mse", "slope"]].isna().all(axis=None)
    for (_, row), (_, fold) in zip(table.iterrows(), records.groupby("fold"), strict=True):
        right = np.exp(fold["elpd"].to_numpy())
        is_case = fold["observed"].to_numpy() == 1
        wins = stats.mannwhitneyu(right[is_case], 1 - right[~is_case]).statistic
        assert row["auc"] == pytest.approx(wins / is_case.sum() / (~is_case).sum())
        assert row["brier"] == pytest.approx(((1 - right) ** 2).mean())
        assert row["log_score"] == pytest.approx(fold["elpd"].mean())


@pytest.mark.parametrize("by_id", [True, False])
def test_a_category_that_a_fold_lacks_keeps_a_probability(population, by_id):
    y = ba.simulate.scores(population.phenotypes, [0.5, 0.49, 0.01])
    assert (y == 2).sum() == 1
    words = pd.Categorical.from_codes(y, ["none", "mild", "bad"], ordered=True)
    tables = [
        ba.cross_validate(ba.bayes_c, population.genotypes, given, likelihood="ordinal", **CV)
        for given in ((y, pd.Series(words, y.index)) if by_id else (y.to_numpy(), words))
    ]
    assert np.isfinite(tables[0]["elpd"]).all()
    assert tables[0]["n"].sum() == len(y)
    np.testing.assert_array_equal(tables[0]["elpd"], tables[1]["elpd"])


def test_censored_pairs_count_only_if_their_order_is_known(population):
    y, alive = ba.simulate.censored(population.phenotypes, 0.4)
    options = {"likelihood": ba.likelihoods.Censored(right=alive), "return_predictions": True}
    table, records = ba.cross_validate(ba.bayes_c, population.genotypes, y, **options, **CV)
    fold = records[records["fold"] == 1]
    # All the censored records tie at the limit, and Somers' D leaves ties out.
    somers = stats.somersd(y[fold["id"]].to_numpy(), fold["predicted"].to_numpy()).statistic
    assert table["auc"][0] == pytest.approx(0.5 + 0.5 * somers)


def test_a_censored_record_is_scored_so_even_if_its_fold_fitted_none(population):
    y = population.phenotypes.copy()
    y.iloc[0] = -50.0  # It is almost sure to be above that.
    censored = ba.likelihoods.Censored(right=y == -50.0)
    options = CV | {"likelihood": censored, "return_predictions": True}
    _, records = ba.cross_validate(ba.bayes_c, population.genotypes, y, **options)
    assert records.set_index("id")["elpd"][y.index[0]] == pytest.approx(0, abs=1e-9)


def test_a_group_that_is_new_has_a_variance_from_the_prior(population):
    sites = pd.DataFrame({"site": np.arange(60) % 4}, population.phenotypes.index)
    options = CV | {"folds": "site", "data": sites, "residual_groups": "site"}
    table = ba.cross_validate(ba.bayes_c, population.genotypes, population.phenotypes, **options)
    assert (table["elpd"] / table["n"]).between(-2.5, -0.8).all()


def test_a_censored_cell_informs_the_score_of_its_record(population, rng):
    shared = population.phenotypes + rng.normal(size=60)
    days, alive = ba.simulate.censored(shared, 0.5)
    y = pd.DataFrame({"sick": shared + rng.normal(0, 0.3, 60) > 0, "days": days})
    likelihood = {"sick": "binary", "days": ba.likelihoods.Censored(right=alive)}
    found = {}
    for hide in ("all", "sick"):
        options = CV | {"likelihood": likelihood, "hide": hide, "return_predictions": True}
        _, records = ba.cross_validate(ba.multitrait_ridge, population.genotypes, y, **options)
        found[hide] = records[records["trait"] == "sick"].set_index("id")["elpd"][alive].mean()
    assert found["sick"] > found["all"] + 0.2


def test_probabilities_and_densities_are_not_compared_without_a_warning(population):
    y = ba.simulate.scores(population.phenotypes, [0.3, 0.4, 0.3])
    methods = {
        name: functools.partial(ba.bayes_c, likelihood=name) for name in ("normal", "ordinal")
    }
    with pytest.warns(UserWarning, match="gives densities and 'ordinal' gives probabilities"):
        table = ba.cross_validate(methods, population.genotypes, y, **CV)
    assert table["auc"].notna().all()
    with pytest.warns(UserWarning, match="cannot be compared by their elpd"):
        assert "auc" in ba.paired_differences(table).index.get_level_values("metric")

    def score(method, y):
        model = methods[method](population.genotypes, y)
        ba.compute_log_likelihood(ba.sample(model, 5, 5, 1, **QUIET), model, progressbar=False)

    score("normal", population.phenotypes)
    with pytest.warns(UserWarning, match="an earlier one on the same records gave densities"):
        score("ordinal", y)
