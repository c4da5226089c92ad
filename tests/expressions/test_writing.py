import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from uqpipe._expressions.grammar import parse
from uqpipe._expressions.graph import apply, symbol
from uqpipe._expressions.numeric import Formula
from uqpipe._expressions.translate import translate
from uqpipe._expressions.writing import text_of, tidied

UNARY = [
    "-({})",
    "exp(sin({}))",
    "({})^2",
    "(2 + sin({}))^-1.5",
    "abs({})",
    "({})/3",
    "-0.1*({})",
    "2^-cos({})",
]
BINARY = ["({} + {})", "({} - ({}))", "({})*({})", "({})/(2 + sin({}))", "min({}, {})"]
BINARY += ["where((x < y) < 0.5, {}, {})", "({})/(-1 - ({})^2)"]
POINT = {symbol("x"): np.array([0.3, -1.1, 2.0]), symbol("y"): np.array([0.9, 0.4, -0.7])}

expressions = st.recursive(
    st.sampled_from(["x", "y", "x", "y", "0", "1", "-0.7", "1e-5"]),
    lambda inner: (
        st.builds(str.format, st.sampled_from(UNARY), inner)
        | st.builds(str.format, st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=8,
)


def node(text):
    return translate(parse(text), lambda name: symbol(name.text))


@settings(max_examples=200)
@given(expressions)
def test_a_text_reads_back_to_the_same_values_whether_tidied_or_not(text):
    first = node(text)
    plain, tidy = (node(text_of(each, 10_000)) for each in (first, *tidied([first])))
    expected, same, close = Formula([first, plain, tidy]).table(POINT, 3).T
    assert list(same) == list(expected)
    assert close == pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("100*(2*u)/2", "100*u"),
        ("-a*(-b)/(c*a)", "b/c"),
        ("-x + y", "y - x"),
        ("k*(-a - b) + z", "z - k*(a + b)"),
        ("x*y/2 + y*x*0.25", "3*x*y/4"),
        ("a*(b + c)*a/(b + c)^3", "a^2/(b + c)^2"),
        ("13*x/30000 + 0.05*y", "13*x/30000 + 0.05*y"),
        ("exp(x - x + y)", "exp(y)"),
    ],
)
def test_like_parts_are_gathered(text, expected):
    assert text_of(*tidied([node(text)]), 100) == expected


def test_what_cannot_be_written_has_no_text():
    doubled = symbol("x")
    for _ in range(200):
        doubled = doubled * apply("sin", doubled)
    assert text_of(doubled, 10_000) is None
    assert text_of(apply("delay", symbol("x"), 1, 0), 100) is None
