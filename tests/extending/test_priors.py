"""Priors that a user writes. `tests/steps` has the three tests of the Gibbs horseshoe."""

import numpy as np
import pymc as pm
import pytest

import bayesalpha as ba
from tests.extending.horseshoe import GibbsHorseshoe, Horseshoe
from tests.support import checks
from tests.support.checks import QUIET, reloaded
from tests.support.problems import HORSESHOE_SCALE, INTERCEPT_MEAN, INTERCEPT_SD, PROBLEMS

PROBLEM = PROBLEMS["horseshoe"]
DOSAGES, Y, X = PROBLEM.data


def exact_loo():
    """Return log p(y_i | the other records), by quadrature over the variances."""
    _, noise, variances, _ = PROBLEM.quadrature_nodes()
    covariances = np.einsum("ij,kj,lj->kil", X, variances, X) + INTERCEPT_SD**2
    precisions = np.linalg.inv(covariances + noise[:, None, None] * np.eye(len(X)))
    deviations = Y.to_numpy() - INTERCEPT_MEAN
    scores = precisions @ deviations
    weights = np.exp(0.5 * (np.linalg.slogdet(precisions)[1] - scores @ deviations))
    diagonals = np.einsum("kii->ki", precisions)
    densities = np.sqrt(diagonals / (2 * np.pi)) * np.exp(-0.5 * scores**2 / diagonals)
    return np.log(weights.sum() / (weights @ (1.0 / densities)))


@pytest.mark.parametrize(
    ("prior", "step"),
    [pytest.param(Horseshoe, "NUTS", marks=pytest.mark.long), (GibbsHorseshoe, "Gibbs, by")],
)
def test_the_horseshoe_is_exact_and_predicts_after_a_reload(prior, step, tmp_path):
    model = PROBLEM.build(prior=prior(HORSESHOE_SCALE))
    idata = ba.sample(model, 4000, 500, 1, thin=1, target_accept=0.95, **QUIET)
    assert step in repr(ba.steps(model))
    idata = reloaded(idata, tmp_path)

    values = {name: draws.values[0] for name, draws in idata.posterior.items()}
    if prior is Horseshoe:
        values |= {
            "marker_variance": values["scale"] ** 2,
            "mixing_variances": values["local"] ** 2,
        }
    checks.assert_small(checks.against_exact(PROBLEM, checks.estimates(PROBLEM.statistics(values))))

    effects = [PROBLEM.exact[f"coefficient[{j}]"] for j in (1, 2, 3)]
    np.testing.assert_allclose(ba.marker_table(idata)["effect"], effects, atol=0.04)
    np.testing.assert_allclose(ba.predict(idata, DOSAGES)["mean"], X @ effects, atol=0.06)

    result = ba.loo(idata, model, progressbar=False)
    found = result.elpd_i if hasattr(result, "elpd_i") else result.loo_i
    np.testing.assert_allclose(found, exact_loo(), atol=0.1)
    with pytest.raises(ValueError, match="blup needs normal effects"):
        ba.blup(model)


def regression(prior, y=Y, **options):
    return ba.regression(y, [ba.terms.Markers(DOSAGES, prior=prior)], **options)


def test_one_prior_serves_two_terms():
    prior = GibbsHorseshoe(0.5)
    terms = [
        ba.terms.Markers(DOSAGES[[0, 1]], prior=prior),
        ba.terms.Markers(DOSAGES[[2]], prior=prior, name="gene"),
    ]
    model = ba.regression(Y, terms)
    idata = ba.sample(model, 3, 3, 1, **QUIET)
    assert "NUTS" not in repr(ba.steps(model))
    assert idata.posterior["gene_mixing_variances"].shape == (1, 3, 1)
    assert idata.posterior["gene_variance"].std() > 0


class Pleiotropic(ba.EffectPrior):
    """Ridge, in which the effect on the second trait is twice that on the first."""

    covariance = np.array([[1.0, 2.0], [2.0, 4.0]])

    def declare(self, effects):
        return pm.Normal("shared", dims=effects.dims[0])[:, None] * np.array([1.0, 2.0])

    def variances(self, values):
        return self.covariance


def test_a_prior_on_several_traits_gets_the_loo_of_the_same_ridge():
    y = Y.to_frame("a").assign(b=np.sin(np.arange(10.0)))
    known = {"residual_covariance": np.eye(2), "intercept": [0.0, 0.0]}
    nearly = Pleiotropic.covariance + 1e-7 * np.eye(2)
    found = []
    for model in (
        regression(Pleiotropic(), y, **known),
        ba.multitrait_ridge(DOSAGES, y, marker_covariance=nearly, **known),
    ):
        idata = checks.fit_from_prior(model)
        assert len(ba.marker_table(idata)) == 6
        found.append(ba.compute_log_likelihood(idata, model, progressbar=False).log_likelihood["y"])
    np.testing.assert_allclose(*found, rtol=1e-5)


