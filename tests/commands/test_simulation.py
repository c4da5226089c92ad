import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import uqpipe
from uqpipe import InputError, UqpipeWarning

pytestmark = pytest.mark.filterwarnings("error::uqpipe.UqpipeWarning")


def warned(model, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UqpipeWarning)
        table = model.simulate(*arguments, **options)
    return table, [str(each.message) for each in caught]


@pytest.fixture
def logistic(ode):
    outputs = {"share": "series(x)/K", "top": "peak(x)", "scaled": "series(x)/peak(x)"}
    more = '[define]\nroom = "1 - x/K"\nK = 100'
    return ode({"x": "r*x*room"}, {"x": 1}, outputs, points=11, more=more)


def exact(times):
    return 100 / (1 + 99 * np.exp(-0.5 * np.asarray(times, dtype=float)))


def test_by_default_it_gives_the_states_at_the_times_of_a_series(logistic):
    table = logistic.simulate(set={"r": "1/2"})
    assert list(table) == ["time", "x"]
    assert list(table["time"]) == list(range(11))
    np.testing.assert_allclose(table["x"], exact(range(11)), rtol=1e-5)


@pytest.mark.parametrize(
    "times",
    [
        [7.3, 0, 25, 7.3, 1e-9, 2],
        [0],
        [0, 0],
        [4],
        [0, 4],
        [1e-300, 3, 1e12],
        range(5, 30),
        np.linspace(0, 33.3, 50),
        pd.Series([3, 1], index=[7, 9]),
    ],
)
def test_any_times_come_back_in_the_order_given(logistic, times):
    table = logistic.simulate(times, set={"r": 0.5})
    assert list(table["time"]) == list(times)
    assert list(table.index) == list(range(len(times)))
    np.testing.assert_allclose(table["x"], exact(list(times)), rtol=1e-5)


def test_columns_are_expressions_and_series_outputs(logistic):
    table = logistic.simulate([1, 12], ["time", "room", "r*t", "share", "min(x, 50), 2*pi"], {"r": 0.5})
    x = exact([1, 12])
    assert list(table) == ["time", "room", "r*t", "share", "min(x, 50)", "2*pi"]
    wanted = [[1, 12], 1 - x / 100, [0.5, 6], x / 100, np.minimum(x, 50), [2 * np.pi] * 2]
    np.testing.assert_allclose(table.T, wanted, rtol=1e-5)
    assert list(logistic.simulate([2, 3], "t^2", {"r": 0.5})["t^2"]) == [4, 9]


def test_sir_agrees_with_scipy_and_with_its_own_series():
    model, mu, times = uqpipe.load_model("sir"), 1 / (65 * 365), [0.5, 17, 40, 365, 1000]

    def rates(_, y):
        new = 0.4 * y[0] * y[1] / sum(y)
        return [1000 * mu - new - mu * y[0], new - (0.1 + mu) * y[1], 0.1 * y[1] - mu * y[2]]

    states = solve_ivp(rates, (0, 1000), [990, 10, 0], "DOP853", times, rtol=1e-11, atol=1e-60).y
    table = model.simulate(times, "S, I, R, R0*S/N", {"beta": 0.4}, rtol=1e-10)
    np.testing.assert_allclose(table.T[1:], [*states, 0.4 / (0.1 + mu) * states[0] / 1000], rtol=1e-6)
    series = model.evaluate({"beta": 0.3}, "prevalence").to_numpy()[0]
    np.testing.assert_allclose(model.simulate(columns="prevalence")["prevalence"], series, rtol=1e-4)


def test_at_a_switch_the_value_is_that_of_the_expression_as_written(ode):
    model = ode({"x": "dose"}, {"x": 0}, {}, points=11, more='[define]\ndose = "t >= 4"')
    for times in (None, [3, 4, 6.5]):
        table = model.simulate(times, ["dose", "x"])
        assert list(table["dose"]) == list(table["time"] >= 4)
        np.testing.assert_allclose(table["x"], np.maximum(table["time"] - 4, 0), atol=1e-9)


def test_a_model_with_no_time_section_needs_times(write):
    model = uqpipe.load_model(write("m.toml", '[equations]\ntime = "-time"\n[initial]\ntime = 2'))
    table = model.simulate([0, 3])
    assert list(table) == ["time", "state.time"]
    np.testing.assert_allclose(table["state.time"], [2, 2 * np.exp(-3)], rtol=1e-5)
    with pytest.raises(InputError, match=r"m.toml has no \[time\].*--end"):
        model.simulate()


