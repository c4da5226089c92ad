"""The formula that is shown gives the R0 that is shown, and never takes long."""

import math

import pytest
from pytest import approx

from uqpipe._ode.r0.formula import shown_formula

VALUES = {"b": 0.5, "g": 0.2, "a": 6e-6, "c": 0.3}


def shown(paper, factor, more="", **values):
    model = paper(f"f = b*I*({factor})\nS' = -f; 500000\nI' = f - g*I; 1\n{more}", {"I": "f"})
    return shown_formula(model.definition, model.inputs(VALUES | values))


@pytest.mark.parametrize(
    ("factor", "text", "latex"),
    [
        ("1 - exp(-a*S)", "b*(1 - exp(-500001*a))/g", r"\exp\left(- 500001 a\right)"),
        ("(a + c)^0.7", "(a + c)^(0.7)*b/g", r"\left(a + c\right)^{0.7}"),
        ("c^a", "b*c^a/g", "c^{a}"),
        ("sqrt(abs(a - c))", "b*sqrt(abs(a - c))/g", r"\sqrt{\left|a - c\right|}"),
        ("min(c, log10(S))", "b*min(c, 5.69897087292411)/g", r"\min\left(c, 5.69"),
    ],
)
def test_functions_and_powers_are_printed_whole(paper, factor, text, latex):
    formula = shown(paper, factor)
    assert formula.text == text
    assert latex in formula.latex


@pytest.mark.parametrize(
    "factor",
    [
        "1 + exp(-1e9*a) + exp(-123456789*a)",
        "1 + a^1000000",
        "sqrt(1e300*a + 1e299)",
        "c + 1e300*a*a - 123456789012345678901234567890*a*c",
        "(" * 30 + "2*c" + ")^12" * 30 + " + 1",
        "1/(1 + " * 90 + "c" + ")" * 90,
        "tanh(1 + abs(" * 45 + "c" + "))" * 45,
        "1 + " + "*".join(f"(a + {k}*c)" for k in range(1, 8)),
        "(a + b + c + g + 1)^12 - (a + c)^11",
    ],
    ids=lambda text: text[:24],
)
def test_an_awkward_formula_is_right_or_left_out(paper, factor):
    formula = shown(paper, factor)
    if formula:
        read = paper("I' = I - g*I; 1", {"I": "I"}, y=formula.text).value("y", **VALUES)
        direct = paper("I' = I - g*I; 1", {"I": "I"}, y=f"b*({factor})/g").value("y", **VALUES)
        assert math.isfinite(read[0])
        assert read == approx(direct)
    else:
        assert len(factor) > 30


def test_a_formula_says_if_it_holds_in_only_part_of_the_ranges(paper):
    assert not shown(paper, "where(c > 0.1, c, 1)", c=[0.3, 0.2]).is_partial
    formula = shown(paper, "where(c > 0.1, c, 1)", c=[0.3, 0.05])
    assert (formula.text, formula.is_partial) == ("b*c/g", True)


def test_a_closed_form_that_does_not_hold_is_not_shown(paper):
    model = paper("f = b*S*I\nS' = c + a*S - f; 3\nI' = f - g*I; 1", {"I": "f"})
    assert shown_formula(model.definition, model.inputs(VALUES | {"a": 0.01})).text == "4*b/g"
    assert shown_formula(model.definition, model.inputs(VALUES | {"a": -0.01})).text == "-b*c/(a*g)"
