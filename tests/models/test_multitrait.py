import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesalpha as ba
from bayesalpha.pymc_internals.graphs import INTERPRETED
from tests.sampling.test_sample import START_METHODS, assert_same, quick
from tests.support import checks
from tests.support.problems import DF, INTERCEPT_MEAN, INTERCEPT_SD, PROBLEMS

pytestmark = pytest.mark.filterwarnings("ignore::bayesalpha.ConvergenceWarning")
FACTORIES = [
    ba.multitrait_ridge,
    ba.multitrait_bayes_cpi,
    ba.multitrait_bayes_b,
    ba.multitrait_lasso,
]
TWINS = dict(zip(["ridge", "bayes_cpi", "bayes_b", "lasso"], FACTORIES, strict=True))


def prior_of(variable):
    return [np.squeeze(p.eval(mode=INTERPRETED)) for p in variable.owner.inputs[2:]]


@pytest.mark.slow
@pytest.mark.parametrize("name", TWINS)
def test_one_trait_has_the_exact_posterior_of_its_twin(name):
    problem = PROBLEMS[name]
    options = {"category_probs": pm.Dirichlet.dist([1.5, 2.0])} if problem.pi else {}
    model = TWINS[name](
        *problem.data[:2],
        intercept=pm.Normal.dist(INTERCEPT_MEAN, INTERCEPT_SD),
        marker_covariance=ba.InverseWishart(DF, [[DF * 0.3]]),
        residual_covariance=ba.InverseWishart(DF, [[DF * 0.4]]),
        **options,
    )
    values = checks.run_chain(model, ba.steps(model, thin=1), 6000)
    values = {k.replace("covariance", "variance"): np.squeeze(v) for k, v in values.items()}
    if problem.pi:
        values |= {"pi": values["category_probs"][:, 0], "included": values["marker_category"]}
    checks.assert_small(checks.against_exact(problem, checks.estimates(problem.statistics(values))))


@pytest.mark.parametrize("name", TWINS)
def test_one_trait_has_the_default_priors_of_its_twin(name, population):
    data = population.genotypes, population.phenotypes
    single, multi = getattr(ba, name)(*data), TWINS[name](*data)
    for part in ("marker", "residual"):
        twin = 2 * np.array(prior_of(single[f"{part}_variance"]))
        np.testing.assert_allclose(prior_of(multi[f"{part}_covariance"]), twin)


def test_marker_covariance_follows_from_the_genetic_covariance(population, traits):
    genetic = pd.DataFrame([[3.0, 0.4], [0.4, 2.0]], ["b", "a"], ["b", "a"])
    probs = {"11": 0.2, "00": 0.4, "10": 0.3, "01": 0.1}
    model = ba.multitrait_bayes_b(
        population.genotypes, traits, genetic_covariance=genetic, category_probs=probs
    )
    nu, scale = prior_of(model["marker_covariance"])
    total = population.genotypes.to_pandas().astype(float).var(ddof=0).sum()
    expected = np.array([[2.0 / 0.5, 0.4 / 0.2], [0.4 / 0.2, 3.0 / 0.3]]) / total
    np.testing.assert_allclose(scale / (nu - 3), expected)
    assert model.coords["category"] == ("00", "10", "01", "11")


@pytest.mark.parametrize("factory", FACTORIES)
def test_units_that_differ_by_a_million_only_rescale(factory, population, traits):
    units = np.array([1e-3, 1e3])
    plain, scaled = (quick(factory(population.genotypes, y)) for y in (traits, traits * units))
    for name, unit in [("marker_effects", units), ("residual_covariance", np.outer(units, units))]:
        np.testing.assert_allclose(scaled.posterior[name] / unit, plain.posterior[name], atol=1e-3)


@pytest.mark.parametrize("factory", FACTORIES[:2])
def test_a_seed_gives_the_same_draws_on_any_cores(factory, population, traits):
    model = factory(population.genotypes, traits)
    assert_same(quick(model), quick(model, cores=2, mp_ctx=START_METHODS[-1]))


@pytest.mark.long
def test_predictive_sampling_and_the_likelihood_of_observed_cells(population, traits):
    model = ba.multitrait_bayes_cpi(population.genotypes, traits)
    options = {"random_seed": 1, "progressbar": False}
    with model:
        idata = pm.sample(5, tune=5, chains=1, compute_convergence_checks=False, **options)
        pm.compute_log_likelihood(idata, progressbar=False)
        replicates = pm.sample_posterior_predictive(idata, **options).posterior_predictive["y"]
        prior = pm.sample_prior_predictive(3, random_seed=1).prior_predictive["y"]
    assert np.isfinite(replicates).all()
    assert prior.shape == (1, 3, 60, 2)
    np.testing.assert_array_equal(idata.observed_data["y"], traits)
    draw = {name: values.values[0, -1] for name, values in idata.posterior.data_vars.items()}
    x = population.genotypes.to_pandas().astype(float)
    genetic = (x - x.mean()).to_numpy() @ draw["marker_effects"]
    sd = draw["residual_covariance"][1, 1] ** 0.5
    expected = stats.norm.logpdf(traits["b"].iloc[0], draw["intercept"][1] + genetic[0, 1], sd)
    assert idata.log_likelihood["y"].values[0, -1, 0] == pytest.approx(expected)
    np.testing.assert_allclose(draw["genetic_covariance"], np.cov(genetic.T, ddof=0))


