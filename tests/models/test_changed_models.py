"""A model that the user has changed is sampled correctly."""

import dataclasses
import pickle

import cloudpickle
import numpy as np
import pymc as pm
import pytest
from pymc.model.fgraph import clone_model
from scipy import stats

import bayesalpha as ba
from bayesalpha.terms.core.blueprint import Blueprint
from tests.support import checks
from tests.support.problems import PROBLEMS, Twin

CPI = PROBLEMS["bayes_cpi"]


def scores(model, problem, draws=6000):
    values = checks.run_chain(model, ba.steps(model, thin=1), draws)
    return checks.against_exact(problem, checks.estimates(problem.statistics(values)))


@pytest.mark.filterwarnings("error:The model was changed")
@pytest.mark.parametrize("name", ["ridge", "bayes_a", "bayes_cpi", "lasso"])
def test_a_copy_keeps_its_steps(name):
    model = PROBLEMS[name].model
    for copy in (clone_model(model), pickle.loads(cloudpickle.dumps(model))):
        assert repr(ba.steps(copy)) == repr(ba.steps(model))


@pytest.mark.filterwarnings("error:The model was changed")
@pytest.mark.parametrize("fix", [pm.do, pm.observe])
def test_fixed_variables_are_read_as_known(fix):
    model = fix(CPI.model, {"pi": np.float64(0.7), "residual_variance": np.float64(0.9)})
    checks.assert_small(scores(model, dataclasses.replace(CPI, pi=0.7, noise=0.9)))


def test_known_values_follow_set_data():
    model = dataclasses.replace(CPI, pi=0.1).build()
    pm.set_data({"pi": 0.8}, model=model)
    checks.assert_small(scores(model, dataclasses.replace(CPI, pi=0.8)))


def test_fixed_indicators_give_ridge():
    model = pm.do(CPI.model, {"included": np.ones(3, np.int8), "pi": np.float64(0.5)})
    checks.assert_small(scores(model, PROBLEMS["ridge"]))


def test_a_potential_hands_its_variable_to_nuts():
    with CPI.build() as model:
        pm.Potential("more", 6 * pm.math.log(model["pi"]))
    with pytest.warns(UserWarning, match="changed around 'pi', so"):
        found = scores(model, dataclasses.replace(CPI, pi=Twin(None, stats.beta(7.5, 2.0))))
    checks.assert_small(found)


def extend(model):
    with model:
        pm.Normal("other_trial", model["marker_effects"][0], 1.0, observed=0.3)
    return model


@pytest.mark.parametrize(
    ("change", "lost"),
    [
        (extend, {"slab_effects", "included"}),
        (lambda m: pm.do(m, {"residual_variance": m["intercept"] ** 2 + 1}), {"intercept"}),
        (lambda m: pm.do(m, {"pi": 1 / (1 + m["marker_variance"])}), {"marker_variance"}),
        (lambda m: pm.do(m, {"marker_effects": 2 * m["slab_effects"]}), None),
    ],
)
def test_steps_give_up_every_variable_whose_conditional_changed(change, lost):
    model = change(CPI.build())
    unchanged = Blueprint.of(model.basic_RVs).unchanged(model)
    assert unchanged == (None if lost is None else {rv.name for rv in model.free_RVs} - lost)
