"""BayesR, the horseshoe and the swap move, beyond the three tests of their steps."""

import itertools

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import bayesalpha as ba
from bayesalpha.pymc_internals.graphs import INTERPRETED
from bayesalpha.step_methods.alphabet.swaps import Swap
from bayesalpha.step_methods.schedule import Schedule
from tests.support import checks
from tests.support.checks import QUIET
from tests.support.problems import columns

FACTORS = np.array([0, 0.01, 0.1, 1])


def test_six_markers_have_the_posterior_of_all_their_assignments(rng):
    dosages, probs = rng.integers(0, 3, (30, 6)), np.array([0.4, 0.3, 0.2, 0.1])
    x = dosages - dosages.mean(axis=0)
    y = x @ [1.0, 0.4, 0.0, 0.0, -0.2, 0.0] + rng.normal(0, 0.7, 30)
    known = {"marker_variance": 2.0, "residual_variance": 0.5, "intercept": 0.0}
    model = ba.bayes_r(dosages, y, class_probs=probs, **known)

    classes = np.array(list(itertools.product(range(4), repeat=6)))
    v = 0.5 * np.eye(30) + x * 2.0 * FACTORS[classes][:, None] @ x.T
    deviances = np.linalg.slogdet(v)[1] + np.linalg.solve(v, y) @ y
    weights = special.softmax(np.log(probs[classes]).sum(axis=1) - deviances / 2)
    exact = {name: weights @ own for name, own in columns("class", np.eye(4)[classes]).items()}
    drawn = checks.run_chain(model, ba.steps(model, thin=2), 6000, tune=50)["marker_class"]
    found = checks.estimates(columns("class", np.eye(4)[drawn]))
    checks.assert_small(
        {name: (mean - exact[name]) / error for name, (mean, error) in found.items()}
    )
    assert all(exact[name] < 1e-3 for name in exact.keys() - found.keys())


def test_two_classes_are_bayes_cpi(population, rng):
    """The two models have one density, and from one point and one seed they make the same draws."""
    data = population.genotypes, population.phenotypes
    cpi, two = ba.bayes_cpi(*data), ba.bayes_r(*data, classes=(0, 1))
    included = rng.integers(0, 2, 40).astype(np.int8)
    shared = {"slab_effects": rng.normal(0, 0.1, 40), "intercept": 0.1}
    shared |= {"marker_variance_log__": -4.0, "residual_variance_log__": -0.5}
    points = {
        cpi: shared | {"included": included, "pi_logodds__": 0.8},
        two: shared | {"marker_class": included, "class_probs_simplex__": np.array([0.4])},
    }
    densities = [m.compile_logp(jacobian=False, mode=INTERPRETED)(points[m]) for m in points]
    assert densities[0] == pytest.approx(densities[1])
    for model, point in points.items():
        step = ba.steps(model, thin=30)
        checks.seed_step(step, np.random.default_rng(1), 1, 1)
        points[model], _ = step.step(point)
    np.testing.assert_array_equal(points[cpi]["included"], points[two]["marker_class"])
    np.testing.assert_allclose(points[cpi]["slab_effects"], points[two]["slab_effects"], 1e-6)
    assert points[cpi]["pi_logodds__"] == pytest.approx(2 * points[two]["class_probs_simplex__"][0])


def test_each_class_has_its_count_and_its_share(population):
    terms = [ba.terms.BayesR(population.genotypes, name="chip", classes=(0, 0.5, 2))]
    idata = ba.sample(ba.regression(population.phenotypes, terms), 30, 10, 1, **QUIET)
    draws = {name: values[0] for name, values in idata.posterior.items()}
    members = np.eye(3)[draws["chip_class"]]
    roots = np.sqrt([0, 0.5, 2])[draws["chip_class"]]
    np.testing.assert_allclose(draws["chip_effects"], roots * draws["chip_slab_effects"])
    np.testing.assert_array_equal(draws["chip_class_counts"], members.sum(axis=1))
    each = draws["chip_effects"].values ** 2 * population.genotypes.to_pandas().var().to_numpy()
    shares = np.einsum("dj,djk->dk", each / each.sum(axis=1, keepdims=True), members)
    np.testing.assert_allclose(draws["chip_class_variance_shares"], shares, 1e-5)
    for above, column in enumerate(["inclusion_probability", "large_effect_probability"]):
        expected = (draws["chip_class"] > above).mean("draw")
        np.testing.assert_allclose(ba.marker_table(idata)[column], expected)
    assert "chip_class_counts[0.5]" in ba.summary(idata).index


@pytest.mark.filterwarnings("error::bayesalpha.ConvergenceWarning")
def test_the_share_that_is_always_zero_does_not_keep_a_run_going(population):
    model = ba.bayes_r(population.genotypes, population.phenotypes)
    idata = ba.sample(model, until_ess=50, max_time=600, cores=1, random_seed=0, progressbar=False)
    assert not idata.posterior["class_variance_shares"][..., 0].any()
    assert ba.summary(idata)["ess_bulk"].min() >= 50


