import math

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from uqpipe._expressions.grammar import ExpressionError, parse
from uqpipe._expressions.translate import constant_value


def longer(inner):
    return st.one_of(
        st.tuples(inner, st.sampled_from(["+", " - ", "*", " / ", "**"]), inner).map("".join),
        inner.map("({})".format),
        inner.map("-{}".format),
        st.builds("{}({})".format, st.sampled_from(["exp", "sqrt", "sin", "tanh", "abs"]), inner),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner),
        st.builds("({} < {} <= {})".format, inner, inner, inner),
    )


arithmetic = st.recursive(
    st.sampled_from(["0.5", "2.0", "3.", ".25", "1e-1", "1.5E+0"]), longer, max_leaves=8
)


@settings(max_examples=400)
@given(arithmetic)
def test_precedence_and_values_are_pythons(text):
    try:
        value = constant_value(text)
    except ExpressionError as error:
        # The part that it points at has no real value in Python either.
        with pytest.raises((ArithmeticError, ValueError, TypeError, SyntaxError)):
            math.floor(eval(text[error.start : error.end], vars(math).copy()))
        assume(False)
    assert value == constant_value(text.replace("**", "^")) == eval(text, vars(math).copy())


@settings(max_examples=500)
@given(st.text("ab1.e+-*/^<=(), −β_[", max_size=12) | st.text(max_size=6))
def test_any_text_gives_a_tree_or_an_error_that_points_into_it(text):
    try:
        tree = parse(text)
    except ExpressionError as error:
        assert 0 <= error.start < error.end <= len(text) + 1
    else:
        assert all(text[part.start : part.end] == part.text for part in tree.walk() if part.kind == "name")


@pytest.mark.parametrize("name", ["I", "S", "N", "E", "e", "beta", "gamma", "lambda", "in", "β_h"])
def test_every_name_is_the_users(name):
    assert [(part.kind, part.text) for part in parse(f"2*{name}").operands] == [
        ("number", "2"),
        ("name", name),
    ]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("9^9^9^9", "not a finite number"),
        pytest.param("(" * 9_999 + "1" + ")" * 9_999, "nested more than 100", id="deep"),
        pytest.param("(" * 10_000 + "1" + ")" * 10_000, "the limit is 20,000", id="long"),
        pytest.param("-" * 10_000 + "1", "nested more than 100", id="signs"),
        pytest.param("1^" * 5_000 + "1", "nested more than 100", id="powers"),
        ("__import__('os')", "has the character"),
        ("(1).real", "has the character"),
        ("open(1)", "not a function"),
        ("2 3", "no operator"),
        ("(1", "never closed"),
        ("1)", "never opened"),
        ("0,5", "comma outside"),
        ("1 +", "ends too early"),
        ("exp(1, 2)", "2 arguments"),
    ],
)
def test_bad_text_is_refused_with_the_cause(text, problem):
    with pytest.raises(ExpressionError, match=problem):
        constant_value(text)


def test_text_just_within_the_limits_is_read():
    assert constant_value("abs(" * 99 + "1" + ")" * 99) == 1
    assert constant_value("1+" * 9_999 + "1") == 10_000
