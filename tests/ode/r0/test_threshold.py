"""R0 as derived from the equations, beside closed forms."""

import json

import numpy as np
import pandas as pd
import pytest

import uqpipe


@pytest.fixture
def epidemic(ode):
    def epidemic(equations, initial, new, *, infected=None, outputs=None, more=""):
        entries = ", ".join(f'{name} = "{text}"' for name, text in new.items())
        r0 = f"[r0]\ninfected = {json.dumps(infected or list(new))}\nnew_infections = {{ {entries} }}\n{more}"
        return ode(equations, dict.fromkeys(equations, 1) | initial, outputs or {}, more=r0)

    return epidemic


def agrees(model, closed_form, rtol=1e-12):
    """On random positive parameters; `closed_form` is an expression for pandas."""
    rows = pd.DataFrame(np.random.default_rng(0).uniform(0.1, 2, (60, len(model.parameters))))
    rows.columns = model.parameters
    expected = closed_form(rows) if callable(closed_form) else rows.eval(closed_form)
    np.testing.assert_allclose(model.evaluate(rows, ["R0"])["R0"], expected, rtol=rtol)


def test_an_open_sir(epidemic):
    equations = {"S": "L - b*S*I - mu*S", "I": "b*S*I - (g + mu)*I", "R": "g*I - mu*R"}
    agrees(epidemic(equations, {}, {"I": "b*S*I"}), "b*L/(mu*(g + mu))")


def test_a_closed_sir_keeps_its_initial_values_and_says_so(epidemic):
    equations = {"S": "-b*S*I/(S + I + R)", "I": "b*S*I/(S + I + R) - g*I", "R": "g*I"}
    model = epidemic(equations, {"S": 900, "R": 100}, {"I": "b*S*I/(S + I + R)"})
    agrees(model, "901/1001*b/g")
    warnings = uqpipe.run(model, {"b": 0.3, "g": 0.1}).warnings
    assert any("not unique, so R0 takes S, R at the initial values" in warning for warning in warnings)


def test_a_closed_sirs_takes_the_state_that_it_settles_on(epidemic):
    equations = {"S": "w*R - b*S*I", "I": "b*S*I - g*I", "R": "g*I - w*R"}
    agrees(epidemic(equations, {"S": 7, "R": 3}, {"I": "b*S*I"}), "11*b/g")


def test_seir(epidemic):
    equations = {"S": "mu - b*S*I - mu*S", "E": "b*S*I - (s + mu)*E", "I": "s*E - (g + mu)*I"}
    agrees(epidemic(equations, {}, {"E": "b*S*I"}, infected=["E", "I"]), "b*s/((s + mu)*(g + mu))")


def test_vector_and_host(epidemic):
    equations = {"h": "m*a*b*v*(1 - h) - r*h", "v": "a*c*h*(1 - v) - g*v"}
    model = epidemic(equations, {}, {"h": "m*a*b*v*(1 - h)", "v": "a*c*h*(1 - v)"})
    agrees(model, "sqrt(m*a**2*b*c/(r*g))")


def test_two_strains(epidemic):
    equations = {"S": "1 - S*(b1*I + b2*J) - S", "I": "b1*S*I - (1 + g1)*I", "J": "b2*S*J - (1 + g2)*J"}
    model = epidemic(equations, {}, {"I": "b1*S*I", "J": "b2*S*J"})
    agrees(model, lambda p: np.maximum(p.b1 / (1 + p.g1), p.b2 / (1 + p.g2)))


def test_logistic_demography_takes_the_carrying_capacity_and_not_zero(epidemic):
    equations = {"S": "r*S*(1 - (S + I)/K) - b*S*I", "I": "b*S*I - g*I"}
    agrees(epidemic(equations, {"S": 0.01}, {"I": "b*S*I"}), "b*K/g", rtol=1e-8)


def test_three_groups_that_infect_each_other_in_a_ring(epidemic):
    new = {"x": "a*z*(1 - x)", "y": "b*x*(1 - y)", "z": "c*y*(1 - z)"}
    agrees(epidemic({name: f"{rate} - g*{name}" for name, rate in new.items()}, {}, new), "(a*b*c)**(1/3)/g")


def test_a_given_disease_free_state_is_used(epidemic):
    model = epidemic(
        {"S": "-b*S*I", "I": "b*S*I - g*I"}, {}, {"I": "b*S*I"}, more='disease_free = { S = "N" }'
    )
    agrees(model, "b*N/g")


def test_forcing_is_frozen_at_the_start_with_a_warning(epidemic):
    model = epidemic({"I": "b*(1 + a*cos(t))*I - g*I"}, {}, {"I": "b*(1 + a*cos(t))*I"})
    agrees(model, "b*(1 + a)/g")
    assert "not the invasion threshold" in " ".join(uqpipe.run(model, {"a": 0.1, "b": 1, "g": 1}).warnings)


@pytest.mark.parametrize(
    ("equations", "k", "reason"),
    [
        ({"I": "I - k*I"}, 0, "V is not a non-singular M-matrix"),
        ({"I": "I - k*I"}, -1, "V is not a non-singular M-matrix"),
        ({"I": "I - I + 1 - k"}, 0, "infection enters from outside"),
        (
            {"I": "S*I - I", "S": "x - k*S", "x": "2 - S - x*k"},
            0,
            "without infection there is no steady state",
        ),
    ],
)
def test_r0_is_undefined_with_the_reason(epidemic, equations, k, reason):
    model = epidemic(equations, {}, {"I": "S*I" if "S" in equations else "I"}, outputs={"spreads": "R0 > 1"})
    with pytest.warns(uqpipe.UqpipeWarning, match=reason):
        found = model.evaluate({"k": [k, 1]})
    assert found.isna().to_numpy().tolist() == [[True, True], [False, False]]


def test_disease_free_values_are_outputs(epidemic):
    equations = {"S": "L - b*S*I - (mu + v)*S", "V": "v*S - mu*V", "I": "b*S*I - I"}
    model = epidemic(equations, {}, {"I": "b*S*I"}, outputs={"covered": "disease_free(V/(S + V))"})
    assert model.evaluate({"L": 5, "b": 1, "mu": 1, "v": 3})["covered"][0] == pytest.approx(0.75)
