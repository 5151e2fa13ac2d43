"""Our terms in a PyMC model that the user writes."""

import contextlib

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesalpha as ba
from bayesalpha.pymc_internals.graphs import INTERPRETED
from bayesalpha.sampling.plan import Automatic
from tests.extending.horseshoe import Horseshoe
from tests.support import count_problem as problem
from tests.support.checks import QUIET, assert_small, fit_from_prior, reloaded
from tests.support.count_problem import COUNTS, GENOTYPES, IDS

PEDIGREE = pd.DataFrame({"sire": ["a", "a", "c"], "dam": ["b", "b", "d"]}, ["c", "d", "e"])
KERNEL = pd.DataFrame(0.5 + 0.5 * np.eye(10), GENOTYPES.index, GENOTYPES.index)


@pytest.fixture(scope="module")
def counts():
    with pm.Model() as model:
        genetic = ba.terms.BayesCpi(GENOTYPES).build(COUNTS.index, variance=0.5)
        pm.Poisson("count", pm.math.exp(pm.Normal("mu", 0, 3) + genetic), observed=COUNTS)
        return model, ba.sample(draws=3000, tune=300, chains=1, **QUIET)


@pytest.mark.xdist_group("poisson")
def test_counts_match_the_exact_posterior(counts):
    assert_small(problem.z_scores(counts[1], "mu", COUNTS, problem.poisson))


@pytest.mark.xdist_group("poisson")
def test_the_results_work_after_a_reload(counts, tmp_path):
    idata = reloaded(counts[1], tmp_path)
    exact = problem.exact(COUNTS, problem.poisson)
    assert set(ba.summary(idata).index) == {
        "mu",
        "pi",
        "marker_variance",
        "marker_genetic_variance",
    }
    table = ba.marker_table(idata)
    np.testing.assert_allclose(table["effect"], exact[1:3], atol=0.04)
    np.testing.assert_allclose(table["inclusion_probability"], exact[6:8], atol=0.08)
    predicted = ba.predict(idata, GENOTYPES.iloc[::-1, ::-1])
    expected = problem.centred(GENOTYPES.index[::-1]) @ exact[1:3]
    np.testing.assert_allclose(predicted["mean"], expected, atol=0.04)
    assert predicted["reliability"].between(0, 1).all()


@pytest.mark.xdist_group("poisson")
def test_what_needs_the_likelihood_is_refused_by_name(counts):
    model, idata = counts
    for call, message in [
        (lambda: ba.loo(idata, model), "LOO cannot integrate the effects out of a model that you"),
        (lambda: ba.blup(model), "blup .* cannot know the likelihood of a model that you wrote"),
        (lambda: ba.posterior_mode(model), "posterior_mode needs a model from lasso"),
        (lambda: ba.predict(idata, GENOTYPES, data=GENOTYPES), "data= needs a fit from a factory"),
        (lambda: ba.cross_validate(lambda *_: model, GENOTYPES, COUNTS), "pass likelihood="),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()


@pytest.mark.xdist_group("poisson")
def test_a_bare_pm_sample_keeps_its_own_steps(counts):
    assert not any(map(Automatic.claims, counts[0].free_RVs))


RELATIONSHIPS = np.array([[1, 0.5, 0.5], [0.5, 1.25, 0.75], [0.5, 0.75, 1]])  # Of a, e and c.
X = problem.centred(["a", "e", "c"], pd.Index(["a", "e", "c"]))


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        (ba.terms.Ridge(GENOTYPES, marker_variance=2.0), X @ X.T),
        (
            ba.terms.BayesR(
                GENOTYPES, classes=(0, 1, 3), class_probs=(0.1, 0.6, 0.3), marker_variance=4 / 3
            ),
            X @ X.T,
        ),
        (ba.terms.Pedigree(PEDIGREE, variance=2.0), RELATIONSHIPS),
        (ba.terms.Kernel(KERNEL, variance=2.0), 0.5 + 0.5 * np.eye(3)),
        (ba.terms.Random(["x", "y", "y", "x"], variance=2.0), [[1, 0, 0], [0, 1, 1], [0, 1, 1]]),
    ],
)
def test_each_term_gives_one_value_for_each_id_in_their_order(term, expected):
    with pm.Model():
        values = term.build(["a", "e", "c", "a"])
    draws = pm.draw(values, 2000, random_seed=0, mode=INTERPRETED)
    np.testing.assert_allclose(draws[:, 0], draws[:, 3])
    np.testing.assert_allclose(np.cov(draws[:, :3].T) / 2.0, expected, atol=0.15)


