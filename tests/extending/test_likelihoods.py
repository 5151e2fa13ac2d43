"""Likelihoods that a user writes."""

import functools

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesalpha as ba
from tests.extending.likelihoods import Poisson, Probit, StudentT
from tests.support import count_problem as problem
from tests.support.checks import QUIET, assert_small, largest, reloaded
from tests.support.count_problem import BINARY, COUNTS, GENOTYPES, IDS

cpi = functools.partial(
    ba.bayes_cpi,
    intercept=pm.Normal.dist(0.0, problem.INTERCEPT_SD),
    marker_variance=ba.ScaledInvChiSquared(problem.DF, problem.SCALE),
)


@pytest.fixture(scope="module")
def poisson():
    model = cpi(GENOTYPES, COUNTS, likelihood=Poisson())
    return model, ba.sample(model, 3000, 300, 1, **QUIET)


@pytest.mark.xdist_group("poisson")
def test_poisson_matches_the_exact_posterior(poisson):
    assert_small(problem.z_scores(poisson[1], "intercept", COUNTS, problem.poisson))
    assert largest(problem.z_scores(poisson[1], "intercept", COUNTS + 1, problem.poisson)) > 10


@pytest.mark.xdist_group("poisson")
def test_poisson_predicts_after_a_reload(poisson, tmp_path):
    idata = reloaded(poisson[1], tmp_path)
    intercept, *effects = problem.exact(COUNTS, problem.poisson)[:3]
    expected = problem.centred(GENOTYPES.index) @ effects
    np.testing.assert_allclose(ba.predict(idata, GENOTYPES)["mean"], expected, atol=0.04)
    whole = ba.predict(idata, GENOTYPES, data=GENOTYPES[[]])["mean"]
    np.testing.assert_allclose(whole, intercept + expected, atol=0.04)
    assert "genetic_variance" in ba.summary(idata).index
    assert "heritability" not in idata.posterior


@pytest.mark.xdist_group("poisson")
def test_what_needs_normal_records_refuses_poisson_by_name(poisson):
    model, idata = poisson
    for call in (
        lambda: ba.loo(idata, model),
        lambda: ba.compute_log_likelihood(idata, model),
        lambda: ba.blup(ba.ridge(GENOTYPES, COUNTS, likelihood=Poisson())),
        lambda: ba.posterior_mode(ba.lasso(GENOTYPES, COUNTS, likelihood=Poisson())),
    ):
        with pytest.raises(ValueError, match=r"needs the normal likelihood.*, and this .* Poisson"):
            call()


def test_the_default_priors_follow_the_scale_of_the_likelihood():
    model = ba.ridge(GENOTYPES, 1000 * COUNTS, likelihood=Poisson(), heritability=0.3)
    logs = np.log(1000 * COUNTS.to_numpy() + 0.5)
    total = GENOTYPES.loc[IDS.unique()].var(ddof=0).sum()
    start = model.initial_point(0)
    assert start["intercept"] == pytest.approx(logs.mean())
    assert np.exp(start["marker_variance_log__"]) == pytest.approx(0.3 * logs.var() / total)


def test_a_response_gives_our_updates_and_the_exact_posterior():
    model = cpi(GENOTYPES, BINARY, likelihood=Probit())
    table = repr(ba.steps(model))
    assert "joint move" in table
    assert "Gibbs, by Probit" in table
    assert "NUTS" not in table
    idata = ba.sample(model, 8000, 200, 1, thin=1, **QUIET)
    assert_small(problem.z_scores(idata, "intercept", BINARY, problem.probit))
    genetic = idata.posterior["genetic_variance"]
    np.testing.assert_allclose(idata.posterior["heritability"], genetic / (genetic + 1.0))
    with pytest.raises(ValueError, match=r"LOO needs the normal likelihood.*, and this .* Probit"):
        ba.loo(idata, model)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesalpha.ConvergenceWarning")
def test_cross_validation_gives_the_exact_predictive_density():
    folds = pd.Series(np.arange(10) % 2, GENOTYPES.index)
    run = {"draws": 6000, "tune": 100, "chains": 1, "thin": 1, "cores": 1, "random_seed": 0}
    table, hidden = ba.cross_validate(
        cpi, GENOTYPES, BINARY, folds, likelihood=Probit(), return_predictions=True, **run
    )
    assert table[["mse", "slope", "mse_by_id"]].isna().all(axis=None)
    for _, fold in hidden.groupby("fold"):
        fitted = BINARY.drop(fold["id"])
        weights, intercept, effects, _ = problem.posterior(fitted, problem.probit)
        predictors = intercept[:, None] + effects @ problem.centred(fold["id"], fitted.index).T
        expected = weights @ np.exp(problem.probit(fold["observed"].to_numpy(), predictors))
        np.testing.assert_allclose(np.exp(fold["elpd"]), expected, atol=0.04)


