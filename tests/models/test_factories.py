import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesalpha as ba
from bayesalpha.pymc_internals.graphs import INTERPRETED

FACTORIES = [ba.ridge, ba.bayes_a, ba.bayes_b, ba.bayes_c, ba.bayes_cpi, ba.lasso]


def parameters(variable):
    return [float(np.mean(p.eval(mode=INTERPRETED))) for p in variable.owner.inputs[2:]]


def fitted_mean(model, effects):
    mean = model["y"].owner.inputs[2]
    return mean.eval({model["marker_effects"]: effects, model["intercept"]: 0.0}, mode=INTERPRETED)


@pytest.mark.parametrize(
    ("factory", "inclusion"), list(zip(FACTORIES, [1, 1, 0.05, 0.05, 0.5, 1], strict=True))
)
def test_default_priors_have_the_guessed_heritability(factory, inclusion, population):
    y = population.phenotypes
    model = factory(population.genotypes, y, heritability=0.3)
    total = population.genotypes.to_pandas().astype(float).var(ddof=0).sum()
    shape, rate = parameters(model["marker_variance"])
    assert shape == 2
    assert rate / (shape - 1) * inclusion * total == pytest.approx(0.3 * y.var())
    assert parameters(model["residual_variance"]) == pytest.approx([2, 0.7 * y.var()])


def test_the_log_density_is_that_of_bayes_cpi(population, rng):
    x, y = population.genotypes.to_pandas().astype(float), population.phenotypes
    model = ba.bayes_cpi(x, y, marker_variance=0.1, residual_variance=0.6, intercept=pm.Flat.dist())
    slab, included = rng.normal(size=40), (rng.random(40) < 0.3).astype(np.int8)
    point = {"slab_effects": slab, "included": included, "pi_logodds__": 0.5, "intercept": 0.2}
    expected = (
        stats.norm.logpdf(slab, 0, 0.1**0.5).sum()
        + stats.bernoulli.logpmf(included, 1 / (1 + np.exp(0.5))).sum()
        + stats.norm.logpdf(y, 0.2 + (x - x.mean()) @ (slab * included), 0.6**0.5).sum()
    )
    assert model.compile_logp(jacobian=False, mode=INTERPRETED)(point) == pytest.approx(expected)


def test_records_meet_genotypes_by_id_as_text(caplog):
    x = pd.DataFrame({"m": [0, 1, 2, 2], "flat": [1, 1, 1, 0]}, index=["7", "8", "9", "10"])
    y = pd.Series([3.0, 1.0, 2.0, 5.0, np.nan, 4.0], index=[9, 7, 9.0, 99, 10, 8])
    model = ba.ridge(x, y)
    assert model.coords == {"record": ("9", "7", "9", "8"), "marker": ("m",)}
    np.testing.assert_allclose(model.rvs_to_values[model["y"]].eval(), [3, 1, 2, 4])
    np.testing.assert_allclose(fitted_mean(model, [1.0]), [1, -1, 1, 0], atol=1e-15)
    assert "Left out 1 of 5 records, which have no genotypes: '99'" in caplog.text
    assert "Set aside 1 markers" in caplog.text


def test_arrays_are_matched_by_position():
    x, y = np.array([[0], [2], [1], [1]]), np.array([1.0, np.nan, 2.0, 4.0])
    for genotypes, phenotypes in [(x, pd.Series(y, [3, 2, 1, 0])), (pd.DataFrame(x, [*"dcba"]), y)]:
        model = ba.ridge(genotypes, phenotypes, standardize=True)
        np.testing.assert_allclose(fitted_mean(model, [2**0.5]), [-2, 1, 1])


def test_a_factory_ignores_a_surrounding_model_and_a_prior_can_be_reused(population):
    prior = pm.InverseGamma.dist(3, 1)
    with pm.Model("outer") as outer:
        model = ba.ridge(
            population.genotypes,
            population.phenotypes,
            marker_variance=prior,
            residual_variance=prior,
        )
    assert not outer.named_vars
    first, second = pm.draw(
        [model["marker_variance"], model["residual_variance"]], mode=INTERPRETED
    )
    assert first != second


X = pd.DataFrame({"m1": [0, 1, 2, 1], "m2": [2, 0, 1, 1]}, index=[1, 2, 3, 4])
Y = pd.Series([1.0, 2.0, 4.0, 3.0], index=[1, 2, 3, 4])


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (Y.set_axis(list("abcd")), "no IDs in common: y has 'a'.*genotypes has '1'"),
        (Y.set_axis(["m1", "m2", "m1", "m2"]), "Transpose"),
        (Y.reset_index(drop=True), "y is indexed by row numbers"),
        (Y.to_numpy()[:3], "y has 3 records and genotypes has 4"),
        (Y.replace(4.0, np.inf), "ID '3' has 'inf'"),
        (Y.astype(object).replace(4.0, "tall"), "ID '3' has 'tall'"),
        (Y * 0 + 7, "y is constant.*7"),
        (Y * np.nan, "no phenotypes"),
        (pd.DataFrame({"a": Y, "b": Y}), "one trait"),
    ],
)
def test_bad_phenotypes(y, message):
    with pytest.raises(ValueError, match=message):
        ba.bayes_cpi(X, y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pi": 1}, r"pi must be in \[0, 1\), not 1"),
        ({"pi": -0.1}, "pi must be.*-0.1"),
        ({"pi": np.nan}, "pi must be.*nan"),
        ({"pi": "0.9"}, "pi must be a number"),
        ({"pi": pm.HalfNormal.dist(0.1)}, "pi must be.*its prior"),
        ({"marker_variance": 0}, "marker_variance must be positive"),
        ({"marker_variance": pm.InverseGamma.dist(-1, 1)}, "marker_variance: the prior's param"),
        ({"marker_variance": pm.Poisson.dist(1)}, "marker_variance.*continuous"),
        ({"marker_variance": pm.Gamma.dist(1, pm.HalfNormal.dist())}, "not variables"),
        ({"residual_variance": pm.Normal.dist(5, 1)}, "residual_variance must be positive"),
        ({"marker_variance": 1, "marker_scale": 1}, "only one"),
        ({"marker_variance": 1, "sampler": "mh_local"}, "sampler='mh_local' needs"),
        ({"sampler": "best"}, "sampler must be one of 'gibbs'"),
        ({"algorithm": "fast"}, "algorithm must be one of"),
        ({"heritability": 50}, "heritability.*50"),
        ({"df": 2}, "df must exceed 2"),
        ({"probIn": 0.1}, "no keyword 'probIn'"),
        ({"terms": [print]}, "terms must come from"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ba.bayes_b(X, Y, **options)


def test_a_large_ridge_uses_the_sweep(monkeypatch):
    monkeypatch.setattr("bayesalpha.terms.alphabet.slab.MAX_EIGENBASIS", 1)
    assert "single-site" in repr(ba.steps(ba.ridge(X, Y)))
    with pytest.raises(ValueError, match="sampler='blocked' needs at most 1"):
        ba.ridge(X, Y, sampler="blocked")