def test_several_terms_are_summed_aloud_or_predicted_apart(caplog):
    with pm.Model(coords={"trait": ["a", "b"]}) as model:
        ba.terms.Lasso(GENOTYPES).build(IDS, variance=0.5)
        ba.terms.Markers(GENOTYPES, prior=Horseshoe(0.1)).build(IDS[:5])
        ba.terms.Pedigree(PEDIGREE).build(IDS, variance=0.5)
        pm.Normal("means", dims="trait")
    idata = fit_from_prior(model)
    names = ("marker", "marker_2", "pedigree")
    apart = [ba.predict(idata, GENOTYPES, term=name)["mean"] for name in names]
    assert "the sum of the terms" not in caplog.text
    np.testing.assert_allclose(ba.predict(idata, GENOTYPES)["mean"], sum(apart))
    assert "the sum of the terms 'marker', 'marker_2', 'pedigree'" in caplog.text
    assert list(ba.marker_table(idata, "marker_2").index) == ["m1", "m2"]
    with pytest.raises(ValueError, match="term must be one of 'marker', 'marker_2', 'pedigree'"):
        ba.predict(idata, GENOTYPES, term="cage")


@pytest.mark.parametrize(
    "dims",
    [
        ("other_crop",),
        ("site", "other_crop"),
        ("trait", "other_trait"),
        ("dose_level",),
        ("effect",),
    ],
)
def test_the_names_of_the_users_dimensions_mean_nothing(dims):
    with pm.Model(coords=dict.fromkeys(dims, ("a", "b"))) as model:
        ba.terms.Ridge(GENOTYPES).build(IDS, variance=0.5)
        ba.terms.Kernel(KERNEL).build(IDS, variance=0.5)
        pm.Normal("slopes", dims=dims)
    idata = fit_from_prior(model)
    rows = ba.summary(idata).index
    assert rows.str.startswith("slopes[").sum() == 2 ** len(dims)
    assert all(row.startswith("slopes[") or row.endswith("_variance") for row in rows)
    chosen = ba.selection(idata, GENOTYPES, top=2)
    np.testing.assert_allclose(
        chosen["mean"], ba.predict(idata, GENOTYPES)["mean"][chosen.index], atol=1e-12
    )


def test_an_array_is_joined_by_position():
    with pm.Model() as model:
        values = ba.terms.Ridge(GENOTYPES.to_numpy()).build(range(10), variance=1.0)
    values, effects = pm.draw([values, model["marker_effects"]], mode=INTERPRETED)
    np.testing.assert_allclose(values, (GENOTYPES - GENOTYPES.mean()) @ effects)


RIDGE = ba.terms.Ridge(GENOTYPES)


@pytest.mark.parametrize(
    ("term", "ids", "variance", "message"),
    [
        (RIDGE, ["a", "b", "z"], 1.0, "no row for these IDs: 'z'"),
        (RIDGE, ["y", "z"], 1.0, "no IDs in common"),
        (RIDGE, range(10), 1.0, "indexed by row numbers"),
        (RIDGE, [], 1.0, "ids must list the ID of each record"),
        (RIDGE, GENOTYPES, 1.0, "ids must list the ID of each record"),
        (RIDGE, COUNTS, 1.0, "no IDs in common"),
        (RIDGE, IDS, None, "build needs variance="),
        (RIDGE, IDS, 0.0, "variance must be one positive number"),
        (RIDGE, IDS, [1.0, 2.0], "for one trait"),
        (RIDGE, IDS, pm.HalfNormal.dist(1), "use the term's own keywords"),
        (ba.terms.Ridge(GENOTYPES.to_numpy()), IDS, 1.0, "matched by position"),
        (ba.terms.Custom(lambda: 0), IDS, 1.0, "Custom has no use in your own model"),
    ],
)
def test_bad_calls(term, ids, variance, message):
    with pm.Model(), pytest.raises((TypeError, ValueError), match=message):
        term.build(ids, variance=variance)


def with_pi():
    with pm.Model() as model:
        pm.Beta("pi", 1, 1)
    return model


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (contextlib.nullcontext, "There is no model"),
        (lambda: pm.Model("named"), "named or nested"),
        (lambda: ba.ridge(GENOTYPES, COUNTS), "came from a factory"),
        (with_pi, "pi already exists. Give the term a name="),
        (lambda: pm.Model(coords={"marker": ["x"]}), "Give the term a name="),
    ],
)
def test_bad_models(make, message):
    with make(), pytest.raises((TypeError, ValueError), match=message):
        ba.terms.BayesCpi(GENOTYPES).build(IDS, variance=1.0)


def test_a_custom_term_may_not_build_another():
    inner = ba.terms.Custom(lambda: RIDGE.build(IDS, variance=1.0))
    with pytest.raises(ValueError, match="fn may not build a term"):
        ba.regression(COUNTS, [inner])