def test_jeffreys_prior_gives_the_classical_posterior(traits):
    y = traits.dropna().iloc[:12]
    model = ba.regression(y, residual_covariance="jeffreys", intercept=pm.Flat.dist())
    precisions = np.linalg.inv(
        checks.run_chain(model, ba.steps(model), 6000)["residual_covariance"]
    )
    gaps = (precisions - np.linalg.inv(y.cov())).reshape(-1, 4)
    found = checks.estimates(dict(enumerate(gaps.T)))
    checks.assert_small({name: mean / error for name, (mean, error) in found.items()})
    at = [
        {**model.initial_point(0), "residual_covariance_log-cholesky__": np.full(3, k)}
        for k in (0.0, 0.7)
    ]
    density = model.compile_logp([model["residual_covariance"]], mode=INTERPRETED)
    assert density(at[0]) == pytest.approx(density(at[1]))


def test_traits_never_seen_together(population, traits):
    y = traits.fillna(0.0).mask(np.arange(60)[:, None] % 2 == [0, 1])
    with pytest.warns(UserWarning, match="rests on the prior: 'a' and 'b'"):
        model = ba.multitrait_ridge(population.genotypes, y, df=6)
    noise = checks.run_chain(model, ba.steps(model, thin=1), 3000)["residual_covariance"]
    ((mean, error),) = checks.estimates({"sign": np.sign(noise[:, 0, 1])}).values()
    assert abs(mean) < checks.LIMIT * error
    with pytest.raises(ValueError, match=r"improper.*'a' and 'b'"):
        ba.multitrait_lasso(population.genotypes, y, residual_covariance="jeffreys")


@pytest.mark.long
def test_other_priors_go_to_nuts(population, traits):
    lkj = pm.LKJCholeskyCov.dist(n=2, eta=2, sd_dist=pm.HalfNormal.dist(1, size=2))
    term = ba.terms.Custom(lambda: pm.Normal("slope", shape=2) * np.linspace(-1, 1, 60)[:, None])
    model = ba.multitrait_bayes_cpi(
        population.genotypes, traits, residual_covariance=lkj, terms=[term]
    )
    assert "NUTS" in repr(ba.steps(model))
    tables = [
        ba.summary(
            ba.sample(model, 500, 300, 2, nuts=nuts, thin=2, random_seed=0, progressbar=False)
        )
        for nuts in (False, ["marker_covariance", "category_probs"])
    ]
    z = (tables[0]["mean"] - tables[1]["mean"]) / np.hypot(tables[0]["mcse"], tables[1]["mcse"])
    checks.assert_small(z.to_dict())


@pytest.mark.parametrize(
    ("count", "options", "sampler"),
    [(2, {}, "sampler II"), (4, {}, "sampler I "), (4, {"categories": "restricted"}, "sampler II")],
)
def test_default_sampler(count, options, sampler, population, rng):
    model = ba.multitrait_bayes_cpi(population.genotypes, rng.normal(size=(60, count)), **options)
    assert sampler in repr(ba.steps(model))


@pytest.mark.long
def test_twelve_traits_run(population, rng):
    idata = quick(ba.multitrait_bayes_cpi(population.genotypes, rng.normal(size=(60, 12))))
    assert idata.posterior["category_probs"].shape == (3, 30, 4096)
    assert ba.summary(idata).notna().all(axis=None)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y: y.assign(c=np.nan), "trait 'c' has no records"),
        (lambda y: y.assign(c=4.0), "trait 'c' is constant"),
        (lambda y: y.assign(c=1e6 * y["b"] + 3), "'b', 'c' are perfectly collinear"),
        (lambda y: y.assign(c=y["a"] - 2 * y["b"]), "'a', 'b', 'c' are perfectly collinear"),
        (lambda y: y.assign(c="tall"), "trait 'c' must hold finite numbers"),
        (lambda y: y.set_axis(["a", "a"], axis=1), "trait names must be unique"),
        (lambda y: np.random.default_rng(0).normal(size=(60, 13)), "at most 12 traits, not 13"),
    ],
)
def test_bad_traits(change, message, population, traits):
    with pytest.raises(ValueError, match=message):
        ba.multitrait_bayes_cpi(population.genotypes, change(traits))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"marker_covariance": [[1, 2], [2, 1]]}, "marker_covariance is not positive definite"),
        ({"residual_covariance": np.eye(3)}, "residual_covariance must be 2 x 2"),
        ({"residual_covariance": pd.DataFrame(np.eye(2))}, "must be labelled 'a', 'b'"),
        ({"residual_covariance": ba.InverseWishart(5, np.eye(3))}, r"shape \(2, 2\)"),
        ({"genetic_covariance": [[1, 0.9], [0.9, 1]]}, "implies is not positive definite"),
        ({"categories": ["00", "101"]}, "'101' has length 3, but there are 2 traits"),
        ({"categories": ["00", (1, 2)]}, "zeros and ones"),
        ({"categories": ["11", (1, 1)]}, "must be unique"),
        ({"categories": ["00", "10"]}, "no pattern has an effect on 'b'"),
        ({"categories": "some"}, "categories must be"),
        ({"categories": "restricted", "sampler": "I"}, "reducible"),
        ({"category_probs": [0.9, 0, 0, 0.1], "sampler": "I"}, "reducible"),
        ({"category_probs": [0.9, 0.1]}, "category_probs needs a finite value for each"),
        ({"category_probs": [0.9, 0.1, 0.1, 0.1]}, "sum to 1"),
        ({"pi": 0.9}, "several traits has no keyword 'pi'"),
        ({"residual_variance": 1}, "Use residual_covariance"),
    ],
)
def test_bad_options(options, message, population, traits):
    with pytest.raises((ValueError, TypeError), match=message):
        ba.multitrait_bayes_cpi(population.genotypes, traits, **options)
