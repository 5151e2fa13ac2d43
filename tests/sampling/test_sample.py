import multiprocessing
import pickle
import sys
import warnings

import cloudpickle
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayesalpha as ba
from bayesalpha.kernels.genotypes.matrix import product
from bayesalpha.sampling.sample import dispersed_starts
from bayesalpha.step_methods.core.slots import Free
from tests.models.test_factories import FACTORIES
from tests.support.checks import seed_step

pytestmark = pytest.mark.filterwarnings("ignore::bayesalpha.ConvergenceWarning")
# A fork server hands its workers a pickle, as "spawn" does, but it imports the package only once.
START_METHODS = ["fork", "forkserver"] if sys.platform == "linux" else ["spawn"]
if "forkserver" in START_METHODS:
    multiprocessing.set_forkserver_preload(["bayesalpha"])


def quick(model, **options):
    options = {"cores": 1, "random_seed": 3, "thin": 2, "progressbar": False} | options
    return ba.sample(model, 30, 30, 3, **options)


def assert_same(first, second):
    for name in first.posterior.data_vars:
        np.testing.assert_array_equal(first.posterior[name], second.posterior[name], name)


@pytest.mark.parametrize(
    ("factory", "options", "methods"),
    [
        (ba.ridge, {}, START_METHODS),
        (ba.bayes_cpi, {}, START_METHODS),
        (ba.bayes_b, {"sampler": "mh_local"}, START_METHODS[:1]),
        (ba.lasso, {}, START_METHODS[:1]),
        (ba.bayes_cpi, {"residual_variance": pm.HalfNormal.dist(1)}, START_METHODS),
    ],
)
def test_a_seed_gives_the_same_draws_on_any_cores(factory, options, methods, population):
    model = factory(population.genotypes, population.phenotypes, **options)
    alone = quick(model)
    assert len(np.unique(alone.posterior["heritability"][:, -1])) == 3
    for method in methods:
        assert_same(alone, quick(model, cores=2, mp_ctx=method))


@pytest.mark.parametrize("factory", FACTORIES)
def test_units_only_rescale_the_results(factory, population):
    powers = {"heritability": 0, "residual_variance": 2, "marker_variance": 2, "marker_effects": 1}
    fits = {
        k: quick(factory(population.genotypes, population.phenotypes * k)) for k in (1, 1e-6, 1e6)
    }
    for unit in (1e-6, 1e6):
        for name, power in (powers | {"intercept": 1}).items():
            found = fits[unit].posterior[name] / unit**power
            np.testing.assert_allclose(found, fits[1].posterior[name], rtol=1e-3, atol=1e-4)
        diagnostics = [ba.summary(fits[k])["ess_bulk"] for k in (1, unit)]
        np.testing.assert_allclose(*diagnostics, rtol=0.01)


def test_a_large_mean_costs_no_precision(population):
    fits = [quick(ba.bayes_cpi(population.genotypes, population.phenotypes + k)) for k in (0, 1e7)]
    np.testing.assert_allclose(*(fit.posterior["marker_effects"] for fit in fits), atol=1e-4)


def test_bare_pymc_uses_our_steps(population):
    model = ba.bayes_cpi(population.genotypes, population.phenotypes)
    options = {"draws": 20, "tune": 20, "chains": 1, "random_seed": 1, "progressbar": False}
    with model:
        bare = pm.sample(**options, compute_convergence_checks=False)
        explicit = pm.sample(**options, compute_convergence_checks=False, step=ba.steps(model))
    assert_same(bare, explicit)


def test_other_models_are_left_to_pymc():
    with pm.Model() as model:
        pm.Normal("x", pm.Bernoulli("b", 0.5))
    _, chosen = pm.sampling.mcmc.assign_step_methods(model)
    assert set(chosen) == {pm.NUTS, pm.BinaryGibbsMetropolis}