def variant(base, **members):
    return type("Mine", (base,), members)(0.5)


def sds(self, values):
    return np.sqrt(GibbsHorseshoe.variances(self, values))


@pytest.mark.parametrize(
    ("variances", "message"),
    [
        (lambda *_: None, "Mine does not give the variance of each effect"),
        (sds, "Mine.variances does not agree with its declare"),
        (lambda self, values: values["marker_variance"], "does not agree"),
        (lambda *_: np.ones(2), r"must have the shape \(3,\), not \(2,\)"),
    ],
)
def test_wrong_variances_are_refused_by_loo_and_by_the_sweep(variances, message):
    idata = ba.sample(regression(GibbsHorseshoe(0.5)), 2, 2, 1, **QUIET)
    model = regression(variant(GibbsHorseshoe, variances=variances))
    for call in (lambda: ba.loo(idata, model), lambda: ba.steps(model)):
        with pytest.raises(ValueError, match=message):
            call()


class Laplace(ba.EffectPrior):
    """It gives the right variance, but the effects are not normal."""

    def __init__(self, factor):
        self.factor = factor

    def declare(self, effects):
        laplace = pm.Laplace("laplace", 0.0, 1.0, dims=effects.dims)
        return laplace if self.factor == 1.0 else self.factor * laplace

    def variances(self, values):
        return 2.0 * self.factor**2


def horseshoe_sds(self, values):
    return values["scale"] * values["local"]


@pytest.mark.parametrize(
    "make",
    [
        lambda: Laplace(1.0),
        lambda: Laplace(3.0),
        lambda: variant(Horseshoe, variances=horseshoe_sds),
    ],
)
def test_loo_refuses_effects_that_are_not_normal_with_the_variances(make):
    model = regression(make())
    with pytest.raises(ValueError, match="variances does not agree with its declare"):
        ba.loo(checks.fit_from_prior(model), model)


def declaring(function):
    return variant(Horseshoe, declare=lambda self, effects: function(effects))


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (Horseshoe, "an instance of a subclass of ba.EffectPrior"),
        (declaring(lambda _: None), "Mine.declare returned None"),
        (declaring(lambda _: pm.Normal("b", shape=4)), r"shape \(3,\), not \(4,\)"),
        (declaring(lambda _: pm.Normal("marker_effects", shape=3)), "must have dims="),
        (declaring(lambda _: 2 * pm.Normal("marker_effects", shape=3)), "returns something else"),
    ],
)
def test_bad_declarations(prior, message):
    with pytest.raises((TypeError, ValueError), match=message):
        regression(prior)


def test_a_prior_may_not_use_the_variables_of_another_term():
    borrowed = declaring(
        lambda effects: pm.Normal("b", 0, pm.modelcontext(None)["chip_variance"], dims=effects.dims)
    )
    terms = [ba.terms.Ridge(DOSAGES, name="chip"), ba.terms.Markers(DOSAGES, prior=borrowed)]
    with pytest.raises(ValueError, match="uses 'chip_variance', of another term"):
        ba.regression(Y, terms)


def in_place(values, rng):
    values["rates"][0] = 1.0


def with_update(word, draw):
    def updates(self, state):
        return [*GibbsHorseshoe.updates(self, state), state.gibbs(word, draw)]

    return variant(GibbsHorseshoe, updates=updates)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (with_update("tau", None), "'tau' is not one of its unknowns"),
        (with_update("intercept", None), "'intercept' is not one of its unknowns"),
        (with_update("rates", lambda *_: 1.0), r"'rates' has the shape \(\), not \(3,\)"),
        (with_update("rates", lambda *_: -np.ones(3)), "'rates' is not a value that"),
        (with_update("rate", lambda *_: 0.0), "'rate' is not a value that"),
        (with_update("rate", lambda *_: None), "'rate' is not a value that"),
        (with_update("rates", in_place), "read-only"),
        (variant(GibbsHorseshoe, updates=lambda *_: {}), "must return a list"),
        (variant(GibbsHorseshoe, start=lambda *_: {"tau": 1}), "Mine.start: 'tau' is not"),
        (variant(Horseshoe, updates=lambda _, state: [state.sweep()]), "and not an expression"),
    ],
)
def test_bad_updates(prior, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ba.sample(regression(prior), 1, 1, 1, **QUIET)


def test_a_users_updates_give_up_a_variable_whose_conditional_changed():
    with regression(GibbsHorseshoe(0.5)) as model:
        pm.Potential("more", -model["rate"])
    with pytest.warns(UserWarning, match="changed around 'rate', so"):
        rows = repr(ba.steps(model)).splitlines()
    assert [row.split()[1:] for row in rows if row.startswith("rate ")] == [["NUTS"]]
