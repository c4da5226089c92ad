"""Switches on states, beside closed forms and solutions that are pieced together with SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import erf

pytestmark = pytest.mark.usefixtures("method", "kernel_only")

SCALES = np.array([1e-6, 1, 1e6, 1e10])


def leg(rates, start, state, end, until=None, direction=0):
    """The time and state at which `until` changes sign, or at the end."""
    event = until and (lambda t, y: until(*y))
    if event:
        event.terminal, event.direction = True, direction
    found = solve_ivp(
        lambda t, y: rates(*y), (start, end), state, "DOP853", events=event, rtol=1e-12, atol=1e-15
    )
    return found.t[-1], found.y[:, -1]


def sir(s, i):
    return [-0.3 * s * i, 0.3 * s * i - 0.1 * i]


def test_a_trigger_that_fills_an_empty_state_at_any_scale(ode):
    flow = "0.01*S*(I > 0.05*N)"
    equations = {"S": f"-0.3*S*I/N - {flow}", "I": "0.3*S*I/N - 0.1*I", "V": flow}
    outputs = {"doses": "final(V)/N", "days": "integral(I > 0.05*N)"}
    model = ode(equations, {"S": "0.999*N", "I": "0.001*N", "V": 0}, outputs, end=365)
    on, state = leg(sir, 0, [0.999, 0.001], 365, lambda s, i: i - 0.05)
    off, state = leg(
        lambda s, i, v: [*np.add(sir(s, i), [-0.01 * s, 0]), 0.01 * s],
        on,
        [*state, 0],
        365,
        lambda s, i, v: i - 0.05,
        -1,
    )
    assert state[2] == pytest.approx(0.153078, rel=1e-5)
    np.testing.assert_allclose(model.evaluate({"N": SCALES}), [[state[2], off - on]] * 4, rtol=1e-5)


def test_the_time_above_a_level_leaves_the_other_outputs_alone(ode):
    equations = {"S": "-0.5*S*I/500000", "I": "0.5*S*I/500000 - gamma*I"}
    model = ode(equations, {"S": 499999, "I": 1}, {"top": "peak(I)", "days": "integral(I > 100)"}, end=200)
    top = 500000 - 200000 * (1 + np.log(499999 / 200000))
    np.testing.assert_allclose(model.evaluate({"gamma": 0.2}).iloc[0], [top, 84.0689], rtol=2e-6)


@pytest.mark.parametrize(
    "contact",
    [
        "where(I > 0.05*N, 0.3, 1)",
        "where(I/N <= 0.05, 1, 0.3)",
        "(0.3*(I > 0.05*N) + (I < 0.05*N))",
        "(0.3*(I/N >= 0.05) + (0.05*N - I > 0))",
        "exp(log(0.3)*(I > 0.05*N))",
        "1/where(0.05*N < I < 2*N, 1/0.3, 1)",
        "where(I > 0.05*N, sqrt(0.3), 1)^2",
        "min(where(I > 0.05*N, 0.3, 7), 1 + 0*S + I/N - I/N)",
    ],
)
def test_a_policy_holds_prevalence_at_its_threshold(ode, contact):
    new = f"0.3*{contact}*S*I/N"
    outputs = {"top": "peak(I/N)", "when": "peak_time(I)", "left": "at(S/N, 300)", "ever": "final(S/N)"}
    outputs |= {"strict": "integral(I > 0.05*N)", "incidence": f"at({new}, 100)/N"}
    model = ode({"S": f"-{new}", "I": f"{new} - 0.1*I"}, {"S": "0.999*N", "I": "0.001*N"}, outputs, end=1000)
    # It slides, with 0.005 new cases a day, until S = 1/3. Contacts are 1/(3S) of normal meanwhile.
    start, (s, _) = leg(sir, 0, [0.999, 0.001], 300, lambda s, i: i - 0.05)
    days = (s - 1 / 3) / 0.005
    left = leg(sir, start + days, [1 / 3, 0.05], 300)[1][0]
    ever = brentq(lambda s: np.log(3 * s) + 3 * (1 / 3 + 0.05 - s), 0.01, 0.33)
    assert [left, ever] == pytest.approx([0.182581, 0.182457], rel=1e-5)
    strict = (days - np.log(3 * s) / 0.015) / 0.7
    expected = [0.05, start, left, ever, strict, 0.005]
    np.testing.assert_allclose(model.evaluate({"N": SCALES}), [expected] * 4, rtol=2e-5)


@pytest.mark.parametrize("watched", ["I/N", "I/(S + E + I + R)"])
def test_a_policy_that_acts_through_a_latent_stage(ode, watched):
    # The solution swings about the threshold ever faster, which no number of located crossings could follow.
    new = f"0.3*where({watched} > 0.02, 0.2, 1)*S*I/N"
    equations = {"S": f"-{new}", "E": f"{new} - 0.5*E", "I": "0.5*E - 0.1*I", "R": "0.1*I"}
    outputs = {f"{x}{t}": f"at({x}/N, {t})" for t in (200, 500) for x in "SI"}
    model = ode(equations, {"S": "0.999*N", "E": 0, "I": "0.001*N", "R": 0}, outputs, end=500)

    def seir(contact):
        return lambda s, e, i: [-contact * s * i, contact * s * i - 0.5 * e, 0.5 * e - 0.1 * i]

    time, state = 0, [0.999, 0, 0.001]
    for swing in range(300):
        direction = 1 - 2 * (swing % 2)
        time, state = leg(
            seir(0.06 if swing % 2 else 0.3), time, state, 500, lambda s, e, i: i - 0.02, direction
        )
    s = state[0] + state[1] - 0.004
    last = leg(seir(0.3), time + (s - 1 / 3) / 0.002, [1 / 3, 0.004, 0.02], 500)[1]
    expected = [s - 0.002 * (200 - time), 0.02, last[0], last[2]]
    np.testing.assert_allclose(model.evaluate({"N": SCALES}), [expected] * 4, rtol=5e-5)


def test_two_patches_slide_at_once(ode):
    cut = ["where(x > 1, 0, 3)", "where(y > 2, 0, 5)"]
    equations = {"x": f"{cut[0]} + k*{cut[1]} - x", "y": f"{cut[1]} + k*{cut[0]} - y"}
    outputs = {"x_end": "final(x)", "y_end": "final(y)", "u": f"final({cut[0]})", "v": f"final({cut[1]})"}
    found = ode(equations, {"x": 0, "y": 0}, outputs).evaluate({"k": [0, 0.2, 0.4]})
    expected = [[1, 2, *np.linalg.solve([[1, k], [k, 1]], [1, 2])] for k in (0, 0.2, 0.4)]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_sliding_follows_a_moving_threshold_and_ends_with_it(ode):
    level = "where(t < 6, 1 + 0.1*t, 5)"
    model = ode({"x": f"where(x > {level}, -k, k)"}, {"x": 0}, {"all": "series(x)"}, points=21)
    t = np.linspace(0, 10, 21)
    expected = np.where(t < 6, np.minimum(t, 1 + 0.1 * t), np.minimum(1.6 + t - 6, 5))
    np.testing.assert_allclose(model.evaluate({"k": 1.0}).iloc[0], expected, atol=1e-7)


@pytest.mark.parametrize("rate", ["where(x > 0, v, 0)", "v*(x >= 0)", "where(x <= 0, 0, v)"])
def test_a_stock_runs_out_and_stays_at_zero(ode, rate):
    outputs = {"area": "integral(x)/N", "left": "final(x)"}
    model = ode({"x": f"-N*{rate}"}, {"x": "N"}, outputs)
    v = np.array([0.5, 1, 1.3, 2])
    np.testing.assert_allclose(model.evaluate({"v": v, "N": SCALES}).T, [0.5 / v, 0 * v], rtol=1e-9)


def test_a_stock_that_rests_at_zero_is_neither_above_nor_below_it(ode):
    outputs = {f"time{k}": f"integral(x {op} 0)" for k, op in enumerate(("<", "<=", ">", ">="))}
    found = ode({"x": "-where(x > 0, v, 0)"}, {"x": 1}, outputs).evaluate({"v": [0.5, 1]})
    np.testing.assert_allclose(found, [[0, 8, 2, 10], [0, 9, 1, 10]], atol=1e-9)


def test_a_harvest_ends_a_growing_stock_for_good(ode):
    model = ode({"x": "x - where(x > 0, 2*N, 0)"}, {"x": "N"}, {"left": "final(x)"}, end=100)
    assert model.evaluate({"N": SCALES})["left"].tolist() == [0] * 4


def test_doses_go_to_the_newborn_once_no_one_else_is_left(ode):
    doses = "where(S > 0, 0.5*N, 0)"
    outputs = {"left": "final(S)", "given": "final(V)/N"}
    model = ode({"S": f"0.1*N - {doses}", "V": doses}, {"S": "N", "V": 0}, outputs)
    np.testing.assert_allclose(model.evaluate({"N": SCALES}), [[0, 2]] * 4, rtol=1e-9)


def test_an_epidemic_with_a_fixed_number_of_doses_a_day(ode):
    equations = {"S": "-0.3*S*I/N - where(S > 0, 0.005*N, 0)", "I": "0.3*S*I/N - 0.1*I"}
    model = ode(
        equations, {"S": "0.99999*N", "I": "1e-5*N"}, {"top": "peak(I)/N", "left": "final(S)"}, end=300
    )
    top = leg(lambda s, i: np.add(sir(s, i), [-0.005, 0]), 0, [0.99999, 1e-5], 300, lambda s, i: s - 1 / 3)[
        1
    ][1]
    assert top == pytest.approx(0.109706, rel=1e-5)
    np.testing.assert_allclose(model.evaluate({"N": SCALES}), [[top, 0]] * 4, rtol=1e-5)


def test_a_short_excess_over_capacity_is_not_stepped_over(ode):
    model = ode({"x": "v", "v": "-2"}, {"x": 0, "v": 10}, {"excess": "integral(max(x - 25 + w^2, 0))"})
    w = np.geomspace(0.05, 3, 20)
    np.testing.assert_allclose(model.evaluate({"w": w})["excess"], 4 / 3 * w**3, rtol=1e-6)


def test_a_seasonal_test_fills_an_empty_state_in_counts(ode):
    model = ode({"x": "N*(cos(2*pi*t/365) < 0)"}, {"x": 0}, {"days": "final(x)/N"}, end=3650)
    np.testing.assert_allclose(model.evaluate({"N": SCALES})["days"], 1825, rtol=1e-8)


def test_a_guard_on_a_root_may_be_crossed(ode):
    outputs = {"a": "integral(where(x < 4, sqrt(4 - x), 0))", "b": "integral(sqrt(max(4 - x, 0)))"}
    np.testing.assert_allclose(
        ode({"x": "k"}, {"x": 0}, outputs).evaluate({"k": 1.0}), [[16 / 3] * 2], rtol=1e-5
    )


@pytest.mark.parametrize("rate", ["1", "0.001*(3000 - year)"])
def test_a_bell_in_a_state_is_not_stepped_over(ode, rate):
    model = ode(
        {"year": rate, "C": f"({rate})*exp(-((year - 2020)/w)^2)"},
        {"year": 1990, "C": 0},
        {"cases": "final(C)"},
        end=50,
    )
    w = np.array([0.001, 0.05, 10])
    last = 2040 if rate == "1" else 3000 - 1010 * np.exp(-0.05)
    expected = w * np.sqrt(np.pi) * (erf(30 / w) + erf((last - 2020) / w)) / 2
    np.testing.assert_allclose(model.evaluate({"w": w})["cases"], expected, rtol=1e-4)
