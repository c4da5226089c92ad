import math

import pytest
from pytest import approx

from uqpipe import InputError
from uqpipe._commands.setup import prepare

SIS = """\
ranges = "sis.csv"
[equations]
S = "-beta*S*I + gamma*I"
I = "beta*S*I - gamma*I"
[initial]
S = 0.99
I = 0.01
[time]
end = 10
[r0]
infected = ["I"]
new_infections = { I = "beta*S*I" }
disease_free = { S = 1 }
[outputs]
prevalence = "steady(I)"
curve = "series(I)"
[[published]]
"""
FIRST_LINE = SIS.count("\n") + 1


@pytest.fixture
def claim(write):
    def claim(*lines, top=""):
        write("sis.csv", "parameter,baseline\nbeta,3\ngamma,1\n")
        setup = prepare(write("sis.toml", top + SIS + "\n".join(lines)))
        return setup.model.comparison(setup.ranges).iloc[0]

    return claim


@pytest.mark.parametrize(
    ("quantity", "exact"),
    [
        ("R0", 3),
        ("prevalence", 2 / 3),
        ("1 - 1/(R0)", 2 / 3),
        ("disease_free(S)", 1),
        ("at(I, 1)", 2 / 3 / (1 + (2 / 3 / 0.01 - 1) * math.exp(-2))),
        ("elasticity(R0, gamma)", -1),
        ("elasticity((R0 + 1)^2, beta)", 1.5),
        ("elasticity(steady(I), beta)", 0.5),
        ("elasticity(prevalence, gamma) - 2*elasticity(steady(S), beta)", 1.5),
        ("endemic_states() + 10*stable_endemic_states()", 11),
        ("bifurcation_coefficient()", -2),
    ],
)
def test_quantities(claim, quantity, exact):
    row = claim(f'quantity = "{quantity}"', f'value = "{exact:.4f}"')
    assert (row["as_stated"], row["verdict"]) == (approx(exact, rel=1e-7), "reproduced")
    assert math.isnan(row["with_reading"])


def test_settings_take_their_right_hand_sides_from_the_baseline(claim):
    row = claim('quantity = "R0"', 'value = "0.5"', 'set = { beta = "gamma/2", gamma = "beta/3" }')
    assert (row["as_stated"], row["note"]) == (0.5, "At beta = 0.5, gamma = 1.")


def test_a_reading_adds_to_the_settings_and_is_called_inferred(claim):
    reading = 'reading = { quantity = "R0^2", set = { gamma = 2 }, why = "A guess" }'
    row = claim('quantity = "R0"', 'value = "4.0"', "set = { beta = 4.0 }", reading)
    assert (row["as_stated"], row["with_reading"], row["verdict"]) == (4, 4, "reproduced")
    row = claim('quantity = "R0"', 'value = "9.0"', "set = { beta = 6 }", reading)
    assert (row["as_stated"], row["with_reading"], row["verdict"]) == (6, 9, "reproduced with changes")
    assert "inferred, not stated in the paper: R0^2 at gamma = 2. A guess." in row["note"]
    assert claim('quantity = "R0"', 'value = "9.0"', reading)["verdict"] == "not reproduced"


def test_a_change_between_two_settings(claim):
    row = claim('quantity = "prevalence"', 'value = "+"', "set = { gamma = 2 }", "versus = { gamma = 1.5 }")
    assert (row["quantity"], row["verdict"]) == ("change in prevalence", "not reproduced")
    assert row["as_stated"] == approx(-1 / 6)
    assert row["note"] == "From 0.5 at gamma = 1.5 to 0.33333333 at gamma = 2."


@pytest.mark.parametrize("sign", "+-")
@pytest.mark.parametrize(
    "lines",
    [['quantity = "final(S + I)"', "versus = { beta = 7 }"], ['quantity = "elasticity(final(S + I), beta)"']],
)
def test_solver_error_has_no_sign(claim, lines, sign):
    row = claim(*lines, f'value = "{sign}"')
    assert (row["as_stated"], row["verdict"]) == (0, "not reproduced")


def test_an_undefined_value_stays_so_inside_a_test(claim):
    row = claim('quantity = "R0 > 1"', 'value = "exactly 0"', "set = { gamma = -1 }")
    assert math.isnan(row["as_stated"])
    assert row["verdict"] == "not reproduced"
    assert "M-matrix" in row["note"]


def test_a_caveat_leads_the_note(claim):
    row = claim('quantity = "R0"', 'value = "3"', 'note = "Own"', top='caveat = "Rebuilt."\n')
    assert row["note"] == "Rebuilt. Own."


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('quantity = "elasticity(R0, gama)"', 'Did you mean "gamma"?'),
        ('quantity = "elasticity(R0, 2*beta)"', "not a parameter"),
        ('quantity = "elasticity(R0)"', "takes 2"),
        ('quantity = "elasticty(R0, beta)"', 'Did you mean "elasticity"?'),
        ('quantity = "elasticity(elasticity(R0, beta), beta)"', "inside another call"),
        ('quantity = "2*prevalenc"', 'Did you mean "prevalence"?'),
        ('quantity = "I"', "changes with time"),
        ('quantity = "curve"', "is a series"),
        ('quantity = "at(I, 99)"', "not in the solution"),
        ('quantity = "R0 +"', "ends too early"),
        ('value = "0,3"', "a sign"),
        ("value = 0.3", "in quotes"),
        ("set = { bta = 1 }", 'Did you mean "beta"?'),
        ('set = { beta = "I" }', "not a parameter"),
        ('set = { beta = "1/(gamma - 1)" }', "not a finite number"),
        ("versus = { S = 1 }", "not a parameter"),
        ('reading = { why = "x" }', "changes nothing"),
        ('reading = { quantity = "R1", why = "x" }', '"R1"'),
    ],
)
def test_a_bad_claim_is_refused_at_its_line(claim, line, words):
    others = [other for other in ('quantity = "R0"', 'value = "3"') if other[:3] != line[:3]]
    with pytest.raises(InputError) as refusal:
        claim(line, *others)
    assert str(refusal.value).startswith(f"sis.toml:{FIRST_LINE}: published[1].")
    assert words in str(refusal.value)
