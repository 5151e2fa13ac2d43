"""Each environment's marker effects are drawn from its own records alone."""

import numpy as np
import pytest

import bayesalpha as ba
from bayesalpha.step_methods.alphabet.swaps import Swap


def _steps_and_point(**options):
    trials = ba.simulate.trials(40, 60, 4, tested=0.6, random_seed=1)
    rng = np.random.default_rng(2)
    frame = trials.phenotypes.sample(frac=1.0, random_state=rng)
    frame["block"] = rng.choice(list("abc"), len(frame))
    frame["dose"] = rng.normal(size=len(frame)) * (
        frame["environment"] == frame["environment"].min()
    )
    frame.iloc[np.flatnonzero(frame["dose"] == 0.0)[0], -1] = 1.5
    model = ba.multi_environment(
        trials.genotypes,
        frame["y"],
        data=frame,
        formula="(0 + dose | block)",
        covariance="compound",
        prior=ba.terms.BayesCpi,
        weights=rng.uniform(0.5, 2.0, len(frame)),
        **options,
    )
    steps = ba.steps(model)
    point = model.initial_point()
    for _ in range(3):
        point, _ = steps.step(point)
    return steps, point


@pytest.mark.parametrize("likelihood", ["normal", "student_t"])
def test_the_sums_over_a_terms_own_records_are_those_over_all(likelihood):
    steps, point = _steps_and_point(likelihood=likelihood)
    chain = steps.chain
    assert len(chain.reach) == 5  # The environments, and a slope that reaches two of them.
    for term in chain.reach:
        whole = term.sum_by_individual(chain.residuals(point))
        np.testing.assert_allclose(term.residual_sums(point), whole, atol=1e-10)
        by_record = term.incidence.spread(term.genetic_values(point))
        assert by_record.any()
        np.testing.assert_array_equal(term.get(point), by_record)


def test_the_swaps_of_one_draw_share_a_response():
    steps, point = _steps_and_point()
    chain = steps.chain
    swaps = [step for step in steps.methods if isinstance(step, Swap)]
    assert len(swaps) > 1
    # A swap whose term has no effect draws no response, so include every marker.
    point |= {name: np.ones_like(point[name]) for name in point if name.endswith("included")}
    responses = []
    for _ in range(2):
        point = dict(point)
        for swap in swaps:
            swap._precisions = np.full(1, 1e12)  # Every effect then counts as large.
            point = swap.update(point)
            responses.append(chain.response.get(point))
    assert len({id(response) for response in responses}) == 2
