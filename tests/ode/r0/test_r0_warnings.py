"""What [r0] leaves out is named, and a tiny infection is solved to check R0's side of 1."""

import numpy as np
import pytest
from pytest import approx

from uqpipe._ode.r0.warnings import r0_warnings

VALUES = {"b": 0.3, "g": 0.1, "s": 0.25, "w": 0.02, "mu": 0.01, "c": 0.3}
HOSTS = "S' = mu - f - mu*S; 0.999\nI' = f - g*I; 0.001\n"
CONTRADICTED = "so R0 is not their threshold"


@pytest.mark.parametrize(
    ("lines", "names"),
    [
        (HOSTS + "f = b*S*(I + W)\nW' = w*(I - W); 0", "W"),
        (HOSTS + "f = b*S*(I + W)\nL' = c*I - s*L; 0\nW' = s*L - w*W; 3\nC' = f; 0", "L, W"),
        (HOSTS + "f = b*S*(I + where(W > 0, W, 0))\nW' = w*(I - W); 0", "W"),
        (HOSTS + "f = b*S*(I + W)\nW' = w*I + s*W*(1 - W) - c*W; 0", "W"),
        (HOSTS.replace("f - g", "f + w*R - g") + "f = b*S*I\nR' = g*I - (w + mu)*R; 0.1", "R"),
        (HOSTS + "f = b*S*(I + J)\nU' = s - b*U*I - s*U; 1\nJ' = b*U*I - s*J; 0", "J"),
    ],
)
def test_a_state_that_carries_infection_is_named(paper, lines, names):
    assert f"r0.infected leaves out {names}, through" in paper(lines, {"I": "f"}).doubts(**VALUES)[0]


@pytest.mark.parametrize(
    "lines",
    [
        HOSTS + "f = b*S*I*exp(-c*D)\nD' = w*I; 0\nC' = f; 0",
        HOSTS + "f = b*S*I/(1 + M)\nM' = w*I - s*M; 1",
        HOSTS + "f = b*S*(I + W)\nW' = -w*W; 1",
    ],
)
def test_counters_awareness_and_a_fading_source_carry_none(paper, lines):
    assert paper(lines, {"I": "f"}).doubts(**VALUES) == []


@pytest.mark.parametrize(
    ("susceptible", "equation", "origin"),
    [("S", "S' = mu - f - mu*S; 1", "S"), ("(1 - I - A)", "", "the uninfected")],
)
def test_an_inflow_that_is_not_listed_is_named(paper, susceptible, equation, origin):
    lines = f"f = b*{susceptible}*(I + A)\nI' = 0.7*f - g*I; 0.01\nA' = 0.3*f - g*A; 0\n{equation}"
    (warning,) = paper(lines, {"I": "0.7*f", "A": ""}).doubts(**VALUES)
    assert f"leaves out a flow from {origin} into A." in warning
    mended = paper(lines, {"I": "0.7*f", "A": "0.3*f"})
    assert (mended.value(**VALUES), mended.doubts(**VALUES)) == (approx([3]), [])


def test_part_of_an_inflow_is_not_all_of_it(paper):
    lines = "S' = mu - b*S*I - mu*S; 1\nV' = w - w*V*I - w*V; 1\nI' = b*S*I + w*V*I - g*I; 0.01"
    (warning,) = paper(lines, {"I": "b*S*I"}).doubts(**VALUES)
    assert "into I." in warning


def test_growth_against_an_r0_below_one(paper):
    model = paper(HOSTS + "f = b*S*(I + W)\nW' = w*(I - W); 0", {"I": "f"})
    assert CONTRADICTED not in " ".join(model.doubts(**VALUES | {"b": [0.04, 0.3]}))
    warning = model.doubts(**VALUES | {"b": [0.04, 0.3, 0.06]})[-1]
    assert warning.startswith("R0 is 0.6 at b = 0.06, yet a tiny infection grows")


def test_no_growth_against_an_r0_above_one(paper):
    model = paper(HOSTS.replace("g*I", "g*I - c*I*I/(I + 1e-12)") + "f = b*S*I", {"I": "f"})
    (warning,) = model.doubts(**VALUES)
    assert warning.startswith("R0 is 3 at the baseline, yet a tiny infection does not grow")


@pytest.mark.parametrize("size", [1e-3, 1, 1e9])
@pytest.mark.parametrize("births", ["", "mu*n - mu*S", "-mu*S", "w*S"])
def test_stages_and_the_threshold_itself_give_no_false_alarm(paper, births, size):
    lines = f"""f = b*S*V/n/1e4
    S' = {births} - f; n
    E' = f - s*E; 0.3*n
    I' = s*E - g*I - c*I/(1 + 50*I/n); 0
    V' = 3e5*I - 30*V; 0"""
    model = paper(lines, {"E": "f", "I": "", "V": ""})
    b = 0.4 * np.append(np.geomspace(0.01, 100, 25), 1 + np.linspace(-0.3, 0.05, 36))
    assert CONTRADICTED not in " ".join(model.doubts(**VALUES | {"b": b, "n": size}))


def test_a_late_intervention_gives_no_false_alarm(paper):
    (warning,) = paper(HOSTS + "f = where(t < 1, b, 0)*S*I", {"I": "f"}).doubts(**VALUES)
    assert "frozen at t = 0" in warning


def test_every_row_counts_for_the_rule(paper):
    model = paper(HOSTS.replace("mu - f", "c - f") + "f = b*S*I", {"I": "f"})
    births = np.where(np.arange(1000) == 501, 0, 0.01)
    (warning,) = r0_warnings(model.definition, model.inputs(VALUES | {"c": births}))
    assert warning.startswith("Without infection in some rows")


@pytest.mark.parametrize(
    ("lines", "size"),
    [
        ("f = b*S*I/50\nS' = 50*g*I - b*S*I; 35\nI' = f - g*I; 0.3", 50),
        ("f = (1 - c)*b*S*I/0.7\nS' = g*I + (c - 1)*b*S*I/0.7; 0.7\nI' = f - g*I; 0.3", 1),
    ],
)
def test_a_conserved_total_that_is_not_kept_is_warned_of(paper, lines, size):
    (warning,) = paper(lines, {"I": "f"}).doubts(**VALUES)
    assert "conserve a total" in warning
    mended = paper(lines, {"I": "f"}, f"disease_free = {{ S = {size} }}")
    assert (mended.value(**VALUES), mended.doubts(**VALUES)) == (approx([3]), [])


def test_a_count_of_cases_that_slows_the_spread_is_no_lost_total(paper):
    lines = "f = b*S*I/(1 + C)\nS' = g*I - f; 0.7\nI' = f - g*I; 0.3\nC' = f; 0"
    for text in (lines, lines.replace("g*I - f", "-f")):
        assert paper(text, {"I": "f"}).doubts(**VALUES) == []


def test_an_empty_state_that_fills_without_infection_gives_no_false_alarm(paper):
    lines = "f = b*S*I/(S + I + V)\nS' = -f - w*S; 1\nI' = f - g*I; 0.001\nV' = w*S; 0"
    (warning,) = paper(lines, {"I": "f"}).doubts(**VALUES | {"b": 0.11})
    assert "R0 is taken at the initial state" in warning
