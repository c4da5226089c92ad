import math

import mpmath
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from uqpipe._expressions.calculus import along, jacobian
from uqpipe._expressions.grammar import ExpressionError, parse
from uqpipe._expressions.graph import ZERO, constant, symbol
from uqpipe._expressions.numeric import Formula
from uqpipe._expressions.translate import translate

X, Y = symbol("x"), symbol("y")
# Each is defined for all real arguments, and has its kinks where the test points do not fall.
UNARY = ["-({})", "exp(sin({}))", "log(2 + cos({}))", "log10(1 + ({})**2)", "sqrt(1 + ({})**2)", "tanh({})"]
UNARY += ["abs({} - 0.123)", "({})**3", "(2 + sin({}))**-1.5"]
BINARY = ["({} + {})", "({} - {})", "({})*({})", "({})/(2 + sin({}))", "(2 + cos({}))**tanh({})"]
BINARY += ["min({}, {} + 0.0123)", "max({}, {} + 0.0123)", "where(x > y + 0.0123, {}, {})"]
REFERENCE = {name: getattr(mpmath, name) for name in ("exp", "log", "log10", "sqrt", "sin", "cos", "tanh")}
REFERENCE["where"] = lambda test, then, otherwise: then if test else otherwise


def away_from_its_kink(choose):
    """Nested, the offsets in BINARY can cancel, and there is no derivative where the two sides meet."""
    return lambda a, b: assume(abs(a - b) > 1e-9) and choose(a, b)


REFERENCE |= {"min": away_from_its_kink(min), "max": away_from_its_kink(max)}

expressions = st.recursive(
    st.sampled_from(["x", "y", "x", "y", "0", "1", "0.7"]),
    lambda inner: (
        st.builds(str.format, st.sampled_from(UNARY), inner)
        | st.builds(str.format, st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=6,
)
points = st.integers(-20, 20).map(lambda tenths: tenths / 10)


def node(text):
    return translate(parse(text), lambda name: symbol(name.text))


def at(nodes, x, y=1.0):
    return Formula(nodes)({X: np.float64(x), Y: np.float64(y)})


@settings(max_examples=300)
@given(expressions, points, points)
def test_values_and_derivatives_match_mpmath(text, x, y):
    def reference(x, y):
        return mpmath.mpf(eval(text, REFERENCE | {"x": x, "y": y}))

    with mpmath.workdps(40):
        expected = [float(mpmath.diff(reference, (x, y), order)) for order in ((0, 0), (1, 0), (0, 1))]
    assume(max(map(abs, expected)) < 1e4)
    f = node(text)
    gradient = jacobian([f], [X, Y])
    found = at([f, gradient.get((0, 0), ZERO), gradient.get((0, 1), ZERO)], x, y)
    assert found == pytest.approx(expected, rel=1e-7, abs=1e-9)
    directed = at(along([f], {X: constant(2), Y: constant(-3)}), x, y)
    assert directed == pytest.approx([2 * expected[1] - 3 * expected[2]], rel=1e-7, abs=1e-8)


def test_the_jacobian_holds_only_entries_that_can_be_non_zero():
    assert set(jacobian([node("x*y"), node("2*x + (y > 1)"), node("x - x")], [X, Y])) == {
        (0, 0),
        (0, 1),
        (1, 0),
    }


@pytest.mark.parametrize(
    ("text", "up", "down"), [("max(x, 0)", 1, 0), ("min(x, 0)", 0, -1), ("abs(x)", 1, 1)]
)
def test_at_a_kink_the_derivative_is_that_of_the_side_moved_to(text, up, down):
    assert [at(along([node(text)], {X: constant(rate)}), 0)[0] for rate in (1, -1)] == [up, down]


@pytest.mark.parametrize(
    ("text", "x", "slope"),
    [
        ("x^2", 0, 0),
        ("x^2", -3, -6),
        ("x^y", 0, 1),
        ("where(x > 0, sqrt(x), 0)", -1, 0),
        ("2^x", 3, 8 * math.log(2)),
    ],
)
def test_derivatives_at_the_edges_of_a_domain(text, x, slope):
    assert at(along([node(text)], {X: constant(1)}), x) == [pytest.approx(slope)]


def test_a_long_expression_needs_no_recursion():
    assert at(along([node("+".join(["x*x"] * 4000))], {X: constant(1)}), 0.5) == [4000]


def test_a_constant_part_with_no_value_is_refused():
    with pytest.raises(ExpressionError, match="not a finite number"):
        node("x + log(-1)")