def test_a_run_with_a_users_updates_resumes_with_the_same_draws(tmp_path):
    model = cpi(GENOTYPES, BINARY, likelihood=Probit())
    whole = ba.sample(model, 6, 5, 2, **QUIET | {"cores": 2})
    for draws in (3, 6):
        resumed = ba.sample(model, draws, 5, 2, checkpoint=tmp_path / "run", **QUIET)
    np.testing.assert_array_equal(resumed.posterior["liability"], whole.posterior["liability"])


def test_one_likelihood_serves_several_models():
    probit = Probit()
    first = cpi(GENOTYPES, BINARY, likelihood=probit)
    cpi(GENOTYPES, 1 - BINARY, likelihood=probit)
    liabilities = ba.sample(first, 3, 0, 1, **QUIET).posterior["liability"]
    assert ((liabilities > 0) == BINARY.to_numpy()).all()


def variant(base, *arguments, **members):
    return type("Mine", (base,), members)(*arguments)


def normal_response(mean=lambda predictor: predictor, sd=1.0, also=lambda predictor: None):
    def declare(self, records, predictor):
        pm.Normal("y", mean(predictor), sd, observed=records.values, dims="record")
        also(predictor)
        return 1.0

    return variant(ba.likelihoods.Likelihood, response="y", declare=declare)


@pytest.mark.parametrize(
    ("likelihood", "options", "message"),
    [
        ("poisson", {}, "likelihood must be 'normal', .* or an instance"),
        (Poisson, {}, "an instance of a subclass"),
        (Poisson(), {"weights": np.ones(12)}, "Poisson has no weights"),
        (Poisson(), {"residual_variance": 1.0}, "Poisson declares its own parameters"),
        (variant(Poisson, scale=lambda *_: (0, 0)), {}, "Mine.scale must return"),
        (variant(Poisson, weights=lambda *_: [1.0]), {}, "Mine.weights must be positive"),
        (variant(Poisson, declare=lambda *_: None), {}, 'an observed variable named "y"'),
        (variant(Poisson, updates=lambda *_: []), {}, "has updates but no response"),
        (variant(Probit, response="latent"), {}, "'latent', but it declares no such"),
        (variant(Probit, response="y"), {}, "'y' must be normal about the predictor"),
        (Probit(), {"weights": np.arange(1.0, 13)}, "divided by any weights"),
        (variant(Poisson, latent_weights="y"), {}, "has latent_weights but no response"),
        (variant(Probit, latent_weights="w"), {}, "is 'w', but it declares no such"),
        (variant(Probit, latent_weights="intercept"), {}, "must have one value for each record"),
        (variant(StudentT, 4, 4, 1, latent_weights=None), {}, "'y' must be normal about"),
        (StudentT(4, 4, 1), {"sampler": "blocked"}, "needs fixed weights"),
        (normal_response(sd=2.0), {}, "'y' must be normal about the predictor"),
        (normal_response(mean=lambda x: 2 * x), {}, "'y' must be normal about the predictor"),
        (normal_response(also=lambda x: pm.Normal("z", x)), {}, "'z' may not depend on the pred"),
        (normal_response(also=lambda x: pm.Potential("p", x)), {}, "'p' may not depend on"),
    ],
)
def test_bad_likelihoods(likelihood, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ba.ridge(GENOTYPES, BINARY, likelihood=likelihood, **options)


def test_other_refusals():
    table = pd.DataFrame({"a": COUNTS, "b": COUNTS**2})
    with pytest.raises(ValueError, match="Poisson is for one trait"):
        ba.multitrait_ridge(GENOTYPES, table, likelihood=Poisson())
    with pytest.raises(ValueError, match=r"Poisson needs whole numbers, but ID 'b' has 2\.5"):
        ba.ridge(GENOTYPES, COUNTS / 2, likelihood=Poisson())
    with pytest.raises(TypeError, match="cannot score the likelihood Mine"):
        ba.cross_validate(ba.ridge, GENOTYPES, COUNTS, 2, likelihood=normal_response())
