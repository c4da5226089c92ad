"""The stable root of one rate, and the exact tests beneath it, against arithmetic in many digits."""

from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pytest import approx

from uqpipe._expressions.grammar import parse
from uqpipe._expressions.graph import symbol
from uqpipe._expressions.numeric import Formula
from uqpipe._expressions.translate import translate
from uqpipe._ode.reduction.elimination import Unsolved, quasi_steady
from uqpipe._ode.reduction.rational import NoClosedForm
from uqpipe._ode.reduction.residues import Residues, as_fraction, residue_of
from uqpipe._ode.reduction.roots import stable_root

SIZES = st.floats(-9, 9).map(lambda power: 10**power)
SIGNED = st.builds(lambda size, sign: sign * size, SIZES, st.sampled_from([1, -1]))


def read(text):
    return translate(parse(text), lambda tree: symbol(tree.text))


def point(**values):
    return {symbol(name): np.array([float(value)]) for name, value in values.items()}


def root(text, start, **later):
    branch = stable_root(read(text), symbol("y"), point(**start))
    return Formula([branch.value]).table(point(**start | later), 1).item()


@given(SIGNED, SIGNED, SIGNED, SIGNED)
def test_a_quadratic_gives_the_root_that_attracts_to_every_digit(a, b, c, divisor):
    assume(b * b - 4 * a * c > 1e-3 * b * b)
    with localcontext(prec=80):
        p, q, r = map(Decimal, (a, b, c))
        roots = [(-q + sign * (q * q - 4 * p * r).sqrt()) / (2 * p) for sign in (1, -1)]
        (exact,) = (y for y in roots if (2 * p * y + q) / Decimal(divisor) < 0)
    found = root("(a*y^2 + b*y + c)/d", {"a": a, "b": b, "c": c, "d": divisor, "y": 1})
    assert found == approx(float(exact), rel=1e-12, abs=0)


@given(SIZES, SIZES, SIZES, SIZES)
def test_one_formula_follows_the_positive_root_of_a_saturating_loss_over_all_values(s, v, k, d):
    y = root("s - v*y/(k + y) - d*y", dict.fromkeys("svkdy", 1), s=s, v=v, k=k, d=d)
    assert y > 0
    assert v * y / (k + y) + d * y == approx(s, rel=1e-12)


@pytest.mark.parametrize(
    ("rate", "start", "later", "expected"),
    [
        ("r*y*(1 - y/k) - m*y", {"r": 4, "k": 8, "m": 1, "y": 1}, {}, 6),
        ("r*y*(1 - y/k) - m*y", {"r": 4, "k": 8, "m": 1, "y": 1}, {"m": 5}, 0),
        ("r*y*(1 - y/k) - m*y", {"r": 4, "k": 8, "m": 5, "y": 1}, {"m": 2}, 4),
        ("y*(y - a)*(k - y)", {"a": 1, "k": 3, "y": 1.1}, {}, 3),
        ("y*(y - a)*(k - y)", {"a": 1, "k": 3, "y": 0.9}, {}, 0),
        ("r*y*max(1 - y/k, 0) - y", {"r": 2, "k": 8, "y": 20}, {}, 4),
        ("s - y - 3*min(y, 1)", {"s": 2, "y": 0}, {}, 0.5),
        ("s - y - 3*min(y, 1)", {"s": 2, "y": 0}, {"s": 9}, 6),
        ("a/y - y", {"a": 4, "y": 1}, {}, 2),
        ("a/y - y", {"a": 4, "y": -1}, {}, -2),
        ("(1 + y)*(a - y) + y^2 - a*y", {"a": 4, "y": 1}, {}, 4),
    ],
)
def test_the_branch_is_the_one_that_the_start_leads_to(rate, start, later, expected):
    assert root(rate, start, **later) == approx(expected)


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        ("y - y^3 - a", "degree 3"),
        ("a - exp(y)", "inside exp"),
        ("a + y - y*1", "does not change sign"),
        ("a - ((((1 + y)^60 + a)^60 + a)^60 + a)^60", "degree above"),
    ],
)
def test_a_rate_with_no_formula_says_why(rate, words):
    with pytest.raises(NoClosedForm, match=words):
        root(rate, {"a": 1, "y": 1})


def dense(size):
    matrix = np.random.default_rng(size).uniform(0, 1, (size, size)) - size * np.eye(size)
    names = [f"y{k}" for k in range(size)]
    terms = (" + ".join(f"({x!r})*{y}" for x, y in zip(row, names, strict=True)) for row in matrix.tolist())
    rates = {symbol(y): read(f"s + m*({text})") for y, text in zip(names, terms, strict=True)}
    return matrix, rates, point(s=3, m=2, **dict.fromkeys(names, 0))


@pytest.mark.parametrize("size", [2, 5, 9])
def test_coupled_linear_rates_agree_with_numpy(size):
    matrix, rates, start = dense(size)
    formulas = quasi_steady(rates, [], start, ()).written_out(list(rates))
    exact = np.linalg.solve(2 * matrix, np.full(size, -3.0))
    assert Formula(formulas).table(start, 1)[0] == approx(exact, rel=1e-12)


def test_a_block_too_large_to_write_is_refused():
    _, rates, start = dense(30)
    with pytest.raises(Unsolved, match="too long"):
        quasi_steady(rates, [], start, ())


def test_residues_know_an_identity_from_a_near_one():
    value = Residues()
    assert value(read("(a + b)^2/(1 - 0.9) + exp(a - b)")) == value(
        read("10*(a*a + 2*a*b + b*b) + exp(-b + a)")
    )
    assert value(read("(a + b)^2")) != value(read("a*a + 2.000000001*a*b + b*b"))
    assert as_fraction(residue_of(-2 / 7)) == Fraction(-2, 7)
