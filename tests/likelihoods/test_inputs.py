"""How scores, bounds and groups are read, and what is refused or warned of."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesalpha as ba
from bayesalpha.analysis.regressions import as_regression
from bayesalpha.likelihoods import Censored, Ordinal, StudentT

IDS = pd.Index(list("abcdefghijkl"))
Y = pd.Series(np.arange(12.0) ** 1.5, IDS)
SCORES = pd.Series([1, 2, 3] * 4, IDS)
FLAGS = pd.Series([True, False, False] * 4, IDS)
WORDS = SCORES.map({1: "none", 2: "mild", 3: "bad"})
TABLE = pd.DataFrame({"score": SCORES, "weight": Y})


def ordered(values, categories):
    return values.astype(pd.CategoricalDtype(categories, ordered=True))


def records_of(y, **options):
    with warnings.catch_warnings(action="error", category=UserWarning):
        return as_regression(ba.regression(y, **options)).records


@pytest.mark.parametrize(
    ("y", "categories", "codes"),
    [
        (SCORES, [1, 2, 3], [0, 1, 2]),
        (SCORES / 4 - 1, [-0.75, -0.5, -0.25], [0, 1, 2]),
        (SCORES * 10, [10, 20, 30], [0, 1, 2]),
        (SCORES.astype("Int64"), [1, 2, 3], [0, 1, 2]),
        (SCORES.astype("category"), [1, 2, 3], [0, 1, 2]),
        (ordered(SCORES, [3, 2, 1]), [3, 2, 1], [2, 1, 0]),
        (ordered(WORDS, ["none", "mild", "bad"]), ["none", "mild", "bad"], [0, 1, 2]),
        (ordered(WORDS, ["none", "mild", "bad"]).array, ["none", "mild", "bad"], [0, 1, 2]),
        (FLAGS, [False, True], [1, 0, 0]),
        (FLAGS.astype("boolean").mask(IDS == "l"), [False, True], [1, 0, 0]),
        (FLAGS.astype(object).mask(IDS == "l"), [False, True], [1, 0, 0]),
        (1 * FLAGS, [0, 1], [1, 0, 0]),
    ],
)
def test_scores_keep_their_order_and_their_labels(y, categories, codes):
    records = records_of(y, likelihood="ordinal")
    assert list(map(repr, records.categories[0].tolist())) == list(map(repr, categories))
    assert records.values[:3].tolist() == codes


def test_bins_are_categories():
    model = ba.regression(pd.cut(Y, [-1, 5, 20, 40]), likelihood="ordinal")
    assert model.coords["threshold"] == ("(-1, 5]|(5, 20]", "(5, 20]|(20, 40]")


def test_censoring_is_joined_by_id_by_position_or_by_column():
    y = Y.mask(IDS == "b")
    expected = np.column_stack([Y, np.where(FLAGS, np.inf, Y)])[IDS != "b"]
    for right in (FLAGS[::-1], FLAGS.to_numpy(), 1 * FLAGS, "alive"):
        found = records_of(y, likelihood=Censored(right=right), data=FLAGS.to_frame("alive"))
        np.testing.assert_array_equal(found.limits, expected)


def test_with_one_bound_the_record_is_the_other():
    limits = records_of(Y, likelihood=Censored(lower=(Y - 2).where(FLAGS))).limits
    np.testing.assert_array_equal(limits, np.column_stack([Y - 2 * FLAGS, Y]))


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (0 * SCORES, {"likelihood": "ordinal"}, "single category: all 12"),
        (FLAGS | True, {"likelihood": "binary"}, "single category"),
        (SCORES, {"likelihood": "binary"}, "not binary: it has the 3 categories"),
        (WORDS, {"likelihood": "ordinal"}, "Text is unordered.*pd.Categorical"),
        (WORDS.astype("category"), {"likelihood": "ordinal"}, "Text is unordered"),
        (ordered(WORDS, ["none", "mild", "bad"]), {}, "need the likelihood 'ordinal'"),
        (np.arange(60), {"likelihood": "ordinal"}, "60 categories, and the limit is 50"),
        (SCORES, {"likelihood": "ordinal", "residual_variance": 2}, "always 1"),
        (FLAGS, {"likelihood": Ordinal(1.0)}, "two categories has none"),
        (Y, {"likelihood": "probit"}, "must be 'normal', 'binary', 'ordinal', 'student_t'"),
        (Y, {"likelihood": StudentT(-1)}, "df must be positive"),
        (Y, {"likelihood": Censored(right=Y > -1)}, "every record of y is censored"),
        (0 * Y, {"likelihood": Censored(right=Y > -1)}, "every record of y is censored"),
        (Y, {"likelihood": Censored(lower=Y + 1, upper=Y)}, "bounds cross.*'a'"),
        (Y, {"likelihood": Censored(upper=Y - FLAGS)}, "bounds cross: upper is below"),
        (Y, {"likelihood": Censored(left=FLAGS, right=FLAGS)}, "left and right are both true"),
        (Y, {"likelihood": Censored(right=SCORES)}, "neither True nor False.*'b'"),
        (Y, {"likelihood": Censored(right=FLAGS[1:])}, "neither True nor False.*'a'"),
        (Y, {"likelihood": Censored(right=WORDS)}, "right has text"),
        (Y, {"likelihood": Censored(lower=Y, upper=Y.mask(FLAGS))}, "one bound is missing"),
        (Y, {"likelihood": Censored(right=FLAGS, upper=Y)}, "right is true, but upper is finite"),
        (Y, {"residual_groups": WORDS[1:]}, "residual_groups is missing for these IDs: 'a'"),
        (SCORES, {"likelihood": "ordinal", "residual_groups": FLAGS}, "residual_groups needs"),
        (TABLE, {"residual_groups": FLAGS, "likelihood": "normal"}, "residual_groups needs one"),
        (TABLE, {"likelihood": {"weight": "student_t"}}, "student_t is for one trait"),
        (TABLE, {"likelihood": {"scores": "ordinal"}}, "y has no trait 'scores'"),
        (Y, {"likelihood": {"y": "ordinal"}}, "a dict only for several traits"),
        (
            TABLE,
            {"likelihood": {"score": "ordinal"}, "residual_covariance": 2 * np.eye(2)},
            "variance of 1 for each scored trait: 'score'",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*distinct values")
def test_refusals(y, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ba.regression(y, **options)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (SCORES, {}, "only 3 distinct values.*likelihood='ordinal'"),
        (FLAGS, {}, "only 2 distinct values.*likelihood='binary'"),
        (TABLE, {}, r"'score' has only 3.*\{'score': 'ordinal'\}"),
        (SCORES.replace(3, 4), {"likelihood": "ordinal"}, "empty, so the model leaves.*'3'"),
        (ordered(SCORES, [0, 1, 2, 3]), {"likelihood": "ordinal"}, "empty.*rest on the prior: '0'"),
        (Y.mask(FLAGS), {"likelihood": Censored(upper=Y + 1)}, "4 records have a bound.*'a'"),
        (
            SCORES,
            {"likelihood": "ordinal", "formula": "pen", "data": (SCORES > 1).to_frame("pen")},
            r"end category.*: 'pen\[False\]'\.",
        ),
        (
            Y,
            {"likelihood": Censored(left=FLAGS), "formula": "pen", "data": WORDS.to_frame("pen")},
            r"are censored.*: 'pen\[none\]'\.",
        ),
    ],
)
def test_warnings(y, options, message):
    with pytest.warns(UserWarning, match=message):
        ba.regression(y, **options)


def test_a_named_likelihood_gets_no_suggestion():
    assert len(records_of(SCORES, likelihood="normal")) == 12
    assert len(records_of(TABLE, likelihood={"score": "normal"})) == 12


@pytest.mark.parametrize(
    ("y", "options", "name"),
    [
        (SCORES, {"likelihood": "ordinal"}, "ordinal"),
        (FLAGS, {"likelihood": "binary"}, "binary"),
        (Y, {"likelihood": "student_t"}, "student_t"),
        (Y, {"likelihood": Censored(right=FLAGS)}, "censored"),
        (Y, {"residual_groups": FLAGS}, "residual_groups"),
        (TABLE, {"likelihood": {"score": "ordinal"}}, "scored or censored traits"),
    ],
)
def test_blup_refuses_what_is_not_normal(y, options, name):
    with pytest.raises(ValueError, match=f"needs the normal likelihood, and this model has {name}"):
        ba.blup(ba.regression(y, **options))


def prior_mean(model, name):
    alpha, beta = (value.eval() for value in model[name].owner.inputs[-2:])
    return beta / (alpha - 1)


@pytest.mark.parametrize("incidence", [0.1, 0.5])
def test_default_priors_follow_the_heritability_of_the_liability(population, incidence):
    y = ba.simulate.scores(population.phenotypes, incidence)
    model = ba.gblup(population.genotypes, y, likelihood="binary", heritability=0.2)
    assert prior_mean(model, "kernel_variance") == pytest.approx(0.2 / 0.8)


def test_default_priors_see_through_outliers_and_censoring(rng):
    y = pd.Series(rng.normal(5.0, 2.0, 4000))
    days, alive = ba.simulate.censored(y, 0.4)
    wild, _ = ba.simulate.outliers(y, 0.002, size=1000, random_seed=0)
    for records, likelihood in ((days, Censored(right=alive)), (wild, "student_t")):
        model = ba.regression(records, likelihood=likelihood)
        assert prior_mean(model, "residual_variance") == pytest.approx(0.5 * 4.0, rel=0.1)


def test_the_variances_of_groups_can_be_known_or_have_a_prior():
    known = pd.Series({True: 4.0, False: 0.5})
    models = (
        ba.regression(Y, residual_groups=FLAGS, residual_variance=known),
        ba.regression(Y, weights=1 / FLAGS.map(known), residual_variance=1.0),
    )
    first, second = (model.point_logps({"intercept": 3.0}, 9)["y"] for model in models)
    assert first == pytest.approx(second)
    model = ba.regression(Y, residual_groups=FLAGS, residual_variance=pm.HalfNormal.dist(5))
    assert {variable.name for variable in model.free_RVs} == {"intercept", "residual_variance"}


@pytest.mark.parametrize("words", [("TRUE", "FALSE"), ("True", "False"), ("true", "false")])
def test_true_and_false_in_a_file_are_booleans(words, save):
    flags = FLAGS.map(dict(zip((True, False), words, strict=True)))
    table = pd.DataFrame({"sick": flags.mask(IDS == "l"), "days": Y, "alive": flags})
    data = ba.read_phenotypes(save(table.to_csv(index_label="id")))
    binary = records_of(data["sick"], likelihood="binary")
    assert binary.categories[0].tolist() == [False, True]
    assert binary.values.tolist() == FLAGS[:-1].tolist()
    censored = records_of(data["days"], likelihood=Censored(right="alive"), data=data)
    assert np.isinf(censored.limits[:, 1]).tolist() == FLAGS.tolist()
    with pytest.raises(ValueError, match="Text is unordered"):
        ba.regression(data["sick"].fillna("maybe"), likelihood="binary")


def test_an_order_of_true_and_false_that_was_given_is_kept():
    y = ordered(FLAGS.astype(str), ["True", "False"])
    assert records_of(y, likelihood="binary").values.tolist() == (~FLAGS).tolist()
