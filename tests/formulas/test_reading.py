"""No part of a formula is ignored, and none runs code."""

import re
import warnings

import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesalpha.data.formulas.formula import Formula
from tests.formulas import generated
from tests.formulas.generated import indicator_columns, same_span

FRAME = generated.table(0, rows=200)
VALID = [
    "a + b + x",
    "a * b - a : b + x",
    "( a + b + c ) ** 2",
    "a / b + x : d",
    "a + b %in% a + z",
    "a + log ( w ) + ( 1 | c : d )",
    "T ( a , 'B' ) + poly ( z , degree = 2 )",
    "b + ( 0 + x | a ) + I ( x > 1 )",
]
TOKENS = [*"abcdxzw012+-*/:^%,()[]{}|~=.;#$!&", "**", "%in%", "==", "'B'", "`x`", "log", "None"]


@st.composite
def mutants(draw):
    """Return a valid formula in which up to two tokens were added, removed or replaced."""
    tokens = draw(st.sampled_from(VALID)).split()
    for _ in range(draw(st.integers(1, 2))):
        start = draw(st.integers(0, len(tokens)))
        new = draw(st.lists(st.sampled_from(TOKENS), max_size=1))
        tokens[start : start + draw(st.integers(0, 1))] = new
    return tokens


def reading(tokens):
    """Return the fixed columns and the random effects, or None if there was an objection."""
    try:
        with warnings.catch_warnings(action="error", category=UserWarning):
            formula = Formula.of(" ".join(tokens), FRAME)
            return formula.fixed(FRAME), formula.random(FRAME)
    except (ValueError, UserWarning) as objection:
        assert str(objection).startswith("formula")  # noqa: PT017
        return None


@settings(max_examples=1500)
@given(mutants())
def test_no_token_is_ignored(tokens):
    if (found := reading(tokens)) is None:
        return
    # Reading got as far as each token, and looked up each name.
    for k in range(len(tokens)):
        assert reading([*tokens[:k], "absent", *tokens[k + 1 :]]) is None or tokens[k] in "01"
    assert reading([*tokens, "+", "absent"]) is None
    # Where another parser knows the syntax, it finds the same terms.
    if set(tokens) <= {*"abcdxz12+-*/:()", "**"}:
        terms = patsy.ModelDesc.from_formula(" ".join(tokens)).rhs_termlist
        expected = {frozenset(factor.code for factor in term.factors) for term in terms}
        assert same_span(found[0], indicator_columns(expected, FRAME))


@pytest.mark.parametrize("text", VALID)
def test_the_formulas_that_are_mutated_are_valid(text):
    assert reading(text.split())


@pytest.mark.parametrize(
    ("text", "place", "reason"),
    [
        ("a, b, x", ", b, x", "expected an operator"),
        ("a b + x", "b + x", "expected an operator"),
        ("a + b) + x", ") + x", "expected an operator"),
        ("a[B] + x", "[B] + x", "expected an operator"),
        ("a + x # + z", "# + z", "expected an operator"),
        ("a + `x", "`x", "expected a name"),
        ("a + 1|b", "|b", "needs brackets"),
        ("a + x^2", "^2", r"use I\(x \*\* 2\)"),
        ("a + 2", "2", "0 and 1"),
        ("a:(1|b)", ":(1|b)", "needs variables"),
        ("(1|C(a))", "|C(a))", "only columns"),
        ("x + log(w, 10)", "log(w, 10)", "takes one argument"),
        ("poly(x, z)", "poly(x, z)", "only the first argument"),
        ("bs(x, df=4, df=5)", "df=5)", "given twice"),
        ("log(a)", "log(a)", "needs numbers"),
        ("I(a == 'b')", "== 'b')", "only with its levels: 'A'"),
        ("T(a, 'Z')", "T(a, 'Z')", "reference must be one of"),
        ("a:x + a:b", "a:b", "Add a to the formula"),
        ("a:bs(x, df=4)", "a:bs(x, df=4)", "Add a to the formula"),
        ("x + np.load('x')", "np.load('x')", "not among its functions"),
        ("I(eval('1'))", "eval('1'))", "not among its functions"),
        ("I(x.tofile('a'))", "x.tofile('a'))", "not among its functions"),
    ],
)
def test_a_refusal_shows_where_reading_stopped(text, place, reason):
    with pytest.raises(ValueError, match=f"at {re.escape(repr(place))} .*{reason}"):
        Formula.of(text, FRAME)


def test_other_objections():
    with pytest.raises(ValueError, match="at its end: expected a name"):
        Formula.of("a +", FRAME)
    with pytest.raises(ValueError, match="too many brackets"):
        Formula.of("(" * 5000 + "a" + ")" * 5000, FRAME)
    with pytest.raises(ValueError, match="more than 2,000 terms"):
        Formula.of("*".join(f"v{k}" for k in range(40)), FRAME)
    with pytest.warns(UserWarning, match="minus at character 7 removes a term that is not"):
        Formula.of("a + b - x", FRAME)


def test_a_long_sum_is_read():
    frame = FRAME[["x"] * 1200].set_axis([f"v{k}" for k in range(1200)], axis=1)
    assert Formula.of(" + ".join(frame.columns), frame).fixed(frame).shape == frame.shape


@pytest.mark.parametrize("version", [{}, {"version": 2}])
def test_a_stored_formula_cannot_run_code(version, tmp_path):
    covariates = Formula.of("x", FRAME).description["covariates"]
    text = f"x + np.save('{tmp_path / 'made'}', x)"
    with pytest.raises(ValueError, match="not among its functions"):
        Formula.stored({"text": text, "covariates": covariates, **version})
    assert not list(tmp_path.iterdir())
