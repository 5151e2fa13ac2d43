"""Every single-trait step, tested three ways, and each test shown to fail on a wrong formula."""

import pytest

from bayesalpha.steps.base import Update
from tests.support.cases import Case, by_problem
from tests.support.checks import LIMIT, assert_small, largest
from tests.support.mutation import mutate
from tests.support.problems import PROBLEMS

PAPER = {"algorithm": "paper"}


def case(name, options=None, **settings):
    return name, Case(PROBLEMS[name.split(",")[0]], options or {}, **settings)


CASES = dict(
    [
        case("ridge"),
        case("ridge, paper", PAPER),
        case("ridge, paper blocked", PAPER | {"sampler": "blocked"}),
        case("ridge, single site", {"sampler": "single_site"}),
        case("wide ridge"),
        case("bayes_a"),
        case("bayes_a, paper", PAPER),
        case("bayes_b"),
        case("bayes_b, paper", PAPER),
        case("bayes_b, mh_prior", {"sampler": "mh_prior"}),
        case("bayes_b, mh_local", {"sampler": "mh_local"}),
        case("bayes_c"),
        case("bayes_cpi"),
        case("bayes_cpi, paper", PAPER),
        case("bayes_cpi, nuts", nuts=True, draws=6000),
        case("lasso"),
        case("lasso, paper", PAPER),
        case("half-normal", draws=8000),
        case("not conjugate", draws=8000),
    ]
)


@pytest.mark.parametrize("name", by_problem(CASES))
def test_chain_matches_the_exact_posterior_and_the_generic_samplers(name):
    exact, generic = CASES[name].chain_scores()
    assert_small(exact)
    assert_small(generic)


@pytest.mark.parametrize("name", by_problem(CASES))
def test_each_step_keeps_the_joint_distribution(name):
    # The steps that a variant shares with the default are tested there.
    default = CASES[name.split(",")[0]]
    steps = {type(method).__name__ for method in CASES[name].schedule().methods}
    if CASES[name] is not default and not CASES[name].nuts:
        steps -= {type(method).__name__ for method in default.schedule().methods}
    assert_small(CASES[name].joint_scores(steps))


# The case, the step, and in which module what becomes what.
MUTANTS = {
    "ridge, paper, effect variance": (
        "GibbsSweep", "kernels.sweep", "(score + normals[j])", "(score + 1.2 * normals[j])"),
    "bayes_cpi, paper, no determinant": (
        "GibbsSweep", "kernels.sweep", "prior_odds * math.sqrt(inflation)", "prior_odds"),
    "bayes_cpi, no Jacobian of pi": (
        "JointSweep", "steps.joint", "log_ratio += math.log(new_pi / pi / factor)", "pass"),
    "bayes_a, no evidence": (
        "JointSweep", "kernels.sweep", "log_ratio += new_h - old_h", "pass"),
    "lasso, Haar measure upside down": (
        "Rescale", "steps.joint", " - math.log(abs(c))", " + math.log(abs(c))"),
    "bayes_cpi, nuts, no half": (
        "IndicatorSweep", "kernels.sweep", "0.5 * squares * slab**2", "squares * slab**2"),
    "bayes_b, mh_prior, one df too many": (
        "MetropolisSweep", "kernels.bayes_b", "else df * scale / rng.chisquare(df))",
        "else df * scale / rng.chisquare(df + 1))"),
    "bayes_b, mh_local, no Hastings ratio, as printed": (
        "MetropolisSweep", "kernels.bayes_b", "(to, df, scale) - proposal", "(to, df, scale)"),
    "ridge, paper blocked, no simulated errors": (
        "BlockedEffects", "kernels.eigenbasis", "effects) - errors", "effects)"),
    "wide ridge, no Jacobian of the logarithms": (
        "CollapsedRidge", "steps.ridge", " + math.log(value)", ""),
    "ridge, paper, intercept without its prior": (
        "Intercept", "kernels.conjugate", "precision + prior_precision\n", "precision\n"),
    "ridge, paper, one residual df too many": (
        "ResidualVariance", "steps.conjugate", "residuals), len(residuals)",
        "residuals), len(residuals) + 1"),
    "bayes_cpi, paper, df from all markers": (
        "MarkerVariance", "steps.conjugate", "np.count_nonzero(included) if", "len(slab) if"),
    "bayes_a, paper, one locus df too many": (
        "MarkerVariance", "steps.conjugate", "count: Any = 1", "count: Any = 2"),
    "lasso, paper, Laplace rate": (
        "MixingVariances", "steps.conjugate", "(2.0 / variance)", "(1.0 / variance)"),
    "bayes_a, paper, one scale df too many": (
        "MarkerScale", "kernels.conjugate", "0.5 * df * variances.size",
        "0.5 * (df * variances.size + 1)"),
    "bayes_cpi, paper, pi as the inclusion probability": (
        "Pi", "kernels.conjugate", "alpha + n_markers - n_included, beta + n_included",
        "alpha + n_included, beta + n_markers - n_included"),
    "half-normal, wrong cached values": (
        "BlockNUTS", "steps.nuts", "self._genetic_values(point)}",
        "0.5 * self._genetic_values(point)}"),
}  # fmt: skip


@pytest.mark.long
@pytest.mark.parametrize("name", by_problem(MUTANTS))
def test_all_three_tests_reject_a_wrong_formula(name, monkeypatch):
    step, *change = MUTANTS[name]
    mutate(monkeypatch, *change)
    wrong = CASES[max((key for key in CASES if name.startswith(f"{key},")), key=len)]
    worst = [largest(scores) for scores in (*wrong.chain_scores(), wrong.joint_scores({step}))]
    print(f"{name}: exact {worst[0]:.1f}, generic {worst[1]:.1f}, joint {worst[2]:.1f}")
    assert min(worst) > LIMIT


def subclasses(base):
    return {found for child in base.__subclasses__() for found in (child, *subclasses(child))}


def test_every_step_has_a_mutant():
    assert {step.__name__ for step in subclasses(Update)} <= {m[0] for m in MUTANTS.values()}
