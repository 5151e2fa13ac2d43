"""The three schemes hide what they should, and are scored within environments."""

import functools

import numpy as np
import pandas as pd
import pytest

import bayesalpha as ba
from bayesalpha.analysis.comparison.folds import make_folds
from bayesalpha.data.records import as_records
from tests.trials.dense import (
    DOSAGES,
    FRAME,
    KINSHIP,
    WEATHER,
    solve,
    trial,
    trial_design,
    trial_noise,
)
from tests.trials.test_known_covariances import FACTORS, FORMS

pytestmark = [
    pytest.mark.xdist_group("varying"),
    pytest.mark.filterwarnings("ignore::bayesalpha.ConvergenceWarning"),
]

PLACES = pd.Index(FRAME["environment"])
RUN = {"tune": 10, "chains": 1, "cores": 1, "random_seed": 0, "progressbar": False}


def folds_of(scheme, folds, **options):
    given = {"repeats": 1, "test_size": None, "groups": None, "rng": np.random.default_rng(0)}
    found = make_folds(
        as_records(FRAME["y"]), folds, **given | options, scheme=scheme, environments=PLACES
    )
    labels = pd.concat([pd.Series(fold.label, fold.rows) for fold in found]).sort_index()
    assert list(labels.index) == list(range(len(FRAME)))
    return FRAME.reset_index().assign(fold=labels)


def test_sparse_testing_keeps_a_cell_together_and_spreads_a_line():
    table = folds_of("CV2", 5)
    assert (table.groupby(["id", "environment"])["fold"].nunique() == 1).all()
    counts = table.groupby("id")[["environment", "fold"]].nunique()
    assert counts["fold"].equals(counts["environment"])
    assert np.ptp(table.drop_duplicates(["id", "environment"])["fold"].value_counts()) <= 1


def test_new_lines_and_new_environments_stay_whole():
    assert (folds_of("CV1", 3).groupby("id")["fold"].nunique() == 1).all()
    table = folds_of("CV0", None)
    assert (table["fold"] == table["environment"]).all()
    assert (folds_of("CV0", 2).groupby("environment")["fold"].nunique() == 1).all()


def test_given_folds_must_suit_the_scheme():
    with pytest.raises(ValueError, match="a line's records in one environment together"):
        folds_of("CV2", np.arange(len(FRAME)) < 55)
    with pytest.raises(TypeError, match=r"needs environments.*within="):
        ba.cross_validate(ba.ridge, DOSAGES, FRAME["y"], scheme="CV2")


def test_sparse_testing_predicts_as_a_dense_solve_and_is_scored_within_environments():
    is_first = (KINSHIP.index.get_indexer(FRAME.index) + PLACES.factorize()[0]) % 2 == 0
    factory = functools.partial(trial, **FORMS["factor_analytic"][0])
    scores, hidden = ba.cross_validate(
        factory,
        KINSHIP,
        FRAME["y"],
        2 - is_first,
        scheme="CV2",
        draws=500,
        return_predictions=True,
        **RUN,
    )
    seen = FRAME[~is_first]
    means, errors = solve(
        seen["y"].to_numpy(), *trial_design(seen, 5), np.kron(KINSHIP, FACTORS), trial_noise(seen)
    )
    cells = trial_design(FRAME[is_first], 5)[1]
    hidden = hidden[hidden["fold"] == 1]
    assert list(hidden["environment"]) == list(PLACES[is_first])
    gaps = (hidden["predicted"] - cells @ means) / np.sqrt(cells @ errors.diagonal())
    assert np.abs(gaps).max() < 0.25
    each = [(len(g), g["observed"].corr(g["predicted"])) for _, g in hidden.groupby("environment")]
    counts, correlations = np.transpose([pair for pair in each if pair[0] >= 3])
    assert scores["correlation"][0] == pytest.approx(np.average(correlations, weights=counts))


def test_new_environments_are_scored_without_their_means():
    main = functools.partial(ba.gblup, formula="environment")
    methods = {"trial": functools.partial(ba.multi_environment, factors=1), "main": main}
    options = {"scheme": "CV0", "data": FRAME, "draws": 20, "return_predictions": True}
    scores, hidden = ba.cross_validate(methods, KINSHIP, FRAME["y"], 3, **options, **RUN)
    assert scores["elpd"].isna().all()
    assert not scores["n_skipped"].any()
    hidden = hidden[(hidden["method"] == "trial") & (hidden["fold"] == 1)]
    errors = (hidden["observed"] - hidden["predicted"]).groupby(hidden["environment"])
    assert scores["mse"][0] == pytest.approx(np.average(errors.var(), weights=errors.size() - 1))
    assert "elpd" not in ba.paired_differences(scores).index.unique("metric")


def test_a_hidden_environment_with_a_wild_covariate_is_warned_of():
    weather = WEATHER.assign(heat=[20.0, 22.0, 950.0, 21.0, 23.0, 22.0], dry=[0, 0, 0, 1, 0, 0])
    factory = functools.partial(ba.multi_environment, covariance="compound", covariates=weather)
    with pytest.warns(UserWarning, match="In 'E3', 'heat' is 950, and the fit has 20 to 23"):
        ba.cross_validate(factory, KINSHIP, FRAME["y"], scheme="CV0", data=FRAME, draws=4, **RUN)