def test_predictive_sampling_and_log_likelihood(population):
    y, x = population.phenotypes, population.genotypes.to_pandas().astype(float)
    model = ba.bayes_cpi(population.genotypes, y)
    idata = quick(model)
    with model:
        prior = pm.sample_prior_predictive(50, random_seed=1)
        replicates = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
        pm.compute_log_likelihood(idata, progressbar=False)
    assert prior.prior_predictive["y"].shape == (1, 50, 60)
    draws = {name: values.values for name, values in idata.posterior.data_vars.items()}
    genetic = draws["marker_effects"] @ (x - x.mean()).to_numpy().T
    mean, sd = draws["intercept"][..., None] + genetic, draws["residual_variance"][..., None] ** 0.5
    np.testing.assert_allclose(idata.log_likelihood["y"], stats.norm.logpdf(y, mean, sd))
    standard = (replicates.posterior_predictive["y"].values - mean) / sd
    assert stats.kstest(standard.ravel(), "norm").pvalue > 1e-4
    share = genetic.var(axis=-1) / (genetic.var(axis=-1) + draws["residual_variance"])
    np.testing.assert_allclose(draws["heritability"], share)


def test_thin_is_sweeps_per_draw(population):
    model = ba.bayes_a(population.genotypes, population.phenotypes)
    options = {"tune": 0, "chains": 1, "random_seed": 1, "progressbar": False}
    every, third = (ba.sample(model, 30 // thin, thin=thin, **options) for thin in (1, 3))
    # Each kept draw recomputes the genetic values, so the two differ by float32 rounding.
    np.testing.assert_allclose(
        every.posterior["intercept"][:, 2::3], third.posterior["intercept"], atol=1e-5
    )


def test_starts_are_dispersed_and_allowed_by_the_priors(population, rng):
    model = ba.bayes_cpi(population.genotypes, population.phenotypes, pi=pm.Uniform.dist(0.2, 0.3))
    starts = dispersed_starts(model, 4, rng)
    noise = [start["residual_variance"] for start in starts]
    assert max(noise) > 2 * min(noise)
    assert all(0.2 < start["pi"] < 0.3 for start in starts)


def test_steps_leave_the_point_alone_and_keep_their_cache_true(population, rng):
    model = ba.bayes_cpi(population.genotypes, population.phenotypes)
    step, point = ba.steps(model, thin=1), model.initial_point(0)
    seed_step(step, rng, 0, 0)
    markers = step.methods[0].markers
    for index in range(2000):
        for array in point.values():
            array.flags.writeable = False
        keys, (point, _) = list(point), step.step(point)
        assert list(point) == keys
        if index % 500 == 0:  # Another sampler changes the effects behind our back.
            point = {**point, "slab_effects": rng.normal(0, 0.1, 40)}
        exact = product(markers.design, point["slab_effects"] * point["included"])
        np.testing.assert_allclose(markers.genetic_values(point), exact, atol=2e-5)


def test_the_warning_names_the_scalar_and_says_what_to_do(population):
    model = ba.bayes_cpi(population.genotypes, population.phenotypes, algorithm="paper")
    with pytest.warns(ba.ConvergenceWarning, match=r"pi \(R-hat 1\.\d+.*thin=4"):
        quick(model, thin=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ba.ConvergenceWarning)
        ba.sample(ba.ridge(population.genotypes, population.phenotypes), tune=50, progressbar=False)


def test_named_variables_go_to_nuts(population):
    model = ba.bayes_cpi(population.genotypes, population.phenotypes)
    rows = repr(ba.steps(model, nuts=["pi", "marker_effects"])).splitlines()
    assert [row.split("  ")[0] for row in rows if "NUTS" in row] == ["slab_effects, pi"]
    assert sum("pi" in row or "slab_effects" in row for row in rows) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"thin": 0}, "thin must be"),
        ({"draws": 2.5}, "draws must be"),
        ({"chains": 0}, "chains must be"),
        ({"nuts": ["included"]}, "nuts: 'included' is not a continuous unknown"),
    ],
)
def test_bad_options(options, message, population):
    with pytest.raises(ValueError, match=message):
        ba.sample(ba.bayes_c(population.genotypes, population.phenotypes), **options)


def test_a_pickled_slot_keeps_the_array_that_it_was_given():
    """The caches compare identities, so otherwise a worker would round unlike its parent."""
    with pm.Model() as model:
        effects = pm.Normal("effects", shape=3)
    slot = pickle.loads(cloudpickle.dumps(Free(model, effects)))
    values = pickle.loads(pickle.dumps(np.ones(3)))
    point = slot.put({}, values)
    slot.refresh()
    assert slot.get(point) is values
