"""Scores are not on the scale of their predictions. The plots and tables allow for that."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayesalpha as ba
from tests.likelihoods.test_left_out import CV
from tests.support.checks import QUIET

pytestmark = [
    pytest.mark.xdist_group("latent"),
    pytest.mark.filterwarnings("ignore::bayesalpha.ConvergenceWarning"),
]
LABELS = ["none", r"$\nonsense$", "bad"]


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.draw_without_rendering()


@pytest.fixture(scope="module")
def table(population):
    codes = ba.simulate.scores(population.phenotypes, [0.3, 0.4, 0.3])
    words = pd.Categorical.from_codes(codes, LABELS, ordered=True)
    return population.phenotypes.to_frame("weight").assign(score=words, code=codes)


def test_scores_in_words_are_plotted_in_their_order(population, table, ax):
    model = ba.bayes_c(population.genotypes, table["score"], likelihood="ordinal")
    predicted = ba.predict(ba.sample(model, 5, 5, 1, **QUIET), population.genotypes)
    ba.plots.predicted_observed(predicted, table["score"][::-1], ax=ax)
    expected = np.column_stack([predicted["mean"], table["code"]])[::-1]
    np.testing.assert_array_equal(ax.collections[0].get_offsets(), expected)
    assert [label.get_text().replace(r"\$", "$") for label in ax.get_yticklabels()] == LABELS
    assert not ax.lines


@pytest.mark.parametrize(("trait", "n_lines"), [("code", 0), ("weight", 2)])
def test_only_a_measurement_gets_lines(trait, n_lines, population, table, ax):
    y = table[["weight", "code"]]
    model = ba.multitrait_ridge(population.genotypes, y, likelihood={"code": "ordinal"})
    predicted = ba.predict(ba.sample(model, 5, 5, 1, **QUIET), population.genotypes)
    ba.plots.predicted_observed(predicted, table, trait=trait, ax=ax)
    assert len(ax.lines) == n_lines


def test_a_cross_validation_of_scores_has_no_mse_or_slope(population, table, ax):
    options = CV | {"likelihood": "ordinal", "return_predictions": True}
    scores, records = ba.cross_validate(ba.bayes_c, population.genotypes, table["score"], **options)
    metrics = ba.paired_differences(scores).index.unique("metric")
    assert list(metrics) == ["correlation", "elpd", "log_score", "auc", "brier"]
    with pytest.raises(ValueError, match=r"metric must be .*'brier', not 'mse'"):
        ba.plots.cross_validation(scores, "mse", ax=ax)
    ba.plots.predicted_observed(records, ax=ax)
    assert not ax.lines
