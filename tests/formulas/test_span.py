"""A formula spans what R's `model.matrix` spans, or is refused."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import bayesalpha as ba
from bayesalpha.data.formulas.formula import Formula
from tests.formulas import generated
from tests.formulas.generated import indicator_columns, same_span

TABLES = [generated.table(0), generated.table(1)]


def columns(text, frame):
    return Formula.of(text, frame).fixed(frame)


def with_margins(text, frame):
    """Return the columns, after adding the terms that the errors ask for."""
    while True:
        try:
            return columns(text, frame)
        except ValueError as error:
            text += " + " + re.search(r"Add (.*) to the formula", str(error))[1]


@pytest.mark.parametrize("first", range(0, 240, 40))
def test_generated_formulas_span_their_terms(first):
    for seed in range(first, first + 40):
        (text, terms), frame = generated.formula(seed), TABLES[seed % 2]
        assert same_span(with_margins(text, frame), indicator_columns(terms, frame)), text


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_generated_formulas_span_what_they_do_in_r(tmp_path):
    texts = [generated.formula(seed).text for seed in range(400)]
    in_r = [text.replace("C(year)", "factor(year)").replace("S(e)", "e") for text in texts]
    (tmp_path / "formulas.txt").write_text("\n".join(in_r) + "\n")
    for number, frame in enumerate(TABLES):
        frame.to_csv(tmp_path / f"{number}.csv")
    script = """tables <- lapply(paste0(0:1, ".csv"), read.csv); texts <- readLines("formulas.txt")
    for (k in seq_along(texts) - 1) writeBin(c(model.matrix(reformulate(texts[k + 1]),
    transform(tables[[k %% 2 + 1]], flag = flag == "True"))), paste0(k, ".bin"))"""
    (tmp_path / "script.R").write_text(script)
    subprocess.run(["Rscript", "script.R"], cwd=tmp_path, check=True)
    refused = []
    for seed, text in enumerate(texts):
        frame = TABLES[seed % 2]
        expected = np.fromfile(tmp_path / f"{seed}.bin").reshape(-1, len(frame)).T
        try:
            found = columns(text, frame)
        except ValueError:
            refused.append(same_span(with_margins(text, frame), expected))
            continue
        assert same_span(found, expected), text
    print(f"{len(refused)} of 400 are refused. R loses columns in {refused.count(False)} of those.")
    assert len(refused) < 40


def test_the_check_of_spans_can_fail():
    frame, terms = TABLES[0], {frozenset("abc")}
    found = columns("a:b:c", frame)
    assert same_span(found, indicator_columns(terms, frame))
    assert not same_span(found.iloc[:, 1:], indicator_columns(terms, frame))
    assert not same_span(found.assign(x=frame["x"].to_numpy()), indicator_columns(terms, frame))


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("a + b %in% a + x", "a + a:b + x"),
        ("a*b:c", "a + b:c + a:b:c"),
        ("a/b*c", "a + a:b + c + a:c + a:b:c"),
        ("a*b %in% c", "a + b:c + a:b:c"),
        ("(a + b + c)^2 - b:a", "a + b + c + a:c + b:c"),
        ("a:b + a", "a + a:b"),
        ("~ 0 + a + 1", "a"),
    ],
)
def test_operators_have_the_precedence_of_r(text, meaning):
    terms = {frozenset(term.split(":")) for term in meaning.split(" + ")}
    assert same_span(columns(text, TABLES[0]), indicator_columns(terms, TABLES[0]))


def test_arithmetic_has_the_precedence_of_r():
    frame = TABLES[0]
    x, z, w = (frame[name].to_numpy() for name in "xzw")
    text = "I(-x**2) + I(w^2^.5) + I((x > 0) + (z > 0)) + I((x + z) * w) + {x + z * w}"
    found = columns(text + " + I(a == 'B') + I(a >= 'B')", frame)
    expected = [-(x**2), w ** (2**0.5), 1.0 * (x > 0) + (z > 0), (x + z) * w, x + z * w]
    np.testing.assert_allclose(found.T, [*expected, frame["a"] == "B", frame["a"] != "A"])
    assert list(found.columns[3:5]) == ["I((x + z) * w)", "I(x + (z * w))"]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("b * x + flag", "b[q] x b[q]:x flag"),
        ("b:d", "d[M] b[q]:d[F] b[q]:d[M]"),
        ("b/d", "b[p] b[q] b[p]:d[M] b[q]:d[M]"),
        ("C(year) + C(flag) + T(b, 'q')", "C(year)[2020] C(flag)[1] T(b,_'q')[p]"),
        ("S(a):x", "S(a)[mean]:x S(a)[A]:x S(a)[B]:x"),
        ("poly(x,2) + np.log(w) + {x**2}", "poly(x,_2)[0] poly(x,_2)[1] np.log(w) I(x_**_2)"),
    ],
)
def test_effects_keep_their_released_names(text, names):
    assert [name.replace(" ", "_") for name in columns(text, TABLES[0])] == names.split()


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("(1|a/b)", "a a_b"),
        ("(1|a:b) + (1|b:a)", "a_b"),
        ("(x|a + b)", "a b a_x b_x"),
        ("(x - 1|a) + (0 + d|b)", "a_x b_d[F] b_d[M]"),
        ("(d * x|a) + (0 + flag|b)", "a a_d[M] a_x a_d[F]:x a_d[M]:x b_flag"),
        ("(b * d|a)", "a a_b[q] a_d[M] a_b[q]:d[F] a_b[q]:d[M]"),
    ],
)
def test_random_effects(text, names):
    frame = TABLES[0]
    assert [part.name for part in Formula.of(text, frame).random(frame)] == names.split()


@pytest.mark.parametrize("text", ["a:b:c", "a/b/c", "a*b*c - a:b", "b:c + a:b:c + c:a"])
def test_an_interaction_fits_as_its_pasted_column_does(text, rng):
    frame = TABLES[1].assign(cell=TABLES[1][["a", "b", "c"]].sum(axis=1))
    y = frame["cell"].map(dict(zip(frame["cell"].unique(), rng.normal(size=18), strict=False)))
    y += rng.normal(size=len(y))
    with pytest.warns(UserWarning, match="aliased"):
        fit = ba.blup(ba.regression(y, formula=text, data=frame))
    assert len(fit.fixed_effects) == frame["cell"].nunique()
    means = y.groupby(frame["cell"]).transform("mean")
    np.testing.assert_allclose(fit.predict(data=frame)["mean"], means, atol=1e-8)
    with pytest.raises(ValueError, match=r"no fixed effect for the level \(A, p.*ID 'r0' has"):
        fit.predict(data=frame.assign(a="A", b="p"))


def test_only_cells_with_records_count_towards_the_limit():
    frame = pd.DataFrame({"trial": np.arange(3000) // 50, "block": np.arange(3000) // 5})
    assert columns("C(trial) + C(trial):C(block)", frame).shape == (3000, 59 + 599)
    with pytest.raises(ValueError, match="limit of 2,000 columns"):
        columns("C(plot)", frame.assign(plot=range(3000)))


def test_a_prediction_that_depends_on_which_aliased_effect_was_dropped_warns(rng, recwarn):
    frame = TABLES[0].assign(months=12 * TABLES[0]["x"])
    y = frame["x"] + rng.normal(size=len(frame))
    fit = ba.blup(ba.regression(y, formula="x + months", data=frame))
    fit.predict(data=frame.assign(x=5.0, months=60.0))
    assert not any("arbitrary" in str(warning.message) for warning in recwarn)
    with pytest.warns(UserWarning, match="arbitrary: 'r0'"):
        fit.predict(data=frame[:1].assign(months=60.0))
