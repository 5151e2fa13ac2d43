"""Calls that any PyMC user might make."""

import numpy as np
import pymc as pm
import pytest

import bayesalpha as ba
from bayesalpha.step_methods.nuts import ConditionalNUTS
from tests.released.cases import CASES, EVERYONE, FRAME, KINSHIP, RUN, TRAITS, Y
from tests.sampling.test_sample import assert_same
from tests.support import checks
from tests.support.cases import Case
from tests.support.problems import PROBLEMS

UNIT = pm.Uniform.dist(0, 1)


def test_sample_and_steps_take_the_model_of_the_context():
    with ba.ridge(EVERYONE, Y) as model:
        found, table = ba.sample(draws=5, **RUN), repr(ba.steps())
    assert_same(found, ba.sample(model, 5, **RUN))
    assert table == repr(ba.steps(model))
    with pytest.raises(TypeError, match="There is no model"):
        ba.sample()


def test_the_options_of_nuts_reach_it(monkeypatch):
    seen, step = set(), ConditionalNUTS.step

    def spy(self, point):
        seen.add((self.target_accept, self.max_treedepth))
        return step(self, point)

    monkeypatch.setattr(ConditionalNUTS, "step", spy)
    with CASES["other_priors"].build():
        pm.sample(2, target_accept=0.97, nuts={"max_treedepth": 4}, **RUN)
        pm.sample(2, step=ba.steps(target_accept=0.9, max_treedepth=5), **RUN)
    assert seen == {(0.97, 4), (0.9, 5)}
    with CASES["ridge"].build():
        assert pm.sample(2, target_accept=0.97, **RUN).posterior.sizes["draw"] == 2


@pytest.mark.parametrize("name", ["bounded ridge", "bounded bayes_c"])
def test_bounded_priors_give_the_exact_posterior(name):
    case = Case(PROBLEMS[name], draws=5000)
    checks.assert_small(checks.against_exact(case.problem, case.estimates()))


@pytest.mark.parametrize(
    ("keyword", "build"),
    [
        ("rho", lambda **prior: ba.hierarchical(EVERYONE, Y, correlation="ar1", **prior)),
        ("rho", lambda **prior: ba.hierarchical(EVERYONE, Y, correlation="gaussian", **prior)),
        ("marker_scale", lambda **prior: ba.bayes_a(EVERYONE, 10 * Y, **prior)),
    ],
)
def test_draws_stay_within_a_bounded_prior(keyword, build):
    draws = ba.sample(build(**{keyword: UNIT}), 40, **RUN | {"tune": 30}).posterior[keyword].values
    assert 0.0 < draws.min() < draws.max() < 1.0


@pytest.mark.parametrize("y", [Y, TRAITS], ids=["one trait", "two traits"])
def test_the_name_of_a_term_does_not_change_its_draws(y):
    def fit(ending):
        offset = ba.terms.Custom(lambda: np.cos(np.indices(y.shape).sum(axis=0)), f"a{ending}")
        terms = [
            offset,
            ba.terms.Random(FRAME["cage"], name=f"b{ending}"),
            ba.terms.Kernel(KINSHIP, name=f"c{ending}"),
            ba.terms.BayesCpi(EVERYONE, name=f"d{ending}"),
        ]
        return ba.predict(ba.sample(ba.regression(y, terms), 5, **RUN), EVERYONE)

    np.testing.assert_array_equal(fit("_covariance"), fit("_x"))
