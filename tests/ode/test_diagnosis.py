"""Warnings on a model file that does not say what its author meant, and none on one that does."""

import pytest

import uqpipe

SIR = {"S": "-0.15*S*I", "I": "0.15*S*I - 0.1*I"}


def said(model, table):
    found = uqpipe.run(model, table, methods="prcc", samples=32, jobs=1).warnings
    return [text for text in found if text.startswith("model.toml")]


@pytest.mark.parametrize(
    ("start", "high", "share"),
    [
        ("0.99 - a - b", 0.7, "in about 1"),
        ("0.99 - a - b", 0.42, "in about 0."),
        ("1e-9 - a - b", 0.7, "0, so"),
    ],
)
def test_a_count_that_starts_below_zero(ode, start, high, share):
    model = ode(SIR, {"S": start, "I": 0.01}, {"left": "final(S)"})
    (warning,) = said(model, {"a": (0, high), "b": (0, 0.6)})
    assert "initial.S is below" in warning
    assert share in warning
    with pytest.warns(uqpipe.UqpipeWarning, match="initial.S is below 0"):
        model.evaluate({"a": [0.1, 0.7], "b": 0.6})


@pytest.mark.parametrize(
    ("equations", "initial"),
    [
        (SIR, {"S": "(1 - a)*0.99", "I": "1 - 0.7 - 0.3 + 1e-30"}),
        ({"V": "-0.1*V"}, {"V": "-65 - a"}),
        ({"V": "-0.1*V*a"}, {"V": -65}),
        ({"x": "y", "y": "-x"}, {"x": "a - 0.5", "y": "0.5 - a"}),
        ({"S": "-where(S >= 0, a, 0)"}, {"S": 1}),
    ],
)
def test_signed_states_and_guarded_outflows_are_left_alone(ode, equations, initial):
    assert said(ode(equations, initial, {"last": f"final({' + '.join(equations)})"}), {"a": (0, 1)}) == []


@pytest.mark.parametrize(
    ("rate", "output", "words"),
    [
        ("-a*S*(t == 3)", "final(S)", "equations.S tests t == 3"),
        ("-where(2*a == t - 1, S, 0)", "final(S)", "equations.S tests t - 1 == 2*a"),
        ("-a*S - S*(S == 0.5)", "final(S)", "equations.S tests S == 0.5"),
        ("-a*S", "integral(t == 3)", "outputs.y tests t == 3"),
    ],
)
def test_an_equality_that_lasts_no_time(ode, rate, output, words):
    (warning,) = said(ode({"S": rate}, {"S": 1}, {"y": output}), {"a": (0, 1)})
    assert words in warning


@pytest.mark.parametrize(
    "rate", ["-where(S == 0, 0, a*S)", "-S*(a == 1)", "-a*S*((t > 2) + (t > 4) == 1)", "-a*S*(3 < t < 4)"]
)
def test_an_equality_that_can_last_is_left_alone(ode, rate):
    assert said(ode({"S": rate}, {"S": 1}, {"y": "final(S*(t == 10))"}), {"a": (0, 1)}) == []


def test_mixed_units_of_time_are_warned_of_in_a_run_and_in_evaluate(write):
    write(
        "t.csv",
        "Parameter,Value,Range\nbeta,0.5 per day,0.4–0.6\ngamma,1.4 per week,1.2–1.6\nmu,0.02 per year,",
    )
    text = 'ranges = "t.csv"\n[equations]\nI = "(beta - gamma - mu)*I"\n[initial]\nI = 1\n'
    path = write("m.toml", text + '[time]\nend = 1\nunit = "days"\n[outputs]\ny = "final(I)"')
    warnings = " ".join(uqpipe.run(path, methods="local").warnings)
    assert all(word in warnings for word in ("gamma", "mu", "week", "year"))
    with pytest.warns(uqpipe.UqpipeWarning, match="gamma"):
        uqpipe.load_model(path).evaluate({"beta": 0.5})
