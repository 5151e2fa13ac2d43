"""A case is a problem with one way of sampling it."""

from dataclasses import dataclass, field
from typing import Any

import pytest

import bayesalpha as ba
from bayesalpha.steps.schedule import Schedule
from tests.support import checks


def _lengthen_stride(step):
    """Untuned, a joint move is too short for an error in it to show."""
    for method in step.methods:
        if hasattr(method, "_stride"):
            method._stride *= 6


@dataclass(frozen=True, eq=False)
class Case:
    problem: Any
    options: dict = field(default_factory=dict)
    nuts: Any = False
    draws: int = 16000

    def schedule(self, model=None):
        return ba.steps(model or self.problem.build(**self.options), thin=1, nuts=self.nuts)

    def chain_scores(self):
        """Return one chain's z-scores against the exact posterior and against PyMC's samplers."""
        model = self.problem.build(**self.options)
        values = checks.run_chain(model, self.schedule(model), self.draws)
        found = checks.estimates(self.problem.statistics(values))
        generic = checks.generic_estimates(self.problem)
        return checks.against_exact(self.problem, found), checks.against_each_other(found, generic)

    def joint_scores(self, only=None):
        """Return the z-scores of the joint-distribution test of each step by itself."""
        model = self.problem.build(**self.options)
        data, scores = checks.with_changeable_data(model), {}
        for method in self.schedule(model).methods:
            name = type(method).__name__
            if only is None or name in only:
                alone = Schedule([method], 1)
                found = checks.joint_distribution(self.problem, alone, data, _lengthen_stride)
                assert found, f"{name} changed nothing"
                scores |= {f"{name}: {statistic}": z for statistic, z in found.items()}
        return scores


def by_problem(names):
    """Keep the cases of a problem on one worker, which caches its reference results."""
    return [pytest.param(n, marks=pytest.mark.xdist_group(n.split(",")[0])) for n in names]
