"""A QTL with effects seldom jumps between the X and an autosome.

An error in the ratio of such a jump is then too small for the three tests to see. So here each
iteration has twenty times the moves, and most of them are jumps.
"""

import inspect

import pytest

from bayesalpha.kernels.dynamic import positions
from tests.steps.dynamic import CASES, POSITIONS
from tests.support.checks import LIMIT, against_exact, largest
from tests.support.mutation import mutate

MANY_JUMPS = {
    "for slot in range(len(loci)):": "for slot in np.arange(20 * len(loci)) % len(loci):",
    "_JUMP_SHARE = 0.2": "_JUMP_SHARE = 0.9",
}
WRONG = {
    "+= log_bayes_factor(qtl, fit, e) + prior": "+= log_bayes_factor(qtl, fit, e) + 2 * prior",
    "total += likelihoods[1]": "total -= likelihoods[1]",
}


@pytest.mark.long
@pytest.mark.parametrize("is_right", [True, False])
def test_many_jumps_keep_the_posterior_unless_their_ratio_is_wrong(is_right, monkeypatch):
    source = changed = inspect.getsource(positions)
    for old, new in (MANY_JUMPS if is_right else MANY_JUMPS | WRONG).items():
        assert old in source
        changed = changed.replace(old, new)
    mutate(monkeypatch, POSITIONS, source, changed)
    # Only in an F2 does the common factor of the likelihoods differ on the X.
    expected, sampled = CASES["dynamic x"], CASES["dynamic x sampled f2"]
    for scores in (against_exact(expected.problem, expected.estimates()), sampled.joint_scores()):
        worst = largest(scores)
        print(f"largest z: {worst:.1f}")
        assert (worst < LIMIT) == is_right