def test_the_default_scale_is_known_only_beside_given_probabilities(population):
    data = population.genotypes, population.phenotypes
    total = population.genotypes.to_pandas().astype(float).var(ddof=0).sum()
    genetic = 0.5 * population.phenotypes.var()
    probs = pd.Series({1: 0.01, 0: 0.9, 0.01: 0.06, 0.1: 0.03})
    shape, rate = ba.bayes_r(*data, class_probs=probs)["marker_variance"].owner.inputs[2:]
    mean = (rate / (shape - 1)).eval(mode=INTERPRETED)
    assert mean * (probs @ probs.index) * total == pytest.approx(genetic, 1e-6)
    shape, scale = ba.bayes_r(*data)["marker_scale"].owner.inputs[2:]
    mean = 2 * (shape * scale).eval(mode=INTERPRETED)
    assert mean * np.dot([100, 10, 1], FACTORS[1:]) / 222 * total == pytest.approx(genetic, 1e-6)


def test_the_global_scale_of_the_horseshoe_is_half_t_with_the_scale_of_ridge():
    data = ba.simulate.population(30, 300, random_seed=0)
    model = ba.horseshoe(data.genotypes, data.phenotypes, heritability=0.3, df=5)
    total = data.genotypes.to_pandas().astype(float).var(ddof=0).sum()
    scale = np.sqrt(0.3 * data.phenotypes.var() / total * (5 - 2) / 5)
    draws = pm.draw(model["marker_variance"], 1500, random_seed=0, mode=INTERPRETED)
    assert stats.kstest(np.sqrt(draws) / scale, lambda x: 2 * stats.t.cdf(x, 5) - 1).pvalue > 1e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"classes": (0, 0.1, 0.01)}, "must increase, but 0.01 follows 0.1"),
        ({"classes": (0, 1, 1)}, "must increase, but 1 follows 1"),
        ({"classes": (1, 0.1, 0)}, "must increase"),
        ({"classes": (0.1, 1)}, "must begin with 0"),
        ({"classes": (-1, 0, 1)}, "must begin with 0"),
        ({"classes": (0,)}, "two or more"),
        ({"classes": 4}, "two or more"),
        ({"classes": "large"}, "two or more"),
        ({"classes": (0, np.nan)}, "two or more"),
        ({"classes": range(30)}, "at most 20"),
        ({"class_probs": (0.5, 0.5)}, "class_probs needs a finite value for each"),
        ({"class_probs": (0.5, 0.5, 0.5, 0.5)}, "class_probs.*must sum to 1"),
        ({"class_probs": (0.5, 0, 0.25, 0.25)}, "zero for the class 0.01"),
        ({"class_probs": pm.Dirichlet.dist([1, 1])}, "class_probs.*shape"),
        ({"pi": 0.9}, "no keyword 'pi'.*class_probs"),
    ],
)
def test_bad_classes(options, message, population):
    with pytest.raises((ValueError, TypeError), match=message):
        ba.bayes_r(population.genotypes, population.phenotypes, **options)


@pytest.mark.parametrize("term", [ba.terms.BayesR, ba.terms.Horseshoe])
def test_several_traits_are_refused_by_name(term, population, traits):
    with pytest.raises(ValueError, match=f"{term.__name__} takes one trait"):
        ba.regression(traits, [term(population.genotypes)])


def with_copies():
    """Return a strong QTL that has two copies far from it. One counts the other allele."""
    rng = np.random.default_rng(0)
    dosages = rng.integers(0, 3, (150, 100))
    dosages[:, 70], dosages[:, 99] = dosages[:, 3], 2 - dosages[:, 3]
    return dosages, 2.0 * dosages[:, 3] + rng.normal(size=150)


SPARSE = {"marker_variance": 4.0, "pi": 0.9999}
SPLITS = {
    "bayes_r": lambda x, y: ba.bayes_r(
        x, y, marker_variance=4.0, class_probs=(0.9997, 1e-4, 1e-4, 1e-4)
    ),
    "bayes_c": lambda x, y: ba.bayes_c(x, y, **SPARSE),
    "traits": lambda x, y: ba.multitrait_bayes_b(
        x, np.column_stack([y, y[::-1] + y]), category_probs=(0.9997, 1e-4, 1e-4, 1e-4)
    ),
    "binary": lambda x, y: ba.bayes_c(x, y > 2, likelihood="binary", **SPARSE),
    "student_t": lambda x, y: ba.bayes_c(x, y, likelihood="student_t", **SPARSE),
}


def shares_of_copies(model, step):
    drawn = checks.run_chain(model, step, 1200, tune=100)
    classes = next(own for own in drawn.values() if own.dtype.kind == "i")
    return columns("copy", (classes[:, [3, 70, 99]] > 0).astype(float))


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.xdist_group("latent")] * (place > 2))
        for place, name in enumerate(SPLITS)
    ],
)
def test_copies_of_a_marker_split_its_probability_equally(name):
    model = SPLITS[name](*with_copies())
    found = checks.estimates(shares_of_copies(model, ba.steps(model, thin=1)))
    assert len(found) == 3
    assert all(error < 0.02 for _, error in found.values())
    checks.assert_small({key: (mean - 1 / 3) / error for key, (mean, error) in found.items()})


def test_without_swaps_a_chain_stays_on_one_copy():
    model = SPLITS["bayes_c"](*with_copies())
    steps = [step for step in ba.steps(model).methods if not isinstance(step, Swap)]
    assert max(map(np.mean, shares_of_copies(model, Schedule(steps, 1)).values())) > 0.9
