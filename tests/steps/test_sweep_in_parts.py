"""The sweep of a scored trait is cut into parts where that pays, and gives the same posterior."""

import numpy as np
import pytest

import bayesalpha as ba
from tests.support import checks
from tests.support.problems import columns

pytestmark = pytest.mark.xdist_group("latent")


@pytest.mark.parametrize(
    ("n_markers", "likelihood", "n_parts"),
    [(100, "binary", 1), (400, "binary", 3), (5000, "ordinal", 8), (5000, "student_t", 1)],
)
def test_only_scores_with_far_more_markers_than_records_have_parts(
    n_markers, likelihood, n_parts, rng
):
    dosages = rng.permuted(np.tile(np.arange(10)[:, None] % 3, n_markers), axis=0)
    fused, _ = ba.steps(ba.bayes_cpi(dosages, np.arange(10) % 2, likelihood=likelihood)).methods
    assert fused._latent._n_parts == n_parts


@pytest.mark.slow
@pytest.mark.parametrize(
    ("factory", "variances"), [(ba.bayes_a, "marker_variance"), (ba.lasso, "mixing_variances")]
)
def test_each_marker_of_a_part_keeps_its_own_variance(factory, variances, rng):
    dosages = rng.integers(0, 3, (60, 5))
    y = dosages[:, 3] + rng.normal(0, 0.7, 60) > 1
    model = factory(dosages, y, likelihood="binary")

    def estimates(n_parts):
        step = ba.steps(model, thin=5)
        step.methods[0]._latent._n_parts = n_parts
        values = checks.run_chain(model, step, 3000)
        effects = values["marker_effects"]
        found = columns("size", np.log(effects**2)) | columns("variance", np.log(values[variances]))
        return checks.estimates(found)

    checks.assert_small(checks.against_each_other(estimates(3), estimates(1)))
