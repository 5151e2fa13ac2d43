"""Every step, tested three ways, and each test shown to fail on a wrong formula."""

import functools
import importlib
import inspect
import os

import pytest

from bayesalpha.step_methods.core.update import Update
from tests.steps import (
    classes,
    dynamic,
    latent,
    mixed,
    multitrait,
    relatives,
    single_trait,
    varying,
)
from tests.support.cases import by_problem, share_of
from tests.support.checks import (
    LIMIT,
    against_each_other,
    against_exact,
    assert_small,
    generic_estimates,
    largest,
)
from tests.support.mutation import mutate

FAMILIES = single_trait, classes, multitrait, dynamic, mixed, latent, varying, relatives
CASES = {name: case for family in FAMILIES for name, case in family.CASES.items()}
MUTANTS = {name: mutant for family in FAMILIES for name, mutant in family.MUTANTS.items()}


QUICK = by_problem(CASES, long=lambda name: CASES[name].long)
estimates = functools.cache(lambda name: CASES[name].estimates())


@pytest.mark.parametrize("name", [p for p in QUICK if CASES[p.values[0]].enumerable])
def test_chain_matches_the_exact_posterior(name):
    assert_small(against_exact(CASES[name].problem, estimates(name)))


# PyMC's samplers take up to minutes for a problem, so most of these are long.
@pytest.mark.parametrize(
    "name", by_problem(CASES, lambda name: CASES[name].long or not name.startswith("bayes_cpi"))
)
def test_chain_matches_the_generic_samplers(name):
    assert_small(against_each_other(estimates(name), generic_estimates(CASES[name].problem)))


@pytest.mark.slow
@pytest.mark.parametrize("name", [p for p in QUICK if CASES[p.values[0]].proper])
def test_each_step_keeps_the_joint_distribution(name):
    # The steps that a variant shares with the default are tested there.
    default = CASES[name.split(",")[0]]
    steps = CASES[name].steps() - (set() if CASES[name] is default else default.steps())
    assert_small(CASES[name].joint_scores({step for step, *_ in steps} or None))


def test_the_shares_cover_every_wrong_formula_once():
    shares = [share_of(MUTANTS, f"{number}/12") for number in range(24, 36)]
    assert all(shares)
    assert [name for share in shares for name in share] == list(MUTANTS)


@pytest.mark.parametrize(
    "name", by_problem(share_of(MUTANTS, os.getenv("MUTANT_SHARE", "0/1")), lambda name: True)
)
def test_all_three_tests_reject_a_wrong_formula(name, monkeypatch):
    step, *change = MUTANTS[name]
    mutate(monkeypatch, *change)
    wrong = CASES[max((key for key in CASES if name.startswith(f"{key},")), key=len)]
    found = wrong.estimates()
    worst = {"exact": largest(against_exact(wrong.problem, found))} if wrong.enumerable else {}
    worst["generic"] = largest(against_each_other(found, generic_estimates(wrong.problem)))
    worst["joint"] = largest(wrong.joint_scores({step}))
    print(f"{name}:", ", ".join(f"{test} {z:.1f}" for test, z in worst.items()))
    assert min(worst.values()) > LIMIT


@pytest.mark.parametrize("name", MUTANTS)
def test_each_wrong_formula_still_has_its_place(name):
    _, module, old, _ = MUTANTS[name]
    assert inspect.getsource(importlib.import_module(f"bayesalpha.{module}")).count(old) == 1


def subclasses(base):
    return {found for child in base.__subclasses__() for found in (child, *subclasses(child))}


def test_every_step_has_a_mutant():
    concrete = {step.__name__ for step in subclasses(Update) if not inspect.isabstract(step)}
    assert concrete <= {mutant[0] for mutant in MUTANTS.values()}
