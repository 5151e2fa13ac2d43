"""A case is a problem with one way of sampling it."""

from dataclasses import dataclass, field
from typing import Any

import pytest

import bayesalpha as ba
from bayesalpha.step_methods.alphabet.swaps import Swap
from bayesalpha.step_methods.schedule import Schedule
from tests.support import checks


def _lengthen_stride(step):
    """Untuned, a joint move is too short for an error in it to show."""
    for method in step.methods:
        if hasattr(method, "_strides"):
            method._strides = [6 * stride for stride in method._strides]
        if hasattr(method, "_stride"):
            method._stride = 6 * method._stride


def _with_what_it_needs(methods, number):
    """Return a step. If it reads pseudo-records, add their draw and that of the residuals."""
    names = [type(method).__name__ for method in methods]
    for first in (k for k, name in enumerate(names[: number + 1]) if name == "PseudoRecords"):
        last = names.index("ImputationResiduals", first)
        if number in (first, last):
            return methods[first : last + 1]
        if number < last:
            return [methods[first], methods[number], methods[last]]
    return [methods[number]]


@dataclass(frozen=True, eq=False)
class Case:
    problem: Any
    options: dict = field(default_factory=dict)
    nuts: Any = False
    draws: int = 16000
    long: bool = False
    enumerable: bool = True
    proper: bool = True
    apart: bool = False  # Run the parts of a fused step, as a model with more terms does.
    sweep_parts: int = 0  # Cut the sweep of a scored trait, as far more markers would.
    swaps: bool = False  # Keep that move, which is idle unless the problem has near copies.

    def schedule(self, model=None):
        whole = ba.steps(model or self.problem.build(**self.options), thin=1, nuts=self.nuts)
        if self.sweep_parts:
            whole.methods[0]._latent._n_parts = self.sweep_parts
        methods = [step for step in whole.methods if self.swaps or not isinstance(step, Swap)]
        for step in methods:
            if isinstance(step, Swap):
                step._precisions *= 50  # So that most effects count as large.
        return Schedule([*methods[0].parts, *methods[1:]] if self.apart else methods, 1)

    def steps(self):
        return {
            (type(step).__name__, getattr(step, "description", ""), *step.var_names)
            for step in self.schedule().methods
        }

    def estimates(self):
        model = self.problem.build(**self.options)
        values = checks.run_chain(model, self.schedule(model), self.draws)
        return checks.estimates(self.problem.statistics(values))

    def joint_scores(self, only=None):
        """Return the z-scores of the joint-distribution test of each step by itself."""
        model = self.problem.build(**self.options)
        data, scores = checks.with_changeable_data(model), {}
        methods = self.schedule(model).methods
        # A response that is not in the point must be drawn for each step that reads it.
        response = [method for method in methods if type(method).__name__ == "LatentResponse"]
        for number, method in enumerate(methods):
            name = type(method).__name__
            group = _with_what_it_needs(methods, number)
            if any(step.vars for step in group) and (only is None or name in only):
                alone = Schedule([*(step for step in response if step is not method), *group], 1)
                found = checks.joint_distribution(self.problem, alone, data, _lengthen_stride)
                assert found, f"{name} changed nothing"
                scores |= {f"{number} {name}: {statistic}": z for statistic, z in found.items()}
        return scores


def share_of(names, share):
    """Return one run of neighbours, which share their references. "14/12" is the third of 12."""
    number, count = map(int, share.split("/"))
    return [name for k, name in enumerate(names) if k * count // len(names) == number % count]


def by_problem(names, long):
    """Keep the cases of a problem on one worker, which caches its reference results.

    The quick dynamic tests share a worker, to compile their kernels once. So do those of each other
    family with kernels of its own. Only a problem's default sampler is in `make test`. The others
    are slow.
    """

    def marks(name):
        problem = name.split(",")[0]
        if long(name):
            return [pytest.mark.xdist_group(problem), pytest.mark.long]
        family = problem.split()[0]
        group = pytest.mark.xdist_group(
            family if family in ("dynamic", "latent", "relatives", "varying") else problem
        )
        return [group] if name == problem else [group, pytest.mark.slow]

    return [pytest.param(name, marks=marks(name)) for name in names]


PAPER = {"algorithm": "paper"}


def cases_of(problems):
    """Return a maker of (name, case), where the name begins with that of a problem."""

    def case(name, options=None, **settings):
        return name, Case(problems[name.split(",")[0]], options or {}, **settings)

    return case