@pytest.mark.parametrize("times", [[0, 0.4, 0.8, 1.2, 1.6], [1.6, 0.1, 0.9, 1.2, 0.5]])
def test_a_solution_that_stops_keeps_its_earlier_rows(ode, times):
    table, (warning,) = warned(ode({"x": "x^2"}, {"x": 1}, {}), times, ["x", "x > 3"])
    time = table["time"].where(table["time"] < 1)
    np.testing.assert_allclose(table["x"], 1 / (1 - time), rtol=1e-4)
    assert list(table["x > 3"].isna()) == list(time.isna())
    assert re.search(r"stops early: .*blows up near t = 1\b.* from t = 1.2 on", warning)


def test_an_undefined_column_is_empty_only_where_it_is_undefined(ode):
    table, (warning,) = warned(ode({"x": "1"}, {"x": 0}, {}), [0, 1, 5], ["log(x)", "x"])
    np.testing.assert_allclose(table["log(x)"], [np.nan, 0, np.log(5)], atol=1e-9)
    assert "log(x) is not a finite number at 1 of the times, first at t = 0" in warning


@pytest.mark.parametrize(
    ("equations", "initial", "loose", "wanted"),
    [
        ({"x": "y", "y": "-x"}, {"x": -1, "y": 0}, {"rtol": 1e-2}, lambda t: -np.cos(t)),
        # It falls to 1e-22, far below the absolute tolerance and any modest share of it, and grows back.
        ({"x": "(t - 100)*x/100"}, {"x": 1}, {"atol": 1e-3}, lambda t: np.exp(t * (t - 200) / 200)),
    ],
)
def test_visible_error_is_warned_of_and_the_advice_cures_it(ode, equations, initial, loose, wanted):
    model = ode(equations, initial, {}, end=200)
    table, (warning,) = warned(model, **loose)
    assert "The solver's error shows in x" in warning
    assert abs(table["x"] - wanted(table["time"])).max() > 2e-3
    cured = model.simulate(**{name: float(x) for name, x in re.findall(r"(\wtol) to ([\de-]+)", warning)})
    assert abs(cured["x"] - wanted(cured["time"])).max() < 2e-3


def test_no_tolerance_silences_the_warning_on_a_chaotic_solution(ode):
    lorenz = {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"}
    _, found = warned(ode(lorenz, {"x": -1, "y": 1, "z": 1}, {}, end=60), rtol=1e-13, atol=1e-150)
    assert "The solver's error shows in x, y, z" in found[0]


def test_rounding_in_a_conserved_total_is_no_error():
    assert uqpipe.load_model("sir").simulate(columns="N - 1000")["N - 1000"].abs().max() < 1e-9


def test_the_models_own_warnings_are_given(ode):
    _, (warning,) = warned(ode({"x": "-1"}, {"x": 20}, {}))
    assert "x can go negative" in warning


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"times": []}, "times is empty"),
        ({"times": [1, -2]}, "times holds -2"),
        ({"times": [1, np.nan]}, "finite"),
        ({"times": [np.inf]}, "finite"),
        ({"times": ["soon"]}, "not a number"),
        ({"times": np.ones((2, 2))}, "list of numbers"),
        ({"times": np.array([1], dtype="timedelta64[ns]")}, "list of numbers"),
        ({"columns": []}, "Give names or expressions"),
        ({"columns": [1]}, "Give names or expressions"),
        ({"columns": ["rom"]}, 'Did you mean "room"'),
        ({"columns": ["x +"]}, "a column ends too early"),
        ({"columns": ["x*time"]}, 'Time is "t"'),
        ({"columns": ["integral(x)"]}, "add a state"),
        ({"columns": ["top"]}, 'the output "top"'),
        ({"columns": ["scaled"]}, 'the output "scaled"'),
        ({"rtol": 0}, "rtol is 0"),
        ({"atol": 0}, "atol is 0"),
        ({"set": {"r": 1, "x": 2}}, '"x" cannot be set'),
    ],
)
def test_bad_input_is_refused(logistic, options, words):
    with pytest.raises(InputError, match=re.escape(words)):
        logistic.simulate(**{"set": {"r": 1}} | options)


def test_a_function_and_an_algebraic_model_are_refused_by_name():
    def growth(rate):
        return rate

    with pytest.raises(InputError, match="growth is a Python function"):
        uqpipe.load_model(growth).simulate()
    with pytest.raises(InputError, match=r"ishigami.toml has no \[equations\]"):
        uqpipe.load_model("ishigami").simulate([1])
